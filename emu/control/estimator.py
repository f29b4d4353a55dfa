"""The state of charge: the three-circuit model and the inverter's reading check each other.

A reading that moves is news, and the estimate starts afresh from it. One that stands still is not:
the model then runs on alone, and its uncertainty grows with the energy that passes. So a reading
that sticks, or is missing, cannot lead the battery past a limit.
"""

import math
from dataclasses import dataclass

from emu.battery import Battery
from emu.clamp import clamp
from emu.control.limits import Limits
from emu.saved import Figure, Memory, Saved

NEWS_PCT = 0.5  # a reading that has moved less may only flicker
MODEL_ERROR = 0.05  # of the energy that passes; about what an inverter loses
STUCK_PCT = 5  # some batteries show 100 % until they have lost nearly this much
DRIFT_MEMORY_S = 86400

SocRange = tuple[float, float]  # in %, to hold against the reserve and against the ceiling


@dataclass
class SavedSoc(Saved, name="soc"):
    soc_pct: Figure
    uncertainty_pct: Figure = 0.0
    adopted_pct: Figure | None = None


class Estimator:
    def __init__(self, battery: Battery, soc_pct: float) -> None:
        self._battery = battery
        self._wh_per_pct = battery.capacity_wh / 100
        self.energy_wh = soc_pct * self._wh_per_pct
        self.uncertainty_pct = 0.0
        self.drift_pct: float | None = None  # the corrections of about the last day, summed
        self._reading_pct: float | None = None
        self._adopted_pct = math.inf  # the last reading that was news
        self._adopted_s: float | None = None  # None where the time since is not all known
        self._held: tuple[float, float] | None = None  # since when, and the battery's power

    @property
    def soc_pct(self) -> float:
        return self.energy_wh / self._wh_per_pct

    @property
    def reading_is_stuck(self) -> bool:
        gap_pct = 0.0 if self._reading_pct is None else abs(self._reading_pct - self.soc_pct)
        return gap_pct > STUCK_PCT + self.uncertainty_pct

    def soc_range(self, limits: Limits) -> SocRange:
        """The battery guards its own ends, so only a limit of the owner's needs a margin."""
        soc_pct, reading_pct = self.energy_wh / self._wh_per_pct, self._reading_pct
        low_pct = soc_pct - self.uncertainty_pct if limits.reserve_pct else soc_pct
        if limits.ceiling_pct < 100:
            high_pct = soc_pct + self.uncertainty_pct
        else:  # with no reading, it charges on until the battery shows that it is full
            high_pct = low_pct if reading_pct is None else soc_pct
        if reading_pct is None:
            return low_pct, high_pct
        return min(low_pct, reading_pct), max(high_pct, reading_pct)

    def set_soc(self, soc_pct: float) -> None:
        self.energy_wh, self.uncertainty_pct = clamp(soc_pct, 0, 100) * self._wh_per_pct, 0.0

    def pause(self) -> None:
        """Say that the battery goes unread from now on."""
        self._held = self._adopted_s = None

    def note(self, now_s: float, battery_w: float, reading_pct: float | None) -> float:
        """Take in the inverter's readings, and return the loss since the last ones, in Wh."""
        held, self._held, self._reading_pct = self._held, (now_s, battery_w), reading_pct
        loss_wh = self._advance(held[1], now_s - held[0]) if held and now_s > held[0] else 0.0
        if reading_pct is not None and abs(reading_pct - self._adopted_pct) >= NEWS_PCT:
            self._adopt(now_s, reading_pct)
        return loss_wh

    def remember(self) -> Memory:
        adopted_pct = self._adopted_pct if self._adopted_pct < math.inf else None
        return SavedSoc(self.soc_pct, self.uncertainty_pct, adopted_pct).memory()

    def recall(self, memory: Memory) -> None:
        if saved := SavedSoc.within(memory):
            self.set_soc(saved.soc_pct)
            self.uncertainty_pct = saved.uncertainty_pct
            self._adopted_pct = math.inf if saved.adopted_pct is None else saved.adopted_pct

    def _advance(self, battery_w: float, duration_s: float) -> float:
        battery, before_wh, passed_wh = self._battery, self.energy_wh, battery_w * duration_s / 3600
        after_wh = battery.energy_after_wh(before_wh, battery_w, duration_s)
        self.energy_wh = clamp(after_wh, 0.0, battery.capacity_wh)
        self.uncertainty_pct += MODEL_ERROR * abs(passed_wh) / self._wh_per_pct
        return before_wh + passed_wh - after_wh

    def _adopt(self, now_s: float, reading_pct: float) -> None:
        self.drift_pct = self.drift_pct or 0.0
        if self._adopted_s is not None:
            kept = math.exp((self._adopted_s - now_s) / DRIFT_MEMORY_S)
            self.drift_pct = kept * self.drift_pct + reading_pct - self.soc_pct
        self.set_soc(reading_pct)
        self._adopted_pct, self._adopted_s = reading_pct, now_s
