"""Bringing the meter's energy to its target by the end of the supplier's interval.

A battery answers late, so each step of the load leaves some energy on the meter. The supplier sees
only each interval's sum. So the error is summed, and paid back evenly over the time that is left.
What goes on mostly goes off again, and cancels its own error, so a small one is left for as long as
it can still be paid gently.
"""

import math

from emu.clamp import clamp
from emu.control.messages import Snapshot

# The correction shows on the meter up to 25 s late. Paid back any faster, it could swing.
SHORTEST_S = 30
GENTLE_W = 25
LEAST_CHANGE_W = 1.0
UNSEEN_W, UNSEEN_WS = 3, 0.75 * 3600  # an error within both is below what a meter resolves


class IntervalBalance:
    def __init__(self, interval_s: float) -> None:
        self._interval_s = interval_s
        self._interval = math.nan
        self._last_s = 0.0
        self.wake_s = math.inf  # monotonic; the correction ends then
        self.forgive()

    def forgive(self) -> None:
        self._error_w = self._error_ws = self._correction_w = 0.0

    def correction_w(self, now: Snapshot, target_w: float, limited: bool) -> float:
        """What to add to the target. What a limit cuts off is never paid back: that would be a
        mark of its own."""
        interval, into_s = divmod(now.wall_s, self._interval_s)
        self._error_ws += self._error_w * (now.monotonic_s - self._last_s)
        if interval != self._interval or now.meter_w is None:
            self.forgive()
        self._interval, self._last_s = interval, now.monotonic_s
        self._error_w = 0.0 if limited or now.meter_w is None else now.meter_w - target_w
        left_s = self._interval_s - into_s
        unseen_ws = min(UNSEEN_W * self._interval_s, UNSEEN_WS)
        due_ws = clamp(self._error_ws, -unseen_ws, unseen_ws) - self._error_ws
        due_w = 0.0 if limited else due_ws / max(left_s, SHORTEST_S)
        waits_s = 0.0 if due_w * self._correction_w > 0 else left_s - abs(due_ws) / GENTLE_W
        if due_w and waits_s > 1 and left_s > SHORTEST_S + 1:
            self._correction_w, self.wake_s = (
                0.0,
                now.monotonic_s + min(waits_s, left_s - SHORTEST_S),
            )
            return 0.0
        if not due_w or abs(due_w - self._correction_w) >= LEAST_CHANGE_W:
            self._correction_w = due_w
        self.wake_s = now.monotonic_s + left_s if self._correction_w else math.inf
        return self._correction_w
