"""Noticing a meter that drives a battery which follows it to full power.

One of the wrong sign does that, and so does one that measures the house without its battery. A very
large load looks the same. To tell them apart, emu eases the battery off, and watches the meter.
"""

import math
from enum import Enum, auto
from typing import NamedTuple

from emu.clamp import clamp
from emu.control.limits import NEGLIGIBLE_W
from emu.control.messages import Decision
from emu.daemon.messages import Timing

STEADY_W = 100
STEP_W = 300
RELATED_S = 120  # readings further apart, beyond the inverter's delays, are not compared
SHARE_MARGIN, UNMOVED_SHARE = 0.4, 0.2
AGAINST = -1 + SHARE_MARGIN
TRUSTED_S = 60  # with no test, after a move that looked right
LONGEST_PAUSE_S = 3600
# A change of load can mimic any one finding. A false proof is the worse, since it ends the check.
CERTAIN_AFTER, PROVEN_AFTER = 3, 5


class MeterFinding(Enum):
    REVERSED = auto()
    BLIND = auto()  # to the battery


class Sample(NamedTuple):
    heard_s: float  # of the meter
    battery_w: float
    meter_w: float
    solar_w: float


class _Test(NamedTuple):
    before: Sample
    eased_w: float


class _Settling:
    """Whether the meter shows what the battery does, and no command is on its way."""

    def __init__(self, timing: Timing) -> None:
        self._shows_within_s = timing.meter_age_s + timing.slack_s
        self._answer_s = timing.answer_s
        self._level_w = math.inf
        self._level_since_s = self._obeyed_s = -math.inf

    def is_over(self, now: Sample, command_w: float | None) -> bool:
        if abs(now.battery_w - self._level_w) > STEADY_W:
            self._level_w, self._level_since_s = now.battery_w, now.heard_s
        if command_w is None or abs(command_w - now.battery_w) < STEP_W:
            self._obeyed_s = now.heard_s
            return now.heard_s - self._level_since_s >= self._shows_within_s
        # A battery may fall short of its command for good.
        waited_s = now.heard_s - max(self._level_since_s, self._obeyed_s)
        return waited_s >= self._answer_s + self._shows_within_s


class MeterSignCheck:
    """Compares the moments at which the battery is steady, until they have shown the sign right."""

    def __init__(self, timing: Timing) -> None:
        self._answer_s = timing.answer_s
        self._related_s = RELATED_S + 2 * timing.answer_s
        self._settling = _Settling(timing)
        self._evidence = 0  # for the meter, or below 0 against it
        self._steady: Sample | None = None
        self._lacking_since_s = math.inf
        self._test: _Test | None = None
        self._next_test_s, self._pause_s = -math.inf, 0.0

    @property
    def certain(self) -> bool:
        return self._evidence <= -CERTAIN_AFTER

    def forget(self) -> None:
        """While an inverter holds the meter, the battery answers loads that emu never sees."""
        self._steady = self._test = None

    def steer(self, decision: Decision) -> Decision:
        """The decision, or during a test a lower power in its place."""
        if self._test is None:
            return decision
        eased_w = clamp(self._test.eased_w, *decision.bounds_w)
        return decision._replace(battery_w=eased_w, grid_w=None)

    def judge(self, now: Sample, decision: Decision | None) -> MeterFinding | None:
        """A finding for each test that the meter fails. `decision` is the one in force, if any."""
        if self._evidence >= PROVEN_AFTER:
            return None
        if not decision:
            self._test = None
        if self._test and now.heard_s - self._test.before.heard_s > self._related_s:
            self._put_off_tests(now.heard_s)
        before = self._steady
        if not self._settling.is_over(now, decision.battery_w if decision else None) and before:
            self._lacking_since_s = math.inf
            return None
        self._steady = now
        if self._test:
            return self._judge_test(self._test.before, now)
        if before and decision:
            self._watch(before, now, decision)
        return None

    def _watch(self, before: Sample, now: Sample, decision: Decision) -> None:
        """The policy's own moves can speak for the meter. Only a test can speak against it."""
        related = now.heard_s - before.heard_s <= self._related_s
        share, lacking_w = _meter_share(before, now) if related else None, _lacking_w(now, decision)
        lacking = lacking_w >= (NEGLIGIBLE_W if decision.limit else STEP_W)
        self._lacking_since_s = min(self._lacking_since_s, now.heard_s) if lacking else math.inf
        stuck = now.heard_s - self._lacking_since_s >= self._answer_s
        if share is not None and share > AGAINST:
            self._next_test_s = max(self._next_test_s, now.heard_s + TRUSTED_S)
            if lacking_w < 2 * NEGLIGIBLE_W or abs(share - 1) <= SHARE_MARGIN:
                self._count_for()
        elif (stuck or share is not None) and now.heard_s >= self._next_test_s:
            self._test = _easing(now)

    def _judge_test(self, before: Sample, now: Sample) -> MeterFinding | None:
        if (share := _meter_share(before, now)) is None:
            return None
        if abs(share - 1) <= SHARE_MARGIN:
            finding = None
            self._count_for()
        elif abs(share + 1) <= SHARE_MARGIN:
            finding = MeterFinding.REVERSED
        elif _is_blind(before, now):
            finding = MeterFinding.BLIND
        else:
            self._put_off_tests(now.heard_s)
            return None
        self._test, self._pause_s = None, 0.0
        self._evidence -= finding is not None
        return finding if self._evidence < 0 else None

    def _put_off_tests(self, heard_s: float) -> None:
        """The load has changed too, or the inverter throttles solar power, which may last."""
        self._test, self._next_test_s = None, heard_s + self._pause_s
        self._pause_s = clamp(2 * self._pause_s, self._answer_s, LONGEST_PAUSE_S)

    def _count_for(self) -> None:
        self._evidence = max(self._evidence, 0) + 1


def _meter_share(before: Sample, now: Sample) -> float | None:
    """The meter's change over the battery's: 1 if only the battery moved, 0 if it met a load."""
    moved_w = now.battery_w - before.battery_w
    return (now.meter_w - before.meter_w) / moved_w if abs(moved_w) >= STEP_W else None


def _lacking_w(now: Sample, decision: Decision) -> float:
    """How much more the meter calls for than the battery does. A faulty one always wants more."""
    if decision.target_w is None:
        return 0.0
    return (decision.target_w - now.meter_w) * math.copysign(1, now.battery_w)


def _is_blind(before: Sample, now: Sample) -> bool:
    """Throttled solar power hides a step too: at a limit on export, or at the AC rating."""
    unmoved_w = UNMOVED_SHARE * abs(now.battery_w - before.battery_w)
    alive = now.meter_w != before.meter_w  # a frozen meter has a check of its own
    importing = min(before.meter_w, now.meter_w) > NEGLIGIBLE_W
    changes_w = (now.meter_w - before.meter_w, now.solar_w - before.solar_w)
    return alive and importing and max(map(abs, changes_w)) <= unmoved_w


def _easing(now: Sample) -> _Test | None:
    """To half the power, or by enough to show."""
    size_w = abs(now.battery_w)
    eased_w = clamp(size_w - STEP_W - STEADY_W, 0, size_w / 2)
    shows = size_w >= STEP_W + NEGLIGIBLE_W
    return _Test(now, math.copysign(eased_w, now.battery_w)) if shows else None
