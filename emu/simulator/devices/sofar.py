"""Sofar's HYD three-phase hybrids, after evcc and the SolaX Modbus integration."""

import math
from collections.abc import Sequence

from emu.simulator.devices.device import BAD_VALUE, Cell, Device, Key, Refusal, Sensed, cell_at
from emu.simulator.flow import Command, InverterLimits, Place

SELF_USE, PASSIVE = 0, 3
STAND_BY = 0


class Sofar(Device):
    """In passive mode it holds the meter at a target, with the battery between two powers."""

    profile = "sofar"
    write_functions = (16,)
    MODE, TIMEOUT, AT_TIMEOUT = Cell(1, 0x1110), Cell(1, 0x1184), Cell(1, 0x1185)
    POWER_CONTROL, OUTPUT_LIMIT = Cell(1, 0x1105), Cell(1, 0x1106)
    GRID, LOWEST, HIGHEST = (Cell(1, at, "i") for at in (0x1187, 0x1189, 0x118B))
    LIMITS_EXPORT, MAX_EXPORT, MAX_CHARGE_A, MAX_DISCHARGE_A, DEPTH = (
        Cell(1, at) for at in (0x1023, 0x1024, 0x104B, 0x104C, 0x104D)
    )

    def boot(self) -> None:
        self._standing_by = False
        self._previous_mode: float = SELF_USE
        nameplate, owner = self.nameplate, self.nameplate.owner
        for cell in (self.GRID, self.LOWEST, self.HIGHEST, self.POWER_CONTROL):
            self.setting(cell, 0)
        self.setting(self.OUTPUT_LIMIT, 1000)
        self.store(
            (self.MODE, SELF_USE),
            (self.TIMEOUT, 0),
            (self.AT_TIMEOUT, STAND_BY),
            (self.LIMITS_EXPORT, math.isfinite(owner.max_export_w)),
            (self.MAX_EXPORT, nameplate.max_export_w // 100),
            (self.MAX_CHARGE_A, nameplate.max_charge_w / self.battery_v * 100),
            (self.MAX_DISCHARGE_A, nameplate.max_discharge_w / self.battery_v * 100),
            (self.DEPTH, 100 - owner.reserve_pct),
        )
        self.put(Cell(1, 0x06ED), nameplate.ac_rating_w // 100)
        for first, last in ((0x480, 0x4BF), (0x580, 0x5C4), (0x600, 0x669), (0x1044, 0x1052)):
            self.blank(Cell(1, first), last)
        self.blank(self.TIMEOUT, 0x118C)

    @property
    def obeying(self) -> bool:
        return self.get(self.MODE) == PASSIVE

    def command(self) -> Command:
        if not self.obeying:
            return Command()
        if self._standing_by:
            return Command(Place.BATTERY, 0)
        return Command(
            Place.GRID, self.get(self.GRID), self.get(self.LOWEST), self.get(self.HIGHEST)
        )

    def max_output_w(self) -> float:
        if not int(self.get(self.POWER_CONTROL)) & 1:
            return math.inf
        return self.get(self.OUTPUT_LIMIT) / 1000 * self.nameplate.ac_rating_w

    def limits(self) -> InverterLimits:
        return self.nameplate.owner._replace(
            reserve_pct=100 - self.get(self.DEPTH),
            max_export_w=self.get(self.MAX_EXPORT) * 100
            if self.get(self.LIMITS_EXPORT)
            else math.inf,
            max_charge_w=self.get(self.MAX_CHARGE_A) / 100 * self.battery_v,
            max_discharge_w=self.get(self.MAX_DISCHARGE_A) / 100 * self.battery_v,
        )

    def read(self, keys: Sequence[Key], now_s: float) -> list[int]:
        self._restart_timer(now_s)  # any traffic does, so another poller keeps a command alive
        return super().read(keys, now_s)

    def written(self, keys: list[Key], now_s: float) -> None:
        for group in (
            self.POWER_CONTROL.keys + self.OUTPUT_LIMIT.keys,
            self.TIMEOUT.keys + self.AT_TIMEOUT.keys,
            self.GRID.keys + self.LOWEST.keys + self.HIGHEST.keys,
        ):
            if keys != group and not set(keys).isdisjoint(group):
                raise Refusal(BAD_VALUE)
        if self.get(self.LOWEST) > self.get(self.HIGHEST) or self.get(self.AT_TIMEOUT) > 1:
            raise Refusal(BAD_VALUE)
        if not self.obeying:
            self._previous_mode = self.get(self.MODE)
        self._standing_by = False
        self._restart_timer(now_s)

    def expire(self) -> None:
        if self.get(self.AT_TIMEOUT) == STAND_BY:
            self._standing_by = True
        else:
            self.put(self.MODE, self._previous_mode)

    def show(self, sensed: Sensed, now_s: float) -> None:
        self.put(cell_at(1, 0x0485, "h"), sensed.output_w, 10)
        self.put(cell_at(1, 0x0488, "h"), sensed.meter_or_zero_w, -10)
        for address in (0x0493, 0x049E, 0x04A9):
            self.put(cell_at(1, address, "h"), sensed.meter_or_zero_w, -30)
        for address, string_w in zip((0x0586, 0x0589), sensed.strings_w, strict=True):
            self.put(cell_at(1, address), string_w, 10)
        self.put(cell_at(1, 0x05C4), sensed.solar_w, 100)
        self.put(cell_at(1, 0x0604), self.battery_v, 0.1)
        self.put(cell_at(1, 0x0606, "h"), sensed.battery_w, 10)
        self.put(cell_at(1, 0x0608), sensed.soc_pct)
        self.put(cell_at(1, 0x0667, "h"), sensed.battery_w, 100)
        self.put(cell_at(1, 0x0668), sensed.soc_pct)

    def _restart_timer(self, now_s: float) -> None:
        self.start_watchdog(now_s, self.obeying * self.get(self.TIMEOUT))
