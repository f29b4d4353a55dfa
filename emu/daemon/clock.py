"""The daemon's time: real, sped up for simulations, or moved on by hand."""

import time

HICCUP_S = 1.0  # how long a busy computer may keep a thread waiting
TRANSIT_S = 0.01  # how long a reading usually takes from its device to the loop


class Clock:
    """Real time. The wall clock only places slots; the monotonic one measures every interval."""

    speed = 1.0
    runs_by_itself = True  # otherwise no thread can wait for it, and each step does all the work

    def wall_s(self) -> float:
        return time.time()

    def monotonic_s(self) -> float:
        return time.monotonic()

    def real_s(self) -> float:
        """Monotonic and never sped up, to tell whether a thread hangs."""
        return time.monotonic()

    def sleep(self, duration_s: float) -> None:
        time.sleep(duration_s)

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


class VirtualClock(Clock):
    """Stands at the Unix time `start_s` until it is told to sleep."""

    runs_by_itself = False

    def __init__(self, start_s: float) -> None:
        self.start_s = start_s  # change it to step the wall clock
        self._now_s = 0.0

    def wall_s(self) -> float:
        return self.start_s + self._now_s

    def monotonic_s(self) -> float:
        return self._now_s

    real_s = monotonic_s

    def sleep(self, duration_s: float) -> None:
        self._now_s += duration_s
