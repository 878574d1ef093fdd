"""Weighs the parts of a plan: which actions it needs, which come first, and which suit less money.

Every plan that is judged here is seen by every goal, which takes it if it is better.

Each smaller budget is offered the first steps of every larger plan, and every part of one that has
up to ten actions.
"""

import time
from collections.abc import Sequence
from itertools import combinations

import numpy as np

from gridrel.planning.actions import NOTHING, Chosen
from gridrel.planning.clock import Clock, part_way
from gridrel.planning.judge import PlanJudge
from gridrel.planning.search.goal import Best, Goal

_MOST_ORDERING_S = 10.0
_SMALL_PLAN = 10  # of up to so many actions, every part is tried for each smaller budget


class Parts:
    """Judges parts of plans until the clock's closing time. The others' values are NaN."""

    def __init__(self, judge: PlanJudge, goal: Goal, clock: Clock) -> None:
        self._judge, self._goal, self._clock = judge, goal, clock
        self._stop, self._has_missed = np.inf, False

    def known_value(self, plan: Chosen) -> float:
        known = self._judge.known
        return self._goal.score(plan, known[plan]).value if plan in known else np.nan

    def value(self, plan: Chosen) -> float:
        judge, stop = self._judge, min(self._stop, self._clock.closing_time)
        if plan not in judge.known and judge.root.holding(plan):
            if self._clock.allows(judge.fmea_s, stop):
                judge.indices(plan)
            else:
                self._has_missed = True
        return self.known_value(plan)

    def trim(self, best: Best) -> None:
        """Drop actions, dearest first, until the plan would be worse without any one of them."""
        plan = None
        while plan != best.plan:
            plan = best.plan
            for number in sorted(plan, key=lambda number: -best.goal.costs[number]):
                self.value(best.plan - {number})

    def is_trimmed(self, best: Best) -> bool:
        judge, rests = self._judge, (best.plan - {number} for number in best.plan)
        is_checked = all(rest in judge.known or not judge.root.holding(rest) for rest in rests)
        return is_checked or best.is_proven

    def offer_first_steps(
        self, smaller: Sequence[Best], bests: Sequence[Best], order: list[int]
    ) -> None:
        """Offer each budget the actions of each larger plan, in `order`, as far as they fit."""
        rank = {number: place for place, number in enumerate(order)}
        for best, plan in _with_larger_plans(smaller, bests):
            steps = NOTHING
            for number in sorted(plan, key=lambda number: (rank.get(number, len(rank)), number)):
                steps |= {number} if best.goal.admits(steps | {number}) else NOTHING
            if variant := self._judge.root.holding(steps):
                self.value(variant.choices.permitted_part(steps))

    def offer_every_part(self, smaller: Sequence[Best], bests: Sequence[Best]) -> None:
        """Offer each budget all that fits it of each small plan, and drop what it does not need."""
        for best, plan in _with_larger_plans(smaller, bests):
            for size in range(1, len(plan) if len(plan) <= _SMALL_PLAN else 0):
                for part in filter(best.goal.admits, map(frozenset, combinations(plan, size))):
                    if self._clock.allows(
                        2 * len(part) * self._judge.fmea_s, self._clock.closing_time
                    ):
                        self.value(part)
                        if best.plan == part:
                            self.trim(best)

    def first_order(self, plan: Chosen, moves: Sequence[Chosen]) -> list[int]:
        """An order that takes no further FMEA of this judge's.

        It is the rough judge's; or else by each action's worth for its cost; or else greedy's.
        """
        if rough := self._judge.rough:
            parts = Parts(rough, self._goal, self._clock)
            return parts.ordered(parts.first_order(plan, moves), share=0.2)[0]
        step = {number: place for place, move in enumerate(moves) for number in move}
        order = sorted(plan, key=lambda number: (step.get(number, len(step)), number))
        worth = {n: self.known_value(plan - {n}) - self.known_value(plan) for n in plan}
        if np.isnan(list(worth.values())).any():
            return order
        return sorted(order, key=lambda n: -worth[n] / (self._goal.costs[n] + 1e-9))

    def ordered(self, guess: list[int], share: float = 0.6) -> tuple[list[int], bool]:
        """Order the actions so that the benefit comes early for the money spent.

        Returns the order, or the guess, and whether it was worked out. The plan's value after each
        step is judged too.
        """
        self._clock.tell("investing_order")
        most_s = min(time.monotonic() + _MOST_ORDERING_S, self._clock.deadline)
        self._stop, self._has_missed = part_way(self._clock.closing_time, share), False
        order = self._backward(frozenset(guess), min(self._stop, most_s))
        is_ordered = len(order) == len(guess) and not self._has_missed
        if is_ordered:
            self._bring_forward(order, min(self._stop, most_s))
        order = self._judge.root.in_permitted_order(order if is_ordered else guess)
        self._stop = np.inf
        for count in range(len(order)):
            self.value(frozenset(order[:count]))
        return order, is_ordered

    def _backward(self, plan: Chosen, stop: float) -> list[int]:
        """Order the actions from the last, which is the one least missed for its cost.

        Working backward keeps together the actions that save little apart.
        """
        ratios = {number: self._benefit_cost(plan, number) for number in sorted(plan)}
        order: list[int] = []
        while plan and not self._has_missed:
            ranked = sorted(plan, key=lambda number: (ratios[number], -number))
            fmea_count = (stop - time.monotonic()) / max(self._judge.fmea_s, 1e-3)
            # With little time, only the likeliest are weighed again.
            fresh = ranked[: max(int(0.6 * fmea_count / len(plan)) - 1, 1)]
            ratios |= {number: self._benefit_cost(plan, number) for number in fresh}
            order.insert(0, min(fresh, key=lambda number: (ratios[number], -number)))
            plan -= {order[0]}
        return order

    def _bring_forward(self, order: list[int], stop: float) -> None:
        """Move each action ahead of others, for as long as that brings the benefit sooner."""
        is_moving = True
        while is_moving:
            is_moving = False
            for late in range(1, len(order)):
                if (early := self._best_place(order, late, stop)) < late:
                    order.insert(early, order.pop(late))
                    is_moving = True

    def _best_place(self, order: list[int], late: int, stop: float) -> int:
        number, costs = order[late], self._goal.costs + 1e-9
        best, least, change = late, -1e-9 * self._goal.scale * costs[number], 0.0
        for early in range(late - 1, -1, -1):
            if time.monotonic() + 2 * len(order) * self._judge.fmea_s > stop:
                break
            built, passed = frozenset(order[:early]), order[early]
            gain, its_gain = (self._worth(built | {each}, each) for each in (number, passed))
            change += costs[number] * its_gain - costs[passed] * gain
            if change < least:
                best, least = early, change
        return best

    def _worth(self, plan: Chosen, number: int) -> float:
        return self.value(plan - {number}) - self.value(plan)

    def _benefit_cost(self, plan: Chosen, number: int) -> float:
        ratio = self._worth(plan, number) / (self._goal.costs[number] + 1e-9)
        return np.inf if np.isnan(ratio) else float(f"{ratio:.9g}")


def _with_larger_plans(smaller: Sequence[Best], bests: Sequence[Best]) -> list[tuple[Best, Chosen]]:
    return [
        (best, larger.plan)
        for larger in bests
        for best in smaller[::-1]
        if larger.goal.budget > best.goal.budget and not best.is_proven
    ]
