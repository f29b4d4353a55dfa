"""Training the paper's policy: from a config to the solver's problem, and back to a table."""

import math

import numpy as np

from emu.config import Config
from emu.config.model import ModelConfig
from emu.errors import EmuError
from emu.policy.chain import Chain
from emu.policy.fit import fit_markov_model
from emu.policy.interface import Progress
from emu.policy.paper import protected_loads, solver
from emu.policy.paper.grids import belief_grid, energy_grid_wh
from emu.policy.table import MAX_UNPACKED_BYTES, Arrays, Expectation, PolicyTable
from emu.series import Floats, History

MAX_MOVES = 30_000_000  # beliefs x energies x loads x targets, which the solver holds at once


def fit(config: Config, history: History) -> ModelConfig:
    slots, grids = history.means(config.policy.slot_s), config.policy.paper
    load_w = slots.house_w if config.policy.traits.follows_meter else slots.appliance_w.sum(axis=1)
    range_w = (grids.min_load_w, grids.max_load_w)
    return fit_markov_model(config, history, load_w, grids.level_w, range_w)


def solve(
    config: Config, model: ModelConfig, progress: Progress | None
) -> tuple[Arrays, Expectation | None]:
    problem = problem_for(config, model)
    lengths = [len(window) for window in config.schedule().windows]
    # The model is the same at all hours, so a short window is the end of a long one.
    solution = solver.solve(problem, max(lengths), progress=progress)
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


def describe(config: Config, table: PolicyTable, days: float | None) -> list[str]:
    return [_probabilities(table), _about_reach(config)]


def problem_for(config: Config, model: ModelConfig) -> solver.Problem:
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
    return solver.Problem(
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


def _probabilities(table: PolicyTable) -> str:
    model, loads = table.model, table.header.protected
    names = [
        "+".join(load.name for bit, load in enumerate(loads) if state >> bit & 1) or "off"
        for state in range(len(model.initial))
    ]
    if len(loads) == 1:
        names[1] = "on"
    levels_w = [(model.first_level + row) * model.level_w for row in range(len(model.emission))]
    lines = [f"Load levels X: {', '.join(f'{watts:g}' for watts in levels_w)} W"]
    for state, name in enumerate(names):
        lines.append(f"P({name}) = {model.initial[state]:.4f}")
        lines += [
            f"  P({name} to {other}) = {model.transition[to][state]:.4f}"
            for to, other in enumerate(names)
        ]
        lines.append(
            f"  P(X | {name}) = [{', '.join(f'{row[state]:.3f}' for row in model.emission)}]"
        )
    return "\n".join(lines)


def _about_reach(config: Config) -> str:
    gives_w = -config.battery.build().rated_bounds_w()[0]
    load_w = config.policy.paper.max_load_w
    if load_w <= gives_w:
        reach = f"It can hide loads of up to {load_w:.0f} W, but not its own lag."
    else:
        reach = (
            f"It cannot hide a load of {load_w:.0f} W, for which it would have to give that much."
        )
    return (
        f"{reach} The paper's policy imitates nothing, so an attacker who adapts learns what is "
        'left on the meter. policy.kind = "decoy" does better.'
    )
