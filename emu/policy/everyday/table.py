"""A solved plan, and the look-up that Algorithm 1 makes in it each slot."""

import numpy as np

from emu.clamp import clamp
from emu.control.strategy import PlannedSlot
from emu.policy.everyday.solver import CHARGES, Problem, bill_without_battery, solve
from emu.policy.everyday.targets import Target
from emu.schedule import DAY_S
from emu.series import Floats


class Table:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.peak_solar_w: Floats = problem.solar_w.max(axis=0)
        self.mean_load_w = float(np.abs(problem.load_w).mean())
        self._costs = solve(problem)
        self._places = {target: place for place, target in enumerate(problem.targets)}

    @property
    def savings_per_day(self) -> float:
        """What the plan expects to gain over no battery, less its prices for privacy."""
        problem = self.problem
        cost = float(self._costs[0, CHARGES // 2].min(axis=1).mean())
        cost += problem.left_over_price * sum(problem.usable_wh) / 2 / 1000
        return (bill_without_battery(problem) - cost) * DAY_S / problem.slot_s / len(self._costs)

    def slot_at(self, wall_s: float) -> int | None:
        """None where the table does not reach."""
        slot = int((wall_s - self.problem.start_s) // self.problem.slot_s)
        return slot if 0 <= slot < len(self._costs) else None

    def choose(self, slot: int, energy_wh: float, sky: Floats, held: Target) -> Target:
        """The target for this slot: the one now held, unless another is worth the change."""
        floor_wh, ceiling_wh = self.problem.usable_wh
        charge = clamp((energy_wh - floor_wh) / (ceiling_wh - floor_wh), 0, 1) * (CHARGES - 1)
        below = min(int(charge), CHARGES - 2)
        low, high = sky @ self._costs[slot, below : below + 2]
        costs = low + (high - low) * (charge - below)
        best, place = int(costs.argmin()), self._places.get(held)
        if place is not None and costs[place] <= costs[best] + self.problem.per_change:
            return held
        # Of targets that come to the same, the first is the plainest.
        near = costs <= costs[best] + self.problem.per_change / 10
        return self.problem.targets[0 if near[0] else best]

    def expected_day(
        self, first: int, energy_wh: float, sky: Floats, held: Target
    ) -> tuple[PlannedSlot, ...]:
        """What the next 24 hours will bring if the load and the sun are as expected."""
        problem, battery, slots = self.problem, self.problem.battery, []
        for slot in range(first, min(first + int(DAY_S // problem.slot_s), len(self._costs))):
            held = held if slot == first else self.choose(slot, energy_wh, sky, held)
            solar_w = float(sky @ problem.solar_w[slot])
            house_w = float(problem.load_w[slot]) - solar_w
            min_w, max_w = battery.power_bounds_w(energy_wh, problem.slot_s, *problem.usable_wh)
            if energy_wh < problem.reserve_wh:
                min_w = 0.0
            min_w = max(min_w, min(0.0, -house_w - problem.battery_export_w))
            max_w = min(max_w, max(0.0, problem.max_import_w - house_w))
            battery_w = clamp(held.battery_w(house_w, held.grid_w(solar_w)), min_w, max_w)
            energy_wh = battery.energy_after_wh(energy_wh, battery_w, problem.slot_s)
            start_s = problem.start_s + slot * problem.slot_s
            soc_pct = 100 * energy_wh / battery.capacity_wh
            slots.append(
                PlannedSlot(
                    start_s,
                    problem.slot_s,
                    house_w + battery_w,
                    soc_pct,
                    held.in_words,
                    load_w=house_w + solar_w,
                    solar_w=solar_w,
                    import_price=float(problem.import_price[slot]),
                    export_price=float(problem.export_price[slot]),
                )
            )
            sky = np.asarray(sky @ problem.sky_transitions[slot])
        return tuple(slots)
