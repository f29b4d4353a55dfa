"""The paper's policy at work: draw a target each slot, and hold the load plus the battery there."""

from random import Random

import numpy as np

from emu.control.messages import Snapshot
from emu.control.strategy import Slot, Strategy, Wish
from emu.policy.belief import Belief
from emu.policy.chain import Chain
from emu.policy.paper.grids import nearest_belief
from emu.policy.table import PolicyTable


class PaperStrategy(Strategy):
    def __init__(self, table: PolicyTable, random: Random) -> None:
        self._arrays = table.arrays
        self._random = random
        self._whole_house = table.header.policy.protect == "house"
        self._targets_w: list[float] = table.arrays["targets_w"].tolist()
        self._step_wh = table.header.battery.capacity_wh / (len(table.arrays["energies_wh"]) - 1)
        self._belief = Belief(Chain.from_model(table.model))
        self._on_grid: tuple[tuple[float, ...], int] = ((), 0)
        self._target_w = 0.0

    def plan(self, slot: Slot) -> None:
        if slot.place is None:
            return
        if slot.fresh and slot.place == 0:
            self._belief.restart()
        elif slot.appliance_w is not None:
            self._belief.observe(self._load_w(slot.appliance_w, slot.house_w))
        self.belief = self._belief.chances
        if self._on_grid[0] != self.belief:
            place = nearest_belief(self._arrays["beliefs"], np.array(self.belief))
            self._on_grid = (self.belief, place)
        energy = round(slot.energy_wh / self._step_wh)
        choice = self._arrays["choice"][slot.place, self._on_grid[1], energy]
        chances = self._arrays["strategies"][choice, self._belief.level].tolist()
        self._target_w = self._random.choices(self._targets_w, chances)[0]

    def steer(self, now: Snapshot, min_w: float, max_w: float) -> Wish:
        if self._whole_house and now.house_w is None:
            return Wish(0.0, self._target_w)
        return Wish(self._target_w - self._load_w(now.appliance_w, now.house_w), self._target_w)

    def remember(self) -> dict[str, list[float]]:
        return {"belief": list(self._belief.chances)}

    def recall(self, memory: dict[str, list[float]]) -> None:
        self._belief.recall(memory.get("belief", []))

    def _load_w(self, appliance_w: tuple[float, ...], house_w: float | None) -> float:
        return (house_w or 0.0) if self._whole_house else sum(appliance_w)
