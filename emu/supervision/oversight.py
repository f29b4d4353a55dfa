"""Watching the inverter and the meter while emu has the battery. It only advises."""

import math
from typing import NamedTuple

from emu.clamp import clamp
from emu.control.messages import Limit
from emu.devices.solar import shining
from emu.supervision import curtailment, faults
from emu.supervision.inputs import Inputs
from emu.supervision.messages import Cause, Moment, Status, Timing
from emu.supervision.step_test import AT_ZERO_W, STEP_W, Check, Plan, Result, StepTest
from emu.supervision.tracking import CONFIRM_S, Deviation, Tracking, may_decline

REFUSED_S = 5
WAKING_S = 150  # one inverter was reported to take 112 s to leave standby
FAILED_TESTS = {
    Result.REVERSED: faults.METER_REVERSED,
    Result.BLIND: faults.METER_BLIND,
    Result.HELD_AT_ZERO: faults.RIVAL,
    Result.CURTAILED: faults.FEED_IN_LIMIT,
}
METER_SETBACKS = (*FAILED_TESTS.values(), faults.METER_FROZEN, faults.METER_AT_ZERO)


class Objection(NamedTuple):
    cause: Cause
    setback: bool = True  # otherwise emu keeps the battery for now
    sure: bool = True  # false for a trial that showed nothing either way


class Oversight:
    def __init__(self, inputs: Inputs, timing: Timing, rating_w: float) -> None:
        self.tracking = Tracking(timing.answer_s, rating_w)
        self.test: StepTest | None = None
        self._inputs, self._timing = inputs, timing
        self._peak = curtailment.ChargePeak()
        self._on_trial: Cause | None = None
        self._written_s = self._followed_s = -math.inf  # when a write, and the battery, last worked

    def begin(self, at: Moment, on_trial: Cause | None) -> None:
        """emu takes the battery, perhaps only to see whether a setback's cause is still there."""
        now_s = self._written_s = self._followed_s = at.now.monotonic_s
        self.tracking.restart(now_s)
        self._peak.restart(now_s)
        self._inputs.meter.trust(at.seen)
        self._on_trial, self.test = on_trial, None
        if on_trial:
            self._begin_test(at, _trial(at, on_trial))

    def review(self, at: Moment, may_test: bool) -> Objection | None:
        """The first check that objects decides."""
        if objection := self._check_inverter(at):
            return objection
        if may_test and self.test is None:
            self._look_for_cause_to_test(at)
        if objection := self._check_test(at, self.test) if self.test else None:
            return objection
        if self._on_trial:
            return Objection(self._on_trial, setback=False)
        short = self.tracking.finding is Deviation.SHORT
        return Objection(faults.SHORTFALL, setback=False) if short else None

    def _check_inverter(self, at: Moment) -> Objection | None:
        now, seen, tracking = at.now, at.seen, self.tracking
        if not now.write_error:
            self._written_s = now.monotonic_s
        # By the readings' time, so that an inverter gone silent is not taken for one that refuses.
        if now.battery.heard_s - self._written_s > REFUSED_S + self._timing.slack_s:
            return Objection(Cause(Status.NOT_FOLLOWING, now.write_error))
        if self._inputs.meter_held and at.in_force:
            tracking.restart(now.monotonic_s)  # the battery is right at any power
        if at.decision.limit not in (None, Limit.SAVINGS) or self._inputs.feed_in.curtails:
            tracking.trim.interrupt()  # at a limit, the inverter has reasons of its own
        finding = tracking.judge(
            now.battery.heard_s, seen.battery_w, seen.solar_w or 0.0, at.soc, now.may_curtail
        )
        if finding is None or finding is Deviation.SHORT:
            self._followed_s = self._followed_s if self.test else now.monotonic_s
            return None
        if finding is Deviation.CURTAILS:
            return Objection(faults.CURTAILS)
        excused = _supplies_house(at) or curtailment.may_be_clipped(seen, now)
        if finding is Deviation.REVERSED and not excused:
            return Objection(faults.WRONG_SIGN)
        return self._not_following(at, at.in_force.battery_w if at.in_force else 0.0)

    def _not_following(self, at: Moment, command_w: float) -> Objection:
        idle = abs(at.seen.battery_w) <= self.tracking.tolerance_w
        if at.now.asleep:
            cause = faults.ASLEEP
        elif _supplies_house(at) and not idle:
            cause = faults.OUTAGE
        elif _supplies_house(at) and shining(at.seen.solar_w):
            return Objection(faults.FEED_IN_LIMIT)
        else:
            held_back = curtailment.sun_may_hold_back(at.seen, command_w)
            cause = faults.HELD_BACK if held_back else faults.NOT_FOLLOWING
        # Not every inverter says that it sleeps, so a second try is patient with any idle one.
        may_wake = idle and (at.now.asleep or self._on_trial is not None)
        waited = at.now.monotonic_s - self._followed_s >= WAKING_S
        return Objection(cause, setback=waited or not may_wake)

    def _look_for_cause_to_test(self, at: Moment) -> None:
        now, inputs, meter = at.now, self._inputs, self._inputs.meter
        if not meter.steered or at.in_force is None or self.tracking.finding:
            return
        curtailing = inputs.feed_in.curtails or now.spare_solar_w > 0
        if at.makes_way or (curtailing and at.decision.limit):
            meter.trust(at.seen)  # the sun decides, and no step could show more
        present_w = at.seen.battery_w if now.holds_meter else at.wanted_w
        plan = meter.test_due(at.seen, at.decision, present_w, inputs.meter_held or curtailing)
        hides_limit = now.may_curtail and not (plan or at.decision.limit or curtailing)
        if hides_limit and self._peak.may_be_limit(now.monotonic_s, meter.load.battery):
            plan = Plan(Check.BATTERY_MOVES, present_w, STEP_W, present_w)
        if plan:
            self._begin_test(at, plan)

    def _begin_test(self, at: Moment, plan: Plan) -> None:
        patience_s = self._timing.answer_s + CONFIRM_S
        self.test = StepTest(plan, at.now.monotonic_s, patience_s, self._inputs.meter.load)

    def _check_test(self, at: Moment, test: StepTest) -> Objection | None:
        seen = at.seen
        if (result := test.advance(seen, seen.meter_w or 0.0, _room_w(at))) is None:
            return None
        if result is Result.UNMOVED and (objection := self._unmoved(at, test)):
            return objection
        if test.asks is Check.BATTERY_MOVES:
            self._peak.note_tested(seen.monotonic_s, test.power_w)
        else:
            self._inputs.meter.note_result(seen, test.asks, result)
        on_trial, self._on_trial, self.test = self._on_trial, None, None
        if result is Result.FROZEN:
            return Objection(faults.METER_FROZEN if seen.meter_w else faults.METER_AT_ZERO)
        if result is Result.BLIND and on_trial is faults.METER_REVERSED:
            return Objection(on_trial)  # across zero, a meter that drops the sign looks blind
        if result is Result.UNCLEAR and on_trial:
            return Objection(on_trial, sure=False)
        expected = result is Result.CURTAILED and self._inputs.feed_in.curtails
        return Objection(FAILED_TESTS[result]) if result in FAILED_TESTS and not expected else None

    def _unmoved(self, at: Moment, test: StepTest) -> Objection | None:
        """Why the battery did not make a test's step, unless it had the right to decline."""
        more = test.step_w > 0 and test.power_w > 0
        if more and at.now.may_curtail:
            return Objection(faults.CURTAILS)
        tapers = more and at.seen.battery_w > self.tracking.tolerance_w
        if tapers or may_decline(test.power_w, at.soc):
            return None
        return self._not_following(at, test.power_w)


def _supplies_house(at: Moment) -> bool:
    return at.seen.meter_w is not None and abs(at.seen.meter_w) <= AT_ZERO_W


def _trial(at: Moment, setback: Cause) -> Plan:
    battery_w = at.seen.battery_w
    if setback in METER_SETBACKS:
        # A meter that drops export, and a diverter, show only on that side of zero.
        import_w = clamp(at.seen.meter_w or 0.0, 0, 5 * STEP_W)
        return Plan(Check.METER_FOLLOWS, battery_w, -import_w - STEP_W, battery_w)
    way = 1 if setback is faults.CURTAILS else (at.decision.battery_w or 0) - battery_w
    return Plan(Check.BATTERY_MOVES, battery_w, math.copysign(STEP_W, way), battery_w)


def _room_w(at: Moment) -> tuple[float, float]:
    """For a test's step, which may not take the meter past a limit even by easing off."""
    (min_w, max_w), seen = at.bounds_w, at.seen
    if seen.meter_w is not None:
        import_w = at.limits.max_import_w - seen.meter_w
        export_w = at.limits.max_export_w + seen.meter_w
        if min(import_w, export_w) > -AT_ZERO_W:
            min_w = max(min_w, min(seen.battery_w - export_w, max_w))
            max_w = min(max_w, max(seen.battery_w + import_w, min_w))
    return min_w, max_w
