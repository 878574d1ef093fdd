"""The second stage of a simulation: crews are sent to the faults.

A permanent fault waits for a free crew, and holds it until the repair ends. A crew that comes
free takes the waiting fault with the most customers out, and the oldest among equals.

The faults are passed once, in order of time. Before each, the crews that have come free by then
take their faults from a priority queue. Remote switching may have restored some of a fault's
customers since it was queued, so the first in the queue is counted again, and goes back in if its
count has fallen. A count never rises, so the first whose count stands is the right one. A storm of
n faults thus costs n log n.

A section cannot fail again before it is repaired, so such faults are dropped here.
"""

from typing import NamedTuple

import numpy as np

from gridrel.compiled import Flags, Floats, Ints, Records, kernel, subroutine


class CustomersOut(NamedTuple):
    """Whom a fault leaves out while no crew has come.

    Scenario s has the rows `first[s]:stop[s]`: so many `customers`, out `until_h` after the fault.
    """

    first: Ints
    stop: Ints
    customers: Floats
    until_h: Floats


class _Heap(NamedTuple):
    """A binary heap of rows by least key, and then by least row. `size` holds one number."""

    keys: Floats
    rows: Ints
    size: Ints


class Dispatcher:
    """Sends crews to the faults of one network."""

    def __init__(
        self, repair_h: Floats, needs_crew: Flags, element_count: int, out: CustomersOut | None
    ) -> None:
        """`repair_h`, the mean, and `needs_crew` are by scenario. Limited crews need `out`."""
        self._repair_h, self._needs_crew = repair_h, needs_crew
        self._element_count, self._out = element_count, out

    def dispatch(self, faults: Records, crews: int | None) -> Records:
        """The faults that do happen, each with its `wait_h`. The array given is used up."""
        repaired_h = np.zeros(self._element_count)
        jobs = (faults, self._repair_h, self._needs_crew, repaired_h)
        if crews is None:
            return faults[: _repair_at_once(*jobs)]
        assert self._out is not None
        crews = min(crews, len(faults) + 1)
        free = _Heap(np.zeros(crews), np.zeros(crews, np.int64), np.array([crews]))
        waiting = _Heap(np.empty(len(faults)), np.empty(len(faults), np.int64), np.array([0]))
        return faults[: _repair_in_turn(*jobs, self._out, free, waiting)]


@kernel
def _repair_at_once(
    faults: Records, repair_h: Floats, needs_crew: Flags, repaired_h: Floats
) -> int:
    kept = 0
    for row in range(len(faults)):
        fault = faults[row]
        element, scenario = np.uint32(fault.element), np.uint32(fault.scenario)
        if fault.start_h >= repaired_h[element]:
            repair_end_h = fault.start_h + repair_h[scenario] + fault.overrun_h
            repaired_h[element] = repair_end_h * needs_crew[scenario]
            faults[np.uint32(kept)] = fault
            kept += 1
    return kept


@kernel
def _repair_in_turn(
    faults: Records,
    repair_h: Floats,
    needs_crew: Flags,
    repaired_h: Floats,
    out: CustomersOut,
    free: _Heap,
    waiting: _Heap,
) -> int:
    """`free` holds the crews, by the time at which each is next free."""
    kept = 0
    for row in range(len(faults) + 1):
        now_h = faults[row].start_h if row < len(faults) else np.inf
        while waiting.size[0] and free.keys[0] <= now_h:
            key, first = waiting.keys[0], waiting.rows[0]
            fault = faults[first]
            sent_h = max(free.keys[0], fault.start_h)
            customers = _customers_out(out, fault.scenario, sent_h - fault.start_h)
            _pop(waiting)
            if customers < -key:
                _push(waiting, -customers, first)
            else:
                _pop(free)
                fault.wait_h = sent_h - fault.start_h
                repaired_h[fault.element] = sent_h + repair_h[fault.scenario] + fault.overrun_h
                _push(free, repaired_h[fault.element], 0)
        if row < len(faults) and now_h >= repaired_h[faults[row].element]:
            faults[kept] = faults[row]
            fault = faults[kept]
            if needs_crew[fault.scenario]:
                repaired_h[fault.element] = np.inf
                _push(waiting, -_customers_out(out, fault.scenario, 0.0), kept)
            kept += 1
    return kept


@subroutine
def _customers_out(out: CustomersOut, scenario: int, age_h: float) -> float:
    customers = 0.0
    for row in range(out.first[scenario], out.stop[scenario]):
        if age_h < out.until_h[row]:
            customers += out.customers[row]
    return customers


# heapq needs lists, which a kernel cannot make.
@subroutine
def _push(heap: _Heap, key: float, row: int) -> None:
    place = heap.size[0]
    heap.size[0] += 1
    while place and not _comes_before(heap, (place - 1) // 2, key, row):
        parent = (place - 1) // 2
        heap.keys[place], heap.rows[place] = heap.keys[parent], heap.rows[parent]
        place = parent
    heap.keys[place], heap.rows[place] = key, row


@subroutine
def _pop(heap: _Heap) -> None:
    heap.size[0] -= 1
    size, place = heap.size[0], 0
    key, row = heap.keys[size], heap.rows[size]
    while 2 * place + 1 < size:
        child = 2 * place + 1
        if child + 1 < size and _comes_before(heap, child + 1, heap.keys[child], heap.rows[child]):
            child += 1
        if not _comes_before(heap, child, key, row):
            break
        heap.keys[place], heap.rows[place] = heap.keys[child], heap.rows[child]
        place = child
    heap.keys[place], heap.rows[place] = key, row


@subroutine
def _comes_before(heap: _Heap, place: int, key: float, row: int) -> bool:
    return bool(heap.keys[place] < key or (heap.keys[place] == key and heap.rows[place] < row))
