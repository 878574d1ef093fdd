"""Ties that a restored state closes, though no load lies beyond them."""

import numpy as np

from gridrel.model.compiled import NONE, Flags
from gridrel.model.grid import Grid
from gridrel.model.links import search


def without_needless_ties(grid: Grid, conducting: Flags, *, count_generation: bool) -> Flags:
    """`conducting` is by device."""
    zones = grid.zones
    tree = search(zones.links, conducting, zones.sources, zones.is_tie)
    served = grid.load_zone
    if count_generation:
        served = np.append(served, zones.of_vertex[grid.circuit.generator_vertex])
    needed = np.zeros(len(conducting), bool)
    ties = tree.last_late[served]
    while len(ties := np.unique(ties[ties > NONE])):  # each draws on the tie before it
        needed[ties] = True
        before = tree.last_late[zones.links.ends[ties]]
        ties = before[before != ties[:, None]]
    return conducting & (needed | ~zones.is_tie)
