"""Decoys: runs that never happen, played so that the meter shows what real ones would leave."""

import heapq
import math
from collections.abc import Callable, Iterator
from itertools import count
from random import Random
from typing import NamedTuple

from emu.config.model import RunsConfig
from emu.control.lag import repayment_w
from emu.runs import Steps, make_run, quantile

# On top of the drawn length and power, so that not even a model of one run repeats itself.
# Any more, and decoys would vary where a timer makes the real runs alike.
STEP_LENGTH_JITTER = 0.002
STEP_POWER_JITTER = 0.002


class Response(NamedTuple):
    """How the battery answers a real run."""

    cover_w: float
    max_w: float
    lag_s: float
    repay_s: float


class _Event(NamedTuple):
    time_s: float
    order: int
    load: int
    decoy: int
    level_w: float | None  # the imagined run's new power
    pulse_step_w: float


def lag_pulses(steps: Steps, response: Response) -> Iterator[tuple[float, float, float]]:
    """What a real run's lag, and paying it back, would add to the meter: start, end and watts."""
    at_s = covered_w = owed_ws = 0.0
    for seconds, watts in [*steps, (math.inf, 0.0)]:
        step_w = min(watts, response.cover_w) - covered_w
        covered_w += step_w
        answered_s = at_s + response.lag_s
        if step_w:
            yield at_s, answered_s, step_w
        owed_ws -= step_w * response.lag_s
        room_w = (covered_w - response.cover_w, covered_w + response.max_w)
        if extra_w := repayment_w(owed_ws, response.repay_s, *room_w):
            duration_s = min(owed_ws / extra_w, seconds)
            yield answered_s, answered_s + duration_s, extra_w
            owed_ws -= extra_w * duration_s
        at_s += seconds


class Decoys:
    """The decoys under way and to come.

    They start without regard to real runs or to each other, and where runs of one appliance
    overlap the meter shows the larger. So a real run is one more among the decoys.
    """

    def __init__(self, models: list[RunsConfig], random: Random) -> None:
        self.models = models
        self._random = random
        self._numbers = count()
        self.clear()

    def clear(self) -> None:
        self._events: list[_Event] = []
        self._again: list[tuple[float, int]] = []  # when, and which load
        self._running: list[dict[int, float]] = [{} for _ in self.models]
        self.running = False
        self.levels_w = [0.0] * len(self.models)
        self.pulse_w = 0.0
        self.next_s = math.inf

    def draw(
        self,
        start_s: float,
        length_s: float,
        means: list[float],
        response: Callable[[int], Response],
    ) -> None:
        """Start, for each load, `means` decoys on average, at any moment of this slot."""
        random, end_s = self._random, start_s + length_s
        starts: list[tuple[float, int]] = []
        if self._again:
            starts = [each for each in self._again if start_s - 1 <= each[0] < end_s]
            self._again = [each for each in self._again if each[0] >= end_s]
        for load, mean in enumerate(means):
            firsts_per_s = mean * (1 - self.models[load].again_share) / length_s
            at_s = start_s
            while firsts_per_s > 0 and (at_s := at_s + random.expovariate(firsts_per_s)) < end_s:
                starts.append((at_s, load))
        while starts:
            at_s, load = starts.pop()
            model = self.models[load]
            at_s = self._schedule(at_s, load, response(load))
            if random.random() < model.again_share:
                at_s += quantile(model.again_after_s, random.random()) * random.uniform(0.9, 1.1)
                (starts if at_s < end_s else self._again).append((at_s, load))

    def advance(self, now_s: float) -> None:
        events = self._events
        while events and events[0].time_s <= now_s:
            event = heapq.heappop(events)
            self.pulse_w += event.pulse_step_w
            if event.level_w is not None:
                running = self._running[event.load]
                running[event.decoy] = event.level_w
                if event.level_w < 0:
                    del running[event.decoy]
                self.levels_w[event.load] = max(running.values(), default=0.0)
        self.running = any(self._running)
        self.next_s = events[0].time_s if events else math.inf
        if not events:
            self.pulse_w = 0.0  # and not the sum's rounding error

    def _schedule(self, start_s: float, load: int, response: Response) -> float:
        """Lay out one decoy, and return when it ends."""
        random, decoy = self._random, next(self._numbers)
        steps = [
            (
                seconds * random.lognormvariate(0, STEP_LENGTH_JITTER),
                watts * random.lognormvariate(0, STEP_POWER_JITTER),
            )
            for seconds, watts in make_run(self.models[load], random.random(), random.random())
        ]

        def add(after_s: float, level_w: float | None, pulse_step_w: float = 0.0) -> None:
            event = _Event(
                start_s + after_s, next(self._numbers), load, decoy, level_w, pulse_step_w
            )
            heapq.heappush(self._events, event)

        at_s = 0.0
        for seconds, watts in steps:
            add(at_s, watts)
            at_s += seconds
        add(at_s, -1)
        for begin_s, end_s, watts in lag_pulses(steps, response):
            add(begin_s, None, watts)
            add(end_s, None, -watts)
        self.next_s = self._events[0].time_s
        return start_s + at_s
