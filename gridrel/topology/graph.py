"""The network as a graph whose edges are its sections and devices."""

import copy
from collections.abc import Mapping
from functools import cached_property

import numpy as np
import pandas as pd

from gridrel.compiled import NONE, Flags, Floats, Ints
from gridrel.tables.schema import LINE_KINDS
from gridrel.topology.adjacency import Tree, inherited, link, search

# Devices that share one end of a section stand in this order, from the node inward.
SERIES_ORDER = ("breaker", "recloser", "sectionalizer", "fuse", "disconnector")
BREAKER, RECLOSER, SECTIONALIZER, FUSE, DISCONNECTOR = range(5)
PROTECTIVE_KINDS = BREAKER, RECLOSER, FUSE
_KINDS = pd.Index(SERIES_ORDER)


class NetworkGraph:
    """Vertices are the nodes, then one between each device and its section.

    Edges are the sections, then the devices. Searches try edges in the order of their ids, so
    that the order of rows decides nothing.
    """

    def __init__(self, tables: Mapping[str, pd.DataFrame]) -> None:
        """`tables` are indexed by id."""
        self.tables = tables
        self.section_count = len(tables["sections"])
        self._number_nodes()
        self._section_order = _by_id(tables["sections"].index).astype(np.int32)
        self.source_order = _by_id(tables["sources"].index)
        self.starts: Ints = self.source_vertex[self.source_order]
        # An index keeps the table that a look-up builds, so this one is made to be dropped.
        self._place_devices(pd.Index(tables["sections"].index.array))

    def with_devices(self, devices: pd.DataFrame) -> "NetworkGraph":
        """The graph for another devices table, with the same numbers for nodes and sections."""
        graph = copy.copy(self)
        for name in vars(self).keys() - {"_section_kinds"}:
            if isinstance(getattr(NetworkGraph, name, None), cached_property):
                delattr(graph, name)
        graph.tables = {**self.tables, "devices": devices}
        graph._place_devices(self.tables["sections"].index)
        return graph

    def _place_devices(self, sections: pd.Index) -> None:
        devices = self.tables["devices"]
        self.vertex_count = len(self.node_ids) + len(devices)
        self.device_section: Ints = sections.get_indexer(devices["section"])
        self.device_end: Ints = (devices["end"].to_numpy() == "to").astype(np.int64)
        self.device_kind: Ints = _KINDS.get_indexer(devices["kind"])
        self.device_order = _by_id(devices.index)
        self.is_tie: Flags = np.equal(devices["normally_open"].to_numpy(), True)
        self.is_protective: Flags = np.isin(self.device_kind, PROTECTIVE_KINDS)
        self.closed: Flags = np.concatenate((np.ones(len(sections), bool), ~self.is_tie))

        precedence = np.concatenate((self._section_order, len(sections) + self.device_order))
        self.adjacency = link(self._edge_ends(), self.vertex_count, precedence)

    def _number_nodes(self) -> None:
        tables = self.tables
        names = [
            tables["sections"][["from_node", "to_node"]].to_numpy().ravel(),
            tables["nodes"].index,
        ]
        names += [tables[name]["node"] for name in ("loads", "sources", "generators")]
        numbers, node_ids = pd.factorize(np.concatenate(names))
        self.node_ids = pd.Index(node_ids, dtype=object, name="id", copy=True)
        parts: list[Ints] = np.split(
            numbers.astype(np.int32), np.cumsum(list(map(len, names)))[:-1]
        )
        self.section_nodes = parts[0].reshape(-1, 2)
        self._listed_nodes, self.load_vertex, self.source_vertex, self.generator_vertex = parts[1:]

    def edges_of_kind(self, *kinds: str) -> Flags:
        codes, known = self._section_kinds
        of_kind = np.zeros(len(self.closed), bool)
        of_kind[: self.section_count] = known.isin(kinds)[codes]
        return of_kind

    @cached_property
    def normal_tree(self) -> Tree:
        """The normal state, searched so that each vertex hangs by the fewest lines."""
        return search(self.adjacency, self.closed, self.starts, self.edges_of_kind(*LINE_KINDS))

    @cached_property
    def has_loop(self) -> bool:
        """Whether the normal state has a live loop, or a closed path between two sources."""
        tree = self.normal_tree
        live_edges = np.sum(self.closed & tree.reached[self.adjacency.ends[:, 0]])
        return bool(live_edges > len(tree.order) - len(np.unique(self.starts)))

    @cached_property
    def device_rank(self) -> Ints:
        """For each device, its place in the order of their ids."""
        return np.argsort(self.device_order)

    def feeding_source(self) -> Ints:
        """For each vertex, the row of the source that feeds it; NONE where it is dead."""
        marks = np.full(self.vertex_count, NONE)
        marks[self.starts[::-1]] = self.source_order[::-1]
        return inherited(self.normal_tree, marks)

    @cached_property
    def upstream_end(self) -> Ints:
        """For each section 0 where it is fed at from_node, or 1; NONE where it is dead."""
        tree = self.normal_tree
        rank = np.full(self.vertex_count, self.vertex_count)
        rank[tree.order] = np.arange(len(tree.order))
        ends = self.adjacency.ends[: self.section_count]
        return np.where(
            tree.reached[ends[:, 0]], rank[ends[:, 1]] < rank[ends[:, 0]], np.int8(NONE)
        )

    @property
    def node_kv(self) -> Floats:
        """By node; NaN where unknown."""
        nodes, kv = self.tables["nodes"], np.full(len(self.node_ids), np.nan)
        kv[self._listed_nodes] = nodes["kv"]
        return kv

    @cached_property
    def _section_kinds(self) -> tuple[Ints, pd.Index]:
        codes, known = pd.factorize(self.tables["sections"]["kind"])
        return codes.astype(np.int8), known

    def _edge_ends(self) -> Ints:
        section_ends = self.section_nodes.copy().ravel()
        site = 2 * self.device_section + self.device_end
        by_id = self.device_order
        order = by_id[np.lexsort((self.device_kind[by_id], site[by_id]))]
        site, inner = site[order], len(self.node_ids) + order
        follows_another = np.diff(site, prepend=NONE) == 0
        device_ends = np.empty((len(order), 2), np.int32)
        device_ends[order, 0] = np.where(follows_another, np.roll(inner, 1), section_ends[site])
        device_ends[order, 1] = inner
        innermost = np.diff(site, append=NONE) != 0
        section_ends[site[innermost]] = inner[innermost]
        return np.concatenate((section_ends.reshape(-1, 2), device_ends))


def _by_id(ids: pd.Index) -> Ints:
    names = ids.tolist()
    return np.array(sorted(range(len(names)), key=names.__getitem__), np.int64)
