"""Reading the wanted sensors from one table."""

import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from itertools import chain
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from emu.config import Config
from emu.errors import EmuError
from emu.history.cells.local_time import offsets_s, to_unix
from emu.history.cells.numbers import BLANK, NumberReader, cell_measure, is_number
from emu.history.cells.shapes import Cells, Places, places_of_each
from emu.history.cells.times import EARLIEST_S, LATEST_S, TimeReader, looks_like_time
from emu.history.cells.units import is_unit, measure_of, scale_of
from emu.history.cells.words import meanings
from emu.history.notes import Notes
from emu.history.power.intervals import commonest, numbered_intervals, stated_lengths_s
from emu.history.sensor import FLOWS, Sensor, plain
from emu.history.sensor_log import SensorLog, TableFacts
from emu.history.tables.columns import ColumnLayout, Quantity, find_layout, telling_words
from emu.history.tables.cross_checks import check_total, mixed_codes
from emu.history.tables.day_rows import find_day_rows
from emu.history.tables.growing_array import GrowingArray
from emu.history.tables.header import (
    HEAD_LINES,
    TIME_NAMES,
    TableHead,
    find_head,
    later_headers,
    timed_rows,
)
from emu.history.tables.rows import Rows, another_table, split
from emu.schedule import DAY_S
from emu.series import Floats

MAX_SENSORS = 10_000

Mask = NDArray[np.bool_]
Wants = Callable[[Sensor, list[Sensor]], bool]  # given a sensor and those in the same rows


@dataclass
class _Group:
    """The rows that share their tags, and with that their times."""

    layout: ColumnLayout
    wanted: list[tuple[Sensor, Quantity]]
    stamps: GrowingArray = field(default_factory=GrowingArray)
    ends: GrowingArray = field(default_factory=GrowingArray)
    numbers: dict[int, GrowingArray] = field(default_factory=lambda: defaultdict(GrowingArray))
    faults: dict[int, EmuError] = field(default_factory=dict)
    codes: GrowingArray = field(default_factory=GrowingArray)  # places in `TableReader._codes`
    totals: dict[int, list[str]] = field(default_factory=lambda: defaultdict(list))  # by column


class TableReader:
    def __init__(
        self, path: Path, config: Config, asked: list[str], wants: Wants, notes: Notes
    ) -> None:
        self.sensors: dict[Sensor, None] = {}  # all that the table has, wanted or not
        self._path, self._zone, self._wants, self._notes = path, config.zone, wants, notes
        self._asked, self._settings = asked, config.history.for_file(path)
        self._groups: dict[tuple[tuple[str, ...], tuple[str, ...]], _Group] = {}
        self._meters: dict[tuple[str, ...], int] = {}
        self._codes: dict[tuple[str, ...], int] = {}  # the whole cells of "words" tags
        self._spellings: dict[str, str] = {}
        self._times = TimeReader(self._settings.date_order)
        self._untimed_count = self._first_untimed = self._last_line = 0
        self._faces_s: list[tuple[float, float, float]] = []  # Unix time, as written, at home

    def read(self, blocks: Iterator[list[str]], title: str = "") -> list[SensorLog]:
        first = next(blocks, [])
        head = find_head(self._path, first)
        head = replace(head, preamble=[[title], *head.preamble])
        self._numbers = NumberReader(self._settings.decimal_mark, head.separator)
        self._days = find_day_rows(head)
        unfolded = self._days.unfold_head(head) if self._days else head
        layout = find_layout(self._path, unfolded, self._settings.time_column, self._asked)
        if not layout.tags and not self._group(layout, ()).wanted:
            return []
        if layout.has_second_table:
            self._notes.assume("A second table, beside the first, was left out.")
        line = head.length + 1
        following: list[str] | None
        block = first[head.length :]
        for following in chain(blocks, [None]):
            self._last_line = line + len(block) - 1 if following is None else 0
            layout = self._take_block(head, layout, block, line)
            line, block = line + len(block), following or []
        if self._untimed_count:
            self._notes.tell(
                f"Passed over rows without a time: {self._untimed_count:,}, "
                f"from line {self._first_untimed} on."
            )
        self._times.settle_order(self._notes)
        logs = [log for group in self._groups.values() if group.stamps for log in self._logs(group)]
        if not logs:
            return []
        faces_s = tuple(zip(min(self._faces_s)[1:], max(self._faces_s)[1:], strict=True))
        step_s = commonest(np.abs(np.diff(max((log.time_s for log in logs), key=len)[:1000])))
        return [
            replace(log, table=replace(log.table, faces_s=faces_s, step_s=step_s)) for log in logs
        ]

    def _take_block(
        self, head: TableHead, layout: ColumnLayout, block: list[str], line: int
    ) -> ColumnLayout:
        """Take lines, among which a new header may start another table. Returns the last layout."""
        start = 0
        for at, column in (
            [] if self._days else later_headers(block, head.separator, layout.time_name)
        ):
            names = [cell.strip() for cell in split([block[at]], head.separator)[0]]
            self._take_lines(layout, block[start:at], line + start, head.separator)
            start = at + 1
            if list(map(plain, names)) != list(map(plain, layout.header)):
                rows = split(block[start : start + HEAD_LINES // 10], head.separator)
                timed = timed_rows(rows, column)
                samples = [rows[row] for count, row in enumerate(timed) if row == count]
                head = replace(head, names=names, units=[], samples=samples or head.samples)
                layout = find_layout(self._path, head, names[column], self._asked)
        self._take_lines(layout, block[start:], line + start, head.separator)
        return layout

    def _take_lines(
        self, layout: ColumnLayout, texts: list[str], line: int, separator: str
    ) -> None:
        if self._days:
            rows = self._days.unfold(texts, separator, self._path, line, self._clock_zone(layout))
        else:
            rows = Rows.split(texts, separator, layout.width, self._path, line)
        if not layout.tags:
            self._take_group(self._group(layout, ()), rows)
            return
        columns = [rows.column(at).texts for at in layout.tags]
        is_words = [kind == "words" for kind in layout.tags.values()]
        codes = np.zeros(len(rows.places), np.int32)
        groups: dict[tuple[str, ...], list[Places]] = {}
        for cells, places in places_of_each(list(zip(*columns, strict=True))):
            pairs = list(zip(cells, is_words, strict=True))
            code = tuple(cell.strip() for cell, words in pairs if words)
            codes[places] = self._codes.setdefault(code, len(self._codes))
            tags = tuple(self._spelling(telling_words(c) if words else c) for c, words in pairs)
            groups.setdefault(tags, []).append(places)
        for tags, parts in groups.items():
            places = np.sort(np.concatenate(parts))
            if (
                any(map(rows.says_something, places))
                and (group := self._group(layout, tags)).wanted
            ):
                self._take_group(group, rows.only(places), codes if any(is_words) else None)

    def _spelling(self, tag: str) -> str:
        """The first that the file has of a tag: IMPORT and "Import." are one register."""
        bare = unicodedata.normalize("NFKC", tag).strip().rstrip(".")
        return self._spellings.setdefault(bare if is_unit(bare) else bare.casefold(), tag)

    def _group(self, layout: ColumnLayout, tags: tuple[str, ...]) -> _Group:
        tags = tuple(tag.strip() for tag in tags)
        key = tuple(layout.header), tags
        if key not in self._groups:
            group = self._groups[key] = _Group(layout, [])
            kinds = list(zip(tags, layout.tags.values(), strict=True))
            ids = tuple(tag for tag, kind in kinds if kind == "meter")
            meter = self._meters.setdefault(ids, len(self._meters)) if any(ids) else 0
            nameless = not any(tags) and "name" in layout.tags.values()
            found = []
            for quantity in [] if nameless else layout.quantities:
                sensor = layout.sensor(tags, quantity, meter)
                for name, unit in self._settings.units.items():
                    # The scale can be overruled, but energy never becomes power.
                    alike = not sensor.unit or measure_of(sensor.unit) == measure_of(unit)
                    if sensor.likeness(name) and alike:
                        sensor = replace(sensor, unit=unit)
                self.sensors[sensor] = None
                found.append((sensor, quantity))
            beside = [sensor for sensor, _ in found]
            group.wanted = [each for each in found if self._wants(each[0], beside)]
            if max(len(self.sensors), len(self._groups)) > MAX_SENSORS:
                raise EmuError(f"{self._path}: has over {MAX_SENSORS:,} sensors. Export fewer.")
        return self._groups[key]

    def _take_group(
        self, group: _Group, rows: Rows, codes: NDArray[np.int32] | None = None
    ) -> None:
        timing = group.layout.timing
        times = timing.stamp.cells(rows)
        stamps = self._times.read(times)
        untimed = np.isnan(stamps["seconds"])
        if untimed.any():
            for at in np.flatnonzero(untimed).tolist():
                if rows.says_something(at):
                    self._pass_over(times, at)
                    self._heed_untimed(group, rows.only(np.array([at])), times.texts[at])
            rows, stamps = rows.only(np.flatnonzero(~untimed)), stamps[~untimed]
        if not len(stamps):
            return
        group.stamps.append(stamps)
        if codes is not None:
            group.codes.append(codes[rows.places])
        if timing.end:
            group.ends.append(self._times.read(timing.end.cells(rows), is_end=True))
        if timing.ordinal is not None:
            group.ends.append(self._numbers.read(rows.column(timing.ordinal), timing.ordinal))
        units = {at: sensor.unit for sensor, quantity in group.wanted for at in quantity.columns}
        for at, unit in units.items():
            try:
                if at not in group.faults:
                    cells, scale = rows.column(at), scale_of(unit or "W") or 1
                    numbers = self._numbers.read(cells, at, scale, measure_of(unit))
                    if group.layout.status is not None:
                        _fill_zeros(numbers["value"], rows.column(group.layout.status).texts)
                    group.numbers[at].append(numbers)
            except EmuError as fault:
                group.faults[at] = fault

    def _pass_over(self, times: Cells, at: int) -> None:
        """Totals, footers and a last line that was cut short may lack a time; readings may not."""
        if looks_like_time(times.texts[at]) and times.lines[at] != self._last_line:
            raise EmuError(f"{times.where(at)} is no time. Write it like 2026-03-14 08:30:00.")
        self._first_untimed = self._first_untimed or int(times.lines[at])
        self._untimed_count += 1

    def _heed_untimed(self, group: _Group, row: Rows, label: str) -> None:
        """It may hold a column's total, or the name of another flow."""
        for sensor, quantity in group.wanted:
            cell = row.cell(at := quantity.columns[0])
            if is_number(cell):
                if len(quantity.columns) == 1 and (not label.strip() or "total" in meanings(label)):
                    group.totals[at].append(cell)
            elif plain(label) in TIME_NAMES and meanings(cell) & FLOWS - sensor.meanings:
                raise another_table(self._path, int(row.lines[row.places[0]]))

    def _clock_zone(self, layout: ColumnLayout) -> ZoneInfo:
        """The zone of times without an offset."""
        given = self._settings.timezone
        if layout.supplier and given in (None, self._zone.key):
            given = layout.supplier.timezone
        return ZoneInfo(layout.timing.zone or given or self._zone.key)

    def _make_unix(self, time_s: Floats, local: Mask, layout: ColumnLayout) -> Mask:
        """Turn `time_s` into Unix times, or NaN, in place. Returns the rows of doubtful time."""
        unset = (time_s < EARLIEST_S) | (time_s >= LATEST_S)
        if unset.any():
            self._notes.assume(f"Left out {unset.sum():,} rows dated outside 1990 to 2099.")
            time_s[unset] = np.nan
        local = local & ~unset
        unplaced = np.zeros(len(time_s), dtype=bool)
        if not local.any():
            return unplaced
        zone = self._clock_zone(layout)
        if layout.supplier and layout.supplier.timezone == zone.key:
            self._notes.assume(f"Times were taken as {zone}, as this supplier writes them.")
        elif not (layout.timing.zone or self._settings.timezone):
            self._notes.assume(f"Times without an offset were taken as {zone} (--timezone).")
        if layout.timing.ordinal is None:
            time_s[local], unplaced[local] = to_unix(time_s[local], zone, self._notes)
        else:  # each is a midnight, however often it is written
            time_s[local] -= offsets_s(time_s[local] - offsets_s(time_s[local], zone), zone)
        return unplaced

    def _times_of(self, group: _Group) -> tuple[Floats, Floats | None, Mask, slice]:
        """Unix times, intervals' lengths and the rows of doubtful time; and the order as logged."""
        timing = group.layout.timing
        stamps = group.stamps.drained()
        time_s, local = self._times.settle(stamps), stamps["local"].copy()
        offset_min = stamps["offset_min"].copy()
        del stamps
        length_s = into_day_s = None
        if timing.end:
            end_s = self._times.settle(ends := group.ends.drained())
            length_s = stated_lengths_s(time_s, end_s, offset_min, ends, bool(timing.end.date))
        elif timing.ordinal is not None:
            into_day_s, length_s = numbered_intervals(group.ends.drained()["value"])
        newest_first = np.sum(time_s[1:] < time_s[:-1]) > np.sum(time_s[1:] > time_s[:-1])
        logged = slice(None, None, -1 if newest_first else 1)
        time_s = time_s[logged]
        outermost = [int(time_s.argmin()), int(time_s.argmax())]
        written_s = time_s[outermost] + 60.0 * offset_min[logged][outermost]
        unplaced = self._make_unix(time_s, local[logged], group.layout)
        if into_day_s is not None:
            time_s += into_day_s[logged]
        unix_s = np.nan_to_num(time_s[outermost])
        at_home_s = unix_s + offsets_s(unix_s, self._zone)
        self._faces_s += zip(unix_s, written_s % DAY_S, at_home_s % DAY_S, strict=True)
        return time_s, None if length_s is None else length_s[logged], unplaced, logged

    def _logs(self, group: _Group) -> Iterator[SensorLog]:
        layout, supplier = group.layout, group.layout.supplier
        time_s, length_s, unplaced, logged = self._times_of(group)
        if group.codes and len(self._codes) > 1 and not (supplier and supplier.add_repeats):
            codes = group.codes.drained()[logged]
            fault = mixed_codes(self._path, list(self._codes), codes, time_s, length_s)
            group.faults |= dict.fromkeys(group.numbers, fault) if fault else {}
        kept = ~np.isnan(time_s) if np.isnan(time_s).any() else slice(None)
        time_s, length_s = time_s[kept], None if length_s is None else length_s[kept]
        marks = layout.timing.marks or (supplier.stamps if supplier else None)
        usual_unit = supplier.unit if supplier else None
        table = TableFacts(self._path, self._settings, layout.on_change, marks, (), usual_unit)

        columns, measures = {}, {}
        for at, records in group.numbers.items():
            try:
                if at not in group.faults:
                    measures[at] = cell_measure(numbers := records.drained(), self._path)
                    columns[at] = self._numbers.settle(numbers, at)[logged]
            except EmuError as fault:
                group.faults[at] = fault
        for sensor, quantity in group.wanted if len(time_s) else []:
            if faults := [group.faults[at] for at in quantity.columns if at in group.faults]:
                yield SensorLog(table, sensor, time_s[:1], np.zeros(1), None, fault=faults[0])
                continue
            values = _summed([columns[at] for at in quantity.columns])
            if layout.on_change:
                values[values == BLANK] = np.nan
            values[unplaced] = np.nan
            measure = measure_of(sensor.unit) or measures[quantity.columns[0]]
            log = SensorLog(table, sensor, time_s, values[kept], measure, length_s)
            if totals := group.totals.get(quantity.columns[0]):
                check_total(log, totals, self._notes)
            yield log.with_repeats_added() if supplier and supplier.add_repeats else log


def _summed(parts: list[Floats]) -> Floats:
    """An empty cell beside a filled one counts as zero."""
    if len(parts) == 1:
        return parts[0]
    blank = np.array([part == BLANK for part in parts])
    return np.where(blank.all(axis=0), BLANK, np.where(blank, 0, parts).sum(axis=0))


def _fill_zeros(values: Floats, statuses: list[str]) -> None:
    for row in np.flatnonzero(values == BLANK).tolist():
        if "zero" in meanings(statuses[row]):
            values[row] = 0
