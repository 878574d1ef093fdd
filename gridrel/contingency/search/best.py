"""Finds the best solution of a problem, trying cheap methods before dear ones.

Most problems are small, and a short branch and bound ends them. Where it does not, moving the open
points finds a better solution, and the maximum flow shows how far from the best that can be. HiGHS
takes what is left. Every limit is a count of steps, never a time, so results are repeatable.
"""

import numpy as np

from gridrel.compiled import NONE, Flags
from gridrel.contingency.loading import SLACK_KW
from gridrel.contingency.search.branch_and_bound import (
    EVENLY,
    MOST_ROOM_FIRST,
    ONE_BY_ONE,
    branch_and_bound,
)
from gridrel.contingency.search.problem import (
    BARRED,
    BRIEF,
    RIGID,
    UTMOST,
    Bound,
    Problem,
    Solution,
    edges_of,
    forest,
)
from gridrel.contingency.search.programs import IntegerProgram, flow_bound
from gridrel.contingency.search.rebalancing import rebalanced

_SHORT_STEPS, _POLISHING_STEPS, _LONG_STEPS = 500, 4000, 50_000
# A solution this near the bound counts as the best, as it does by default in HiGHS.
_PROVEN_GAP = 1e-4
# One this near is not worth a long search, though it stays unproven.
_SMALL_GAP = 5e-3
_LOWERED_SHARE = 0.9
_REQUIRED_PRIORITY = 1e4


def best_pickup(problem: Problem) -> Solution:
    """The most that ties can pick up."""
    orders = (ONE_BY_ONE, MOST_ROOM_FIRST, EVENLY) if len(problem.infeeds) > 1 else (EVENLY,)
    best, bound = branch_and_bound(problem, orders, _SHORT_STEPS)
    if best.proven:
        return best
    can_rebalance = np.all(problem.infeeds["live_vertex"] != NONE)
    if can_rebalance and bound.gap(best) > _SMALL_GAP:
        best = _better(best, _best_part_of(problem, rebalanced(problem, best)))
    best, _ = branch_and_bound(problem, (EVENLY,), _POLISHING_STEPS, best)
    if best.proven or problem.has_ac_limits or problem.effort == BRIEF:
        return best
    if bound.gap(best) <= _SMALL_GAP:  # the infeeds are all but full
        best = _with_trees_regrown(problem, best, bound)
        if can_rebalance and len(problem.infeeds) > 2 and bound.gap(best) > _PROVEN_GAP:
            # A tree that has nothing left to shed cannot be filled: overload each, and shed anew.
            lowered = problem._replace(limit_kw=_LOWERED_SHARE * problem.limit_kw)
            again = _best_part_of(problem, rebalanced(lowered, best))
            best = _better(best, _with_trees_regrown(problem, again, bound))
        return best._replace(proven=bound.gap(best) <= _PROVEN_GAP)

    bound, trees = flow_bound(problem)
    if can_rebalance and bound.gap(best) > _PROVEN_GAP:
        best = _better(best, _best_part_of(problem, rebalanced(problem, trees)))
    best = _with_trees_regrown(problem, best, bound)
    if bound.gap(best) > _PROVEN_GAP:
        best, _ = branch_and_bound(problem, (EVENLY,), _LONG_STEPS, best)
    if not best.proven and bound.gap(best) > _SMALL_GAP and problem.effort == UTMOST:
        found = IntegerProgram(problem).most_priority(_PROVEN_GAP * bound.flow_kw)
        # HiGHS meets limits only to within its tolerances, so its solution is carried anew.
        carried = _best_part_of(problem, found)
        is_whole = carried.priority >= found.priority - SLACK_KW
        best = _better(best, carried)._replace(proven=found.proven and is_whole)
    return best._replace(proven=best.proven or bound.gap(best) <= _PROVEN_GAP)


def best_island(problem: Problem) -> Solution:
    """The most that generators can carry, where those in one island share its load."""
    best = best_pickup(problem)  # in which each feeds a tree of its own
    if problem.has_ac_limits or len(problem.infeeds) == 1:
        return best
    if np.array_equal(best.infeed_of != NONE, problem.cut_off):
        return best
    if (bound := flow_bound(problem)[0]).gap(best) <= 0:
        return best._replace(proven=True)
    found = IntegerProgram(problem, pooled=True).most_priority(_PROVEN_GAP * bound.flow_kw)
    return _better(best, found)._replace(proven=found.proven or bound.gap(best) <= _PROVEN_GAP)


def best_reconfiguration(problem: Problem, conducting: Flags, required: Flags) -> Solution:
    """The most that can be served with all `required` vertices, and by the fewest operations.

    `conducting` says, by edge, what conducts in a state that serves those.
    """
    # What is on supply is moved before the pick-up, so never by way of what is cut off.
    ends = problem.adjacency.ends
    problem = problem._replace(
        feeds=problem.feeds & ~(required[ends] & (problem.cut_off & ~required)[ends[:, ::-1]])
    )
    if problem.has_ac_limits or problem.effort == BRIEF:
        first = np.where(required, _REQUIRED_PRIORITY, 1) * problem.priority
        return best_pickup(problem._replace(priority=first, spur_priority=-np.ones(len(ends))))
    start = best = forest(problem, conducting, conducting[problem.infeeds["edge"]])
    bound, along_flow = flow_bound(problem)
    if bound.gap(start) <= 0:
        return start._replace(proven=True)
    extra = (_REQUIRED_PRIORITY - 1) * problem.priority * required
    weighted = problem._replace(priority=problem.priority + extra)
    weighted_bound = bound._replace(priority=bound.priority + extra.sum())
    for trees in (start, along_flow):
        if bound.gap(best) > _PROVEN_GAP:
            moved = _best_part_of(weighted, rebalanced(problem, trees))
            moved = _with_trees_regrown(weighted, moved, weighted_bound)
            if np.all(moved.infeed_of[required] != NONE):
                served = float(problem.priority[moved.infeed_of != NONE].sum())
                best = _better(best, moved._replace(priority=served))
    program, proven = IntegerProgram(problem, required), False
    if bound.gap(best) > (0 if program.is_small else _SMALL_GAP):
        found = program.most_priority(_PROVEN_GAP * bound.flow_kw)
        best, proven = _better(best, found), found.proven
    if best.priority > start.priority + SLACK_KW:
        simplest = program.fewest_operations(best)
        if simplest.priority >= best.priority - SLACK_KW:
            best = simplest._replace(refused_by=best.refused_by)
    return best._replace(proven=proven or bound.gap(best) <= _PROVEN_GAP)


def _better(held: Solution, other: Solution) -> Solution:
    if other.priority <= held.priority + SLACK_KW:
        return held
    refused_by = held.refused_by if other.refused_by == NONE else other.refused_by
    return other._replace(refused_by=refused_by, proven=False)


def _best_part_of(problem: Problem, trees: Solution) -> Solution:
    """The best solution that uses only the edges of these trees, which may be overloaded."""
    role = np.where(edges_of(problem, trees.via) | (problem.role == RIGID), problem.role, BARRED)
    return _search_with(problem._replace(role=role), trees, _SHORT_STEPS)


def _with_trees_regrown(problem: Problem, best: Solution, bound: Bound) -> Solution:
    """Search again for each infeed's tree in turn, while the others stay as they are."""
    used = np.unique(best.infeed_of[best.infeed_of != NONE])
    for infeed in used if len(used) > 1 else ():
        if bound.gap(best) <= _PROVEN_GAP:
            break
        touched = ((best.infeed_of != NONE) & (best.infeed_of != infeed))[problem.adjacency.ends.T]
        inside = (problem.role == RIGID) | (edges_of(problem, best.via) & touched[0] & touched[1])
        role = np.where(inside, RIGID, np.where(touched[0] | touched[1], BARRED, problem.role))
        best = _better(best, _search_with(problem._replace(role=role), best, _SHORT_STEPS))
    return best


def _search_with(problem: Problem, trees: Solution, steps: int) -> Solution:
    """A search from only the infeeds that these trees hang from."""
    used = np.unique(trees.infeed_of[trees.infeed_of != NONE])
    flows_kw = problem.flows_kw.take(np.append(0, 1 + used), axis=1)
    fewer = problem._replace(infeeds=problem.infeeds[used], flows_kw=flows_kw)
    found, _ = branch_and_bound(fewer, (EVENLY,), steps)
    return found._replace(infeed_of=np.append(used, NONE)[found.infeed_of], proven=False)
