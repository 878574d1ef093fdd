"""Swaps for where the model ranks plans well, but stays too far below FMEA to rule any out.

They are ranked by the model plus its expected slack, which ridge regression fits to the plans
judged so far.
"""

import numpy as np

from gridrel.compiled import Floats
from gridrel.planning.actions import Chosen
from gridrel.planning.bounds.linear.guide import LinearGuide
from gridrel.planning.search.attempt import Attempt

_WIDTH = 8  # actions tried in the place of each
_MOST_MISSES = 40
_MOST_FITTED = 150  # of the judged plans, the nearest
_NOISE = 0.3  # for each action that differs, as a share of the variance of its own effect


def swap_by_slack(attempt: Attempt, guide: LinearGuide, stop: float) -> None:
    """Judge the neighbours of the best plan, first those whose FMEA is expected to be least.

    That is the model's value and its *slack*: what FMEA adds to it. Ridge regression on the plans
    judged so far gives each action its share of the slack.
    """
    goal, plan, misses = attempt.goal, None, 0
    near: list[Chosen] = []
    while attempt.has_time(stop) and misses < _MOST_MISSES:
        if plan != attempt.plan:
            plan, misses = attempt.plan, 0
            near = _neighbours(attempt, guide, stop)
        near = [other for other in near if not attempt.is_known(other)]
        if not near:
            return
        values = np.array([guide.score(goal, other).value for other in near])
        attempt.offer(near.pop(int(np.argmin(values + _slack(attempt, guide, near)))))
        misses += 1


def _neighbours(attempt: Attempt, guide: LinearGuide, stop: float) -> list[Chosen]:
    """Those with one action added or exchanged, that the model does not rule out."""
    goal, plan, found = attempt.goal, attempt.plan, list[Chosen]()
    for rest in (plan, *(plan - {number} for number in sorted(plan))):
        free = attempt.free(rest)
        free[list(plan)] = False
        if free.any() and attempt.has_time(stop):
            found += [rest | {n} for n in guide.additions(goal, rest, free)[:_WIDTH].tolist()]
    return [p for p in found if goal.admits(p) and goal.beats(guide.score(goal, p), attempt.score)]


def _slack(attempt: Attempt, guide: LinearGuide, plans: list[Chosen]) -> Floats:
    """By plan: how much more slack it is expected to have than the best one."""
    goal, best, judge, made = attempt.goal, attempt.plan, attempt.judge, attempt.variant.made
    known = sorted((p - made for p in judge.known if p >= made), key=lambda p: len(p ^ best))
    known = [p for p in known[:_MOST_FITTED] if guide.choices.is_open[list(p)].all()]
    slack = np.array(
        [goal.score(p, judge.known[p | made]).value - guide.score(goal, p).value for p in known]
    )
    seen, unseen = (
        np.array([guide.model.taken(p ^ best) for p in some]) for some in (known, plans)
    )
    products = seen @ seen.T
    noise = np.diag(_NOISE * products.diagonal() + 1e-9)
    return np.asarray(unseen @ (seen.T @ np.linalg.solve(products + noise, slack - slack[0])))
