"""From a config, and a history if there is one, to a policy table."""

import math
from collections.abc import Callable

import numpy as np

from emu.config import Config
from emu.config.model import ModelConfig
from emu.errors import EmuError
from emu.history.series import Floats, History
from emu.policy.chain import Chain
from emu.policy.decoy import budget
from emu.policy.decoy import solver as decoy
from emu.policy.fit import fit_model
from emu.policy.paper import solver as paper
from emu.policy.paper.grids import belief_grid, energy_grid_wh
from emu.policy.table import (
    MAX_UNPACKED_BYTES,
    Arrays,
    Forecast,
    Header,
    PolicyTable,
    protected_loads,
)

Progress = Callable[[float], None]
MAX_MOVES = 30_000_000  # beliefs x energies x loads x targets, which the solver holds at once


def train(config: Config, history: History | None, progress: Progress | None = None) -> PolicyTable:
    """Fit the household to `history`, or take it from the config's `[model]`, and solve."""
    model = _written_model(config) if history is None else fit_model(config, history)
    solve = _solve_paper if config.policy.kind == "paper" else _solve_decoy
    arrays, forecast = solve(config, model, progress)
    header = Header(
        battery=config.battery,
        limits=config.limits,
        policy=config.policy.model_copy(update={"table": None}),
        protected=protected_loads(config),
        model=model,
        forecast=forecast,
    )
    return PolicyTable(header, arrays)


def _written_model(config: Config) -> ModelConfig:
    model, loads = config.model, len(protected_loads(config))
    cure = f"Give a history to fit it to: emu train {config.path} HISTORY"
    if model is None:
        raise EmuError(f"{config.path}: has no [model] of the household. {cure}")
    if len(model.initial) != 2**loads:
        raise EmuError(
            f"{config.path}: model.initial needs {2**loads} entries, one for each way that "
            f"{loads} protected loads can be on or off. {cure}"
        )
    if config.policy.kind == "decoy" and len(model.runs) != loads:
        raise EmuError(f"{config.path}: needs one [[model.runs]] for each protected load. {cure}")
    return model


def paper_problem(config: Config, model: ModelConfig) -> paper.Problem:
    grids, battery, chain = config.policy.paper, config.battery.build(), Chain.from_model(model)
    count = len(chain.initial)
    beliefs = math.comb(grids.belief_steps + count - 1, count - 1)
    states = beliefs * (battery.capacity_wh / grids.energy_step_wh + 1)
    min_w, max_w = battery.rated_bounds_w()
    targets = len(chain.emission) + (max_w - min_w) / chain.level_w
    if (
        states * len(chain.emission) * targets > MAX_MOVES
        or states * len(config.schedule().slots_of_day) * 4 > 0.9 * MAX_UNPACKED_BYTES
        or (len(chain.emission) + count) * targets > 2000
    ):
        raise EmuError(
            f"{config.path}: the grids of [policy.paper] are too fine to solve. Lower "
            "belief_steps, or raise energy_step_wh or level_w."
        )
    return paper.Problem(
        chain=chain,
        battery=battery,
        cost=_cost(config, count),
        beliefs=belief_grid(count, grids.belief_steps),
        energies_wh=energy_grid_wh(battery.capacity_wh, grids.energy_step_wh),
        slot_s=config.policy.slot_s,
        usable_wh=config.usable_wh,
    )


def _cost(config: Config, count: int) -> Floats:
    cost = config.policy.paper.cost
    if cost is None:  # each appliance guessed wrongly costs its weight
        weights = np.array([load.weight for load in protected_loads(config)])
        on = np.arange(count)[:, None] >> np.arange(len(weights)) & 1
        return np.asarray((on[:, None] != on) @ weights, dtype=np.float64)
    if len(cost) != count or any(len(row) != count for row in cost):
        raise EmuError(
            f"{config.path}: policy.paper.cost needs {count} rows of {count} numbers, "
            "a row for each guess and a column for each truth."
        )
    return np.array(cost)


def _solve_paper(
    config: Config, model: ModelConfig, progress: Progress | None
) -> tuple[Arrays, Forecast | None]:
    problem = paper_problem(config, model)
    lengths = [len(window) for window in config.schedule().windows]
    # The model is the same at all hours, so a short window is the end of a long one.
    solution = paper.solve(problem, max(lengths), progress=progress)
    choice = np.concatenate([solution.choice[-length:] for length in lengths])
    arrays: Arrays = {
        "beliefs": problem.beliefs,
        "energies_wh": problem.energies_wh,
        "targets_w": solution.targets_w,
        "strategies": solution.strategies,
        "choice": choice.astype(np.min_scalar_type(len(solution.strategies))),
        "value": solution.value,
    }
    return arrays, None


def decoy_problem(config: Config, model: ModelConfig) -> budget.Problem:
    return budget.Problem(
        battery=config.battery.build(),
        schedule=config.schedule(),
        loads=model.runs,
        weights=[load.weight for load in protected_loads(config)],
        usable_wh=config.usable_wh,
        lag_s=config.policy.lag_s + config.policy.plug_lag_s,
    )


def _solve_decoy(
    config: Config, model: ModelConfig, progress: Progress | None
) -> tuple[Arrays, Forecast | None]:
    problem, dial_wh = decoy_problem(config, model), config.policy.loss_wh_per_day
    if dial_wh is None:
        dial_wh = budget.suggested_dial_wh(problem)
    solution = decoy.solve(problem, dial_wh, progress)
    arrays: Arrays = {
        "energies_wh": solution.energies_wh,
        "base_w": solution.base_w.astype(np.float32),
        "decoys": solution.decoys.astype(np.float32),
        "loss_wh": solution.loss_wh.astype(np.float32),
    }
    return arrays, Forecast(
        dial_wh=dial_wh,
        loss_wh=solution.loss_wh.sum(),
        runs=solution.runs_per_day,
        decoys=solution.decoys_per_day,
        cover_w=solution.cover_w,
    )
