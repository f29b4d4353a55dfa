"""Which runs are under way, and what that means at the edges of a window."""

import math
from operator import ge

from emu.control.lag import SETTLE_S

LINGER_S = 2 * SETTLE_S  # after the last run of a window, for its lag to be paid back


class Runs:
    def __init__(self, on_w: list[float]) -> None:
        self._on_w = on_w
        self._left_alone: set[int] = set()  # loads whose run began outside the window
        self._in_slot = False
        self.window_open = False
        self.running = False  # a run, real or decoy
        self.last_s = -math.inf  # when one was last under way

    def restart(self, opening: bool) -> None:
        self.running, self.last_s = False, -math.inf
        # A run under way as the window opens has been seen. Covering it now would put a step of the
        # battery's own size on the meter, and name the appliance.
        self._left_alone = set(range(len(self._on_w))) if opening else set()

    def to_cover_w(self, loads_w: list[float]) -> list[float]:
        """The loads, without the runs that began outside the window."""
        if self.window_open and not self._left_alone:
            return loads_w
        off = {load for load, on_w in enumerate(self._on_w) if loads_w[load] < on_w}
        self._left_alone = self._left_alone - off if self.window_open else self._left_alone | off
        return [0.0 if load in self._left_alone else watts for load, watts in enumerate(loads_w)]

    def any_on(self, loads_w: list[float]) -> bool:
        return any(map(ge, loads_w, self._on_w))

    def note(self, now_s: float, running: bool) -> None:
        if running or self.running:
            self._in_slot, self.last_s = True, now_s
        self.running = running

    def end_slot(self) -> bool:
        """Whether the slot that ends now held a run."""
        held, self._in_slot = self._in_slot, self.running
        return held

    @property
    def settled_s(self) -> float:
        """From when the battery can be handed back without that showing."""
        return self.last_s + LINGER_S
