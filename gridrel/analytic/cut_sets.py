"""Minimal cut sets: the sets of sections that cut a load off together, and not with any fewer."""

from itertools import combinations, product

import numpy as np

from gridrel.compiled import NONE, Flags
from gridrel.errors import InputError, require_choice, suggestion
from gridrel.ids import ElementId, as_id
from gridrel.model.network import Network, arrays_of
from gridrel.topology.adjacency import search
from gridrel.topology.arrays import REPAIR_H, NetworkArrays


def minimal_cuts(network: Network, load: ElementId, order: int) -> list[tuple[str, ...]]:
    """The minimal cuts of one load, of up to `order` sections, shortest first."""
    require_choice("order", order, (1, 2, 3, 4))
    arrays, load = arrays_of(network), as_id(load)
    loads, sections = arrays.tables["loads"].index, arrays.tables["sections"].index
    if load not in loads:
        raise InputError(f"unknown load {load!r}{suggestion(load, loads)}")
    if not arrays.is_supplied[loads.get_loc(load)]:
        raise InputError(f"load {load!r} has no path to a source")
    target, records = arrays.load_zone[loads.get_loc(load)], arrays.zones.records
    failing = _failing_sections(arrays)
    above = [zone for zone in failing if zone <= target < records["end"][zone]]
    cuts = [{zone} for zone in above if _cut_off(arrays, [zone])[target]]
    in_loops = [zone for zone in zones_in_loops(arrays) if zone in failing and {zone} not in cuts]
    for size in range(2, order + 1):
        for zones in combinations(in_loops, size):
            is_minimal = not any(cut <= set(zones) for cut in cuts)
            if is_minimal and _cut_off(arrays, list(zones))[target]:
                cuts.append(set(zones))
    named = [
        sorted(sections[list(rows)])
        for cut in cuts
        for rows in product(*(failing[zone] for zone in cut))
    ]
    return sorted(map(tuple, named), key=lambda names: (len(names), names))


def _failing_sections(arrays: NetworkArrays) -> dict[int, list[int]]:
    """By zone: the rows of its sections that have permanent faults."""
    failing: dict[int, list[int]] = {}
    for row in np.flatnonzero(
        (arrays.failure_rate > 0) & (arrays.fault_times_h[:, REPAIR_H] > 0)
    ).tolist():
        failing.setdefault(int(arrays.zones.of_section[row]), []).append(row)
    return failing


def zones_in_loops(arrays: NetworkArrays) -> list[int]:
    """The supplied zones that lie on a closed loop."""
    records = arrays.zones.records[: arrays.zones.supplied_count]
    looped = np.flatnonzero(~records["radial"])
    zones = np.union1d(looped, records["parent"][looped])
    return [int(zone) for zone in zones if zone != NONE]


def _cut_off(arrays: NetworkArrays, dead: list[int]) -> Flags:
    is_dead = np.zeros(arrays.zones.count, bool)
    is_dead[dead] = True
    zones = arrays.zones
    return ~search(zones.adjacency, ~zones.is_tie, zones.sources, zones.is_tie, is_dead).reached
