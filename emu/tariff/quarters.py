"""Values by quarter of an hour, the step that every tariff and time zone shares."""

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from emu.schedule import DAY_S, QUARTER_S

Floats = NDArray[np.float64]
PER_DAY = DAY_S // QUARTER_S
THURSDAY = 3  # the weekday on which 1970 began
_DIGITS = 8  # drops the error of a running sum, so that a flat price stays flat


def quarter_at(wall_s: float) -> int:
    """Quarters are numbered from 1970 in UTC."""
    return int(wall_s // QUARTER_S)


@dataclass(frozen=True)
class Quarters:
    """A value for each quarter from `first` on, or NaN where none is known."""

    first: int = 0
    values: Floats = field(default_factory=lambda: np.empty(0))

    @classmethod
    def from_rows(cls, start_s: Floats, end_s: Floats, values: Floats) -> "Quarters":
        """The mean over what is known of each quarter. Rows are in order and do not overlap."""
        known = np.isfinite(values) & (end_s > start_s)
        if not known.any():
            return cls()
        start_s, end_s, values = start_s[known], end_s[known], values[known]
        first = quarter_at(start_s[0])
        edges_s = np.arange(first, np.ceil(end_s[-1] / QUARTER_S) + 1) * QUARTER_S
        row = np.searchsorted(end_s, edges_s).clip(max=len(values) - 1)
        length_s = end_s - start_s
        inside_s = np.clip(edges_s - start_s[row], 0, length_s[row])

        def integral(rate: Floats) -> Floats:
            before = np.concatenate([[0.0], np.cumsum(rate * length_s)])
            return np.asarray(np.diff(before[row] + rate[row] * inside_s))

        covered_s = integral(np.ones_like(values))
        means = integral(values) / np.where(covered_s > 1e-3, covered_s, np.nan)
        return cls(first, means.round(_DIGITS))

    @property
    def end(self) -> int:
        return self.first + len(self.values)

    def knows(self, quarter: int) -> bool:
        return self.first <= quarter < self.end and not np.isnan(self.values[quarter - self.first])

    def between(self, first: int, end: int) -> Floats:
        values = np.full(end - first, np.nan)
        start, stop = max(first, self.first), min(end, self.end)
        if start < stop:
            values[start - first : stop - first] = self.values[
                start - self.first : stop - self.first
            ]
        return values

    def before(self, end: int) -> "Quarters":
        return Quarters(self.first, self.values[: max(0, end - self.first)])


def slot_means(values_of: Callable[[int, int], Floats], start_s: Floats, slot_s: float) -> Floats:
    """Each slot's mean of what `values_of(first, end)` gives by quarter. NaN spreads to a slot."""
    start = np.asarray(start_s, dtype=float) / QUARTER_S
    if not start.size:
        return np.empty(0)
    stop = start + slot_s / QUARTER_S
    first, end = int(start.min()), int(np.ceil(stop.max()))
    values = values_of(first, max(end, first + 1))
    if slot_s <= QUARTER_S and (np.ceil(stop) - np.floor(start) <= 1).all():
        return np.asarray(values[start.astype(np.int64) - first])
    edges = np.arange(first, end + 1)

    def mean(each: Floats) -> Floats:
        total = np.concatenate([[0.0], np.cumsum(each)])
        between = np.interp(stop, edges, total) - np.interp(start, edges, total)
        return np.asarray(between / (stop - start))

    unknown = np.isnan(values)
    means = mean(np.where(unknown, 0.0, values)).round(_DIGITS)
    if unknown.any():
        means[mean(unknown.astype(float)) > 0] = np.nan
    return means


def local_quarters(zone: ZoneInfo, first: int, end: int) -> NDArray[np.int64]:
    """The quarters as the local clock numbers them, from the start of a Monday."""
    days = range(first // PER_DAY, (end - 1) // PER_DAY + 1)
    whole = np.concatenate([_local_day(zone, day) for day in days])
    return whole[first % PER_DAY :][: end - first]


def months_of(local: NDArray[np.int64]) -> NDArray[np.int64]:
    """The months of these local quarters, from January 1970."""
    days = (local // PER_DAY - THURSDAY).astype("datetime64[D]")
    return days.astype("datetime64[M]").astype(np.int64)


@lru_cache(maxsize=64)
def _local_day(zone: ZoneInfo, day: int) -> NDArray[np.int64]:
    def offset(quarter: int) -> int:
        ahead = datetime.fromtimestamp(quarter * QUARTER_S, zone).utcoffset()
        return int(ahead.total_seconds() // QUARTER_S) if ahead else 0

    quarters = range(day * PER_DAY, (day + 1) * PER_DAY)
    steady = offset(quarters[0]) == offset(quarters[-1])
    offsets = np.array([offset(each) for each in (quarters[:1] if steady else quarters)])
    return np.asarray(np.arange(quarters.start, quarters.stop) + offsets + THURSDAY * PER_DAY)


def quantile(values: Floats, share: float) -> float:
    """As NumPy's, which imports masked arrays and so costs the daemon over a megabyte."""
    return float(np.interp(share * (len(values) - 1), np.arange(len(values)), np.sort(values)))
