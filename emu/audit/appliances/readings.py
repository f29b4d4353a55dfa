"""A meter's readings beside the truth about one appliance: what attackers are judged on."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from emu.series import Floats

Mask = NDArray[np.bool_]
Rows = NDArray[np.int64]


@dataclass(frozen=True)
class LabelledReadings:
    """One row for each meter interval, in time order, and one replay after another."""

    interval_s: float
    local_s: Floats  # the interval's start, as the local clock shows it
    opens: Mask  # the row follows a gap, or begins a replay
    scored: Mask  # inside the windows; the rest is context only
    day: Rows  # counts dates from 0, so that all replays of a date share it
    meter_w: Floats
    house_w: Floats  # what the meter would have shown without a battery
    reactive_var: Floats | None
    on: Mask
    on_w: float

    @property
    def days(self) -> int:
        return int(self.day.max(initial=-1)) + 1

    @cached_property
    def _edges(self) -> Rows:
        return np.append(np.flatnonzero(self.opens), len(self.opens))

    def stretch(self, rows: Rows) -> tuple[Rows, Rows]:
        """For each of these rows, the first and the last that no gap parts from it."""
        following = np.searchsorted(self._edges, rows, side="right")
        return self._edges[following - 1], self._edges[following] - 1

    def stretches(self) -> list[slice]:
        return [slice(*pair) for pair in zip(self._edges[:-1], self._edges[1:], strict=True)]

    @cached_property
    def was_on(self) -> Mask:
        """The truth one row earlier. After a gap, the appliance is taken to have been off."""
        return np.roll(self.on, 1) & ~self.opens
