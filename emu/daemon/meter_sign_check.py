"""Noticing a meter of the wrong sign, which would drive a battery that follows it to full power.

A load of twice the battery's rating looks just the same. To tell the two apart, emu eases the
battery off for a few seconds, and sees which way the meter goes.
"""

import math
from typing import NamedTuple

from emu.clamp import clamp
from emu.control.messages import Decision
from emu.daemon.messages import Timing

STEADY_W = 100
STEP_W = 300
RELATED_S = 120  # readings further apart, beyond the inverter's delays, are not compared
SHARE_MARGIN = 0.4
AGAINST = -1 + SHARE_MARGIN
TRUSTED_S = 60  # with no test, after a move that looked right
LONGEST_PAUSE_S = 3600
# A change of load can mimic any one finding. A false proof is the worse, since it ends the check.
CERTAIN_AFTER, PROVEN_AFTER = 3, 5


class _Steady(NamedTuple):
    heard_s: float
    battery_w: float
    meter_w: float


class _Test(NamedTuple):
    began_s: float
    eased_w: float


class MeterSignCheck:
    """Compares the moments at which the battery is steady, until they have shown the sign right."""

    def __init__(self, timing: Timing) -> None:
        self._shows_within_s = timing.meter_age_s + timing.slack_s
        self._answer_s = timing.answer_s
        self._related_s = RELATED_S + 2 * timing.answer_s
        self._evidence = 0  # for the sign, or below 0 against it
        self._level = (-math.inf, math.inf)  # since when the battery has been at what power
        self._obeyed_s = -math.inf  # when it was last at its command
        self._steady: _Steady | None = None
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

    def failed(
        self, heard_s: float, battery_w: float, meter_w: float, decision: Decision | None
    ) -> bool:
        """True once for each test that the meter fails. `decision` is the one in force, if any."""
        if self._evidence >= PROVEN_AFTER:
            return False
        if not decision:
            self._test = None
        if self._test and heard_s - self._test.began_s > self._related_s:
            self._put_off_tests(heard_s)
        settled, before = self._settled(heard_s, battery_w, decision), self._steady
        if before and not settled:
            self._lacking_since_s = math.inf
            return False
        self._steady = now = _Steady(heard_s, battery_w, meter_w)
        if not (before and decision):
            return False
        share = _meter_share(before, now) if heard_s - before.heard_s <= self._related_s else None
        if self._test:
            return share is not None and self._judge_test(heard_s, share)
        lacking = _calls_for_more(now, decision)
        self._lacking_since_s = min(self._lacking_since_s, heard_s) if lacking else math.inf
        stuck = heard_s - self._lacking_since_s >= self._answer_s
        if share is not None and share > AGAINST:
            self._next_test_s = max(self._next_test_s, heard_s + TRUSTED_S)
            if not lacking or abs(share - 1) <= SHARE_MARGIN:
                self._count_for()
        elif (stuck or share is not None) and heard_s >= self._next_test_s:
            self._test = _easing(now)
        return False

    def _judge_test(self, heard_s: float, share: float) -> bool:
        if abs(abs(share) - 1) > SHARE_MARGIN:
            self._put_off_tests(heard_s)
            return False
        self._test, self._pause_s = None, 0.0
        if share > 0:
            self._count_for()
        else:
            self._evidence -= 1
        return self._evidence < 0

    def _put_off_tests(self, heard_s: float) -> None:
        """The load has changed too, or the inverter throttles solar power, which may last."""
        self._test, self._next_test_s = None, heard_s + self._pause_s
        self._pause_s = clamp(2 * self._pause_s, self._answer_s, LONGEST_PAUSE_S)

    def _count_for(self) -> None:
        self._evidence = max(self._evidence, 0) + 1

    def _settled(self, heard_s: float, battery_w: float, decision: Decision | None) -> bool:
        """Whether the meter shows what the battery does, and no command is on its way."""
        if abs(battery_w - self._level[1]) > STEADY_W:
            self._level = (heard_s, battery_w)
        if not decision or abs((decision.battery_w or 0.0) - battery_w) < STEP_W:
            self._obeyed_s = heard_s
            return heard_s - self._level[0] >= self._shows_within_s
        # A battery may fall short of its command for good.
        waited_s = heard_s - max(self._level[0], self._obeyed_s)
        return waited_s >= self._answer_s + self._shows_within_s


def _meter_share(before: _Steady, now: _Steady) -> float | None:
    """The meter's change over the battery's: 1 if only the battery moved, 0 if it met a load."""
    moved_w = now.battery_w - before.battery_w
    return (now.meter_w - before.meter_w) / moved_w if abs(moved_w) >= STEP_W else None


def _calls_for_more(now: _Steady, decision: Decision) -> bool:
    """A meter of the wrong sign always does, so the battery cannot come to rest at its target."""
    if decision.target_w is None:
        return False
    return (decision.target_w - now.meter_w) * math.copysign(1, now.battery_w) >= STEP_W


def _easing(now: _Steady) -> _Test | None:
    size_w = abs(now.battery_w)
    eased_w = min(size_w / 2, size_w - STEP_W - STEADY_W)
    return _Test(now.heard_s, math.copysign(eased_w, now.battery_w)) if eased_w >= 0 else None
