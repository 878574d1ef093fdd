"""The part of a network that an outage can touch, so that its cost follows that part alone.

An area holds the faulted feeder, the unsupplied parts that are tied to it, and the paths by
which sources feed it and its ties. Where load may be shifted, it also holds the tied feeders whole.
The rest stays live whatever is switched, and counts only as load where it hangs from the area.
"""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from gridrel.compiled import NONE, Flags, Ints, Records
from gridrel.contingency.loading import AreaLoading, Loading
from gridrel.model.settings import Settings
from gridrel.topology.adjacency import (
    Adjacency,
    Tree,
    filtered,
    restricted,
    search,
    spans,
)
from gridrel.topology.arrays import NetworkArrays

# Areas are kept until they hold this many times the network's zones.
_MOST_KEPT = 8


class Area:
    """Some zones, the devices between them and the sources in them, each renumbered from 0.

    `zones`, `devices` and `sources` hold their numbers in the network, in rising order.
    """

    def __init__(self, areas: "Areas", zones: Ints) -> None:
        self.arrays, self.settings, self._areas = areas.arrays, areas.settings, areas
        whole, graph = areas.arrays.zones, areas.arrays.graph
        self.zones, self.has_limits = zones, areas.loading.has_limits
        self.devices, self.adjacency = restricted(whole.adjacency, zones)
        self.near, self.far = self.adjacency.ends.T.astype(np.intp, order="C")  # by device
        self.is_tie, self.closed = whole.is_tie[self.devices], ~whole.is_tie[self.devices]
        self.is_protective = whole.is_protective[self.devices]
        self.operate_h = whole.operate_h[self.devices]
        self.is_stuck = self.is_tie & (whole.success[self.devices] == 0)
        self.is_supplied = zones < whole.supplied_count
        source_zones = whole.of_vertex[graph.source_vertex]
        self.sources = np.flatnonzero(np.isin(source_zones, zones))
        self.source_zone = np.searchsorted(zones, source_zones[self.sources])
        self._source_order = np.argsort(np.argsort(graph.source_order)[self.sources])

    def starts(self, lost: Flags | None = None) -> Ints:
        """The zones of the sources that are not lost, in the order of their ids."""
        order = self._source_order
        return self.source_zone[order if lost is None else order[~lost[order]]]

    def search(self, starts: Ints, passable: Flags, blocked: Flags | None = None) -> Tree:
        """The zones that these reach through `passable` devices, crossing ties last."""
        return search(self.adjacency, passable, starts, self.is_tie, blocked)

    def touches(self, zones: Flags) -> Flags:
        """The devices with an end in any of these zones."""
        return np.asarray(zones[self.near] | zones[self.far])

    @cached_property
    def feeding(self) -> list[Adjacency]:
        """The ways in which devices can feed: with the widest ties, then with narrower ones too."""
        if not self.arrays.phases_matter:
            return [self.adjacency]
        phases, adjacency = self.arrays.phases, self.adjacency
        device, zone = adjacency.edge, adjacency.other
        feeds = phases.feeds[self.devices[device], (self.far[device] == zone).astype(int)]
        width = np.where(self.is_tie[device], phases.needed[self.zones[zone]], 3)
        widths = np.unique(np.append(width, 3))[::-1]
        return [filtered(adjacency, feeds & (width >= least)) for least in widths]

    @cached_property
    def feeder(self) -> Ints:
        """By zone: the zone, in the network's numbers, at the head of its feeder."""
        return self._areas.feeder_head[self.zones]

    @cached_property
    def loading(self) -> AreaLoading:
        """Its sections and their flows, which only limits and islands need."""
        return AreaLoading(self._areas.loading, self.zones, self.sources)


class Areas:
    """Finds the area of any outage, and keeps those that it has built."""

    def __init__(self, arrays: NetworkArrays, settings: Settings, loading: Loading) -> None:
        self.arrays, self.settings, self.loading = arrays, settings, loading
        self._records: Records = arrays.zones.records
        self._built: dict[tuple[int, ...], Area] = {}

    def of(self, scenarios: Records) -> Area:
        """The area that these scenarios touch between them."""
        top = np.where(scenarios["blink"] == NONE, scenarios["trip"], scenarios["blink"])
        # A host solves its whole model, and may find a limit broken anywhere in it.
        heads = () if self.loading.ac_check else tuple(sorted(set(self.feeder_head[top].tolist())))
        if (area := self._built.get(heads)) is None:
            if sum(len(a.zones) for a in self._built.values()) > _MOST_KEPT * len(self._records):
                self._built.clear()
            zones = self._zones_around(heads) if heads else np.arange(len(self._records))
            area = self._built[heads] = Area(self, zones)
        return area

    @cached_property
    def feeder_head(self) -> Ints:
        """By zone: the nearest protected feeder head above it that is the only way in.

        No fault below such a head can be felt above it, unless the head fails to clear it. Where
        there is none, it is the zone of the source.
        """
        zones, records = self.arrays.zones, self._records
        feeder = np.full(zones.count, NONE)
        feeder[zones.of_section] = self.arrays.section_feeder
        feeder = zones.nearest_above(feeder)
        heads = records["protector"][feeder != feeder[records["parent"]]]
        marks = np.where(records["parent"] == NONE, np.arange(zones.count), NONE)
        marks[heads[records["radial"][heads]]] = heads[records["radial"][heads]]
        return zones.nearest_above(marks)

    def _zones_around(self, heads: Iterable[int]) -> Ints:
        records, tops = self._records, set(heads)
        tied = self._tied_to(tops)
        if self.settings.shift_load and self.loading.has_limits:
            tops |= set(self.feeder_head[tied].tolist())
            tied = self._tied_to(tops)
        above: set[int] = set()
        parent = records["parent"]
        for zone in (*tops, *tied):
            while zone != NONE and zone not in above:
                above.add(zone)
                zone = int(parent[zone])
        zones = _distinct(self._below(tops), np.array(list(above)))
        # Flow divides in a closed loop, so a path that meets one takes in the whole of it.
        looped, loop_top = self._loops
        return _distinct(zones, looped[np.isin(loop_top, zones)]) if len(looped) else zones

    def _tied_to(self, tops: set[int]) -> list[int]:
        """The live zones that ties from below `tops` lead to. Unsupplied ones join `tops`."""
        zones, adjacency = self.arrays.zones, self.arrays.zones.adjacency
        live, added = [], tops
        while added:
            below = self._below(added)
            slots = spans(adjacency.first[below], adjacency.first[below + 1])
            far = adjacency.other[slots[zones.is_tie[adjacency.edge[slots]]]]
            live += far[far < zones.supplied_count].tolist()
            added = set(self._records["root"][far[far >= zones.supplied_count]].tolist()) - tops
            tops |= added
        return live

    def _below(self, tops: set[int]) -> Ints:
        first = np.array(list(tops))
        return spans(first, self._records["end"][first])

    @cached_property
    def _loops(self) -> tuple[Ints, Ints]:
        """The zones in closed loops, and the zone that each one's loop hangs from."""
        records = self._records
        is_top = records["radial"] | (records["parent"] == NONE)
        top = self.arrays.zones.nearest_above(np.where(is_top, np.arange(len(records)), NONE))
        return np.flatnonzero(~is_top), top[~is_top]


def _distinct(some: Ints, others: Ints) -> Ints:
    """`np.union1d`, which hashes, takes many times as long on numbers that are nearly in order."""
    both = np.sort(np.append(some, others), kind="stable")
    return both[np.diff(both, prepend=NONE) > 0]
