"""Setting aside readings that no home can have made, and totals that pose as readings."""

from dataclasses import replace
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from emu.history.notes import Notes
from emu.history.power.intervals import HOUR_S
from emu.history.power.steps import PowerSteps
from emu.schedule import DAY_S
from emu.series import Floats

# A connection of 3 x 63 A carries 43 kW: a car, a sauna and an oven at once stay within that.
HEADROOM_W = 45_000
_TIMES_THE_LEVEL = 4  # for a farm, whose usual level is high already
_INT16_LIMITS = (32_767, 32_768)  # what a device's register holds when it has no reading
_NAMED = 3

Rows = NDArray[np.intp]


def without_outliers(steps: PowerSteps, is_whole: bool, zone: ZoneInfo, notes: Notes) -> PowerSteps:
    """They become gaps. `is_whole` tells a home's meter or load from one circuit or flow."""
    outliers = _too_large(steps.watts)
    totals, their_zeros = _totals(steps, outliers, is_whole)
    outliers = np.setdiff1d(outliers, totals)
    if not len(outliers) and not len(totals):
        return steps

    def when(row: np.intp) -> str:
        return f"{datetime.fromtimestamp(steps.edges_s[row], zone):%Y-%m-%d %H:%M}"

    if len(totals):
        notes.assume(
            f"Lone readings among zeros were taken as totals of a day or more, and set aside with "
            f"those zeros: {len(totals):,}, from {when(totals[0])} on."
        )
    if len(outliers):
        named = (f"{steps.watts[row] / 1000:,.0f} kW at {when(row)}" for row in outliers[:_NAMED])
        more = f" and {len(outliers) - _NAMED:,} more" if len(outliers) > _NAMED else ""
        notes.assume(f"Set aside as too large for this home: {', '.join(named)}{more}.")
    watts = steps.watts.copy()
    watts[outliers] = watts[totals] = np.nan
    for rows in their_zeros:
        watts[rows] = np.nan
    return replace(steps, watts=watts)


def _too_large(watts: Floats) -> Rows:
    large = np.flatnonzero((watts >= _INT16_LIMITS[0]) | (watts <= -_INT16_LIMITS[0]))
    if not len(large):
        return large
    usual = np.abs(watts[:: max(1, len(watts) // 100_000)])
    level_w = np.nanquantile(usual, 0.95, method="lower")
    sizes = np.abs(watts[large])
    absurd = (sizes > level_w + HEADROOM_W) | np.isin(sizes, _INT16_LIMITS)
    return np.asarray(large[absurd & (sizes > _TIMES_THE_LEVEL * level_w)])


def _totals(steps: PowerSteps, outliers: Rows, is_whole: bool) -> tuple[Rows, list[slice]]:
    """Some suppliers put a month's or a day's energy into one interval, and zero into the rest."""
    if steps.resolution_s < 60 or not (steps.watts == 0).any():
        return outliers[:0], []
    rows = np.flatnonzero(steps.watts != 0)  # gaps too, and so the closing one
    previous, following = np.append(-1, rows[:-1]), np.append(rows[1:], rows[-1])
    zeros_before_s = steps.edges_s[rows] - steps.edges_s[previous + 1]
    zeros_after_s = steps.edges_s[following] - steps.edges_s[np.minimum(rows + 1, following)]
    before, after = zeros_before_s >= 22 * HOUR_S, zeros_after_s >= 22 * HOUR_S
    # A battery may hold the meter at zero for days too, but does not let go on the dot each day.
    a_day_on = after & (np.abs(steps.edges_s[following] - steps.edges_s[rows] - DAY_S) <= HOUR_S)
    a_day_on &= is_whole & (np.abs(steps.watts[rows]) > 1000)  # a boiler's timer does
    starts = np.flatnonzero(a_day_on[:-2] & a_day_on[1:-1] & a_day_on[2:])
    lone = (before | after) & np.isin(rows, outliers)
    lone[starts[:, None] + np.arange(3)] = True
    lone[starts + 3] |= np.abs(steps.watts[rows[starts + 3]]) > 1000
    zeros = [slice(previous[at] + 1, rows[at]) for at in np.flatnonzero(lone & before)]
    zeros += [slice(rows[at] + 1, following[at]) for at in np.flatnonzero(lone & after)]
    return rows[lone], zeros
