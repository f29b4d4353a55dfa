"""The arrays of the paper's table: mu* for each slot, belief and energy."""

import math
from random import Random

import numpy as np

from emu.policy.belief import Belief
from emu.policy.paper.grids import nearest_belief
from emu.policy.table import PolicyTable


class Lookup:
    """Draws targets from the table, at the nearest point of its grids."""

    def __init__(self, table: PolicyTable, random: Random) -> None:
        self._arrays = table.arrays
        self._random = random
        self._targets_w: list[float] = table.arrays["targets_w"].tolist()
        self._step_wh = table.header.battery.capacity_wh / (len(table.arrays["energies_wh"]) - 1)
        self._chances: tuple[float, ...] = ()
        self._nearest = 0

    def draw(self, place: int, belief: Belief, energy_wh: float) -> float:
        if belief.chances != self._chances:  # it stands still for most of a day
            self._chances = belief.chances
            self._nearest = nearest_belief(self._arrays["beliefs"], np.array(belief.chances))
        choice = self._arrays["choice"][place, self._nearest, round(energy_wh / self._step_wh)]
        chances = self._arrays["strategies"][choice, belief.level].tolist()
        return self._random.choices(self._targets_w, chances)[0]


def check_table(table: PolicyTable) -> None:
    arrays, model = table.arrays, table.model
    beliefs, targets, count = (len(arrays[k]) for k in ("beliefs", "targets_w", "strategies"))
    table.check("beliefs", (beliefs, len(model.initial)), 0, 1)
    table.check("targets_w", (targets,), -1e7, 1e7)
    table.check("strategies", (count, len(model.emission), targets), 0, 1)
    table.check("choice", (table.slots, beliefs, len(arrays["energies_wh"])), 0, count - 1)
    if arrays["choice"].dtype.kind not in "iu" or not math.isclose(
        arrays["strategies"].sum(axis=2).min(), 1, abs_tol=1e-6
    ):
        raise ValueError("its strategies are not distributions")
