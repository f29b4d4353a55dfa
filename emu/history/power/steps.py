"""From a sensor's readings to its power at every moment: how long a reading holds, and gaps."""

from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from emu.clamp import clamp
from emu.errors import EmuError
from emu.history.cells.numbers import BLANK
from emu.history.cells.shapes import quoted
from emu.history.notes import Notes
from emu.history.power.hourly_statistics import hourly_marks, hourly_rows
from emu.history.power.intervals import HOUR_S, OVERDUE, commonest, steady
from emu.history.sensor_log import SensorLog
from emu.schedule import DAY_S
from emu.series import Floats

SHORTEST_GAP_S = 120  # as UK-DALE and REFIT count them
STANDBY_W = 10


@dataclass(frozen=True)
class PowerSteps:
    """Power that holds from each edge to the next. It is NaN in gaps, and from the last edge on."""

    edges_s: Floats
    watts: Floats
    resolution_s: float
    may_hold_until_s: float  # the last reading, if other sensors show that the export went on

    @classmethod
    def never(cls) -> "PowerSteps":
        """Those of a sensor that the files do not have."""
        return cls(np.zeros(1), np.full(1, np.nan), np.inf, 0)

    @property
    def covered_s(self) -> float:
        return float(np.diff(self.edges_s).sum(where=~np.isnan(self.watts[:-1])))

    @property
    def energy_kwh(self) -> float:
        energy_ws = np.diff(self.edges_s)
        energy_ws *= self.watts[:-1]
        return float(energy_ws.sum(where=~np.isnan(energy_ws))) / 3.6e6

    @property
    def has_one_sign(self) -> bool:
        return not ((self.watts > 0).any() and (self.watts < 0).any())

    def agrees_with(self, other: "PowerSteps", share: float) -> bool:
        """Whether the two differ, from moment to moment, by no more than this share."""
        apart = added([self, replace(other, watts=-other.watts)], need_all=False)
        size_kwh = replace(self, watts=np.abs(self.watts)).energy_kwh
        return replace(apart, watts=np.abs(apart.watts)).energy_kwh <= share * size_kwh

    def at(self, times_s: Floats) -> Floats:
        if np.array_equal(times_s, self.edges_s):
            return self.watts
        # Before the first edge the index is -1, and so the value is the closing NaN.
        return self.watts[np.searchsorted(self.edges_s, times_s, side="right") - 1]

    def until(self, end_s: float) -> "PowerSteps":
        end_s = min(end_s, self.may_hold_until_s)
        if end_s <= self.edges_s[-1]:
            return self
        return replace(self, edges_s=np.append(self.edges_s[:-1], end_s))


def all_edges_s(steps: list[PowerSteps]) -> Floats:
    return reduce(
        lambda a, b: a if np.array_equal(a, b) else np.union1d(a, b),
        (each.edges_s for each in steps),
    )


def added(parts: list[PowerSteps], need_all: bool) -> PowerSteps:
    """The sum. Unless `need_all`, a part without a reading counts as 0 while another has one."""
    if len(parts) == 1:
        return parts[0]
    end_s = max(part.edges_s[-1] for part in parts)
    parts = [part.until(end_s) for part in parts]
    edges_s = all_edges_s(parts)
    watts, missing = np.zeros(len(edges_s)), np.zeros(len(edges_s), dtype=np.int16)
    for part in parts:
        missing += np.isnan(values := part.at(edges_s))
        watts += np.nan_to_num(values)
    watts[missing > 0 if need_all else missing == len(parts)] = np.nan
    # A register that seldom moves says little of the meter's pace.
    paces = parts if need_all else [max(parts, key=lambda part: len(part.edges_s))]
    resolution_s = max(part.resolution_s for part in paces)
    return PowerSteps(edges_s, watts, resolution_s, min(part.may_hold_until_s for part in parts))


def to_steps(
    logs: list[SensorLog],
    is_mains: bool,
    notes: Notes,
    hourly_will_do: bool,
    is_price: bool = False,
) -> PowerSteps:
    """One sensor's power, from all the files that hold it."""
    name, notes = f"{logs[0].path}: {quoted(logs[0].sensor.label)}", notes.about(logs[0].path)
    if not any(np.isfinite(log.values).any() for log in logs):
        raise EmuError(f"{name} has no readings. Export a span of time in which it has some.")
    spans = [log for log in logs if log.length_s is not None]
    if points := [log for log in logs if log.length_s is None]:
        held = _held(points, is_mains, name, notes, hourly_will_do, is_price)
        if not spans:
            return held
        edges_s = held.edges_s
        rows = replace(points[0], time_s=edges_s[:-1], values=held.watts[:-1])
        spans.append(replace(rows, length_s=np.diff(edges_s)))
    return _from_intervals(spans, name, notes)


def _from_intervals(logs: list[SensorLog], name: str, notes: Notes) -> PowerSteps:
    """Where intervals overlap, the shorter counts; of equal ones, the last."""
    start_s = np.concatenate([log.time_s for log in logs])
    length_s = np.concatenate([log.length_s for log in logs if log.length_s is not None])
    watts = np.concatenate([log.values for log in logs])
    kept = np.isfinite(watts)
    usual_s = commonest(length_s[kept])
    coarse = kept & (length_s > 23 * HOUR_S - 1) & (np.abs(watts) > STANDBY_W)
    if usual_s <= HOUR_S and coarse.any():
        notes.assume(f"Left out {coarse.sum():,} readings that each cover a day or more.")
        kept &= ~coarse
        _check_totals(start_s, length_s, watts, kept, coarse, notes)
    order = np.flatnonzero(kept)[np.lexsort((-length_s[kept], start_s[kept]))]
    start_s, length_s, watts = start_s[order], length_s[order], watts[order]
    repeated = start_s[1:] == start_s[:-1]
    clashes = repeated & (np.diff(length_s) == 0) & (np.abs(np.diff(watts)) > 1e-3)
    last = np.append(~repeated, True)
    _tell_clashes(int(clashes.sum()), int(last.sum()), True, name, notes)
    start_s, watts, end_s = start_s[last], watts[last], (start_s + length_s)[last]
    before_gap = np.flatnonzero(np.append(start_s[1:] - end_s[:-1] > 0.01, True))
    edges_s = np.insert(start_s, before_gap + 1, end_s[before_gap])
    return PowerSteps(edges_s, np.insert(watts, before_gap + 1, np.nan), usual_s, edges_s[-1])


def _check_totals(
    start_s: Floats,
    length_s: Floats,
    watts: Floats,
    fine: NDArray[np.bool_],
    totals: NDArray[np.bool_],
    notes: Notes,
) -> None:
    """A total for a day or more is the sum of its readings, if the file has them all."""
    first_s, rows = np.unique(start_s[fine], return_index=True)
    spans = np.searchsorted(first_s, [start_s[totals], (start_s + length_s)[totals]])
    covered_s, energy_ws = (
        np.diff(np.append(0, np.cumsum(each[fine][rows]))[spans], axis=0)[0]
        for each in (length_s, watts * length_s)
    )
    whole = np.abs(covered_s - length_s[totals]) <= HOUR_S
    if whole.any():
        stated_ws = (watts * length_s)[totals]
        notes.compare(energy_ws[whole].sum() / 3.6e6, stated_ws[whole].sum() / 3.6e6)


def _held(
    logs: list[SensorLog],
    is_mains: bool,
    name: str,
    notes: Notes,
    hourly_will_do: bool,
    is_price: bool,
) -> PowerSteps:
    """Readings that each hold until the next, or until they are overdue."""
    max_gap_s = None if is_price else logs[0].table.settings.max_gap_s
    time_s, watts, blanks_s = in_order(logs, name, notes)
    from_home_assistant = any(log.table.on_change for log in logs)
    hourly = hourly_rows(time_s)
    if hourly.any() and not hourly_will_do:
        watts = np.where(hourly, np.nan, watts)
        last = datetime.fromtimestamp(time_s[hourly][-1], UTC)
        notes.assume(f"Left out hourly means up to {last:%Y-%m-%d %H:%M} UTC, which show no runs.")
    elif hourly[:1].any() and from_home_assistant and not is_price:
        at_end = hourly_marks(logs[0], time_s, hourly, notes) == "end"
        time_s = time_s - HOUR_S * at_end * np.logical_and.accumulate(hourly)
    if np.isnan(watts).all():
        raise EmuError(
            f"{name} has only hourly means, which show no runs. Export recent days (Home "
            "Assistant keeps the last 10 in full), or make a history with emu record."
        )

    steps_s = np.diff(time_s)
    known = ~np.isnan(watts[:-1])
    pace_s = _quantile(steps_s[known], 0.5)
    on_change = from_home_assistant or _reports_on_change(steps_s, watts, pace_s)
    if on_change:
        polled = is_mains and len(steps_s) > 3 and steady(steps_s[-4:]).all()
        last_holds_s = min(steps_s[-1], HOUR_S) if polled else min(pace_s, 60)
        # An appliance may rest for weeks, but a house that falls silent is a logger that is off.
        limit_s = max(HOUR_S, 30 * _quantile(steps_s[known], 0.95)) if is_mains else np.inf
        silent = (steps_s > limit_s) | _between_exports(logs, time_s)
    else:
        # A plug that reports often while it works has a slower beat at rest.
        at_rest_s = _quantile(steps_s[watts[1:] == watts[:-1]], 0.5, default=0)
        overdue_s = OVERDUE * max(_quantile(steps_s[known], 0.9), at_rest_s)
        last_holds_s, limit_s = pace_s, 0
        silent = steps_s >= max(overdue_s, SHORTEST_GAP_S)
        if is_mains:  # whose step may change within a file
            silent &= ~(steady(steps_s) & (steps_s <= HOUR_S))
        before_blank = np.searchsorted(time_s, blanks_s) - 1
        before_blank = before_blank[(before_blank >= 0) & (before_blank < len(steps_s))]
        silent[before_blank] |= steps_s[before_blank] >= overdue_s
    if max_gap_s:
        last_holds_s, limit_s = min(last_holds_s, max_gap_s), max_gap_s
        silent = steps_s > max_gap_s
    resolution_s = _resolution_s(time_s, steps_s, watts, known & ~silent, on_change)

    lasts = np.append(np.flatnonzero(silent), len(time_s) - 1)
    ends_s = time_s[lasts] + last_holds_s
    if np.mean(time_s[:1000] % last_holds_s == 0) > 0.5:
        # Rows on the clock's beat with changes between them: the last change holds to the beat.
        ends_s = ends_s // last_holds_s * last_holds_s
    return PowerSteps(
        np.insert(time_s, lasts + 1, ends_s),
        np.insert(watts, lasts + 1, np.nan),
        resolution_s,
        may_hold_until_s=time_s[-1] + limit_s,
    )


def _quantile(steps_s: Floats, share: float, default: float = 60) -> float:
    """It may reorder `steps_s`, which spares a copy."""
    if not len(steps_s):
        return default
    return round(float(np.quantile(steps_s, share, method="lower", overwrite_input=True)), 3)


def in_order(
    logs: list[SensorLog], name: str, notes: Notes, keep_blanks: bool = False
) -> tuple[Floats, Floats, Floats]:
    """The readings by time, with only the last of each moment; and the times of empty cells."""
    time_s, values = logs[0].time_s, logs[0].values
    if len(logs) > 1:
        logs = sorted(logs, key=lambda log: log.time_s.min())
        time_s = np.concatenate([log.time_s for log in logs])
        values = np.concatenate([log.values for log in logs])
    blank = values == BLANK
    blanks_s = time_s[blank]
    if len(blanks_s):
        dropped = blank & np.isin(time_s, time_s[~blank]) if keep_blanks else blank
        time_s, values = time_s[~dropped], np.where(blank, np.nan, values)[~dropped]
    if (time_s[1:] > time_s[:-1]).all():
        return time_s, values, blanks_s
    order = np.argsort(time_s, kind="stable")
    time_s, values = time_s[order], values[order]
    repeated = time_s[1:] == time_s[:-1]
    clashes = np.count_nonzero(repeated & (np.abs(np.diff(values)) > 0))
    last = np.append(~repeated, True)
    _tell_clashes(int(clashes), int(last.sum()), not (time_s % 60).any(), name, notes)
    return time_s[last], values[last], blanks_s


def _tell_clashes(clashes: int, moments: int, whole_minutes: bool, name: str, notes: Notes) -> None:
    if clashes > max(3, moments / 4) and whole_minutes:
        raise EmuError(
            f"{name} has different readings for the same minute, {clashes:,} times. If a "
            "spreadsheet cut off the seconds, or a column that tells import from export is empty "
            "or gone, use the original export. If the files hold "
            "different meters, name each by its file: --mains first --export second, or "
            "--mains first+second to add them up."
        )
    if clashes:
        notes.assume(f"{clashes:,} readings have the same time as another. The last one counts.")


def _reports_on_change(steps_s: Floats, watts: Floats, pace_s: float) -> bool:
    """Such a sensor hardly repeats a value, and is silent either often or mostly at rest."""
    if not len(steps_s):
        return True
    silent = steps_s >= max(OVERDUE * pace_s, SHORTEST_GAP_S)
    if np.mean(watts[1:] == watts[:-1]) > 0.1 or not silent.any():
        return False
    return bool(silent.mean() > 0.2 or np.mean(np.abs(watts[:-1][silent]) < STANDBY_W) > 0.5)


def _between_exports(logs: list[SensorLog], time_s: Floats) -> NDArray[np.bool_]:
    """Which steps cross a day or more that no file covers."""
    crossing = np.zeros(len(time_s) - 1, dtype=bool)
    covered_s = np.inf
    for first_s, last_s in sorted((log.time_s.min(), log.time_s.max()) for log in logs):
        if first_s - covered_s >= DAY_S:
            crossing |= (time_s[:-1] < first_s) & (time_s[1:] >= first_s)
        covered_s = last_s if covered_s == np.inf else max(covered_s, last_s)
    return crossing


def _resolution_s(
    time_s: Floats, steps_s: Floats, watts: Floats, held: NDArray[np.bool_], on_change: bool
) -> float:
    """The pace of the readings while the power moves."""
    moving = held & ((watts[1:] > watts[:-1]) | (watts[1:] < watts[:-1]))
    steps_s = steps_s[moving if moving.any() else held]
    quick_s = _quantile(steps_s, 0.1)
    quick_s = _quantile(steps_s[steps_s <= OVERDUE * quick_s], 0.5)
    if on_change and quick_s > 60:
        beats = steps_s[steps_s < 10 * quick_s] / quick_s
        polled = moving.sum() >= 10 and np.mean(np.abs(beats - beats.round()) < 0.02) > 0.8
        if not polled:  # it speaks the moment that something changes, as exactly as its stamps
            return float(clamp(np.gcd.reduce(time_s.astype(np.int64)), 1, 60))
    return max(round(quick_s, 1), 0.1)
