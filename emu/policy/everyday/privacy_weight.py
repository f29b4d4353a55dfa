"""What privacy is worth in this home, so that it costs every home a like share of its savings."""

import math
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from emu.clamp import clamp
from emu.policy.everyday.solver import Problem
from emu.policy.everyday.table import Table
from emu.saved import Amount, Memory, Saved
from emu.schedule import DAY_S
from emu.series import Floats

# Such a battery in such a home, with enough sun, saves this much a day at the mean price.
USUAL_CAPACITY_WH, USUAL_LOAD_W, USUAL_SAVINGS_KWH = 10_000, 900, 5.9
LEAST_SHARE = 0.5  # any cheaper, and the load shows for hours to save very little
MOST_SHARE_SEEN = 3  # in one plan, so that a day of wild prices does not count for weeks
# A year, since an hour hidden is worth as much in winter. The first weeks must not decide it.
MEMORY_DAYS, ASSUMED_DAYS = 365, 14
LONGEST_PLAN_DAYS = 0.5  # so that a plan after a gap does not stand for the gap


def mean_price(buy: Floats, sell: Floats) -> float:
    return float(max(np.abs(buy).mean(), np.abs(sell).mean())) or 1.0


def size(usable_wh: tuple[float, float], load_w: Floats) -> float:
    """1 for the usual. With half the battery and half the load, the plan is the same at half."""
    mean_w = max(float(np.abs(load_w).mean()), 1.0)
    return math.sqrt((usable_wh[1] - usable_wh[0]) / USUAL_CAPACITY_WH * mean_w / USUAL_LOAD_W)


@dataclass
class SavedShare(Saved, name="habits.savings"):
    share: Annotated[float, Field(ge=0, le=MOST_SHARE_SEEN)]
    days: Amount


class SavingsShare:
    """The plans' savings over the last year, as a share of what is usual for their size."""

    def __init__(self) -> None:
        self._mean, self._days = 1.0, float(ASSUMED_DAYS)
        self._last_s = math.inf

    def share(self, solar_w: Floats, buy: Floats) -> float:
        """With no sun and one price there are no savings to spare: emu is there only to hide."""
        if not solar_w.any() and not np.ptp(buy):
            return 1.0
        return clamp(self._mean, LEAST_SHARE, 1.0)

    def note(self, table: Table) -> None:
        problem = table.problem
        days = clamp((problem.start_s - self._last_s) / DAY_S, 0.0, LONGEST_PLAN_DAYS)
        self._last_s = problem.start_s
        share = table.savings_per_day / _usual_per_day(problem)
        if math.isfinite(share):
            self._days += days * (1 - self._days / MEMORY_DAYS)
            self._mean += (clamp(share, 0.0, MOST_SHARE_SEEN) - self._mean) * days / self._days

    def remember(self) -> Memory:
        return SavedShare(round(self._mean, 4), round(self._days, 2)).memory()

    def recall(self, memory: Memory) -> None:
        if saved := SavedShare.within(memory):
            self._mean, self._days = saved.share, clamp(saved.days, ASSUMED_DAYS, MEMORY_DAYS)


def _usual_per_day(problem: Problem) -> float:
    price = mean_price(problem.import_price, problem.export_price)
    return USUAL_SAVINGS_KWH * price * size(problem.usable_wh, problem.load_w)
