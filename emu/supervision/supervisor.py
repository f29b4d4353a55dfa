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

Those are the usual ways, and `TRANSITIONS` has them all.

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
    LATCHED          A wrong sign is certain. Only the owner ends this, by `protect` or a reload.

Three rules keep this small.

What can be seen in one reading is no state. A silent meter or an inverter's own inhibit is found
anew at each step, and control resumes the moment that it is gone. Only what had to be found out by
moving the battery is a setback, since nothing shows when that has passed.

Limits are no state either. The config's and the inverter's are joined into one value at each step,
so a new one changes nothing but the bounds of the next command.

The final command has one owner, `command`, which lists the priorities. The checks only advise:
`inputs` on each reading, and `oversight` on whether the inverter and the meter do as they should.
"""

import math
from collections.abc import Callable
from enum import Enum, auto

from emu.config import Config
from emu.control.controller import Controller
from emu.control.limits import Limits
from emu.control.messages import Snapshot
from emu.control.strategy import Strategy
from emu.devices.interfaces import OwnerLimits
from emu.rate_limit import RateLimit
from emu.saved import Memory, habits_in
from emu.supervision import faults
from emu.supervision.command import FinalCommand
from emu.supervision.curtailment import making_way_for_solar
from emu.supervision.inputs import Inputs
from emu.supervision.memory import Backoff
from emu.supervision.messages import (
    Cause,
    Mode,
    Moment,
    Readings,
    SetPoint,
    Status,
    Timing,
    Verdict,
)
from emu.supervision.oversight import Objection, Oversight
from emu.supervision.owner_limits import leaves_room, tightened
from emu.supervision.solar_cap import SolarCap
from emu.supervision.step_test import AT_ZERO_W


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
CERTAIN_AFTER = 3  # setbacks in a row, for a meter's wrong sign
TAKES = (20, 300)  # at once, and the seconds between more: taking control may write to flash
RESTING = Cause(Status.RESTING)
IDLE_STATUSES = (Status.RESTING, Status.OBSERVING, Status.OFF)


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
        self._oversight = Oversight(self.inputs, timing, Limits.of(config).rating_w)
        self.tracking = self._oversight.tracking
        self._command = FinalCommand(self.inputs, self.tracking, timing)
        self._cap = SolarCap(timing.answer_s)
        self._dry_run, self._timing = dry_run, timing
        self._takes, self._backoff = RateLimit(*TAKES), Backoff()
        self._setback = faults.NOT_FOLLOWING  # the last one
        self._in_force: SetPoint | None = None
        self._dump_loads_w: tuple[float, ...] = ()
        self._made_way = False  # for solar power, at the last step
        self._good_s = (
            self._taken_s
        ) = -math.inf  # when the inputs were last good, and emu took over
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
            if now.write_error and verdict.cause.status in IDLE_STATUSES:
                return verdict._replace(cause=Cause(Status.NO_INVERTER, now.write_error))
        return verdict

    def _with_spending(self, now: Readings, verdict: Verdict) -> Verdict:
        """Only while the battery evens it out. A test's step must stand alone."""
        decision = verdict.decision if self.state is S.CONTROLLING else None
        if self.state is not S.TESTING:
            self._dump_loads_w = decision.dump_loads_w if decision else ()
        wanted_w = decision.solar_cap_w if decision else None
        if decision and wanted_w is not None:
            # A hybrid lets capped panels take the place of a discharge, so the cap rises instead.
            load_w = (self.inputs.house_w or 0.0) + (self.inputs.solar_w or 0.0)
            wanted_w = max(wanted_w, load_w - (decision.target_w or 0.0))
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
            limits = self.limits if leaves_room(self.limits) else None
            decision = self._observer.step(seen._replace(meter_w=None, limits=limits))
            return Verdict(None, Cause(Status.OBSERVING, now.unaccepted), decision)
        if cause := self._obstacle(now):
            self._fire(E.INHIBIT)
            return Verdict(None, cause)
        if now.storage_error:
            # The inverter's thread goes on trying to save, and takes control only once it has.
            self._fire(E.GAP)
            return Verdict(SetPoint(0.0), Cause(Status.NO_STORAGE, now.storage_error))
        return self._control(now, seen)

    def _obstacle(self, now: Readings) -> Cause | None:
        """Why emu may not have the battery, though the inputs are good."""
        too_soon = now.monotonic_s < self._backoff.until_s or now.foreign
        if self.state is S.LATCHED or (self.state is S.WAITING and too_soon):
            return self._setback
        if now.inhibit:
            return Cause(Status.RESTING, f"inverter: {now.inhibit}", private=True)
        if not leaves_room(self.limits):
            return faults.NO_ROOM
        if now.soc_pct is None:
            low_pct, high_pct = self.controller.estimator.soc_range(self.limits)
            if not leaves_room(self.limits, unsure_pct=high_pct - low_pct):
                return faults.SOC_UNSURE
        return None

    def _control(self, now: Readings, seen: Snapshot) -> Verdict:
        # What the battery cannot do is no error of the meter's, to be paid back.
        hindered = self.state is S.TRYING or self.tracking.finding or self._made_way
        decided = self.controller.step(seen._replace(meter_w=None) if hindered else seen)
        if decided.battery_w is None:
            self._fire(E.INHIBIT)
            return Verdict(None, RESTING, decided)
        decision = making_way_for_solar(decided, seen, now, self.limits)
        self._made_way = decision is not decided
        soc = self.controller.estimator.soc_range(self.limits)
        before = (self._in_force, self._command.wanted_w)
        at = Moment(now, seen, decision, self._made_way, self.limits, soc, *before)
        if self.state not in COMMANDING and not self._take(at):
            self.controller.pause()
            return Verdict(None, faults.UNSTEADY)

        objection: Objection | None = Objection(faults.OVERRIDDEN)
        if now.overridden_s <= self._taken_s:
            objection = self._oversight.review(at, may_test=not self._command.search.under_way)
        if objection and objection.setback:
            self._give_up(now.monotonic_s, objection)
            return Verdict(None, objection.cause)
        self._fire(E.SUSPICION if self._oversight.test else E.PASS)
        cause = objection.cause if objection else Cause(Status.PROTECTING, now.write_error)
        refuses_charge = cause is faults.SHORTFALL and seen.battery_w < AT_ZERO_W < at.wanted_w
        if refuses_charge and seen.soc_pct is None:
            self.controller.set_soc(100)
        return Verdict(self._command.set_point(at, self._oversight.test), cause, decision)

    def _take(self, at: Moment) -> bool:
        if self.state is not S.IDLING:
            if not self._takes.spend(at.now.monotonic_s):
                return False
            self._taken_s = at.now.monotonic_s
        self._fire(E.TAKE)
        self._oversight.begin(at, on_trial=self._setback if self.state is S.TRYING else None)
        return True

    def _give_up(self, now_s: float, objection: Objection) -> None:
        cause = objection.cause
        if cause.status is not self._setback.status:
            self._backoff.reset()
        self._backoff.begin(now_s, cause.first_wait_s)
        self._setback = cause
        repeated = objection.sure and self._backoff.count >= CERTAIN_AFTER
        certain = cause is faults.WRONG_SIGN or (cause.status is Status.WRONG_SIGN and repeated)
        self._fire(E.DANGER if certain else E.SETBACK)
