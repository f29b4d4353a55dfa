"""From a counter's readings to the energy between them, through dips, spikes and resets."""

import numpy as np
from numpy.typing import NDArray

from emu.history.power.intervals import HOUR_S, commonest
from emu.series import Floats

_LONGEST_SPREAD_S = 6 * HOUR_S  # of a rise across a silence
_LONGEST_NIGHT_S = 20 * HOUR_S
_LONGEST_DIP_ROWS = 300
_LARGEST_RISE = 50  # times the usual large one


def is_counter(values: Floats, named_so: bool) -> bool | None:
    """Whether readings in time order add up. None if they never change, and so cannot tell."""
    rose, fell = values[1:] > values[:-1], values[1:] < values[:-1]
    rises, falls = np.count_nonzero(rose), np.count_nonzero(fell)
    if not rises + falls:
        return None
    if rises < 2 * falls:
        return False
    rise = np.median(np.diff(values)[rose])
    if named_so or np.median(values) > 100 * rise:
        grows = np.median(values[-3:]) - np.median(values[:3]) > 0.3 * rises * rise
        if grows or falls <= 0.1 * rises:
            return True
    # Solar export rises and falls gently, but a counter that starts again falls all the way.
    resets = np.count_nonzero(values[1:][fell] <= 0.25 * values[:-1][fell])
    return bool(rises >= 8 and (falls - resets) <= 0.1 * rises and falls <= 0.2 * rises)


def rises_of(
    time_s: Floats, values: Floats, new_day: NDArray[np.bool_]
) -> tuple[Floats, Floats, int]:
    """The times of the sound readings, the rise from each to the next, and how many were unsound.

    A rise is NaN where the counter was set to another value. `new_day` marks a day's first row.
    """
    changes = np.diff(values)
    usual = np.quantile(changes[changes > 0], 0.9, method="lower") if changes.max() > 0 else 0
    falls = np.flatnonzero(changes < 0) + 1
    daily = new_day[falls].sum() > max(1, new_day.sum() / 2)
    sound = np.ones(len(values), dtype=bool)
    for row in falls.tolist():
        if not sound[row - 1] or (daily and new_day[row]):
            continue
        before, fall = values[row - 1], values[row - 1] - values[row]
        if row > 1 and sound[row - 2] and values[row] >= values[row - 2] > 0:
            sound[row - 1] = False  # a spike
            continue
        back = row + int(np.argmax(values[row : row + _LONGEST_DIP_ROWS] >= before))
        leaps_back = values[back] - values[back - 1] >= fall / 2
        if back > row and (leaps_back or fall < 0.1 * before):
            sound[row:back] = False
    time_s, values = time_s[sound], values[sound]
    rises = np.diff(values)
    fell, now = rises < 0, values[1:]
    restarted = fell & (now < values[:-1] / 2) & (now <= _LARGEST_RISE * usual)
    rises[fell] = np.where(rises[fell] >= -usual, 0, np.nan)
    rises[restarted] = now[restarted]
    return time_s, rises, int((~sound).sum() + np.isnan(rises).sum())


def through_silences(
    time_s: Floats, rises: Floats, on_change: bool, sleeps: bool
) -> tuple[Floats, Floats, int]:
    """The times and rises with each long silence settled, and how many of those became gaps.

    A counter that reports on change is silent while it stands still, and one of solar power
    `sleeps` at night. Either speaks again as soon as it moves. Any other silence is an outage.
    """
    length_s = np.diff(time_s)
    pace_s = commonest(length_s)
    silent = length_s > max(_LONGEST_SPREAD_S, 3 * pace_s)
    usual = rises[~silent & (rises > 0)]
    if not silent.any() or not len(usual):
        return time_s, rises, 0
    small = rises <= (np.quantile(usual, 0.99) if on_change or sleeps else 3 * np.median(usual))
    stood = silent & (small | (sleeps & (length_s < _LONGEST_NIGHT_S)))
    lost = silent & ~stood
    rows = np.flatnonzero(stood)
    rises = np.insert(np.where(lost, np.nan, rises), rows, 0)
    return np.insert(time_s, rows + 1, time_s[rows + 1] - pace_s), rises, int(lost.sum())
