"""Ties that a restored state closes, though no load lies beyond them."""

import numpy as np

from gridrel.compiled import NONE, Flags, Ints
from gridrel.model.settings import Settings
from gridrel.topology.adjacency import search
from gridrel.topology.arrays import NetworkArrays


def without_redundant_ties(
    arrays: NetworkArrays, settings: Settings, conducting: Flags, lost: Flags
) -> Flags:
    """Which of the network's devices conduct once those ties are left open. `lost` is by source."""
    zones = arrays.zones
    tree = search(zones.adjacency, conducting, source_zones(arrays, lost), zones.is_tie)
    served = arrays.load_zone
    if settings.count_generation:
        served = np.append(served, zones.of_vertex[arrays.graph.generator_vertex])
    needed = np.zeros(len(conducting), bool)
    ties = tree.last_deferred[served]
    while len(ties := np.unique(ties[ties > NONE])):  # each draws on the tie before it
        needed[ties] = True
        before = tree.last_deferred[zones.adjacency.ends[ties]]
        ties = before[before != ties[:, None]]
    return conducting & (needed | ~zones.is_tie)


def source_zones(arrays: NetworkArrays, lost: Flags) -> Ints:
    """The zones of the sources that are not lost, in the order of their ids."""
    order = arrays.graph.source_order
    return arrays.zones.of_vertex[arrays.graph.source_vertex[order[~lost[order]]]]
