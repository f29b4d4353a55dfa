"""The interval that each reading covers: how long it is, and which of its ends a time marks."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from emu.config.history import Stamps
from emu.schedule import DAY_S
from emu.series import Floats

HOUR_S = 3600
METER_STEP_S = 300  # from here on rows are a meter's intervals, and not a logger's samples
OVERDUE = 1.5  # times the usual step
_STEADY_ROWS = 4  # this many equal steps in a row are the file's step there, and not gaps


def commonest(values: Floats, default: float = 60) -> float:
    distinct, counts = np.unique(values[values > 0].round(1), return_counts=True)
    return float(distinct[counts.argmax()]) if len(distinct) else default


def stated_lengths_s(
    start_s: Floats, end_s: Floats, offset_min: NDArray[Any], ends: NDArray[Any], dated: bool
) -> Floats:
    """From a start and an end in each row. NaN where the end is missing."""
    length_s = end_s - start_s
    if not dated:
        length_s = (length_s + 60.0 * (offset_min * ends["local"]) - 1) % DAY_S + 1
    # Many end an interval a second or a minute early, as in 00:00 to 00:14.
    length_s = np.where(length_s % 60 >= 59, np.ceil(length_s / 60) * 60, length_s)
    length_s += 60 * (length_s % 300 == 240)
    usual_s = commonest(length_s)
    if usual_s <= HOUR_S:  # a clock change makes one interval seem an hour shorter or longer
        changed = np.abs(length_s - usual_s) == HOUR_S
        if not dated:  # where an end before its start seems to be on the next day
            changed |= (length_s - usual_s == DAY_S - HOUR_S) & (start_s % DAY_S > 0)
        length_s[changed | ~(length_s > 0)] = usual_s
    return np.where(length_s > 0, length_s, usual_s)


def numbered_intervals(numbers: Floats) -> tuple[Floats, Floats]:
    """Seconds since midnight, and lengths, for a day's intervals numbered from 1 or from 0."""
    numbers = np.where((numbers >= 0) & (numbers <= 300), numbers, np.nan)
    known = np.append(numbers[~np.isnan(numbers)], 1)
    step_s = next(s for s in (3600, 1800, 900, 600, 300) if known.max() * s <= DAY_S + HOUR_S)
    return (numbers - known.min()) * step_s, np.full(len(numbers), float(step_s))


def steady(steps_s: Floats) -> NDArray[np.bool_]:
    """Which steps belong to a run of equal ones."""
    starts = np.flatnonzero(np.abs(np.diff(steps_s, prepend=-np.inf)) > 2)
    counts = np.diff(starts, append=len(steps_s))
    return np.repeat(counts >= _STEADY_ROWS, counts)


def lengths_from_steps_s(time_s: Floats, marks: Stamps) -> Floats:
    """For times in order. The step may change within a file; a longer one on its own is a gap."""
    if marks == "end":
        return lengths_from_steps_s(-time_s[::-1], "start")[::-1]
    steps_s = np.diff(time_s)
    usual_s = commonest(steps_s)
    sure = steady(steps_s) | (np.abs(steps_s - usual_s) <= 2)
    if not sure.any():
        return np.append(steps_s, usual_s)
    latest = np.maximum.accumulate(np.where(sure, np.arange(len(sure)), sure.argmax()))
    pace_s = steps_s[latest]
    return np.append(np.where(steps_s <= OVERDUE * pace_s, steps_s, pace_s), pace_s[-1])


def evident_marks(
    faces_s: tuple[tuple[float, float], ...], first_s: float, last_s: float, both: bool
) -> Stamps | None:
    """A download covers whole days: its starts begin at midnight, and its ends finish there.

    `first_s` and `last_s` are the lengths of the first and the last interval.
    """
    signs = [
        (first == 0, last == DAY_S - last_s, first == first_s, last == 0) for first, last in faces_s
    ]
    for start_first, start_last, end_first, end_last in signs:
        if (start_first and start_last) or (end_first and end_last):
            return "start" if start_first else "end"
    for start_first, start_last, end_first, end_last in [] if both else signs:
        if start_first or end_first:
            return "start" if start_first else "end"
        if start_last or end_last:
            return "start" if start_last else "end"
    return None
