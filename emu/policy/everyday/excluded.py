"""Loads that the battery leaves alone: those that the owner has named, and any very large one.

Such a load takes the solar power first, and the rest of it is added to the meter's target. So the
meter depends on that load and on the sun, and still on nothing else in the house.
"""

import math
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from emu.clamp import clamp
from emu.config import Config
from emu.control.limits import APPLIANCE_W, Limits
from emu.policy.everyday.load_forecast import BIN_S, BINS, MEMORY_DAYS
from emu.saved import HABITS, Amount, Memory, Saved, exactly
from emu.schedule import DAY_S
from emu.series import Floats, History

CAR_W = 6000  # a little less than a wallbox draws at 32 A
SESSION_H = 4  # a battery that could feed a load for so long can hide it
BEYOND_RATING = 1.2  # a load that is only just too large is still hidden for the most part
NOTICE_S = 180  # a kettle beside the oven is over by then
BASE_RISES_S = 2 * 3600
FIRST_BASE_W = 500


class LargeLoad:
    """Notices a load that is too large to hide. It would show anyway, and empty the battery."""

    def __init__(self, config: Config) -> None:
        draining_w = max(CAR_W, config.battery.capacity_wh / SESSION_H)
        least_w = clamp(BEYOND_RATING * Limits.of(config).max_discharge_w, APPLIANCE_W, draining_w)
        # Under a peak tariff, the battery is there to take the top off just such a load.
        self._least_w = math.inf if config.tariff.peak else least_w
        self._base_w: float = FIRST_BASE_W  # what the house has lately drawn at the least
        self._size_w = self._last_w = self._last_s = 0.0
        self.due_s = math.inf  # when a rise will have lasted long enough

    def power_w(self, now_s: float, load_w: float) -> float:
        """Its part of `load_w`."""
        if not self._size_w and self.due_s == math.inf:
            gain = -math.expm1(-max(now_s - self._last_s, 0.0) / BASE_RISES_S)
            self._base_w += gain * max(self._last_w - self._base_w, 0.0)
        self._base_w = clamp(load_w, 0.0, self._base_w)
        self._last_s, self._last_w = now_s, load_w
        if load_w < self._base_w + APPLIANCE_W:
            self._size_w = 0.0
        if load_w < (self._size_w + APPLIANCE_W if self._size_w else self._base_w + self._least_w):
            self.due_s = math.inf
        elif now_s >= self.due_s:
            # All that runs now counts to it: a size that is too small would feed it for hours.
            self._size_w, self.due_s = load_w, math.inf
        else:
            self.due_s = min(self.due_s, now_s + NOTICE_S)
        return clamp(load_w, 0.0, self._size_w)


class ExcludedLoads:
    """Their power now, and their mean over a slot."""

    def __init__(self, config: Config) -> None:
        self.power_w = 0.0
        self.large = LargeLoad(config)
        self._sum_ws = self._summed_s = 0.0

    def note(self, now_s: float, load_w: float, named_w: float) -> None:
        self._sum(now_s)
        named_w = min(named_w, max(load_w, 0.0))
        self.power_w = named_w + self.large.power_w(now_s, load_w - named_w)

    def end_slot(self, now_s: float, watched_s: float) -> float:
        """The mean since the last call, of which `watched_s` were seen."""
        self._sum(now_s)
        sum_ws, self._sum_ws = self._sum_ws, 0.0
        return sum_ws / watched_s if watched_s else 0.0

    def _sum(self, now_s: float) -> None:
        self._sum_ws += self.power_w * (now_s - self._summed_s)
        self._summed_s = now_s


def excluded_in(config: Config, means: History) -> list[float]:
    """Their power in each row, as it would have been found live."""
    loads, found_w = ExcludedLoads(config), []
    named_w = np.zeros(len(means.end_s)) if means.excluded_w is None else means.excluded_w
    for start_s, load_w, named in np.column_stack([means.start_s, means.load_w, named_w]).tolist():
        for now_s in (start_s, start_s + NOTICE_S):
            loads.note(now_s, load_w, named)
        found_w.append(loads.power_w)
    return found_w


@dataclass
class SavedExcluded(Saved, name=f"{HABITS}excluded"):
    chance: Annotated[list[Amount], exactly(BINS)]
    power_w: Amount


class ExcludedForecaster:
    """How often such a load runs at each time of day. It takes room under a limit on import."""

    def __init__(self) -> None:
        self._chance = [0.0] * BINS
        self._power_w = 0.0  # the highest of late

    def observe(self, local_s: float, duration_s: float, power_w: float) -> None:
        if power_w or self._power_w:
            at, gain = int(local_s % DAY_S // BIN_S), duration_s / (MEMORY_DAYS * BIN_S)
            self._power_w = max(power_w, self._power_w * (1 - gain / BINS))
            self._chance[at] += gain * (power_w / self._power_w - self._chance[at])

    def crowding(self, local_s: Floats, room_w: Floats, charge_w: float) -> Floats:
        """The share of the battery's charging that it is expected to crowd out of `room_w`."""
        at = (local_s % DAY_S // BIN_S).astype(np.intp)
        free_w, left_w = (each.clip(0, charge_w) for each in (room_w, room_w - self._power_w))
        return np.asarray(np.array(self._chance)[at] * (free_w - left_w) / free_w.clip(1))

    def remember(self) -> Memory:
        chance = np.round(self._chance, 3).tolist()
        return SavedExcluded(chance, round(self._power_w)).memory() if self._power_w else {}

    def recall(self, memory: Memory) -> None:
        if saved := SavedExcluded.within(memory):
            self._chance, self._power_w = saved.chance, saved.power_w
