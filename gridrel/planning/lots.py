"""Groups lines into *lots* for work such as trimming: protection zones, with small ones joined."""

from collections import defaultdict

import numpy as np

from gridrel.compiled import NONE, Flags, Ints
from gridrel.results.zones import zone_heads
from gridrel.topology.arrays import NetworkArrays

USUAL_MIN_KM = 1.0


def section_zones(arrays: NetworkArrays) -> Ints:
    """By section, the head of its protection zone, as `zone_heads` numbers them."""
    return np.asarray(zone_heads(arrays)[arrays.graph.adjacency.ends[: len(arrays.times_h), 0]])


def section_lots(arrays: NetworkArrays, is_treated: Flags, min_km: float) -> Ints:
    """By section, the highest zone of its lot.

    From the far ends inward, a lot with less than `min_km` of treated line joins the nearest one
    above it on its feeder. One with none above takes in the shortest below it instead. A zone
    whose lines have no length given is left as it is.
    """
    zone, length_km = section_zones(arrays), arrays.tables["sections"]["length_km"][is_treated]
    km = length_km.groupby(zone[is_treated]).sum(min_count=1).to_dict()
    feeders = defaultdict[int, set[int]](set)
    for each, feeder in zip(zone[is_treated], arrays.section_feeder[is_treated], strict=True):
        feeders[each].add(feeder)
    parents, joins, below = _parents(arrays), dict[int, int](), defaultdict[int, list[int]](list)
    for own in (each for each in reversed(parents) if each in km and not np.isnan(km[each])):
        above = parents[own]
        while above != NONE and above not in km:
            above = parents[above]
        if above != NONE and feeders[own] <= feeders[above] and not np.isnan(km[above]):
            if km[own] < min_km:
                joins[own], km[above] = above, km[above] + km[own]
                below[above] += below[own]
            else:
                below[above].append(own)
        elif km[own] < min_km and below[own]:
            joins[min(below[own], key=km.__getitem__)] = own
    lot = np.arange(max(parents) + 2)
    for own in (each for each in parents if each in joins):
        lot[own] = lot[joins[own]]
    return np.where(zone == NONE, NONE, lot[zone])


def _parents(arrays: NetworkArrays) -> dict[int, int]:
    """By zone, from the sources outward: the zone above it, or NONE."""
    tree, heads = arrays.graph.normal_tree, np.append(zone_heads(arrays), NONE)
    own, above = heads[tree.order], heads[tree.parent[tree.order]]
    return dict(zip(own[own != above].tolist(), above[own != above].tolist(), strict=True))
