"""Finds what each rule of coordination costs, by a brief search without it, and tells the user.

The most promising action that a rule keeps out is exchanged into the plan, and with time to spare
greedy and the swaps run without the rule. A plan that breaks two rules counts for both.
"""

import math
from collections.abc import Collection
from contextlib import suppress
from itertools import takewhile

import numpy as np
import pandas as pd

from gridrel.compiled import Floats
from gridrel.errors import InputError, Problem
from gridrel.messages.message import Message
from gridrel.planning.actions import NOTHING, Chosen
from gridrel.planning.bounds.tree.model import TreeModel
from gridrel.planning.clock import part_way
from gridrel.planning.coordination.binding import Coordinated
from gridrel.planning.search.attempt import Attempt, Guide, Model, ModelTooHighError
from gridrel.planning.search.goal import Best, Goal, Score
from gridrel.planning.search.greedy import Greedy
from gridrel.planning.search.stages import Search
from gridrel.planning.search.swaps import swapped
from gridrel.planning.variants import Variant

_SWAPS_TRIED = 2
_MOST_SHARE = 0.5  # of the time left, for one exchange under each rule
_WEIGHING_SHARE = 0.15  # of that, for finding which actions to give up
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


class _WithoutRules(Attempt):
    """Its plans are judged by FMEA like any other, and each goal refuses those that break one."""

    def exchange(self, number: int, least_missed: list[int]) -> None:
        """Take an action into the plan, and drop as many of the others as will pay for it."""
        plan = self.plan | {number}
        for leaving in least_missed:
            plan -= {leaving} if self.goal.investment(plan) > self.goal.cap else NOTHING
        self.offer(self.choices.permitted_part(plan))

    def search_afresh(self) -> None:
        """Greedy finds where many cheap devices would displace a dear one, and swaps the rest."""
        moves, stop = Greedy(self, self.after(0.3)).moves(NOTHING), self.after(0.8)
        self.offer(NOTHING.union(*takewhile(lambda _: self.has_time(stop), moves)))
        swapped(self, self.plan, self.guides(self.stop), self.stop, _SWAPS_TRIED)

    def _floors(self, plan: Chosen) -> list[tuple[Model, Floats]]:
        # The tree's bounds hold only for the plans that keep the rules.
        return [found for found in super()._floors(plan) if not isinstance(found[0], TreeModel)]


def _merits(guides: list[Guide], goal: Goal, plan: Chosen) -> Floats:
    """By action: the guides' mean estimate of its gain for its cost, or NaN."""
    gains = pd.DataFrame([guide.gains(goal, plan) for guide in guides]).mean() if guides else 1.0
    return np.asarray(gains / (goal.costs + 1e-9))


def _least_missed(attempt: Attempt, guides: list[Guide], moves: list[Chosen]) -> list[int]:
    """The plan's actions, least merit first. Greedy's last are weighed first, as time is short."""
    step = {number: place for place, move in enumerate(moves) for number in move}
    plan, stop = attempt.plan, attempt.after(_WEIGHING_SHARE)
    latest = sorted(plan, key=lambda number: (-step.get(number, len(moves)), number))
    merits = {
        number: np.nan_to_num(
            _merits(guides[-1:], attempt.goal, plan - {number})[number], nan=np.inf
        )
        for number in takewhile(lambda _: attempt.has_time(stop), latest)
    }
    return sorted(latest, key=lambda number: merits.get(number, np.inf))


class KeptOut:
    """For each rule, the best plan found for one goal that breaks that rule."""

    def __init__(self, search: Search, best: Best) -> None:
        self._search, self._best, self._root = search, best, search.judge.root
        self._scores: dict[str, list[Score]] = {}  # by rule that was tried

    def find(self, stop: float) -> None:
        """Each rule gets one exchange, even after `stop`, and then a search with the time left."""
        search, clock = self._search, self._search.clock
        variant = self._root.holding(self._best.plan)
        if search.is_rough or not (self._best.has_plan and variant and variant.coordination):
            return
        was_cut_short, first_stop = clock.cut_short, max(stop, clock.after(_MOST_SHARE))
        if clock.allows(search.judge.fmea_s, first_stop):
            with suppress(ModelTooHighError):
                self._search_without(variant, variant.coordination, first_stop, stop)
        clock.cut_short = was_cut_short  # which speaks of the study's own search

    def _search_without(
        self, variant: Variant, rules: Coordinated, first_stop: float, stop: float
    ) -> None:
        search, best = self._search, self._best
        models = (search.rough or search).models(best.goal, variant)

        def without(lifted: Collection[str]) -> _WithoutRules:
            attempt = _WithoutRules(best, variant, search.judge, search.clock, first_stop, models)
            kept = [rules.without(lifted) if r is rules else r for r in variant.choices.rules]
            attempt.choices = variant.choices.under(kept)
            return attempt

        def record(attempt: Attempt) -> None:
            for rule in rules.broken_by(attempt.plan):
                self._scores.setdefault(rule, []).append(attempt.overall_score)

        unbound = without(rules.rules)
        goal, plan, guides = unbound.goal, unbound.plan, unbound.guides(unbound.after(0.5))
        merits = _merits(guides, goal, plan)
        is_hopeful = unbound.choices.free(plan, 0 * goal.costs, 0) & (goal.costs <= goal.cap)
        least_missed = _least_missed(unbound, guides, (search.rough or search).moves)
        attempts: dict[frozenset[str], _WithoutRules] = {}
        for rule in rules.relevant_rules:
            alone = rules.without({*rules.rules} - {rule})
            is_kept_out = is_hopeful & ~alone.free(plan) & (merits > 0)
            lifted = frozenset([rule])
            if is_kept_out.any():
                # Its best action may break other rules too, as a fuse on a trunk does.
                number = int(np.where(is_kept_out, merits, -np.inf).argmax())
                lifted |= rules.broken_by(plan | {number})
                if lifted not in attempts:
                    if not unbound.has_time():
                        continue
                    attempts[lifted] = without(lifted)
                    attempts[lifted].exchange(number, least_missed)
                    record(attempts[lifted])
            elif not alone.free(NOTHING).all():
                attempts.setdefault(lifted, without(lifted))
            self._scores.setdefault(rule, [])
        for done, attempt in enumerate(attempts.values()):
            attempt.stop = part_way(stop, 1 / (len(attempts) - done))
            if search.clock.allows(_FEWEST_FMEAS * search.judge.fmea_s, attempt.stop):
                attempt.search_afresh()
                record(attempt)

    def gains(self) -> pd.Series:
        """By rule, greatest first: how much lower the goal's value was. NaN if it was not tried.

        The gain is infinite if the limits were met only without the rule.
        """
        best, rules = self._best, self._root.coordination
        gains = dict.fromkeys(rules.relevant_rules if rules else (), np.nan)
        for rule, scores in self._scores.items():
            gain = max((best.value - s.value for s in scores if not s.excess), default=0.0)
            gains[rule] = gain if gain > best.tolerance else 0.0
        series = pd.Series(gains, name="gain", dtype=float).rename_axis("rule")
        return series.sort_values(ascending=False, kind="stable")

    def assumptions(self, objective: str) -> list[Message]:
        """`objective` is an index, "npv" or "limits"."""
        if not (rules := self._root.coordination) or not rules.relevant_rules:
            return []
        gains, notes = self.gains(), rules.assumptions()
        if (gain := float(gains.iloc[0])) > 0:
            most, found = gains.index[gains == gain].tolist(), self._worded(gain, objective)
            words = {"count": len(most), "rule": rules.in_words(most), "gain": found}
            notes.append(Message("kept_out_most", **words))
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
