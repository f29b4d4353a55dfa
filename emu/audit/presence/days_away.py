"""Which of the still days are more than a household's chance lulls.

A home that is used in rare bursts has whole days without one, so stillness alone proves nothing.
The weeks around tell, for each hour of the day, how often a lull goes on through that hour. The
product of those chances is that of a whole spell of still days.
"""

import numpy as np

from emu.audit.presence.calendar import Calendar, Mask, Rows, runs_of
from emu.audit.presence.routine import DAYTIME_H, DailyRoutine
from emu.series import Floats

# That chance may give in a whole file. It is strict, since lulls cluster more than the model says.
FALSE_SPELLS = 0.002
REACH_DAYS = 42
LEAST_OTHER_DAYS = 5
LEAST_SEEN_H = 12


def days_away(calendar: Calendar, routine: DailyRoutine) -> Mask:
    busy = np.fmax.reduce(routine.lasting.reshape(calendar.days, 24, -1), axis=2)
    still, day = routine.still, np.arange(calendar.days)
    # A lone still day may be chance, so it counts against the other spells.
    in_trip = still & (np.append(still[1:], False) | np.append(False, still[:-1]))
    away = np.zeros(calendar.days, dtype=bool)
    for first, stop in zip(*runs_of(still), strict=True):
        distance = np.maximum(first - day, day + 1 - stop)
        others = routine.judged & ~in_trip & (distance > 0) & (distance <= REACH_DAYS)
        # Where only the evening can be seen, one still day may be an evening out.
        seen_h = np.isfinite(busy[first:stop, slice(*DAYTIME_H)]).sum()
        if others.sum() >= LEAST_OTHER_DAYS and (stop - first > 1 or seen_h >= LEAST_SEEN_H):
            chances = _chance_of_lasting(busy, others)[_quiet_hours(busy, first, stop) % 24]
            chance = np.sort(chances)[1:].prod()  # without the hour that says most
            # A short file gets no discount, as its chances are the least sure.
            away[first:stop] = chance * max(routine.judged.sum(), REACH_DAYS) <= FALSE_SPELLS
    return away


def _chance_of_lasting(busy: Floats, days: Mask) -> Floats:
    """For each hour of the day, that it is quiet where the two hours before were."""
    quiet, seen = busy == 0, np.isfinite(busy)
    lull = np.roll(quiet, 1) & np.roll(quiet, 2) & seen
    # Where lulls were seldom seen, the estimate leans toward their lasting.
    at_all = (quiet[days].sum(axis=0) + 1) / (seen[days].sum(axis=0) + 1)
    return np.asarray(((lull & quiet)[days].sum(axis=0) + at_all) / (lull[days].sum(axis=0) + 1))


def _quiet_hours(busy: Floats, first: int, stop: int) -> Rows:
    """The quiet hours of these days, with those from leaving and until the return."""
    quiet = np.append(busy.ravel() == 0, False)
    begin, end = 24 * first + DAYTIME_H[0], 24 * (stop - 1) + DAYTIME_H[1]
    while begin > 24 * (first - 1) and quiet[begin - 1]:
        begin -= 1
    while end < 24 * (stop + 1) and quiet[end]:
        end += 1
    return begin + np.flatnonzero(quiet[begin:end])
