"""The best sites for each count: by the tree where the objective separates, else by trying all."""

import math
import time
from itertools import combinations
from typing import NamedTuple

import numpy as np

from gridrel.model.compiled import Flags
from gridrel.planning.ants import Colony
from gridrel.planning.programme import best_by_count
from gridrel.planning.scoring import Scorer
from gridrel.planning.sites import Chosen
from gridrel.planning.states import TooLargeError

# The share of the time left that a proof may take. The rest is for a good plan if it fails.
_PROOF_SHARE = 0.8
_TRIAL_S = 2.0
_PATIENCE = 1.5

_ByCount = list[tuple[float, Chosen]]


class Found(NamedTuple):
    chosen: Chosen
    proven: bool  # under the scorer's search_transfer


def exact(scorer: Scorer, count: int, seed: int) -> list[Found]:
    """Faults on the tree depend only on its sites, and other faults only on the other sites.

    So the best plan joins a best set from each side.
    """
    sites = scorer.sites
    share = _PROOF_SHARE if scorer.separates.any() else 1 - _PROOF_SHARE
    try:
        guide = best_by_count(scorer.tree, count, scorer.deadline - (1 - share) * scorer.left_s)
    except TooLargeError:
        guide = []
    on_tree = guide if guide and scorer.separates.any() else [(0.0, ())]
    others = sites.allowed & ~scorer.separates if on_tree is guide else sites.allowed
    off_tree, tried_all = _enumerated(scorer, others, count)

    found = []
    for size in range(1, count + 1):
        joined = [
            (cost + off_tree[size - len(chosen)][0], chosen + off_tree[size - len(chosen)][1])
            for cost, chosen in on_tree
            if 0 <= size - len(chosen) < len(off_tree)
        ]
        chosen = min(joined)[1] if joined else ()
        fits = bool(chosen) and sites.permits(chosen)
        found.append(Found(chosen if fits else (), fits and (tried_all or size < len(off_tree))))
    if tried_all and not all(plan.proven for plan in found):
        # The cap on reclosers in series joins the two sides.
        for size, (_, chosen) in enumerate(_enumerated(scorer, sites.allowed, count)[0][1:]):
            found[size] = Found(chosen, True)

    unproven = [place for place, plan in enumerate(found) if not plan.proven]
    if not unproven:
        return found
    colony = Colony(scorer, seed)
    for done, place in enumerate(unproven):
        known = [plan.chosen for plan in found[max(place - 1, 0) : place + 1]]
        known += [chosen for _, chosen in guide[place + 1 : place + 2]]
        within_s = scorer.left_s / (len(unproven) - done)
        found[place] = Found(colony.search(place + 1, known, within_s), False)
    return found


def _enumerated(scorer: Scorer, allowed: Flags, count: int) -> tuple[_ByCount, bool]:
    """The best of these sites for 0 devices and up, and whether no count was left untried."""
    sites, transfer = scorer.sites, scorer.search_transfer
    rows = sorted(np.flatnonzero(allowed).tolist(), key=sites.ids.__getitem__)
    best: _ByCount = [(scorer.value((), transfer), ())]
    reserve_s = (1 - _PROOF_SHARE) * scorer.left_s
    for size in range(1, min(count, len(rows)) + 1):
        started, total = time.monotonic(), math.comb(len(rows), size)
        least: tuple[float, Chosen] = (math.inf, ())
        for done, chosen in enumerate(combinations(rows, size)):
            # Give up as soon as the pace shows that time would run out.
            spent_s, spare_s = time.monotonic() - started, scorer.left_s - reserve_s
            hopeless = spent_s > _TRIAL_S and total - done > _PATIENCE * done * spare_s / spent_s
            if hopeless or spare_s < 0:
                return best, False
            value = scorer.measure(chosen, transfer) if sites.permits(chosen) else math.inf
            if value < least[0] - scorer.tolerance:
                least = value, chosen
        if not least[1]:
            break
        best.append(least)
    return best, True
