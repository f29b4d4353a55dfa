"""`emu train`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from emu.cli.common import (
    ApplianceOption,
    ConfigArgument,
    FromOption,
    MainsOption,
    ToOption,
    check_output,
    progress,
    select_days,
)

if TYPE_CHECKING:
    from emu.policy.table import PolicyTable


def train(
    config_path: ConfigArgument,
    history_paths: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[HISTORY]...", help="Without any, the config's own model is used."),
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            metavar="POLICY.npz",
            help="By default, where the config looks for it.",
        ),
    ] = None,
    appliance: ApplianceOption = None,
    mains: MainsOption = None,
    first_day: FromOption = None,
    last_day: ToOption = None,
    show_model: Annotated[
        bool, typer.Option("--show-model", help="Also print the household's model as TOML.")
    ] = False,
) -> None:
    """Fit the household to its history, and solve the policy table."""
    import textwrap

    from emu import shipped
    from emu.config import load_config
    from emu.config.write import model_toml
    from emu.policy.decoy.advice import advise
    from emu.policy.table import save_table, table_path
    from emu.policy.train import train as solve

    config = load_config(config_path).with_columns(appliance)
    used = table_path(config)
    if output is None:  # a shipped table is replaced only when -o asks for that
        output = Path(used.name) if used.resolve().parent == shipped.FOLDER.resolve() else used
    check_output(output, [config.path, *(history_paths or [])])
    history = days = None
    if history_paths:
        from emu.cli.reading import counted, read_for

        history = read_for(config, history_paths, appliance, mains)
        history = select_days(history, config.zone, first_day, last_day)
        days = len(history.dates(config.zone)[: config.policy.train_days])
    with progress("Solving") as report:
        table = solve(config, history, report)
    save_table(table, output)

    print(f"Fitted on {counted(days, 'day')}." if days else f"Took the model from {config.path}.")
    if show_model:
        print(f"\n{model_toml(table.model)}")
    elif table.kind == "paper":
        print(_probabilities(table))
    for paragraph in advise(config, table, days):
        print(f"\n{textwrap.fill(paragraph, 88)}")
    print(f"\nWrote {output} ({output.stat().st_size / 1000:.0f} kB).")
    if output.resolve() != used.resolve():
        print(f"To use it, set policy.table to it, or pass --policy {output}")


def _probabilities(table: "PolicyTable") -> str:
    model, loads = table.model, table.header.protected
    names = [
        "+".join(load.name for bit, load in enumerate(loads) if state >> bit & 1) or "off"
        for state in range(len(model.initial))
    ]
    if len(loads) == 1:
        names[1] = "on"
    levels_w = [(model.first_level + row) * model.level_w for row in range(len(model.emission))]
    lines = [f"Load levels X: {', '.join(f'{watts:g}' for watts in levels_w)} W"]
    for state, name in enumerate(names):
        lines.append(f"P({name}) = {model.initial[state]:.4f}")
        lines += [
            f"  P({name} to {other}) = {model.transition[to][state]:.4f}"
            for to, other in enumerate(names)
        ]
        lines.append(
            f"  P(X | {name}) = [{', '.join(f'{row[state]:.3f}' for row in model.emission)}]"
        )
    return "\n".join(lines)
