"""The kW that the sections and sources on the way to each tie leave for a transfer.

Each figure errs on the high side. A limit is left out wherever the flow that it sees is not known
in every plan: in a closed loop, on a feeder that the outage may itself have cut off, and on any
neighbour that may shift its load.
"""

from collections import defaultdict
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gridrel.compiled import NONE, Floats, Ints
from gridrel.planning.bounds.linear.ratings.load_cases import LoadCase
from gridrel.planning.bounds.linear.supply_tree import TIE, Link, SupplyTree
from gridrel.planning.choices import Choices
from gridrel.topology.adjacency import sums_below

_ROUNDING_KW = 1e-3  # well above what the engine lets a flow pass its limit by


class Limit(NamedTuple):
    """What one section or source lets a transfer add."""

    element: int  # its row among the sections, and then the sources
    kw: float
    raised_kw: tuple[tuple[int, float], ...]  # with each action that gives it a higher rating

    @property
    def best_kw(self) -> float:
        return max([self.kw, *(kw for _, kw in self.raised_kw)])

    def more_by(self, kw: float) -> "Limit":
        return Limit(self.element, self.kw + kw, tuple((a, k + kw) for a, k in self.raised_kw))


class RatedPaths:
    """The rated elements that lie between each tie and the sources, on both of its sides.

    An element's *place* is its vertex in a tree that is divided at every section.

    Attributes:
        tree: The supply tree, whose vertices no plan divides.
        vertex: By place, the vertex of that tree in which it lies.
        load_place, generator_place: By row of the pool, or NONE where it has no normal supply.
    """

    def __init__(self, choices: Choices) -> None:
        self.tree, self.fine = SupplyTree(choices), SupplyTree(choices, at_every_site=True)
        tree, fine, pool = self.tree, self.fine, choices.pool
        self.settings, is_live = choices.network.settings, fine.of_point != NONE
        self.vertex: Ints = np.zeros(fine.count, int)
        self.vertex[fine.of_point[is_live]] = tree.of_point[is_live]
        self.load_place = fine.vertex_of(pool["loads"]["node"])
        self.generator_place = fine.vertex_of(pool["generators"]["node"])
        self.output_kw = pool["generators"]["output_kw"].to_numpy(float, na_value=0.0)
        self.rating_kw, self.offers = _ratings(choices, tree)
        self.place: Ints = np.append(fine.section_vertex, fine.source_vertex)  # by element
        is_rated = np.isfinite(self.rating_kw) & (self.place != NONE) & ~fine.in_loop[self.place]
        self._element = np.full(fine.count, NONE)
        self._element[self.place[is_rated]] = np.flatnonzero(is_rated)
        self._ends = {
            (int(self.vertex[tie.near]), int(self.vertex[tie.far]), tie.sites): (tie.near, tie.far)
            for tie in fine.links
            if tie.kind == TIE
        }
        self._sides: dict[Link, tuple[list[int], list[int]]] = {}

    def sides(self, tie: Link) -> tuple[list[int], list[int]]:
        """The rated elements from its near end up, and from its far end, until the two meet."""
        if tie not in self._sides:
            ends = list(self._ends[tie.near, tie.far, tie.sites])
            self._sides[tie] = found = list[int](), list[int]()
            while ends[0] != ends[1]:
                side = int(ends[1] > ends[0])
                if (element := int(self._element[ends[side]])) != NONE:
                    found[side].append(element)
                ends[side] = self.fine.parent[ends[side]]
        return self._sides[tie]


class Headroom:
    """The limits on each tie in one load case, for outages that cut off nothing outside `top`.

    Attributes:
        own_kw, below_kw: By vertex, its least demand, and that of its subtree.
    """

    def __init__(self, paths: RatedPaths, case: LoadCase) -> None:
        self.paths, self.case = paths, case
        self._least_kw = self._below(paths.load_place, case.least_kw)
        counted_kw = paths.output_kw * paths.settings.count_generation
        self._generated_kw = self._below(paths.generator_place, counted_kw)
        self._dead_kw = float(counted_kw[paths.generator_place == NONE].sum())
        # A rating that the normal state breaks gives way to the flow that it has then.
        self._normal_kw = np.maximum(
            self._below(paths.load_place, case.most_kw), self._generated_kw
        )
        self.own_kw: Floats = self.by_vertex(case.least_kw)
        self.below_kw = sums_below(paths.tree, self.own_kw)
        self._supply: dict[tuple[Link, int], list[Limit]] = {}
        self._way_in: dict[tuple[Link, int], list[Limit]] = {}

    def by_vertex(self, amounts: Floats) -> Floats:
        """The sums of some amount of each load."""
        paths, is_live = self.paths, self.paths.load_place != NONE
        vertex = paths.vertex[paths.load_place[is_live]]
        return np.bincount(vertex, amounts[is_live], paths.tree.count).astype(float)

    def relief_kw(self, top: int) -> float:
        """All the generation that could be cut off, which may ease any limit by as much."""
        return float(self._generated_by_vertex_kw[top] + self._dead_kw + _ROUNDING_KW)

    def of_supply(self, tie: Link, top: int) -> list[Limit]:
        """The limits on all that the tie carries: its own, and those of the feeder beyond it."""
        if (tie, top) not in self._supply:
            paths, rooms = self.paths, {}
            if not (top <= tie.far < paths.tree.stop[top] or paths.settings.shift_load):
                for element in paths.sides(tie)[1]:
                    place = paths.place[element]
                    flow_kw = self._least_kw[place] - self._generated_kw[place]
                    rooms[element] = self._limit(element, abs(flow_kw)).more_by(-flow_kw)
            for element in (site // 2 for site in tie.sites):
                if np.isfinite(paths.rating_kw[element]) and element not in rooms:
                    rooms[element] = self._limit(element, 0.0)
            self._supply[tie, top] = [each.more_by(self.relief_kw(top)) for each in rooms.values()]
        return self._supply[tie, top]

    def of_way_in(self, tie: Link, top: int, outage: int) -> list[Limit]:
        """The limits on what it feeds back toward an outage, each on the load that lies beyond."""
        paths = self.paths
        if (tie, top) not in self._way_in:
            self._way_in[tie, top] = [
                self._limit(element, self._normal_kw[paths.place[element]]).more_by(
                    self.relief_kw(top)
                )
                for element in paths.sides(tie)[0]
            ]
        limits = self._way_in[tie, top]
        return [each for each in limits if paths.vertex[paths.place[each.element]] > outage]

    def before_kw(self, limit: Limit) -> float:
        """The load that a tie can feed without passing this element of its way in."""
        return float(self._least_kw[self.paths.place[limit.element]])

    def beyond_kw(self, limit: Limit) -> Floats:
        """By vertex: its load that a tie feeds only through this element of its way in."""
        paths = self.paths
        first = paths.place[limit.element]
        is_before = (first <= paths.load_place) & (paths.load_place < paths.fine.stop[first])
        return self.by_vertex(self.case.least_kw * ~is_before)

    @cached_property
    def _generated_by_vertex_kw(self) -> Floats:
        paths, found = self.paths, np.zeros(self.paths.tree.count)
        np.maximum.at(found, paths.vertex, self._generated_kw)
        return found

    def _limit(self, element: int, normal_kw: float) -> Limit:
        offers = self.paths.offers.get(element, ())
        raised_kw = tuple((action, float(max(kw, normal_kw))) for action, kw in offers)
        return Limit(element, float(max(self.paths.rating_kw[element], normal_kw)), raised_kw)

    def _below(self, places: Ints, amounts: Floats) -> Floats:
        fine, is_live = self.paths.fine, places != NONE
        return sums_below(fine, np.bincount(places[is_live], amounts[is_live], fine.count))


def _ratings(
    choices: Choices, tree: SupplyTree
) -> tuple[Floats, dict[int, list[tuple[int, float]]]]:
    """By element: its rating in the plan with no uprate, and each action's that is higher."""
    sections, share = choices.pool["sections"], choices.network.settings.max_loading_percent / 100
    stated_kw, sources_kw = (
        share * table["capacity_kw"].to_numpy(float, na_value=np.inf)
        for table in (sections, choices.pool["sources"])
    )
    is_edit = sections.index.duplicated()
    rating_kw, offers = np.append(stated_kw[~is_edit], sources_kw), defaultdict(list)
    edits = choices.owner["sections"][is_edit].tolist(), sections.index[is_edit], stated_kw[is_edit]
    uprates = [(n, each.section, share * each.capacity_kw) for n, each in choices.uprates.items()]
    for action, section, kw in (*zip(*edits, strict=True), *uprates):
        if kw > rating_kw[element := tree.sections.get_loc(section)]:
            offers[element].append((action, float(kw)))
    return rating_kw, offers
