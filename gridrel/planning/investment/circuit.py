"""Logic over a plan's actions, in a form that a linear programme can hold.

Each node of a circuit is a number that follows from earlier nodes. The first are the constants 0
and 1, and then one for each action, which is 1 if the plan takes it. A *sum* is a linear form. A
*gate* is the least of 1 and of some linear forms, each of which counts the ways in which one
condition is met. So a gate is 1 exactly when all its conditions hold, and it is concave in between.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from gridrel.compiled import NONE, Flags, Floats, Ints, kernel

ZERO, ONE, FIRST_ACTION = range(3)
# A gate this near to 1 is taken as 1, whatever the rounding of a solver's answer.
_FULL = 1 - 1e-9


class Ways(NamedTuple):
    """For each of many cases, the number of ways in which a condition is met."""

    terms: tuple[tuple[Ints, float], ...]  # nodes, and their coefficient
    is_sure: Flags  # it is met whatever the plan
    is_possible: Flags

    @classmethod
    def of(cls, nodes: Ints) -> Self:
        return cls(((nodes, 1.0),), nodes == ONE, nodes != ZERO)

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
        """In the other cases it is never met."""
        terms = tuple((np.where(cases, nodes, ZERO), sign) for nodes, sign in self.terms)
        return Ways(terms, self.is_sure & cases, self.is_possible & cases)

    def waived(self, cases: Flags) -> "Ways":
        """In these cases it is not needed."""
        return Ways(self.terms, self.is_sure | cases, self.is_possible | cases)


class Circuit(NamedTuple):
    """Node i has the linear forms first_form[i]:first_form[i + 1]. An action has none."""

    first_form: Ints
    first_term: Ints  # by form
    term_node: Ints
    term_factor: Floats
    is_gate: Flags
    is_shared: Flags  # by many outages, so that even a small programme has a variable for it

    @property
    def forms(self) -> sparse.csr_array:
        """[form, node]"""
        shape = len(self.first_term) - 1, len(self.is_gate)
        return sparse.csr_array((self.term_factor, self.term_node, self.first_term), shape)

    def evaluated(self, taken: Floats) -> tuple[Floats, Ints]:
        """Each node's value, and the form that gives it: NONE for an action or a gate at 1."""
        values, binding = np.empty(len(self.is_gate)), np.empty(len(self.is_gate), np.int32)
        values[ZERO], values[ONE] = 0, 1
        values[FIRST_ACTION : FIRST_ACTION + len(taken)] = taken
        _evaluate(self, values, binding)
        return values, binding

    def used_by(self, nodes: Ints) -> Flags:
        """By node: it is one of these, or one of them follows from it."""
        is_used = np.zeros(len(self.is_gate), bool)
        is_used[nodes] = True
        _mark_inputs(self, is_used)
        return is_used

    def slopes(self, weights: Floats, binding: Ints) -> Floats:
        """By node, how fast a weighted sum of the nodes grows with it."""
        slopes = weights.copy()
        _spread_back(self, binding, slopes)
        return slopes


class CircuitBuilder:
    """Adds nodes many at a time, and adds none whose value is known beforehand."""

    def __init__(self, action_count: int) -> None:
        self.node_count = FIRST_ACTION + action_count
        self.term_count = 0
        none, inputs = np.zeros(0, int), np.zeros(self.node_count, int)
        self._parts = [(inputs, none, none, np.zeros(0), inputs > 0, inputs == 0)]

    def sums(self, forms: sparse.csr_array) -> Ints:
        """A node for each row of a matrix whose columns are nodes."""
        forms.eliminate_zeros()
        sizes, nodes = np.diff(forms.indptr), np.full(forms.shape[0], ZERO)
        is_copy = (sizes == 1) & (forms.sum(axis=1) == 1)
        nodes[is_copy] = forms.indices[forms.indptr[:-1][is_copy]]
        new = np.flatnonzero((sizes > 0) & ~is_copy)
        kept = forms[new]
        nodes[new] = self._add(np.ones_like(new), sizes[new], kept.indices, kept.data, False, True)
        return nodes

    def added(self, one: Ints, other: Ints) -> Ints:
        """The sums of pairs of nodes."""
        nodes = np.where(one == ZERO, other, one)
        new = np.flatnonzero((one != ZERO) & (other != ZERO))
        terms, each = np.column_stack((one[new], other[new])).ravel(), np.ones_like(new)
        nodes[new] = self._add(each, 2 * each, terms, np.ones(len(terms)), False, True)
        return nodes

    def all_of(self, *conditions: Ways, is_shared: bool = False) -> Ints:
        """For each case, a node that is 1 when every condition is met."""
        is_possible = np.logical_and.reduce([ways.is_possible for ways in conditions])
        is_needed = ~np.array([ways.is_sure for ways in conditions]).T
        nodes = np.where(is_possible, ONE, ZERO)
        if not len(new := np.flatnonzero(is_possible & is_needed.any(axis=1))):
            return nodes
        is_needed = is_needed[new]
        terms = np.array([some[new] for ways in conditions for some, _ in ways.terms]).T
        factors = np.array([factor for ways in conditions for _, factor in ways.terms])
        widths = np.array([len(ways.terms) for ways in conditions])
        is_used = (terms != ZERO) & np.repeat(is_needed, widths, axis=1)
        sizes = np.add.reduceat(is_used, np.cumsum(widths) - widths, axis=1, dtype=np.int32)
        factors = np.broadcast_to(factors, terms.shape)[is_used]
        nodes[new] = self._add(
            is_needed.sum(axis=1), sizes[is_needed], terms[is_used], factors, True, is_shared
        )
        return nodes

    def built(self) -> Circuit:
        form_counts, sizes, nodes, factors, is_gate, is_shared = map(
            np.concatenate, zip(*self._parts, strict=True)
        )
        first_form, first_term = (np.append(0, np.cumsum(c)) for c in (form_counts, sizes))
        indices = (each.astype(np.int32) for each in (first_form, first_term, nodes))
        return Circuit._make((*indices, factors, is_gate, is_shared))

    def _add(
        self, forms: Ints, sizes: Ints, nodes: Ints, factors: Floats, is_gate: bool, is_shared: bool
    ) -> Ints:
        flags = np.full(len(forms), is_gate), np.full(len(forms), is_shared)
        self._parts.append((forms, sizes, nodes.astype(np.int32), factors.astype(float), *flags))
        self.node_count += len(forms)
        self.term_count += len(nodes)
        return np.arange(self.node_count - len(forms), self.node_count)


@kernel
def _evaluate(circuit: Circuit, values: Floats, binding: Ints) -> None:
    for node in range(len(values)):
        least, binding[node] = _FULL if circuit.is_gate[node] else np.inf, NONE
        for form in range(circuit.first_form[node], circuit.first_form[node + 1]):
            total = 0.0
            for term in range(circuit.first_term[form], circuit.first_term[form + 1]):
                total += circuit.term_factor[term] * values[circuit.term_node[term]]
            if total < least:
                least, binding[node] = total, form
        if binding[node] != NONE:
            values[node] = least
        elif circuit.is_gate[node]:
            values[node] = 1.0


@kernel
def _spread_back(circuit: Circuit, binding: Ints, slopes: Floats) -> None:
    for node in range(len(slopes) - 1, -1, -1):
        form = binding[node]
        if form != NONE and slopes[node] != 0:
            for term in range(circuit.first_term[form], circuit.first_term[form + 1]):
                slopes[circuit.term_node[term]] += circuit.term_factor[term] * slopes[node]


@kernel
def _mark_inputs(circuit: Circuit, is_used: Flags) -> None:
    for node in range(len(is_used) - 1, -1, -1):
        if is_used[node]:
            first, stop = circuit.first_form[node], circuit.first_form[node + 1]
            for term in range(circuit.first_term[first], circuit.first_term[stop]):
                is_used[circuit.term_node[term]] = True
