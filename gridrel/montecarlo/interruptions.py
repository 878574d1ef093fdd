"""Part of the third stage: the outage intervals of all the events become interruptions.

Events are taken in order of time, each with the intervals of its own contingency result. A zone
that is already out is not interrupted again: its interruption may only grow longer. So that a
range of zones can stay one record, each zone points to its latest interruption, and a record is
split where only a part of it grows. An event that overlaps no other, as most do, has its
intervals copied as they are.

A fault on a section that is dead trips nothing. It prolongs the interruptions under way, and only
the zones that must wait for its repair can be interrupted anew.
"""

from typing import NamedTuple

import numpy as np

from gridrel.compiled import NONE, Ints, Record, Records, kernel, subroutine
from gridrel.contingency.intervals import (
    FIXED,
    REPAIR,
    SWITCHED_BACK,
    TRANSFERRED,
    Outcomes,
)
from gridrel.contingency.outages import PLANNED, TEMPORARY
from gridrel.montecarlo.events import INTERRUPTION, JOIN_H


class _Timeline(NamedTuple):
    """The interruptions so far. `latest` is each zone's last row, or NONE."""

    rows: Records
    latest: Ints


def interruptions_of(
    events: Records, scenarios: Records, outcomes: Outcomes, later: Records, zone_count: int
) -> Records:
    """The interruptions, in order of time. Those of one zone never overlap.

    `later` holds further outages, as `INTERRUPTION` records, that begin after their events do.
    """
    later = later[np.argsort(later["start_h"], kind="stable")]
    room = 4 * (len(events) + len(later) + zone_count)
    while True:
        timeline = _Timeline(np.empty(room, INTERRUPTION), np.full(zone_count, NONE, np.int32))
        merged = np.empty(room, np.int64)
        count, merged_count = _lay_out(events, scenarios, outcomes, later, timeline, merged)
        if count != NONE:
            break
        room *= 4
    # The part that is split off a record comes after others that began later.
    rows, merged = timeline.rows[:count], merged[:merged_count]
    rows.put(merged, rows.take(merged[np.argsort(rows["start_h"][merged], kind="stable")]))
    return rows


def switching_back(events: Records, outcomes: Outcomes) -> Records:
    """The second interruptions of transferred load, as `INTERRUPTION` records."""
    rows = np.empty(0, INTERRUPTION)
    if (outcomes.intervals["state"] == SWITCHED_BACK).any():
        rows = np.empty(_switch_back(events, outcomes, rows), INTERRUPTION)
        _switch_back(events, outcomes, rows)
    return rows


@subroutine
def actual_h(event: Record, hours: float, anchor: int) -> float:
    """A time of a contingency result, moved by this event's wait for a crew and its repair."""
    return float(hours + event.wait_h * (anchor != FIXED) + event.overrun_h * (anchor == REPAIR))


@kernel
def _switch_back(events: Records, outcomes: Outcomes, rows: Records) -> int:
    """Returns how many there are, which may be more than `rows` has room for."""
    count = 0
    for number in range(len(events)):
        event, transferred_h = events[number], 0.0
        for at in range(outcomes.first[event.outcome], outcomes.stop[event.outcome]):
            interval = outcomes.intervals[at]
            if interval.state == TRANSFERRED:
                end_h = actual_h(event, interval.end_h, interval.end_anchor)
                transferred_h = max(transferred_h, end_h)
            elif interval.state == SWITCHED_BACK:
                # A repair may be drawn shorter than the planned transfer, which still comes first.
                age_h = max(actual_h(event, interval.start_h, REPAIR), transferred_h + 2 * JOIN_H)
                if count < len(rows):
                    now_h, hours = event.start_h + age_h, interval.end_h - interval.start_h
                    _write(rows[count], now_h, hours, number, interval.first, interval.stop)
                count += 1
    return count


@kernel
def _lay_out(
    events: Records,
    scenarios: Records,
    outcomes: Outcomes,
    later: Records,
    timeline: _Timeline,
    merged: Ints,
) -> tuple[int, int]:
    """Returns the number of interruptions, or NONE if there is no room, and that of `merged`."""
    count, merged_count, all_back_h = 0, 0, -np.inf
    number, taken = 0, 0  # of the events, and of the later outages
    room = len(timeline.rows) - 3 * len(timeline.latest)  # the most that one step can add
    while True:
        later_h = later[taken].start_h if taken < len(later) else np.inf
        so_far = number, count, all_back_h
        number, count, all_back_h = _copy_lone(
            events, outcomes, timeline.rows, room, later_h, so_far
        )
        if count > room:
            return NONE, 0
        if number == len(events) and taken == len(later):
            return count, merged_count
        before = count
        if number == len(events) or later_h < events[number].start_h:
            one, taken = later[taken], taken + 1
            zones = one.first_zone, one.stop_zone
            count = _merge(timeline, count, later_h, one.length_h, one.event, zones, True)
            all_back_h = max(all_back_h, later_h + one.length_h)
        else:
            event = events[number]
            own = outcomes.intervals[outcomes.first[event.outcome] : outcomes.stop[event.outcome]]
            count, back_h = _merge_event(
                timeline, count, event, number, scenarios[event.scenario], own
            )
            number, all_back_h = number + 1, max(all_back_h, back_h)
        for row in range(before, count):
            merged[merged_count], merged_count = row, merged_count + 1


@kernel
def _copy_lone(
    events: Records,
    outcomes: Outcomes,
    rows: Records,
    room: int,
    later_h: float,
    so_far: tuple[int, int, float],
) -> tuple[int, int, float]:
    """Copy the intervals of events, until one overlaps another or the outage at `later_h`.

    `so_far`, like the result, is the next event, the number of rows, and when all are back.
    """
    number, count, all_back_h = so_far
    while number < len(events) and count <= room:
        event, row = events[np.uint32(number)], count  # unsigned is quicker
        now_h, outcome, longest_h = event.start_h, np.uint32(event.outcome), 0.0
        for at in range(outcomes.first[outcome], outcomes.stop[outcome]):
            interval = outcomes.intervals[np.uint32(at)]
            if interval.state < SWITCHED_BACK:  # second interruptions come by way of `later`
                hours = actual_h(event, interval.end_h, interval.end_anchor)
                _write(rows[np.uint32(row)], now_h, hours, number, interval.first, interval.stop)
                row, longest_h = row + 1, max(longest_h, hours)
        next_h = events[np.uint32(number + 1)].start_h if number + 1 < len(events) else np.inf
        if now_h <= all_back_h + JOIN_H or min(next_h, later_h) <= now_h + longest_h + JOIN_H:
            break
        number, count, all_back_h = number + 1, row, now_h + longest_h
    return number, count, all_back_h


@kernel
def _merge_event(
    timeline: _Timeline, count: int, event: Record, number: int, scenario: Record, own: Records
) -> tuple[int, float]:
    """Put out the zones of an event's `own` intervals. Returns the count of rows, and their end."""
    now_h = back_h = event.start_h
    on_dead = scenario.kind != PLANNED and now_h < _back_h(timeline, scenario.zone)
    for interval in own:
        if interval.state < SWITCHED_BACK and not (on_dead and scenario.kind == TEMPORARY):
            hours = actual_h(event, interval.end_h, interval.end_anchor)
            may_begin = interval.end_anchor == REPAIR or not on_dead
            zones, back_h = (interval.first, interval.stop), max(back_h, now_h + hours)
            count = _merge(timeline, count, now_h, hours, number, zones, may_begin)
    return count, back_h


@kernel
def _merge(
    timeline: _Timeline,
    count: int,
    now_h: float,
    hours: float,
    event: int,
    zones: tuple[int, int],
    may_begin: bool,
) -> int:
    """Put a range of zones out, though some may be out already. Returns the number of rows."""
    first, stop = int(zones[0]), int(zones[1])
    while first < stop:
        if now_h > _back_h(timeline, first) + JOIN_H:
            end = first + 1
            while end < stop and now_h > _back_h(timeline, end) + JOIN_H:
                end += 1
            if may_begin:
                count = _begin(timeline, count, now_h, hours, event, first, end)
        else:
            row = timeline.rows[timeline.latest[first]]
            end = min(stop, int(row.stop_zone))
            if now_h - row.start_h + hours > row.length_h:
                since_h, length_h, began = row.start_h, row.length_h, row.event
                if row.first_zone < first:
                    count = _begin(timeline, count, since_h, length_h, began, row.first_zone, first)
                if end < row.stop_zone:
                    count = _begin(timeline, count, since_h, length_h, began, end, row.stop_zone)
                _write(row, since_h, now_h - since_h + hours, began, first, end)
        first = end
    return count


@subroutine
def _back_h(timeline: _Timeline, zone: int) -> float:
    """When the zone's latest interruption ends."""
    if timeline.latest[zone] == NONE:
        return -np.inf
    row = timeline.rows[timeline.latest[zone]]
    return float(row.start_h + row.length_h)


@subroutine
def _begin(
    timeline: _Timeline, count: int, now_h: float, hours: float, event: int, first: int, stop: int
) -> int:
    _write(timeline.rows[count], now_h, hours, event, first, stop)
    for zone in range(first, stop):
        timeline.latest[zone] = count
    return count + 1


@subroutine
def _write(row: Record, start_h: float, hours: float, event: int, first: int, stop: int) -> None:
    row.start_h, row.length_h, row.event = start_h, hours, event
    row.first_zone, row.stop_zone = first, stop
