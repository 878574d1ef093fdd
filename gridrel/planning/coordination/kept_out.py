"""Finds what each rule of coordination costs, by a brief search without it, and tells the user."""

import math
from contextlib import suppress
from functools import cache
from itertools import takewhile

import numpy as np
import pandas as pd

from gridrel.compiled import Flags, Floats
from gridrel.errors import InputError, Problem
from gridrel.messages.message import Message
from gridrel.planning.actions import NOTHING, Chosen
from gridrel.planning.bounds.tree.model import TreeModel
from gridrel.planning.clock import part_way
from gridrel.planning.search.attempt import Attempt, Guide, Model, ModelTooHighError
from gridrel.planning.search.goal import Best, Goal, Score
from gridrel.planning.search.greedy import Greedy
from gridrel.planning.search.stages import Search
from gridrel.planning.search.swaps import swapped
from gridrel.planning.variants import Variant

_SWAPS_TRIED = 2
_MOST_SHARE = 0.5  # of the time left, for one exchange under each rule
_FEWEST_FMEAS = 10  # that a fresh search needs the time for


def measures_left_no_site(root: Variant) -> list[Message]:
    """Name the measures that no plan can use for the rules' sake. It is an error if all are so."""
    choices, rules, notes = root.choices, root.coordination, []
    if root.branching:  # an edit, such as a new feeder, may make room
        return []
    measures = np.array([action.measure for action in choices.actions], object)
    for name in dict.fromkeys(measures[~choices.may_take]):
        if rules and rules.barred()[own := measures == name].all():
            causes = [rule for rule, is_barred in rules.barred_by.items() if is_barred[own].any()]
            notes.append(Message("measure_kept_out", name=name, rules=rules.in_words(causes)))
    if not choices.may_take.any():
        remedy = "name its sections, or set [coordination] in the settings, to lift them"
        causes = [*notes, remedy] if notes else ["max_count is 0, so there is nothing to choose"]
        raise InputError(map(Problem, causes))
    return notes


class _WithoutOneRule(Attempt):
    """Its plans are judged by FMEA like any other, and each goal refuses those that break one.

    Attributes:
        is_tried: The search has had the time to come to some answer.
    """

    is_tried = False

    def exchange(self, kept_out: Flags, estimates: "_Estimates") -> None:
        """Take in the most promising of these actions, and drop the least missed to pay for it."""
        goal, plan, no_costs = self.goal, self.plan, np.zeros(len(kept_out))
        gains = estimates.gains(plan)
        is_hopeful = kept_out & self.choices.free(plan, no_costs, 0) & (goal.costs <= goal.cap)
        if (is_hopeful := is_hopeful & (gains > 0)).any():
            number = int(np.where(is_hopeful, gains / (goal.costs + 1e-9), -np.inf).argmax())
            for leaving in estimates.least_missed(plan):
                plan -= {leaving} if goal.investment(plan | {number}) > goal.cap else NOTHING
            if not self.has_time():
                return
            self.offer(self.choices.permitted_part(plan | {number}))
        self.is_tried = True

    def search_afresh(self) -> None:
        """Greedy finds where many cheap devices would displace a dear one, and swaps the rest."""
        moves, stop = Greedy(self, self.after(0.3)).moves(NOTHING), self.after(0.8)
        self.offer(NOTHING.union(*takewhile(lambda _: self.has_time(stop), moves)))
        swapped(self, self.plan, self.guides(self.stop), self.stop, _SWAPS_TRIED)

    def _floors(self, plan: Chosen) -> list[tuple[Model, Floats]]:
        # The tree's bounds hold only for the plans that keep the rules.
        return [found for found in super()._floors(plan) if not isinstance(found[0], TreeModel)]


class _Estimates:
    """What the guides say of a plan, which is the same whichever rule is lifted."""

    def __init__(self, guides: list[Guide], goal: Goal) -> None:
        self._guides, self._goal = guides, goal
        self.gains, self.least_missed = cache(self._gains), cache(self._least_missed)

    def _gains(self, plan: Chosen) -> Floats:
        gains = pd.DataFrame([guide.gains(self._goal, plan) for guide in self._guides])
        return np.asarray(gains.mean()) if self._guides else np.ones(len(self._goal.costs))

    def _least_missed(self, plan: Chosen) -> list[int]:
        def merit(number: int) -> float:
            gains = (g.gains(self._goal, plan - {number})[number] for g in self._guides[-1:])
            return float(np.nan_to_num(sum(gains), nan=np.inf) / (self._goal.costs[number] + 1e-9))

        return sorted(sorted(plan), key=merit)


class KeptOut:
    """For each rule, the best plan found for one goal that breaks that rule and no other."""

    def __init__(self, search: Search, best: Best) -> None:
        self._search, self._best, self._root = search, best, search.judge.root
        self._scores: dict[str, Score | None] = {}  # None where nothing was found

    def find(self, stop: float) -> None:
        """Each rule gets one exchange, even after `stop`, and then a search with the time left."""
        search, best, clock = self._search, self._best, self._search.clock
        variant = self._root.holding(best.plan)
        if search.is_rough or not (best.has_plan and variant and variant.coordination):
            return
        rules, plan, was_cut_short = variant.coordination, best.plan - variant.made, clock.cut_short
        models = (search.rough or search).models(best.goal, variant)
        first_stop, attempts = max(stop, clock.after(_MOST_SHARE)), {}
        for rule in rules.relevant_rules:
            others = rules.without(rule)
            if all(np.array_equal(others.free(p), rules.free(p)) for p in (NOTHING, plan)):
                self._scores[rule] = None
            elif clock.allows(search.judge.fmea_s, first_stop):
                attempt = _WithoutOneRule(best, variant, search.judge, clock, first_stop, models)
                lifted = [others if each is rules else each for each in variant.choices.rules]
                attempt.choices, attempts[rule] = variant.choices.under(lifted), attempt
        with suppress(ModelTooHighError):
            self._run(list(attempts.values()), ~rules.free(plan), stop)
        for rule, attempt in attempts.items():
            if attempt.is_tried:
                self._scores[rule] = None if rules.permits(attempt.plan) else attempt.overall_score
        clock.cut_short = was_cut_short  # which speaks of the study's own search

    @staticmethod
    def _run(attempts: list[_WithoutOneRule], kept_out: Flags, stop: float) -> None:
        estimates = None
        for attempt in filter(Attempt.has_time, attempts):
            estimates = estimates or _Estimates(attempt.guides(attempt.after(0.5)), attempt.goal)
            attempt.exchange(kept_out, estimates)
        for done, attempt in enumerate(attempts):
            attempt.stop = part_way(stop, 1 / (len(attempts) - done))
            if attempt.clock.allows(_FEWEST_FMEAS * attempt.judge.fmea_s, attempt.stop):
                attempt.search_afresh()

    def gains(self) -> pd.Series:
        """By rule, greatest first: how much lower the goal's value was. NaN if it was not tried.

        The gain is infinite if the limits were met only without the rule.
        """
        best, rules = self._best, self._root.coordination
        gains = dict.fromkeys(rules.relevant_rules if rules else (), np.nan)
        for rule, score in self._scores.items():
            gain = best.value - score.value if score and not score.excess else 0.0
            gains[rule] = gain if gain > best.tolerance else 0.0
        series = pd.Series(gains, name="gain", dtype=float).rename_axis("rule")
        return series.sort_values(ascending=False, kind="stable")

    def assumptions(self, objective: str) -> list[Message]:
        """`objective` is an index, "npv" or "limits"."""
        if not (rules := self._root.coordination) or not rules.relevant_rules:
            return []
        gains, notes = self.gains(), rules.assumptions()
        if (gain := float(gains.iloc[0])) > 0:
            rule = rules.in_words([str(gains.index[0])])
            notes.append(Message("kept_out_most", rule=rule, gain=self._worded(gain, objective)))
        elif gains.notna().all():
            notes.append(Message("kept_out_nothing"))
        if untried := gains.index[gains.isna()].tolist():
            notes.append(Message("kept_out_untried", rules=rules.in_words(untried)))
        return notes

    def _worded(self, gain: float, objective: str) -> Message:
        if math.isinf(gain):
            return Message("kept_out_meets_limits")
        if objective in ("npv", "limits"):
            return Message(f"kept_out_{objective}", gain=gain)
        return Message("kept_out_index", index=objective, share=gain / self._best.value)
