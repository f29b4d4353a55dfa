"""A limit on writes, which may wear an inverter's flash memory."""

import math
from collections import Counter, deque
from dataclasses import dataclass
from typing import Annotated

from pydantic import Field

from emu.saved import Memory, Saved

DAY_S, HOUR_S = 86400, 3600


@dataclass
class SavedWrites(Saved, name="writes"):
    # By the Unix time at which each hour ends. Finer times would tell of the load.
    counts: dict[int, Annotated[int, Field(ge=0, le=100_000)]]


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

    def remember(self, now_s: float, wall_s: float) -> Memory:
        times_s = self._times_s.copy()  # another thread counts
        # Less a minute, so that a write that was recalled stays in its hour.
        hours = (math.ceil((wall_s + at_s - now_s - 60) / HOUR_S) for at_s in times_s)
        return SavedWrites(dict(Counter(HOUR_S * hour for hour in hours))).memory()

    def recall(self, memory: Memory, now_s: float, wall_s: float) -> None:
        if saved := SavedWrites.within(memory):
            self._times_s = deque(
                now_s + min(end_s - wall_s, 0)
                for end_s, count in sorted(saved.counts.items())
                for _ in range(count)
            )
