"""Slow measures of the house around the runs, taken slot by slot in training and in control alike.

Both stand still through any slot in which a run, real or decoy, shows on the meter. So neither
moves in a way that depends on which of the two it was.
"""

import math

from emu.clamp import clamp

ACTIVITY_MEMORY_S = 300
CHANGE_W = (5, 50)  # a change between slots counts for nothing below the one, fully above the other
BASELINE_MEMORY_S = 600
LONGEST_RUN_S = 2700  # a load that stays on for longer becomes the house's new level


class Activity:
    """How busy the rest of the house has lately been, from 0 to 1.

    People who are about switch small things, and the attacker sees that too. A decoy in a still
    house would fool nobody.
    """

    def __init__(self, slot_s: float) -> None:
        self._gain = -math.expm1(-slot_s / ACTIVITY_MEMORY_S)
        self._last_w: float | None = None
        self.value: float | None = None

    def observe(self, rest_w: float | None) -> None:
        """`rest_w` is None for a slot with a run in it, or without a reading."""
        if rest_w is not None and self._last_w is not None:
            change = (abs(rest_w - self._last_w) - CHANGE_W[0]) / (CHANGE_W[1] - CHANGE_W[0])
            change = clamp(change, 0.0, 1.0)
            before = change if self.value is None else self.value
            self.value = before + (change - before) * self._gain
        self._last_w = rest_w


class Baseline:
    """The level at which the meter is held when the whole house is protected."""

    def __init__(self, slot_s: float, level_w: float) -> None:
        self._slot_s = slot_s
        self._gain = -math.expm1(-slot_s / BASELINE_MEMORY_S)
        self._running_s = 0.0
        self.level_w = level_w

    def observe(self, house_w: float, running: bool) -> None:
        self._running_s = self._running_s + self._slot_s if running else 0.0
        if not running or self._running_s > LONGEST_RUN_S:
            self.level_w += (house_w - self.level_w) * self._gain
