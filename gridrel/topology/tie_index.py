"""Finds ties by the range of zones that they leave."""

from typing import NamedTuple

import numpy as np

from gridrel.compiled import Ints, Records, kernel, record_type
from gridrel.topology.phases import Phases
from gridrel.topology.zones import Zones

# Before the crew arrives only devices under remote control count, so each index is kept twice.
REMOTE, ALL = 0, 1

# One end of a tie, through which supply could enter the zone at that end.
_TIE_END = record_type(
    operate_h=np.float64,
    device=np.int32,
    far_zone=np.int32,
    highest_fed=np.int32,  # it has the phases to feed all below this zone; past the last if none
    end=np.int32,  # which of the device's ends it is
)


class TieIndex(NamedTuple):
    """The ties that can close, in the order of the zones at their ends."""

    ends: Records  # those under remote control, then all of them
    first_end: Ints  # [control, zone]
    next_head: Ints  # [control, zone]: the first zone from here on with a tie below its head
    supplied_count: int


def index_ties(zones: Zones, phases: Phases | None) -> TieIndex:
    """Index a network's ties. `phases` is None where they cannot stand in a tie's way."""
    adjacency = zones.adjacency
    slots = np.flatnonzero((zones.is_tie & (zones.success > 0))[adjacency.edge])
    remote = slots[np.isfinite(zones.operate_h[adjacency.edge[slots]])]
    slots = np.concatenate((remote, slots))
    ends = np.zeros(len(slots), _TIE_END)
    device, far_zone = adjacency.edge[slots], adjacency.other[slots]
    ends["device"], ends["far_zone"], ends["operate_h"] = device, far_zone, zones.operate_h[device]
    ends["end"] = adjacency.ends[device, 0] == far_zone
    near_zone = adjacency.ends[device, ends["end"]]
    if phases is not None:
        feeds = phases.feeds[device, ends["end"]]
        ends["highest_fed"] = np.where(feeds, phases.highest_fed[near_zone], zones.count)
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
