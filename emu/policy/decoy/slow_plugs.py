"""Covering an appliance from the meter's own step, where its plug reports late.

A plug that reports every 30 s leaves half a minute of each run on the meter. But the meter shows
the step at once. If that has the appliance's size, it is taken for the appliance until the plug
has had time to say. A wrong guess only delays another device's step on the meter.
"""

import math
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

from emu.clamp import clamp
from emu.config.model import RunsConfig
from emu.control.lag import STEP_W, HouseSteps, flickers
from emu.control.limits import MAX_LAG_S
from emu.runs import quantile, typical_runs
from emu.saved import Memory, Saved

SLOW_S = 3  # a plug that is seldom later is waited for, and its lag paid back
MAX_DELAY_S = 300
DELAYS_KEPT = 12
EDGE_S = 3  # one switch may reach the meter in several readings
TOLERANCE = 0.12  # of a step: the mains voltage varies, and small things switch at the same time


@dataclass
class SavedPlugDelays(Saved, name="plug_delays"):
    delays_s: list[list[float]]


class _Guess(NamedTuple):
    watts: float
    since_s: float
    until_s: float


class _Plug:
    """One appliance: what its plug says, how late it says it, and what the meter suggests."""

    def __init__(self, model: RunsConfig, on_w: float) -> None:
        self._on_w = on_w
        levels_w = [w for steps in typical_runs(model) for _, w in steps if w >= on_w] or [on_w]
        self._least_w = max(min(levels_w) * (1 - TOLERANCE), on_w, STEP_W)
        self._most_w = max(levels_w) * (1 + TOLERANCE)
        self.usual_w = quantile(sorted(levels_w), 0.5)
        self.delays_s: deque[float] = deque(maxlen=DELAYS_KEPT)
        self.patience_s = 0.0  # how long a guess may wait for the plug; 0 for a quick plug
        self.restart()

    def restart(self) -> None:
        self.guess: _Guess | None = None
        self.reported_w = self._step_w = math.nan
        self._step_s = -math.inf

    @property
    def watts(self) -> float:
        return self.guess.watts if self.guess else self.reported_w

    def note_delay(self, delay_s: float) -> None:
        self.delays_s.append(delay_s)
        if not self.patience_s and delay_s <= SLOW_S:
            return
        # The daemon overrules a plug that stays on, so a slow one may seem late only at its starts.
        slow = 3 * sum(each > SLOW_S for each in self.delays_s) >= len(self.delays_s)
        # The longest of a few delays falls short of the plug's interval.
        margin = 1.2 + 2 / len(self.delays_s)
        self.patience_s = min(margin * max(self.delays_s), MAX_DELAY_S) if slow else 0.0

    def report(self, now_s: float, watts: float, meter: HouseSteps) -> float:
        """Take the plug's reading. Return its step, if no guess had foreseen that."""
        step_w, guess = watts - self.reported_w, self.guess
        switched = abs(step_w) >= STEP_W and (watts >= self._on_w) != (
            self.reported_w >= self._on_w
        )
        self.reported_w = watts
        if guess:
            # A reading taken halfway through the switch confirms nothing.
            agrees = similar(watts, guess.watts) if guess.watts else watts < self._on_w
            if agrees and switched:
                self.note_delay(now_s - guess.since_s)
            if agrees or now_s >= guess.until_s:
                self.guess = None
        elif switched:
            if not flickers(step_w, self._step_w, now_s - self._step_s):
                self.note_delay(meter.age_s(now_s, step_w, MAX_DELAY_S) or 0.0)
            self._step_s, self._step_w = now_s, step_w
            return step_w
        return 0.0

    def explains(self, now_s: float, step_w: float) -> bool:
        """Whether this appliance is known, or thought, to have just made such a step."""
        return now_s - self._step_s <= MAX_LAG_S and similar(step_w, self._step_w)

    def could_make(self, now_s: float, step_w: float) -> bool:
        if not self.patience_s:
            return False
        if step_w < 0:
            return self.watts >= self._on_w and similar(-step_w, self.watts)
        rising = now_s - self._step_s <= EDGE_S and self._step_w > 0
        return (self.watts < self._on_w or rising) and self._least_w <= step_w <= self._most_w

    def assume(self, now_s: float, step_w: float) -> None:
        self.guess = _Guess(max(step_w, 0.0), now_s, now_s + self.patience_s)
        self._step_s, self._step_w = now_s, step_w


def similar(watts: float, other_w: float) -> bool:
    return abs(watts - other_w) <= TOLERANCE * abs(other_w)


class SlowPlugs:
    def __init__(self, models: list[RunsConfig], on_w: list[float]) -> None:
        self._plugs = [_Plug(*each) for each in zip(models, on_w, strict=True)]
        self.restart()

    def restart(self) -> None:
        self._meter = HouseSteps()
        self._reported_w: list[float] = []
        self.wake_s = math.inf  # when the first guess runs out
        for plug in self._plugs:
            plug.restart()

    @property
    def patience_s(self) -> float:
        return max(plug.patience_s for plug in self._plugs)

    def read_w(self, now_s: float, reported_w: list[float], house_w: float | None) -> list[float]:
        """Each appliance's likeliest power."""
        stepped = self._meter.watch(now_s, house_w)
        if not stepped and self.wake_s == math.inf and reported_w == self._reported_w:
            return reported_w
        self._reported_w = reported_w
        for plug, watts in zip(self._plugs, reported_w, strict=True):
            if step_w := plug.report(now_s, watts, self._meter):
                self._drop_wrong_guess(step_w)
        if stepped:
            self._guess(now_s)
        guesses = [plug.guess for plug in self._plugs if plug.guess]
        self.wake_s = min((guess.until_s for guess in guesses), default=math.inf)
        return [plug.watts for plug in self._plugs]

    def remember(self) -> Memory:
        return SavedPlugDelays([list(plug.delays_s) for plug in self._plugs]).memory()

    def recall(self, memory: Memory) -> None:
        if saved := SavedPlugDelays.within(memory):
            for plug, delays_s in zip(self._plugs, saved.delays_s, strict=False):
                for delay_s in delays_s[-DELAYS_KEPT:]:
                    plug.note_delay(clamp(delay_s, 0.0, MAX_DELAY_S))

    def _guess(self, now_s: float) -> None:
        for step_w in self._meter.recent_w(now_s, EDGE_S):
            known = [plug for plug in self._plugs if plug.explains(now_s, step_w)]
            if fitting := [p for p in known or self._plugs if p.could_make(now_s, step_w)]:
                min(fitting, key=lambda p: abs(p.usual_w - abs(step_w))).assume(now_s, step_w)
                return

    def _drop_wrong_guess(self, step_w: float) -> None:
        """A plug has claimed a step that was put down to an appliance of about the same power."""
        for plug in self._plugs:
            if plug.guess and similar(plug.guess.watts - plug.reported_w, step_w):
                plug.guess = None
                return
