"""Finds the best solution of a problem, trying cheap methods before dear ones.

Most problems are small, and a short branch and bound ends them. Where it does not, moving the open
points finds a better solution, and maximum flows show how far from the best that can be. A long
branch and bound, and then HiGHS, take what is left, as far as the problem's `effort` allows. Every
limit is a count of steps, never a time, so results are repeatable.

Within the last 0.01% of the bound, equal states may be ranked otherwise than the tiers say.

A *brief* search is the short branch and bound, branch exchange and a greedy pass; overlapping
faults in a simulation always get it, and planning may screen plans with it. A *short* one adds the
maximum flows, and grows each tie's tree again while the others stay. A *long* one adds the long
branch and bound, and the *full* one HiGHS, which raises one tier of priority after another.
"""

import numpy as np

from gridrel.compiled import NONE, Flags, Ints
from gridrel.contingency.search.blocks import Reach, reach_of
from gridrel.contingency.search.bounds import Bound, flow_bound, knapsack_bound, radial_flow_bound
from gridrel.contingency.search.branch_and_bound import (
    EVENLY,
    MOST_ROOM_FIRST,
    ONE_BY_ONE,
    branch_and_bound,
)
from gridrel.contingency.search.densest_first import densest_first, has_uneven_density
from gridrel.contingency.search.integer_program import IntegerProgram
from gridrel.contingency.search.problem import (
    BARRED,
    BRIEF,
    LONG,
    RIGID,
    SHORT,
    PickupProblem,
    Solution,
    edges_of,
    forest,
)
from gridrel.contingency.search.rebalancing import rebalanced
from gridrel.contingency.supply import Ceiling

_SHORT_STEPS, _POLISHING_STEPS, _FILLING_STEPS, _LONG_STEPS = 500, 4000, 20_000, 50_000
# A solution this near the bound counts as the best, as it does by default in HiGHS.
_PROVEN_GAP = 1e-4
# Infeeds that are this near full are not worth a long search, though the solution stays unproven.
_SMALL_GAP = 5e-3
_LOWERED_SHARES = (0.9, 0.95, 0.8, 0.85)
_LEAST_REQUIRED_KW = 1e-3  # what a vertex with no load counts for, where it must stay on supply


def best_pickup(problem: PickupProblem) -> Solution:
    """The most that ties can pick up."""
    orders = (ONE_BY_ONE, MOST_ROOM_FIRST, EVENLY) if len(problem.infeeds) > 1 else (EVENLY,)
    best = branch_and_bound(problem, orders, _SHORT_STEPS)
    if best.proven:
        return _exhaustive(problem, best)
    room_kw, reach = best.ceiling.kw, reach_of(problem)
    bound = knapsack_bound(reach, room_kw)
    can_rebalance = _are_ties(problem)
    if has_uneven_density(reach):
        best = _better(best, _best_part_of(problem, reach, _nearest_trees(problem, reach)))
    if can_rebalance and not _is_all_but_full(problem, best, bound, room_kw):
        best = _better(best, _best_part_of(problem, reach, rebalanced(problem, best)))
    if bound.is_met_by(best) and not problem.has_ac_limits:
        return _judged(best, bound)
    best = branch_and_bound(problem, (EVENLY,), _POLISHING_STEPS, best)
    if best.proven:
        return _exhaustive(problem, best)
    if problem.has_ac_limits:
        return best._replace(ceiling=bound.ceiling)
    if problem.effort == BRIEF:
        return _judged(best, bound)
    if _is_all_but_full(problem, best, bound, room_kw):
        return _judged(_topped_up(problem, reach, best, bound), bound)
    if bound.gap(best) <= 0:
        return _judged(best, bound)

    flow_kw, trees = flow_bound(problem, reach)
    bound = knapsack_bound(reach, min(room_kw, flow_kw))
    if can_rebalance and bound.gap(best) > _PROVEN_GAP:
        best = _better(best, _best_part_of(problem, reach, rebalanced(problem, trees)))
    if bound.gap(best) > _PROVEN_GAP:
        bound = knapsack_bound(reach, min(room_kw, flow_kw, radial_flow_bound(problem, reach)))
    best = _with_trees_regrown(problem, best, bound)
    if bound.gap(best) > _PROVEN_GAP and problem.effort >= LONG:
        best = branch_and_bound(problem, (EVENLY,), _LONG_STEPS, best)
        if best.proven:
            return _exhaustive(problem, best)
    if bound.gap(best) <= _PROVEN_GAP:
        return _judged(best, bound)
    is_full = _is_all_but_full(problem, best, bound, flow_kw)
    if problem.effort == SHORT or (problem.effort == LONG and not is_full):
        return _judged(best, bound)._replace(open_blocks=reach.usable_count)
    if is_full:
        return _judged(best, bound)
    found = IntegerProgram(problem, reach).most_priority(best, _tolerance(bound))
    # HiGHS meets limits only to within its tolerances, so its solution is carried anew.
    carried = _best_part_of(problem, reach, found)
    is_proven = found.proven and not found.beats(carried)
    return _judged(_better(best, carried), bound, found._replace(proven=is_proven))


def best_island(problem: PickupProblem) -> Solution:
    """The most that generators can carry, where those in one island share its load."""
    best = best_pickup(problem)  # in which each feeds a tree of its own
    if problem.has_ac_limits or len(problem.infeeds) == 1:
        return best
    if np.array_equal(best.infeed_of != NONE, problem.cut_off):
        return best
    reach = reach_of(problem, is_radial=False)
    bound = knapsack_bound(reach, flow_bound(problem, reach)[0])
    if bound.is_met_by(best):
        return _judged(best, bound)
    found = IntegerProgram(problem, reach, pooled=True).most_priority(best, _tolerance(bound))
    return _judged(_better(best, found), bound, found)


def best_reconfiguration(problem: PickupProblem, conducting: Flags, required: Flags) -> Solution:
    """The most that can be served with all `required` vertices, and by the fewest operations.

    `conducting` says, by edge, what conducts in a state that serves those.
    """
    # What is on supply is moved before the pick-up, so never by way of what is cut off.
    ends = problem.adjacency.ends
    problem = problem._replace(
        feeds=problem.feeds & ~(required[ends] & (problem.cut_off & ~required)[ends[:, ::-1]])
    )
    on_supply = required * (np.abs(problem.demand_kw) + _LEAST_REQUIRED_KW)
    weighted = problem._replace(priority=np.vstack((on_supply, problem.priority)))
    if problem.has_ac_limits or problem.effort == BRIEF:
        found = best_pickup(weighted._replace(is_spur=np.zeros(len(ends), bool)))
        return found._replace(priority=found.priority[1:], ceiling=Ceiling(found.ceiling.kw))
    start = best = forest(problem, conducting, conducting[problem.infeeds["edge"]])
    reach, weighted_reach = reach_of(problem), reach_of(weighted)
    flow_kw, along_flow = flow_bound(problem, reach)
    weighted_bound = knapsack_bound(weighted_reach, flow_kw)
    bound = weighted_bound.without_first_tier()
    if bound.gap(start) <= 0 and bound.is_met_by(start):
        return _judged(start, bound)
    for trees in (start, along_flow):
        if bound.gap(best) > _PROVEN_GAP:
            moved = _best_part_of(weighted, weighted_reach, rebalanced(problem, trees))
            moved = _with_trees_regrown(weighted, moved, weighted_bound)
            if np.all(moved.infeed_of[required] != NONE):
                best = _better(best, moved._replace(priority=moved.priority[1:]))
    program, open_blocks = IntegerProgram(problem, reach, required), 0
    by_highs: Solution | None = None
    if not bound.is_met_by(best) if program.is_small else bound.gap(best) > _SMALL_GAP:
        if problem.effort > SHORT:
            by_highs = program.most_priority(best, _tolerance(bound))
            best = _better(best, by_highs)
        else:
            open_blocks = reach.usable_count
    if best.beats(start) and not open_blocks:
        simplest = program.fewest_operations(best)
        if not best.beats(simplest):
            best = simplest._replace(refused_by=best.refused_by)
    return _judged(best, bound, by_highs)._replace(open_blocks=open_blocks)


def least_that_is_proven(most: float) -> float:
    """The priority that counts as the best, where no solution can have more than `most`."""
    return (1 - _PROVEN_GAP) * most


def _topped_up(problem: PickupProblem, reach: Reach, best: Solution, bound: Bound) -> Solution:
    """Local searches for the last fraction of a percent, where the infeeds are all but full."""
    best = _with_trees_regrown(problem, best, bound)
    tries = (len(problem.infeeds) - 1) // 2 * _are_ties(problem)  # more infeeds, more ways to share
    for number, share in enumerate(_LOWERED_SHARES[:tries]):
        if bound.gap(best) <= _PROVEN_GAP:
            break
        # A tree that has nothing left to shed cannot be filled: overload each, and shed anew.
        lowered = problem._replace(limit_kw=share * problem.limit_kw)
        again = _best_part_of(problem, reach, rebalanced(lowered, best))
        steps = _FILLING_STEPS if number else _SHORT_STEPS
        best = _better(best, _with_trees_regrown(problem, again, bound, steps))
    return best


def _are_ties(problem: PickupProblem) -> bool:
    """Whether the infeeds are ties, between which load can be rebalanced, and not generators."""
    return bool(np.all(problem.infeeds["live_vertex"] != NONE))


def _exhaustive(problem: PickupProblem, best: Solution) -> Solution:
    """A solution that branch and bound has proven is its own ceiling, unless AC limits cut in."""
    if problem.has_ac_limits:
        return best
    return best._replace(ceiling=Ceiling(best.ceiling.kw, float(best.priority[0])))


def _judged(best: Solution, bound: Bound, by_highs: Solution | None = None) -> Solution:
    """With its ceiling, and proven if it is near enough to the bound or if HiGHS proved it."""
    best = best._replace(proven=bound.gap(best) <= _PROVEN_GAP, ceiling=bound.ceiling)
    if by_highs is None:
        return best
    ceiling = best.ceiling.lowered_to(by_highs.ceiling)
    return best._replace(proven=bool(best.proven or by_highs.proven), ceiling=ceiling)


def _tolerance(bound: Bound) -> float:
    """The priority, in the tier that decides the last kW, that a proof may leave open."""
    return _PROVEN_GAP * bound.per_kw * bound.flow_kw


def _is_all_but_full(problem: PickupProblem, best: Solution, bound: Bound, most_kw: float) -> bool:
    carried_kw = problem.demand_kw[best.infeed_of != NONE].sum()
    return bool(carried_kw >= (1 - _SMALL_GAP) * most_kw and bound.gap(best) <= _SMALL_GAP)


def _better(held: Solution, other: Solution) -> Solution:
    if not other.beats(held):
        return held
    refused_by = held.refused_by if other.refused_by == NONE else other.refused_by
    return other._replace(refused_by=refused_by, proven=False)


def _nearest_trees(problem: PickupProblem, reach: Reach) -> Solution:
    """Each block hangs from the infeed that is the fewest devices away."""
    order = np.argsort(-reach.infeed_kw.round(6), kind="stable")
    _, widest = np.unique(reach.of_vertex[problem.infeeds["vertex"][order]], return_index=True)
    used = np.isin(np.arange(len(order)), order[widest]) & (reach.infeed_kw >= 0)
    return forest(problem, problem.role == RIGID, used, spread=True)


def _best_part_of(problem: PickupProblem, reach: Reach, trees: Solution) -> Solution:
    """The best solution that uses only the edges of these trees, which may be overloaded.

    Where blocks differ in density, the greedy one is tried too, and then grown by any edge.
    """
    role = np.where(edges_of(problem, trees.via) | (problem.role == RIGID), problem.role, BARRED)
    best = _search_with(problem._replace(role=role), trees)
    if not has_uneven_density(reach):
        return best
    greedy = densest_first(problem, reach, trees)
    is_inner = problem.cut_off[problem.adjacency.ends].all(axis=1)
    role = np.where(edges_of(problem, greedy.via) & is_inner, RIGID, problem.role)
    return _better(_better(best, greedy), _search_with(problem._replace(role=role), greedy))


def _with_trees_regrown(
    problem: PickupProblem, best: Solution, bound: Bound, steps: int = _SHORT_STEPS
) -> Solution:
    """Search again for each infeed's tree in turn, while the others stay as they are."""
    used = _infeeds_in(best)
    for infeed in used if len(used) > 1 else ():
        if bound.gap(best) <= _PROVEN_GAP:
            break
        touched = ((best.infeed_of != NONE) & (best.infeed_of != infeed))[problem.adjacency.ends.T]
        inside = (problem.role == RIGID) | (edges_of(problem, best.via) & touched[0] & touched[1])
        role = np.where(inside, RIGID, np.where(touched[0] | touched[1], BARRED, problem.role))
        best = _better(best, _search_with(problem._replace(role=role), best, steps))
    return best


def _search_with(problem: PickupProblem, trees: Solution, steps: int = _SHORT_STEPS) -> Solution:
    """A search from only the infeeds that these trees hang from."""
    used = _infeeds_in(trees)
    flows_kw = problem.flows_kw.take(np.append(0, 1 + used), axis=1)
    fewer = problem._replace(infeeds=problem.infeeds[used], flows_kw=flows_kw)
    found = branch_and_bound(fewer, (EVENLY,), steps)
    return found._replace(infeed_of=np.append(used, NONE)[found.infeed_of], proven=False)


def _infeeds_in(trees: Solution) -> Ints:
    return np.flatnonzero(np.bincount(trees.infeed_of + 1)[1:])
