"""Tables that are laid out by day, turned into a dated row for each interval."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise, product
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from emu.history.cells.local_time import offsets_around_s
from emu.history.cells.numbers import is_number
from emu.history.cells.shapes import Cells
from emu.history.cells.times import CLOCK, EARLIEST_S, LATEST_S, halves, read_stamps
from emu.history.cells.units import unit_in
from emu.history.tables.header import HEAD_LINES, TableHead
from emu.history.tables.rows import Rows, split
from emu.schedule import DAY_S

_FEWEST_INTERVALS = 23
_LABEL = re.compile(
    r"\d\d?:\d\d(:\d\d)?( ?[ap]m)?(\s*(-|to)\s*\d\d?:\d\d(:\d\d)?( ?[ap]m)?)?", re.I
)
_HEADING = re.compile(r"(\d{1,4}[-/.]\d\d?[-/.]\d{1,4})[;,\t ]*")
_UNDATED = re.compile(r"\d\d?:\d\d(:\d\d)?[;,\t]")
_NUMBERED = re.compile(r"(\D*)(\d{1,3})(\D*)")


@dataclass(frozen=True)
class DayRows:
    width: int
    after: int  # the named columns after the intervals, such as a total
    shared: list[int]  # the columns that hold for the whole day
    labels: dict[int, str]  # each interval's column, with its clock or its number

    def _unfold(self, row: list[str]) -> list[list[str]]:
        shared = [row[at] for at in self.shared]
        return [[*shared, label, row[at]] for at, label in self.labels.items()]

    def _unfold_clock_change(self, row: list[str], zone: ZoneInfo) -> list[list[str]] | None:
        """For a day of 23 or 25 hours whose cells simply follow on, under a header for 24."""
        first, labels = min(self.labels), list(self.labels.values())
        per_hour, rest = divmod(len(labels), 24)
        values = row[first:]
        while values and not values[-1].strip():
            values.pop()
        values = values[: len(values) - self.after]
        if rest or abs(extra := len(values) - len(labels)) != per_hour:
            return None
        if (hour := _hour_of_change(row[:first], zone, repeats=extra > 0)) is None:
            return None
        at = hour * per_hour
        if labels[0].isdecimal():
            labels = [str(int(labels[0]) + count) for count in range(len(values))]
        elif extra > 0:
            labels[at:at] = labels[at : at + per_hour]
        else:
            del labels[at : at + per_hour]
        others = row[:first] + row[first + len(values) :] + [""] * self.width
        shared = [others[at if at < first else at - len(self.labels)] for at in self.shared]
        return [[*shared, *pair] for pair in zip(labels, values, strict=True)]

    def unfold(
        self, texts: list[str], separator: str, path: Path, line: int, zone: ZoneInfo
    ) -> Rows:
        changes = [self._unfold_clock_change(row, zone) for row in split(texts, separator)]
        usual = ["" if changed else text for text, changed in zip(texts, changes, strict=True)]
        rows = Rows.split(usual, separator, self.width, path, line)
        cells: list[str] = []
        counts = []
        for at, changed in enumerate(changes):
            day = changed or self._unfold(rows.cells[at * self.width : (at + 1) * self.width])
            counts.append(len(day))
            for row in day:
                cells += row if row[-1].strip() else [""] * len(row)
        lines = np.repeat(rows.lines, counts)
        return Rows(cells, len(self.shared) + 2, np.arange(len(lines)), path, lines)

    def unfold_head(self, head: TableHead) -> TableHead:
        first = min(self.labels)
        names = [head.names[at] for at in self.shared]
        names += ["Interval", f"Energy {unit_in(head.names[first]) or ''}".strip()]
        days = (row + [""] * self.width for row in head.samples[:4])
        samples = [row for day in days for row in self._unfold(day)]
        return replace(head, names=names, units=[], samples=samples)


def _hour_of_change(cells: list[str], zone: ZoneInfo, repeats: bool) -> int | None:
    """The hour that the clock repeats, or skips, on the date in one of these cells."""
    stamps = read_stamps(Cells(cells, Path(), np.arange(len(cells))))
    stamps = stamps[(stamps["seconds"] >= EARLIEST_S) & (stamps["seconds"] < LATEST_S)]
    days = stamps["seconds"] // DAY_S
    for day, hour in product({*days, *(days + stamps["swap_days"])}, range(24)):
        before_s, after_s = offsets_around_s(day * DAY_S + hour * 3600, zone)
        if before_s - after_s == (3600 if repeats else -3600):
            return int(hour)
    return None


def find_day_rows(head: TableHead) -> DayRows | None:
    labels = _clock_labels(head.names) or _numbered_labels(head)
    if not labels:
        return None
    # A number after the intervals is the day's total.
    shared = [
        at
        for at, name in enumerate(head.names)
        if at < min(labels)
        or (
            at > max(labels)
            and not _LABEL.search(name)
            and not all(map(is_number, head.column(at)))
        )
    ]
    return DayRows(len(head.names), sum(map(bool, head.names[max(labels) + 1 :])), shared, labels)


def _clock_labels(names: list[str]) -> dict[int, str]:
    labels: dict[int, str] = {}
    for at, name in enumerate(names):
        found = _LABEL.search(re.sub(r"(?i)(?<![:\d])(\d\d?)( ?[ap]m)\b", r"\1:00\2", name))
        if (
            found
            and CLOCK.fullmatch(halves(found[0])[0])
            and not re.search("stat|qual", name, re.I)
        ):
            labels[at] = found[0]
    if len(set(labels.values())) < _FEWEST_INTERVALS:
        return {}
    last = max(labels)
    if re.fullmatch(r"0?0:00(:00)?|12:00(:00)? ?am", labels[last], re.I):
        labels[last] = "24:00"
    return labels


def _numbered_labels(head: TableHead) -> dict[int, str]:
    """Columns such as H1 to H24. Sensors are numbered too, but their rows have clocks."""
    series: dict[tuple[str, str], dict[int, str]] = {}
    for at, name in enumerate(head.names):
        if match := _NUMBERED.fullmatch(name):
            series.setdefault((match[1], match[3]), {})[at] = match[2]
    labels = max(series.values(), key=len, default={})
    clocked = any(re.search(r"[1-9]\d?:\d\d|:[1-9]|\d{9}$", row[0]) for row in head.samples)
    return labels if len(labels) in (24, 25, 48, 50, 96, 100) and not clocked else {}


def has_day_headings(lines: list[str]) -> bool:
    """Whether each date stands on a line of its own, above rows that have only a clock."""
    return any(_HEADING.fullmatch(a) and _UNDATED.match(b) for a, b in pairwise(lines[:HEAD_LINES]))


def dated(blocks: Iterator[list[str]]) -> Iterator[list[str]]:
    date, opens_day = "", False
    for block in blocks:
        for at, line in enumerate(block):
            if heading := _HEADING.fullmatch(line):
                date, opens_day, block[at] = heading[1], True, ""
            elif date and _UNDATED.match(line):
                # A midnight next to the evening's rows is the day's end.
                beside = block[at + 1 : at + 2] if opens_day else block[at - 1 : at]
                late = any(re.match(r"(\S+ )?2[23]:", other) for other in beside)
                block[at] = f"{date} {re.sub('^0?0:00', '24:00', line) if late else line}"
                opens_day = False
        yield block
