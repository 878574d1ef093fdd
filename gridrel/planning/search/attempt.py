"""One turn of the search, and the interface by which a bounding model plugs into it."""

import math
import time
from abc import ABC, abstractmethod
from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import combinations

import numpy as np

from gridrel.compiled import Flags, Floats, Ints
from gridrel.messages.message import Message
from gridrel.planning.actions import NOTHING, Chosen
from gridrel.planning.clock import Clock, part_way
from gridrel.planning.judge import PlanJudge
from gridrel.planning.search.goal import NO_PLAN, Best, Goal, Score
from gridrel.planning.variants import Variant

MOST_LISTED = 200_000  # plans within a budget
_TRIAL_S = 1.0  # before the pace of a long job is trusted
_MOST_SPEED_UP = 20  # by which FMEAs may turn out quicker than the last few

# A plan, after a score that its own cannot beat.
Bounded = tuple[Score, Chosen]


class ModelTooHighError(Exception):
    """An FMEA came out below a model's bound, so what was skipped on its word must be redone."""


class Guide(ABC):
    """Estimates what actions gain, with no FMEA. It only decides which plans are judged first."""

    @abstractmethod
    def gains(self, goal: Goal, plan: Chosen) -> Floats:
        """By action: how far it would lower the plan's value, or its excess over the limits.

        NaN stands for no opinion.
        """

    def additions(self, goal: Goal, plan: Chosen, free: Flags) -> Ints:
        """The `free` actions that are worth adding to a plan, the most promising first."""
        gains = self.gains(goal, plan)
        numbers = np.flatnonzero(free & ((gains > 0) | (goal.size is not None)))
        return numbers[np.argsort(-gains[numbers], kind="stable")]

    def confirms(self, goal: Goal, plan: Chosen, number: int) -> bool:
        """Whether an action that it rates gains by itself, and not only with a partner."""
        return True

    def exact_gains(self, goal: Goal, plan: Chosen) -> Floats:
        """The gains that are an FMEA's own with ideal transfer, and NaN for the others."""
        return np.full(len(goal.costs), np.nan)

    def blind_spots(self, goal: Goal) -> Flags:
        """By action: its estimate may be wholly wrong."""
        return np.zeros(len(goal.costs), bool)


class Model(ABC):
    """A bounding model of one variant: it proposes plans, and bounds those that it leaves out.

    Attributes:
        why_no_bound: Why its bounds do not hold here, if so. It then only proposes plans.
        is_complete: It follows all that its actions do, the patrol too, and needs no other model.
        notes: What the user should know of how it searched.
    """

    why_no_bound: Message | None = None
    is_complete = False

    def __init__(self, variant: Variant, judge: PlanJudge, clock: Clock) -> None:
        self.variant, self.judge, self.clock = variant, judge, clock
        self.notes: list[Message] = []

    @property
    def is_bound(self) -> bool:
        return self.why_no_bound is None

    @abstractmethod
    def applies(self, goal: Goal) -> bool:
        """Whether it can model this goal, with the variant's actions."""

    @abstractmethod
    def guides(self, stop: float) -> list[Guide]:
        """The estimates that it has, or can make by `stop`."""

    @property
    def second(self) -> "Model | None":
        """Its stand-in for goals that another model bounds already, if it may know more."""
        return None

    def floor(self, plan: Chosen) -> Floats | None:
        """Indices that this plan cannot go below, if the model has been built."""
        return None

    def search(self, attempt: "Attempt") -> None:
        """Have the attempt judge the plans that could be best, and raise its bound on the rest."""
        return

    def proposals(self, goals: Sequence[Goal], stop: float) -> Iterator[Chosen]:
        """Plans for all these goals at once, if it has a quicker way to them than greedy's."""
        return iter(())

    def least_possible(self, goal: Goal) -> float:
        """A bound that takes no search."""
        return 0.0

    def bound_under_any_limits(self, goal: Goal) -> float:
        """The bound that its search has reached, less all that rests on this judge's FMEAs."""
        return 0.0

    def why_unproven(self) -> Message:
        """What kept it from a proof."""
        limited = "unproven_limits" if self.judge.is_limited else "unproven_size"
        return self.why_no_bound or Message(limited)


class Attempt:
    """The search for one goal, among the plans of one variant, until `stop`.

    Its plans, and its `goal`, leave out the edits that the variant has made.

    Attributes:
        plan, score: The best of this variant so far.
        credit: Adds to a guide's estimates what the models leave out, if anything: the patrol.
    """

    def __init__(
        self,
        best: Best,
        variant: Variant,
        judge: PlanJudge,
        clock: Clock,
        stop: float,
        models: Sequence[Model] = (),
        credit: Callable[[Guide], Guide] | None = None,
    ) -> None:
        self.credit = credit
        self.best, self.variant, self.judge, self.clock = best, variant, judge, clock
        self.stop, self.models, self.choices = stop, models, variant.choices
        overall, made = best.goal, variant.made
        self._made = Score(
            0, float(overall.present_costs[list(made)].sum()), overall.investment(made)
        )
        self.goal = overall._replace(budget=max(overall.cap - self._made.investment, 0))
        self.plan, self.score = NOTHING, NO_PLAN
        for plan in (made, best.plan):
            if plan == made or judge.root.holding(plan) is variant:
                self._take_in(plan - made)

    @property
    def cutoff(self) -> float:
        """A plan here must have a lower value than this to be the best."""
        return self.best.value - self._made.value - self.best.tolerance / 2

    @property
    def overall_score(self) -> Score:
        """The score of `plan`, with the variant's edits."""
        return self._with_edits(self.score)

    @property
    def is_over(self) -> bool:
        return self.best.is_settled(self.variant) or not self.has_time()

    def has_time(self, stop: float = math.inf) -> bool:
        """Whether one more FMEA would end in time."""
        return self.clock.allows(self.judge.fmea_s, min(stop, self.stop))

    def after(self, share: float) -> float:
        return part_way(self.stop, share)

    def guides(self, stop: float) -> list[Guide]:
        guides = [guide for model in self.models for guide in model.guides(stop)]
        return list(map(self.credit, guides)) if self.credit else guides

    def free(self, plan: Chosen) -> Flags:
        """By action: it can join this plan within the budget."""
        return self.choices.free(plan, self.goal.costs, self.goal.cap)

    def is_known(self, plan: Chosen) -> bool:
        return plan | self.variant.made in self.judge.known

    def judged(self, plan: Chosen) -> Score:
        """A plan's true score, whatever the time. Every model's bound is checked against it."""
        if not self.choices.permits(plan):
            return NO_PLAN
        score, indices = self._take_in(plan), self.judge.indices(plan | self.variant.made)
        self.clock.tick()
        for model, floor in self._floors(plan):
            if np.any(floor > indices * (1 + 1e-7) + 1e-12):
                model.why_no_bound = Message("unproven_other_rules")
                raise ModelTooHighError
        return score

    def beats(self, plan: Chosen, rival: Score, stop: float = math.inf) -> bool:
        """Whether a plan is better than a rival. It is judged only if it may be, and in time."""
        self.clock.tick()
        if not (self.goal.admits(plan) and self.choices.permits(plan)):
            return False
        if not self.is_known(plan):
            if not self.has_time(stop):
                return False
            floors = [floor for _, floor in self._floors(plan)]
            if not all(self.goal.beats(self.goal.score(plan, floor), rival) for floor in floors):
                return False
            if rough := self.judge.rough:  # under which a plan seldom fares worse
                estimate = rough.indices(plan | self.variant.made)
                if not self.goal.beats(self.goal.score(plan, estimate), rival):
                    return False
        return self.goal.beats(self.judged(plan), rival)

    def offer(self, plan: Chosen) -> None:
        """Judge a plan, if it may be the best here and there is time."""
        self.beats(plan, self.score)

    def raise_bound(self, bound: float, by: Model | None) -> None:
        """Record that no plan here, but for those judged, has a value below `bound`."""
        bounds = self.best.bounds[self.variant]
        bounds[by] = max(bounds.get(by, 0.0), bound + self._made.value)

    def every_plan(self, most: float) -> Iterable[Chosen] | None:
        """Every plan that the goal admits, though some may break a rule. None if over `most`."""
        numbers = self._affordable()
        rules = [rule for rule in self.choices.rules if rule.holds_for_parts]
        if (size := self.goal.size) is not None:
            is_few = math.comb(len(numbers), size) <= most
            return map(frozenset, combinations(numbers, size)) if is_few else None
        most, plans = min(most, MOST_LISTED), [(NOTHING, 0.0)]
        for number in numbers if len(numbers) < most else ():
            cost, rivals = float(self.goal.costs[number]), self.choices.rivals_of(number)
            plans += [
                (plan | {number}, spent + cost)
                for plan, spent in plans
                if spent + cost <= self.goal.cap
                and rivals.isdisjoint(plan)
                and (not rules or all(rule.permits(plan | {number}) for rule in rules))
            ]
            if len(plans) > most or time.monotonic() > self.stop:
                return None
        return [plan for plan, _ in plans] if len(numbers) < most else None

    def exhaust(self, listed: Iterable[Bounded], by: Model | None, count: int = 0) -> bool:
        """Judge the listed plans, least bound first, until none is left that could be better.

        The list must have every plan that could. With its `count` of plans, this gives up as soon
        as the pace shows that time would run out. Returns whether it has proven the variant.
        """
        values = [score.value for score, _ in listed] if isinstance(listed, list) else None
        is_hopeless = self.pace()
        for done, (least, plan) in enumerate(listed):
            if least.excess or least.value > self.cutoff + 2 * self.best.tolerance:
                break
            self.raise_bound(min(least.value, self.cutoff), by)
            if not self.goal.beats(self._with_edits(least), self.best.score):
                continue
            if count and is_hopeless(done, bisect_left(values, self.cutoff) if values else count):
                return False
            if not self.is_known(plan) and not self.has_time():
                return False
            self.judged(plan)
        self.raise_bound(np.inf, by)
        return True

    def judge_every_plan(self) -> bool:
        """Prove the variant with no model at all, if there is time for an FMEA of each plan."""
        fmeas_left = (self.stop - time.monotonic()) / max(self.judge.fmea_s, 1e-4)
        plans = self.every_plan(_MOST_SPEED_UP * fmeas_left + len(self.judge.known))
        if plans is None:
            self.clock.cut_short = True
            return False
        perfect = np.zeros(len(self.goal.weights))
        listed = ((self.goal.score(plan, perfect), plan) for plan in plans)
        if self.goal.size is not None:
            count = math.comb(len(self._affordable()), self.goal.size)
            return self.exhaust(listed, None, count)
        ranked = sorted(listed, key=lambda pair: pair[0])
        return self.exhaust(ranked, None, len(ranked))

    def pace(self) -> Callable[[int, int], bool]:
        """For a job that starts now: a test, by its steps done and in all, that it will be late."""
        started = time.monotonic()

        def is_hopeless(done: int, total: int) -> bool:
            now = time.monotonic()
            spent_s, spare_s = now - started, self.stop - now - self.judge.fmea_s
            return spare_s < 0 or (spent_s > _TRIAL_S and total - done > done * spare_s / spent_s)

        return is_hopeless

    def _affordable(self) -> list[int]:
        is_cheap = self.goal.costs <= self.goal.cap
        return list(np.flatnonzero(self.choices.may_take & is_cheap).tolist())

    def _take_in(self, plan: Chosen) -> Score:
        score = self.goal.score(plan, self.judge.indices(plan | self.variant.made))
        if self.goal.admits(plan) and self.goal.beats(score, self.score):
            self.plan, self.score = plan, score
            if plan != self.best.plan:  # in case Ctrl-C came before it was told
                self.best.consider(plan | self.variant.made)
        return score

    def _floors(self, plan: Chosen) -> list[tuple[Model, Floats]]:
        floors = ((model, model.floor(plan)) for model in self.models if model.is_bound)
        return [(model, floor) for model, floor in floors if floor is not None]

    def _with_edits(self, score: Score) -> Score:
        return Score(*(own + made for own, made in zip(score, self._made, strict=True)))
