"""Trackers fed from the broker or from Home Assistant, for another thread to read."""

import threading
import time
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Protocol, Self

from emu.config import Config
from emu.errors import EmuError
from emu.mqtt.link import Link
from emu.mqtt.tracker import MAX_METER_W, Tracker
from emu.reading import Reading

ASK_EVERY_S = 30
EXCLUDED_ON_W, EXCLUDED_HOLD_S = 500, 24 * 3600
NO_HOME_ASSISTANT = (
    "names an entity, but the config has no Home Assistant. "
    "Add [home_assistant] with url and token_file."
)

PowerHandler = Callable[[str, float | None, str], None]
"""Takes the entity's id, its watts and, where there are none, the reason."""
AttributesHandler = Callable[[Mapping[str, object] | None, str], None]
"""Takes an entity's attributes and, where there are none, the reason."""


class Entities(Protocol):
    """Home Assistant's entities, set up and entered like a `Link`."""

    cause: str  # empty while connected
    secrets_digest: int
    on_connect: list[Callable[[], None]]
    on_disconnect: list[Callable[[], None]]

    def subscribe_attributes(self, entity: str, handler: AttributesHandler) -> None: ...

    def subscribe_power(self, entity: str, handler: PowerHandler) -> None: ...

    def subscribe_state(self, entity: str, handler: Callable[[str], None]) -> None: ...

    def wait(self, timeout_s: float = 10) -> bool: ...

    def __enter__(self) -> Self: ...

    def __exit__(self, *_: object) -> None: ...


def trackers_for(config: Config) -> tuple[list[Tracker], Tracker | None]:
    """A tracker for each appliance, in the config's order, and for a meter that is on MQTT."""
    source = config.meter.source if config.meter else None
    meter = Tracker("meter", source) if source else None
    plugs = []
    for appliance in config.appliances:
        if appliance.source:
            plugs.append(Tracker(appliance.name, appliance.source, appliance.on_w))
        elif config.policy.traits.follows_plugs:
            raise EmuError(
                f'{config.path}: the appliance "{appliance.name}" has no source. '
                'Add a line like source = { topic = "home/kettle/power" } to it.'
            )
        else:
            return [], meter
    return plugs, meter


def excluded_trackers(config: Config) -> list[Tracker]:
    """For the excluded loads that have a source."""
    # A car may draw the same power for hours, and the meter tells when it has stopped.
    patient = {"hold_s": EXCLUDED_HOLD_S, "max_w": MAX_METER_W}
    return [
        Tracker(
            load.name,
            source.model_copy(
                update={k: v for k, v in patient.items() if k not in source.model_fields_set}
            ),
            EXCLUDED_ON_W,
        )
        for load in config.excluded_loads
        if (source := load.source)
    ]


class HeardInputs:
    """Make it before the link starts. `wake` is called, on the link's thread, at any news."""

    def __init__(
        self,
        link: Link,
        trackers: Sequence[Tracker],
        wake: Callable[[], None] = lambda: None,
        monotonic: Callable[[], float] = time.monotonic,
        entities: Entities | None = None,
    ) -> None:
        self.trackers = trackers
        self._link = link
        self._wake = wake
        self._monotonic = monotonic
        self._lock = threading.Lock()
        self._asked_s = monotonic()
        self._carriers: list[Link | Entities] = []
        for tracker in trackers:
            if not tracker.source.from_entities:
                self._carriers.append(link)
                for topic in tracker.topics:
                    link.subscribe(topic, partial(self._hear, tracker))
            elif entities:
                self._carriers.append(entities)
                for entity in tracker.topics:
                    entities.subscribe_power(entity, partial(self._hear_entity, tracker))
            else:
                raise EmuError(f"{tracker.name}: {NO_HOME_ASSISTANT}")
        if entities:
            entities.on_connect.append(wake)
            entities.on_disconnect.append(wake)
        link.on_connect += [lambda: self._ask(trackers), wake]
        link.on_disconnect += [self._interrupt, wake]

    def read(self) -> list[Reading]:
        """Each tracker's reading as of now."""
        with self._lock:
            now_s = self._monotonic()
            readings = [
                Reading(None, cause) if (cause := carrier.cause) else tracker.read(now_s)
                for tracker, carrier in zip(self.trackers, self._carriers, strict=True)
            ]
        if now_s - self._asked_s >= ASK_EVERY_S:
            self._ask([t for t, r in zip(self.trackers, readings, strict=True) if r.watts is None])
        return readings

    def _ask(self, trackers: Sequence[Tracker]) -> None:
        for request in {tracker.source.request for tracker in trackers}:
            if request:
                self._asked_s = self._monotonic()
                self._link.publish(*request)

    def _hear(self, tracker: Tracker, topic: str, payload: bytes, retained: bool) -> None:
        with self._lock:
            news = tracker.hear(topic, payload, self._monotonic(), retained)
        if news:
            self._wake()

    def _hear_entity(
        self, tracker: Tracker, entity: str, watts: float | None, problem: str
    ) -> None:
        with self._lock:
            tracker.hear_entity(entity, watts, problem, self._monotonic())
        self._wake()

    def _interrupt(self) -> None:
        with self._lock:
            for tracker in self.trackers:
                if not tracker.source.from_entities:
                    tracker.interrupt()
