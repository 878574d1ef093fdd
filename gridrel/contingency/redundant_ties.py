"""Ties that a restored state closes, though no load lies beyond them."""

import numpy as np

from gridrel.compiled import NONE, Flags
from gridrel.topology.adjacency import search
from gridrel.topology.arrays import NetworkArrays


def without_redundant_ties(
    arrays: NetworkArrays, conducting: Flags, *, count_generation: bool
) -> Flags:
    """Which of the network's devices conduct once those ties are left open."""
    zones = arrays.zones
    tree = search(zones.adjacency, conducting, zones.sources, zones.is_tie)
    served = arrays.load_zone
    if count_generation:
        served = np.append(served, zones.of_vertex[arrays.graph.generator_vertex])
    needed = np.zeros(len(conducting), bool)
    ties = tree.last_deferred[served]
    while len(ties := np.unique(ties[ties > NONE])):  # each draws on the tie before it
        needed[ties] = True
        before = tree.last_deferred[zones.adjacency.ends[ties]]
        ties = before[before != ties[:, None]]
    return conducting & (needed | ~zones.is_tie)
