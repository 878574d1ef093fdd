"""How far the effect of a change can reach: which faults it touches, and what those depend on.

Sets of zones are flags by zone. Three rules of docs/method.md set the bounds:

- A fault cuts off nothing outside its *feeder*, which here is all that lies behind a protective
  device that is the only way in and never fails. A substation is the feeder of its source.
- What it cuts off is restored only through the ties that leave that feeder. So it depends on the
  flows of the *grids* at their ends, where a grid is all that is joined in the normal state.
- Where load may be shifted, it also depends on the switches of those grids, and on the flows of
  the grids that they are tied to in turn.
"""

from collections.abc import Collection, Iterable

import numpy as np

from gridrel.compiled import NONE, Flags, Ints
from gridrel.topology.adjacency import components
from gridrel.topology.arrays import NetworkArrays, running_totals
from gridrel.topology.graph import FUSE


class Reach:
    """The feeders, grids and ties of one network.

    Attributes:
        element_zone, can_fail: By section and then source: its zone, and whether it is ever out.
        listed_nodes: The vertex of each row of the nodes table.
    """

    def __init__(self, arrays: NetworkArrays, shifts_load: bool) -> None:
        self._arrays, self._shifts_load = arrays, shifts_load
        zones, graph = arrays.zones, arrays.graph
        self._feeder, self._end = feeder_heads(arrays), zones.records["end"].astype(np.intp)
        self._is_dead = np.arange(zones.count) >= zones.supplied_count
        self._ties = ends = zones.adjacency.ends[zones.is_tie]
        # Lines with no supply pass a transfer on, so those that are tied together are one grid.
        root = zones.records["root"]
        self._grid = components(root[ends[self._is_dead[ends].all(axis=1)]], zones.count)[root]
        self.element_zone = np.append(zones.of_section, zones.of_vertex[graph.source_vertex])
        self.can_fail = arrays.outage_rates.any(axis=1) & ~self._is_dead[self.element_zone]
        self.listed_nodes = graph.node_ids.get_indexer(arrays.tables["nodes"].index)
        self._has_faults = self._whole(self._feeder, self._flags(self.element_zone[self.can_fail]))

    def touched_by(self, switched: Flags, loaded: Flags) -> Flags:
        """The zones whose faults may fare otherwise after a change.

        Args:
            switched: Where it alters only devices, open lines, islands, or rates and times.
            loaded: Where it may alter a flow or a rating of the normal state.
        """
        loaded = self._whole(self._grid, loaded)
        switched = switched | loaded
        switched |= self._tied_to(switched & self._is_dead)
        # What is below a change is touched too, since the protection above it may be another.
        near = self.below(self._whole(self._feeder, switched))
        if self._shifts_load:
            loaded = self._with_neighbours(loaded) | self._whole(self._grid, switched)
        return np.asarray(near | (self._above(near | self._tied_to(loaded)) & self._has_faults))

    def needed_for(self, touched: Flags) -> Flags:
        """The grids that the faults in these zones depend on."""
        if self._shifts_load:
            return self._with_neighbours(self._with_neighbours(self._whole(self._grid, touched)))
        return self._with_neighbours(self.below(touched))

    def below(self, zones: Flags) -> Flags:
        """These zones, and all that they feed."""
        first = np.flatnonzero(zones)
        depth = np.bincount(first, minlength=len(zones) + 1)
        depth -= np.bincount(self._end[first], minlength=len(zones) + 1)
        return np.asarray(np.cumsum(depth[:-1]) > 0)

    def at_nodes(self, ids: Iterable[str]) -> Flags:
        """The zones of these nodes. Here and below, ids that the network lacks are passed over."""
        known = self._arrays.graph.node_ids
        nodes = [known.get_loc(node) for node in ids if node in known]
        return self._flags(self._arrays.zones.of_vertex[nodes])

    def at_sections(self, ids: Iterable[str]) -> Flags:
        known = self._arrays.tables["sections"].index
        rows = [known.get_loc(section) for section in ids if section in known]
        return self._flags(self._arrays.zones.of_section[rows])

    def at_devices(self, sites: Collection[tuple[str, str]]) -> Flags:
        """The zones on both sides of each site, which is a section and its end."""
        known, ends = self._arrays.tables["sections"].index, self._arrays.graph.section_nodes
        nodes = [ends[known.get_loc(at), int(end == "to")] for at, end in sites if at in known]
        beside = self._flags(self._arrays.zones.of_vertex[nodes])
        return beside | self.at_sections(section for section, _ in sites)

    def _flags(self, zones: Ints) -> Flags:
        flags = np.zeros(len(self._end), bool)
        flags[zones] = True
        return flags

    def _whole(self, group: Ints, zones: Flags) -> Flags:
        """All of each feeder, or of each grid, that has one of these zones."""
        return np.asarray(self._flags(group[zones])[group])

    def _above(self, zones: Flags) -> Flags:
        """The feeders in which a fault can cut off any of these zones."""
        before = running_totals(zones.astype(np.intp))
        return np.asarray(before[self._end[self._feeder]] > before[self._feeder])

    def _tied_to(self, zones: Flags) -> Flags:
        """The zones that ties lead to from these, with any dead lines on the way."""
        far = self._flags(self._ties[:, ::-1][zones[self._ties]])
        dead = self._whole(self._grid, (zones | far) & self._is_dead)
        return far | dead | self._flags(self._ties[:, ::-1][dead[self._ties]])

    def _with_neighbours(self, zones: Flags) -> Flags:
        return self._whole(self._grid, zones | self._tied_to(zones))


def feeder_heads(arrays: NetworkArrays) -> Ints:
    """By zone: the first zone of its feeder."""
    zones, records = arrays.zones, arrays.zones.records
    number, is_root = np.arange(zones.count), records["parent"] == NONE
    is_saved = (records["kind"] == FUSE) & (records["saver"] != NONE)  # so a recloser above blinks
    is_sure = records["radial"] & (records["protector"] == number) & (records["success"] == 1)
    is_sure &= ~is_saved
    # Only the first such device of each named feeder: the faults behind the rest are quick anyway.
    name = np.full(zones.count, NONE)
    name[zones.of_section] = arrays.section_feeder
    name = zones.nearest_above(name)
    above = zones.nearest_above(np.where(is_sure | is_root, number, NONE))[records["parent"]]
    is_head = is_root | (is_sure & (is_root[above] | (name[above] != name)))
    return zones.nearest_above(np.where(is_head, number, NONE))
