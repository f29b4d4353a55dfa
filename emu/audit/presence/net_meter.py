"""Telling solar panels or a battery behind a meter from the marks that they leave on it."""

from typing import NamedTuple

import numpy as np

from emu.audit.presence.calendar import Calendar, Mask, mean
from emu.series import Floats, History

ZERO_W = 25  # an inverter holds the meter within this, and hardly any home idles below it
EVENING_H, MIDDAY_H, DAYLIGHT_H = (19, 23), (10, 15), (4, 22)
OFTEN = 0.15


class BehindMeter(NamedTuple):
    """What stands between the household and the meter, and has no readings of its own."""

    solar: bool
    battery: bool
    sunlit: Mask  # days by intervals: solar may be in the reading

    def hides(self, power_w: Floats) -> Mask:
        """Where this grid of power may not be the household's own."""
        return self.sunlit | (self.battery & at_zero(power_w))


def at_zero(meter_w: Floats) -> Mask:
    return np.abs(meter_w) <= ZERO_W


def find_behind_meter(calendar: Calendar, history: History) -> BehindMeter:
    meter_w = calendar.grid(history.house_w)
    hour = np.arange(calendar.per_day) / calendar.per_hour

    def where_read(mask: Mask) -> Floats:
        return np.where(np.isnan(meter_w), np.nan, mask)

    def share(mask: Mask, span_h: tuple[int, int]) -> float:
        return float(mean(where_read(mask)[:, (hour >= span_h[0]) & (hour < span_h[1])].ravel()))

    zero, exporting = at_zero(meter_w), meter_w < -ZERO_W
    known = history.origin.battery_removed or history.origin.measured == "load"
    battery = not known and share(zero, EVENING_H) >= OFTEN
    # A download often lacks the export, and then shows the sun as a meter at zero.
    sunny = exporting if battery else exporting | zero
    more_by_day = share(sunny, MIDDAY_H) - np.nan_to_num(share(sunny, (0, 4)))
    solar = history.solar_w is None and (more_by_day >= OFTEN or share(exporting, MIDDAY_H) > 0.02)

    sunlit, sunny_read = np.zeros(meter_w.shape, dtype=bool), where_read(sunny)
    for week, around in calendar.weeks(reach_days=14) if solar else ():
        lit_h = hour[(mean(sunny_read[around]) >= 0.1) & (hour >= DAYLIGHT_H[0])]
        lit_h = np.append(lit_h[lit_h < DAYLIGHT_H[1]], MIDDAY_H)
        # The sun lowers the meter for a while before it brings it to zero.
        sunlit[week] = (hour >= lit_h.min() - 1) & (hour <= lit_h.max() + 1)
    return BehindMeter(bool(solar), battery, sunlit)
