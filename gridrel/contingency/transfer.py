"""Step 4 of the definition: ties pick up what is cut off, as far as phases and limits allow."""

import numpy as np

from gridrel.compiled import NONE, Flags
from gridrel.contingency.area import Area
from gridrel.contingency.cutting_back import within_every_limit
from gridrel.contingency.pickup import Pickup, ac_violation
from gridrel.contingency.search.problem import BRIEF
from gridrel.contingency.shifting import with_load_shifted
from gridrel.contingency.supply import Demand, Isolation, Supply
from gridrel.topology.adjacency import UNREACHED, Tree, search

_MOST_STATES_KEPT = 64


def transfer(
    area: Area,
    isolation: Isolation,
    upstream: Tree,
    demand: Demand | None,
    kept: Flags | None,
    effort: int,
) -> Supply:
    """The switching state that restores the most load.

    Args:
        area: The part of the network that is worked on.
        isolation: What is dead, and which devices can be worked.
        upstream: The zones that sources reach with no tie.
        demand: What the state must carry; None for an ideal transfer.
        kept: Zones that an earlier stage transferred, which are served before others.
        effort: How hard to search. If it is BRIEF, any state that restores everything will do,
            which is quicker than one that prefers the ties with the most room.
    """
    ideal = _ideal_transfer(area, isolation, upstream)
    if demand is None or not area.has_limits or not ideal.transferred.any():
        return ideal
    loading, flags = area.loading, isolation if kept is None else (*isolation, kept)
    key = np.concatenate(flags).tobytes(), effort, demand
    if (supply := loading.solved.get(key)) is None:
        before = ideal.conducting & area.closed & (ideal.live[area.near] == ideal.live[area.far])
        whole = ideal.conducting, before, isolation.lost, demand
        if effort == BRIEF and not (loading.breaches(*whole) or ac_violation(area, *whole)):
            return ideal
        pickup = Pickup(
            area, isolation, ideal.live, ideal.transferred, before, demand, kept, effort
        )
        supply = pickup.within_ac_limits(lambda: within_every_limit(pickup, ideal), before)
        # The search opens loops, and one that is left whole holds its voltage better.
        may_loop = pickup.problem.has_ac_limits and loading.model.has_loops
        # It adds zones one by one, and a generator further on may make room for them all.
        may_fit = supply.limit and (may_loop or area.settings.count_generation)
        if may_fit and not (loading.breaches(*whole) or ac_violation(area, *whole)):
            supply = ideal
        if area.settings.shift_load and supply.limit:
            supply = with_load_shifted(pickup, supply)
        if len(loading.solved) >= _MOST_STATES_KEPT:
            loading.solved.clear()
        loading.solved[key] = supply
    return supply


def _ideal_transfer(area: Area, isolation: Isolation, upstream: Tree) -> Supply:
    """Feed each cut-off part through the first operable tie that has the phases for it."""
    passable = (area.closed | isolation.operable) & ~isolation.held_open
    rigid, barred = passable & ~isolation.operable, isolation.dead
    while True:
        tree, fed_by = upstream, upstream.last_deferred
        for adjacency in area.feeding:
            tree = search(adjacency, passable, tree.order, area.is_tie, barred)
            fed_by = np.where(fed_by == UNREACHED, tree.last_deferred, fed_by)
        transferred = fed_by > NONE
        if not area.arrays.phases_matter:
            break
        # A lateral cannot be fed while it cannot be parted from a zone that needs more phases.
        stuck = area.adjacency.ends[rigid & (transferred[area.near] != transferred[area.far])]
        if not len(stuck):
            break
        barred = barred.copy()
        barred[stuck] = True
    conducting = passable & area.closed & (fed_by[area.near] == fed_by[area.far])
    conducting[fed_by[transferred]] = True
    return Supply(fed_by == NONE, transferred, conducting)
