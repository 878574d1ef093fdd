"""Shares the time of `invest` among its goals: the plan, smaller budgets and the sensitivity."""

import time
from itertools import pairwise

import numpy as np

from gridrel.analytic.overloads import grows
from gridrel.messages.message import Message
from gridrel.planning.actions import NOTHING
from gridrel.planning.clock import part_way
from gridrel.planning.coordination.kept_out import KeptOut
from gridrel.planning.objectives import COST
from gridrel.planning.question import LIMITS, NPV, Question
from gridrel.planning.search.goal import Best, Goal
from gridrel.planning.search.path_parts import PathParts
from gridrel.planning.search.stages import Search

_SHARING = 5  # on a wide network, how many parts of plans one FMEA serves
FACTORS = (0.5, 2.0)  # of the rates, or of the cost of energy
_LEAST_KEPT, _MOST_KEPT = 0.03, 0.4  # shares of the time, for weighing the parts of the plans
_MOST_KEPT_IF_ROUGH = 0.1


class Budgets:
    """Holds the best plan for each goal, fit to report at any moment, so Ctrl-C loses nothing.

    Attributes:
        main: The best plan for the study's own goal.
        yardstick: The goal of the frontier, by which actions are weighed too. Under LIMITS it is to
            lessen the index that is farthest above its limit, whose place is `index`.
        frontier: The best for each smaller budget, largest first.
        varied: By factor, the best with every outage counted so many times, if that was searched.
        kept_out: What the rules of coordination cost the study's own goal.
        order, is_ordered: The plan's actions as they should be built, and whether that is known.
    """

    def __init__(self, question: Question, given: object, search: Search) -> None:
        """`given` is the study's own list of smaller budgets, if any."""
        self._question, self._given, self.search = question, given, search
        self._judge, self._clock = search.judge, search.clock
        self._limit_s, self._base = self._clock.left_s, self._judge.known[NOTHING]
        self.main = Best(question.goal(self._base), self._judge)
        self.yardstick: Goal = self.main.goal
        self.index = 0
        if question.objective == LIMITS:
            self.index = int(np.argmax(self._base / np.maximum(self.main.goal.limits, 1e-9)))
            self.yardstick = question.lessening(self.index, self._base)
        self.frontier: list[Best] = []
        self.varied: dict[float, Best] = {}
        self.kept_out = KeptOut(search, self.main)
        base = self._judge.base
        by_year = bool(question.terms) and grows(base.network) and not np.isnan(base.system[COST])
        self.parts = PathParts(self._judge, self.yardstick, self._clock, by_year=by_year)
        self.order, self.is_ordered = list[int](), False
        self._step, self._clock.on_tick = Message("investing_plan"), self._show_progress

    def find(self) -> None:
        """Give every budget a full plan. Then search each, and all again with the time left."""
        main, search = self.main, self.search
        # Greedy's FMEAs do better than the models only on a wide network, where they are quick.
        search.start([main], self._after(0.9 if self._judge.is_wide else 0.12))
        self._start_frontier(self._after(0.5 if self._judge.is_wide else 0.08))
        search.improve(main, self._after(0.9 if search.is_rough else 0.5))
        if main.score.excess:  # then the nearest miss is worth knowing
            search.improve(Best(self.yardstick, self._judge), self._after(0.3))
        self._start_frontier(self._after(0.08))
        self._step = Message("weighing_rules")
        self.kept_out.find(self._after(0.15))
        self._improve_frontier(self._after(0.7 if main.is_proven else 0.45))
        self._find_varied(self._after(1 if main.is_proven else 0.3))
        self._step = Message("investing_plan")
        for best in (main, *self.frontier):
            search.improve(best, self._after(1 if best is main else 0.5))

    def finish(self) -> None:
        """Weigh the parts of the plans, the study's own first, until no plan changes."""
        self._clock.on_tick, bests, before = None, [self.main, *self.frontier], None
        if self._clock.was_interrupted:
            self.search.start([self.main], self._clock.deadline)
            self._start_frontier(self._clock.deadline)
            bests = [self.main, *self.frontier]
        parts = self.parts
        while before != (plans := [best.plan for best in bests]):
            parts.trim(self.main)
            if is_new := set(self.order) != self.main.plan or not before:
                self.order = parts.first_order(self.main.plan, self.search.moves)
            parts.offer_first_steps(self.frontier, bests, self.order)
            # A rough search's plans are only a start, and are better served by a good order.
            for best in self.frontier[::-1] if before or not self.search.is_rough else ():
                parts.trim(best)
            if is_new and set(self.order) == self.main.plan:
                self.order, self.is_ordered = parts.ordered(self.order)
                parts.offer_first_steps(self.frontier, bests, self.order)
            if not self.search.is_rough:
                parts.offer_every_part(self.frontier, bests)
            before = plans
        for larger, smaller in pairwise(bests):
            if larger is not self.main or self.yardstick is self.main.goal:
                smaller.floor = larger.bound
        for best in self.varied.values():
            best.prefer(self.main.plan)

    def _start_frontier(self, stop: float) -> None:
        """The budgets may follow what the plan spends, and so change as it improves."""
        known = {best.goal.budget: best for best in self.frontier}
        self.frontier = [
            known.get(budget) or Best(self.yardstick._replace(budget=budget), self._judge)
            for budget in self._question.smaller_budgets(self._given, self.main.score.investment)
            if self._given is not None or budget < self.main.score.investment
        ]
        self.search.start(self.frontier, stop)

    def _improve_frontier(self, stop: float) -> None:
        larger, waiting = self.main, list(self.frontier)
        for done, best in enumerate(waiting):
            is_same = larger.is_proven and larger.score.investment <= best.goal.budget
            if self._given is None and is_same:
                self.frontier.remove(best)
                continue
            self._step = Message("investing_frontier", budget=best.goal.budget)
            best.larger_plan, larger = larger.plan, best
            # The larger budgets are the harder, so each takes more than an equal share.
            self.search.improve(best, part_way(stop, min(1.5 / (len(waiting) - done), 1)))

    def _find_varied(self, stop: float) -> None:
        """Search with the rates scaled, which cannot change the plan that lessens an index."""
        if self._question.objective not in (NPV, LIMITS):
            return
        self._step = Message("investing_sensitivity")
        for factor, share in zip(FACTORS, (0.5, 1), strict=True):
            best = Best(self._question.goal(self._base, factor), self._judge)
            own_stop = part_way(stop, share)
            if self._clock.allows(self._judge.fmea_s, own_stop):
                self.search.start([best], part_way(own_stop, 0.5))
            self.search.improve(best, own_stop)
            if best.is_searched:
                self.varied[factor] = best

    def _after(self, share: float) -> float:
        """The end of this share of the time, once some is kept for weighing the plans' parts."""
        fmeas = 4 * len(self.main.plan) + sum(2 + len(best.plan) for best in self.frontier) + 4
        if self._judge.is_wide:  # then the plans share most of their groups
            fmeas //= _SHARING
        least, most = _LEAST_KEPT * self._limit_s, _MOST_KEPT * self._limit_s
        most = _MOST_KEPT_IF_ROUGH * self._limit_s if self.search.is_rough else most
        kept_s = min(max(fmeas * self._judge.fmea_s, least), most)
        return time.monotonic() + share * (self._clock.left_s - kept_s)

    def _show_progress(self) -> None:
        main = self.main
        scale = main.value
        if self._question.objective == NPV:  # the gap is in the NPV, and not in the total cost
            scale = main.goal.score(NOTHING, self._base).value - main.bound
        gap = 100 * (main.value - main.bound) / scale if 0 < scale < np.inf else 100
        gap = 0 if main.is_proven else gap
        self._clock.tell("investing", step=self._step, count=len(main.plan), gap=gap)
