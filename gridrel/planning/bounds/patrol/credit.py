"""Gives each action, in a guide's estimate, the credit for the patrol that it saves.

The guides take every fault at its least patrol. What is left of an index is

    Σ faults a year × cost of an hour of patrol × (patrol − least patrol)

An action that divides a search area shortens the patrol on both sides of it. One that can also be
opened before the crew comes leaves fewer loads waiting. Trimming leaves fewer faults.

A motor on a breaker or a tie, and a new tie, get no credit until FMEA judges them.
"""

from collections.abc import Callable
from functools import cached_property, lru_cache, partial
from typing import NamedTuple

import numpy as np

from gridrel.compiled import NONE, Flags, Floats, Ints
from gridrel.model.network import Network, arrays_of
from gridrel.planning.actions import Chosen
from gridrel.planning.bounds.patrol.least import least_patrol
from gridrel.planning.bounds.patrol.waiting import cost_per_patrol_h, grows_evenly
from gridrel.planning.choices import Choices
from gridrel.planning.judge import Judge, PlanJudge
from gridrel.planning.objectives import ADDITIVE, LoadCosts, load_costs
from gridrel.planning.search.attempt import Guide
from gridrel.planning.search.goal import Goal
from gridrel.planning.search_areas import SearchAreas
from gridrel.topology.adjacency import inherited, sums_below
from gridrel.topology.graph import SECTIONALIZER
from gridrel.topology.patrol import bounds_search

_LEAST_ROOM = 0.01  # the share of a limit that a guide aims for, where the patrol alone breaks it


class Credits(NamedTuple):
    """For one plan, by index."""

    left: Floats  # what the patrol adds beyond the least one
    saved: Floats  # [index, action]


def patrol_credit(choices: Choices, judge: PlanJudge) -> Callable[[Guide], Guide] | None:
    """What adds the credits to a guide. None if no action can change the patrol."""
    if not least_patrol(choices).varies:
        return None
    return partial(_Credited, credit=_PatrolCredit(choices, judge))


class _PatrolCredit:
    """Works out the credits for the plans of one variant, with ideal transfer."""

    def __init__(self, choices: Choices, judge: PlanJudge) -> None:
        self.choices, self.judge, self._least = choices, judge, least_patrol(choices)
        network = choices.network
        self._costs = {
            index: load_costs(network, ADDITIVE[name], judge.load_factors(network))
            for index, name in enumerate(judge.names)
            if name in ADDITIVE
        }
        self._indicators = frozenset(np.flatnonzero(choices.indicator_rows != NONE).tolist())
        self.credits = lru_cache(maxsize=32)(self._credits)
        self._hourly_costs = lru_cache(maxsize=8)(self._studied)

    @cached_property
    def is_exact(self) -> Flags:
        """By action: its credit to the first index is an FMEA's own, in a plan of such actions."""
        choices, least, arrays = self.choices, self._least, arrays_of(self.choices.network)
        zones, graph, owner = arrays.zones, arrays.graph, choices.owner["devices"]
        new = choices.pool["devices"][owner != NONE]
        is_exact = np.full(len(choices.actions), 0 in self._costs and not graph.has_loop)
        is_exact &= is_exact.any() and grows_evenly(
            arrays, self._costs[0], np.fmax.reduce(new["operate_h"].to_numpy(), initial=0)
        )
        # Only in plain switchgear does a new device spare just the loads above it.
        is_remote = np.isfinite(zones.operate_h)
        is_plain = np.all(zones.success == 1) and not np.any(zones.kind == SECTIONALIZER)
        is_plain &= not np.any(is_remote & (zones.is_tie | ~zones.is_protective))
        is_plain &= not (new["success"].lt(1).any() or new["kind"].eq("sectionalizer").any())
        is_exact[owner[owner != NONE]] &= is_plain
        ends_area = bounds_search(zones)
        for number, replaced in choices.dropped["devices"].items():
            is_exact[number] &= least.trips[number] or not ends_area[list(replaced)].any()
        return is_exact

    def _studied(self, plan: Chosen) -> dict[int, Floats]:
        """By index and section. An indicator changes the hours, and not who waits through them."""
        network, judge = self._network(plan), self.judge
        is_known = network is judge.networks.network and not judge.is_limited
        result = judge.base if is_known else Judge(network, "ideal").base
        return {index: cost_per_patrol_h(result, costs) for index, costs in self._costs.items()}

    def _network(self, plan: Chosen) -> Network:
        return self.choices.network_with(plan) if plan else self.choices.network

    def _credits(self, plan: Chosen) -> Credits:
        choices, count = self.choices, len(self.judge.names)
        network, ids = self._network(plan), choices.pool["sections"].index
        arrays, site = arrays_of(network), self._least.site
        # A plan's edits may have moved the rows of its sections.
        row = arrays.tables["sections"].index.get_indexer(ids)
        numbers = np.flatnonzero((site != NONE) & (row[site // 2] != NONE))
        sites = 2 * row[site[numbers] // 2] + site[numbers] % 2
        spare_h = np.maximum(arrays.patrol_h - self._least.arrays_of(network).patrol_h, 0)
        cuts = _Cuts(SearchAreas(arrays), sites, spare_h)
        found = Credits(np.zeros(count), np.zeros((count, len(choices.actions))))
        for index, hourly in self._hourly_costs(plan - self._indicators).items():
            weights, saved = arrays.failure_rate * hourly, found.saved[index]
            found.left[index] = (left := weights * spare_h).sum()
            saved[numbers] = cuts.areas.splitting_gains(sites, weights, arrays.patrol_share_h)
            if self._least.trips.any() or self._least.is_remote.any():
                kinds = self._least.trips[numbers], self._least.is_remote[numbers]
                saved[numbers] += cuts.spared(weights, _hourly(self._costs[index]), *kinds)
            for number, rows in choices.scaled.items():
                own = np.unique(row[rows])
                saved[number] = (1 - choices.factors_of(number)[0]) * left[own[own != NONE]].sum()
        return found


def _hourly(costs: LoadCosts) -> Floats:
    """By load: what it adds to the index in the second hour of an interruption."""
    hours = np.array([1.0, 2.0])
    slopes = [np.diff(costs.unit_costs(term, hours))[0] for term in range(costs.weights.shape[1])]
    return np.asarray(costs.weights @ slopes)


class _Cuts:
    """The loads that a device at each of some sites would restore before the crew comes."""

    def __init__(self, areas: SearchAreas, sites: Ints, spare_h: Floats) -> None:
        self.areas, self._sites, self._spare_h = areas, sites, spare_h

    def spared(self, weights: Floats, by_load: Floats, trips: Flags, is_remote: Flags) -> Floats:
        """By site: what that saves, once the area is divided there.

        After a fault below it, only the loads below it wait, if it opens by itself or what trips
        can be closed by remote control. After a fault above it, a remote tie can feed those loads.
        """
        areas, sites, spare_h = self.areas, self._sites, self._spare_h
        arrays, tree = areas.arrays, areas.supply
        zones, rates = arrays.zones, arrays.failure_rate
        device = np.maximum(tree.via - 2 * len(rates), NONE)  # by vertex, the one just above it

        def under(devices: Flags) -> Flags:
            return np.asarray(np.append(devices, False)[device])

        protector = inherited(tree, np.where(under(zones.is_protective), device, NONE))
        recloses = np.append(np.isfinite(zones.operate_h), True)[protector]  # as a source does
        is_operable = under(np.isfinite(zones.operate_h))
        opens = under(zones.is_protective | (zones.kind == SECTIONALIZER)) | (
            is_operable & recloses
        )
        lower, load = (
            areas.lower_vertices(tree, sites),
            np.bincount(arrays.load_vertex, by_load, areas.count),
        )
        patrol = areas.sides(sites, arrays.patrol_share_h)

        def below(by_section: Floats) -> Floats:
            """Σ figure × the spare patrol that is left, over the faults that would open it."""
            total = sums_below(tree, areas.by_vertex(by_section * spare_h), ~opens)[lower]
            return np.asarray(total - areas.sides(sites, by_section).below * patrol.above)

        saved = np.maximum(below(weights) - sums_below(tree, load)[lower] * below(rates), 0)
        saved *= trips | (is_remote & recloses[lower])
        remote_ties = zones.is_tie & np.isfinite(zones.operate_h) & (zones.success > 0)
        if remote_ties.any():
            ends = arrays.graph.adjacency.ends[len(rates) :][remote_ties].ravel()
            is_tied = sums_below(tree, np.bincount(ends, minlength=areas.count)) > 0
            fed = (sums_below(tree, load, ~(is_operable & is_tied)) * is_tied)[lower]
            above = areas.sides(sites, rates * spare_h).above
            above = np.maximum(above - areas.sides(sites, rates).above * patrol.below, 0)
            saved += is_remote * fed * above
        return np.where(lower == NONE, 0.0, saved)


class _Credited(Guide):
    """Another guide, with the credits added."""

    def __init__(self, guide: Guide, credit: _PatrolCredit) -> None:
        self._guide, self._credit = guide, credit

    def gains(self, goal: Goal, plan: Chosen) -> Floats:
        own_goal, saved = self._shares(goal, plan)
        return self._guide.gains(own_goal, plan) + saved

    def confirms(self, goal: Goal, plan: Chosen, number: int) -> bool:
        own_goal, saved = self._shares(goal, plan)
        pays = saved[number] > goal.present_costs[number]
        return bool(pays or self._guide.confirms(own_goal, plan, number))

    def exact_gains(self, goal: Goal, plan: Chosen) -> Floats:
        is_exact = self._credit.is_exact
        if not (is_exact.any() and is_exact[list(plan)].all()):
            return super().exact_gains(goal, plan)
        gains = self._guide.exact_gains(goal, plan) + self._shares(goal, plan)[1]
        return np.where(is_exact, gains, np.nan)

    def blind_spots(self, goal: Goal) -> Flags:
        return self._guide.blind_spots(goal)

    def _shares(self, goal: Goal, plan: Chosen) -> tuple[Goal, Floats]:
        """The goal for the other guide, whose limits leave room for the patrol; and the credits."""
        left, saved = self._credit.credits(plan)
        if np.isinf(goal.limits).all():
            return goal, goal.weights @ saved
        limits = np.maximum(goal.limits - left, _LEAST_ROOM * goal.limits)
        is_over = self._credit.judge.known.get(plan, np.inf) > goal.limits
        return goal._replace(limits=limits), (is_over / np.maximum(limits, 1e-9)) @ saved
