"""Part of the second stage: planned work is put off until it may start.

A job starts only in normal weather, and while no fault is open on its feeder or on one tied to it.
A job that counts on a tie or a closed loop also waits for other such jobs there, since nobody
takes out both of two parallel lines. Once it has begun, a fault may come.

Work takes no repair crew, so the faults' times are known beforehand. Each job, in order of
request, steps over the spans that hinder it, which a binary search finds.

A job lasts exactly `planned_h`, whereas FMEA with `order=2` takes its length as exponential. So
FMEA gives a fault during the work more hours: 4.4 h against 3.1 h, for 8 h of work and a repair of
10 h.
"""

from typing import NamedTuple

import numpy as np

from gridrel.compiled import NONE, Flags, Floats, Ints, Records, kernel
from gridrel.montecarlo.events import JOIN_H
from gridrel.montecarlo.spells import NORMAL, Spells
from gridrel.topology.adjacency import components
from gridrel.topology.arrays import NetworkArrays

# Supply is back for a moment before work begins, so that the two are separate interruptions.
_AFTER_H = 10 * JOIN_H


class _Hindrances(NamedTuple):
    """Spans of time in which no work may start. Feeder f has the rows `first[f]:first[f + 1]`.

    Each feeder's are in order of their start. Bad weather is listed as one more feeder.
    """

    first: Ints
    start_h: Floats
    end_h: Floats


class WorkScheduler:
    """Finds a time for the planned work of one network."""

    def __init__(self, arrays: NetworkArrays, lasts_h: Floats, needs_others: Flags) -> None:
        """By scenario: its mean length, and whether it counts on a tie or a closed loop."""
        self._lasts_h, self._needs_others = lasts_h, needs_others
        self._feeder, self._first_tied, self._tied = _tied_feeders(arrays)

    def schedule(self, jobs: Records, faults: Records, spells: Spells) -> Records:
        """The jobs that start before the block's end, each with its new start."""
        is_bad, count = spells.weather != NORMAL, len(self._first_tied) - 1
        open_h = faults["wait_h"] + self._lasts_h[faults["scenario"]] + faults["overrun_h"]
        feeder = np.append(self._feeder[faults["element"]], np.full(is_bad.sum(), count))
        start_h = np.append(faults["start_h"], spells.bounds_h[:-1][is_bad])
        end_h = np.append(faults["start_h"] + open_h, spells.bounds_h[1:][is_bad])
        order = np.argsort(feeder, kind="stable")
        first = np.searchsorted(feeder[order], np.arange(count + 2))
        hindrances = _Hindrances(first, start_h[order], end_h[order] + _AFTER_H)
        feeders = self._feeder, self._first_tied, self._tied
        _put_off(jobs, hindrances, *feeders, self._lasts_h, self._needs_others, np.zeros(count))
        return jobs[jobs["start_h"] < spells.bounds_h[-1]]


def _tied_feeders(arrays: NetworkArrays) -> tuple[Ints, Ints, Ints]:
    """Each element's feeder, and for feeder f the list `tied[first[f]:first[f + 1]]`.

    That list has the feeder itself, its substation, and those that a tie joins to it, perhaps
    through a line that has no supply. Feeders that close a loop together count as one.
    """
    from scipy.sparse import coo_array, identity

    graph, count = arrays.graph, len(arrays.feeder_ids)
    ends, is_unfed = graph.adjacency.ends, arrays.vertex_feeder == NONE
    merged = components(_feeders_in_loops(arrays), count)
    unfed_part = components(ends[is_unfed[ends].all(axis=1)], len(is_unfed))
    label = np.where(is_unfed, count + unfed_part, merged[arrays.vertex_feeder])
    size = count + len(is_unfed)
    live = np.flatnonzero(arrays.section_feeder != NONE)
    own = merged[arrays.section_feeder[live]].repeat(2)
    pairs = np.vstack((label[ends], np.column_stack((own, label[ends[live]].ravel()))))
    touches = coo_array((np.ones(len(pairs)), tuple(pairs.T)), (size, size)).tocsr()
    touches = (touches + touches.T + identity(size)).tocsr()[:count]
    tied = (touches[:, :count] + touches[:, count:] @ touches[:, count:].T).tocsr()
    feeder = np.append(arrays.section_feeder, arrays.vertex_feeder[graph.source_vertex])
    return (
        merged[feeder].astype(np.int64),
        tied.indptr.astype(np.int64),
        tied.indices.astype(np.int64),
    )


def _feeders_in_loops(arrays: NetworkArrays) -> Ints:
    """The pairs of feeders that meet in a closed loop, outside the substations."""
    graph, count = arrays.graph, len(arrays.section_feeder)
    ends, via = graph.adjacency.ends, graph.normal_tree.via
    feeder = np.where(arrays.layout.in_substation, NONE, arrays.vertex_feeder)[ends]
    closes_loop = graph.closed.copy()
    closes_loop[via[via >= 0]] = False
    # The head of a feeder that is also reached from its far end has no vertex of its own.
    is_bare = (feeder[:count] != arrays.section_feeder[:, None]).all(axis=1)
    heads = np.column_stack((arrays.section_feeder, feeder[:count].max(axis=1)))
    pairs = np.vstack((feeder[closes_loop], heads[is_bare]))
    return np.asarray(pairs[(pairs != NONE).all(axis=1)])


@kernel
def _put_off(
    jobs: Records,
    hindrances: _Hindrances,
    feeder_of: Ints,
    first_tied: Ints,
    tied: Ints,
    lasts_h: Floats,
    needs_others: Flags,
    worked_until_h: Floats,
) -> None:
    first, end_h = hindrances.first, hindrances.end_h
    for feeder in range(len(first) - 1):
        for row in range(first[feeder] + 1, first[feeder + 1]):
            end_h[row] = max(end_h[row], end_h[row - 1])  # of all that have begun so far
    for job in jobs:
        own = feeder_of[job.element]
        nearby = tied[first_tied[own] : first_tied[own + 1]]
        if needs_others[job.scenario]:
            for feeder in nearby:
                job.start_h = max(job.start_h, worked_until_h[feeder])
        tried_h = -np.inf
        while tried_h < job.start_h:
            tried_h = job.start_h
            job.start_h = _clear_h(hindrances, len(first) - 2, job.start_h)
            for feeder in nearby:
                job.start_h = _clear_h(hindrances, feeder, job.start_h)
        if needs_others[job.scenario]:
            worked_until_h[own] = job.start_h + lasts_h[job.scenario] + _AFTER_H


@kernel
def _clear_h(hindrances: _Hindrances, feeder: int, now_h: float) -> float:
    """The time at which the feeder's hindrances that have begun by `now_h` are over."""
    first, stop = hindrances.first[feeder], hindrances.first[feeder + 1]
    begun = np.searchsorted(hindrances.start_h[first:stop], now_h, "right")
    return max(now_h, hindrances.end_h[first + begun - 1]) if begun else now_h
