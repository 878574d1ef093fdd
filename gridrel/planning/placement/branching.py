"""Branch and bound over sets of sites: the tree gives the bounds, and FMEA the values."""

import math
import time
from bisect import bisect_left
from collections.abc import Iterable
from functools import lru_cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from gridrel.compiled import Flags
from gridrel.planning.placement.programme import best_by_count
from gridrel.planning.placement.scoring import Scorer
from gridrel.planning.placement.sites import Chosen

_TRIAL_S = 1.0  # before the pace is trusted
_MOST_LISTED = 1_000_000


class Best(NamedTuple):
    value: float
    chosen: Chosen  # empty while no set is known
    bound: float


class Branching:
    """Takes counts in rising order. Once one is out of reach, no larger one is tried."""

    def __init__(
        self, scorer: Scorer, transfer: str, share: float, faults: Flags | None = None
    ) -> None:
        """`share` is of the time left. With `faults`, only those sections' faults count."""
        self._scorer, self._transfer, self._faults = scorer, transfer, faults
        self._stop, self._gave_up = scorer.after(share), False

    def is_proven(self, best: Best) -> bool:
        return best.value <= best.bound + self._scorer.tolerance

    def improved(self, best: Best, size: int, allowed: Flags) -> Best:
        scorer, tree = self._scorer, self._scorer.tree
        if self.is_proven(best) or self._gave_up:
            return best
        rows = sorted(np.flatnonzero(allowed).tolist(), key=scorer.sites.ids.__getitem__)
        has_bounds = scorer.ideal_is_bound and not tree.is_entered and tree.is_scored[rows].all()
        if not (has_bounds and best.chosen):
            sets = ((best.bound, chosen) for chosen in combinations(rows, size))
            return self._tried(best, sets, math.comb(len(rows), size), None)
        if (listed := self._shortlist(best, rows, size)) is None:
            self._gave_up = True
            return best
        return self._tried(best, listed, len(listed), [bound for bound, _ in listed])

    def _shortlist(
        self, best: Best, rows: list[int], size: int
    ) -> list[tuple[float, Chosen]] | None:
        """The sets that the tree cannot rule out, least bound first. None if time is too short."""
        scorer, tree, by_place = self._scorer, self._scorer.tree, np.array(rows)
        base = best_by_count(tree, 0, math.inf)[0][0] + scorer.measure((), "ideal", ~tree.holds)
        # One pass over the tree bounds every choice of a set's last site.
        savings = lru_cache(maxsize=2 * size)(tree.savings)
        started, total = time.monotonic(), math.comb(len(rows) - 1, size - 1)
        listed: list[tuple[float, Chosen]] = []
        for done, places in enumerate(combinations(range(len(rows) - 1), size - 1)):
            if self._is_hopeless(started, done, total) or len(listed) > _MOST_LISTED:
                return None
            chosen = tuple(rows[place] for place in places)
            cost = base - sum(savings(chosen[:n])[site] for n, site in enumerate(chosen))
            later = by_place[max(places, default=-1) + 1 :]
            bounds = cost - savings(chosen)[later]
            is_open = bounds < best.value - scorer.tolerance
            sets = ((*chosen, site) for site in later[is_open].tolist())
            listed += zip(bounds[is_open].tolist(), sets, strict=True)
        return sorted(listed, key=lambda entry: entry[0])

    def _tried(
        self,
        best: Best,
        sets: Iterable[tuple[float, Chosen]],
        total: int,
        bounds: list[float] | None,
    ) -> Best:
        """Run an FMEA for each set, in rising order of bound, until none can be better."""
        scorer, started = self._scorer, time.monotonic()
        for done, (bound, chosen) in enumerate(sets):
            best = best._replace(bound=max(best.bound, min(bound, best.value)))
            if self.is_proven(best):
                break
            if self._is_hopeless(
                started, done, bisect_left(bounds, best.value) if bounds else total
            ):
                self._gave_up = True
                return best
            if scorer.sites.permits(chosen):
                value = scorer.measure(chosen, self._transfer, self._faults)
                if value < best.value - scorer.tolerance:
                    best = Best(value, chosen, best.bound)
        return best._replace(bound=best.value)

    def _is_hopeless(self, started: float, done: int, total: int) -> bool:
        """Give up as soon as the pace shows that time would run out."""
        now = time.monotonic()
        spent_s, spare_s = now - started, self._stop - now
        return spare_s < 0 or (spent_s > _TRIAL_S and total - done > done * spare_s / spent_s)
