"""Lines cut into cells."""

import csv
import re
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain, repeat
from pathlib import Path

import numpy as np

from emu.errors import EmuError
from emu.history.cells.numbers import is_number
from emu.history.cells.shapes import Cells, Places

_MOST_BREAKS = 5  # within a cell


def interval_header(zone: str | None) -> str:
    """The header of the table into which other formats are turned."""
    return f"Start{f' ({zone})' if zone else ''},End,Meter id,Register,Unit,Interval energy"


def another_table(path: Path, line: int) -> EmuError:
    return EmuError(
        f"{path}, line {line}: starts another table, with other columns. Save each table as a "
        "file of its own, and give them all."
    )


def split(lines: list[str], separator: str) -> list[list[str]]:
    rows = _split(lines, separator)
    if any('="' in line for line in lines):  # ="08:30" keeps a spreadsheet from changing a cell
        rows = [[c[2:-1] if c[:2] == '="' and c[-1] == '"' else c for c in row] for row in rows]
    return rows


def _split(lines: list[str], separator: str) -> list[list[str]]:
    if separator == " ":
        return [line.split() for line in lines]
    with suppress(csv.Error):
        rows = list(csv.reader(lines, delimiter=separator, skipinitialspace=True))
        if len(rows) == len(lines):
            return rows
    # A stray quote must not take the lines after it along.
    return [
        next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        for line in _rejoined(lines, separator)
    ]


def _rejoined(lines: list[str], separator: str) -> list[str]:
    """With each row on its first line, where a quoted cell has a line break in it."""
    lines = list(lines)
    odd = [at for at, line in enumerate(lines) if line.count('"') % 2]
    for first, last in zip(odd[::2], odd[1::2], strict=False):
        inside = "".join(lines[first + 1 : last]) + lines[last].partition('"')[0]
        if last - first <= _MOST_BREAKS and not re.search(rf"\d{re.escape(separator)}", inside):
            lines[first : last + 1] = [" ".join(lines[first : last + 1])] + [""] * (last - first)
    return lines


@dataclass(frozen=True)
class Rows:
    """Some rows of a block of lines. One list holds all the cells: a list for each row is slow."""

    cells: list[str]
    width: int
    places: Places  # of these rows in the block
    path: Path
    lines: Places  # in the file, of all the rows of the block

    @classmethod
    def split(cls, lines: list[str], separator: str, width: int, path: Path, line: int) -> "Rows":
        joined = separator.join(lines)
        even = set(map(str.count, lines, repeat(separator))) == {width - 1}
        cells = joined.split(separator) if even and '"' not in joined else []
        if not cells or (separator == " " and "" in cells):
            rows = split(lines, separator)
            for at, row in enumerate(rows if set(map(len, rows)) != {width} else []):
                is_long = "".join(row[width:]).strip() and not row[0].startswith("#")
                if is_long and any(map(is_number, row)):
                    if at and not any(map(is_number, rows[at - 1])) and all(rows[at - 1]):
                        raise another_table(path, line + at - 1)
                    raise EmuError(
                        f"{path}, line {line + at}: has more cells than the table's {width} "
                        "columns. Correct the row; where numbers have a decimal comma, save with "
                        "semicolons between the cells."
                    )
                row[width:] = [""] * (width - len(row))
            cells = list(chain.from_iterable(rows))
        return cls(cells, width, np.arange(len(lines)), path, line + np.arange(len(lines)))

    def only(self, rows: Places) -> "Rows":
        return replace(self, places=self.places[rows])

    def column(self, at: int) -> Cells:
        texts = self.cells[at :: self.width]
        if len(self.places) < len(texts):
            texts = list(map(texts.__getitem__, self.places.tolist()))
        return Cells(texts, self.path, self.lines[self.places])

    def cell(self, at: int) -> str:
        """Of the first of these rows."""
        return self.cells[int(self.places[0]) * self.width + at]

    def says_something(self, row: int | np.integer) -> bool:
        """Whether a row is neither empty nor a comment."""
        start = self.places[row] * self.width
        cells = self.cells[start : start + self.width]
        return bool("".join(cells).strip()) and not cells[0].startswith("#")
