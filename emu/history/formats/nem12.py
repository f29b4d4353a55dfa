"""NEM12, the interval data of Australia's meters, as the lines of a plain table."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta, timezone
from pathlib import Path

import numpy as np

from emu.errors import EmuError
from emu.history.cells.units import measure_of
from emu.history.formats.estimates import tell_of_estimates
from emu.history.notes import Notes
from emu.history.tables.rows import interval_header, split
from emu.schedule import DAY_S
from emu.series import Floats

_MARKET_TIME = timezone(timedelta(hours=10))  # in every state, all year
_FLOWS = {"E": "import", "B": "export"}  # named from the grid's side; others are reactive
_OPENING = re.compile(r'"?(?:100"?([,;\t]) ?"?NEM12|200"?([,;\t]))', re.I)
# Flags of quality: a forecast; no data, in older files; and what is billed in place of a reading.
_FORECAST, _NO_DATA, _SUBSTITUTES = "E", "N", "SF"


@dataclass
class _Day:
    """A 300 record, with the flags of its 400 records."""

    values: Floats
    flags: str  # one for each value
    updated: str

    @property
    def rank(self) -> tuple[int, str]:
        """Of two records of one day, the one with more readings counts, or else the later."""
        return -self.flags.count(_FORECAST) - self.flags.count(_NO_DATA), self.updated


def is_nem12(lines: list[str]) -> str | None:
    """The separator, if these are the first lines of such a file. Some omit the 100 record."""
    filled = [line for line in lines[:20] if line.strip(",; \t")]
    for at, line in enumerate(filled[:-1]):
        if (match := _OPENING.match(line)) and (
            match[1] or filled[at + 1].strip('"').startswith("300")
        ):
            return match[1] or match[2]
    return None


def nem12_lines(path: Path, lines: Iterable[str], separator: str, notes: Notes) -> Iterator[str]:
    yield interval_header("Australia/Brisbane")  # the zone of market time
    forecasts = substitutes = 0
    for (channel, day_s), versions in _days(path, lines, separator).items():
        day = max(reversed(versions), key=lambda version: version.rank)
        forecasts += day.flags.count(_FORECAST)
        substitutes += sum(map(day.flags.count, _SUBSTITUTES))
        step_s = DAY_S // len(day.flags)
        for at, (value, flag) in enumerate(zip(day.values.tolist(), day.flags, strict=True)):
            if flag not in (_FORECAST, _NO_DATA):
                yield f"{day_s + at * step_s},{day_s + (at + 1) * step_s},{channel},{value:f}"
    tell_of_estimates(notes, forecasts, substitutes)


def _days(path: Path, lines: Iterable[str], separator: str) -> dict[tuple[str, int], list[_Day]]:
    days: dict[tuple[str, int], list[_Day]] = {}
    meters: dict[str, int] = {}
    channel, count, is_open = "", 0, False
    day: _Day | None = None
    for number, line in enumerate(lines, start=1):
        record, *cells = [cell.strip() for cell in split([line], separator)[0]] or [""]
        try:
            if record in ("100", "900"):
                is_open = record == "100"
            elif record == "200":
                suffix, unit, count = cells[3].upper(), cells[6], 1440 // int(cells[7])
                meter = meters.setdefault(cells[0], 100_000 + len(meters))
                flow = _FLOWS.get(suffix[:1])
                if count < 1 or (flow and not (measure_of(unit) and suffix.isalnum())):
                    raise ValueError
                channel, day = f"{meter},{flow} {suffix},{unit}" if flow else "", None
            elif record == "300" and (channel or not count):
                midnight = datetime.strptime(cells[0], "%Y%m%d").replace(tzinfo=_MARKET_TIME)
                if not count or not (flag := cells[count + 1][:1].upper()).isalpha():
                    raise ValueError
                values = [float(v.replace(",", ".") or "nan") for v in cells[1 : count + 1]]
                day = _Day(np.array(values), flag * count, "".join(cells[count + 4 : count + 5]))
                days.setdefault((channel, int(midnight.timestamp())), []).append(day)
            elif record == "400" and day:
                first, last, flag = int(cells[0]) - 1, int(cells[1]), cells[2][0].upper()[0]
                if not 0 <= first < last <= count:
                    raise ValueError
                day.flags = day.flags[:first] + flag * (last - first) + day.flags[last:]
        except (ValueError, IndexError, ZeroDivisionError):
            raise EmuError(
                f"{path}, line {number}: is no whole NEM12 {record} record. Download the file "
                "again, and do not save it from a spreadsheet."
            ) from None
    if is_open:
        raise EmuError(
            f"{path}: is cut off, for NEM12 ends with a line that says 900. Download it again. If "
            "you know that it is whole, add that line."
        )
    return days
