"""Voltage and current limits in the linear form that the branch and bound can test at each step.

The drop from an infeed's source to a vertex is the sum of r·P + x·Q over the edges between them.
The limits start out empty. `contingency/ac_restoration.py` sets them from the power flows of the
states that were refused, so they carry the losses, unbalance and taps that this sum leaves out.
"""

from typing import NamedTuple

import numpy as np

from gridrel.compiled import NONE, Floats, Ints, Records, subroutine
from gridrel.topology.adjacency import Adjacency

_KW, _KVAR, _EXCESS_PU = range(3)


class AcLimits(NamedTuple):
    """A last axis of 2 is per kW and per kvar. An infeed's place on an axis is its `number`."""

    kvar: Floats  # by vertex
    drop_pu: Floats  # [edge, 2]
    shared_drop_pu: Floats  # [infeed, infeed, 2]: at the first's tie, by the load of the second
    most_drop_pu: Floats  # [infeed, vertex]
    most_kva: Floats  # [infeed, edge]
    live_effects: Floats  # [limit, infeed, 2]: on a voltage or a current of the live part
    live_room: Floats  # by limit
    refused: Ints  # [row, 2]: a vertex and the edge that feeds it, for one state after another
    refused_ends: Ints  # the row after each state's last
    below: Floats  # [vertex, 3]: the search's sums of kW and kvar, and its worst excess of drop


def no_ac_limits() -> AcLimits:
    """The limits of a search that knows only DC flow."""
    floats = (np.empty((0,) * axes) for axes in (1, 2, 3, 2, 2, 3, 1))
    whole = np.empty((0, 2), np.int64), np.empty(0, np.int64)
    return AcLimits._make((*floats, *whole, np.empty((0, 3))))


@subroutine
def sum_below(
    limits: AcLimits,
    adjacency: Adjacency,
    demand_kw: Floats,
    vertices: Records,
    number: int,
    vertex: int,
) -> None:
    """Work out a picked vertex's sums from those of its children."""
    below, kw, kvar = limits.below, demand_kw[vertex], limits.kvar[vertex]
    excess_pu = -limits.most_drop_pu[number, vertex]
    for slot in range(adjacency.first[vertex], adjacency.first[vertex + 1]):
        child = adjacency.other[slot]
        state = vertices[child]
        if state.infeed != NONE and state.parent == vertex and state.via == adjacency.edge[slot]:
            kw, kvar = kw + below[child, _KW], kvar + below[child, _KVAR]
            excess_pu = max(excess_pu, below[child, _EXCESS_PU])
    edge = vertices[vertex].via
    excess_pu += limits.drop_pu[edge, 0] * kw + limits.drop_pu[edge, 1] * kvar
    if (kw * kw + kvar * kvar) ** 0.5 > limits.most_kva[number, edge]:
        excess_pu = np.inf
    below[vertex, _KW], below[vertex, _KVAR], below[vertex, _EXCESS_PU] = kw, kvar, excess_pu


@subroutine
def keeps_ac_limits(limits: AcLimits, infeeds: Records, vertices: Records) -> bool:
    """Whether the trees as they stand, with their sums up to date, break none of the limits."""
    holds = True
    for place in range(len(infeeds)):
        if _is_root(infeeds, vertices, place):
            shared_pu = limits.shared_drop_pu[infeeds[place].number]
            excess_pu = limits.below[infeeds[place].vertex, _EXCESS_PU]
            holds &= excess_pu + _effect(limits, shared_pu, infeeds, vertices) <= 0
    for row in range(len(limits.live_room)):
        effect = _effect(limits, limits.live_effects[row], infeeds, vertices)
        holds &= effect <= limits.live_room[row]
    start = 0
    for end in limits.refused_ends:
        row = start
        while row < end and _is_fed_by(vertices, limits.refused[row, 0], limits.refused[row, 1]):
            row += 1
        holds, start = holds and row < end, end
    return bool(holds)


@subroutine
def _effect(limits: AcLimits, by_infeed: Floats, infeeds: Records, vertices: Records) -> float:
    total = 0.0
    for place in range(len(infeeds)):
        if _is_root(infeeds, vertices, place):
            root, number = infeeds[place].vertex, infeeds[place].number
            total += by_infeed[number, 0] * limits.below[root, _KW]
            total += by_infeed[number, 1] * limits.below[root, _KVAR]
    return total


@subroutine
def _is_root(infeeds: Records, vertices: Records, place: int) -> bool:
    state = vertices[infeeds[place].vertex]
    return bool(state.infeed == place and state.parent == NONE)


@subroutine
def _is_fed_by(vertices: Records, vertex: int, edge: int) -> bool:
    return bool(vertices[vertex].infeed != NONE and vertices[vertex].via == edge)
