"""Finds a way through ties to a source, for the parts that one stage of an outage cuts off."""

from typing import NamedTuple

import numpy as np

from gridrel.compiled import NONE, Flags, Ints, Record, Records, kernel, record_type, subroutine
from gridrel.topology.tie_index import REMOTE, TieIndex

# The parts of the network at one stage of an outage: what the trip left on supply, what it cut off
# above the dead zone, those below the dead zone, and then any met on the way that have no supply
# in the normal state.
LIVE, UPPER, FIRST_BELOW = 0, 1, 2
UNKNOWN, QUEUED, FED, UNFED = range(4)

PART = record_type(
    zone=np.int32,  # at its top
    status=np.int32,
    fed_part=np.int32,  # the part that the search came from, which this one would feed
    tie=np.int32,  # the place in `TieIndex.ends` of the tie between the two
)
COUNTS = record_type(
    cut_off=np.int64,  # the parts as far as the last one below the dead zone
    parts=np.int64,
    used=np.int64,
)


class TieSearch(NamedTuple):
    """What the search for a way to a source writes in."""

    parts: Records
    queue: Ints  # of parts
    counts: Records  # one row of COUNTS
    unsupplied_part: Ints  # by the top zone of a part that has no supply in the normal state
    has_failed: Flags  # by tie
    used: Ints


@subroutine
def mark_failures(trials: Records, trial: int, has_failed: Flags, mark: bool) -> None:
    """Set or clear the flags of the ties that failed, up to this trial."""
    while trial != NONE:
        has_failed[trials[trial].number] = mark and not trials[trial].works
        trial = trials[trial].before


@subroutine
def list_parts(
    zones: Records, index: TieIndex, search: TieSearch, top: int, now_h: float, control: int
) -> tuple[float, bool]:
    """List the parts below the dead zone that a tie leaves.

    Returns when they next change, and whether each hangs from the dead zone by one device alone.
    """
    count, next_h = FIRST_BELOW, np.inf
    here = index.next_head[control, top + 1]
    while here < zones[top].end:
        zone = zones[here]
        if not zone.radial:
            return next_h, False
        after = zone.end
        if not now_h < zone.operate_h < np.inf:
            if zone.lowest_tied < here or zone.highest_tied >= zone.end:
                search.parts[count].zone, search.parts[count].status = here, UNKNOWN
                count += 1
        elif control == REMOTE and zone.fastest_h > now_h:
            next_h = min(next_h, zone.fastest_h)
        else:
            next_h, after = min(next_h, zone.operate_h), here + 1
        here = index.next_head[control, after]
    search.counts[0].cut_off = search.counts[0].parts = count
    return next_h, True


@kernel
def find_supply(
    zones: Records,
    index: TieIndex,
    search: TieSearch,
    start: int,
    top: int,
    now_h: float,
    control: int,
) -> float:
    """Settle whether a part is FED, by the fewest operable ties that each feed a whole part.

    The search is breadth first, from the part toward the sources. Returns when the next tie that
    it met is operable.
    """
    parts, queue, first_end, next_h = search.parts, search.queue, index.first_end[control], np.inf
    if parts[start].status != UNKNOWN:
        return next_h
    queue[0], parts[start].status, parts[start].fed_part = start, QUEUED, NONE
    done, queued, found = 0, 1, NONE
    while done < queued and found == NONE:
        near, done = queue[done], done + 1
        head = parts[near].zone
        place, stop = first_end[head], first_end[zones[head].end]
        while place < stop and found == NONE:
            if near == UPPER and first_end[top] <= place < first_end[zones[top].end]:
                place = first_end[zones[top].end]
                continue
            tie, place = index.ends[place], place + 1
            if search.has_failed[tie.device] or tie.highest_fed > head:
                continue
            if now_h < tie.operate_h < np.inf:
                next_h = min(next_h, tie.operate_h)
                continue
            far = part_of(zones, index, search, top, tie.far_zone)
            if far != NONE and parts[far].status == FED:
                found = near
                use(search, tie)
            elif far != NONE and parts[far].status == UNKNOWN:
                parts[far].status, parts[far].fed_part, parts[far].tie = QUEUED, near, place - 1
                queue[queued], queued = far, queued + 1
    for place in range(queued):
        parts[queue[place]].status = UNFED if found == NONE else UNKNOWN
    while found != NONE:
        if parts[found].fed_part != NONE:
            use(search, index.ends[parts[found].tie])
        parts[found].status, found = FED, parts[found].fed_part
    return next_h


@subroutine
def use(search: TieSearch, tie: Record) -> None:
    """Note that a tie is closed. The count may run past the room that there is."""
    counts = search.counts[0]
    search.used[min(counts.used, len(search.used) - 1)] = tie.device
    counts.used += 1


@subroutine
def part_of(zones: Records, index: TieIndex, search: TieSearch, top: int, zone: int) -> int:
    """The part that holds a zone, or NONE if the zone is dead or no tie can feed it."""
    parts, counts = search.parts, search.counts[0]
    if zone >= index.supplied_count:
        root = zones[zone].root
        part = search.unsupplied_part[root - index.supplied_count]
        if not (counts.cut_off <= part < counts.parts and parts[part].zone == root):
            part = search.unsupplied_part[root - index.supplied_count] = counts.parts
            parts[part].zone, parts[part].status, counts.parts = root, UNKNOWN, part + 1
        return int(part)
    if not parts[UPPER].zone <= zone < zones[parts[UPPER].zone].end:
        return LIVE
    if not top <= zone < zones[top].end:
        return UPPER
    part = (
        FIRST_BELOW - 1 + np.searchsorted(parts[FIRST_BELOW : counts.cut_off].zone, zone, "right")
    )
    return int(part) if part >= FIRST_BELOW and zone < zones[parts[part].zone].end else NONE
