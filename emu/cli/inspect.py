"""`emu inspect`."""

from pathlib import Path
from typing import Annotated

import typer

from emu.cli.common import HistoryFlags, MainsOption, reads_history


@reads_history
def inspect(
    paths: Annotated[list[Path], typer.Argument(metavar="FILE...")],
    mains: MainsOption = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    *,
    flags: HistoryFlags,
) -> None:
    """Show what emu takes a supplier's download or a history to hold, and what it assumed."""
    import json

    from emu.cli.reading import describe_summary, say_once
    from emu.config import Config
    from emu.history.home_zone import home_zone
    from emu.history.read import read_contents, reading_files
    from emu.history.summary import summarise

    # Reading depends on no battery, but a config must have one.
    battery = {"capacity_wh": 1000, "max_charge_w": 1000, "max_discharge_w": 1000}
    zone = "UTC" if flags.timezone else home_zone(paths)
    settings = {"timezone": zone, "battery": battery, "policy": {"kind": "everyday"}}
    config = flags.applied_to(Config.model_validate(settings))
    notes: list[str] = []
    note = say_once() if as_json else notes.append
    with reading_files(note) as gathered:
        contents = read_contents(config, paths, None, mains, gathered)
        summary = summarise(contents, config.zone, paths[0])
    if as_json:
        print(json.dumps(summary.as_json(), indent=2))
        return
    for line in describe_summary(summary):
        print(line)
    if notes:
        print("How it was read (a flag in brackets changes that):")
    for line in dict.fromkeys(notes):
        print(f"  {line}")
