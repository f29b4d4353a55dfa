"""Whether to believe the state of charge that the inverter reports."""

import math
from dataclasses import dataclass

from emu.saved import Amount, Memory, Saved

JUMP_PCT = 10
DOUBT_S = 30


@dataclass
class SavedSocReading(Saved, name="soc_reading"):
    wall_s: float
    soc_pct: Amount


class SocCheck:
    """A jump is believed once it has lasted. One to 0 never is: it may mean "unknown"."""

    def __init__(self, fastest_pct_per_s: float) -> None:
        self._fastest_pct_per_s = fastest_pct_per_s
        self._last = (-math.inf, 0.0)  # when, and the reading
        self._trusted = (0.0, 0.0)  # the same on the wall clock, to outlive a restart
        self._doubted_until_s = -math.inf

    def plausible(self, soc_pct: float, read_s: float, wall_s: float) -> bool:
        if not 0 <= soc_pct <= 100:
            return False
        (last_s, last_pct), self._last = self._last, (read_s, soc_pct)
        if not soc_pct:
            trusted_s, trusted_pct = self._trusted
            drained_pct = self._fastest_pct_per_s * abs(wall_s - trusted_s)
            if trusted_pct - drained_pct > JUMP_PCT:
                self._doubted_until_s = math.inf
        elif abs(soc_pct - last_pct) > JUMP_PCT and read_s - last_s <= DOUBT_S:
            self._doubted_until_s = read_s + DOUBT_S
        elif self._doubted_until_s == math.inf:
            self._doubted_until_s = read_s
        if read_s < self._doubted_until_s:
            return False
        self._trusted = (wall_s, soc_pct)
        return True

    def remember(self) -> Memory:
        return SavedSocReading(*self._trusted).memory()

    def recall(self, memory: Memory) -> None:
        if saved := SavedSocReading.within(memory):
            self._trusted = (saved.wall_s, saved.soc_pct)
