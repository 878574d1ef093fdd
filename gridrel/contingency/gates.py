"""What the search for a transfer works on: its data, the limits on its gates, and its bounds."""

from typing import NamedTuple

import numpy as np

from gridrel.compiled import NONE, Flags, Floats, Ints, Records, record_type, subroutine
from gridrel.topology.adjacency import Adjacency

RIGID, SWITCH, TIE, BARRED = range(4)
SLACK_KW = 1e-6

GATE = record_type(
    cap_kw=np.float64,
    room_kw=np.float64,
    spare_kw=np.float64,
    carried_kw=np.float64,
    edge=np.int64,
    vertex=np.int64,  # its cut-off end
    offer=np.int64,  # the top of its stack of offers
    refusals=np.int64,
)
# Live elements that respond alike to every gate, as one limit on the change of their flow.
_LIMIT = record_type(
    low_kw=np.float64,
    high_kw=np.float64,
    used_kw=np.float64,
    low_element=np.int64,
    high_element=np.int64,
)
_VERTEX = record_type(
    carried_kw=np.float64,
    most_kw=np.float64,  # the limits above let no more than this through
    gate=np.int32,
    via=np.int32,
    parent=np.int32,
    rated=np.int32,  # the nearest vertex at or above whose edge may overload
)
# A device through which a gate's tree could grow.
_OFFER = record_type(edge=np.int32, tail=np.int32, head=np.int32, below=np.int32)
# A decision, with what stood before it.
_STEP = record_type(
    worth=np.float64,
    forgone=np.float64,
    added_kw=np.float64,
    gate=np.int32,
    offer=np.int32,
    offer_count=np.int32,
    picked_count=np.int32,
    refusal_count=np.int64,
    refused_by=np.int32,
    taken=np.bool_,
    optional=np.bool_,
)
OUTCOME = record_type(worth=np.float64, refused_by=np.int64, proven=np.bool_)


class Problem(NamedTuple):
    adjacency: Adjacency
    role: Ints  # by edge
    limit_kw: Floats  # by element
    stake: Floats  # by edge: the worth behind it if it is the only way there; else negative
    cut_off: Flags  # by vertex, as are the next two
    demand_kw: Floats
    worth: Floats
    flows_kw: Floats  # of the live part, and their response to each gate
    gates: Records


class Workspace(NamedTuple):
    vertices: Records
    picked: Ints
    offers: Records
    steps: Records
    limits: Records
    shares: Floats  # [limit, gate]: the part of the gate's load that the limit's elements carry


def workspace(adjacency: Adjacency, element_count: int, gate_count: int) -> Workspace:
    vertex_count = len(adjacency.first) - 1
    return Workspace(
        np.empty(vertex_count, _VERTEX),
        np.empty(vertex_count, np.int64),
        np.empty(len(adjacency.edge) + 1, _OFFER),
        np.empty(len(adjacency.edge) + 1, _STEP),
        np.empty(element_count + 1, _LIMIT),
        np.empty((element_count + 1, gate_count)),
    )


@subroutine
def list_limits(problem: Problem, space: Workspace, total_kw: float) -> int:
    flows_kw, shares, gate_count, count = problem.flows_kw, space.shares, len(problem.gates), 0
    for element in range(len(flows_kw)):
        flow_kw, scale = flows_kw[element, 0], 0.0
        for gate in range(gate_count):
            if abs(flows_kw[element, 1 + gate]) > abs(scale):
                scale = flows_kw[element, 1 + gate]
        # An overload that the fault itself left refuses only what makes it worse.
        limit_kw = max(problem.limit_kw[element], abs(flow_kw)) + SLACK_KW
        if abs(flow_kw) + abs(scale) * total_kw <= limit_kw:
            continue
        for gate in range(gate_count):
            shares[count, gate] = flows_kw[element, 1 + gate] / scale
        same = 0
        while not _same_row(shares, same, count, gate_count):
            same += 1
        limit = space.limits[same]
        if same == count:
            limit.low_kw, limit.high_kw, count = -np.inf, np.inf, count + 1
        one_kw, other_kw = (limit_kw - flow_kw) / scale, (-limit_kw - flow_kw) / scale
        if max(one_kw, other_kw) < limit.high_kw:
            limit.high_kw, limit.high_element = max(one_kw, other_kw), element
        if min(one_kw, other_kw) > limit.low_kw:
            limit.low_kw, limit.low_element = min(one_kw, other_kw), element
    for gate in range(gate_count):
        room_kw = min(problem.gates[gate].cap_kw, total_kw)
        for row in range(count):
            if shares[row, gate] > 0:
                room_kw = min(room_kw, space.limits[row].high_kw / shares[row, gate])
        problem.gates[gate].room_kw = room_kw
    return count


@subroutine
def _same_row(shares: Floats, one: int, other: int, width: int) -> bool:
    same = True
    for column in range(width):
        same &= abs(shares[one, column] - shares[other, column]) < 1e-12
    return same


@subroutine
def room_left_kw(gates: Records, space: Workspace, limit_count: int) -> float:
    """At most this much more can be picked up, by the gates that can still grow."""
    least_kw = 0.0
    for number in range(len(gates)):
        gate = gates[number]
        gate.spare_kw = gate.cap_kw - gate.carried_kw if gate.offer != NONE else 0.0
        for row in range(limit_count):
            if space.shares[row, number] > 0:
                spare_kw = space.limits[row].high_kw - space.limits[row].used_kw
                gate.spare_kw = min(gate.spare_kw, spare_kw / space.shares[row, number])
        gate.spare_kw = max(gate.spare_kw, 0.0)
        least_kw += gate.spare_kw
    for row in range(limit_count):  # gates that load one limit in full share its room
        room_kw = space.limits[row].high_kw - space.limits[row].used_kw
        for number in range(len(gates)):
            room_kw += gates[number].spare_kw if space.shares[row, number] < 1 else 0.0
        least_kw = min(least_kw, room_kw)
    return least_kw


@subroutine
def surplus_worth(problem: Problem, space: Workspace, limit_count: int) -> float:
    """How far worth can exceed kW. Infinite where picking up can also make room."""
    surplus = 0.0
    for vertex in range(len(problem.cut_off)):
        if problem.cut_off[vertex]:
            demand_kw = problem.demand_kw[vertex]
            surplus += np.inf if demand_kw < 0 else max(problem.worth[vertex] - demand_kw, 0.0)
    for row in range(limit_count):
        for gate in range(len(problem.gates)):
            surplus += np.inf if space.shares[row, gate] < 0 else 0.0
    return surplus
