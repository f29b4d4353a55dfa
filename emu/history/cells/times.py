"""Reading times from cells, in any usual spelling."""

import re
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from emu.errors import EmuError
from emu.history.cells.shapes import Cells, Chars, as_floats
from emu.history.cells.words import meanings
from emu.history.notes import Notes, setting
from emu.schedule import DAY_S
from emu.series import Floats

EARLIEST_S, LATEST_S = 631_152_000, 4_102_444_800  # 1990 and 2100
STAMP = np.dtype(
    [
        ("seconds", np.float64),  # since 1970; NaN where the cell holds no time
        ("local", np.bool_),  # as a wall clock showed them, for want of an offset
        ("offset_min", np.int16),  # by which the time as written is ahead of `seconds`
        ("swap_days", np.int16),  # to add if a date like 03/04/2026 has its month first
        ("order", np.uint8),  # what a date like 31/01/2026 shows of the file's order
    ]
)
_ORDERS = {"day-first": 1, "month-first": 2}
_SERIAL_OF_1970 = 25569  # spreadsheets count days from the end of 1899

# English, German and Dutch, by their first three letters. A letter beyond ASCII arrives as "?".
_MONTH_NAMES = "jan feb mar|m?r|mrz|maa|mrt apr may|mai|mei jun jul aug sep oct|okt nov dec|dez"
_MONTHS = {
    name: month
    for month, names in enumerate(_MONTH_NAMES.split(), start=1)
    for name in names.split("|")
}
_ZONE_HOURS = {
    "z": 0,
    "utc": 0,
    "gmt": 0,
    "wet": 0,
    "west": 1,
    "bst": 1,
    "cet": 1,
    "mez": 1,
    "cest": 2,
    "mesz": 2,
    "eet": 2,
    "eest": 3,
    "edt": -4,
    "est": -5,
    "cdt": -5,
    "cst": -6,
    "mdt": -6,
    "mst": -7,
    "pdt": -7,
    "pst": -8,
    "akdt": -8,
    "akst": -9,
    "acst": 9.5,
    "acdt": 10.5,
    "aest": 10,
    "aedt": 11,
    "nzst": 12,
    "nzdt": 13,
}
# IST is India's, Ireland's or Israel's. Such a time is read as if it named no zone.
_OTHER_ZONE = re.compile(r"[a-z]{2,3}t|msk")

# Patterns for shapes, in which every digit is 0.
_NAME, _YEAR = r"(?P<name>[a-z?]{3,9})\.?", r"(?P<year>0000|00)"
_DAY = r"(?P<day>00?)(?:st|nd|rd|th)?"
_DATES = (
    r"(?P<year>0000)[-/.](?P<month>00?)[-/.](?P<day>00?)",
    rf"(?P<day>00?)\. ?(?P<month>00?)\. ?{_YEAR}",
    rf"(?P<day>00?)(?P<either>[-/])(?P<month>00?)[-/]{_YEAR}",
    rf"{_DAY}\.?[-/ ]?{_NAME}[-/, ]*{_YEAR}",
    rf"{_NAME}[-/ ]{_DAY}[-/, ]+{_YEAR}",
    rf"(?P<year>0000)[-/ ]{_NAME}[-/ ]{_DAY}",
)
_CLOCK = r"(?P<hour>00?)[:.](?P<minute>00)(?:[:.](?P<second>00)(?:[.,](?P<fraction>0+))?)?(?: uhr)?"
_ZONE = (
    r" *(?:(?P<half>[ap])\.?m\.?)? *(?P<zone>[a-z]{1,4})?"
    r" *(?:(?P<sign>[+-])(?P<offset_h>00?):?(?P<offset_min>00)?(?: [a-z]+| ?[(\[].*[)\]])?)?"
)
_BEFORE_CLOCK = r"(?:[t_]|,? +(?:- |[a-z?]{1,3}\.?,? )?)"  # as "at", or a day of the week
_SPELLINGS = [
    *(
        re.compile(rf"\s*(?:[a-z]{{2,10}}\.?,? )??{date}(?:{_BEFORE_CLOCK}{_CLOCK}{_ZONE})?\s*")
        for date in _DATES
    ),
    re.compile(
        r"\s*(?P<year>0000)(?P<month>00)(?P<day>00)[t_ -]?"
        rf"(?:(?P<hour>00):?(?P<minute>00):?(?P<second>00)?{_ZONE})?\s*"
    ),
]
_COUNT = re.compile(r"\s*(0+([.,]0*)?(e\+?00?)?)\s*")
_GROUPED_COUNT = re.compile(r"\s*0{1,3}([., ']000){3,6}\s*")


CLOCK = re.compile(r"\s*\d\d?:\d\d(:\d\d([.,]\d+)?)?\s*([ap]m|z|uhr|[+-][\d:]+)?\s*", re.I)
_BETWEEN = re.compile(
    r"(?<=:\d\d)( ?[ap]m|Z)?(?:\s+(?:to|bis|tot|[-\u2013])\s+(?=\d)"
    r"|[-\u2013](?=\d\d?:\d\d(?::\d\d)?(?: ?[ap]m)?$)|/(?=\d{4}))",
    re.I,
)


def halves(text: str) -> tuple[str, str]:
    """The start and the end of a span like "08:00 - 08:30". Of anything else, itself and ""."""
    match = _BETWEEN.search(text := text.strip())
    return (text[: match.start()] + (match[1] or ""), text[match.end() :]) if match else (text, "")


def looks_like_time(text: str) -> bool:
    """Whether a cell that is no time was meant as one, and is not a total's label or an address."""
    words = re.findall(r"[^\W\d]{3,}", text)
    if words and ("total" in meanings(text) or not re.search(r"\d[-/.:]\d", text)):
        return False
    return text.strip()[:1].isdigit() and len(words) <= 1


def read_stamps(cells: Cells) -> NDArray[Any]:
    """Cells as `STAMP`s."""
    stamps = np.zeros(len(cells.texts), STAMP)
    stamps["seconds"] = np.nan
    for shape, rows, chars in cells.by_shape():
        if spelling := _spelling(shape.lower()):
            stamps[rows] = _from_calendar(spelling, chars)
        elif _GROUPED_COUNT.fullmatch(shape):
            stamps[rows] = _from_count(as_floats(chars[:, [char == "0" for char in shape]]))
        elif count := _COUNT.fullmatch(shape.lower()):
            chars[chars == ord(",")] = ord(".")
            stamps[rows] = _from_count(as_floats(chars[:, slice(*count.span(1))]))
    return stamps


@lru_cache(maxsize=1000)
def _spelling(shape: str) -> re.Match[str] | None:
    for pattern in _SPELLINGS:
        if match := pattern.fullmatch(shape):
            name, zone = match.groupdict().get("name"), match["zone"]
            is_zone = not zone or zone in _ZONE_HOURS or _OTHER_ZONE.fullmatch(zone)
            if (not name or name[:3] in _MONTHS) and is_zone:
                return match
    return None


def _from_count(count: Floats) -> NDArray[Any]:
    """Unix time in s, ms, µs or ns, or a spreadsheet's days. Their ranges do not overlap."""
    stamps = np.zeros(len(count), STAMP)
    stamps["seconds"] = np.nan
    serial_s = np.round((count - _SERIAL_OF_1970) * DAY_S)
    for seconds in (serial_s, count, count / 1e3, count / 1e6, count / 1e9):
        fits = (seconds >= EARLIEST_S) & (seconds < LATEST_S)
        stamps["seconds"][fits] = seconds[fits]
        stamps["local"][fits] = seconds is serial_s
    return stamps


def _from_calendar(spelling: re.Match[str], chars: Chars) -> NDArray[Any]:
    parts = spelling.groupdict()

    def number(part: str) -> Floats:
        return as_floats(chars[:, slice(*spelling.span(part))])  # 0 for a part that is absent

    stamps = np.zeros(len(chars), STAMP)
    year, day = number("year") + (2000 if len(parts["year"]) == 2 else 0), number("day")
    month = np.full(len(chars), _MONTHS[parts["name"][:3]]) if "name" in parts else number("month")
    days = _days_since_1970(year, month, day)
    if "either" in parts:
        swapped = _days_since_1970(year, day, month)
        stamps["swap_days"] = np.nan_to_num(swapped - days)
        stamps["order"][np.isnan(swapped) & ~np.isnan(days)] = _ORDERS["day-first"]
        stamps["order"][np.isnan(days) & ~np.isnan(swapped)] = _ORDERS["month-first"]
        days = np.where(np.isnan(days), swapped, days)

    hour, minute, second = number("hour"), number("minute"), number("second")
    if parts["half"]:
        hour = np.where(hour > 12, np.nan, hour % 12 + (12 if parts["half"] == "p" else 0))
    clock_s = hour * 3600 + minute * 60 + second
    clock_s[(clock_s > DAY_S) | (minute > 59) | (second > 60)] = np.nan
    if parts.get("fraction"):
        clock_s += number("fraction") / 10.0 ** len(parts["fraction"])
    if parts["sign"]:
        offset_s = number("offset_h") * 3600 + number("offset_min") * 60
        stamps["offset_min"] = offset_s / (60 if parts["sign"] == "+" else -60)
    elif parts["zone"] in _ZONE_HOURS:
        stamps["offset_min"] = _ZONE_HOURS[parts["zone"]] * 60
    stamps["seconds"] = days * DAY_S + clock_s - 60.0 * stamps["offset_min"]
    stamps["local"] = not (parts["sign"] or parts["zone"] in _ZONE_HOURS)
    return stamps


def _days_since_1970(year: Floats, month: Floats, day: Floats) -> Floats:
    """NaN for a date that the calendar does not have."""
    months = ((year - 1970) * 12 + month - 1).astype(np.int64).astype("datetime64[M]")
    first, following = ((months + n).astype("datetime64[D]").astype(np.float64) for n in (0, 1))
    exists = (month >= 1) & (month <= 12) & (day >= 1) & (day <= following - first)
    return np.where(exists, first + day - 1, np.nan)


class TimeReader:
    """Reads one file's times. Whether 03/04/2026 is in March, its other dates tell."""

    def __init__(self, date_order: str | None) -> None:
        self._given_order = date_order
        self._order: str | None = None
        self._first_doubt: str | None = None
        self._spans_s = np.array([[np.inf, -np.inf]] * 2)  # first and last, in each order

    def read(self, cells: Cells, is_end: bool = False) -> NDArray[Any]:
        stamps = read_stamps(cells)
        shown = np.flatnonzero(stamps["order"])
        if len(shown):
            self._order = self._order or list(_ORDERS)[stamps["order"][shown[0]] - 1]
            contrary = shown[stamps["order"][shown] != _ORDERS[self._order]]
            if len(contrary):
                raise EmuError(
                    f"{cells.where(contrary[0])} is not {self._order}, as an earlier date is. "
                    "Write all dates one way."
                )
        if not self._first_doubt and stamps["swap_days"].any():
            self._first_doubt = cells.where(np.flatnonzero(stamps["swap_days"])[0])
        if not self._order and not is_end:
            for span_s, swap in zip(self._spans_s, (0.0, DAY_S), strict=True):
                seconds = stamps["seconds"] + stamps["swap_days"] * float(swap)
                span_s[0] = np.fmin.reduce(seconds, initial=span_s[0])
                span_s[1] = np.fmax.reduce(seconds, initial=span_s[1])
        return stamps

    def settle_order(self, notes: Notes) -> None:
        """Once the whole file has been read. Read the wrong way, its days lie months apart."""
        self._order = self._order or self._given_order
        if self._order or not self._first_doubt:
            return
        lengths_s = np.diff(self._spans_s).ravel()
        if lengths_s.min() * 5 >= lengths_s.max():
            raise EmuError(
                f"{self._first_doubt} may have its day or its month first. "
                f"Set {setting('date_order')} to day-first or month-first."
            )
        self._order = list(_ORDERS)[lengths_s.argmin()]
        notes.assume(f"Dates were taken as {self._order}, so that days follow on (--date-order).")

    def settle(self, stamps: NDArray[Any]) -> Floats:
        """The seconds of `STAMP`s, to the millisecond, after `settle_order`."""
        seconds: Floats = stamps["seconds"].round(3)
        if self._order == "month-first":
            seconds += stamps["swap_days"] * float(DAY_S)
        return seconds
