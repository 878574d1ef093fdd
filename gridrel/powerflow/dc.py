"""DC power flow on any switching state."""

import copy
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gridrel.compiled import NONE, Flags, Floats, Ints, kernel
from gridrel.errors import InputError, Problem
from gridrel.messages.message import Message
from gridrel.model.settings import Settings
from gridrel.topology.adjacency import (
    UNREACHED,
    Adjacency,
    Tree,
    has_cycle,
    inherited,
    paths_to,
    search,
)
from gridrel.topology.arrays import NetworkArrays
from gridrel.topology.voltages import section_kv

_ASSUMED_OHM_PER_KM = 0.35
_MOST_DENSE_BUSES = 150  # up to here, setting up a sparse matrix costs more than it saves
_ELEMENTS_AT_ONCE = 200  # which bounds the memory for a year of flows


def split_by_profile(net_kw: Iterable[Floats]) -> Floats:
    """[vertex, profile]: parts that add up, from the net demand with each profile's loads in turn.

    The last is the demand that follows no profile, which each of the others includes.
    """
    parts_kw = np.column_stack(list(net_kw))
    parts_kw[:, :-1] -= parts_kw[:, -1:]
    return parts_kw


def highest_flows_kw(parts_kw: Floats, shapes: Floats) -> tuple[Floats, Ints]:
    """By element: its highest flow and the hour of that, from [element, profile] and the shapes."""
    highest_kw, hour = np.zeros(len(parts_kw)), np.zeros(len(parts_kw), np.int64)
    for first in range(0, len(parts_kw), _ELEMENTS_AT_ONCE):
        rows = slice(first, first + _ELEMENTS_AT_ONCE)
        hourly_kw = np.abs(parts_kw[rows] @ shapes)
        highest_kw[rows], hour[rows] = hourly_kw.max(axis=1), hourly_kw.argmax(axis=1)
    return highest_kw, hour


def kvar_per_kw(arrays: NetworkArrays) -> Floats:
    """By load, from its power_factor; 0 where it has none that can be one."""
    factor = np.abs(arrays.tables["loads"]["power_factor"].to_numpy(float, na_value=1.0))
    factor = np.where(factor > 1, factor / 100, factor)  # a percentage
    return np.asarray(np.tan(np.arccos(np.where((factor >= 0.01) & (factor <= 1), factor, 1.0))))


def drop_pu(arrays: NetworkArrays) -> Floats:
    """[section, 2]: the drop in voltage per kW and per kvar; NaN with no ohms or no voltage."""
    sections = arrays.tables["sections"]
    kv = sections["kv"].fillna(pd.Series(section_kv(arrays.graph), sections.index))
    per_ohm = 3 / sections["phases"].fillna(3.0) / (1000 * kv.where(kv > 0) ** 2)
    return np.asarray(sections[["r_ohm", "x_ohm"]].mul(per_ohm, axis=0), float)


class DcModel:
    """The DC flow of a network, or of a part of it. Flows are by element: edges, then sources."""

    def __init__(self, arrays: NetworkArrays, settings: Settings) -> None:
        self._arrays, self._settings = arrays, settings
        graph, sections = arrays.graph, arrays.tables["sections"]
        self._whole: DcModel | None = None  # set on a part
        self._adjacency, self._closed, self._starts = graph.adjacency, graph.closed, graph.starts
        self.section_count, self.source_vertex = graph.section_count, graph.source_vertex
        self._elements: Ints = np.arange(len(graph.closed) + len(graph.starts))
        is_bolted = graph.edges_of_kind("switch", "busbar")[: graph.section_count]
        self._unknown_x = sections["x_ohm"].isna().to_numpy() & ~is_bolted
        assumed_ohm = _ASSUMED_OHM_PER_KM * sections["length_km"].to_numpy(float, na_value=1.0)
        known_ohm = sections["x_ohm"].to_numpy(float, na_value=0.0)
        self._x_ohm = np.where(self._unknown_x, assumed_ohm, known_ohm)
        self._has_impedance = np.zeros(len(graph.closed), bool)
        self._has_impedance[: graph.section_count] = self._x_ohm != 0

    def within(self, vertices: Ints, edges: Ints, adjacency: Adjacency, sources: Ints) -> "DcModel":
        """The model of a part of the network, whose graph is `adjacency`."""
        part = copy.copy(self)
        part._whole, part._adjacency, part._closed = self, adjacency, self._closed[edges]
        part.section_count = int(np.searchsorted(edges, self.section_count))
        part.source_vertex = np.searchsorted(vertices, self.source_vertex[sources])
        part._starts = np.searchsorted(vertices, self._starts[np.isin(self._starts, vertices)])
        part._elements = np.append(edges, len(self._closed) + sources)
        part._has_impedance = self._has_impedance[edges]
        part.capacity_kw = self.capacity_kw[part._elements]
        vars(part).pop("has_loops", None)
        return part

    @cached_property
    def has_loops(self) -> bool:
        """Whether the normal state has a closed loop, within a zone or across zones."""
        return has_cycle(self._adjacency.ends[self._closed], len(self._adjacency.first) - 1)

    def has_loops_among(self, vertices: Flags) -> bool:
        """Whether such a loop lies wholly among these vertices."""
        ends = self._adjacency.ends
        return self.has_loops and has_cycle(
            ends[self._closed & vertices[ends[:, 0]] & vertices[ends[:, 1]]], len(vertices)
        )

    @cached_property
    def capacity_kw(self) -> Floats:
        """By element; infinite where there is no limit."""
        graph, tables = self._arrays.graph, self._arrays.tables
        edges_kw = np.full(len(graph.closed), np.inf)
        edges_kw[: graph.section_count] = tables["sections"]["capacity_kw"].fillna(np.inf)
        sources_kw = tables["sources"]["capacity_kw"].to_numpy(float, na_value=np.inf)
        # Sources on one node carry its load together.
        shared_kw = np.bincount(graph.source_vertex, sources_kw)[graph.source_vertex]
        return np.concatenate((edges_kw, shared_kw)) * (self._settings.max_loading_percent / 100)

    def element_name(self, element: int) -> str:
        """The id of a section or source."""
        edge_count, element = len(self._arrays.graph.closed), self._elements[element]
        if element < edge_count:
            return str(self._arrays.tables["sections"].index[element])
        return str(self._arrays.tables["sources"].index[element - edge_count])

    def net_demand_kw(self, load_kw: Floats) -> Floats:
        """By vertex, less any generation that the settings count."""
        graph, generators = self._arrays.graph, self._arrays.tables["generators"]
        net_kw = np.bincount(self._arrays.load_vertex, load_kw, graph.vertex_count)
        if self._settings.count_generation:
            output_kw = generators["output_kw"].to_numpy(float, na_value=0.0)
            np.subtract.at(net_kw, graph.generator_vertex, output_kw)
        return np.asarray(net_kw, float)

    def solve(self, conducting: Flags, demand_kw: Floats, lost: Flags | None = None) -> Floats:
        """The flows where these devices conduct, and these sources are lost."""
        return self.respond(conducting, demand_kw, np.empty(0, np.int64), lost)[1][:, 0]

    def respond(
        self, conducting: Flags, demand_kw: Floats, probes: Ints, lost: Flags | None = None
    ) -> tuple[Tree, Floats]:
        """The flows in column 0; then, for each probe, their change per kW drawn at that vertex."""
        return self._flows(conducting, demand_kw.astype(float).reshape(-1, 1), probes, lost)

    def solve_parts(
        self, conducting: Flags, parts_kw: Floats, lost: Flags | None = None, slack: int = NONE
    ) -> Floats:
        """The flows of each column of `parts_kw`, which add up to those of the whole demand.

        What a phase shift drives round a loop is in the last column. With a `slack`, that vertex
        is the only supply, as in an island.
        """
        drawn_kw = parts_kw[:, ::-1].astype(float, order="C")
        flows_kw = self._flows(conducting, drawn_kw, np.empty(0, np.int64), lost, slack)[1]
        return flows_kw[:, ::-1].copy()

    def _flows(
        self,
        conducting: Flags,
        demand_kw: Floats,
        probes: Ints,
        lost: Flags | None,
        slack: int = NONE,
    ) -> tuple[Tree, Floats]:
        """A column of flows for each of `demand_kw`, which is overwritten; then the probes'."""
        starts, source_vertex = self._starts, self.source_vertex
        if slack != NONE:
            starts, source_vertex = (
                np.array([slack], starts.dtype),
                np.full_like(source_vertex, NONE),
            )
        elif lost is not None and lost.any():
            starts = starts[np.isin(starts, source_vertex[~lost])]
            source_vertex = np.where(lost, NONE, source_vertex).astype(source_vertex.dtype)
        passable = np.concatenate((np.ones(self.section_count, bool), conducting))
        # Crossing impedances last leaves each group of bolted vertices whole, under one edge.
        tree = search(self._adjacency, passable, starts, self._has_impedance)
        flows_kw = np.zeros((len(passable) + len(source_vertex), demand_kw.shape[1] + len(probes)))
        ends, sources = self._adjacency.ends, source_vertex.astype(np.int64)
        _sum_subtrees(tree, ends, sources, demand_kw, flows_kw)
        _trace_probes(tree, ends, sources, probes.astype(np.int64), flows_kw)
        is_chord = self._has_impedance.copy()
        is_chord[tree.via[tree.via >= 0]] = False
        chords = np.flatnonzero(is_chord)
        if len(chords := chords[tree.via[ends[chords, 0]] != UNREACHED]):
            # A chord closes a loop. Its flow changes only the paths from its ends to the sources.
            paths = paths_to(tree, ends[chords].ravel())
            flows_kw[chords] = self._chord_flows_kw(paths, flows_kw, chords)
            drawn_kw = np.zeros((len(demand_kw), flows_kw.shape[1]))
            np.add.at(drawn_kw, ends[chords, 0], flows_kw[chords])
            np.subtract.at(drawn_kw, ends[chords, 1], flows_kw[chords])
            sources[~np.isin(sources, paths.order)] = NONE
            _sum_subtrees(paths, ends, sources, drawn_kw, flows_kw)
        return tree, flows_kw

    def _chord_flows_kw(self, paths: Tree, radial_kw: Floats, chords: Ints) -> Floats:
        """Solve B′θ = P on the chords and their paths, given the flows with the chords open.

        The sources are at angle 0.
        """
        ends, whole, via = self._adjacency.ends, self._whole or self, paths.via[paths.order]
        fed = paths.order[(via != NONE) & self._has_impedance[via]]
        # Each impedance on the paths feeds one bus. The sources' bus is left out.
        marks = np.full(len(paths.via), NONE)
        marks[fed] = np.arange(len(fed))
        branches = np.concatenate((chords, paths.via[fed]))
        bus = inherited(paths, marks)[ends[branches]]
        sections = self._elements[branches]
        susceptance = whole._kw_per_radian[sections, None]
        shift = np.zeros((len(branches), radial_kw.shape[1]))
        shift[:, 0] = whole._shift_radians[sections]
        try:
            flows_kw = _meshed_flows_kw(bus, susceptance, shift, radial_kw[branches])
        except (RuntimeError, np.linalg.LinAlgError):
            cause = "the reactances of a closed loop add up to 0, so its flows are undefined"
            raise InputError(Problem(cause, "sections", None, "x_ohm")) from None
        return flows_kw[: len(chords)]

    @cached_property
    def _shift_radians(self) -> Floats:
        degrees = self._arrays.tables["sections"]["shift_degree"].to_numpy(float, na_value=0)
        return np.asarray(np.radians(degrees))

    @cached_property
    def _kw_per_radian(self) -> Floats:
        graph, tables = self._arrays.graph, self._arrays.tables
        source = graph.feeding_source()[graph.section_nodes[:, 0]]
        kv = (
            tables["sections"]["kv"]
            .reset_index(drop=True)
            .fillna(pd.Series(graph.node_kv[graph.section_nodes[:, 0]]))
            .fillna(pd.Series(tables["sources"]["kv"].to_numpy()[source]))
        )
        # With one voltage throughout, its value has no bearing on how flows divide.
        kv = kv.fillna(kv.median() if kv.notna().any() else 1.0).to_numpy()
        return np.asarray(1000 * kv**2 / np.where(self._x_ohm == 0, np.nan, self._x_ohm))

    def assumptions(self) -> list[Message]:
        """Reactances matter only in closed loops, and generation only if it is counted."""
        graph, generators, found = self._arrays.graph, self._arrays.tables["generators"], []
        tree = graph.normal_tree
        live_edges = np.sum(graph.closed & tree.reached[graph.adjacency.ends[:, 0]])
        count = int(np.sum(self._unknown_x & (self._x_ohm != 0)))
        if count and live_edges != np.sum(tree.via >= 0):
            found.append(Message("reactance_assumed", count=count, ohm_per_km=_ASSUMED_OHM_PER_KM))
        if self._settings.count_generation and (varies := generators["profile"].notna()).any():
            found.append(Message("generation_at_its_peak", names=generators.index[varies].tolist()))
        return found


def _meshed_flows_kw(bus: Ints, susceptance: Floats, shift: Floats, radial_kw: Floats) -> Floats:
    """The flows in branches between these buses that deliver what `radial_kw` does."""
    (rows, end), count = np.nonzero(bus != NONE), int(bus.max()) + 1
    incidence: Any
    if is_dense := count <= _MOST_DENSE_BUSES:
        incidence = np.zeros((len(bus), count))
        np.add.at(incidence, (rows, bus[rows, end]), 1.0 - 2 * end)
    else:
        from scipy.sparse import csc_array
        from scipy.sparse.linalg import splu

        incidence = csc_array((1.0 - 2 * end, (rows, bus[rows, end])), (len(bus), count))

    matrix = incidence.T @ (incidence * susceptance)
    injected = incidence.T @ (susceptance * shift + radial_kw)
    angles = np.linalg.solve(matrix, injected) if is_dense else splu(matrix.tocsc()).solve(injected)
    return np.asarray(susceptance * (incidence @ angles - shift))


@kernel
def _sum_subtrees(
    tree: Tree, ends: Ints, source_vertex: Ints, drawn_kw: Floats, flows_kw: Floats
) -> None:
    """Add to the flow in each edge and source the load downstream of it. Overwrites `drawn_kw`."""
    for place in range(len(tree.order) - 1, -1, -1):
        vertex = np.uint32(tree.order[place])  # unsigned: numba skips its test for a negative index
        if tree.via[vertex] != NONE:
            edge, parent = np.uint32(tree.via[vertex]), np.uint32(tree.parent[vertex])
            sign = 1.0 if ends[edge, 1] == vertex else -1.0
            for column in range(drawn_kw.shape[1]):
                drawn_kw[parent, column] += drawn_kw[vertex, column]
                flows_kw[edge, column] += sign * drawn_kw[vertex, column]
    for source in range(len(source_vertex)):
        for column in range(drawn_kw.shape[1] if source_vertex[source] != NONE else 0):
            flows_kw[len(ends) + source, column] += drawn_kw[source_vertex[source], column]


@kernel
def _trace_probes(
    tree: Tree, ends: Ints, source_vertex: Ints, probes: Ints, flows_kw: Floats
) -> None:
    """Write the radial flows that 1 kW of load at each probe vertex would cause.

    That is 1 kW in its source and in each edge on the way there, signed by the edge's direction.
    Probe i fills column 1 + i of `flows_kw`.
    """
    for probe in range(len(probes)):
        vertex = probes[probe]
        while tree.via[vertex] >= 0:
            edge = tree.via[vertex]
            flows_kw[edge, 1 + probe] = 1.0 if ends[edge, 1] == vertex else -1.0
            vertex = tree.parent[vertex]
        for source in range(len(source_vertex)):
            flows_kw[len(ends) + source, 1 + probe] = source_vertex[source] == vertex
