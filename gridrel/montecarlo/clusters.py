"""Finds the events that overlap in time and may spoil each other's restoration.

An event's *footprint* is the places of the ties, at both their ends, and of the grid-forming
generators that it cuts off. A place is a feeder or, where ratings limit transfers, all that one
source feeds, since its feeders share its capacity. The closed loops under one source are one more
place. An event with no footprint only ever does what it would do alone.

Each place remembers until when it is busy, and one event that makes it so. An event that comes
before then joins that one's cluster, so the cost does not grow with the number of open faults.
"""

from typing import NamedTuple

import numpy as np

from gridrel.compiled import NONE, Flags, Floats, Ints, Records, kernel
from gridrel.contingency.intervals import ISLANDED
from gridrel.contingency.solver import ContingencySolver
from gridrel.topology.adjacency import components, root_of
from gridrel.topology.arrays import running_totals


class _Footprints(NamedTuple):
    """Scenario s has the places `places[first[s]:last[s]]`."""

    first: Ints
    last: Ints
    places: Ints


class ClusterFinder:
    """Clusters the events of one network."""

    def __init__(self, solver: ContingencySolver, lasts_h: Floats) -> None:
        """`lasts_h` is by scenario: the mean time from a crew's dispatch until all is over."""
        scenarios, zones = solver.outages.scenarios, solver.arrays.zones.records
        in_loop = scenarios["in_loop"] | ~zones["radial"][scenarios["trip"]]
        top = np.where(scenarios["blink"] == NONE, scenarios["trip"], scenarios["blink"])
        # A source's loops go by its zone's number, made negative.
        tops, own = np.unique(np.where(in_loop, ~zones["root"][top], top), return_inverse=True)
        below = _places_below(solver)
        places = [[*below.get(~z, ()), z] if z < 0 else below.get(z, ()) for z in tops.tolist()]
        first = running_totals(np.array(list(map(len, places)), np.int64))
        listed = np.array([place for some in places for place in some], np.int64)
        numbered = np.unique(listed, return_inverse=True)[1]
        self._footprints, self._lasts_h = _Footprints(first[own], first[own + 1], numbered), lasts_h
        self.has_footprint = first[own + 1] > first[own]  # by scenario
        islands = solver.nominal.holds(solver.nominal.intervals["state"] == ISLANDED)
        self._relies = solver.may_transfer | in_loop | islands

    def clusters(self, events: Records) -> list[list[int]]:
        """The rows of each cluster in which something may count on a tie, a loop or an island."""
        if not len(places := self._footprints.places):
            return []
        rows = np.empty(len(events), np.int64)
        rows = rows[: _overlapping(events, self._lasts_h, self.has_footprint, rows)]
        own = events.take(rows)
        start_h, scenario = own["start_h"], own["scenario"]
        end_h = start_h + own["wait_h"] + self._lasts_h[scenario] + own["overrun_h"]
        relies = self._relies[scenario] | (own["outcome"] != scenario)
        # Only what is open together with such an event can spoil its plan.
        relied_until_h = np.maximum.accumulate(end_h * relies)
        next_h = np.minimum.accumulate(np.where(relies, start_h, np.inf)[::-1])[::-1]
        kept = np.flatnonzero((start_h < relied_until_h) | (next_h < end_h))
        parent, count = np.arange(len(kept)), places.max() + 1
        busy = np.zeros(count), np.zeros(count, np.int64)
        _join(start_h[kept], end_h[kept], scenario[kept], self._footprints, *busy, parent)
        is_wanted = (np.bincount(parent) > 1) & (np.bincount(parent, relies[kept]) > 0)
        clusters: dict[int, list[int]] = {}
        wanted = is_wanted[parent]
        for row, first in zip(rows[kept[wanted]].tolist(), parent[wanted].tolist(), strict=True):
            clusters.setdefault(first, []).append(row)
        return list(clusters.values())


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
    first, last = np.searchsorted(marked, (np.arange(zones.count), zones.records["end"]))
    upward = np.flatnonzero(last > first)[::-1]
    for zone, above in zip(upward.tolist(), zones.records["parent"][upward].tolist(), strict=True):
        if above != NONE:
            below[above] = below[above] | below[zone] if above in below else below[zone]
    return below


@kernel
def _overlapping(events: Records, lasts_h: Floats, has_footprint: Flags, rows: Ints) -> int:
    """List the events with a footprint that are open together with any other event."""
    count, all_closed_h = 0, 0.0
    for row in range(len(events)):
        event = events[row]
        end_h = event.start_h + event.wait_h + lasts_h[np.uint32(event.scenario)] + event.overrun_h
        next_h = events[row + 1].start_h if row + 1 < len(events) else np.inf
        if (event.start_h < all_closed_h or next_h < end_h) and has_footprint[event.scenario]:
            rows[count], count = row, count + 1
        all_closed_h = max(all_closed_h, end_h)
    return count


@kernel
def _join(
    start_h: Floats,
    end_h: Floats,
    scenario: Ints,
    footprints: _Footprints,
    busy_until_h: Floats,
    busy_with: Ints,
    parent: Ints,
) -> None:
    """Set each event's `parent` to the first event of its cluster, by union-find."""
    for row in range(len(start_h)):
        first, last = footprints.first[scenario[row]], footprints.last[scenario[row]]
        for place in footprints.places[first:last]:
            if start_h[row] < busy_until_h[place]:
                one, other = root_of(parent, row), root_of(parent, busy_with[place])
                parent[max(one, other)] = min(one, other)
            busy_until_h[place], busy_with[place] = max(busy_until_h[place], end_h[row]), row
    for row in range(len(parent)):
        parent[row] = parent[parent[row]]
