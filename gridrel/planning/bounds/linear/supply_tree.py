"""The network as a tree of zones, divided at every site where some plan has a device.

A vertex is a part that no plan divides, and its edge is the site above it. Vertex 0 stands above
all the sources. Vertices are numbered depth first, so a subtree is a range of numbers. The other
ways to be fed are *links*: ties, the edges that close loops, and generators that form islands.
"""

from collections import defaultdict
from itertools import permutations
from typing import NamedTuple

import numpy as np
import pandas as pd

from gridrel.compiled import NONE, Flags, Ints
from gridrel.planning.choices import Choices
from gridrel.topology.adjacency import components, link, search
from gridrel.topology.tie_groups import tie_groups

ROOT = 0
LOOP, TIE, ISLAND = range(3)


class Link(NamedTuple):
    """A way for supply to reach the vertex `near` from the vertex `far`, other than the tree."""

    kind: int
    near: int
    far: int
    sites: tuple[int, ...] = ()  # the open ones, which must all close
    needs: tuple[int, ...] = ()  # the actions that build it
    phases: float = 3
    start_h: float = 0.0


class SupplyTree:
    """The tree of one variant of the network, with all that its actions could add.

    Site 2s is the `from` end of section s, and 2s + 1 its `to` end. Two for each source follow.

    Attributes:
        sections: The ids of the sections, with those that some action would add.
        site: By vertex, the site between it and its parent.
        stop: By vertex v, its subtree is range(v, stop[v]).
        in_loop: By vertex, its edge is part of a closed loop.
        phases: By vertex, those of its widest section; 0 if it has none.
        source_vertex: By source, the vertex above its breaker, where its own faults lie.
        of_point: The vertex of the root, and of each node, mid-section and source, or NONE.
    """

    def __init__(self, choices: Choices, *, at_every_site: bool = False) -> None:
        """Divided `at_every_site`, the tree has a vertex for each node and for each section."""
        self._choices, pool = choices, choices.pool
        is_first = ~pool["sections"].index.duplicated()
        sections, devices = pool["sections"][is_first], pool["devices"]
        self.sections, self._built_by = sections.index, choices.owner["sections"][is_first]
        self.device_site: Ints = 2 * self.sections.get_indexer(devices["section"])
        self.device_site += devices["end"].eq("to").to_numpy()
        self.first_source_site = 2 * len(sections)
        ends = self._site_ends(sections)
        self.site_count = len(ends)
        is_site = (np.arange(self.site_count) >= self.first_source_site) | at_every_site
        is_site[self.device_site] = True
        is_open = np.zeros(self.site_count, bool)
        is_open[self.device_site[devices["normally_open"].to_numpy(bool)]] = True
        part = components(ends[~is_site], ends.max() + 1)
        number = self._grow(part[ends], is_site & ~is_open)
        self.of_point: Ints = number[part]
        self.section_vertex: Ints = self.of_point[ends[: self.first_source_site : 2, 1]]
        self.source_vertex: Ints = self.of_point[ends[self.first_source_site :: 2, 1]]
        self._site_phases = self._live_phases(sections, ends, ~is_open)
        self.phases = np.zeros(self.count)
        stands = (self._built_by == NONE) & (self.section_vertex != NONE)
        widths = self._site_phases[: self.first_source_site : 2, 1]
        np.maximum.at(self.phases, self.section_vertex[stands], widths[stands])
        is_loop = is_site & ~is_open & ~np.isin(np.arange(self.site_count), self.site)
        self.links = [
            *self._loops(self.of_point[ends[is_loop]]),
            *self._ties(part[ends], number, is_site & ~is_open, is_open),
            *self._islands(),
        ]

    def vertex_of(self, nodes: pd.Series) -> Ints:
        """The vertex of each node, or NONE for a node with no supply."""
        return np.asarray(self.of_point[1 + self._nodes.get_indexer(nodes)])

    def junctions(self, vertex: int) -> Ints:
        """For each vertex, where its path to the source joins this one's."""
        found, path = np.zeros(self.count, int), []
        while vertex != NONE:
            path.append(vertex)
            vertex = self.parent[vertex]
        for above in reversed(path):
            found[above : self.stop[above]] = above
        return found

    def _site_ends(self, sections: pd.DataFrame) -> Ints:
        """The two points that each site joins, of: the root, nodes, mid-sections and sources."""
        pool = self._choices.pool
        names = sections[["from_node", "to_node"]].to_numpy().ravel()
        others = (pool[name]["node"] for name in ("sources", "loads", "generators"))
        self._nodes = pd.Index(pd.unique(np.concatenate((names, *others))))
        middles = 1 + len(self._nodes) + np.arange(len(sections) + len(pool["sources"]))
        fed = 1 + self._nodes.get_indexer(pool["sources"]["node"])
        outer = np.append(1 + self._nodes.get_indexer(names), np.column_stack((0 * fed, fed)))
        return np.column_stack((outer, np.repeat(middles, 2)))

    def _live_phases(self, sections: pd.DataFrame, ends: Ints, is_closed: Flags) -> Ints:
        """By site and end, the phases there. No place has more than its normal supply brings."""
        stated = np.full(len(ends), 3)
        stated[: self.first_source_site] = np.repeat(sections["phases"].fillna(3).astype(int), 2)
        adjacency = link(ends, ends.max() + 1, np.arange(len(ends)))
        supply = np.full(ends.max() + 1, 3)
        for least in (1, 2, 3):
            passable = is_closed & (stated >= least)
            supply[search(adjacency, passable, np.array([ROOT]), ~passable).reached] = least
        return np.asarray(np.minimum(supply[ends], stated[:, None]))

    def _grow(self, ends: Ints, is_closed: Flags) -> Ints:
        """Lay the tree out, and give each part its number, or NONE if it has no supply."""
        adjacency = link(ends, ends.max() + 1, np.arange(len(ends)))
        tree = search(adjacency, is_closed, np.array([ROOT]), np.zeros(len(ends), bool))
        order, parents = tree.order.tolist(), tree.parent.tolist()
        size, number, depth = [1] * len(parents), [NONE] * len(parents), [0] * len(parents)
        children = defaultdict(list)
        for part in reversed(order[1:]):
            size[parents[part]] += size[part]
            children[parents[part]].append(part)
        number[ROOT] = ROOT
        for part in order:
            free = number[part] + 1
            # Laterals come before the trunk, so that near numbers are near places.
            for child in sorted(children[part], key=size.__getitem__):
                number[child], depth[child], free = free, depth[part] + 1, free + size[child]
        numbers = np.array(number)
        parts = tree.order[np.argsort(numbers[tree.order])]
        self.count, self.site = len(parts), tree.via[parts]
        self.order: Ints = np.arange(self.count)
        self.parent: Ints = np.append(NONE, numbers[tree.parent[parts[1:]]])
        self.stop: Ints = np.arange(self.count) + np.array(size)[parts]
        self.depth: Ints = np.array(depth)[parts]
        by_depth = np.argsort(self.depth, kind="stable")
        self.layers = np.split(by_depth, np.cumsum(np.bincount(self.depth))[:-1])[1:]
        return numbers

    def _loops(self, ends: Ints) -> list[Link]:
        self.in_loop, found = np.zeros(self.count, bool), []
        for one, other in ends[(ends[:, 0] != NONE) & (ends[:, 0] != ends[:, 1])].tolist():
            found += [Link(LOOP, one, other), Link(LOOP, other, one)]
            while one != other:
                one, other = max(one, other), min(one, other)
                self.in_loop[one], one = True, self.parent[one]
        return found

    def _ties(self, ends: Ints, number: Ints, is_closed: Flags, is_open: Flags) -> list[Link]:
        """List each way through a tie. Ties that meet in a part with no supply work together."""
        found = []
        for group in tie_groups(ends, number != NONE, is_closed, is_open):
            live_ends = [(s, v) for s in group for v in number[ends[s]].tolist() if v != NONE]
            for (near_site, near), (far_site, far) in permutations(live_ends, 2):
                sites = tuple(sorted({near_site, far_site}))
                rows = np.array(sites) // 2
                needs = tuple(sorted({*self._built_by[rows].tolist()} - {NONE}))
                if near != far:
                    phases = self._site_phases[list(sites)].min()
                    found.append(Link(TIE, near, far, sites, needs, phases))
        return found

    def _islands(self) -> list[Link]:
        generators, owner = self._choices.pool["generators"], self._choices.owner["generators"]
        forms = generators["grid_forming"].eq(True).to_numpy()
        vertices, start_h = self.vertex_of(generators["node"]), generators["start_h"].fillna(0)
        return [
            Link(ISLAND, vertices[row], ROOT, (), tuple({owner[row]} - {NONE}), 3, start_h.iat[row])
            for row in np.flatnonzero(forms & (vertices != NONE))
        ]
