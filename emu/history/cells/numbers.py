"""Reading numbers from cells: decimal marks, thousands, units, and the words for "no reading"."""

import re
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from emu.errors import EmuError
from emu.history.cells.shapes import Cells, as_floats
from emu.history.cells.units import Measure, is_unit, measure_of, scale_of
from emu.history.notes import setting
from emu.series import Floats

# An empty cell. It may only mean that another column was read then, whereas NaN means an outage.
BLANK = np.inf
# `doubt` is the mark in a cell like 1,234, which `value` takes to be the decimal mark.
NUMBER = np.dtype([("value", np.float64), ("doubt", np.uint8), ("measure", np.uint8)])

_MEASURES: tuple[Measure | None, ...] = (None, "power", "energy")
_NO_READING = re.compile(
    r"unavailable|unknown|undefined|null|none|nil|no data|no ct|missing|offline|n/?a|n\.a\."
    r"|[+-]?(nan|inf|infinity)|-+|\\n|#[a-z/0]+[!?]?"
)
_SHAPE = re.compile(
    r" *(?P<sign>[+-]?)(?P<digits>[.,]?0(?:[0.,' ]*0)?\.?)(?P<exponent>[eE][+-]?0{1,3})?"
    r" *(?P<unit>[A-Za-z%]*)\s*"
)
_GROUPED = re.compile(r"0{1,3}([.,' ])000(?:\1(?:000))*")


def is_number(text: str) -> bool:
    match = _SHAPE.fullmatch(re.sub(r"\d", "0", text.strip()[:100]))
    return bool(
        match
        and (not match["unit"] or is_unit(match["unit"]))
        and _decimal_mark(match["digits"]) is not None
    )


def cell_measure(numbers: NDArray[Any], path: Path) -> Measure | None:
    """What the units within a column's cells measure, if they have any."""
    found = [at for at in (1, 2) if (numbers["measure"] == at).any()]
    if len(found) > 1:
        raise EmuError(f"{path}: a column mixes power and energy. Give each a column of its own.")
    return _MEASURES[found[0]] if found else None


def is_reading(text: str) -> bool:
    """Whether a cell holds a number, or says that there was none."""
    return is_number(text) or bool(_NO_READING.fullmatch(re.sub(r"\d", "0", text.strip().lower())))


class NumberReader:
    """Reads one file's numbers. Whether 1,234 is above a thousand, its other numbers tell."""

    def __init__(self, decimal_mark: str | None, separator: str) -> None:
        self._given_mark = decimal_mark
        # Where commas or spaces part the cells, a point is the decimal mark unless shown not to be.
        self._usual_mark = "." if separator in ", " else None
        self._shown_marks: dict[int, set[str]] = defaultdict(set)  # by column
        self._first_doubt: dict[str, str] = {}

    def read(
        self, cells: Cells, column: int, scale: float = 1, measure: Measure | None = None
    ) -> NDArray[Any]:
        """Cells as `NUMBER`s. `scale` turns those without a unit into W or Wh."""
        numbers = np.zeros(len(cells.texts), NUMBER)
        for shape, rows, chars in cells.by_shape():
            word = shape.strip().lower()
            if not word or _NO_READING.fullmatch(word):
                numbers["value"][rows] = np.nan if word else BLANK
                continue
            match = _SHAPE.fullmatch(shape)
            mark = _decimal_mark(match["digits"]) if match else None
            if not match or mark is None:
                raise EmuError(f"{cells.where(rows[0])} is no number. Correct or empty the cell.")
            unit_w, own = (
                scale_of(match["unit"]) if match["unit"] else scale,
                measure_of(match["unit"]),
            )
            if unit_w is None or (own and measure and own != measure):
                raise EmuError(
                    f"{cells.where(rows[0])} is not {measure or 'power or energy'}. Use one unit "
                    "for the column: W, kW, Wh or kWh."
                )
            numbers["measure"][rows] = _MEASURES.index(own)
            if mark:
                # 0.125 and 1234.567 cannot hold a thousands mark; 1.125 can.
                doubtful = chars[:, match.start("digits")] != ord("0")
                doubtful &= bool(_GROUPED.fullmatch(match["digits"])) and not match["exponent"]
                numbers["doubt"][rows[doubtful]] = ord(mark)
                if doubtful.any():
                    self._first_doubt.setdefault(mark, cells.where(rows[doubtful][0]))
                if not doubtful.all():
                    self._shown_marks[column].add(mark)
                chars[:, shape.rindex(mark)] = ord(".")
            kept = [at for at in range(match.start("unit")) if shape[at] in f"0+-eE{mark}"]
            with np.errstate(over="ignore"):
                numbers["value"][rows] = (as_floats(chars[:, kept]) * unit_w).clip(-1e99, 1e99)
        return numbers

    def settle(self, numbers: NDArray[Any], column: int) -> Floats:
        """The values of `NUMBER`s, once the whole file has been read."""
        values: Floats = numbers["value"].copy()
        for mark, where in self._first_doubt.items():
            if not (numbers["doubt"] == ord(mark)).any():
                continue
            # The setting may be meant for another file, so it yields to the column's own numbers.
            decimal_marks = self._shown_marks[column]
            if len(decimal_marks) != 1:
                anywhere = set().union(*self._shown_marks.values())
                decimal_marks = {self._given_mark} if self._given_mark else anywhere
            if not decimal_marks and mark == self._usual_mark:
                continue
            if len(decimal_marks) != 1:
                raise EmuError(
                    f"{where} may hold a decimal mark or a thousands mark. "
                    f'Set {setting("decimal_mark")} to "." or ",".'
                )
            if mark not in decimal_marks:
                values[numbers["doubt"] == ord(mark)] *= 1000
        return values


def _decimal_mark(digits: str) -> str | None:
    """The decimal mark in a shape like "0.000,0": "" if it has none, None if it is no number."""
    last = max(digits.rfind("."), digits.rfind(","))
    mark = digits[last] if last >= 0 and digits.count(digits[last]) == 1 else ""
    whole, fraction = (digits[:last], digits[last + 1 :]) if mark else (digits, "")
    if fraction.strip("0") or (whole.strip("0") and not _GROUPED.fullmatch(whole)):
        return None
    return mark
