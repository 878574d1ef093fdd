"""Finds ties by the range of zones that they leave, and finds a way through them to a source."""

from typing import NamedTuple

import numpy as np

from gridrel.compiled import NONE, Flags, Ints, Record, Records, kernel, record_type, subroutine
from gridrel.topology.arrays import NetworkArrays

# Before the crew arrives only devices under remote control count, so each index is kept twice.
REMOTE, ALL = 0, 1
# The parts of the network at one stage of an outage: what the trip left on supply, what it cut off
# above the dead zone, those below the dead zone, and then any met on the way that have no supply
# in the normal state.
LIVE, UPPER, FIRST_BELOW = 0, 1, 2
UNKNOWN, QUEUED, FED, UNFED = range(4)

# One end of a tie, through which supply could enter the zone at that end.
_TIE_END = record_type(
    operate_h=np.float64,
    device=np.int32,
    far_zone=np.int32,
    highest_fed=np.int32,  # it has the phases to feed all below this zone; past the last if none
    end=np.int32,  # which of the device's ends it is
)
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


class TieIndex(NamedTuple):
    """The ties that can close, in the order of the zones at their ends."""

    ends: Records  # those under remote control, then all of them
    first_end: Ints  # [control, zone]
    next_head: Ints  # [control, zone]: the first zone from here on with a tie below its head
    supplied_count: int


class TieSearch(NamedTuple):
    """What the search for a way to a source writes in."""

    parts: Records
    queue: Ints  # of parts
    counts: Records  # one row of COUNTS
    unsupplied_part: Ints  # by the top zone of a part that has no supply in the normal state
    has_failed: Flags  # by tie
    used: Ints


def index_ties(arrays: NetworkArrays) -> TieIndex:
    """Index a network's ties."""
    zones, adjacency = arrays.zones, arrays.zones.adjacency
    slots = np.flatnonzero((zones.is_tie & (zones.success > 0))[adjacency.edge])
    remote = slots[np.isfinite(zones.operate_h[adjacency.edge[slots]])]
    slots = np.concatenate((remote, slots))
    ends = np.zeros(len(slots), _TIE_END)
    device, far_zone = adjacency.edge[slots], adjacency.other[slots]
    ends["device"], ends["far_zone"], ends["operate_h"] = device, far_zone, zones.operate_h[device]
    ends["end"] = adjacency.ends[device, 0] == far_zone
    near_zone = adjacency.ends[device, ends["end"]]
    if arrays.phases_matter:
        feeds = arrays.phases.feeds[device, ends["end"]]
        ends["highest_fed"] = np.where(feeds, arrays.phases.highest_fed[near_zone], zones.count)
    first_end, next_head = np.empty((2, 2, zones.count + 1), np.int64)
    _index_zones(zones.records, near_zone, len(remote), first_end, next_head)
    return TieIndex(ends, first_end, next_head, zones.supplied_count)


@kernel
def _index_zones(
    zones: Records, near_zone: Ints, remote_count: int, first_end: Ints, next_head: Ints
) -> None:
    for control in (REMOTE, ALL):
        lowest, end = (0, remote_count) if control == REMOTE else (remote_count, len(near_zone))
        head = len(zones)
        first_end[control, head], next_head[control, head] = end, head
        for here in range(len(zones) - 1, -1, -1):
            zone = zones[here]
            while end > lowest and near_zone[end - 1] == here:
                end -= 1
            if zone.has_tie if control == ALL else zone.has_remote_tie and zone.remote == here:
                head = here
            first_end[control, here], next_head[control, here] = end, head


@subroutine
def mark_failures(trials: Records, trial: int, has_failed: Flags, mark: bool) -> None:
    """Set or clear the flags of the ties that failed, up to this trial."""
    while trial != NONE:
        has_failed[trials[trial].number] = mark and not trials[trial].works
        trial = trials[trial].before


@subroutine
def list_parts(
    zones: Records, index: TieIndex, search: TieSearch, top: int, now_h: float, control: int
) -> float:
    """List the parts below the dead zone that a tie leaves. Returns when they next change."""
    count, next_h = FIRST_BELOW, np.inf
    here = index.next_head[control, top + 1]
    while here < zones[top].end:
        zone = zones[here]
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
    return next_h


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
