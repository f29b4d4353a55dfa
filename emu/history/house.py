"""Finding the house in the files: its meter or its load, its solar and its battery."""

from dataclasses import dataclass, replace
from zoneinfo import ZoneInfo

import numpy as np

from emu.config import Config
from emu.config.history import USUAL_MAINS
from emu.errors import EmuError
from emu.history.catalog import Parts, SensorCatalog
from emu.history.cells.local_time import offsets_s
from emu.history.cells.shapes import quoted
from emu.history.cells.words import known_words
from emu.history.direction import ask_if_export, mind_the_rest, signed
from emu.history.meter import MeterChannel, find_flows, is_gross, magnitude, net_of, one_flow
from emu.history.notes import Notes, setting
from emu.history.power.convert import MAX_HOUSE_KW, PowerConverter
from emu.history.power.intervals import HOUR_S
from emu.history.power.steps import PowerSteps, added, to_steps
from emu.history.sensor import plain
from emu.history.sensor_log import SensorLog
from emu.history.tables.columns import WHOLE_HOUSE
from emu.schedule import DAY_S

USUAL_LOAD, USUAL_SOLAR = "load_w", "solar_w"
_PLAIN_WORDS = "column meter " + " ".join(map(str, range(100)))
_MAX_MEAN_W = 100_000
_LONGEST_NIGHT_S = 20 * HOUR_S


@dataclass
class House:
    taken: PowerSteps | None = None  # from the grid; negative for export, unless that is in `given`
    given: PowerSteps | None = None
    load: PowerSteps | None = None
    solar: PowerSteps | None = None
    battery: PowerSteps | None = None

    @property
    def meter(self) -> PowerSteps | None:
        if self.taken and self.given:
            return net_of(self.taken, self.given)
        return replace(self.given, watts=-self.given.watts) if self.given else self.taken


def tell_choice(notes: Notes, logs: list[SensorLog], asked: str, role: str = "") -> None:
    """Say which sensors were taken, in those of their words that identify nobody."""
    labels = list(dict.fromkeys(log.sensor.label for log in logs))
    if plain(" ".join(labels)) == plain(asked) or not labels:
        return
    shown = []
    for label in labels:
        known = known_words(label, also=f"{asked} {_PLAIN_WORDS}")
        whole = len(known.split()) >= len(plain(label).split())
        shown.append(quoted(label if whole else f"... {known}"))
    notes.tell(f"Took {' + '.join(shown)} for {role or asked}.")


class HouseFinder:
    def __init__(self, config: Config, catalog: SensorCatalog, notes: Notes, hourly_will_do: bool):
        self._config, self._catalog, self._notes = config, catalog, notes
        self._hourly_will_do = hourly_will_do
        self._plug_files = frozenset(log.path for log in catalog.used if log.measure != "energy")

    def find(self, mains: str | None, required: bool) -> House:
        settings, catalog, house = self._config.history, self._catalog, House()
        name = settings.mains if mains is None else mains
        if settings.solar:
            house.solar = self._solar(catalog.require(settings.solar, "--solar"), settings.solar)
        if settings.battery:
            sensor = settings.battery.removeprefix("-")
            battery = self._sum(catalog.require(sensor, "--battery"), sensor, "the battery")
            sign = 1 if sensor == settings.battery else -1
            house.battery = replace(battery, watts=sign * battery.watts)
        if settings.export:
            parts = catalog.require(settings.export, "--export")
            house.given = magnitude(self._sum(parts, settings.export, "the export"))
        if settings.load:
            parts = catalog.require(settings.load, "--load")
            house.load = self._sum(parts, settings.load, "the load")
        elif name and (mains is not None or name != USUAL_MAINS):
            self._named_meter(house, catalog.require(name, "--mains"), name)
        elif name:
            self._unnamed_meter(house, required)
        if (house.taken or house.load) and not house.solar and settings.solar is None:
            parts = catalog.find(USUAL_SOLAR, unused=True)
            house.solar = self._solar(parts, USUAL_SOLAR) if parts else None
        self._check_battery(house)
        return house

    def _unnamed_meter(self, house: House, required: bool) -> None:
        catalog = self._catalog
        seek_load = required and self._config.history.load is None
        if parts := catalog.find(USUAL_MAINS):
            self._named_meter(house, parts, USUAL_MAINS)
        elif parts := catalog.find(WHOLE_HOUSE, unused=True):
            self._named_meter(house, parts, "the mains")
        elif seek_load and (parts := catalog.find(USUAL_LOAD, True, 3)):
            house.load = self._sum(parts, USUAL_LOAD, "the load")
        else:
            # Where emu can do without, it looks only in files that were given for nothing else.
            busy = set() if required else {log.path for log in catalog.used}
            spare = [log for log in catalog.spare_logs() if log.path not in busy]
            self._discover(house, spare, by_name_only=not required)

    def _discover(self, house: House, logs: list[SensorLog], by_name_only: bool) -> None:
        flows = find_flows(logs, by_name_only)
        if not flows.taken and (by_name_only or not flows.logs):
            return
        mind_the_rest(flows, logs, self._notes)
        converted = self._converter("the mains").house(self._catalog.use(flows.logs), named=False)
        watts = dict(zip(map(id, flows.logs), converted, strict=True))

        def flow(logs: list[SensorLog], flag: str) -> PowerSteps | None:
            by_label: dict[str, list[SensorLog]] = {}
            for log in logs:
                by_label.setdefault(log.sensor.label, []).append(watts[id(log)])
            registers = [
                MeterChannel(each[0].sensor, self._steps(each)) for each in by_label.values()
            ]
            return one_flow(registers, self._catalog.where, flag) if registers else None

        taken, given = flow(flows.taken, "--mains"), flow(flows.given, "--export")
        generated = flow(flows.generated, "--solar")
        solar = house.solar or (generated and _through_the_night(generated, self._config.zone))
        if (
            taken
            and solar
            and flows.taken[0].sensor.flow == "consumption"
            and is_gross(taken, solar)
        ):
            house.load, house.solar = taken, solar
            tell_choice(self._notes, flows.taken, "", "the load")
            tell_choice(self._notes, flows.generated, "", "solar")
            self._notes.assume(
                "Consumption goes on while the sun shines, so it was taken as the whole load, and "
                "generation as all the solar (--mains and --export, if they are the meter's)."
            )
            return
        if taken and not (given or generated or house.given):
            ask_if_export(taken, flows.taken[0], self._config.zone)
        if generated and not given and not house.given:
            self._notes.assume(
                "Generation was taken as export to the grid (--solar, if it is not)."
            )
        tell_choice(self._notes, flows.taken, "", "the mains")
        tell_choice(self._notes, flows.given or flows.generated, "", "export")
        exported = given or generated
        house.given = house.given or (exported and magnitude(exported))
        house.taken = taken and signed(taken, flows.taken[0], bool(house.given), self._config.zone)
        if taken and 0 < np.nanmax(np.abs(taken.watts)) < MAX_HOUSE_KW:
            self._notes.assume(
                f"The mains never reaches {MAX_HOUSE_KW} W, so the file's unit may be wrong "
                "(--unit NAME=UNIT)."
            )

    def _named_meter(self, house: House, parts: Parts, name: str) -> None:
        registers = self._registers(parts, name, "the mains")
        given = [r for r in registers if r.sensor.flow == "export" and r.steps.has_one_sign]
        given = given if len(given) < len(registers) else []  # the owner says that it is the mains
        taken = [each for each in registers if not any(each is other for other in given)]
        if given:
            house.given = _total([replace(r, steps=magnitude(r.steps)) for r in given])
        if taken:
            house.taken = signed(_total(taken), parts[0][0], bool(house.given), self._config.zone)

    def _converter(self, role: str) -> PowerConverter:
        return PowerConverter(role, self._config.zone, self._notes, self._plug_files)

    def _steps(self, logs: list[SensorLog], is_mains: bool = True) -> PowerSteps:
        steps = to_steps(logs, is_mains, self._notes, self._hourly_will_do)
        if abs(steps.energy_kwh) * 3.6e6 > _MAX_MEAN_W * steps.covered_s:
            label = quoted(logs[0].sensor.label)
            raise EmuError(
                f"{logs[0].path}: {label} comes to over {_MAX_MEAN_W // 1000} kW on average, which "
                f"is no home's. Correct its unit, as with --unit {label}=Wh (history.units). If "
                f"it is a counter, set {setting('energy')} to counter."
            )
        return steps

    def _registers(self, parts: Parts, name: str, role: str) -> list[MeterChannel]:
        logs = [log for part in parts for log in part]
        tell_choice(self._notes, logs, name)
        converted = iter(self._converter(role).house(logs, named=True))
        is_mains = role in ("the mains", "the load")
        return [
            MeterChannel(part[0].sensor, self._steps([next(converted) for _ in part], is_mains))
            for part in parts
        ]

    def _sum(self, parts: Parts, name: str, role: str) -> PowerSteps:
        return _total(self._registers(parts, name, role))

    def _solar(self, parts: Parts, name: str) -> PowerSteps:
        registers = self._registers(parts, name, "solar")
        return _total(
            [replace(r, steps=_through_the_night(r.steps, self._config.zone)) for r in registers]
        )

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


def _total(registers: list[MeterChannel]) -> PowerSteps:
    """Tariffs take turns, but a phase without a reading leaves the sum unknown."""
    take_turns = all("tariff" in each.sensor.meanings for each in registers)
    return added([each.steps for each in registers], need_all=not take_turns)


def _through_the_night(solar: PowerSteps, zone: ZoneInfo) -> PowerSteps:
    """With its sign settled. An inverter that sleeps reports nothing all night, which is no gap."""
    solar = magnitude(solar)
    watts, rows = solar.watts.copy(), np.flatnonzero(~np.isnan(solar.watts))
    silences = np.flatnonzero(np.diff(rows) > 1)
    dim_w = np.nanmax(watts) / 2
    for before, after in zip(rows[silences], rows[silences + 1], strict=True):
        span_s = solar.edges_s[[before + 1, after]]
        dusk, dawn = (span_s + offsets_s(span_s, zone)) // DAY_S
        overnight = dawn > dusk and span_s[1] - span_s[0] < _LONGEST_NIGHT_S
        brightest_w = max(watts[before], watts[after])
        if (overnight and brightest_w <= dim_w) or (
            not brightest_w and span_s[1] - span_s[0] < 6 * HOUR_S
        ):
            watts[before + 1 : after] = 0
    return replace(solar, watts=watts)
