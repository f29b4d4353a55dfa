"""Kostal's Plenticore, after Kostal's Modbus description, evcc and openWB."""

import math

from emu.simulator.devices.device import BAD_VALUE, Cell, Device, Key, Refusal, Sensed, cell_at
from emu.simulator.flow import Command, Place

UNIT = 71
ENERGY_METER, NO_SENSOR = 3, 0xFF


def _float(address: int) -> Cell:
    return Cell(UNIT, address, "f", low_word_first=True)


class Kostal(Device):
    """Any write of the set point takes control, and only the timeout ends it."""

    profile = "kostal"
    single_connection = True
    SET_POINT, MANAGEMENT = _float(1034), Cell(UNIT, 1080)

    def boot(self) -> None:
        self._external = False
        nameplate, owner = self.nameplate, self.nameplate.owner
        self.setting(self.SET_POINT, 0)
        self.put(self.MANAGEMENT, 2)
        self.put(Cell(UNIT, 531), nameplate.ac_rating_w)
        for address, value in (
            (1038, nameplate.max_charge_w),
            (1040, nameplate.max_discharge_w),
            (1042, owner.reserve_pct),
            (1044, owner.ceiling_pct),
            (1068, nameplate.capacity_wh),
            (1076, nameplate.rating_w),
            (1078, nameplate.rating_w),
        ):
            self.put(_float(address), value)
        self.blank(Cell(UNIT, 220), 287)
        self.blank(Cell(UNIT, 1024), 1082)

    @property
    def obeying(self) -> bool:
        return self._external

    def command(self) -> Command:
        return Command(Place.BATTERY, -self.get(self.SET_POINT)) if self._external else Command()

    def written(self, keys: list[Key], now_s: float) -> None:
        if keys != self.SET_POINT.keys or not math.isfinite(self.get(self.SET_POINT)):
            raise Refusal(BAD_VALUE)
        self._external = self.get(self.MANAGEMENT) == 2
        self.start_watchdog(now_s, self.nameplate.revert_s or 30)

    def expire(self) -> None:
        self._external = False

    def show(self, sensed: Sensed, now_s: float) -> None:
        self.put(_float(252), sensed.meter_w)
        for address in (224, 234, 244):
            self.put(_float(address), sensed.meter_w, 3)
        for address, string_w in zip((260, 270), sensed.strings_w, strict=True):
            self.put(_float(address), string_w)
        self.put(_float(1066), sensed.solar_w)
        self.put(cell_at(UNIT, 514), sensed.soc_pct)
        self.put(cell_at(UNIT, 575, "h"), sensed.output_w)
        self.put(cell_at(UNIT, 582, "h"), sensed.battery_w, -1)
        self.put(cell_at(UNIT, 1082), ENERGY_METER if sensed.has_meter else NO_SENSOR)
