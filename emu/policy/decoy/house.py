"""Hiding the whole house: whatever rises above its slow baseline is the one protected load."""

from emu.config import Config
from emu.control.messages import Snapshot
from emu.control.strategy import Slot
from emu.policy.decoy.hidden import Hidden
from emu.policy.decoy.surroundings import Baseline


class WholeHouse(Hidden):
    def __init__(self, config: Config) -> None:
        self.on_w = [config.policy.house_on_w]
        self._slot_s = config.policy.slot_s
        self._baseline: Baseline | None = None

    def read_w(self, now: Snapshot) -> list[float]:
        if now.house_w is None:
            return [0.0]
        if self._baseline is None:
            self._baseline = Baseline(self._slot_s, now.house_w)
            self.level_w = self.rest_w = now.house_w
        return [now.house_w - self.level_w]

    def observe(self, slot: Slot, running: bool, steered: bool) -> float | None:
        if slot.appliance_w is None:  # the slot was not watched, so the baseline is out of date
            self._baseline, self.level_w, self.rest_w = None, 0.0, None
        if slot.house_w is None:
            return None
        self._baseline = self._baseline or Baseline(self._slot_s, slot.house_w)
        excess_w = slot.house_w - self._baseline.level_w
        self._baseline.observe(slot.house_w, running or excess_w >= self.on_w[0])
        self.level_w = self.rest_w = self._baseline.level_w
        return excess_w

    def with_decoys_w(self, loads_w: list[float], decoys_w: list[float]) -> float:
        if loads_w[0] < self.on_w[0]:  # the fridge shows on top of a real run, too
            return loads_w[0] + decoys_w[0]
        return super().with_decoys_w(loads_w, decoys_w)
