"""Publishing the daemon's state, and hearing the owner's choice of mode."""

import logging
import math
import random
import threading
import time
from collections import deque
from collections.abc import Callable

from emu.config import Config
from emu.daemon.publish.discovery import announcement, discovery_topic
from emu.daemon.publish.plan import beats_per_plan, encode_plan
from emu.daemon.publish.state import State, Topics, encode, join_causes
from emu.mqtt.link import OLD_PROTOCOL, Link
from emu.supervision.messages import MODES, Mode

HUNG_S = 10  # a state this old is not repeated
SHARED_S = 130  # two of the slowest beats
WARN_EVERY_S = 3600

log = logging.getLogger(__name__)


class Telemetry:
    """Make it before the link starts. `on_mode` is called on the link's thread.

    The state goes out from a thread of its own, on a fixed beat of real time. Were it sent
    as things happen, its timing alone would tell a plug's report from the start of a decoy.
    """

    def __init__(self, link: Link, config: Config, on_mode: Callable[[Mode], None]) -> None:
        self._link = link
        self._config = config.mqtt
        self._discovery_topic = discovery_topic(config.mqtt)
        self._announcement = announcement(config) if config.mqtt.discovery else None
        self._names = [appliance.name for appliance in config.appliances]
        self._on_mode = on_mode
        self._topics = Topics(config.mqtt.prefix)
        self._latest: tuple[State, float] | None = None
        self._plans = config.policy.traits.targets_meter
        self._beats = 0
        self._mode_shown: Mode | None = None
        self._announce_s = math.inf
        self._warned_s: dict[str, float] = {}  # when each trouble was last logged
        self._missed = False  # whether the log last said that the broker is away
        self._sent: deque[int] = deque(maxlen=1024)  # the hashes of the latest states
        self._shared_until_s = -math.inf
        self._shared = (
            f"another emu publishes on {self._topics.state} too, and obeys the same mode. "
            "Give each its own mqtt.prefix"
        )
        self._stopped = threading.Event()
        self._thread = threading.Thread(target=self._beat, name="telemetry", daemon=True)

        link.set_will(self._topics.availability, "offline")
        link.on_connect += [self._announce, self._log_connection]
        link.on_failure.append(self._log_failure)
        link.subscribe_command(self._topics.set_mode, self._hear_mode)
        link.subscribe(self._topics.state, self._hear_state, echo=False)
        link.subscribe(self._topics.availability, self._hear_availability)
        if config.mqtt.discovery:
            link.subscribe(f"{config.mqtt.discovery_prefix}/status", self._hear_home_assistant)
        else:
            link.subscribe(self._discovery_topic, self._withdraw_announcement)

    def start(self) -> None:
        self._thread.start()

    def update(self, state: State) -> None:
        """Hand over the state for the next beat. Cheap enough for every turn of the loop."""
        self._latest = (state, time.monotonic())

    def stop(self) -> None:
        """Send the last state. Call it before the link stops."""
        self._stopped.set()
        if self._thread.is_alive():
            self._thread.join()
        self._publish()

    def _beat(self) -> None:
        interval_s = self._config.state_interval_s
        while not self._stopped.wait(interval_s - time.monotonic() % interval_s):
            if time.monotonic() >= self._announce_s:
                self._announce()
            self._publish()

    def _publish(self) -> None:
        if self._latest is None:
            return
        state, updated_s = self._latest
        if state.mode != self._mode_shown:
            self._mode_shown = state.mode
            self._link.publish(self._topics.mode, state.mode, retain=True)
        if time.monotonic() - updated_s < HUNG_S:
            if time.monotonic() < self._shared_until_s:
                state = state._replace(cause=join_causes(state.cause, self._shared))
            payload = encode(state, self._names)
            self._sent.appendleft(hash(payload))
            self._link.publish(self._topics.state, payload)
            if self._plans and self._beats % beats_per_plan(self._config) == 0:
                self._link.publish(self._topics.plan, encode_plan(state.planned))
            self._beats += 1

    def _announce(self) -> None:
        self._announce_s, self._mode_shown = math.inf, None
        if self._announcement:
            self._link.publish(self._discovery_topic, self._announcement, retain=True)
        self._link.publish(self._topics.availability, "online", retain=True)

    def _withdraw_announcement(self, topic: str, payload: bytes, retained: bool) -> None:
        if payload and retained:
            self._link.publish(topic, "", retain=True)

    def _log_failure(self) -> None:
        self._missed |= self._warn(
            f"{self._link.cause}. Without it emu shows no state, and takes no mode: to turn emu "
            "off, stop it. Check [mqtt], and that a broker runs there"
        )

    def _log_connection(self) -> None:
        if self._missed:
            self._missed = False
            log.info("broker %s: connected", self._link.address)
        if not self._link.speaks_mqtt_5:
            self._warn(f"broker {self._link.address}: {OLD_PROTOCOL}")

    def _warn(self, trouble: str) -> bool:
        """True unless it was logged lately."""
        now_s = time.monotonic()
        if due := now_s - self._warned_s.get(trouble, -math.inf) >= WARN_EVERY_S:
            self._warned_s[trouble] = now_s
            log.warning("%s", trouble)
        return due

    def _announce_soon(self) -> None:
        # At a random moment, as Home Assistant asks, and once however many messages ask for it.
        self._announce_s = min(self._announce_s, time.monotonic() + random.uniform(0.2, 1))

    def _hear_home_assistant(self, _topic: str, payload: bytes, retained: bool) -> None:
        if payload == b"online" and not retained:
            self._announce_soon()

    def _hear_availability(self, _topic: str, payload: bytes, retained: bool) -> None:
        # The broker may send the will of an earlier connection after this one has begun.
        if payload == b"offline" and not retained:
            self._announce_soon()

    def _hear_state(self, _topic: str, payload: bytes, retained: bool) -> None:
        # An emu that has just made way for this one says "stopped" as it leaves.
        if retained or hash(payload) in self._sent or b'"status": "stopped"' in payload:
            return
        if time.monotonic() >= self._shared_until_s:
            log.warning("%s", self._shared)
        self._shared_until_s = time.monotonic() + SHARED_S

    def _hear_mode(self, payload: bytes) -> None:
        word = payload[:64].strip().lower().decode(errors="replace")
        if word in MODES:
            self._on_mode(word)
        else:
            self._warn(f"{self._topics.set_mode}: ignored. Send one of {', '.join(MODES)}")
