"""A history's prices, shown to a policy only once they would have been published."""

from datetime import datetime, time, timedelta

import numpy as np

from emu.config import Config
from emu.series import History
from emu.tariff.forecast import DynamicPrice, FixedPrice, Price, Prices
from emu.tariff.quarters import Floats, Quarters, quarter_at, slot_means


class ReplayForecast:
    """A price that the history lacks comes from the config. There is no solar forecast."""

    def __init__(self, config: Config, history: History) -> None:
        self.revision = 0
        self._config = config
        self._fixed = FixedPrice.both(config)
        self._recorded = [
            None if prices is None else Quarters.from_rows(history.start_s, history.end_s, prices)
            for prices in (history.import_price, history.export_price)
        ]
        now_s = float(history.start_s[0]) if len(history.start_s) else 0.0
        self._published_end = self._published_by(now_s)
        self._prices = self._as_of(quarter_at(now_s), self._sides(self._published_end))

    def advance(self, wall_s: float) -> None:
        """Move to this moment. Cheap enough to call at every step."""
        now, old = quarter_at(wall_s), self._prices
        if now == old.now or not any(self._recorded):
            return
        end = self._published_by(wall_s)
        same_day = end == self._published_end
        self._prices = self._as_of(now, (old.buy, old.sell) if same_day else self._sides(end))
        self._published_end = end
        self.revision += not same_day or self._prices.known_now != old.known_now

    def prices(self, start_s: Floats, slot_s: float) -> tuple[Floats, Floats]:
        return self._prices.means(start_s, slot_s)

    def solar_w(self, start_s: Floats, slot_s: float) -> Floats:
        return np.full(len(start_s), np.nan)

    def billed_prices(self, start_s: Floats, slot_s: float) -> tuple[Floats, Floats]:
        """The prices in hindsight, for a trace or a bill. Never for a policy."""
        buy, sell = self._sides(2**62)
        return slot_means(buy.between, start_s, slot_s), slot_means(sell.between, start_s, slot_s)

    def _published_by(self, wall_s: float) -> int:
        """The first quarter whose price is still to come."""
        zone = self._config.zone
        now = datetime.fromtimestamp(wall_s, zone)
        days = 2 if now.time() >= self._config.tariff.published_at else 1
        return quarter_at(datetime.combine(now.date() + timedelta(days), time(), zone).timestamp())

    def _sides(self, end: int) -> tuple[Price, Price]:
        buy, sell = (
            fixed if known is None else DynamicPrice(fixed.zone, known.before(end), fixed.level)
            for fixed, known in zip(self._fixed, self._recorded, strict=True)
        )
        return buy, sell

    def _as_of(self, now: int, sides: tuple[Price, Price]) -> Prices:
        return Prices(*sides, now, self._config.tariff.per_euro)
