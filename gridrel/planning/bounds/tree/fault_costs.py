"""What a section's outages add to the objective if no load is transferred.

On a radial feeder that depends only on the *chain*: the devices between the section and its source,
nearest first. This covers the definition's steps clear, isolate and restore upstream; tree.py says
when that is exact. What trips, and what an interruption counts for, are the engine's own
`trip_and_blink` and `tally`. Restoration is put in closed form (`_tripped_cost`), since it is
needed for up to millions of chains.
"""

import numpy as np

from gridrel.compiled import NONE, Floats, Ints, Record, Records, kernel, record_type, subroutine
from gridrel.contingency.intervals import SAME_TIME_H
from gridrel.contingency.outages import PERMANENT, TEMPORARY, trip_and_blink
from gridrel.planning.objectives import LoadCosts, unit_cost
from gridrel.topology.graph import BREAKER, DISCONNECTOR, FUSE, RECLOSER, SECTIONALIZER

# A device, or a source, which acts as a breaker that closes again at once.
DEVICE = record_type(
    operate_h=np.float64,  # infinite for a device worked by hand
    reset_h=np.float64,
    success=np.float64,
    vertex=np.int64,
    outer=np.int64,  # the next device towards the source at the same vertex, or NONE
    kind=np.int8,
    fuse_saving=np.bool_,
    ends_chain=np.bool_,  # no outage below it depends on the devices above it
)

# The outages of the section that leads down to a vertex.
OUTAGES = record_type(
    failure_rate=np.float64,
    temporary_rate=np.float64,
    planned_rate=np.float64,
    switching_h=np.float64,  # after a permanent fault, with its patrol
    repair_h=np.float64,
    reset_h=np.float64,  # after a temporary one, for a device with no time of its own
    planned_h=np.float64,
)


@kernel
def _costs_of_one(
    devices: Records, downstream: Floats, chain: Ints, outages: Record, costs: LoadCosts
) -> tuple[float, float, float]:
    """The cost of one permanent fault, of one temporary fault and of one planned outage."""
    permanent = temporary = planned = 0.0
    for term in range(downstream.shape[1]):
        load, momentary = downstream[:, term], unit_cost(costs, term, 0.0)
        planned += load[devices[chain[0]].vertex] * unit_cost(costs, term, outages.planned_h)
        # Each protective device clears a permanent fault with its chance, or leaves it to the next.
        uncleared, sectionalizer, is_nearest = 1.0, NONE, True
        for place in range(len(chain)):
            device = devices[chain[place]]
            if device.kind == SECTIONALIZER and sectionalizer == NONE:
                sectionalizer = place
            if device.kind == SECTIONALIZER or device.kind == DISCONNECTOR or uncleared == 0:
                continue
            saver = _saver(devices, chain, place)
            if is_nearest:
                _, blink = trip_and_blink(TEMPORARY, device.kind, place, sectionalizer, saver)
                open_h = outages.reset_h if np.isnan(device.reset_h) else device.reset_h
                each = unit_cost(costs, term, open_h) if blink == NONE else momentary
                temporary += load[devices[chain[max(place, blink)]].vertex] * each
            trip, blink = trip_and_blink(PERMANENT, device.kind, place, sectionalizer, saver)
            under_blink = load[devices[chain[max(trip, blink)]].vertex]
            cost = (under_blink - load[devices[chain[trip]].vertex]) * momentary
            cost += _tripped_cost(devices, load, chain[: trip + 1], outages, costs, term)
            permanent += uncleared * device.success * cost
            uncleared, is_nearest = uncleared * (1 - device.success), False
    return permanent, temporary, planned


@subroutine
def _tripped_cost(
    devices: Records, load: Floats, chain: Ints, outages: Record, costs: LoadCosts, term: int
) -> float:
    """The cost of one permanent fault that trips the last device of the chain.

    Load below the first device waits for the repair. Other load is back once a device between it
    and the fault has opened, and the tripped one has closed.
    """
    cost: float = load[devices[chain[0]].vertex] * unit_cost(costs, term, outages.repair_h)
    reclose_h, isolate_h = _operable_h(devices[chain[len(chain) - 1]], outages), np.inf
    for place in range(len(chain) - 1):
        device = devices[chain[place]]
        isolate_h = min(isolate_h, _operable_h(device, outages))
        hours = max(isolate_h, reclose_h)
        hours = hours if hours < outages.repair_h + SAME_TIME_H else outages.repair_h
        between = load[devices[chain[place + 1]].vertex] - load[device.vertex]
        cost += between * unit_cost(costs, term, hours)
    return cost


@subroutine
def _saver(devices: Records, chain: Ints, start: int) -> int:
    """The place of the recloser that saves a fuse at this place of the chain, or NONE."""
    for place in range(start, len(chain)):
        device = devices[chain[place]]
        if device.kind == BREAKER or device.kind == RECLOSER:
            return place if device.fuse_saving else NONE
    return NONE


@subroutine
def _operable_h(device: Record, outages: Record) -> float:
    return float(device.operate_h if device.operate_h < np.inf else outages.switching_h)


@subroutine
def _yearly(outages: Record, each: tuple[float, float, float]) -> float:
    cost = outages.failure_rate * each[0] + outages.temporary_rate * each[1]
    return float(cost + outages.planned_rate * each[2])


@kernel
def cost_under_chains(
    devices: Records,
    downstream: Floats,
    outages: Records,
    costs: LoadCosts,
    chains: tuple[Ints, Ints],
    pairs: tuple[Ints, Ints],
    yearly: Floats,
) -> None:
    """Fill in the yearly cost of each pair of a vertex and a chain. Chains are padded rows."""
    (members, lengths), (vertices, rows) = chains, pairs
    for pair in range(len(rows)):
        own, chain = outages[vertices[pair]], members[rows[pair], : lengths[rows[pair]]]
        if own.failure_rate + own.temporary_rate + own.planned_rate > 0:
            yearly[pair] = _yearly(own, _costs_of_one(devices, downstream, chain, own, costs))


@kernel
def add_savings_of_one_more(
    devices: Records,
    downstream: Floats,
    outages: Records,
    costs: LoadCosts,
    tree: tuple[Ints, Ints, Ints],
    groups: tuple[Ints, Ints],
    scratch: tuple[Ints, Ints, Ints, Floats],
    saved: Floats,
) -> None:
    """Add up, by vertex, what a new device there would save of the outages below it.

    Each failing vertex walks up to the end of its chain, and tries the new device at every site
    on the way. Those of one group have the same chain and times, so each trial is made once.
    """
    (parent, innermost, new_device), (failing, group) = tree, groups
    chain, trial, known_for, known = scratch
    length, current, before = 0, NONE, (0.0, 0.0, 0.0)
    for start in failing:
        own = outages[start]
        if group[start] != current:
            current, length, vertex = group[start], 0, start
            while length == 0 or not devices[chain[length - 1]].ends_chain:
                number = innermost[vertex]
                while number != NONE and not (length and devices[chain[length - 1]].ends_chain):
                    chain[length], length, number = number, length + 1, devices[number].outer
                vertex = parent[vertex]
            before = _costs_of_one(devices, downstream, chain[:length], own, costs)
        # Above a fuse, a device can only change what is momentary or temporary.
        ends_at_fuse = own.temporary_rate == 0 and downstream.shape[1] == 1
        vertex, below, is_done = start, 0, False
        while not is_done:
            above = below  # chain[below:above] stands at this vertex, and would be replaced
            while above < length and devices[chain[above]].vertex == vertex:
                device, above = devices[chain[above]], above + 1
                is_sure_fuse = device.kind == FUSE and device.success == 1
                is_done |= device.ends_chain or (is_sure_fuse and ends_at_fuse)
            if new_device[vertex] != NONE:
                if known_for[vertex] != current:
                    size = below + 1 + length - above
                    for place in range(size):
                        trial[place] = chain[place if place < below else place - size + length]
                    trial[below], known_for[vertex] = new_device[vertex], current
                    after = _costs_of_one(devices, downstream, trial[:size], own, costs)
                    for kind in range(3):
                        known[vertex, kind] = before[kind] - after[kind]
                each = known[vertex, 0], known[vertex, 1], known[vertex, 2]
                saved[vertex] += _yearly(own, each)
            vertex, below = parent[vertex], above
