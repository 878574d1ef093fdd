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

from gridrel.compiled import NONE, Flags, Floats, Ints, Records, kernel, record_type
from gridrel.contingency.intervals import ISLANDED
from gridrel.contingency.solver import ContingencySolver
from gridrel.topology.adjacency import components, root_of
from gridrel.topology.arrays import running_totals

# The time for which one event is open. It `relies` if its plan may count on a tie, loop or island.
_SPAN = record_type(
    start_h=np.float64, end_h=np.float64, row=np.int32, scenario=np.int32, relies=np.bool_
)


class _Footprints(NamedTuple):
    """Scenario s has the places `places[first[s]:stop[s]]`."""

    first: Ints
    stop: Ints
    places: Ints


class ClusterFinder:
    """Clusters the events of one network."""

    def __init__(self, solver: ContingencySolver, lasts_h: Floats) -> None:
        """`lasts_h` is by scenario: the mean time from a crew's dispatch until all is over."""
        scenarios, zones = solver.outages.scenarios, solver.arrays.zones.records
        meets_loop = scenarios["meets_loop"]
        top = np.where(scenarios["blink"] == NONE, scenarios["trip"], scenarios["blink"])
        # A source's loops go by its zone's number, made negative.
        tops, own = np.unique(np.where(meets_loop, ~zones["root"][top], top), return_inverse=True)
        below = _places_below(solver)
        places = [[*below.get(~z, ()), z] if z < 0 else below.get(z, ()) for z in tops.tolist()]
        first = running_totals(np.array(list(map(len, places)), np.int64))
        listed = np.array([place for some in places for place in some], np.int64)
        numbered = np.unique(listed, return_inverse=True)[1]
        self._footprints, self._lasts_h = _Footprints(first[own], first[own + 1], numbered), lasts_h
        self._place_count = int(numbered.max(initial=NONE)) + 1
        self.has_footprint = first[own + 1] > first[own]  # by scenario
        islands = solver.nominal.holds(solver.nominal.intervals["state"] == ISLANDED)
        self._relies = solver.may_transfer | meets_loop | islands

    def clusters(self, events: Records) -> list[list[int]]:
        """The rows of each cluster in which something may count on a tie, a loop or an island."""
        if not self._place_count:
            return []
        spans = np.empty(len(events), _SPAN)
        count = _overlapping(events, self._lasts_h, self.has_footprint, self._relies, spans)
        spans, parent = spans[:count], np.arange(count)
        busy_until_h, busy_with = np.zeros(self._place_count), np.zeros(self._place_count, np.int64)
        _join(spans, self._footprints, busy_until_h, busy_with, parent)
        clusters: dict[int, list[int]] = {}
        for member in np.flatnonzero(parent != np.arange(len(spans))).tolist():
            clusters.setdefault(first := int(parent[member]), [first]).append(member)
        rows, relies = spans["row"], spans["relies"]
        return [rows[members].tolist() for members in clusters.values() if relies[members].any()]


def _places_below(solver: ContingencySolver) -> dict[int, frozenset[int]]:
    """By zone that has ties or grid-forming generators at or below it: their places."""
    arrays, zones = solver.arrays, solver.arrays.zones
    place = zones.records["root"].astype(np.int64)
    if not solver.has_limits:
        place[zones.of_vertex] = arrays.vertex_feeder
    # A part that normally has no supply, and the ties through it, are one tie with many ends.
    ties, is_unfed = (
        zones.adjacency.ends[zones.is_tie],
        zones.adjacency.ends >= zones.supplied_count,
    )
    unfed_part = components(zones.adjacency.ends[is_unfed.all(axis=1)], zones.count)
    supplied_ends: dict[int, list[int]] = {}
    for number, ends in enumerate(np.sort(ties).tolist()):
        key = unfed_part[ends[1]] if ends[1] >= zones.supplied_count else -1 - number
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
    first, stop = np.searchsorted(marked, (np.arange(zones.count), zones.records["end"]))
    upward = np.flatnonzero(stop > first)[::-1]
    for zone, above in zip(upward.tolist(), zones.records["parent"][upward].tolist(), strict=True):
        if above != NONE:
            below[above] = below[above] | below[zone] if above in below else below[zone]
    return below


@kernel
def _overlapping(
    events: Records, lasts_h: Floats, has_footprint: Flags, relies: Flags, spans: Records
) -> int:
    """List the events with a footprint that are open together with any other event."""
    count, all_closed_h = 0, 0.0
    for row in range(len(events)):
        event = events[row]
        end_h = event.start_h + event.wait_h + lasts_h[np.uint32(event.scenario)] + event.overrun_h
        next_h = events[row + 1].start_h if row + 1 < len(events) else np.inf
        if (event.start_h < all_closed_h or next_h < end_h) and has_footprint[event.scenario]:
            span, count = spans[count], count + 1
            span.start_h, span.end_h = event.start_h, end_h
            span.row, span.scenario = row, event.scenario
            span.relies = relies[event.scenario] or event.outcome != event.scenario
        all_closed_h = max(all_closed_h, end_h)
    return count


@kernel
def _join(
    spans: Records, footprints: _Footprints, busy_until_h: Floats, busy_with: Ints, parent: Ints
) -> None:
    """Set each span's `parent` to the first span of its cluster, by union-find."""
    relied_until_h, ahead = 0.0, 0
    for number in range(len(spans)):
        span = spans[number]
        # Only what is open together with a span that relies on something can spoil its plan.
        relied_until_h = max(relied_until_h, span.end_h * span.relies)
        while ahead < len(spans) and (ahead <= number or not spans[ahead].relies):
            ahead += 1
        next_h = spans[ahead].start_h if ahead < len(spans) else np.inf
        if span.start_h >= relied_until_h and span.end_h <= next_h:
            continue
        first, stop = footprints.first[span.scenario], footprints.stop[span.scenario]
        for place in footprints.places[first:stop]:
            if span.start_h < busy_until_h[place]:
                one, other = root_of(parent, number), root_of(parent, busy_with[place])
                parent[max(one, other)] = min(one, other)
            busy_until_h[place], busy_with[place] = max(busy_until_h[place], span.end_h), number
    for number in range(len(parent)):
        parent[number] = parent[parent[number]]
