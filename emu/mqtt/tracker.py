"""One source's latest power, and whether to believe it. No I/O, and no clock of its own."""

import math
from collections import deque

from emu.clamp import clamp
from emu.config.mqtt import SourceConfig
from emu.mqtt.message_count import MessageCount
from emu.mqtt.payload import MAX_BYTES, NoReading, read_number, read_online
from emu.mqtt.presets import resolve
from emu.reading import Reading
from emu.runs import quantile

MAX_MESSAGES_PER_S = 100  # on each topic; beyond that, only the latest is read
METER_STALE_S = 60  # a whole house is never steady for so long
FROZEN_S = 3600  # nor is a running appliance, to the last digit
CONFIRM_S = (2, 65)  # few integrations poll less often than once a minute
UNHEARD_S = 30
PAIRING_S = 0.25
SAME_REPORT_S = 0.1  # a Shelly may send each on two topics, which is no faster a pace
MAX_APPLIANCE_W = 25_000
MAX_METER_W = 100_000
NOISE_W = 50  # what an idle clamp may read below zero


class Tracker:
    """Follows an appliance, which is on from `on_w`, or without `on_w` a meter."""

    def __init__(self, name: str, config: SourceConfig, on_w: float | None = None) -> None:
        self.name = name
        self.source = resolve(config)
        feeds = self.source.feeds
        self.topics = {*(feed.topic for feed in feeds), *self.source.availability_topics}
        self.readings = 0  # live ones, so far
        self._on_w = on_w
        self._hold_s = config.hold_s
        # Home Assistant sends no unchanged value, but says when an entity is unavailable.
        periodic = on_w is None and not self.source.from_entities
        self._stale_s = config.stale_s or (METER_STALE_S if periodic else self.source.stale_s)
        self._max_w = config.max_w or (MAX_METER_W if on_w is None else MAX_APPLIANCE_W)
        self._two_way = any(feed.export for feed in feeds)

        self._latest = self._without("no reading yet")
        self._unheard = self._last_read = self._latest
        self._began_s = math.inf
        self._changed_s = self._report_s = -math.inf
        self._gaps_s: deque[float] = deque(maxlen=32)
        self._offline: set[str] = set()
        self._ways = {False: 0.0, True: 0.0}  # import and export
        self._unpaired: tuple[bool, float] | None = None  # which way came, and when
        self._counts = {topic: MessageCount() for topic in self.topics}
        self._deferred: dict[str, tuple[bytes, float, bool]] = {}
        self._problems = dict.fromkeys(self.topics, "no reading yet")  # by entity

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
        self._problems[entity] = problem
        export = entity != self.source.feeds[0].topic
        if watts is not None:
            self._ways[export] = watts * self.source.scale
        for each, reason in self._problems.items():
            if reason:
                self._latest, self._unpaired = self._without(reason, each), None
                return
        self._arrived(export, now_s, retained=False)

    def interrupt(self) -> None:
        """Note that messages may have been missed."""
        self._catch_up()
        self._unpaired = None
        if self._latest.watts is not None and not self._harmless(self._latest.watts):
            self._latest = self._without("no fresh reading")
        self._offline.clear()  # whatever still holds is retained, and comes again

    def read(self, now_s: float) -> Reading:
        self._last_read = self._judge(now_s)
        return self._last_read

    def _judge(self, now_s: float) -> Reading:
        self._catch_up()
        if self._unpaired and now_s - self._unpaired[1] >= PAIRING_S:
            self._accept(self._unpaired[1])  # the other way is left out while it is unchanged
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
        stuck = (self._on_w is not None and watts >= self._on_w) and (
            now_s - heard_s > self._hold_s or now_s - self._changed_s > max(FROZEN_S, self._hold_s)
        )
        if stuck or now_s - heard_s > self._stale_s:
            # One wording for both, or the log would say that the appliance had been on.
            return self._without("no fresh reading")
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
                self._offline.discard(topic)
            elif online is not None:
                self._offline.add(topic)
                self._latest = self._without("no fresh reading")
        for feed in self.source.feeds:
            if feed.topic != topic:
                continue
            try:
                number = read_number(payload, feed.path)
            except NoReading as reason:
                self._latest, self._unpaired = self._without(str(reason), topic), None
                return
            if number is not None:
                self._ways[feed.export] = number * self.source.scale
                self._arrived(feed.export, now_s, retained)
            elif not self.readings and self._latest.watts is None:
                self._latest = self._without(f"no {feed.path} yet in the messages", topic)

    def _arrived(self, export: bool, now_s: float, retained: bool) -> None:
        if retained:
            # It may be weeks old. Yet it is all there is of a source that reports on change.
            watts = self._ways[False] - self._ways[True]
            if self._stale_s == math.inf and self._harmless(watts):
                self._latest = Reading(max(watts, 0.0), "", now_s)
            else:
                self._latest = self._without("only a retained reading, of unknown age")
        elif not self._two_way or (self._unpaired and self._unpaired[0] != export):
            self._accept(now_s)
        elif not self._unpaired:
            self._unpaired = (export, now_s)

    def _accept(self, now_s: float) -> None:
        self._unpaired = None
        watts = self._ways[False] - self._ways[True]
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
