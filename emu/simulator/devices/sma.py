"""SMA's battery inverters and its hybrid, after SMA's Modbus documents and evcc's templates."""

from collections.abc import Sequence

from emu.simulator.devices.device import (
    BAD_ADDRESS,
    BAD_VALUE,
    HOLDING,
    Cell,
    Device,
    Key,
    Refusal,
    Sensed,
    cell_at,
)
from emu.simulator.flow import Command, Place

ON, OFF, KEEP, FALL_BACK, EXTERNAL, YES, NO = 802, 803, 2506, 2507, 1079, 1129, 1130


class Sma(Device):
    """A Sunny Island. Its command cannot be read back, and by default it outlasts the timeout."""

    profile = "sma"
    takes_solar = False
    device_class = 8007  # a battery inverter
    SET_POINT, CONTROL = Cell(3, 40149, "i"), Cell(3, 40151, "I")
    SOURCE, FEED_IN, AT_TIMEOUT, TIMEOUT = (Cell(3, at, "I") for at in (40210, 40679, 41193, 41195))

    def boot(self) -> None:
        revert_s = self.nameplate.revert_s
        self.setting(self.SET_POINT, 0)
        self.setting(self.CONTROL, OFF)
        self.setting(self.SOURCE, EXTERNAL, flash=True)
        self.setting(self.FEED_IN, YES if self.nameplate.owner.max_export_w else NO, flash=True)
        self.setting(self.AT_TIMEOUT, FALL_BACK if revert_s else KEEP, flash=True)
        self.setting(self.TIMEOUT, revert_s or 600, flash=True)
        self.put(Cell(3, 30051, "I"), self.device_class)

    @property
    def obeying(self) -> bool:
        return self.get(self.CONTROL) == ON and self.get(self.SOURCE) == EXTERNAL

    def command(self) -> Command:
        return Command(Place.BATTERY, -self.get(self.SET_POINT)) if self.obeying else Command()

    def read(self, keys: Sequence[Key], now_s: float) -> list[int]:
        keys = [(unit, HOLDING, at) for unit, _, at in keys]  # both functions read one table
        if {*self.SET_POINT.keys, *self.CONTROL.keys}.intersection(keys):
            raise Refusal(BAD_ADDRESS)
        return super().read(keys, now_s)

    def written(self, keys: list[Key], now_s: float) -> None:
        if len(keys) % 2 or self.get(self.CONTROL) not in (ON, OFF):
            raise Refusal(BAD_VALUE)
        falls_back = self.get(self.AT_TIMEOUT) == FALL_BACK
        self.start_watchdog(now_s, falls_back * self.get(self.TIMEOUT))

    def expire(self) -> None:
        self.put(self.CONTROL, OFF)

    def show(self, sensed: Sensed, now_s: float) -> None:
        self.put(cell_at(3, 30775, "i"), sensed.output_w)
        self.put(cell_at(3, 30845, "I"), sensed.soc_pct)
        # Each of these holds one direction, and 0 for the other.
        self.put(cell_at(3, 31393, "I"), sensed.battery_w)
        self.put(cell_at(3, 31395, "I"), sensed.battery_w, -1)
        meter_w = sensed.meter_w
        self.put(cell_at(3, 30865, "i"), None if meter_w is None else max(meter_w, 0))
        self.put(cell_at(3, 30867, "i"), None if meter_w is None else max(-meter_w, 0))
        for phase in range(3):
            self.put(cell_at(3, 31259 + 2 * phase, "I"), meter_w, -3)
            self.put(cell_at(3, 31265 + 2 * phase, "I"), meter_w, 3)


class SmaHybrid(Sma):
    """A Tripower Smart Energy, whose AC power includes the sun."""

    takes_solar = True
    device_class = 8009

    def show(self, sensed: Sensed, now_s: float) -> None:
        super().show(sensed, now_s)
        for address, string_w in zip((30773, 30961), sensed.strings_w, strict=True):
            self.put(cell_at(3, address, "i"), string_w)
        self.put(cell_at(3, 30967, "i"), None)
