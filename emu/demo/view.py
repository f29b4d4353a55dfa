"""Strip charts in text, with a column for each reading of the meter."""

from collections.abc import Iterable
from datetime import datetime
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
from rich.text import Text

from emu.series import Floats, History
from emu.simulator.home import Truth

# By the eighths of a row that are filled. Few blocks hang from the top.
RISING, PLAIN_RISING = " ▁▂▃▄▅▆▇█", " ..--==##"
HANGING, PLAIN_HANGING = " ▔▔▀▀▀███", " ''\"\"==##"
MARGIN = 9


class Scale(NamedTuple):
    row_w: int
    import_rows: int
    export_rows: int = 0


class Frame:
    """What a meter would report for the intervals of `columns`, from looks at its registers."""

    def __init__(self, columns: History) -> None:
        self._edges_s = np.append(columns.start_s, columns.end_s[-1])
        self._times_s = [float(self._edges_s[0])]
        self._net_wh = [0.0]

    def add(self, truth: Truth) -> None:
        self._times_s.append(truth.time_s)
        self._net_wh.append(truth.import_wh - truth.export_wh)

    def powers_w(self) -> Floats:
        """Of the intervals that have ended."""
        edges_s = self._edges_s[self._edges_s <= self._times_s[-1]]
        return np.diff(np.interp(edges_s, self._times_s, self._net_wh)) * 3600 / np.diff(edges_s)


def strip(title: str, powers_w: Floats, colour: str, scale: Scale, unicode: bool) -> Text:
    text = Text().append(f"{title}\n", "bold")
    for row in reversed(range(-scale.export_rows, scale.import_rows)):
        if row >= 0:
            blocks, filled = RISING if unicode else PLAIN_RISING, powers_w / scale.row_w - row
        else:
            blocks, filled = HANGING if unicode else PLAIN_HANGING, row + 1 - powers_w / scale.row_w
        edge_w = (row + (row >= 0)) * scale.row_w
        text.append(f"{f'{edge_w} W' if row % 2 else '':>{MARGIN - 2}} |", "dim")
        eighths = np.round(8 * filled).clip(0, 8).astype(int)
        text.append("".join(blocks[each] for each in eighths).rstrip() + "\n", colour)
    return text


def marks(letters: Iterable[str]) -> str:
    return (" " * MARGIN + "".join(letters)).rstrip() + "\n"


def axis(columns: History, zone: ZoneInfo, every_minutes: int, legend: str) -> Text:
    line = ""
    for at, start_s in enumerate(columns.start_s):
        moment = datetime.fromtimestamp(start_s, zone)
        if (60 * moment.hour + moment.minute) % every_minutes == 0:
            line = line.ljust(MARGIN + at) + f"{moment:%H:%M}"
    return Text(f"{line}\n{' ' * MARGIN}{legend}", "dim")


def stacked(*parts: Text | str) -> Text:
    return Text.assemble(*parts, no_wrap=True, overflow="crop")
