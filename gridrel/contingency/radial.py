"""The effects of faults on radial paths, with ideal transfer, as ranges of zones.

No fault searches the network. It looks only at the devices that bound its dead zone and lead to
a tie, and at those ties until one is found to work.
"""

from typing import NamedTuple

import numpy as np

from gridrel.compiled import (
    NONE,
    Flags,
    Ints,
    Record,
    Records,
    kernel,
    record_type,
    subroutine,
)
from gridrel.contingency.faults import (
    ISOLATED,
    NORMAL,
    PIECE,
    RESTORED,
    SAME_TIME_H,
    TRANSFERRED,
    WAITING,
)
from gridrel.topology.adjacency import leader_of
from gridrel.topology.arrays import NetworkArrays

# Before the crew arrives only devices under remote control count, so each index is kept twice.
_REMOTE, _ALL = 0, 1
# Parts of the network during a fault, numbered before those cut off below the dead zone.
_LIVE, _UPPER, _FIRST_BELOW = 0, 1, 2
_NO_ROOM = -1

_TIE_END = record_type(operate_h=np.float64, far_zone=np.int32, device=np.int32)


class _TieIndex(NamedTuple):
    ends: Records  # sorted by zone: those under remote control, then all of them
    first_end: Ints  # [control, zone]
    next_head: Ints  # [control, zone]: the first zone from here on with a tie below its head
    supplied_count: int
    earliest_h: float


class _Scratch(NamedTuple):
    part_zone: Ints  # the top zone of each part
    leader: Ints  # parts that ties have joined
    island_part: Ints  # by the top zone of a normally dead island
    scans: Ints  # a stack of (part, next tie end, last tie end)
    offers: Records  # overlapping pieces, of which each zone takes the shortest
    cuts: Ints
    relied: Flags  # by device: set where a tie was closed


class RadialEffects:
    def __init__(self, arrays: NetworkArrays, repair_waits: bool) -> None:
        self._arrays, self._repair_waits = arrays, repair_waits
        self._index = _index_ties(arrays)
        zones = arrays.zones
        self._scratch = _Scratch(
            np.empty(zones.count + _FIRST_BELOW, np.int64),
            np.empty(zones.count + _FIRST_BELOW, np.int64),
            np.zeros(zones.count - zones.supplied_count, np.int64),
            np.empty((zones.count + _FIRST_BELOW, 3), np.int64),
            np.empty(64, PIECE),
            np.empty(2 * 64 + 2, np.int64),
            np.zeros(len(zones.is_tie), bool),
        )

    def solve(self, scenarios: Records, working: Flags) -> tuple[Ints, Records, Flags]:
        """Where each scenario's pieces start, the pieces, and the ties that any of them closed.

        Ties that are not `working` never close. A scenario that needs a search gets no pieces.
        """
        first = np.zeros(len(scenarios) + 1, np.int64)
        pieces = np.empty(4 * len(scenarios) + 16, PIECE)
        self._scratch.relied.fill(False)
        done = 0
        while True:
            done = _solve(
                self._arrays.zones.records,
                self._index,
                working,
                self._arrays.loads_before,
                self._repair_waits,
                scenarios,
                done,
                self._scratch,
                first,
                pieces,
            )
            if done == len(scenarios):
                return first, pieces[: first[-1]], self._scratch.relied
            if len(pieces) - first[done] < len(self._scratch.cuts) + 2:
                pieces = np.concatenate((pieces, np.empty_like(pieces)))
            else:
                room = 2 * len(self._scratch.offers)
                offers, cuts = np.empty(room, PIECE), np.empty(2 * room + 2, np.int64)
                self._scratch = self._scratch._replace(offers=offers, cuts=cuts)


def _index_ties(arrays: NetworkArrays) -> _TieIndex:
    zones, records = arrays.zones, arrays.zones.records
    device = zones.adjacency.edge[zones.is_tie[zones.adjacency.edge]]
    far_zone = zones.adjacency.other[zones.is_tie[zones.adjacency.edge]]
    near_zone = zones.adjacency.ends[device].sum(axis=1) - far_zone
    remote = np.flatnonzero(np.isfinite(zones.operate_h[device]))
    listed = np.concatenate((remote, np.arange(len(device))))
    ends = np.empty(len(listed), _TIE_END)
    ends["device"], ends["far_zone"] = device[listed], far_zone[listed]
    ends["operate_h"] = zones.operate_h[device[listed]]
    first_end, next_head = np.empty((2, 2, zones.count + 1), np.int64)
    _index_zones(records, near_zone[listed], len(remote), first_end, next_head)
    earliest_h = float(zones.operate_h.min(initial=np.inf))
    return _TieIndex(ends, first_end, next_head, zones.supplied_count, earliest_h)


@kernel
def _index_zones(
    zones: Records, near_zone: Ints, remote_count: int, first_end: Ints, next_head: Ints
) -> None:
    for control in (_REMOTE, _ALL):
        lowest, end = (0, remote_count) if control == _REMOTE else (remote_count, len(near_zone))
        head = len(zones)
        first_end[control, head], next_head[control, head] = end, head
        for here in range(len(zones) - 1, -1, -1):
            zone = zones[here]
            while end > lowest and near_zone[end - 1] == here:
                end -= 1
            if zone.has_tie if control == _ALL else zone.has_remote_tie and zone.remote == here:
                head = here
            first_end[control, here], next_head[control, here] = end, head


@kernel
def _solve(
    zones: Records,
    index: _TieIndex,
    working: Flags,
    loads_before: Ints,
    repair_waits: bool,
    scenarios: Records,
    start: int,
    scratch: _Scratch,
    first: Ints,
    pieces: Records,
) -> int:
    """Returns how many scenarios are done, which is fewer than all when room runs out."""
    for number in range(start, len(scenarios)):
        fault, count = scenarios[number], first[number]
        trip, blink = zones[fault.trip], fault.blink
        offer_count = 0
        if not (fault.needs_search or fault.temporary):
            offer_count = _offer_supply(zones, index, working, fault, scratch)
        if offer_count == _NO_ROOM or count + 2 * offer_count + 3 > len(pieces):
            return number
        if fault.needs_search:
            pass
        elif not fault.temporary:
            if blink != NONE:
                count = _put(pieces, count, blink, fault.trip, NORMAL, 0.0)
                count = _put(pieces, count, trip.end, zones[blink].end, NORMAL, 0.0)
            count = _take_shortest(fault, trip.end, scratch, offer_count, pieces, count)
            if repair_waits:
                wait_for_transfer(pieces[first[number] : count], loads_before, fault.transfer_h)
        elif blink != NONE:
            count = _put(pieces, count, blink, zones[blink].end, NORMAL, 0.0)
        else:
            open_h = fault.switching_h if np.isnan(trip.reset_h) else trip.reset_h
            count = _put(pieces, count, fault.trip, trip.end, RESTORED, open_h)
        first[number + 1] = count
    return len(scenarios)


@kernel
def wait_for_transfer(pieces: Records, loads_before: Ints, transfer_h: float) -> None:
    """Delay the repair where the fault transfers any load."""
    transfers = False
    for piece in pieces:
        has_load = loads_before[piece.stop] > loads_before[piece.start]
        transfers |= piece.state == TRANSFERRED and has_load
    for piece in pieces:
        if transfers and piece.state == ISOLATED:
            piece.state = WAITING
            piece.hours += transfer_h


@subroutine
def _put(pieces: Records, count: int, start: int, stop: int, state: int, hours: float) -> int:
    if start == stop:
        return count
    piece = pieces[count]
    piece.start, piece.stop, piece.state, piece.hours = start, stop, state, hours
    return count + 1


@subroutine
def _operable_h(operate_h: float, fault: Record) -> float:
    operable_h: float = operate_h if operate_h < np.inf else fault.switching_h
    return operable_h


@subroutine
def _offer_supply(
    zones: Records, index: _TieIndex, working: Flags, fault: Record, scratch: _Scratch
) -> int:
    """At each time when a device that matters turns operable, offer supply to what can have it."""
    trip, offers, count = zones[fault.trip], scratch.offers, 0
    reclose_h = 0.0 if trip.parent == NONE else _operable_h(trip.operate_h, fault)
    now_h = min(fault.switching_h, index.earliest_h)
    while now_h <= fault.repair_h + SAME_TIME_H:
        control = _ALL if now_h >= fault.switching_h else _REMOTE
        top, next_h = _top_of_dead_zone(zones, fault, now_h, control)
        part_count, below_h = _list_parts(zones, index, top, now_h, control, scratch)
        if count + part_count + 2 > len(offers):
            return _NO_ROOM
        reclosed = reclose_h <= now_h
        scratch.leader[_UPPER] = _LIVE if reclosed else _UPPER
        tie_h = _close_ties(zones, index, working, fault, top, part_count, now_h, scratch)
        transferred_h = now_h + fault.transfer_h
        if leader_of(scratch.leader, _UPPER) == _LIVE:
            state, hours = (RESTORED, now_h) if reclosed else (TRANSFERRED, transferred_h)
            count = _put(offers, count, fault.trip, top, state, hours)
            count = _put(offers, count, zones[top].end, trip.end, state, hours)
        for part in range(_FIRST_BELOW, part_count):
            if leader_of(scratch.leader, part) == _LIVE:
                head = scratch.part_zone[part]
                count = _put(offers, count, head, zones[head].end, TRANSFERRED, transferred_h)
        next_h = min(next_h, below_h, tie_h, np.inf if reclosed else reclose_h)
        now_h = next_h if control == _ALL else min(next_h, fault.switching_h)
    return count


@subroutine
def _top_of_dead_zone(
    zones: Records, fault: Record, now_h: float, control: int
) -> tuple[int, float]:
    """The nearest zone above the fault whose head is open or operable; when that next changes."""
    next_h = np.inf
    top = fault.zone if control == _ALL else zones[fault.zone].remote
    while top > fault.trip and now_h < zones[top].operate_h < np.inf:
        next_h = min(next_h, zones[top].operate_h)
        top = zones[top].parent if control == _ALL else zones[top].faster
    return max(top, fault.trip), next_h


@subroutine
def _list_parts(
    zones: Records, index: _TieIndex, top: int, now_h: float, control: int, scratch: _Scratch
) -> tuple[int, float]:
    """List the parts below the dead zone that a tie leaves, and say when they next change."""
    count, next_h = _FIRST_BELOW, np.inf
    scratch.leader[_LIVE] = _LIVE
    here = index.next_head[control, top + 1]
    while here < zones[top].end:
        zone = zones[here]
        after = zone.end
        if not now_h < zone.operate_h < np.inf:
            if zone.lowest_tied < here or zone.highest_tied >= zone.end:
                scratch.part_zone[count], scratch.leader[count] = here, count
                count += 1
        elif control == _REMOTE and zone.fastest_h > now_h:
            next_h = min(next_h, zone.fastest_h)
        else:
            next_h, after = min(next_h, zone.operate_h), here + 1
        here = index.next_head[control, after]
    return count, next_h


@subroutine
def _close_ties(
    zones: Records,
    index: _TieIndex,
    working: Flags,
    fault: Record,
    top: int,
    part_count: int,
    now_h: float,
    scratch: _Scratch,
) -> float:
    """Join parts by their operable ties. Returns when the next tie that matters is operable."""
    first_end = index.first_end[_ALL if now_h >= fault.switching_h else _REMOTE]
    scans, leader, part_zone = scratch.scans, scratch.leader, scratch.part_zone
    trip_end, next_h = zones[fault.trip].end, np.inf
    depth = _push(scans, 0, _UPPER, first_end[fault.trip], first_end[top])
    depth = _push(scans, depth, _UPPER, first_end[zones[top].end], first_end[trip_end])
    for part in range(_FIRST_BELOW, part_count):
        head = part_zone[part]
        depth = _push(scans, depth, part, first_end[head], first_end[zones[head].end])
    known_parts = part_count
    while depth > 0:
        near = leader_of(leader, scans[depth - 1, 0])
        if near == _LIVE or scans[depth - 1, 1] == scans[depth - 1, 2]:
            depth -= 1
            continue
        tie = index.ends[scans[depth - 1, 1]]
        scans[depth - 1, 1] += 1
        if not working[tie.device]:
            continue
        if now_h < tie.operate_h < np.inf:
            next_h = min(next_h, tie.operate_h)
            continue
        if tie.far_zone >= index.supplied_count:
            island = zones[tie.far_zone].root
            far = scratch.island_part[island - index.supplied_count]
            if not (part_count <= far < known_parts and part_zone[far] == island):
                far, known_parts = known_parts, known_parts + 1
                scratch.island_part[island - index.supplied_count] = leader[far] = far
                part_zone[far] = island
                depth = _push(scans, depth, far, first_end[island], first_end[zones[island].end])
        elif not fault.trip <= tie.far_zone < trip_end:
            far = _LIVE
        elif not top <= tie.far_zone < zones[top].end:
            far = _UPPER
        else:
            far = _part_below(zones, part_zone, part_count, tie.far_zone)
        far = near if far == NONE else leader_of(leader, far)
        if far != near:
            leader[max(near, far)] = min(near, far)
            scratch.relied[tie.device] = True
    return next_h


@subroutine
def _push(scans: Ints, depth: int, part: int, first_end: int, last_end: int) -> int:
    scans[depth, 0], scans[depth, 1], scans[depth, 2] = part, first_end, last_end
    return depth + 1


@subroutine
def _part_below(zones: Records, part_zone: Ints, part_count: int, zone: int) -> int:
    """The part that holds a zone, or NONE if the zone is dead."""
    part = _count_below(part_zone, _FIRST_BELOW, part_count, zone + 1) - 1
    return part if part >= _FIRST_BELOW and zone < zones[part_zone[part]].end else NONE


@subroutine
def _count_below(ascending: Ints, low: int, high: int, value: int) -> int:
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if ascending[middle] < value else (low, middle)
    return low


@subroutine
def _take_shortest(
    fault: Record, trip_end: int, scratch: _Scratch, offer_count: int, pieces: Records, count: int
) -> int:
    """Write the interrupted zones as disjoint pieces, each with the shortest of its offers."""
    offers, cuts = scratch.offers[:offer_count], scratch.cuts
    cuts[0], cuts[1], cut_count = fault.trip, trip_end, 2
    for offer in offers:
        for cut in (offer.start, offer.stop):
            place = _count_below(cuts, 0, cut_count, cut)
            if cuts[place] != cut:
                for later in range(cut_count, place, -1):
                    cuts[later] = cuts[later - 1]
                cuts[place], cut_count = cut, cut_count + 1
    for place in range(cut_count - 1):
        _put(pieces, count + place, cuts[place], cuts[place + 1], ISOLATED, fault.repair_h)
    for offer in offers:
        place = _count_below(cuts, 0, cut_count, offer.start)
        while cuts[place] < offer.stop:
            piece = pieces[count + place]
            if is_shorter(offer.state, offer.hours, piece.state, piece.hours, fault.return_h):
                piece.state, piece.hours = offer.state, offer.hours
            place += 1
    return count + cut_count - 1


@subroutine
def is_shorter(state: int, hours: float, held_state: int, held_h: float, return_h: float) -> bool:
    """Whether to take an offer of supply. A transfer counts its return, and loses a draw."""
    if held_state == TRANSFERRED:
        held_h += return_h
    if state == TRANSFERRED:
        return hours + return_h < held_h - SAME_TIME_H
    return hours < held_h + (0.0 if held_state == RESTORED else SAME_TIME_H)
