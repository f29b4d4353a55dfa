"""The two kinds of short memory that the checks share."""

import math
from bisect import bisect_right

LONGEST_WAIT = 40  # times the first
FORGIVE_S = 3600


class Trail:
    """The values that a quantity has held in the last `keep_s`. Each holds until the next."""

    def __init__(self, keep_s: float) -> None:
        self._keep_s = keep_s
        self._times_s: list[float] = []
        self._values: list[float] = []

    def __bool__(self) -> bool:
        return bool(self._values)

    @property
    def latest(self) -> float:
        return self._values[-1]

    def add(self, now_s: float, value: float) -> None:
        times_s, values = self._times_s, self._values
        if values and values[-1] == value:
            return
        times_s.append(now_s)
        values.append(value)
        if times_s[0] < now_s - 2 * self._keep_s:
            old = bisect_right(times_s, now_s - self._keep_s) - 1
            del times_s[:old], values[:old]

    def clear(self) -> None:
        self._times_s, self._values = [], []

    def at(self, time_s: float) -> float:
        return self._values[max(bisect_right(self._times_s, time_s) - 1, 0)]

    def between(self, from_s: float, to_s: float = math.inf) -> list[float]:
        first = max(bisect_right(self._times_s, from_s) - 1, 0)
        return self._values[first : max(bisect_right(self._times_s, to_s), first + 1)]

    def spread(self, from_s: float) -> float:
        values = self.between(from_s)
        return max(values) - min(values)


class Backoff:
    """A wait that doubles each time, and starts afresh after an hour without one."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self.until_s, self.count = -math.inf, 0

    def begin(self, now_s: float, first_s: float, longest: float = LONGEST_WAIT) -> None:
        self.count = self.count + 1 if now_s - self.until_s < FORGIVE_S else 1
        self.until_s = now_s + first_s * min(2 ** min(self.count - 1, 30), longest)
