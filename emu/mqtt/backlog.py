"""Tells readings that a sender had queued during an outage from live ones."""

import math

LATE_S = 15
STEADY_S, STEADY_WITHIN_S = 30, 5


class Backlog:
    """A backlog catches up. A lag that stays the same is only a difference between two clocks."""

    def __init__(self) -> None:
        self.is_late = False
        self._live_lag_s = 0.0
        self._steady_lag_s = self._steady_since_s = math.inf

    def note(self, lag_s: float, now_s: float) -> None:
        """Take how far a reading's timestamp is behind this computer's clock."""
        if abs(lag_s - self._steady_lag_s) > STEADY_WITHIN_S:
            self._steady_lag_s, self._steady_since_s = lag_s, now_s
        if lag_s < self._live_lag_s or now_s - self._steady_since_s >= STEADY_S:
            self._live_lag_s = lag_s
        self.is_late = lag_s - self._live_lag_s > LATE_S
