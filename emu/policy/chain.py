"""The paper's household: a Markov chain of hypotheses, seen through a quantised load.

A hypothesis says which appliances are on: bit i stands for appliance i.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from emu.clamp import clamp
from emu.config.model import ModelConfig
from emu.series import Floats


@dataclass(frozen=True)
class Chain:
    level_w: float
    first_level: int
    initial: Floats
    transition: Floats  # [next, previous]
    emission: Floats  # [level, hypothesis]

    @classmethod
    def from_model(cls, model: ModelConfig) -> Self:
        def normalised(values: Sequence[object]) -> Floats:
            array = np.array(values, dtype=np.float64)
            return np.asarray(array / array.sum(axis=0))

        tables: list[Sequence[object]] = [model.initial, model.transition, model.emission]
        return cls(model.level_w, model.first_level, *map(normalised, tables))

    @property
    def levels_w(self) -> Floats:
        return (self.first_level + np.arange(len(self.emission), dtype=np.float64)) * self.level_w

    def level(self, load_w: float) -> int:
        """The row of `emission` for this load, which is rounded down."""
        level = math.floor(load_w / self.level_w + 1e-9) - self.first_level
        return clamp(level, 0, len(self.emission) - 1)

    def update(self, belief: Floats, level: int) -> Floats:
        """The belief after one more slot, in which the load was at `level`."""
        predicted = self.transition @ belief
        # What the model calls impossible still happened: trust the reading alone, and if no
        # hypothesis explains even that, the prediction alone.
        for weights in (predicted * self.emission[level], self.emission[level]):
            total = weights.sum()
            if total > 0:
                return np.asarray(weights / total)
        return np.asarray(predicted)


def hypotheses(appliance_w: Floats, on_w: Sequence[float]) -> NDArray[np.int64]:
    """The joint hypothesis of each row."""
    return np.asarray((appliance_w >= np.array(on_w)) @ (1 << np.arange(len(on_w))))


def fit_chain(
    states: NDArray[np.int64],
    state_count: int,
    load_w: Floats,
    follows: NDArray[np.bool_],
    level_w: float,
    load_range_w: tuple[float, float],
) -> Chain:
    """Count over slots. `follows[k]` says that slot k + 1 comes straight after slot k."""
    first_level, last_level = (math.floor(watts / level_w) for watts in load_range_w)
    levels = np.floor(load_w / level_w + 1e-9).clip(first_level, last_level).astype(int)
    initial = np.bincount(states, minlength=state_count) / len(states)
    transition = np.zeros((state_count, state_count))
    np.add.at(transition, (states[1:][follows], states[:-1][follows]), 1)
    emission = np.zeros((last_level - first_level + 1, state_count))
    np.add.at(emission, (levels - first_level, states), 1)
    # A hypothesis that never occurred still needs columns that are distributions.
    transition[:, transition.sum(axis=0) == 0] = initial[:, None]
    emission[:, emission.sum(axis=0) == 0] = 1
    return Chain(
        level_w,
        first_level,
        initial,
        transition / transition.sum(axis=0),
        emission / emission.sum(axis=0),
    )
