"""Tells a flood from ordinary traffic."""


class MessageCount:
    def __init__(self) -> None:
        self._second = self._count = 0

    def add(self, now_s: float) -> int:
        """Count one more, and return how many this second has had."""
        if int(now_s) != self._second:
            self._second, self._count = int(now_s), 0
        self._count += 1
        return self._count
