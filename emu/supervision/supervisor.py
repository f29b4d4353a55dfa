"""Who has the battery, and what it is told. It does no I/O, and has no clock of its own.

Each step is handed the latest readings, and returns a set point for the inverter, or none to leave
the inverter to itself. The controller says what would hide the household. The supervisor decides
whether that can be trusted, and whether the inverter does it.

                  TAKE                 SUSPICION
    RELEASED  ---------->  CONTROLLING --------->  TESTING
        ^                   |  ^    ^  <---------     |
        |               GAP |  |    |     PASS        |
        |    INHIBIT        v  |TAKE|                 | SETBACK, also from
        +----------------  IDLING   |PASS             | CONTROLLING
                                    |      TAKE       v
                                 TRYING  <-------  WAITING          LATCHED
                                         ------->
                                          SETBACK

    OFF, OBSERVING   The owner's modes. Either can follow any state.
    RELEASED         The inverter runs itself. emu takes it as soon as nothing stands in the way.
    CONTROLLING      The battery does what the controller asks.
    TESTING          Something looks wrong, and a large load would look the same. The battery makes
                     a step of emu's own, to tell which (`step_test`).
    IDLING           An input is missing. The battery rests for a few seconds, which spares the
                     inverter a release and a new start.
    WAITING          After a setback the inverter runs itself, for twice as long each time.
    TRYING           The wait is over. emu takes the battery for a test alone, so a fault that is
                     still there does no harm, and the status goes on naming it.
    LATCHED          A wrong sign is certain. Only the owner ends this, by choosing `protect`.

Three rules keep this small.

What can be seen in one reading is no state. A silent meter or an inverter's own inhibit is found
anew at each step, and control resumes the moment that it is gone. Only what had to be found out by
moving the battery is a setback, since nothing shows when that has passed.

Limits are no state either. The config's and the inverter's are joined into one value at each step,
so a new one changes nothing but the bounds of the next command.

The final command has one owner, `_set_point`, which lists the priorities. The checks only advise:
`inputs` on each reading, `meter_health` on when to test, `tracking` on whether the battery follows,
and `curtailment` on where solar power may be lost.
"""

import math
from collections.abc import Callable
from enum import Enum, auto

from emu.clamp import clamp
from emu.config import Config
from emu.control.controller import Controller
from emu.control.estimator import SocRange
from emu.control.limits import Limits
from emu.control.messages import Decision, Limit, Snapshot
from emu.control.strategy import Strategy
from emu.devices.interfaces import OwnerLimits
from emu.devices.solar import shining
from emu.rate_limit import RateLimit
from emu.saved import Memory, habits_in
from emu.supervision import curtailment, faults
from emu.supervision.inputs import Inputs
from emu.supervision.memory import Backoff
from emu.supervision.messages import Cause, Mode, Readings, SetPoint, Status, Timing, Verdict
from emu.supervision.owner_limits import LEAST_ROOM_PCT, leaves_room, tightened
from emu.supervision.solar_cap import SolarCap
from emu.supervision.step_test import AT_ZERO_W, STEP_W, Check, Plan, Result, StepTest
from emu.supervision.tracking import CONFIRM_S, DeadBand, Deviation, Tracking, may_decline


class SupervisorState(Enum):
    OFF = auto()
    OBSERVING = auto()
    RELEASED = auto()
    CONTROLLING = auto()
    TESTING = auto()
    IDLING = auto()
    WAITING = auto()
    TRYING = auto()
    LATCHED = auto()


class Event(Enum):
    OFF = auto()  # the owner's choices
    OBSERVE = auto()
    PROTECT = auto()
    TAKE = auto()  # the inputs are good, and nothing stands in the way
    GAP = auto()  # an input has just gone missing
    INHIBIT = auto()  # something stands in the way
    SUSPICION = auto()
    PASS = auto()
    SETBACK = auto()
    DANGER = auto()


S, E = SupervisorState, Event
_ANY = {E.OFF: S.OFF, E.OBSERVE: S.OBSERVING}
_FAILING = _ANY | {E.SETBACK: S.WAITING, E.DANGER: S.LATCHED}
_LAPSING = _FAILING | {E.GAP: S.IDLING, E.INHIBIT: S.RELEASED}
# An event that a state does not list changes nothing.
TRANSITIONS: dict[SupervisorState, dict[Event, SupervisorState]] = {
    S.OFF: _ANY | {E.PROTECT: S.RELEASED},
    S.OBSERVING: _ANY | {E.PROTECT: S.RELEASED},
    S.RELEASED: _ANY | {E.TAKE: S.CONTROLLING},
    S.CONTROLLING: _LAPSING | {E.SUSPICION: S.TESTING},
    S.TESTING: _LAPSING | {E.PASS: S.CONTROLLING},
    S.IDLING: _ANY | {E.TAKE: S.CONTROLLING, E.INHIBIT: S.RELEASED},
    S.WAITING: _ANY | {E.TAKE: S.TRYING, E.PROTECT: S.RELEASED},
    S.TRYING: _FAILING | {E.PASS: S.CONTROLLING, E.GAP: S.WAITING, E.INHIBIT: S.WAITING},
    S.LATCHED: _ANY | {E.PROTECT: S.RELEASED},
}
COMMANDING = (S.CONTROLLING, S.TESTING, S.TRYING)

IDLE_S = 5  # without input, the battery idles this long before it is handed back
REFUSED_S = 5
WAKING_S = 150  # one inverter was reported to take 112 s to leave standby
CERTAIN_AFTER = 3  # setbacks in a row, for a meter's wrong sign
GRID_MARGIN_PCT = 1  # nearer to a limit of the charge, emu sets the battery's power itself
TAKES = (20, 300)  # at once, and the seconds between more: taking control may write to flash
PROTECTING, RESTING = Cause(Status.PROTECTING), Cause(Status.RESTING)
FAILED_TESTS = {
    Result.REVERSED: faults.METER_REVERSED,
    Result.BLIND: faults.METER_BLIND,
    Result.HELD_AT_ZERO: faults.RIVAL,
    Result.CURTAILED: faults.FEED_IN_LIMIT,
}
METER_SETBACKS = (*FAILED_TESTS.values(), faults.METER_FROZEN, faults.METER_AT_ZERO)


def _supplies_house(seen: Snapshot) -> bool:
    return seen.meter_w is not None and abs(seen.meter_w) <= AT_ZERO_W


class Supervisor:
    def __init__(
        self,
        config: Config,
        make_strategy: Callable[[], Strategy],
        timing: Timing,
        mode: Mode = "protect",
        dry_run: bool = False,
    ) -> None:
        self.mode, self.state = mode, S.OFF
        self.inputs = Inputs(config, timing)
        self.tracking = Tracking(timing.answer_s, Limits.of(config).rating_w)
        self._dry_run, self._timing = dry_run, timing
        self._search = curtailment.SurplusSearch(timing.answer_s)
        self._peak, self._cap = curtailment.ChargePeak(), SolarCap(timing.answer_s)
        self._dump_loads_w: tuple[float, ...] = ()
        self._bands = (DeadBand(), DeadBand())  # for the battery's set point, and for the grid's
        self._takes = RateLimit(*TAKES)
        self._backoff = Backoff()
        self._setback = faults.NOT_FOLLOWING  # the last one
        self._test: StepTest | None = None
        self._in_force: SetPoint | None = None
        self._made_way = False  # for solar power, at the last step
        self._wanted_w = 0.0  # of the battery, before the command was trimmed
        # When the inputs were last good, emu took over, a write worked, and the battery followed.
        self._good_s = self._taken_s = self._written_s = self._followed_s = -math.inf
        self._set_policy(config, make_strategy)
        self._set_limits(config, OwnerLimits())

    @property
    def in_use(self) -> Controller:
        return self._observer if self.state is S.OBSERVING else self.controller

    def set_mode(self, mode: Mode) -> None:
        """The owner's choice. Choosing to protect also asks for another try at once."""
        self.mode = mode
        if mode == "protect" and self.state in (S.WAITING, S.LATCHED):
            self._backoff.reset()
            self._fire(E.PROTECT)

    def set_privacy(self, privacy: float) -> None:
        for controller in (self.controller, self._observer):
            controller.strategy.set_privacy(privacy)

    def reconfigure(
        self,
        config: Config,
        make_strategy: Callable[[], Strategy] | None,
        memory: Memory | None = None,
    ) -> None:
        """Take on a config for the same devices. Without `make_strategy` the policy goes on."""
        if make_strategy:
            memory = memory or self.remember()
            self._set_policy(config, make_strategy)
            self.controller.recall(memory)
            self._observer.recall(memory)
        self._set_limits(config, self._owner_limits)
        self.inputs.needs_clock = not config.schedule().always
        self.set_mode(self.mode)

    def pause(self) -> None:
        """Say that steps have been missed, as after a stall."""
        for controller in (self.controller, self._observer):
            controller.pause()
            controller.estimator.pause()

    def learn(self, habits: Memory) -> None:
        if habits:
            self.controller.recall(habits)
            self._observer.recall(habits)

    def remember(self) -> Memory:
        return (
            self.controller.remember() | habits_in(self.in_use.remember()) | self.inputs.remember()
        )

    def recall(self, memory: Memory) -> None:
        self.controller.recall(memory)
        self._observer.recall(memory)
        self.inputs.recall(memory)

    def step(self, now: Readings) -> Verdict:
        if now.owner_limits != self._owner_limits:
            self._set_limits(self._config, now.owner_limits)
        if self.mode == "off":
            self._fire(E.OFF)
        elif self.mode == "observe" or self._dry_run or now.unaccepted:
            self._fire(E.OBSERVE)
        elif self.state in (S.OFF, S.OBSERVING):
            self._fire(E.PROTECT)

        seen = self.inputs.read(now, self.limits, self._in_force)
        if isinstance(seen, Cause):
            verdict = self._without_input(now, seen)
        else:
            verdict = self._act(now, self._cap.completed(seen))
        if self.controller.disguise:
            verdict = self._with_spending(now, verdict)
        self._in_force = verdict.set_point
        if verdict.cause.status is not Status.NO_INVERTER:  # whoever has the battery
            self.controller.estimator.note(now.monotonic_s, now.battery.watts or 0.0, now.soc_pct)
        if verdict.set_point is None:
            self.inputs.meter.load.note_command(now.monotonic_s, None)
            if now.write_error and verdict.cause.status in (
                Status.RESTING,
                Status.OBSERVING,
                Status.OFF,
            ):
                return verdict._replace(cause=Cause(Status.NO_INVERTER, now.write_error))
        return verdict

    def _with_spending(self, now: Readings, verdict: Verdict) -> Verdict:
        """Only while the battery evens it out. A test's step must stand alone."""
        decision = verdict.decision if self.state is S.CONTROLLING else None
        if self.state is not S.TESTING:
            self._dump_loads_w = decision.dump_loads_w if decision else ()
        wanted_w = decision.solar_cap_w if decision else None
        cap_w = self._cap.cap_w(now.monotonic_s, wanted_w, steady=self.state is S.TESTING)
        return verdict._replace(solar_cap_w=cap_w, dump_loads_w=self._dump_loads_w)

    def _set_policy(self, config: Config, make_strategy: Callable[[], Strategy]) -> None:
        self.controller = Controller(config, make_strategy())
        # Observing has a controller of its own, so that the real one learns and counts nothing.
        self._observer = Controller(config, make_strategy())

    def _set_limits(self, config: Config, owner: OwnerLimits) -> None:
        self._config, self._owner_limits = config, owner
        self.limits = tightened(Limits.of(config), owner, metered=config.meter is not None)
        self.limits = self.limits._replace(write_s=max(self.limits.write_s, self._timing.write_s))

    def _fire(self, event: Event) -> None:
        before, self.state = self.state, TRANSITIONS[self.state].get(event, self.state)
        if self.state is before:
            return
        if S.OBSERVING in (before, self.state):
            learner = self._observer if before is S.OBSERVING else self.controller
            self.learn(habits_in(learner.remember()))
            self._observer.pause()
        if self.state not in (S.TESTING, S.TRYING):
            self._test = None
        if before in COMMANDING and self.state not in COMMANDING:
            self.controller.pause()

    def _without_input(self, now: Readings, cause: Cause) -> Verdict:
        brief = now.monotonic_s - self._good_s < IDLE_S + self._timing.slack_s
        self._fire(E.GAP if cause.status is Status.NO_INPUT and brief else E.INHIBIT)
        self._observer.pause()
        if cause.status is Status.NO_INVERTER:
            self.pause()
        if self.state is S.OFF and cause.status is Status.NO_INPUT:
            cause = Cause(Status.OFF)
        elif self.state is S.LATCHED:
            cause = self._setback
        return Verdict(SetPoint(0.0) if self.state is S.IDLING else None, cause)

    def _act(self, now: Readings, seen: Snapshot) -> Verdict:
        self._good_s = now.monotonic_s
        if self.state is S.OFF:
            return Verdict(None, Cause(Status.OFF))
        if self.state is S.OBSERVING:
            imagined = seen._replace(
                meter_w=None, limits=self.limits if leaves_room(self.limits) else None
            )
            return Verdict(
                None, Cause(Status.OBSERVING, now.unaccepted), self._observer.step(imagined)
            )
        if cause := self._obstacle(now):
            self._fire(E.INHIBIT)
            return Verdict(None, cause)
        if now.storage_error:
            # The inverter's thread goes on trying to save, and takes control only once it has.
            self._fire(E.GAP)
            return Verdict(SetPoint(0.0), Cause(Status.NO_STORAGE, now.storage_error))

        # What the battery cannot do is no error of the meter's, to be paid back.
        hindered = self.state is S.TRYING or self.tracking.finding or self._made_way
        decided = decision = self.controller.step(seen._replace(meter_w=None) if hindered else seen)
        if decision.battery_w is None:
            self._fire(E.INHIBIT)
            return Verdict(None, RESTING, decision)
        decision = curtailment.making_way_for_solar(decided, seen, now, self.limits)
        self._made_way = decision is not decided
        if self.state not in COMMANDING and not self._take(now, seen, decision):
            self.controller.pause()
            return Verdict(None, faults.UNSTEADY)
        cause = self._supervise(now, seen, decision)
        if self.state not in COMMANDING:
            return Verdict(None, cause)
        return Verdict(self._set_point(now, seen, decision), cause, decision)

    def _obstacle(self, now: Readings) -> Cause | None:
        """Why emu may not have the battery, though the inputs are good."""
        waiting = self.state is S.WAITING and (
            now.monotonic_s < self._backoff.until_s or now.foreign
        )
        if waiting or self.state is S.LATCHED:
            return self._setback
        if now.inhibit:
            return Cause(Status.RESTING, f"inverter: {now.inhibit}", private=True)
        if not leaves_room(self.limits):
            return faults.NO_ROOM
        if now.soc_pct is None:
            low_pct, high_pct = self._soc_range()
            if (
                self.limits.ceiling_pct - self.limits.reserve_pct - (high_pct - low_pct)
                < LEAST_ROOM_PCT
            ):
                return faults.SOC_UNSURE
        return None

    def _take(self, now: Readings, seen: Snapshot, decision: Decision) -> bool:
        now_s, meter = now.monotonic_s, self.inputs.meter
        if self.state is not S.IDLING:
            if not self._takes.spend(now_s):
                return False
            self._taken_s = now_s
        self._fire(E.TAKE)
        self._written_s = self._followed_s = now_s
        self.tracking.restart(now_s)
        self._peak.restart(now_s)
        meter.trust(seen)
        if self.state is S.TRYING:
            self._begin_test(now, self._trial(seen, decision))
        return True

    def _trial(self, seen: Snapshot, decision: Decision) -> Plan:
        """The step that shows whether the last setback's cause is still there."""
        if self._setback in METER_SETBACKS:
            # A meter that drops export, and a diverter, show only on that side of zero.
            import_w = clamp(seen.meter_w or 0.0, 0, 5 * STEP_W)
            return Plan(Check.METER_FOLLOWS, seen.battery_w, -import_w - STEP_W, seen.battery_w)
        way = 1 if self._setback is faults.CURTAILS else (decision.battery_w or 0) - seen.battery_w
        return Plan(Check.BATTERY_MOVES, seen.battery_w, math.copysign(STEP_W, way), 0.0)

    def _begin_test(self, now: Readings, plan: Plan) -> None:
        patience_s = self._timing.answer_s + CONFIRM_S
        self._test = StepTest(plan, now.monotonic_s, patience_s, self.inputs.meter.load)

    def _supervise(self, now: Readings, seen: Snapshot, decision: Decision) -> Cause:
        """Ask each check, while emu has the battery. The first that objects decides."""
        cause = self._check_inverter(now, seen, decision) or self._check_meter(now, seen, decision)
        if cause:
            return cause
        if self.state is S.TRYING:
            return self._setback
        if self.tracking.finding is Deviation.SHORT:
            return faults.SHORTFALL
        return Cause(Status.PROTECTING, now.write_error) if now.write_error else PROTECTING

    def _check_inverter(self, now: Readings, seen: Snapshot, decision: Decision) -> Cause | None:
        now_s, tracking, inputs = now.monotonic_s, self.tracking, self.inputs
        if now.overridden_s > self._taken_s:
            return self._give_up(now, faults.OVERRIDDEN)
        if not now.write_error:
            self._written_s = now_s
        # By the readings' time, so that an inverter gone silent is not taken for one that refuses.
        if now.battery.heard_s - self._written_s > REFUSED_S + self._timing.slack_s:
            return self._give_up(now, Cause(Status.NOT_FOLLOWING, now.write_error))
        if inputs.meter_held and self._in_force:
            tracking.restart(now_s)  # the battery is right at any power
        if self._made_way or decision.limit not in (None, Limit.SAVINGS) or inputs.feed_in.curtails:
            tracking.trim.interrupt()  # at a limit, the inverter has reasons of its own
        soc = self._soc_range()
        finding = tracking.judge(
            now.battery.heard_s, seen.battery_w, seen.solar_w or 0.0, soc, now.may_curtail
        )
        command_w = self._in_force.battery_w if self._in_force else 0.0
        if finding is None or finding is Deviation.SHORT:
            self._followed_s = self._followed_s if self._test else now_s
            if finding and seen.soc_pct is None and command_w > 0 and seen.battery_w < AT_ZERO_W:
                self.controller.set_soc(100)  # it takes no more
            return None
        if finding is Deviation.CURTAILS:
            return self._give_up(now, faults.CURTAILS)
        excused = _supplies_house(seen) or curtailment.may_be_clipped(seen, now)
        if finding is Deviation.REVERSED and not excused:
            return self._give_up(now, faults.WRONG_SIGN)
        return self._not_following(now, seen, command_w)

    def _not_following(self, now: Readings, seen: Snapshot, command_w: float) -> Cause:
        idle = abs(seen.battery_w) <= self.tracking.tolerance_w
        if idle and _supplies_house(seen) and shining(seen.solar_w) and not now.asleep:
            return self._give_up(now, faults.FEED_IN_LIMIT)
        if now.asleep:
            cause = faults.ASLEEP
        elif not idle and _supplies_house(seen):
            cause = faults.OUTAGE
        else:
            held_back = curtailment.sun_may_hold_back(seen, command_w)
            cause = faults.HELD_BACK if held_back else faults.NOT_FOLLOWING
        # Not every inverter says that it sleeps, so a second try is patient with any idle one.
        may_wake = idle and (now.asleep or self.state is S.TRYING)
        if may_wake and now.monotonic_s - self._followed_s < WAKING_S:
            return cause
        return self._give_up(now, cause)

    def _check_meter(self, now: Readings, seen: Snapshot, decision: Decision) -> Cause | None:
        if self.state is S.CONTROLLING and not self._search.under_way:
            self._look_for_cause_to_test(now, seen, decision)
        if self._test is None:
            return None
        result = self._test.advance(seen, seen.meter_w or 0.0, self._room_w(now, seen, decision))
        if result is None:
            return None
        if result is Result.UNMOVED and (cause := self._unmoved(now, seen, self._test)):
            return cause
        if self._test.asks is Check.BATTERY_MOVES:
            self._peak.note_tested(now.monotonic_s, self._test.power_w)
        else:
            self.inputs.meter.note_result(seen, self._test.asks, result)
        if result is Result.FROZEN:
            return self._give_up(now, faults.METER_FROZEN if seen.meter_w else faults.METER_AT_ZERO)
        expected = result is Result.CURTAILED and self.inputs.feed_in.curtails
        if result in FAILED_TESTS and not expected:
            return self._give_up(now, FAILED_TESTS[result])
        if result is Result.UNCLEAR and self.state is S.TRYING:
            return self._give_up(now, self._setback, sure=False)
        self._fire(E.PASS)
        return None

    def _look_for_cause_to_test(self, now: Readings, seen: Snapshot, decision: Decision) -> None:
        inputs, meter = self.inputs, self.inputs.meter
        if not meter.steered or self._in_force is None or self.tracking.finding:
            return
        curtailing = inputs.feed_in.curtails or now.spare_solar_w > 0
        if self._made_way or (curtailing and decision.limit):
            meter.trust(seen)  # the sun decides, and no step could show more
        present_w = seen.battery_w if now.holds_meter else self._wanted_w
        plan = meter.test_due(seen, decision, present_w, held=inputs.meter_held or curtailing)
        hides_limit = now.may_curtail and not (plan or decision.limit or curtailing)
        if hides_limit and self._peak.may_be_limit(now.monotonic_s, meter.load.battery):
            plan = Plan(Check.BATTERY_MOVES, present_w, STEP_W, present_w)
        if plan:
            self._fire(E.SUSPICION)
            self._begin_test(now, plan)

    def _unmoved(self, now: Readings, seen: Snapshot, test: StepTest) -> Cause | None:
        """Why the battery did not make a test's step, unless it had the right to decline."""
        more = test.step_w > 0 and test.power_w > 0
        if more and now.may_curtail:
            return self._give_up(now, faults.CURTAILS)
        tapers = more and seen.battery_w > self.tracking.tolerance_w
        if tapers or may_decline(test.power_w, self._soc_range()):
            return None
        return self._not_following(now, seen, test.power_w)

    def _give_up(self, now: Readings, cause: Cause, sure: bool = True) -> Cause:
        if cause.status is not self._setback.status:
            self._backoff.reset()
        elif self.state is S.TRYING and cause is faults.METER_BLIND:
            cause = self._setback  # across zero, a meter that drops the sign looks blind
        self._backoff.begin(now.monotonic_s, cause.first_wait_s)
        self._setback = cause
        repeated = sure and self._backoff.count >= CERTAIN_AFTER
        certain = cause is faults.WRONG_SIGN or (cause.status is Status.WRONG_SIGN and repeated)
        self._fire(E.DANGER if certain else E.SETBACK)
        return cause

    def _soc_range(self) -> SocRange:
        return self.controller.estimator.soc_range(self.limits)

    def _room_w(self, now: Readings, seen: Snapshot, decision: Decision) -> tuple[float, float]:
        """For a step of emu's own, which may not take the meter past a limit even by easing off."""
        min_w, max_w = decision.bounds_w
        if now.min_battery_w is not None:
            min_w = max(min_w, min(now.min_battery_w, max_w))
        if seen.meter_w is not None:
            import_w = self.limits.max_import_w - seen.meter_w
            export_w = self.limits.max_export_w + seen.meter_w
            if min(import_w, export_w) > -AT_ZERO_W:
                min_w = max(min_w, min(seen.battery_w - export_w, max_w))
                max_w = min(max_w, max(seen.battery_w + import_w, min_w))
        return min_w, max_w

    def _set_point(self, now: Readings, seen: Snapshot, decision: Decision) -> SetPoint:
        """The final command. By priority:

        1. the limits, and the solar power that must be stored, which bound all that follows;
        2. a test;
        3. the search for curtailed solar power;
        4. the owner's override, which the controller's decision has already put before
        5. the policy's choice, as a set point for the grid where that is safe.
        """
        now_s, load, decided_w = now.monotonic_s, self.inputs.meter.load, decision.battery_w or 0.0
        min_w, max_w = decision.bounds_w
        max_w = max(max_w, decided_w)
        min_w = min_w if now.min_battery_w is None else clamp(now.min_battery_w, min_w, max_w)
        own_w = self._test.power_w if self._test else self._searching_w(now, seen, decision)
        self._wanted_w = decided_w if own_w is None else clamp(own_w, min_w, max_w)
        grid_w = decision.grid_w if own_w is None and self._may_hold(seen, decision) else None

        trimmed_w = self.tracking.trim.command_w(self._wanted_w)
        command_w = clamp(trimmed_w, -self.limits.max_discharge_w, max_w)
        if self.inputs.meter.steered:
            command_w = self._bands[0].held_w(now_s, command_w)
            grid_w = None if grid_w is None else self._bands[1].held_w(now_s, grid_w)
        held = now.holds_meter and grid_w is not None
        at_risk_w = seen.solar_w if now.may_curtail and not held else None
        self.tracking.note_command(now_s, command_w, seen.battery_w, at_risk_w)
        load.note_command(now_s, None if held or self.tracking.finding else self._wanted_w)
        return SetPoint(command_w, seen.house_w, grid_w, decision.bounds_w)

    def _searching_w(self, now: Readings, seen: Snapshot, decision: Decision) -> float | None:
        if not self.inputs.meter.steered:
            return None
        searched, at_limit = self._search.under_way, self.inputs.feed_in.curtails
        at_limit &= decision.solar_cap_w is None  # under emu's own cap there is no sun to find
        power_w = self._search.power_w(
            decision, seen, at_limit and not now.holds_meter, self.limits.max_export_w
        )
        if searched and power_w is None:
            self.inputs.meter.load.believe(self._search.house_w)
        return power_w

    def _may_hold(self, seen: Snapshot, decision: Decision) -> bool:
        """An inverter that holds the meter knows none of emu's limits, so must be inside them."""
        (min_w, max_w), tolerance_w = decision.bounds_w, self.tracking.tolerance_w
        (low_pct, high_pct), limits = self._soc_range(), self.limits
        room_pct = min(low_pct - limits.reserve_pct, limits.ceiling_pct - high_pct)
        return (
            room_pct > GRID_MARGIN_PCT
            and min_w - tolerance_w <= seen.battery_w <= max_w + tolerance_w
        )
