"""The home's time zone, for a command that was told none."""

import os
from contextlib import closing, suppress
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from emu.errors import EmuError
from emu.history.catalog import files_in
from emu.history.cells.local_time import offsets_s
from emu.history.cells.times import EARLIEST_S, LATEST_S, read_stamps
from emu.history.formats.detect import tables_in
from emu.history.notes import Notes
from emu.history.tables.columns import find_layout
from emu.history.tables.header import find_head
from emu.history.tables.rows import Rows

# One for each usual pair of winter and summer offsets.
_USUAL_ZONES = (
    *("Europe/Berlin", "Europe/London", "Europe/Helsinki", "America/New_York", "America/Chicago"),
    *("America/Denver", "America/Los_Angeles", "Australia/Sydney", "Australia/Adelaide"),
    *("Pacific/Auckland", "Asia/Kolkata", "Australia/Darwin"),
)


def home_zone(paths: list[Path]) -> str:
    """This computer's zone, unless the first file's header or offsets show another."""
    own = _machine_zone()
    with suppress(EmuError, StopIteration):  # reading the file in earnest will say what is wrong
        path = files_in(paths)[0]
        if path.is_file():  # a pipe can be read only once
            return _shown_zone(path, own) or own
    return own


def _machine_zone() -> str:
    linked = str(Path("/etc/localtime").resolve()).partition("zoneinfo/")[2]
    for name in (os.environ.get("TZ", "").lstrip(":"), linked):
        with suppress(ValueError, OSError, KeyError):
            return ZoneInfo(name).key
    return "UTC"


def _shown_zone(path: Path, own: str) -> str | None:
    with closing(tables_in(path, None, Notes())) as tables:
        lines = next(next(tables)[1])
    head = find_head(path, lines)
    layout = find_layout(path, head, None)
    if layout.timing.zone and layout.timing.zone != "Etc/GMT+0":
        # NEM12 is in Brisbane's time wherever in Australia the home is.
        both = own.startswith("Australia/") and layout.timing.zone == "Australia/Brisbane"
        return own if both else layout.timing.zone
    rows = Rows.split(lines[head.length :], head.separator, layout.width, path, 1)
    stamps = read_stamps(layout.timing.stamp.cells(rows))
    stamps = stamps[(stamps["seconds"] > EARLIEST_S) & (stamps["seconds"] < LATEST_S)]
    written_s = 60.0 * stamps["offset_min"]
    if not written_s.any():  # local times, or UTC, which is written anywhere
        return None
    for name in (own, *_USUAL_ZONES):
        if np.mean(offsets_s(stamps["seconds"], ZoneInfo(name)) == written_s) > 0.98:
            return name
    hours = round(float(np.median(written_s)) / 3600)
    return f"Etc/GMT{-hours:+d}" if -12 <= hours <= 14 else None
