"""From the latest readings to a snapshot that the controller can trust, or to a fault."""

from emu.config import Config
from emu.control.limits import Limits
from emu.control.messages import Snapshot
from emu.saved import Memory
from emu.schedule import UNSET_CLOCK_S
from emu.supervision.curtailment import FeedIn
from emu.supervision.excluded_check import ExcludedCheck
from emu.supervision.messages import Cause, Readings, SetPoint, Status, Timing
from emu.supervision.meter_health import MeterHealth
from emu.supervision.plug_check import PlugChecks
from emu.supervision.soc_check import SocCheck
from emu.supervision.solar_check import SolarCheck
from emu.supervision.step_test import AT_ZERO_W

MAX_BATTERY_W = 25_000  # or twice the rating; an owner may rate a battery below what it can do


class Inputs:
    """What it has found in the latest readings stays in its attributes."""

    def __init__(self, config: Config, timing: Timing) -> None:
        self.meter = MeterHealth(timing, steered=config.policy.traits.follows_meter)
        self.plugs = PlugChecks(config.appliances, timing)
        self.solar = SolarCheck(timing.slack_s)
        self._excluded = ExcludedCheck(timing.slack_s)
        self.meter_cause = ""  # why the meter is being done without
        self.missing_plugs: list[str] = []  # the cause of each
        self.house_w: float | None = None
        self.solar_w: float | None = None
        self.feed_in = FeedIn()
        self.meter_held = False  # where the inverter means it to be, with no help from emu
        self._silent_s = timing.silent_s
        self._needs_plugs = config.policy.traits.follows_plugs
        self.needs_clock = not config.schedule().always
        rating_w = Limits.of(config).rating_w
        self._max_battery_w = max(MAX_BATTERY_W, 2 * rating_w)
        self._soc = SocCheck(rating_w / 36 / config.battery.capacity_wh)

    def remember(self) -> Memory:
        return self.plugs.remember() | self._soc.remember() | self.meter.remember()

    def recall(self, memory: Memory) -> None:
        self.plugs.recall(memory)
        self._soc.recall(memory)
        self.meter.recall(memory)

    def read(self, now: Readings, limits: Limits, in_force: SetPoint | None) -> Snapshot | Cause:
        battery_w, now_s, self.house_w = now.battery.watts or 0.0, now.monotonic_s, None
        self.solar_w = now.solar.watts if now.solar else None
        if cause := self._inverter_cause(now):
            self.meter.load.restart()
            return Cause(Status.NO_INVERTER, cause)
        self.meter.load.note_battery(now.battery.heard_s, battery_w, self.solar_w or 0.0)
        appliance_w = tuple([plug.watts or 0.0 for plug in now.appliances])
        self.feed_in = FeedIn.of(now, limits, in_force.battery_w if in_force else None)
        self.house_w = house_w = self._house_w(now, battery_w + sum(appliance_w), in_force)
        if now.solar_heard and house_w is not None and self.meter.steered:
            self.solar_w = self.solar.believed_w(now_s, self.solar_w, house_w, battery_w)
        if self._needs_plugs:
            self.missing_plugs = [plug.cause for plug in now.appliances if plug.watts is None]
            load_w = None if house_w is None else house_w + (self.solar_w or 0.0)
            appliance_w = self.plugs.powers_w(now_s, now.appliances, load_w)
            if len(self.missing_plugs) == len(now.appliances):
                return Cause(Status.NO_INPUT, self.missing_plugs[0])
        if house_w is None and (self.meter.steered or limits.needs_meter):
            return Cause(Status.NO_INPUT, self.meter_cause or "meter: there is none")
        if self.needs_clock and now.wall_s < UNSET_CLOCK_S:
            return Cause(Status.NO_CLOCK, "the clock is not set, so the windows are unknown")
        meter_w = now.meter.watts if now.meter and house_w is not None else None
        readings = (appliance_w, battery_w, house_w, now.soc_pct, self.solar_w, meter_w)
        return Snapshot(
            now.wall_s,
            now_s,
            *readings,
            limits,
            excluded_w=self._excluded_w(now),
            order=now.order,
            away_until_s=now.away_until_s,
            can_curtail=now.can_curtail and self.solar_w is not None,
            dump_loads=now.dump_loads,
        )

    def _excluded_w(self, now: Readings) -> float:
        if not now.excluded or self.house_w is None:
            return 0.0
        read_w = sum([load.watts or 0.0 for load in now.excluded])
        load_w = self.house_w + (self.solar_w or 0.0)
        return self._excluded.believed_w(now.monotonic_s, read_w, load_w)

    def _house_w(self, now: Readings, known_w: float, in_force: SetPoint | None) -> float | None:
        if now.meter is None:
            return None
        meter_w, load = now.meter.watts or 0.0, self.meter.load
        # Left to itself, an inverter keeps the meter at zero.
        held_w = 0.0 if in_force is None else in_force.grid_w if now.holds_meter else None
        at_set_point = held_w is not None and abs(meter_w - held_w) <= AT_ZERO_W
        self.meter_held = at_set_point or self.feed_in.cuts_discharge
        active = self.meter_held and abs(load.battery.latest) > AT_ZERO_W
        curtailing = self.feed_in.curtails or now.spare_solar_w > 0 or bool(now.inhibit)
        self.meter_cause = self.meter.fault(now, known_w, held=active or curtailing)
        if self.meter_cause:
            return None
        if self.meter_held:
            load.believe(meter_w - load.battery.latest)
        return load.load_w(meter_w, now.meter.heard_s)

    def _inverter_cause(self, now: Readings) -> str:
        battery_w, cause, heard_s = now.battery
        if battery_w is None or now.monotonic_s - heard_s > self._silent_s:
            return cause or "inverter: no answer"
        if not abs(battery_w) <= self._max_battery_w:
            return "inverter: an implausible power. Check its profile"
        if now.soc_pct is None or self._soc.plausible(now.soc_pct, heard_s, now.wall_s):
            return ""
        return "inverter: an implausible state of charge"
