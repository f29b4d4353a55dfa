"""Sigenergy's SigenStor as a whole plant, after Sigenergy's Modbus protocol and evcc."""

import math
from collections.abc import Sequence

from emu.simulator.devices.device import (
    BAD_VALUE,
    HOLDING,
    Cell,
    Device,
    Key,
    Refusal,
    Sensed,
    cell_at,
)
from emu.simulator.flow import Command, InverterLimits, Place

UNIT = 247
REMOTE_WORK_MODE = 7


class Sigenergy(Device):
    """Limits set the power, and they hold in every mode. It has no watchdog."""

    profile = "sigenergy"
    REMOTE, MODE, AC_POWER = Cell(UNIT, 40029), Cell(UNIT, 40031), Cell(UNIT, 40001, "i")
    MAX_CHARGE, MAX_DISCHARGE, MAX_SOLAR, MAX_EXPORT, MAX_IMPORT = (
        Cell(UNIT, at, "I") for at in range(40032, 40042, 2)
    )
    BACKUP, CEILING, RESERVE = (Cell(UNIT, at) for at in (40046, 40047, 40048))

    def boot(self) -> None:
        nameplate, owner = self.nameplate, self.nameplate.owner
        for cell in (self.REMOTE, self.MODE, self.AC_POWER):
            self.setting(cell, 0)
        for cell, limit_w in (
            (self.MAX_CHARGE, owner.max_charge_w),
            (self.MAX_DISCHARGE, owner.max_discharge_w),
            (self.MAX_SOLAR, math.inf),
            (self.MAX_EXPORT, owner.max_export_w),
            (self.MAX_IMPORT, math.inf),
        ):
            self.setting(cell, 0)
            self.put(cell, limit_w if math.isfinite(limit_w) else None)  # all ones: none is set
        self.store(
            (self.BACKUP, 0),
            (self.CEILING, owner.ceiling_pct * 10),
            (self.RESERVE, owner.reserve_pct * 10),
        )
        self.put(Cell(UNIT, 30010, "I"), nameplate.ac_rating_w)
        for address in (30047, 30049, 30068, 30070):  # available now, and rated, each way
            self.put(Cell(UNIT, address, "I"), nameplate.rating_w)
        self.put(Cell(UNIT, 30083, "I"), nameplate.capacity_wh, 10)
        self.put(Cell(UNIT, 30085), owner.ceiling_pct, 0.1)
        self.put(Cell(UNIT, 30086), owner.reserve_pct, 0.1)
        self.blank(Cell(UNIT, 30000), 30087)
        self.blank(Cell(UNIT, 40001), 40048)

    @property
    def obeying(self) -> bool:
        return self.get(self.REMOTE) == 1

    def command(self) -> Command:
        if not self.obeying:
            return Command()
        charge_w = min(self.get(self.MAX_CHARGE), self.nameplate.rating_w)
        discharge_w = self.get(self.MAX_DISCHARGE)
        command = (
            Command(Place.AC_PORT, -self.get(self.AC_POWER), throttles=True),
            Command(Place.BATTERY, 0),
            Command(Place.GRID, 0),
            Command(Place.AC_PORT, charge_w, throttles=True),  # from the grid first
            Command(Place.BATTERY, charge_w),
            Command(Place.BATTERY, -discharge_w),
            Command(Place.BATTERY, -discharge_w, displaces_solar=True),
        )[int(self.get(self.MODE))]
        return command._replace(
            max_solar_w=self.get(self.MAX_SOLAR), max_import_w=self.get(self.MAX_IMPORT)
        )

    def limits(self) -> InverterLimits:
        return InverterLimits(
            max(self.get(self.RESERVE), self.get(self.BACKUP)) / 10,
            self.get(self.CEILING) / 10,
            self.get(self.MAX_EXPORT),
            self.get(self.MAX_CHARGE),
            self.get(self.MAX_DISCHARGE),
        )

    def read(self, keys: Sequence[Key], now_s: float) -> list[int]:
        return super().read([(unit, HOLDING, at) for unit, _, at in keys], now_s)  # one table

    def written(self, keys: list[Key], now_s: float) -> None:
        if self.get(self.REMOTE) > 1 or self.get(self.MODE) > 6:
            raise Refusal(BAD_VALUE)

    def show(self, sensed: Sensed, now_s: float) -> None:
        self.put(cell_at(UNIT, 30003), REMOTE_WORK_MODE * self.obeying)
        self.put(cell_at(UNIT, 30004), sensed.has_meter)
        for address, step in {30005: 1, 30052: 3, 30054: 3, 30056: 3}.items():
            self.put(cell_at(UNIT, address, "i"), sensed.meter_or_zero_w, step)
        self.put(cell_at(UNIT, 30014), sensed.soc_pct, 0.1)
        self.put(cell_at(UNIT, 30031, "i"), sensed.output_w)
        self.put(cell_at(UNIT, 30035, "i"), sensed.solar_w)
        self.put(cell_at(UNIT, 30037, "i"), sensed.battery_w)
