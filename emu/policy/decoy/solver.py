"""A backward recursion over slot and charge, for a base target and a rate of decoys.

Real runs and decoys look alike, so with r decoys for each run a bump on the meter is real with a
chance of 1 / (1 + r). An attacker to whom a miss costs m false alarms then bears a risk of
min(m, r) for each run. Hints from the rest of the house shift their odds either way, which rounds
that corner off to m r / (m + r). A run that does not show at all is worth the whole m.

The recursion maximises that risk, at some worth in Wh, less the energy lost, less a cost for
steering that shows and for a charge far from the middle. The worth is then set so that the expected
loss meets the owner's budget.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from emu.policy.decoy.exposure import Exposure, exposure
from emu.policy.decoy.problem import Problem, affordable_cover_w, idle_loss_w, starts_per_slot
from emu.series import Floats

MISS_COST = 4
ENERGY_POINTS = 121
LONGEST_STAGE_S = 300  # slots are solved together up to this, since the model changes by the hour
MAX_BASE_SHARE = 0.35  # of the rating, which leaves room to cover and to imitate
STEERING_W = 4000  # a base target of b costs b * b / STEERING_W watts, as though they were lost
MAX_DECOY_DUTY = 0.7  # more decoys would only run into each other
MAX_DECOYS_PER_RUN = 15  # beyond that they wear the battery for next to no gain
# What tomorrow's charge counts for. Between windows the inverter has the battery and moves it.
CARRY_OVER = {"always": 0.9, "windows": 0.75}
WORTH_RANGE_WH = (1e-3, 1e3)  # of a unit of risk for a minute


@dataclass(frozen=True)
class Solution:
    energies_wh: Floats
    base_w: Floats  # [slot, energy]
    decoys: Floats  # [slot, energy, load]: how many to start, on average
    loss_wh: Floats  # [slot], expected
    runs_per_day: list[float]
    decoys_per_day: list[float]
    cover_w: float


def solve(
    problem: Problem, budget_wh: float, progress: Callable[[float], None] | None = None
) -> Solution:
    recursion = _Recursion(problem, budget_wh)
    low, high = map(math.log, WORTH_RANGE_WH)
    rounds = 12
    for done in range(rounds):
        middle = (low + high) / 2
        if recursion.solve(math.exp(middle), days=5).loss_wh.sum() > budget_wh:
            high = middle
        else:
            low = middle
        if progress:
            progress((done + 1) / rounds)
    return recursion.solve(math.exp(low), days=10)


class _Shift:
    """A change of energy from each point of the grid, shared between the two nearest points."""

    def __init__(self, energies_wh: Floats, after_wh: Floats) -> None:
        last = len(energies_wh) - 1
        place = ((after_wh - energies_wh[0]) / (energies_wh[1] - energies_wh[0])).clip(0, last)
        self._below = np.minimum(place.astype(int), last - 1)
        self._up = place - self._below

    def value(self, value: Floats) -> Floats:
        below = value[self._below]
        return np.asarray(below + (value[self._below + 1] - below) * self._up)

    def move(self, chances: Floats, choice: NDArray[np.int64] | None = None) -> Floats:
        """`choice` picks each point's change, where it has several."""
        below, up, size = self._below, self._up, len(chances)
        if choice is not None:
            below, up = below[np.arange(size), choice], up[np.arange(size), choice]
        return np.asarray(
            np.bincount(below, chances * (1 - up), size)
            + np.bincount(below + 1, chances * up, size)
        )


class _Load:
    """One protected load's part in the recursion, by energy."""

    def __init__(self, seen: Exposure, weight: float, energies_wh: Floats) -> None:
        self.seen = seen
        above_wh, below_wh = energies_wh - energies_wh[0], energies_wh[-1] - energies_wh
        covered = (seen.run_wh <= above_wh[:, None]).mean(axis=1)
        self.decoy_fits = (seen.decoy_wh <= below_wh[:, None]).mean(axis=1)
        stake = weight * MISS_COST * seen.length_s / 60 * covered
        self.hidden_risk = stake * seen.hidden
        self.imitable_risk = stake * seen.imitable * self.decoy_fits
        self.run_loss_wh = seen.run_loss_wh * covered
        self.run = _Shift(energies_wh, energies_wh - seen.run_wh.mean())
        self.decoy = _Shift(energies_wh, energies_wh + seen.decoy_wh.mean())


class _Recursion:
    """Each call starts from the last one's values and charges, which are nearly right."""

    def __init__(self, problem: Problem, budget_wh: float) -> None:
        cover_w = affordable_cover_w(problem, budget_wh)
        battery, schedule = problem.battery, problem.schedule
        self._problem, self._cover_w = problem, cover_w
        self._energies_wh = energies_wh = np.linspace(*problem.usable_wh, ENERGY_POINTS)
        self._loads = [
            _Load(exposure(load, battery, cover_w, problem.lag_s), weight, energies_wh)
            for load, weight in zip(problem.loads, problem.weights, strict=True)
        ]
        slots = len(schedule.slots_of_day)
        together = max(1, min(LONGEST_STAGE_S // schedule.slot_s, slots // 60))
        self._stage_of_slot = np.arange(slots) // together
        self._slots_in_stage = np.bincount(self._stage_of_slot)
        stage_starts = np.arange(0, slots, together)
        self._starts = np.add.reduceat(starts_per_slot(problem), stage_starts).clip(1e-9, 1)
        self._stage_s = stage_s = together * schedule.slot_s

        min_w, max_w = battery.rated_bounds_w()
        fine_near_zero = np.linspace(0, 1, 31)[1:] ** 2 * MAX_BASE_SHARE
        self._bases_w = np.r_[0, fine_near_zero * max_w, fine_near_zero * max(min_w, -cover_w)]
        kept_wh = np.array([battery.energy_after_wh(wh, 0, stage_s) for wh in energies_wh])
        added_wh = np.array([battery.energy_after_wh(0, watts, stage_s) for watts in self._bases_w])
        after_wh = kept_wh[:, None] + added_wh
        self._base = _Shift(energies_wh, after_wh)
        moved_wh = (self._bases_w + idle_loss_w(problem, cover_w)) * stage_s / 3600
        self._base_loss_wh = energies_wh[:, None] + moved_wh - after_wh
        off_centre = np.linspace(-1, 1, ENERGY_POINTS)[:, None] ** 2
        self._base_cost_wh = (
            self._base_loss_wh
            + self._bases_w**2 / STEERING_W * stage_s / 3600
            + off_centre * max(budget_wh, 1) / len(self._starts)
        )
        outside = (after_wh < energies_wh[0]) | (after_wh > energies_wh[-1])
        self._base_cost_wh[outside & (added_wh * (after_wh - energies_wh.mean()) > 0)] = np.inf

        self._value = np.zeros(ENERGY_POINTS)
        self._chances = np.eye(ENERGY_POINTS)[ENERGY_POINTS // 2]
        self._base_choice = np.zeros((len(self._starts), ENERGY_POINTS), dtype=int)
        self._decoys = np.zeros((len(self._starts), len(self._loads), ENERGY_POINTS))

    def solve(self, worth_wh: float, days: int) -> Solution:
        for _ in range(days):
            self._backward(worth_wh)
        for _ in range(days):
            loss_wh, decoys = self._forward()
        stage = self._stage_of_slot
        slots = self._slots_in_stage[stage]
        return Solution(
            energies_wh=self._energies_wh,
            base_w=self._bases_w[self._base_choice][stage],
            decoys=self._decoys.transpose(0, 2, 1)[stage] / slots[:, None, None],
            loss_wh=(loss_wh[stage] / slots).clip(0),
            runs_per_day=self._starts.sum(axis=0).tolist(),
            decoys_per_day=decoys.tolist(),
            cover_w=self._cover_w,
        )

    def _backward(self, worth_wh: float) -> None:
        carry_over = CARRY_OVER["always" if self._problem.schedule.always else "windows"]
        value = carry_over * (self._value - self._value.max())
        every = np.arange(ENERGY_POINTS)
        for stage in reversed(range(len(self._starts))):
            for place, load in enumerate(self._loads):
                starts = self._starts[stage, place]
                price_wh = value - load.decoy.value(value) + load.seen.decoy_loss_wh
                gain_wh = worth_wh * load.imitable_risk
                ratio = np.sqrt(gain_wh * MISS_COST / price_wh.clip(1e-9)) - MISS_COST
                most = min(1, MAX_DECOY_DUTY * self._stage_s / load.seen.length_s)
                ratio = ratio.clip(0, min(most / starts, MAX_DECOYS_PER_RUN))
                self._decoys[stage, place] = starts * ratio
                value = value + starts * (gain_wh * ratio / (MISS_COST + ratio) - ratio * price_wh)
                after_run = load.run.value(value) + worth_wh * load.hidden_risk - load.run_loss_wh
                value = value + starts * (after_run - value)
            options = self._base.value(value) - self._base_cost_wh
            self._base_choice[stage] = options.argmax(axis=1)
            value = options[every, self._base_choice[stage]]
        self._value = value

    def _forward(self) -> tuple[Floats, Floats]:
        """One more day under the policy: its expected loss by stage, and decoys by load."""
        chances, every = self._chances, np.arange(ENERGY_POINTS)
        loss_wh, decoys = np.zeros(len(self._starts)), np.zeros(len(self._loads))
        for stage, choice in enumerate(self._base_choice):
            loss_wh[stage] = chances @ self._base_loss_wh[every, choice]
            chances = self._base.move(chances, choice)
            for place, load in enumerate(self._loads):
                running = chances * self._starts[stage, place]
                chances = chances - running + load.run.move(running)
                decoying = chances * self._decoys[stage, place]
                chances = chances - decoying + load.decoy.move(decoying)
                decoys[place] += decoying.sum()
                loss_wh[stage] += running @ load.run_loss_wh
                loss_wh[stage] += decoying.sum() * load.seen.decoy_loss_wh
        self._chances = chances
        return loss_wh, decoys
