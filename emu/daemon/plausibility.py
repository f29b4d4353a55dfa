"""From the latest readings to a snapshot that the controller can trust, or to a fault."""

import math

from emu.config import Config
from emu.control.messages import Snapshot
from emu.daemon.load_estimate import LoadEstimate
from emu.daemon.messages import Fault, Readings, Status, Timing
from emu.daemon.plug_check import PlugChecks
from emu.mqtt.tracker import MAX_METER_W, Reading

SILENT_S = 5  # after a poll was due, without a reading
UNSET_CLOCK_S = 1e9  # September 2001
MAX_BATTERY_W = 25_000  # or twice the rating; an owner may rate a battery below what it can do
SOC_JUMP_PCT = 10
SOC_DOUBT_S = 30


class PlausibilityCheck:
    def __init__(self, config: Config, timing: Timing) -> None:
        self.load = LoadEstimate(timing.meter_age_s, timing.slack_s)
        self.plugs = PlugChecks(config.appliances, timing)
        self.meter_cause = ""  # why the meter is being done without
        self.missing_plugs: list[str] = []  # the cause of each
        self.house_w: float | None = None
        self._silent_s = SILENT_S + timing.poll_s + timing.slack_s
        self._meter_silent_s = self._silent_s if timing.meter_polled else math.inf
        self._needs_meter = config.needs_meter
        self._needs_plugs = config.needs_plugs
        self._needs_clock = not config.schedule().always
        rating_w = max(map(abs, config.battery.build().rated_bounds_w()))
        self._max_battery_w = max(MAX_BATTERY_W, 2 * rating_w)
        self._last_soc = (-math.inf, 0.0)  # when, and the reading
        self._doubted_until_s = -math.inf

    def read(self, now: Readings) -> Snapshot | Fault:
        battery_w, self.house_w = now.battery.watts, None
        if battery_w is None or now.monotonic_s - now.battery.heard_s > self._silent_s:
            return Fault(Status.NO_INVERTER, now.battery.cause or "inverter: no answer")
        if not abs(battery_w) <= self._max_battery_w:
            return Fault(Status.NO_INVERTER, "inverter: an implausible power. Check its profile")
        if now.soc_pct is not None and not self._plausible(now.soc_pct, now.battery.heard_s):
            return Fault(Status.NO_INVERTER, "inverter: an implausible state of charge")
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

    def _house(self, now: Readings, known_w: float) -> Reading:
        if now.meter is None:
            return Reading(None)
        meter_w, cause, heard_s = now.meter
        if meter_w is None or now.monotonic_s - heard_s > self._meter_silent_s:
            return Reading(None, cause or "meter: no answer")
        if not abs(meter_w) <= MAX_METER_W:
            return Reading(None, "meter: an implausible reading")
        # A meter that the inverter holds at a set point is meant to stand still.
        if self.load.frozen(meter_w, heard_s, known_w, held=now.holds_meter):
            return Reading(None, "meter: its reading is frozen")
        return Reading(self.load.load_w(meter_w, heard_s))

    def _plausible(self, soc_pct: float, read_s: float) -> bool:
        """A jump is believed once it has lasted. One to 0 never is: it may mean "unknown"."""
        if not 0 <= soc_pct <= 100:
            return False
        last_s, last_pct = self._last_soc
        self._last_soc = (read_s, soc_pct)
        if abs(soc_pct - last_pct) > SOC_JUMP_PCT and read_s - last_s <= SOC_DOUBT_S:
            self._doubted_until_s = read_s + SOC_DOUBT_S if soc_pct else math.inf
        elif soc_pct and self._doubted_until_s == math.inf:
            self._doubted_until_s = read_s
        return read_s >= self._doubted_until_s
