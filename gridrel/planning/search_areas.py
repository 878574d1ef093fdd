"""Search areas as trees, to tell what lies on either side of a place where one could be divided."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from gridrel.compiled import NONE, Flags, Floats, Ints
from gridrel.topology.adjacency import Tree, components, link, search, sums_below
from gridrel.topology.arrays import NetworkArrays
from gridrel.topology.patrol import patrol_graph

# Each edge that closes a loop gets a random whole number below this, so that sums stay exact.
_MOST_MARK = 2**36


class Sides(NamedTuple):
    """By site: the sum of some amount over each of the two parts into which it divides its area."""

    below: Floats
    above: Floats


class SearchAreas:
    """A spanning tree of each search area, with its root towards the source.

    A *site* is one end of a section: 2s is the `from` end of section s, and 2s + 1 its `to` end.
    Vertices and edges are those of `patrol_graph`, whose first edges are the sites.

    Attributes:
        area: By vertex, the number of its area.
        section_vertex: By section.
    """

    def __init__(self, arrays: NetworkArrays) -> None:
        self.arrays, graph = arrays, arrays.graph
        self._ends, self._is_passed = patrol_graph(graph, arrays.zones)
        self.count = graph.vertex_count + graph.section_count
        self.section_vertex: Ints = np.arange(graph.vertex_count, self.count)
        self.area = components(self._ends[self._is_passed], self.count)
        self._adjacency = link(self._ends, self.count, np.arange(len(self._ends)))
        self._none = np.zeros(len(self._ends), bool)

    @cached_property
    def supply(self) -> Tree:
        """The whole network in its normal state, over the same vertices and edges."""
        graph = self.arrays.graph
        closed = np.append(np.ones(2 * graph.section_count, bool), ~graph.is_tie)
        return search(self._adjacency, closed, graph.starts, self._none)

    @cached_property
    def tree(self) -> Tree:
        """The areas that have supply."""
        order = self.supply.order
        roots = order[np.unique(self.area[order], return_index=True)[1]]
        return search(self._adjacency, self._is_passed, roots, self._none)

    def lower_vertices(self, tree: Tree, sites: Ints) -> Ints:
        """The vertex that hangs from each site in one of the two trees, or NONE."""
        one, other = self._ends[sites].T
        found = np.where(tree.via[other] == sites, other, NONE)
        return np.where(tree.via[one] == sites, one, found)

    def in_loop(self, sites: Ints) -> Flags:
        """By site: it lies in a closed loop within its area, so that alone it divides nothing."""
        lower = self.lower_vertices(self.tree, sites)
        is_inside = self._is_passed[sites] & self.tree.reached[self._ends[sites, 0]]
        return np.asarray(is_inside & ((lower == NONE) | self._has_way_round[lower]))

    def by_vertex(self, by_section: Floats) -> Floats:
        return np.append(np.zeros(self.count - len(by_section)), by_section)

    def sides(self, sites: Ints, by_section: Floats) -> Sides:
        """Both are 0 at a site that does not divide its area."""
        amounts, lower = self.by_vertex(by_section), self.lower_vertices(self.tree, sites)
        divides = (lower != NONE) & ~self._has_way_round[lower]
        below = sums_below(self.tree, amounts)[lower]
        above = np.bincount(self.area, amounts)[self.area[lower]] - below
        return Sides(below * divides, np.where(above > 1e-12 * below, above, 0.0) * divides)

    def splitting_gains(self, sites: Ints, weights: Floats, hours: Floats) -> Floats:
        """By site: the fall in Σ weight × patrol hours, if the area were divided there.

        The faults on each side are spared the patrol of the other. Both figures are by section.
        """
        faults, patrol = self.sides(sites, weights), self.sides(sites, hours)
        return np.asarray(faults.below * patrol.above + faults.above * patrol.below)

    @cached_property
    def _has_way_round(self) -> Flags:
        """By vertex: an edge off the tree leaves what hangs from it, so a mark is left over."""
        closes_loop = self._is_passed.copy()
        closes_loop[self.tree.via[self.tree.via >= 0]] = False
        one, other = self._ends[closes_loop].T
        marks = np.random.default_rng(0).integers(1, _MOST_MARK, len(one))
        net = np.bincount(one, marks, self.count) - np.bincount(other, marks, self.count)
        return np.asarray(sums_below(self.tree, net) != 0)
