"""The plan for one outage in one window of hours. FMEA and simulation both get theirs here.

A window is planned for the one hour that binds most. If that plan holds in the window's other hours
it is the best; if not, the hour in which it fails is added.
"""

from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from gridrel.compiled import Floats, Ints, Records
from gridrel.contingency.budget import SMALL_NETWORK_ZONES
from gridrel.contingency.definition import Contingency
from gridrel.contingency.intervals import (
    FIXED,
    ISLANDED,
    ISOLATED,
    SAME_TIME_H,
    TRANSFERRED,
    WAITING,
)
from gridrel.contingency.outages import PLANNED
from gridrel.contingency.search.problem import BRIEF, SHORT
from gridrel.contingency.solver import ContingencySolver
from gridrel.contingency.supply import Demand
from gridrel.contingency.year.hours import Year
from gridrel.contingency.year.overloads import HourlyTest

# So many hours are tried alone, and then together, before all the hardest ones are.
_HOURS_TRIED_ALONE, _HOURS_TRIED = 2, 4
_MOST_PLANS_KEPT = 32
_NO_LOAD = 1e-3  # of the peak: every island that could ever form carries it
_IDEAL: WeakKeyDictionary[ContingencySolver, tuple[ContingencySolver, Demand]] = WeakKeyDictionary()


def unlimited(
    solver: ContingencySolver, scenario: Records, failed: tuple[int, ...] = ()
) -> Records:
    """The intervals of an outage, were no rating and no generator too small."""
    if solver not in _IDEAL:
        light = Demand(solver.peak.load_kw * _NO_LOAD)
        _IDEAL[solver] = ContingencySolver(solver.network, "ideal"), light
    ideal, light = _IDEAL[solver]
    return ideal.solve(scenario[0], failed, light).intervals


def first_supply(solver: ContingencySolver, scenario: Records) -> tuple[float, int] | None:
    """When an outage's window opens, and what that time moves with; None if it has no window."""
    if scenario[0]["kind"] == PLANNED:
        return 0.0, FIXED
    intervals = unlimited(solver, scenario)
    moved = intervals[(intervals["state"] == TRANSFERRED) | (intervals["state"] == ISLANDED)]
    return moved[["end_h", "end_anchor"]][moved["end_h"].argmin()].item() if len(moved) else None


def window_end_h(solver: ContingencySolver, scenarios: Records) -> Floats:
    """By scenario: when its mean repair ends, which a crew that transfers load first puts off."""
    put_off_h = scenarios["transfer_h"] * solver.settings.repair_waits_for_transfer
    return np.asarray(scenarios["repair_h"] + put_off_h)


def weighted_h(intervals: Records, before: np.ndarray) -> Floats:
    """The hours of these interruptions, weighted by figures that have running totals by zone."""
    weights = before[intervals["stop"]] - before[intervals["first"]]
    return np.asarray((intervals["end_h"] - intervals["start_h"]) @ weights)


def left_waiting(intervals: Records, before: np.ndarray) -> float:
    """The sum, over what waits for the repair, of a figure that has running totals by zone."""
    waiting = intervals[(intervals["state"] == ISOLATED) | (intervals["state"] == WAITING)]
    return float((before[waiting["stop"]] - before[waiting["first"]]).sum())


def is_at_risk(solver: ContingencySolver, plan: Contingency, unlimited: Records) -> bool:
    """Whether a limit on its transfers leaves any load waiting for the repair."""
    before, is_limited = solver.arrays.loads_before, plan.stages and plan.stages[-1][1].limit
    return bool(is_limited) and left_waiting(plan.intervals, before) > left_waiting(
        unlimited, before
    )


class WindowPlanner:
    """Plans one scenario, with some ties and generators failing, for any window.

    Attributes:
        is_large: Its area has so many zones that each window gets only a short search.
    """

    def __init__(
        self,
        solver: ContingencySolver,
        year: Year,
        scenario: Records,
        failed: tuple[int, ...],
        test: HourlyTest | None = None,
    ) -> None:
        self.solver, self.year, self._scenario, self._failed = solver, year, scenario, failed
        self.test = test or HourlyTest(solver, year, scenario)
        self._latest: dict[Demand, Contingency] = {}  # windows that overlap often share an hour
        self.is_large = len(self.test.area.zones) > SMALL_NETWORK_ZONES and not solver.ac_check

    @cached_property
    def lightest(self) -> Contingency:
        """The plan at the least load of the year."""
        return self._at(self.year.lightest)

    @cached_property
    def unlimited(self) -> Records:
        """The intervals that no plan betters."""
        return unlimited(self.solver, self._scenario, self._failed)

    def is_full(self, plan: Contingency) -> bool:
        """Whether no limit costs any load a minute."""
        loads_before = self.solver.arrays.loads_before
        lost_h = weighted_h(plan.intervals, loads_before) - weighted_h(self.unlimited, loads_before)
        return bool(abs(lost_h) < 1e3 * SAME_TIME_H) and not plan.limited

    def plan(self, hours: Ints, hoped: Contingency | None = None) -> Contingency:
        """The best plan that holds in all these hours.

        This is constraint generation. The best plan for the one hour that binds most is the best
        for the window too, if it holds in the others; an hour in which it fails is added. The first
        hour is that in which `hoped`, a plan for lighter load, fails worst.
        """
        year, heaviest = self.year, int(hours.max())
        binding: list[int] = []
        plan = hoped or self.lightest
        while self.solver.ac_check is None and len(binding) < _HOURS_TRIED:
            overload_kw = self.test.overload_kw(plan, hours)
            if not overload_kw.any() and (binding or self.is_full(plan)):
                return plan
            hour = int(hours[overload_kw.argmax()]) if overload_kw.any() else heaviest
            binding.append(hour)
            together = binding[-1:] if len(binding) <= _HOURS_TRIED_ALONE else binding[::-1]
            plan = self._at(year.demand(tuple(dict.fromkeys(together)), heaviest))
        if binding and not self.test.overload_kw(plan, hours).any():
            return plan
        return self._at(year.demand(year.hardest(hours)))

    def _at(self, demand: Demand) -> Contingency:
        effort = None
        if self.is_large:  # several hours at once take dozens of searches
            effort = SHORT if len(demand.load_kw) == 1 else BRIEF
        if (plan := self._latest.get(demand)) is None:
            if len(self._latest) >= _MOST_PLANS_KEPT:
                self._latest.clear()
            plan = self.solver.by_definition(self._scenario, self._failed, demand, effort)
            self._latest[demand] = plan
        return plan
