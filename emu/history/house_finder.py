"""Finding the house in the files: its meter or its load, its solar and its battery."""

from dataclasses import replace

import numpy as np

from emu.config import Config
from emu.config.history import USUAL_MAINS
from emu.errors import EmuError
from emu.history.catalog import Parts, SensorCatalog
from emu.history.cells.shapes import quoted
from emu.history.channels import ChannelReader, tell_choice, total
from emu.history.direction import ask_if_export, mind_the_rest
from emu.history.house import House
from emu.history.inverter_columns import InverterColumns, is_battery
from emu.history.meter import find_flows, is_gross, magnitude, negated
from emu.history.notes import Notes
from emu.history.power.convert import MAX_HOUSE_KW
from emu.history.power.steps import PowerSteps
from emu.history.sensor_log import SensorLog
from emu.history.tables.columns import WHOLE_HOUSE

USUAL_LOAD, USUAL_SOLAR = "load_w", "solar_w"


class HouseFinder:
    def __init__(self, config: Config, catalog: SensorCatalog, notes: Notes, hourly_will_do: bool):
        self._config, self._catalog, self._notes = config, catalog, notes
        self._channels = ChannelReader(catalog, config.zone, notes, hourly_will_do)
        self._house = House()
        self._meter_logs: list[SensorLog] = []  # of `taken`

    def find(self, mains: str | None, required: bool) -> House:
        settings, catalog, house = self._config.history, self._catalog, self._house
        name, plugs = settings.mains if mains is None else mains, len(catalog.used)
        if settings.solar:
            parts = catalog.require(settings.solar, "--solar")
            house.solar = self._channels.named_solar(parts, settings.solar)
        if settings.battery:
            battery = self._named(settings.battery.removeprefix("-"), "--battery", "the battery")
            house.battery = negated(battery) if settings.battery.startswith("-") else battery
        if settings.export:
            house.given = magnitude(self._named(settings.export, "--export", "the export"))
        unnamed = False
        if settings.load:
            house.load = self._named(settings.load, "--load", "the load")
        elif name and (mains is not None or name != USUAL_MAINS):
            self._named_meter(catalog.require(name, "--mains"), name)
        elif unnamed := bool(name):
            self._unnamed_meter(required)
        if not (house.taken or house.load):
            return house
        seek_solar = not house.solar and settings.solar is None
        if seek_solar and (parts := catalog.find(USUAL_SOLAR, unused=True)):
            house.solar = self._channels.named_solar(parts, USUAL_SOLAR)
        beside = catalog.beside(catalog.used[plugs:]) if unnamed and required else []
        house = self._completed(beside)
        self._check_battery(house)
        self._tell_of_phases()
        return house

    def _named(self, name: str, flag: str, role: str) -> PowerSteps:
        return total(self._channels.named(self._catalog.require(name, flag), name, role))

    def _named_meter(self, parts: Parts, name: str) -> None:
        channels = self._channels.named(parts, name, "the mains")
        given = [c for c in channels if c.sensor.flow == "export" and c.steps.has_one_sign]
        given = given if len(given) < len(channels) else []  # the owner says that it is the mains
        taken = [each for each in channels if not any(each is other for other in given)]
        if given:
            self._house.given = total([replace(c, steps=magnitude(c.steps)) for c in given])
        self._house.taken, self._meter_logs = total(taken), [part[0] for part in parts]

    def _unnamed_meter(self, required: bool) -> None:
        catalog = self._catalog
        seek_load = required and self._config.history.load is None
        if parts := catalog.find(USUAL_MAINS):
            self._named_meter(parts, USUAL_MAINS)
        elif parts := catalog.find(WHOLE_HOUSE, unused=True):
            self._named_meter(parts, "the mains")
        elif seek_load and (parts := catalog.find(USUAL_LOAD, True, 3)):
            self._house.load = total(self._channels.named(parts, USUAL_LOAD, "the load"))
        else:
            # Where emu can do without, it looks only in files that were given for nothing else.
            busy = set() if required else {log.path for log in catalog.used}
            spare = [log for log in catalog.spare_logs() if log.path not in busy]
            self._discover(spare, by_name_only=not required)

    def _discover(self, logs: list[SensorLog], by_name_only: bool) -> None:
        house, flows = self._house, find_flows(logs, by_name_only)
        if not flows.taken and (by_name_only or not flows.logs):
            return
        mind_the_rest(flows, logs, self._notes)
        channels = self._channels.found("the mains", flows.taken, flows.given, flows.generated)
        flags = ("--mains", "--export", "--solar")
        taken, given, generated = map(self._channels.as_one, channels, flags)
        if taken and generated and np.isnan(generated.at(taken.edges_s) + taken.watts).all():
            generated = generated if generated.energy_kwh else None  # mere zeros, of other days
        solar = house.solar or (generated and self._channels.as_solar(generated))
        has_battery = any(map(is_battery, self._catalog.beside(flows.logs)))
        if (
            taken
            and flows.taken[0].sensor.flow == "consumption"
            and (is_gross(taken, solar) if solar else has_battery and taken.has_one_sign)
        ):
            house.load, house.solar = magnitude(taken), solar
            tell_choice(self._notes, flows.taken, "", "the load")
            tell_choice(self._notes, flows.generated, "", "solar")
            if solar:
                self._notes.assume(
                    "Consumption goes on while the sun shines, so it was taken as the whole load, "
                    "and generation as all the solar (--mains and --export, if they are the "
                    "meter's)."
                )
            return
        if taken and not (given or generated or house.given):
            ask_if_export(taken, flows.taken[0], self._config.zone)
        if taken and generated and has_battery:  # an inverter's file, and no supplier's
            tell_choice(self._notes, flows.generated, "", "solar")
            house.solar, generated = solar, None
        if generated and not given and not house.given:
            self._notes.assume(
                "Generation was taken as export to the grid (--solar, if it is not)."
            )
        tell_choice(self._notes, flows.taken, "", "the mains")
        tell_choice(self._notes, flows.given or (generated and flows.generated) or [], "", "export")
        exported = given or generated
        house.given = house.given or (exported and magnitude(exported))
        house.taken, self._meter_logs = taken, flows.taken
        if taken and 0 < np.nanmax(np.abs(taken.watts)) < MAX_HOUSE_KW:
            self._notes.assume(
                f"The mains never reaches {MAX_HOUSE_KW} W, so the file's unit may be wrong "
                "(--unit NAME=UNIT)."
            )

    def _completed(self, logs: list[SensorLog]) -> House:
        """Add what an inverter's file has beside the meter or the load, and settle the signs."""
        house = self._house
        others = InverterColumns(self._config, self._catalog, self._channels, self._notes, logs)
        if house.load and not house.given:
            house.taken, house.given, self._meter_logs = others.meter()
        return others.completed(house, self._meter_logs[0] if self._meter_logs else None)

    def _check_battery(self, house: House) -> None:
        """Taking a battery out with the wrong sign leaves a load that is often below zero."""
        if not (house.battery and house.solar and (meter := house.meter)):
            return
        time_s = meter.edges_s
        rest_w, battery_w = meter.at(time_s) + house.solar.at(time_s), house.battery.at(time_s)
        as_given, reversed_ = (np.mean(rest_w - sign * battery_w < -100) for sign in (1, -1))
        if as_given > 0.05 and reversed_ < as_given / 5:
            name = self._config.history.battery or ""
            other = name[1:] if name.startswith("-") else f"-{name}"
            raise EmuError(
                f"{self._catalog.where}: without the battery the load is often below zero, so the "
                f"battery's sign seems reversed. Give --battery={quoted(other)} (history.battery)."
            )

    def _tell_of_phases(self) -> None:
        sensors = {log.sensor for log in self._meter_logs}
        phases = {sensor.label for sensor in sensors if "phase" in sensor.meanings}
        whole = any(not sensor.meanings & {"phase", "tariff"} for sensor in sensors)
        if (len(phases) > 1 and not whole) or any("all phases" in s.meanings for s in sensors):
            self._notes.assume(
                "The phases were netted against each other, as most meters do. Where each phase is "
                "billed apart, as in Czechia, the real bill is higher and a battery saves less."
            )
