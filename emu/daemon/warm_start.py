"""Giving a policy that learns a head start, from the history that Home Assistant keeps."""

import logging
import math
from collections.abc import Callable
from random import Random

from emu.config import Config
from emu.daemon.clock import Clock
from emu.daemon.workers import Worker
from emu.errors import EmuError
from emu.policy.registry import strategy_for
from emu.saved import Memory, habits_in

DAYS = 28
RETRY_S = (60, 6 * 3600)  # the first wait, which doubles up to the second

log = logging.getLogger(__name__)


class WarmStart(Worker):
    """Start it only if the policy has yet to learn. The loop takes `habits` when they come."""

    def __init__(self, config: Config, clock: Clock, wake: Callable[[], None]) -> None:
        super().__init__("history", RETRY_S[0], clock, wake)
        self.habits: Memory | None = None
        self._config = config

    def _work(self) -> float:
        from emu.homeassistant.history import fetch_history

        learner = strategy_for(self._config, None, Random())
        try:
            learner.learn(fetch_history(self._config, DAYS))
        except EmuError as error:
            if self._poll_s == RETRY_S[0]:
                log.warning("No history to start from, so emu learns as it runs. %s", error)
            self._poll_s = min(2 * self._poll_s, RETRY_S[1])
            return self._clock.monotonic_s() + self._poll_s
        self.habits, self._stopping = habits_in(learner.remember()), True
        self._wake()
        return -math.inf
