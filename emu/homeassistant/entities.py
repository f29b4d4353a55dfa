"""Entities followed on a thread of their own, over a connection that comes back by itself."""

import threading
import time
from collections.abc import Callable
from typing import Self

from emu.config.home_assistant import HomeAssistantConfig
from emu.homeassistant.client import Client, HomeAssistantError
from emu.homeassistant.states import MISSING, watts
from emu.mqtt.inputs import AttributesHandler, PowerHandler
from emu.mqtt.link import guarded
from emu.mqtt.payload import NoReading

PING_S = 4  # it is pinged after this much silence, and given up after twice as much
RETRY_S = 1
STOP_CHECK_S = 0.2


class EntityLink:
    """Set it up, then enter it. Callbacks run on its thread, and must be brief."""

    def __init__(self, config: HomeAssistantConfig) -> None:
        self._client = client = Client(config)
        self.cause = f"{client.place}: not connected yet"  # empty while connected
        self.secrets_digest = client.secrets_digest
        self.on_connect: list[Callable[[], None]] = []
        self.on_disconnect: list[Callable[[], None]] = []
        self._listeners: dict[str, list[Callable[[], None]]] = {}
        self._settled = threading.Event()
        self._stopped = threading.Event()
        self._thread = threading.Thread(target=self._run, name="home-assistant", daemon=True)

    def subscribe_attributes(self, entity: str, handler: AttributesHandler) -> None:
        def tell() -> None:
            found = self._client.states.get(entity)
            if found is None:
                handler(None, MISSING)
            elif found.state == "unavailable":
                handler(None, "it is unavailable")
            else:
                handler(found.attributes, "")

        self._listeners.setdefault(entity, []).append(tell)
        self.on_disconnect.append(lambda: handler(None, self.cause))

    def subscribe_power(self, entity: str, handler: PowerHandler) -> None:
        def tell() -> None:
            try:
                power_w = watts(self._client.states.get(entity))
            except NoReading as reason:
                handler(entity, None, str(reason))
            else:
                handler(entity, power_w, "")

        self._listeners.setdefault(entity, []).append(tell)

    def subscribe_state(self, entity: str, handler: Callable[[str], None]) -> None:
        def tell() -> None:
            found = self._client.states.get(entity)
            handler("unavailable" if found is None else found.state)

        self._listeners.setdefault(entity, []).append(tell)

    def wait(self, timeout_s: float = 10) -> bool:
        """Wait for the outcome of the first try. True if it is connected."""
        self._settled.wait(timeout_s)
        return not self.cause

    def __enter__(self) -> Self:
        self._client.watched = set(self._listeners)
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopped.set()
        self._thread.join(1)

    def _run(self) -> None:
        while not self._stopped.is_set():
            try:
                with self._client:
                    self._follow()
            except HomeAssistantError as error:
                self._lost(str(error))
            except Exception as error:
                self._lost(str(self._client.give_up(f"failed with {type(error).__name__}")))
            self._stopped.wait(RETRY_S)

    def _follow(self) -> None:
        client = self._client
        self._tell(list(self._listeners))
        self.cause = ""
        for callback in self.on_connect:
            guarded(callback)
        self._settled.set()
        heard_s, pinged = time.monotonic(), False
        while not self._stopped.is_set():
            if message := client.receive(STOP_CHECK_S):
                heard_s, pinged = time.monotonic(), False
                self._tell(message.get("changed", []))
            elif not pinged and time.monotonic() - heard_s > PING_S:
                # Its own ping, and not the protocol's, which a proxy in between may answer.
                client.ask("ping")
                heard_s, pinged = time.monotonic(), True
            elif time.monotonic() - heard_s > PING_S:
                raise client.give_up("no answer")

    def _tell(self, entities: list[str]) -> None:
        for entity in entities:
            for listener in self._listeners.get(entity, ()):
                guarded(listener)

    def _lost(self, cause: str) -> None:
        was_connected, self.cause = not self.cause, cause
        if was_connected:
            for callback in self.on_disconnect:
                guarded(callback)
        self._settled.set()
