"""What one table holds of one sensor, before its readings are turned into power."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from emu.config.history import HistoryConfig, Stamps
from emu.errors import EmuError
from emu.history.cells.units import Measure
from emu.history.sensor import Sensor
from emu.series import Floats


@dataclass(frozen=True)
class TableFacts:
    """What holds for all the sensors of a table."""

    path: Path
    settings: HistoryConfig
    on_change: bool = False
    marks: Stamps | None = None  # which end of its interval a time is, if that is said or known
    # The first and the last time as seconds of the day: as written, then in the home's zone.
    faces_s: tuple[tuple[float, float], ...] = ()
    usual_unit: str | None = None  # of this supplier's columns
    step_s: float = 60  # of the sensor with the most rows


@dataclass(frozen=True)
class SensorLog:
    """The readings in the order in which they were logged."""

    table: TableFacts
    sensor: Sensor
    time_s: Floats
    values: Floats  # NaN where it was out, BLANK where the cell is empty
    measure: Measure | None  # if the values are known to be in W or in Wh
    length_s: Floats | None = None  # of each reading's interval, which then starts at its time
    fault: EmuError | None = None  # why it cannot be read, which matters only if it is chosen

    @property
    def path(self) -> Path:
        return self.table.path

    def with_repeats_added(self) -> "SensorLog":
        time_s, first, places = np.unique(self.time_s, return_index=True, return_inverse=True)
        values = np.bincount(places, np.where(np.isinf(self.values), 0, self.values)).astype(float)
        length_s = None if self.length_s is None else self.length_s[first]
        return replace(self, time_s=time_s, values=values, length_s=length_s)
