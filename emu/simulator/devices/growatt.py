"""Growatt's hybrids with the VPP protocol, after the tables in 0xAHA's Growatt_ModbusTCP."""

import math

from emu.simulator.devices.device import (
    BAD_VALUE,
    INPUT,
    Cell,
    Device,
    Key,
    Refusal,
    Sensed,
    cell_at,
)
from emu.simulator.flow import Command, InverterLimits, Place


class Growatt(Device):
    """Whole percents of the battery's rating, for whole minutes. The authority is in flash."""

    profile = "growatt"
    AUTHORITY, REMOTE, MINUTES, GRID_CHARGING = (Cell(1, at) for at in (30100, 30407, 30408, 30410))
    PERCENT, MAX_EXPORT_PCT = Cell(1, 30409, "h"), Cell(1, 30201, "h")
    OUTPUT_LIMIT = Cell(1, 30154)
    LIMITS_EXPORT, CEILING, RESERVE = (Cell(1, at) for at in (30200, 30404, 30405))

    def boot(self) -> None:
        nameplate, owner = self.nameplate, self.nameplate.owner
        for cell in (self.REMOTE, self.MINUTES, self.PERCENT):
            self.setting(cell, 0)
        self.setting(self.OUTPUT_LIMIT, 100)
        self.store(
            (self.AUTHORITY, 0),
            (self.GRID_CHARGING, 0),
            (self.LIMITS_EXPORT, math.isfinite(owner.max_export_w)),
            (self.MAX_EXPORT_PCT, 100 * nameplate.max_export_w // nameplate.ac_rating_w),
            (self.CEILING, owner.ceiling_pct),
            (self.RESERVE, owner.reserve_pct),
            (Cell(1, 30406), owner.reserve_pct),
        )
        self.put(Cell(1, 30000), 3601)  # an SPH
        self.put(Cell(1, 30016, "I"), nameplate.ac_rating_w, 0.1)
        self.put(Cell(1, 30026, "I"), nameplate.rating_w, 0.1)
        self.put(Cell(1, 30099), 203)
        self.put(Cell(1, 31210, "I", INPUT), nameplate.max_charge_w, 0.1)
        self.put(Cell(1, 31212, "I", INPUT), nameplate.max_discharge_w, 0.1)
        self.blank(Cell(1, 30000), 30499)
        self.blank(Cell(1, 31000, "H", INPUT), 31299)

    @property
    def obeying(self) -> bool:
        return self.get(self.AUTHORITY) == self.get(self.REMOTE) == 1

    def command(self) -> Command:
        if not self.obeying:
            return Command()
        power_w = self.get(self.PERCENT) / 100 * self.nameplate.rating_w
        return Command(Place.BATTERY, power_w, grid_charging=self.get(self.GRID_CHARGING) == 1)

    def max_output_w(self) -> float:
        return self.get(self.OUTPUT_LIMIT) / 100 * self.nameplate.ac_rating_w

    def limits(self) -> InverterLimits:
        export_w = self.get(self.MAX_EXPORT_PCT) / 100 * self.nameplate.ac_rating_w
        return self.nameplate.owner._replace(
            reserve_pct=self.get(self.RESERVE),
            ceiling_pct=self.get(self.CEILING),
            max_export_w=export_w if self.get(self.LIMITS_EXPORT) else math.inf,
        )

    def written(self, keys: list[Key], now_s: float) -> None:
        if abs(self.get(self.PERCENT)) > 100 or self.get(self.MINUTES) > 1440:
            raise Refusal(BAD_VALUE)
        if self.get(self.OUTPUT_LIMIT) > 100:
            raise Refusal(BAD_VALUE)
        if not self.flash.issuperset(keys) and keys != self.OUTPUT_LIMIT.keys:
            self.start_watchdog(now_s, self.get(self.REMOTE) * 60 * self.get(self.MINUTES))

    def expire(self) -> None:
        self.put(self.REMOTE, 0)

    def show(self, sensed: Sensed, now_s: float) -> None:
        self.put(cell_at(1, 30474, "h"), self.obeying * self.get(self.PERCENT))
        self.put(cell_at(1, 31058, "i", INPUT), sensed.solar_w, 0.1)
        self.put(cell_at(1, 31100, "i", INPUT), sensed.output_w, 0.1)
        self.put(cell_at(1, 31112, "i", INPUT), sensed.meter_or_zero_w, 0.1)
        self.put(cell_at(1, 31200, "i", INPUT), sensed.battery_w, 0.1)
        self.put(cell_at(1, 31214, "h", INPUT), self.battery_v, 0.1)
        self.put(cell_at(1, 31217, "H", INPUT), sensed.soc_pct)
