"""Telling solar panels or a battery behind a meter from the marks that they leave on it."""

from typing import NamedTuple

import numpy as np

from emu.audit.presence.calendar import Calendar, Mask, mean, runs_of
from emu.audit.presence.evidence import clearly_more
from emu.audit.presence.findings import RegisterMarks
from emu.series import Floats, History

ZERO_W = 25  # an inverter holds the meter within this, and hardly any home idles below it
NIGHT_H, EVENING_H, MIDDAY_H, DAYLIGHT_H = (0, 4), (19, 23), (10, 15), (4, 22)
OFTEN = 0.15


class BehindMeter(NamedTuple):
    """What stands between the household and the meter, and has no readings of its own."""

    solar: bool
    battery: bool
    unknown: Mask  # days by intervals: the reading may not be the household's own power


def at_zero(meter_w: Floats) -> Mask:
    return np.abs(meter_w) <= ZERO_W


def find_behind_meter(calendar: Calendar, history: History) -> BehindMeter:
    meter_w = calendar.grid(history.house_w)
    hour = calendar.hour

    def where_read(mask: Mask) -> Floats:
        return np.where(np.isnan(meter_w), np.nan, mask)

    def share(mask: Mask, span_h: tuple[int, int]) -> float:
        return float(mean(where_read(mask)[:, calendar.between(*span_h)].ravel()))

    zero, exporting = at_zero(meter_w), meter_w < -ZERO_W
    known = history.origin.battery_removed or history.origin.measured == "load"
    battery = not known and share(zero, EVENING_H) >= OFTEN
    # A download often lacks the export, and then shows the sun as a meter at zero.
    sunny = exporting if battery else exporting | zero
    more_by_day = share(sunny, MIDDAY_H) - np.nan_to_num(share(sunny, NIGHT_H))
    solar = history.solar_w is None and (more_by_day >= OFTEN or share(exporting, MIDDAY_H) > 0.02)

    sunlit, sunny_read = np.zeros(meter_w.shape, dtype=bool), where_read(sunny)
    for week, around in calendar.weeks(reach_days=14) if solar else ():
        lit_h = hour[(mean(sunny_read[around]) >= 0.1) & (hour >= DAYLIGHT_H[0])]
        lit_h = np.append(lit_h[lit_h < DAYLIGHT_H[1]], MIDDAY_H)
        # The sun lowers the meter for a while before it brings it to zero.
        sunlit[week] = (hour >= lit_h.min() - 1) & (hour <= lit_h.max() + 1)
    # A battery covers a part of the intervals in which it begins and ends.
    covered = battery & (zero | np.roll(zero, 1) | np.roll(zero, -1))
    dead = _dead(calendar, calendar.grid(history.load_w))
    return BehindMeter(bool(solar), battery, sunlit | covered | dead)


def _dead(calendar: Calendar, load_w: Floats) -> Mask:
    """Half a day of nothing at all is a supplier's filler or a power cut, and no empty house."""
    dead = np.zeros(load_w.shape, dtype=bool)
    for first, stop in zip(*runs_of(load_w.ravel() == 0), strict=True):
        dead.flat[first:stop] = stop - first >= calendar.per_day / 2
    return dead


def register_marks(
    calendar: Calendar, meter_w: Floats, both_ways_w: Floats
) -> RegisterMarks | None:
    """Of the grids of a meter that a battery holds at zero."""
    held = at_zero(meter_w)
    if held.sum() < calendar.per_day:
        return None
    marks_w = np.where(held, both_ways_w, np.nan)
    evening_w, night_w = (mean(marks_w[:, calendar.between(*h)].T) for h in (EVENING_H, NIGHT_H))
    return RegisterMarks(float((marks_w[held] > 0).mean()), clearly_more(evening_w, night_w))
