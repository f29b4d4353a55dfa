"""Decides whether the controller may have the battery. No I/O, and no clock of its own."""

import math
from collections.abc import Callable, Sequence

from emu.config import Config
from emu.control.controller import Controller
from emu.control.messages import Decision, Snapshot
from emu.control.strategy import Strategy
from emu.daemon.faults import ASLEEP, HELD_BACK, METER_FAULTS, NOT_FOLLOWING, UNSTEADY, WRONG_SIGN
from emu.daemon.messages import Fault, GridSetPoint, Outcome, Readings, Status, Timing, Verdict
from emu.daemon.meter_sign_check import MeterFinding, MeterSignCheck, Sample
from emu.daemon.plausibility import PlausibilityCheck
from emu.daemon.report import Reporter
from emu.daemon.set_point_check import Finding, SetPointCheck
from emu.daemon.solar_limits import (
    SurplusSearch,
    keeps_export_limit,
    making_way_for_solar,
    may_be_clipped,
    sun_may_hold_back,
)
from emu.daemon.state import Mode
from emu.rate_limit import RateLimit
from emu.reading import Reading
from emu.tariff import Outlook

IDLE_S = 5  # without input, the battery idles this long before it is handed back
REFUSED_S = 5
RECENT_S = 1.5  # there is a step at least once a second
RETRY_S = (15, 600)  # the first wait for an inverter that did not follow, and the longest
FORGIVE_S = 3600
WAKING_S = 150  # one inverter was reported to take 112 s to leave standby
GRID_MARGIN_PCT = 1  # nearer to a limit of the charge, emu sets the battery's power itself
TAKES = (20, 300)  # at once, and the seconds between more: taking control may write to flash


def habits_in(memory: dict[str, list[float]]) -> dict[str, list[float]]:
    """What is learnt of the household itself, whoever has the battery."""
    return {key: values for key, values in memory.items() if key.startswith("habits")}


class Supervisor:
    def __init__(
        self,
        config: Config,
        make_strategy: Callable[[], Strategy],
        timing: Timing,
        mode: Mode = "protect",
        dry_run: bool = False,
        outlook: Outlook | None = None,
    ) -> None:
        self.mode = mode
        self._dry_run = dry_run
        self._timing = timing
        self._rating_w = max(map(abs, config.battery.build().rated_bounds_w()))
        self._limits = limits = config.limits
        self._grid_pct = (
            limits.reserve_pct + GRID_MARGIN_PCT,
            limits.ceiling_pct - GRID_MARGIN_PCT,
        )
        self._inputs = PlausibilityCheck(config, timing)
        self._controller = Controller(config, make_strategy())
        # Observing has a controller of its own, so that the real one learns and counts nothing.
        self._observer = Controller(config, make_strategy())
        self._imagined_w = 0.0
        self._reporter = Reporter(config, self._inputs, outlook or Outlook(config), dry_run)
        self._meter_sign = MeterSignCheck(timing)
        self._surplus = SurplusSearch(timing, limits.export_cap_w)
        self._follows_meter = config.policy.learns_as_it_runs
        self._takes = RateLimit(*TAKES)
        self._check: SetPointCheck | None = None  # set while emu has the battery
        self._good_s = -math.inf  # when the readings were last good
        self._written_s = self._followed_s = -math.inf
        self._given_up = NOT_FOLLOWING
        self._retry_s = -math.inf  # of the last wait after giving up: its end, and its length
        self._wait_s = 0.0
        self._sound: tuple[Readings, Snapshot] | None = None  # the last step's, if all was well
        self._ahead_w: float | None = None  # a command that was given since

    @property
    def learning(self) -> bool:
        return self._in_use.strategy.learning

    @property
    def _in_use(self) -> Controller:
        return self._observer if self.mode == "observe" or self._dry_run else self._controller

    def set_mode(self, mode: Mode) -> None:
        """The owner's choice. Choosing to protect also asks for another try at once."""
        if mode != self.mode:
            self._pause_control()
            self.learn(habits_in(self._in_use.remember()))
        self.mode = mode
        if mode == "protect":
            self._retry_s = -math.inf

    def pause(self) -> None:
        """Say that steps have been missed, as after a stall."""
        self._pause_control()
        self._reporter.pause()

    def _pause_control(self) -> None:
        self._sound = None
        self._controller.pause()
        self._observer.pause()

    def learn(self, habits: dict[str, list[float]]) -> None:
        if habits:
            self._controller.recall(habits)
            self._observer.recall(habits)

    def remember(self) -> dict[str, list[float]]:
        memory = self._controller.remember() | habits_in(self._in_use.remember())
        return memory | self._inputs.remember() | self._reporter.remember()

    def recall(self, memory: dict[str, list[float]]) -> None:
        self._controller.recall(memory)
        self._observer.recall(memory)
        self._inputs.recall(memory)
        self._reporter.recall(memory | self._controller.remember())

    def inherit(self, other: "Supervisor") -> None:
        self.mode = other.mode
        self.recall(other.remember())

    def take_over(self, other: "Supervisor") -> None:
        """Go on watching the commands that an earlier config's supervisor has under way."""
        self._inputs.load, self._check = other._inputs.load, other._check
        if self._inputs.probe and other._inputs.probe:
            self._inputs.probe = other._inputs.probe
        self._takes, self._meter_sign = other._takes, other._meter_sign
        self._written_s, self._followed_s = other._written_s, other._followed_s

    def step(self, now: Readings) -> Verdict:
        outcome = self._decide(now)
        shortfall_w = self._check.shortfall_w if self._check else 0.0
        state = self._reporter.state(now, self.mode, outcome, self._in_use.strategy, shortfall_w)
        wake_s = outcome.decision.wake_s if outcome.decision else math.inf
        return Verdict(outcome.command_w, wake_s, state, outcome.grid)

    def answer_plugs(self, wall_s: float, now_s: float, plugs: Sequence[Reading]) -> float | None:
        """A command ahead of the next step, which must follow at once, and checks the rest.

        None unless the last step was recent and found all well, as its other readings are used.
        """
        if self._sound is None:
            return None
        (last, seen), self._sound = self._sound, None
        if now_s - last.monotonic_s > RECENT_S:
            return None
        if (snapshot := self._inputs.with_plugs(seen, wall_s, now_s, plugs)) is None:
            return None
        decision = self._controller.step(snapshot)
        self._ahead_w = making_way_for_solar(decision, snapshot, last, self._limits).battery_w
        return self._ahead_w

    def _decide(self, now: Readings) -> Outcome:
        if self._ahead_w is not None and self._check:  # a paced inverter may hold it for a while
            self._check.note_command(now.monotonic_s, self._ahead_w, now.battery.watts or 0.0)
            self._inputs.load.note_command(now.monotonic_s, self._ahead_w)
        seen, self._sound, self._ahead_w = self._inputs.read(now), None, None
        if isinstance(seen, Fault):
            outcome = self._stand_by(now, seen)
        else:
            self._good_s = now.monotonic_s
            protect = self.mode == "protect" and not self._dry_run
            outcome = self._protect(now, seen) if protect else self._observe(now, seen)
        if self._inputs.probe and (outcome.command_w is None or outcome.decision is None):
            self._inputs.probe.restart()
        # An inverter that holds the meter is not on its way to the battery's set point.
        held = now.holds_meter and outcome.grid
        self._inputs.load.note_command(now.monotonic_s, None if held else outcome.command_w)
        return outcome

    def _observe(self, now: Readings, seen: Snapshot) -> Outcome:
        self._check = None
        if seen.soc_pct is not None:
            self._controller.set_soc(seen.soc_pct)
        if self.mode == "off":
            return self._released(now, Status.OFF)
        decision = self._observer.step(seen._replace(battery_w=self._imagined_w))
        self._imagined_w = decision.battery_w or 0.0
        return self._released(now, Status.OBSERVING, decision)

    def _protect(self, now: Readings, seen: Snapshot) -> Outcome:
        outcome = self._command(now, seen)
        finding = self._judge_meter(now, seen, outcome)
        return self._give_up(now, METER_FAULTS[finding]) if finding else outcome

    def _command(self, now: Readings, seen: Snapshot) -> Outcome:
        now_s = now.monotonic_s
        if now_s < self._retry_s:
            return self._stand_by(now, self._given_up)
        if now.hands_off:
            return self._stand_by(now, Fault(Status.RESTING, f"inverter: {now.hands_off}"))
        decision = self._controller.step(seen)
        if self._inputs.probe and self._check and decision.battery_w is not None:
            decision = self._inputs.probe.steer(self._meter_sign.steer(decision), now.battery)
            at_limit = self._inputs.at_feed_in_limit and not now.holds_meter
            decision = self._surplus.steer(decision, seen, at_limit)
        decision = making_way_for_solar(decision, seen, now, self._limits)
        if decision.battery_w is None:
            return self._released(now, Status.RESTING, decision)
        if now.storage_error:
            # The inverter's thread goes on trying to save, and takes control only once it has.
            self._pause_control()
            self._written_s = now_s
            return Outcome(0.0, Status.NO_STORAGE, now.storage_error)
        if self._check is None:
            if not self._takes.spend(now_s):
                return self._stand_by(now, UNSTEADY)
            self._check = SetPointCheck(self._timing.answer_s, self._rating_w)
            self._written_s = self._followed_s = now_s
        self._check.note_command(now_s, decision.battery_w, seen.battery_w)
        return self._follow_up(now, seen, decision, self._check)

    def _judge_meter(self, now: Readings, seen: Snapshot, outcome: Outcome) -> MeterFinding | None:
        # A battery that hides appliances often covers half of a load, which looks the same.
        held = now.holds_meter or self._inputs.at_feed_in_limit
        if not self._follows_meter or held or not now.meter:
            self._meter_sign.forget()
            return None
        meter_w, _, heard_s = now.meter
        sample = Sample(heard_s, seen.battery_w, meter_w or 0.0, seen.solar_w or 0.0)
        return self._meter_sign.judge(sample, outcome.decision if self._check else None)

    def _follow_up(
        self, now: Readings, seen: Snapshot, decision: Decision, check: SetPointCheck
    ) -> Outcome:
        """Pass the decision on, unless the inverter has not been following."""
        grid, finding = self._grid_set_point(decision, seen, check.tolerance_w), None
        meter_w = now.meter.watts if now.meter and now.holds_meter else None
        if now.holds_meter and not grid:
            check.note_grid_withdrawn(now.monotonic_s)
        command_w = decision.battery_w or 0.0
        check.note_solar(now.monotonic_s, seen.solar_w or 0.0)
        held = grid and meter_w is not None and abs(meter_w - grid.grid_w) <= check.tolerance_w
        if held or keeps_export_limit(now, command_w, self._limits, check.tolerance_w):
            check.note_meter_held()
        else:
            finding = check.judge(now.battery.heard_s, seen.battery_w, decision.soc_pct)
        if not now.write_error:
            self._written_s = now.monotonic_s
        # By the readings' time, so that an inverter gone silent is not taken for one that refuses.
        if now.battery.heard_s - self._written_s > REFUSED_S + self._timing.slack_s:
            return self._give_up(now, Fault(Status.NOT_FOLLOWING, now.write_error))
        if finding is None:
            self._followed_s = now.monotonic_s
            self._sound = None if now.write_error or grid else (now, seen)
            return Outcome(decision.battery_w, Status.PROTECTING, now.write_error, decision, grid)
        held_back = sun_may_hold_back(seen, command_w)
        fault = ASLEEP if now.asleep else HELD_BACK if held_back else NOT_FOLLOWING
        if finding is Finding.IDLE and self._may_be_waking(now):
            return Outcome(decision.battery_w, *fault, decision, grid)
        reversed_ = finding is Finding.REVERSED and not may_be_clipped(seen, now)
        return self._give_up(now, WRONG_SIGN if reversed_ else fault)

    def _grid_set_point(
        self, decision: Decision, seen: Snapshot, tolerance_w: float
    ) -> GridSetPoint | None:
        """An inverter that holds the meter knows none of emu's limits, so must be inside them."""
        if decision.grid_w is None:
            return None
        (min_w, max_w), (least_pct, most_pct) = decision.bounds_w, self._grid_pct
        soc_pct = decision.soc_pct if seen.soc_pct is None else seen.soc_pct
        within = min_w - tolerance_w <= seen.battery_w <= max_w + tolerance_w
        if within and least_pct < soc_pct < most_pct:
            return GridSetPoint(decision.grid_w, decision.bounds_w)
        return None

    def _released(self, now: Readings, status: Status, decision: Decision | None = None) -> Outcome:
        self._check = None
        if now.write_error:
            return Outcome(None, Status.NO_INVERTER, now.write_error, decision)
        return Outcome(None, status, "", decision)

    def _may_be_waking(self, now: Readings) -> bool:
        """Not every inverter says that it sleeps, so a second try is patient with any idle one."""
        second_try = now.monotonic_s - self._retry_s < FORGIVE_S
        return (now.asleep or second_try) and now.monotonic_s - self._followed_s < WAKING_S

    def _give_up(self, now: Readings, fault: Fault) -> Outcome:
        again = now.monotonic_s - self._retry_s < FORGIVE_S
        self._wait_s = min(2 * self._wait_s, RETRY_S[1]) if again else RETRY_S[0]
        # Each try with such a meter runs the battery up to its full power.
        of_meter = fault in METER_FAULTS.values()
        certain = fault is WRONG_SIGN or (of_meter and self._meter_sign.certain)
        self._retry_s = math.inf if certain else now.monotonic_s + self._wait_s
        self._given_up = fault
        return self._stand_by(now, fault)

    def _stand_by(self, now: Readings, fault: Fault) -> Outcome:
        self._pause_control()
        if fault.status is Status.NO_INPUT and self.mode == "off":
            fault = Fault(Status.OFF, "")
        # Idling through a brief gap spares the inverter a release and a new start.
        brief = now.monotonic_s - self._good_s < IDLE_S + self._timing.slack_s
        if self._check and fault.status is Status.NO_INPUT and brief and self.mode == "protect":
            self._check.note_command(now.monotonic_s, 0.0, now.battery.watts or 0.0)
            return Outcome(0.0, *fault)
        self._check = None
        return Outcome(None, *fault)
