"""Fox ESS's H3 Smart, after nathanmarlor's foxess_modbus and Sourceful's measurements."""

from collections.abc import Sequence

from emu.simulator.devices.device import (
    BAD_VALUE,
    SILENCE,
    Cell,
    Device,
    Key,
    Refusal,
    Sensed,
    cell_at,
)
from emu.simulator.flow import Command, InverterLimits, Place

UNIT = 247
SHORTEST_TIMEOUT_S = 60  # a shorter session can end before the inverter has looked at it
READ_SINGLY = range(37609, 37621)
STRING_V = 400


class FoxEss(Device):
    """Its set point is the AC port's, and it ignores the owner's highest charge meanwhile."""

    profile = "foxess"
    ENABLE, TIMEOUT, POWER = Cell(UNIT, 46001), Cell(UNIT, 46002), Cell(UNIT, 46003, "i")
    MAX_CHARGE_A, MAX_DISCHARGE_A, CEILING, RESERVE = (
        Cell(UNIT, at) for at in (46607, 46608, 46610, 46611)
    )
    MAX_EXPORT = Cell(UNIT, 46616, "i")

    def boot(self) -> None:
        nameplate, owner = self.nameplate, self.nameplate.owner
        for cell in (self.ENABLE, self.TIMEOUT, self.POWER):
            self.setting(cell, 0)
        self.store(
            (self.MAX_CHARGE_A, nameplate.max_charge_w / self.battery_v * 10),
            (self.MAX_DISCHARGE_A, nameplate.max_discharge_w / self.battery_v * 10),
            (Cell(UNIT, 46609), min(owner.reserve_pct, 10)),  # off the grid
            (self.CEILING, owner.ceiling_pct),
            (self.RESERVE, owner.reserve_pct),
            (self.MAX_EXPORT, min(owner.max_export_w, 60_000)),
            (Cell(UNIT, 49203), 1),  # self-use
        )
        name = b"H3-10.0-Smart".ljust(30)
        for index in range(15):
            self.put(Cell(UNIT, 30000 + index), int.from_bytes(name[2 * index : 2 * index + 2]))
        self.put(Cell(UNIT, 39053, "i"), nameplate.ac_rating_w)
        for first, last in ((37609, 37620), (38801, 38821), (39050, 39286), (46001, 46021)):
            self.blank(Cell(UNIT, first), last)

    @property
    def obeying(self) -> bool:
        return self.get(self.ENABLE) == 1 and self.get(self.TIMEOUT) >= SHORTEST_TIMEOUT_S

    def command(self) -> Command:
        if not self.obeying:
            return Command()
        return Command(Place.AC_PORT, -self.get(self.POWER), throttles=True)

    def limits(self) -> InverterLimits:
        return InverterLimits(
            self.get(self.RESERVE),
            100 if self.obeying else self.get(self.CEILING),
            self.get(self.MAX_EXPORT),
            self.get(self.MAX_CHARGE_A) / 10 * self.battery_v,
            self.get(self.MAX_DISCHARGE_A) / 10 * self.battery_v,
        )

    def read(self, keys: Sequence[Key], now_s: float) -> list[int]:
        if not self.words.keys() >= set(keys) or (len(keys) > 1 and keys[0][2] in READ_SINGLY):
            raise Refusal(SILENCE)
        return super().read(keys, now_s)

    def written(self, keys: list[Key], now_s: float) -> None:
        if len(keys) > 1 and keys[0] in self.ENABLE.keys + self.TIMEOUT.keys:
            raise Refusal(BAD_VALUE)
        self.start_watchdog(now_s, self.get(self.ENABLE) * self.get(self.TIMEOUT))

    def expire(self) -> None:
        self.put(self.ENABLE, 0)

    def show(self, sensed: Sensed, now_s: float) -> None:
        self.put(cell_at(UNIT, 37612), sensed.soc_pct)
        self.put(cell_at(UNIT, 38801), sensed.has_meter)
        for address, step in {38814: -0.1, 38816: -0.3, 38818: -0.3, 38820: -0.3}.items():
            self.put(cell_at(UNIT, address, "i"), sensed.meter_or_zero_w, step)
        for index, string_w in enumerate(sensed.strings_w):
            self.put(cell_at(UNIT, 39070 + 2 * index), STRING_V if string_w else 0, 0.1)
            self.put(cell_at(UNIT, 39279 + 2 * index, "i"), string_w)
        self.put(cell_at(UNIT, 39118, "i"), sensed.solar_w)
        self.put(cell_at(UNIT, 39134, "i"), sensed.output_w)
        self.put(cell_at(UNIT, 39227), self.battery_v, 0.1)
        self.put(cell_at(UNIT, 39237, "i"), sensed.battery_w, -1)
        full = (sensed.soc_pct or 0) > 99.5
        self.put(cell_at(UNIT, 46018, "i"), 0 if full else self.limits().max_charge_w)
