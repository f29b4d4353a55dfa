"""The load of the last three weeks at home, day by day, from which a stand-in is made."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from emu.saved import Figure, Memory, Saved, exactly
from emu.schedule import DAY_S, QUARTER_S
from emu.series import Floats

DAYS = 21
QUARTERS = DAY_S // QUARTER_S
LEAST_SEEN = 0.7  # of a day, for it to count; an evening out leaves that much


@dataclass
class SavedDiary(Saved, name="habits.diary"):
    days: dict[int, Annotated[list[Figure | None], exactly(QUARTERS)]]


class Diary:
    def __init__(self) -> None:
        self._days: dict[int, list[float | None]] = {}  # by their number on the local clock
        self._quarter, self._energy_ws, self._watched_s = -1, 0.0, 0.0

    def observe(self, local_s: float, duration_s: float, load_w: float) -> None:
        """`local_s` lies within the interval, which is no longer than a quarter of an hour."""
        quarter = int(local_s // QUARTER_S)
        if quarter != self._quarter:
            self._quarter, self._energy_ws, self._watched_s = quarter, 0.0, 0.0
        self._energy_ws += load_w * duration_s
        self._watched_s += duration_s
        day, at = divmod(quarter, QUARTERS)
        if day not in self._days:
            self._days = dict(list(self._days.items())[-DAYS:]) | {day: [None] * QUARTERS}
        self._days[day][at] = round(self._energy_ws / self._watched_s)

    def whole_days(self) -> tuple[list[int], Floats]:
        """Their numbers, and their loads. A gap is filled from a day that has none there."""
        loads_w = np.array(list(self._days.values()), dtype=float).reshape(-1, QUARTERS)
        whole = np.isfinite(loads_w).mean(axis=1) >= LEAST_SEEN
        loads_w = loads_w[whole]
        for shift in range(1, len(loads_w)):
            loads_w = np.where(np.isnan(loads_w), np.roll(loads_w, shift, axis=0), loads_w)
        if np.isnan(loads_w).any():
            loads_w = np.nan_to_num(loads_w, nan=float(np.nanmedian(loads_w)))
        return [day for day, kept in zip(self._days, whole, strict=True) if kept], loads_w

    def remember(self) -> Memory:
        return SavedDiary(self._days).memory() if self._days else {}

    def recall(self, memory: Memory) -> None:
        if saved := SavedDiary.within(memory):
            self._days, self._quarter = saved.days, -1
