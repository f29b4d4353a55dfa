"""The balance of a home's power, by which an inverter's columns are checked against each other.

The load is the meter, plus solar, less what the battery takes. Each make signs the meter and the
battery in its own way, and only one choice of signs makes that sum come out.
"""

from dataclasses import dataclass
from zoneinfo import ZoneInfo

import numpy as np

from emu.history.cells.local_time import offsets_s
from emu.history.house import House
from emu.history.power.intervals import HOUR_S
from emu.history.power.steps import PowerSteps
from emu.schedule import DAY_S
from emu.series import Floats

_NOISE_W = 5
_LOSSES = 0.15  # of the load and the solar; an inverter's losses stay within that
_DARK_H = (22, 4)

Signs = tuple[int, int]  # of the meter and of the battery


@dataclass(frozen=True)
class Balance:
    """Means over the hours in which all have readings, since each may have a pace of its own."""

    meter_w: Floats | None
    load_w: Floats | None
    solar_w: Floats | None
    battery_w: Floats | None
    dark: Floats  # 1 or 0

    @classmethod
    def of(cls, house: House, zone: ZoneInfo) -> "Balance":
        every = (house.meter if house.taken else None, house.load, house.solar, house.battery)
        first_s, last_s = next(each for each in every if each).edges_s[[0, -1]]
        edges_s = np.linspace(first_s, last_s, max(24, round((last_s - first_s) / HOUR_S)) + 1)
        means = [_means(each, edges_s) if each else None for each in every]
        known = ~np.isnan(sum(each for each in means if each is not None))
        hour = (edges_s[:-1] + offsets_s(edges_s[:1], zone)) % DAY_S / HOUR_S
        dark = ((hour >= _DARK_H[0]) | (hour < _DARK_H[1])).astype(np.float64)
        meter_w, load_w, solar_w, battery_w = (w if w is None else w[known] for w in means)
        return cls(meter_w, load_w, solar_w, battery_w, dark[known])

    def misfit_w(self, signs: Signs = (1, 1)) -> float:
        if not len(self.dark):
            return np.inf
        load_w = signs[0] * self._or_zero(self.meter_w) + self._or_zero(self.solar_w)
        load_w -= signs[1] * self._or_zero(self.battery_w)
        # With no meter this is the meter's power, which a battery seldom makes larger.
        if self.load_w is not None:
            return float(np.abs(load_w - self.load_w).mean())
        # No load is below zero, though by day it may seem so for want of the solar.
        return float(np.mean((-load_w).clip(0) * (self.dark if self.solar_w is None else 1)))

    def fitting(self, choices: list[Signs]) -> list[Signs]:
        """Those that are not plainly worse than the best, which comes first."""
        ranked = sorted(choices, key=self.misfit_w)
        limit_w = 1.5 * self.misfit_w(ranked[0]) + _NOISE_W
        return [signs for signs in ranked if self.misfit_w(signs) <= limit_w]

    def closes(self, signs: Signs = (1, 1)) -> bool:
        if not len(self.dark):
            return False
        flow_w = np.abs(self._or_zero(self.meter_w if self.load_w is None else self.load_w))
        limit_w = _LOSSES * np.maximum(flow_w, self._or_zero(self.solar_w)).mean() + _NOISE_W
        return bool(self.misfit_w(signs) <= limit_w)

    @property
    def battery_matters(self) -> bool:
        return bool(np.abs(self._or_zero(self.battery_w)).sum() > _NOISE_W * len(self.dark))

    @property
    def shines_at_night(self) -> bool:
        """Then it is more likely the output of an inverter, with its battery's."""
        solar_w = self._or_zero(self.solar_w)
        return bool(solar_w @ self.dark > 0.03 * solar_w.sum())

    def _or_zero(self, watts: Floats | None) -> Floats:
        return np.zeros(len(self.dark)) if watts is None else watts


def _means(steps: PowerSteps, edges_s: Floats) -> Floats:
    """NaN for an interval that is not covered for the most part."""
    seconds = np.diff(steps.edges_s) * ~np.isnan(steps.watts[:-1])
    energy_ws, covered_s = (
        np.diff(np.interp(edges_s, steps.edges_s, np.append(0, np.cumsum(each))))
        for each in (np.nan_to_num(steps.watts[:-1]) * seconds, seconds)
    )
    return np.asarray(energy_ws / np.where(covered_s > 0.8 * np.diff(edges_s), covered_s, np.nan))
