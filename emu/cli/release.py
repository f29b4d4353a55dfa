"""`emu release`."""

from pathlib import Path
from typing import Annotated

import typer


def release(
    config_path: Annotated[
        Path,
        typer.Argument(
            metavar="CONFIG", help="The config, even if it is broken or gone, or the state folder."
        ),
    ],
    if_taken: Annotated[
        bool, typer.Option("--if-taken", help="Write nothing unless emu has left it unreleased.")
    ] = False,
) -> None:
    """Hand the battery back to its inverter and restore its settings, as after a crash."""
    from emu.daemon.handover.release import release as hand_back

    print(hand_back(config_path, if_taken))
