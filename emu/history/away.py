"""The column of a history that says when nobody was home."""

import numpy as np

from emu.errors import EmuError
from emu.history.catalog import SensorCatalog
from emu.history.notes import Notes
from emu.history.power.convert import readings
from emu.history.power.steps import PowerSteps, to_steps

AWAY = "away"


def read_away(catalog: SensorCatalog, notes: Notes) -> PowerSteps | None:
    logs = [log for part in catalog.find(AWAY) for log in part if len(readings(log))]
    for log in logs:
        if not np.isin(readings(log), (0, 1)).all():
            raise EmuError(f"{log.path}: the column away must hold 1 while nobody is home, or 0.")
    # Like a price, it holds until the next value, however long that takes.
    return to_steps(logs, False, notes, hourly_will_do=True, is_price=True) if logs else None
