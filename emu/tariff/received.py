"""What the feeds have sent, before any fee or tax, and the form in which it is saved."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from emu.config.section import Section
from emu.tariff.quarters import Floats, Quarters

SavedQuarters = tuple[int, list[float | None]]  # the first, and the values


class SavedSeries(Section):
    read_as: str  # the keys that told how to read it; under others it would be another series
    quarters: SavedQuarters
    latest: tuple[int, int]


class SavedForecasts(Section):
    received: dict[str, SavedSeries] = {}
    known: dict[str, SavedQuarters] = {}  # of version 0.1: by section, with fees and tax


@dataclass(frozen=True)
class Received:
    """Several messages, merged by time."""

    quarters: Quarters = field(default_factory=Quarters)
    latest: tuple[int, int] = (0, 0)  # the first and the end of the last message's quarters

    @classmethod
    def restored(cls, saved: SavedQuarters, latest: tuple[int, int] = (0, 0)) -> "Received":
        return cls(Quarters(saved[0], np.array(saved[1], dtype=float)), latest)

    def saved(self, read_as: str) -> SavedSeries:
        values = [None if np.isnan(each) else each for each in self.quarters.values.tolist()]
        quarters = (self.quarters.first, values)
        return SavedSeries(read_as=read_as, quarters=quarters, latest=self.latest)

    def with_news(self, news: Quarters, gaps_only: bool = False) -> "Received":
        """Only the span of `news` is kept. It is this very object if nothing is new."""
        old, told = self.quarters.between(news.first, news.end), np.isfinite(news.values)
        if not told.any():
            return self
        merged = np.where(told & np.isnan(old) if gaps_only else told, news.values, old)
        first, last = news.first + np.flatnonzero(told)[[0, -1]]
        latest = (int(first), int(last) + 1)
        if latest == self.latest and np.array_equal(merged, old, equal_nan=True):
            return self
        return Received(Quarters(news.first, merged), latest)


def added_up(roofs: Iterable[Received], first: int, end: int) -> Floats:
    """The feeds' solar power together, or NaN.

    A feed for tomorrow has by now moved on from the day that a feed for today gives. So that this
    day does not count twice, older messages count only where no feed's last one reaches.
    """
    quarter = np.arange(first, end)
    latest_w = older_w = np.full(end - first, np.nan)

    def plus(total_w: Floats, more_w: Floats) -> Floats:
        return np.where(np.isnan(total_w), more_w, total_w + np.nan_to_num(more_w))

    for roof in roofs:
        power_w = roof.quarters.between(first, end)
        is_latest = (roof.latest[0] <= quarter) & (quarter < roof.latest[1])
        latest_w = plus(latest_w, np.where(is_latest, power_w, np.nan))
        older_w = plus(older_w, power_w)
    return np.where(np.isnan(latest_w), older_w, latest_w)
