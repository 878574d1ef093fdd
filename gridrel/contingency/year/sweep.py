"""Finds an outage's plan for every starting hour of the year, by planning only a few of them.

The windows are put in order of how badly the plan for the lightest load fails in them. Each plan
that is found is tested against all of them, and each window takes the best plan that holds in it.
It can hope for no more than the plan of the nearest easier window that was planned. The next
window to plan halves the stretch in which the most lies between those two, as in adaptive
quadrature, and what is left there in the end is interpolated.

With several profiles there is no one order of difficulty. So the windows that are easiest for a
seeded random mix of the profiles are planned too, until several in a row change nothing. A sweep
stops at about 64 windows, or 16 in an area of over 500 zones. With daily profiles or load levels
every window is planned. Each set of ties that fail has its own sweep.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gridrel.compiled import Flags, Floats, Ints
from gridrel.contingency.definition import Contingency
from gridrel.contingency.year.hours import Starts, Windows
from gridrel.contingency.year.window_plan import WindowPlanner, is_at_risk, left_waiting, weighted_h
from gridrel.topology.arrays import AVERAGE_KW, CUSTOMERS

# What may be left to interpolate, as a share of all that limits cost the outage. Many distinct
# plans make a slope and not a few steps, so each of them allows more.
_LEAST_DOUBT, _DOUBT_PER_PLAN = 0.02, 0.01
# Limits count as costing an outage at least this share of all its hours, and of the year's starts.
_LEAST_COST = 0.02
# Hope is no bound where loads follow different profiles, so this many windows in a row must also
# have had the plan that they were given; fewer, where limits cost less than that least share.
_CHECKS = 8
_HOPES_RECALLED = 6
_MOST_PLANNED, _MOST_PLANNED_IF_LARGE = 64, 16
# Daily profiles and load levels have few windows. Each is planned, unless its search is long.
_FEW_WINDOWS = 72
_SAME_RANK = 1e-9
_CUSTOMER_HOURS, _KWH, _AT_RISK = range(3)


class PlansByStart(NamedTuple):
    """Start i surely has `plans[held[i]]`, or else `plans[hoped[i]]` with the chance `hope[i]`."""

    plans: list[Contingency]
    held: Ints
    hoped: Ints
    hope: Floats
    is_at_risk: Flags  # by plan: a limit leaves load waiting
    waiting_kw: Floats  # by plan, with each load at its own peak

    def share_of(self, plan: int) -> Floats:
        """By start: the chance of one plan."""
        return np.asarray((self.held == plan) * (1 - self.hope) + (self.hoped == plan) * self.hope)


def plans_by_start(planner: WindowPlanner, starts: Starts, chance: Floats) -> PlansByStart:
    """The plans for the starts that have a `chance`. The others are given the first plan."""
    sweep = _Sweep(planner, starts, chance)
    if len(sweep.rows):
        sweep.refine()
    held, hoped = np.zeros((2, len(chance)), np.int64)
    hope = np.zeros(len(chance))
    held[sweep.rows], (hoped[sweep.rows], hope[sweep.rows]) = sweep.held, sweep.hopes()
    at_risk = np.array(sweep.losses)[:, _AT_RISK] > 0
    return PlansByStart(sweep.plans, held, hoped, hope, at_risk, np.array(sweep.waiting_kw))


class _Sweep:
    """Its arrays follow `rows`: the starts that the first plan does not settle, easiest first."""

    def __init__(self, planner: WindowPlanner, starts: Starts, chance: Floats) -> None:
        self._planner, self._year, first = planner, planner.year, planner.lightest
        year, test, arrays = planner.year, planner.test, planner.solver.arrays
        overload_kw = test.overload_kw(first, year.hours)
        stress_kw = year.highest(overload_kw, starts.windows)
        is_empty = not (first.islands or any(state.transferred.any() for _, state in first.stages))
        is_final = planner.is_full(first) or (is_empty and not test.area.settings.count_generation)
        rows = np.flatnonzero((chance > 0) & ((stress_kw > 0) | (not is_final)))
        self.rows = rows = rows[np.lexsort((starts.heaviest[rows], stress_kw[rows]))]
        self._stress_kw, self._chance = stress_kw[rows], chance[rows]
        self._start_count = len(chance)
        self._windows = Windows(starts.windows.first[rows], starts.windows.length[rows])
        self._hours = year.hours_met(self._windows)
        self._shares = year.shapes[:, starts.heaviest[rows]]

        kw, customers = (
            test.by_zone(arrays.priority * by_load)
            for by_load in (arrays.demand_kw, arrays.weights[:, CUSTOMERS])
        )
        customers = np.outer(customers.sum(axis=1), np.arange(len(kw.T)) == len(kw.T) - 1)
        is_by_kw = test.area.settings.restore_first == "kw"
        self._worth = np.array([kw, customers] if is_by_kw else [customers, kw])
        self._has_islands = bool(planner.solver.may_island(test.scenario)[0])

        self._weights_before = arrays.weights_before[:, [CUSTOMERS, AVERAGE_KW]]
        self._unlimited_loss = weighted_h(planner.unlimited, self._weights_before)
        self._least_lost = _LEAST_COST * chance.sum() * np.append(self._unlimited_loss, 1.0)

        self.plans: list[Contingency] = []
        self.losses: list[Floats] = []
        self.waiting_kw: list[float] = []
        self._numbers: dict[bytes, int] = {}
        self._ranks: list[Floats] = []
        self.held = np.full(len(rows), -1)
        self._held_rank = np.full((len(self._rank_by_profile(first)), len(rows)), -np.inf)
        self._is_planned = np.zeros(len(rows), bool)
        self._came_true = [True]
        self._add(first, self._stress_kw == 0)

    def refine(self) -> None:
        """Plan windows until the rest can hardly matter."""
        self._plan(len(self.rows) - 1)
        while (self.held < 0).any():  # the hardest window's plan may fail in another
            self._plan(int(np.flatnonzero(self.held < 0)[-1]))
        test, is_large = self._planner.test, self._planner.is_large
        if self._start_count <= _FEW_WINDOWS and not is_large:
            while (unsure := self._unsure()).any():
                self._plan(int(np.argmax(unsure > 0)))
            return
        wanted = _CHECKS if np.count_nonzero(test.peak_kw) > 1 else 0
        in_vain, random = 0, np.random.default_rng(0)
        for _ in range(_MOST_PLANNED_IF_LARGE if is_large else _MOST_PLANNED):
            doubt, distinct = self._doubt(), len({loss.tobytes() for loss in self.losses})
            before = self.held.copy()
            if doubt.sum() * self._trust > _LEAST_DOUBT + _DOUBT_PER_PLAN * max(distinct - 3, 0):
                # After a plan that was known, the easiest window may settle its whole stretch.
                place = self._within_largest(doubt, 0.5 if self._came_true[-1] else 0.0)
                self._plan(place)
                self._came_true.append(self._between()[before[place], self.held[place]] > 0)
            elif in_vain < round(wanted * min((unsure := self._unsure()).sum(), 1)):
                self._plan(self._easiest_somehow(unsure, random))
                moved = self._chance @ self._between()[before, self.held]
                in_vain = 0 if moved > _LEAST_DOUBT / 4 else in_vain + 1
            else:
                break
        for _ in range(_CHECKS):  # the worst window's plan is shown, so it is never a stand-in
            waiting_kw = np.array(self.waiting_kw)[self.held]
            worst = np.flatnonzero(waiting_kw >= waiting_kw.max() * (1 - _SAME_RANK))
            if self._is_planned[worst].any():
                break
            self._plan(int(worst[-1]))

    def hopes(self) -> tuple[Ints, Floats]:
        """The plan that each window may hope for, and the chance of it, linear in the stress."""
        easier, harder = self._neighbours()
        hoped, stress_kw = self._hoped(easier), np.append(self._stress_kw, 0.0)
        span_kw = stress_kw[harder] - stress_kw[easier]
        hope = np.full(len(hoped), 0.5)
        np.divide(stress_kw[harder] - self._stress_kw, span_kw, out=hope, where=span_kw > 0)
        return hoped, hope * self._trust * (hoped != self.held)

    def _plan(self, place: int) -> None:
        hours = self._year.hours_in(self._windows.first[place], self._windows.length[place])
        easier = np.flatnonzero(self._is_planned[:place])
        plan = self._planner.plan(hours, self.plans[self.held[easier[-1]] if len(easier) else 0])
        self.held[place], self._is_planned[place] = self._add(plan), True

    def _add(self, plan: Contingency, holds: Flags | None = None) -> int:
        """Give a plan to the windows in which it holds and is the best so far."""
        states = [state.conducting for _, state in plan.stages]
        key = b"".join(part.tobytes() for part in (*states, *(it.zones for it in plan.islands)))
        key += repr(plan.used).encode()
        if key in self._numbers:
            return self._numbers[key]
        number = self._numbers[key] = len(self.plans)
        if holds is None:
            fails = np.zeros(len(self._year.total_kw), bool)
            fails[self._hours] = self._planner.test.overload_kw(plan, self._hours) > 0
            holds = ~self._year.highest(fails, self._windows)
        rank = self._rank_by_profile(plan) @ self._shares
        better = holds & ~self._is_planned & _outranks(rank, self._held_rank)
        self.held[better], self._held_rank[:, better] = number, rank[:, better]
        self.plans.append(plan)
        self._ranks.append(rank)
        self._note_losses(plan)
        return number

    def _note_losses(self, plan: Contingency) -> None:
        solver = self._planner.solver
        lost = weighted_h(plan.intervals, self._weights_before) - self._unlimited_loss
        at_risk = is_at_risk(solver, plan, self._planner.unlimited)
        self.losses.append(np.append(lost.round(9), at_risk))
        self.waiting_kw.append(left_waiting(plan.intervals, solver.arrays.demand_before_kw))

    def _rank_by_profile(self, plan: Contingency) -> Floats:
        """[criterion, profile]: what the search has the most of, in the order in which it counts.

        Each stage restores the most that it can. Islands are weighed by the hours that they save.
        """
        zones = self._planner.test.area.zones
        if self._has_islands:
            saved_h = np.zeros((1, len(zones)))
            for start_h, end_h, *ends in plan.intervals[
                ["start_h", "end_h", "first", "stop"]
            ].tolist():
                saved_h[0, slice(*np.searchsorted(zones, ends))] -= end_h - start_h
            return np.concatenate(saved_h @ self._worth)
        fed = np.zeros((len(self._planner.lightest.stages) or 1, len(zones)))
        for stage, (_, state) in enumerate(plan.stages[: len(fed)]):
            fed[stage:] = state.transferred | state.live
        return np.concatenate((fed @ self._worth).swapaxes(0, 1))

    def _neighbours(self) -> tuple[Ints, Ints]:
        """For each window, the nearest planned ones: easier or itself, or -1; and harder."""
        places, last = np.arange(len(self.rows)), len(self.rows) - 1
        easier = np.maximum.accumulate(np.where(self._is_planned, places, -1))
        harder = np.minimum.accumulate(np.where(self._is_planned, places, last)[::-1])[::-1]
        return easier, harder

    def _hoped(self, easier: Ints) -> Ints:
        """The easier neighbour's plan, where it would be better than the window's own."""
        hoped = np.append(self.held, 0)[easier]
        bounds = [0, *np.flatnonzero(self._is_planned).tolist(), len(hoped)]
        ranks = [self._ranks[hoped[a]][:, a:b] for a, b in pairwise(bounds) if a < b]
        is_better = _outranks(np.hstack(ranks), self._held_rank) if ranks else False
        return np.where(is_better & ~self._is_planned, hoped, self.held)

    @property
    def _trust(self) -> float:
        """How often a hope has lately led to a better plan."""
        return float(np.mean(self._came_true[-_HOPES_RECALLED:]))

    def _doubt(self) -> Floats:
        """By window: what lies between its plan and its hope, as a share of all that is lost."""
        hoped = self._hoped(self._neighbours()[0])
        return np.asarray(self._chance * self._between()[self.held, hoped])

    def _unsure(self) -> Floats:
        """By window that was not planned: its loss, as a share of all that is lost."""
        cost = np.abs(self._shares_of_loss()).max(axis=1)
        return np.asarray(self._chance * ~self._is_planned * cost[self.held])

    def _between(self) -> Floats:
        """[plan, plan]: the largest difference in their `_shares_of_loss`."""
        shares = self._shares_of_loss()
        return np.asarray(np.abs(shares[:, None] - shares).max(axis=2))

    def _shares_of_loss(self) -> Floats:
        """[plan, kind of loss]: what it loses, over what the outage loses in all."""
        losses = np.array(self.losses)
        total = np.bincount(self.held, self._chance, len(losses)) @ np.abs(losses)
        total = np.maximum(total, self._least_lost)
        return np.asarray(losses / np.where(total > 0, total, np.inf))

    def _easiest_somehow(self, unsure: Floats, random: np.random.Generator) -> int:
        """Among the windows of one plan, that in which a random mix of the loads peaks lowest.

        A plan that is not yet known, and holds in many of them, is likeliest to hold there.
        """
        by_plan = np.bincount(self.held, unsure)
        plan = random.choice(len(by_plan), p=by_plan / by_plan.sum())
        mix_kw = self._planner.test.peak_kw * random.exponential(size=len(self._shares)) ** 2
        peak_kw = self._year.highest(mix_kw @ self._year.shapes, self._windows)
        return int(np.where((self.held == plan) & (unsure > 0), peak_kw, np.inf).argmin())

    def _within_largest(self, weight: Floats, part: float) -> int:
        """The window so far into the stretch between planned ones that has the most weight."""
        stretch = np.cumsum(self._is_planned)
        places = np.flatnonzero((stretch == np.bincount(stretch, weight).argmax()) & (weight > 0))
        totals = np.cumsum(weight[places])
        return int(places[np.searchsorted(totals, part * totals[-1])])


def _outranks(rank: Floats, other: Floats) -> Flags:
    """By column: whether the first criterion in which two differ favours the first."""
    better, is_level = np.zeros(rank.shape[1], bool), np.ones(rank.shape[1], bool)
    for mine, theirs in zip(rank, other, strict=True):
        lead, noise = mine - theirs, _SAME_RANK * np.abs(mine)
        better |= is_level & (lead > noise)
        is_level &= np.abs(lead) <= noise
    return better
