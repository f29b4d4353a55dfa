"""The limits that no command may cross. They can change at any step, so they travel as a value."""

import math
from typing import NamedTuple

from emu.config import Config

MAX_LAG_S = 10.0
NEGLIGIBLE_W = 25  # within the error of an inverter
APPLIANCE_W = 3400  # more than a kettle or an oven draws, and less than a wallbox at 16 A


class Limits(NamedTuple):
    reserve_pct: float = 0
    ceiling_pct: float = 100
    max_charge_w: float = math.inf
    max_discharge_w: float = math.inf
    max_import_w: float = math.inf
    max_export_w: float = math.inf  # of the whole house, solar included
    allow_export: bool = True  # of the battery's energy
    write_s: float = 0  # the least time between two commands

    @classmethod
    def of(cls, config: Config) -> "Limits":
        limits, (min_w, max_w) = config.limits, config.battery.build().rated_bounds_w()
        return cls(
            *(limits.reserve_pct, limits.ceiling_pct, max_w, -min_w),
            *(limits.import_cap_w, limits.export_cap_w, limits.allow_export, config.write_s),
        )

    @property
    def battery_export_w(self) -> float:
        """The export at the meter beyond which the battery may not discharge."""
        return self.max_export_w if self.allow_export else 0.0

    @property
    def needs_meter(self) -> bool:
        return min(self.max_import_w, self.battery_export_w) < math.inf

    @property
    def rating_w(self) -> float:
        return max(self.max_charge_w, self.max_discharge_w)

    def applied_to(self, config: Config) -> Config:
        """The config as if it named these limits, for a policy to plan with."""
        changed = {
            key: value
            for key, value, own in zip(self._fields, self, Limits.of(config), strict=True)
            if value != own
        }
        limits = {key: value for key, value in changed.items() if hasattr(config.limits, key)}
        # A rating of 0 would be read as none.
        ratings = {key: max(w, 1.0) for key, w in changed.items() if hasattr(config.battery, key)}
        return config.model_copy(
            update={
                "limits": config.limits.model_copy(update=limits),
                "battery": config.battery.model_copy(update=ratings),
            }
        )
