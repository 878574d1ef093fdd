"""The outages that a plan can have, each with the actions that would prevent it."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridrel.compiled import NONE, Flags, Floats, Ints
from gridrel.contingency.outages import PERMANENT, PLANNED, TEMPORARY
from gridrel.model.network import Network, arrays_of
from gridrel.planning.investment.choices import Choices
from gridrel.planning.investment.circuit import FIRST_ACTION, ONE, CircuitBuilder
from gridrel.planning.investment.supply_tree import SupplyTree

# The outage does not occur if any of these holds: an action, and whether the plan takes it.
_Unless = tuple[tuple[int, bool], ...]


class Timing(NamedTuple):
    kind: int
    switching_h: float
    repair_h: float
    transfer_h: float
    return_h: float


class Outages(NamedTuple):
    vertex: Ints
    rate: Floats
    prevented: Ints  # the node that counts the reasons for which it does not occur
    timing: Ints  # its position in the list of timings

    def some(self, rows: Ints | Flags) -> "Outages":
        return Outages._make(column[rows] for column in self)


def list_outages(
    choices: Choices, tree: SupplyTree, builder: CircuitBuilder
) -> tuple[list[Timing], Outages]:
    """Trimming splits a rate in two: the part that stays, and the part that it prevents."""
    rates: dict[Timing, dict[tuple[int, _Unless], float]] = defaultdict(lambda: defaultdict(float))
    scales: dict[int, list[int]] = defaultdict(list)
    for action, rows in choices.scaled.items():
        for section in set(tree.sections.get_indexer(choices.pool["sections"].index[rows])):
            scales[section].append(action)
    for section, timing, rate, unless in _of_sections(choices, tree):
        parts = [(rate, unless)]
        for action in scales.get(section, ()):
            factor = choices.factors_of(action)[timing.kind]
            parts = [(rate * min(factor, 1), unless) for rate, unless in parts] + [
                (rate * abs(1 - factor), (*unless, (action, factor < 1))) for rate, unless in parts
            ]
        for rate, unless in parts:
            rates[timing][tree.section_vertex[section], unless] += rate
    sources = choices.pool["sources"][["failure_rate", "switching_h", "repair_h"]].to_numpy(float)
    for row in np.flatnonzero(sources[:, 0] > 0):
        owner, timing = (
            choices.owner["sources"][row],
            Timing(PERMANENT, sources[row, 1], sources[row, 2], 0, 0),
        )
        unless = () if owner == NONE else ((owner, False),)
        rates[timing][tree.source_vertex[row], unless] += sources[row, 0]
    node_of = _preventions({unless for some in rates.values() for _, unless in some}, builder)
    found = [
        (vertex, rate, node_of[unless], number)
        for number, some in enumerate(rates.values())
        for (vertex, unless), rate in some.items()
        if rate and vertex != NONE
    ]
    vertex, rate, prevented, number = np.array(found, float).reshape(-1, 4).T
    return list(rates), Outages(vertex.astype(int), rate, prevented.astype(int), number.astype(int))


def _of_sections(
    choices: Choices, tree: SupplyTree
) -> Iterator[tuple[int, Timing, float, _Unless]]:
    as_they_are = _rates_in(choices.network, np.arange(np.sum(choices.owner["sections"] == NONE)))
    for action, difference in choices.differences.items():
        ids = difference.new["sections"].index
        rows = arrays_of(difference.after).tables["sections"].index.get_indexer(ids)
        as_edited = _rates_in(difference.after, rows)
        for section, row in zip(tree.sections.get_indexer(ids), rows, strict=True):
            old, new = as_they_are.pop(section, {}), as_edited[row]
            for timing in sorted({*old, *new}):
                before, after = old.get(timing, 0.0), new.get(timing, 0.0)
                yield section, timing, min(before, after), ()
                yield section, timing, abs(before - after), ((action, after < before),)
    for section, rates in as_they_are.items():
        yield from ((section, timing, rate, ()) for timing, rate in rates.items())


def _rates_in(network: Network, sections: Ints) -> dict[int, dict[Timing, float]]:
    arrays = arrays_of(network)
    planned = arrays.tables["sections"][["planned_rate", "planned_h"]].to_numpy(float, na_value=0)
    columns = arrays.failure_rate, arrays.temporary_rate, planned, arrays.times_h
    found = {}
    for section, row in zip(sections, np.column_stack(columns)[sections].tolist(), strict=True):
        permanent, temporary, planned_rate, planned_h, *times_h = row
        rates = {
            Timing(PERMANENT, *times_h): permanent,
            Timing(TEMPORARY, times_h[0], 0, 0, 0): temporary,
            Timing(PLANNED, 0, planned_h, 0, 0): planned_rate,
        }
        found[section] = {timing: rate for timing, rate in rates.items() if rate > 0}
    return found


def _preventions(conditions: set[_Unless], builder: CircuitBuilder) -> dict[_Unless, int]:
    listed = sorted(conditions)
    forms = sparse.lil_array((len(listed), builder.node_count))
    for row, unless in enumerate(listed):
        for action, is_taken in unless:
            forms[row, FIRST_ACTION + action] += 1 if is_taken else -1
            forms[row, ONE] += not is_taken
    return dict(zip(listed, builder.sums(forms.tocsr()).tolist(), strict=True))
