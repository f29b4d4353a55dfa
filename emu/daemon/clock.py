"""The daemon's time: real, or sped up for simulations."""

import time

HICCUP_S = 1.0  # how long a busy computer may keep a thread waiting
TRANSIT_S = 0.01  # how long a reading usually takes from its device to the loop


class Clock:
    """Real time. The wall clock only places slots; the monotonic one measures every interval."""

    speed = 1.0

    def wall_s(self) -> float:
        return time.time()

    def monotonic_s(self) -> float:
        return time.monotonic()

    @property
    def slack_s(self) -> float:
        """What to add to each deadline, since sockets and threads do not speed up."""
        return HICCUP_S * (self.speed - 1)

    @property
    def transit_s(self) -> float:
        """How much older each reading is for the same reason."""
        return TRANSIT_S * (self.speed - 1)


class FastClock(Clock):
    """Runs `speed` times as fast as real time, from the Unix time `start_s`."""

    def __init__(self, start_s: float, speed: float) -> None:
        self.speed = speed
        self._start_s = start_s
        self._made_s = time.monotonic()

    def wall_s(self) -> float:
        return self._start_s + self.monotonic_s()

    def monotonic_s(self) -> float:
        return (time.monotonic() - self._made_s) * self.speed
