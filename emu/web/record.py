"""The page's own record: two weeks of quarter hours."""

import logging
import threading
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

from pydantic import BaseModel

from emu.daemon.versioned_json import read_record, write_record
from emu.errors import EmuError
from emu.schedule import DAY_S, QUARTER_S
from emu.supervision.messages import Status
from emu.web.messages import HeardState

KEPT_S = 14 * DAY_S
SAVE_EVERY_S = 3600

log = logging.getLogger(__name__)


class Quarter(NamedTuple):
    """Mean powers, and the day's totals as they stood at its end. None stands for unknown."""

    start_s: int
    load_w: float | None = None
    solar_w: float | None = None
    meter_w: float | None = None
    savings_today: float | None = None
    covered_pct: float | None = None
    shown_wh: float | None = None


_MEANS, _TOTALS = Quarter._fields[1:4], Quarter._fields[4:]


class SavedRecord(BaseModel):
    quarters: list[Quarter]


class Record:
    """Safe from any thread."""

    def __init__(self, path: Path) -> None:
        saved = read_record(path, SavedRecord)
        self.error = ""  # why the last save failed
        self._path = path
        self._saved = saved.quarters if saved else []
        self._quarters = {each.start_s: each for each in self._saved}
        self._present_s: int | None = None
        self._powers_w: dict[str, list[float]] = {}  # each reading of the present quarter
        self._lock = threading.Lock()

    def add(self, state: HeardState) -> None:
        """States come on a fixed beat, so each weighs the same."""
        if state.status in (Status.STOPPED, Status.NO_CLOCK):
            return
        start_s = int(state.time.timestamp() // QUARTER_S * QUARTER_S)
        with self._lock:
            if start_s != self._present_s:
                self._present_s, self._powers_w = start_s, {name: [] for name in _MEANS}
                kept = self._quarters.items()
                self._quarters = {at_s: each for at_s, each in kept if at_s > start_s - KEPT_S}
            news = {name: value for name in _TOTALS if (value := getattr(state, name)) is not None}
            for name, powers_w in self._powers_w.items():
                if (power_w := getattr(state, name)) is not None:
                    powers_w.append(power_w)
                    news[name] = round(fmean(powers_w), 1)
            self._quarters[start_s] = self._quarters.get(start_s, Quarter(start_s))._replace(**news)

    def quarters(self) -> list[Quarter]:
        with self._lock:
            return [self._quarters[start_s] for start_s in sorted(self._quarters)]

    def save(self) -> None:
        if (quarters := self.quarters()) == self._saved:
            return
        try:
            write_record(self._path, SavedRecord(quarters=quarters))
        except EmuError as error:
            self.error = str(error)
            log.warning("%s", error)
        else:
            self._saved, self.error = quarters, ""
