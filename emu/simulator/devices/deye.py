"""Deye's three-phase low-voltage hybrids, after Sourceful's driver, evcc and kellerza's sunsynk."""

from emu.simulator.devices.device import BAD_VALUE, Cell, Device, Key, Refusal, Sensed, cell_at
from emu.simulator.flow import Command, InverterLimits, Place

BATTERY_SIDE, BY_POWER = 1, 2
SELLING_FIRST, ZERO_EXPORT = 0, 2
NO_WATCHDOG = 0xFFFF


class Deye(Device):
    """Remote mode, in thousandths of the inverter's rating. A direct 0 leaves the old power."""

    profile = "deye"
    battery_v = 50
    write_functions = (16,)
    REMOTE, WATCHDOG, SIDE, KIND = (Cell(1, at) for at in (1100, 1101, 1104, 1105))
    POWER = Cell(1, 1109, "h")
    MAX_CHARGE_A, MAX_DISCHARGE_A, RESERVE, WORK_MODE, MAX_EXPORT, SELLS_SOLAR = (
        Cell(1, at) for at in (108, 109, 117, 142, 143, 145)
    )

    def boot(self) -> None:
        self._in_force = 0.0
        nameplate, owner = self.nameplate, self.nameplate.owner
        for address in range(1100, 1122):
            self.setting(Cell(1, address), 0)
        self.put(self.WATCHDOG, None)
        self.store(
            (self.MAX_CHARGE_A, nameplate.max_charge_w / self.battery_v),
            (self.MAX_DISCHARGE_A, nameplate.max_discharge_w / self.battery_v),
            (self.RESERVE, owner.reserve_pct),
            (self.WORK_MODE, ZERO_EXPORT),
            (self.MAX_EXPORT, nameplate.max_export_w),
            (self.SELLS_SOLAR, owner.max_export_w > 0),
            (Cell(1, 128), nameplate.rating_w / self.battery_v),  # amperes from the grid
            (Cell(1, 130), 1),
            (Cell(1, 141), 1),
            (Cell(1, 146), 0),
        )
        self.put(Cell(1, 0), 5)  # three-phase, low voltage
        self.put(Cell(1, 20, "I", low_word_first=True), nameplate.ac_rating_w, 0.1)
        for first, last in ((0, 21), (98, 177), (500, 709)):
            self.blank(Cell(1, first), last)

    @property
    def obeying(self) -> bool:
        return self.get(self.REMOTE) == 1

    def command(self) -> Command:
        if not self.obeying:
            return Command()
        by_power = (self.get(self.SIDE), self.get(self.KIND)) == (BATTERY_SIDE, BY_POWER)
        return Command(
            Place.BATTERY, -by_power * self._in_force * self.nameplate.ac_rating_w / 1000
        )

    def limits(self) -> InverterLimits:
        sells = self.get(self.SELLS_SOLAR) or self.get(self.WORK_MODE) == SELLING_FIRST
        return self.nameplate.owner._replace(
            reserve_pct=self.get(self.RESERVE),
            max_export_w=self.get(self.MAX_EXPORT) if sells else 0,
            max_charge_w=self.get(self.MAX_CHARGE_A) * self.battery_v,
            max_discharge_w=self.get(self.MAX_DISCHARGE_A) * self.battery_v,
        )

    def written(self, keys: list[Key], now_s: float) -> None:
        power = self.get(self.POWER)
        if abs(power) > 1200:
            raise Refusal(BAD_VALUE)
        if power or abs(self._in_force) <= 1 or not self.obeying:
            self._in_force = power
        watchdog_s = self.get(self.WATCHDOG)
        self.start_watchdog(now_s, watchdog_s if self.obeying and watchdog_s != NO_WATCHDOG else 0)

    def expire(self) -> None:
        self._in_force = self.get(self.POWER)
        self.put(self.REMOTE, 0)

    def show(self, sensed: Sensed, now_s: float) -> None:
        self.put(cell_at(1, 587), self.battery_v, 0.01)
        self.put(cell_at(1, 588), sensed.soc_pct)
        self.put(cell_at(1, 590, "h"), sensed.battery_w, -1)
        for first in (616, 622):  # the outer clamps, and the grid as the inverter takes it
            for offset, step in enumerate((3, 3, 3, 1)):
                self.put(cell_at(1, first + offset, "h"), sensed.meter_or_zero_w, step)
        self.put(cell_at(1, 636, "h"), sensed.output_w)
        for address, string_w in zip((672, 673), sensed.strings_w, strict=True):
            self.put(cell_at(1, address), string_w)
