import math
from dataclasses import replace

import numpy as np
import pytest

from emu.config import load_config
from emu.errors import EmuError
from emu.policy.chain import Chain
from emu.policy.paper.grids import belief_grid
from emu.policy.paper.solver import Problem, solve
from emu.policy.train import train
from tests.support.homes import changed, shipped_table
from tests.support.reference_solver import Reference

SMALL = replace(load_config("paper").battery.build(), capacity_wh=40)


def random_problem(seed, hypotheses):
    random = np.random.default_rng(seed)
    chain = Chain(
        500,
        -(seed % 2),
        random.dirichlet(np.ones(hypotheses)),
        random.dirichlet(np.ones(hypotheses) / 2, hypotheses).T,
        random.dirichlet(np.ones(3) / 2, hypotheses).T,
    )
    cost = random.uniform(0.5, 3, (hypotheses, hypotheses)) * (1 - np.eye(hypotheses))
    beliefs = belief_grid(hypotheses, 6 - hypotheses)
    problem = Problem(chain, SMALL, cost, beliefs, np.linspace(0, 40, 6), 60, (0, 40))
    return problem, random.uniform(0, 0.3, (len(beliefs), 6))


@pytest.mark.parametrize(("seed", "hypotheses"), [(0, 2), (1, 2), (2, 3), (3, 3), (4, 4)])
def test_values_and_strategies_match_one_linear_program_a_state(seed, hypotheses):
    problem, end_value = random_problem(seed, hypotheses)
    reference, solution = Reference(problem), solve(problem, 2, end_value)
    later = reference.step(end_value)
    expected = reference.step(later)
    assert solution.targets_w.tolist() == reference.targets_w
    assert solution.value == pytest.approx(expected, abs=1e-7)
    for (belief, energy), choice in np.ndenumerate(solution.choice[0]):
        strategy = solution.strategies[choice]
        risk, future, _, allowed = reference.state(
            problem.beliefs[belief], problem.energies_wh[energy], later
        )
        reached = (risk @ strategy).min(axis=0).sum() + (future * strategy).sum()
        assert reached == pytest.approx(expected[belief, energy], abs=1e-7)
        assert strategy[:, allowed].sum(axis=1) == pytest.approx(1)


def test_some_optimal_strategies_are_randomised():
    problem, end_value = random_problem(2, 3)
    strategies = solve(problem, 2, end_value).strategies
    assert ((strategies > 0.01) & (strategies < 0.99)).any()


def test_ties_go_to_the_least_chance_of_a_limit():
    problem, end_value = random_problem(6, 2)
    reference, solution = Reference(problem), solve(problem, 1)
    for (belief, energy), choice in np.ndenumerate(solution.choice[0]):
        state = reference.state(problem.beliefs[belief], problem.energies_wh[energy], 0 * end_value)
        limited = (state[2] * solution.strategies[choice]).sum()
        assert limited == pytest.approx(reference.best(*state, break_ties=True), abs=1e-6)


def test_the_papers_table_holds_500_watts_away_from_the_edges():
    arrays = shipped_table("paper").arrays
    assert arrays["choice"].size == 159_060
    used = arrays["strategies"][np.unique(arrays["choice"][:, :, 5:235])]
    assert (used @ arrays["targets_w"] == 500).all()


def test_a_strong_battery_is_not_emptied_into_the_grid():
    arrays = train(changed("paper", battery={"max_discharge_a": 400}), None).arrays
    assert (arrays["strategies"][arrays["choice"][0, :, 120]] @ arrays["targets_w"] >= 0).all()


@pytest.mark.parametrize(("hypotheses", "steps"), [(2, 10), (3, 4), (8, 2)])
def test_the_belief_grid_covers_the_simplex(hypotheses, steps):
    grid = belief_grid(hypotheses, steps)
    assert len(np.unique(grid, axis=0)) == len(grid) == math.comb(steps + hypotheses - 1, steps)
    assert grid.sum(axis=1) == pytest.approx(1)


def test_progress_rises_to_the_end():
    shares = []
    train(load_config("paper"), None, shares.append)
    assert shares == sorted(shares)
    assert shares[-1] == 1


@pytest.mark.parametrize(
    ("grids", "message"),
    [({"cost": [[0, 1, 1], [1, 0, 1]]}, "2 rows of 2"), ({"energy_step_wh": 0.001}, "too fine")],
)
def test_unsolvable_grids_are_refused(grids, message):
    with pytest.raises(EmuError, match=message):
        train(changed("paper", policy={"paper": grids}), None)
