"""A private, random addition to the target, which blurs what its level says of the charge.

It swings over hours and sums to about nothing, so the battery lends the energy and gets it back.
Moving an import or an export by a few hours costs little.
"""

import math
from random import Random

SWING_S = 2.5 * 3600


class Noise:
    """The rate of change of a smooth random walk that is pulled back to zero."""

    def __init__(self, random: Random) -> None:
        self._random = random
        self._push = self._lent = 0.0

    def next(self, duration_s: float) -> float:
        """The value for the next `duration_s`, with a standard deviation of about 1."""
        kept = math.exp(-duration_s / SWING_S)
        self._push = kept * self._push + math.sqrt(1 - kept**2) * self._random.gauss(0, 1)
        rate = self._push - self._lent
        self._lent += (1 - kept) * rate
        return rate * math.sqrt(2)
