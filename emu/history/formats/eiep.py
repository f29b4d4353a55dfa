"""EIEP13A, the download of New Zealand's retailers, as the lines of a plain table."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from emu.errors import EmuError
from emu.history.tables.rows import interval_header, split

_OPENING = re.compile(r'"?HDR"?([,;\t]) ?"?ICPCONS', re.I)
_FLOWS = {"X": "import", "I": "export"}  # extraction from the grid, and injection into it
# Some begin an interval a second late, so the seconds are dropped.
_TIME = re.compile(r"(\d\d?)/(\d\d?)/(\d{4})(?: (\d\d?:\d\d)(?::\d\d)?)?")


def is_eiep(lines: list[str]) -> str | None:
    """The separator, if these are the first lines of such a file."""
    return next((match[1] for line in lines[:2] if (match := _OPENING.match(line))), None)


def eiep_lines(path: Path, lines: Iterable[str], separator: str) -> Iterator[str]:
    yield interval_header("Pacific/Auckland")
    homes: dict[str, int] = {}
    registers: dict[tuple[str, ...], int] = {}
    for number, line in enumerate(lines, start=1):
        cells = [cell.strip().upper() for cell in split([line], separator)[0]] + [""] * 13
        record, _, home, _, clock, serial, flow, content, hours, start, end = cells[:11]
        if record == "HDR" or not start[:1].isdigit():  # a title, or a request that was declined
            continue
        try:
            # NZST marks times that were not moved for summer.
            span = ",".join(_iso(time) + "+12:00" * (clock == "NZST") for time in (start, end))
            direction, kwh = _FLOWS[flow], float(cells[12].replace(",", ".") or "nan")
        except (ValueError, KeyError):
            raise EmuError(
                f"{path}, line {number}: is no whole EIEP13A record. Download the file again, "
                "and do not save it from a spreadsheet."
            ) from None
        meter = homes.setdefault(home, 100_000 + len(homes))
        register = registers.setdefault((serial, flow, content, hours), 1 + len(registers))
        yield f"{span},{meter},{direction} tariff {register},kWh,{kwh:f}"


def _iso(text: str) -> str:
    if not (match := _TIME.fullmatch(text)):
        raise ValueError
    day, month, year, clock = match.groups("00:00")
    return f"{year}-{month}-{day} {clock}"
