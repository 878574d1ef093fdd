"""The best sites for each count. The tree gives a plan and a bound; FMEA closes any gap."""

import math
from typing import NamedTuple

import numpy as np

from gridrel.planning.placement.ants import Colony
from gridrel.planning.placement.branching import Best, Branching
from gridrel.planning.placement.programme import best_by_count
from gridrel.planning.placement.scoring import Scorer
from gridrel.planning.placement.sites import Chosen
from gridrel.planning.placement.states import TooLargeError
from gridrel.planning.placement.tree import FeederTree

# The share of the time left that a step of a proof may take. The rest is for the next step.
_PROOF_SHARE = 0.8

_ByCount = list[tuple[float, Chosen]]


class Found(NamedTuple):
    chosen: Chosen
    bound: float | None = None  # under the study's transfer; None if no proof was sought
    is_ideal_best: bool = False


def exact(scorer: Scorer, count: int, seed: int) -> list[Found]:
    found, transfer = _by_the_tree(scorer, count), scorer.transfer
    branching = Branching(scorer, transfer, _PROOF_SHARE)
    unproven = []
    for size, (chosen, bound, is_ideal_best) in enumerate(found, 1):
        assert bound is not None
        best = Best(scorer.value(chosen, transfer) if chosen else math.inf, chosen, bound)
        best = branching.improved(best, size, scorer.sites.allowed)
        found[size - 1] = Found(best.chosen, best.bound, is_ideal_best and best.chosen == chosen)
        if not (is_ideal_best or branching.is_proven(best)):
            unproven.append(size)
    if unproven:
        colony = Colony(scorer, seed)
        for done, size in enumerate(unproven):
            known = [plan.chosen for plan in found[max(size - 2, 0) : size]]
            chosen = colony.search(size, known, scorer.left_s / (len(unproven) - done))
            found[size - 1] = found[size - 1]._replace(chosen=chosen)
    return found


def _by_the_tree(scorer: Scorer, count: int) -> list[Found]:
    """Faults on the tree depend only on its sites, and other faults only on the other sites.

    So the best plan joins a best set from each side. Where it is not known, `chosen` is empty.
    """
    sites, floor, found = scorer.sites, scorer.floor(), []
    on_tree = _on_tree(scorer, count) if scorer.tree.is_site.any() else []
    off_tree = _off_tree(scorer, count) if on_tree else []
    for size in range(1, count + 1):
        joined = [
            (cost + off_tree[size - placed][0], chosen + off_tree[size - placed][1])
            for placed, (cost, chosen) in enumerate(on_tree[: size + 1])
            if size - placed < len(off_tree)
        ]
        bound, chosen = min(joined, default=(floor, ()))
        chosen = chosen if len(chosen) == size and sites.permits(chosen) else ()
        is_best = bool(chosen) and scorer.value(chosen, "ideal") <= bound + scorer.tolerance
        found.append(Found(chosen, max(bound, floor) if scorer.ideal_is_bound else floor, is_best))
    return found


def _on_tree(scorer: Scorer, count: int) -> _ByCount:
    """From 0 devices up: a bound on the cost of the tree's faults, and the sites that give it."""

    def solved(tree: FeederTree, most: int, share: float) -> _ByCount:
        try:
            return best_by_count(tree, most, scorer.after(share))
        except TooLargeError:
            return []

    # Were the search to fail at the time limit, there would be no time for a bound.
    flawless = []
    if scorer.sites.device["kind"] == "recloser" and scorer.sites.device["success"] < 1:
        flawless = solved(FeederTree(scorer.sites, scorer.objective, True), count, _PROOF_SHARE)
    if best := solved(scorer.tree, count, _PROOF_SHARE):
        return best
    for most in range(1, count):
        if not (fewer := solved(scorer.tree, most, 1 - _PROOF_SHARE)):
            break
        best = fewer
    rest = flawless or [(scorer.floor(scorer.tree.holds), ())] * (count + 1)
    return best + rest[len(best) :]


def _off_tree(scorer: Scorer, count: int) -> _ByCount:
    """The same for the other faults. A set that is too short stands for one that is not known."""
    faults = ~scorer.tree.holds
    allowed, floor = scorer.sites.allowed & faults, scorer.floor(faults)
    sizes = range(min(count, int(np.sum(allowed))) + 1)
    if scorer.tree.is_entered:
        return [(floor, ()) for _ in sizes]
    branching = Branching(scorer, "ideal", _PROOF_SHARE, faults)
    found = [(scorer.measure((), "ideal", faults), ())]
    tried = (branching.improved(Best(math.inf, (), floor), size, allowed) for size in sizes[1:])
    return [*found, *((best.bound, best.chosen) for best in tried)]
