"""From the latest readings to a snapshot that the controller can trust, or to a fault."""

import math
from collections.abc import Sequence

from emu.config import Config
from emu.control.messages import Snapshot
from emu.daemon.charge_check import ChargeCheck
from emu.daemon.load_estimate import LoadEstimate
from emu.daemon.messages import Fault, Readings, Status, Timing
from emu.daemon.meter_probe import MeterProbe
from emu.daemon.plug_check import PlugChecks
from emu.daemon.solar_limits import at_feed_in_limit
from emu.devices.solar import shining
from emu.mqtt.tracker import MAX_METER_W
from emu.reading import Reading

SILENT_S = 5  # after a poll was due, without a reading
UNSET_CLOCK_S = 1e9  # September 2001
MAX_BATTERY_W = 25_000  # or twice the rating; an owner may rate a battery below what it can do
STILL_S = 600  # no real house is steady for so long
FROZEN = "meter: its reading is frozen"
FROZEN_IN_SUN = f"{FROZEN}. If the inverter holds it at a feed-in limit, set limits.max_export_w"
STILL = "meter: keeps showing the same value, and may be frozen"


class PlausibilityCheck:
    def __init__(self, config: Config, timing: Timing) -> None:
        follows_meter = config.policy.protect == "house"
        self.load = LoadEstimate(timing.meter_age_s, timing.slack_s, follows_meter)
        self.probe = MeterProbe(timing) if follows_meter else None
        self.plugs = PlugChecks(config.appliances, timing)
        self.meter_cause = ""  # why the meter is being done without
        self.missing_plugs: list[str] = []  # the cause of each
        self.house_w: float | None = None
        self.at_feed_in_limit = False
        self._silent_s = SILENT_S + timing.poll_s + timing.slack_s
        self._meter_silent_s = self._silent_s if timing.meter_polled else math.inf
        self._needs_meter = config.needs_meter
        self._export_cap_w = config.limits.export_cap_w
        self._still_s = STILL_S + timing.slack_s if follows_meter else math.inf
        self._needs_plugs = config.needs_plugs
        self._needs_clock = not config.schedule().always
        rating_w = max(map(abs, config.battery.build().rated_bounds_w()))
        self._max_battery_w = max(MAX_BATTERY_W, 2 * rating_w)
        self._charge = ChargeCheck(rating_w / 36 / config.battery.capacity_wh)

    @property
    def doubt(self) -> str:
        """Where the battery cannot be moved, nothing can prove the meter frozen."""
        still = self.load.meter_still_s > self._still_s or (self.probe and self.probe.untestable)
        return STILL if still and self.house_w is not None else ""

    def remember(self) -> dict[str, list[float]]:
        meter = self.probe.remember() if self.probe else {}
        return self.plugs.remember() | self._charge.remember() | meter

    def recall(self, memory: dict[str, list[float]]) -> None:
        self.plugs.recall(memory)
        self._charge.recall(memory)
        if self.probe:
            self.probe.recall(memory)

    def read(self, now: Readings) -> Snapshot | Fault:
        battery_w, self.house_w = now.battery.watts or 0.0, None
        if cause := self._inverter_cause(now):
            self.load.restart()
            return Fault(Status.NO_INVERTER, cause)
        self.load.note_battery(now.battery.heard_s, battery_w)
        appliance_w = tuple([plug.watts or 0.0 for plug in now.appliances])
        house_w, self.meter_cause, _ = self._house(now, battery_w + sum(appliance_w))
        self.house_w, solar_w = house_w, now.solar.watts if now.solar else None
        if self._needs_plugs:
            self.missing_plugs = [plug.cause for plug in now.appliances if plug.watts is None]
            load_w = None if house_w is None else house_w + (solar_w or 0.0)
            appliance_w = self.plugs.powers_w(now.monotonic_s, now.appliances, load_w)
            if len(self.missing_plugs) == len(now.appliances):
                return Fault(Status.NO_INPUT, self.missing_plugs[0])
        if house_w is None and self._needs_meter:
            return Fault(Status.NO_INPUT, self.meter_cause or "meter: there is none")
        if self._needs_clock and now.wall_s < UNSET_CLOCK_S:
            return Fault(Status.NO_CLOCK, "the clock is not set, so the windows are unknown")
        times_s = (now.wall_s, now.monotonic_s)
        return Snapshot(*times_s, appliance_w, battery_w, house_w, now.soc_pct, solar_w)

    def with_plugs(
        self, last: Snapshot, wall_s: float, now_s: float, plugs: Sequence[Reading]
    ) -> Snapshot | None:
        """The last snapshot with newer plugs. None where one is missing, or the meter leads."""
        if self.probe or None in [plug.watts for plug in plugs]:
            return None
        _, _, _, battery_w, house_w, soc_pct, solar_w = last
        load_w = None if house_w is None else house_w + (solar_w or 0.0)
        appliance_w = self.plugs.powers_w(now_s, plugs, load_w)
        return Snapshot(wall_s, now_s, appliance_w, battery_w, house_w, soc_pct, solar_w)

    def _house(self, now: Readings, known_w: float) -> Reading:
        if now.meter is None:
            return Reading(None)
        meter_w, cause, heard_s = now.meter
        if meter_w is None or now.monotonic_s - heard_s > self._meter_silent_s:
            return Reading(None, cause or "meter: no answer")
        if not abs(meter_w) <= MAX_METER_W:
            return Reading(None, "meter: an implausible reading")
        solar_w = (now.solar.watts if now.solar else None) or 0.0
        at_limit = at_feed_in_limit(meter_w, now.battery.watts or 0.0, solar_w, self._export_cap_w)
        self.at_feed_in_limit = at_limit
        throttled = at_limit or now.spare_solar_w > 0
        if self.probe:
            self.probe.note_meter(now.meter)
            self.probe.note_solar(solar_w, throttled)
        # A meter that the inverter holds, for emu or of its own accord, is meant to stand still.
        held = now.holds_meter or bool(now.hands_off) or throttled
        if self.load.frozen(meter_w, heard_s, known_w, held) or (self.probe and self.probe.frozen):
            unknown_limit = shining(solar_w) and self._export_cap_w == math.inf
            return Reading(None, FROZEN_IN_SUN if unknown_limit else FROZEN)
        return Reading(self.load.load_w(meter_w, heard_s, solar_w))

    def _inverter_cause(self, now: Readings) -> str:
        battery_w, cause, heard_s = now.battery
        if battery_w is None or now.monotonic_s - heard_s > self._silent_s:
            return cause or "inverter: no answer"
        if not abs(battery_w) <= self._max_battery_w:
            return "inverter: an implausible power. Check its profile"
        if now.soc_pct is None or self._charge.plausible(now.soc_pct, heard_s, now.wall_s):
            return ""
        return "inverter: an implausible state of charge"
