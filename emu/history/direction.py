"""Checking which way the energy went, where a file's words may not tell or may mislead."""

from dataclasses import replace
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from emu.errors import EmuError
from emu.history.catalog import listed
from emu.history.cells.local_time import offsets_s
from emu.history.cells.shapes import quoted
from emu.history.meter import MeterLogs, magnitude
from emu.history.notes import Notes, setting
from emu.history.power.convert import readings, step_s
from emu.history.power.intervals import HOUR_S
from emu.history.power.steps import PowerSteps
from emu.history.sensor_log import SensorLog
from emu.schedule import DAY_S
from emu.series import Floats

_IDLE_W = 5  # no home draws less


def signed(steps: PowerSteps, log: SensorLog, has_export: bool, zone: ZoneInfo) -> PowerSteps:
    """With import positive. A home that exports all night has its sign the other way."""
    positive = log.table.settings.positive
    if has_export or (log.sensor.flow == "import" and steps.has_one_sign):
        return magnitude(steps) if steps.has_one_sign else steps
    if positive:
        return replace(steps, watts=-steps.watts) if positive == "export" else steps
    every = max(1, len(steps.watts) // 50_000)
    time_s, watts = steps.edges_s[:-1:every], steps.watts[:-1:every]
    seconds = np.diff(steps.edges_s)[::every] * (np.abs(watts) > 30)
    night = _at_night(time_s, zone)
    exporting = seconds * (watts < 0)
    if (
        exporting[night].sum() > 0.8 * seconds[night].sum()
        and exporting.sum() > 0.45 * seconds.sum()
    ):
        raise EmuError(
            f"{log.path}: {quoted(log.sensor.label)} is negative at night in "
            f"{zone}, so its sign may be reversed. Set {setting('positive')} "
            "to export if positive values feed the grid, or to import if they do not."
        )
    return steps


def ask_if_export(steps: PowerSteps, log: SensorLog, zone: ZoneInfo) -> None:
    """Some suppliers give export a file of its own, under the same header as import."""
    if log.sensor.flow == "import" or not steps.has_one_sign or not steps.energy_kwh:
        return
    night_w = steps.watts[_at_night(steps.edges_s, zone) & ~np.isnan(steps.watts)]
    if steps.covered_s < 23 * HOUR_S or not len(night_w):
        return
    # A meter of export may count a watt-hour now and then.
    mean_w = abs(steps.energy_kwh) * 3.6e6 / steps.covered_s
    if np.mean(night_w != 0) < 0.02 or np.abs(night_w).mean() < min(_IDLE_W, 0.02 * mean_w):
        label = quoted(log.sensor.label)
        raise EmuError(
            f"{log.path}: {label} is about zero all night, as export is. If it is export, give the "
            "file of import too, and name each by its file: --mains first --export second. If "
            f"the home drew it, give --mains {label}."
        )


def mind_the_rest(flows: MeterLogs, logs: list[SensorLog], notes: Notes) -> None:
    """Energy under a name that emu does not know may be a part of the meter."""
    chosen = set(map(id, flows.logs))
    places = {(log.path, log.sensor.column) for log in flows.logs}
    for log in logs:
        if id(log) in chosen and "elsewhere" in log.sensor.meanings:
            raise EmuError(
                f"{log.path}: has its import and its export at different connections. If both are "
                f"this home's, name them with --mains and --export, and if not, the import alone: "
                f"{listed([each.sensor for each in flows.logs])}."
            )
        same_column = (log.path, log.sensor.column) in places
        # Under a header such as "Consumption", each register seems to be that.
        named = log.sensor.flow and not (same_column and log.sensor.flow == "consumption")
        if id(log) in chosen or named or not readings(log).any():
            continue
        if log.sensor.flow and not any(_runs_while_idle(log, each) for each in flows.taken):
            continue
        if same_column and log.sensor.is_register and step_s(log) <= HOUR_S:
            sensors = [each.sensor for each in [log, *flows.logs]]
            raise EmuError(
                f"{log.path}: does not say whether {quoted(log.sensor.label)} is import or "
                f"export. Name the registers with --mains and --export, adding any up as in "
                f"first+second: {listed(sensors)}."
            )
        if log.measure == "energy" and not (flows.given or flows.generated or same_column):
            if any(_runs_while_idle(log, each) for each in flows.taken):
                label = quoted(log.sensor.label)
                raise EmuError(
                    f"{log.path}: {label} may be export, since it runs while nothing is drawn. If "
                    f"it is, give --export {label}. To leave it out, name the mains with --mains."
                )
            notes.assume(
                "Energy under a name that gives no direction was left out (--export, if it is "
                "export)."
            )


def _runs_while_idle(log: SensorLog, drawn: SensorLog) -> bool:
    if not np.array_equal(log.time_s, drawn.time_s):
        return False
    high = np.isfinite(log.values) & (np.abs(log.values) > np.abs(readings(log)).max() / 4)
    return bool(np.mean(drawn.values[high] == 0) > 0.5)


def _at_night(time_s: Floats, zone: ZoneInfo) -> NDArray[np.bool_]:
    return np.asarray((time_s + offsets_s(time_s, zone)) % DAY_S < 4 * HOUR_S)
