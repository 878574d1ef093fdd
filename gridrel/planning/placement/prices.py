"""What a fault on a radial path adds to the objective before any transfer.

That depends only on the chain of devices between the fault and its source. These are the rules
of gridrel.contingency, summed over loads; tests hold the two together.
"""

from typing import NamedTuple

import numpy as np

from gridrel.compiled import NONE, Floats, Ints, Record, Records, kernel, record_type
from gridrel.contingency.faults import SAME_TIME_H
from gridrel.topology.graph import BREAKER, FUSE, RECLOSER, SECTIONALIZER

# A device, or a source, which acts as a breaker that recloses at once.
GATE = record_type(
    weight=np.float64,  # of all the loads below it
    operate_h=np.float64,  # infinite for a device worked by hand
    reset_h=np.float64,
    success=np.float64,
    vertex=np.int64,
    outer=np.int64,  # the next gate up at the same vertex, or NONE
    kind=np.int8,
    fuse_saving=np.bool_,
    ends_chain=np.bool_,  # no fault below it depends on what is above it
)

# The faults of the section that leads down to a vertex.
FAULT = record_type(
    failure_rate=np.float64,
    temporary_rate=np.float64,
    switching_h=np.float64,
    repair_h=np.float64,
)


class Measure(NamedTuple):
    in_hours: bool
    momentary_h: float


@kernel
def _counted(hours: float, measure: Measure) -> float:
    if hours <= measure.momentary_h:
        return 0.0
    return hours if measure.in_hours else 1.0


@kernel
def _tripped_price(gates: Records, chain: Ints, trip: int, fault: Record, unit: Measure) -> float:
    """Loads below the first gate wait for the repair; the rest, for a gate and the reclosing."""
    price: float = gates[chain[0]].weight * _counted(fault.repair_h, unit)
    reclose_h = gates[chain[trip]].operate_h
    reclose_h = reclose_h if reclose_h < np.inf else fault.switching_h
    isolate_h = np.inf
    for place in range(trip):
        gate = gates[chain[place]]
        isolate_h = min(isolate_h, gate.operate_h if gate.operate_h < np.inf else fault.switching_h)
        hours = max(isolate_h, reclose_h)
        hours = hours if hours < fault.repair_h + SAME_TIME_H else fault.repair_h
        price += (gates[chain[place + 1]].weight - gate.weight) * _counted(hours, unit)
    return price


@kernel
def _prices(gates: Records, chain: Ints, fault: Record, measure: Measure) -> tuple[float, float]:
    """Of one permanent and one temporary fault. `chain` runs upward to a gate that ends it."""
    permanent = temporary = 0.0
    uncleared, sectionalizer, first = 1.0, NONE, True
    for place in range(len(chain)):
        gate = gates[chain[place]]
        if gate.kind == SECTIONALIZER and sectionalizer == NONE:
            sectionalizer = place
        if gate.kind != BREAKER and gate.kind != RECLOSER and gate.kind != FUSE:
            continue
        if first and gate.kind != RECLOSER:
            open_h = fault.switching_h if np.isnan(gate.reset_h) else gate.reset_h
            temporary = gate.weight * _counted(open_h, measure)
        first = False
        if uncleared > 0:
            trip = sectionalizer if gate.kind == RECLOSER and sectionalizer != NONE else place
            price = _tripped_price(gates, chain, trip, fault, measure)
            permanent += uncleared * gate.success * price
            uncleared *= 1 - gate.success
        if gate.ends_chain:
            break
    return permanent, 0.0 if _is_saved(gates, chain) else temporary


@kernel
def _is_saved(gates: Records, chain: Ints) -> bool:
    for number in chain:
        if gates[number].kind == BREAKER or gates[number].kind == RECLOSER:
            return bool(gates[number].fuse_saving)
    return False


@kernel
def price_chains(
    gates: Records, chains: Ints, rows: Ints, fault: Record, measure: Measure, yearly: Floats
) -> None:
    """A year of one section's faults, under each of some rows of `chains`."""
    for place in range(len(rows)):
        permanent, temporary = _prices(gates, chains[rows[place]], fault, measure)
        yearly[place] = fault.failure_rate * permanent + fault.temporary_rate * temporary


@kernel
def price_one_more(
    gates: Records,
    innermost: Ints,
    new_gate: Ints,
    parent: Ints,
    faults: Records,
    failing: Ints,
    group: Ints,
    measure: Measure,
    scratch: tuple[Ints, Ints, Ints, Floats],
    saved: Floats,
) -> None:
    """Add up, by vertex, what a new gate there would save of the faults below it.

    `failing` vertices come by `group`, within which chains and times are the same.
    """
    chain, trial, known_for, known = scratch
    length, current, before = 0, NONE, (0.0, 0.0)
    for start in failing:
        fault = faults[start]
        if group[start] != current:
            current, length, vertex = group[start], 0, start
            while length == 0 or not gates[chain[length - 1]].ends_chain:
                number = innermost[vertex]
                while number != NONE and (length == 0 or not gates[chain[length - 1]].ends_chain):
                    chain[length], length, number = number, length + 1, gates[number].outer
                vertex = parent[vertex]
            before = _prices(gates, chain[:length], fault, measure)
        vertex, below, matters = start, 0, True
        while matters:
            above = below
            while above < length and gates[chain[above]].vertex == vertex:
                gate, above = gates[chain[above]], above + 1
                stops = gate.kind == FUSE and gate.success == 1 and fault.temporary_rate == 0
                matters &= not (stops or gate.ends_chain)
            if new_gate[vertex] != NONE:
                if known_for[vertex] != current:
                    for place in range(below):
                        trial[place] = chain[place]
                    trial[below] = new_gate[vertex]
                    for place in range(above, length):
                        trial[below + 1 + place - above] = chain[place]
                    after = _prices(gates, trial[: below + 1 + length - above], fault, measure)
                    known[vertex, 0], known[vertex, 1] = before[0] - after[0], before[1] - after[1]
                    known_for[vertex] = current
                saved[vertex] += fault.failure_rate * known[vertex, 0]
                saved[vertex] += fault.temporary_rate * known[vertex, 1]
            vertex, below = parent[vertex], above
