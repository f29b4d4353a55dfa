"""Handing the battery back when no daemon can. It needs no table, state or broker."""

import logging
import os
from contextlib import closing, suppress
from pathlib import Path

from emu.config.load import load_inverter_setup
from emu.config.root import InverterSetup
from emu.daemon.connections import open_battery
from emu.daemon.handover.control import Handover
from emu.daemon.handover.lock import InUse, InverterLock
from emu.daemon.store import SettingsFile, state_folder
from emu.errors import EmuError, typed

log = logging.getLogger(__name__)


def release(setup: InverterSetup, only_if_taken: bool = False) -> str:
    """Returns what was done, in words."""
    config = setup.required_inverter()
    try:
        lock = InverterLock(config)
    except InUse as error:
        raise InUse(f"{error}\nUnless it is a dry run, it releases as it stops.") from None
    with lock, closing(open_battery(setup)) as inverter:
        file = SettingsFile(state_folder(setup, config), config)
        if not file.load() and only_if_taken:
            return "emu has not taken the inverter, and leaves it alone."
        restoring = file.settings is not None
        handover = Handover(inverter, file, lock.confirm)
        handover.owes_release = True
        handover.finish()
        if inverter.in_control() is None:
            return f"Released, but this inverter cannot confirm it. {inverter.describe().fallback}"
    settings = "Its settings are as emu found them." if restoring else "No settings were on file."
    return f"The inverter is under its own control. {settings}"


def release_command(config_path: Path) -> str:
    return f"emu release {typed(config_path)}"


def warn_if_unreleased(setup: InverterSetup) -> None:
    """For a dry run, which writes nothing."""
    if _left_unreleased(setup):
        log.warning(
            "An earlier emu may not have handed the battery back, and a dry run does not. "
            "Stop it, and run: %s",
            release_command(setup.path),
        )


def release_after_refusal(config_path: Path, dry_run: bool) -> None:
    """A start that is refused must not leave the battery as a crashed emu left it."""
    try:
        setup = load_inverter_setup(config_path)
    except EmuError:
        with suppress(OSError):
            if b"inverter" in config_path.read_bytes():
                log.warning(
                    "If an earlier emu crashed, it may not have handed the battery back. "
                    "Correct the config, and then start emu or run: %s",
                    release_command(config_path),
                )
        return
    if dry_run:
        warn_if_unreleased(setup)
    elif _left_unreleased(setup):
        try:
            log.warning("An earlier emu had not handed the battery back. %s", release(setup))
        except InUse:
            pass  # the settings on file are those of a daemon that still runs
        except EmuError as error:
            log.error(
                "An earlier emu may not have handed the battery back, and this one cannot (%s). "
                "Once it answers, run: %s",
                *(error, release_command(config_path)),
            )


def _left_unreleased(setup: InverterSetup) -> bool:
    if setup.inverter is None:
        return False
    return os.path.lexists(SettingsFile(state_folder(setup, setup.inverter), setup.inverter).path)
