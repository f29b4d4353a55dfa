"""Whether anybody is in, by a topic or an entity of Home Assistant."""

from collections.abc import Callable

from emu.config.away import PresenceConfig
from emu.daemon.connections import Connections
from emu.errors import EmuError
from emu.mqtt.commands import UNTRUSTED
from emu.mqtt.inputs import NO_HOME_ASSISTANT

IN_WORDS, OUT_WORDS = ("on", "home", "true"), ("off", "not_home", "away", "false")
UNKNOWN_WORDS = ("", "unknown", "unavailable", "none", "null")


def somebody_is_in(text: str, named_places: bool = False) -> bool | None:
    """None if it does not say. With `named_places`, any other word is a place elsewhere."""
    word = text.strip().strip("\"'").lower()
    try:
        count = float(word)
    except ValueError:
        elsewhere = word in OUT_WORDS or (named_places and word not in UNKNOWN_WORDS)
        return True if word in IN_WORDS else False if elsewhere else None
    return count > 0 if count >= 0 else None


class Presence:
    """Make it before the connections start. What was last known holds while the source is out."""

    def __init__(
        self, config: PresenceConfig, connections: Connections, wake: Callable[[], None]
    ) -> None:
        self.somebody_in: bool | None = None
        self.cause = ""
        self._link, self._wake = connections.link, wake
        # The state of a person or a phone is the name of the zone that it is in.
        self._named_places = (config.entity or "").startswith(("person.", "device_tracker."))
        if config.topic:
            self._link.subscribe(config.topic, self._hear_topic)
        elif config.entity and connections.entities:
            connections.entities.subscribe_state(config.entity, self._hear)
        else:
            raise EmuError(f"away.presence: {NO_HOME_ASSISTANT}")

    def _hear_topic(self, _topic: str, payload: bytes, _retained: bool) -> None:
        if self._link.trusted:
            self._hear(payload[:100].decode(errors="replace"))
        else:
            self.cause = f"away.presence: {UNTRUSTED}"

    def _hear(self, text: str) -> None:
        found = somebody_is_in(text, self._named_places)
        if found is None:
            self.cause = "away.presence: gives no number, on, off, home or not_home"
        else:
            self.somebody_in, self.cause = found, ""
        self._wake()
