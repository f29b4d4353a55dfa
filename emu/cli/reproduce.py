"""`emu reproduce`."""

from pathlib import Path
from typing import Annotated

import typer

from emu.cli.audit_flags import JsonOption, ReactiveOption
from emu.cli.common import ApplianceOption, HistoryFlags, MainsOption, progress, reads_history


@reads_history
def reproduce(
    history_paths: Annotated[list[Path], typer.Argument(metavar="HISTORY...")],
    as_json: JsonOption = False,
    appliance: ApplianceOption = None,
    mains: MainsOption = None,
    reactive: ReactiveOption = None,
    *,
    flags: HistoryFlags,
) -> None:
    """Rebuild the paper's Table III from a history, beside the figures that it prints."""
    from emu.extras import require_extra

    require_extra("audit", "emu reproduce")

    import json
    from dataclasses import asdict

    from emu.audit.appliances.report.terminal import show_reproduction
    from emu.audit.appliances.reproduction import rebuild_table_iii
    from emu.cli.reading import read_for
    from emu.config import load_config
    from emu.history.read import read_history
    from emu.shipped import FOLDER

    config = flags.applied_to(load_config(FOLDER / "paper.toml"))
    history = read_for(config, history_paths, appliance, mains)
    reactive_var = read_history(config, history_paths, appliance, reactive) if reactive else None
    with progress("Reproducing") as report:
        rebuilt = rebuild_table_iii(config, history, reactive_var, report)
    if as_json:
        print(json.dumps(asdict(rebuilt), indent=2))
    else:
        show_reproduction(rebuilt)
