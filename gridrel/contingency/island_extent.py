"""How far an island can reach: the zones that some generators can carry, within all limits."""

import numpy as np

from gridrel.compiled import NONE, Flags, Ints
from gridrel.contingency.ac_restoration import within_ac_limits
from gridrel.contingency.area import Area
from gridrel.contingency.loading import SLACK_KW
from gridrel.contingency.search.best import best_island
from gridrel.contingency.search.problem import (
    BARRED,
    INFEED,
    RIGID,
    SWITCH,
    PickupProblem,
    Solution,
)
from gridrel.contingency.search.short_plans import shortened
from gridrel.contingency.supply import Demand
from gridrel.powerflow.ac_check import Switching, Violation
from gridrel.topology.adjacency import components


def able_generators(area: Area, zones: Flags) -> Ints:
    """The rows of the generators in these zones that can form a grid, in the order of their ids."""
    arrays, generators = area.arrays, area.arrays.generators
    is_able = generators.grid_forming & np.isin(generators.zone, area.zones[zones])
    if arrays.phases_matter:  # it must be joined to all the phases of its own zone
        has_phases = arrays.phases.at_vertex[arrays.graph.generator_vertex]
        is_able &= has_phases >= arrays.phases.needed[generators.zone]
    rows = np.flatnonzero(is_able)
    return rows[np.argsort(arrays.tables["generators"].index.to_numpy()[rows])]


def most_held(
    area: Area, cut_off: Flags, is_operable: Flags, rows: Ints, demand: Demand
) -> tuple[Flags, bool]:
    """The zones with the most load that these generators can carry, and whether that is proven.

    Args:
        area: The part of the network that is worked on.
        cut_off: The zones that an island may take.
        is_operable: The devices that can bound an island.
        rows: The generators.
        demand: What an island has to carry.
    """
    # What cannot be parted from a zone that is dead or live stays out.
    bound = area.search(np.flatnonzero(~cut_off), area.closed & ~is_operable).reached
    part = joined_parts(area, ~bound)
    home = np.searchsorted(area.zones, area.arrays.generators.zone[rows])
    held, proven = np.zeros(len(part), bool), True
    for number in np.unique(part[home[~bound[home]]]):
        more, is_best = _held_zones(
            area, part == number, is_operable, rows[part[home] == number], demand
        )
        held, proven = held | more, proven and is_best
    return held, proven


def joined_parts(area: Area, zones: Flags) -> Ints:
    """By zone: a number that is shared by those of `zones` that closed devices join."""
    return components(area.adjacency.ends[area.closed & ~area.touches(~zones)], len(zones))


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
    problem = PickupProblem(
        loading.adjacency,
        role,
        loading.feeds,
        np.zeros(edge_count + 1, bool) if len(infeeds) > 1 else _spurs(area, rows),
        is_cut_off,
        net_kw,
        priority,
        np.append(rating_kw, np.inf),
        np.zeros((0, 1 + len(infeeds))),
        loading.model.source_vertex[:0],
        infeeds,
    )

    def best(problem: PickupProblem) -> tuple[tuple[Flags, bool], Solution]:
        is_ac, held = loading.ac_check is not None, np.zeros(len(part), bool)
        solution = shortened(problem, best_island(problem), best_island, is_ac=is_ac)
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


def _spurs(area: Area, rows: Ints) -> Flags:
    """By edge: whether it is the only way from the generator to the branch behind it.

    The devices above the generator are not, since it feeds them backward.
    """
    is_spur = np.append(area.loading.is_spur, False)
    zone, records = area.arrays.generators.zone[rows[0]], area.arrays.zones.records[area.zones]
    above = records["device"][(area.zones <= zone) & (zone < records["end"])]
    is_spur[area.loading.section_count + np.flatnonzero(np.isin(area.devices, above))] = False
    return is_spur
