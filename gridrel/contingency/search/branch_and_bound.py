"""Branch and bound for the most load that infeeds can pick up within limits.

From each infeed a tree grows, one block at a time. Each step takes or leaves the block behind one
*opening*, a device on the rim of a tree, so every radial state is met at most once. A block is
taken first, if it fits, and left on the way back. Two bounds cut a branch off: all the priority
less that of the spurs left so far, and what is picked up plus the room that the infeeds have left.
"""

import numpy as np

from gridrel.compiled import NONE, Ints, Record, Records, kernel, record_type, subroutine
from gridrel.contingency.loading import SLACK_KW
from gridrel.contingency.search.ac_limits import keeps_ac_limits, sum_below
from gridrel.contingency.search.problem import (
    RIGID,
    SWITCH,
    TIE,
    Bound,
    Problem,
    Solution,
    Workspace,
    list_limits,
    room_left_kw,
    surplus_priority,
    workspace,
)

# Which infeed grows next: the same until refused, the one with most room, or the least loaded.
ONE_BY_ONE, MOST_ROOM_FIRST, EVENLY = range(3)

_BEST = record_type(
    priority=np.float64, refused_by=np.int64, proven=np.bool_, room_kw=np.float64, most=np.float64
)


def branch_and_bound(
    problem: Problem, orders: tuple[int, ...], step_limit: int, known: Solution | None = None
) -> tuple[Solution, Bound]:
    """The best of `known` and of one run in each order of growth, until one runs to its end.

    A run stops `step_limit` steps after it has had time to reach its first solution. The bound is
    the room that the infeeds have.
    """
    if known is None:
        nothing = np.full(len(problem.cut_off), NONE)
        known = Solution(nothing, nothing, -1.0)
    infeed_of, via, best = known.infeed_of.copy(), known.via.copy(), np.zeros(1, _BEST)
    best[0] = known.priority, known.refused_by, False, 0, 0
    _run(problem, workspace(problem), np.array(orders), step_limit, infeed_of, via, best)
    priority, refused_by, proven, *bound = best[0].item()
    return Solution(infeed_of, via, priority, refused_by, proven), Bound(*bound)


@kernel
def _run(
    problem: Problem,
    space: Workspace,
    orders: Ints,
    step_limit: int,
    infeed_of: Ints,
    via: Ints,
    best: Records,
) -> None:
    adjacency, total_kw, total_priority = problem.adjacency, 0.0, 0.0
    step_limit += len(problem.infeeds) + 1
    for vertex in range(len(infeed_of)):
        if problem.cut_off[vertex]:
            total_kw += abs(problem.demand_kw[vertex])
            total_priority += problem.priority[vertex]
            for slot in range(adjacency.first[vertex], adjacency.first[vertex + 1]):
                step_limit += problem.role[adjacency.edge[slot]] != RIGID
    limit_count, totals = list_limits(problem, space, total_kw), (total_kw, total_priority)
    for order in orders:
        if not best[0].proven:
            _grow(problem, space, limit_count, totals, order, step_limit, infeed_of, via, best[0])


@subroutine
def _grow(
    problem: Problem,
    space: Workspace,
    limit_count: int,
    totals: tuple[float, float],
    order: int,
    step_limit: int,
    infeed_of: Ints,
    via: Ints,
    best: Record,
) -> None:
    """One run, depth first. `steps` stacks the decisions that lead to the present state."""
    infeeds, vertices = problem.infeeds, space.vertices
    openings, steps = space.openings, space.steps
    total_kw, total_priority = totals
    for state in vertices:
        state.infeed = NONE
    for row in range(limit_count):
        space.limits[row].used_kw = 0.0
    for number in range(len(infeeds)):
        infeed, opening = infeeds[number], openings[number]
        infeed.carried_kw, infeed.refusals, infeed.opening = 0.0, 0, number
        opening.edge, opening.head = infeed.edge, infeed.vertex
        opening.tail = opening.below = NONE
    priority, forgone, surplus = 0.0, 0.0, surplus_priority(problem, space, limit_count)
    depth = picked_count = refusal_count = 0
    opening_count = len(infeeds)
    best.room_kw = room_left_kw(infeeds, space, limit_count)
    best.most = best.room_kw + surplus
    for _ in range(step_limit):
        number = _next_infeed(infeeds, order)
        if number != NONE and total_priority - forgone > best.priority + SLACK_KW:
            infeed, step = infeeds[number], steps[depth]
            opening = openings[infeed.opening]
            step.priority, step.forgone = priority, forgone
            step.infeed, step.opening = number, infeed.opening
            step.opening_count, step.picked_count = opening_count, picked_count
            step.refusal_count, step.refused_by, step.taken = refusal_count, NONE, False
            infeed.opening, depth = opening.below, depth + 1
            if vertices[opening.head].infeed != NONE:
                continue
            most_kw = infeed.room_kw if surplus < np.inf else total_kw
            block_end, block_priority = _enter(
                problem, space, opening, number, picked_count, most_kw, surplus < np.inf
            )
            step.added_kw = vertices[opening.head].carried_kw
            step.taken = _fits(problem, space, limit_count, opening, step, block_end)
            if step.taken:
                _carry(problem, space, limit_count, opening, number, step.added_kw)
                opening_count, entrances = _list_openings(problem, space, step, block_end)
                # Nothing else can pass through an empty block with two entrances, so it is kept.
                step.optional = step.added_kw != 0 or entrances > 2
                priority, picked_count = priority + block_priority, block_end
            else:
                _release(space, picked_count, block_end)
                _sum_upward(problem, space, number, opening.tail)
                forgone += max(problem.spur_priority[opening.edge], 0.0)
                infeed.refusals, refusal_count = infeed.refusals + 1, refusal_count + 1
            continue

        if number == NONE and priority > best.priority + SLACK_KW:
            best.priority = priority
            for vertex in range(len(vertices)):
                infeed_of[vertex] = vertices[vertex].infeed
                via[vertex] = vertices[vertex].via if infeed_of[vertex] != NONE else NONE
            for step in steps[:depth]:
                if step.refused_by != NONE:
                    best.refused_by = step.refused_by
        # A bound hides whether the rest would have been refused.
        refusal_count += number != NONE
        retrying = False
        while depth > 0 and not retrying:
            step = steps[depth - 1]
            infeed, opening = infeeds[step.infeed], openings[step.opening]
            if step.taken:
                _carry(problem, space, limit_count, opening, step.infeed, -step.added_kw)
                _release(space, step.picked_count, picked_count)
                _sum_upward(problem, space, step.infeed, opening.tail)
                # If nothing was refused since, all within reach was picked up already.
                retrying, step.taken = step.optional and refusal_count > step.refusal_count, False
            elif step.refused_by != NONE:
                infeed.refusals -= 1
            priority, forgone = step.priority, step.forgone
            opening_count, picked_count = step.opening_count, step.picked_count
            if retrying:
                infeed.opening = opening.below
                forgone += max(problem.spur_priority[opening.edge], 0.0)
                most = priority + surplus + room_left_kw(infeeds, space, limit_count)
                retrying = most > best.priority + SLACK_KW
                refusal_count += 1
            if not retrying:
                infeed.opening, depth = step.opening, depth - 1
        if not retrying:
            best.proven = True
            return


@subroutine
def _next_infeed(infeeds: Records, order: int) -> int:
    chosen, least = NONE, (np.inf, np.inf)
    for number in range(len(infeeds)):
        infeed = infeeds[number]
        if order == ONE_BY_ONE:
            rank = float(infeed.refusals)
        else:
            rank = infeed.carried_kw - (infeed.room_kw if order == MOST_ROOM_FIRST else 0.0)
        if infeed.opening != NONE and (
            rank < least[0] or (rank == least[0] and -infeed.room_kw < least[1])
        ):
            chosen, least = number, (rank, -infeed.room_kw)
    return chosen


@subroutine
def _enter(
    problem: Problem,
    space: Workspace,
    opening: Record,
    infeed: int,
    start: int,
    most_kw: float,
    only_adds: bool,
) -> tuple[int, float]:
    """Hang the block behind an opening. Returns its end in `picked`, and its priority."""
    adjacency, vertices, picked = problem.adjacency, space.vertices, space.picked
    head = vertices[opening.head]
    head.infeed, head.via, head.parent = infeed, opening.edge, opening.tail
    picked[start], done, end, priority = opening.head, start, start + 1, 0.0
    while done < end:
        vertex, done = picked[done], done + 1
        state = vertices[vertex]
        state.carried_kw, priority = problem.demand_kw[vertex], priority + problem.priority[vertex]
        state.rated, state.most_kw = NONE, most_kw
        if state.parent != NONE:
            parent = vertices[state.parent]
            state.rated, state.most_kw = parent.rated, parent.most_kw
        if problem.limit_kw[state.via] < state.most_kw:
            state.rated = vertex
            if only_adds:
                state.most_kw = problem.limit_kw[state.via]
        for slot in range(adjacency.first[vertex], adjacency.first[vertex + 1]):
            other = vertices[adjacency.other[slot]]
            if problem.role[adjacency.edge[slot]] == RIGID and other.infeed == NONE:
                other.infeed, other.via, other.parent = infeed, adjacency.edge[slot], vertex
                picked[end], end = adjacency.other[slot], end + 1
    for place in range(end - 1, start, -1):
        state = vertices[picked[place]]
        vertices[state.parent].carried_kw += state.carried_kw
    return end, priority


@subroutine
def _fits(
    problem: Problem, space: Workspace, limit_count: int, opening: Record, step: Record, end: int
) -> bool:
    """Whether the block just entered can be carried. If not, notes what refuses it."""
    vertices, infeed = space.vertices, problem.infeeds[step.infeed]
    for vertex in space.picked[step.picked_count : end]:
        if abs(vertices[vertex].carried_kw) > problem.limit_kw[vertices[vertex].via] + SLACK_KW:
            step.refused_by = vertices[vertex].via
        if vertex != opening.head and not _has_phases(problem, vertices[vertex].via, vertex):
            step.refused_by = vertices[vertex].via
    for row in range(limit_count):
        limit = space.limits[row]
        used_kw = limit.used_kw + space.shares[row, step.infeed] * step.added_kw
        if not limit.low_kw <= used_kw <= limit.high_kw:
            step.refused_by = limit.high_element if used_kw > 0 else limit.low_element
    vertex = opening.tail if step.added_kw != 0 else NONE
    while step.refused_by == NONE and vertex != NONE and vertices[vertex].rated != NONE:
        state = vertices[vertices[vertex].rated]
        if abs(state.carried_kw + step.added_kw) > problem.limit_kw[state.via] + SLACK_KW:
            step.refused_by = state.via
        vertex = state.parent
    if step.refused_by == NONE and infeed.carried_kw + step.added_kw > infeed.cap_kw:
        step.refused_by = infeed.edge
    if step.refused_by == NONE and len(problem.ac.refused_ends):
        for place in range(end - 1, step.picked_count - 1, -1):
            vertex = space.picked[place]
            sum_below(
                problem.ac, problem.adjacency, problem.demand_kw, vertices, infeed.number, vertex
            )
        _sum_upward(problem, space, step.infeed, opening.tail)
        if not keeps_ac_limits(problem.ac, problem.infeeds, vertices):
            step.refused_by = opening.edge
    return bool(step.refused_by == NONE)


@subroutine
def _sum_upward(problem: Problem, space: Workspace, infeed: int, vertex: int) -> None:
    """Bring the sums of the AC limits up to date, from a vertex to its infeed."""
    number, above = problem.infeeds[infeed].number, vertex
    while above != NONE and len(problem.ac.refused_ends):
        sum_below(problem.ac, problem.adjacency, problem.demand_kw, space.vertices, number, above)
        above = space.vertices[above].parent


@subroutine
def _has_phases(problem: Problem, edge: int, fed: int) -> bool:
    return bool(problem.feeds[edge, int(problem.adjacency.ends[edge, 1] == fed)])


@subroutine
def _carry(
    problem: Problem, space: Workspace, limit_count: int, opening: Record, infeed: int, kw: float
) -> None:
    if kw == 0:
        return
    problem.infeeds[infeed].carried_kw += kw
    for row in range(limit_count):
        space.limits[row].used_kw += space.shares[row, infeed] * kw
    vertex = opening.tail
    while vertex != NONE and space.vertices[vertex].rated != NONE:
        state = space.vertices[space.vertices[vertex].rated]
        state.carried_kw += kw
        vertex = state.parent


@subroutine
def _release(space: Workspace, start: int, end: int) -> None:
    for vertex in space.picked[start:end]:
        space.vertices[vertex].infeed = NONE


@subroutine
def _list_openings(problem: Problem, space: Workspace, step: Record, end: int) -> tuple[int, int]:
    """Stack the ways out of a block, so that spurs come off first and further ties last.

    Returns the count of openings, and of the entrances by which some tree could enter the block.
    """
    adjacency, infeed, openings = problem.adjacency, problem.infeeds[step.infeed], space.openings
    count, entrances = int(step.opening_count), 0
    for vertex in space.picked[step.picked_count : end]:
        for slot in range(adjacency.first[vertex], adjacency.first[vertex + 1]):
            edge, other = adjacency.edge[slot], adjacency.other[slot]
            role = problem.role[edge]
            entrances += role == TIE or (role == SWITCH and problem.cut_off[other])
            is_open = role in (SWITCH, TIE) and problem.cut_off[other]
            is_free = space.vertices[other].infeed == NONE
            if is_open and is_free and _has_phases(problem, edge, other):
                opening, count = openings[count], count + 1
                opening.edge, opening.tail, opening.head = edge, vertex, other
    for turn in range(3):
        for number in range(step.opening_count, count):
            edge = openings[number].edge
            is_spur = problem.spur_priority[edge] >= 0
            if turn == (0 if problem.role[edge] == TIE else 2 if is_spur else 1):
                openings[number].below, infeed.opening = infeed.opening, number
    return count, entrances
