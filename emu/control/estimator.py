"""The charge estimate: the three-circuit model, corrected by the battery's own reading."""

import math

from emu.battery import Battery
from emu.clamp import clamp

# Readings come in steps of up to 1 %, so the estimate follows them over a few minutes.
CORRECTION_S = 120
DRIFT_MEMORY_S = 86400


class Estimator:
    def __init__(self, battery: Battery, soc_pct: float) -> None:
        self._battery = battery
        self._wh_per_pct = battery.capacity_wh / 100
        self.energy_wh = soc_pct * self._wh_per_pct
        self.drift_pct: float | None = None  # the corrections of about the last day, summed

    @property
    def soc_pct(self) -> float:
        return self.energy_wh / self._wh_per_pct

    def set_soc(self, soc_pct: float) -> None:
        self.energy_wh = clamp(soc_pct, 0, 100) * self._wh_per_pct

    def advance(self, measured_w: float, duration_s: float) -> float:
        """Account for the battery's measured power, and return the loss in Wh."""
        battery, before_wh = self._battery, self.energy_wh
        after_wh = battery.energy_after_wh(before_wh, measured_w, duration_s)
        self.energy_wh = clamp(after_wh, 0.0, battery.capacity_wh)
        return before_wh + measured_w * duration_s / 3600 - after_wh

    def correct(self, reading_pct: float, elapsed_s: float | None) -> None:
        """Move toward the reading. With no `elapsed_s` the past is unknown: take it as it is."""
        if elapsed_s is None:
            self.set_soc(reading_pct)
            self.drift_pct = self.drift_pct or 0.0
            return
        correction_pct = (reading_pct - self.soc_pct) * -math.expm1(-elapsed_s / CORRECTION_S)
        self.set_soc(self.soc_pct + correction_pct)
        earlier_pct = (self.drift_pct or 0.0) * math.exp(-elapsed_s / DRIFT_MEMORY_S)
        self.drift_pct = earlier_pct + correction_pct
