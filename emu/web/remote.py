"""The daemon, as the page hears and commands it over MQTT."""

import math
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Self

from pydantic import ValidationError

from emu.config.mqtt import MqttConfig
from emu.daemon.publish.state import Topics
from emu.mqtt.commands import Answer, Fields, NoAnswer, send
from emu.mqtt.link import Link
from emu.supervision.messages import MODES, Status
from emu.web.messages import HeardPlan, HeardState

PATIENCE_S = 5  # beyond the time between two states


class Remote:
    def __init__(self, config: MqttConfig, on_state: Callable[[HeardState], None]) -> None:
        self.link = Link(config)
        self.last: HeardState | None = None  # however old
        self._config, self._topics, self._on_state = config, Topics(config.prefix), on_state
        self._patience_s = config.state_interval_s + PATIENCE_S
        self._plan = HeardPlan()
        self._heard_s = -math.inf
        self._news = threading.Condition()
        self.link.subscribe(self._topics.state, self._hear_state)
        self.link.subscribe(self._topics.plan, self._hear_plan)

    def __enter__(self) -> Self:
        self.link.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.link.stop()

    @property
    def state(self) -> HeardState | None:
        """None unless a daemon is running."""
        last, fresh = self.last, time.monotonic() - self._heard_s < self._patience_s
        return last if last and fresh and last.status != Status.STOPPED else None

    @property
    def plan(self) -> HeardPlan:
        return self._plan if self.state else HeardPlan()

    def command(self, name: str, fields: Fields) -> Answer:
        if self.state is None:
            return Answer(False, "emu cannot be heard, so nothing was sent")
        if name == "mode":
            return self._set_mode(str(fields.get("mode")))
        try:
            return send(self._config, name, fields)
        except NoAnswer as reason:
            return Answer(False, str(reason))

    def _set_mode(self, mode: str) -> Answer:
        """This command has no answer of its own: the state shows it."""
        if mode not in MODES:
            return Answer(False, f"mode: choose one of {', '.join(MODES)}")
        with self._news:
            before = self.last
            self.link.publish(self._topics.set_mode, mode)
            if self._news.wait_for(
                lambda: self.last is not before and self.last and self.last.mode == mode,
                self._patience_s,
            ):
                return Answer(True, f"The mode is {mode}.")
        return Answer(False, f"emu did not answer. Check the ACL for {self._topics.set_mode}")

    def _hear_state(self, _topic: str, payload: bytes, retained: bool) -> None:
        if not retained:
            with suppress(ValidationError), self._news:
                self.last = HeardState.model_validate_json(payload)
                self._heard_s = time.monotonic()
                self._on_state(self.last)
                self._news.notify_all()

    def _hear_plan(self, _topic: str, payload: bytes, retained: bool) -> None:
        if not retained:
            with suppress(ValidationError):
                self._plan = HeardPlan.model_validate_json(payload)
