"""Hiding appliances: plugs say what to cover, and the meter how busy the house is."""

import math
from operator import mul

from emu.config import Config
from emu.control.messages import Snapshot
from emu.control.strategy import Slot
from emu.history.runs import STANDBY_SHARE
from emu.policy.decoy.hidden import Hidden
from emu.policy.decoy.surroundings import Activity
from emu.policy.table import PolicyTable


class Appliances(Hidden):
    def __init__(self, config: Config, table: PolicyTable) -> None:
        self.on_w = [appliance.on_w for appliance in config.appliances]
        self.plug_lag_s = config.policy.plug_lag_s
        self._scales = [model.plug_scale for model in table.model.runs]
        self._slot_s = config.policy.slot_s
        self._activity = Activity(self._slot_s)

    def read_w(self, now: Snapshot) -> list[float]:
        return [
            watts * scale if watts > STANDBY_SHARE * on_w else 0.0
            for watts, on_w, scale in zip(now.appliance_w, self.on_w, self._scales, strict=True)
        ]

    def observe(self, slot: Slot, running: bool, steered: bool) -> float | None:
        if slot.appliance_w is None:
            self._activity = Activity(self._slot_s)
            return None
        load_w = sum(slot.appliance_w)
        running |= not steered and load_w > STANDBY_SHARE * min(self.on_w)
        self._activity.observe(None if running else self.rest_w(slot))
        return load_w

    def rest_w(self, slot: Slot) -> float | None:
        if slot.house_w is None or slot.appliance_w is None:
            return None
        return slot.house_w - math.fsum(map(mul, slot.appliance_w, self._scales))

    @property
    def activity(self) -> float | None:
        return self._activity.value
