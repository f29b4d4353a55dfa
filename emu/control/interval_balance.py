"""Bringing the meter's energy to its target by the end of the supplier's interval.

A battery answers late, so each step of the load leaves some energy on the meter. The supplier sees
only each interval's sum. So the error is summed, and paid back evenly over the time that is left.
What goes on mostly goes off again, and cancels its own error, so a small one is left for as long as
it can still be paid gently.
"""

import math
from collections import deque

from emu.clamp import clamp
from emu.control.messages import Snapshot

# The shortest time to pay in, as a share of the interval and in lags. Any faster, it could swing.
SHORTEST_SHARE, SHORTEST_LAGS = 1 / 30, 1.0
SPARE_LAGS = 3  # it aims to finish early, and then corrects what is left
SURE_LAG_S, LONGEST_LAG_S = 2, 25
STEP_W = 200
GENTLE_W = 25
LEAST_CHANGE_W = 1.0
UNSEEN_SHARE_W, UNSEEN_WS = 1 / 300, 0.75 * 3600  # below what a meter resolves


class _Lag:
    """How long the meter takes to show a command: as long as it stays off after a step."""

    def __init__(self) -> None:
        self.lag_s = LONGEST_LAG_S / 2
        self._off: tuple[float, float] | None = None  # since when, and by how much at most

    def watch(self, now_s: float, off_w: float) -> None:
        if self._off and abs(off_w) > self._off[1] / 2:
            self._off = (self._off[0], max(self._off[1], abs(off_w)))
            return
        if self._off:
            # Quick to rise, since a load that goes off again cuts the time short.
            seen_s = min(now_s - self._off[0], LONGEST_LAG_S)
            self.lag_s += (seen_s - self.lag_s) * (0.5 if seen_s > self.lag_s else 0.2)
        self._off = (now_s, abs(off_w)) if abs(off_w) >= STEP_W else None

    def to_come_s(self, now_s: float) -> float:
        """For how much longer the meter is sure to stay off."""
        return max(self._off[0] + min(self.lag_s, SURE_LAG_S) - now_s, 0.0) if self._off else 0.0

    def interrupt(self) -> None:
        self._off = None


class IntervalBalance:
    def __init__(self, interval_s: float) -> None:
        self._interval_s = interval_s
        self._unseen_ws = min(UNSEEN_SHARE_W * interval_s**2, UNSEEN_WS)
        self._interval = math.nan
        self._last_s = 0.0
        self._lag = _Lag()
        self.wake_s = math.inf  # monotonic
        self.forgive()

    def forgive(self) -> None:
        self._error_w = self._error_ws = self._correction_w = 0.0
        self._paid: deque[tuple[float, float, float]] = deque()  # from, until, and the power

    def correction_w(self, now: Snapshot, target_w: float, limited: bool) -> float:
        """What to add to the target. What a limit cuts off would, paid back, be a mark itself."""
        now_s, (interval, into_s) = now.monotonic_s, divmod(now.wall_s, self._interval_s)
        self._error_ws += self._error_w * (now_s - self._last_s)
        if self._correction_w:
            self._paid.append((self._last_s, now_s, self._correction_w))
        if interval != self._interval or now.meter_w is None:
            self.forgive()
        self._interval, self._last_s, self.wake_s = interval, now_s, math.inf
        if limited or now.meter_w is None:
            self._lag.interrupt()
            self._error_w = self._correction_w = 0.0
            return 0.0
        self._error_w = now.meter_w - target_w
        shown_w = next(
            (w for _, until_s, w in self._paid if until_s > now_s - self._lag.lag_s), 0.0
        )
        self._lag.watch(now_s, self._error_w - shown_w)
        error_ws = self._error_ws + self._error_w * self._lag.to_come_s(now_s)
        if abs(error_ws) > self._unseen_ws or self._correction_w:
            self._pay(now_s, error_ws, self._interval_s - into_s - self._lag.lag_s)
        return self._correction_w

    def _pay(self, now_s: float, error_ws: float, left_s: float) -> None:
        """`left_s` is the time in which a command can still show within this interval."""
        shown_s = now_s - self._lag.lag_s
        while self._paid and self._paid[0][1] <= shown_s:
            self._paid.popleft()
        on_its_way_ws = sum(
            w * (until_s - max(from_s, shown_s)) for from_s, until_s, w in self._paid
        )
        error_ws += on_its_way_ws
        due_ws = clamp(error_ws, -self._unseen_ws, self._unseen_ws) - error_ws
        shortest_s = max(SHORTEST_SHARE * self._interval_s, SHORTEST_LAGS * self._lag.lag_s)
        if left_s > 2 * SPARE_LAGS * self._lag.lag_s:
            left_s -= SPARE_LAGS * self._lag.lag_s
        waits_s = left_s - max(abs(due_ws) / GENTLE_W, shortest_s)
        if left_s < 0.01 or not due_ws:
            self._correction_w = 0.0
        elif waits_s > 1 and due_ws * self._correction_w <= 0:
            self._correction_w, self.wake_s = 0.0, now_s + waits_s
        else:
            due_w = due_ws / max(left_s, shortest_s)
            if abs(due_w - self._correction_w) >= LEAST_CHANGE_W:
                self._correction_w = due_w
            self.wake_s = now_s + left_s
