"""Private randomness, in the target and in the plan.

The noise's slow part blurs what the target's level says of the charge. Its quick parts make a
quarter hour in which the load shows look like the others. Moving an import or an export about costs
little.
"""

import math
from functools import cached_property
from random import Random

import numpy as np

from emu.schedule import QUARTER_S
from emu.series import Floats

# The standard deviation of each part, as a share of the mean load.
SWING, HOURLY, QUARTERLY = 0.42, 0.42, 0.1
SWING_S = 14 * 3600
PERTURBATION_S = 6 * 3600


class Noise:
    def __init__(self, random: Random) -> None:
        self._random = random
        self._push = self._lent = self._hourly = 0.0

    def next_share(self) -> float:
        """For the next quarter of an hour, as a share of the mean load."""
        gauss, kept = self._random.gauss, math.exp(-QUARTER_S / SWING_S)
        # A random push, less what it has lent so far: the battery gets that energy back.
        self._push = kept * self._push + math.sqrt(1 - kept**2) * gauss(0, 1)
        swing = self._push - self._lent
        self._lent += (1 - kept) * swing
        if self._random.random() < QUARTER_S / 3600:
            self._hourly = gauss(0, 1)
        return SWING * math.sqrt(2) * swing + HOURLY * self._hourly + QUARTERLY * gauss(0, 1)


class CostPerturbation:
    """A slowly changing liking for a fuller or an emptier battery.

    Where several plans cost about the same it picks among them, so that two days with the same load
    do not look the same. Each solve sees the same one for the same moment.
    """

    def __init__(self, random: Random) -> None:
        self._source = random
        self._knots: dict[int, float] = {}

    @cached_property
    def _random(self) -> Random:
        """A stream of its own, begun at need: no other draw then depends on the solves' timing."""
        return Random(self._source.getrandbits(128))

    def at(self, wall_s: Floats) -> Floats:
        """For these times, which are in order, with a standard deviation of about 1."""
        numbers = range(int(wall_s[0] // PERTURBATION_S), int(wall_s[-1] // PERTURBATION_S) + 2)
        known = self._knots
        self._knots = {n: known[n] if n in known else self._random.gauss(0, 1) for n in numbers}
        return np.asarray(np.interp(wall_s / PERTURBATION_S, numbers, list(self._knots.values())))
