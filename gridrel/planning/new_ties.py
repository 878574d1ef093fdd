"""Proposes ties between nodes that are near on the map and far apart in the network.

The unit of the nodes' x and y is found from the lines' lengths, unless `km_per_unit` gives it. A
line takes the mean failure rate, and the median times and patrol speed, of the network's own. Up to
two further ties may end below a fuse, for a plan that replaces that fuse.
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from gridrel.compiled import NONE, Flags, Floats, Ints
from gridrel.errors import InputError, Problem, is_count
from gridrel.messages.message import Message
from gridrel.model.network import Network, arrays_of
from gridrel.planning.economics import amount_problems
from gridrel.planning.edits import TIE_COLUMNS
from gridrel.planning.objectives import load_sizes
from gridrel.planning.study_file import known_entries
from gridrel.tables.schema import LINE_KINDS, SECTIONS
from gridrel.topology.adjacency import sums_below
from gridrel.topology.arrays import NetworkArrays
from gridrel.topology.coordinates import KM_PER_DEGREE, are_degrees, km_per_unit, own_points
from gridrel.topology.feeders import Layout
from gridrel.topology.voltages import across_voltages, are_one_level, is_secondary, section_kv

_LINE_COLUMNS = [
    c for c in SECTIONS.by_name if c not in ("id", "from_node", "to_node", "length_km")
]
_KEYS = ("within_km", "count", "km_per_unit", *TIE_COLUMNS, *_LINE_COLUMNS)
_OHMS = ["r_ohm", "x_ohm"]
_USUAL_COUNT, _MOST_BELOW_FUSES = 8, 2
_MOST_PAIRS_RANKED = 20_000
_NEIGHBOURS = 200  # of each node, the nearest that are looked at
# What a proposed tie could restore counts this much less for the next, so that they spread out.
_SHARE_LEFT = 0.25


def proposed_ties(
    network: Network,
    given: Any,
    notes: list[Message],
    is_closed: Flags | None = None,
    is_fused: Flags | None = None,
) -> list[dict[str, Any]]:
    """Give the cells of each proposed line. None ends on a secondary, or a node that `is_closed`.

    Those with an end that `is_fused` displace no other, since a plan must replace the fuse too.
    """
    problems: list[Problem] = []
    cells = known_entries(given, _KEYS, "tie", problems)
    within_km, count = cells.pop("within_km", None), cells.pop("count", _USUAL_COUNT)
    scale = cells.pop("km_per_unit", None)
    causes = amount_problems("within_km", within_km) + amount_problems("km_per_unit", scale or 0)
    causes += [] if is_count(count) else [f"count must be a whole number above 0, not {count!r}"]
    if problems or causes:
        raise InputError([*problems, *(Problem(cause, "tie") for cause in causes)])
    arrays = arrays_of(network)
    lines = np.flatnonzero(Layout(arrays.graph).is_line & ~is_secondary(arrays.graph))
    points_km = _points_km(arrays, scale, notes)
    phases = np.zeros(len(points_km))
    widths = arrays.tables["sections"]["phases"].fillna(3).to_numpy(float)
    np.maximum.at(phases, arrays.graph.section_nodes[lines], widths[lines, None])
    is_end = phases > 0 if is_closed is None else (phases > 0) & ~is_closed
    is_fused = np.zeros_like(is_end) if is_fused is None else is_fused
    pairs = _near_pairs(arrays, points_km, is_end, within_km)
    best = pairs[_most_useful(arrays, pairs, phases, count)]
    if len(fused := best[is_fused[best].any(axis=1)][:_MOST_BELOW_FUSES]):
        pairs = _near_pairs(arrays, points_km, is_end & ~is_fused, within_km)
        best = pairs[_most_useful(arrays, pairs, phases, count)]
    notes.append(Message("ties_proposed", count=len(best), pairs=len(pairs), km=within_km))
    notes += [Message("ties_below_fuses", count=len(fused))] if len(fused) else []
    best = np.vstack((best, fused))
    cells = _like_its_neighbours(arrays, lines, cells, notes) | cells
    ties = [
        {
            "from_node": arrays.graph.node_ids[one],
            "to_node": arrays.graph.node_ids[other],
            "length_km": float(np.hypot(*(points_km[one] - points_km[other]))),
            "phases": int(phases[[one, other]].min()),
        }
        | cells
        for one, other in best
    ]
    return _with_conductors(arrays, lines, best, ties, notes)


def _points_km(arrays: NetworkArrays, scale: float | None, notes: list[Message]) -> Floats:
    """By node, its place on a flat map in km. The lines' lengths tell the unit of x and y."""
    points = own_points(arrays)
    if np.isnan(points).all():
        raise InputError("ties are proposed from coordinates, and no node has an x and a y")
    if not scale and are_degrees(arrays, points):
        notes.append(Message("coordinates_in_degrees"))
        narrowing = np.cos(np.radians(np.nanmean(points[:, 1])))
        return np.asarray(points * (narrowing, 1) * KM_PER_DEGREE)
    if not scale:
        if not (scale := km_per_unit(arrays, points)):
            raise InputError(
                "no line with a length tells the unit of x and y: give tie.km_per_unit"
            )
        notes.append(Message("coordinates_scaled", km=scale))
    return points * scale


def _near_pairs(arrays: NetworkArrays, points_km: Floats, is_end: Flags, within_km: float) -> Ints:
    """Pairs of nodes of one voltage that no section joins, nearest first."""
    graph, nodes = arrays.graph, np.flatnonzero(is_end & ~np.isnan(points_km).any(axis=1))
    if len(nodes) < 2:
        return np.zeros((0, 2), int)
    nodes = nodes[np.argsort(graph.node_ids[nodes])]
    gaps_km, near = KDTree(points_km[nodes]).query(
        points_km[nodes], min(_NEIGHBOURS, len(nodes)), distance_upper_bound=within_km + 1e-9
    )
    one, rank = np.nonzero(np.isfinite(gaps_km))
    pairs = np.sort(np.column_stack((one, near[one, rank])), axis=1)
    pairs = nodes[np.unique(pairs[pairs[:, 0] != pairs[:, 1]], axis=0)]
    keys = np.array([len(points_km), 1])
    is_joined = np.isin(np.sort(pairs) @ keys, np.sort(graph.section_nodes) @ keys)
    pairs = pairs[~is_joined & ~across_voltages(graph, pairs)]
    gaps_km = np.hypot(*(points_km[pairs[:, 0]] - points_km[pairs[:, 1]]).T)
    return np.asarray(pairs[np.argsort(gaps_km, kind="stable")])


def _most_useful(arrays: NetworkArrays, pairs: Ints, phases: Floats, count: int) -> list[int]:
    """Rank pairs by the hours that a tie could spare, if there were a switch everywhere.

    A tie gives a second way in to all below each section of the loop that it would close.
    """
    graph, tree = arrays.graph, arrays.graph.normal_tree
    load = np.bincount(arrays.load_vertex, load_sizes(arrays), graph.vertex_count).astype(float)
    depth = np.zeros(graph.vertex_count + 1, int)  # the last stands above every source
    for vertex in tree.order:
        depth[vertex] = depth[tree.parent[vertex]] + 1
    section = np.where((tree.via >= 0) & (tree.via < graph.section_count), tree.via, NONE)
    fixing_h = arrays.failure_rate * np.maximum(arrays.times_h[:, 1] - arrays.times_h[:, 0], 0)
    spared = np.append(np.append(fixing_h, 0)[section] * sums_below(tree, load), 0)
    widths = arrays.tables["sections"]["phases"].fillna(3).to_numpy(float)
    needs = np.append(np.append(widths, 0)[section], 0)

    def loops(ends: Ints, carried: Floats) -> tuple[Ints, Ints]:
        """For each vertex of each pair's loop that its tie could feed: the pair, and the vertex."""
        ends, pair, found = ends.copy(), np.arange(len(ends)), [np.zeros((2, 0), int)]
        while len(pair := pair[ends[pair, 0] != ends[pair, 1]]):
            side = depth[ends[pair]].argmax(axis=1)
            vertex = ends[pair, side]
            found.append(np.array([pair, vertex])[:, needs[vertex] <= carried[pair]])
            ends[pair, side] = tree.parent[vertex]
        return tuple(np.concatenate(found, axis=1))

    ties = graph.section_nodes[graph.device_section[graph.is_tie]]
    ties = ties[tree.reached[ties].all(axis=1)]
    np.multiply.at(spared, loops(ties, phases[ties].min(axis=1))[1], _SHARE_LEFT)
    sample = np.linspace(0, len(pairs) - 1, min(len(pairs), _MOST_PAIRS_RANKED), dtype=int)
    ranked = np.unique(sample)
    pair, vertex = loops(pairs[ranked], phases[pairs[ranked]].min(axis=1))
    best: list[int] = []
    while len(best) < min(count, len(ranked)):
        hours_saved = np.bincount(pair, spared[vertex], len(ranked))
        hours_saved[best] = 0
        if hours_saved.max() == 0:
            break
        best.append(int(hours_saved.argmax()))
        spared[vertex[pair == best[-1]]] *= _SHARE_LEFT
    return list(ranked[best])


def _like_its_neighbours(
    arrays: NetworkArrays, lines: Ints, cells: dict[str, Any], notes: list[Message]
) -> dict[str, Any]:
    """The usual kind and failure data of the network's lines, for what the measure leaves out."""
    sections = arrays.tables["sections"].iloc[lines]
    kind = cells.get("kind", sections["kind"].mode().iat[0] if len(lines) else LINE_KINDS[0])
    alike = sections[(sections["kind"] == kind) & (sections["length_km"] > 0)]
    rows = arrays.tables["sections"].index.get_indexer(alike.index)
    speeds = alike["patrol_km_per_h"].dropna()
    like = {"kind": kind} | ({"patrol_km_per_h": float(speeds.median())} if len(speeds) else {})
    if {"failure_rate", "failure_rate_per_km"} & {*cells} or not arrays.failure_rate[rows].any():
        return like
    length_km = alike["length_km"].sum()
    usual = {
        "failure_rate_per_km": float(arrays.failure_rate[rows].sum() / length_km),
        "temporary_rate_per_km": float(arrays.temporary_rate[rows].sum() / length_km),
        **{time: float(alike[time].median()) for time in ("switching_h", "repair_h")},
    }
    notes.append(Message("tie_like_lines", rate=usual["failure_rate_per_km"], kind=kind, count=1))
    return like | usual


def _with_conductors(
    arrays: NetworkArrays,
    lines: Ints,
    pairs: Ints,
    ties: list[dict[str, Any]],
    notes: list[Message],
) -> list[dict[str, Any]]:
    """Fill each tie's rating and impedance from one circuit of the lines at its ends.

    It follows the largest line at each end, and the smaller of those two. Where they lack a figure,
    it takes the median of the lines of its voltage.
    """
    sections, graph = arrays.tables["sections"].iloc[lines], arrays.graph
    circuits, length_km = sections["parallel"].fillna(1), sections["length_km"]
    per_km = circuits / length_km.where(length_km > 0)
    conductors = sections[_OHMS].mul(per_km, axis=0).reset_index(drop=True)
    rating_kw = sections["capacity_kw"].replace(np.inf, np.nan) / circuits
    conductors["phase_kw"] = (rating_kw / sections["phases"].fillna(3)).to_numpy()
    ends, line_kv = graph.section_nodes[lines], section_kv(graph)[lines]
    guesses = []
    for pair, tie in zip(pairs, ties, strict=True):
        at_ends = [conductors[(ends == node).any(axis=1)] for node in pair]
        largest = pd.concat(
            some.sort_values(["phase_kw", *_OHMS], ascending=[False, True, True]).head(1)
            for some in at_ends
        ).sort_values(["phase_kw", *_OHMS], ascending=[True, False, False])
        kv = line_kv[largest.index[0]]
        is_alike = np.isnan(kv) | np.isnan(line_kv) | are_one_level(line_kv, kv)
        like = largest.bfill().iloc[0].fillna(conductors[is_alike].median())
        guess = dict(like[_OHMS] * tie["length_km"], capacity_kw=like["phase_kw"] * tie["phases"])
        guesses.append({c: float(v) for c, v in guess.items() if c not in tie and not np.isnan(v)})
    if guessed_kw := [guess["capacity_kw"] for guess in guesses if "capacity_kw" in guess]:
        span = dict.fromkeys(f"{kw:.0f}" for kw in (min(guessed_kw), max(guessed_kw)))
        notes.append(Message("tie_rated_like_lines", kw="-".join(span)))
    if any(column in guess for guess in guesses for column in _OHMS):
        notes.append(Message("tie_impedance_like_lines"))
    ties = [guess | tie for guess, tie in zip(guesses, ties, strict=True)]
    if arrays.has_ratings and (count := sum("capacity_kw" not in tie for tie in ties)):
        notes.append(Message("tie_has_no_rated_line", count=count))
    return ties
