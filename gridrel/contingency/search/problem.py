"""The problem that the search solves: which cut-off vertices to feed, and from where.

An *infeed* is a point where supply can enter the cut-off part: a tie with one live end, or a
generator. A *block* is what no operable device divides. A solution hangs a tree of whole blocks
from each infeed, so that no edge or source is overloaded, and has the highest total priority.
Priority has several tiers, which are compared in turn (see `contingency/priorities.py`).
"""

from typing import Any, NamedTuple

import numpy as np

from gridrel.compiled import NONE, Flags, Floats, Ints, Records, record_type, subroutine
from gridrel.contingency.loading import SLACK_KW
from gridrel.contingency.search.ac_limits import AcLimits, no_ac_limits
from gridrel.contingency.supply import Ceiling
from gridrel.topology.adjacency import Adjacency, Tree, inherited, search

# The role of an edge: it conducts and cannot be worked, it is an operable device that is normally
# closed or open, or it cannot conduct.
RIGID, SWITCH, TIE, BARRED = range(4)

# How hard to search. Each effort does all that the one before it does, and then, if it must:
#   BRIEF   a few thousand steps of branch and bound, and branch exchange
#   SHORT   the bounds by maximum flow, and local searches that start from that flow
#   LONG    a long branch and bound
#   UTMOST  HiGHS, which can take seconds
BRIEF, SHORT, LONG, UTMOST = range(4)

# Sums of priority that differ by less than this share are equal: it is their rounding error.
_ROUNDING = 1e-13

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


class PickupProblem(NamedTuple):
    """The network as the search sees it. Elements are the edges, then the sources."""

    adjacency: Adjacency
    role: Ints  # by edge, as are the next two
    feeds: Flags  # [edge, end]: whether it has the phases to feed that end
    is_spur: Flags  # it is the only way to all that lies behind it
    cut_off: Flags  # by vertex
    demand_kw: Floats
    priority: Floats  # [tier, vertex]; none is negative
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
    priority: Floats  # by tier
    refused_by: int = NONE  # an element whose limit keeps more from being picked up
    proven: bool = False
    ceiling: Ceiling = Ceiling()
    open_blocks: int = 0  # the size of the problem, if more effort might do better

    def beats(self, other: "Solution") -> bool:
        """Whether it has more priority, in the first tier in which the two differ."""
        return is_more(self.priority, other.priority)


def is_more(priority: Floats, other: Floats) -> bool:
    """Whether the first tier in which two sums differ is higher in the first of them."""
    for mine, theirs in zip(priority.tolist(), other.tolist(), strict=True):
        if abs(mine - theirs) > slack_of(max(mine, theirs)):
            return bool(mine > theirs)
    return False


@subroutine
def slack_of(priority: Any) -> Any:
    """Sums of this size are equal if they differ by no more."""
    return SLACK_KW + _ROUNDING * priority


def no_solution(problem: PickupProblem) -> Solution:
    """What any solution beats, even one that picks up nothing."""
    nothing = np.full(len(problem.cut_off), NONE)
    return Solution(nothing, nothing, np.full(len(problem.priority), -1.0))


class Blocks(NamedTuple):
    """The blocks that infeeds can reach, whatever the limits."""

    of_vertex: Ints  # NONE for the rest
    kw: Floats
    priority: Floats  # [block, tier]
    parent: Ints  # the block that it was first reached from, or NONE
    entry: Ints  # these two are queues, for the search that finds them
    vertices: Ints


class Workspace(NamedTuple):
    """The arrays that the compiled search writes in."""

    vertices: Records
    picked: Ints
    openings: Records
    steps: Records
    limits: Records
    shares: Floats  # [limit, infeed]: the part of the infeed's load that the limit's elements carry
    blocks: Blocks


def workspace(problem: PickupProblem) -> Workspace:
    """Room enough to search this problem."""
    vertex_count, infeed_count = len(problem.cut_off), len(problem.infeeds)
    most_blocks = int(np.count_nonzero(problem.role != RIGID)) + infeed_count
    element_count = len(problem.flows_kw)
    of_vertex, vertices, picked = np.empty((3, vertex_count), np.int64)
    parent, entry = np.empty((2, most_blocks), np.int64)
    priority = np.empty((most_blocks, len(problem.priority)))
    return Workspace(
        np.empty(vertex_count, _VERTEX),
        picked,
        np.empty(2 * most_blocks + 1, _OPENING),
        np.empty(2 * most_blocks + 1, _STEP),
        np.empty(element_count + 1, _LIMIT),
        np.empty((element_count + 1, infeed_count)),
        Blocks(of_vertex, np.empty(most_blocks), priority, parent, entry, vertices),
    )


@subroutine
def has_phases(problem: PickupProblem, edge: int, fed: int) -> bool:
    """Whether an edge has the phases to feed this one of its ends."""
    return bool(problem.feeds[edge, int(problem.adjacency.ends[edge, 1] == fed)])


@subroutine
def list_limits(problem: PickupProblem, space: Workspace, total_kw: float) -> int:
    """List the limits of the live network, as low <= Σ share × infeed's load <= high.

    Elements that `total_kw` could not overload are left out, and those with the same shares make
    one limit. Sets each infeed's `room_kw`, and returns the count of limits.
    """
    flows_kw, shares, infeed_count, count = problem.flows_kw, space.shares, len(problem.infeeds), 0
    ends = problem.adjacency.ends
    for element in range(len(flows_kw)):
        if problem.limit_kw[element] == np.inf:
            continue
        if element < len(ends) and problem.cut_off[ends[element, 0]]:
            continue  # a section of the cut-off part, which has no share in any infeed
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
def load_only_adds(problem: PickupProblem, space: Workspace, limit_count: int) -> bool:
    """Whether no block makes room for another, as by generation or by a flow against a loop's."""
    only_adds = True
    for vertex in range(len(problem.cut_off)):
        only_adds &= problem.demand_kw[vertex] >= 0 or not problem.cut_off[vertex]
    for row in range(limit_count):
        for infeed in range(len(problem.infeeds)):
            only_adds &= space.shares[row, infeed] >= 0
    return bool(only_adds)


def ranks_by_id(problem: PickupProblem) -> Ints:
    """By vertex: its place in an order that follows from the ids, and not from the rows' order."""
    every = np.ones(len(problem.role), bool)
    order = search(problem.adjacency, every, problem.infeeds["vertex"], ~every).order
    rank = np.full(len(problem.cut_off), len(order))
    rank[order] = np.arange(len(order))
    return rank


def edges_by_id(problem: PickupProblem, edges: Ints, rank: Ints) -> Ints:
    """These edges, in the order in which the vertices of rising `rank` list them."""
    adjacency = problem.adjacency
    slot = np.empty(len(problem.role), np.int64)
    is_first = adjacency.other == adjacency.ends[adjacency.edge, 1]
    slot[adjacency.edge[is_first]] = np.flatnonzero(is_first)
    return edges[np.lexsort((slot[edges], rank[adjacency.ends[edges, 0]]))]


def edges_of(problem: PickupProblem, via: Ints) -> Flags:
    """By edge: whether it feeds a vertex."""
    used = np.zeros(len(problem.role) + 2, bool)  # and a generator's made-up edge, and NONE
    used[via] = True
    return used[:-2]


def trees_of(problem: PickupProblem, solution: Solution) -> Tree:
    """A solution's trees, whose roots have no edge."""
    infeeds = problem.infeeds
    roots = infeeds["vertex"][solution.via[infeeds["vertex"]] == infeeds["edge"]]
    in_tree = edges_of(problem, solution.via)
    return search(
        problem.adjacency, in_tree, roots, np.zeros_like(in_tree), solution.infeed_of == NONE
    )


def forest(
    problem: PickupProblem, conducting: Flags, used: Flags, *, spread: bool = False
) -> Solution:
    """The trees that hang from the `used` infeeds by `conducting` edges, whatever they overload.

    With `spread`, they then grow through any other operable device as far as they can.
    """
    roots, cut_off = problem.infeeds[used], problem.cut_off
    joins = (problem.role == RIGID) | (conducting & (problem.role != BARRED))
    passable = problem.role != BARRED if spread else joins
    tree = search(problem.adjacency, passable, roots["vertex"], ~joins, ~cut_off)
    marks, via = np.full(len(cut_off), NONE), np.maximum(tree.via, NONE).astype(np.int64)
    marks[roots["vertex"]], via[roots["vertex"]] = np.flatnonzero(used), roots["edge"]
    priority = problem.priority.take(tree.order, axis=1).sum(axis=1)
    return Solution(inherited(tree, marks).astype(np.int64), via, priority)
