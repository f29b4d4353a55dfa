"""Finding out whether a meter that stands still is frozen, by moving the battery a little.

A battery that follows a frozen meter keeps its last power, so nothing else would ever tell.
"""

import math
from collections import deque
from typing import NamedTuple

from emu.clamp import clamp
from emu.control.messages import Decision
from emu.daemon.messages import Timing
from emu.reading import Reading

STEP_W, MOVED_W = 200, 140  # asked of the battery, and enough of that for any meter to show
STILL_S = (10, 300)  # the shortest wait, for a meter that always changes, and the longest
SPELLS, PATIENCE = 30, 4  # it waits this many times the longest that the last values stood
MARGIN_S = 2


class _Step(NamedTuple):
    began_s: float
    from_w: float
    to_w: float


class MeterProbe:
    """Most meters change with every reading, and are never probed."""

    def __init__(self, timing: Timing) -> None:
        self.frozen = False  # until the meter next changes
        self.untestable = False  # it stands still, and the battery cannot be moved
        self._shows_within_s = timing.meter_age_s + timing.slack_s
        self._moves_within_s = timing.answer_s
        self._meter_w: float | None = None
        self._heard_s = self._changed_s = self._still_since_s = -math.inf
        self._spells_s: deque[float] = deque([STILL_S[1]], maxlen=SPELLS)
        self._step: _Step | None = None
        self._moved_s = math.inf
        self._solar_w = 0.0  # before the step

    def note_meter(self, meter: Reading) -> None:
        last_s, self._heard_s = self._heard_s, meter.heard_s
        if meter.watts != self._meter_w:
            if self._meter_w is not None and not self.frozen:
                self._spells_s.append(last_s - self._changed_s)
            self._meter_w, self._changed_s, self.frozen = meter.watts, meter.heard_s, False
            self.restart()

    def note_solar(self, solar_w: float, throttled: bool) -> None:
        """A step that throttled panels make up for tells nothing of the meter."""
        if self._step is None:
            self._solar_w = solar_w
        elif throttled and abs(solar_w - self._solar_w) >= MOVED_W / 2:
            self.restart()

    def remember(self) -> dict[str, list[float]]:
        return {"meter_still_s": list(self._spells_s)}

    def recall(self, memory: dict[str, list[float]]) -> None:
        self._spells_s.extend(filter(math.isfinite, memory.get("meter_still_s", [])))

    def restart(self) -> None:
        """Count from the latest reading, as after a time in which emu did not have the battery."""
        self._still_since_s, self._step, self.untestable = self._heard_s, None, False

    def steer(self, decision: Decision, battery: Reading) -> Decision:
        """The decision, or a step of the battery in its place."""
        now_s, battery_w = battery.heard_s, battery.watts or 0.0
        if self._step is None:
            wait_s = clamp(PATIENCE * max(self._spells_s), *STILL_S)
            if self._heard_s - self._still_since_s < wait_s + self._shows_within_s:
                return decision
            self._begin(now_s, battery_w, decision.bounds_w)
        if self._step is None:
            return decision
        if abs(battery_w - self._step.from_w) >= MOVED_W:
            self._moved_s = min(self._moved_s, now_s)
        elif now_s - self._step.began_s > self._moves_within_s:
            self.restart()
            self.untestable = True
            return decision
        self.frozen = self._heard_s - self._moved_s > self._shows_within_s + MARGIN_S
        min_w, max_w = decision.bounds_w
        return decision._replace(battery_w=clamp(self._step.to_w, min_w, max_w), grid_w=None)

    def _begin(self, now_s: float, battery_w: float, bounds_w: tuple[float, float]) -> None:
        # Towards charging first, since the other way may throttle solar power.
        for to_w in (battery_w + STEP_W, battery_w - STEP_W):
            to_w = clamp(to_w, *bounds_w)
            if abs(to_w - battery_w) > MOVED_W:
                self._step, self._moved_s = _Step(now_s, battery_w, to_w), math.inf
                return
        self.untestable = True
