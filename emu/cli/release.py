"""`emu release`."""

from typing import Annotated

import typer

from emu.cli.common import ConfigArgument


def release(
    config_path: ConfigArgument,
    if_taken: Annotated[
        bool, typer.Option("--if-taken", help="Write nothing unless emu has left it unreleased.")
    ] = False,
) -> None:
    """Hand the battery back to its inverter and restore its settings, as after a crash."""
    from emu.config.load import load_inverter_setup
    from emu.daemon.handover.release import release as hand_back

    print(hand_back(load_inverter_setup(config_path), if_taken))
