"""The prices and the solar forecast of a running emu, kept up to date from its feeds."""

import threading
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from emu.config import Config
from emu.config.tariff import FeedConfig, PriceConfig
from emu.schedule import QUARTER_S
from emu.tariff.feeds import blanks, read_prices, read_solar_w, with_fees, without_fees
from emu.tariff.forecast import ESTIMATE_DAYS, DynamicPrice, FixedPrice, Price, Prices
from emu.tariff.payload import Unreadable
from emu.tariff.quarters import PER_DAY, Floats, Quarters, quarter_at, slot_means
from emu.tariff.received import Received, SavedForecasts, added_up

IMPORT, EXPORT, SOLAR = "tariff.import_price", "tariff.export_price", "solar.forecast"
KEPT = (ESTIMATE_DAYS + 1) * PER_DAY  # quarters, on either side of the present
LATE = 16  # quarters: a day-ahead market has published long before only four hours are left
EARLIEST_S = 1_704_067_200  # 2024 begins. A clock that shows less has not been set
ZEROS = "it gives 0 for a day on end, as a failed feed does, so emu leaves that out"
UNSET_CLOCK = "this computer's clock has not been set"


class Feed(NamedTuple):
    """One topic, file or Home Assistant entity that the config names."""

    section: str
    kind: Literal["topic", "file", "entity"]
    address: str

    def __str__(self) -> str:
        return f"{self.section}, {self.kind} {self.address}"

    @property
    def series(self) -> str:
        """A price's feeds all tell of one series. Each solar feed may tell of another roof."""
        return str(self) if self.section == SOLAR else self.section


class LiveForecast:
    """It does no I/O: its owner fetches `feeds`. Any thread may feed it, and any may read it."""

    def __init__(self, config: Config) -> None:
        self.revision = 0
        self._config = config
        self._sides = {IMPORT: config.tariff.import_price, EXPORT: config.tariff.export_price}
        self._sections: dict[str, FeedConfig] = {
            name: section
            for name, section in [*self._sides.items(), (SOLAR, config.solar.forecast)]
            if section and section.dynamic
        }
        self.feeds = tuple(
            Feed(name, kind, str(address))
            for name, section in self._sections.items()
            for kind in ("topic", "file", "entity")
            for address in getattr(section, kind)
        )
        self._fixed = FixedPrice.both(config)
        # Writers take the lock and replace what they change, so readers need none.
        self._lock = threading.Lock()
        self._received = {feed.series: Received() for feed in self.feeds}
        self._last: dict[Feed, tuple[object, int]] = {}  # a payload, and when it was read
        self._problems: dict[Feed, str] = {}
        self._unsynchronised = False
        self._prices = Prices(*self._paid(), 0, config.tariff.per_euro)

    def prices(self, start_s: Floats, slot_s: float) -> tuple[Floats, Floats]:
        return self._prices.means(start_s, slot_s)

    def solar_w(self, start_s: Floats, slot_s: float) -> Floats:
        return slot_means(self._solar_w, start_s, slot_s)

    def advance(self, wall_s: float) -> None:
        """Tell it the time, so that it notices when prices run out. Cheap enough for each tick."""
        now, doubt = quarter_at(wall_s), bool(self.clock_problem(wall_s))
        if now != self._prices.now or doubt != self._prices.clock_in_doubt:
            with self._lock:
                old = self._prices
                self._prices = replace(old, now=now, clock_in_doubt=doubt)
                self.revision += self._prices.known_now != old.known_now

    def note_clock(self, synchronised: bool) -> None:
        self._unsynchronised = not synchronised

    def clock_problem(self, wall_s: float) -> str:
        return UNSET_CLOCK if wall_s < EARLIEST_S or self._unsynchronised else ""

    def receive(self, feed: Feed, payload: object, wall_s: float) -> None:
        """Take JSON as bytes, or an entity's attributes. A bad payload only leaves a cause."""
        self._take(feed, payload, wall_s, gaps_only=False)

    def reread(self, wall_s: float) -> None:
        """Only the days around the present are kept, so read on once the clock has moved a day."""
        for feed, (payload, read_at) in list(self._last.items()):
            if abs(quarter_at(wall_s) - read_at) >= PER_DAY:
                self._take(feed, payload, wall_s, gaps_only=True)

    def _take(self, feed: Feed, payload: object, wall_s: float, gaps_only: bool) -> None:
        now, problem = quarter_at(wall_s), ""
        try:
            values = self._read(feed, payload, now - KEPT, now + KEPT)
        except Unreadable as error:
            values, problem = np.empty(0), str(error)
        # Export may well earn nothing, and to believe that makes emu sell nothing.
        if feed.section != EXPORT and (blank := blanks(values)).any():
            values, problem = np.where(blank, np.nan, values), ZEROS
        with self._lock:
            self._last[feed] = (payload, now)
            self._problems = {each: why for each, why in self._problems.items() if each != feed}
            if problem:
                self._problems = {**self._problems, feed: problem}
            old = self._received[feed.series]
            self._keep(feed.series, old.with_news(Quarters(now - KEPT, values), gaps_only))
        self.advance(wall_s)

    def fail(self, feed: Feed, reason: str) -> None:
        """Note why a feed gives nothing. What it sent before still holds."""
        with self._lock:
            self._problems = {**self._problems, feed: reason}
            self._last.pop(feed, None)

    def known_until_s(self, section: str, wall_s: float) -> float | None:
        """Where the prices that run on from this moment end, or None if there is none for it."""
        now = quarter_at(wall_s)
        ahead = np.isnan(self._received[section].quarters.between(now, now + KEPT + 1))
        count = int(ahead.argmax()) if ahead.any() else len(ahead)
        return (now + count) * float(QUARTER_S) if count else None

    def cause(self, wall_s: float) -> str:
        """What is wrong with the prices or the forecast, or "" if nothing is."""
        by_the_clock = any(side.dynamic or side.periods for side in self._sides.values())
        if by_the_clock and (problem := self.clock_problem(wall_s)):
            return f"{problem}, so emu plans with one flat price"
        return "; ".join(filter(None, (self.cause_in(each, wall_s) for each in self._sections)))

    def problem_in(self, section: str) -> str:
        """Why one of the section's feeds cannot be read, or "" if all can."""
        problems = self._problems.items()
        return next((f"{feed}: {why}" for feed, why in problems if feed.section == section), "")

    def cause_in(self, section: str, wall_s: float) -> str:
        if problem := self.problem_in(section):
            return problem
        now = quarter_at(wall_s)
        if section == SOLAR:
            missing = np.isnan(self._solar_w(now, now + PER_DAY)).all()
            return f"{section}: there is none for the next 24 hours" if missing else ""
        known = self._received[section].quarters
        if not known.knows(now):
            return f"{section}: there is no price for now, so emu plans with a flat one"
        if not known.knows(now + LATE):
            return f"{section}: the next prices are late"
        return ""

    def state(self) -> SavedForecasts:
        """What `restore` needs. A feed seldom repeats the days that have passed."""
        received = self._received
        return SavedForecasts(
            received={f.series: received[f.series].saved(self._read_as(f)) for f in self.feeds}
        )

    def restore(self, state: SavedForecasts) -> None:
        """Call it before any feed is heard."""
        earlier = dict(state.known)
        with self._lock:
            for feed in self.feeds:
                saved = state.received.get(feed.series)
                if saved and saved.read_as == self._read_as(feed):
                    self._keep(feed.series, Received.restored(saved.quarters, saved.latest))
                elif feed.section in earlier:
                    known = Received.restored(earlier.pop(feed.section)).quarters
                    if side := self._sides.get(feed.section):
                        known = without_fees(known, side, self._config.zone)
                    self._keep(feed.series, Received(known))

    def _read_as(self, feed: Feed) -> str:
        return self._sections[feed.section].model_dump_json(include={"path", "area", "unit"})

    def _read(self, feed: Feed, payload: object, first: int, end: int) -> Floats:
        config = self._config
        if feed.section == SOLAR and config.solar.forecast:
            return read_solar_w(payload, config, config.solar.forecast, first, end)
        return read_prices(payload, config, self._sides[feed.section], first, end)

    def _keep(self, series: str, received: Received) -> None:
        if received is not self._received[series]:
            self._received = {**self._received, series: received}
            buy, sell = self._paid()
            self._prices = replace(self._prices, buy=buy, sell=sell)
            self.revision += 1

    def _paid(self) -> tuple[Price, Price]:
        def paid(name: str, side: PriceConfig, fixed: FixedPrice) -> Price:
            if not side.dynamic:
                return fixed
            published = with_fees(self._received[name].quarters, side, fixed.zone)
            return DynamicPrice(fixed.zone, published, fixed.level)

        sides = zip(self._sides.items(), self._fixed, strict=True)
        buy, sell = (paid(name, side, fixed) for (name, side), fixed in sides)
        return buy, sell

    def _solar_w(self, first: int, end: int) -> Floats:
        roofs = (each for series, each in self._received.items() if series not in self._sides)
        return added_up(roofs, first, end)
