"""The Bayesian attacker, who knows the appliance as a Markov chain and guesses as readings come."""

import numpy as np

from emu.audit.appliances.attackers.interface import ApplianceAttacker, Guesses
from emu.audit.appliances.readings import LabelledReadings, Mask, Rows
from emu.series import Floats

UNSEEN = 0.1  # the count granted to what training never showed


class Bayesian(ApplianceAttacker):
    """Filters the meter as it really reads. Its confidence is the chance of "on".

    It goes by each reading's step from the last, which the rest of the house disturbs least.
    """

    name = "bayesian"

    def __init__(self, readings: LabelledReadings) -> None:
        super().__init__(readings)
        step_w = np.where(readings.opens, 0, np.diff(readings.meter_w, prepend=0))
        level_w = readings.on_w / 2
        self._level = _levels(step_w + level_w / 2, level_w)

    def guess(self, train: Mask, test: Mask) -> Guesses:
        on, was_on, level = self.readings.on, self.readings.was_on, self._level
        counts = _tally((level.max() + 1, 2, 2), level[train], was_on[train], on[train]) + UNSEEN
        # For each step and previous state, the chance of that step with each next state.
        chances = (counts / counts.sum(axis=(0, 2), keepdims=True)).reshape(-1, 4).tolist()
        at_rest = float(counts[..., 1].sum() / counts.sum())

        rows = np.flatnonzero(test)
        afresh = self.readings.opens[rows] | (np.diff(rows, prepend=-2) > 1)
        beliefs: list[float] = []
        for fresh, step in zip(afresh.tolist(), level[rows].tolist(), strict=True):
            belief = at_rest if fresh else beliefs[-1]
            stays_off, starts, stops, stays_on = chances[step]
            if_on = (1 - belief) * starts + belief * stays_on
            if_off = (1 - belief) * stays_off + belief * stops
            beliefs.append(if_on / (if_on + if_off))
        return Guesses(rows, np.array(beliefs), on[rows], np.ones(len(rows)))


class PaperBayesian(ApplianceAttacker):
    """The attacker within the paper's risk, who is no threat but a yardstick.

    It is told the previous state, and sees the policy's target in place of the meter: neither
    the battery's limit nor the rest of the house.
    """

    name = "paper"

    def __init__(self, readings: LabelledReadings, target_w: Floats) -> None:
        super().__init__(readings)
        self._level = _levels(target_w, readings.on_w)

    def guess(self, train: Mask, test: Mask) -> Guesses:
        on, was_on, level = self.readings.on, self.readings.was_on, self._level
        counts = _tally((2, level.max() + 1, 2), was_on[train], level[train], on[train])
        # A pair that training never showed is settled by its level, or else by its previous state.
        counts += 1e-6 * counts.sum(axis=0) + 1e-12 * (counts.sum(axis=1, keepdims=True) + 1)
        rows = np.flatnonzero(test)
        chance = (counts[..., 1] / counts.sum(axis=2))[was_on[rows].astype(int), level[rows]]
        return Guesses(rows, chance, on[rows], np.ones(len(rows)))


def _levels(watts: Floats, level_w: float) -> Rows:
    """Power rounded down to levels, which are numbered from 0."""
    return np.unique(watts // level_w, return_inverse=True)[1]


def _tally(shape: tuple[int, ...], *places: Rows | Mask) -> Floats:
    counts = np.zeros(shape)
    np.add.at(counts, tuple(place.astype(int) for place in places), 1)
    return counts
