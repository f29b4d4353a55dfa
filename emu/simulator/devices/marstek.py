"""Marstek's Venus E, after evcc and ViperRNMC's integration."""

import math

from emu.simulator.devices.device import BAD_VALUE, Cell, Device, Key, Refusal, Sensed, cell_at
from emu.simulator.flow import Command, InverterLimits, Place

TAKE, GIVE_BACK = 0x55AA, 0x55BB
MAX_W = 2500


class Marstek(Device):
    """Generation 1 or 2. It has no watchdog, and no meter to keep a limit on feed-in by."""

    profile = "marstek"
    takes_solar = False
    CONTROL, FORCE, CHARGE, DISCHARGE = (Cell(1, at) for at in (42000, 42010, 42020, 42021))
    WORK_MODE = Cell(1, 43000)

    def boot(self) -> None:
        self.setting(self.CONTROL, GIVE_BACK)
        for cell in (self.FORCE, self.CHARGE, self.DISCHARGE):
            self.setting(cell, 0)
        self.setting(self.WORK_MODE, 1, flash=True)
        self._show_limits(self.nameplate.owner)

    @property
    def obeying(self) -> bool:
        return self.get(self.CONTROL) == TAKE

    def command(self) -> Command:
        forced_w = (0, self.get(self.CHARGE), -self.get(self.DISCHARGE))[int(self.get(self.FORCE))]
        return Command(Place.BATTERY, forced_w) if self.obeying else Command()

    def limits(self) -> InverterLimits:
        return self.nameplate.owner._replace(max_export_w=math.inf)

    def written(self, keys: list[Key], now_s: float) -> None:
        if (
            self.get(self.CONTROL) not in (TAKE, GIVE_BACK)
            or self.get(self.FORCE) > 2
            or max(self.get(self.CHARGE), self.get(self.DISCHARGE)) > MAX_W
            or not (self.obeying or keys == self.CONTROL.keys)
        ):
            raise Refusal(BAD_VALUE)

    def show(self, sensed: Sensed, now_s: float) -> None:
        self.put(cell_at(1, 32104), sensed.soc_pct)
        self.put(cell_at(1, 32202, "i"), sensed.battery_w, -1)

    def _show_limits(self, owner: InverterLimits) -> None:
        self.put(Cell(1, 44000), owner.ceiling_pct, 0.1)
        self.put(Cell(1, 44001), owner.reserve_pct, 0.1)
        self.put(Cell(1, 44002), min(owner.max_charge_w, MAX_W))
        self.put(Cell(1, 44003), min(owner.max_discharge_w, MAX_W))


class MarstekGen3(Marstek):
    profile = "marstek-gen3"
    single_connection = True

    def show(self, sensed: Sensed, now_s: float) -> None:
        self.put(cell_at(1, 34002), sensed.soc_pct, 0.1)
        self.put(cell_at(1, 30006, "h"), sensed.battery_w, -1)

    def _show_limits(self, owner: InverterLimits) -> None:
        self.put(Cell(1, 44002), min(owner.max_charge_w, MAX_W))
        self.put(Cell(1, 44003), min(owner.max_discharge_w, MAX_W))
