"""What the relaxation says of plans: which to try next, and which cannot beat the best."""

import time
from collections.abc import Callable
from functools import cached_property, lru_cache

import numpy as np

from gridrel.compiled import Flags, Floats, Ints
from gridrel.planning.actions import Chosen
from gridrel.planning.bounds.linear.logic import FIRST_ACTION
from gridrel.planning.bounds.linear.program import LinearProgram
from gridrel.planning.bounds.linear.relaxation import Relaxation
from gridrel.planning.choices import Choices
from gridrel.planning.search.attempt import Guide
from gridrel.planning.search.goal import Goal, Score

# Every further action is tried while that takes fewer steps of the model than this.
_MOST_STEPS = 3_000_000
_FEWEST_TRIED = 3


class LinearGuide(Guide):
    """Scores plans by a linear model, and proposes plans near a given one."""

    def __init__(self, choices: Choices, model: Relaxation, tick: Callable[[], None]) -> None:
        self.choices, self.model, self._tick = choices, model, tick
        self.size = len(model.logic.term_variable) + len(model.supplied) + 1
        self._known: dict[Chosen, Floats] = {}
        self._slopes = lru_cache(maxsize=16)(self._gradient)

    @cached_property
    def program(self) -> LinearProgram:
        return LinearProgram(self.model, self.choices, self._tick)

    def indices(self, plan: Chosen) -> Floats:
        if plan not in self._known:
            self._known[plan] = self.model.indices(plan)
        return self._known[plan]

    def score(self, goal: Goal, plan: Chosen) -> Score:
        return goal.score(plan, self.indices(plan))

    def additions(self, goal: Goal, plan: Chosen, free: Flags) -> Ints:
        """Ranked by their scores in the model. A large model scores only the most promising."""
        numbers = self._promising(goal, plan, free & self.choices.is_open)
        return np.array(sorted(numbers, key=lambda n: self.score(goal, plan | {n})), int)

    def confirms(self, goal: Goal, plan: Chosen, number: int) -> bool:
        return goal.beats(self.score(goal, plan | {number}), self.score(goal, plan))

    def _promising(self, goal: Goal, plan: Chosen, is_free: Flags) -> list[int]:
        free = np.flatnonzero(is_free)
        if len(free) > (most := max(_MOST_STEPS // self.size, _FEWEST_TRIED)):
            gains = self.gains(goal, plan)[free]
            by_benefit_cost = np.argsort(-gains / (goal.costs[free] + 1e-9), kind="stable")[:most]
            free = free[np.union1d(by_benefit_cost, np.argsort(-gains, kind="stable")[: most // 2])]
        return list(free.tolist())

    def filled(self, goal: Goal, plan: Chosen, stop: float) -> Chosen:
        """Add the action that gains most for its cost, for as long as one gains."""
        while time.monotonic() < stop:
            self._tick()
            now, gains = self.score(goal, plan), {}
            for larger in (plan | {n} for n in self._promising(goal, plan, self._free(goal, plan))):
                if goal.beats(then := self.score(goal, larger), now):
                    cost = then.investment - now.investment + 1e-9
                    to_limits, to_value = now.excess - then.excess, now.value - then.value
                    gains[larger] = to_limits / cost, to_value / cost
            if not gains:
                break
            plan = max(gains, key=gains.__getitem__)
        return plan

    def shrunk(self, goal: Goal, plan: Chosen, stop: float, per_cost: bool) -> Chosen:
        """Drop the actions that are least missed, or least for their cost, until the plan fits."""
        ranked, sizes = sorted(plan), goal.costs + 1e-9 if per_cost else np.ones(len(goal.costs))
        while goal.investment(plan) > goal.cap:
            if time.monotonic() < stop:
                self._tick()
                now = self.score(goal, plan).value
                loss = {n: self.score(goal, plan - {n}).value - now for n in plan}
                ranked = sorted(plan, key=lambda n: (loss[n] / sizes[n], n))
            for _ in range(1 + len(plan) // 4):
                plan -= {ranked.pop(0)} if goal.investment(plan) > goal.cap else set()
        return self.choices.permitted_part(plan)

    def rounded(self, goal: Goal, taken: Floats) -> Chosen:
        """The actions that are taken by half or more, as far as they fit."""
        plan: Chosen = frozenset()
        for number in np.argsort(-taken, kind="stable")[: np.sum(taken >= 0.5)].tolist():
            if self._free(goal, plan)[number]:
                plan |= {number}
        return plan

    def _free(self, goal: Goal, plan: Chosen) -> Flags:
        return self.choices.free(plan, goal.costs, goal.cap)

    def gains(self, goal: Goal, plan: Chosen) -> Floats:
        """By the model's gradient at the plan, which never understates a gain in the model."""
        slopes, is_over = self._slopes(goal.weights.tobytes(), goal.limits.tobytes(), plan)
        return slopes if is_over else slopes - goal.present_costs

    def _gradient(self, weighting: bytes, limiting: bytes, plan: Chosen) -> tuple[Floats, bool]:
        """Of the indices that are over their limits if any is, which it says, or else of all."""
        model, limits = self.model, np.frombuffer(limiting)
        values, binding = model.logic.evaluated(model.taken(plan))
        is_over = model.totals(values) > limits
        priority = is_over / np.maximum(limits, 1e-9) if is_over.any() else np.frombuffer(weighting)
        slopes = model.logic.slopes(model.savings(values, priority), binding)
        return slopes[FIRST_ACTION : FIRST_ACTION + model.action_count].copy(), bool(is_over.any())
