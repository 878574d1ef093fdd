"""Uprates as whole paths, since one section alone often gains nothing.

A *path* is a set of uprates that together let more load be transferred. `Paths` proposes them from
the steps of ../reliefs.py, and splits a plan's uprates into them.

The cheapest uprates that cure a step's overloads are a path, whose estimated gain is that of every
step which it allows. A gain that DC flow does not show, as for a voltage or an island, is sought by
trial: all uprates at once, less ever shorter runs of them. A plan is split by taking first the set
that gains most for its cost.
"""

import time
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from gridrel.compiled import Flags, Floats
from gridrel.model.network import arrays_of, tables_of, years_later
from gridrel.planning.actions import NOTHING, Chosen
from gridrel.planning.clock import part_way
from gridrel.planning.judge import PlanJudge
from gridrel.planning.reliefs import reliefs
from gridrel.planning.search.goal import Goal
from gridrel.planning.variants import Variant

_MOST_PATHS = 1500  # that are compared; the others save least
_MOST_PLANS_KEPT = 64
_MOST_SHARE = 0.35  # of a search's time, for working out reliefs anew as its plan grows
_FREE_S = 1.0  # and so much more
_HOPE = 2.0  # a path is offered if so many times its estimate would pay for it
_ALIKE = 3.0  # paths on one feeder are one job, if their merits are within this factor
_ALIKE_IF_DATED = (1.0, 1.25, 1.75)  # tried first, where each path gets its year
_KNOWN = WeakKeyDictionary[PlanJudge, dict[Variant, "Paths"]]()

_Ratings = frozenset[tuple[str, float]]  # each a section and its kW


class Offer(NamedTuple):
    """A path, and what it is estimated to gain. It may replace smaller uprates of the plan."""

    uprates: Chosen
    gain: float  # in the value, net of its own present cost; or in the excess over the limits
    cost: float

    @property
    def merit(self) -> float:
        return self.gain / (self.cost + 1e-9)


def paths_of(judge: PlanJudge, variant: Variant) -> "Paths | None":
    """The one `Paths` of a variant. None if no uprate is on offer, or none could gain."""
    if not variant.choices.uprates or judge.transfer == "ideal":
        return None
    known = _KNOWN.setdefault(judge, {})
    if variant not in known:
        known[variant] = Paths(variant, judge.transfer, judge.names, judge.sample_years)
    return known[variant]


class Paths:
    """Its plans leave out the edits that the variant has made.

    Attributes:
        numbers: The actions that are uprates, feeder by feeder and from the source outward.
    """

    def __init__(
        self, variant: Variant, transfer: str, names: list[str], years: dict[int, float]
    ) -> None:
        """`years` has the weight of each year that is looked at, from 0."""
        self._choices, self._transfer, self._names = variant.choices, transfer, names
        self._years, self._uprates = years, variant.choices.uprates
        self._reliefs: dict[Chosen, dict[_Ratings, Floats]] = {}
        self._started, self._spent_s, self._last_s = time.monotonic(), 0.0, 0.0

    @cached_property
    def numbers(self) -> list[int]:
        arrays = arrays_of(self._choices.network)
        order, rank = arrays.graph.normal_tree.order, np.zeros(arrays.graph.vertex_count, int)
        rank[order] = np.arange(len(order))
        ids = arrays.tables["sections"].index
        rows = {n: ids.get_loc(uprate.section) for n, uprate in self._uprates.items()}
        places = {n: rank[arrays.layout.lower[row]] for n, row in rows.items()}
        return sorted(rows, key=lambda n: (self._choices.feeders[n], places[n], n))

    def among(self, plan: Chosen) -> Chosen:
        """A plan's uprates."""
        return frozenset(plan & self._uprates.keys())

    def joined(self, plan: Chosen, uprates: Chosen) -> Chosen:
        """The plan with these, in place of any that it has on their sections."""
        return (plan - self._choices.rivals_of(*uprates)) | uprates

    def offers(self, goal: Goal, plan: Chosen, indices: Floats, stop: float) -> list[Offer]:
        """The paths that would add to a plan with these indices, the best for their cost first."""
        on_offer = [n for n in self._uprates if goal.costs[n] <= goal.cap]
        paths, savings = self._candidates(self._basis(plan, stop), plan, on_offer, goal.costs, stop)
        is_over = indices > goal.limits
        weights = is_over / np.maximum(goal.limits, 1e-9) if is_over.any() else goal.weights
        found = []
        for path, saved in zip(paths, savings @ weights, strict=True):
            new, old = list(path), list(plan - self.joined(plan, path))
            present_cost = goal.present_costs[new].sum() - goal.present_costs[old].sum()
            if _HOPE * saved > (present_cost := 0 if is_over.any() else present_cost):
                cost = max(goal.costs[new].sum() - goal.costs[old].sum(), 0)
                found.append(Offer(path, saved - present_cost, cost))
        return sorted(found, key=lambda each: -each.merit)

    def split(self, goal: Goal, plan: Chosen, stop: float, most_dated: float = 0) -> list[Chosen]:
        """A plan's uprates as paths: the one that saves most for its cost, then the next.

        This is Sidney's decomposition, by the estimates. What they do not explain goes by feeder.
        `most_dated` paths can be given the year in which they start to pay. Within that number
        parts are kept apart, so that one which can wait does not hide behind one that pays now.
        """
        parts = self._parts(goal, plan, stop)
        for factor in _ALIKE_IF_DATED:
            if len(paths := self._joined_if_alike(parts, factor)) <= most_dated:
                return paths
        return self._joined_if_alike(parts, _ALIKE)

    def _parts(self, goal: Goal, plan: Chosen, stop: float) -> list[tuple[Chosen, float]]:
        """Each with its merit."""
        left, feeders = self.among(plan), self._choices.feeders
        built = others = plan - left
        weights = goal.weights if goal.weights.any() else 1 / np.maximum(goal.limits, 1e-9)
        basis = self._basis(others, stop) if left else NOTHING
        found: list[tuple[Chosen, float]] = []
        while left:
            paths, savings = self._candidates(basis, built, sorted(left), goal.costs, stop)
            if not paths and basis != (basis := self._basis(built, stop)):
                continue  # what is built may have opened other ways
            merits = savings @ weights / [goal.investment(path) + 1e-9 for path in paths]
            if paths:
                path, merit = paths[int(merits.argmax())], float(merits.max())
            else:
                path, merit = frozenset(n for n in left if feeders[n] == feeders[min(left)]), np.inf
            left, built = left - path, built | path
            found.append((path, merit))
        return found

    def _joined_if_alike(self, parts: list[tuple[Chosen, float]], factor: float) -> list[Chosen]:
        """Parts on one feeder are one job, if their merits are within this factor."""
        feeders, found = self._choices.feeders, list[tuple[Chosen, float]]()
        for path, merit in parts:
            own = set(feeders[list(path)])
            alike = [
                place
                for place, (earlier, its_merit) in enumerate(found)
                if own & set(feeders[list(earlier)]) and its_merit <= factor * merit
            ]
            if alike:
                found[alike[-1]] = found[alike[-1]][0] | path, found[alike[-1]][1]
            else:
                found.append((path, merit))
        return [path for path, _ in found]

    def _basis(self, plan: Chosen, stop: float) -> Chosen:
        """The plan whose reliefs serve for this one: itself, or with little time a part of it."""
        now = time.monotonic()
        is_dear = self._spent_s > _MOST_SHARE * (now - self._started) + _FREE_S
        if plan not in self._reliefs and (is_dear or now + self._last_s > stop):
            return max((each for each in self._reliefs if each <= plan), key=len, default=NOTHING)
        return plan

    def _reliefs_of(self, plan: Chosen, stop: float) -> dict[_Ratings, Floats]:
        """What each set of ratings on offer would save, beyond what any smaller set does."""
        if plan not in self._reliefs:
            if len(self._reliefs) > _MOST_PLANS_KEPT:
                del self._reliefs[next(filter(None, self._reliefs))]
            started, network = time.monotonic(), self._choices.network_with(plan)
            ids, offered_kw = tables_of(network)["sections"].index.to_numpy(), self._offered_kw
            most_kw = np.array([offered_kw.get(id_, [0.0])[-1] for id_ in ids])
            found: dict[_Ratings, Floats] = {}
            for done, (year, weight) in enumerate(self._years.items()):
                later = years_later(network, year)
                own_stop = part_way(stop, 1 / (len(self._years) - done))
                for relief in reliefs(later, self._transfer, self._names, most_kw, own_stop):
                    ratings = frozenset(
                        (id_, offered_kw[id_][bisect_left(offered_kw[id_][:-1], kw)])
                        for id_, kw in zip(ids[relief.sections], relief.needed_kw, strict=True)
                    )
                    found[ratings] = found.get(ratings, 0) + weight * relief.saving
            self._reliefs[plan], self._last_s = found, time.monotonic() - started
            self._spent_s += self._last_s
        return self._reliefs[plan]

    @cached_property
    def _offered_kw(self) -> dict[str, list[float]]:
        """By section: the ratings on offer, in rising order."""
        found = defaultdict(list)
        for section, capacity_kw, *_ in sorted(self._uprates.values(), key=lambda each: each[:2]):
            found[section].append(capacity_kw)
        return dict(found)

    def _candidates(
        self, basis: Chosen, plan: Chosen, on_offer: Iterable[int], costs: Floats, stop: float
    ) -> tuple[list[Chosen], Floats]:
        """The cheapest uprates for each relief that the plan lacks, and all that each set saves."""
        cheapest: dict[tuple[str, float], int] = {}
        for number in sorted(on_offer, key=lambda n: (costs[n], -self._uprates[n].capacity_kw, n)):
            for rating in self._served_by(number):
                cheapest.setdefault(rating, number)
        has = {rating for number in self.among(plan) for rating in self._served_by(number)}
        saved: dict[Chosen, Floats] = {}
        for ratings, saving in self._reliefs_of(basis, stop).items():
            if (lacking := ratings - has) and lacking <= cheapest.keys():
                path = frozenset(map(cheapest.__getitem__, lacking))
                saved[path] = saved.get(path, 0) + saving
        paths = sorted(saved, key=lambda path: -saved[path].sum())[:_MOST_PATHS]
        savings = np.reshape([saved[path] for path in paths], (len(paths), len(self._names)))
        return paths, self._covers(paths) @ savings

    def _served_by(self, number: int) -> list[tuple[str, float]]:
        section, capacity_kw, *_ = self._uprates[number]
        return [(section, kw) for kw in self._offered_kw[section] if kw <= capacity_kw]

    def _covers(self, paths: list[Chosen]) -> Flags:
        """[path, other]: the path rates each of the other's sections at least as high."""
        numbers = np.array(sorted(NOTHING.union(*paths)), int)
        has = np.zeros((len(paths), len(numbers)), np.float32)
        for row, path in enumerate(paths):
            has[row, np.searchsorted(numbers, list(path))] = 1
        uprates = [self._uprates[number] for number in numbers.tolist()]
        section = np.unique([uprate.section for uprate in uprates], return_inverse=True)[1]
        kw = np.array([uprate.capacity_kw for uprate in uprates])
        serves_as = (section[:, None] == section) & (kw[:, None] >= kw)
        lacks = (has @ serves_as.astype(np.float32) == 0).astype(np.float32)
        return np.asarray(lacks @ has.T == 0)
