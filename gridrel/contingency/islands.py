"""Step 5 of the definition: generators and batteries feed zones that would wait for the repair."""

from typing import Any, NamedTuple

import numpy as np

from gridrel.compiled import NONE, Flags, Floats, Ints, Record
from gridrel.contingency.ac_restoration import within_ac_limits
from gridrel.contingency.area import Area
from gridrel.contingency.intervals import SAME_TIME_H
from gridrel.contingency.loading import SLACK_KW
from gridrel.contingency.search.best import best_island
from gridrel.contingency.search.problem import BARRED, INFEED, RIGID, SWITCH, Problem, Solution
from gridrel.contingency.supply import Demand
from gridrel.powerflow.ac_check import Switching, Violation
from gridrel.topology.adjacency import components
from gridrel.topology.arrays import AVERAGE_KW


class Island(NamedTuple):
    """Zones that generators feed while they are cut off. Times count from the outage's start."""

    generators: tuple[int, ...]  # the rows of those that form its grid
    zones: Ints  # in the network's numbers
    isolated_h: float  # when the devices that bound it can be opened
    start_h: float
    lasts_h: float  # at its mean demand; infinite if its energy has no limit
    repair_h: float  # when it is no longer needed
    proven: bool  # no island holds more


def generator_number(area: Area, row: Any) -> Any:
    """Ties and generators may both fail, so they share one numbering: devices, then generators."""
    return len(area.arrays.zones.is_tie) + row


def form_islands(
    area: Area,
    waiting: Flags,
    operable_h: Floats,
    repair_h: float,
    failed: tuple[int, ...],
    demand: Demand,
    outage: Record | None = None,
) -> list[Island]:
    """The islands that hold the most kW, then the most customers.

    Args:
        area: The part of the network that is worked on.
        waiting: The zones outside the dead zone that have no other supply.
        operable_h: When each device can first be worked.
        repair_h: When the repair ends. An island that would start no sooner is not formed.
        failed: The ties and generators that fail, by `generator_number`.
        demand: What an island has to carry.
        outage: The outage. If it is the loss of a source, that source's breaker is opened too.
    """
    arrays, generators = area.arrays, area.arrays.generators
    is_able = generators.grid_forming & np.isin(generators.zone, area.zones[waiting])
    is_able &= ~np.isin(generator_number(area, np.arange(len(is_able))), failed)
    source_zone, source_open_h = NONE, np.inf
    if outage is not None and outage["source"] != NONE:
        source_zone, source_open_h = outage["zone"], outage["switching_h"]
    soonest_h = operable_h.min(initial=source_open_h)
    is_able &= soonest_h + generators.start_h < repair_h - SAME_TIME_H
    if arrays.phases_matter:  # it must be joined to all the phases of its own zone
        has_phases = arrays.phases.at_vertex[arrays.graph.generator_vertex]
        is_able &= has_phases >= arrays.phases.needed[generators.zone]
    if not len(rows := np.flatnonzero(is_able)):
        return []

    is_operable = operable_h + generators.start_h[rows].min() < repair_h - SAME_TIME_H
    # What cannot be parted in time from a zone that is dead or live stays out.
    bound = area.search(np.flatnonzero(~waiting), area.closed & ~is_operable).reached
    part = components(area.adjacency.ends[area.closed & ~area.touches(bound)], len(waiting))
    home = np.searchsorted(area.zones, generators.zone[rows])
    islands = []
    for number in np.unique(part[home[~bound[home]]]):
        its_rows = rows[part[home] == number]
        held, proven = _held_zones(area, part == number, is_operable, its_rows, demand)
        island = components(area.adjacency.ends[area.closed & ~area.touches(~held)], len(held))
        for each in np.unique(island[held]):
            zones, inside = island == each, rows[island[home] == each]
            bounds = area.closed & (zones[area.near] != zones[area.far])
            numbers = area.zones[zones]
            breaker_h = source_open_h if source_zone in numbers else 0.0
            isolated_h = float(operable_h[bounds].max(initial=breaker_h))
            start_h = isolated_h + float(generators.start_h[inside].max())
            has_loads = np.any(arrays.loads_before[numbers + 1] > arrays.loads_before[numbers])
            if has_loads and start_h < repair_h - SAME_TIME_H:
                times_h = isolated_h, start_h, _lasts_h(area, numbers, inside), repair_h
                islands.append(Island(tuple(inside.tolist()), numbers, *times_h, proven))
    return islands


def _held_zones(
    area: Area, part: Flags, is_operable: Flags, rows: Ints, demand: Demand
) -> tuple[Flags, bool]:
    """The zones of one cut-off part that these generators can carry, and whether it is proven."""
    arrays, loading, generators = area.arrays, area.loading, area.arrays.generators
    levels, edge_count = loading.levels(demand), len(loading.edges)
    # A generator's output is in kW, so the loads' power factor has no part here.
    net_kw = np.max([loading.model.net_demand_kw(kw)[loading.vertices] for kw in demand.load_kw], 0)
    at_vertex = np.searchsorted(loading.vertices, arrays.graph.generator_vertex)
    if area.settings.count_generation:  # those that form a grid count by what they are asked for
        forming = generators.grid_forming & np.isin(generators.zone, area.zones[part])
        np.add.at(net_kw, at_vertex[forming], generators.output_kw[forming])
    # Generators with no rating between them act as one.
    site = at_vertex[rows] if area.has_limits else generators.zone[rows]
    _, first, of_site = np.unique(site, return_index=True, return_inverse=True)
    infeeds = np.zeros(len(first), INFEED)
    infeeds["vertex"], infeeds["live_vertex"] = at_vertex[rows[first]], NONE
    infeeds["edge"] = edge_count  # a made-up edge, with no rating
    infeeds["cap_kw"] = np.bincount(of_site, generators.output_kw[rows]) + SLACK_KW

    is_cut_off = part[loading.zone_of]
    priority = levels[0].priority * is_cut_off
    role = np.full(edge_count, RIGID)
    role[loading.section_count :] = np.where(
        area.is_tie, BARRED, np.where(is_operable, SWITCH, RIGID)
    )
    rating_kw = np.min([level.limit_kw[:edge_count] for level in levels], axis=0)
    problem = Problem(
        loading.adjacency,
        role,
        loading.feeds,
        np.full(edge_count + 1, -1.0) if len(infeeds) > 1 else _spurs(area, priority, rows),
        is_cut_off,
        net_kw,
        priority,
        np.append(rating_kw, np.inf),
        np.zeros((0, 1 + len(infeeds))),
        loading.model.source_vertex[:0],
        infeeds,
    )

    def best(problem: Problem) -> tuple[tuple[Flags, bool], Solution]:
        solution, held = best_island(problem), np.zeros(len(part), bool)
        held[loading.zone_of[solution.infeed_of != NONE]] = True
        return (held, solution.proven), solution

    if (check := loading.ac_check) is None:
        return best(problem)[0]

    def judge(found: tuple[Flags, bool]) -> Violation | None:
        return check.violation(_switching(area, found[0], rows), None, demand.load_kw)

    (held, proven), verdict = within_ac_limits(area, problem, demand.load_kw[0], None, best, judge)
    return held, proven and verdict.proven


def _switching(area: Area, held: Flags, rows: Ints) -> Switching:
    """The normal state, with these zones parted from it and fed by these generators."""
    conducting = area.closed & (held[area.near] == held[area.far])
    island = components(area.adjacency.ends[conducting], len(held))
    home = island[area.arrays.generators.zone[rows]]
    islands = [
        (rows[home == n].tolist(), np.flatnonzero(island == n)) for n in np.unique(island[held])
    ]
    return Switching(conducting, np.zeros(len(area.sources), bool), islands)


def _spurs(area: Area, priority: Floats, rows: Ints) -> Floats:
    """As `spur_priority`, less the heads above the generator, which it feeds backward."""
    behind = np.append(area.loading.spur_priority(priority), -1.0)
    zone, records = area.arrays.generators.zone[rows[0]], area.arrays.zones.records[area.zones]
    above = records["device"][(area.zones <= zone) & (zone < records["end"])]
    behind[area.loading.section_count + np.flatnonzero(np.isin(area.devices, above))] = -1.0
    return behind


def _lasts_h(area: Area, zones: Ints, rows: Ints) -> float:
    """Stored energy over the mean demand that generators with no limit leave to be met."""
    arrays, generators = area.arrays, area.arrays.generators
    is_stored = np.isfinite(generators.energy_kwh[rows])
    drawn_kw = arrays.zone_weights[zones, AVERAGE_KW].sum()
    drawn_kw -= generators.output_kw[rows[~is_stored]].sum()
    if area.settings.count_generation:
        others = ~generators.grid_forming & np.isin(generators.zone, zones)
        drawn_kw -= generators.output_kw[others].sum()
    if drawn_kw <= SLACK_KW or not is_stored.any():
        return np.inf
    return float(generators.energy_kwh[rows[is_stored]].sum() / drawn_kw)
