"""The columns that an inverter's portal gives beside the meter: load, solar and battery.

Nobody named them, so each is taken only as far as the balance of power bears it out.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import chain, product

from emu.config import Config
from emu.errors import EmuError
from emu.history.balance import Balance, Signs
from emu.history.catalog import SensorCatalog
from emu.history.cells.shapes import quoted
from emu.history.channels import ChannelReader, tell_choice, total
from emu.history.direction import signed
from emu.history.house import House
from emu.history.meter import best_kind, find_flows, is_gross, magnitude, negated
from emu.history.notes import Notes
from emu.history.power.convert import readings, step_s
from emu.history.power.intervals import HOUR_S
from emu.history.power.steps import PowerSteps, added
from emu.history.sensor_log import SensorLog


def is_battery(log: SensorLog) -> bool:
    """A bare "Charge" may be a fee, and a bare "Battery" that is never negative a percentage."""
    sensor = log.sensor
    if log.fault or not sensor.battery_flow or not sensor.meanings & {"battery", "discharge"}:
        return False
    return sensor.battery_flow != "net" or bool(log.measure or (readings(log) < 0).any())


def _is_export(generation: PowerSteps, house: House) -> bool:
    """Some suppliers call export generation, beside a column of the net."""
    export = house.given or (
        house.taken and replace(house.taken, watts=(-house.taken.watts).clip(0))
    )
    return bool(export and generation.agrees_with(export, 0.02))


class InverterColumns:
    def __init__(
        self,
        config: Config,
        catalog: SensorCatalog,
        channels: ChannelReader,
        notes: Notes,
        logs: list[SensorLog],
    ) -> None:
        self._config, self._catalog, self._channels, self._notes = config, catalog, channels, notes
        logs = [log for log in logs if (log.sensor.flow or log.sensor.battery_flow)]
        self._logs = [
            log for log in logs if not log.fault and len(readings(log)) and step_s(log) <= HOUR_S
        ]

    def meter(self) -> tuple[PowerSteps | None, PowerSteps | None, list[SensorLog]]:
        """What was taken and given, and the logs of the former."""
        flows = find_flows(self._of("import") + self._of("export") + self._of("net"), True)
        with self._or_left_out("the meter", "--mains"):
            if flows.taken:
                channels = self._channels.found("the mains", flows.taken, flows.given)
                taken, given = map(self._channels.as_one, channels, ("--mains", "--export"))
                tell_choice(self._notes, flows.taken, "", "the mains")
                tell_choice(self._notes, flows.given, "", "export")
                return taken, given and magnitude(given), flows.taken
        return None, None, []

    def completed(self, known: House, meter_log: SensorLog | None) -> House:
        """`meter_log` is one of those of `known.taken`, whose sign is still to be settled."""
        settings = self._config.history
        solar_logs = self._of("generation") if not known.solar and settings.solar is None else []
        load_logs = self._of("consumption") if not known.load and settings.load is None else []
        battery_logs = self._battery_logs() if settings.battery is None else {}
        house = replace(known, battery=known.battery or self._battery(battery_logs))
        house.solar = known.solar or self._solar(solar_logs, house)
        if load_logs and (house.solar or battery_logs):
            house.load = self._load(load_logs, house.solar)
        one_way = "one way" in battery_logs
        choices = self._sign_choices(house, meter_log, "net" in battery_logs)
        if not (solar_logs or battery_logs or len(choices) > 1 or (house.taken and house.load)):
            return house

        balance = Balance.of(house, self._config.zone)
        if house.taken and house.load and not (one_way or any(map(balance.closes, choices))):
            self._notes.assume(
                "The load does not match the meter, solar and battery, so the meter was used "
                "(--load, if that column is all that the home consumed)."
            )
            house.load = None
            balance = Balance.of(house, self._config.zone)
        signs = self._settled_signs(balance, choices, house, meter_log, battery_logs.get("net", []))
        if signs[0] < 0:
            house.taken = house.taken and negated(house.taken)
            self._notes.assume("The mains is positive for export, as the other columns show.")
        if not house.load and not balance.closes(signs):
            if house.solar is not known.solar or house.battery is not known.battery:
                self._notes.assume(
                    "Solar and battery would leave a load below zero, so they were left out "
                    "(--solar, --battery)."
                )
            return replace(house, solar=known.solar, battery=known.battery)
        if signs[1] < 0:
            house.battery = house.battery and negated(house.battery)
            self._notes.assume("The battery is positive while it discharges, as the rest shows.")
        if one_way:
            house.battery = self._battery_from_the_rest(house)
        elif house.load and house.taken and not house.battery and (meter := house.meter):
            # The two agree but for the inverter's losses, which the bill includes.
            house.load = added([meter, *filter(None, [house.solar])], need_all=True)
        tell_choice(self._notes, solar_logs if house.solar else [], "", "solar")
        tell_choice(self._notes, list(chain(*battery_logs.values())), "", "the battery")
        return house

    def _sign_choices(self, house: House, log: SensorLog | None, battery: bool) -> list[Signs]:
        """Where no other column can tell the meter's sign, it is settled here."""
        meter_signs = [1]
        if house.taken and log:
            one_way = log.sensor.flow == "import" and house.taken.has_one_sign
            said = one_way or house.given or log.table.settings.positive
            if said or not (house.load or (house.battery and house.solar)):
                house.taken = signed(house.taken, log, bool(house.given), self._config.zone)
            else:
                meter_signs = [1, -1]
        return list(product(meter_signs, [1, -1] if battery else [1]))

    def _settled_signs(
        self,
        balance: Balance,
        choices: list[Signs],
        house: House,
        meter_log: SensorLog | None,
        battery_logs: list[SensorLog],
    ) -> Signs:
        fitting = balance.fitting(choices)
        if house.taken and meter_log and len({signs[0] for signs in fitting}) > 1:
            signed(house.taken, meter_log, False, self._config.zone)  # asks, if it looks reversed
            fitting = [signs for signs in fitting if signs[0] == 1]
        if len(fitting) > 1 and balance.battery_matters:
            label = battery_logs[0].sensor.label
            raise EmuError(
                f"{self._catalog.where}: does not show whether {quoted(label)} is positive while "
                f"the battery charges. If it is, give --battery={quoted(label)}, and if not, "
                f"--battery={quoted('-' + label)} (history.battery)."
            )
        return fitting[0]

    def _of(self, flow: str) -> list[SensorLog]:
        logs = [log for log in self._logs if log.sensor.may_be_meter and log.sensor.flow == flow]
        return best_kind([log for log in logs if "vehicle" not in log.sensor.meanings], logs)

    def _solar(self, logs: list[SensorLog], house: House) -> PowerSteps | None:
        with self._or_left_out("solar", "--solar"):
            solar = self._channels.as_one(self._channels.found("solar", logs)[0], "--solar")
            if not solar or not solar.energy_kwh:
                return None
            solar = self._channels.as_solar(solar)
            if not house.battery and _is_export(solar, house):
                return None
            if house.battery and Balance.of(House(solar=solar), self._config.zone).shines_at_night:
                self._notes.assume("Generation goes on at night, so it is not solar (--solar).")
                return None
            return solar
        return None

    def _load(self, logs: list[SensorLog], solar: PowerSteps | None) -> PowerSteps | None:
        with self._or_left_out("the load", "--load"):
            channels = self._channels.found("the load", logs)[0]
            if not all("phase" in each.sensor.meanings for each in channels):
                # The whole is the largest, where parts of it have columns too.
                channels = [max(channels, key=lambda each: abs(each.steps.energy_kwh))]
            load = magnitude(total(channels))
            if solar and not is_gross(load, solar):
                return None  # a supplier's word for import
            chosen = [log for log in logs if any(log.sensor == each.sensor for each in channels)]
            tell_choice(self._notes, chosen, "", "the load")
            return load
        return None

    def _battery_logs(self) -> dict[str, list[SensorLog]]:
        """By flow: charge and discharge; or net; or only one of the former."""
        if not any(is_battery(log) and readings(log).any() for log in self._logs):
            return {}
        flows: dict[str, list[SensorLog]] = {}
        for log in self._logs:
            if is_battery(log) or log.sensor.battery_flow == "charge":
                flows.setdefault(log.sensor.battery_flow, []).append(log)
        flows = {
            flow: best_kind(list(filter(is_battery, logs)) or logs, logs)
            for flow, logs in flows.items()
        }
        if {"charge", "discharge"} <= flows.keys():
            return {flow: flows[flow] for flow in ("charge", "discharge")}
        logs = flows.get("net") or next(iter(flows.values()))
        both_ways = all(any((sign * readings(log) > 0).any() for log in logs) for sign in (1, -1))
        return {"net" if both_ways else "one way": logs}

    def _battery(self, logs: dict[str, list[SensorLog]]) -> PowerSteps | None:
        if not logs or "one way" in logs:
            return None
        channels = self._channels.found("the battery", *logs.values())
        flows = [steps for each in channels if (steps := self._channels.as_one(each, "--battery"))]
        if "net" in logs:
            return flows[0]
        return added([magnitude(flows[0]), negated(magnitude(flows[1]))], need_all=False)

    def _battery_from_the_rest(self, house: House) -> PowerSteps | None:
        if not (house.load and house.taken and (meter := house.meter)):
            self._notes.assume("The battery has readings for one direction only, and was left out.")
            return None
        self._notes.assume(
            "The battery has readings for one direction only, so its power was worked out from "
            "the meter, the load and solar."
        )
        return added([meter, negated(house.load), *filter(None, [house.solar])], need_all=True)

    @contextmanager
    def _or_left_out(self, role: str, flag: str) -> Iterator[None]:
        """The house can do without these columns, so a doubt about them need not stop emu."""
        try:
            yield
        except EmuError:
            self._notes.assume(
                f"Columns that may be {role} are unclear, and were left out ({flag})."
            )
