"""Victron's GX, after the register list and the ESS manual that Victron publishes."""

import math
from collections.abc import Sequence

from emu.simulator.devices.device import (
    HOLDING,
    NO_UNIT,
    Cell,
    Device,
    Key,
    Refusal,
    Sensed,
    cell_at,
)
from emu.simulator.flow import Command, InverterLimits, Place

SYSTEM, VEBUS, GRID_METER = 100, 227, 30
PASSTHRU_S = 10  # as owners report; the manual says 60
OVERRIDE_S = 180  # one owner timed this, another 300 s
FACTORY_GRID_W = 50
NO_LIMIT = -1


class Victron(Device):
    """One Multi with a steady load on its AC output, and solar chargers on its DC bus.

    In modes 1 and 2 the ESS holds the grid meter and keeps the owner's limits. In mode 3 the Multi
    holds its AC input, and knows nothing of those limits.
    """

    profile = "victron-ess"
    battery_v = 50
    phases = 1
    OUTPUT_W = 120  # on each phase
    SET_POINTS = (Cell(VEBUS, 37, "h"), Cell(VEBUS, 40, "h"), Cell(VEBUS, 41, "h"))
    NO_CHARGE, NO_FEED_IN, NO_SOLAR_FEED_IN = (Cell(VEBUS, at) for at in (38, 39, 65))
    MODE, RESERVE, OVERRIDE = Cell(SYSTEM, 2902), Cell(SYSTEM, 2901), Cell(SYSTEM, 2716, "i")
    GRID, MAX_DISCHARGE, MAX_CHARGE_A, MAX_FEED_IN, FEED_IN_DC, NO_FEED_IN_AC = (
        Cell(SYSTEM, at, "h") for at in (2700, 2704, 2705, 2706, 2707, 2708)
    )

    def boot(self) -> None:
        self._passthru, self._overridden, self._has_meter = True, False, True
        owner = self.nameplate.owner
        for cell in (*self.SET_POINTS, self.NO_CHARGE, self.NO_FEED_IN, self.OVERRIDE):
            self.setting(cell, 0)
        for address in (5400, 5423):  # Dynamic ESS: active, and its mode
            self.setting(Cell(SYSTEM, address), 0)
        for cell, value in (
            (self.MODE, 1),
            (Cell(SYSTEM, 2900), 10),  # without BatteryLife
            (self.RESERVE, owner.reserve_pct * 10),
            (self.GRID, FACTORY_GRID_W),
            (self.MAX_DISCHARGE, owner.max_discharge_w / 10),
            (self.MAX_CHARGE_A, owner.max_charge_w / self.battery_v),
            (self.MAX_FEED_IN, owner.max_export_w / 100),
            (self.FEED_IN_DC, owner.max_export_w > 0),
            (self.NO_FEED_IN_AC, owner.max_export_w == 0),
        ):
            self.setting(cell, value if math.isfinite(value) else NO_LIMIT, flash=True)
        self.setting(self.NO_SOLAR_FEED_IN, not self.get(self.FEED_IN_DC))
        self.put(Cell(VEBUS, 28), self.phases)
        self.put(Cell(SYSTEM, 2718), 0)  # grid metering: by an external meter
        self.blank(Cell(SYSTEM, 2700), 2709)
        self.blank(Cell(SYSTEM, 808), 826)
        self.blank(Cell(SYSTEM, 840), 846)
        self.blank(Cell(VEBUS, 3), 41)
        self.blank(Cell(GRID_METER, 2600), 2602)

    @property
    def obeying(self) -> bool:
        # An override cannot be unset, but at either of these it is plain self-consumption.
        return self._external or self.get(self.OVERRIDE) not in (0, self.get(self.GRID))

    def command(self) -> Command:
        if self._external:
            power_w = sum(self.get(at) - self.OUTPUT_W for at in self.SET_POINTS[: self.phases])
            if self._passthru or self.get(self.NO_CHARGE if power_w > 0 else self.NO_FEED_IN):
                power_w = 0
            throttles = self._passthru or self.get(self.NO_SOLAR_FEED_IN) == 1
            return Command(Place.AC_PORT, power_w, throttles=throttles)
        grid_w = self.get(self.OVERRIDE if self._overridden else self.GRID)
        throttles = not self.get(self.FEED_IN_DC)
        if self._overridden or grid_w != FACTORY_GRID_W:
            return Command(Place.GRID, grid_w, throttles=throttles)
        return Command()

    def limits(self) -> InverterLimits:
        if self._external:
            return InverterLimits()
        return InverterLimits(
            reserve_pct=self.get(self.RESERVE) / 10,
            max_export_w=self._limit(self.MAX_FEED_IN, 100),
            max_charge_w=self._limit(self.MAX_CHARGE_A, self.battery_v),
            max_discharge_w=self._limit(self.MAX_DISCHARGE, 10),
        )

    def read(self, keys: Sequence[Key], now_s: float) -> list[int]:
        if keys[0][0] == GRID_METER and not self._has_meter:
            raise Refusal(NO_UNIT)
        keys = [(unit, HOLDING, at) for unit, _, at in keys]  # both functions read one table
        # The GX scales "no limit" as any other value, so in these two it is rounded to 0.
        rounded = [at.keys[0] for at in (self.MAX_DISCHARGE, self.MAX_FEED_IN) if self.get(at) < 0]
        words = super().read(keys, now_s)
        return [0 if key in rounded else word for key, word in zip(keys, words, strict=True)]

    def written(self, keys: list[Key], now_s: float) -> None:
        if not self._external:
            self._passthru = True
            if self.OVERRIDE.keys[1] in keys:
                self._overridden = True
                self.start_watchdog(now_s, OVERRIDE_S)
        elif self.SET_POINTS[self.phases - 1].keys[0] in keys:
            self._passthru = False
            self.start_watchdog(now_s, self.nameplate.revert_s or PASSTHRU_S)

    def expire(self) -> None:
        self._passthru, self._overridden = True, False
        self.put(self.OVERRIDE, 0)

    def show(self, sensed: Sensed, now_s: float) -> None:
        self._has_meter = sensed.has_meter
        battery_w = sensed.battery_w or 0  # the GX gives 0 for what it lacks
        input_w = battery_w - sensed.solar_w + self.phases * self.OUTPUT_W
        grid_w = (sensed.meter_w or 0) if sensed.has_meter else input_w - sensed.other_solar_w
        self.put(cell_at(SYSTEM, 840), self.battery_v, 0.1)
        self.put(cell_at(SYSTEM, 842, "h"), battery_w)
        self.put(cell_at(SYSTEM, 843), sensed.soc_pct or 0)
        self.put(cell_at(SYSTEM, 850), sensed.solar_w)
        self.put(cell_at(SYSTEM, 2709), self.get(self.MAX_FEED_IN) >= 0)  # its limiter is active
        self.put(cell_at(SYSTEM, 2903), self.get(self.RESERVE))
        self.put(cell_at(VEBUS, 30), sensed.soc_pct or 0, 0.1)
        for phase in range(3):
            share = (phase < self.phases) / self.phases
            self.put(cell_at(SYSTEM, 811 + phase), share * sensed.other_solar_w)
            self.put(cell_at(SYSTEM, 820 + phase, "h"), share * grid_w)
            self.put(cell_at(GRID_METER, 2600 + phase, "h"), share * grid_w)
            self.put(cell_at(GRID_METER, 2638 + 2 * phase, "i"), share * grid_w)
            self.put(cell_at(VEBUS, 12 + phase, "h"), share * input_w, 10)
            self.put(cell_at(VEBUS, 23 + phase, "h"), share * self.phases * self.OUTPUT_W, 10)
        passthru = self._external and self._passthru
        self.put(cell_at(VEBUS, 31), 1 if sensed.asleep else 8 if passthru else 9)

    @property
    def _external(self) -> bool:
        return self.get(self.MODE) == 3

    def _limit(self, cell: Cell, step_w: float) -> float:
        return math.inf if self.get(cell) < 0 else self.get(cell) * step_w


class VictronThreePhase(Victron):
    profile = "victron-ess-3p"
    phases = 3
