"""The stages of the search: a greedy start, a proof, and swaps for what is not proven.

Each stage can stop at any moment, and leaves every goal with the best plan so far. A study decides
which goals to search, and shares the time among them.

`place` starts from its dynamic programming where that ends in time, and runs its ant colony before
the swaps. A plan within one part in ten million of its bound is proven. Where no model settles it,
every plan is judged, if the pace of the first second shows that this can end in time.

Under `ac`, most of the time goes to the same search under `dc`, whose plans are the start. Where
the full search for transfers is cut short on the network as it is, a brief one screens plans
likewise.
"""

import heapq
import time
from collections.abc import Callable, Sequence
from functools import partial
from itertools import accumulate, count, pairwise, takewhile
from typing import Protocol, TypeVar

import numpy as np

from gridrel.planning.actions import NOTHING, Chosen
from gridrel.planning.bounds.linear.model import LinearModel
from gridrel.planning.bounds.patrol.credit import patrol_credit
from gridrel.planning.bounds.patrol.model import IndicatorModel
from gridrel.planning.bounds.tree.model import TreeGuides, TreeModel
from gridrel.planning.clock import Clock, part_way
from gridrel.planning.judge import PlanJudge
from gridrel.planning.search.attempt import Attempt, Guide, Model, ModelTooHighError
from gridrel.planning.search.goal import Best, Goal, Score
from gridrel.planning.search.greedy import Greedy
from gridrel.planning.search.path_swaps import swap_paths
from gridrel.planning.search.swaps import swapped
from gridrel.planning.variants import Variant

# The bounding models, quickest first. Without one, every study still runs, with a wider gap.
MODELS: tuple[type[Model], ...] = (IndicatorModel, TreeModel, TreeGuides, LinearModel)

_ROUGH_SHARE = 0.7  # of the time, for the search with the rough judge
_LEAST_PROPOSING_SHARE = 0.1  # even if the FMEAs that are owed seem to need all the time
_PATHS_SHARE = 0.5  # of a turn, for whole paths of uprates, which no model proposes
_MOST_SHARES = 8  # into which the time left is cut, however many variants wait
_FIRST_WIDTH, _WIDENING = 2, 4  # of the swaps


class Answers(Protocol):
    """A study's goals, and its way of sharing the time among them."""

    def find(self) -> None:
        """Search until the clock's deadline."""

    def finish(self) -> None:
        """Make what was found fit to report, even after Ctrl-C."""


_Answers = TypeVar("_Answers", bound=Answers)


def searched(
    search: "Search", answers_of: Callable[["Search"], _Answers], may_be_rough: bool = True
) -> _Answers:
    """Run a study's search. If there is a rough judge, the same search with it comes first."""
    answers, clock = answers_of(search), search.clock
    with clock.interruptible():
        if may_be_rough and search.judge.rough:
            with clock.keeping((1 - _ROUGH_SHARE) * clock.left_s + clock.overtime_s):
                search.rough = Search(search.judge.rough, clock, is_rough=True)
                first = answers_of(search.rough)
                first.find()
                first.finish()
        answers.find()
    with clock.interruptible():
        answers.finish()
        return answers
    answers.finish()
    return answers


class Search:
    """Searches for one goal after another. The models and judged plans of each serve the next."""

    def __init__(self, judge: PlanJudge, clock: Clock, is_rough: bool = False) -> None:
        self.judge, self.clock, self.is_rough = judge, clock, is_rough
        self.moves: list[Chosen] = []  # of the last greedy plan for a budget that began from none
        self.rough: Search | None = None  # the same search, as it was run with the rough judge
        self.started: list[Best] = []
        self._moves_are_for: Goal | None = None
        self._models: dict[Variant, list[Model]] = {}
        self._credits: dict[Variant, Callable[[Guide], Guide] | None] = {}

    def models(self, goal: Goal, variant: Variant | None = None) -> list[Model]:
        """Those that apply to a goal."""
        variant = variant or self.judge.root
        if variant not in self._models:
            self._models[variant] = [kind(variant, self.judge, self.clock) for kind in MODELS]
        found = [model for model in self._models[variant] if model.applies(goal)]
        # Goals of a set size come by the dozen, too many for a second model to go over again.
        is_enough = found and found[0].is_bound and (goal.size is not None or found[0].is_complete)
        if not is_enough:
            return found
        others = [] if found[0].is_complete else found[1:]
        return [found[0], *filter(None, (model.second for model in others))]

    def models_used(self, goal: Goal) -> list[list[Model]]:
        """By variant that was searched."""
        return [self.models(goal, variant) for variant in self._models]

    def run(
        self,
        step: Callable[[Attempt], object],
        best: Best,
        stop: float,
        variant: Variant | None = None,
    ) -> Attempt:
        """Take one step of the search, and take it again if a model's bound turns out wrong."""
        variant = variant or self.judge.root
        while True:
            aids = self.models(best.goal, variant), self._credit(variant)
            attempt = Attempt(best, variant, self.judge, self.clock, stop, *aids)
            try:
                step(attempt)
            except ModelTooHighError:
                continue
            return attempt

    def propose(self, bests: Sequence[Best]) -> None:
        """Judge the plans that the first model finds for all these goals of a set size at once."""
        if self.rough:
            self.start(bests, self.clock.deadline)
        by_size = {best.goal.size: best for best in bests}
        least = self.clock.after(_LEAST_PROPOSING_SHARE)
        stop = max(self._before_owed(bests, self.clock.deadline), least)
        for model in self.models(bests[-1].goal)[:1]:
            for plan in model.proposals([best.goal for best in bests], stop):
                best = by_size[len(plan)]
                if not best.has_plan or self.clock.allows(
                    self.judge.fmea_s, self._before_owed(bests, self.clock.deadline)
                ):
                    self.judge.indices(plan)
                    best.is_full = model.is_complete or not self._credit(self.judge.root)

    def start(self, bests: Sequence[Best], stop: float) -> None:
        """The greedy stage: give each goal a full plan, if it has none.

        Budgets come largest first, and start from the first steps of the largest one's plan. Sizes
        come smallest first, and start from the plan before. They get theirs however late it is.
        """
        waiting = [best for best in bests if not best.is_full]
        self.started += waiting
        before = {best: smaller for smaller, best in pairwise(bests)}
        for done, best in enumerate(waiting):
            own_stop = part_way(self._before_owed(waiting[done:], stop), 1 / (len(waiting) - done))
            if self._takes_rough_plan(best):
                continue
            if best.goal.size is not None:
                plan = before[best].plan if best in before else NOTHING
            elif self.clock.allows(0, self.clock.closing_time):
                plan = self._first_steps(best.goal)
            else:
                return
            self.run(partial(self._fill, plan), best, own_stop)

    def prove(self, attempt: Attempt) -> None:
        """Let each model judge and bound. Failing that, judge every plan if there is time."""
        if attempt.variant in attempt.best.given_up:
            return
        bounding = [model for model in attempt.models if model.is_bound]
        for model in [*bounding, None, *(each for each in attempt.models if each not in bounding)]:
            if attempt.best.is_settled(attempt.variant):
                return
            if model:
                model.search(attempt)
            elif attempt.has_time():
                attempt.judge_every_plan()

    def polish(self, attempt: Attempt) -> None:
        """Seek a better plan with no hope of a proof, by ever wider swaps and a thorough greedy."""
        width, is_first = _FIRST_WIDTH, True
        while not attempt.is_over and width < _WIDENING * len(attempt.goal.costs):
            guides = attempt.guides(attempt.after(0.3))
            stop = attempt.after(0.3) if is_first else attempt.stop
            if attempt.goal.admits(attempt.plan):
                swapped(attempt, attempt.plan, guides, stop, width)
            if is_first and attempt.has_time():
                moves = Greedy(attempt, attempt.after(0.4), is_thorough=True).moves(NOTHING)
                attempt.offer(NOTHING.union(*takewhile(lambda _: attempt.has_time(), moves)))
            width, is_first = width * _WIDENING, False
            swap_paths(attempt, attempt.after(_PATHS_SHARE), width * _WIDENING)

    def improve(self, best: Best, stop: float) -> None:
        """Prove and polish until `stop`. The variants whose parents did best come first."""

        def both(attempt: Attempt) -> None:
            swap_paths(attempt, attempt.after(_PATHS_SHARE), _FIRST_WIDTH * _WIDENING)
            if not attempt.is_over:
                self.prove(attempt)
                self.polish(attempt)

        turn = count()
        waiting: list[tuple[tuple[bool, Score], int, Variant, int | None]]
        waiting = [((False, best.score), next(turn), self.judge.root, None)]
        while waiting and not best.is_proven and self.clock.allows(self.judge.fmea_s, stop):
            *_, parent, edit = heapq.heappop(waiting)
            if (variant := parent if edit is None else parent.child(edit)) is None:
                continue
            edits = best.open_edits(variant)
            shares = min(1 + len(waiting) + len(edits), _MOST_SHARES)
            score = self.run(both, best, part_way(stop, 1 / shares), variant).overall_score
            for edit in edits:
                heapq.heappush(waiting, ((bool(variant.made), score), next(turn), variant, edit))

    def _credit(self, variant: Variant) -> Callable[[Guide], Guide] | None:
        if variant not in self._credits:
            self._credits[variant] = patrol_credit(variant.choices, self.judge)
        return self._credits[variant]

    def _fill(self, start: Chosen, attempt: Attempt) -> None:
        for model in (each for each in attempt.models if each.is_complete and attempt.has_time()):
            model.search(attempt)  # which is quicker than greedy
            if attempt.best.is_proven:
                attempt.best.is_full = True
                return
        goal, clock = attempt.goal, self.clock
        is_late = goal.size is None and not clock.allows(0, clock.deadline)
        moves = [] if is_late else list(Greedy(attempt, attempt.stop).moves(start))
        plan = start.union(*moves)
        if goal.size is None and not start and not self._is_like_the_last(goal):
            self.moves, self._moves_are_for = moves, goal
        if goal.size is not None and len(plan) < goal.size:  # the rules left greedy no room
            plan = attempt.choices.packed(goal.size)
        is_whole = time.monotonic() < clock.deadline or not attempt.free(plan).any()
        is_owed = goal.size is not None or self.moves is moves or attempt.is_known(plan)
        if is_owed or clock.allows(self.judge.fmea_s, clock.closing_time):
            attempt.best.guessed = NOTHING if attempt.is_known(plan) else plan
            attempt.judged(plan)
            attempt.best.is_full = is_whole
        # A proof is unlikely where the models leave out the patrol, so the swaps come before it.
        is_open = attempt.credit and not any(model.is_complete for model in attempt.models)
        if is_open and attempt.has_time() and goal.admits(attempt.plan):
            swapped(attempt, attempt.plan, attempt.guides(attempt.stop), attempt.stop, _FIRST_WIDTH)

    def _takes_rough_plan(self, best: Best) -> bool:
        """Start from the rough search's plan and bound. The first is judged however late it is."""
        if not self.rough or not (rough := Best(best.goal, self.rough.judge)).plan:
            return False
        root = self.judge.root
        if np.allclose(self.judge.load_factors(root.choices.network), 1, rtol=1e-12, atol=0):
            for model in self.rough.models(best.goal):
                best.bounds[root][model] = model.bound_under_any_limits(best.goal)
        is_owed = best.goal.size is not None or len(self.judge.known) == 1
        if is_owed or self.clock.allows(self.judge.fmea_s, self.clock.closing_time):
            self.judge.indices(rough.plan)
            twins = (each for each in self.rough.started if each.goal.is_same(best.goal))
            best.is_full = best.goal.size is not None or any(each.is_searched for each in twins)
            best.guessed = rough.plan
        return True

    def _first_steps(self, goal: Goal) -> Chosen:
        """As many of the last greedy plan's first moves as fit a smaller budget."""
        plans = accumulate(
            self.moves * self._is_like_the_last(goal), lambda one, other: one | other
        )
        return NOTHING.union(*takewhile(goal.admits, plans))

    def _is_like_the_last(self, goal: Goal) -> bool:
        """Whether a goal differs from that of `moves` only by a smaller budget."""
        last = self._moves_are_for
        return last is not None and last.weights is goal.weights and goal.budget <= last.budget

    def _before_owed(self, bests: Sequence[Best], stop: float) -> float:
        """`stop`, or sooner if that leaves no time for one FMEA of each goal that has no plan."""
        owed_s = sum(not best.has_plan for best in bests) * self.judge.fmea_s
        return min(stop, self.clock.deadline - owed_s)
