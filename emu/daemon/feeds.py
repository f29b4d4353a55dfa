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
from emu.tariff import Feed, Outlook
from emu.tariff.files import FileFeeds

POLL_S = 30
SAVES = (4, 4 * 3600)  # at once, and the seconds between more
BACKLOG = 4  # messages of one feed; today's and tomorrow's prices may come one after the other


class FeedWorker(Worker):
    """Make it before the connections start."""

    def __init__(
        self,
        outlook: Outlook,
        connections: Connections,
        file: ForecastFile,
        clock: Clock,
        wake: Callable[[], None],
    ) -> None:
        super().__init__("feeds", POLL_S, clock, wake)
        self._outlook = outlook
        self._file = file
        self._files = FileFeeds(outlook)
        self._saves = RateLimit(*SAVES)
        self._saved_revision = outlook.revision
        self._waiting: dict[Feed, deque[tuple[object, str]]] = {}
        for feed in outlook.feeds:
            self._waiting[feed] = deque(maxlen=BACKLOG)
            connections.subscribe(feed, partial(self._hear, feed))

    def start(self) -> None:
        if self._outlook.feeds and not self._outlook.revision:
            self._outlook.restore(self._file.load())
        self._saved_revision = self._outlook.revision
        super().start()

    def _hear(self, feed: Feed, payload: object, problem: str) -> None:
        self._waiting[feed].append((payload, problem))
        self._prompt()

    def _work(self) -> float:
        outlook, clock = self._outlook, self._clock
        for feed, messages in self._waiting.items():
            while messages:
                payload, problem = messages.popleft()
                if problem:
                    outlook.fail(feed, problem)
                else:
                    outlook.receive(feed, payload, clock.wall_s())
        self._files.poll(clock.wall_s())
        self._wake()
        if outlook.revision != self._saved_revision and self._saves.spend(clock.monotonic_s()):
            self._save()
        return clock.monotonic_s() + POLL_S

    def _finish(self) -> None:
        if self._outlook.revision != self._saved_revision:
            self._save()

    def _save(self) -> None:
        revision = self._outlook.revision
        with suppress(StorageError):  # the state's own save reports it
            if self._outlook.feeds:
                self._file.save(self._outlook.state())
            self._saved_revision = revision
