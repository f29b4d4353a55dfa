"""Handing the battery back when no daemon can. It needs no table, state or broker."""

from contextlib import closing

from emu.config.root import InverterSetup
from emu.daemon.handover import Handover
from emu.daemon.lock import InUse, InverterLock
from emu.daemon.store import SettingsFile, state_folder
from emu.devices.connect import open_inverter


def release(setup: InverterSetup, only_if_taken: bool = False) -> str:
    """Returns what was done, in words."""
    config = setup.required_inverter()
    try:
        lock = InverterLock(config)
    except InUse as error:
        raise InUse(f"{error}. Unless it is a dry run, it releases as it stops.") from None
    with lock, closing(open_inverter(config, writable=False)) as inverter:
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
