"""What dashboards chart by the day: energy bought and sold, and the day's savings."""

from dataclasses import dataclass
from typing import Annotated

from pydantic import Field

from emu.daemon.publish.billing import MAX_GAP_S
from emu.saved import Memory, Saved
from emu.schedule import DAY_S, UNSET_CLOCK_S, Schedule


@dataclass
class SavedCounts(Saved, name="counters"):
    import_wh: Annotated[float, Field(ge=0)] = 0.0
    export_wh: Annotated[float, Field(ge=0)] = 0.0
    day: int | None = None  # local, from 1970
    savings_before: float = 0.0  # as that day began


class Counters:
    """Sums the meter's readings, and so misses whatever passes while emu is stopped."""

    def __init__(self, schedule: Schedule) -> None:
        self.counts = SavedCounts()
        self.savings_today = 0.0
        self._schedule = schedule
        self.pause()

    def pause(self) -> None:
        self._held: tuple[float, float] | None = None  # since when, and the meter

    def note(self, wall_s: float, now_s: float, meter_w: float | None, savings: float) -> None:
        counts = self.counts
        if self._held and now_s - self._held[0] <= MAX_GAP_S:
            energy_wh = self._held[1] * (now_s - self._held[0]) / 3600
            counts.import_wh += max(energy_wh, 0.0)
            counts.export_wh += max(-energy_wh, 0.0)
        self._held = None if meter_w is None else (now_s, meter_w)
        day = int(self._schedule.local_s(wall_s) // DAY_S)
        if day != counts.day and (wall_s > UNSET_CLOCK_S or counts.day is None):
            counts.day, counts.savings_before = day, savings
        self.savings_today = savings - counts.savings_before

    def remember(self) -> Memory:
        return self.counts.memory()

    def recall(self, memory: Memory) -> None:
        self.counts = SavedCounts.within(memory) or self.counts
