"""Local search by whole paths: add one, make room for one, or give one up for other actions."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from gridrel.planning.actions import NOTHING, Chosen
from gridrel.planning.clock import part_way
from gridrel.planning.search.attempt import Attempt
from gridrel.planning.search.greedy import Greedy
from gridrel.planning.search.paths import Offer, Paths, paths_of

_LEAST_PROMISE = 0.5  # of what must be given up, for a path to be tried in its place


def swap_paths(attempt: Attempt, stop: float, width: int) -> None:
    """Improve the attempt's plan until no move helps. Up to `width` paths of a kind are tried."""
    if paths := paths_of(attempt.judge, attempt.variant):
        swaps, plan = _Swaps(attempt, paths, min(stop, attempt.stop), width), None
        while plan != attempt.plan and not attempt.is_over and attempt.has_time(stop):
            plan = attempt.plan
            for other in swaps.neighbours(plan):
                attempt.offer(other)
                if attempt.plan != plan or not attempt.has_time(stop):
                    break


class _Swaps:
    def __init__(self, attempt: Attempt, paths: Paths, stop: float, width: int) -> None:
        self._attempt, self._goal, self._paths = attempt, attempt.goal, paths
        self._stop, self._width = stop, width

    def neighbours(self, plan: Chosen) -> Iterator[Chosen]:
        """The plans near one, those that take fewest FMEAs to find first."""
        goal, paths = self._goal, self._paths
        offers = self._offers(plan)
        room = goal.cap - goal.investment(plan)
        for offer in self._varied([each for each in offers if each.cost <= room]):
            yield paths.joined(plan, offer.uprates)
        own = paths.split(goal, plan, self._stop)
        parts = list(dict.fromkeys([*own, *(frozenset([number]) for number in sorted(plan))]))
        yield from (plan - part for part in parts)
        yield from self._with_cheaper_conductors(plan, own)
        losses = {part: self._value(plan - part) - self._value(plan) for part in parts}
        parts.sort(key=lambda part: losses[part] / (goal.investment(part) + 1e-9))
        for offer in self._varied([each for each in offers if room < each.cost <= goal.cap]):
            larger, lost = paths.joined(plan, offer.uprates), 0.0
            for part in parts:
                if not goal.admits(larger) and part <= larger:
                    larger, lost = larger - part, lost + losses[part]
            if goal.admits(larger) and not offer.gain < _LEAST_PROMISE * lost:
                yield self._filled(larger)
        # Greedy passes over a long path that would have been the better start.
        starts = [each for each in self._offers(NOTHING) if each.cost <= goal.cap]
        for offer in self._varied([each for each in starts if not each.uprates <= plan]):
            yield self._filled(offer.uprates)
        for path in own:
            yield self._filled(plan - path, barred=path)
        if found := self._by_trial(plan):
            yield paths.joined(plan, found)

    def _value(self, plan: Chosen) -> float:
        """What the goal is to lessen first. Infinite if there is no time to judge the plan."""
        attempt = self._attempt
        if not (attempt.is_known(plan) or attempt.has_time(self._stop)):
            return np.inf
        score = attempt.judged(plan)
        return score.excess if np.isfinite(self._goal.limits).any() else score.value

    def _offers(self, plan: Chosen) -> list[Offer]:
        attempt = self._attempt
        indices = attempt.judge.indices(plan | attempt.variant.made)
        return self._paths.offers(self._goal, plan, indices, self._stop)

    def _varied(self, offers: list[Offer]) -> Iterator[Offer]:
        """Those that gain most for their cost and most in all, by turns."""
        by_gain = sorted(offers, key=lambda offer: -offer.gain)
        in_turns = (offer for pair in zip(offers, by_gain, strict=True) for offer in pair)
        return islice(dict.fromkeys(in_turns), self._width)

    def _filled(self, plan: Chosen, barred: Chosen = NOTHING) -> Chosen:
        attempt, stop = self._attempt, part_way(self._stop, 0.5)
        if not attempt.choices.permits(plan):
            return plan
        for move in Greedy(attempt, stop, barred=barred).moves(plan):
            plan |= move
            if not attempt.has_time(self._stop):
                break
        return plan

    def _with_cheaper_conductors(self, plan: Chosen, own: list[Chosen]) -> Iterator[Chosen]:
        """With each path, and then each section, built by another measure that costs less."""
        choices, costs = self._attempt.choices, self._goal.costs
        for some in (*own, *(frozenset([number]) for number in sorted(self._paths.among(plan)))):
            rivals = sorted(choices.rivals_of(*some) - some)
            for measure in dict.fromkeys(choices.actions[number].measure for number in rivals):
                others = frozenset(n for n in rivals if choices.actions[n].measure == measure)
                if (
                    costs[list(other := self._paths.joined(plan, others))].sum()
                    < costs[list(plan)].sum()
                ):
                    yield other

    def _by_trial(self, plan: Chosen) -> Chosen:
        """A path that no DC estimate shows, as for a voltage, an island or shifted load.

        From all the uprates at once, ever smaller runs are left out for as long as the rest gains
        more for its cost, as in Zeller's delta debugging.
        """
        goal, uprates = self._goal, self._attempt.choices.uprates
        free = [n for n in self._paths.numbers if n not in plan and goal.costs[n] <= goal.cap]
        ranked = sorted([*free, *self._paths.among(plan)], key=lambda n: uprates[n].capacity_kw)
        highest = {uprates[number].section: number for number in ranked}
        kept = [number for number in free if highest[uprates[number].section] == number]

        def merit(numbers: list[int]) -> float:
            larger, rest = self._paths.joined(plan, frozenset(numbers)), 0.0
            if np.isinf(goal.limits).all():
                rest = goal.present_costs[list(larger)].sum() - goal.present_costs[list(plan)].sum()
            saved = self._value(plan) - self._value(larger) + rest
            return float(saved > goal.rounding and saved / (goal.costs[numbers].sum() + 1e-9))

        best, size = merit(kept), len(kept)
        while best > 0 and size > 1:
            size = (size + 1) // 2
            for run in [kept[first : first + size] for first in range(0, len(kept), size)]:
                rest = [number for number in kept if number not in run]
                if (its_merit := merit(rest)) >= best:
                    kept, best = rest, its_merit
        return frozenset(kept) if best > 0 else NOTHING
