"""Branch and bound for the most load that ties can pick up within DC limits.

A gate is a tie with one live end. From each gate a tree grows, one block at a time: a block is
what no operable device divides. Each step takes or leaves the block behind one device, so every
radial state is met at most once.
"""

import numpy as np

from gridrel.compiled import (
    NONE,
    Ints,
    Record,
    Records,
    kernel,
    subroutine,
)
from gridrel.contingency.gates import (
    RIGID,
    SLACK_KW,
    SWITCH,
    TIE,
    Problem,
    Workspace,
    list_limits,
    room_left_kw,
    surplus_worth,
)

# Beyond the steps of one descent. A state this near the ties' whole room is only polished.
_SHORT_RUN_STEPS, _POLISHING_STEPS, _LONG_RUN_STEPS = 500, 4000, 50_000
_NEARLY_FULL = 0.995
_ONE_BY_ONE, _MOST_ROOM_FIRST, _EVENLY = range(3)


@kernel
def pick_up(problem: Problem, space: Workspace, gate_of: Ints, via: Ints, found: Records) -> None:
    """Write each vertex's gate and edge in the best state found, or NONE where it stays out."""
    total_kw = total_worth = 0.0
    for vertex in range(len(gate_of)):
        gate_of[vertex] = via[vertex] = NONE
        if problem.cut_off[vertex]:
            total_kw += abs(problem.demand_kw[vertex])
            total_worth += problem.worth[vertex]
    limit_count = list_limits(problem, space, total_kw)
    best = found[0]
    best.worth, best.refused_by, best.proven = -1.0, NONE, False
    # A short run in each order of growth finds a good state, for the long run's bounds to beat.
    for run in range(0 if len(problem.gates) > 1 else 3, 4):
        if not best.proven:
            order, step_limit = (run, _SHORT_RUN_STEPS) if run < 3 else (_EVENLY, _LONG_RUN_STEPS)
            totals = total_kw, total_worth
            _grow(problem, space, limit_count, totals, order, step_limit, gate_of, via, best)


@subroutine
def _grow(
    problem: Problem,
    space: Workspace,
    limit_count: int,
    totals: tuple[float, float],
    order: int,
    step_limit: int,
    gate_of: Ints,
    via: Ints,
    best: Record,
) -> None:
    gates, vertices, offers, steps = problem.gates, space.vertices, space.offers, space.steps
    total_kw, total_worth = totals
    for state in vertices:
        state.gate = NONE
    for row in range(limit_count):
        space.limits[row].used_kw = 0.0
    for number in range(len(gates)):
        gate, offer = gates[number], offers[number]
        gate.carried_kw, gate.refusals, gate.offer = 0.0, 0, number
        offer.edge, offer.tail, offer.head, offer.below = gate.edge, NONE, gate.vertex, NONE
    worth, forgone, surplus = 0.0, 0.0, surplus_worth(problem, space, limit_count)
    depth = picked_count = refusal_count = 0
    offer_count = len(gates)
    full_kw = room_left_kw(gates, space, limit_count)
    for count in range(len(steps) + step_limit):
        if count > _POLISHING_STEPS and best.worth - surplus >= _NEARLY_FULL * full_kw:
            return
        number = _next_gate(gates, order)
        if number != NONE and total_worth - forgone > best.worth + SLACK_KW:
            gate, step = gates[number], steps[depth]
            offer = offers[gate.offer]
            step.worth, step.forgone, step.gate, step.offer = worth, forgone, number, gate.offer
            step.offer_count, step.picked_count = offer_count, picked_count
            step.refusal_count, step.refused_by, step.taken = refusal_count, NONE, False
            gate.offer, depth = offer.below, depth + 1
            if vertices[offer.head].gate != NONE:
                continue
            most_kw = gate.room_kw if surplus < np.inf else total_kw
            block_end, block_worth = _enter(
                problem, space, offer, number, picked_count, most_kw, surplus < np.inf
            )
            step.added_kw = vertices[offer.head].carried_kw
            step.taken = _fits(problem, space, limit_count, offer, step, block_end)
            if step.taken:
                _carry(problem, space, limit_count, offer, number, step.added_kw)
                offer_count, doors = _offer_onward(problem, space, step, block_end)
                # Nothing else can pass through an empty block with two doors, so it is kept.
                step.optional = step.added_kw != 0 or doors > 2
                worth, picked_count = worth + block_worth, block_end
            else:
                _release(space, picked_count, block_end)
                forgone += max(problem.stake[offer.edge], 0.0)
                gate.refusals, refusal_count = gate.refusals + 1, refusal_count + 1
            continue

        if number == NONE and worth > best.worth + SLACK_KW:
            best.worth = worth
            for vertex in range(len(vertices)):
                gate_of[vertex] = vertices[vertex].gate
                via[vertex] = vertices[vertex].via if gate_of[vertex] != NONE else NONE
            for step in steps[:depth]:
                if step.refused_by != NONE:
                    best.refused_by = step.refused_by
        # A bound hides whether the rest would have been refused.
        refusal_count += number != NONE
        retrying = False
        while depth > 0 and not retrying:
            step = steps[depth - 1]
            gate, offer = gates[step.gate], offers[step.offer]
            if step.taken:
                _carry(problem, space, limit_count, offer, step.gate, -step.added_kw)
                _release(space, step.picked_count, picked_count)
                # If nothing was refused since, all within reach was picked up already.
                retrying, step.taken = step.optional and refusal_count > step.refusal_count, False
            elif step.refused_by != NONE:
                gate.refusals -= 1
            worth, forgone = step.worth, step.forgone
            offer_count, picked_count = step.offer_count, step.picked_count
            if retrying:
                gate.offer = offer.below
                forgone += max(problem.stake[offer.edge], 0.0)
                most = worth + surplus + room_left_kw(gates, space, limit_count)
                retrying = most > best.worth + SLACK_KW
                refusal_count += 1
            if not retrying:
                gate.offer, depth = step.offer, depth - 1
        if not retrying:
            best.proven = True
            return


@subroutine
def _next_gate(gates: Records, order: int) -> int:
    chosen, least = NONE, (np.inf, np.inf)
    for number in range(len(gates)):
        gate = gates[number]
        if order == _ONE_BY_ONE:
            rank = float(gate.refusals)
        else:
            rank = gate.carried_kw - (gate.room_kw if order == _MOST_ROOM_FIRST else 0.0)
        if gate.offer != NONE and (
            rank < least[0] or (rank == least[0] and -gate.room_kw < least[1])
        ):
            chosen, least = number, (rank, -gate.room_kw)
    return chosen


@subroutine
def _enter(
    problem: Problem,
    space: Workspace,
    offer: Record,
    gate: int,
    start: int,
    most_kw: float,
    only_adds: bool,
) -> tuple[int, float]:
    """Hang the block behind an offer from its gate. Returns its end in `picked`, and its worth."""
    adjacency, vertices, picked = problem.adjacency, space.vertices, space.picked
    head = vertices[offer.head]
    head.gate, head.via, head.parent = gate, offer.edge, offer.tail
    picked[start], done, end, worth = offer.head, start, start + 1, 0.0
    while done < end:
        vertex, done = picked[done], done + 1
        state = vertices[vertex]
        state.carried_kw, worth = problem.demand_kw[vertex], worth + problem.worth[vertex]
        state.rated, state.most_kw = NONE, most_kw
        if state.parent != NONE:
            state.rated, state.most_kw = (
                vertices[state.parent].rated,
                vertices[state.parent].most_kw,
            )
        if problem.limit_kw[state.via] < state.most_kw:
            state.rated = vertex
            if only_adds:
                state.most_kw = problem.limit_kw[state.via]
        for slot in range(adjacency.first[vertex], adjacency.first[vertex + 1]):
            other = vertices[adjacency.other[slot]]
            if problem.role[adjacency.edge[slot]] == RIGID and other.gate == NONE:
                other.gate, other.via, other.parent = gate, adjacency.edge[slot], vertex
                picked[end], end = adjacency.other[slot], end + 1
    for place in range(end - 1, start, -1):
        state = vertices[picked[place]]
        vertices[state.parent].carried_kw += state.carried_kw
    return end, worth


@subroutine
def _fits(
    problem: Problem, space: Workspace, limit_count: int, offer: Record, step: Record, end: int
) -> bool:
    """Whether the block just entered can be carried. If not, notes what refuses it."""
    vertices, gate = space.vertices, problem.gates[step.gate]
    for vertex in space.picked[step.picked_count : end]:
        if abs(vertices[vertex].carried_kw) > problem.limit_kw[vertices[vertex].via] + SLACK_KW:
            step.refused_by = vertices[vertex].via
    for row in range(limit_count):
        limit = space.limits[row]
        used_kw = limit.used_kw + space.shares[row, step.gate] * step.added_kw
        if not limit.low_kw <= used_kw <= limit.high_kw:
            step.refused_by = limit.high_element if used_kw > 0 else limit.low_element
    vertex = offer.tail if step.added_kw != 0 else NONE
    while step.refused_by == NONE and vertex != NONE and vertices[vertex].rated != NONE:
        state = vertices[vertices[vertex].rated]
        if abs(state.carried_kw + step.added_kw) > problem.limit_kw[state.via] + SLACK_KW:
            step.refused_by = state.via
        vertex = state.parent
    if step.refused_by == NONE and gate.carried_kw + step.added_kw > gate.cap_kw:
        step.refused_by = gate.edge
    return bool(step.refused_by == NONE)


@subroutine
def _carry(
    problem: Problem, space: Workspace, limit_count: int, offer: Record, gate: int, kw: float
) -> None:
    if kw == 0:
        return
    problem.gates[gate].carried_kw += kw
    for row in range(limit_count):
        space.limits[row].used_kw += space.shares[row, gate] * kw
    vertex = offer.tail
    while vertex != NONE and space.vertices[vertex].rated != NONE:
        state = space.vertices[space.vertices[vertex].rated]
        state.carried_kw += kw
        vertex = state.parent


@subroutine
def _release(space: Workspace, start: int, end: int) -> None:
    for vertex in space.picked[start:end]:
        space.vertices[vertex].gate = NONE


@subroutine
def _offer_onward(problem: Problem, space: Workspace, step: Record, end: int) -> tuple[int, int]:
    """Stack the ways out of a block, so that spurs come off first and further ties last.

    Returns the count of offers, and of the doors by which some tree could enter the block.
    """
    adjacency, gate, offers = problem.adjacency, problem.gates[step.gate], space.offers
    count, doors = int(step.offer_count), 0
    for vertex in space.picked[step.picked_count : end]:
        for slot in range(adjacency.first[vertex], adjacency.first[vertex + 1]):
            edge, other = adjacency.edge[slot], adjacency.other[slot]
            role = problem.role[edge]
            doors += role == TIE or (role == SWITCH and problem.cut_off[other])
            is_open = role in (SWITCH, TIE) and problem.cut_off[other]
            if is_open and space.vertices[other].gate == NONE:
                offer, count = offers[count], count + 1
                offer.edge, offer.tail, offer.head = edge, vertex, other
    for turn in range(3):
        for number in range(step.offer_count, count):
            edge = offers[number].edge
            if turn == (0 if problem.role[edge] == TIE else 1 if problem.stake[edge] < 0 else 2):
                offers[number].below, gate.offer = gate.offer, number
    return count, doors
