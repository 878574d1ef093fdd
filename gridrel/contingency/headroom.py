"""Finds, with no search, the ideal transfers that plainly fit within DC limits.

That is most of them, and only the rest need planning. The test is one-sided: each cut-off part
must go whole over one tie, whose feeder must have room for all the parts.
"""

from typing import NamedTuple

import numpy as np

from gridrel.compiled import NONE, Flags, Floats, Ints, Record, Records, kernel, subroutine
from gridrel.contingency.faults import RESTORED, SAME_TIME_H, TRANSFERRED
from gridrel.topology.adjacency import Tree
from gridrel.topology.arrays import NetworkArrays, running_totals


class _Radial(NamedTuple):
    """By vertex; the kW are of the edge or source that feeds it."""

    parent: Ints
    rank: Ints  # a parent's is lower
    flow_kw: Floats
    limit_kw: Floats
    zone: Ints


class _Ties(NamedTuple):
    ends: Ints  # vertices; each tie is listed both ways
    operate_h: Floats


def plainly_fits(
    arrays: NetworkArrays,
    scenarios: Records,
    bounds: Ints,
    pieces: Records,
    demand_kw: Floats,
    flows_kw: Floats,
    limit_kw: Floats,
) -> Flags:
    """By scenario, for a network with no closed loop. Demand is by vertex, and never negative."""
    graph, zones = arrays.graph, arrays.zones
    tree: Tree = graph.normal_tree
    rank = np.zeros(graph.vertex_count, np.int64)
    rank[tree.order] = np.arange(len(tree.order))
    feeding = tree.via.copy()
    feeding[graph.source_vertex] = len(graph.closed) + np.arange(len(graph.source_vertex))
    radial = _Radial(
        tree.parent, rank, np.abs(flows_kw)[feeding], limit_kw[feeding], zones.of_vertex
    )
    working = np.flatnonzero(zones.is_tie & (zones.success > 0))
    ends = graph.adjacency.ends[graph.section_count + working]
    ties = _Ties(np.concatenate((ends, ends[:, ::-1])), np.tile(zones.operate_h[working], 2))
    before_kw = running_totals(np.bincount(zones.of_vertex, demand_kw, zones.count))
    fits = np.empty(len(scenarios), bool)
    inputs = zones.records, zones.supplied_count, radial, ties, before_kw
    _screen(*inputs, scenarios, bounds, pieces, fits)
    return fits


@kernel
def _screen(
    zones: Records,
    supplied_count: int,
    radial: _Radial,
    ties: _Ties,
    before_kw: Floats,
    scenarios: Records,
    bounds: Ints,
    pieces: Records,
    fits: Flags,
) -> None:
    for number in range(len(scenarios)):
        fault, own = scenarios[number], pieces[bounds[number] : bounds[number + 1]]
        total_kw, transferred_h = 0.0, np.nan
        for piece in own:
            if piece.state == TRANSFERRED:
                total_kw += before_kw[piece.stop] - before_kw[piece.start]
                transferred_h = piece.hours
        fits[number] = True
        for piece in own:
            if piece.state != TRANSFERRED:
                continue
            found = False
            # Transfers in stages, or of part of what lies below a device, are left to the search.
            if piece.hours == transferred_h and piece.stop == zones[piece.start].end:
                now_h = piece.hours - fault.transfer_h + SAME_TIME_H
                part_kw = before_kw[piece.stop] - before_kw[piece.start]
                for tie in range(len(ties.ends)):
                    near, far = ties.ends[tie, 0], ties.ends[tie, 1]
                    operate_h = ties.operate_h[tie]
                    found = found or (
                        piece.start <= radial.zone[near] < piece.stop
                        and (operate_h if operate_h < np.inf else fault.switching_h) <= now_h
                        and radial.zone[far] < supplied_count
                        and _is_live(zones, fault, own, radial.zone[far], now_h)
                        and _carries(radial, piece.start, near, far, part_kw, total_kw)
                    )
            fits[number] &= found


@subroutine
def _is_live(zones: Records, fault: Record, pieces: Records, zone: int, now_h: float) -> bool:
    live = not fault.trip <= zone < zones[fault.trip].end
    for piece in pieces:
        live |= (
            piece.start <= zone < piece.stop and piece.state == RESTORED and piece.hours <= now_h
        )
    return live


@subroutine
def _carries(
    radial: _Radial, top_zone: int, near: int, far: int, part_kw: float, total_kw: float
) -> bool:
    # Within the part, the flow turns round between the tie and the part's head.
    while radial.zone[radial.parent[near]] >= top_zone:
        if part_kw - radial.flow_kw[near] > radial.limit_kw[near]:
            return False
        near = radial.parent[near]
    # From where the two paths meet, the part's load was carried before the fault too.
    while far >= 0 and far != near:
        if near != NONE and radial.rank[near] > radial.rank[far]:
            near = radial.parent[near]
        elif radial.flow_kw[far] + total_kw > radial.limit_kw[far]:
            return False
        else:
            far = radial.parent[far]
    return True
