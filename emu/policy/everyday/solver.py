"""The backward recursion, over the slot, the charge, the sky and the target now held.

It minimises the bill plus two prices for privacy. One is paid for each hour in which the battery
cannot hold the target, since the load then shows. The other is paid for each change of target,
since a change tells something of the charge, and so of what the household has used. A small
third term prefers a long, low import to a short, high one, which would say when the need arose.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from emu.battery import Battery
from emu.policy.everyday.targets import Target
from emu.series import Floats
from emu.tariff.bill import Rates

Singles = NDArray[np.float32]

CHARGES = 17
# The load in standard deviations from its mean: mostly a little under, now and then far over.
DEVIATIONS = np.array([-1.02, -0.6, -0.14, 0.65, 2.2]) / 0.83
DEVIATION_CHANCES = np.array([0.2, 0.27, 0.27, 0.19, 0.07])
DEVIATIONS -= DEVIATIONS @ DEVIATION_CHANCES
UNMET_W = 1.0


@dataclass(frozen=True)
class Problem:
    """Arrays run over the slots. Prices are per kWh."""

    start_s: float  # Unix time
    slot_s: float
    battery: Battery
    usable_wh: tuple[float, float]
    awake_loss_w: float
    max_import_w: float
    max_export_w: float  # of the whole house: more earns nothing
    battery_export_w: float  # the export up to which the battery may discharge
    targets: tuple[Target, ...]
    load_w: Floats  # with the inverter's loss while awake
    load_spread_w: Floats
    solar_w: Floats  # by slot and sky
    sky_transitions: Floats  # by slot, sky and next sky
    import_price: Floats
    export_price: Floats
    left_over_price: float  # what a kWh is worth that is still stored at the end
    showing_per_hour: Floats
    per_change: float
    steep_import: float = 0.0  # per hour and W² of the target
    holding_price: Floats | None = None  # per hour and kWh stored
    wear_price: float = 0.0  # per kWh that the battery gives
    charging_price: Floats | None = None  # per kWh that it takes, beyond the bill
    reserve_wh: float = 0.0  # where it lies within `usable_wh`, the battery only charges below it
    least_wh: Floats | None = None  # what the battery is to hold as each slot ends
    shortfall_price: float = 0.0  # per kWh below that
    peak_w: float = math.inf
    over_peak_price: float = 0.0  # per kWh imported beyond it


def solve(problem: Problem) -> Singles:
    """The expected cost from each slot on, by slot, charge, sky and the target chosen for it."""
    cells, held_cost, stuck_cost = _outcomes(problem)
    slots, _, states = cells.shape  # a state is a sky and a target
    skies = problem.solar_w.shape[1]
    charge = np.arange(CHARGES, dtype=np.float32)[:, None, None]
    state = np.arange(states, dtype=np.float32)
    chances = DEVIATION_CHANCES.astype(np.float32)
    transitions = problem.sky_transitions.astype(np.float32)
    # What a battery that reaches an end costs: a show, and a bill for each cell that is left.
    per_cell = (stuck_cost - held_cost) / np.where(cells == 0, np.float32(1), cells)
    showing = (problem.showing_per_hour * problem.slot_s / 3600).astype(np.float32)
    holding = np.zeros(slots) if problem.holding_price is None else problem.holding_price
    holding = (holding * problem.slot_s / 3600).astype(np.float32)

    stored_kwh = np.linspace(*problem.usable_wh, CHARGES, dtype=np.float32) / 1000
    value = np.empty((CHARGES, skies, states // skies), dtype=np.float32)
    value[:] = -problem.left_over_price * stored_kwh[:, None, None]
    costs = np.empty((slots, *value.shape), dtype=np.float32)
    rise = np.zeros((CHARGES, states), dtype=np.float32)
    reserve = np.interp(problem.reserve_wh, problem.usable_wh, (0, CHARGES - 1))
    lowest = np.minimum(charge, np.float32(reserve))
    for slot in reversed(range(slots)):
        ahead = (transitions[slot] @ value).reshape(CHARGES, states)
        ahead += holding[slot] * stored_kwh[:, None]
        if problem.least_wh is not None and problem.least_wh[slot]:
            short_kwh = (problem.least_wh[slot] / 1000 - stored_kwh).clip(0)
            ahead += problem.shortfall_price * short_kwh[:, None]
        np.subtract(ahead[1:], ahead[:-1], out=rise[:-1])
        wanted = charge + cells[slot]  # by charge, deviation and state
        reached = np.minimum(np.maximum(wanted, lowest), CHARGES - 1)
        below = np.floor(reached)
        index = (below * states + state).astype(np.intp)
        cost = ahead.take(index) + rise.take(index) * (reached - below)
        left = wanted - reached
        cost += left * per_cell[slot] + (left != 0) * showing[slot]
        cost = (chances @ cost + chances @ held_cost[slot]).reshape(value.shape)
        best = cost.min(axis=2, keepdims=True)
        value = np.minimum(cost, best + np.float32(problem.per_change))
        costs[slot] = cost
    return costs


def bill_without_battery(problem: Problem) -> float:
    """Expected over all the slots, where each sky is as likely as another in the first."""
    loads_w = problem.load_w[:, None] + problem.load_spread_w[:, None] * DEVIATIONS
    grid_w = loads_w[:, None, :] - problem.awake_loss_w - problem.solar_w[:, :, None]
    buy, sell = problem.import_price[:, None, None], problem.export_price[:, None, None]
    by_sky = (
        Rates(buy, sell, problem.slot_s, problem.max_export_w).net_cost(grid_w) @ DEVIATION_CHANCES
    )
    ahead = np.zeros(by_sky.shape[1])
    for bill, transitions in zip(by_sky[::-1], problem.sky_transitions[::-1], strict=True):
        ahead = bill + transitions @ ahead
    return float(ahead.mean())


def _outcomes(problem: Problem) -> tuple[Singles, Singles, Singles]:
    """By slot, deviation and state: the change of charge in cells of the grid, and the slot's cost
    while the battery works and while it stands at an end."""
    hours, battery = problem.slot_s / 3600, problem.battery
    targets = np.array(problem.targets, np.float32)
    load_w, min_grid_w, max_grid_w, least_w, most_w, peak_w = targets.T
    solar_w = problem.solar_w.astype(np.float32)[:, None, :, None]
    loads_w = problem.load_w[:, None] + problem.load_spread_w[:, None] * DEVIATIONS
    house_w = loads_w.astype(np.float32)[:, :, None, None] - solar_w
    target_w = np.clip(load_w - solar_w, min_grid_w, max_grid_w)
    wanted_w = target_w - house_w

    min_w, max_w = battery.rated_bounds_w()
    battery_w = wanted_w.clip(np.maximum(least_w, min_w), np.minimum(most_w, max_w))
    battery_w = np.minimum(battery_w, np.maximum(peak_w - house_w, min_w))
    battery_w = battery_w.clip(
        np.minimum(0, -house_w - problem.battery_export_w),
        np.maximum(0, problem.max_import_w - house_w),
    )
    hides = np.array([target.hides for target in problem.targets])
    shows = ~hides | (np.abs(battery_w - wanted_w) > UNMET_W)

    buy, sell = (
        price.astype(np.float32)[:, None, None, None]
        for price in (problem.import_price, problem.export_price)
    )
    rates = Rates(buy, sell, problem.slot_s, problem.max_export_w)

    def bill(grid_w: Singles) -> Singles:
        cost = rates.net_cost(grid_w)
        if problem.peak_w < math.inf:
            cost += (grid_w - problem.peak_w).clip(0) * (problem.over_peak_price * hours / 1000)
        return cost

    showing = (problem.showing_per_hour * hours).astype(np.float32)[:, None, None, None]
    privacy_cost = shows * showing + target_w.clip(0) ** 2 * (problem.steep_import * hours)
    asleep_cost = bill(house_w - problem.awake_loss_w)
    working_cost = bill(house_w + battery_w)
    working_cost -= np.minimum(battery_w, 0) * (problem.wear_price * hours / 1000)
    if problem.charging_price is not None and problem.charging_price.any():
        per_w = (problem.charging_price * hours / 1000).astype(np.float32)[:, None, None, None]
        working_cost += np.maximum(battery_w, 0) * per_w
    held_cost = np.where(battery_w == 0, asleep_cost, working_cost) + privacy_cost
    stuck_cost = asleep_cost + privacy_cost

    powers_w = np.r_[np.linspace(min_w, 0, 9), np.linspace(0, max_w, 9)[1:]]
    stored_w = np.interp(battery_w, powers_w, [battery.stored_w(each) for each in powers_w])
    cell_wh = (problem.usable_wh[1] - problem.usable_wh[0]) / (CHARGES - 1)
    cells = (stored_w * (hours / cell_wh)).astype(np.float32)
    shape = (len(cells), len(DEVIATIONS), -1)
    return cells.reshape(shape), held_cost.reshape(shape), stuck_cost.reshape(shape)
