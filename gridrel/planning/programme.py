"""Dynamic programming on the feeder tree: the best sites for each count."""

import time
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from gridrel.model.compiled import NONE, Floats, Ints
from gridrel.planning.options import Options, Unknowns, needed, no_transfers, paired, stacked
from gridrel.planning.prices import price_chains
from gridrel.planning.sites import Chosen
from gridrel.planning.states import States, TooLargeError
from gridrel.planning.tree import FeederTree

_CELLS_AT_ONCE = 2_000_000
_MOST_CELLS = 40_000_000


class _Wiring(NamedTuple):
    """How the parts below an open zone are tied. Only options wired alike can be compared."""

    live: int = 0  # ties of the parts that are fed wherever the zone's top is; all are one part
    parts: tuple[int, ...] = ()  # the ties of each other part


_Table = dict[_Wiring, Options]


def best_by_count(tree: FeederTree, most: int, deadline: float) -> list[tuple[float, Chosen]]:
    """From 0 devices up: the least cost of the tree's faults, and the sites that give it."""
    return _Programme(tree, most, deadline).solve()


class _Programme:
    def __init__(self, tree: FeederTree, most: int, deadline: float) -> None:
        self._tree, self._most, self._deadline = tree, most, deadline
        self._states = States(tree, deadline)
        size = len(tree.parent)
        self._top, self._gain = tree.zones(tree.innermost, np.maximum(tree.relief, 0))
        self._loss = tree.zones(tree.innermost, np.minimum(tree.relief, 0))[1]
        self._is_tied = np.isin(np.arange(size), list(tree.ties))
        self._tied_weight = tree.weight * self._is_tied
        has_parent = tree.parent != NONE
        self._tied_below = np.bincount(tree.parent[has_parent], self._tied_weight[has_parent], size)
        # Running totals down the tree: of the relief above a vertex, and the tied weight beside.
        self._gain_above, self._tied_beside = np.zeros((2, size))
        for vertex in tree.order[has_parent[tree.order]].tolist():
            parent = tree.parent[vertex]
            self._gain_above[vertex] = self._gain_above[parent] + max(tree.relief[parent], 0)
            beside = self._tied_below[parent] - self._tied_weight[vertex]
            self._tied_beside[vertex] = self._tied_beside[parent] + beside

    def solve(self) -> list[tuple[float, Chosen]]:
        tree = self._tree
        waiting: dict[int, list[tuple[int, _Table]]] = defaultdict(list)
        for vertex in tree.order[::-1].tolist():
            table = self._gathered(vertex, waiting.pop(vertex, []))
            waiting[tree.parent[vertex]].append((vertex, self._seen_from_above(vertex, table)))
        best = self._nothing(np.zeros(1))
        for _, table in waiting[NONE]:
            best = self._combined(best, table[_Wiring()], no_transfers(1))
        return [
            (float(cost), tuple(sorted(sites[sites != NONE].tolist())))
            for cost, sites in zip(best.cost[0], best.sites, strict=True)
        ]

    def _nothing(self, cost: Floats, relief: float = 0.0) -> Options:
        sites = np.full((1, self._most), NONE)
        return Options(
            np.zeros(1, np.int64), sites, cost[:, None], np.array([relief]), np.zeros((1, 1))
        )

    def _gathered(self, vertex: int, children: list[tuple[int, _Table]]) -> _Table:
        """The options below a vertex, for each of its states."""
        tree, states = self._tree, self._states.at[vertex].states
        cost = np.empty(len(states))
        price_chains(
            tree.gates, self._states.chains, states, tree.faults[vertex], tree.measure, cost
        )
        table = {_Wiring(): self._nothing(cost, tree.relief[vertex])}
        head = self._states.head[states]
        gain = self._gain[head] - max(tree.relief[vertex], 0)
        loss = self._loss[head] - min(tree.relief[vertex], 0)
        certain = self._gain_above[vertex] - self._gain_above[head]
        carried = self._tied_beside[vertex] - self._tied_beside[head] + self._tied_below[vertex]
        children.sort(key=lambda child: sum(len(some.counts) for some in child[1].values()))
        for child, below in children:
            if tree.innermost[child] == NONE:
                gain, loss = gain - self._gain[child], loss - self._loss[child]
            carried = carried - self._tied_weight[child]
            found: dict[_Wiring, list[Options]] = defaultdict(list)
            for wiring, options in table.items():
                for other, more in below.items():
                    joined = _Wiring(wiring.live | other.live, wiring.parts + other.parts)
                    unknowns = self._unknowns(head, joined, certain + loss, gain, carried)
                    found[joined].append(self._combined(options, more, unknowns))
            table = {}
            for wiring, some in found.items():
                options = stacked(some)
                if len(some) > 1:
                    unknowns = self._unknowns(head, wiring, certain + loss, gain, carried)
                    options = needed(options, unknowns)
                if len(options.counts):
                    table[wiring] = options
            if sum(options.cost.size for options in table.values()) > _MOST_CELLS:
                raise TooLargeError
        return table

    def _unknowns(
        self, head: Ints, wiring: _Wiring, least: Floats, most: Floats, carried: Floats
    ) -> Unknowns:
        transfers, is_fed = self._is_tied[head], np.ones((len(head), 1 + len(wiring.parts)), bool)
        if wiring.parts:
            tree, fed_by_ties = self._tree, {}
            for state, vertex in enumerate(head.tolist()):
                if (ties := tree.ties.get(vertex, 0)) not in fed_by_ties:
                    fed_by_ties[ties] = tree.fed(ties | wiring.live, wiring.parts)
                is_fed[state, 1:] = fed_by_ties[ties]
        return Unknowns(transfers, least, most, carried, is_fed)

    def _combined(self, one: Options, other: Options, unknowns: Unknowns) -> Options:
        left, right = np.nonzero(one.counts[:, None] + other.counts <= self._most)
        step, kept = max(1, _CELLS_AT_ONCE // len(one.cost)), list[Options]()
        for start in range(0, max(len(left), 1), step):
            if time.monotonic() > self._deadline:
                raise TooLargeError
            pairs = paired(one, other, left[start : start + step], right[start : start + step])
            kept = [needed(stacked([*kept, pairs]), unknowns)]
        return kept[0]

    def _seen_from_above(self, vertex: int, table: _Table) -> _Table:
        """The options at and below a vertex, for each state of its parent."""
        tree, passage = self._tree, self._states.at.pop(vertex)
        found: dict[_Wiring, list[Options]] = defaultdict(list)
        for wiring, options in table.items():
            kept = options._replace(cost=options.cost[passage.if_kept])
            if tree.innermost[vertex] != NONE:
                self._close(vertex, wiring, kept, found)
            elif self._is_tied[vertex]:
                found[wiring].append(kept)
            else:  # no tie leads out from here, so no part below can be fed from a zone above
                found[_Wiring()].append(kept._replace(parts=np.zeros((len(kept.counts), 1))))
            if passage.if_placed is not None:
                # Most options serve other states, and most states lead to the same one.
                is_used = np.isfinite(options.cost[np.unique(passage.if_placed)]).any(axis=0)
                some = options.take(np.flatnonzero(is_used & (options.counts < self._most)))
                sites = np.sort(some.sites)
                sites[:, 0] = tree.section[vertex]
                cost = some.cost[passage.if_placed]
                cost[passage.if_placed == NONE] = np.inf
                placed = some._replace(counts=some.counts + 1, sites=sites, cost=cost)
                self._close(vertex, wiring, placed, found)
        return {wiring: stacked(some) for wiring, some in found.items()}

    def _close(
        self, vertex: int, wiring: _Wiring, options: Options, found: dict[_Wiring, list[Options]]
    ) -> None:
        """End the open zone at a gate. What lies below becomes one part of the zone above."""
        tree, count = self._tree, len(options.counts)
        ties, parent = tree.ties.get(vertex, 0), tree.parent[vertex]
        fed = np.array([True, *tree.fed(ties | wiring.live, wiring.parts)])
        cost = options.cost - options.relief * (options.parts @ fed)
        weights, above = [0.0], _Wiring()
        if ties and parent != NONE:
            outermost = tree.ties.get(self._top[parent], 0)
            if ties & outermost:
                weights, above = [tree.weight[vertex]], _Wiring(live=ties & ~outermost)
            else:
                weights, above = [0.0, tree.weight[vertex]], _Wiring(parts=(ties,))
        closed = Options(
            options.counts, options.sites, cost, np.zeros(count), np.tile(weights, (count, 1))
        )
        found[above].append(needed(closed, no_transfers(len(cost))))
