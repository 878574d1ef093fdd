"""The relaxation as a linear program, solved by HiGHS.

A small model is written out whole. In a large one each group of terms has a single variable, held
up by cutting planes that are added where a solution needs them (Benders decomposition).
"""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import highspy
import numpy as np
from scipy import sparse

from gridrel.compiled import NONE, Flags, Floats, Ints
from gridrel.planning.bounds.linear.logic import FIRST_ACTION, ONE, ZERO
from gridrel.planning.bounds.linear.relaxation import Relaxation
from gridrel.planning.choices import Choices
from gridrel.planning.search.goal import Goal
from gridrel.topology.arrays import sums_by

MOST_WRITTEN_TERMS = 20_000
_MOST_CUTS_AT_ONCE = 1500
_NEAR_ENOUGH = 5e-4
_LEAST_BREACH = 1e-5  # of a rule's inequality; HiGHS's own tolerance is lower
_USUAL_SIZE = 1e4  # what indices and the objective are scaled to, to suit HiGHS's tolerances
_SLICE_S = 0.5  # HiGHS is paused this often, for Ctrl-C and the progress line
_OPTIONS: dict[str, Any] = {"output_flag": False, "solver": "simplex", "presolve": "off"}
_Status = highspy.HighsModelStatus


class Solution(NamedTuple):
    """An optimum. Its decisions are the share taken of each action, then each measure's sum."""

    bound: float  # if it reaches the cutoff, the rest is empty
    decisions: Floats
    reduced_costs: Floats


class LinearProgram:
    """Holds the model in HiGHS. Its columns are variables, terms or groups, and indices."""

    def __init__(self, relaxation: Relaxation, choices: Choices, tick: Callable[[], None]) -> None:
        self._relaxation, self._tick = relaxation, tick
        self._logic, self._forms = relaxation.logic, relaxation.logic.forms
        self._highs = highspy.Highs()  # type: ignore[no-untyped-call]
        for option, value in _OPTIONS.items():
            self._highs.setOptionValue(option, value)
        self._actions = np.arange(relaxation.action_count, dtype=np.int32) + FIRST_ACTION
        self._may_take, self._rules = choices.may_take, choices.rules
        # Ceilings join many terms into one, and make the simplex method far slower.
        size = len(relaxation.logic.term_variable if relaxation.is_rated else relaxation.supplied)
        self._is_written_out = size <= MOST_WRITTEN_TERMS
        totals = relaxation.indices(frozenset())
        self._units = np.where(totals > 0, totals, 1) / _USUAL_SIZE
        self._weight = relaxation.weight / self._units
        self._add_variables()
        shares = self._add_terms() if self._is_written_out else self._add_groups()
        self._indices = self._add_columns(len(totals), np.inf)
        self._add_rows(self._widened(shares) - self._picking(self._indices), 0, 0)
        for group in choices.exclusive_groups:
            self._highs.addRow(-np.inf, 1, len(group), self._actions[group], np.ones(len(group)))
        costs = np.array([action.price.cost for action in choices.actions])
        self._budget_row, self._money = self._highs.getNumRow(), costs.max() or 1.0
        self._highs.addRow(-np.inf, np.inf, len(costs), self._actions, costs / self._money)
        measures = [action.measure for action in choices.actions]
        self._measure = np.unique(measures, return_inverse=True)[1]
        sums = self._add_columns(self._measure.max() + 1, np.inf)
        members = sparse.csr_array((np.ones(len(costs)), (self._measure, self._actions)))
        self._add_rows(self._widened(members) - self._picking(sums), 0, 0)
        self._decisions = np.append(self._actions, sums)
        self.measure_costs = np.bincount(self._measure, costs) / np.bincount(self._measure)
        self._last = np.zeros(self._highs.getNumCol())

    def aim_at(self, goal: Goal) -> None:
        highs, actions, indices = self._highs, self._actions, self._indices
        self._unit = goal.scale / _USUAL_SIZE
        self._priority = np.where(
            np.isfinite(goal.limits), 1, goal.weights * self._units / self._unit
        )
        highs.changeColsCost(len(actions), actions, goal.present_costs / self._unit)
        highs.changeColsCost(len(indices), indices, goal.weights * self._units / self._unit)
        limits = goal.limits * (1 + 1e-9) / self._units
        highs.changeColsBounds(len(indices), indices, np.zeros(len(indices)), limits)
        least = -np.inf if goal.size is None else goal.size  # each action then costs 1
        highs.changeRowBounds(self._budget_row, least / self._money, goal.cap / self._money)
        self._centre: Floats | None = None

    def most_decisions(self, goal: Goal) -> Ints:
        fits = self._may_take & (goal.costs <= goal.cap)
        return np.append(fits, np.bincount(self._measure, fits)).astype(np.int32)

    def solved(self, least: Ints, most: Ints, stop: float, cutoff: float) -> Solution | None:
        """The optimum with the decisions in these ranges. None if it is not found by `stop`.

        The inequalities of the rules are many, so each is added once a solution breaks it.
        """
        while (found := self._optimum(least, most, stop, cutoff)) and len(found.decisions):
            taken = found.decisions[: len(self._actions)]
            cuts = [cut for rule in self._rules for cut in rule.cuts(taken)]
            cuts = [c for c in cuts if c.factors @ taken[c.actions] > c.most + _LEAST_BREACH]
            if not cuts:
                break
            actions, factors, limits = zip(*cuts, strict=True)
            starts = np.cumsum([0, *map(len, actions)])
            cells = np.concatenate(factors), self._actions[np.concatenate(actions)], starts
            self._add_rows(sparse.csr_array(cells), -np.inf, np.array(limits, float))
        return found

    def _optimum(self, least: Ints, most: Ints, stop: float, cutoff: float) -> Solution | None:
        highs, none = self._highs, np.zeros(0)
        highs.changeColsBounds(len(least), self._decisions, least.astype(float), most.astype(float))
        highs.setOptionValue("objective_bound", cutoff / self._unit)
        status, may_restart = _Status.kTimeLimit, True
        while status != _Status.kOptimal:
            if (left_s := stop - time.monotonic()) <= 0:
                return None
            highs.setOptionValue("time_limit", highs.getRunTime() + min(left_s, _SLICE_S))
            highs.run()
            self._tick()
            if (status := highs.getModelStatus()) in (_Status.kInfeasible, _Status.kObjectiveBound):
                return Solution(np.inf if status == _Status.kInfeasible else cutoff, none, none)
            if status not in (_Status.kOptimal, _Status.kTimeLimit):  # rounding has led it astray
                if not may_restart:
                    return None
                may_restart = False
                highs.clearSolver()
        solution = highs.getSolution()
        self._last = np.array(solution.col_value)
        return Solution(
            highs.getObjectiveValue() * self._unit,
            self._last[self._decisions].clip(least, most),
            np.array(solution.col_dual)[self._decisions] * self._unit,
        )

    def exclude(self, taken: Floats) -> None:
        """Rule out a plan whose true indices are known."""
        self._highs.addRow(-np.inf, taken.sum() - 1, len(taken), self._actions, 2 * taken - 1)

    def tighten(self, taken: Floats, is_first: bool) -> bool:
        """Add cuts where the last solution understates the indices. True if it was near enough.

        The root of the search is also cut between its solutions, which damps their swings.
        """
        if self._is_written_out:
            return True
        if is_first:
            self._centre = taken if self._centre is None else (self._centre + taken) / 2
            self.cut_at(self._centre)
        is_integer = np.array_equal(taken, taken.round())
        size = float(self._priority @ self._last[self._indices])
        shortfall = self.cut_at(taken)
        return shortfall <= (0 if is_integer else _NEAR_ENOUGH * size)

    def cut_at(self, taken: Floats) -> float:
        """Add one Benders cut for each group of terms: θ_g ≥ Σ w (1 − supplied − prevented).

        The cut is tight where the actions are `taken` so, and valid for every other plan. Only
        those that the last solution violates most are added. Returns its total violation.
        """
        if self._is_written_out:
            return 0.0
        model, (values, binding) = self._relaxation, self._logic.evaluated(taken)
        paid = np.flatnonzero(values[model.supplied] + values[model.prevented] < 1 - 1e-9)
        count, index_count = len(self._group_weight), len(self._indices)
        row = (model.group[paid, None] * index_count + np.arange(index_count)).ravel()
        shares = self._weight[paid].ravel() / self._group_weight[row]
        inputs = np.repeat([model.supplied[paid], model.prevented[paid]], index_count, axis=1)
        cells = np.tile(shares, 2), (np.tile(row, 2), inputs.ravel())
        cuts = self._on_columns(sparse.csr_array(cells, (count, len(values))), binding)
        least = np.bincount(row, shares, count).astype(float)
        broken = least - cuts @ self._last[: cuts.shape[1]] - self._last[self._groups]
        broken = np.where(broken > 1e-6, broken * self._group_weight, 0)
        broken *= np.resize(self._priority, count)
        worst = np.argsort(-broken)[: min(_MOST_CUTS_AT_ONCE, np.count_nonzero(broken))]
        rows = self._widened(cuts[worst]) + self._picking(self._groups[worst])
        self._add_rows(rows, least[worst], np.inf)
        return float(broken.sum())

    def _on_columns(self, sums: sparse.csr_array, binding: Ints) -> sparse.csr_array:
        """Rewrite sums of variables in terms of those that the linear program has columns for.

        An indicator with no column is min(1, form 1, form 2, ...). It is replaced by whichever of
        those is least at the current plan. That is equal to it there and no lower anywhere else,
        so a cut that is built on it stays valid.
        """
        found = sparse.csr_array((sums.shape[0], len(self._written)))
        while sums.nnz:
            found += sums[:, self._written]
            uses = np.bincount(sums.indices, minlength=len(binding))
            inner = np.flatnonzero(uses * ~self._has_column)
            is_full = binding[inner] == NONE
            full = sparse.csr_array(sums[:, inner[is_full]].sum(axis=1)[:, None])
            found += full @ sparse.csr_array(([1.0], ([0], [ONE])), (1, len(self._written)))
            sums = sums[:, inner[~is_full]] @ self._forms[binding[inner[~is_full]]]
        found.data[np.abs(found.data) < 1e-12] = 0
        found.eliminate_zeros()
        return found

    def _add_variables(self) -> None:
        logic, model = self._logic, self._relaxation
        variable_of_form = np.repeat(np.arange(len(logic.is_indicator)), np.diff(logic.first_form))
        self._has_column: Flags = logic.used_by(np.append(model.supplied, model.prevented))
        self._has_column &= logic.is_shared | self._is_written_out
        self._has_column[: FIRST_ACTION + len(self._actions)] = True
        self._written = np.flatnonzero(self._has_column)
        self._column = np.cumsum(self._has_column) - 1
        self._add_columns(
            len(self._written), np.where(logic.is_indicator[self._written], 1, np.inf)
        )
        self._highs.changeColBounds(ZERO, 0, 0)
        self._highs.changeColBounds(ONE, 1, 1)
        forms = np.flatnonzero(self._has_column[variable_of_form])
        owners = variable_of_form[forms]
        rows = self._forms[forms][:, self._written] - self._picking(self._column[owners])
        self._add_rows(rows, 0, np.where(logic.is_indicator[owners], np.inf, 0))

    def _add_terms(self) -> sparse.csr_array:
        """Write every term out: its share s ≥ 1 − supplied − prevented, with s ≥ 0.

        One that nothing prevents is just 1 − supplied, and needs no column. Returns the indices.
        """
        model = self._relaxation
        pairs = np.column_stack((self._column[model.supplied], self._column[model.prevented]))
        pairs, same = np.unique(pairs, axis=0, return_inverse=True)
        weights, is_plain = sums_by(same, self._weight, len(pairs)), pairs[:, 1] == ZERO
        shares = self._add_columns(np.sum(~is_plain), 1)
        supplied, prevented = pairs[~is_plain].T
        self._add_rows(sum(map(self._picking, (shares, supplied, prevented))), 1, np.inf)
        lacking = self._picking(np.full(is_plain.sum(), ONE)) - self._picking(pairs[is_plain, 0])
        totals = sparse.csr_array(weights[is_plain].T) @ lacking
        return totals + sparse.csr_array(weights[~is_plain].T) @ self._picking(shares)

    def _add_groups(self) -> sparse.csr_array:
        """Add a column θ_g for each group and index: the share of its worst cost that is borne."""
        group = self._relaxation.group
        weights = sums_by(group, self._weight, group.max() + 1)
        self._groups = self._add_columns(weights.size, 1)
        self._group_weight = np.where(weights > 0, weights, 1).ravel()
        index = np.resize(np.arange(weights.shape[1]), weights.size)
        return sparse.csr_array((weights.ravel(), (index, self._groups)))

    def _add_columns(self, count: int, most: Floats | float) -> Ints:
        first = self._highs.getNumCol()
        self._highs.addVars(count, np.zeros(count), np.zeros(count) + most)
        return np.arange(first, first + count, dtype=np.int32)

    def _picking(self, columns: Ints) -> sparse.csr_array:
        """A row for each of these columns, with a 1 there."""
        shape = len(columns), self._highs.getNumCol()
        return sparse.csr_array((np.ones(shape[0]), columns, np.arange(shape[0] + 1)), shape)

    def _widened(self, rows: sparse.csr_array) -> sparse.csr_array:
        shape = rows.shape[0], self._highs.getNumCol()
        return sparse.csr_array((rows.data, rows.indices, rows.indptr), shape)

    def _add_rows(
        self, rows: sparse.csr_array, least: Floats | float, most: Floats | float
    ) -> None:
        rows.sum_duplicates()
        count, zeros = rows.shape[0], np.zeros(rows.shape[0])
        starts, columns = rows.indptr.astype(np.int32), rows.indices.astype(np.int32)
        limits = zeros + least, zeros + most
        self._highs.addRows(count, *limits, rows.nnz, starts, columns, rows.data)
