"""The tests that a claim must pass before the report makes it.

A claim is made only where chance would seldom give it, and where it still holds without the day
that speaks most for it. No single reading can then decide it.
"""

import math

import numpy as np

from emu.series import Floats

# A report tries about ten claims, and under one report in twenty should make a false one.
SELDOM = 0.005
RESAMPLES = 300


def beyond_chance(hits: int, trials: int, chance: float, tries: float = 1) -> bool:
    """Whether so many hits are rare, where each trial has that chance, and one hit is lost.

    `tries` is how many such claims were looked through to find this one.
    """
    hits, trials = hits - 1, trials - 1
    if hits <= max(0, chance * trials):
        return False
    chance = max(chance, 1e-9)
    counts = np.arange(1, trials + 1)
    log_ways = np.cumsum(np.log((trials - counts + 1) / counts))
    log_each = log_ways + counts * math.log(chance) + (trials - counts) * math.log1p(-chance)
    return bool(np.exp(log_each[hits - 1 :]).sum() * tries <= SELDOM)


def clearly_more(first: Floats, second: Floats) -> bool:
    """Whether the first is the larger in more pairs than chance would give: the sign test."""
    wins, losses = int((first > second).sum()), int((first < second).sum())
    return beyond_chance(wins, wins + losses, 0.5)


def resamplings(days: int) -> Floats:
    """Weights for the days: first all alike, then as often as each was drawn, row by row.

    Over a third of the rows leave out any one day, so the bounds of a range hold without it.
    """
    drawn = np.random.default_rng(0).multinomial(days, np.full(days, 1 / days), RESAMPLES)
    return np.vstack([np.ones(days), drawn])


def range_of(resampled: Floats) -> tuple[float, float]:
    """What holds 90 % of a figure's values over the rows of `resamplings`."""
    low, high = np.percentile(resampled[1:], [5, 95])
    return float(low), float(high)
