"""The outages that a fault adds while part of a closed loop is under repair.

Every section is a two-state Markov process, so a zone is down for a known share of the time. For
that share, a fault has the effect that the definition gives it with the zone cut out, in place of
its own. Only loads that the two cut off together, and neither alone, are counted.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gridrel.analytic.cut_sets import zones_in_loops
from gridrel.analytic.storms import overlaps_in_weather
from gridrel.compiled import NONE, Flags, Floats, Records, joined
from gridrel.contingency.area import Area
from gridrel.contingency.definition import clear
from gridrel.contingency.intervals import Outcomes
from gridrel.contingency.outages import PERMANENT, PLANNED, TEMPORARY
from gridrel.contingency.solver import ContingencySolver
from gridrel.contingency.tie_failures import with_failures
from gridrel.results.accumulator import HOURS, INTERRUPTIONS, Means, per_outage_by_zone
from gridrel.results.pricing import damage_of
from gridrel.tables.schema import HOURS_PER_YEAR
from gridrel.topology.arrays import AVERAGE_KW, CUSTOMERS, REPAIR_H


class _Downtime(NamedTuple):
    """A zone or source that is out of service, for a repair or for planned work."""

    scenario: Records  # of one row
    hours: float
    share: float  # of the year


def with_overlapping_pairs(solver: ContingencySolver, means: Means) -> Means:
    """Add the second-order outages to the means of single ones."""
    arrays, outages = solver.arrays, solver.outages
    scenarios, damage = outages.scenarios, damage_of(arrays, solver.settings.damage)
    rates = outages.element_rates.copy()
    # An element cannot fail while it is under repair.
    rates[:, PERMANENT] /= 1 + rates[:, PERMANENT] * _repair_h(solver) / HOURS_PER_YEAR
    downtimes = _downtimes(solver, rates)
    by_zone = np.zeros((arrays.zones.count, 3 + damage.kw_before.shape[1]))
    elements = means.elements.copy()

    def amounts(area: Area, fault: Records, outcomes: Outcomes) -> Floats:
        row = np.zeros(1, np.int64)
        by_row = per_outage_by_zone(fault, outcomes, row, area.zones, solver.settings, damage)
        return np.asarray(by_row[0])

    # Work does not begin while a fault is open, so the second outage is always a fault.
    for fault in scenarios[scenarios["meets_loop"] & (scenarios["kind"] != PLANNED), None]:
        area, rows = solver.area(fault), outages.element_class == fault["outage_class"]
        rate, alone = rates[rows, fault["kind"]], amounts(area, fault, solver.solve_all(fault))
        weights = arrays.zone_weights[area.zones][:, [CUSTOMERS, CUSTOMERS, AVERAGE_KW]]
        for earlier, worse, share, repair_h in _overlaps(solver, area, fault, rate, downtimes):
            overlap = fault.copy()
            overlap["repair_h"] = repair_h
            more = amounts(area, fault, with_failures(solver, overlap, earlier).outcomes) - alone
            for never_less in (more[:, HOURS], more[:, 3:]):
                never_less.clip(0, out=never_less)
            more *= share * worse[:, None]
            by_zone[area.zones] += rate.sum() * more
            caused = (more[:, [INTERRUPTIONS, HOURS, HOURS]] * weights).sum(axis=0)
            elements[rows] += rate[:, None] * caused
    return means._replace(
        zones=means.zones + by_zone[:, :3],
        elements=elements,
        damage=None if means.damage is None else means.damage + by_zone[:, 3:],
    )


def _overlaps(
    solver: ContingencySolver, area: Area, fault: Records, rate: Floats, downtimes: list[_Downtime]
) -> Iterator[tuple[Records, Flags, float, float]]:
    """What a fault may find out of service, who fares worse, the chance, and the hours of both."""
    for earlier, hours, share in downtimes:
        if not (worse := _fare_worse(area, fault, earlier)).any():
            continue
        ways = [(share, hours, float(fault["repair_h"][0]))]
        if solver.settings.weather:
            found = overlaps_in_weather(solver, earlier[0], fault[0])
            ways = [(per_year / rate.sum(), one_h, other_h) for per_year, one_h, other_h in found]
        for chance, first_h, second_h in ways:
            yield earlier, worse, chance, first_h * second_h / (first_h + second_h)


def _repair_h(solver: ContingencySolver) -> Floats:
    """By element."""
    sources_h = solver.arrays.tables["sources"]["repair_h"].to_numpy(float, na_value=0.0)
    return np.append(solver.arrays.fault_times_h[:, REPAIR_H], sources_h)


def _downtimes(solver: ContingencySolver, rates: Floats) -> list[_Downtime]:
    """Each class of outage that takes out part of a closed loop."""
    outages, scenarios = solver.outages, solver.outages.scenarios
    live = outages.element_class != NONE
    class_rates = np.zeros_like(outages.class_rates)
    np.add.at(class_rates, outages.element_class[live], rates[live])
    lasts = np.isin(scenarios["zone"], zones_in_loops(solver.arrays)) & (scenarios["repair_h"] > 0)
    shares: dict[tuple[int, int, int, float], tuple[Records, float]] = {}
    for one in scenarios[lasts & (scenarios["kind"] != TEMPORARY), None]:
        key = one[["zone", "source", "kind", "repair_h"]].item()
        rate = one["probability"][0] * class_rates[one["outage_class"][0], one["kind"][0]]
        shares[key] = one, shares.get(key, (one, 0.0))[1] + rate * key[-1] / HOURS_PER_YEAR
    return [_Downtime(one, key[-1], share) for key, (one, share) in shares.items()]


def _fare_worse(area: Area, fault: Records, earlier: Records) -> Flags:
    """The zones that lose supply by these two outages together, or for longer than by the fault."""
    nothing = np.zeros(len(area.zones), bool)
    is_same = fault[["zone", "source"]].item() == earlier[["zone", "source"]].item()
    if is_same or earlier["zone"][0] not in area.zones:
        return nothing

    def cut_off(scenarios: Records, reached: Flags = nothing) -> Flags:
        dead = reached | np.isin(area.zones, scenarios["zone"][scenarios["source"] == NONE])
        starts = area.starts(np.isin(area.sources, scenarios["source"]))
        return area.is_supplied & ~area.search(starts, area.closed, dead).reached

    by_earlier, both = cut_off(earlier), joined([earlier, fault])
    if fault["source"] == NONE and by_earlier[area.zones == fault["zone"]].any():
        return nothing
    clearing = clear(area, fault[0])
    worse = cut_off(both, clearing.reached) & ~by_earlier & ~cut_off(fault)
    # Those that the fault interrupts by itself fare worse only if isolating it strands them.
    is_stranded = cut_off(both) & (fault["kind"] != TEMPORARY)
    return np.asarray(worse & (~clearing.interrupted | is_stranded))
