"""The power in a simulated home: its load, its array and its battery, under one inverter."""

import math
from collections.abc import Container
from dataclasses import dataclass

from emu.clamp import clamp
from emu.simulator import flow
from emu.simulator.devices.device import Device
from emu.simulator.dump_loads import Heater
from emu.simulator.faults import Fault
from emu.simulator.flow import AT_ONCE, TYPICAL_RESPONSE, Command, MeterLoop, Place, Response, Site
from emu.simulator.plant import Plant
from emu.simulator.rival import Rival

END_PCT = 0.001  # this near a limit on the charge counts as being at it
TOP_UP_PCT = 0.5  # a full battery rests until it has lost this much
SHORT_SHARE = 0.9
LEAST_STEP_S, LONGEST_STEP_S = 0.001, 900


@dataclass
class Totals:
    import_wh: float = 0
    export_wh: float = 0
    curtailed_wh: float = 0
    awake_s: float = 0


class Installation:
    """Call `regulate` whenever anything changes, and at `next_s`. In between, all is steady.

    Where a device's registers may have changed, call `read_settings` first.
    """

    def __init__(
        self,
        inverter: Device,
        plant: Plant,
        self_consume: bool,
        response: Response | None,
        awake_loss_w: float,
        rival: Rival,
        charge_limit_w: float,
    ) -> None:
        self.inverter, self.plant, self.rival = inverter, plant, rival
        self.charge_limit_w = charge_limit_w  # as of a cold or nearly full battery
        self.short_share = SHORT_SHARE  # of a command, under the fault `falling_short`
        self.totals = Totals()
        self.heaters: list[Heater] = []
        self.solar_inverter: Device | None = None  # one that a client can limit
        self.load_w = self.solar_w = self.curtailed_w = self.commanded_w = 0.0
        self._self_consume, self._response = self_consume, response
        self._awake_loss_w = awake_loss_w
        self._loop: MeterLoop | None = None
        self._full = self._awake = False
        self.read_settings()

    def read_settings(self) -> None:
        inverter, other = self.inverter, self.solar_inverter
        self.obeying, self._command = inverter.obeying, inverter.command()
        self._limits = inverter.limits()
        self._max_output_w = min(inverter.nameplate.ac_rating_w, inverter.max_output_w())
        self._max_other_solar_w = other.max_output_w() if other else math.inf
        self.dump_load_w = sum(heater.draws_w for heater in self.heaters)

    @property
    def battery_w(self) -> float:
        """As the meter sees it, so with what the inverter takes for being awake."""
        return self.plant.power_w + self._awake * self._awake_loss_w

    @property
    def taken_wh(self) -> float:
        return self.plant.taken_wh + self._awake_loss_w * self.totals.awake_s / 3600

    @property
    def meter_w(self) -> float:
        return self.load_w - self.solar_w + self.battery_w + self.rival.power_w + self.dump_load_w

    @property
    def next_s(self) -> float:
        loop_s = self._loop.next_s if self._loop else math.inf
        limit_s = self.plant.now_s + self._until_limit_s()
        return min(loop_s, self.plant.next_change_s, self.rival.next_s, limit_s)

    def regulate(self, load_w: float, sun_w: float, faults: Container[Fault]) -> None:
        outage = Fault.GRID_OUTAGE in faults
        self._move_rival()
        command = Command() if Fault.IGNORING in faults or outage else self._command
        if Fault.FALLING_SHORT in faults and command.place is not Place.GRID:
            command = command._replace(power_w=self.short_share * command.power_w)
        own_sun_w = sun_w if self.inverter.nameplate.hybrid else 0.0
        other_w = min(sun_w - own_sun_w, self._max_other_solar_w)
        # With no meter, the inverter takes its own AC port for the grid.
        metered_w = load_w + self.rival.power_w + self.dump_load_w - other_w
        if Fault.METER_MISSING in faults:
            metered_w = 0.0
        stopped = Fault.ASLEEP in faults or Fault.REBOOT in faults
        min_w, max_w = (0, 0) if stopped else self._battery_bounds_w()
        site = Site(
            self._answered_w(metered_w, command) + self._awake_loss_w,
            min(own_sun_w, command.max_solar_w),
            min_w,
            max_w,
            self._max_output_w,
            0 if outage else self._limits.max_export_w,
            self._self_consume or outage,
        )
        battery_w = flow.battery_w(command, site)
        if Fault.WRONG_SIGN in faults and self.obeying:
            battery_w = flow.battery_w(Command(Place.BATTERY, -battery_w), site)
        self._full &= battery_w >= 0
        self._awake = battery_w != 0 or (self.obeying and not stopped)
        if not self._awake:
            site = site._replace(load_w=site.load_w - self._awake_loss_w)
        self.load_w, self.commanded_w = load_w, battery_w
        self.curtailed_w = 0.0
        if sun_w:
            self.curtailed_w = round(sun_w - other_w - flow.solar_w(command, site, battery_w), 6)
        self.solar_w = sun_w - self.curtailed_w
        self.plant.command(battery_w)
        self._move_rival()

    def advance(self, until_s: float) -> None:
        plant, totals = self.plant, self.totals
        duration_s, taken_wh = until_s - plant.now_s, self.taken_wh
        if duration_s <= 0:
            return
        hours = duration_s / 3600
        plant.advance(until_s)
        totals.awake_s += self._awake * duration_s
        others_w = self.load_w - self.solar_w + self.rival.power_w + self.dump_load_w
        meter_wh = others_w * hours + self.taken_wh - taken_wh
        totals.import_wh += max(meter_wh, 0)
        totals.export_wh += max(-meter_wh, 0)
        totals.curtailed_wh += self.curtailed_w * hours

    def _move_rival(self) -> None:
        rival = self.rival
        if rival.diverter_w or rival.second_battery_w or rival.power_w:
            rival.follow(self.meter_w - rival.power_w, self.plant.now_s)

    def _answered_w(self, metered_w: float, command: Command) -> float:
        response = AT_ONCE
        if command.place is Place.GRID and command.min_battery_w < command.max_battery_w:
            response = self._response or TYPICAL_RESPONSE
        elif command.place is Place.OWN and self._response:
            response = self._response
        self._loop = self._loop or MeterLoop(metered_w)
        self._loop.follow(metered_w, self.plant.now_s, response)
        return self._loop.load_w

    def _battery_bounds_w(self) -> tuple[float, float]:
        limits, soc_pct = self._limits, self.plant.soc_pct
        min_w, max_w = self.plant.battery.rated_bounds_w()
        self._full = soc_pct > limits.ceiling_pct - (TOP_UP_PCT if self._full else END_PCT)
        empty = soc_pct < limits.reserve_pct + END_PCT
        return (
            0 if empty else max(min_w, -limits.max_discharge_w),
            0 if self._full else min(max_w, limits.max_charge_w, self.charge_limit_w),
        )

    def _until_limit_s(self) -> float:
        plant, limits = self.plant, self._limits
        if not plant.power_w:
            return math.inf
        limit_pct = limits.ceiling_pct if plant.power_w > 0 else limits.reserve_pct
        gap_wh = (limit_pct - plant.soc_pct) / 100 * plant.battery.capacity_wh
        stored_w = plant.battery.stored_w(plant.power_w)
        until_s = 3600 * gap_wh / stored_w if stored_w else math.inf
        return LONGEST_STEP_S if until_s < 0 else clamp(until_s, LEAST_STEP_S, LONGEST_STEP_S)
