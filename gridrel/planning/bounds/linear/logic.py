"""Logical conditions on a plan's actions, in a form that a linear program can hold.

Each *variable* is a number that follows from earlier ones. The first are the constants 0 and 1, and
then one for each action, which is 1 if the plan takes it. A *sum* is a linear form of earlier
variables. An *indicator* is the least of 1 and of some linear forms, each of which counts the ways
in which one condition is met. So "a and (b or c)" is min(1, a, b + c). An indicator is 1 exactly
when all its conditions hold, and is concave where actions are taken in part.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from gridrel.compiled import NONE, Flags, Floats, Ints, kernel

ZERO, ONE, FIRST_ACTION = range(3)
# An indicator this near to 1 is taken as 1, whatever the rounding of a solver's answer.
_FULL = 1 - 1e-9


class Ways(NamedTuple):
    """For each of many cases, a linear form that counts the ways in which a condition is met."""

    terms: tuple[tuple[Ints, float], ...]  # variables, and their coefficient
    is_sure: Flags  # it is met whatever the plan
    is_possible: Flags

    @classmethod
    def of(cls, variables: Ints) -> Self:
        return cls(((variables, 1.0),), variables == ONE, variables != ZERO)

    @classmethod
    def never(cls, count: int) -> Self:
        return cls((), np.zeros(count, bool), np.zeros(count, bool))

    def __or__(self, other: "Ways") -> "Ways":
        return Ways(
            (*self.terms, *other.terms),
            self.is_sure | other.is_sure,
            self.is_possible | other.is_possible,
        )

    def only(self, cases: Flags) -> "Ways":
        """The same condition in these cases, and one that is never met in the others."""
        terms = tuple((np.where(cases, variables, ZERO), sign) for variables, sign in self.terms)
        return Ways(terms, self.is_sure & cases, self.is_possible & cases)

    def waived(self, cases: Flags) -> "Ways":
        """The same condition, taken as met in these cases."""
        return Ways(self.terms, self.is_sure | cases, self.is_possible | cases)


class Logic(NamedTuple):
    """All the variables. Variable i has the linear forms first_form[i]:first_form[i + 1]."""

    first_form: Ints
    first_term: Ints  # by form
    term_variable: Ints
    term_factor: Floats
    is_indicator: Flags
    is_shared: Flags  # by many outages, so that it always gets a column of the linear program

    @property
    def forms(self) -> sparse.csr_array:
        """The forms as a matrix, with a column for each variable."""
        shape = len(self.first_term) - 1, len(self.is_indicator)
        return sparse.csr_array((self.term_factor, self.term_variable, self.first_term), shape)

    def evaluated(self, taken: Floats) -> tuple[Floats, Ints]:
        """Each variable's value, and its least form: NONE for an action or an indicator at 1."""
        count = len(self.is_indicator)
        values, binding = np.empty(count), np.empty(count, np.int32)
        values[ZERO], values[ONE] = 0, 1
        values[FIRST_ACTION : FIRST_ACTION + len(taken)] = taken
        _evaluate(self, values, binding)
        return values, binding

    def used_by(self, variables: Ints) -> Flags:
        """By variable: it is one of these, or one of them follows from it."""
        is_used = np.zeros(len(self.is_indicator), bool)
        is_used[variables] = True
        _mark_inputs(self, is_used)
        return is_used

    def slopes(self, weights: Floats, binding: Ints) -> Floats:
        """By variable, how fast a weighted sum of the variables grows with it."""
        slopes = weights.copy()
        _spread_back(self, binding, slopes)
        return slopes


class LogicBuilder:
    """Adds variables many at a time, and adds none whose value is known beforehand."""

    def __init__(self, action_count: int) -> None:
        self.variable_count = FIRST_ACTION + action_count
        self.term_count = 0
        none, inputs = np.zeros(0, int), np.zeros(self.variable_count, int)
        self._parts = [(inputs, none, none, np.zeros(0), inputs > 0, inputs == 0)]

    def sums(self, forms: sparse.csr_array) -> Ints:
        """A variable for each row of a matrix whose columns are variables."""
        forms.eliminate_zeros()
        sizes, variables = np.diff(forms.indptr), np.full(forms.shape[0], ZERO)
        is_copy = (sizes == 1) & (forms.sum(axis=1) == 1)
        variables[is_copy] = forms.indices[forms.indptr[:-1][is_copy]]
        new = np.flatnonzero((sizes > 0) & ~is_copy)
        kept = forms[new]
        variables[new] = self._add(np.ones_like(new), sizes[new], kept.indices, kept.data)
        return variables

    def added(self, one: Ints, other: Ints) -> Ints:
        """The sums of pairs of variables."""
        variables = np.where(one == ZERO, other, one)
        new = np.flatnonzero((one != ZERO) & (other != ZERO))
        terms, each = np.column_stack((one[new], other[new])).ravel(), np.ones_like(new)
        variables[new] = self._add(each, 2 * each, terms, np.ones(len(terms)))
        return variables

    def all_of(self, *conditions: Ways, is_shared: bool = False) -> Ints:
        """For each case, a variable that is 1 when every condition is met."""
        is_possible = np.logical_and.reduce([ways.is_possible for ways in conditions])
        is_needed = ~np.array([ways.is_sure for ways in conditions]).T
        variables = np.where(is_possible, ONE, ZERO)
        if not len(new := np.flatnonzero(is_possible & is_needed.any(axis=1))):
            return variables
        is_needed = is_needed[new]
        terms = np.array([some[new] for ways in conditions for some, _ in ways.terms]).T
        factors = np.array([factor for ways in conditions for _, factor in ways.terms])
        widths = np.array([len(ways.terms) for ways in conditions])
        is_used = (terms != ZERO) & np.repeat(is_needed, widths, axis=1)
        sizes = np.add.reduceat(is_used, np.cumsum(widths) - widths, axis=1, dtype=np.int32)
        factors = np.broadcast_to(factors, terms.shape)[is_used]
        forms = is_needed.sum(axis=1), sizes[is_needed], terms[is_used], factors
        variables[new] = self._add(*forms, is_indicator=True, is_shared=is_shared)
        return variables

    def least_of(self, forms: Sequence[Mapping[int, float]]) -> int:
        """One variable: the least of 1 and of these linear forms, each a factor by variable."""
        sizes, factors = map(len, forms), [factor for form in forms for factor in form.values()]
        terms = np.array([variable for form in forms for variable in form])
        parts = np.array([len(forms)]), np.fromiter(sizes, int), terms, np.array(factors)
        return int(self._add(*parts, is_indicator=True, is_shared=False)[0])

    def built(self) -> Logic:
        form_counts, sizes, variables, factors, is_indicator, is_shared = map(
            np.concatenate, zip(*self._parts, strict=True)
        )
        first_form, first_term = (np.append(0, np.cumsum(c)) for c in (form_counts, sizes))
        indices = (each.astype(np.int32) for each in (first_form, first_term, variables))
        return Logic._make((*indices, factors, is_indicator, is_shared))

    def _add(
        self,
        forms: Ints,
        sizes: Ints,
        terms: Ints,
        factors: Floats,
        *,
        is_indicator: bool = False,
        is_shared: bool = True,
    ) -> Ints:
        flags = np.full(len(forms), is_indicator), np.full(len(forms), is_shared)
        self._parts.append((forms, sizes, terms.astype(np.int32), factors.astype(float), *flags))
        self.variable_count += len(forms)
        self.term_count += len(terms)
        return np.arange(self.variable_count - len(forms), self.variable_count)


@kernel
def _evaluate(logic: Logic, values: Floats, binding: Ints) -> None:
    for variable in range(len(values)):
        least, binding[variable] = _FULL if logic.is_indicator[variable] else np.inf, NONE
        for form in range(logic.first_form[variable], logic.first_form[variable + 1]):
            total = 0.0
            for term in range(logic.first_term[form], logic.first_term[form + 1]):
                total += logic.term_factor[term] * values[logic.term_variable[term]]
            if total < least:
                least, binding[variable] = total, form
        if binding[variable] != NONE:
            values[variable] = least
        elif logic.is_indicator[variable]:
            values[variable] = 1.0


@kernel
def _spread_back(logic: Logic, binding: Ints, slopes: Floats) -> None:
    for variable in range(len(slopes) - 1, -1, -1):
        form = binding[variable]
        if form != NONE and slopes[variable] != 0:
            for term in range(logic.first_term[form], logic.first_term[form + 1]):
                slopes[logic.term_variable[term]] += logic.term_factor[term] * slopes[variable]


@kernel
def _mark_inputs(logic: Logic, is_used: Flags) -> None:
    for variable in range(len(is_used) - 1, -1, -1):
        if is_used[variable]:
            first, stop = logic.first_form[variable], logic.first_form[variable + 1]
            for term in range(logic.first_term[first], logic.first_term[stop]):
                is_used[logic.term_variable[term]] = True
