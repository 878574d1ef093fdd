"""Switchable zones: the parts of a network that no device divides.

Zones are numbered depth first from the sources, so all that lies below a device is one range of
numbers. Zones with no supply in the normal state come last.
"""

import numpy as np
import pandas as pd

from gridrel.compiled import NONE, Flags, Floats, Ints, Records, kernel, record_type
from gridrel.topology.adjacency import Adjacency, Tree, components, inherited, link
from gridrel.topology.graph import BREAKER, FUSE, RECLOSER, SECTIONALIZER, NetworkGraph
from gridrel.topology.voltages import ties_across_voltages

# Most fields describe the zone's head: the device between it and its parent.
ZONE = record_type(
    operate_h=np.float64,  # infinite for a device worked by hand
    reset_h=np.float64,
    success=np.float64,
    fastest_h=np.float64,  # the least operate_h at or below the zone
    parent=np.int32,
    end=np.int32,  # the zones at or below this one are range(zone, end)
    root=np.int32,
    device=np.int32,  # NONE for a source's zone
    protector=np.int32,  # the nearest protective head above, or the top of the radial path
    sectionalizer=np.int32,  # the nearest one above
    saver=np.int32,  # the recloser that saves a fuse at the head
    remote=np.int32,  # the nearest head under remote control, at or above
    faster=np.int32,  # the nearest head above that operates sooner than this one
    lowest_tied=np.int32,  # the extremes of the zones that ties from below lead to
    highest_tied=np.int32,
    kind=np.int8,
    fuse_saving=np.bool_,
    radial=np.bool_,  # the head is the only way in
    has_loop=np.bool_,  # at or below the zone
    has_tie=np.bool_,
    has_remote_tie=np.bool_,
)


def success_of(graph: NetworkGraph, devices: pd.DataFrame) -> Floats:
    """By device: the chance that it clears a fault or, for a tie, that it closes."""
    success = devices["success"].to_numpy(float, na_value=1.0)
    return np.where(ties_across_voltages(graph), 0.0, success)


class Zones:
    """The graph of zones, whose edges are the devices."""

    def __init__(self, graph: NetworkGraph, devices: pd.DataFrame) -> None:
        ends, count = graph.adjacency.ends, graph.section_count
        group = components(ends[:count], graph.vertex_count)
        self.count = int(group.max()) + 1
        adjacency = link(group[ends[count:]], self.count, graph.device_order)
        self.is_tie = graph.is_tie
        self.is_protective = graph.is_protective
        self.kind = graph.device_kind
        self.operate_h = devices["operate_h"].to_numpy(float, na_value=np.inf)
        self.reset_h = devices["reset_h"].to_numpy(float)
        self.success = success_of(graph, devices)

        self.records: Records = np.zeros(self.count, ZONE)
        number = self._number(adjacency, group[graph.starts])
        self.of_vertex: Ints = number.astype(np.int32)[group]
        self.of_section: Ints = self.of_vertex[ends[:count, 0]]
        self.adjacency = link(number[adjacency.ends], self.count, graph.device_order)
        self.sources: Ints = self.of_vertex[graph.starts].astype(np.int64)
        self.supplied_count = int(self.records["end"][self.sources].max())
        by_zone = np.argsort(self.of_section, kind="stable").astype(np.int32)
        self.live_sections: Ints = by_zone[: np.sum(self.of_section < self.supplied_count)]
        self._describe_heads(devices["fuse_saving"].to_numpy(bool))

    def nearest_above(self, marks: Ints) -> Ints:
        """For each zone, the nearest mark other than NONE at or above it."""
        order, parent = np.arange(self.count, dtype=np.int32), self.records["parent"].copy()
        return inherited(Tree(order, parent, parent, parent), marks)

    def _number(self, adjacency: Adjacency, sources: Ints) -> Ints:
        has_source = np.zeros(self.count, bool)
        has_source[sources] = True
        starts = np.concatenate((sources, np.arange(self.count)))
        number, stack, cursor, lowest = np.full((4, self.count), NONE)
        closed = ~self.is_tie
        _number_depth_first(
            adjacency, closed, starts, has_source, self.records, number, stack, cursor, lowest
        )
        return np.asarray(number)

    def _describe_heads(self, fuse_saving: Flags) -> None:
        zones = self.records
        head = zones["device"]
        # The value appended is a source's, which NONE picks.
        zones["kind"] = np.append(self.kind, BREAKER)[head]
        zones["operate_h"] = np.append(self.operate_h, np.inf)[head]
        zones["reset_h"] = np.append(self.reset_h, np.nan)[head]
        zones["success"] = np.append(self.success, 1.0)[head]
        zones["fuse_saving"] = np.append(fuse_saving, False)[head]
        zones["fastest_h"] = zones["operate_h"]
        zones["lowest_tied"] = zones["highest_tied"] = np.arange(self.count)
        ties = self.adjacency.ends[self.is_tie]
        zones["has_tie"][ties] = True
        zones["has_remote_tie"][ties[np.isfinite(self.operate_h[self.is_tie])]] = True
        np.minimum.at(zones["lowest_tied"], ties, ties[:, ::-1])
        np.maximum.at(zones["highest_tied"], ties, ties[:, ::-1])
        _point_upward(zones)
        _gather_from_below(zones)


@kernel
def _number_depth_first(
    adjacency: Adjacency,
    closed: Flags,
    starts: Ints,
    has_source: Flags,
    zones: Records,
    number: Ints,
    stack: Ints,
    cursor: Ints,
    lowest: Ints,
) -> None:
    """Tarjan's search for bridges, with all sources joined above the network."""
    count = 0
    for start in starts:
        if number[start] != NONE:
            continue
        root, depth, entering, device = count, 0, start, NONE
        while entering != NONE or depth > 0:
            if entering != NONE:
                zone = zones[count]
                zone.parent = number[stack[depth - 1]] if depth else NONE
                zone.root, zone.device = root, device
                lowest[count] = NONE if depth and has_source[entering] else count
                number[entering], cursor[entering] = count, adjacency.first[entering]
                stack[depth] = entering
                count, depth, entering = count + 1, depth + 1, NONE
            group = stack[depth - 1]
            here, slot = number[group], cursor[group]
            zone = zones[here]
            if slot == adjacency.first[group + 1]:
                depth -= 1
                zone.end, zone.radial = count, lowest[here] == here
                if depth:
                    lowest[zone.parent] = min(lowest[zone.parent], lowest[here])
                continue
            cursor[group] += 1
            device, other = adjacency.edge[slot], adjacency.other[slot]
            if closed[device] and device != zone.device:
                if number[other] == NONE:
                    entering = other
                else:
                    lowest[here] = min(lowest[here], number[other])


@kernel
def _point_upward(zones: Records) -> None:
    for here in range(len(zones)):
        zone = zones[here]
        zone.protector = here
        zone.saver = here if zone.fuse_saving and zone.radial else NONE
        zone.sectionalizer = zone.remote = zone.faster = NONE
        if zone.parent == NONE:
            continue
        above = zones[zone.parent]
        zone.remote = above.remote
        if zone.operate_h < np.inf:
            faster = above.remote
            while faster != NONE and zones[faster].operate_h >= zone.operate_h:
                faster = zones[faster].faster
            zone.remote, zone.faster = here, faster
        if zone.radial:
            zone.sectionalizer = here if zone.kind == SECTIONALIZER else above.sectionalizer
            if zone.kind != BREAKER and zone.kind != RECLOSER:
                zone.saver = above.saver
                if zone.kind != FUSE:
                    zone.protector = above.protector


@kernel
def _gather_from_below(zones: Records) -> None:
    for here in range(len(zones) - 1, -1, -1):
        zone = zones[here]
        zone.has_loop |= not zone.radial
        if zone.parent != NONE:
            above = zones[zone.parent]
            above.has_loop |= zone.has_loop
            above.has_tie |= zone.has_tie
            above.has_remote_tie |= zone.has_remote_tie
            above.fastest_h = min(above.fastest_h, zone.fastest_h)
            above.lowest_tied = min(above.lowest_tied, zone.lowest_tied)
            above.highest_tied = max(above.highest_tied, zone.highest_tied)
