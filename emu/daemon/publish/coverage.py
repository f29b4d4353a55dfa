"""How much of today emu has covered."""

from dataclasses import dataclass

import numpy as np

from emu.saved import Figure, Memory, Saved
from emu.schedule import DAY_S, Schedule


@dataclass
class SavedCoverage(Saved, name="coverage"):
    day: Figure  # local, from 1970
    wall_s: float
    due_s: float
    covered_s: float
    shown_wh: float


class Coverage:
    """Counts the time within the windows since local midnight, or since emu first ran.

    Time in which the daemon was not running counts as not covered.
    """

    def __init__(self, schedule: Schedule) -> None:
        self._schedule = schedule
        self._day = -1.0
        self._wall_s = self._due_s = self._covered_s = self.shown_wh = 0.0
        self.pause()

    @property
    def covered_pct(self) -> float | None:
        return 100 * self._covered_s / self._due_s if self._due_s else None

    def pause(self) -> None:
        self._covered, self._shown_w = False, 0.0

    def note(self, wall_s: float, covered: bool, shown_w: float) -> None:
        """Say how things stand from now until the next call."""
        day, into_day_s = divmod(self._schedule.local_s(wall_s), DAY_S)
        if day != self._day:
            self._wall_s = wall_s if self._day < 0 else wall_s - into_day_s
            self._day, self._due_s, self._covered_s, self.shown_wh = day, 0.0, 0.0, 0.0
        if wall_s > self._wall_s:
            due_s = self._within_windows_s(self._wall_s, wall_s)
            self._due_s += due_s
            self._covered_s += due_s * self._covered
            self.shown_wh += self._shown_w * due_s / 3600
        self._wall_s, self._covered, self._shown_w = wall_s, covered, shown_w

    def remember(self) -> Memory:
        counts = (self._due_s, self._covered_s, self.shown_wh)
        return SavedCoverage(self._day, self._wall_s, *counts).memory()

    def recall(self, memory: Memory) -> None:
        if saved := SavedCoverage.within(memory):
            self._day, self._wall_s, self.shown_wh = saved.day, saved.wall_s, saved.shown_wh
            self._due_s, self._covered_s = saved.due_s, saved.covered_s

    def _within_windows_s(self, start_s: float, end_s: float) -> float:
        schedule, slot_s = self._schedule, self._schedule.slot_s
        if schedule.always:
            return end_s - start_s
        if end_s - start_s <= slot_s:
            return 0.0 if schedule.place(start_s) is None else end_s - start_s
        inside = schedule.places(np.arange(start_s, end_s, slot_s)) >= 0
        return (end_s - start_s) * float(inside.mean())
