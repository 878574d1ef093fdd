"""All that one outage can come to over the year, with ties that fail and batteries that empty."""

from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from gridrel.compiled import Flags, Floats, Ints, Records
from gridrel.contingency.definition import Contingency
from gridrel.contingency.intervals import BEFOREHAND, EXHAUSTED, SAME_TIME_H
from gridrel.contingency.islands import Island, second_interruptions
from gridrel.contingency.outages import NEGLIGIBLE, TEMPORARY
from gridrel.contingency.shortfall import Shortfall
from gridrel.contingency.solver import ContingencySolver
from gridrel.contingency.tie_failures import TOO_RARE_TO_SAMPLE, systematic_sample
from gridrel.contingency.year.hours import Windows, Year
from gridrel.contingency.year.island_runs import HourlyIslands
from gridrel.contingency.year.overloads import HourlyTest
from gridrel.contingency.year.sweep import PlansByStart, plans_by_start
from gridrel.contingency.year.window_plan import WindowPlanner, first_supply, window_end_h
from gridrel.tables.schema import HOURS_PER_YEAR

# Under "ac" each hour needs its own copy of the user's model, and its own power flows.
_HOURS_UNDER_AC = 12
MOST_SETS_FAILING = 64  # of ties and generators, each with a sweep; beyond that they are sampled
_BATTERY_STEPS = 48  # the times for which an island lasts are grouped into so many

_YEARS: WeakKeyDictionary[ContingencySolver, Year] = WeakKeyDictionary()


def year_of(solver: ContingencySolver) -> Year:
    """The hours in which FMEA tests the plans of this solver."""
    if solver not in _YEARS:
        most_hours = _HOURS_UNDER_AC if solver.ac_check else None
        _YEARS[solver] = Year(
            solver.arrays, solver.settings.count_generation, most_hours=most_hours
        )
    return _YEARS[solver]


def may_depend_on_hour(solver: ContingencySolver, scenarios: Records) -> Flags:
    """By scenario: whether the hour can matter, though no limit binds at the peak.

    What holds with each load at its own peak holds in any hour, unless generation flows back.
    """
    flows_back = solver.has_limits and solver.settings.count_generation
    return np.asarray(
        solver.may_island(scenarios) | (flows_back & (scenarios["kind"] != TEMPORARY))
    )


class Part(NamedTuple):
    """Interruptions that an outage has with some chance."""

    chance: float
    intervals: Records
    # [interval, profile]: the energy that is lost beyond the mean, in hours of average demand. It
    # is weighted by the chance.
    excess_h: Floats


class YearOutcomes(NamedTuple):
    """The outcomes of one scenario over the year."""

    parts: list[Part]
    islands: list[
        tuple[float, Island, Floats]
    ]  # each with its chance, and `excess_h` that it feeds
    worst: Records  # the intervals of the worst starting hour
    at_risk: (
        Floats  # by hour of the period, or level: the share of its starts that leave load waiting
    )
    is_sampled: bool
    unproven: set[Shortfall]  # it may have been worked out in another process


def year_outcomes(solver: ContingencySolver, scenario: Records) -> YearOutcomes:
    """`FaultYear.outcomes`, as a job that another process can do."""
    return FaultYear(solver, scenario).outcomes()


class FaultYear:
    """One scenario, started at every time of the year."""

    def __init__(self, solver: ContingencySolver, scenario: Records) -> None:
        self._solver, self._scenario, self._year = solver, scenario, year_of(solver)
        first_h = (first_supply(solver, scenario) or (0.0,))[0]
        self._starts = self._year.starts(first_h, float(window_end_h(solver, scenario)[0]))
        self._test = HourlyTest(solver, self._year, scenario)
        self._is_sampled = False

    @cached_property
    def _all_working(self) -> PlansByStart:
        return self._plans((), self._starts.chance)

    @property
    def at_risk(self) -> Floats:
        """As in `YearOutcomes`, when every device works."""
        plans, chance = self._all_working, self._starts.chance.reshape(self._year.period, -1)
        at_risk = plans.is_at_risk[plans.held].reshape(chance.shape)
        return np.asarray((at_risk * chance).sum(axis=1) / chance.sum(axis=1), np.float32)

    @property
    def hours_at_risk(self) -> float:
        """The starting hours of a year in which a limit leaves load waiting."""
        plans = self._all_working
        return round(HOURS_PER_YEAR * float(self._starts.chance @ plans.is_at_risk[plans.held]), 6)

    def worst(self) -> tuple[Contingency, tuple[int, ...]]:
        """The plan that leaves the most kW waiting, and the hardest hours of its busiest window."""
        found, year, windows = self._all_working, self._year, self._starts.windows
        waiting_kw = found.waiting_kw[found.held]
        is_worst = waiting_kw >= waiting_kw.max() * (1 - 1e-9)
        percent = np.full(len(is_worst), -1.0)
        for number in self._safest(is_worst):
            own, stages = found.held == number, found.plans[number].stages
            by_hour = year.total_kw
            if stages and self._solver.arrays.has_ratings:
                by_hour = self._test.highest_percent(found.plans[number])
            percent[own] = year.highest(by_hour, windows)[own]
        start = percent.argmax()
        hours = year.hardest(year.hours_in(windows.first[start], windows.length[start]))
        return found.plans[found.held[start]], hours

    def outcomes(self) -> YearOutcomes:
        """Every plan with its chance, and its interruptions."""
        parts, islands = [], []
        for plan, chance in self._every_plan():
            first = _interruptions(plan.intervals)
            parts.append(self._part(first[first["state"] != EXHAUSTED], chance))
            for planned in plan.islands:
                for island, its_chance in self._as_run(planned, chance):
                    if island.runs_out:
                        parts.append(self._part(second_interruptions(island), its_chance))
                    live_h = island.start_h + np.array([0.0, island.live_h])
                    since_h, until_h = self._year.excess_energy_h(self._starts, its_chance, live_h)
                    islands.append((float(its_chance.sum()), island, until_h - since_h))
        worst = _interruptions(self.worst()[0].intervals)
        own = self._scenario[0]["outage_class"]
        unproven = {one for one in self._solver.unproven if one.outage_class == own}
        return YearOutcomes(parts, islands, worst, self.at_risk, self._is_sampled, unproven)

    def plans_and_hours(self, failed: tuple[int, ...]) -> list[tuple[Contingency, Ints]]:
        """Each plan where these ties and generators fail, with the hours that it has to hold in."""
        found, (first, length) = self._plans(failed, self._starts.chance), self._starts.windows
        starts = (found.share_of(number) > 0 for number in range(len(found.plans)))
        return [
            (plan, self._year.hours_met(Windows(first[own], length[own])))
            for plan, own in zip(found.plans, starts, strict=True)
            if own.any()
        ]

    def _safest(self, starts: Flags) -> list[int]:
        """Of the plans of these starts, those that hold in all of them; or else every one.

        A weak tie can be fuller at night than a strong one is at the peak. Its plan is not the one
        to show, since it would be followed at the peak too.
        """
        found, windows = self._all_working, self._starts.windows
        numbers: list[int] = np.unique(found.held[starts]).tolist()
        if len(numbers) == 1:
            return numbers
        hours = self._year.hours_met(Windows(windows.first[starts], windows.length[starts]))
        safe = [n for n in numbers if not self._test.overload_kw(found.plans[n], hours).any()]
        return safe or numbers

    def _plans(self, failed: tuple[int, ...], chance: Floats) -> PlansByStart:
        planner = WindowPlanner(self._solver, self._year, self._scenario, failed, self._test)
        return plans_by_start(planner, self._starts, chance)

    def _every_plan(self) -> Iterator[tuple[Contingency, Floats]]:
        """Each plan that is carried out, with its chance by start.

        As in tie_failures.py, a plan's ties are tried in turn, and the first that fails leads to a
        new plan. The chances are kept by the set that has failed, and then by the set that worked.
        """
        solver, count, random = self._solver, 0, np.random.default_rng(0)
        branches = {tuple[int, ...](): {frozenset[int](): self._starts.chance}}
        while branches:
            later: dict[tuple[int, ...], dict[frozenset[int], Floats]] = defaultdict(dict)
            for failed, by_worked in branches.items():
                found = self._plans(failed, _sum(by_worked)) if failed else self._all_working
                for number, plan in enumerate(found.plans):
                    share = found.share_of(number)
                    carried_out = np.zeros(len(share))
                    for worked, reached in by_worked.items():
                        chance = reached * share
                        for tried in [n for n in solver.relied(plan) if n not in worked]:
                            if (fails := chance * (1 - solver.success[tried])).sum() > NEGLIGIBLE:
                                branch = later[tuple(sorted((*failed, tried)))]
                                branch[worked] = branch.get(worked, 0.0) + fails
                                chance, worked = chance - fails, worked | {tried}
                        carried_out += chance
                    if carried_out.any():
                        yield plan, carried_out
            count += len(branches)
            branches = dict(later)
            if count + len(later) > MOST_SETS_FAILING and len(later) > 1:
                chances = np.array([_sum(by_worked).sum() for by_worked in later.values()])
                kept = systematic_sample(chances, MOST_SETS_FAILING, random)
                self._is_sampled |= kept is not chances and kept.sum() > TOO_RARE_TO_SAMPLE
                branches = {
                    failed: {worked: chance * scale for worked, chance in by_worked.items()}
                    for (failed, by_worked), scale in zip(
                        later.items(), kept / chances, strict=True
                    )
                    if scale > 0
                }

    def _part(self, intervals: Records, chance: Floats) -> Part:
        times_h, place = np.unique([intervals["start_h"], intervals["end_h"]], return_inverse=True)
        since_h, until_h = self._year.excess_energy_h(self._starts, chance, times_h)[place]
        return Part(float(chance.sum()), intervals, until_h - since_h)

    def _as_run(self, island: Island, chance: Floats) -> Iterator[tuple[Island, Floats]]:
        """An island with each time for which it lasts, and the chance of that by start."""
        runs, met = self._runs, np.flatnonzero(chance)
        # A generator's profile may be a year long where the loads' are a day.
        repeats = max(runs.period_h // self._year.period, 1)
        outage_h = np.add.outer(np.arange(repeats) * self._year.period, self._starts.time_h[met])
        outage_h, start = outage_h.ravel(), np.tile(met, repeats)
        start_h, needed_h = outage_h + island.start_h, island.until_h - island.start_h
        numbers = np.full(len(start), runs.add(island))
        lasts_h = runs.run(numbers, outage_h, start_h, start_h + needed_h)[0] - start_h
        falls: Flags = lasts_h < needed_h - 1e3 * SAME_TIME_H
        step = np.where(falls, np.ceil(lasts_h / needed_h * _BATTERY_STEPS), -1)
        for each in np.unique(step):
            these = step == each
            mean_h = (
                np.average(lasts_h[these], weights=chance[start[these]]) if each >= 0 else np.inf
            )
            its_chance = np.bincount(start[these], chance[start[these]], len(chance)) / repeats
            yield island._replace(lasts_h=float(mean_h)), its_chance

    @cached_property
    def _runs(self) -> HourlyIslands:
        return HourlyIslands(self._solver.arrays, self._solver.settings.count_generation)


def _sum(by_worked: dict[frozenset[int], Floats]) -> Floats:
    return np.asarray(np.sum(list(by_worked.values()), axis=0))


def _interruptions(intervals: Records) -> Records:
    """Without the transfers that are made ahead of planned work."""
    return intervals[intervals["end_anchor"] != BEFOREHAND]
