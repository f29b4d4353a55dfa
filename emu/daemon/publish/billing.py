"""The prices now, and what the battery has saved at them."""

import math
from datetime import date, datetime
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from emu.config import Config
from emu.saved import Memory
from emu.schedule import QUARTER_S
from emu.tariff import LiveForecast, Savings
from emu.tariff.live import EARLIEST_S

CAUSE_EVERY_S = 2  # finding it takes a while
MAX_GAP_S = 900  # readings further apart say nothing of the time between


@lru_cache(maxsize=1)
def _date(wall_s: float, zone: ZoneInfo) -> date:
    return datetime.fromtimestamp(wall_s, zone).date()


class Billing:
    """Counts whenever the meter and the battery can be read, whoever commands the battery."""

    def __init__(self, config: Config, forecast: LiveForecast) -> None:
        self.savings = Savings(config)
        self.import_price, self.export_price = config.tariff.default_prices
        self.cause = ""  # what is wrong with the prices or the forecast
        self.currency, self._zone = config.tariff.currency, config.zone
        self._forecast = forecast
        self._priced: tuple[float, int] | None = None  # the quarter of an hour, and the revision
        self._cause_s = -math.inf
        self.pause()

    @property
    def since(self) -> date | None:
        """The day on which the savings began to be counted. Version 0.1 did not note it."""
        since_s = self.savings.since_s
        return None if since_s is None else _date(since_s, self._zone)

    @property
    def month_peak_w(self) -> float | None:
        return self.savings.peaks["bill"].peak_w if self.savings.peaks else None

    def pause(self) -> None:
        self._held: tuple[float, float, float] | None = None  # since when, house and battery

    def note(
        self,
        wall_s: float,
        now_s: float,
        house_w: float | None,
        battery_w: float | None,
        soc_pct: float | None,
    ) -> None:
        # Nothing has been counted yet, or only on a clock that was not set.
        if self.savings.shadow_wh is None or (self.savings.since_s or math.inf) < EARLIEST_S:
            self.savings.since_s = wall_s
        if self._held and now_s - self._held[0] <= MAX_GAP_S:
            since_s, *powers_w = self._held
            prices = (self.import_price, self.export_price)
            self.savings.add(now_s - since_s, powers_w[0], powers_w[1], *prices, soc_pct, wall_s)
        known = house_w is not None and battery_w is not None
        self._held = (now_s, house_w or 0.0, battery_w or 0.0) if known else None

        forecast, start_s = self._forecast, wall_s // QUARTER_S * QUARTER_S
        forecast.advance(wall_s)
        if (start_s, forecast.revision) != self._priced:
            self._priced, self._cause_s = (start_s, forecast.revision), -math.inf
            buy, sell = forecast.prices(np.array([start_s]), QUARTER_S)
            self.import_price, self.export_price = float(buy[0]), float(sell[0])
        if now_s - self._cause_s >= CAUSE_EVERY_S:
            self.cause, self._cause_s = forecast.cause(wall_s), now_s

    def remember(self) -> Memory:
        return self.savings.remember()

    def recall(self, memory: Memory) -> None:
        self.savings.recall(memory)
