"""GoodWe's ET hybrids, after OpenEMS, evcc and the goodwe library."""

import math

from emu.simulator.devices.device import BAD_VALUE, Cell, Device, Key, Refusal, Sensed, cell_at
from emu.simulator.flow import Command, InverterLimits, Place

UNIT = 247
SELF_USE = 1
MAX_W = 10_000


class GoodWe(Device):
    """It has no watchdog. Its modes at the meter and the AC port throttle to hold their target."""

    profile = "goodwe"
    MODE, POWER = Cell(UNIT, 47511), Cell(UNIT, 47512)
    MAX_CHARGE_A, MAX_DISCHARGE_A, RESERVE, LIMITS_EXPORT, MAX_EXPORT = (
        Cell(UNIT, at) for at in (45353, 45355, 45356, 47509, 47510)
    )

    def boot(self) -> None:
        nameplate, owner = self.nameplate, self.nameplate.owner
        self.setting(self.MODE, SELF_USE)
        self.setting(self.POWER, 0)
        self.store(
            (self.MAX_CHARGE_A, nameplate.max_charge_w / self.battery_v * 10),
            (self.MAX_DISCHARGE_A, nameplate.max_discharge_w / self.battery_v * 10),
            (self.RESERVE, owner.reserve_pct),
            (self.LIMITS_EXPORT, math.isfinite(owner.max_export_w)),
            (self.MAX_EXPORT, nameplate.max_export_w),
            (Cell(UNIT, 47000), 0),  # the general work mode
        )
        self.put(Cell(UNIT, 35001), nameplate.ac_rating_w)
        for first, last in ((35100, 35224), (36000, 36044), (37000, 37023), (45350, 45358)):
            self.blank(Cell(UNIT, first), last)

    @property
    def obeying(self) -> bool:
        return self.get(self.MODE) != SELF_USE

    def command(self) -> Command:
        power_w = self.get(self.POWER)
        match self.get(self.MODE):
            case 1:
                return Command()
            case 2:
                return Command(Place.AC_PORT, power_w)
            case 3:
                return Command(Place.BATTERY, -power_w)
            case 4:
                return Command(Place.AC_PORT, power_w, throttles=True)
            case 5:
                return Command(Place.AC_PORT, -power_w, max_battery_w=0, throttles=True)
            case 8:
                return Command(Place.BATTERY, 0)
            case 9:
                return Command(Place.GRID, power_w, throttles=True)
            case 10:
                return Command(Place.GRID, -power_w, throttles=True)
            case 11:
                return Command(Place.BATTERY, power_w)
            case 12:
                return Command(Place.BATTERY, -power_w, displaces_solar=True)
        raise Refusal(BAD_VALUE)

    def limits(self) -> InverterLimits:
        return self.nameplate.owner._replace(
            reserve_pct=self.get(self.RESERVE),
            max_export_w=self.get(self.MAX_EXPORT) if self.get(self.LIMITS_EXPORT) else math.inf,
            max_charge_w=self.get(self.MAX_CHARGE_A) / 10 * self.battery_v,
            max_discharge_w=self.get(self.MAX_DISCHARGE_A) / 10 * self.battery_v,
        )

    def written(self, keys: list[Key], now_s: float) -> None:
        self.command()  # refuses a mode that is not modelled
        if self.get(self.POWER) > MAX_W:
            raise Refusal(BAD_VALUE)

    def show(self, sensed: Sensed, now_s: float) -> None:
        for address, string_w in zip((35105, 35109), sensed.strings_w, strict=True):
            self.put(cell_at(UNIT, address, "I"), string_w)
        self.put(cell_at(UNIT, 35138, "h"), sensed.output_w)
        self.put(cell_at(UNIT, 35180), self.battery_v, 0.1)
        self.put(cell_at(UNIT, 35182, "i"), sensed.battery_w, -1)
        self.put(cell_at(UNIT, 36004), sensed.has_meter)
        for address in (35140, 36008):
            self.put(cell_at(UNIT, address, "h"), sensed.meter_or_zero_w, -1)
        for address, step in {36019: -3, 36021: -3, 36023: -3, 36025: -1}.items():
            self.put(cell_at(UNIT, address, "i"), sensed.meter_or_zero_w, step)
        self.put(cell_at(UNIT, 37007), sensed.soc_pct)
