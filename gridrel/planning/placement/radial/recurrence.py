"""Dynamic programming on the feeder tree: the best sites for each number of devices.

Without transfers, a section's outages cost c(v, s), where v is the section's lower vertex and s
the upstream state there (states.py, fault_costs.py). Let F(v, s, k) be the least cost of the
outages at and below v with exactly k new devices strictly below v. Then, over the children u of v,

    F(v, s, k) = c(v, s) + the least, over splits k = Σ k_u, of Σ G(u, s, k_u)
    G(u, s, k) = min(F(u, s + u's existing devices, k), F(u, s + a new device at u, k - 1))

The children are taken in one at a time. No step assumes that a device helps.

Transfers lessen that cost, at each stage of restoration (stages.py), by a product for each dead
zone: the hours that its faults would save × the load of the cut-off parts that ties then feed.
The zone that holds v is still *open*: the rest of the tree may add to both factors. So F keeps
not one cost but a set of partial solutions, each with its cost so far, its open zone's hours and
the loads of its parts. The product is taken off at the device that closes the zone.

Why pruning is safe. The rest of the tree sees a partial solution only through its state, its
count, the pattern of ties among its parts, and those hours and loads. Take two with the same
state, count and pattern: whatever completes one completes the other, and adds the same outside
hours, outside load and chances of supply to both. Each of those lies in a range that is known
beforehand (open_zones.py). If one ends no dearer anywhere in those ranges, it can stand in for
the other in any plan, and the other is dropped (`_dominates` in partial_solutions.py). Where no
tie can reach the open zone, that leaves the one cheapest, as in the plain recurrence above.
"""

from collections import defaultdict
from functools import lru_cache
from itertools import pairwise

import numpy as np

from gridrel.compiled import NONE, Floats, Ints, Records
from gridrel.planning.placement.radial.fault_costs import cost_under_chains
from gridrel.planning.placement.radial.open_zones import OpenZone, TiePattern
from gridrel.planning.placement.radial.partial_solutions import (
    COST,
    FIRST_STAGE,
    NO_TRANSFERS,
    OUTSIDE,
    Joiner,
    Outside,
    Solutions,
)
from gridrel.planning.placement.radial.stages import KEPT, NEW
from gridrel.planning.placement.radial.states import States
from gridrel.planning.placement.radial.tree import FeederTree
from gridrel.planning.placement.sites import Chosen

ByCount = list[tuple[float, Chosen]]
_Patterns = tuple[TiePattern, ...]  # by stage
_Table = dict[_Patterns, Solutions]
# G of a vertex: partial solutions, with the state among them that each of the parent's leads to.
_Offers = list[tuple[_Patterns, Solutions, Ints]]


def best_by_count(tree: FeederTree, most: int, deadline: float) -> ByCount:
    """From 0 devices up to `most`: the least cost of the tree's outages, and the sites for it.

    Raises TooLargeError if that takes too much memory, or runs past the deadline.
    """
    return _Recurrence(tree, most, deadline).solve()


class _Recurrence:
    def __init__(self, tree: FeederTree, most: int, deadline: float) -> None:
        self._tree, self._joiner, self._counts = tree, Joiner(most, deadline), most + 1
        self._states = States(tree, most, deadline)
        self._zones = [OpenZone(tree, stage, self._states) for stage in tree.stages]
        self._untied = (TiePattern(),) * len(self._zones)
        self._hours = np.zeros((len(tree.parent), len(self._zones)))
        self._near_tie, self._acts_at = np.zeros((2, len(tree.parent)), bool)
        for column, zone in enumerate(self._zones):
            self._hours[:, column] = zone.hours_saved
            self._near_tie |= zone.is_near_tie
            self._acts_at |= zone.acts_at

    def solve(self) -> ByCount:
        tree, own_costs = self._tree, self._own_costs()
        waiting: dict[int, list[tuple[int, _Offers]]] = defaultdict(list)
        for vertex in tree.steps[::-1].tolist():
            table = self._below(vertex, own_costs.pop(vertex), waiting.pop(vertex, []))
            waiting[tree.parent[vertex]].append((vertex, self._from_above(vertex, table)))
        whole = self._no_sites(np.zeros(1))
        for _, root in waiting[NONE]:
            whole = self._joined(whole, root, np.zeros(1, np.int64), None)
        return [(float(row[COST]), self._joiner.sites_of(row)) for row in whole[self._untied].rows]

    def _own_costs(self) -> dict[int, Floats]:
        """c(v, s) for each step v, with the costs of the vertices that count as part of it."""
        tree, states = self._tree, self._states
        steps, costs = tree.step_of[tree.order].tolist(), dict[int, Floats]()
        by_vertex = [states.at[step].states for step in steps]
        sizes = list(map(len, by_vertex))
        pairs = np.repeat(tree.order, sizes), np.concatenate([states.lengths[:0], *by_vertex])
        yearly, chains = np.zeros(sum(sizes)), (states.chains, states.lengths)
        cost_under_chains(*tree.cost_model, chains, pairs, yearly)
        for step, span in zip(steps, pairwise(np.cumsum([0, *sizes]).tolist()), strict=True):
            costs[step] = yearly[slice(*span)] + costs.get(step, 0.0)
        return costs

    def _no_sites(self, cost: Floats, hours: Floats | float = 0.0) -> _Table:
        """For each state, the partial solution with no sites."""
        stage_count = len(self._zones)
        rows = np.zeros((len(cost), FIRST_STAGE + 2 * stage_count))
        rows[:, COST], rows[:, FIRST_STAGE : FIRST_STAGE + stage_count] = cost, hours
        return {self._untied: Solutions(np.arange(len(cost) + 1), rows)}

    def _below(self, vertex: int, cost: Floats, children: list[tuple[int, _Offers]]) -> _Table:
        """F of a vertex."""
        table, states = self._no_sites(cost, self._hours[vertex]), self._states.at[vertex].states
        zones = self._zones if self._near_tie[vertex] and children else []
        ranges: Records = np.zeros((len(states), len(zones)), OUTSIDE) if zones else None
        for column, zone in enumerate(zones):
            zone.describe_outside(vertex, states, ranges[:, column])
        for child, offers in sorted(children, key=_size) if len(children) > 1 else children:
            for column, zone in enumerate(zones):
                zone.take_in(child, ranges[:, column])
            table = self._joined(table, offers, states, ranges)
        return table

    def _joined(self, table: _Table, offers: _Offers, states: Ints, ranges: Records) -> _Table:
        """Take in one child. With no `ranges`, no tie can reach the open zone."""
        found: _Table = {}
        outside: dict[_Patterns, Outside] = {}
        for other, right, leads_to in offers:
            for own, left in table.items():
                patterns, columns = _union(own, other)
                if ranges is not None and patterns not in outside:
                    pairs = zip(self._zones, patterns, strict=True)
                    fed = np.hstack([zone.least_fed(states, pattern) for zone, pattern in pairs])
                    outside[patterns] = Outside(ranges, fed, _first_parts(patterns))
                rest, known = outside.get(patterns, NO_TRANSFERS), found.get(patterns)
                joined = self._joiner.joined(left, right, leads_to, columns, rest, known)
                if len(joined.rows):
                    found[patterns] = joined
        return found

    def _from_above(self, vertex: int, table: _Table) -> _Offers:
        """G of a vertex: with its devices kept, and with a new one in their place."""
        states, kept_count, leads_to = self._states.at.pop(vertex)
        has_new = len(states) > kept_count
        for first, rows in table.values() if has_new else ():
            self._joiner.add_site(rows[first[kept_count] :], self._tree.section[vertex])
        if not (self._acts_at[vertex] or (has_new and self._near_tie[vertex])):
            return [(*some, leads_to) for some in table.items()]
        kept, offers = list(table.items()), _Offers()
        if self._acts_at[vertex]:
            kept = self._past_devices(vertex, KEPT, states, range(kept_count), table)
        if has_new:
            if_new = np.maximum(leads_to[NEW:] - kept_count, NONE)
            new = self._past_devices(vertex, NEW, states, range(kept_count, len(states)), table)
            offers = [(*some, if_new) for some in new]
        return [(*some, leads_to[:NEW]) for some in kept] + offers

    def _past_devices(
        self, vertex: int, choice: int, states: Ints, span: range, table: _Table
    ) -> list[tuple[_Patterns, Solutions]]:
        """Take partial solutions up past a vertex, and settle the dead zones that end there."""
        found, is_closed, states = [], True, states[span.start : span.stop]
        for patterns, (first, rows) in table.items():
            rows = rows[first[span.start] : first[span.stop]]
            first = first[span.start : span.stop + 1] - first[span.start]
            columns, above = [rows[:, : FIRST_STAGE + len(patterns)].copy()], []
            spans = pairwise(FIRST_STAGE + len(patterns) + _first_parts(patterns))
            for stage, (start, stop) in enumerate(spans):
                zone, pattern = self._zones[stage], patterns[stage]
                hours, loads = columns[0][:, FIRST_STAGE + stage], rows[:, start:stop]
                if (passes := zone.stage.passes[choice, vertex]) < 1 and zone.may_feed[vertex]:
                    fed = zone.fed(vertex, choice, states, pattern).repeat(np.diff(first), axis=0)
                    transferred = (fed[:, :-1] * loads).sum(axis=1) + fed[:, -1]
                    columns[0][:, COST] -= (1 - passes) * hours * transferred
                passes *= zone.goes_on[vertex]
                hours *= passes
                pattern, loads, are_alike = zone.parts_above(vertex, choice, pattern, loads)
                is_closed &= are_alike and passes == 0
                above.append(pattern)
                columns.append(loads)
            found.append((tuple(above), Solutions(first, np.hstack(columns))))
        if not is_closed or sum(len(some.rows) for _, some in found) <= len(states) * self._counts:
            return found
        # Now that cost alone tells them apart, most can go.
        offers = [(*some, np.arange(len(states))[None]) for some in found]
        return list(
            self._joined(self._no_sites(np.zeros(len(states))), offers, states, None).items()
        )


def _size(child: tuple[int, _Offers]) -> int:
    return sum(len(solutions.rows) for _, solutions, _ in child[1])


@lru_cache(maxsize=4096)
def _first_parts(patterns: _Patterns) -> Ints:
    return np.cumsum([0, *(1 + len(pattern.parts) for pattern in patterns)], dtype=np.int64)


@lru_cache(maxsize=4096)
def _union(one: _Patterns, other: _Patterns) -> tuple[_Patterns, Ints]:
    """The patterns of a union, and by side the column that goes into each of its own."""
    pairs = [(column, column) for column in range(FIRST_STAGE + len(one))]
    left = right = len(pairs)
    for mine, theirs in zip(one, other, strict=True):
        pairs.append((left, right))  # the parts that are always fed add up
        pairs += [(left + 1 + part, 0) for part in range(len(mine.parts))]
        pairs += [(0, right + 1 + part) for part in range(len(theirs.parts))]
        left, right = left + 1 + len(mine.parts), right + 1 + len(theirs.parts)
    return tuple(map(TiePattern.joined, one, other)), np.array(pairs, np.int64).T.copy()
