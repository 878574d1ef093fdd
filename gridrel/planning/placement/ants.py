"""An ant colony search. The tree shows the ants the way, and FMEA judges where they end."""

import time
from collections.abc import Iterable
from functools import lru_cache

import numpy as np

from gridrel.compiled import Floats, Ints
from gridrel.planning.placement.scoring import Scorer
from gridrel.planning.placement.sites import Chosen

_ANTS = 8
_FIRST_PHEROMONE = 0.1
_EVAPORATION = 0.1
_VISIBILITY_POWER = 3
_FAINTEST = 1e-6  # the least visibility, so that every site has a chance
_MOST_ROUNDS = 50
_ROUNDS_WITH_NO_GAIN = 4
_SWAPS_TRIED = 2


class Colony:
    def __init__(self, scorer: Scorer, seed: int) -> None:
        self._scorer, self._sites = scorer, scorer.sites
        self._random = np.random.default_rng(seed)
        # Sites go by id, so that the order of rows decides nothing.
        self._by_id = np.argsort(self._sites.ids.to_numpy())
        self._alone = scorer.savings((), ~scorer.tree.holds, scorer.left_s / 4)
        self._sight = lru_cache(maxsize=512)(self._savings)

    def search(self, count: int, known: Iterable[Chosen], within_s: float) -> Chosen:
        """The best set found. `known` sets, of this count or fewer, give it a start."""
        stop = time.monotonic() + within_s
        starts = [self._walk(start, count, None) for start in (*known, ())]
        best = min(filter(None, starts), key=self._value, default=None)
        best = self._swapped(best or self._sites.some_that_fit(count), stop)
        pheromone, idle = np.full(len(self._by_id), _FIRST_PHEROMONE), 0
        for _ in range(_MOST_ROUNDS):
            walks = (self._walk((), count, pheromone) for _ in range(_ANTS) if self._may_go(stop))
            leader = min(filter(None, walks), key=self._value, default=best)
            leader, idle = self._swapped(leader, stop), idle + 1
            if self._beats(leader, best):
                best, idle = leader, 0
            if idle == _ROUNDS_WITH_NO_GAIN:
                break
            pheromone *= 1 - _EVAPORATION
            for trail in (leader, best):
                pheromone[list(trail)] += _EVAPORATION * _FIRST_PHEROMONE
        return tuple(sorted(best))

    def _may_go(self, stop: float) -> bool:
        in_time = time.monotonic() < stop
        self._scorer.ran_out |= not in_time
        return in_time

    def _value(self, chosen: Chosen) -> float:
        return self._scorer.value(chosen, self._scorer.transfer)

    def _beats(self, chosen: Chosen, other: Chosen) -> bool:
        return self._value(chosen) < self._value(other) - self._scorer.tolerance

    def _savings(self, chosen: Chosen) -> tuple[Ints, Floats]:
        """The sites still free, and what each seems to save."""
        saved = self._scorer.tree.savings(chosen)
        saved = np.nan_to_num(np.where(np.isnan(saved), self._alone, saved))
        free = self._by_id[self._sites.free(chosen)[self._by_id]]
        return free, saved[free]

    def _walk(self, chosen: Chosen, count: int, pheromone: Floats | None) -> Chosen | None:
        """Add sites by chance, or with no pheromone the most visible. None at a dead end."""
        while len(chosen) < count:
            free, saved = self._sight(tuple(sorted(chosen)))
            if not len(free):
                return None
            if pheromone is None:
                site = free[saved.argmax()]
            else:
                visibility = np.maximum(saved, 0) / (max(saved.max(), 0) or 1)
                appeal = pheromone[free] * (visibility**_VISIBILITY_POWER + _FAINTEST)
                site = self._random.choice(free, p=appeal / appeal.sum())
            chosen += (int(site),)
        return chosen

    def _swapped(self, chosen: Chosen, stop: float) -> Chosen:
        """Move one device at a time to a site that looks better, while that helps."""
        improved = True
        while improved:
            improved = False
            for leaving in sorted(chosen, key=self._sites.ids.__getitem__):
                rest = tuple(sorted(site for site in chosen if site != leaving))
                free, saved = self._sight(rest)
                for site in free[np.argsort(-saved, kind="stable")[:_SWAPS_TRIED]].tolist():
                    if self._may_go(stop) and self._beats((*rest, site), chosen):
                        chosen, improved = (*rest, site), True
        return chosen


def ants(scorer: Scorer, count: int, seed: int) -> list[Chosen]:
    colony, found = Colony(scorer, seed), list[Chosen]()
    for size in range(1, count + 1):
        found.append(colony.search(size, found[-1:], scorer.left_s / (count + 1 - size)))
    return found
