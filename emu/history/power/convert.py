"""From a log's values to watts: power, energy in each interval or a counter, and in which unit."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal
from zoneinfo import ZoneInfo

import numpy as np

from emu.config.history import Stamps
from emu.errors import EmuError
from emu.history.cells.local_time import offsets_s
from emu.history.cells.numbers import BLANK
from emu.history.cells.shapes import quoted
from emu.history.cells.units import measure_of, scale_of
from emu.history.notes import Notes, setting
from emu.history.power.counters import is_counter, rises_of, through_silences
from emu.history.power.hourly_statistics import hourly_marks, hourly_rows
from emu.history.power.intervals import (
    HOUR_S,
    METER_STEP_S,
    commonest,
    evident_marks,
    lengths_from_steps_s,
)
from emu.history.power.steps import in_order
from emu.history.sensor_log import SensorLog
from emu.schedule import DAY_S, QUARTER_S
from emu.series import Floats

MAX_POWER_W = 1e6  # of a plug; the house's outliers are judged by its own level
MAX_HOUSE_KW = 50  # readings that stay below this are in kW or kWh, not in W or Wh
MAX_HOUSE_W = 150_000  # a counter that rises faster has jumped
MAX_MEAN_KW = 15  # a counter that rises faster than this an hour, on average, counts Wh

Kind = Literal["per-interval", "counter", "power"]


def readings(log: SensorLog) -> Floats:
    """The numbers alone, in time order."""
    values = log.values
    if (log.time_s[1:] < log.time_s[:-1]).any():
        values = values[np.argsort(log.time_s, kind="stable")]
    return values[np.isfinite(values)]


def step_s(log: SensorLog) -> float:
    if log.length_s is not None:
        return commonest(log.length_s)
    return commonest(np.abs(np.diff(log.time_s[:100_000])))


def _given_unit(log: SensorLog) -> str | None:
    return None if log.measure else log.table.settings.unit or log.table.usual_unit


def kind_of(log: SensorLog, siblings: list[SensorLog]) -> Kind | None:
    """What the house's readings are, if the file or a setting says, or they show it."""
    said, table = log.sensor.meanings, log.table
    measure = log.measure or measure_of(_given_unit(log))
    if measure == "power":
        return "power"
    if "per-interval" in said:
        return "per-interval"
    if table.settings.energy and (measure or "power" not in said):
        return table.settings.energy
    values = readings(log)
    counts = is_counter(values, "counter" in said or (table.on_change and bool(measure)))
    if counts is None and values.any():  # a register that stood still
        beside = (each for each in siblings if each.path == log.path and each is not log)
        counts = "counter" in said or any(is_counter(readings(each), False) for each in beside)
        counts = counts or values[0] > 1000 * MAX_HOUSE_KW
    if counts and (measure or "counter" in said or "energy" in said or len(values) > 8):
        return "counter"
    if measure or ("energy" in said and "power" not in said and not table.on_change):
        return "per-interval"
    return "power" if "power" in said else None


@dataclass(frozen=True)
class PowerConverter:
    """Turns the logs of one role, such as "the mains", into logs of watts."""

    role: str
    zone: ZoneInfo
    notes: Notes
    plug_files: frozenset[Path] = frozenset()  # a logger's, whose times mean the same for all

    def appliance(self, logs: list[SensorLog]) -> list[SensorLog]:
        """A plug's readings are watts unless its file or history.units says otherwise."""
        plugs = []
        for log in logs:
            stamps = log.table.settings.stamps if log.table.on_change else None
            settings = log.table.settings.model_copy(update={"unit": None, "stamps": stamps})
            table = replace(log.table, settings=settings, marks=log.table.marks or "start")
            plugs.append(replace(log, table=table, measure=log.measure or "power"))
        return [
            self._scaled(self._timed(log, kind_of(log, plugs)), 1, MAX_POWER_W) for log in plugs
        ]

    def house(self, logs: list[SensorLog], named: bool) -> list[SensorLog]:
        """`named` tells that the owner chose these sensors."""
        shown = [kind_of(log, logs) for log in logs]
        logs = [
            log if kind == "counter" else self._one_unit(log)
            for log, kind in zip(logs, shown, strict=True)
        ]
        kinds = [
            kind or self._likely_kind(log, named) for log, kind in zip(logs, shown, strict=True)
        ]
        timed = [self._timed(log, kind) for log, kind in zip(logs, kinds, strict=True)]
        unitless: dict[tuple[Path, Kind], list[SensorLog]] = {}
        for log, kind in zip(timed, kinds, strict=True):
            if not log.measure:
                unitless.setdefault((log.path, kind), []).append(log)
        converted = []
        for log, kind in zip(timed, kinds, strict=True):
            if kind == "counter":
                log = self._one_unit(log)
            elif kind == "power" and len(log.values) > 100 and is_counter(readings(log), False):
                self.notes.about(log.path).assume(
                    f"The readings of {self.role} keep rising like a counter, but were taken as "
                    "power, as their unit says."
                )
            # Registers share their unit, which a seldom used one does not show by itself.
            alike = [
                each if each.sensor != log.sensor else log
                for each in unitless.get((log.path, kind), [])
            ]
            scale = self._scale(log, kind, [log] if kind == "power" else alike)
            converted.append(self._scaled(log, scale, MAX_HOUSE_W if kind == "counter" else BLANK))
        return converted

    def _likely_kind(self, log: SensorLog, named: bool) -> Kind:
        """For readings with no unit that are no counter."""
        level, step = _level(readings(log)), step_s(log)
        by_meter = step >= METER_STEP_S and not log.table.on_change
        says_energy = log.sensor.flow not in ("", "net") or log.length_s is not None
        if by_meter and (step >= HOUR_S or level == 0 or (level < MAX_HOUSE_KW and says_energy)):
            return "power" if named and level >= MAX_HOUSE_KW else "per-interval"
        if level == 0 or (
            level >= MAX_HOUSE_KW and (named or not by_meter or log.sensor.flow == "net")
        ):
            return "power"
        units = "kW or kWh (or W, if it is that small)" if level < MAX_HOUSE_KW else "W or Wh"
        label = quoted(log.sensor.label)
        raise EmuError(
            f"{log.path}: {label} has no unit, and goes up to {level:g}, so it may be power or "
            f"the energy of each interval. Set --unit to {units}; for this sensor alone, "
            f"--unit {label}=UNIT (history.units)."
        )

    def _scale(self, log: SensorLog, kind: Kind, alike: list[SensorLog]) -> float:
        if log.measure:
            return 1
        if unit := _given_unit(log):
            return scale_of(unit) or 1
        if kind == "power":
            level = _level(readings(log))
            unit = "kW" if 0 < level < MAX_HOUSE_KW else "W"
        else:
            level = max(map(_usual_mean, alike))
            unit = "kWh" if level < MAX_MEAN_KW else "Wh"
        if level:
            what = {
                "power": "power",
                "counter": "a counter",
                "per-interval": "each interval's energy",
            }
            self.notes.about(log.path).assume(
                f"No unit is given for {self.role}. By its size it was taken as {what[kind]} in "
                f"{unit} (--unit)."
            )
        return scale_of(unit) or 1

    def _scaled(self, log: SensorLog, scale: float, limit_w: float) -> SensorLog:
        watts = log.values if scale == 1 else log.values * scale
        absurd = (np.abs(watts) > limit_w) & (watts != BLANK)
        if absurd.any():
            what = "Jumps of a counter" if limit_w == MAX_HOUSE_W else "Readings of over a megawatt"
            self.notes.about(log.path).assume(f"{what} left out: {absurd.sum():,}.")
            watts = np.where(absurd, np.nan, watts)
        # Rounded, so that 1.85 kW is exactly 1850 W.
        return replace(log, values=watts.round(6, out=watts), measure="power")

    def _timed(self, log: SensorLog, kind: Kind | None) -> SensorLog:
        """With each reading's interval, where it has one, and energy as its mean over an hour."""
        if kind == "counter":
            return self._from_counter(log)
        if log.length_s is None and (kind != "power" or self._power_marks(log) == "end"):
            name = f"{log.path}: {quoted(log.sensor.label)}"
            time_s, values, _ = in_order([log], name, self.notes.about(log.path), keep_blanks=True)
            marks = "end" if kind == "power" else self._energy_marks(log, time_s)
            length_s = lengths_from_steps_s(time_s, marks)
            if len(time_s) <= 3 and log.sensor.is_register:  # too few rows to show their own step
                length_s = np.full(len(time_s), log.table.step_s)
            time_s = time_s - length_s if marks == "end" else time_s
            log = replace(log, time_s=time_s, values=values, length_s=length_s)
        if kind == "power" or log.length_s is None:
            return log
        return replace(log, values=log.values * HOUR_S / log.length_s)

    def _power_marks(self, log: SensorLog) -> Stamps:
        """Power holds from its time on, unless it is plainly a meter's mean over an interval."""
        table, step = log.table, step_s(log)
        if table.marks or table.on_change or log.sensor.label.endswith("_w"):
            return table.marks or (not table.on_change and table.settings.stamps) or "start"
        if table.settings.stamps or step < METER_STEP_S or log.path in self.plug_files:
            return table.settings.stamps or "start"
        marks = evident_marks(table.faces_s, step, step, both=step < QUARTER_S) or "start"
        self._assume_marks(log, marks)
        return marks

    def _energy_marks(self, log: SensorLog, time_s: Floats) -> Stamps:
        if marks := log.table.marks or log.table.settings.stamps:
            return marks
        steps_s = np.diff(time_s) if len(time_s) > 1 else np.array([log.table.step_s])
        first_s, last_s = commonest(steps_s[:5]), commonest(steps_s[-5:])
        marks = evident_marks(log.table.faces_s, first_s, last_s, both=False)
        if not marks and QUARTER_S <= commonest(steps_s) <= HOUR_S:
            raise EmuError(
                f"{log.path}: does not say whether a time is the start or the end of its interval, "
                f"and covers no whole day that would show it. "
                f"Set {setting('stamps')} to start or end."
            )
        self._assume_marks(log, marks or "start")
        return marks or "start"

    def _assume_marks(self, log: SensorLog, marks: Stamps) -> None:
        self.notes.about(log.path).assume(
            f"Each time was taken as the {marks} of its interval (--stamps)."
        )

    def _from_counter(self, log: SensorLog) -> SensorLog:
        notes, name = self.notes.about(log.path), f"{log.path}: {quoted(log.sensor.label)}"
        if log.length_s is not None and log.table.settings.stamps != "start":
            log = replace(log, time_s=log.time_s + log.length_s)
            notes.assume("The counter was taken as read at each interval's end (--stamps).")
        time_s, values, _ = in_order([log], name, notes)
        time_s, values = time_s[~np.isnan(values)], values[~np.isnan(values)]
        if len(values) < 2:
            raise EmuError(f"{name} is a counter with one reading. Export a longer span of time.")
        if log.table.on_change and (hourly := hourly_rows(time_s))[0]:
            # Such a row holds what the counter read at its hour's end.
            late = np.logical_and.accumulate(hourly)
            time_s = time_s + HOUR_S * late * (hourly_marks(log, time_s, hourly, notes) == "start")
            kept = ~late | (time_s < np.min(time_s, where=~late, initial=np.inf))
            time_s, values = time_s[kept], values[kept]
        day = (time_s + offsets_s(time_s, self.zone)) // DAY_S
        new_day = np.diff(day, prepend=day[0]) > 0
        new_day[1:] |= new_day[:-1].copy()  # a reading at midnight may still hold the day's total
        time_s, rises, unsound = rises_of(time_s, values, new_day)
        if unsound:
            notes.assume(f"Readings left out where a counter dipped or jumped: {unsound:,}.")
        sleeps = log.sensor.flow in ("export", "generation")
        time_s, rises, lost = through_silences(time_s, rises, log.table.on_change, sleeps)
        if lost:
            notes.assume(f"Long silences left out, in which a counter rose: {lost:,}.")
        length_s = np.diff(time_s)
        return replace(log, time_s=time_s[:-1], values=rises * HOUR_S / length_s, length_s=length_s)

    def _one_unit(self, log: SensorLog) -> SensorLog:
        """Undo a change between W and kW, or Wh and kWh, midway through the readings."""
        if log.sensor.battery_flow:  # which stands by at a thousandth of its power
            return log
        known = np.isfinite(log.values) & (log.values != 0)
        if (parts := _thousandfold_parts(log.values[known])) is None:
            return log
        small, large = (np.flatnonzero(known)[part] for part in parts)
        # A battery that holds the meter near zero makes it small too, but of either sign.
        if np.mean(np.diff(np.sign(log.values[small])) != 0) > 0.2:
            return log
        values, scale = log.values.copy(), scale_of(log.sensor.unit or _given_unit(log) or "W") or 1
        # Whole watts are no kilowatts, and kilowatts that a home can draw are no watts.
        if scale == 1 and (values[small] % 1).any():
            values[small] *= 1000
        elif scale == 1 or np.median(np.abs(values[large])) / scale < MAX_MEAN_KW:
            return log
        else:
            values[large] /= 1000
        self.notes.about(log.path).assume(
            f"The readings of {self.role} change by a factor of 1,000 midway. That was taken as a "
            "change of unit, and undone."
        )
        return replace(log, values=values)


def _thousandfold_parts(values: Floats) -> tuple[slice, slice] | None:
    """Where these are small, and where a thousand times as large. It overwrites `values`."""
    if len(values) < 40:
        return None
    sizes = np.log10(np.abs(values, out=values), out=values)
    cut = _change_of_level(sizes)
    if min(cut, len(sizes) - cut) < 12:
        return None
    small, large = sorted((slice(None, cut), slice(cut, None)), key=lambda s: sizes[s].mean())
    low, high = (np.median(sizes[part], overwrite_input=True) for part in (small, large))
    apart = 2.4 < high - low < 3.6 and np.quantile(sizes[small], 0.98) <= high - 0.7
    return (small, large) if apart else None


def _change_of_level(values: Floats) -> int:
    """The running sum of the values, less their mean, peaks there."""
    sums = values - values.mean()
    return int(np.abs(np.cumsum(sums, out=sums), out=sums).argmax()) + 1


def _level(values: Floats) -> float:
    """How large the readings get, a few spikes aside."""
    sizes = np.abs(values[values != 0])
    return float(np.quantile(sizes, 0.98, method="lower")) if len(sizes) else 0


def _usual_mean(log: SensorLog) -> float:
    known = np.isfinite(log.values)
    sizes = np.abs(log.values[known]).clip(max=_level(log.values[known]))
    weights = None if log.length_s is None else log.length_s[known]
    return float(np.average(sizes, weights=weights)) if len(sizes) else 0
