"""Holds a transfer to the limits that the search cannot see, by capping one tie at a time.

The search knows DC flow at one level of load. Its answer is checked at the other levels, and with
the loops inside a zone closed. A tie that breaks a limit there is capped at the most that holds,
found by bisection, and the search is run again.
"""

from typing import NamedTuple

import numpy as np

from gridrel.compiled import NONE, Floats
from gridrel.contingency.loading import SLACK_KW
from gridrel.contingency.pickup import Pickup
from gridrel.contingency.search.best import best_pickup
from gridrel.contingency.search.problem import Solution
from gridrel.contingency.search.short_plans import shortened
from gridrel.contingency.supply import Breach, Supply
from gridrel.topology.adjacency import UNREACHED


class _Plan(NamedTuple):
    supply: Supply
    solution: Solution
    carried_kw: Floats  # by tie


class _Trials:
    """Searches and checks one transfer under different caps. Neither is done twice."""

    def __init__(self, pickup: Pickup) -> None:
        self._pickup = pickup
        self._plans: dict[bytes, _Plan] = {}
        self._blamed: dict[bytes, dict[int, int]] = {}

    def plan(self, caps_kw: Floats) -> _Plan:
        """The best transfer at the first level, with no tie above its cap."""
        pickup, key = self._pickup, caps_kw.tobytes()
        if key not in self._plans:
            pickup.problem.infeeds["cap_kw"] = caps_kw
            self._plans[key] = _plan_of(pickup, best_pickup(pickup.problem))
        return self._plans[key]

    def blamed(self, plan: _Plan) -> dict[int, int]:
        """The ties to cut back, each with an element that it overloads."""
        pickup, key = self._pickup, plan.supply.conducting.tobytes()
        if key not in self._blamed:
            blamed = self._blamed[key] = {}
            breaches = _breaches(pickup, plan.supply) if plan.supply.transferred.any() else []
            for element in dict.fromkeys(breach.element for breach in breaches):
                blamed.setdefault(_culprit(pickup, element, plan), element)
        return self._blamed[key]


def within_every_limit(pickup: Pickup, ideal: Supply) -> Supply:
    """The largest transfer found that breaks no limit."""
    if len(pickup.demand.load_kw) == 1 and not pickup.has_loops:
        # The search sees every limit.
        return pickup.supply(_shortened(pickup, best_pickup(pickup.problem)))
    trials, caps_kw = _Trials(pickup), np.full(len(pickup.problem.infeeds), np.inf)
    plan = trials.plan(caps_kw)
    # The search opens loops, so a part that is a loop may carry more when left whole.
    may_loop = pickup.has_loops and not pickup.problem.has_ac_limits
    if plan.supply.limit and may_loop and not _breaches(pickup, ideal):
        return ideal
    limit = None
    while blamed := trials.blamed(plan):
        tie = min(blamed)
        limit = pickup.area.loading.capacity_text(blamed[tie])
        caps_kw[tie] = _largest_cap_kw(trials, tie, caps_kw, plan.carried_kw[tie])
        plan = trials.plan(caps_kw)
    pickup.problem.infeeds["cap_kw"] = caps_kw
    if (found := _shortened(pickup, plan.solution)) is not plan.solution:
        shorter = _plan_of(pickup, found)
        plan = plan if trials.blamed(shorter) else shorter
    if limit is None or not np.any(ideal.transferred & ~plan.supply.transferred):
        return plan.supply
    return plan.supply._replace(limit=limit)


def _plan_of(pickup: Pickup, found: Solution) -> _Plan:
    return _Plan(pickup.supply(found), found, pickup.carried_kw(found))


def _shortened(pickup: Pickup, found: Solution) -> Solution:
    is_ac = pickup.area.loading.ac_check is not None
    return shortened(pickup.problem, found, best_pickup, is_ac=is_ac)


def _largest_cap_kw(trials: _Trials, tie: int, caps_kw: Floats, too_much_kw: float) -> float:
    """Bisect on what one tie carries, trying the smallest cut first."""
    caps_kw, holds_kw, is_first_trial = caps_kw.copy(), -np.inf, True

    def carries_more(plan: _Plan) -> bool:
        return bool(
            np.any(plan.solution.infeed_of == tie) and plan.carried_kw[tie] > holds_kw + SLACK_KW
        )

    while True:
        caps_kw[tie] = too_much_kw - 100 * SLACK_KW
        if not carries_more(plan := trials.plan(caps_kw)):
            return float(min(holds_kw + SLACK_KW, caps_kw[tie]))
        if not is_first_trial:
            caps_kw[tie] = (max(holds_kw, 0) + plan.carried_kw[tie]) / 2
            if carries_more(halfway := trials.plan(caps_kw)):
                plan = halfway
        if tie in trials.blamed(plan):
            too_much_kw = plan.carried_kw[tie]
        else:
            holds_kw = plan.carried_kw[tie]
        is_first_trial = False


def _breaches(pickup: Pickup, supply: Supply) -> list[Breach]:
    loading, lost = pickup.area.loading, pickup.isolation.lost
    first_level = 0 if pickup.has_loops else 1
    return loading.breaches(supply.conducting, pickup.before, lost, pickup.demand, first_level)


def _culprit(pickup: Pickup, element: int, plan: _Plan) -> int:
    """The tie that feeds an overloaded element, or that draws most through it or one above."""
    ends, tree = pickup.problem.adjacency.ends, pickup.tree
    vertex = ends[element, 0] if element < len(ends) else NONE
    if vertex != NONE and plan.solution.infeed_of[vertex] != NONE:
        return int(plan.solution.infeed_of[vertex])
    in_use = np.isin(np.arange(len(plan.carried_kw)), plan.solution.infeed_of)
    drawn_kw = np.where(in_use, np.abs(plan.carried_kw) + SLACK_KW, 0)
    above = [element]
    while vertex != NONE and tree.via[vertex] not in (NONE, UNREACHED):
        above.append(tree.via[vertex])
        vertex = tree.parent[vertex]
    for shared in above:
        through_kw = np.abs(pickup.problem.flows_kw[shared, 1:]) * drawn_kw
        if through_kw.max() > 0:
            return int(through_kw.argmax())
    return int(drawn_kw.argmax())
