"""Finds the closed loops of the normal state, and tells stray ones from those that are meant.

A loop is meant if it only joins busbars, substation transformers, and circuits with a breaker at
each end. Any other is a stray loop: most often a tie left closed, or a slip in a map's data.
"""

import heapq
import zlib
from collections import defaultdict
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gridrel.compiled import NONE, Flags, Floats, Ints, kernel
from gridrel.topology.adjacency import components
from gridrel.topology.feeders import MESHED_KV, Layout
from gridrel.topology.graph import BREAKER, FUSE, RECLOSER, NetworkGraph
from gridrel.topology.voltages import section_kv

_MOST_CIRCUIT_ENDS = 3  # a line with a tee
_LONGEST_JUMPERS_KM = 0.05  # lines that join parallel transformers within a substation
# The columns of what is added up round a loop.
_UNGUARDED, _UNGUARDED_KM, _LINES, _PROTECTIVE, _SUBSTATION_TRANSFORMERS = range(5)


class _Tree(NamedTuple):
    """A way to a source for each vertex. A vertex has a higher `rank` than its parent."""

    via: Ints
    parent: Ints
    rank: Ints


class StrayLoops(NamedTuple):
    """The stray loops of a network, and where to open them."""

    sections: Ints  # for each loop, the section at its farthest point from the source
    far_ends: Ints  # which end of that section is the farther: 0 for from_node, or 1
    edges: Flags  # the sections and devices that lie on any of them


class Loops:
    """The loops of one network. A path between two sources is a loop too."""

    def __init__(self, graph: NetworkGraph, layout: Layout) -> None:
        self._graph, self._layout = graph, layout
        tree, ends = graph.normal_tree, graph.adjacency.ends
        self._chords = _left_out(graph.closed & tree.reached[ends[:, 0]], tree.via)

    @cached_property
    def protection_zone(self) -> Ints:
        """For each vertex, the number of the part that a fault there reaches before it clears."""
        graph = self._graph
        spreads = graph.closed.copy()
        spreads[graph.section_count :] &= ~graph.is_protective
        return components(graph.adjacency.ends[spreads], graph.vertex_count)

    @cached_property
    def edges(self) -> Flags:
        """The sections and devices that lie on any loop, stray or meant."""
        return self._trace(self._normal_tree, self._chords)[1]

    @cached_property
    def stray(self) -> StrayLoops:
        """The stray loops. Opening each at its farthest point leaves every load supplied."""
        graph, count = self._graph, self._graph.section_count
        chords = self._chords
        if not len(chords) or not self._judge(self._normal_tree, chords)[0].any():
            return StrayLoops(chords[:0], chords[:0], np.zeros(len(graph.closed), bool))
        section_of = np.concatenate((np.arange(count), graph.device_section))
        lengths = self._distinct_lengths()
        is_fused = np.zeros(count, bool)
        is_fused[graph.device_section[np.isin(graph.device_kind, (FUSE, RECLOSER))]] = True
        while True:
            tree, distance = self._shortest_paths(lengths)
            chords = _left_out(self.edges, tree.via)
            is_stray, sums = self._judge(tree, chords)
            sections = section_of[chords[is_stray]]
            # To open a loop at the very fuse that it goes round would keep the bypass.
            spared = sections[is_fused[sections] & (sums[is_stray, _PROTECTIVE] == 1)]
            if lengths.keys().isdisjoint(spared.tolist()):
                break
            for section in spared.tolist():
                lengths.pop(section, None)
        far_ends = np.array(
            [
                distance[to] >= distance[from_]
                for from_, to in graph.section_nodes[sections].tolist()
            ],
            np.int64,
        )
        return StrayLoops(sections, far_ends, self._trace(tree, chords[is_stray])[1])

    @cached_property
    def _length_km(self) -> Floats:
        return np.asarray(self._graph.tables["sections"]["length_km"].to_numpy())

    @cached_property
    def _normal_tree(self) -> _Tree:
        tree = self._graph.normal_tree
        return _Tree(tree.via, tree.parent, _ranks(tree.order, len(tree.via)))

    def _distinct_lengths(self) -> dict[int, int]:
        """The length of each section on a loop, as a number that leaves no two paths equal.

        Millimetres count first, then the number of sections, and then a checksum of their ids.
        So neither the order of the rows nor a new device moves the point at which a loop opens.
        """
        rows = np.flatnonzero(self.edges[: self._graph.section_count])
        ids = self._graph.tables["sections"].index[rows]
        lengths_mm = np.round(1e6 * np.nan_to_num(self._length_km[rows]))
        return {
            row: (int(mm) << 96) + (1 << 64) + zlib.crc32(id_.encode(errors="replace"))
            for row, mm, id_ in zip(rows.tolist(), lengths_mm.tolist(), ids, strict=True)
        }

    def _shortest_paths(self, lengths: dict[int, int]) -> tuple[_Tree, dict[int, int]]:
        """Dijkstra's search over the loops alone, from the vertices at which supply enters them."""
        ends, normal = self._graph.adjacency.ends, self._graph.normal_tree
        neighbours: dict[int, list[tuple[int, int]]] = defaultdict(list)
        edges = np.flatnonzero(self.edges)
        for edge, (one, other) in zip(edges.tolist(), ends[edges].tolist(), strict=True):
            neighbours[one].append((edge, other))
            neighbours[other].append((edge, one))
        vertices = np.unique(ends[edges])
        is_entry = (normal.via[vertices] == NONE) | ~self.edges[normal.via[vertices]]
        waiting = [(0, NONE, NONE, vertex) for vertex in vertices[is_entry].tolist()]
        via, parent = np.full((2, len(normal.via)), NONE, np.int32)
        distance: dict[int, int] = {}
        while waiting:
            reached, edge, before, vertex = heapq.heappop(waiting)
            if vertex not in distance:
                distance[vertex], via[vertex], parent[vertex] = reached, edge, before
                for edge, other in neighbours[vertex]:
                    if other not in distance:
                        further = reached + lengths.get(edge, 0)
                        heapq.heappush(waiting, (further, edge, vertex, other))
        return _Tree(via, parent, _ranks(np.array(list(distance)), len(via))), distance

    def _judge(self, tree: _Tree, chords: Ints) -> tuple[Flags, Floats]:
        """Whether the loop that each chord closes is a stray one, and its sums."""
        sums = self._trace(tree, chords, self._amounts)[0]
        in_one_substation = (sums[:, _SUBSTATION_TRANSFORMERS] > 0) & (
            sums[:, _UNGUARDED_KM] < _LONGEST_JUMPERS_KM
        )
        in_one_circuit = (sums[:, _LINES] > 0) & (sums[:, _PROTECTIVE] == 0)
        return ((sums[:, _UNGUARDED] > 0) | in_one_circuit) & ~in_one_substation, sums

    @cached_property
    def _amounts(self) -> Floats:
        """What each edge adds to the sums of a loop that it lies on."""
        graph, layout, count = self._graph, self._layout, self._graph.section_count
        zone = self.protection_zone[graph.adjacency.ends[:count, 0]]
        is_plant = ~layout.is_line & ~layout.is_distribution_transformer
        is_busbar = np.bincount(zone, ~is_plant, zone.max() + 1)[zone] == 0
        in_substation = layout.in_substation[layout.lower] | (section_kv(graph) >= MESHED_KV)
        is_unguarded = ~(is_plant & (is_busbar | in_substation)) & ~self._is_circuit()[zone]
        is_unguarded &= ~layout.is_substation_transformer
        # A line with no length, or a transformer, is too long to be a jumper.
        length_km = np.where(layout.is_line, np.nan_to_num(self._length_km, nan=1.0), ~is_plant)
        amounts = np.zeros((len(graph.closed), 5))
        amounts[:count, _UNGUARDED] = is_unguarded
        amounts[:count, _UNGUARDED_KM] = length_km * is_unguarded
        amounts[:count, _LINES] = layout.is_line
        amounts[:count, _SUBSTATION_TRANSFORMERS] = layout.is_substation_transformer
        amounts[count:, _PROTECTIVE] = graph.is_protective
        return amounts

    def _is_circuit(self) -> Flags:
        """By protection zone: it has no load or source, and a breaker at each of its few ends."""
        graph, zone = self._graph, self.protection_zone
        sides = zone[graph.adjacency.ends[graph.section_count :]]
        bounds = graph.is_protective & ~graph.is_tie
        end_count = np.bincount(sides[bounds].ravel(), minlength=zone.max() + 1)
        is_circuit: Flags = end_count <= _MOST_CIRCUIT_ENDS
        is_circuit[sides[bounds & ~np.isin(graph.device_kind, (BREAKER, RECLOSER))]] = False
        is_circuit[zone[graph.load_vertex]] = is_circuit[zone[graph.source_vertex]] = False
        return is_circuit

    def _trace(
        self, tree: _Tree, chords: Ints, amounts: Floats | None = None
    ) -> tuple[Floats, Flags]:
        """Go round each chord's loop. Gives the sums of `amounts`, and the edges passed."""
        amounts = np.zeros((0, 0)) if amounts is None else amounts
        sums = np.zeros((len(chords), amounts.shape[1]))
        passed = np.zeros(len(self._graph.closed), bool)
        if len(chords):
            _go_round(self._graph.adjacency.ends, tree, chords, amounts, sums, passed)
        return sums, passed


def _left_out(edges: Flags, via: Ints) -> Ints:
    """The chords: those of `edges` that a tree does not use. Each closes one loop."""
    is_chord = edges.copy()
    is_chord[via[via >= 0]] = False
    return np.flatnonzero(is_chord)


def _ranks(order: Ints, count: int) -> Ints:
    rank = np.zeros(count, np.int32)
    rank[order] = np.arange(len(order))
    return rank


@kernel
def _go_round(
    ends: Ints, tree: _Tree, chords: Ints, amounts: Floats, sums: Floats, passed: Flags
) -> None:
    for loop in range(len(chords)):
        edge = chords[loop]
        one, other = ends[edge, 0], ends[edge, 1]
        while edge != NONE:
            passed[edge] = True
            for column in range(sums.shape[1]):
                sums[loop, column] += amounts[edge, column]
            if one == other:
                break
            if tree.rank[one] < tree.rank[other]:
                one, other = other, one
            edge, one = tree.via[one], tree.parent[one]
