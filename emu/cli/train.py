"""`emu train`."""

import math
import textwrap
from pathlib import Path
from typing import Annotated

import typer

from emu.cli.common import (
    ApplianceOption,
    ConfigArgument,
    FromOption,
    HistoryFlags,
    MainsOption,
    ToOption,
    check_output,
    progress,
    reads_history,
    select_days,
)
from emu.errors import EmuError

SETTLED_DAYS = 7


@reads_history
def train(
    config_path: ConfigArgument,
    history_paths: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[HISTORY]...", help="Without any, the last model is used."),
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
    home_assistant: Annotated[
        bool, typer.Option("--home-assistant", help="Fetch the history from Home Assistant.")
    ] = False,
    show_model: Annotated[
        bool, typer.Option("--show-model", help="Also print the household's model as TOML.")
    ] = False,
    *,
    flags: HistoryFlags,
) -> None:
    """Learn the household's habits from its history, and solve the policy table."""
    from emu.cli.reading import counted, read_for
    from emu.config import load_config
    from emu.config.write import model_toml
    from emu.policy.plausibility import check_length, days_covered
    from emu.policy.table import how_to_use, save_table, table_path, writable_table_path
    from emu.policy.train import describe, training_for
    from emu.policy.train import train as solve

    config = flags.applied_to(load_config(config_path)).with_columns(appliance)
    training_for(config)  # refuses a policy that has no table before any history is read
    output = output or writable_table_path(config)
    check_output(output, [config.path, *(history_paths or [])])
    history = days = None
    if home_assistant and history_paths:
        raise EmuError("--home-assistant takes the place of history files. Give one or the other.")
    if home_assistant:
        from emu.homeassistant.history import fetch_history

        history = fetch_history(config)
    elif history_paths:
        history = read_for(config, history_paths, appliance, mains)
    if history is not None:
        history = select_days(history, config.zone, first_day, last_day)
        check_length(config, history)
        days = min(days_covered(config, history), config.policy.train_days or math.inf)
    with progress("Solving") as report:
        table = solve(config, history, report)
    save_table(table, output)

    if days is None:
        print(f"Took the model from {config.path if config.model else table_path(config)}.")
    else:
        print(f"Fitted on {counted(round(days), 'day')}.")
        if round(days) < SETTLED_DAYS:
            print("That is little to go on. Train again once you have a week or more.")
    if show_model:
        print(f"\n{model_toml(table.model)}")
    for paragraph in describe(config, table, days):
        print("", *(textwrap.fill(line, 88) for line in paragraph.splitlines()), sep="\n")
    print(f"\nWrote {output} ({output.stat().st_size / 1000:.0f} kB).")
    if advice := how_to_use(config, output):
        print(advice)
