"""A column's cells, grouped by how they are spelt.

A cell's shape is its text with every digit made 0. A column has few shapes, so each is worked out
once, and numpy then reads the digits of all the cells that have it.
"""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from emu.history.cells.words import without_ids

Key = TypeVar("Key")
Places = NDArray[np.intp]
Chars = NDArray[np.uint8]  # cells by characters

_DIGITS_TO_ZERO = bytes.maketrans(b"123456789", b"000000000")
_TYPOGRAPHIC = str.maketrans("\u2212\u2013\u2014\u2019", "---'")
_LONGEST_SHAPE = 100  # no time or number is longer


def quoted(text: str) -> str:
    """Text from a file, made short and safe for a terminal."""
    shown = "".join(char if char.isprintable() else "?" for char in text.strip()[:80])
    return f'"{shown}"'


@dataclass(frozen=True)
class Cells:
    texts: list[str]
    path: Path
    lines: Places

    def where(self, row: int | np.integer) -> str:
        """The start of a message about one cell. Several words may be a name or an address."""
        text = without_ids(self.texts[row].strip())
        if " " in text:
            text = re.sub(r"[^\W\d]{3,}", "...", text)
        return f"{self.path}, line {self.lines[row]}: {quoted(text)}"

    def by_shape(self) -> Iterator[tuple[str, Places, Chars]]:
        if not self.texts:
            return
        joined = "\n".join(self.texts)
        if not joined.isascii():
            joined = unicodedata.normalize("NFKC", joined).translate(_TYPOGRAPHIC)
        data = joined.encode("ascii", "replace")
        chars = np.frombuffer(data, np.uint8)
        starts = np.append(0, np.flatnonzero(chars == ord("\n")) + 1)
        for shape, rows in places_of_each(data.translate(_DIGITS_TO_ZERO).split(b"\n")):
            shown = shape.decode() if len(shape) <= _LONGEST_SHAPE else "?"
            yield shown, rows, chars[starts[rows, None] + np.arange(len(shown))]


def places_of_each(keys: list[Key]) -> Iterator[tuple[Key, Places]]:
    """Each distinct key with the rows that have it, in the order of first appearance."""
    if keys and keys.count(keys[0]) == len(keys):
        return iter([(keys[0], np.arange(len(keys)))])
    number_of = {key: number for number, key in enumerate(dict.fromkeys(keys))}
    numbers = np.fromiter(map(number_of.__getitem__, keys), np.intp, len(keys))
    ends = np.cumsum(np.bincount(numbers))
    return zip(number_of, np.split(np.argsort(numbers, kind="stable"), ends), strict=False)


def as_floats(chars: Chars) -> NDArray[np.float64]:
    """The numbers that rows of plain characters, such as "-12.5e3", spell."""
    digits, decimals = chars - ord("0"), 0
    if (points := np.flatnonzero(chars[:1] == ord("."))).size == 1:
        at = int(points[0])
        if (chars[:, at] == ord(".")).all():
            digits, decimals = np.delete(digits, at, axis=1), chars.shape[1] - 1 - at
    # Several times as fast, and the same to the last bit: both sides of the division are exact.
    if digits.shape[1] <= 15 and (digits <= 9).all():
        whole = np.zeros(len(digits))
        for column in digits.T:
            whole = 10 * whole + column
        return whole / 10.0**decimals
    with np.errstate(over="ignore"):
        return np.ascontiguousarray(chars).view(f"S{chars.shape[1]}").ravel().astype(np.float64)
