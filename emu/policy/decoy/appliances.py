"""Hiding appliances: plugs say what to cover, and the meter how busy the house is."""

import math
from operator import mul

from emu.config import Config
from emu.control.messages import Snapshot
from emu.control.strategy import Slot
from emu.policy.decoy.hidden import Hidden
from emu.policy.decoy.slow_plugs import SlowPlugs
from emu.policy.decoy.surroundings import Activity
from emu.policy.table import PolicyTable
from emu.runs import STANDBY_SHARE
from emu.saved import Memory


class Appliances(Hidden):
    def __init__(self, config: Config, table: PolicyTable) -> None:
        self.on_w = [appliance.on_w for appliance in config.appliances]
        self.plug_lag_s = config.policy.plug_lag_s
        self._scales = [model.plug_scale for model in table.model.runs]
        self._slot_s = config.policy.slot_s
        self._activity = Activity(self._slot_s)
        self._plugs = SlowPlugs(table.model.runs, self.on_w)
        self._heard_w: tuple[float, ...] = ()
        self._scaled_w: list[float] = []
        self._plugs_lagged = False  # in this slot, whose means then do not add up

    def read_w(self, now: Snapshot) -> list[float]:
        if now.appliance_w != self._heard_w:  # seldom
            self._heard_w = now.appliance_w
            self._scaled_w = [
                watts * scale if watts > STANDBY_SHARE * on_w else 0.0
                for watts, on_w, scale in zip(self._heard_w, self.on_w, self._scales, strict=True)
            ]
        self._plugs_lagged |= self.wake_s < math.inf
        loads_w = self._plugs.read_w(now.monotonic_s, self._scaled_w, now.house_w)
        self.wake_s = self._plugs.wake_s
        return loads_w

    def observe(self, slot: Slot, running: bool, steered: bool) -> float | None:
        running |= self._plugs_lagged or self.wake_s < math.inf
        self._plugs_lagged, self.rest_w = False, None
        if not steered:
            self._plugs.restart()
            self.wake_s = math.inf
        if slot.appliance_w is None:
            self._activity = Activity(self._slot_s)
            return None
        load_w = sum(slot.appliance_w)
        running |= not steered and load_w > STANDBY_SHARE * min(self.on_w)
        if slot.house_w is not None:
            self.rest_w = slot.house_w - sum(map(mul, slot.appliance_w, self._scales))
        self._activity.observe(None if running else self.rest_w)
        return load_w

    @property
    def activity(self) -> float | None:
        return self._activity.value

    @property
    def plug_delay_s(self) -> float:
        return self._plugs.patience_s

    def remember(self) -> Memory:
        return self._plugs.remember()

    def recall(self, memory: Memory) -> None:
        self._plugs.recall(memory)
