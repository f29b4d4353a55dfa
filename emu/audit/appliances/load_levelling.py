"""Self-consumption and three ways of levelling a load, as strategies for the same controller.

The three follow second-hand descriptions of published policies, which docs/audit.md names. They
were not checked against those papers, so each is named for what it does.
"""

import math
from abc import abstractmethod
from enum import Enum, auto
from random import Random

from emu.clamp import clamp
from emu.config import Config
from emu.control.controller import SLOT_GRACE_S
from emu.control.limits import MAX_LAG_S
from emu.control.messages import Snapshot
from emu.control.strategy import PowerRequest, Slot, Strategy


class Leveller(Strategy):
    """Picks a target for the protected load on every reading."""

    def __init__(self, config: Config) -> None:
        battery, limits = config.battery.build(), config.limits
        min_w, self.max_charge_w = battery.rated_bounds_w()
        self.max_discharge_w = -min_w
        self._whole_house = config.policy.traits.follows_meter
        self._floor_wh = battery.capacity_wh * limits.reserve_pct / 100
        self._usable_wh = battery.capacity_wh * (limits.ceiling_pct - limits.reserve_pct) / 100
        self._battery = battery
        # Far enough to turn round before the controller's own limits begin to cut the power.
        self._ahead_s = config.policy.slot_s + SLOT_GRACE_S + MAX_LAG_S
        self._energy_wh = 0.0
        self.charge = 0.5  # the share of the usable energy, as the slot began
        self.target_w: float | None = None

    def plan(self, slot: Slot) -> None:
        self._energy_wh = slot.energy_wh
        self.charge = (slot.energy_wh - self._floor_wh) / self._usable_wh
        if slot.fresh:
            self.target_w = None

    def steer(self, now: Snapshot, min_w: float, max_w: float) -> PowerRequest:
        load_w = now.house_w if self._whole_house else sum(now.appliance_w)
        assert load_w is not None  # the controller is given the house whenever it protects it
        self.target_w = self.aim_w(load_w, min_w, max_w)
        return PowerRequest(self.target_w - load_w, self.target_w)

    @abstractmethod
    def aim_w(self, load_w: float, min_w: float, max_w: float) -> float:
        """The next target. `target_w` is the last, or None as a window opens."""

    def would_fill(self, battery_w: float) -> bool:
        return battery_w > 0 and self._charge_after(min(battery_w, self.max_charge_w)) > 1

    def would_empty(self, battery_w: float) -> bool:
        return battery_w < 0 and self._charge_after(max(battery_w, -self.max_discharge_w)) < 0

    def _charge_after(self, battery_w: float) -> float:
        energy_wh = self._battery.energy_after_wh(self._energy_wh, battery_w, self._ahead_s)
        return (energy_wh - self._floor_wh) / self._usable_wh


class SelfConsumption(Leveller):
    """Holds the meter at zero, as an inverter does by itself. It never charges from the grid."""

    keeps_awake = False

    def aim_w(self, load_w: float, min_w: float, max_w: float) -> float:
        return 0.0


class LastLevel(Leveller):
    """Holds the meter at its last value, as far as the battery can."""

    def aim_w(self, load_w: float, min_w: float, max_w: float) -> float:
        last_w = load_w if self.target_w is None else self.target_w
        return clamp(last_w, load_w + min_w, load_w + max_w)


class _State(Enum):
    STABLE = auto()
    LOW_RECOVERY = auto()
    HIGH_RECOVERY = auto()


class SteadyTarget(Leveller):
    """A steady target, and a recovery from empty or from full."""

    ALPHA = 0.5  # the weight of a recovery's mean load in the next steady target
    RECHARGED = 0.8
    DRAINED = 0.5
    # Described as 0.5 A and 5 A, for American mains.
    BELOW_LOAD_W = 60.0
    SURGE_W = 600.0

    def __init__(self, config: Config, steady_w: float) -> None:
        super().__init__(config)
        self._steady_w = steady_w
        self._state = _State.STABLE
        self._high_w = 0.0
        self._recovery_loads_w: list[float] = []

    def plan(self, slot: Slot) -> None:
        super().plan(slot)
        if self._state is not _State.STABLE and slot.appliance_w is not None:
            load_w = slot.house_w if self._whole_house else sum(slot.appliance_w)
            if load_w is not None:
                self._recovery_loads_w.append(load_w)

    def aim_w(self, load_w: float, min_w: float, max_w: float) -> float:
        if self._recovered(load_w):
            loads_w = self._recovery_loads_w or [load_w]
            self._steady_w += self.ALPHA * (sum(loads_w) / len(loads_w) - self._steady_w)
            self._state, self._recovery_loads_w = _State.STABLE, []
        if self._state is _State.STABLE:
            if self.would_empty(self._steady_w - load_w):
                self._state = _State.LOW_RECOVERY
            elif self.would_fill(self._steady_w - load_w):
                self._state, self._high_w = _State.HIGH_RECOVERY, math.inf
            else:
                return self._steady_w
        if self._state is _State.LOW_RECOVERY:
            return self.max_charge_w
        if load_w < self._high_w:
            self._high_w = min(load_w, max(0, load_w - self.BELOW_LOAD_W))
        return self._high_w

    def _recovered(self, load_w: float) -> bool:
        if self._state is _State.HIGH_RECOVERY:
            return self.charge <= self.DRAINED or load_w - self._high_w >= self.SURGE_W
        return self._state is _State.LOW_RECOVERY and self.charge >= self.RECHARGED


class WholeSteps(Leveller):
    """Keeps the meter on a multiple of the battery's power, and moves it only when it must.

    When the load forces a move, LS1 charges if the battery is under half full; LS2, which is
    given `random`, tosses a coin.
    """

    def __init__(self, config: Config, random: Random | None = None) -> None:
        super().__init__(config)
        self._step_w = min(self.max_charge_w, self.max_discharge_w)
        self._random = random

    def aim_w(self, load_w: float, min_w: float, max_w: float) -> float:
        above_w = math.ceil(load_w / self._step_w) * self._step_w
        below_w = math.floor(load_w / self._step_w) * self._step_w
        target_w = self.target_w
        if target_w is None or abs(target_w - load_w) >= self._step_w:
            charging = self._random.random() < 0.5 if self._random else self.charge < 0.5
            target_w = above_w if charging else below_w
        if self.would_fill(target_w - load_w):
            return below_w
        return above_w if self.would_empty(target_w - load_w) else target_w
