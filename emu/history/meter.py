"""Putting the meter together from its registers: import and export, tariffs and phases."""

import re
from dataclasses import dataclass, field, replace

import numpy as np

from emu.errors import EmuError
from emu.history.cells.shapes import quoted
from emu.history.cells.words import known_words, words_of
from emu.history.power.convert import kind_of, readings, step_s
from emu.history.power.intervals import HOUR_S
from emu.history.power.steps import PowerSteps, added
from emu.history.sensor import Sensor
from emu.history.sensor_log import SensorLog
from emu.schedule import QUARTER_S

_PREFERRED = ("per-interval", None, "counter", "power")
_SAME = 0.02  # the share by which two accounts of the same energy may differ


@dataclass(frozen=True)
class MeterChannel:
    sensor: Sensor
    steps: PowerSteps


@dataclass
class MeterLogs:
    """The logs that may make up the meter, by what they measure."""

    taken: list[SensorLog] = field(default_factory=list)  # import or net power; or else the load
    given: list[SensorLog] = field(default_factory=list)  # export
    generated: list[SensorLog] = field(default_factory=list)  # either export or all the solar

    @property
    def logs(self) -> list[SensorLog]:
        return self.taken + self.given + self.generated


def find_flows(logs: list[SensorLog], by_name_only: bool) -> MeterLogs:
    """Files of other days are looked at anew, since a supplier's layout changes over the years."""
    found = _plainest_flows(logs, by_name_only)
    while found.taken:
        used = {log.path for log in found.logs}
        logs = [log for log in logs if log.path not in used and _apart(log, found.taken)]
        if not (more := _plainest_flows(logs, by_name_only)).taken:
            break
        found = MeterLogs(
            found.taken + more.taken, found.given + more.given, found.generated + more.generated
        )
    return found


def _apart(log: SensorLog, others: list[SensorLog]) -> bool:
    first_s, last_s = log.time_s.min(), log.time_s.max()
    return all(first_s >= each.time_s.max() or last_s <= each.time_s.min() for each in others)


def _plainest_flows(logs: list[SensorLog], by_name_only: bool) -> MeterLogs:
    logs = [log for log in logs if log.fault or len(readings(log))]
    # Sums by day or month stand beside the readings in many downloads.
    logs = [log for log in logs if log.fault or step_s(log) <= HOUR_S] or logs
    flows: dict[str, list[SensorLog]] = {}
    for log in logs:
        flows.setdefault(log.sensor.flow, []).append(log)

    def best(flow: str) -> list[SensorLog]:
        return best_kind(flows.get(flow, []), logs)

    if "net" in flows and not ("import" in flows and "export" in flows):
        return MeterLogs(best("net"))
    if "import" in flows:
        return MeterLogs(
            best("import"), best("export"), [] if "export" in flows else best("generation")
        )
    if "consumption" in flows:
        return MeterLogs(best("consumption"), best("export"), best("generation"))
    unnamed = [] if by_name_only else [log for log in flows.get("", []) if _like_a_meter(log)]
    unnamed = [log for log in unnamed if log.measure] or unnamed
    unnamed = [log for log in unnamed if "vehicle" not in log.sensor.meanings] or unnamed
    unnamed = [log for log in unnamed if log.sensor.meanings & {"value", "energy"}] or unnamed
    given = best("export")
    return MeterLogs(best_kind(unnamed, logs), given, [] if given else best("generation"))


def _like_a_meter(log: SensorLog) -> bool:
    """For a sensor whose name gives no direction. One like kettle_w is not taken for the house."""
    if log.fault:
        return not log.table.on_change
    label = log.sensor.label
    return (
        known_words(label) == words_of(label)
        or kind_of(log, []) in ("per-interval", "counter")
        or (step_s(log) >= QUARTER_S and not log.table.on_change)
    )


def best_kind(logs: list[SensorLog], siblings: list[SensorLog]) -> list[SensorLog]:
    """Of a flow that is given both as energy and as power, say, only one."""
    used = [log for log in logs if log.fault or readings(log).any()] or logs[:1]
    ranks = [0 if log.fault else _PREFERRED.index(kind_of(log, siblings)) for log in used]
    chosen: list[SensorLog] = []
    for rank in sorted(set(ranks)):
        alike = (log for log, its in zip(used, ranks, strict=True) if its == rank)
        chosen += [log for log in alike if _apart(log, chosen)]
    return chosen


def one_flow(registers: list[MeterChannel], where: str, flag: str) -> PowerSteps:
    """The registers of one direction as one. Parts are added up, and a total replaces them."""
    if len(registers) == 1:
        return registers[0].steps
    every = added([each.steps for each in registers], need_all=False)
    if sum(each.steps.covered_s for each in registers) <= (1 + _SAME) * every.covered_s:
        return every  # they take turns, as tariffs do or a meter and its successor
    sensors = [each.sensor for each in registers]
    one_meter = len({sensor.meter for sensor in sensors}) == 1
    for each in registers if one_meter else []:
        rest = added([other.steps for other in registers if other is not each], need_all=False)
        is_part = bool(each.sensor.meanings & {"tariff", "phase"})
        # Two phases, or two tariffs, may well be equal.
        if (not is_part or len(registers) > 2) and each.steps.agrees_with(rest, _SAME):
            return each.steps
    phases = [each for each in registers if "phase" in each.sensor.meanings]
    whole = [each for each in registers if not each.sensor.meanings & {"tariff", "phase"}]
    if one_meter and len(whole) == 1 and (phases or "total" in whole[0].sensor.meanings):
        return whole[0].steps
    if one_meter and len(whole) == len(registers):
        energies_kwh = [each.steps.energy_kwh for each in registers]
        if np.ptp(energies_kwh) <= _SAME * abs(max(energies_kwh)):  # as by hour and by quarter
            return max(
                registers, key=lambda each: len(each.steps.watts) + each.steps.covered_s
            ).steps
    unnumbered = {re.sub(r"(?<!column )\b\w?\d\b", "", sensor.label) for sensor in sensors}
    if one_meter and (len(whole) <= 1 or (len(unnumbered) == 1 and sensors[0].flow)):
        if len(phases) not in (0, len(registers)):
            registers = [each for each in registers if "phase" not in each.sensor.meanings]
        return added([each.steps for each in registers], need_all=len(phases) == len(sensors))
    labels = list(dict.fromkeys(quoted(sensor.label) for sensor in sensors))
    raise EmuError(
        f"{where}: has several sensors that may be the meter: {', '.join(labels[:20])}. Name one "
        f"with {flag}, or add some up, as in {flag} first+second."
    )


def magnitude(steps: PowerSteps) -> PowerSteps:
    """Export and solar are written with either sign."""
    return negated(steps) if steps.energy_kwh < 0 else steps


def negated(steps: PowerSteps) -> PowerSteps:
    return replace(steps, watts=-steps.watts)


def is_gross(consumed: PowerSteps, generated: PowerSteps) -> bool:
    """Whether these are all the load and all the solar. A meter's import stops while it exports."""
    sunny_s = generated.edges_s[generated.watts > 0.25 * np.nanmax(generated.watts)]
    watts = consumed.at(sunny_s)
    return bool(len(watts)) and bool(np.mean(watts < 10) < 0.05)


def net_of(taken: PowerSteps, given: PowerSteps) -> PowerSteps:
    """Import less export. Many files list export only while there is some, and import likewise."""
    net = added([taken, negated(given)], need_all=False)
    unknown = np.isnan(taken.at(net.edges_s)) & ~(given.at(net.edges_s) > 0)
    return replace(net, watts=np.where(unknown, np.nan, net.watts))
