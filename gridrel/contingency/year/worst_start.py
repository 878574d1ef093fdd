"""The starting hour for which a fault's switching plan is shown, and the fault's hours at risk."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from gridrel.compiled import Floats, Ints, Records
from gridrel.contingency.definition import Contingency
from gridrel.contingency.solver import ContingencySolver
from gridrel.contingency.supply import Demand
from gridrel.contingency.year.fault_year import FaultYear, may_depend_on_hour, year_of
from gridrel.contingency.year.overloads import HourlyTest
from gridrel.contingency.year.window_plan import is_at_risk, unlimited
from gridrel.powerflow.dc import highest_flows_kw
from gridrel.tables.schema import HOURS_PER_YEAR

_NORMAL_PEAKS: WeakKeyDictionary[ContingencySolver, tuple[Floats, Ints]] = WeakKeyDictionary()


class WorstStart(NamedTuple):
    """A fault that starts in the hour with the most kW left waiting, then the highest loading."""

    plan: Contingency
    demand: Demand  # the plan holds at all its levels
    busiest: list[Demand]  # single hours, in one of which its last state is most loaded
    hours_at_risk: float


def worst_start(solver: ContingencySolver, fault: Records) -> WorstStart:
    """For one permanent fault, when every device works."""
    plan, demand, hours_at_risk = solver.by_definition(fault), solver.peak, 0.0
    if not solver.arrays.demand_varies:
        at_risk = plan.limited and is_at_risk(solver, plan, unlimited(solver, fault))
        return WorstStart(plan, demand, [demand], float(HOURS_PER_YEAR * at_risk))
    year = year_of(solver)
    if plan.limited or may_depend_on_hour(solver, fault)[0]:
        whole_year = FaultYear(solver, fault)
        (plan, hours), hours_at_risk = whole_year.worst(), whole_year.hours_at_risk
        demand = year.demand(hours)
    else:
        hours = _busiest_hours(solver, fault, plan)
    return WorstStart(plan, demand, [year.demand((hour,)) for hour in hours], hours_at_risk)


def _busiest_hours(solver: ContingencySolver, fault: Records, plan: Contingency) -> tuple[int, ...]:
    """When a plan that always holds loads its own area most, and when the rest is loaded most."""
    year = year_of(solver)
    if not (solver.arrays.has_ratings and plan.stages):
        return (int(year.hours[-1]),)
    test = HourlyTest(solver, year, fault)
    percent, hour = _normal_peaks(solver)
    outside = percent.copy()
    outside[test.area.loading.edges[: test.area.loading.section_count]] = 0
    inside = int(test.highest_percent(plan).argmax())
    return tuple({inside, int(hour[outside.argmax()]) if outside.any() else inside})


def _normal_peaks(solver: ContingencySolver) -> tuple[Floats, Ints]:
    """By section: its highest loading in the normal state, and the hour of that."""
    if solver not in _NORMAL_PEAKS:
        year, loading = year_of(solver), solver.loading
        net_kw = year.parts_kw(loading.burden_kw)
        flows_kw = loading.model.solve_parts(~solver.arrays.zones.is_tie, net_kw)
        per_kw = np.nan_to_num(loading.percent_per_kw)
        percent, hour = np.zeros(len(per_kw)), np.zeros(len(per_kw), np.int64)
        rated = np.flatnonzero(per_kw)
        highest_kw, hour[rated] = highest_flows_kw(flows_kw[rated], year.shapes)
        percent[rated] = highest_kw * per_kw[rated]
        _NORMAL_PEAKS[solver] = percent, hour
    return _NORMAL_PEAKS[solver]
