"""The prices that a policy plans with: those that are known, and estimates for the rest."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol
from zoneinfo import ZoneInfo

import numpy as np

from emu.config import Config
from emu.config.tariff import USUAL_IMPORT_PRICE, PeriodConfig, parse_days, parse_months
from emu.schedule import QUARTER_S, parse_windows
from emu.tariff.quarters import (
    PER_DAY,
    Floats,
    Quarters,
    local_quarters,
    months_of,
    quantile,
    slot_means,
)

ESTIMATE_DAYS = 7
# Storing solar power beats exporting it at this share of the import price, whatever the losses.
SAFE_EXPORT_SHARE = 0.5


class Forecast(Protocol):
    """What a policy may know of the future."""

    @property
    def revision(self) -> int:
        """Grows whenever an answer may have changed."""

    def advance(self, wall_s: float) -> None:
        """Move to this moment."""

    def prices(self, start_s: Floats, slot_s: float) -> tuple[Floats, Floats]:
        """Each slot's mean price per kWh, for import and for export. All are finite."""

    def solar_w(self, start_s: Floats, slot_s: float) -> Floats:
        """Each slot's mean solar power, or NaN where there is no forecast."""


def price_table(periods: list[PeriodConfig], default: float) -> Floats:
    """The config's own price by month, and by quarter of the week from Monday on."""
    table = np.full((12, 7, PER_DAY), default)
    for period in periods:
        months, days = parse_months(period.months), parse_days(period.days)
        for window in parse_windows(period.hours.split(","), QUARTER_S):
            table[np.ix_(months, days, window)] = period.price
    return table.reshape(12, -1)


@dataclass(frozen=True)
class FixedPrice:
    """A flat or time-of-use price, which is known for ever."""

    zone: ZoneInfo
    table: Floats

    @classmethod
    def both(cls, config: Config) -> tuple["FixedPrice", "FixedPrice"]:
        """A dynamic price's periods hold only its fees, so its default stands in for it."""
        tariff = config.tariff
        sides = zip((tariff.import_price, tariff.export_price), tariff.default_prices, strict=True)
        buy, sell = (
            cls(config.zone, price_table([] if side.dynamic else side.periods, default))
            for side, default in sides
        )
        return buy, sell

    @cached_property
    def level(self) -> float:
        return quantile(self.table.ravel(), 0.5)

    def knows(self, quarter: int) -> bool:
        return True

    def between(self, first: int, end: int) -> Floats:
        local = local_quarters(self.zone, first, end)
        return self.table[months_of(local) % 12, local % (7 * PER_DAY)]


@dataclass(frozen=True)
class DynamicPrice:
    """Published prices. Any other quarter gets the median of that time on the last known days."""

    zone: ZoneInfo
    published: Quarters
    default: float

    @cached_property
    def level(self) -> float:
        return quantile(self._usual_day, 0.5)

    def knows(self, quarter: int) -> bool:
        return self.published.knows(quarter)

    def between(self, first: int, end: int) -> Floats:
        prices = self.published.between(first, end)
        unknown = np.isnan(prices)
        if unknown.any():
            prices[unknown] = self._usual_day[
                local_quarters(self.zone, first, end)[unknown] % PER_DAY
            ]
        return prices

    @cached_property
    def _usual_day(self) -> Floats:
        known = np.flatnonzero(~np.isnan(self.published.values))[-ESTIMATE_DAYS * PER_DAY :]
        if not len(known):
            return np.full(PER_DAY, max(0.0, self.default))
        prices, first = self.published.values[known], self.published.first + int(known[0])
        local = local_quarters(self.zone, first, self.published.first + int(known[-1]) + 1)
        time_of_day = local[known - known[0]] % PER_DAY
        ordered = prices[np.lexsort((prices, time_of_day))]
        counts = np.bincount(time_of_day, minlength=PER_DAY)
        starts = np.cumsum(counts) - counts
        middle = [ordered.take(starts + at, mode="clip") for at in ((counts - 1) // 2, counts // 2)]
        usual = np.where(counts > 0, np.mean(middle, axis=0), quantile(prices, 0.5))
        if len(known) < 3 * PER_DAY:  # too few days for a median to drop one day's spike
            usual = usual.clip(quantile(prices, 0.1), quantile(prices, 0.9))
        # A plan that counted on being paid to import would empty the battery for it.
        return np.asarray(np.maximum(usual, 0.0))


Price = FixedPrice | DynamicPrice


@dataclass(frozen=True)
class Prices:
    """Both prices as they stand in the quarter `now`.

    An estimate may shape the plan for later. But the battery must not be charged from the grid or
    emptied into it at a price that is only a guess. So while the present price is unknown, it is
    flat for the whole plan, with export well below import. The cheapest plan for such prices is
    self-consumption. While the clock is in doubt, no price is known.
    """

    buy: Price
    sell: Price
    now: int
    per_euro: float
    clock_in_doubt: bool = False

    @cached_property
    def known_now(self) -> tuple[bool, bool]:
        if self.clock_in_doubt:
            return False, False
        return self.buy.knows(self.now), self.sell.knows(self.now)

    def means(self, start_s: Floats, slot_s: float) -> tuple[Floats, Floats]:
        if not self.known_now[0]:
            buy = np.full(len(start_s), self._flat_import)
        else:
            buy = slot_means(self.buy.between, start_s, slot_s)
        if not all(self.known_now):
            return buy, np.full(len(start_s), self._flat_export)
        return buy, slot_means(self._export_between, start_s, slot_s)

    def _export_between(self, first: int, end: int) -> Floats:
        sell = self.sell.between(first, end)
        if isinstance(self.sell, DynamicPrice):
            guessed = np.isnan(self.sell.published.between(first, end))
            if guessed.any():
                most = np.maximum(self.buy.between(first, end), 0.0)
                return np.where(guessed, np.minimum(sell, most), sell)
        return sell

    @cached_property
    def _flat_import(self) -> float:
        return max(self.buy.level, 0.1 * USUAL_IMPORT_PRICE * self.per_euro)

    @cached_property
    def _flat_export(self) -> float:
        cheapest = self._flat_import
        if self.known_now[0]:
            cheapest = float(self.buy.between(self.now, self.now + 2 * PER_DAY).min())
        return max(0.0, min(self.sell.level, SAFE_EXPORT_SHARE * cheapest))
