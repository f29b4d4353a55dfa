"""The limit on import that a peak tariff calls for, which moves through the month.

A higher limit costs a higher fee, once, and lets the battery buy more when power is cheap, each
day. So once a day the plan is also solved under several limits, which tells what each costs a day.
The limit is the one whose fee and remaining days cost least. A peak that the month has reached is
paid for already, so the limit rises to it.
"""

import math
from dataclasses import dataclass, replace
from datetime import date
from typing import Annotated

import numpy as np
from pydantic import Field

from emu.config.tariff import PeakConfig
from emu.policy.everyday.solver import Problem
from emu.policy.everyday.table import Table
from emu.saved import Amount, Figure, Memory, Saved
from emu.schedule import DAY_S, Schedule, month_of, month_start_s
from emu.tariff.peak import MonthPeak

MARGIN = 0.99  # the battery answers a step of the load a little late
TRY_EVERY_S = 20 * 3600
MEMORY_TRIALS = 14  # so that one day of wild prices does not set the peak of a month
LOWEST_TRIED_W, TRIED_RATIO, MOST_TRIED = 500, 1.4, 8


@dataclass
class SavedPeakLimit(Saved, name="peak_limit"):
    days_w: dict[date, Amount]
    trials: Annotated[int, Field(ge=0)]
    daily_cost: dict[Figure, Figure]


class PeakLimit:
    def __init__(self, tariff: PeakConfig, schedule: Schedule) -> None:
        self.month = MonthPeak(tariff, schedule)
        self._tariff, self._schedule = tariff, schedule
        self._daily_cost: dict[float, float] = {}  # by limit, beyond that of the highest
        self._trials, self._tried_s = 0, -math.inf

    def limit_w(self, wall_s: float) -> float:
        tariff, local_s = self._tariff, self._schedule.local_s(wall_s)
        month = self.month
        if month.month != month_of(int(local_s // DAY_S)):
            month = MonthPeak(tariff, self._schedule)
        days_left = (month_start_s(month_of(int(local_s // DAY_S)) + 1) - local_s) / DAY_S
        tried_w = sorted(self._daily_cost)
        peaks_w = [w for w, _ in tariff.tiers] or [max(tariff.floor_w, month.peak_w), *tried_w]
        choices = [
            (tariff.cost(peak_w), allowed_w)
            for peak_w in peaks_w
            if (allowed_w := month.allowed_w(peak_w)) is not None
        ]
        if not tried_w or not choices:  # nothing is known yet, or the highest tier is passed
            return MARGIN * min((allowed_w for _, allowed_w in choices), default=math.inf)
        costs = [self._daily_cost[watts] for watts in tried_w]

        def total(choice: tuple[float, float]) -> tuple[bool, float, float]:
            fee, allowed_w = choice
            rest = days_left * float(np.interp(allowed_w, tried_w, costs))
            return allowed_w < MARGIN * tried_w[0], fee + rest, -allowed_w

        return MARGIN * min(choices, key=total)[1]

    def to_try_w(self, problem: Problem) -> list[float]:
        """From the least that carries the mean load to the first that hinders nothing."""
        if 0 <= problem.start_s - self._tried_s < TRY_EVERY_S:
            return []
        self._tried_s = problem.start_s
        least_w = float(problem.load_w.mean() - problem.solar_w.mean())
        most_w = float((problem.load_w + 2 * problem.load_spread_w).max())
        most_w = min(most_w + problem.battery.rated_bounds_w()[1], problem.max_import_w)
        steps_w = [w for w, _ in self._tariff.tiers] or [
            round(LOWEST_TRIED_W * TRIED_RATIO**step, -1) for step in range(16)
        ]
        first, last = np.searchsorted(steps_w, [least_w, most_w]).clip(0, len(steps_w) - 1)
        return steps_w[first : max(first, last) + 1][:MOST_TRIED]

    def note(self, daily_cost: dict[float, float]) -> None:
        if daily_cost:
            self._trials = min(self._trials + 1, MEMORY_TRIALS)
            old = {watts: self._daily_cost.get(watts, cost) for watts, cost in daily_cost.items()}
            self._daily_cost = {
                watts: old[watts] + (cost - old[watts]) / self._trials
                for watts, cost in daily_cost.items()
            }

    def remember(self) -> Memory:
        return SavedPeakLimit(self.month.remember(), self._trials, self._daily_cost).memory()

    def recall(self, memory: Memory) -> None:
        if saved := SavedPeakLimit.within(memory):
            self.month.recall(saved.days_w)
            self._trials, self._daily_cost = saved.trials, saved.daily_cost


def under_peak(problem: Problem, peak_w: float) -> Problem:
    targets = tuple(each.under(peak_w) for each in problem.targets)
    return replace(problem, peak_w=peak_w, targets=targets)


def daily_costs(problem: Problem, limits_w: list[float]) -> dict[float, float]:
    """What a day costs in money under each limit, beyond its cost under the last."""
    problem = replace(
        problem,
        showing_per_hour=0 * problem.showing_per_hour,
        per_change=0.0,
        steep_import=0.0,
        holding_price=None,
        charging_price=None,
        least_wh=None,
    )
    savings = [Table(under_peak(problem, MARGIN * watts)).savings_per_day for watts in limits_w]
    return {watts: savings[-1] - saved for watts, saved in zip(limits_w, savings, strict=True)}
