"""A limit on writes, which may wear an inverter's flash memory."""

from collections import deque

DAY_S = 86400


class WriteBudget:
    """So many writes in any 24 hours."""

    def __init__(self, most: int) -> None:
        self._most = most
        self._times_s: deque[float] = deque()
        self._spent = False

    def count(self, now_s: float) -> None:
        self._times_s.append(now_s)

    def allow(self, now_s: float) -> bool:
        while self._times_s and self._times_s[0] <= now_s - DAY_S:
            self._times_s.popleft()
        # Once spent, a tenth must come free, or all would go on taking and releasing.
        self._spent = len(self._times_s) > self._most * (0.9 if self._spent else 1)
        return not self._spent
