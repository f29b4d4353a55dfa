"""What the solver is given, and a day's energy: what covering costs, and what budget suits."""

import math
from dataclasses import dataclass

import numpy as np

from emu.battery import Battery
from emu.config import Config
from emu.config.model import ModelConfig, RunsConfig
from emu.policy.decoy import protected_loads
from emu.policy.decoy.exposure import exposure
from emu.schedule import Schedule
from emu.series import Floats

SUGGESTED_DECOYS_PER_RUN = 5


@dataclass(frozen=True)
class Problem:
    battery: Battery
    schedule: Schedule
    loads: list[RunsConfig]
    weights: list[float]
    usable_wh: tuple[float, float]
    lag_s: float


def problem_for(config: Config, model: ModelConfig) -> Problem:
    return Problem(
        battery=config.battery.build(),
        schedule=config.schedule(),
        loads=model.runs,
        weights=[load.weight for load in protected_loads(config)],
        usable_wh=config.usable_wh,
        lag_s=config.policy.lag_s + config.policy.plug_lag_s,
    )


def starts_per_slot(problem: Problem) -> Floats:
    """The chance of a real start, by slot and load."""
    schedule = problem.schedule
    hours = np.array(schedule.slots_of_day) * schedule.slot_s // 3600
    rates = np.array([load.starts_per_hour for load in problem.loads])
    return np.asarray(rates.T[hours] * schedule.slot_s / 3600)


def cover_loss_wh(problem: Problem, cover_w: float) -> float:
    """A day's loss without any decoy: covering the runs, and slowly charging again."""
    battery = problem.battery
    hours = len(problem.schedule.slots_of_day) * problem.schedule.slot_s / 3600
    recharge = 1 / battery.charge_efficiency - 1
    leak_wh = battery.loss_wh(sum(problem.usable_wh) / 2, 0, 3600) * hours
    total_wh = leak_wh * (1 + recharge) + idle_loss_w(problem, cover_w) * hours
    for load, runs in zip(problem.loads, starts_per_slot(problem).sum(axis=0), strict=True):
        each = exposure(load, battery, cover_w, problem.lag_s)
        total_wh += runs * (each.run_loss_wh + each.run_wh.mean() * recharge)
    return float(total_wh)


def idle_loss_w(problem: Problem, cover_w: float) -> float:
    idle_w = min(sum(load.idle_w for load in problem.loads), cover_w)
    return -idle_w - problem.battery.stored_w(-idle_w)


def affordable_cover_w(problem: Problem, budget_wh: float) -> float:
    """The battery's rating, or less where the budget does not pay for covering runs with that."""
    low_w, high_w = 0.0, -problem.battery.rated_bounds_w()[0]
    if cover_loss_wh(problem, high_w) <= budget_wh:
        return high_w
    for _ in range(12):
        middle_w = (low_w + high_w) / 2
        if cover_loss_wh(problem, middle_w) > budget_wh:
            high_w = middle_w
        else:
            low_w = middle_w
    return low_w


def suggested_budget_wh(problem: Problem) -> float:
    """Enough to cover every run, and to imitate it a few times where that can be done."""
    battery = problem.battery
    cover_w = -battery.rated_bounds_w()[0]
    total_wh = cover_loss_wh(problem, cover_w)
    for load, runs in zip(problem.loads, starts_per_slot(problem).sum(axis=0), strict=True):
        each = exposure(load, battery, cover_w, problem.lag_s)
        given_back_wh = max(each.decoy_wh.mean(), 0) * (1 - battery.discharge_efficiency)
        if each.imitable:
            total_wh += runs * SUGGESTED_DECOYS_PER_RUN * (each.decoy_loss_wh + given_back_wh)
    return math.ceil(10 * total_wh) / 10
