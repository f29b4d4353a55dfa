"""Keeping the prices and the solar forecast up to date, away from the control loop."""

from collections import deque
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from emu.daemon.clock import Clock
from emu.daemon.connections import Connections
from emu.daemon.store import ForecastFile, StorageError
from emu.daemon.workers import Worker
from emu.rate_limit import RateLimit
from emu.tariff import Feed, LiveForecast
from emu.tariff.files import FileFeeds

POLL_S = 30
SAVES = (4, 4 * 3600)  # at once, and the seconds between more
BACKLOG = 4  # messages of one feed; today's and tomorrow's prices may come one after the other


class FeedWorker(Worker):
    """Make it before the connections start."""

    def __init__(
        self,
        forecast: LiveForecast,
        connections: Connections,
        file: ForecastFile,
        clock: Clock,
        wake: Callable[[], None],
    ) -> None:
        super().__init__("feeds", POLL_S, clock, wake)
        self._forecast = forecast
        self._file = file
        self._files = FileFeeds(forecast)
        self._saves = RateLimit(*SAVES)
        self._saved_revision = forecast.revision
        self._waiting: dict[Feed, deque[tuple[object, str]]] = {}
        for feed in forecast.feeds:
            self._waiting[feed] = deque(maxlen=BACKLOG)
            connections.subscribe(feed, partial(self._hear, feed))

    def start(self) -> None:
        if self._forecast.feeds and not self._forecast.revision:
            self._forecast.restore(self._file.load())
        self._saved_revision = self._forecast.revision
        super().start()

    def _hear(self, feed: Feed, payload: object, problem: str) -> None:
        self._waiting[feed].append((payload, problem))
        self.prompt()

    def _work(self) -> float:
        forecast, clock = self._forecast, self._clock
        for feed, messages in self._waiting.items():
            while messages:
                payload, problem = messages.popleft()
                if problem:
                    forecast.fail(feed, problem)
                else:
                    forecast.receive(feed, payload, clock.wall_s())
        self._files.poll(clock.wall_s())
        self._wake()
        if forecast.revision != self._saved_revision and self._saves.spend(clock.monotonic_s()):
            self._save()
        return clock.monotonic_s() + POLL_S

    def _finish(self) -> None:
        if self._forecast.revision != self._saved_revision:
            self._save()

    def _save(self) -> None:
        revision = self._forecast.revision
        with suppress(StorageError):  # the state's own save reports it
            if self._forecast.feeds:
                self._file.save(self._forecast.state())
            self._saved_revision = revision
