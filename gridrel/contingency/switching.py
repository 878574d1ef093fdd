"""Switching plans: that for one fault, and a table of them for every fault."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gridrel.compiled import Floats, Records
from gridrel.contingency.definition import Contingency
from gridrel.contingency.intervals import (
    ISLANDED,
    ISOLATED,
    RESTORED,
    TRANSFERRED,
    WAITING,
    states_by_zone,
)
from gridrel.contingency.loading import SLACK_PERCENT, Loadings
from gridrel.contingency.operations import TABLE_BY_ACTION, Operations
from gridrel.contingency.outages import element_ids, permanent_fault, with_permanent_faults
from gridrel.contingency.solver import ContingencySolver
from gridrel.contingency.supply import Demand
from gridrel.contingency.year.worst_start import worst_start
from gridrel.topology.arrays import CUSTOMERS

_STATES_BY_GROUP = {
    "restored": (RESTORED,),
    "transferred": (TRANSFERRED,),
    "islanded": (ISLANDED,),
    "waiting": (ISOLATED, WAITING),
}
_TABLE_COLUMNS = [
    *(f"{group}_kw" for group in _STATES_BY_GROUP),
    *("waiting_customers", "highest_loading_percent", "lowest_voltage_pu", "limit", "steps"),
    *("hours_at_risk", "most_loaded", "overloaded_already", "own_loading_percent"),
    "own_most_loaded",
]


class _Figures(NamedTuple):
    """The fields of a `SwitchingPlan` that come from a power flow. NaN stands for unknown."""

    highest_loading_percent: float = math.nan
    most_loaded: str | None = None
    overloaded_already: bool = False
    own_loading_percent: float = math.nan
    own_most_loaded: str | None = None
    lowest_voltage_pu: float = math.nan


@dataclass(frozen=True)
class SwitchingStep:
    """One step of a switching plan.

    Attributes:
        time_h: When it is done, in hours after the fault.
        action: For a device, "trip", "open" or "close". For the generator of an island, "start",
            or "stop" once another supply has taken its load. For a source, "lose"; "isolate",
            before its busbar is fed from elsewhere; or "restore", once it is parted from the fault.
        device: The id of the device, generator or source.
        needs_break: The step cuts off live load until a following one closes, because its old and
            new supplies may not be put in parallel.

    Example:
        >>> gridrel.fmea(network).switching_plan("S1").steps[-1]
        SwitchingStep(time_h=1.0, action='close', device='TIE')
    """

    time_h: float
    action: str
    device: str
    needs_break: bool = field(default=False, repr=False)

    def __str__(self) -> str:
        return f"{self.action} {self.device}" + " (needs a break)" * self.needs_break


@dataclass(frozen=True)
class SwitchingPlan:
    """What a permanent fault on `section` sets off, when every device works.

    Opening `opened` and closing `closed` in the normal state gives the restored state. Where
    loads have profiles or levels, it is the plan for the worst hour in which the fault can start.

    Attributes:
        section: The id of the faulted section, or of the source that is lost.
        tripped: The protective devices that clear the fault.
        opened: The devices that are opened to isolate it or to split a transfer, and those that
            stay tripped.
        closed: The ties that are closed, and the devices that tripped and are closed again.
        restored: The loads that get their usual supply back.
        transferred: The loads that are fed through a tie.
        waiting: The loads that wait for the repair.
        limit: What kept more load from being transferred, or None.
        islanded: The loads that generators feed.
        steps: All that is done, in order. Load that is on supply is moved make-before-break.
        highest_loading_percent: Of any section in the restored state, at its busiest: by AC
            power flow under "ac", and otherwise by DC flow. None if nothing has a rating.
        lowest_voltage_pu: Of any live node in that state. None except under "ac".
        hours_at_risk: The starting hours of a year in which a limit leaves load waiting.
        most_loaded: The section that has the highest loading.
        overloaded_already: That section is over its limit in the normal state too, and the plan
            adds no load to it.
        own_loading_percent: The highest loading, leaving out every such section.
        own_most_loaded: The section that has it.

    Example:
        >>> plan = gridrel.fmea(network).switching_plan("S1")
        >>> plan.opened, plan.closed, plan.transferred
        (('CB1', 'D2'), ('TIE',), ('LB',))
        >>> print(*plan.steps, sep=", ")
        trip CB1, open D2, close TIE
    """

    section: str
    tripped: tuple[str, ...]
    opened: tuple[str, ...]
    closed: tuple[str, ...]
    restored: tuple[str, ...]
    transferred: tuple[str, ...]
    waiting: tuple[str, ...]
    limit: str | None
    islanded: tuple[str, ...] = ()
    # These follow from the rest, so plans are equal without them.
    steps: tuple[SwitchingStep, ...] = field(default=(), compare=False)
    highest_loading_percent: float | None = field(default=None, compare=False)
    lowest_voltage_pu: float | None = field(default=None, compare=False)
    hours_at_risk: float = field(default=0.0, compare=False)
    most_loaded: str | None = field(default=None, compare=False)
    overloaded_already: bool = field(default=False, compare=False)
    own_loading_percent: float | None = field(default=None, compare=False)
    own_most_loaded: str | None = field(default=None, compare=False)


def switching_plan(solver: ContingencySolver, section: str) -> SwitchingPlan:
    """The plan for a permanent fault on one section, or for the loss of one source."""
    arrays, outages = solver.arrays, solver.outages
    faults = outages.scenarios[[permanent_fault(arrays, outages, section)]]
    found, demand, busiest, hours_at_risk = worst_start(solver, faults)
    operations = Operations(area := solver.area(faults), faults[0], found, demand)
    devices, is_tie = arrays.tables["devices"].index[area.devices], area.is_tie
    conducting = operations.state.conducting
    state = states_by_zone(found.intervals, arrays.zones.count)[arrays.load_zone]
    groups = {group: np.isin(state, states) for group, states in _STATES_BY_GROUP.items()}
    figures = _figures(solver, operations, busiest)._asdict()
    loads: dict[str, Any] = {g: tuple(arrays.tables["loads"].index[groups[g]]) for g in groups}
    return SwitchingPlan(
        section,
        tripped=tuple(devices[operations.tripped]),
        opened=tuple(devices[~is_tie & ~conducting]),
        closed=tuple(devices[(is_tie | operations.tripped) & conducting]),
        limit=_limit(found),
        steps=_steps(solver, operations),
        hours_at_risk=hours_at_risk,
        **loads,
        **{name: value for name, value in figures.items() if not pd.isna(value)},
    )


def switching_plans(solver: ContingencySolver) -> pd.DataFrame:
    """A row for each section or source that can have a permanent fault."""
    rows, faults = with_permanent_faults(solver.outages)
    faults, of_row = np.unique(faults, return_inverse=True)
    jobs = [(solver.outages.scenarios[[number]],) for number in faults]
    table = pd.DataFrame(solver.each(_table_row, jobs), columns=_TABLE_COLUMNS).iloc[of_row]
    return table.set_axis(element_ids(solver.arrays)[rows])


def _table_row(solver: ContingencySolver, faults: Records) -> dict[str, Any]:
    arrays, (found, demand, busiest, hours_at_risk) = solver.arrays, worst_start(solver, faults)
    operations = Operations(solver.area(faults), faults[0], found, demand)
    ranges = found.intervals[["first", "stop", "state"]].tolist()

    def total(before: Floats, group: str) -> float:
        states = _STATES_BY_GROUP[group]
        return float(sum(before[stop] - before[first] for first, stop, s in ranges if s in states))

    # A large feeder has thousands of faults that only drop a branch, each a slow power flow.
    only_drops = not faults[0]["meets_loop"] and all(s.action == "trip" for s in operations.steps)
    is_slow = solver.ac_check is not None and not solver.ac_check.has_estimator
    figures = _Figures() if only_drops and is_slow else _figures(solver, operations, busiest)
    return {
        **{f"{group}_kw": total(arrays.demand_before_kw, group) for group in _STATES_BY_GROUP},
        "waiting_customers": total(arrays.weights_before[:, CUSTOMERS], "waiting"),
        "limit": _limit(found),
        "steps": "; ".join(map(str, _steps(solver, operations))),
        "hours_at_risk": hours_at_risk,
        **figures._asdict(),
    }


def _limit(found: Contingency) -> str | None:
    return found.stages[-1][1].limit if found.stages else None


def _steps(solver: ContingencySolver, operations: Operations) -> tuple[SwitchingStep, ...]:
    tables = solver.arrays.tables
    return tuple(
        SwitchingStep(time_h, action, tables[TABLE_BY_ACTION[action]].index[row], needs_break)
        for time_h, action, row, needs_break in operations.steps
    )


def _figures(solver: ContingencySolver, operations: Operations, hours: list[Demand]) -> _Figures:
    """Those of the last state, at the worst of these hours."""
    arrays, check, state = solver.arrays, solver.ac_check, operations.state
    if state.lost.all() and len(state.lost) == len(arrays.tables["sources"]) and not state.islands:
        return _Figures()  # nothing is live
    loadings, voltage_pu = list[Loadings](), np.empty(0)
    for demand in hours:
        if check is not None:
            if flow := check.solve(state, demand.load_kw[0]):
                already = check.overloaded_already(state, demand.load_kw[0])
                loadings.append(Loadings(np.arange(len(already)), flow.loading_percent, already))
                voltage_pu = np.append(voltage_pu, flow.lowest_pu)
        elif arrays.has_ratings:
            loading = operations.area.loading
            loadings.append(loading.percent_of_ratings(state.conducting, state.lost, demand))
    if not loadings:
        return _Figures()
    sections, percent, already = map(np.concatenate, zip(*loadings, strict=True))

    def most_loaded(among: Floats) -> tuple[float, str | None, bool]:
        if math.isnan(highest := float(np.fmax.reduce(among, initial=np.nan))):
            return highest, None, False
        equals = np.flatnonzero(among >= highest - SLACK_PERCENT)
        place = equals[solver.loading.section_rank[sections[equals]].argmin()]
        return highest, arrays.tables["sections"].index[sections[place]], bool(already[place])

    own = most_loaded(np.where(already, np.nan, percent))[:2]
    return _Figures(*most_loaded(percent), *own, float(np.fmin.reduce(voltage_pu, initial=np.nan)))
