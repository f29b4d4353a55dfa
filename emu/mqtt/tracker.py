"""One source's latest power, and whether to believe it. No I/O."""

import math
import time
from collections import deque
from collections.abc import Callable

from emu.clamp import clamp
from emu.config.mqtt import SourceConfig
from emu.mqtt.backlog import Backlog
from emu.mqtt.message_count import MessageCount
from emu.mqtt.payload import MAX_BYTES, NoReading, read_number, read_online, read_time
from emu.mqtt.presets import PresetTopic, resolve
from emu.mqtt.terms import Term, Terms
from emu.reading import Reading
from emu.runs import quantile

MAX_MESSAGES_PER_S = 100  # on each topic; beyond that, only the latest is read
METER_STALE_S = 60  # a whole house is never steady for so long
FROZEN_S = 3600  # nor is a running appliance, to the last digit
CONFIRM_S = (2, 65)  # few integrations poll less often than once a minute
UNHEARD_S = 30
SAME_REPORT_S = 0.1  # a Shelly may send each on two topics, which is no faster a pace
MAX_APPLIANCE_W = 25_000
MAX_METER_W = 100_000
NOISE_W = 50  # what an idle clamp may read below zero
ONLY_RETAINED = "only a retained reading, of unknown age"


class Tracker:
    """Follows an appliance, which is on from `on_w`, or without `on_w` a meter."""

    def __init__(
        self,
        name: str,
        config: SourceConfig,
        on_w: float | None = None,
        wall: Callable[[], float] = time.time,
    ) -> None:
        self.name = name
        self.source = resolve(config)
        feeds = [*self.source.feeds, *filter(None, [self.source.timestamp])]
        self.topics = {*(feed.topic for feed in feeds), *self.source.availability_topics}
        self.readings = 0  # live ones, so far
        self._on_w = on_w
        self._hold_s = config.hold_s
        # Home Assistant sends no unchanged value, but says when an entity is unavailable.
        periodic = on_w is None and not self.source.from_entities
        self._stale_s = config.stale_s or (METER_STALE_S if periodic else self.source.stale_s)
        self._max_w = config.max_w or (MAX_METER_W if on_w is None else MAX_APPLIANCE_W)
        self._wall = wall

        self._latest = self._without("no reading yet")
        self._unheard = self._last_read = self._latest
        self._began_s = math.inf
        self._changed_s = self._report_s = -math.inf
        self._gaps_s: deque[float] = deque(maxlen=32)
        self._offline: dict[str, bool] = {}  # the topics that say so, and whether retained
        self._terms = Terms(self.source.feeds)
        self._summed: list[tuple[PresetTopic, Term]] = []  # the terms of the latest reading
        self._backlog = Backlog()
        self._counts = {topic: MessageCount() for topic in self.topics}
        self._deferred: dict[str, tuple[bytes, float, bool]] = {}

    @property
    def pace_s(self) -> float | None:
        """The usual time between the latest readings."""
        return quantile(sorted(self._gaps_s), 0.5) if self._gaps_s else None

    def hear(self, topic: str, payload: bytes, now_s: float, retained: bool = False) -> bool:
        """Take a message on one of `topics`. True if it is worth calling `read` at once."""
        if self._counts[topic].add(now_s) > MAX_MESSAGES_PER_S:
            self._deferred[topic] = (payload[: MAX_BYTES + 1], now_s, retained)
            return False
        self._catch_up()
        before, offline = self._latest, len(self._offline)
        self._take(topic, payload, now_s, retained)
        # A meter's reading is compared with the battery's power at that moment, so it cannot wait.
        urgent = self._on_w is None or self._latest.differs_from(self._last_read)
        return (urgent and self._latest != before) or offline != len(self._offline)

    def hear_entity(self, entity: str, watts: float | None, problem: str, now_s: float) -> None:
        """Take an entity's power, or the reason why it has none."""
        feed = next(feed for feed in self.source.feeds if feed.topic == entity)
        if watts is None:
            self._fail(feed, problem)
        else:
            self._arrived(feed, watts, now_s, retained=False)

    def interrupt(self) -> None:
        """Note that messages may have been missed."""
        self._catch_up()
        if self._latest.watts is None or not self._harmless(self._latest.watts):
            self._terms.forget()
            if self._latest.watts is not None:
                self._latest = self._without("no fresh reading")
        self._offline.clear()  # whatever still holds is retained, and comes again

    def read(self, now_s: float) -> Reading:
        self._last_read = self._judge(now_s)
        return self._last_read

    def _judge(self, now_s: float) -> Reading:
        self._catch_up()
        if self._terms.has_ended(now_s):
            self._accept()
        if self._offline:
            return Reading(None, f"{self.name}: offline, says {min(self._offline)}")
        watts, _, heard_s = self._latest
        if self._latest is self._unheard:
            self._began_s = min(self._began_s, now_s)
            if now_s - self._began_s > UNHEARD_S:
                # Mosquitto accepts a subscription that its ACL forbids, and then sends nothing.
                return self._without("no reading yet. Check the topic and the broker's ACL")
        if watts is None:
            return self._latest
        running = self._on_w is not None and watts >= self._on_w
        frozen = running and now_s - self._changed_s > max(FROZEN_S, self._hold_s)
        for feed, term in self._summed:
            drawing = running and (term.watts or 0) >= min(NOISE_W, watts / len(self._summed))
            silent_s = now_s - term.heard_s
            if frozen or silent_s > self._stale_s or (drawing and silent_s > self._hold_s):
                # One wording for all, or the log would say that the appliance had been on.
                return self._without("no fresh reading", feed.topic)
        if self._on_w is None and self.source.from_entities:
            return self._latest._replace(heard_s=self._confirmed_s(heard_s, now_s))
        return self._latest

    def _confirmed_s(self, heard_s: float, now_s: float) -> float:
        """Silence for longer than an entity's own period says that it was read and is unchanged.

        The load is estimated anew only at a reading, so a steady meter must go on giving them.
        """
        gaps_s = sorted(self._gaps_s)
        period_s = gaps_s[len(gaps_s) // 4] if len(gaps_s) >= 4 else math.inf
        every_s = clamp(2 * period_s, *CONFIRM_S)
        return heard_s + (now_s - heard_s) // every_s * every_s

    def _catch_up(self) -> None:
        while self._deferred:
            topic, message = self._deferred.popitem()
            self._take(topic, *message)

    def _take(self, topic: str, payload: bytes, now_s: float, retained: bool) -> None:
        if topic in self.source.availability_topics:
            online = read_online(payload)
            if online:
                self._offline.pop(topic, None)
            elif online is not None:
                self._offline[topic] = retained
                self._terms.forget()
                self._latest = self._without("no fresh reading")
        stamp = self.source.timestamp
        dated = stamp and stamp.topic == topic and not retained and read_time(payload, stamp.path)
        if dated:
            self._backlog.note(self._wall() - dated, now_s)
        for feed in self.source.feeds:
            if feed.topic != topic:
                continue
            try:
                number = read_number(payload, feed.path)
            except NoReading as reason:
                self._fail(feed, str(reason))
                continue
            if number is not None and self._backlog.is_late:
                self._terms.forget()
                self._latest = self._without("old readings, by their timestamps", topic)
            elif number is not None:
                self._arrived(feed, number, now_s, retained)
            elif not self.readings and self._latest.watts is None:
                self._latest = self._without(f"no {feed.path} yet in the messages", topic)

    def _fail(self, feed: PresetTopic, problem: str) -> None:
        self._terms.put(feed, Term(None, problem=problem))
        if self._terms.counts(feed):
            self._terms.end_report()
            self._latest = self._without(problem, feed.topic)

    def _arrived(self, feed: PresetTopic, number: float, now_s: float, retained: bool) -> None:
        watts = number * self.source.scale
        if retained:
            # It may be weeks old. Yet it is all there is of a source that reports on change.
            usable = self._stale_s == math.inf and self._harmless(watts)
            self._terms.put(feed, Term(watts, now_s if usable else -math.inf))
            if self._terms.counts(feed):
                self._accept(live=False)
            return
        # A retained "offline" may be left from before the device was set up anew.
        self._offline = {topic: old for topic, old in self._offline.items() if not old}
        if self._terms.has_ended(now_s) or self._terms.ends_before(feed, now_s):
            self._accept()
        self._terms.put(feed, Term(watts, now_s))
        if self._terms.has_ended(now_s):
            self._accept()

    def _accept(self, live: bool = True) -> None:
        now_s, self._summed = self._terms.report_s, self._terms.end_report()
        watts = 0.0
        for feed, term in self._summed:
            if term.watts is None or term.heard_s == -math.inf:
                self._latest = self._without(term.problem or ONLY_RETAINED, feed.topic)
                return
            watts += term.watts
        if not live:
            off = Reading(max(watts, 0.0), "", now_s)
            self._latest = off if self._harmless(watts) else self._without(ONLY_RETAINED)
            return
        if not abs(watts) <= self._max_w:
            self._latest = self._without(f"an implausible reading, beyond {self._max_w:.0f} W")
            return
        if self._on_w is not None:
            if watts < -NOISE_W:
                self._latest = self._without("an implausible reading, below zero")
                return
            watts = max(watts, 0.0)
        if watts != self._latest.watts:
            self._changed_s = now_s
        if now_s - self._report_s >= SAME_REPORT_S:
            if self.readings:
                self._gaps_s.append(now_s - self._report_s)
            self._report_s = now_s
        self.readings += 1
        self._latest = Reading(watts, "", now_s)

    def _harmless(self, watts: float) -> bool:
        """Whether this says "off". If it is wrong a run goes unhidden, but nothing is drained."""
        return self._on_w is not None and -NOISE_W <= watts < min(self._on_w, self._max_w)

    def _without(self, reason: str, topic: str | None = None) -> Reading:
        kind = "entity" if self.source.from_entities else "topic"
        where = topic or self.source.feeds[0].topic
        return Reading(None, f"{self.name}: {reason} ({kind} {where})")
