"""Reading each day off the household's power, by rules that a stranger could apply by eye.

The house is active while it draws clearly more than it does asleep. These are readings of single
days, and no claims yet: `household.py` tests which of them chance would not have given. Grids are
days by intervals, with NaN where the power cannot be seen.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from emu.audit.presence.calendar import Calendar, Mask, mean, quantile, runs_of
from emu.series import Floats

# A lamp and a television, or 15 % more in a house that always draws much.
LEAST_RISE_W, LEAST_RISE_SHARE = 40, 0.15
GETTING_UP_H = (4, 12)
BEDTIME_H = (20.5, 27)  # past midnight counts on from 24
QUIET_BEFORE_GETTING_UP_H, QUIET_AFTER_BEDTIME_H = 1, 3
DAYTIME_H = (7, 22)
STILL_ACTIVE_SHARE, STILL_ENERGY_SHARE = 0.12, 0.75  # the most, against a usual day


class DailyRoutine(NamedTuple):
    """For each day. Times are hours since its midnight, and NaN where none can be read."""

    getting_up_h: Floats
    bedtime_h: Floats
    still: Mask  # next to no activity, and little energy
    judged: Mask  # enough of the day was seen to say whether it was still
    active: Floats  # the grid: 1, 0 or NaN
    lasting: Floats  # the same for activity that lifts a whole hour's mean
    rises: Mask  # the grid: activity begins after a quiet hour
    falls: Mask  # the grid: three quiet hours begin


def active_above_w(calendar: Calendar, power_w: Floats) -> Floats:
    """For each day, a power that the quietest three hours of the weeks around rarely reach."""
    above_w = np.full(calendar.days, np.nan)
    # A few nights show little of what a night can be, so look at more hours and ask for more.
    caution = 2 if calendar.days < 7 else 1
    width = 3 * caution * calendar.per_hour
    for week, around in calendar.weeks(reach_days=7):
        spells_w = sliding_window_view(power_w[around], width, axis=1)
        pooled_w = spells_w.transpose(0, 2, 1).reshape(-1, spells_w.shape[1])
        seen = np.isfinite(pooled_w).sum(axis=0)
        if seen.any():
            asleep_w = quantile(pooled_w, 0.9)[seen >= min(seen.max() / 2, 3 * width)].min()
            above_w[week] = asleep_w + caution * max(LEAST_RISE_W, LEAST_RISE_SHARE * asleep_w)
    return above_w


def read_routine(calendar: Calendar, power_w: Floats, above_w: Floats) -> DailyRoutine:
    excess_w = power_w - above_w[:, None]
    unseen = np.isnan(excess_w)
    active = np.where(unseen, np.nan, excess_w > 0)
    lasting = _lasting(excess_w.ravel(), calendar.per_hour)
    starts, ends = runs_of(~unseen.ravel() & ~lasting)
    hours = (ends - starts) / calendar.per_hour
    padded = np.append(lasting, False)  # serves both ends: no activity lies beyond either
    rises, falls = np.zeros((2, *power_w.shape), dtype=bool)
    rises.flat[ends[padded[ends] & (hours >= QUIET_BEFORE_GETTING_UP_H)]] = True
    falls.flat[starts[padded[starts - 1] & (hours >= QUIET_AFTER_BEDTIME_H)]] = True
    still, judged = _still_days(calendar, power_w, active)
    return DailyRoutine(
        np.where(still, np.nan, _first_each_day(calendar, rises, GETTING_UP_H)),
        np.where(still, np.nan, _first_each_day(calendar, falls, BEDTIME_H)),
        still,
        judged,
        active,
        np.where(unseen, np.nan, lasting.reshape(power_w.shape)),
        rises,
        falls,
    )


def daytime(calendar: Calendar) -> slice:
    return slice(DAYTIME_H[0] * calendar.per_hour, DAYTIME_H[1] * calendar.per_hour)


def _lasting(excess_w: Floats, per_hour: int) -> Mask:
    """Activity that lifts a whole hour's mean, as a fridge's brief peak does not."""
    filled_w = np.nan_to_num(excess_w)
    hours_w = np.convolve(filled_w, np.ones(per_hour))
    ending, beginning = hours_w[: len(filled_w)], hours_w[per_hour - 1 :]
    return np.asarray((filled_w > 0) & (np.maximum(ending, beginning) > 0))


def _first_each_day(calendar: Calendar, events: Mask, span_h: tuple[float, float]) -> Floats:
    moments_h = np.append(np.flatnonzero(events) / calendar.per_hour, np.inf)
    midnights_h = 24.0 * np.arange(calendar.days)
    first_h = moments_h[np.searchsorted(moments_h, midnights_h + span_h[0])] - midnights_h
    return np.where(first_h <= span_h[1], first_h, np.nan)


def _still_days(calendar: Calendar, power_w: Floats, active: Floats) -> tuple[Mask, Mask]:
    """Days with next to no activity and little energy; and those whose evening can be seen."""
    hours = daytime(calendar)
    judged = np.isfinite(active[:, hours][:, -3 * calendar.per_hour :]).mean(axis=1) >= 0.5
    share, mean_w = (np.where(judged, mean(each[:, hours].T), np.nan) for each in (active, power_w))
    usual_share, usual_w = (calendar.usual(each) for each in (share, mean_w))
    judged &= usual_share >= 0.1  # a house that always looks asleep tells nothing
    still = (share <= STILL_ACTIVE_SHARE * usual_share) & (mean_w <= STILL_ENERGY_SHARE * usual_w)
    return judged & still, judged
