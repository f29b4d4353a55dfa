"""Solis hybrids with Remote Dispatch, after Pho3niX90's solis_modbus, evcc and openWB."""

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

HOLD, BATTERY, GRID, AC_PORT, SELF_USE = 1, 2, 3, 4, 5
GLOBAL_BLOCK, LIVE_BLOCK = range(44100, 44105), range(44105, 44113)
RELEASE_WRITES = ({44105: HOLD}, {44108: 1}, {44100: 0})
# Where the function word holds each pair of bits. A pair of 2 turns that restriction on.
SOLAR_OFF, NO_GRID_CHARGING, NO_DISCHARGE, SOLAR_LIMITED = 0, 4, 10, 14
LIMITS_EXPORT_BIT = 1 << 4


class Solis(Device):
    """Dispatch keeps to its own window of charge, and not to the owner's."""

    profile = "solis"
    battery_v = 50
    ENABLE, TIMEOUT, CAPS, IMPORT_CAP, EXPORT_CAP = (Cell(1, at) for at in GLOBAL_BLOCK)
    MODE, FUNCTIONS, LOWEST, HIGHEST = (Cell(1, at) for at in (44105, 44108, 44109, 44110))
    POWER, SOLAR_LIMIT = Cell(1, 44106, "i"), Cell(1, 44112)
    # The older way, for firmware without dispatch.
    FORCE, CHARGE, DISCHARGE, FORCE_TIMEOUT = (Cell(1, at) for at in (43135, 43136, 43129, 43282))
    CEILING, RESERVE, EXPORT_FLAGS, MAX_EXPORT, MAX_CHARGE_A, MAX_DISCHARGE_A = (
        Cell(1, at) for at in (43010, 43011, 43073, 43074, 43117, 43118)
    )

    def boot(self) -> None:
        nameplate, owner = self.nameplate, self.nameplate.owner
        self._limits_solar = False
        dispatch = (0, 5, 0, 0xFFFF, 0xFFFF, HOLD, 0, 0, 1, 0, 100, 0, 0)
        for address, value in enumerate(dispatch, GLOBAL_BLOCK[0]):
            self.setting(Cell(1, address), value)
        for cell in (self.FORCE, self.CHARGE, self.DISCHARGE):
            self.setting(cell, 0)
        self.setting(self.FORCE_TIMEOUT, 5)
        self.store(
            (self.CEILING, owner.ceiling_pct),
            (self.RESERVE, owner.reserve_pct),
            (Cell(1, 43024), owner.reserve_pct),  # for backup, if 43110 asks for it
            (Cell(1, 43110), 33),  # self-use, and grid charging is allowed
            (self.EXPORT_FLAGS, LIMITS_EXPORT_BIT * math.isfinite(owner.max_export_w)),
            (self.MAX_EXPORT, nameplate.max_export_w // 100),
            (self.MAX_CHARGE_A, nameplate.max_charge_w / self.battery_v * 10),
            (self.MAX_DISCHARGE_A, nameplate.max_discharge_w / self.battery_v * 10),
        )
        self.put(Cell(1, 34502, "H", INPUT), 0xAA55)
        self.put(Cell(1, 34503, "H", INPUT), 3)
        self.blank(Cell(1, 33049, "H", INPUT), 33286)

    @property
    def obeying(self) -> bool:
        return bool(self.get(self.ENABLE) or self.get(self.FORCE))

    def command(self) -> Command:
        if not self.get(self.ENABLE):
            forced_w = (0, self.get(self.CHARGE), -self.get(self.DISCHARGE))
            way = int(self.get(self.FORCE))
            return Command(Place.BATTERY, 10 * forced_w[way]) if way else Command()
        power_w = 10 * self.get(self.POWER)
        place, power_w = {
            HOLD: (Place.BATTERY, 0),
            BATTERY: (Place.BATTERY, power_w),
            GRID: (Place.GRID, -power_w),
            AC_PORT: (Place.AC_PORT, -power_w),
            SELF_USE: (Place.GRID, 0),
        }[int(self.get(self.MODE))]
        solar_w = self.get(self.SOLAR_LIMIT) / 10_000 * self.nameplate.ac_rating_w
        solar_w = solar_w if self._limits_solar else math.inf
        return Command(
            place,
            power_w,
            min_battery_w=0 if self._restricts(NO_DISCHARGE) else -math.inf,
            grid_charging=not self._restricts(NO_GRID_CHARGING),
            throttles=place is Place.AC_PORT,
            max_solar_w=0 if self._restricts(SOLAR_OFF) else solar_w,
            max_import_w=self._cap_w(self.CAPS, 1, self.IMPORT_CAP),
        )

    def limits(self) -> InverterLimits:
        owner = InverterLimits(
            self.get(self.RESERVE),
            self.get(self.CEILING),
            self._cap_w(self.EXPORT_FLAGS, LIMITS_EXPORT_BIT, self.MAX_EXPORT),
            self.get(self.MAX_CHARGE_A) / 10 * self.battery_v,
            self.get(self.MAX_DISCHARGE_A) / 10 * self.battery_v,
        )
        if not self.get(self.ENABLE):
            return owner
        return owner._replace(
            reserve_pct=self.get(self.LOWEST),
            ceiling_pct=self.get(self.HIGHEST),
            max_export_w=min(owner.max_export_w, self._cap_w(self.CAPS, 2, self.EXPORT_CAP)),
        )

    def write(self, words: dict[Key, int], now_s: float) -> None:
        if not self._drops({address: word for (_, _, address), word in words.items()}):
            super().write(words, now_s)

    def written(self, keys: list[Key], now_s: float) -> None:
        if not (
            HOLD <= self.get(self.MODE) <= SELF_USE
            and 1 <= self.get(self.TIMEOUT) <= 1440
            and 1 <= self.get(self.FORCE_TIMEOUT) <= 30
            and self.get(self.FORCE) <= 2
        ):
            raise Refusal(BAD_VALUE)
        if int(self.get(self.FUNCTIONS)) >> SOLAR_LIMITED in (1, 2):  # any other changes nothing
            self._limits_solar = self._restricts(SOLAR_LIMITED)
        minutes = self.get(self.TIMEOUT if self.get(self.ENABLE) else self.FORCE_TIMEOUT)
        self.start_watchdog(now_s, self.obeying * 60 * minutes)

    def expire(self) -> None:
        self.put(self.ENABLE, 0)
        self.put(self.FORCE, 0)

    def show(self, sensed: Sensed, now_s: float) -> None:
        battery_w, meter_w = sensed.battery_w, sensed.meter_or_zero_w
        self.put(cell_at(1, 33057, "I", INPUT), sensed.solar_w)
        self.put(cell_at(1, 33079, "i", INPUT), sensed.output_w)
        self.put(cell_at(1, 33133, "H", INPUT), self.battery_v, 0.1)
        self.put(cell_at(1, 33135, "H", INPUT), (battery_w or 0) < 0)
        self.put(cell_at(1, 33139, "H", INPUT), sensed.soc_pct)
        self.put(cell_at(1, 33149, "i", INPUT), None if battery_w is None else abs(battery_w))
        for address, step in {33130: -1, 33257: -3, 33259: -3, 33261: -3, 33263: -1}.items():
            self.put(cell_at(1, address, "i", INPUT), meter_w, step)
        self.put(cell_at(1, 34504, "H", INPUT), self.get(self.ENABLE))

    def _drops(self, words: dict[int, int]) -> bool:
        """Whether a write is acknowledged and not kept."""
        addresses = list(words)
        if addresses[0] in (self.CHARGE.address, self.DISCHARGE.address):
            return not self.get(self.FORCE)
        if addresses == list(LIVE_BLOCK):
            return not self.get(self.ENABLE)
        whole = addresses in (list(GLOBAL_BLOCK), [*GLOBAL_BLOCK, *LIVE_BLOCK])
        in_dispatch = addresses[0] in GLOBAL_BLOCK or addresses[0] in LIVE_BLOCK
        return in_dispatch and not whole and words not in RELEASE_WRITES

    def _restricts(self, bit: int) -> bool:
        return int(self.get(self.FUNCTIONS)) >> bit & 3 == 2

    def _cap_w(self, flags: Cell, bit: int, cap: Cell) -> float:
        return self.get(cap) * 100 if int(self.get(flags)) & bit else math.inf
