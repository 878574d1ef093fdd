"""The ties that lead out from each part of the tree, and what they feed."""

from collections import Counter
from itertools import product

import numpy as np

from gridrel.compiled import NONE, Flags, Ints
from gridrel.topology.adjacency import components
from gridrel.topology.arrays import NetworkArrays

_MOST_UNSURE = 12  # ties below one source, whose every outcome is listed


class Ties:
    """A set of ties is the bits of an integer. Ties that meet in a dead island share a bit."""

    def __init__(self, arrays: NetworkArrays, usable: Flags, parent: Ints, inside: Flags) -> None:
        graph = arrays.graph
        ends, reached = graph.adjacency.ends, graph.normal_tree.reached
        is_tie = np.concatenate((np.zeros(graph.section_count, bool), usable))
        island = components(ends[(graph.closed | is_tie) & ~reached[ends].any(1)], len(reached))
        junctions: dict[int, tuple[list[int], list[float]]] = {}
        for number, pair in enumerate(ends[is_tie].tolist()):
            key = next((int(island[end]) for end in pair if not reached[end]), -1 - number)
            live_ends, chances = junctions.setdefault(key, ([], []))
            live_ends += [end for end in pair if reached[end]]
            chances.append(float(arrays.zones.success[usable][number]))

        self.leaving: dict[int, int] = {}  # by vertex: those that lead out from below it
        self.unsure = 0
        self.is_optimistic = False  # some ties that may fail are taken to close
        self._ends_below: dict[int, Counter[int]] = {}
        self._success: dict[int, float] = {}
        self._known: dict[tuple[int, tuple[int, ...]], list[float]] = {}
        above = parent.tolist()
        for number, (live_ends, chances) in enumerate(junctions.values()):
            bit, below = 1 << number, Counter[int]()
            for vertex in (end for end in live_ends if inside[end] and len(live_ends) > 1):
                while vertex != NONE:
                    below[vertex] += 1
                    vertex = above[vertex]
            for vertex in (vertex for vertex, count in below.items() if count < len(live_ends)):
                self.leaving[vertex] = self.leaving.get(vertex, 0) | bit
            self._ends_below[bit] = below
            if below and min(chances) < 1:
                if len(live_ends) == 2 and len(chances) <= 2:
                    self._success[bit], self.unsure = float(np.prod(chances)), self.unsure | bit
                else:
                    self.is_optimistic = True
        vertices = np.arange(len(parent))
        self.is_left: Flags = np.isin(vertices, list(self.leaving))
        self.has_end: Flags = np.isin(vertices, list(set().union(*self._ends_below.values())))
        for root in vertices[self.has_end & (parent == NONE)].tolist():
            if sum(root in self._ends_below[bit] for bit in self._success) > _MOST_UNSURE:
                self._success, self.unsure, self.is_optimistic = {}, 0, True

    def out_of(self, vertex: int) -> int:
        return self.leaving.get(vertex, 0)

    def between(self, upper: int, lower: int) -> int:
        """Those with an end below `upper` that is not below `lower`."""
        return sum(bit for bit, below in self._ends_below.items() if below[upper] > below[lower])

    def fed(self, live: int, parts: tuple[int, ...]) -> list[float]:
        """The chance that each part gets supply, directly or through others. Each is its ties."""
        if (live, parts) not in self._known:
            touched = 0
            for ties in parts:
                touched |= ties
            unsure = [bit for bit in self._success if bit & touched]
            chances = np.zeros(len(parts))
            for outcome in product((True, False), repeat=len(unsure)):
                chance, failed = 1.0, 0
                for bit, closes in zip(unsure, outcome, strict=True):
                    chance *= self._success[bit] if closes else 1 - self._success[bit]
                    failed |= 0 if closes else bit
                chances += chance * np.array(_reached(live, [ties & ~failed for ties in parts]))
            self._known[live, parts] = chances.tolist()
        return self._known[live, parts]


def _reached(live: int, parts: list[int]) -> list[bool]:
    fed, spreading = [False] * len(parts), True
    while spreading:
        spreading = False
        for place, ties in enumerate(parts):
            if ties & live and not fed[place]:
                fed[place], spreading, live = True, True, live | ties
    return fed
