"""Turning what a wall clock showed into Unix time, through both clock changes."""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from emu.history.notes import Notes
from emu.history.power.intervals import METER_STEP_S
from emu.schedule import DAY_S, QUARTER_S
from emu.series import Floats

_FIXED = (
    "If the file's clock never changes, set --file-timezone (history.timezone), as to UTC, or to "
    "Etc/GMT-1 for UTC+1."
)


def _face(wall_s: float) -> datetime:
    return datetime(1970, 1, 1) + timedelta(seconds=wall_s)


def offsets_s(time_s: Floats, zone: ZoneInfo) -> Floats:
    """How far the zone's clock is ahead of each Unix time, to within an hour of a change."""
    hours, places = np.unique(time_s // 3600, return_inverse=True)
    offsets = (datetime.fromtimestamp(hour * 3600, zone).utcoffset() for hour in hours.tolist())
    return np.array([offset.total_seconds() if offset else 0 for offset in offsets])[places]


def offsets_around_s(wall_s: float, zone: ZoneInfo) -> list[float]:
    """The offset before and after a change at this time on the wall clock. Mostly the same."""
    offsets = (zone.utcoffset(_face(wall_s).replace(fold=fold)) for fold in (0, 1))
    return [offset.total_seconds() if offset else 0 for offset in offsets]


def to_unix(wall_s: Floats, zone: ZoneInfo, notes: Notes) -> tuple[Floats, NDArray[np.bool_]]:
    """Unix times, NaN where the zone has no such time; and which rows cannot be placed.

    The rows come as they were logged, since only their order tells a repeated hour's two passes.
    """
    quarter = (wall_s // QUARTER_S).astype(np.int32)
    first = int(quarter.min())
    quarter -= first
    ahead_s = np.zeros((2, quarter.max() + 1))  # before and after any change
    # The zone is slow to ask, so it is asked about each quarter only on the day of a change.
    per_day = DAY_S // QUARTER_S
    for start in (np.flatnonzero(np.bincount(quarter // per_day)) * per_day).tolist():
        day = range(start, min(start + per_day, ahead_s.shape[1]))
        ends = [offsets_around_s((first + each) * QUARTER_S, zone) for each in (day[0], day[-1])]
        ahead_s[:, day.start : day.stop] = ends[0][0]
        for each in day if len({*ends[0], *ends[1]}) > 1 else ():
            ahead_s[:, each] = offsets_around_s((first + each) * QUARTER_S, zone)
    unix_s = wall_s - ahead_s[0][quarter]
    set_back_s = ahead_s[0] - ahead_s[1]

    skipped = (set_back_s < 0)[quarter]
    # Some write the very moment of the change by the old clock: 01:45, 02:00, 03:15.
    for row in np.flatnonzero(skipped[:-1] & ~skipped[1:] & (wall_s[:-1] % 3600 == 0)):
        skipped[row] = unix_s[row] >= unix_s[row + 1]
    if skipped.any():
        unix_s[skipped] = np.nan
        notes.assume(
            f"Left out {skipped.sum():,} rows from "
            f"{_face(wall_s[skipped].min()):%Y-%m-%d %H:%M}, in an hour that {zone} skips. {_FIXED}"
        )

    unplaced = np.zeros(len(wall_s), dtype=bool)
    repeated = np.flatnonzero((set_back_s > 0)[quarter])
    for day in np.unique(wall_s[repeated] // DAY_S):
        rows = repeated[wall_s[repeated] // DAY_S == day]
        shift_s = set_back_s[quarter[rows[0]]]
        hour = f"the hour that {zone} repeats on {_face(day * DAY_S):%Y-%m-%d}"
        # Likewise in autumn: 02:45, 03:00, 02:15. That 03:00 is the second 02:00.
        end_s = (wall_s[rows[0]] // 3600 + 1) * 3600
        near = np.arange(rows[0], min(rows[-1] + 2, len(wall_s) - 1))
        early = near[(wall_s[near] == end_s) & (wall_s[near + 1] <= end_s)][:1]
        unix_s[early] -= shift_s
        steps_s = np.diff(wall_s[rows])
        # Rows a few seconds out of order are a logger's stumble, and no clock change.
        turns = np.flatnonzero(steps_s < -60)
        in_pairs = len(rows) % 2 == 0 and not steps_s[::2].any()
        if len(early):
            unix_s[rows[rows > early[0]]] += shift_s
        elif len(turns) == 1:
            unix_s[rows[turns[0] + 1 :]] += shift_s
        elif in_pairs and (steps_s[1::2] >= METER_STEP_S).all():
            unix_s[rows[1::2]] += shift_s
            if len(rows) > 2:
                notes.assume(f"In {hour}, the first of each two rows was taken as summer time.")
        elif len(turns) or np.count_nonzero(steps_s == 0) > len(steps_s) / 4:
            unplaced[rows] = True
            notes.assume(f"Left out {hour}: the rows' order does not tell its two passes apart.")
        else:
            notes.assume(f"Only one pass is listed of {hour}. It was taken as the first. {_FIXED}")
    return unix_s, unplaced
