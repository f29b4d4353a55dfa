"""The one test: hold the battery, move it, and watch what the meter does.

Many faults look like a large or restless load, for as long as the battery only answers the meter.
A step that emu makes of its own accord tells them apart. A load that changes just then can mimic
any one result, so a result against the meter counts only when a second step repeats it.
"""

import math
from enum import Enum, auto
from typing import NamedTuple

from emu.clamp import clamp
from emu.control.messages import Snapshot
from emu.supervision.load_estimate import LoadEstimate

STEP_W, LEAST_STEP_W = 400, 140  # what is asked of the battery, and enough for any meter to show
MOVED_SHARE = 0.6
MARGIN = 0.4  # of the battery's step, by which the meter's may differ
AT_ZERO_W = 60
CONFIRM_S = 2
RIVAL_S = 6  # another controller needs a few seconds to undo the step


class Check(Enum):
    BATTERY_MOVES = auto()
    METER_LIVES = auto()  # any change of its value is enough
    METER_FOLLOWS = auto()


class Result(Enum):
    PASSED = auto()
    UNCLEAR = auto()  # the load changed too
    NO_ROOM = auto()  # the limits allow no step
    UNMOVED = auto()  # the battery did not make the step
    FROZEN = auto()  # the meter's value stayed the same to the last digit
    REVERSED = auto()
    BLIND = auto()  # the meter lives, but does not show the battery
    HELD_AT_ZERO = auto()
    CURTAILED = auto()  # solar power took the battery's place


class Plan(NamedTuple):
    """A step of the battery, and the question that it is to answer."""

    asks: Check
    from_w: float
    step_w: float
    back_w: float  # where a second step leads, and so where a failed test leaves the battery


class _Point(NamedTuple):
    battery_w: float
    meter_w: float
    solar_w: float


class StepTest:
    """It waits `patience_s` for the battery to move."""

    def __init__(self, plan: Plan, now_s: float, patience_s: float, load: LoadEstimate) -> None:
        # `power_w` is what the battery is to do now.
        self.asks, self.power_w, self.step_w, self._back_w = plan
        self._patience_s = patience_s
        self._load = load
        self._began_s = now_s  # the hold, and then each step
        self._before: _Point | None = None  # the step
        self._seen: tuple[Result | None, float] = (None, math.inf)  # what shows, and since when
        self._first: Result | None = None

    def advance(self, now: Snapshot, meter_w: float, room_w: tuple[float, float]) -> Result | None:
        """The result, once there is one. `room_w` spans the battery power that a step may use."""
        now_s, load = now.monotonic_s, self._load
        point = _Point(now.battery_w, meter_w, now.solar_w or 0.0)
        late = now_s - self._began_s > self._patience_s
        if self._before is None:
            held = abs(point.battery_w - clamp(self.power_w, *room_w)) < LEAST_STEP_W or late
            if self.asks is not Check.METER_FOLLOWS or (held and load.settled):
                return self._step(now_s, point, room_w)
            return Result.UNCLEAR if self._is_overdue(now_s) else None
        if self.asks is Check.METER_LIVES and meter_w != self._before.meter_w:
            return Result.PASSED
        moved_w = point.battery_w - self._before.battery_w
        if moved_w / self.step_w < MOVED_SHARE:
            return Result.UNMOVED if late else None
        if self.asks is Check.BATTERY_MOVES:
            return Result.PASSED
        result = self._lasting(now_s, self._before, point, load.settled)
        if result is None:
            return Result.UNCLEAR if self._is_overdue(now_s) else None
        if self._first:
            return result if result is self._first else Result.UNCLEAR
        if result in (Result.PASSED, Result.UNCLEAR) or meter_w == self._before.meter_w:
            return result
        back_w = self._back_w - point.battery_w
        self._first, self.step_w = result, back_w if abs(back_w) > LEAST_STEP_W else -self.step_w
        return self._step(now_s, point, room_w)

    def _is_overdue(self, now_s: float) -> bool:
        return now_s - self._began_s > 2 * self._patience_s + 60

    def _step(self, now_s: float, point: _Point, room_w: tuple[float, float]) -> Result | None:
        for step_w in (self.step_w, -clamp(self.step_w, -STEP_W, STEP_W)):
            self.power_w = clamp(point.battery_w + step_w, *room_w)
            if (self.power_w - point.battery_w) * math.copysign(1, step_w) >= LEAST_STEP_W:
                self.step_w, self._before = self.power_w - point.battery_w, point
                self._began_s, self._seen = now_s, (None, math.inf)
                return None
        return Result.NO_ROOM

    def _lasting(self, now_s: float, before: _Point, now: _Point, settled: bool) -> Result | None:
        """A meter that moves has shown the step. One that does not may only be late."""
        result = _compare(before, now)
        if result not in (Result.PASSED, Result.REVERSED) and not settled:
            self._seen = (None, math.inf)
            return None
        if result is not self._seen[0]:
            self._seen = (result, now_s)
        may_be_undone = before.meter_w * now.meter_w <= 0 or abs(before.meter_w) <= AT_ZERO_W
        lasts_s = RIVAL_S if result is Result.PASSED and may_be_undone else CONFIRM_S
        return result if now_s - self._seen[1] >= lasts_s else None


def _compare(before: _Point, now: _Point) -> Result:
    moved_w = now.battery_w - before.battery_w
    share = (now.meter_w - before.meter_w) / moved_w
    if abs(share) <= MARGIN and (now.solar_w - before.solar_w) / moved_w >= 1 - MARGIN:
        return Result.CURTAILED
    if now.meter_w == before.meter_w:
        return Result.FROZEN
    if abs((share - 1) * moved_w) <= MARGIN * min(abs(moved_w), 2 * STEP_W):
        return Result.PASSED
    if abs(share + 1) <= MARGIN:
        return Result.REVERSED
    if abs(now.meter_w) <= AT_ZERO_W:
        return Result.HELD_AT_ZERO
    if abs(share) > MARGIN:
        return Result.UNCLEAR
    # A meter of the house alone shows no export, so there it is panels that emu cannot read.
    return Result.BLIND if now.meter_w > 0 else Result.CURTAILED
