"""The prices and the solar forecast of a running emu, kept up to date from its feeds."""

import threading
from typing import Literal, NamedTuple

import numpy as np

from emu.config import Config
from emu.config.tariff import FeedConfig
from emu.schedule import QUARTER_S
from emu.tariff.feeds import read_prices, read_solar_w
from emu.tariff.forecasts import ESTIMATE_DAYS, DynamicPrice, FixedPrice, Prices
from emu.tariff.payload import Unreadable
from emu.tariff.quarters import PER_DAY, Floats, Quarters, quarter_at, slot_means

IMPORT, EXPORT, SOLAR = "tariff.import_price", "tariff.export_price", "solar.forecast"
KEPT = (ESTIMATE_DAYS + 1) * PER_DAY  # quarters, on either side of the present
LATE = 16  # quarters: a day-ahead market has published long before only four hours are left


class Feed(NamedTuple):
    """One topic, file or Home Assistant entity that the config names."""

    section: str
    kind: Literal["topic", "file", "entity"]
    address: str

    def __str__(self) -> str:
        return f"{self.section}, {self.kind} {self.address}"


class Outlook:
    """It does no I/O: its owner fetches `feeds`. Any thread may feed it, and any may read it."""

    def __init__(self, config: Config) -> None:
        self.revision = 0
        self._config = config
        sections: dict[str, FeedConfig | None] = {
            IMPORT: config.tariff.import_price,
            EXPORT: config.tariff.export_price,
            SOLAR: config.solar.forecast,
        }
        self.feeds = tuple(
            Feed(name, kind, str(address))
            for name, section in sections.items()
            if section
            for kind in ("topic", "file", "entity")
            for address in getattr(section, kind)
        )
        self._fixed = FixedPrice.both(config)
        # Writers take the lock and replace what they change, so readers need none.
        self._lock = threading.Lock()
        self._known = {feed.section: Quarters() for feed in self.feeds}
        self._problems: dict[Feed, str] = {}
        self._prices = self._priced(0)

    def prices(self, start_s: Floats, slot_s: float) -> tuple[Floats, Floats]:
        return self._prices.means(start_s, slot_s)

    def solar_w(self, start_s: Floats, slot_s: float) -> Floats:
        return slot_means(self._known.get(SOLAR, Quarters()).between, start_s, slot_s)

    def advance(self, wall_s: float) -> None:
        """Tell it the time, so that it notices when prices run out. Cheap enough for each tick."""
        now = quarter_at(wall_s)
        if now != self._prices.now:
            with self._lock:
                old = self._prices
                self._prices = Prices(old.buy, old.sell, now, old.per_euro)
                self.revision += self._prices.known_now != old.known_now

    def receive(self, feed: Feed, payload: object, wall_s: float) -> None:
        """Take JSON as bytes, or an entity's attributes. A bad payload only leaves a cause."""
        now = quarter_at(wall_s)
        first, end = now - KEPT, now + KEPT
        try:
            values = self._read(feed, payload, first, end)
        except Unreadable as error:
            self.fail(feed, str(error))
            return
        with self._lock:
            self._problems = {each: why for each, why in self._problems.items() if each != feed}
            self._merge(feed.section, Quarters(first, values), now)
        self.advance(wall_s)

    def fail(self, feed: Feed, reason: str) -> None:
        """Note why a feed gives nothing. What it sent before still holds."""
        with self._lock:
            self._problems = {**self._problems, feed: reason}

    def known_until_s(self, section: str, wall_s: float) -> float | None:
        """Where the values that run on from this moment end, or None if there is none for it."""
        now = quarter_at(wall_s)
        ahead = np.isnan(self._known[section].between(now, now + KEPT + 1))
        count = int(ahead.argmax()) if ahead.any() else len(ahead)
        return (now + count) * float(QUARTER_S) if count else None

    def cause(self, wall_s: float) -> str:
        """What is wrong with the prices or the forecast, or "" if nothing is."""
        return "; ".join(filter(None, (self.cause_in(each, wall_s) for each in self._known)))

    def problem_in(self, section: str) -> str:
        """Why one of the section's feeds cannot be read, or "" if all can."""
        problems = self._problems.items()
        return next((f"{feed}: {why}" for feed, why in problems if feed.section == section), "")

    def cause_in(self, section: str, wall_s: float) -> str:
        if problem := self.problem_in(section):
            return problem
        known, now = self._known[section], quarter_at(wall_s)
        if section == SOLAR:
            missing = np.isnan(known.between(now, now + PER_DAY)).all()
            return f"{section}: there is none for the next 24 hours" if missing else ""
        if not known.knows(now):
            return f"{section}: there is no price for now, so emu plans with a flat one"
        if not known.knows(now + LATE):
            return f"{section}: the next prices are late"
        return ""

    def state(self) -> dict[str, tuple[int, list[float | None]]]:
        """What `restore` needs, fit for JSON. A feed seldom repeats the days that have passed."""
        return {
            section: (
                known.first,
                [None if np.isnan(each) else each for each in known.values.tolist()],
            )
            for section, known in self._known.items()
        }

    def restore(self, state: dict[str, tuple[int, list[float | None]]]) -> None:
        """Call it before any feed is heard."""
        with self._lock:
            for section in state.keys() & self._known.keys():
                first, values = state[section]
                saved = Quarters(int(first), np.array(values, dtype=float))
                self._merge(section, saved, self._prices.now)

    def _read(self, feed: Feed, payload: object, first: int, end: int) -> Floats:
        config, tariff = self._config, self._config.tariff
        if feed.section == SOLAR and config.solar.forecast:
            return read_solar_w(payload, config, config.solar.forecast, first, end)
        side = tariff.import_price if feed.section == IMPORT else tariff.export_price
        return read_prices(payload, config, side, first, end)

    def _merge(self, section: str, news: Quarters, now: int) -> None:
        old = self._known[section].between(news.first, news.end)
        merged = np.where(np.isfinite(news.values), news.values, old)
        if not np.array_equal(merged, old, equal_nan=True):
            self._known = {**self._known, section: Quarters(news.first, merged)}
            self._prices = self._priced(now)
            self.revision += 1

    def _priced(self, now: int) -> Prices:
        tariff = self._config.tariff
        buy, sell = (
            DynamicPrice(fixed.zone, self._known[name], default) if name in self._known else fixed
            for name, fixed, default in zip(
                (IMPORT, EXPORT), self._fixed, tariff.default_prices, strict=True
            )
        )
        return Prices(buy, sell, now, tariff.per_euro)
