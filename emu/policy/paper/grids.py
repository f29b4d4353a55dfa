"""The finite grids on which the paper's policy is solved and looked up."""

from itertools import combinations, pairwise

import numpy as np

from emu.series import Floats


def belief_grid(hypothesis_count: int, steps: int) -> Floats:
    """Every belief whose entries are multiples of 1 / steps."""
    places = steps + hypothesis_count - 1
    counts = [
        [right - left - 1 for left, right in pairwise((-1, *bars, places))]
        for bars in combinations(range(places), hypothesis_count - 1)
    ]
    return np.array(counts[::-1], dtype=np.float64) / steps


def nearest_belief(grid: Floats, belief: Floats) -> int:
    # Rounded, so that a belief halfway between two points falls the same way on every machine.
    return int(((grid - belief) ** 2).sum(axis=1).round(12).argmin())


def energy_grid_wh(capacity_wh: float, step_wh: float) -> Floats:
    return np.linspace(0, capacity_wh, max(1, round(capacity_wh / step_wh)) + 1)
