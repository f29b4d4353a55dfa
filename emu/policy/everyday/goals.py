"""At least so much charge by such a time: for a raised reserve, a full charge, or the owner.

A goal says nothing of when to charge. The solver prices any shortfall so high that the plan meets
the goal, and it does so in the cheapest hours before.
"""

import math
from dataclasses import dataclass
from random import Random

import numpy as np

from emu.config import Config
from emu.control.order import ChargeGoal
from emu.policy.everyday.solver import Problem
from emu.saved import Memory, Saved, UnixTime
from emu.schedule import DAY_S
from emu.series import Floats

RESERVE, FULL = "reserve", "full"
BELOW_RESERVE_PCT = 3  # a battery that stands at its reserve drifts a little below it
FULL_WITHIN_PCT = 0.5
EARLIEST_SHARE = 0.6  # of `full_every_days`. The day is drawn, so that the meter shows no rhythm
CHEAP_SHARE = 0.1  # of the day's range of prices


@dataclass
class SavedFullCharge(Saved, name="full_charge"):
    due_s: UnixTime | None


class ChargeGoals:
    def __init__(self, random: Random) -> None:
        self._random = random
        self._goals: dict[str, ChargeGoal] = {}
        self._wanted: dict[str, float] = {}  # emu's own, which have yet to be given a time
        self._full_due_s: float | None = None

    def require(self, reason: str, goal: ChargeGoal | None) -> bool:
        """Set the goal that has this reason, or with None drop it. Whether that is news."""
        before = self._goals.pop(reason, None)
        if goal:
            self._goals[reason] = goal
        return goal != before

    def review(self, config: Config, wall_s: float, soc_pct: float) -> bool:
        """Drop the goals that are past, and see which emu needs itself. Whether that is news."""
        limits, before = config.limits, (dict(self._goals), dict(self._wanted))
        self._goals = {
            reason: goal for reason, goal in self._goals.items() if wall_s < max(goal[1:])
        }
        drift_pct = 0 if RESERVE in before[0] else BELOW_RESERVE_PCT
        self._want(RESERVE, limits.reserve_pct, soc_pct < limits.reserve_pct - drift_pct)

        every_s = (config.battery.full_every_days or 0) * DAY_S
        due_s, full = self._full_due_s, soc_pct >= limits.ceiling_pct - FULL_WITHIN_PCT
        if every_s and (full or due_s is None or due_s > wall_s + every_s):
            due_s = wall_s + every_s * self._random.uniform(EARLIEST_SHARE, 1)
        self._full_due_s = due_s if every_s else None
        is_due = bool(every_s) and not full and wall_s >= (due_s or 0) - DAY_S
        self._want(FULL, limits.ceiling_pct, is_due)
        return (self._goals, self._wanted) != before

    def _want(self, reason: str, soc_pct: float, wanted: bool) -> None:
        goal = self._goals.get(reason)
        if not wanted or not goal or goal.soc_pct != soc_pct:
            self._goals.pop(reason, None)
            self._wanted.pop(reason, None)
            if wanted:
                self._wanted[reason] = soc_pct

    def least_wh(self, problem: Problem, energy_wh: float) -> Floats | None:
        """What the battery is to hold as each slot ends, or None if no goal is in sight."""
        wh_per_pct, slot_s = problem.battery.capacity_wh / 100, problem.slot_s
        while self._wanted:
            reason, soc_pct = self._wanted.popitem()
            by_s = _cheap_until_s(problem, soc_pct * wh_per_pct - energy_wh)
            self._goals[reason] = ChargeGoal(soc_pct, by_s)
        end_s = problem.start_s + slot_s * np.arange(1, len(problem.load_w) + 1)
        least_wh = np.zeros(len(end_s))
        for soc_pct, by_s, until_s in self._goals.values():
            first_s = max(by_s // slot_s * slot_s, end_s[0])
            during = (end_s >= first_s) & (end_s <= max(first_s, until_s))
            least_wh = np.maximum(least_wh, during * soc_pct * wh_per_pct)
        return least_wh.clip(max=problem.usable_wh[1]) if least_wh.any() else None

    def remember(self) -> Memory:
        return SavedFullCharge(self._full_due_s).memory()

    def recall(self, memory: Memory) -> None:
        if saved := SavedFullCharge.within(memory):
            self._full_due_s = saved.due_s


def _cheap_until_s(problem: Problem, needed_wh: float) -> float:
    """The end of the first cheap spell of the next 24 hours, or as much later as charging takes."""
    day, hours = slice(int(DAY_S // problem.slot_s)), problem.slot_s / 3600
    price = problem.import_price[day]
    surplus_w = (problem.solar_w.mean(axis=1) - problem.load_w)[day]
    if surplus_w.clip(0).sum() * hours >= needed_wh:
        price = np.where(surplus_w > 0, problem.export_price[day], price)
    cheap = price <= price.min() + CHEAP_SHARE * np.ptp(price)
    first = int(cheap.argmax())
    lasts = int(np.append(cheap[first:], False).argmin())
    slot_wh = problem.battery.stored_w(problem.battery.rated_bounds_w()[1]) * hours
    takes = math.ceil(needed_wh / slot_wh) + 1  # the first slot may be nearly over
    return problem.start_s + min(max(first + lasts, takes), len(problem.load_w)) * problem.slot_s
