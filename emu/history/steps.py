"""From a sensor's readings to its power at every moment: how long a reading holds, and gaps."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from emu.errors import EmuError
from emu.history.cells import quoted
from emu.history.numbers import BLANK
from emu.history.series import Floats
from emu.history.table import Log
from emu.schedule import DAY_S

HOUR_S = 3600
SHORTEST_GAP_S = 120  # as UK-DALE and REFIT count them
OVERDUE = 1.5  # times the usual step
STANDBY_W = 10


@dataclass(frozen=True)
class Steps:
    """Power that holds from each edge to the next. It is NaN in gaps, and from the last edge on."""

    edges_s: Floats
    watts: Floats
    resolution_s: float
    may_hold_until_s: float  # the last reading, if other sensors show that the export went on

    def at(self, times_s: Floats) -> Floats:
        if times_s is self.edges_s:
            return self.watts
        # Before the first edge the index is -1, and so the value is the closing NaN.
        return self.watts[np.searchsorted(self.edges_s, times_s, side="right") - 1]

    def until(self, end_s: float) -> "Steps":
        end_s = min(end_s, self.may_hold_until_s)
        if end_s <= self.edges_s[-1]:
            return self
        return replace(self, edges_s=np.append(self.edges_s[:-1], end_s))


def all_edges_s(steps: list[Steps]) -> Floats:
    return reduce(
        lambda a, b: a if np.array_equal(a, b) else np.union1d(a, b),
        (each.edges_s for each in steps),
    )


def to_steps(
    logs: list[Log],
    is_mains: bool,
    max_gap_s: float | None,
    note: Callable[[str], None],
    hourly_will_do: bool = False,
) -> Steps:
    """One sensor's power, from all the files that hold it."""
    name = f"{logs[0].path}: {quoted(logs[0].sensor.label)}"
    time_s, watts, blanks_s = _in_order(logs, name, note)
    if np.isnan(watts).all():
        raise EmuError(f"{name} has no readings. Export a span of time in which it has some.")
    hourly = _hourly_means(time_s)
    if hourly.any() and not hourly_will_do:
        watts = np.where(hourly, np.nan, watts)
        if np.isnan(watts).all():
            raise EmuError(
                f"{name} has only hourly means, which show no runs. Export recent days (Home "
                "Assistant keeps the last 10 in full), or make a history with emu record."
            )
        last = datetime.fromtimestamp(time_s[hourly][-1], UTC)
        note(f"{name} has only hourly means up to {last:%Y-%m-%d %H:%M} UTC. They were left out.")

    steps_s = np.diff(time_s)
    known = ~np.isnan(watts[:-1])
    pace_s = _quantile(steps_s[known], 0.5)
    on_change = any(log.on_change for log in logs) or _reports_on_change(steps_s, watts, pace_s)
    if on_change:
        last_holds_s = min(pace_s, 60)
        # An appliance may rest for weeks, but a house that falls silent is a logger that is off.
        limit_s = max(HOUR_S, 30 * _quantile(steps_s[known], 0.95)) if is_mains else np.inf
        silent = (steps_s > limit_s) | _between_exports(logs, time_s)
    else:
        # A plug that reports often while it works has a slower beat at rest.
        at_rest_s = _quantile(steps_s[watts[1:] == watts[:-1]], 0.5, default=0)
        overdue_s = OVERDUE * max(_quantile(steps_s[known], 0.9), at_rest_s)
        last_holds_s, limit_s = pace_s, 0
        silent = steps_s >= max(overdue_s, SHORTEST_GAP_S)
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
    return Steps(
        np.insert(time_s, lasts + 1, ends_s),
        np.insert(watts, lasts + 1, np.nan),
        resolution_s,
        may_hold_until_s=time_s[-1] + limit_s,
    )


def _quantile(steps_s: Floats, share: float, default: float = 60) -> float:
    if not len(steps_s):
        return default
    return round(float(np.quantile(steps_s, share, method="lower")), 3)


def _in_order(
    logs: list[Log], name: str, note: Callable[[str], None]
) -> tuple[Floats, Floats, Floats]:
    """The readings by time, with only the last of each moment; and the times of empty cells."""
    time_s, watts = logs[0].time_s, logs[0].watts
    if len(logs) > 1:
        logs = sorted(logs, key=lambda log: log.time_s.min())
        time_s = np.concatenate([log.time_s for log in logs])
        watts = np.concatenate([log.watts for log in logs])
    blank = watts == BLANK
    blanks_s = time_s[blank]
    if len(blanks_s):
        time_s, watts = time_s[~blank], watts[~blank]
    if (time_s[1:] > time_s[:-1]).all():
        return time_s, watts, blanks_s
    order = np.argsort(time_s, kind="stable")
    time_s, watts = time_s[order], watts[order]
    repeated = time_s[1:] == time_s[:-1]
    clashes = np.count_nonzero(repeated & (np.abs(np.diff(watts)) > 0))
    last = np.append(~repeated, True)
    if clashes > max(10, last.sum() / 4) and not (time_s % 60).any():
        raise EmuError(
            f"{name} has different readings for the same minute, {clashes:,} times. If a "
            "spreadsheet cut off the seconds, use the original export. If the files hold "
            "different meters, name each by its file, or add them up, as in first+second."
        )
    if clashes:
        note(f"{name} has {clashes:,} readings at the same time as another. The last one counts.")
    return time_s[last], watts[last], blanks_s


def _hourly_means(time_s: Floats) -> NDArray[np.bool_]:
    """Home Assistant's long-term statistics carry no mark, but follow each other on the hour."""
    hourly = np.zeros(len(time_s), dtype=bool)
    edges = np.flatnonzero(np.diff(time_s % HOUR_S == 0, prepend=False, append=False))
    spans = edges.reshape(-1, 2)
    for start, stop in spans[spans[:, 1] - spans[:, 0] > 2]:
        hourly[start:stop] = (np.diff(time_s[start:stop]) == HOUR_S).sum() >= 2
    return hourly


def _reports_on_change(steps_s: Floats, watts: Floats, pace_s: float) -> bool:
    """Such a sensor hardly repeats a value, and is silent either often or mostly at rest."""
    if not len(steps_s):
        return True
    silent = steps_s >= max(OVERDUE * pace_s, SHORTEST_GAP_S)
    if np.mean(watts[1:] == watts[:-1]) > 0.1 or not silent.any():
        return False
    return bool(silent.mean() > 0.2 or np.mean(np.abs(watts[:-1][silent]) < STANDBY_W) > 0.5)


def _between_exports(logs: list[Log], time_s: Floats) -> NDArray[np.bool_]:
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
    moving = held & (np.abs(np.diff(watts)) > 0)
    steps_s = steps_s[moving if moving.any() else held]
    quick_s = _quantile(steps_s, 0.1)
    quick_s = _quantile(steps_s[steps_s <= OVERDUE * quick_s], 0.5)
    if on_change and quick_s > 60:
        beats = steps_s[steps_s < 10 * quick_s] / quick_s
        polled = moving.sum() >= 10 and np.mean(np.abs(beats - beats.round()) < 0.02) > 0.8
        if not polled:  # it speaks the moment that something changes, as exactly as its stamps
            return float(min(max(np.gcd.reduce(time_s.astype(np.int64)), 1), 60))
    return max(round(quick_s, 1), 0.1)
