"""`emu audit`."""

from pathlib import Path
from typing import Annotated

import typer

from emu.cli.common import (
    ApplianceOption,
    ConfigArgument,
    FromOption,
    MainsOption,
    PolicyOption,
    SocOption,
    ToOption,
    check_output,
    finite,
    progress,
    select_days,
)

ReactiveOption = Annotated[
    str | None,
    typer.Option(
        "--reactive",
        metavar="NAME",
        help="The column or entity id of the mains' reactive power, for the attackers to use.",
    ),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print the figures as JSON.")]


def audit(
    config_path: ConfigArgument,
    history_paths: Annotated[list[Path], typer.Argument(metavar="HISTORY...")],
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="REPORT.html", help="Also write the report."),
    ] = None,
    as_json: JsonOption = False,
    policy: PolicyOption = None,
    soc: SocOption = None,
    lag: Annotated[
        float | None,
        typer.Option(
            min=0,
            max=60,
            metavar="S",
            callback=finite,
            help="From a change of load to the battery's answer. By default policy.lag_s.",
        ),
    ] = None,
    runs: Annotated[
        int | None,
        typer.Option(
            min=1, max=100, help="Replays with other draws. By default 2 to 10, by the history."
        ),
    ] = None,
    seed: Annotated[int, typer.Option(help="Of the draws.")] = 0,
    price: Annotated[
        float, typer.Option(min=0, max=1e6, callback=finite, help="Of a kWh, in your currency.")
    ] = 0.30,
    currency: Annotated[str, typer.Option(help="Its name, as in EUR.")] = "",
    appliance: ApplianceOption = None,
    mains: MainsOption = None,
    reactive: ReactiveOption = None,
    first_day: FromOption = None,
    last_day: ToOption = None,
) -> None:
    """Show what your meter gives away, how much the battery would hide, and what that costs."""
    from emu.audit.extra import require_extra

    require_extra("emu audit")

    import json
    import sys
    from dataclasses import asdict

    from emu.audit.appliances.audit import Options, audit_appliances
    from emu.audit.appliances.report.page import page
    from emu.audit.appliances.report.terminal import show
    from emu.cli.reading import read_for
    from emu.config import load_config
    from emu.files import replacing
    from emu.history.read import read_history
    from emu.policy.table import table_for, table_path
    from emu.policy.train import train

    written = load_config(config_path)
    config = written.with_columns(appliance)
    table_file = policy or table_path(config)
    if output:
        check_output(output, [config.path, table_file, *history_paths])
    has_table = table_file.exists() and config.appliances == written.appliances
    table = table_for(config, policy) if policy or has_table else None
    history = read_for(config, history_paths, appliance, mains)
    history = select_days(history, config.zone, first_day, last_day)
    reactive_var = read_history(config, history_paths, appliance, reactive) if reactive else None
    if table is None:
        print("There is no table for this yet: training one for the audit.", file=sys.stderr)
        with progress("Training") as report:
            table = train(config, history, report)
    options = Options(soc, lag, runs, seed, price, currency)
    with progress("Auditing") as report:
        done = audit_appliances(config, table, history, reactive_var, options, report)
    if output:  # first, as a closed pipe ends the printing
        with replacing(output) as file:
            file.write(page(done).encode(errors="replace"))
    if as_json:
        print(json.dumps(asdict(done.findings), indent=2))
    else:
        show(done.findings)
    if output:
        print(f"Wrote {output}.", file=sys.stderr)
