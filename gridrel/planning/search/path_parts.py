"""Weighs the parts of a plan with uprates, so that each path is kept, dropped or built whole."""

import time
from collections.abc import Sequence

import numpy as np

from gridrel.planning.actions import NOTHING, Chosen
from gridrel.planning.clock import Clock, part_way
from gridrel.planning.judge import PlanJudge
from gridrel.planning.search.goal import Best, Goal
from gridrel.planning.search.parts import Parts
from gridrel.planning.search.paths import paths_of

_TRIMMING_SHARE = 0.4  # of the time left, since the paths are still to be ordered
_MOST_DATED = (4, 8)  # paths that are kept apart for their years: with no time left, and with much
_FMEAS_TO_DATE = 4  # one path


class PathParts(Parts):
    """A *step* is a path, or one action of another kind."""

    def __init__(self, judge: PlanJudge, goal: Goal, clock: Clock, *, by_year: bool) -> None:
        """With `by_year`, each path is to get the year in which it starts to pay."""
        super().__init__(judge, goal, clock)
        self._by_year = by_year
        self._paths: dict[Chosen, list[list[int]]] = {}
        self._orders: dict[Chosen, tuple[list[int], bool]] = {}

    def paths(self, plan: Chosen) -> list[list[int]]:
        """Each with its uprates from the source outward."""
        if plan not in self._paths:
            variant, self._paths[plan] = self._judge.root.holding(plan), []
            if variant and (paths := paths_of(self._judge, variant)):
                own, stop = plan - variant.made, self._clock.closing_time
                in_time = (stop - time.monotonic()) / (_FMEAS_TO_DATE * self._judge.fmea_s + 1e-9)
                most_dated = np.clip(in_time, *_MOST_DATED) if self._by_year else 0
                found = paths.split(self._goal, own, stop, most_dated)
                self._paths[plan] = [[n for n in paths.numbers if n in path] for path in found]
        return self._paths[plan]

    def trim(self, best: Best) -> None:
        """Paths go first. One that does not pay may still be the worse for losing a section."""
        plan = None
        while plan != best.plan:
            for path in self.paths(plan := best.plan)[::-1]:
                self.value(best.plan - set(path))
            if self.paths(best.plan) and not self._orders:
                self._stop = part_way(self._clock.closing_time, _TRIMMING_SHARE)
            super().trim(best)
            self._stop = np.inf

    def offer_first_steps(
        self, smaller: Sequence[Best], bests: Sequence[Best], order: list[int]
    ) -> None:
        for best in smaller[::-1]:
            plan = NOTHING
            for step in self._steps(order):
                plan = larger if best.goal.admits(larger := plan.union(step)) else plan
            self.value(plan)
        super().offer_first_steps(smaller, bests, order)

    def first_order(self, plan: Chosen, moves: Sequence[Chosen]) -> list[int]:
        """With paths the order is worked out now, since it matters more than the smaller plans."""
        if not (paths := self.paths(plan)):
            return super().first_order(plan, moves)
        if plan not in self._orders:
            steps = [*paths, *([number] for number in sorted(plan.difference(*paths)))]
            place = {number: place for place, move in enumerate(moves) for number in move}
            begun = sorted(steps, key=lambda step: min(place.get(n, np.inf) for n in step))
            in_turn = iter(path[0] for path in paths)  # which are in the order of their estimates
            guess = [next(in_turn) if step in paths else step[0] for step in begun]
            for judge in filter(None, (self._judge.rough, self._judge)):
                whole = _WholeSteps(judge, self._goal, self._clock, steps)
                guess, is_ordered = whole.ordered(guess)
            order = [number for first in guess for number in whole.steps[first]]
            self._orders[plan] = order, is_ordered
            self._join_idle_paths(order)
        return self._orders[plan][0]

    def ordered(self, guess: list[int], share: float = 0.6) -> tuple[list[int], bool]:
        if not self.paths(plan := frozenset(guess)):
            return super().ordered(guess, share)
        order = self.first_order(plan, ())
        for count, number in enumerate(order):
            self.value(plan - {number})
            self.value(frozenset(order[:count]))
        return self._orders[plan]

    def _steps(self, order: list[int]) -> list[list[int]]:
        paths = self.paths(frozenset(order))
        by_first, later = {path[0]: path for path in paths}, {n for p in paths for n in p[1:]}
        return [by_first.get(number, [number]) for number in order if number not in later]

    def _join_idle_paths(self, order: list[int]) -> None:
        """A path that FMEA finds to save nothing until the next is built is a part of that one."""
        plan, goal = frozenset(order), self._goal
        firsts, built, was_idle = {path[0] for path in self.paths(plan)}, NOTHING, False
        joined: list[list[int]] = []
        for step in self._steps(order):
            if is_path := step[0] in firsts:
                joined.append(joined.pop() + step if was_idle else step)
            saved = self.known_value(built) - self.known_value(built := built.union(step))
            was_idle = is_path and saved + goal.present_costs[step].sum() <= goal.rounding
        self._paths[plan] = joined
        for path in joined:
            self.value(plan - set(path))


class _WholeSteps(Parts):
    """Orders steps as if each were one action: its first."""

    def __init__(self, judge: PlanJudge, goal: Goal, clock: Clock, steps: list[list[int]]) -> None:
        self.steps, costs = {step[0]: step for step in steps}, goal.costs.copy()
        costs[list(self.steps)] = [goal.costs[step].sum() for step in steps]
        super().__init__(judge, goal._replace(costs=costs), clock)

    def known_value(self, plan: Chosen) -> float:
        return super().known_value(self._whole(plan))

    def value(self, plan: Chosen) -> float:
        return super().value(self._whole(plan))

    def _whole(self, plan: Chosen) -> Chosen:
        return plan.union(*(self.steps.get(number, ()) for number in plan))
