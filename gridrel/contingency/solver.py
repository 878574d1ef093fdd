"""The way in to the engine: sends each outage by the quickest way that is right for it."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gridrel.compiled import NONE, Flags, Floats, Ints, Record, Records, joined
from gridrel.contingency.area import Area, Areas
from gridrel.contingency.budget import (
    SMALL_NETWORK_ZONES,
    Claim,
    Place,
    needs_budget,
    open_blocks,
    place_of,
    places_refused,
)
from gridrel.contingency.cases import TRIAL, Solved, failed_in, whole_cases
from gridrel.contingency.definition import Contingency, work_out
from gridrel.contingency.fast.radial import RadialPath
from gridrel.contingency.fast.screening import CapacityScreen
from gridrel.contingency.intervals import BEFOREHAND, TRANSFERRED, Outcomes
from gridrel.contingency.loading import Loading
from gridrel.contingency.long_plans import LongPlan, long_plan
from gridrel.contingency.outages import PERMANENT, TEMPORARY, list_outages
from gridrel.contingency.search.problem import BRIEF, LONG, SHORT, UTMOST
from gridrel.contingency.shortfall import Shortfall, Shortfalls
from gridrel.contingency.supply import Demand
from gridrel.errors import require_choice
from gridrel.messages.message import Message
from gridrel.model.network import Network, arrays_of
from gridrel.powerflow.ac_check import AcCheck
from gridrel.topology.arrays import running_totals

TRANSFERS = ("ideal", "dc", "ac")
Work = Callable[..., Any]
Jobs = Sequence[tuple[Any, ...]]
_Refused = Callable[[], frozenset[Place]]  # asked only if need be: it solves the whole network


class _Job(NamedTuple):
    """One question for the definition."""

    scenarios: Records
    failed: tuple[int, ...]
    demand: Demand
    effort: int


class _Batch(NamedTuple):
    """Some cases, with the fast paths' answers, and the definition's for those in `rest`."""

    solved: Solved
    cases: Records
    rest: Ints
    jobs: list[_Job]
    results: list[Contingency]

    def merged(self) -> Solved:
        if not len(self.rest):
            return self.solved
        cases, order = self.cases[self.rest], np.arange(len(self.cases))
        results = [
            found._replace(intervals=_clipped(found.intervals, *ends))
            for found, ends in zip(self.results, cases[["first", "stop"]].tolist(), strict=True)
        ]
        order[self.rest] = len(self.cases) + np.arange(len(self.rest))
        return self.solved.followed_by(_as_batch(cases, results)).of(order)


class ContingencySolver:
    """Works out the outages of one network, under one kind of transfer."""

    def __init__(
        self,
        network: Network,
        transfer: str,
        ac_check: AcCheck | None = None,
        *,
        brief: bool = False,
    ) -> None:
        """With `brief`, a transfer that meets a limit gets only a brief search, to screen plans."""
        self.network, self._most_effort = network, BRIEF if brief else UTMOST
        self.arrays = arrays = arrays_of(network)
        self.settings = settings = network.settings
        self.outages, self.ac_check = list_outages(arrays), ac_check
        self.peak = Demand(arrays.demand_kw[None, :])
        self.loading = Loading(arrays, settings, transfer, ac_check)
        self._areas = Areas(arrays, settings, self.loading)
        self.has_limits = self.loading.has_limits and bool(arrays.zones.is_tie.any())
        # The chance that each tie closes, and then that each generator starts.
        self.success: Floats = np.where(arrays.zones.is_tie, arrays.zones.success, 1.0)
        if arrays.has_islands:
            self.success = np.append(self.success, arrays.generators.success)
        self.has_uncertain = bool(np.any((self.success > 0) & (self.success < 1)))
        self._radial = RadialPath(arrays, settings.repair_waits_for_transfer, len(self.success))
        # Under "ac" the power flows take the time, and the search is not rationed.
        self._has_budget = arrays.zones.count > SMALL_NETWORK_ZONES and not (ac_check or brief)
        self.unproven: set[Shortfall] = set()  # of the searches so far that were cut short
        self.limited: set[int] = set()  # the classes in which a limit kept load waiting
        self.sharing: Callable[[Work, Jobs], list[Any]] | None = None  # a study's own `each`

    @property
    def solved(self) -> Solved:
        """Every scenario at peak demand, with each tie closing and generator starting that can."""
        return self._at_peak[0]

    @property
    def long_plans(self) -> list[LongPlan]:
        """The plans of `solved` that shed load at many devices."""
        return self._at_peak[2]

    @cached_property
    def _at_peak(self) -> tuple[Solved, frozenset[Place], list[LongPlan]]:
        """Those two, and the places whose faults the budget leaves with a short search."""
        scenarios = self.outages.scenarios
        batch = self._batch(scenarios, whole_cases(len(scenarios)), np.empty(0, TRIAL))
        claims = [
            Claim(place_of(job[0][-1]), open_blocks(found), self._shortfall(job, found).yearly)
            for job, found in zip(batch.jobs, batch.results, strict=True)
            if needs_budget(open_blocks(found))
        ]
        refused = frozenset[Place]()
        if claims:
            refused = places_refused(claims, self._shortfalls.yearly(batch.merged().outcomes))
        solved = self._finished(batch, lambda: refused)
        plans = (
            long_plan(self.area(job.scenarios), job.scenarios[-1], found)
            for job, found in zip(batch.jobs, batch.results, strict=True)
            if found.limited or found.islands
        )
        return solved, refused, [plan for plan in plans if plan]

    @cached_property
    def nominal(self) -> Outcomes:
        """The interruptions of `solved`. Outcome i is that of scenario i."""
        return self.interruptions(self.solved.outcomes)

    def solve_all(self, scenarios: Records) -> Outcomes:
        """As `nominal`, for any scenarios, such as some whose times are changed."""
        batch = self._batch(scenarios, whole_cases(len(scenarios)), np.empty(0, TRIAL))
        return self.interruptions(self._finished(batch, self._refused, note=False).outcomes)

    def solve(
        self, scenario: Record, failed: tuple[int, ...] = (), demand: Demand | None = None
    ) -> Contingency:
        """One scenario, with these ties and generators failing. A fast path gives no stages."""
        scenarios, cases = np.array([scenario]), whole_cases(1)
        trials = np.array([(n, i - 1, False) for i, n in enumerate(failed)], TRIAL)
        cases["trial"] = len(failed) - 1
        solved, handled = self._by_fast_paths(scenarios, cases, trials, demand or self.peak)
        if handled[0]:
            used = solved.used[solved.used_first[0] : solved.used_stop[0]]
            found = Contingency(solved.outcomes.of(0), tuple(used[used != NONE].tolist()))
        else:
            found = self.by_definition(scenarios, failed, demand)
        return found._replace(
            intervals=found.intervals[found.intervals["end_anchor"] != BEFOREHAND]
        )

    def relied(self, contingency: Contingency) -> tuple[int, ...]:
        """The ties and generators that a plan uses, and that may fail."""
        return tuple(number for number in contingency.used if self.success[number] < 1)

    def by_definition(
        self,
        scenarios: Records,
        failed: tuple[int, ...] = (),
        demand: Demand | None = None,
        effort: int | None = None,
    ) -> Contingency:
        """The last of these scenarios, while the others are under repair, with no short cut.

        `effort` is the most that its search may take; the study's budget may allow less.
        """
        job = self._job(scenarios, failed, demand or self.peak, effort)
        found = self._worked_out(*self._first_try(job))
        if self._deserves_more(job, found, self._refused):
            found = self._worked_out(*job)
        self._note(job, found)
        return found

    def _job(
        self, scenarios: Records, failed: tuple[int, ...], demand: Demand, effort: int | None = None
    ) -> _Job:
        """HiGHS is not for rare outcomes, nor on a large network for each of many demands."""
        if effort is None:
            effort = LONG if failed or (self._has_budget and demand is not self.peak) else UTMOST
        return _Job(scenarios, failed, demand, min(effort, self._most_effort))

    def _first_try(self, job: _Job) -> _Job:
        return job._replace(effort=min(job.effort, SHORT)) if self._has_budget else job

    def _deserves_more(self, job: _Job, found: Contingency, refused: _Refused) -> bool:
        if not self._has_budget or job.effort <= SHORT or not (blocks := open_blocks(found)):
            return False
        return not needs_budget(blocks) or place_of(job.scenarios[-1]) not in refused()

    def _refused(self) -> frozenset[Place]:
        return self._at_peak[1]

    def _worked_out(
        self, scenarios: Records, failed: tuple[int, ...], demand: Demand | None, effort: int
    ) -> Contingency:
        return work_out(self.area(scenarios), scenarios, failed, demand or self.peak, effort)

    def _note(self, job: _Job, found: Contingency) -> None:
        if not found.proven:
            self.unproven.add(self._shortfall(job, found))
        if found.limited:
            self.limited.add(int(job.scenarios[-1]["outage_class"]))

    def _shortfall(self, job: _Job, found: Contingency) -> Shortfall:
        scenarios, failed, demand, _ = job
        return self._shortfalls.of(self.area(scenarios), scenarios, failed, demand, found)

    @cached_property
    def _shortfalls(self) -> Shortfalls:
        return Shortfalls(self.loading, self.outages, self.success)

    def each(self, work: Work, jobs: Jobs) -> list[Any]:
        """The result of `work(solver, *job)` for each job, which other processes may work out."""
        return self.sharing(work, jobs) if self.sharing else [work(self, *job) for job in jobs]

    def solve_cases(
        self,
        scenarios: Records,
        cases: Records,
        trials: Records,
        under_repair: Records | None = None,
    ) -> Solved:
        """A batch of cases: by the fast paths, and by the definition where they pass one on."""
        return self._finished(self._batch(scenarios, cases, trials, under_repair), self._refused)

    def _batch(
        self,
        scenarios: Records,
        cases: Records,
        trials: Records,
        under_repair: Records | None = None,
    ) -> _Batch:
        solved, handled = self._by_fast_paths(scenarios, cases, trials, self.peak)
        rest, jobs = np.flatnonzero(~handled | (under_repair is not None)), []
        for row, trial in cases[rest][["scenario", "trial"]].tolist() if len(rest) else ():
            own = scenarios[row : row + 1]
            together = own if under_repair is None else joined([under_repair, own])
            jobs.append(self._job(together, failed_in(trials, trial), self.peak))
        return _Batch(solved, cases, rest, jobs, self._each_job(map(self._first_try, jobs)))

    def _finished(self, batch: _Batch, refused: _Refused, *, note: bool = True) -> Solved:
        """The batch's answers, after the full search of those that the budget allows it."""
        jobs, results = batch.jobs, batch.results
        again = [n for n, job in enumerate(jobs) if self._deserves_more(job, results[n], refused)]
        for number, found in zip(again, self._each_job(jobs[n] for n in again), strict=True):
            results[number] = found
        for job, found in zip(jobs, results, strict=True) if note else ():
            self._note(job, found)
        return batch.merged()

    def _each_job(self, jobs: Iterable[_Job]) -> list[Contingency]:
        # Another process has a peak of its own, which None stands for.
        at_peak = [(job.scenarios, job.failed, None, job.effort) for job in jobs]
        return self.each(ContingencySolver._worked_out, at_peak) if at_peak else []

    def interruptions(self, outcomes: Outcomes) -> Outcomes:
        """Without the transfers that are made ahead of planned work, which interrupt no one."""
        if not self.arrays.has_planned_work:
            return outcomes
        return outcomes.only(outcomes.intervals["end_anchor"] != BEFOREHAND)

    def area(self, scenarios: Records) -> Area:
        """The part of the network that these scenarios touch between them."""
        return self._areas.of(scenarios)

    @cached_property
    def may_transfer(self) -> Flags:
        """By scenario: whether it transfers load where nothing limits that, or may do so."""
        scenarios = self.outages.scenarios
        outcomes, handled = self._ideally(scenarios)
        transfers = outcomes.holds(outcomes.intervals["state"] == TRANSFERRED)
        return np.asarray(transfers | (~handled & (scenarios["kind"] != TEMPORARY)))

    def may_meet_limit(self, scenarios: Records) -> Flags:
        """By scenario: whether some transfer at peak demand could be refused."""
        if not self.has_limits or self.ac_check:
            return np.full(len(scenarios), self.has_limits)
        is_radial = self.arrays.zones.records["radial"][scenarios["trip"]]
        is_screened = is_radial & (scenarios["source"] == NONE)
        return np.asarray(~(is_screened & self._screen.is_ample[scenarios["trip"]]))

    def may_island(self, scenarios: Records) -> Flags:
        """By scenario: whether it may cut off a generator that can form a grid."""
        before, trip = self._radial.generators_before, scenarios["trip"]
        is_below = before[self.arrays.zones.records["end"][trip]] > before[trip]
        may_cut_off = is_below | (scenarios["meets_loop"] & self.arrays.has_islands)
        return np.asarray(may_cut_off & (scenarios["kind"] == PERMANENT))

    def has_independent_transfers(self, scenarios: Records) -> Flags:
        """By scenario: whether what happens to one load has no bearing on any other."""
        if self.settings.repair_waits_for_transfer:
            return np.zeros(len(scenarios), bool)
        is_radial = scenarios["source"] == NONE
        if (looped := scenarios["meets_loop"]).any():  # the definition would solve each range anew
            is_radial[looped] = self._ideally(scenarios[looped])[1]
        return np.asarray(is_radial & ~self.may_island(scenarios) & ~self.may_meet_limit(scenarios))

    def element_count(self, classes: set[int]) -> int:
        """How many sections and sources these classes hold."""
        return int(np.isin(self.outages.element_class, list(classes)).sum()) if classes else 0

    def assumptions(self, zone_hours: Floats | None = None) -> list[Message]:
        """What the solving so far has had to assume.

        `zone_hours`, the study's yearly hours without supply, gives a search's gap its scale.
        """
        found = self.loading.model.assumptions() if self.has_limits else []
        found += self.ac_check.assumptions() if self.ac_check else []
        if self.unproven:
            count = self.element_count({each.outage_class for each in self.unproven})
            found.append(self._shortfalls.note(self.unproven, count, zone_hours))
        return found

    def _ideally(self, scenarios: Records) -> tuple[Outcomes, Flags]:
        """The radial path's outcomes with no limits, and which scenarios it handles."""
        cases = whole_cases(len(scenarios))
        solved, handled = self._radial.solve(scenarios, cases, np.empty(0, TRIAL))
        return solved.outcomes, handled

    def _by_fast_paths(
        self, scenarios: Records, cases: Records, trials: Records, demand: Demand
    ) -> tuple[Solved, Flags]:
        solved, handled = self._radial.solve(scenarios, cases, trials)
        if not self.has_limits:
            return solved, handled
        if demand is not self.peak or self.ac_check:
            transfers = solved.outcomes.holds(solved.outcomes.intervals["state"] == TRANSFERRED)
            return solved, handled & ~transfers
        solved, fits = self._screen.check(scenarios, cases, trials, solved)
        return solved, handled & fits

    @cached_property
    def _screen(self) -> CapacityScreen:
        return CapacityScreen(self.loading, self._radial, self.peak)


def _clipped(intervals: Records, first: int, stop: int) -> Records:
    intervals["first"] = np.maximum(intervals["first"], first)
    intervals["stop"] = np.minimum(intervals["stop"], stop)
    return intervals.take(np.flatnonzero(intervals["first"] < intervals["stop"]))


def _as_batch(cases: Records, results: list[Contingency]) -> Solved:
    bounds = running_totals(np.array([len(found.intervals) for found in results]))
    intervals = joined([found.intervals for found in results])
    outcomes = Outcomes(cases["scenario"], cases["chance"], bounds[:-1], bounds[1:], intervals)
    used_bounds = running_totals(np.array([len(found.used) for found in results]))
    used = np.array([number for found in results for number in found.used], np.int32)
    islands = [(case, island) for case, found in enumerate(results) for island in found.islands]
    return Solved(outcomes, used_bounds[:-1], used_bounds[1:], used, islands)


@contextmanager
def contingency_solver(
    network: Network, transfer: str, *, brief: bool = False
) -> Iterator[ContingencySolver]:
    """A solver that holds the host's power flow, if it needs one, until the block ends."""
    require_choice("transfer", transfer, TRANSFERS)
    ac_check = AcCheck(network) if transfer == "ac" else None
    try:
        yield ContingencySolver(network, transfer, ac_check, brief=brief)
    finally:
        if ac_check:
            ac_check.close()
