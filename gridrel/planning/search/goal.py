"""What a search is to find, how plans rank for it, and the best plan so far."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np

from gridrel.analytic.fmea import FmeaResult
from gridrel.compiled import Floats
from gridrel.planning.actions import NOTHING, Chosen
from gridrel.planning.judge import PlanJudge
from gridrel.planning.variants import Variant
from gridrel.results.indices import exceeds

# These are shares of a goal's `scale`. A plan this near its bound is proven, since HiGHS cannot
# tell finer differences. Two values this near each other differ only by the rounding of sums.
_PROVEN_SHARE, _SAME_SHARE = 1e-7, 1e-10


class Score(NamedTuple):
    """A plan's rank: scores are compared field by field, and the lower is better."""

    excess: float  # over the limits, in shares of them
    value: float
    investment: float


NO_PLAN = Score(np.inf, np.inf, np.inf)


class Goal(NamedTuple):
    """Minimise weights · indices + Σ present costs, with Σ costs ≤ budget and indices ≤ limits."""

    weights: Floats  # by index
    present_costs: Floats  # by action; 0 where the objective is an index alone
    costs: Floats  # by action: the first cost, which the budget caps
    budget: float
    limits: Floats  # by index; infinite where there is none
    scale: float  # a usual size of the value, by which to tell rounding from a difference
    size: int | None = None  # if given, a plan has just so many actions, which each cost 1

    @classmethod
    def of_size(cls, size: int, action_count: int, scale: float) -> "Goal":
        """The goal of lessening one index with just so many actions."""
        costs, free = (np.broadcast_to(cost, action_count) for cost in (1.0, 0.0))
        return cls(np.ones(1), free, costs, size, np.full(1, np.inf), scale or 1.0, size)

    @property
    def cap(self) -> float:
        """The budget, with room for the rounding of a sum."""
        return self.budget * (1 + 1e-12)

    @property
    def rounding(self) -> float:
        """Values that differ by no more than this are equal."""
        return _SAME_SHARE * self.scale

    def is_same(self, other: "Goal") -> bool:
        """Whether it asks the same. Its `scale` may differ."""
        pairs = zip(self._replace(scale=other.scale), other, strict=True)
        return all(np.all(mine == theirs) for mine, theirs in pairs)

    def investment(self, plan: Chosen) -> float:
        return float(len(plan) if self.size is not None else self.costs[sorted(plan)].sum())

    def admits(self, plan: Chosen) -> bool:
        return self.size in (None, len(plan)) and self.investment(plan) <= self.cap

    def score(self, plan: Chosen, indices: Floats) -> Score:
        broken = exceeds(indices, self.limits)
        excess = (indices - self.limits)[broken] / np.maximum(self.limits[broken], 1e-9)
        weighed = self.weights > 0
        value = self.weights[weighed] @ indices[weighed] + self.present_costs[sorted(plan)].sum()
        return Score(float(excess.sum()), float(value), self.investment(plan))

    def beats(self, one: Score, other: Score) -> bool:
        """Whether `one` is better by more than rounding. Of two equals, the cheaper is better."""
        for mine, theirs, unit in zip(one, other, (0, self.scale, one.investment), strict=True):
            if abs(mine - theirs) > _SAME_SHARE * (unit or max(mine, theirs)):
                return mine < theirs
        return False


class Bounder(Protocol):
    """What gives a bound. Once it is found wrong, all the bounds that it gave are void."""

    @property
    def is_bound(self) -> bool: ...


class Best:
    """The best plan so far for one goal, and lower bounds on the plans that were not judged.

    It sees every plan that the judge sees, for whichever goal.

    Attributes:
        result: The plan's whole FMEA, if the judge made one.
        is_full: The greedy stage has ended, so the plan leaves no money that it knew how to use.
        guessed: Greedy's plan, if it rested on estimates alone.
        bounds: By variant, and by the model that gave it or None, a bound on that variant's plans.
        floor: A bound for every variant, such as that of a larger budget.
        larger_plan: The best plan for a larger budget, which a search may start from.
        given_up: The variants on which more time for a proof would be wasted.
    """

    def __init__(self, goal: Goal, judge: PlanJudge) -> None:
        self.goal, self._judge, self.tolerance = goal, judge, _PROVEN_SHARE * goal.scale
        self.plan, self.score, self.is_full = NOTHING, NO_PLAN, False
        self.result: FmeaResult | None = None
        self.bounds: dict[Variant, dict[Bounder | None, float]] = defaultdict(dict)
        self.floor, self.larger_plan, self.guessed = 0.0, NOTHING, NOTHING
        self.given_up: set[Variant] = set()
        for plan in judge.known:
            self.consider(plan)
        judge.listeners.append(self.consider)

    def consider(self, plan: Chosen) -> None:
        """Take a plan that has been judged, if it is allowed and better."""
        is_better = self.goal.admits(plan) and self.goal.beats(self._score_of(plan), self.score)
        if is_better and self._judge.root.permits(plan):
            self._take(plan)

    def prefer(self, plan: Chosen) -> None:
        """Take a plan that has been judged, if it is allowed and as good."""
        if self.goal.admits(plan) and not self.goal.beats(self.score, self._score_of(plan)):
            self._take(plan)

    @property
    def has_plan(self) -> bool:
        """False only while no plan with the goal's count of actions has been judged."""
        return self.score is not NO_PLAN

    @property
    def value(self) -> float:
        """The best plan's value, which is infinite until some plan meets the limits."""
        return np.inf if self.score.excess else self.score.value

    @property
    def bound(self) -> float:
        """No plan within the budget and the limits has a lower value."""
        return min(self.value, max(self.floor, min(self._bounds_below(self._judge.root))))

    @property
    def is_proven(self) -> bool:
        return self.bound >= self.value - self.tolerance

    @property
    def is_searched(self) -> bool:
        """False too if greedy's guess has wasted money, and nothing better was found for it."""
        guess = self._score_of(self.guessed) if self.guessed in self._judge.known else self.score
        is_no_better = not self.plan or self.score.value >= guess.value - self.goal.rounding
        is_misled = is_no_better and self.score.investment < guess.investment
        return self.is_proven or (self.is_full and not is_misled)

    def is_settled(self, variant: Variant) -> bool:
        """Whether it is proven that no plan of this variant does better."""
        return self._bound_of(variant) >= self.value - self.tolerance

    def open_edits(self, variant: Variant) -> list[int]:
        """The edits that lead from a variant to others that could hold the best plan."""
        return [
            number
            for number in variant.branching
            if self.goal.investment(variant.made | {number}) <= self.goal.cap
            and self._present_cost(variant.made | {number}) < self.value
        ]

    def _score_of(self, plan: Chosen) -> Score:
        return self.goal.score(plan, self._judge.known[plan])

    def _take(self, plan: Chosen) -> None:
        self.plan, self.score = plan, self._score_of(plan)
        self.result = self._judge.results.get(plan)

    def _bounds_below(self, variant: Variant) -> Iterator[float]:
        yield self._bound_of(variant)
        for number in self.open_edits(variant):
            if number not in variant.children:
                yield self._present_cost(variant.made | {number})
            elif child := variant.children[number]:
                yield from self._bounds_below(child)

    def _bound_of(self, variant: Variant) -> float:
        valid = (bound for by, bound in self.bounds[variant].items() if not by or by.is_bound)
        return max([self._present_cost(variant.made), *valid])

    def _present_cost(self, plan: Chosen) -> float:
        return float(self.goal.present_costs[list(plan)].sum())
