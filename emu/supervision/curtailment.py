"""Where an inverter cuts its panels: at its feed-in limit, its AC rating, or a battery's limit.

Curtailed panels read low, so no reading shows how much sun there is to spare. Only a step does.
"""

import math
from typing import NamedTuple

from emu.control.limits import Limits
from emu.control.messages import Decision, Limit, Snapshot
from emu.devices.solar import AT_LIMIT_W, shining
from emu.supervision.memory import Backoff, Trail
from emu.supervision.messages import Readings
from emu.supervision.step_test import STEP_W

AT_CAP_W = 100  # from the limit on export
LEAST_AC_RATING_W = 1500
FOUND_W = 100
SEARCH_PAUSE_S, LONGEST_PAUSE = 15, 16
FLAT_S, FLAT_W = 10, 60
PEAK_S = 900


class FeedIn(NamedTuple):
    """What the inverter does of its own accord at the limit on export. Worked out once a step."""

    curtails: bool = False  # it cuts the panels, and the meter stands still
    cuts_discharge: bool = False  # a load has gone off, and it has answered before emu

    @classmethod
    def of(cls, now: Readings, limits: Limits, command_w: float | None) -> "FeedIn":
        meter_w, battery_w = now.meter.watts if now.meter else None, now.battery.watts or 0.0
        if meter_w is None or meter_w > AT_CAP_W - limits.battery_export_w:
            return cls()
        solar_w = (now.solar.watts if now.solar else None) or 0.0
        stores_sun = shining(solar_w) and -AT_LIMIT_W <= battery_w <= solar_w + AT_LIMIT_W
        return cls(
            stores_sun and abs(meter_w + limits.max_export_w) <= AT_LIMIT_W,
            command_w is not None and command_w + AT_CAP_W < battery_w <= AT_CAP_W,
        )


def sun_may_hold_back(seen: Snapshot, command_w: float) -> bool:
    """Sun that an inverter cannot put out goes into the battery, or keeps it from discharging."""
    solar_w = seen.solar_w or 0.0
    return shining(solar_w) and command_w < seen.battery_w < solar_w


def may_be_clipped(seen: Snapshot, now: Readings) -> bool:
    """Whether the battery may be charging with sun beyond an AC rating that emu does not know."""
    output_w = (seen.solar_w or 0.0) - seen.battery_w
    return now.min_battery_w is None and seen.battery_w > 0 and output_w >= LEAST_AC_RATING_W


def making_way_for_solar(
    decision: Decision, seen: Snapshot, now: Readings, limits: Limits
) -> Decision:
    """No less than the sun leaves the battery, which must not look like a fault."""
    min_w = now.min_battery_w
    if now.spare_solar_w:
        min_w = max(min_w or 0.0, min(now.spare_solar_w, decision.bounds_w[1]))
    if min_w is None or decision.battery_w is None or decision.battery_w >= min_w:
        return decision
    unmet_w = decision.unmet_w + min_w - decision.battery_w
    at_cap = (seen.house_w or 0.0) + min_w <= AT_CAP_W - limits.max_export_w
    limit = Limit.EXPORT if min_w > 0 and at_cap else Limit.POWER
    # A grid set point stays, since an inverter that holds the meter puts the sun first.
    return decision._replace(battery_w=min_w, unmet_w=unmet_w, limit=limit)


class SurplusSearch:
    """At the feed-in limit it charges more than the readings call for, until the meter leaves."""

    def __init__(self, answer_s: float) -> None:
        self._answer_s = answer_s
        self._from_w: tuple[float, float] | None = None  # battery and sun as this search began
        self._most_w, self._rose_s = 0.0, -math.inf  # the most sun since, and when it came
        self._pause = Backoff()
        self.house_w = 0.0  # with all the sun that the last search found

    @property
    def under_way(self) -> bool:
        return self._from_w is not None

    def power_w(
        self, decision: Decision, now: Snapshot, at_limit: bool, max_export_w: float
    ) -> float | None:
        """What the battery should take, during a search."""
        now_s, solar_w = now.monotonic_s, now.solar_w or 0.0
        wanted_w, max_w = decision.battery_w or 0.0, decision.bounds_w[1]
        beyond = self.under_way and (now.meter_w or 0.0) < -max_export_w
        may_lift = (at_limit or beyond) and wanted_w < max_w
        if self._from_w is None:
            # A target at the limit, as where no feed-in is allowed, would be searched for ever.
            aims_there = (decision.target_w or 0.0) < AT_CAP_W - max_export_w
            if not may_lift or (aims_there and now_s < self._pause.until_s):
                return None
            self._from_w, self._most_w, self._rose_s = (now.battery_w, solar_w), solar_w, now_s
        if solar_w > self._most_w + AT_LIMIT_W:
            self._most_w, self._rose_s = solar_w, now_s
        battery_w, from_solar_w = self._from_w
        if may_lift and now_s - self._rose_s <= self._answer_s:
            return max(wanted_w, battery_w + solar_w - from_solar_w + STEP_W)
        self.house_w = -max_export_w - battery_w - (solar_w - from_solar_w)
        if self._most_w - from_solar_w >= FOUND_W:
            self._pause.reset()
        self._pause.begin(now_s, SEARCH_PAUSE_S, LONGEST_PAUSE)
        self._from_w = None
        return None


class ChargePeak:
    """The most that the battery has lately been seen to take.

    Where the panels are cut by whatever it fails to take, a battery at its own limit leaves all
    readings in perfect order. It only stands still, at the highest power that it has reached.
    """

    def __init__(self) -> None:
        self.restart(-math.inf)

    def restart(self, now_s: float) -> None:
        self._peak_w, self._peak_s, self._began_s = 0.0, -math.inf, now_s

    def note_tested(self, now_s: float, power_w: float) -> None:
        self._peak_w, self._peak_s = max(self._peak_w + 2 * FLAT_W, power_w), now_s

    def may_be_limit(self, now_s: float, battery: Trail) -> bool:
        battery_w = battery.latest
        if battery_w > self._peak_w or now_s - self._peak_s > PEAK_S:
            self._peak_w, self._peak_s = battery_w, now_s
        at_peak = battery_w > max(self._peak_w, 0) - FLAT_W
        return (
            at_peak and now_s - self._began_s >= FLAT_S and battery.spread(now_s - FLAT_S) < FLAT_W
        )
