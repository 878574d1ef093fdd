"""Trades a solution that works many devices for one that a crew would carry out.

The search counts no operations. It feeds a trunk for as long as any service on it fits, and opens
the fuses of all the rest. So a branch that feeds nothing is first cut off at its head. If many
operations remain, the search is run again with the spurs left closed, but for a few.

Those few are the largest in the blocks that a search with no spurs feeds or stops short of. Shifted
load is not searched again.
"""

from collections.abc import Callable, Iterator

import numpy as np

from gridrel.compiled import NONE, Flags, Ints, kernel
from gridrel.contingency.search.best import least_that_is_proven
from gridrel.contingency.search.integer_program import FEW_BLOCKS, TIE_BREAKING_GAP
from gridrel.contingency.search.problem import (
    BARRED,
    BRIEF,
    RIGID,
    SWITCH,
    TIE,
    PickupProblem,
    Solution,
    edges_by_id,
    edges_of,
    is_more,
    ranks_by_id,
    slack_of,
    trees_of,
)
from gridrel.topology.adjacency import inherited, search, sums_below

FEW_OPERATIONS = 10  # besides the trip and those that isolate the fault
# Under DC limits searches are many, and only the last kW can be made up, which takes a wide choice.
_SPURS_OPERABLE_UNDER_AC, _SPURS_OPERABLE_UNDER_DC = (2, 4, 8, 16), (16, 24, 32)
_LEAST_SHARE_ON_SPURS = 2 / 3  # of its operations; a plan that ties make long stays so
# Under AC limits, as shares of what the longer plan restores: the worth of an operation, and the
# most that is given up.
_OPERATION_SHARE, _MOST_SHARE_GIVEN_UP = 0.01, 0.25

Search = Callable[[PickupProblem], Solution]


def shortened(problem: PickupProblem, best: Solution, solve: Search, *, is_ac: bool) -> Solution:
    """`best`, or a solution with fewer operations that is as good, or with `is_ac` nearly so."""
    best, spurs_shed = _without_idle_branches(problem, best)
    if is_ac:
        return _worth_most(problem, best, solve) if is_long(problem, best) else best
    only_screens = problem.effort == BRIEF  # no plan is shown, and the indices would be the same
    if only_screens or spurs_shed <= FEW_OPERATIONS:
        return best
    is_worth_a_search = spurs_shed >= _LEAST_SHARE_ON_SPURS * _operation_count(problem, best)
    return _as_good(problem, best, solve) if is_worth_a_search else best


def _as_good(problem: PickupProblem, best: Solution, solve: Search) -> Solution:
    others = _with_spurs_closed(problem, solve, _SPURS_OPERABLE_UNDER_DC)
    found = next((other for other in others if _is_as_good(problem, best, other)), best)
    return _in_place_of(best, found)


def _worth_most(problem: PickupProblem, best: Solution, solve: Search) -> Solution:
    chosen, most_gain = best, 0.0
    for other in _with_spurs_closed(problem, solve, _SPURS_OPERABLE_UNDER_AC):
        if (gain := gain_by_shortening(problem, best, other)) > most_gain:
            chosen, most_gain = _in_place_of(best, other)._replace(proven=False), gain
            if other.priority[-3] >= (1 - _OPERATION_SHARE) * best.priority[-3]:
                break  # no further operation could pay
    return chosen


def is_long(problem: PickupProblem, solution: Solution) -> bool:
    """Whether it takes many operations, some of which shed spurs."""
    has_many = _operation_count(problem, solution) > FEW_OPERATIONS
    return has_many and _spurs_shed(problem, solution) > 0


def gain_by_shortening(problem: PickupProblem, long: Solution, short: Solution) -> float:
    """The worth of the operations saved less that of the load given up; 0 if that is too much."""
    saved, whole = _operations_saved(problem, long, short), long.priority[-3]
    given_up = whole - short.priority[-3]
    if saved <= 0 or given_up > _MOST_SHARE_GIVEN_UP * whole:
        return 0.0
    return float(saved * _OPERATION_SHARE * whole - given_up)


def _is_as_good(problem: PickupProblem, best: Solution, short: Solution) -> bool:
    """Whether a shorter solution counts as the best no less than this one does."""
    if _operations_saved(problem, best, short) <= 0:
        return False
    if len(_inner_switches(problem)) < FEW_BLOCKS:  # such a problem is solved exactly
        return not best.beats(short)
    first, second = best.priority[-3:-1]
    ceiling = best.ceiling.priority if len(best.priority) == 3 else np.inf  # of the first tier
    most = ceiling if best.proven else first
    least = min(first, least_that_is_proven(most)), (1 - TIE_BREAKING_GAP) * second
    return bool(np.all(short.priority[-3:-1] + slack_of(first) >= least))


def _operations_saved(problem: PickupProblem, long: Solution, short: Solution) -> int:
    """0 if it costs any of the earlier tiers: load that is back on, or comes before all else."""
    if is_more(long.priority[:-3], short.priority[:-3]):
        return 0
    return _operation_count(problem, long) - _operation_count(problem, short)


def _in_place_of(best: Solution, found: Solution) -> Solution:
    """What is known of the whole problem stays that of `best`."""
    return best._replace(infeed_of=found.infeed_of, via=found.via, priority=found.priority)


def _operation_count(problem: PickupProblem, solution: Solution) -> int:
    ties = edges_of(problem, solution.via) & (problem.role == TIE)
    return len(opened_in(problem, solution)) + int(np.count_nonzero(ties))


def _spurs_shed(problem: PickupProblem, solution: Solution) -> int:
    return int(np.count_nonzero(problem.is_spur[opened_in(problem, solution)]))


def _inner_switches(problem: PickupProblem) -> Ints:
    switches = np.flatnonzero(problem.role == SWITCH)
    return switches[problem.cut_off[problem.adjacency.ends[switches]].all(axis=1)]


def opened_in(problem: PickupProblem, solution: Solution) -> Ints:
    """The devices that are opened to leave load out, or to part two trees."""
    switches = _inner_switches(problem)
    ends = problem.adjacency.ends[switches]
    is_fed = (solution.infeed_of[ends] != NONE).any(axis=1)
    return np.asarray(switches[is_fed & (solution.via[ends] != switches[:, None]).all(axis=1)])


def _without_idle_branches(problem: PickupProblem, solution: Solution) -> tuple[Solution, int]:
    """Cut off what feeds no load, where that saves operations. Also counts the spurs left out."""
    is_needed, saved = np.zeros(len(solution.via), bool), np.zeros(len(solution.via), np.int64)
    spurs_shed = _find_idle_heads(problem, solution.via, is_needed, saved)
    if saved.max() <= 0:
        return solution, spurs_shed
    is_cut = inherited(trees_of(problem, solution), np.where(saved > 0, 0, NONE)) != NONE
    infeed_of, via = np.where(is_cut, NONE, (solution.infeed_of, solution.via))
    solution = solution._replace(infeed_of=infeed_of, via=via)
    return solution, _spurs_shed(problem, solution)


@kernel
def _find_idle_heads(problem: PickupProblem, via: Ints, is_needed: Flags, saved: Ints) -> int:
    """By vertex: the operations `saved` by cutting it off, where it heads a branch with no load."""
    ends, spurs_shed = problem.adjacency.ends, 0
    for infeed in problem.infeeds:
        is_needed[infeed.vertex] |= infeed.live_vertex == NONE  # a generator
    for vertex in range(len(via)):
        has_load = via[vertex] != NONE and problem.demand_kw[vertex] != 0
        for tier in range(len(problem.priority) if via[vertex] != NONE else 0):
            has_load |= problem.priority[tier, vertex] > 0
        above = vertex
        while (has_load or is_needed[vertex]) and via[above] != NONE and via[above] < len(ends):
            is_needed[above] = True
            above = ends[via[above], 0] + ends[via[above], 1] - above
            if is_needed[above]:
                break
    for edge in range(len(problem.role)):
        one, other = ends[edge, 0], ends[edge, 1]
        is_inner = problem.role[edge] == SWITCH and problem.cut_off[one] and problem.cut_off[other]
        if not is_inner or (via[one] == NONE) == (via[other] == NONE):
            continue
        spurs_shed += problem.is_spur[edge]
        above, head = one if via[other] == NONE else other, NONE
        while via[above] != NONE and not is_needed[above]:
            head = head if problem.role[via[above]] == RIGID else above
            above = ends[via[above], 0] + ends[via[above], 1] - above
        if head != NONE:
            # The first that it takes the place of is no saving, unless a tie then stays open.
            saved[head] = 1 if saved[head] or problem.role[via[head]] == TIE else -1
    return int(spurs_shed)


def _with_spurs_closed(
    problem: PickupProblem, solve: Search, counts: tuple[int, ...]
) -> Iterator[Solution]:
    """The best with no spur operable, and then with so many of those that could better it.

    They are the largest in the blocks that the first solution feeds, or stops short of.
    """
    adjacency, starts, cut_off = problem.adjacency, problem.infeeds["vertex"], problem.cut_off
    switches = _inner_switches(problem)
    spurs = edges_by_id(problem, switches[problem.is_spur[switches]], ranks_by_id(problem))

    def solved(closed: Ints) -> Solution:
        role = problem.role.copy()
        role[closed] = RIGID
        found = solve(problem._replace(role=role, effort=BRIEF))
        return _without_idle_branches(problem, found)[0]

    yield (first := solved(spurs))
    is_rigid = problem.role == RIGID
    tree = search(adjacency, problem.role != BARRED, starts, ~is_rigid, ~cut_off)
    spur_kw = sums_below(tree, problem.demand_kw)[adjacency.ends[spurs]].min(axis=1)
    joins = is_rigid | problem.is_spur[: len(is_rigid)] | edges_of(problem, first.via)
    joins[opened_in(problem, first)] = True
    is_near = search(adjacency, joins, starts, ~is_rigid, ~cut_off).reached
    spurs = spurs[np.lexsort((-spur_kw.round(6), ~is_near[adjacency.ends[spurs, 0]]))]
    for count in counts:
        if count < len(spurs):
            yield solved(spurs[count:])
