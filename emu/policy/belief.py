"""Algorithm 1's belief, as both policies keep it."""

from dataclasses import dataclass

import numpy as np

from emu.policy.chain import Chain
from emu.saved import Amount, Memory, Saved


@dataclass
class SavedBelief(Saved, name="belief"):
    chances: list[Amount]


class Belief:
    def __init__(self, chain: Chain) -> None:
        self._chain = chain
        self.chances: tuple[float, ...] = ()
        self._settled = False
        self.restart()

    def restart(self) -> None:
        self.level = self._chain.level(0)  # of the last slot's load
        self._hold(self._chain.initial.tolist())

    def remember(self) -> Memory:
        return SavedBelief(list(self.chances)).memory()

    def recall(self, memory: Memory) -> None:
        if saved := SavedBelief.within(memory):
            self._hold(saved.chances)

    def _hold(self, chances: list[float]) -> None:
        if len(chances) == len(self._chain.initial) and sum(chances) > 0:
            self.chances = tuple(chance / sum(chances) for chance in chances)
            self._settled = False

    def observe(self, load_w: float) -> None:
        level = self._chain.level(load_w)
        if level == self.level and self._settled:  # most slots of a day, and the update is dear
            return
        updated = tuple(self._chain.update(np.array(self.chances), level).tolist())
        self._settled = updated == self.chances
        self.chances, self.level = updated, level
