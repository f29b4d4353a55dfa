"""`emu train`."""

import math
import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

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
from emu.errors import EmuError, typed

if TYPE_CHECKING:
    from emu.config import Config
    from emu.series import History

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
    """Learn the household's habits from its history, and solve the policy's table if it has one."""
    from emu.config import load_config

    if home_assistant and history_paths:
        raise EmuError("--home-assistant takes the place of history files. Give one or the other.")
    config = flags.applied_to(load_config(config_path)).with_columns(appliance)
    learns = config.policy.traits.learns
    if learns and not (history_paths or home_assistant):
        print(
            f"The {config.policy.kind} policy needs no training: it learns as it runs. To spare it "
            f"the first days of that, give a history: emu train {typed(config_path)} HISTORY"
        )
        return
    output = output or _usual_output(config)
    check_output(output, [config.path, *(history_paths or [])])
    history = None
    if home_assistant:
        from emu.homeassistant.history import fetch_history

        history = fetch_history(config)
    elif history_paths:
        from emu.cli.reading import read_for

        history = read_for(config, history_paths, appliance, mains)
    if history is not None:
        history = select_days(history, config.zone, first_day, last_day)
    if learns and history is not None:
        _write_habits(config, history, output, show_model)
    else:
        _write_table(config, history, output, show_model)


def _usual_output(config: "Config") -> Path:
    from emu.policy.table_file import writable_table_path
    from emu.policy.warm_start import habits_path
    from emu.shipped import is_shipped

    path = habits_path(config) if config.policy.traits.learns else writable_table_path(config)
    return Path(path.name) if is_shipped(path) else path


def _write_habits(config: "Config", history: "History", output: Path, show: bool) -> None:
    import tomli_w

    from emu.policy.warm_start import habits_path, learn_habits, save_habits
    from emu.shipped import is_shipped

    habits = learn_habits(config, history)
    save_habits(habits, output)
    if show:
        print(tomli_w.dumps(habits))
    print("Learnt the household's usual day from the history's last weeks.")
    if history.origin.measured == "meter" and not history.origin.battery_removed:
        behind, cure = "a battery or solar panels", "their columns with --battery and --solar"
        if history.solar_w is not None:
            behind, cure = "a battery", "its column with --battery"
        _say(
            f"This history is the meter's. If {behind} stood behind it, the meter did not show "
            f"the household's load: give {cure}, or else delete {output} and let emu learn by "
            "itself."
        )
    print(f"\nWrote {output}. At its next start or reload, emu takes up these habits.")
    if is_shipped(config.path):
        print("To use it, name it after a config of your own: emu.habits.json beside emu.toml.")
    elif output.resolve() != habits_path(config).resolve():
        print(f"To use it, move it to {habits_path(config)}")


def _write_table(config: "Config", history: "History | None", output: Path, show: bool) -> None:
    from emu.audit.report.wording import counted
    from emu.config.model_toml import model_toml
    from emu.policy.plausibility import check_length, days_covered
    from emu.policy.table_file import how_to_use, save_table, table_path
    from emu.policy.train import describe
    from emu.policy.train import train as solve

    days = None
    if history is not None:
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
    if show:
        print(f"\n{model_toml(table.model)}")
    for paragraph in describe(config, table, days):
        _say(paragraph)
    print(f"\nWrote {output} ({output.stat().st_size / 1000:.0f} kB).")
    if advice := how_to_use(config, output):
        print(advice)


def _say(paragraph: str) -> None:
    print("", *(textwrap.fill(line, 88) for line in paragraph.splitlines()), sep="\n")
