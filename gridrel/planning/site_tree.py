"""What lies above and below each end of each section, in the normal state."""

import copy
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from gridrel.compiled import NONE, Flags, Floats, Ints
from gridrel.model.network import Network, arrays_of, tables_of
from gridrel.planning.sites import without_stray_loops
from gridrel.powerflow.dc import kvar_per_kw
from gridrel.topology.adjacency import highest_below, sums_above, sums_below
from gridrel.topology.arrays import CUSTOMERS, NetworkArrays
from gridrel.topology.voltages import element_kva_per_a, section_kv, vertex_kv

_SITES_AT_ONCE = 250  # for the hours of a year, some tens of megabytes
_SHAPE = ["from_node", "to_node", "kind", "phases", "length_km", "kv", "feeder"]
_KNOWN = WeakKeyDictionary[NetworkArrays, "SiteTree"]()


def site_tree(network: Network) -> "SiteTree":
    if (arrays := arrays_of(network)) not in _KNOWN:
        # A copy, since a value that held its own key would never be freed.
        _KNOWN[arrays] = SiteTree(copy.copy(arrays_of(without_stray_loops(network))))
    return _KNOWN[arrays]


def site_tree_after(base: Network, changed: Network) -> "SiteTree":
    """The tree of a changed network. Most plans leave that of the base as it is."""
    before, after = tables_of(base), tables_of(changed)
    shapes = [
        (
            *(tables[name] for name in ("loads", "sources", "generators", "nodes")),
            tables["sections"][_SHAPE],
            _open_points(tables["devices"]),
        )
        for tables in (before, after)
    ]
    is_same = all(one is other or one.equals(other) for one, other in zip(*shapes, strict=True))
    return site_tree(base if is_same else changed)


def _open_points(devices: pd.DataFrame) -> pd.Index:
    ties = devices[devices["normally_open"].eq(True)]
    return pd.Index(ties["section"] + ":" + ties["end"]).sort_values()


class SiteTree:
    """The ends of the sections as a forest, with stray loops opened.

    Site 2s is the `from` end of section s, and 2s + 1 its `to` end. Arrays are by site.

    Attributes:
        order, parent: The live sites, parents first; and the next site toward the source, or NONE.
        upper: By section, its upstream site, or NONE if it is dead.
        node: The node that the site is at.
        feeding: By node, the site through which it is fed; NONE at a source, or if it is dead.
    """

    def __init__(self, arrays: NetworkArrays) -> None:
        """`arrays` are of a network whose stray loops are open."""
        self.arrays, graph = arrays, arrays.graph
        rows, ends = np.arange(graph.section_count), graph.upstream_end
        self.upper: Ints = np.where(ends == NONE, NONE, 2 * rows + ends)
        self.node: Ints = graph.section_nodes.ravel()
        fed_by = arrays.layout.nearest_above(np.ones(len(rows), bool))[: len(graph.node_ids)]
        self.feeding: Ints = np.where(fed_by == NONE, NONE, self.upper[fed_by] ^ 1)
        rank = np.zeros(graph.vertex_count, int)
        rank[graph.normal_tree.order] = np.arange(len(graph.normal_tree.order))
        live = self.upper[ends != NONE]
        live = live[np.argsort(rank[graph.adjacency.ends.ravel()[live]], kind="stable")]
        self.order: Ints = np.column_stack((live, live ^ 1)).ravel().astype(np.int32)
        self.parent: Ints = np.full(len(self.node), NONE, np.int32)
        self.parent[live], self.parent[live ^ 1] = self.feeding[self.node[live]], live

    def sites_of(self, devices: pd.DataFrame) -> Ints:
        rows = self.arrays.tables["sections"].index.get_indexer(devices["section"])
        return np.asarray(2 * rows + (devices["end"].to_numpy() == "to"))

    @cached_property
    def rank(self) -> Ints:
        """Its place in `order`. Dead sites come last."""
        rank = np.full(len(self.node), len(self.node))
        rank[self.order] = np.arange(len(self.order))
        return rank

    @cached_property
    def is_at_head(self) -> Flags:
        """It is at the head of a feeder, or in a substation."""
        layout = self.arrays.layout
        is_inside = layout.is_substation_transformer.repeat(2)
        return np.asarray(is_inside | layout.in_substation[self.node])

    @cached_property
    def kv(self) -> Floats:
        return np.asarray(vertex_kv(self.arrays.graph)[self.node])

    @cached_property
    def node_km(self) -> Floats:
        """By node: along the lines from its source. NaN if it is dead, or no line has a length."""
        length_km = self.arrays.tables["sections"]["length_km"].to_numpy(float)
        is_far_end = np.arange(len(self.node)) != self.upper.repeat(2)
        km = np.append(sums_above(self, np.nan_to_num(length_km).repeat(2) * is_far_end), 0)
        is_live = self.arrays.graph.normal_tree.reached[: len(self.feeding)]
        return np.where(is_live & (length_km > 0).any(), km[self.feeding], np.nan)

    @cached_property
    def customers(self) -> Floats:
        return self._behind(self.arrays.load_vertex, self.arrays.weights[:, CUSTOMERS])

    def peak_amps(self, sites: Ints) -> Floats:
        """At the peak of the loads behind, or at the generators' full output. NaN with no voltage.

        The phases share the load evenly, but one carries all the amps of any lateral on it.
        """
        return np.asarray(np.maximum(self._even_amps(sites), self._lateral_amps[sites]))

    @cached_property
    def _kva_per_a(self) -> Floats:
        graph = self.arrays.graph
        to_own_side = self.kv / section_kv(graph).repeat(2)  # of a transformer
        return np.asarray(element_kva_per_a(graph)[: graph.section_count].repeat(2) * to_own_side)

    @cached_property
    def _lateral_amps(self) -> Floats:
        """The most amps at any site below that has fewer phases, short of a transformer."""
        is_transformer = self.arrays.tables["sections"]["kind"].eq("transformer").to_numpy()
        level, amps = copy.copy(self), np.zeros(len(self.node))
        level.parent = self.parent.copy()
        level.parent[self.upper[is_transformer & (self.upper != NONE)] ^ 1] = NONE
        is_lateral = (level.parent != NONE) & (self._kva_per_a < 0.9 * self._kva_per_a[self.parent])
        if not is_lateral.any():
            return amps
        amps[is_lateral] = self._even_amps(np.flatnonzero(is_lateral))
        return np.asarray(amps[highest_below(level, amps)])

    def _even_amps(self, sites: Ints) -> Floats:
        arrays, graph = self.arrays, self.arrays.graph
        shapes = arrays.peak_shapes if arrays.follows_profiles else np.ones((1, 1))
        profile = arrays.load_profile % len(shapes)
        scale_kw, reactive = arrays.demand_kw / shapes.max(axis=1)[profile], kvar_per_kw(arrays)
        used, parts = np.unique(profile), np.zeros((2, len(sites), len(shapes)))
        for shape in used:
            for part, share in zip(parts, (1, reactive), strict=True):
                own = scale_kw * share * (profile == shape)
                part[:, shape] = self._behind(arrays.load_vertex, own)[sites]
        kva = self._behind(graph.generator_vertex, arrays.generators.output_kw)[sites]
        # Most sites along a line have the same loads behind them.
        distinct, alike = np.unique(np.hstack(list(parts[:, :, used])), axis=0, return_inverse=True)
        peaks = [
            np.hypot(*(part @ shapes[used] for part in np.hsplit(some, 2))).max(axis=1)
            for some in np.array_split(distinct, 1 + len(distinct) // _SITES_AT_ONCE)
        ]
        kva = np.maximum(kva, np.concatenate(peaks)[alike.ravel()])
        return np.asarray(kva / self._kva_per_a[sites])

    def _behind(self, nodes: Ints, amounts: Floats) -> Floats:
        sites = self.feeding[nodes]
        is_fed = sites != NONE
        return sums_below(self, np.bincount(sites[is_fed], amounts[is_fed], len(self.node)))
