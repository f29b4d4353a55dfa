"""Many linear programs over one polytope, solved exactly with few calls to the solver.

A basis that is optimal for one objective is optimal for every objective whose reduced costs are
not positive, and one matrix product tests that for hundreds of objectives. HiGHS is asked only
about an objective that no known basis settles.
"""

import numpy as np
from numpy.typing import NDArray

from emu.extras import require_extra
from emu.series import Floats

require_extra("paper", "Solving the paper's policy")
import highspy  # noqa: E402

TOLERANCE = 1e-9


class Polytope:
    """The points v >= 0 with `matrix @ v == totals`."""

    def __init__(self, matrix: Floats, totals: Floats) -> None:
        self._matrix = matrix
        self._totals = totals
        self.vertices: list[Floats] = []
        self._reducers: list[Floats] = []  # objective @ reducer: the reduced costs at that vertex

    def maximise(self, objectives: Floats) -> NDArray[np.int64]:
        """For each problem, the place of its best vertex in `vertices`.

        `objectives` is problems by ranks by variables. Each rank breaks the ties of those before.
        """
        best = np.full(len(objectives), -1)
        unsettled = np.arange(len(objectives))
        place = 0
        while len(unsettled):
            solved_now = place == len(self.vertices)
            if solved_now:
                self._solve(objectives[unsettled[0]])
            settled = _is_optimal(objectives[unsettled] @ self._reducers[place])
            settled[0] |= solved_now
            best[unsettled[settled]] = place
            unsettled = unsettled[~settled]
            place += 1
        return best

    def _solve(self, ranks: Floats) -> None:
        rows, columns = self._matrix.shape
        everything = np.arange(columns, dtype=np.int32)
        highs = self._model()
        for objective in ranks:
            highs.changeColsCost(columns, everything, -objective)
            highs.run()
            if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
                raise ArithmeticError(f"HiGHS ended with {highs.getModelStatus()}")
            # Whatever would worsen this rank stays at zero for the ranks after it.
            worse = everything[np.array(highs.getSolution().col_dual) > TOLERANCE]
            highs.changeColsBounds(len(worse), worse, np.zeros(len(worse)), np.zeros(len(worse)))
        basis = highs.getBasis()
        statuses = [*basis.col_status, *basis.row_status]
        basic = np.flatnonzero([status == highspy.HighsBasisStatus.kBasic for status in statuses])
        inverse = np.linalg.inv(np.hstack([self._matrix, np.eye(rows)])[:, basic])
        structural = basic < columns
        vertex = np.zeros(columns)
        vertex[basic[structural]] = (inverse @ self._totals)[structural]
        reducer = np.eye(columns)
        reducer[basic[structural]] -= (inverse @ self._matrix)[structural]
        self.vertices.append(vertex.clip(0))
        self._reducers.append(reducer)

    def _model(self) -> highspy.Highs:
        rows, columns = self._matrix.shape
        highs = highspy.Highs()  # type: ignore[no-untyped-call]
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("presolve", "off")  # each rank starts from the last one's basis
        highs.setOptionValue("dual_feasibility_tolerance", TOLERANCE / 10)
        highs.setOptionValue("primal_feasibility_tolerance", TOLERANCE / 10)
        highs.addVars(columns, np.zeros(columns), np.full(columns, highspy.kHighsInf))
        row, column = np.nonzero(self._matrix)
        starts = np.searchsorted(row, np.arange(rows)).astype(np.int32)
        values = self._matrix[row, column]
        highs.addRows(
            rows, self._totals, self._totals, len(values), starts, column.astype(np.int32), values
        )
        return highs


def _is_optimal(reduced: Floats) -> NDArray[np.bool_]:
    """Whether, for every variable, the first reduced cost that is not zero is negative."""
    improves = np.zeros(reduced[:, 0].shape, dtype=bool)
    for rank in reversed(range(reduced.shape[1])):
        costs = reduced[:, rank]
        improves = (costs > TOLERANCE) | (improves & (costs >= -TOLERANCE))
    return np.asarray(~improves.any(axis=1))
