"""The outages that some plan has, each with the actions that would prevent it.

Their rates and times are the engine's, for the network as it is and as each edit leaves it, with
the least patrol that any plan would leave.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridrel.compiled import NONE, Flags, Floats, Ints
from gridrel.contingency.outages import PERMANENT, TEMPORARY, list_outages
from gridrel.model.network import arrays_of
from gridrel.planning.bounds.linear.logic import FIRST_ACTION, ONE, LogicBuilder
from gridrel.planning.bounds.linear.supply_tree import SupplyTree
from gridrel.planning.bounds.patrol.least import least_patrol
from gridrel.planning.choices import Choices
from gridrel.topology.arrays import NetworkArrays

# The outage does not occur if any of these holds: an action, and whether the plan takes it.
_Unless = tuple[tuple[int, bool], ...]


class Timing(NamedTuple):
    """A kind of outage with its times, as in the engine's scenarios."""

    kind: int
    switching_h: float
    repair_h: float = 0.0
    transfer_h: float = 0.0
    return_h: float = 0.0


class Outages(NamedTuple):
    vertex: Ints
    rate: Floats
    prevented: Ints  # the variable that counts the reasons for which it does not occur
    timing: Ints  # its position in the list of timings

    def some(self, rows: Ints | Flags) -> "Outages":
        return Outages._make(column[rows] for column in self)


def preventable_outages(
    choices: Choices, tree: SupplyTree, builder: LogicBuilder
) -> tuple[list[Timing], Outages]:
    """List the outages. Trimming splits a rate into a part that stays and one that it prevents."""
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
        (rate, switching_h, repair_h), owner = sources[row], choices.owner["sources"][row]
        unless = () if owner == NONE else ((owner, False),)
        rates[Timing(PERMANENT, switching_h, repair_h)][tree.source_vertex[row], unless] += rate
    variable_of = _preventions({unless for some in rates.values() for _, unless in some}, builder)
    found = [
        (vertex, rate, variable_of[unless], number)
        for number, some in enumerate(rates.values())
        for (vertex, unless), rate in some.items()
        if rate and vertex != NONE
    ]
    vertex, rate, prevented, number = np.array(found, float).reshape(-1, 4).T
    return list(rates), Outages(vertex.astype(int), rate, prevented.astype(int), number.astype(int))


def _of_sections(
    choices: Choices, tree: SupplyTree
) -> Iterator[tuple[int, Timing, float, _Unless]]:
    """Split each rate into the part that every plan has, and what an edit adds or prevents."""
    timed = least_patrol(choices).arrays_of
    as_they_are = _rates_in(
        timed(choices.network), np.arange(np.sum(choices.owner["sections"] == NONE))
    )
    for action, difference in choices.differences.items():
        ids = difference.new["sections"].index
        rows = arrays_of(difference.after).tables["sections"].index.get_indexer(ids)
        as_edited = _rates_in(timed(difference.after), rows)
        for section, row in zip(tree.sections.get_indexer(ids), rows, strict=True):
            old, new = as_they_are.pop(section, {}), as_edited[row]
            for timing in sorted({*old, *new}):
                before, after = old.get(timing, 0.0), new.get(timing, 0.0)
                yield section, timing, min(before, after), ()
                yield section, timing, abs(before - after), ((action, after < before),)
    for section, rates in as_they_are.items():
        yield from ((section, timing, rate, ()) for timing, rate in rates.items())


def _rates_in(arrays: NetworkArrays, sections: Ints) -> dict[int, dict[Timing, float]]:
    """By section: the yearly rate of each of its kinds of outage."""
    outages, found = list_outages(arrays), {}
    timings: dict[int, dict[Timing, None]] = defaultdict(dict)  # by class, each once
    for of_class, kind, *times_h in outages.scenarios[["outage_class", *Timing._fields]].tolist():
        felt_h = times_h[:1] if kind == TEMPORARY else times_h  # nothing is repaired or transferred
        timings[of_class][Timing(kind, *felt_h)] = None
    for section in sections.tolist():
        rates, own = outages.element_rates[section].tolist(), outages.element_class[section]
        found[section] = {each: rates[each.kind] for each in timings[own] if rates[each.kind]}
    return found


def _preventions(conditions: set[_Unless], builder: LogicBuilder) -> dict[_Unless, int]:
    listed = sorted(conditions)
    forms = sparse.lil_array((len(listed), builder.variable_count))
    for row, unless in enumerate(listed):
        for action, is_taken in unless:
            forms[row, FIRST_ACTION + action] += 1 if is_taken else -1
            forms[row, ONE] += not is_taken
    return dict(zip(listed, builder.sums(forms.tocsr()).tolist(), strict=True))
