"""The solver against the same recursion in plain loops."""

import math
from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from emu.battery import Battery
from emu.policy.everyday import solver, targets
from emu.policy.everyday.solver import CHARGES, Problem, solve
from emu.policy.everyday.table import Table

SLOTS, FLOOR_WH, CEILING_WH = 4, 400, 2800
GIVES_W, TAKES_W, CHARGING, DISCHARGING = 1500, 2000, 0.9, 0.8
TARGETS = (
    targets.SELF_CONSUMPTION,
    targets.IDLE,
    targets.STORE_SOLAR,
    targets.importing(900, 1800),
    targets.exporting(300, 1000),
    targets.Target(min_w=TAKES_W),
    targets.Target(max_w=-GIVES_W),
)
UNDER_700 = tuple(target.under(700) for target in TARGETS)


def small_problem(seed, skies, **changes):
    random = np.random.default_rng(seed)
    battery = Battery(3000, 48, 0, CHARGING, DISCHARGING, 0, math.inf, math.inf, TAKES_W, GIVES_W)
    fields = {
        "start_s": 0,
        "slot_s": 1800,
        "battery": battery,
        "usable_wh": (FLOOR_WH, CEILING_WH),
        "awake_loss_w": 30,
        "max_import_w": 1800,
        "max_export_w": 1000,
        "battery_export_w": 600,
        "targets": TARGETS,
        "load_w": random.uniform(200, 1200, SLOTS),
        "load_spread_w": random.uniform(50, 400, SLOTS),
        "solar_w": np.sort(random.uniform(0, 3000, (SLOTS, skies))),
        "sky_transitions": random.dirichlet(np.ones(skies), (SLOTS, skies)),
        "import_price": random.uniform(-0.1, 0.5, SLOTS),
        "export_price": random.uniform(-0.05, 0.2, SLOTS),
        "left_over_price": 0.2,
        "showing_per_hour": random.uniform(0.02, 0.1, SLOTS),
        "per_change": 0.02,
        "steep_import": 1e-8,
        "holding_price": random.normal(0, 0.005, SLOTS),
    }
    return Problem(**fields | changes)


def one_slot(problem, slot, energy_wh, load_w, solar_w, target):
    """The cost, and the energy at the end."""
    hours, house_w = problem.slot_s / 3600, load_w - solar_w

    def bill(grid_w):
        if grid_w > 0:
            over = max(0, grid_w - problem.peak_w) * problem.over_peak_price
            return (grid_w * problem.import_price[slot] + over) * hours / 1000
        return -min(-grid_w, problem.max_export_w) * hours / 1000 * problem.export_price[slot]

    wanted_w = sorted([target.min_grid_w, target.load_w - solar_w, target.max_grid_w])[1] - house_w
    power_w = sorted([target.min_w, wanted_w, target.max_w])[1]
    power_w = min(power_w, target.peak_w - house_w)
    if power_w > 0:
        power_w = max(0, min(power_w, TAKES_W, problem.max_import_w - house_w))
    else:
        power_w = -max(0, min(-power_w, GIVES_W, house_w + problem.battery_export_w))
    change_wh = hours * (power_w * CHARGING if power_w > 0 else power_w / DISCHARGING)
    lowest_wh = max(FLOOR_WH, min(energy_wh, problem.reserve_wh))
    after_wh = sorted([lowest_wh, energy_wh + change_wh, CEILING_WH])[1]
    stuck = 1 - (after_wh - energy_wh) / change_wh if change_wh else 0
    working = 1 - stuck if power_w else 0
    cost = working * bill(house_w + power_w) + (1 - working) * bill(house_w - problem.awake_loss_w)
    cost += working * max(0, -power_w) * hours / 1000 * problem.wear_price
    if problem.least_wh is not None:
        cost += max(0, problem.least_wh[slot] - after_wh) / 1000 * problem.shortfall_price

    hidden = math.isinf(target.min_w) and math.isinf(target.max_w) and abs(power_w - wanted_w) <= 1
    shown = 0 if hidden else 1
    if after_wh != energy_wh + change_wh:  # the battery reaches an end
        shown += 1
    per_hour = shown * problem.showing_per_hour[slot]
    per_hour += problem.steep_import * max(wanted_w + house_w, 0) ** 2
    per_hour += problem.holding_price[slot] * after_wh / 1000
    return cost + hours * per_hour, after_wh


def by_loops(problem):
    energies_wh = np.linspace(FLOOR_WH, CEILING_WH, CHARGES)
    skies, choices = range(problem.solar_w.shape[1]), range(len(problem.targets))
    costs = np.zeros((SLOTS, CHARGES, len(skies), len(choices)))
    value = costs[0] - problem.left_over_price * energies_wh[:, None, None] / 1000
    for slot in reversed(range(SLOTS)):
        for charge, sky, choice in product(range(CHARGES), skies, choices):
            for deviation, chance in zip(solver.DEVIATIONS, solver.DEVIATION_CHANCES, strict=True):
                load_w = problem.load_w[slot] + deviation * problem.load_spread_w[slot]
                target = problem.targets[choice]
                now = (energies_wh[charge], load_w, problem.solar_w[slot, sky], target)
                cost, after_wh = one_slot(problem, slot, *now)
                for then in skies:
                    ahead = np.interp(after_wh, energies_wh, value[:, then, choice])
                    cost += problem.sky_transitions[slot, sky, then] * ahead
                costs[slot, charge, sky, choice] += chance * cost
        for charge, sky, held in product(range(CHARGES), skies, choices):
            value[charge, sky, held] = min(
                costs[slot, charge, sky, choice] + problem.per_change * (choice != held)
                for choice in choices
            )
    return costs


@pytest.mark.parametrize(
    ("seed", "skies", "changes"),
    [
        (0, 1, {}),
        (1, 3, {}),
        (2, 3, {"slot_s": 900, "battery_export_w": 0, "per_change": 0}),
        (3, 1, dict.fromkeys(("max_import_w", "max_export_w", "battery_export_w"), math.inf)),
        (4, 1, {"wear_price": 0.05, "peak_w": 700, "over_peak_price": 2, "targets": UNDER_700}),
        (5, 1, {"reserve_wh": 1500, "least_wh": np.array([0, 0, 1900, 0]), "shortfall_price": 3}),
    ],
)
def test_the_table_is_that_of_plain_loops(seed, skies, changes):
    problem = small_problem(seed, skies, **changes)
    assert solve(problem) == pytest.approx(by_loops(problem), abs=2e-5)


@pytest.mark.parametrize("skies", [1, 3])
def test_the_bill_without_a_battery_is_that_of_plain_loops(skies):
    problem, expected = small_problem(5, skies), 0
    chances = np.full(skies, 1 / skies)
    for slot in range(SLOTS):
        plain = replace(problem, showing_per_hour=np.zeros(SLOTS), holding_price=np.zeros(SLOTS))
        for sky, place in product(range(skies), range(len(solver.DEVIATIONS))):
            load_w = problem.load_w[slot] + solver.DEVIATIONS[place] * problem.load_spread_w[slot]
            cost, _ = one_slot(plain, slot, 1000, load_w, problem.solar_w[slot, sky], targets.IDLE)
            expected += chances[sky] * solver.DEVIATION_CHANCES[place] * cost
        chances = chances @ problem.sky_transitions[slot]
    assert solver.bill_without_battery(problem) == pytest.approx(expected)


def test_the_loads_deviations_leave_its_mean_alone():
    assert solver.DEVIATION_CHANCES.sum() == pytest.approx(1)
    assert pytest.approx(0, abs=1e-12) == solver.DEVIATIONS @ solver.DEVIATION_CHANCES


def test_the_look_up_keeps_a_target_unless_another_is_worth_the_change():
    problem = small_problem(4, 1)
    table, costs = Table(problem), by_loops(problem)
    kept = []
    for slot, charge, held in product(range(SLOTS), range(CHARGES), range(len(TARGETS))):
        energy_wh = FLOOR_WH + (CEILING_WH - FLOOR_WH) * charge / (CHARGES - 1)
        chosen = TARGETS.index(table.choose(slot, energy_wh, np.ones(1), TARGETS[held]))
        total = costs[slot, charge, 0] + problem.per_change * (np.arange(len(TARGETS)) != held)
        assert total[chosen] <= total.min() + problem.per_change / 5
        kept.append(chosen == held)
    assert 0 < np.mean(kept) < 1
