"""Home Assistant's hourly statistics, which its export mixes with states and does not mark."""

import numpy as np
from numpy.typing import NDArray

from emu.config.history import Stamps
from emu.errors import EmuError
from emu.history.notes import Notes, setting
from emu.history.power.intervals import HOUR_S, evident_marks
from emu.history.sensor_log import SensorLog
from emu.series import Floats

# Exports made until October 2025 stamp an hour at its start, and later ones at its end.
_OCTOBER_2025_S = 1_759_276_800


def hourly_rows(time_s: Floats) -> NDArray[np.bool_]:
    """They follow each other on the hour."""
    hourly = np.zeros(len(time_s), dtype=bool)
    edges = np.flatnonzero(np.diff(time_s % HOUR_S == 0, prepend=False, append=False))
    spans = edges.reshape(-1, 2)
    for start, stop in spans[spans[:, 1] - spans[:, 0] > 2]:
        hourly[start:stop] = (np.diff(time_s[start:stop]) == HOUR_S).sum() >= 2
    return hourly


def hourly_marks(log: SensorLog, time_s: Floats, hourly: NDArray[np.bool_], notes: Notes) -> Stamps:
    """Which end of its hour the time of such a row is."""
    if given := log.table.settings.stamps:
        return given
    marks: Stamps | None = "end"
    if time_s[-1] < _OCTOBER_2025_S:
        # States are kept for ten days only, so they date the export.
        whole_days = evident_marks(log.table.faces_s, HOUR_S, HOUR_S, both=False)
        marks = whole_days if hourly[-1] else "start"
    if not marks:
        raise EmuError(
            f"{log.path}: has Home Assistant's hourly statistics. Set {setting('stamps')} to start "
            "if it was exported before October 2025, and otherwise to end."
        )
    notes.assume(f"Home Assistant's hours were taken as stamped at their {marks} (--stamps).")
    return marks
