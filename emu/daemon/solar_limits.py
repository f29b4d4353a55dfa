"""What an inverter does of its own accord at its feed-in limit or its AC rating."""

import math

from emu.clamp import clamp
from emu.config.battery import LimitsConfig
from emu.control.messages import Decision, Limit, Snapshot
from emu.daemon.messages import Readings, Timing
from emu.devices.solar import AT_LIMIT_W, shining

AT_CAP_W = 100  # from the limit on export
LEAST_AC_RATING_W = 1500
LIFT_W = 400
FOUND_W = 100
PAUSE_S = (15, 240)  # after a search that found sun, and after many that found none


def at_feed_in_limit(meter_w: float, battery_w: float, solar_w: float, limit_w: float) -> bool:
    """There the inverter throttles the panels, and the meter stands still."""
    stores_sun = shining(solar_w) and -AT_LIMIT_W <= battery_w <= solar_w + AT_LIMIT_W
    return stores_sun and abs(meter_w + limit_w) <= AT_LIMIT_W


def keeps_export_limit(
    now: Readings, command_w: float, limits: LimitsConfig, tolerance_w: float
) -> bool:
    """As a load goes off, an inverter may cut its discharge before emu has seen the change."""
    meter_w, battery_w = now.meter.watts if now.meter else None, now.battery.watts or 0.0
    at_cap = meter_w is not None and meter_w <= AT_CAP_W - limits.battery_export_cap_w
    return at_cap and command_w + tolerance_w < battery_w <= tolerance_w


def sun_may_hold_back(seen: Snapshot, command_w: float) -> bool:
    """Sun that an inverter cannot put out goes into the battery, or keeps it from discharging."""
    solar_w = seen.solar_w or 0.0
    return shining(solar_w) and command_w < seen.battery_w < solar_w


def may_be_clipped(seen: Snapshot, now: Readings) -> bool:
    """Whether the battery may be charging with sun beyond an AC rating that emu does not know."""
    output_w = (seen.solar_w or 0.0) - seen.battery_w
    return now.min_battery_w is None and seen.battery_w > 0 and output_w >= LEAST_AC_RATING_W


def making_way_for_solar(
    decision: Decision, seen: Snapshot, now: Readings, limits: LimitsConfig
) -> Decision:
    """No less than the sun leaves the battery, which must not look like a fault."""
    min_w = now.min_battery_w
    if now.spare_solar_w:
        min_w = max(min_w or 0.0, min(now.spare_solar_w, decision.bounds_w[1]))
    if min_w is None or decision.battery_w is None or decision.battery_w >= min_w:
        return decision
    unmet_w = decision.unmet_w + min_w - decision.battery_w
    at_cap = (seen.house_w or 0.0) + min_w <= AT_CAP_W - limits.export_cap_w
    limit = Limit.EXPORT if min_w > 0 and at_cap else Limit.POWER
    # A grid set point stays, since an inverter that holds the meter puts the sun first.
    return decision._replace(battery_w=min_w, unmet_w=unmet_w, limit=limit)


class SurplusSearch:
    """At the feed-in limit, no reading shows how much sun there is to spare.

    So this charges more than the readings call for, until the meter leaves the limit.
    """

    def __init__(self, timing: Timing, limit_w: float) -> None:
        self._answer_s = timing.answer_s
        self._limit_w = limit_w
        self._from_w: float | None = None  # the solar power as this search began
        self._most_w, self._rose_s = 0.0, -math.inf  # the most since, and when it came
        self._next_s, self._pause_s = -math.inf, 0.0

    def steer(self, decision: Decision, now: Snapshot, at_limit: bool) -> Decision:
        """The decision, or during a search a higher power in its place."""
        now_s, solar_w = now.monotonic_s, now.solar_w or 0.0
        wanted_w, max_w = decision.battery_w or 0.0, decision.bounds_w[1]
        may_lift = at_limit and wanted_w < max_w
        if self._from_w is None:
            # A target at the limit, as where no feed-in is allowed, would be searched for ever.
            aims_there = (decision.target_w or 0.0) < AT_CAP_W - self._limit_w
            if not may_lift or (aims_there and now_s < self._next_s):
                return decision
            self._from_w, self._most_w, self._rose_s = solar_w, solar_w, now_s
        if solar_w > self._most_w + AT_LIMIT_W:
            self._most_w, self._rose_s = solar_w, now_s
        if may_lift and now_s - self._rose_s <= self._answer_s:
            return decision._replace(battery_w=min(wanted_w + LIFT_W, max_w), grid_w=None)
        found = self._most_w - self._from_w >= FOUND_W
        self._pause_s = PAUSE_S[0] if found else clamp(2 * self._pause_s, *PAUSE_S)
        self._from_w, self._next_s = None, now_s + self._pause_s
        return decision
