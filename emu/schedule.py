"""Daily windows on a local clock, cut into slots."""

import re
from collections.abc import Sequence
from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

DAY_S = 86400
# Every zone's offset, and every change of it, falls on a quarter of an hour.
QUARTER_S = 900
UNSET_CLOCK_S = 1e9  # September 2001: a clock that says less has not been set
_EPOCH = date(1970, 1, 1)
_WINDOW = re.compile(r"(\d{1,2}):([0-5]\d)\s*(?:-|\u2013|to)\s*(\d{1,2}):([0-5]\d)")


def month_of(day: int) -> int:
    """Both are numbered from January 1970."""
    on = _EPOCH + timedelta(day)
    return 12 * (on.year - _EPOCH.year) + on.month - 1


def month_start_s(month: int) -> float:
    """On the local clock."""
    return (date(_EPOCH.year + month // 12, month % 12 + 1, 1) - _EPOCH).days * DAY_S


def parse_windows(windows: Sequence[str], slot_s: int) -> list[list[int]]:
    """The slots of the day in each window, in order. Windows that touch become one."""
    slots_per_day = DAY_S // slot_s
    inside: set[int] = set()
    for window in windows:
        if window.strip().lower() == "always":
            return [list(range(slots_per_day))]
        match = _WINDOW.fullmatch(window.strip())
        if not match:
            raise ValueError(f'cannot read "{window}". Write "08:00-09:00" or "always"')
        start_s, end_s = (int(match[at]) * 3600 + int(match[at + 1]) * 60 for at in (1, 3))
        if start_s >= DAY_S or end_s > DAY_S or start_s == end_s:
            raise ValueError(f'"{window}" needs two different times from 00:00 to 24:00')
        if start_s % slot_s or end_s % slot_s:
            raise ValueError(f'"{window}" cuts a slot. Use whole multiples of {slot_s} s')
        if end_s < start_s:
            end_s += DAY_S
        inside.update(slot % slots_per_day for slot in range(start_s // slot_s, end_s // slot_s))
    merged = []
    for first in sorted(slot for slot in inside if (slot - 1) % slots_per_day not in inside):
        slots = [first]
        while (slots[-1] + 1) % slots_per_day in inside:
            slots.append((slots[-1] + 1) % slots_per_day)
        merged.append(slots)
    return merged or [list(range(slots_per_day))]


class Schedule:
    """Tells which slot of the policy a moment falls in.

    Windows follow the local clock's face: a skipped hour is skipped, and a repeated one repeats.
    """

    def __init__(self, windows: Sequence[str], slot_s: int, zone: ZoneInfo) -> None:
        self.slot_s = slot_s
        self.zone = zone
        self.windows = parse_windows(windows, slot_s)
        self.slots_of_day = [slot for window in self.windows for slot in window]
        self.always = len(self.slots_of_day) * slot_s == DAY_S
        self._places = np.full(DAY_S // slot_s, -1)
        self._places[self.slots_of_day] = np.arange(len(self.slots_of_day))
        self._known_offset = (0.5, 0.0)

    def place(self, wall_s: float) -> int | None:
        """The place of this moment's slot among all windows' slots, or None outside them."""
        place: int = self._places.item(int(self.local_s(wall_s) % DAY_S // self.slot_s))
        return None if place < 0 else place

    def places(self, wall_s: NDArray[np.float64]) -> NDArray[np.int64]:
        """`place` of many moments, with -1 outside the windows."""
        slots = (self.local_times_s(wall_s) % DAY_S // self.slot_s).astype(np.int64)
        return np.asarray(self._places[slots])

    def local_s(self, wall_s: float) -> float:
        """Seconds since 1970 as the local clock shows them."""
        quarter, known = wall_s // QUARTER_S, self._known_offset  # read once: threads share it
        if quarter != known[0]:
            offset = datetime.fromtimestamp(quarter * QUARTER_S, self.zone).utcoffset()
            self._known_offset = known = (quarter, offset.total_seconds() if offset else 0.0)
        return wall_s + known[1]

    def local_times_s(self, wall_s: NDArray[np.float64]) -> NDArray[np.float64]:
        """`local_s` of many moments."""
        quarters, place = np.unique(wall_s // QUARTER_S * QUARTER_S, return_inverse=True)
        offsets_s = np.array([self.local_s(quarter) - quarter for quarter in quarters.tolist()])
        return np.asarray(wall_s + offsets_s[place])

    def until_open_s(self, wall_s: float) -> float:
        """How long the clock's face has to go until a window next opens."""
        now_s = self.local_s(wall_s)
        return min((window[0] * self.slot_s - now_s) % DAY_S for window in self.windows)
