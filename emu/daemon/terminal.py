"""Telling a closed terminal from a request to reload. Both arrive as SIGHUP."""

import math
import os
import signal
import time

LOOK_EVERY_S = 0.5
TOGETHER_S = 5  # the signal may come shortly before the terminal goes, or shortly after


class Terminal:
    """Make it before handling SIGHUP. Under nohup, or with no terminal, it is never closed."""

    def __init__(self) -> None:
        nohup = signal.getsignal(signal.SIGHUP) is signal.SIG_IGN
        self._ties = 0 if nohup else _ties()
        self._looked_s = self._signal_s = -math.inf
        self._gone_s = math.inf

    def note_signal(self) -> None:
        self._signal_s, self._looked_s = time.monotonic(), -math.inf

    def closed(self) -> bool:
        now_s = time.monotonic()
        if self._ties and now_s - self._looked_s >= LOOK_EVERY_S:
            self._looked_s = now_s
            if _ties() < self._ties:
                self._ties, self._gone_s = 0, now_s
        return abs(self._signal_s - self._gone_s) <= TOGETHER_S


def _ties() -> int:
    """How many of the standard streams and the controlling terminal lead to a live terminal."""
    streams = sum(map(os.isatty, range(3)))
    try:
        os.close(os.open("/dev/tty", os.O_RDONLY | os.O_NONBLOCK))
    except OSError:
        return streams
    return streams + 1
