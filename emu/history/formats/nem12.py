"""NEM12, the interval data of Australia's meters, as the lines of a plain table."""

import re
from collections.abc import Iterable, Iterator
from datetime import datetime, timedelta, timezone
from pathlib import Path

from emu.errors import EmuError
from emu.history.cells.units import measure_of
from emu.history.tables.rows import interval_header, split

_MARKET_TIME = timezone(timedelta(hours=10))  # in every state, all year
_FLOWS = {"E": "import", "B": "export"}  # named from the grid's side; others are reactive
_OPENING = re.compile(r'"?(?:100"?([,;\t]) ?"?NEM12|200"?([,;\t]))', re.I)
_NO_DATA = "N"


def is_nem12(lines: list[str]) -> str | None:
    """The separator, if these are the first lines of such a file. Some omit the 100 record."""
    filled = [line for line in lines[:20] if line.strip(",; \t")]
    for at, line in enumerate(filled[:-1]):
        if (match := _OPENING.match(line)) and (
            match[1] or filled[at + 1].strip('"').startswith("300")
        ):
            return match[1] or match[2]
    return None


def nem12_lines(path: Path, lines: Iterable[str], separator: str) -> Iterator[str]:
    yield interval_header("Australia/Brisbane")  # the zone of market time
    channel, step_s, day_s = "", 0, 0
    values: list[str] = []

    def day() -> Iterator[str]:
        for at, value in enumerate(values):
            yield f"{day_s + at * step_s},{day_s + (at + 1) * step_s},{channel},{value}"
        values.clear()

    meters: dict[str, int] = {}
    for number, line in enumerate(lines, start=1):
        record, *cells = [cell.strip() for cell in split([line], separator)[0]] or [""]
        try:
            if record != "400":
                yield from day()
            if record == "200":
                suffix, unit, step_s = cells[3].upper(), cells[6], 60 * int(cells[7])
                meter = meters.setdefault(cells[0], 100_000 + len(meters))
                flow = _FLOWS.get(suffix[:1])
                if flow and not (measure_of(unit) and suffix.isalnum()):
                    raise ValueError
                channel = f"{meter},{flow} {suffix},{unit}" if flow else ""
            elif record == "300" and (channel or not step_s):
                midnight = datetime.strptime(cells[0], "%Y%m%d").replace(tzinfo=_MARKET_TIME)
                day_s, count = int(midnight.timestamp()), 86400 // step_s
                quality = cells[count + 1][:1]
                if not quality.isalpha():
                    raise ValueError
                if quality != _NO_DATA:
                    values += (
                        f"{float(v.replace(',', '.') or 'nan'):f}" for v in cells[1 : count + 1]
                    )
            elif record == "400" and cells[2].startswith(_NO_DATA):
                span = slice(int(cells[0]) - 1, int(cells[1]))
                values[span] = ["nan"] * len(values[span])
        except (ValueError, IndexError, ZeroDivisionError):
            raise EmuError(
                f"{path}, line {number}: is no whole NEM12 {record} record. Download the file "
                "again, and do not save it from a spreadsheet."
            ) from None
    yield from day()
