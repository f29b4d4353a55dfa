"""What the simulated house draws, the sun on its roof and its prices."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from emu.series import History


class Moment(NamedTuple):
    load_w: float  # the whole house, its plugs included
    sun_w: float
    plugs_w: dict[str, float]
    until_s: float = math.inf  # when the history next changes


@dataclass
class Load:
    """A steady base with plugs, which are changed through their `Home`, or else a history."""

    history: History | None = None
    start_s: float | None = None  # the history's moment at the start; by default the clock's own
    speed: float = 1  # of the history against the clock
    base_w: float = 200
    plugs_w: dict[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        history = self.history
        house_w = history.house_w if history else np.empty(0)
        solar_w = history.solar_w if history else None
        self._sun_w = np.zeros(len(house_w)) if solar_w is None else np.nan_to_num(solar_w).clip(0)
        self._load_w = house_w + self._sun_w
        self.peak_sun_w = None if solar_w is None else float(self._sun_w.max(initial=0))

    def at(self, moment_s: float) -> Moment:
        """In a history's gaps only the base draws."""
        history = self.history
        if history is None:
            plugs_w = dict(self.plugs_w)
            return Moment(self.base_w + sum(plugs_w.values()), 0.0, plugs_w)
        row = int(history.start_s.searchsorted(moment_s, side="right")) - 1
        if row < 0 or moment_s >= history.end_s[row]:
            next_s = history.start_s[row + 1] if row + 1 < len(history.start_s) else math.inf
            return Moment(self.base_w, 0.0, dict.fromkeys(history.names, 0.0), float(next_s))
        plugs_w = dict(zip(history.names, history.appliance_w[row].tolist(), strict=True))
        return Moment(
            self._load_w.item(row), self._sun_w.item(row), plugs_w, history.end_s.item(row)
        )

    def prices(self, moment_s: float) -> tuple[float | None, float | None]:
        """For import and for export. The last that the history has hold through its gaps."""
        if self.history is None:
            return None, None
        row = max(int(self.history.start_s.searchsorted(moment_s, side="right")) - 1, 0)
        buy, sell = self.history.import_price, self.history.export_price
        return None if buy is None else buy.item(row), None if sell is None else sell.item(row)
