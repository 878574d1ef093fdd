"""The problem that the search solves: which cut-off vertices to feed, and from where.

An *infeed* is a point where supply can enter the cut-off part: a tie with one live end, or a
generator. A *block* is what no operable device divides. A solution hangs a tree of whole blocks
from each infeed, so that no edge or source is overloaded, and has the highest total priority.
"""

from typing import NamedTuple

import numpy as np

from gridrel.compiled import NONE, Flags, Floats, Ints, Records, record_type, subroutine
from gridrel.contingency.loading import SLACK_KW
from gridrel.contingency.search.ac_limits import AcLimits, no_ac_limits
from gridrel.topology.adjacency import Adjacency, inherited, search

# The role of an edge: it conducts and cannot be worked, it is an operable device that is normally
# closed or open, or it cannot conduct.
RIGID, SWITCH, TIE, BARRED = range(4)

# How hard to search: briefly, as for one moment of a simulated storm; at length, as for the rare
# outcome in which a tie has failed; or with HiGHS too, which can take seconds.
BRIEF, LONG, UTMOST = range(3)

INFEED = record_type(
    cap_kw=np.float64,  # the most that it may carry, whatever the ratings
    edge=np.int64,
    vertex=np.int64,  # its cut-off end
    live_vertex=np.int64,  # NONE for a generator
    number=np.int64,  # its place in the AC limits
    # The rest belong to the search.
    room_kw=np.float64,  # the most that it could carry alone
    spare_kw=np.float64,
    carried_kw=np.float64,
    opening=np.int64,  # the top of its stack of openings
    refusals=np.int64,
)
# Live elements that respond alike to every infeed, as one limit on the change of their flow.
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
    infeed=np.int32,
    via=np.int32,
    parent=np.int32,
    rated=np.int32,  # the nearest vertex at or above whose edge may overload
)
# A device through which an infeed's tree could grow, from its tail to its head.
_OPENING = record_type(edge=np.int32, tail=np.int32, head=np.int32, below=np.int32)
# A decision, with what stood before it.
_STEP = record_type(
    priority=np.float64,
    forgone=np.float64,
    added_kw=np.float64,
    infeed=np.int32,
    opening=np.int32,
    opening_count=np.int32,
    picked_count=np.int32,
    refusal_count=np.int64,
    refused_by=np.int32,
    taken=np.bool_,
    optional=np.bool_,
)


class Problem(NamedTuple):
    """Elements are the edges, then the sources."""

    adjacency: Adjacency
    role: Ints  # by edge, as are the next two
    feeds: Flags  # [edge, end]: whether it has the phases to feed that end
    spur_priority: Floats  # the priority behind it if it is the only way there; else negative
    cut_off: Flags  # by vertex, as are the next two
    demand_kw: Floats
    priority: Floats
    limit_kw: Floats  # by element
    flows_kw: Floats  # [element, column]: its flow, then its share of each infeed's load
    source_vertex: Ints
    infeeds: Records
    ac: AcLimits = no_ac_limits()
    effort: int = UTMOST

    @property
    def has_ac_limits(self) -> bool:
        """Whether a power flow has refused a state. Only the branch and bound heeds that."""
        return len(self.ac.refused_ends) > 0


class Solution(NamedTuple):
    """The vertices that are picked up. Both arrays are NONE at the others."""

    infeed_of: Ints
    via: Ints  # the edge that feeds it
    priority: float
    refused_by: int = NONE  # an element whose limit keeps more from being picked up
    proven: bool = False


class Bound(NamedTuple):
    """No solution carries more kW than this, or has a higher priority."""

    flow_kw: float
    priority: float

    def gap(self, solution: Solution) -> float:
        """How far a solution may be from the best, as a share of the flow."""
        return (self.priority - solution.priority - SLACK_KW) / max(self.flow_kw, SLACK_KW)


class Workspace(NamedTuple):
    """The arrays that the compiled search writes in."""

    vertices: Records
    picked: Ints
    openings: Records
    steps: Records
    limits: Records
    shares: Floats  # [limit, infeed]: the part of the infeed's load that the limit's elements carry


def workspace(problem: Problem) -> Workspace:
    """Room enough to search this problem."""
    vertex_count, infeed_count = len(problem.cut_off), len(problem.infeeds)
    slot_count, element_count = len(problem.adjacency.edge) + infeed_count, len(problem.flows_kw)
    return Workspace(
        np.empty(vertex_count, _VERTEX),
        np.empty(vertex_count, np.int64),
        np.empty(slot_count + 1, _OPENING),
        np.empty(slot_count + 1, _STEP),
        np.empty(element_count + 1, _LIMIT),
        np.empty((element_count + 1, infeed_count)),
    )


@subroutine
def list_limits(problem: Problem, space: Workspace, total_kw: float) -> int:
    """Gather the live elements that `total_kw` could overload into limits, and count those."""
    flows_kw, shares, infeed_count, count = problem.flows_kw, space.shares, len(problem.infeeds), 0
    for element in range(len(flows_kw)):
        if problem.limit_kw[element] == np.inf:
            continue
        flow_kw, scale = flows_kw[element, 0], 0.0
        for infeed in range(infeed_count):
            if abs(flows_kw[element, 1 + infeed]) > abs(scale):
                scale = flows_kw[element, 1 + infeed]
        # An overload that the fault itself left refuses only what makes it worse.
        limit_kw = max(problem.limit_kw[element], abs(flow_kw)) + SLACK_KW
        if abs(flow_kw) + abs(scale) * total_kw <= limit_kw:
            continue
        for infeed in range(infeed_count):
            shares[count, infeed] = flows_kw[element, 1 + infeed] / scale
        same = 0
        while not _same_row(shares, same, count, infeed_count):
            same += 1
        limit = space.limits[same]
        if same == count:
            limit.low_kw, limit.high_kw, count = -np.inf, np.inf, count + 1
        one_kw, other_kw = (limit_kw - flow_kw) / scale, (-limit_kw - flow_kw) / scale
        if max(one_kw, other_kw) < limit.high_kw:
            limit.high_kw, limit.high_element = max(one_kw, other_kw), element
        if min(one_kw, other_kw) > limit.low_kw:
            limit.low_kw, limit.low_element = min(one_kw, other_kw), element
    for infeed in range(infeed_count):
        room_kw = min(problem.infeeds[infeed].cap_kw, total_kw)
        for row in range(count):
            if shares[row, infeed] > 0:
                room_kw = min(room_kw, space.limits[row].high_kw / shares[row, infeed])
        problem.infeeds[infeed].room_kw = room_kw
    return count


@subroutine
def _same_row(shares: Floats, one: int, other: int, width: int) -> bool:
    same = True
    for column in range(width):
        same &= abs(shares[one, column] - shares[other, column]) < 1e-12
    return same


@subroutine
def room_left_kw(infeeds: Records, space: Workspace, limit_count: int) -> float:
    """At most this much more can be picked up, by the infeeds that can still grow."""
    least_kw = 0.0
    for number in range(len(infeeds)):
        infeed = infeeds[number]
        infeed.spare_kw = infeed.cap_kw - infeed.carried_kw if infeed.opening != NONE else 0.0
        for row in range(limit_count):
            if space.shares[row, number] > 0:
                spare_kw = space.limits[row].high_kw - space.limits[row].used_kw
                infeed.spare_kw = min(infeed.spare_kw, spare_kw / space.shares[row, number])
        infeed.spare_kw = max(infeed.spare_kw, 0.0)
        least_kw += infeed.spare_kw
    for row in range(limit_count):  # infeeds that load one limit in full share its room
        room_kw = space.limits[row].high_kw - space.limits[row].used_kw
        for number in range(len(infeeds)):
            room_kw += infeeds[number].spare_kw if space.shares[row, number] < 1 else 0.0
        least_kw = min(least_kw, room_kw)
    return least_kw


@subroutine
def surplus_priority(problem: Problem, space: Workspace, limit_count: int) -> float:
    """How far priority can exceed kW. Infinite where picking up can also make room."""
    surplus = 0.0
    for vertex in range(len(problem.cut_off)):
        if problem.cut_off[vertex]:
            demand_kw = problem.demand_kw[vertex]
            surplus += np.inf if demand_kw < 0 else max(problem.priority[vertex] - demand_kw, 0.0)
    for row in range(limit_count):
        for infeed in range(len(problem.infeeds)):
            surplus += np.inf if space.shares[row, infeed] < 0 else 0.0
    return surplus


def edges_of(problem: Problem, via: Ints) -> Flags:
    """By edge: whether it feeds a vertex."""
    used = np.zeros(len(problem.role) + 2, bool)  # and a generator's made-up edge, and NONE
    used[via] = True
    return used[:-2]


def forest(problem: Problem, conducting: Flags, used: Flags, *, spread: bool = False) -> Solution:
    """The trees that hang from the `used` infeeds by `conducting` edges, whatever they overload.

    With `spread`, they then grow through any other operable device as far as they can.
    """
    roots, cut_off = problem.infeeds[used], problem.cut_off
    joins = (problem.role == RIGID) | (conducting & (problem.role != BARRED))
    passable = problem.role != BARRED if spread else joins
    tree = search(problem.adjacency, passable, roots["vertex"], ~joins, ~cut_off)
    marks, via = np.full(len(cut_off), NONE), np.maximum(tree.via, NONE).astype(np.int64)
    marks[roots["vertex"]], via[roots["vertex"]] = np.flatnonzero(used), roots["edge"]
    priority = float(problem.priority[tree.order].sum())
    return Solution(inherited(tree, marks).astype(np.int64), via, priority)
