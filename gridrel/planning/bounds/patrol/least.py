"""The least patrol that any plan leaves each fault, at which a model bounds all plans.

That is next to none where every line is a site. With remote control the models also leave out
`return_h`, since a longer patrol can change who is switched back.
"""

from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from gridrel.compiled import NONE, Flags, Floats, Ints
from gridrel.model.network import Network, arrays_of
from gridrel.planning.choices import Choices
from gridrel.planning.indicators import indicator_sites
from gridrel.topology.arrays import RETURN_H, NetworkArrays
from gridrel.topology.patrol import has_indicator, patrol_shares_h, search_areas

# A shortened patrol is rounded down to so many steps, since a model grows with its distinct times.
_STEPS_TO_DOUBLE, _SHORTEST_H = 4, 0.02


class LeastPatrol:
    """Divides the search areas at once in every place where some action would.

    Attributes:
        varies, shortens: A plan may give some fault another patrol than today's, or a shorter one.
        patrol_h: By section.
        site: By action, a site at which it ends a search area (see search_areas.py), or NONE.
        trips, is_remote: By action, the device there opens by itself, or is under remote control.
    """

    def __init__(self, choices: Choices) -> None:
        arrays, count = arrays_of(choices.network), len(choices.actions)
        pool, self._ids = choices.pool["devices"], arrays.tables["sections"].index
        self.site: Ints = np.full(count, NONE)
        self.trips: Flags = np.zeros(count, bool)
        self.is_remote: Flags = np.zeros(count, bool)
        self.patrol_h, indicated = arrays.patrol_h, np.flatnonzero(choices.indicator_rows != NONE)
        self.varies = bool(patrol_shares_h(choices.pool["sections"]).any()) and bool(
            len(indicated) or choices.differences or np.any(choices.owner["devices"] != NONE)
        )
        self._has_remote = bool(self.varies and pool["operate_h"].notna().any())
        if self.varies:
            self.site[indicated] = indicator_sites(arrays, choices.indicator_rows[indicated])
            cuts = self.site[indicated], self._device_sites(choices), self._either_end(choices)
            self.patrol_h = self._least_h(choices, np.concatenate(cuts))
        self.shortens = bool(np.any(self.patrol_h < arrays.patrol_h))

    def arrays_of(self, network: Network) -> NetworkArrays:
        """The arrays of the study's network, or of an edited one, with times that bound all plans.

        A longer patrol lessens no index, but for one case: it can let a transfer by remote control
        pay, or displace another, and so change who is switched back. That is then left out.
        """
        arrays = arrays_of(network)
        if not self.varies:
            return arrays
        ids, times_h = arrays.tables["sections"].index, arrays.times_h.copy()
        times_h[:, RETURN_H] *= not self._has_remote
        rows = self._ids.get_indexer(ids) if ids is not self._ids else slice(-1)
        return arrays.with_times(times_h, np.append(self.patrol_h, 0.0)[rows])

    def _device_sites(self, choices: Choices) -> Ints:
        """Those of the actions' devices that end a search area."""
        owner = choices.owner["devices"]
        new, owner = choices.pool["devices"][owner != NONE], owner[owner != NONE]
        rows, is_remote = self._ids.get_indexer(new["section"]), new["operate_h"].notna().to_numpy()
        trips = new["kind"].ne("disconnector").to_numpy()
        ends_area = (rows != NONE) & (trips | is_remote | new["normally_open"].to_numpy(bool))
        sites, owner = (2 * rows + new["end"].eq("to").to_numpy())[ends_area], owner[ends_area]
        self.site[owner], self.trips[owner] = sites, trips[ends_area]
        self.is_remote[owner] = is_remote[ends_area]
        return np.asarray(sites)

    def _either_end(self, choices: Choices) -> Ints:
        """Both ends of each section whose indicator an edit gives, or that may be in a loop.

        In a closed loop, a new device can change which end counts as the upstream one.
        """
        sections, graph = choices.pool["sections"], arrays_of(choices.network).graph
        is_marked = has_indicator(sections)
        if graph.has_loop:
            is_marked[choices.indicator_rows[choices.indicator_rows != NONE]] = True
        else:
            is_marked &= choices.owner["sections"] != NONE
        rows = self._ids.get_indexer(sections.index[is_marked])
        return np.append(2 * rows[rows != NONE], 2 * rows[rows != NONE] + 1)

    def _least_h(self, choices: Choices, cuts: Ints) -> Floats:
        arrays, sections = arrays_of(choices.network), choices.pool["sections"]
        shares_h = pd.Series(patrol_shares_h(sections), sections.index)
        if len(sections) > len(self._ids):  # edits add versions of some sections
            shares_h = shares_h.groupby(level=0).min()[self._ids]
        area = search_areas(arrays.graph, arrays.zones, cuts)
        least_h = np.bincount(area, shares_h.to_numpy())[area]
        steps = np.floor(np.log2(np.maximum(least_h, _SHORTEST_H)) * _STEPS_TO_DOUBLE)
        rounded_h = np.minimum(2 ** (steps / _STEPS_TO_DOUBLE), least_h) * (least_h > _SHORTEST_H)
        return np.where(least_h < arrays.patrol_h, rounded_h, arrays.patrol_h)


_KNOWN = WeakKeyDictionary[Choices, LeastPatrol]()


def least_patrol(choices: Choices) -> LeastPatrol:
    if choices not in _KNOWN:
        _KNOWN[choices] = LeastPatrol(choices)
    return _KNOWN[choices]
