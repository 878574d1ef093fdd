"""What each section's fault does, in a compact form for the report's map."""

from typing import NamedTuple

import numpy as np

from gridrel.analytic.fmea import FmeaResult
from gridrel.compiled import NONE, Flags, Floats, Ints, Records
from gridrel.contingency.definition import clear
from gridrel.contingency.operations import Operation, Operations
from gridrel.contingency.outages import PERMANENT, PLANNED
from gridrel.contingency.solver import ContingencySolver, contingency_solver
from gridrel.contingency.year.worst_start import worst_start

# The work that a report may spend on switching steps, counted so that the same input gives the
# same page. A plain plan is one unit, of a few milliseconds.
_MOST_WORK = 1500
_WORK_WHERE_RATINGS_BIND, _WORK_BY_HOUR_OR_AC = 10, 40


class FaultEffect(NamedTuple):
    tripped: Ints  # rows of the devices table
    intervals: Records
    steps: list[Operation] | None  # none for a temporary fault, and None where they are left out


def fault_effects(result: FmeaResult) -> tuple[Ints, list[FaultEffect]]:
    """Find what each section's fault trips, its steps, and which loads it puts out for how long.

    Many sections have the same effect, so each effect is listed once. The first value returned is
    each section's position in that list, or NONE if the section has no faults or no supply.

    As in `result.states()`, every device works, and a permanent fault outranks a temporary one.
    The steps are those of `result.switching_plan`. Where all would take long, the faults that add
    most to the indices have them.
    """
    rows, scenarios = result._shown_scenarios()
    section_count = len(result.sections)
    is_fault = (rows < section_count) & (scenarios != NONE)
    is_fault[is_fault] = result._outages.scenarios["kind"][scenarios[is_fault]] != PLANNED
    distinct, places = np.unique(scenarios[is_fault], return_inverse=True)
    by_section = np.full(section_count, NONE)
    by_section[rows[is_fault]] = places
    shares = result.sections[["saidi_share", "ens_share"]].sum(axis=1).to_numpy()
    weights = np.bincount(places, shares[rows[is_fault]], len(distinct)).astype(float)
    effects = []
    with contingency_solver(result._studied, result.transfer) as solver:
        faults = solver.outages.scenarios[distinct]
        only_trips = _only_trips(solver, faults)
        work = np.where(
            only_trips | (faults["kind"] != PERMANENT), 0, _work(result, solver, faults)
        )
        is_planned = _within_budget(work, weights)
        for place, number in enumerate(distinct):
            fault = faults[place : place + 1]
            area, intervals = solver.area(fault), result._nominal.of(number)
            tripped = area.devices[clear(area, fault[0]).tripped]
            steps: list[Operation] | None = None
            if fault[0]["kind"] != PERMANENT:
                steps = []
            elif only_trips[place]:
                steps = [Operation(0.0, "trip", row) for row in tripped]
            elif is_planned[place]:
                start = worst_start(solver, fault)
                intervals = start.plan.intervals  # of the hour that the steps are for
                steps = Operations(area, fault[0], start.plan, start.demand).steps
            effects.append(FaultEffect(tripped, intervals, steps))
    return by_section, effects


def _only_trips(solver: ContingencySolver, faults: Records) -> Flags:
    """By fault: it is on a lateral with no device but the one that trips, as most faults are."""
    zone = solver.arrays.zones.records[faults["trip"]]
    is_bare = (zone["end"] == faults["trip"] + 1) & ~zone["has_tie"] & (zone["device"] != NONE)
    return np.asarray(is_bare & zone["radial"] & ~faults["meets_loop"] & ~solver.may_island(faults))


def _work(result: FmeaResult, solver: ContingencySolver, faults: Records) -> Ints:
    is_limited = np.isin(faults["outage_class"], list(result._limited_classes))
    work = np.where(is_limited, _WORK_WHERE_RATINGS_BIND, 1)
    if solver.ac_check or solver.arrays.demand_varies:
        work[solver.may_meet_limit(faults)] = _WORK_WHERE_RATINGS_BIND
        work[is_limited] = _WORK_BY_HOUR_OR_AC
    return work


def _within_budget(work: Ints, weights: Floats) -> Flags:
    worst_first = np.argsort(-weights, kind="stable")
    return np.asarray(np.cumsum(work[worst_first])[np.argsort(worst_first)] <= _MOST_WORK)
