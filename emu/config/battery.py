"""The sections `[battery]` and `[limits]`."""

import math
from typing import Annotated, Self

from pydantic import Field, model_validator

from emu.battery.model import SECONDS_PER_MONTH, Battery
from emu.config.section import NotNegative, Percent, Positive, Section

# The lower bound catches 0.95 written for 95.
Efficiency = Annotated[float, Field(ge=10, le=100)]
SelfDischarge = Annotated[float, Field(ge=0, lt=100)]

# Inverters in HTW Berlin's storage inspection lose 27 to 37 W running, and 9 to 12 W asleep.
USUAL_AWAKE_LOSS_W = 20


class BatteryConfig(Section):
    capacity_wh: Annotated[float, Field(ge=50, le=1e6)]
    voltage_v: Annotated[float, Field(ge=1, le=2000)] = 48
    resistance_ohm: Annotated[float, Field(ge=0, le=100)] = 0.02
    charge_efficiency_pct: Efficiency = 95
    discharge_efficiency_pct: Efficiency = 95
    self_discharge_pct_per_month: SelfDischarge = 3
    self_discharge_pct_per_hour: SelfDischarge | None = None  # for flywheels; replaces the above
    max_charge_w: Positive | None = None
    max_discharge_w: Positive | None = None
    max_charge_a: Positive | None = None
    max_discharge_a: Positive | None = None
    initial_soc_pct: Percent = 50
    awake_loss_w: Annotated[float, Field(ge=0, le=500)] = 0  # beyond what it loses asleep
    wear_price: NotNegative | None = None  # for each kWh that it gives
    full_every_days: Annotated[float, Field(ge=2, le=365)] | None = None

    @model_validator(mode="after")
    def _rated(self) -> Self:
        for way in ("charge", "discharge"):
            if not (getattr(self, f"max_{way}_w") or getattr(self, f"max_{way}_a")):
                raise ValueError(f"has no {way} rating. Set max_{way}_w or max_{way}_a")
        return self

    def build(self) -> Battery:
        lost_pct, period_s = self.self_discharge_pct_per_month, SECONDS_PER_MONTH
        if self.self_discharge_pct_per_hour is not None:
            lost_pct, period_s = self.self_discharge_pct_per_hour, 3600
        return Battery(
            capacity_wh=self.capacity_wh,
            voltage_v=self.voltage_v,
            resistance_ohm=self.resistance_ohm,
            charge_efficiency=self.charge_efficiency_pct / 100,
            discharge_efficiency=self.discharge_efficiency_pct / 100,
            self_discharge_per_s=-math.log1p(-lost_pct / 100) / period_s,
            max_charge_a=self.max_charge_a or math.inf,
            max_discharge_a=self.max_discharge_a or math.inf,
            max_charge_w=self.max_charge_w or math.inf,
            max_discharge_w=self.max_discharge_w or math.inf,
        )


class LimitsConfig(Section):
    """The owner's limits, which no command crosses."""

    reserve_pct: Percent = 0
    ceiling_pct: Percent = 100
    max_import_w: NotNegative | None = None
    max_export_w: NotNegative | None = None  # of the whole house, solar included
    allow_export: bool = True  # of the battery's energy
    allow_grid_charging: bool = True

    @model_validator(mode="after")
    def _room_between(self) -> Self:
        if self.ceiling_pct - self.reserve_pct < 5:
            raise ValueError("leaves no room. Put ceiling_pct at least 5 above reserve_pct")
        return self

    @property
    def needs_meter(self) -> bool:
        return min(self.import_cap_w, self.battery_export_cap_w) < math.inf

    @property
    def import_cap_w(self) -> float:
        """The import at the meter beyond which the battery may not charge."""
        if not self.allow_grid_charging:
            return 0.0
        return math.inf if self.max_import_w is None else self.max_import_w

    @property
    def export_cap_w(self) -> float:
        return math.inf if self.max_export_w is None else self.max_export_w

    @property
    def battery_export_cap_w(self) -> float:
        """The export at the meter beyond which the battery may not discharge."""
        return self.export_cap_w if self.allow_export else 0.0
