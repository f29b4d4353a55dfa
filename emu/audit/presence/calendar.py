"""A meter's intervals, laid out as local days by time of day."""

from collections.abc import Iterator
from datetime import date, timedelta
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from emu.schedule import DAY_S
from emu.series import Floats

Mask = NDArray[np.bool_]
Rows = NDArray[np.intp]


class Calendar:
    def __init__(self, local_s: Floats, interval_s: int) -> None:
        """`local_s` is each interval's start, as the local clock shows it."""
        self.interval_s = interval_s
        self.per_day, self.per_hour = DAY_S // interval_s, 3600 // interval_s
        first_day = int(local_s.min() // DAY_S)
        self._first = date(1970, 1, 1) + timedelta(first_day)
        self._cell = (local_s // interval_s).astype(int) - first_day * self.per_day
        self.days = int(self._cell.max()) // self.per_day + 1
        self.weekday = (self._first.weekday() + np.arange(self.days)) % 7  # Monday is 0
        self.kinds_of_day = {"weekdays": self.weekday < 5, "weekends": self.weekday >= 5}
        self.hour = np.arange(self.per_day) / self.per_hour  # at which each column begins

    def date(self, day: int | np.integer) -> date:
        return self._first + timedelta(int(day))

    def grid(self, values: Floats) -> Floats:
        """Days by intervals. A gap is NaN, and the hour that autumn repeats is its two's mean."""
        size = self.days * self.per_day
        count = np.bincount(self._cell, minlength=size)
        means = np.bincount(self._cell, values, size) / np.where(count, count, np.nan)
        return np.asarray(means).reshape(self.days, self.per_day)

    def rows(self, grid: Floats) -> Floats:
        """The way back: one value for each interval that the calendar was made from."""
        return np.asarray(grid.ravel()[self._cell])

    def between(self, first_h: float, stop_h: float) -> Mask:
        """The columns of these hours."""
        return (self.hour >= first_h) & (self.hour < stop_h)

    def months(self) -> list[slice]:
        firsts = [day for day in range(1, self.days) if self.date(day).day == 1]
        return [slice(*ends) for ends in pairwise([0, *firsts, self.days])]

    def weeks(self, reach_days: int) -> Iterator[tuple[slice, slice]]:
        """Each seven days, and the days around them."""
        for day in range(0, self.days, 7):
            yield slice(day, day + 7), slice(max(0, day - reach_days), day + 7 + reach_days)

    def usual(self, by_day: Floats) -> Floats:
        """For each day, the median of the two months around it."""
        medians = np.empty_like(by_day)
        for week, around in self.weeks(reach_days=28):
            medians[week] = quantile(by_day[around], 0.5)
        return medians


def mean(values: Floats) -> Floats:
    """Of each column, passing over NaN, and silent on all NaN."""
    count = np.isfinite(values).sum(axis=0)
    return np.asarray(np.nansum(values, axis=0) / np.where(count, count, np.nan))


def moving_mean(series: Floats, before: int, after: int) -> Floats:
    """From `before` places back to `after` places on, passing over NaN."""
    places = np.arange(len(series))
    first, stop = (np.clip(places + by, 0, len(series)) for by in (-before, after + 1))
    total, count = (
        np.append(0, np.cumsum(each)) for each in (np.nan_to_num(series), np.isfinite(series))
    )
    seen = count[stop] - count[first]
    return np.asarray((total[stop] - total[first]) / np.where(seen, seen, np.nan))


def quantile(values: Floats, share: float) -> Floats:
    """Of each column, passing over NaN. Many times faster than numpy's, and silent on all NaN."""
    rank = np.round(share * np.maximum(np.isfinite(values).sum(axis=0) - 1, 0)).astype(int)
    return np.asarray(np.take_along_axis(np.sort(values, axis=0), rank[None], axis=0)[0])


def runs_of(mask: Mask) -> tuple[Rows, Rows]:
    """Where each run of True begins, and the place after its end."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return edges[::2], edges[1::2]
