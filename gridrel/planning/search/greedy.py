"""Greedy search: add the action that gains most for its cost, and then the next.

`Greedy` starts every search. `rounds` is the method "greedy" of `place`, which also shows how
every site scored.

Among equal sites, `rounds` takes the first by id. It scores them all in a few passes over the
radial feeders, which assume ideal transfer. Like the ants, it has no bound but what no device can
save.
"""

import time
from collections.abc import Iterator, Sequence
from itertools import islice, takewhile
from typing import NamedTuple

import numpy as np

from gridrel.compiled import NONE, Flags, Floats, Ints
from gridrel.planning.actions import NOTHING, Chosen
from gridrel.planning.clock import part_way
from gridrel.planning.judge import MANY_FEEDERS, PlanJudge
from gridrel.planning.objectives import OBJECTIVE_OF_INDEX
from gridrel.planning.search.attempt import Attempt, Guide
from gridrel.planning.search.paths import Offer, paths_of

_USUAL_TRIES = 8  # of new actions at each step
_MOST_MISSES = 40  # with no gain, before the plan counts as full
_MOST_STEPS_EXPECTED = 100
_FEW, _MOST_CHECKED = 64, 200
_PROBING_SHARE = 0.45  # of the time
_CHECKING_SHARE = 0.02  # of the study's time left, for one guess
_HOPE_KEPT = 0.3
_USUAL_PATHS, _MOST_PATHS = 3, 12  # that are tried at each step; the most if none gains
_FEEDERS_A_MOVE = 8  # for each so many, one more move is made before the guides are asked again


def _best_first(numbers: Ints, merits: Floats) -> Iterator[int]:
    """Most steps need only the first few of many thousands, so the rest are sorted on demand."""
    is_high = merits >= (np.partition(merits, -_FEW)[-_FEW] if len(merits) > _FEW else -np.inf)
    for some in (is_high, ~is_high):
        yield from numbers[some][np.argsort(-merits[some], kind="stable")].tolist()


class Greedy:
    """Minoux's lazy greedy, with guides to say which actions deserve an FMEA.

    A *move* is one action, a path of uprates, or two actions that gain nothing apart, such as
    motors on a switch and on its breaker. Its *merit* is its gain for its cost. Merits seldom rise
    as the plan grows, so only the best of the old ones is judged again. With no time for FMEAs,
    the guides' word is taken.
    """

    def __init__(
        self, attempt: Attempt, stop: float, is_thorough: bool = False, barred: Chosen = NOTHING
    ) -> None:
        """A thorough search tries as many actions at each step as its time allows."""
        self._attempt, self._goal, self._stop = attempt, attempt.goal, stop
        self._guides, self._is_thorough = attempt.guides(stop), is_thorough
        self._merits: dict[Chosen, tuple[float, Chosen]] = {}  # with the plan that each was for
        self._hoped: Floats = np.zeros(0)
        self._paths, self._barred = paths_of(attempt.judge, attempt.variant), list(barred)
        self._probed: Floats | None = None
        self._estimated_for: Chosen | None = None
        self._tried = np.zeros(len(self._goal.costs), bool)

    def moves(self, plan: Chosen) -> Iterator[Chosen]:
        """The moves that fill a plan. They end early only if the study's whole time runs out."""
        attempt, size = self._attempt, self._goal.size
        while len(plan) != size and (free := attempt.free(plan)).any():
            if size is None and not attempt.clock.allows(0, attempt.clock.deadline):
                return
            attempt.clock.tick()
            free[self._barred] = False
            if not (move := self._best_move(plan, free)):
                return
            plan |= move
            yield move

    def _best_move(self, plan: Chosen, free: Flags) -> Chosen:
        goal, attempt = self._goal, self._attempt
        hoped, is_current = self._estimates(plan)
        tries, found, best = self._tries(plan, free, hoped), NOTHING, -np.inf
        fresh = self._ranked(hoped, free & is_current & ~self._tried)
        for done, number in enumerate(islice(fresh, tries + _MOST_MISSES * (tries > 0))):
            is_beaten = best >= hoped[number] * (1 - 1e-9) and not self._is_thorough
            if ((done >= tries or is_beaten) and found) or not attempt.has_time(self._stop):
                break
            self._try(plan, number, is_hopeful=hoped[number] > 0)
            found, best = self._best_known(plan, free)
        offers = self._offers(plan, free)
        found = self._with_paths(plan, free, offers) if offers else found
        found = found or self._best_known(plan, free)[0]
        is_searched = tries and goal.size is None and attempt.has_time(self._stop)
        if not (found or is_searched) and (self._guides or goal.size is not None):
            found = self._guess(plan, self._ranked(hoped, free & is_current & ~self._tried))
        if offers and offers[0].uprates not in self._merits and not attempt.has_time(self._stop):
            merit = self._merits[found][0] if found in self._merits else hoped[list(found)].sum()
            found = offers[0].uprates if offers[0].merit > merit else found
        if not found and not is_current.all():
            self._estimated_for = None
            return self._best_move(plan, free)
        return found

    def _offers(self, plan: Chosen, free: Flags) -> list[Offer]:
        """The most promising paths that can join a plan."""
        attempt, goal, known = self._attempt, self._goal, self._attempt.judge.known
        if not self._paths:
            return []
        indices = known.get(plan | attempt.variant.made, known[NOTHING])
        # The first estimates are needed however late it is, or no path would ever be found.
        stop = self._stop if plan else max(self._stop, attempt.clock.after(_PROBING_SHARE))
        fitting = (
            offer
            for offer in self._paths.offers(goal, plan, indices, stop)
            if free[list(offer.uprates)].all()
            and goal.admits(larger := plan | offer.uprates)
            and attempt.choices.permits(larger)
        )
        return list(islice(fitting, _MOST_PATHS))

    def _with_paths(self, plan: Chosen, free: Flags, offers: list[Offer]) -> Chosen:
        """The best move, once the paths that might be it have been judged."""
        found, best = self._best_known(plan, free)
        for done, offer in enumerate(offers):
            is_enough = done >= _USUAL_PATHS or best * _HOPE_KEPT > offer.merit
            if (found and is_enough) or not self._attempt.has_time(self._stop):
                break
            self._weigh(plan, offer.uprates)
            found, best = self._best_known(plan, free)
        return found

    def _guess(self, plan: Chosen, ranked: Iterator[int]) -> Chosen:
        """With no FMEA: the best action that is sure to gain by itself, or else the best of all."""
        fullest, numbers = self._guides[-1:], list(islice(ranked, _MOST_CHECKED))
        stop = self._attempt.clock.after(_CHECKING_SHARE)
        in_time = takewhile(lambda _: time.monotonic() < stop, numbers)
        sure = (n for n in in_time if all(g.confirms(self._goal, plan, n) for g in fullest))
        is_checked = self._goal.size is None and not self._attempt.judge.is_wide
        return frozenset(islice(sure, is_checked)) or frozenset(numbers[:1])

    def _estimates(self, plan: Chosen) -> tuple[Floats, Flags]:
        """By action: the guides' mean estimate of its merit, and whether that is up to date.

        On a network of many feeders the guides are asked only now and then, since a move leaves
        the estimates for the other feeders as they were.
        """
        feeders, goal = self._attempt.choices.feeders, self._goal
        since = plan if self._estimated_for is None else plan - self._estimated_for
        if self._estimated_for is None or len(since) > feeders.max() // _FEEDERS_A_MOVE:
            gains = np.array([guide.gains(goal, plan) for guide in self._guides], float)
            counts = np.sum(~np.isnan(gains), axis=0)
            mean = np.nansum(gains, axis=0) / np.maximum(counts, 1) if self._guides else np.inf
            hoped = mean / (goal.costs + 1e-9)
            if self._probed is None:
                self._probed = self._probe(plan, hoped)
            self._probed[np.isin(feeders, feeders[list(since)])] = np.nan
            self._hoped = np.where(np.isnan(self._probed), hoped, self._probed)
            self._estimated_for, since = plan, NOTHING
        return self._hoped, ~np.isin(feeders, feeders[list(since)])

    def _probe(self, plan: Chosen, hoped: Floats) -> Floats:
        """By action: its merit as measured, or NaN.

        One whole FMEA measures an action on every feeder at once. Where limits mislead the guides
        and there are many feeders, that is far quicker than to judge the actions one by one.
        """
        attempt, goal, judge = self._attempt, self._goal, self._attempt.judge
        feeders, probed = attempt.choices.feeders, np.full(len(hoped), np.nan)
        free = attempt.free(plan) & (feeders != NONE)
        is_plain = judge.names[0] in OBJECTIVE_OF_INDEX and np.isinf(goal.limits).all()
        if (
            not (is_plain and judge.is_wide)
            or plan
            or attempt.variant.made
            or goal.weights[1:].any()
        ):
            return probed
        before, stop = judge.by_feeder(plan), part_way(self._stop, _PROBING_SHARE)
        for _ in range(len(hoped) if self._is_thorough else _USUAL_TRIES):
            waiting = np.flatnonzero(free & np.isnan(probed) & ((hoped > 0) | self._is_thorough))
            waiting = waiting[np.argsort(-hoped[waiting], kind="stable")]
            own, first = np.unique(feeders[waiting], return_index=True)
            numbers = waiting[first]
            if len(own) < MANY_FEEDERS or not attempt.clock.allows(judge.whole_s, stop):
                break
            attempt.clock.tick()
            saved = (before - judge.by_feeder(frozenset(numbers.tolist())))[own] * goal.weights[0]
            # One that gains nothing alone keeps a little of its hope, for it may have a partner.
            merits = (saved - goal.present_costs[numbers]) / (goal.costs[numbers] + 1e-9)
            probed[numbers] = np.where(saved == 0, hoped[numbers] * _HOPE_KEPT, merits)
        return probed

    def _ranked(self, hoped: Floats, free: Flags) -> Iterator[int]:
        """The actions that the guides rate, best first. With no guide, all, in a seeded order."""
        if not self._guides:
            return map(int, np.random.default_rng(0).permutation(np.flatnonzero(free)))
        numbers = np.flatnonzero(free & ((hoped > 0) | (self._goal.size is not None)))
        return _best_first(numbers, hoped[numbers])

    def _tries(self, plan: Chosen, free: Flags, hoped: Floats) -> int:
        """How many new actions this step may judge, if the steps to come are to have as many."""
        goal, judge = self._goal, self._attempt.judge
        usual_cost = goal.costs[np.where(free, hoped, -np.inf).argmax()] + 1e-9
        steps = min((goal.cap - goal.investment(plan)) / usual_cost, _MOST_STEPS_EXPECTED)
        fmeas = (self._stop - time.monotonic()) / max(judge.fmea_s, 1e-4)
        # Old merits are judged again too, but for nothing where they lie on other feeders.
        tries = int(fmeas / max(steps, 1) / (1 if judge.is_wide else 2))
        if not self._guides:  # then the first step must find all that the later ones will take
            return max(tries, int(fmeas / 2) * (not self._merits))
        if fmeas > 4 and len(judge.known) < 5:  # the first FMEA, of all faults, was the slowest
            tries = max(tries, 1)
        return max(tries if self._is_thorough else min(tries, _USUAL_TRIES), 0)

    def _try(self, plan: Chosen, number: int, is_hopeful: bool) -> None:
        """Judge an action. If it gains nothing against all hope, seek the partner that it needs."""
        self._tried[number], move = True, frozenset([number])
        if abs(self._weigh(plan, move)) or not is_hopeful or self._goal.size is not None:
            return
        free = self._attempt.free(plan | move)
        for guide in self._guides:
            rise = guide.gains(self._goal, plan | move) - guide.gains(self._goal, plan)
            partner = int(np.where(free, np.nan_to_num(rise), 0).argmax())
            if free[partner] and rise[partner] > 0 and self._attempt.has_time(self._stop):
                self._weigh(plan, move | {partner})

    def _weigh(self, plan: Chosen, move: Chosen) -> float:
        before, after = self._attempt.judged(plan), self._attempt.judged(plan | move)
        gain = before.excess - after.excess if before.excess else before.value - after.value
        is_same = not before.excess and abs(gain) <= self._goal.rounding
        merit = 0.0 if is_same else gain / (self._goal.investment(move) + 1e-9)
        self._merits[move] = merit, plan
        return merit

    def _best_known(self, plan: Chosen, free: Flags) -> tuple[Chosen, float]:
        """The judged move of highest merit, judged again if it was for a smaller plan."""
        goal, least = self._goal, 0 if self._goal.size is None else -np.inf
        room = goal.cap - goal.investment(plan)
        for move in list(self._merits):
            rest = move - plan  # what is left of a pair is a move of its own
            if rest != move and rest and not (self._paths and self._paths.among(move)):
                self._merits[rest] = self._merits[move][0] * len(move), NOTHING
            if (
                rest != move
                or not all(free[n] for n in move)
                or (len(move) > 1 and goal.investment(move) > room)
                or (len(move) > 1 and not self._attempt.choices.permits(plan | move))
            ):
                del self._merits[move]
        while self._merits:
            move = max(self._merits, key=lambda move: self._merits[move][0])
            merit, judged_for = self._merits[move]
            if merit <= least:
                break
            if judged_for == plan or not self._attempt.has_time(self._stop):
                return move, merit
            self._weigh(plan, move)
        return NOTHING, -np.inf


class Round(NamedTuple):
    """One round of `rounds`."""

    pick: int
    before: float  # the objective
    gains: Floats  # by action; NaN where it may not go, or time ran out
    is_estimated: bool  # the gains ignore limits on transfer, or follow phases only roughly


def rounds(attempt: Attempt, count: int) -> Iterator[Round]:
    """Score every action in each round, and pick the best. The rounds end where none is free."""
    guides, goal, judge = attempt.guides(attempt.stop), attempt.goal, attempt.judge
    has_exact = bool(guides) and not np.isnan(guides[0].exact_gains(goal, NOTHING)).all()
    # A guide's exact gains assume ideal transfer, and so must the FMEAs that they compete with.
    if has_exact and judge.is_limited:
        judge = PlanJudge(judge.root, judge.names, "ideal", attempt.clock)
        judge.listeners.append(lambda _: attempt.clock.tell("placing_estimates"))
    is_estimated = has_exact and (attempt.judge.is_limited or judge.has_phase_limits)
    plan, before = NOTHING, goal.score(NOTHING, judge.indices(NOTHING)).value
    for left in range(count, 0, -1):
        owed_s = left * attempt.judge.fmea_s  # for the plan of each round
        stop = time.monotonic() + (attempt.stop - owed_s - time.monotonic()) / left
        gains = judged_gains(attempt, judge, guides[:1], plan, attempt.free(plan), stop)
        if np.isnan(gains).all():
            return
        gains[np.abs(gains) <= goal.rounding] = 0
        pick = int(np.argmax(gains >= np.nanmax(gains) - goal.rounding))
        attempt.judge.indices(plan := plan | {pick})
        yield Round(pick, before, gains, is_estimated)
        before -= gains[pick]


def judged_gains(
    attempt: Attempt,
    judge: PlanJudge,
    guides: Sequence[Guide],
    plan: Chosen,
    wanted: Flags,
    stop: float,
) -> Floats:
    """What each wanted action gains, or NaN.

    Those that no guide has exactly get an FMEA each until `stop`, the most promising first.
    """
    goal, gains = attempt.goal, np.full(len(wanted), np.nan)
    for guide in guides:
        gains = np.where(wanted, guide.exact_gains(goal, plan), np.nan)
    others = np.flatnonzero(wanted & np.isnan(gains))
    for guide in guides if len(others) else ():
        others = others[np.argsort(-guide.gains(goal, plan)[others], kind="stable")]
    for done, number in enumerate(others.tolist()):
        larger = plan | {number}
        if not done or larger in judge.known or attempt.clock.allows(judge.fmea_s, stop):
            before, after = (goal.score(each, judge.indices(each)) for each in (plan, larger))
            gains[number] = before.value - after.value
    return gains
