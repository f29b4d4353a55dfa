"""Estimating a home from its meter alone, where a battery with no readings stands behind it.

While the meter is off zero, the battery is taken to be empty or full, so the reading is the home's
own. While it is at zero, the load is taken from the same time on a day when it could be seen. The
battery got that energy around noon, or else from the day's highest imports.
"""

from dataclasses import replace

import numpy as np

from emu.audit.presence.calendar import Calendar, quantile
from emu.audit.presence.net_meter import MIDDAY_H, ZERO_W, at_zero
from emu.audit.presence.simulation import Simulation
from emu.config import Config
from emu.series import Floats, History

CHARGING_H = (8, 16)  # in which a meter at zero means that the sun fills the battery
CHARGING_WHILE_EXPORTING = 0.02
NOON_H = 12.5
ALIKE_SHARE = 0.7  # of the readings
SPARE_LOAD_W = 400  # where the load is never seen
CAR_SHARE = 0.95  # of the imports seen; a battery seldom covers the rest whole


def with_estimated_battery(config: Config, calendar: Calendar, history: History) -> History:
    """The same meter, parted into the home and a battery of the config's size."""
    meter_w = calendar.grid(history.house_w)
    solar_w = calendar.grid(history.load_w - history.house_w)
    held = at_zero(meter_w)
    seen = (meter_w > ZERO_W) & ~np.roll(held, 1) & ~np.roll(held, -1)
    short_w = _borrowed(np.where(seen, meter_w + solar_w, np.nan)) - solar_w
    sun_fills = (held | (meter_w < 0)) & (calendar.between(*CHARGING_H) | (short_w < 0))
    sun_fills[~sun_fills[:, calendar.between(*MIDDAY_H)].any(axis=1)] = False
    if history.solar_w is None:
        sun = np.cos((calendar.hour - NOON_H) / 12 * np.pi).clip(0) ** 2
    else:
        sun = np.nan_to_num(solar_w).clip(0)
    # It may go on charging while the rest is exported, but does so mostly at zero.
    shares = np.where(held, 1, CHARGING_WHILE_EXPORTING) * sun_fills * sun
    battery_w = _balanced(
        config, calendar, meter_w, np.where(held & ~sun_fills, -short_w.clip(0), 0), shares
    )
    row_w = calendar.rows(battery_w)
    return replace(history, mains_w=history.house_w - row_w, battery_w=row_w)


def _borrowed(load_w: Floats) -> Floats:
    """Every cell's load, from the nearest days on which that time of day was seen."""
    if np.isnan(load_w).all():
        return np.full(load_w.shape, float(SPARE_LOAD_W))
    load_w = load_w.clip(max=quantile(load_w.ravel(), CAR_SHARE))
    borrowed_w = np.full(load_w.shape, quantile(load_w.ravel(), 0.25))
    days = np.arange(len(load_w))
    for column, known_w in enumerate(load_w.T):
        if len(seen := np.flatnonzero(np.isfinite(known_w))):
            # Up to a fortnight of them in turn, so that a whole summer is not one day.
            turn = np.searchsorted(seen, days) + days % 14 - 7
            borrowed_w[:, column] = known_w[seen[turn % len(seen)]]
    return borrowed_w


def _balanced(
    config: Config, calendar: Calendar, meter_w: Floats, battery_w: Floats, charging: Floats
) -> Floats:
    """With each day's charging, to match what the battery gives until the next morning."""
    battery, (floor_wh, ceiling_wh) = config.battery.build(), config.usable_wh
    most_w = (ceiling_wh - floor_wh) * battery.discharge_efficiency * calendar.per_hour
    round_trip = battery.charge_efficiency * battery.discharge_efficiency
    morning = CHARGING_H[0] * calendar.per_hour
    balanced_w = battery_w.copy()
    for day in range(calendar.days):
        cells = slice(day * calendar.per_day + morning, (day + 1) * calendar.per_day + morning)
        given_w = -battery_w.ravel()[cells]
        given_w *= min(1, most_w / max(given_w.sum(), 1))
        balanced_w.ravel()[cells] = -given_w
        awake_w = config.battery.awake_loss_w * np.count_nonzero(given_w)
        needed_w = (given_w.sum() + awake_w) / round_trip
        if charging[day].any():
            balanced_w[day] += needed_w * charging[day] / charging[day].sum()
        else:
            balanced_w[day] += _off_the_top(np.nan_to_num(meter_w[day]).clip(0), needed_w)
    return balanced_w


def _off_the_top(import_w: Floats, total_w: float) -> Floats:
    """So much in all from the highest readings, which come down to one level."""
    highest_w = np.sort(import_w)[::-1]
    levels_w = (highest_w.cumsum() - total_w) / np.arange(1, len(import_w) + 1)
    return np.asarray((import_w - max(levels_w.max(), 2 * ZERO_W)).clip(0))


def error_per_year(simulation: Simulation) -> float | None:
    """What the estimate leaves out of every simulated bill, where that can be told.

    If the owner's battery acts like self-consumption, simulating that should give the real bill.
    """
    recorded_w = simulation.meters["recorded"].power_w
    simulated_w = simulation.meters["self_consumption"].power_w
    if np.mean(at_zero(recorded_w) == at_zero(simulated_w)) < ALIKE_SHARE:
        return None
    return simulation.bill_per_year("recorded") - simulation.bill_per_year("self_consumption")
