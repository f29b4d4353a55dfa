"""Which of a table's columns say when a reading was taken."""

import re
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from emu.config.history import Stamps
from emu.errors import EmuError
from emu.history.cells.numbers import is_number
from emu.history.cells.shapes import Cells, quoted
from emu.history.cells.times import CLOCK, halves
from emu.history.cells.words import holds_id, known_words, meanings
from emu.history.notes import setting
from emu.history.sensor import plain
from emu.history.tables.header import TIME_NAMES, TableHead, are_times
from emu.history.tables.rows import Rows

_ANY_DAY = "2000-01-01"
_MIDNIGHT = re.compile(r"[T ]+(0?0:00(:00(\.0+)?)?|12:00(:00)? ?AM)\s*$", re.I)
_SIDES = frozenset({"start", "end"})
_QUERY_SPAN = ("_start", "_stop")  # InfluxDB's


def _bare_date(text: str) -> str:
    """A spreadsheet gives a date a midnight, or leaves it as a count of days."""
    if serial := re.fullmatch(r"\s*(\d{5})(\.0*)?\s*", text):
        return f"{datetime(1899, 12, 30) + timedelta(int(serial[1])):%Y-%m-%d}"
    return _MIDNIGHT.sub("", text)


@dataclass(frozen=True)
class TimeColumns:
    """A time in one column; or a date, in one column or three, and a clock."""

    date: tuple[int, ...]
    clock: int | None = None
    half: int | None = None  # of a cell like "08:00 - 08:30"

    @property
    def columns(self) -> tuple[int, ...]:
        return self.date if self.clock is None else (*self.date, self.clock)

    def cells(self, rows: Rows) -> Cells:
        first = rows.column(self.columns[0])
        parts = [rows.column(at).texts for at in self.columns]
        if self.half is not None:
            parts[-1] = [halves(text)[self.half] for text in parts[-1]]
        if len(self.date) == 3:
            parts[:3] = [list(map("-".join, zip(*parts[:3], strict=True)))]
        if self.clock is None:
            return replace(first, texts=parts[0])
        dates = parts[0] if self.date else [_ANY_DAY] * len(first.texts)
        bare = {date: _bare_date(date) for date in set(dates)}
        pairs = zip(map(bare.__getitem__, dates), parts[-1], strict=True)
        return replace(first, texts=list(map(" ".join, pairs)))


@dataclass(frozen=True)
class TimeLayout:
    stamp: TimeColumns
    end: TimeColumns | None = None  # without a date if its column has only a clock
    marks: Stamps | None = None  # if the header says which end of its interval `stamp` is
    ordinal: int | None = None  # the column that numbers the intervals of a day
    zone: str | None = None  # if the header names one
    columns: frozenset[int] = frozenset()  # all that hold a time, used or not


def find_timing(path: Path, head: TableHead, names: list[str], given: str | None) -> TimeLayout:
    dated, clocks, spans = _sort_columns(head, names)
    moments = _moments(head, names, dated, clocks)
    asked = [m for m in moments if plain(given or "?") in (plain(names[at]) for at in m.columns)]
    # A name that fits no column is meant for another file, unless this one leaves a choice.
    if not moments or (given and head.names and not asked and len(moments) > 1):
        shown = (known_words(name) if holds_id(name) else name for name in names[:20])
        raise EmuError(
            f"{path}: has no column of times{f' called {quoted(given)}' if given else ''}. "
            f"Set {setting('time_column')} to one of {', '.join(map(quoted, shown))}."
        )

    def side(moment: TimeColumns) -> Stamps | None:
        for at in reversed(moment.columns):
            if len(said := meanings(names[at]) & _SIDES) == 1:
                return "start" if "start" in said else "end"
        return None

    def doubt(moment: TimeColumns) -> tuple[bool | int, ...]:
        at = moment.columns[-1]
        name, cells = plain(names[at]), head.column(at)
        return (
            "written" in meanings(names[at]),
            len(set(cells)) == 1 and name not in TIME_NAMES,
            moment.clock is None and not any(":" in c or is_number(c) for c in cells),
            is_number(cells[0]) and name not in TIME_NAMES and not side(moment),
            side(moment) == "end",
            TIME_NAMES.index(name) if name in TIME_NAMES else len(TIME_NAMES),
            not _zone_in(names[at]),
        )

    stamp = min(asked or moments, key=doubt)
    last = stamp.columns[-1]
    # A bare number that was not chosen may be a counter that only happens to look like a time.
    spelt = [at for at in dated if not is_number(head.column(at)[0]) or side(TimeColumns((at,)))]
    columns = frozenset([*spelt, *clocks, *stamp.columns])
    zone = _zone_in(" ".join(names[at] for at in stamp.columns))
    if last in spans:
        second = halves(head.column(last)[0])[1]
        end = TimeColumns((), last, 1) if CLOCK.fullmatch(second) else TimeColumns((last,), None, 1)
        return TimeLayout(replace(stamp, half=0), end, "start", None, zone, columns)
    ends = [
        each
        for each in moments
        if side(each) == "end" != side(stamp)
        and doubt(each)[:3] <= doubt(stamp)[:3]
        and _zone_in(" ".join(names[at] for at in each.columns)) in (zone, None)
    ]
    if ends:
        end = ends[0] if ends[0].date != stamp.date else TimeColumns((), ends[0].clock)
        return TimeLayout(stamp, end, "start", None, zone, columns)
    ordinal = _ordinal(head, names) if stamp.clock is None and _dates_alone(head, last) else None
    if ordinal is not None:
        return TimeLayout(stamp, None, "start", ordinal, zone, columns | {ordinal})
    return TimeLayout(stamp, None, side(stamp), None, zone, columns)


def _sort_columns(head: TableHead, names: list[str]) -> tuple[list[int], list[int], set[int]]:
    """The columns with dates, those with clocks alone, and which of either hold spans."""
    dated, clocks, spans = [], [], set()
    for at, name in enumerate(names):
        cells = head.column(at)[:30]
        if not cells or name in _QUERY_SPAN:
            continue
        firsts, seconds = zip(*map(halves, cells), strict=True)
        if 2 * sum(map(bool, map(CLOCK.fullmatch, firsts))) > len(cells):
            clocks.append(at)
        elif 2 * sum(are_times(list(firsts))) > len(cells):
            said, varies = meanings(name), len(set(cells)) > 1
            named = plain(name) in TIME_NAMES or said & _SIDES
            leads = at == 0 and "id" not in said and (varies or len(cells) < 3)
            # A meter's id is a bare number too.
            if named or leads or not is_number(cells[0]) or (varies and said <= {"hour"}):
                dated.append(at)
        # In "08:00-05:00" the second half is an offset, which stays the same from row to row.
        if all(seconds) and (len(set(seconds)) > 2 or " " in cells[0][len(firsts[0]) :]):
            spans.add(at)
    return dated, clocks, spans


def _dates_alone(head: TableHead, at: int) -> bool:
    cells = head.column(at)
    return all(
        ":" not in _MIDNIGHT.sub("", cell) and not re.search(r"\d{9}|^\d{5}[.,]\d*[1-9]", cell)
        for cell in cells
    )


def _moments(
    head: TableHead, names: list[str], dated: list[int], clocks: list[int]
) -> list[TimeColumns]:
    dates: list[tuple[int, ...]] = [(at,) for at in dated if _dates_alone(head, at)]
    dates = [at for at in dates if "written" not in meanings(names[at[0]])] or dates
    whole: list[tuple[int, ...]] = [(at,) for at in dated]
    parts = [
        next((at for at, name in enumerate(names) if part in meanings(name)), -1)
        for part in ("year", "month", "day")
    ]
    if not dated and len({*parts, -1}) == 4:
        dates = whole = [tuple(parts)]

    def date_of(clock: int) -> tuple[int, ...]:
        """One that is called start or end as the clock is; or else the nearest before it."""
        side = meanings(names[clock]) & _SIDES
        alike = [date for date in dates if meanings(names[date[0]]) & _SIDES == side] or dates
        return max((date for date in alike if date[0] < clock), default=alike[0])

    paired = [TimeColumns(date_of(at), at) for at in (clocks if dates else [])]
    return paired + [
        TimeColumns(date) for date in whole if all(date != each.date for each in paired)
    ]


def _ordinal(head: TableHead, names: list[str]) -> int | None:
    for at, name in enumerate(names):
        cells = head.column(at)
        small = sum(bool(re.fullmatch(r"\d{1,3}([.,]0+)?", c)) for c in cells) > 0.9 * len(cells)
        if "hour" in meanings(name) and small and len(set(cells)) > 1:
            return at
    return None


def _zone_in(name: str) -> str | None:
    """The zone that a header names, as in "Time (America/New_York)" or "Time UTC+1"."""
    if fixed := re.search(r"(?<![a-z])(?:utc|gmt)(?![a-z]) ?([+-]\d\d?(?::?00)?\b)?", name, re.I):
        hours = int(re.sub(r"(?<=\d):?00$", "", fixed[1] or "0"))
        return f"Etc/GMT{-hours:+d}" if -12 <= hours <= 14 else None
    for zone in re.findall(r"[A-Z][a-z]+(?:/[A-Z][A-Za-z_-]+)+", name):
        try:
            return ZoneInfo(zone).key
        except (ZoneInfoNotFoundError, ValueError, OSError):
            continue
    return None
