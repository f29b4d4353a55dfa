"""What the owner's limits and the solar power leave of the battery's range."""

import math

from emu.clamp import clamp
from emu.devices.interfaces import OwnerLimits
from emu.devices.solar import shining

# Behind a set point at the AC port, only the battery can take up more sun. So it keeps some room.
NO_CHARGE_PCT, MAKE_ROOM_PCT = 97, 99
FULL_PCT = 99
MARGIN_W = 50
WAVER_SHARE = 0.05
NEARLY_FULL_PCT = 95  # an inverter may throttle solar to hold the meter, once charging tapers off

Bounds = tuple[float, float]


def _size(limit: float | None) -> float:
    return math.inf if limit is None else limit


def battery_bounds_w(limits: OwnerLimits, soc_pct: float | None) -> Bounds:
    min_w, max_w = -_size(limits.max_discharge_w), _size(limits.max_charge_w)
    if soc_pct is not None:
        if limits.reserve_pct and soc_pct <= limits.reserve_pct:
            min_w = 0
        if soc_pct >= _size(limits.ceiling_pct):
            max_w = 0
    return min_w, max_w


def grid_bounds_w(limits: OwnerLimits) -> Bounds:
    return -_size(limits.max_export_w), _size(limits.max_import_w)


def within_grid_limits_w(battery_w: float, house_w: float, limits: OwnerLimits) -> float:
    """It only ever shrinks a command: emu's controller knows of limits that a driver does not."""
    min_w, max_w = grid_bounds_w(limits)
    return clamp(battery_w, min(min_w - house_w, 0), max(max_w - house_w, 0))


def min_within_ac_rating_w(solar_w: float | None, rating_w: float | None) -> float | None:
    """Beyond its rating, an inverter may give up solar power to let the battery's out."""
    if solar_w is None or not rating_w or not shining(solar_w):
        return None
    return min(solar_w + MARGIN_W - rating_w, 0.0)


def steady_limit_w(now_w: float | None, before_w: float | None, hidden: bool) -> float | None:
    """A limit on current wavers with the voltage, and one may be `hidden` by emu's commands."""
    if now_w is None or before_w is None:
        return now_w
    unchanged = abs(now_w - before_w) <= WAVER_SHARE * before_w
    return before_w if unchanged or (hidden and now_w > before_w) else now_w


def with_room_for_solar_w(battery_w: float, soc_pct: float | None) -> float:
    if soc_pct is None or soc_pct < NO_CHARGE_PCT:
        return battery_w
    return min(battery_w, -MARGIN_W if soc_pct >= MAKE_ROOM_PCT else 0)


def may_hold_grid(battery_w: float, bounds_w: Bounds, soc_pct: float | None) -> bool:
    """For an inverter that holds the meter with whatever battery power that takes."""
    min_w, max_w = bounds_w
    has_room = soc_pct is not None and soc_pct < NEARLY_FULL_PCT
    return has_room and min_w < 0 < max_w and min_w < battery_w < max_w
