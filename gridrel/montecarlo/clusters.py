"""Finds the events that overlap in time and may spoil each other's restoration.

An event's *footprint* is the places of the ties, at both their ends, and of the grid-forming
generators that it cuts off. A place is a feeder or, where ratings limit transfers, all that one
source feeds, since its feeders share its capacity. The closed loops under one source are one more
place. An event with no footprint only ever does what it would do alone.

Each place remembers until when it is busy, and one event that makes it so. An event that comes
before then joins that one's cluster, so the cost does not grow with the number of open faults.
"""

import numpy as np

from gridrel.compiled import NONE, Floats, Ints, Records, kernel
from gridrel.contingency.intervals import ISLANDED
from gridrel.contingency.solver import ContingencySolver
from gridrel.topology.adjacency import components, root_of
from gridrel.topology.arrays import running_totals


class ClusterFinder:
    """Clusters the events of one network."""

    def __init__(self, solver: ContingencySolver) -> None:
        scenarios, zones = solver.outages.scenarios, solver.arrays.zones.records
        in_loop, below = (
            scenarios["in_loop"] | ~zones["radial"][scenarios["trip"]],
            _places_below(solver),
        )
        top = np.where(scenarios["blink"] == NONE, scenarios["trip"], scenarios["blink"])
        top = np.where(in_loop, zones["root"][top], top)
        tops, self._footprint = np.unique(2 * top.astype(np.int64) + in_loop, return_inverse=True)
        places = [[*below.get(key // 2, ()), *[-1 - key // 2] * (key % 2)] for key in tops.tolist()]
        self._first = running_totals(np.array(list(map(len, places)), np.int64))
        listed = np.array([place for some in places for place in some], np.int64)
        self._places = np.unique(listed, return_inverse=True)[1]
        self.has_footprint = np.diff(self._first)[self._footprint] > 0  # by scenario
        islands = solver.nominal.holds(solver.nominal.intervals["state"] == ISLANDED)
        self._relies = solver.may_transfer | in_loop | islands

    def clusters(self, events: Records, lasts_h: Floats) -> list[list[int]]:
        """The rows of each cluster in which something counts on a tie or a loop.

        `lasts_h` is by scenario: the mean time from a crew's dispatch until all is over.
        """
        if not len(self._places):
            return []
        parent, count = np.empty(len(events), np.int64), self._places.max() + 1
        busy = np.zeros(count), np.zeros(count, np.int64)
        footprints, joined = (self._footprint, self._first, self._places), np.empty_like(parent)
        joined = joined[: _join(events, lasts_h, *footprints, *busy, parent, joined)]
        clusters: dict[int, list[int]] = {}
        for row, first in zip(joined.tolist(), parent[joined].tolist(), strict=True):
            clusters.setdefault(first, []).append(row)
        return [
            rows
            for rows in clusters.values()
            if len(rows) > 1
            if self._relies[events["scenario"][rows]].any() or events["wait_h"][rows].any()
        ]


def _places_below(solver: ContingencySolver) -> dict[int, frozenset[int]]:
    """By zone that has ties or grid-forming generators at or below it: their places."""
    arrays, zones = solver.arrays, solver.arrays.zones
    place = zones.records["root"].astype(np.int64)
    if not solver.has_limits:
        place[zones.of_vertex] = arrays.vertex_feeder
    # A part that is normally dead, and the ties through it, count as one tie with many ends.
    ties, is_dead = zones.adjacency.ends[zones.is_tie], zones.adjacency.ends >= zones.supplied_count
    dead_part = components(zones.adjacency.ends[is_dead.all(axis=1)], zones.count)
    supplied_ends: dict[int, list[int]] = {}
    for number, ends in enumerate(np.sort(ties).tolist()):
        key = dead_part[ends[1]] if ends[1] >= zones.supplied_count else -1 - number
        supplied_ends.setdefault(key, []).extend(z for z in ends if z < zones.supplied_count)
    groups = list(supplied_ends.values())
    if arrays.has_islands:
        homes = arrays.generators.zone[arrays.generators.grid_forming].tolist()
        groups += [[zone] for zone in homes if zone < zones.supplied_count]
    below: dict[int, frozenset[int]] = {}
    for ends in groups:
        for zone in ends:
            below[zone] = below.get(zone, frozenset()).union(place[ends].tolist())
    marked = np.array(sorted(below), np.int64)
    tops = np.searchsorted(marked, zones.records["end"]) > np.searchsorted(
        marked, np.arange(zones.count)
    )
    upward = np.flatnonzero(tops)[::-1]
    for zone, above in zip(upward.tolist(), zones.records["parent"][upward].tolist(), strict=True):
        if above != NONE:
            below[above] = below[above] | below[zone] if above in below else below[zone]
    return below


@kernel
def _join(
    events: Records,
    lasts_h: Floats,
    footprint: Ints,
    first: Ints,
    places: Ints,
    busy_until_h: Floats,
    busy_with: Ints,
    parent: Ints,
    listed: Ints,
) -> int:
    """List the events that may be in a cluster, and give each its cluster's first as `parent`."""
    count, all_closed_h = 0, 0.0
    for row in range(len(events)):
        event = events[row]
        end_h = event.start_h + event.wait_h + lasts_h[np.uint32(event.scenario)] + event.overrun_h
        next_h = events[row + 1].start_h if row + 1 < len(events) else np.inf
        is_alone, all_closed_h = (
            all_closed_h <= event.start_h and end_h <= next_h,
            max(all_closed_h, end_h),
        )
        if is_alone or first[footprint[event.scenario]] == first[footprint[event.scenario] + 1]:
            continue
        parent[row], listed[count], count = row, row, count + 1
        for at in range(first[footprint[event.scenario]], first[footprint[event.scenario] + 1]):
            place = places[at]
            if event.start_h < busy_until_h[place]:
                one, other = root_of(parent, row), root_of(parent, busy_with[place])
                parent[max(one, other)] = min(one, other)
            busy_until_h[place], busy_with[place] = max(busy_until_h[place], end_h), row
    for row in listed[:count]:
        parent[row] = parent[parent[row]]
    return count
