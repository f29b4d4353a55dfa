"""The simulator's time, which a test may stop and move on by hand."""

import threading
import time
from collections.abc import Callable


class PausableClock:
    """Follows `source`, which gives Unix time, and never runs back. Safe from any thread."""

    def __init__(self, source: Callable[[], float] | None = None) -> None:
        self._source = source or time.monotonic  # which no step of the computer's clock disturbs
        self._offset_s = 0.0 if source else time.time() - time.monotonic()
        self._paused_at_s: float | None = None
        self._lock = threading.RLock()

    @property
    def paused(self) -> bool:
        return self._paused_at_s is not None

    def now_s(self) -> float:
        with self._lock:
            if self._paused_at_s is None:
                return self._source() + self._offset_s
            return self._paused_at_s

    def pause(self) -> None:
        self.step(0)

    def step(self, duration_s: float) -> None:
        """Move on, and stand there."""
        with self._lock:
            self._paused_at_s = self.now_s() + duration_s

    def resume(self) -> None:
        with self._lock:
            self._offset_s, self._paused_at_s = self.now_s() - self._source(), None
