"""Tables with a row for each day and a column for each interval, turned into a row for each."""

import re
from dataclasses import dataclass, replace

import numpy as np

from emu.history.header import Head
from emu.history.rows import Rows
from emu.history.times import CLOCK, halves
from emu.history.units import unit_in

_FEWEST_INTERVALS = 23
_LABEL = re.compile(
    r"\d\d?:\d\d(:\d\d)?( ?[ap]m)?(\s*(-|to)\s*\d\d?:\d\d(:\d\d)?( ?[ap]m)?)?", re.I
)
_NUMBERED = re.compile(r"(\D*)(\d{1,3})(\D*)")


@dataclass(frozen=True)
class DayRows:
    width: int
    shared: list[int]  # the columns that hold for the whole day
    labels: dict[int, str]  # each interval's column, with its clock or its number

    def _unfold(self, row: list[str]) -> list[list[str]]:
        shared = [row[at] for at in self.shared]
        return [[*shared, label, row[at]] for at, label in self.labels.items()]

    def unfold(self, rows: Rows) -> Rows:
        cells: list[str] = []
        for start in range(0, len(rows.cells), self.width):
            for row in self._unfold(rows.cells[start : start + self.width]):
                cells += row if row[-1].strip() else [""] * len(row)
        lines = np.repeat(rows.lines, len(self.labels))
        return Rows(cells, len(self.shared) + 2, np.arange(len(lines)), rows.path, lines)

    def unfold_head(self, head: Head) -> Head:
        first = min(self.labels)
        names = [head.names[at] for at in self.shared]
        names += ["Interval", f"Energy {unit_in(head.names[first]) or ''}".strip()]
        days = (row + [""] * self.width for row in head.samples[:4])
        samples = [row for day in days for row in self._unfold(day)]
        return replace(head, names=names, units=[], samples=samples)


def find_day_rows(head: Head) -> DayRows | None:
    labels = _clock_labels(head.names) or _numbered_labels(head)
    if not labels:
        return None
    # What follows the intervals is the day's total or quality.
    return DayRows(len(head.names), list(range(min(labels))), labels)


def _clock_labels(names: list[str]) -> dict[int, str]:
    labels: dict[int, str] = {}
    for at, name in enumerate(names):
        found = _LABEL.search(name)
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


def _numbered_labels(head: Head) -> dict[int, str]:
    """Columns such as H1 to H24. Sensors are numbered too, but their rows have clocks."""
    series: dict[tuple[str, str], dict[int, str]] = {}
    for at, name in enumerate(head.names):
        if match := _NUMBERED.fullmatch(name):
            series.setdefault((match[1], match[3]), {})[at] = match[2]
    labels = max(series.values(), key=len, default={})
    clocked = any(re.search(r"[1-9]\d?:\d\d|:[1-9]|\d{9}$", row[0]) for row in head.samples)
    return labels if len(labels) in (24, 25, 48, 50, 96, 100) and not clocked else {}
