"""A mixed-integer linear program in HiGHS, solved for one objective after another."""

from typing import Any, NamedTuple

import numpy as np

from gridrel.compiled import Floats, Ints

_MOST_NODES = 200  # of its branch and bound: a count, so that results are repeatable
_USUAL_TOLERANCE, _LEAST_TOLERANCE = 1e-6, 1e-9


class Optimum(NamedTuple):
    """The best values that were found, if any, and what the objective cannot exceed."""

    values: Floats | None
    most: float


class MixedIntegerProgram:
    """low <= x <= high and row_low <= matrix @ x <= row_high, with some of x whole."""

    def __init__(
        self, bounds: tuple[Floats, Floats], whole: Ints, rows: list[tuple[Any, ...]]
    ) -> None:
        """Each of `rows` is a sparse matrix, with its lower and its upper bounds."""
        import highspy

        self._highs = highs = highspy.Highs()  # type: ignore[no-untyped-call]
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("mip_max_nodes", _MOST_NODES)
        highs.setOptionValue("mip_rel_gap", 0.0)
        highs.addVars(len(bounds[0]), *bounds)
        highs.changeColsIntegrality(
            len(whole), whole.astype(np.int32), np.ones(len(whole), np.uint8)
        )
        highs.changeObjectiveSense(highspy.ObjSense.kMaximize)
        self._every = np.arange(len(bounds[0]), dtype=np.int32)
        for matrix, low, high in rows:
            by_row, count = matrix.tocsr(), matrix.shape[0]
            lower, upper = (np.broadcast_to(side, count).astype(float) for side in (low, high))
            cells = by_row.indptr[:-1], by_row.indices, by_row.data
            highs.addRows(count, lower, upper, by_row.nnz, *cells)

    def require(self, factors: Floats, least: float, most: float = np.inf) -> None:
        """Add the constraint least <= factors @ x <= most."""
        at = np.flatnonzero(factors).astype(np.int32)
        self._highs.addRow(least, most, len(at), at, factors[at])

    def limit_time(self, seconds: float) -> None:
        """Stop each solve after so long. Its bound still holds, but is no longer repeatable."""
        self._highs.setOptionValue("time_limit", seconds)

    def maximise(self, factors: Floats, gap: float, start: tuple[Ints, Floats] | None) -> Optimum:
        """The most of factors @ x, to within `gap`. `start` has some variables and their values."""
        highs = self._highs
        highs.changeColsCost(len(factors), self._every, factors)
        highs.setOptionValue("mip_abs_gap", gap)
        # A variable that is nearly whole must not gain as much as the smallest load is worth.
        sizes = np.abs(factors[factors != 0])
        tolerance = 1e-3 * sizes.min(initial=np.inf) / sizes.max(initial=1.0)
        tolerance = float(np.clip(tolerance, _LEAST_TOLERANCE, _USUAL_TOLERANCE))
        highs.setOptionValue("mip_feasibility_tolerance", tolerance)
        if start is not None:
            highs.setSolution(len(start[0]), start[0].astype(np.int32), start[1])
        highs.run()
        solution = highs.getSolution()
        if not solution.value_valid:
            return Optimum(None, np.inf)
        return Optimum(np.array(solution.col_value), highs.getInfo().mip_dual_bound)
