"""Dynamic programming on the feeder tree: the best sites for each count."""

import time
from collections import defaultdict
from functools import lru_cache
from itertools import pairwise

import numpy as np

from gridrel.compiled import NONE, Floats, Ints, Records
from gridrel.planning.placement.open_zones import OpenZone, Wiring
from gridrel.planning.placement.options import (
    UNKNOWN,
    Options,
    Unknowns,
    needed,
    no_transfers,
    paired,
    stacked,
)
from gridrel.planning.placement.prices import price_chains
from gridrel.planning.placement.sites import Chosen
from gridrel.planning.placement.states import States, TooLargeError
from gridrel.planning.placement.tree import FeederTree

_CELLS_AT_ONCE = 2_000_000
_MOST_CELLS = 40_000_000

_Wirings = tuple[Wiring, ...]  # by stage
_Table = dict[_Wirings, Options]


def best_by_count(tree: FeederTree, most: int, deadline: float) -> list[tuple[float, Chosen]]:
    """From 0 devices up: the least cost of the tree's faults, and the sites that give it."""
    return _Programme(tree, most, deadline).solve()


class _Programme:
    def __init__(self, tree: FeederTree, most: int, deadline: float) -> None:
        self._tree, self._most, self._deadline = tree, most, deadline
        self._states = States(tree, most, deadline)
        self._zones = [OpenZone(tree, stage, self._states) for stage in tree.stages]
        self._bare = (Wiring(),) * len(self._zones)

    def solve(self) -> list[tuple[float, Chosen]]:
        tree = self._tree
        waiting: dict[int, list[tuple[int, _Table]]] = defaultdict(list)
        for vertex in tree.order[::-1].tolist():
            table = self._gathered(vertex, waiting.pop(vertex, []))
            waiting[tree.parent[vertex]].append((vertex, self._seen_from_above(vertex, table)))
        best = self._nothing(np.zeros(1), NONE)
        merging = _merging(self._bare, self._bare)
        for _, table in waiting[NONE]:
            best = self._combined(best, table[self._bare], merging, no_transfers(1))
        return [
            (float(cost), tuple(sorted(sites[sites != NONE].tolist())))
            for cost, sites in zip(best.cost[0], best.sites, strict=True)
        ]

    def _nothing(self, cost: Floats, vertex: int) -> Options:
        relief = np.array([[stage.relief[vertex] for stage in self._tree.stages]])
        sites = np.full((1, self._most), NONE)
        return Options(np.zeros(1, np.int64), sites, cost[:, None], relief, np.zeros_like(relief))

    def _gathered(self, vertex: int, children: list[tuple[int, _Table]]) -> _Table:
        """The options below a vertex, for each of its states."""
        tree, states = self._tree, self._states.at[vertex].states
        cost = np.empty(len(states))
        price_chains(
            tree.gates, self._states.chains, states, tree.faults[vertex], tree.measure, cost
        )
        table = {self._bare: self._nothing(cost, vertex)}
        ranges = np.zeros((len(states), len(self._zones)), UNKNOWN)
        for column, zone in enumerate(self._zones):
            ranges[:, column] = zone.unknowns(vertex, states)
        children.sort(key=lambda child: sum(len(some.counts) for some in child[1].values()))
        for child, below in children:
            for column, zone in enumerate(self._zones):
                zone.take_in(child, ranges[:, column])
            found: dict[_Wirings, list[Options]] = defaultdict(list)
            for wiring, options in table.items():
                for other, more in below.items():
                    joined = tuple(map(Wiring.joined, wiring, other))
                    unknowns, merging = (
                        self._unknowns(states, joined, ranges),
                        _merging(wiring, other),
                    )
                    found[joined].append(self._combined(options, more, merging, unknowns))
            table = {}
            for wiring, some in found.items():
                options = stacked(some)
                if len(some) > 1:
                    options = needed(options, self._unknowns(states, wiring, ranges))
                if len(options.counts):
                    table[wiring] = options
            if sum(options.cost.size for options in table.values()) > _MOST_CELLS:
                raise TooLargeError
        return table

    def _unknowns(self, states: Ints, wirings: _Wirings, ranges: Records) -> Unknowns:
        fed = [zone.least_fed(states, one) for zone, one in zip(self._zones, wirings, strict=True)]
        return Unknowns(ranges, np.hstack([np.ones((len(states), 0)), *fed]), _first_parts(wirings))

    def _combined(
        self, one: Options, other: Options, merging: Floats, unknowns: Unknowns
    ) -> Options:
        left, right = np.nonzero(one.counts[:, None] + other.counts <= self._most)
        step, kept = max(1, _CELLS_AT_ONCE // len(one.cost)), list[Options]()
        for start in range(0, max(len(left), 1), step):
            if time.monotonic() > self._deadline:
                raise TooLargeError
            pairs = paired(
                one, other, left[start : start + step], right[start : start + step], merging
            )
            kept = [needed(stacked([*kept, pairs]), unknowns)]
        return kept[0]

    def _seen_from_above(self, vertex: int, table: _Table) -> _Table:
        """The options at and below a vertex, for each state of its parent."""
        tree, passage = self._tree, self._states.at.pop(vertex)
        found: dict[_Wirings, list[Options]] = defaultdict(list)
        for wiring, options in table.items():
            kept = options._replace(cost=options.cost[passage.if_kept])
            self._pass(vertex, False, passage.states[passage.if_kept], wiring, kept, found)
            if passage.if_placed is not None and self._most:
                # Most options serve other states, and most states lead to the same one.
                is_used = np.isfinite(options.cost[np.unique(passage.if_placed)]).any(axis=0)
                some = options.take(np.flatnonzero(is_used & (options.counts < self._most)))
                sites = np.sort(some.sites)
                sites[:, 0] = tree.section[vertex]
                cost = some.cost[passage.if_placed]
                cost[passage.if_placed == NONE] = np.inf
                placed = some._replace(counts=some.counts + 1, sites=sites, cost=cost)
                self._pass(vertex, True, passage.states[passage.if_placed], wiring, placed, found)
        return {wiring: stacked(some) for wiring, some in found.items()}

    def _pass(
        self,
        vertex: int,
        is_new: bool,
        states: Ints,
        wirings: _Wirings,
        options: Options,
        found: dict[_Wirings, list[Options]],
    ) -> None:
        """Take options up past a vertex's gates, and settle the faults whose dead zones end there.

        `options.cost` is the caller's own copy, and is changed.
        """
        cost, relief = options.cost, options.relief.copy()
        above, parts, is_closed = [], [options.parts[:, :0]], True
        for column, (start, stop) in enumerate(pairwise(_first_parts(wirings))):
            zone, wiring, own = self._zones[column], wirings[column], options.parts[:, start:stop]
            cuts = zone.stage.new_cuts if is_new else bool(zone.stage.cuts[vertex])
            passes = zone.stage.new_passes if is_new else zone.stage.passes[vertex]
            if passes < 1 and (zone.stage.may_hold or zone.stage.ties.is_left[vertex]):
                carried = zone.carried(vertex, states, wiring, own, cuts)
                cost -= (1 - passes) * relief[:, column] * carried
            relief[:, column] *= passes
            wiring, seen = zone.seen_from_above(vertex, wiring, own, cuts)
            is_closed &= passes == 0 and seen is not own
            above.append(wiring)
            parts.append(seen)
        options = options._replace(cost=cost, relief=relief, parts=np.hstack(parts))
        if is_closed and (is_new or self._tree.innermost[vertex] != NONE):
            options = needed(options, no_transfers(len(cost)))
        found[tuple(above)].append(options)


@lru_cache(maxsize=4096)
def _first_parts(wirings: _Wirings) -> Ints:
    return np.cumsum([0, *(1 + len(wiring.parts) for wiring in wirings)], dtype=np.int64)


@lru_cache(maxsize=4096)
def _merging(one: _Wirings, other: _Wirings) -> Floats:
    """[part of one then of the other, part of their union]. Each stage's first parts add up."""
    first = _first_parts(tuple(map(Wiring.joined, one, other))).tolist()
    ones, others = list[int](), list[int]()
    for (start, stop), wiring in zip(pairwise(first), one, strict=True):
        middle = start + 1 + len(wiring.parts)
        ones += range(start, middle)
        others += [start, *range(middle, stop)]
    return np.eye(first[-1])[ones + others]
