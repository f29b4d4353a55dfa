"""Finding the table in a file's first lines: its separator, its header and what stands above it."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from emu.errors import EmuError
from emu.history.cells.numbers import is_number, is_reading
from emu.history.cells.shapes import Cells
from emu.history.cells.times import EARLIEST_S, LATEST_S, halves, read_stamps
from emu.history.cells.units import is_unit
from emu.history.sensor import plain
from emu.history.tables.rows import split

HEAD_LINES = 200
MAX_COLUMNS = 1000
# The first that a file has is used: REFIT's Unix is surer than its Time.
TIME_NAMES = (
    *("unix", "last changed", "timestamp", "time", "date time utc", "datetime", "date time"),
    *("last updated", "date", "zeit", "datum"),
)
_SEPARATORS = "\t;,| "
_DATE_IN_THREE = re.compile(r"20\d\d-\d\d?-\d\d?")
_MOST_DETAIL_ROWS = 3  # with a time, above the table


class NoTable(EmuError):
    """A workbook or an archive may well have such a part beside its readings."""


@dataclass(frozen=True)
class TableHead:
    separator: str
    names: list[str]  # empty where the file has no header
    units: list[str]  # from a row of their own, if there is one
    samples: list[list[str]]  # the first rows of readings
    length: int  # the lines above the readings
    preamble: list[list[str]]  # the rows above the header

    def column(self, at: int) -> list[str]:
        """The samples' cells that are not empty."""
        return [row[at].strip() for row in self.samples if at < len(row) and row[at].strip()]


def are_times(texts: list[str]) -> list[bool]:
    stamps = read_stamps(Cells(texts, Path(), np.arange(len(texts))))
    seconds = stamps["seconds"]
    # A logger may boot in 1970, but a row of digits that spells such a year is an id.
    in_range = ((seconds >= EARLIEST_S) & (seconds < LATEST_S)).tolist()
    return [
        fits or not (unread or text.strip().isdigit())
        for text, fits, unread in zip(texts, in_range, np.isnan(seconds).tolist(), strict=True)
    ]


def timed_rows(rows: list[list[str]], column: int) -> list[int]:
    """The rows that have a time, or a span of time, in this column."""
    texts = [halves(row[column])[0] if column < len(row) else "" for row in rows]
    for at, row in enumerate(rows):
        if len(texts[at]) == 4 and _DATE_IN_THREE.fullmatch(date := "-".join(row[column:][:3])):
            texts[at] = date
    return [at for at, timed in enumerate(are_times(texts)) if timed]


def find_head(path: Path, lines: list[str]) -> TableHead:
    lines = lines[:HEAD_LINES]
    separator, rows, column, timed = _likeliest_table(lines)
    if max(map(len, rows), default=0) > MAX_COLUMNS:
        raise EmuError(f"{path}: has more than {MAX_COLUMNS:,} columns. Export fewer sensors.")
    if not timed:
        if sum(bool(line.strip()) for line in lines) < 2:
            raise NoTable(f"{path}: holds no readings. Export a span of time that has some.")
        raise NoTable(
            f"{path}: has no rows with a time and a reading in its first {HEAD_LINES} lines. "
            "Export CSV with times like 2026-03-14 08:30:00."
        )

    def others(row: list[str]) -> list[str]:
        return [cell.strip() for at, cell in enumerate(row) if at != column and cell.strip()]

    def names_time(row: list[str]) -> bool:
        return any(plain(cell) in TIME_NAMES for cell in row)

    def gives_units(row: list[str]) -> bool:
        units = [is_unit(cell.strip("()[]")) or not plain(cell) for cell in others(row)]
        return 2 * sum(units) >= len(units) > 0

    titled = [
        at
        for at, row in enumerate(rows)
        if at not in timed
        and len(row) > column
        and others(row)
        and (names_time(row) or not lines[at].startswith(("#", "sep=")))
    ]
    # Details of the export, such as "From,2026-03-14", hold a time too, but seldom a reading.
    first = next((at for at in timed if any(map(is_reading, others(rows[at])))), timed[0])
    for at in titled:
        before = sum(first <= row < at for row in timed)
        repeats = any(rows[at][column] in rows[row] for row in titled if row < first)
        is_header = rows[at][column].strip() and not any(map(is_number, rows[at]))
        few = 0 < before <= _MOST_DETAIL_ROWS and before < sum(row > at for row in timed)
        if few and is_header and not repeats:
            first = next(row for row in timed if row > at)
    above = [at for at in reversed(titled) if at < first]
    next_header = next((at for at in titled if at > first and names_time(rows[at])), len(rows))
    samples = [rows[at] for at in timed if first <= at < next_header]
    if not above:
        return TableHead(separator, [], [], samples, first, rows[:first])
    header, units = above[0], []
    if len(above) > 1 and gives_units(rows[header]) and not names_time(rows[header]):
        # Rows that say the same of several columns, such as a device's type, are not their names.
        distinct = (at for at in above[1:4] if len({*others(rows[at])}) == len(others(rows[at])))
        named = next(distinct, above[1])
        if len(rows[named]) >= len(others(rows[header])) + 1:
            header, units = named, [cell.strip("()[] ") for cell in rows[header]]
    names = [cell.strip() for cell in rows[header]]
    if separator == " " and names[0] == "#":
        del names[0]
    return TableHead(separator, names, units, samples, above[0] + 1, rows[:header])


def _likeliest_table(lines: list[str]) -> tuple[str, list[list[str]], int, list[int]]:
    """The separator and the column that give the most rows with a time; those rows too."""
    best: tuple[str, list[list[str]], int, list[int]] = (",", [], 0, [])
    best_score = 0.0
    for separator in _SEPARATORS:
        # Spaces part dates from clocks and titles into words, so they are the last resort.
        if separator == " " and (best[3] or sum("\t" in line for line in lines) > len(lines) / 2):
            break
        rows = split(lines, separator)
        for column in range(min(max(map(len, rows), default=0), MAX_COLUMNS)):
            timed = [at for at in timed_rows(rows, column) if len(rows[at]) > 1]
            # A bare number may be an id or a count that only happens to look like a time.
            score = sum(0.6 if is_number(rows[at][column]) else 1 for at in timed)
            if score > best_score:
                best, best_score = (separator, rows, column, timed), score
            if score >= max(2, len(lines) - 1):  # all but a header
                return best
    return best


def later_headers(lines: list[str], separator: str, time_name: str) -> list[tuple[int, int]]:
    """The lines that are headers too, each with its column of times.

    That column has the first header's name, or but for one word, as in "Energy received period".
    """
    words, text = plain(time_name).split(), "\n".join(lines).casefold()
    clues = [word for word in {*words[:1], *words[-1:]} if word in text]
    headers = []
    for at, line in enumerate(text.split("\n") if clues else []):
        if any(clue in line for clue in clues):
            cells = split([lines[at]], separator)[0]
            for column, cell in enumerate(cells):
                own = plain(cell).split()
                differ = sum(a != b for a, b in zip(own, words, strict=False))
                if len(own) == len(words) and differ <= (len(words) > 2):
                    headers.append((at, column))
                    break
    return headers
