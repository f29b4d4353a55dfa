"""The paper's Algorithm 1, with its line numbers and symbols.

A slot's mean load x is known only once it is over. So line 10 runs as the next slot begins, and
lines 3 to 9 run on every reading. Line 11, the charge z, is the controller's `Estimator`.
"""

from random import Random

from emu.clamp import clamp
from emu.control.messages import Snapshot
from emu.control.strategy import PowerRequest, Slot, Strategy
from emu.policy.belief import Belief
from emu.policy.chain import Chain
from emu.policy.paper.table import Lookup
from emu.policy.table import PolicyTable
from emu.saved import Memory


class PaperStrategy(Strategy):
    def __init__(self, table: PolicyTable, random: Random) -> None:
        self._mu = Lookup(table, random)
        self._pi = Belief(Chain.from_model(table.model))
        self._whole_house = table.header.policy.traits.follows_meter
        self._on_w = min(load.on_w for load in table.header.protected)
        self._target_w = 0.0  # y*

    def plan(self, slot: Slot) -> None:
        if slot.place is None:
            return
        if slot.fresh and slot.place == 0:
            self._pi.restart()  # initialisation
        elif slot.appliance_w is not None:
            self._pi.observe(self._load_w(slot.appliance_w, slot.house_w))  # 10: pi = T(pi, x)
        self.belief = self._pi.chances
        self._target_w = self._mu.draw(slot.place, self._pi, slot.energy_wh)  # 2: y* = mu*(pi, z)

    def steer(self, now: Snapshot, min_w: float, max_w: float) -> PowerRequest:
        if self._whole_house and now.house_w is None:
            return PowerRequest(0.0, self._target_w)
        asked_w = self._target_w - self._load_w(now.appliance_w, now.house_w)  # y* - x
        battery_w = clamp(asked_w, min_w, max_w)  # 3 to 9: d_min <= y - x <= d_max
        running = sum(now.appliance_w) >= self._on_w
        return PowerRequest(
            battery_w, self._target_w, unmet_w=asked_w - battery_w if running else 0.0
        )

    def _load_w(self, appliance_w: tuple[float, ...], house_w: float | None) -> float:
        return (house_w or 0.0) if self._whole_house else sum(appliance_w)

    def remember(self) -> Memory:
        return self._pi.remember()

    def recall(self, memory: Memory) -> None:
        self._pi.recall(memory)
