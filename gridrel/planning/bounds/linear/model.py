"""The linear relaxation as a bounding model, for any mix of measures.

The relaxation proposes plans and FMEA judges them. A plan whose value in the relaxation is no
better than the best plan's FMEA cannot beat it. Once no other is left, the best is proven. Few
plans are simply listed. Otherwise greedy steps and swaps in the model give a good plan, and branch
and bound does the rest.

Where FMEA finds a plan much worse than the relaxation did, further plans come from an estimate: the
same model, in which a share of the transfers is refused, fitted to match that FMEA. A model too
large for about a gigabyte is searched at fewer sites, and has a weak bound.
"""

import time
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property

import numpy as np

from gridrel.compiled import NONE, Floats
from gridrel.messages.message import Message
from gridrel.model.network import arrays_of
from gridrel.planning.actions import NOTHING, Chosen
from gridrel.planning.bounds.coverage import unhandled_features
from gridrel.planning.bounds.linear.branch_and_bound import BranchAndBound
from gridrel.planning.bounds.linear.guide import LinearGuide
from gridrel.planning.bounds.linear.ratings.ceilings import Ratings
from gridrel.planning.bounds.linear.ratings.swaps import swap_by_slack
from gridrel.planning.bounds.linear.relaxation import relaxation_of
from gridrel.planning.choices import Choices
from gridrel.planning.clock import Clock, TooLargeError, part_way
from gridrel.planning.judge import PlanJudge
from gridrel.planning.objectives import load_sizes
from gridrel.planning.search.attempt import MOST_LISTED, Attempt, Guide, Model
from gridrel.planning.search.goal import Best, Goal
from gridrel.planning.search.swaps import swapped
from gridrel.planning.variants import Variant
from gridrel.topology.graph import BREAKER

FEW_PLANS = 1500  # up to so many, listing them all is quicker than HiGHS
_MOST_LISTING_STEPS = 1_000_000_000
_SHORTLISTS = (400, 150, 50, 15)  # of sites, for a model that is too large
_MISSES_BEFORE_LISTING, _MOST_MISSES = 3, 200  # plans that FMEA finds worse than the model did
_HOPELESS_GAP = 0.02
# How many times as long as the model without transfers these take to build: the whole model, one
# with fewer sites, and a linear program. Models of fewer steps than _SMALL take next to no time.
_WHOLE_TIMES, _THINNED_TIMES, _PROGRAM_TIMES, _SMALL = 8, 4, 3, 100_000
_SHARE_STEPS = (
    10  # a share of refused transfers is rounded up to tenths, so that goals share models
)
_LEAST_SHARE = 0.02
_NEAR_ENOUGH = 0.005  # of the best plan by an estimate
_SWAPS_BY_ESTIMATE = 2
_GUIDE_SHARE = 0.25  # of the study's time left, to build the whole model before the greedy start
_RATINGS_SHARE = 0.15  # of the study's time left, for the ceilings that ratings set


class LinearModel(Model):
    """Builds the relaxation of one variant, in the largest form that time and memory allow."""

    def __init__(self, variant: Variant, judge: PlanJudge, clock: Clock) -> None:
        super().__init__(variant, judge, clock)
        choices = variant.choices
        networks = [choices.network, *(each.after for each in choices.differences.values())]
        if any({*unhandled_features(network)} - {"grid_forming"} for network in networks):
            self.why_no_bound = Message("unproven_other_rules")
        self._guide: LinearGuide | None = None  # which proposes plans, perhaps at fewer sites
        self._bounding: LinearGuide | None = None  # which has every site
        self._plain: LinearGuide | None = None  # with no transfers, and so far smaller
        self._plain_s: float | None = None
        self._is_too_large = self._is_rough = self._is_rated = False
        self._may_rate = judge.keeps_ratings and Ratings.are_given(choices)
        self._estimates: dict[float, LinearGuide] = {}
        self._reached: list[Chosen] = []  # by branch and bound, which then rules them out
        self._followed: set[tuple[Best, LinearGuide]] = set()
        self._trees: dict[tuple[Best, LinearGuide], BranchAndBound] = {}

    def applies(self, goal: Goal) -> bool:
        return True

    @cached_property
    def second(self) -> Model | None:
        return _RatedOnly(self.variant, self.judge, self.clock) if self._may_rate else None

    def guides(self, stop: float) -> list[Guide]:
        """Under limits, the truth lies between the models with ideal transfer and with none."""
        self._build_plain()
        # Without it, greedy never sees what a motor on a tie and one on a switch gain together.
        latest = max(part_way(stop, 0.5), self.clock.after(_GUIDE_SHARE))
        if not self._guide and self._can_build(_WHOLE_TIMES, latest):
            self._build_whole(max(stop, self.clock.after(2 * _GUIDE_SHARE)))
        needs_plain = self._guide is not self._bounding or self.judge.is_limited or not self._guide
        return [*dict.fromkeys(filter(None, (self._plain if needs_plain else None, self._guide)))]

    def floor(self, plan: Chosen) -> Floats | None:
        models = (each for each in {self._guide, self._bounding} if each)
        found = [each.indices(plan) for each in models if each.choices.is_open[list(plan)].all()]
        return np.max(found, axis=0) if found else None

    def search(self, attempt: Attempt) -> None:
        if attempt.is_over or not self._build(attempt.plan):
            return
        self._add_ratings(attempt)
        guide, bounding, goal = self._guide, self._bounding, attempt.goal
        assert guide and bounding
        attempt.judged(attempt.plan)  # which checks the relaxation, now that there is one
        if self._list_all(attempt, FEW_PLANS):
            return
        larger, own = (
            frozenset(number for number in plan if guide.choices.is_open[number])
            for plan in (attempt.best.larger_plan, attempt.plan)
        )
        ways = (False, True) if larger else ()
        shrunk = [guide.shrunk(goal, larger, attempt.after(0.2), way) for way in ways]
        for start in dict.fromkeys([*shrunk, own, *([] if larger else [NOTHING])]):
            attempt.offer(guide.filled(goal, start, attempt.after(0.2)))
        self._follow_estimate(attempt, attempt.plan)
        self._swap(attempt, 0.1)
        if guide.model.is_rated:  # the proof may never end, so swaps get their turn in between
            self._branch_and_bound(attempt, guide, attempt.after(0.4))
            self._swap(attempt, 0.8)
        if bounding is not guide:
            self._branch_and_bound(attempt, guide, attempt.after(0.4))
        self._branch_and_bound(attempt, bounding, attempt.after(0.9))

    def bound_under_any_limits(self, goal: Goal) -> float:
        """The plans that branch and bound has reached count at their value in the relaxation."""
        bounds = [0.0]
        for (best, model), tree in self._trees.items():
            if model is self._bounding and best.goal.is_same(goal):
                reached = (model.score(goal, plan) for plan in filter(goal.admits, self._reached))
                bounds.append(min([tree.bound, *(score.value for score in reached)]))
        return max(bounds)

    def _modelled(
        self, choices: Choices, stop: float, is_rough: bool = False, refused: float = 0.0
    ) -> LinearGuide:
        names, factors = self.judge.names, self.judge.load_factors(choices.network)
        ratings = self._ratings if self._is_rated and choices is self.variant.choices else None
        model = relaxation_of(
            choices,
            names,
            stop,
            is_rough=is_rough,
            refused=refused,
            load_factors=factors,
            ratings=ratings if refused < 1 else None,
        )
        return LinearGuide(choices, model, self.clock.tick)

    def _can_build(self, times: float, stop: float) -> bool:
        is_small = self._plain is not None and self._plain.size < _SMALL
        return self.clock.allows(0 if is_small else times * (self._plain_s or 0), stop)

    def _build_plain(self) -> None:
        """It is quick, and the time that it takes tells which of the others can be afforded."""
        if self._plain_s is not None or not self.clock.left_s:
            return
        started, choices = time.monotonic(), self.variant.choices
        try:
            self._plain = self._modelled(choices, self.clock.deadline, refused=1)
            pool = choices.pool
            forms_islands = pool["generators"]["grid_forming"].eq(True).any()
            if not (pool["devices"]["normally_open"].any() or forms_islands):
                self._guide = self._bounding = self._plain
        except TooLargeError:
            self._is_too_large = True
            if self.clock.allows(time.monotonic() - started, self.clock.deadline):
                started = time.monotonic()
                self._plain = self._modelled(choices, self.clock.deadline, is_rough=True)
        self._plain_s = time.monotonic() - started

    def _build_whole(self, stop: float) -> None:
        if not self._is_too_large:
            try:
                self._guide = self._bounding = self._modelled(self.variant.choices, stop)
            except TooLargeError:
                self._is_too_large = time.monotonic() < stop

    def _build(self, favoured: Chosen) -> bool:
        """Build the whole model; or else one with fewer sites, and a rough one for the bound."""
        self._build_plain()
        choices, clock = self.variant.choices, self.clock
        if not self._guide and self._can_build(_WHOLE_TIMES, clock.after(0.5)):
            self._build_whole(clock.after(0.5))
        if self._guide or not self._can_build(_THINNED_TIMES, clock.after(0.5)):
            return self._guide is not None
        guide = None
        for count in _SHORTLISTS:
            if not guide and self._can_build(_THINNED_TIMES, clock.after(0.5)):
                fewer = _thinned(choices, count, favoured if count >= 50 else NOTHING)
                with suppress(TooLargeError):
                    guide = self._modelled(fewer, clock.after(0.5))
                    self.notes.append(Message("sites_thinned", count=count))
        self._bounding = self._modelled(choices, clock.deadline, is_rough=True)
        self._guide, self._is_rough = guide or self._bounding, True
        self.notes.append(Message("bound_is_rough"))
        return True

    @cached_property
    def _ratings(self) -> Ratings | None:
        """None if no rating can bind."""
        ratings = Ratings(self.variant.choices, self.judge.discounts, self.clock)
        return ratings if ratings.may_bind.any() else None

    def _add_ratings(self, attempt: Attempt) -> None:
        """Build the bounding model again, with the ceilings of any ratings that may bind."""
        choices, clock, ideal = self.variant.choices, self.clock, self._bounding
        if self._is_rated or not self._may_rate or self._trees:
            return
        # A looser bound is better than none, so the time must do for the linear program too.
        if not self._can_build(2 * _WHOLE_TIMES + _PROGRAM_TIMES, attempt.stop):
            return
        if self._can_build(_WHOLE_TIMES, clock.after(0.4)) and (ratings := self._ratings):
            ratings.stop = attempt.after(0.3) if self.variant.made else clock.after(_RATINGS_SHARE)
            self._is_rated = True
            with suppress(TooLargeError):
                self._bounding = self._modelled(choices, clock.after(0.6), self._is_rough)
                self._guide = self._bounding if self._guide is ideal else self._guide

    def _swap(self, attempt: Attempt, share: float) -> None:
        assert self._guide
        if not attempt.goal.admits(attempt.plan) or attempt.is_over:
            return
        if self._guide.model.is_rated and np.isinf(attempt.goal.limits).all():
            swap_by_slack(attempt, self._guide, attempt.after(share))
        else:
            swapped(attempt, attempt.plan, [self._guide], attempt.after(share))

    def _follow_estimate(self, attempt: Attempt, plan: Chosen) -> None:
        """If FMEA finds a plan much worse than the relaxation did, seek others by an estimate.

        The estimate is the relaxation with one share of all transfers refused, fitted to that FMEA.
        """
        try:
            estimate = self._fitted(plan, attempt)
        except TooLargeError:
            return
        if estimate is None or (attempt.best, estimate) in self._followed:
            return
        self._followed.add((attempt.best, estimate))
        for other in self._best_by(estimate, attempt.goal, attempt.after(0.25)):
            attempt.offer(other)
        if attempt.goal.admits(attempt.plan):
            swapped(attempt, attempt.plan, [estimate], attempt.after(0.25), _SWAPS_BY_ESTIMATE)

    def _fitted(self, plan: Chosen, attempt: Attempt) -> LinearGuide | None:
        """The estimate that gives a plan its true indices. None if the relaxation nearly does."""
        ideal = self._guide
        assert ideal

        def refusing(share: float) -> LinearGuide:
            if share == 1 and self._plain and not self._is_too_large and ideal is self._bounding:
                return self._plain
            if share not in self._estimates:
                if not self._can_build(_WHOLE_TIMES, attempt.after(0.5)):
                    raise TooLargeError
                self._estimates[share] = self._modelled(ideal.choices, attempt.stop, refused=share)
            return self._estimates[share]

        if not attempt.is_known(plan):
            return None
        indices, least = self.judge.indices(plan | self.variant.made), ideal.indices(plan)
        if not np.any(indices > (1 + _LEAST_SHARE) * least):
            return None
        room = refusing(1).indices(plan) - least
        share = np.max((indices - least)[room > 0] / room[room > 0], initial=0)
        if share < _LEAST_SHARE:
            return None
        return refusing(min(np.ceil(share * _SHARE_STEPS) / _SHARE_STEPS, 1))

    def _best_by(self, estimate: LinearGuide, goal: Goal, stop: float) -> Iterator[Chosen]:
        """Yield plans that improve one on another, as judged by the estimate alone."""
        best = estimate.filled(goal, NOTHING, part_way(stop, 0.5))
        yield best

        def cutoff() -> float:
            score = estimate.score(goal, best)
            return np.inf if score.excess else (1 - _NEAR_ENOUGH) * score.value

        if not self._can_build(_PROGRAM_TIMES, stop):
            return
        for taken, _ in BranchAndBound(estimate.program, goal).solutions(stop, cutoff):
            plan = estimate.filled(goal, estimate.rounded(goal, taken), stop)
            if goal.beats(estimate.score(goal, plan), estimate.score(goal, best)):
                yield (best := plan)

    def _branch_and_bound(self, attempt: Attempt, model: LinearGuide, stop: float) -> None:
        """Judge the plans that a model yields. One that is not the guide gives only its bound."""
        goal, is_guide = attempt.goal, model is self._guide
        if attempt.is_over or self.variant in attempt.best.given_up:
            return

        def raise_bound() -> None:
            if model is self._bounding:
                attempt.raise_bound(tree.bound, self)

        if (key := (attempt.best, model)) not in self._trees:
            if not ("program" in vars(model) or self._can_build(_PROGRAM_TIMES, stop)):
                return
            model.program.aim_at(goal)
            model.program.cut_at(model.model.taken(attempt.plan))
            self._trees[key] = BranchAndBound(model.program, goal, model.model.is_rated)
        tree, heuristic_s, started, misses = self._trees[key], 0.0, time.monotonic(), 0
        for taken, is_integer in tree.solutions(stop, lambda: attempt.cutoff):
            raise_bound()
            if (not is_guide and tree.has_branched) or attempt.is_over:
                return
            before, now = attempt.plan, time.monotonic()
            if is_integer:
                self._reached.append(plan := frozenset(np.flatnonzero(taken > 0.5).tolist()))
                attempt.judged(plan)
                misses += model.score(goal, plan).value < attempt.cutoff
            elif is_guide and heuristic_s < 0.15 * (now - started):
                attempt.offer(model.filled(goal, model.rounded(goal, taken), attempt.after(0.05)))
            if is_integer and misses == 1:
                self._follow_estimate(attempt, plan)
            if attempt.plan != before or (is_integer and misses == 1):
                self._swap(attempt, 0.05)
            heuristic_s += time.monotonic() - now
            # Where the relaxation is loose HiGHS would be called for each plan, so more are listed.
            is_loose = is_integer and misses == _MISSES_BEFORE_LISTING
            if is_loose and self._list_all(attempt, MOST_LISTED):
                return
            if misses > _MOST_MISSES and tree.bound < (1 - _HOPELESS_GAP) * attempt.cutoff < np.inf:
                attempt.best.given_up.add(self.variant)
                return
        raise_bound()
        if tree.is_done and is_guide and model is self._bounding:
            attempt.best.given_up.add(self.variant)

    def _list_all(self, attempt: Attempt, most: int) -> bool:
        """Judge in turn the plans that could be the best. False if there are more than `most`."""
        model = self._bounding
        assert model
        most = min(most, _MOST_LISTING_STEPS // model.size)
        if not self.is_bound or (plans := attempt.every_plan(most)) is None:
            return False
        ranked = []
        for plan in plans:
            if not attempt.has_time():
                return True
            ranked.append((model.score(attempt.goal, plan), plan))
        attempt.exhaust(sorted(ranked, key=lambda pair: pair[0]), self)
        return True


class _RatedOnly(LinearModel):
    """Follows a model of ideal transfer, and so takes no time unless ratings may bind."""

    def guides(self, stop: float) -> list[Guide]:
        return [self._guide] if self._guide and self._guide.model.is_rated else []

    def search(self, attempt: Attempt) -> None:
        if not attempt.is_over and self._ratings:
            super().search(attempt)


def _thinned(choices: Choices, site_count: int, favoured: Chosen) -> Choices:
    """Keep about `site_count` sites, spaced at equal shares of the faults and the load.

    The sites of breakers, and of the `favoured` plan, are kept too.
    """
    arrays, rows = arrays_of(choices.network), choices.section_rows
    graph, tree = arrays.graph, arrays.graph.normal_tree
    count = graph.section_count
    is_site = np.isin(np.arange(count), rows)
    load, rate = load_sizes(arrays), arrays.failure_rate * is_site
    share = np.bincount(arrays.load_vertex, load / (load.sum() or 1), graph.vertex_count)
    share += np.bincount(graph.adjacency.ends[:count, 0], rate / (rate.sum() or 1), len(share))
    kept = [NONE, *graph.device_section[graph.device_kind == BREAKER], *rows[list(favoured)]]
    for vertex in tree.order[::-1].tolist():
        edge = tree.via[vertex]
        if 0 <= edge < count and is_site[edge] and share[vertex] * site_count >= 2:
            kept.append(edge)
        elif tree.parent[vertex] != NONE:
            share[tree.parent[vertex]] += share[vertex]
    closed = np.flatnonzero(~choices.is_open | ~np.isin(rows, kept))
    return Choices(choices.network, choices.actions, closed.tolist(), choices.rules)
