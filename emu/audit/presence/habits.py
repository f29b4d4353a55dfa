"""The times that a household keeps to, where its days agree more than chance would have them.

Chance is measured on the household's own readings: how often the same thing happens in a span of
the same length at any time of day.
"""

import numpy as np

from emu.audit.presence.calendar import Calendar, Mask, mean, quantile
from emu.audit.presence.evidence import beyond_chance
from emu.audit.presence.findings import Habit
from emu.audit.presence.routine import (
    DAYTIME_H,
    GETTING_UP_H,
    STILL_ENERGY_SHARE,
    DailyRoutine,
)
from emu.series import Floats

ON_TIME_H = 1  # either way
HABIT_SHARE, MOST_SHARE = 0.4, 0.6  # of the days: on time for a habit, and for "most weekdays"
HABIT_TRIES, QUIET_TRIES = 4, 20  # about how many spans that hardly overlap could have been named
LEAST_QUIET_H = 2


def habits(
    calendar: Calendar, routine: DailyRoutine, times_h: Floats, events: Mask
) -> dict[str, Habit]:
    """`times_h` has each day's time, and the grid `events` all such moments at any hour."""
    reach = ON_TIME_H * calendar.per_hour
    seen = _count_ahead(np.isfinite(routine.active), 2 * reach + 1) > 2 * reach
    happens = _count_ahead(events, 2 * reach + 1) > 0
    found = {}
    for kind, days in calendar.kinds_of_day.items():
        days = days & ~routine.still
        read_h = times_h[days & np.isfinite(times_h)]
        if not len(read_h) or not seen[days].any():
            continue
        usual_h, early_h, late_h = (float(quantile(read_h, q)) for q in (0.5, 0.25, 0.75))
        on_time = np.abs(times_h - usual_h) <= ON_TIME_H
        tried = days & np.roll(seen, reach - round(usual_h * calendar.per_hour))[:, 0]
        hits, trials = int((on_time & tried).sum()), int(tried.sum())
        chance = float(happens[days][seen[days]].mean())
        if hits - 1 >= HABIT_SHARE * trials and beyond_chance(hits, trials, chance, HABIT_TRIES):
            found[kind] = Habit(usual_h, early_h, late_h, len(read_h))
    return found


def quiet_on_weekdays_h(
    calendar: Calendar, routine: DailyRoutine, load_w: Floats
) -> tuple[float, float] | None:
    """The longest span that is quiet throughout on most weekdays, with activity on either side."""
    per_hour, days = calendar.per_hour, calendar.kinds_of_day["weekdays"] & ~routine.still
    busy = (routine.lasting == 1) & (calendar.hour >= GETTING_UP_H[0])
    up_before = busy.cumsum(axis=1) > 0
    back_after = busy[:, ::-1].cumsum(axis=1)[:, ::-1] > 0
    little_w = STILL_ENERGY_SHARE * calendar.usual(mean(load_w.T))[:, None]
    first, stop = (hour * per_hour for hour in DAYTIME_H)
    for width in range(stop - first, LEAST_QUIET_H * per_hour - 1, -1):
        seen = (_count_ahead(np.isfinite(load_w), width) == width)[days]
        quiet = _count_ahead(routine.lasting == 0, width) == width
        # A heat pump can lift the night's level so far that a busy day passes for quiet.
        quiet &= _count_ahead(np.nan_to_num(load_w), width) <= width * little_w
        fits = (quiet & up_before & back_after)[days]
        begin = first + int(fits[:, first : stop - width + 1].sum(axis=0).argmax())
        hits, trials = int(fits[:, begin].sum()), int(seen[:, begin].sum())
        if hits - 1 >= MOST_SHARE * max(trials, days.sum() * 0.9):
            chance = float(quiet[days][seen].mean())
            if beyond_chance(hits, trials, chance, QUIET_TRIES):
                return begin / per_hour, (begin + width) / per_hour
            break
    return None


def _count_ahead(grid: Mask | Floats, width: int) -> Floats:
    """The sum of so many cells from each cell on, which runs on into the next day."""
    total = np.append(0, np.cumsum(np.append(grid, np.zeros(width))))
    return np.asarray(total[width:-1] - total[: -width - 1]).reshape(grid.shape)
