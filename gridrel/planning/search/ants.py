"""An ant colony search for a set number of actions.

In each round every ant builds a plan, and FMEA judges it. The round's best is improved by moving
one device at a time. The search ends after some rounds with no gain. The same seed gives the same
plans, unless the time limit cuts in.
"""

import numpy as np

from gridrel.compiled import Floats
from gridrel.planning.actions import NOTHING, Chosen
from gridrel.planning.search.attempt import Attempt, Guide
from gridrel.planning.search.goal import NO_PLAN, Score
from gridrel.planning.search.greedy import judged_gains
from gridrel.planning.search.swaps import swapped

_ANTS = 8
_FIRST_PHEROMONE = 0.1
_EVAPORATION = 0.1
_VISIBILITY_POWER = 3
_FAINTEST = 1e-6  # the least visibility, so that every site has a chance
_MOST_ROUNDS = 50
_ROUNDS_WITH_NO_GAIN = 4
_SWAPS_TRIED = 2
_SHARE_FOR_BLIND_SPOTS = 0.25


class Colony:
    """Each ant builds a plan, and draws each action by pheromone × visibility³.

    An action's visibility is its estimated gain, given the ant's earlier choices.
    """

    def __init__(self, seed: int) -> None:
        self._random = np.random.default_rng(seed)
        self._judged_gains: Floats | None = None

    def improve(self, attempt: Attempt) -> None:
        """Search until the attempt's stop, or until some rounds have brought no gain."""
        if not attempt.has_time():
            return
        guides = attempt.guides(attempt.after(_SHARE_FOR_BLIND_SPOTS))[:1]
        if self._judged_gains is None:
            self._judged_gains = self._at_blind_spots(attempt, guides)

        def score(plan: Chosen) -> Score:
            return attempt.judged(plan) if attempt.is_known(plan) or attempt.has_time() else NO_PLAN

        swapped(attempt, attempt.plan, guides, attempt.stop, _SWAPS_TRIED)
        pheromone, idle = np.full(len(attempt.goal.costs), _FIRST_PHEROMONE), 0
        for _ in range(_MOST_ROUNDS):
            best = attempt.plan
            walks = (self._walk(attempt, guides, pheromone) for _ in range(_ANTS))
            of_round = min(filter(None, walks), key=score, default=best)
            of_round = swapped(attempt, of_round, guides, attempt.stop, _SWAPS_TRIED)
            idle = idle + 1 if attempt.plan == best else 0
            if idle == _ROUNDS_WITH_NO_GAIN:
                break
            pheromone *= 1 - _EVAPORATION
            for trail in (of_round, attempt.plan):
                pheromone[list(trail)] += _EVAPORATION * _FIRST_PHEROMONE

    @staticmethod
    def _at_blind_spots(attempt: Attempt, guides: list[Guide]) -> Floats:
        """Where the guide can mislead, as in a loop meant to be closed, FMEA rates a site."""
        wanted = attempt.free(NOTHING) & (guides[0].blind_spots(attempt.goal) if guides else True)
        stop = attempt.clock.after(_SHARE_FOR_BLIND_SPOTS)
        return judged_gains(attempt, attempt.judge, guides, NOTHING, wanted, stop)

    def _walk(self, attempt: Attempt, guides: list[Guide], pheromone: Floats) -> Chosen | None:
        """Draw one ant's plan. None if no action is left for it, or when time is up."""
        plan, judged = NOTHING, self._judged_gains
        assert judged is not None
        while len(free := np.flatnonzero(attempt.free(plan))) and attempt.has_time():
            estimates = guides[0].gains(attempt.goal, plan) if guides else 0.0
            gains = np.where(np.isnan(judged), estimates, judged)[free]
            visibility = np.maximum(gains, 0) / (max(gains.max(), 0) or 1)
            appeal = pheromone[free] * (visibility**_VISIBILITY_POWER + _FAINTEST)
            plan |= {int(self._random.choice(free, p=appeal / appeal.sum()))}
        return plan if attempt.goal.admits(plan) else None
