"""The paper's policy: Proposition 2's backward recursion over belief, energy and slot.

A strategy gives the chance of each target for each level of the last slot's load. A state's best
strategy solves a linear program, whose variables are the strategy, the attacker's least risk for
each target, and the slack between that and the risk of each guess.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from emu.battery import Battery
from emu.policy.chain import Chain
from emu.policy.paper.grids import nearest_belief
from emu.policy.paper.simplex import TOLERANCE, Polytope
from emu.series import Floats


@dataclass(frozen=True)
class Problem:
    chain: Chain
    battery: Battery
    cost: Floats  # [guess, truth]
    beliefs: Floats
    energies_wh: Floats
    slot_s: float
    usable_wh: tuple[float, float]


@dataclass(frozen=True)
class Solution:
    targets_w: Floats
    strategies: Floats  # [strategy, last level, target]
    choice: NDArray[np.int32]  # [slot, belief, energy]: which strategy
    value: Floats  # [belief, energy]: the risk accumulated from the first slot on


def solve(
    problem: Problem,
    slots: int,
    end_value: Floats | None = None,
    progress: Callable[[float], None] | None = None,
) -> Solution:
    """Maximise the accumulated risk plus `end_value[belief, energy]`.

    Ties go to the least chance of being limited in the slot, and then to the target nearest 0.
    """
    moves = _Moves(problem)
    programs = [_BeliefProgram(problem, moves, belief) for belief in problem.beliefs]
    shape = (len(problem.beliefs), len(problem.energies_wh))
    value = np.zeros(shape) if end_value is None else end_value
    choice = np.empty((slots, *shape), dtype=np.int32)
    numbers: dict[bytes, int] = {}
    solved_for: Floats | None = None
    for slot in reversed(range(slots)):
        # A strategy moves the energy but not the belief, so only the way in which the value
        # varies with the energy can change the best one.
        slope = value - value[:, :1]
        if solved_for is None or np.abs(slope - solved_for).max() > TOLERANCE / 100:
            solved_for = slope
            for place, program in enumerate(programs):
                choice[slot, place] = program.choose(slope, numbers)
        else:
            choice[slot] = choice[slot + 1]
        value = np.array([program.evaluate(value) for program in programs])
        if progress:
            progress(1 - slot / slots)
    strategies = np.array([np.frombuffer(strategy) for strategy in numbers])
    strategies = strategies.reshape(len(numbers), -1, len(moves.targets_w))
    return Solution(moves.targets_w, strategies, choice, value)


class _Moves:
    """What Algorithm 1 does with each energy, load and target, on the paper's power grid."""

    def __init__(self, problem: Problem) -> None:
        battery, step_w, loads_w = problem.battery, problem.chain.level_w, problem.chain.levels_w
        least, most = (round(watts / step_w) for watts in battery.rated_bounds_w())
        self.targets_w = loads_w[0] + np.arange(least, len(loads_w) + most, dtype=float) * step_w
        on_grid = replace(
            battery,
            max_charge_a=math.inf,
            max_discharge_a=math.inf,
            max_charge_w=most * step_w,
            max_discharge_w=-least * step_w,
        )
        range_wh = problem.usable_wh
        energies_wh = problem.energies_wh.tolist()
        bounds_w = [on_grid.power_bounds_w(wh, problem.slot_s, *range_wh) for wh in energies_wh]
        low, high = (
            np.trunc(np.round(np.array(bounds_w) / step_w, 9)).astype(int).T[..., None, None]
        )
        asked = np.rint((self.targets_w - loads_w[:, None]) / step_w).astype(int)
        given = asked.clip(low, high)  # [energy, load, target]
        self.limited = given != asked
        self.allowed = (asked[0] >= low[:, 0]) & (asked[-1] <= high[:, 0])  # [energy, target]
        after_wh = np.array(
            [
                battery.energy_after_wh(wh, level * step_w, problem.slot_s)
                for wh in energies_wh
                for level in range(least, most + 1)
            ]
        ).reshape(len(energies_wh), -1)
        after = np.rint(after_wh / energies_wh[1]).clip(0, len(energies_wh) - 1).astype(int)
        self.next_energy = after[np.arange(len(after))[:, None, None], given - least]


class _BeliefProgram:
    """The linear programs of one belief, for every energy at once."""

    def __init__(self, problem: Problem, moves: _Moves, belief: Floats) -> None:
        chain = problem.chain
        self._moves = moves
        ahead = chain.transition @ (chain.emission * belief).T  # [hypothesis, last load]
        self._risks = problem.cost @ ahead  # [guess, last load]
        self._loads = (chain.emission @ ahead).T  # [last load, load]: their joint chance
        updates = (chain.update(belief, level) for level in range(len(chain.emission)))
        self._next_belief = np.array([nearest_belief(problem.beliefs, new) for new in updates])
        masks, mask_of = np.unique(moves.allowed, axis=0, return_inverse=True)
        self._groups = [
            (np.flatnonzero(mask_of == place), mask, self._polytope(int(mask.sum())))
            for place, mask in enumerate(masks)
        ]
        self._risk = np.zeros(len(moves.allowed))
        self._outcomes = np.zeros(moves.limited.shape)  # the chance of [energy, load, target]

    def choose(self, value: Floats, numbers: dict[bytes, int]) -> NDArray[np.int32]:
        """Each energy's best strategy, by its number in `numbers`, which gains the new ones."""
        # A last load that this belief rules out still needs a sensible row.
        possible = self._loads.sum(axis=1, keepdims=True) > 0
        loads = np.where(possible, self._loads, self._loads.sum(axis=0))
        # The 1 W puts import before an export of the same size.
        from_zero = np.argsort(np.argsort(np.abs(self._moves.targets_w - 1)))
        height = from_zero * loads.sum(axis=1, keepdims=True)
        future = self._loads @ self._value_after(value)
        ranks = np.stack(np.broadcast_arrays(future, -loads @ self._moves.limited, -height), axis=1)
        chosen = np.empty(len(ranks), dtype=np.int32)
        for energies, mask, polytope in self._groups:
            targets = int(mask.sum())
            size = len(loads) * targets
            objectives = np.zeros((len(energies), 3, size + targets * (1 + len(self._risks))))
            objectives[..., :size] = ranks[energies][..., mask].reshape(len(energies), 3, size)
            objectives[:, 0, size : size + targets] = 1
            best = polytope.maximise(objectives)
            for place in sorted(set(best.tolist())):
                strategy = np.zeros((len(loads), len(mask)))
                strategy[:, mask] = polytope.vertices[place][:size].reshape(-1, targets)
                users = energies[best == place]
                chosen[users] = numbers.setdefault(strategy.round(12).tobytes(), len(numbers))
                self._risk[users] = (self._risks @ strategy).min(axis=0).sum()
                self._outcomes[users] = self._loads.T @ strategy
        return chosen

    def evaluate(self, value: Floats) -> Floats:
        """The value one slot earlier, under the strategies last chosen."""
        return np.asarray(self._risk + (self._outcomes * self._value_after(value)).sum(axis=(1, 2)))

    def _value_after(self, value: Floats) -> Floats:
        return np.asarray(value[self._next_belief[:, None], self._moves.next_energy])

    def _polytope(self, targets: int) -> Polytope:
        guesses, levels = self._risks.shape
        each = np.eye(targets)
        sums_to_one = np.kron(np.eye(levels), np.ones(targets))
        matrix = np.block(
            [
                [sums_to_one, np.zeros((levels, targets * (1 + guesses)))],
                [
                    -np.kron(self._risks, each),
                    np.tile(each, (guesses, 1)),
                    np.eye(guesses * targets),
                ],
            ]
        )
        return Polytope(matrix, np.r_[np.ones(levels), np.zeros(guesses * targets)])
