"""Upstream states of the placement recurrence.

The cost of the outages in a subtree depends on the devices between it and the source. A state is
that chain of devices, nearest first, less those that can no longer trip or isolate any fault in
the subtree. For each cap on what may stand above a new device, it also holds how many do.
"""

import time
from collections.abc import Callable, Sequence
from functools import cache, partial
from operator import add, le
from typing import NamedTuple

import numpy as np

from gridrel.compiled import NONE, Flags, Ints
from gridrel.planning.bounds.tree.stages import KEPT, NEW
from gridrel.planning.bounds.tree.tree import FeederTree
from gridrel.planning.clock import TooLargeError
from gridrel.planning.sites import PathCap, site_ends
from gridrel.topology.graph import BREAKER, DISCONNECTOR, FUSE, RECLOSER

_MOST_STATES = 20_000_000  # summed over the vertices
_MOST_STATES_AT_A_VERTEX = 20_000

_Counts = tuple[int, ...]  # by cap


class VertexStates(NamedTuple):
    """The states at a vertex: first those with its devices kept, then those with a new one."""

    states: Ints
    kept_count: int
    # [KEPT or NEW, state of the parent]: the position that it leads to. NONE where the number of
    # devices, or a cap, forbids one more.
    leads_to: Ints


class States:
    """Lists in `at`, by vertex, every state that up to `most` new devices can bring about."""

    def __init__(self, tree: FeederTree, most: int, deadline: float) -> None:
        self._tree, self._most, self._caps = tree, most, tree.sites.caps
        adds = np.array([self._counted(cap) for cap in self._caps], int)
        self._adds: list[list[int]] = adds.reshape(-1, len(tree.devices)).T.tolist()  # by device
        devices, self._zeros = tree.devices, np.zeros(_MOST_STATES_AT_A_VERTEX, np.int64)
        is_sure_fuse = (devices["kind"] == FUSE) & (devices["success"] == 1)
        is_last = devices["ends_chain"] | (is_sure_fuse & ~devices["fuse_saving"].any())
        self._is_sure_fuse, self._is_last = is_sure_fuse.tolist(), is_last.tolist()
        self._kind, self._operate_h, self._saves = (
            devices[name].tolist() for name in ("kind", "operate_h", "fuse_saving")
        )
        failing = tree.outages["failure_rate"] > 0
        self._crew_h = float(tree.outages["switching_h"][failing].min(initial=np.inf))
        self._new = range(tree.first_new, tree.first_new + len(tree.parent))
        self._numbers: dict[tuple[tuple[int, ...], _Counts], int] = {}
        self._listed: list[tuple[tuple[int, ...], _Counts]] = []
        self._reducers: dict[tuple[bool, bool, float], Callable[[int], int]] = {}
        self.at: dict[int, VertexStates] = {}
        self._descend(deadline)
        self._reducers.clear()
        self.lengths = np.array([len(chain) for chain, _ in self._listed], np.int64)
        self.chains = np.zeros((len(self.lengths), self.lengths.max(initial=1)), np.int64)
        is_used = np.arange(self.chains.shape[1]) < self.lengths[:, None]
        self.chains[is_used] = [device for chain, _ in self._listed for device in chain]

    def _counted(self, cap: PathCap) -> Flags:
        """By device of the tree, old and new: it counts toward this cap."""
        tree, graph = self._tree, self._tree.sites.arrays.graph
        new_sites = 2 * tree.section + site_ends(tree.sites.network)[tree.section]
        sites = np.append(2 * graph.device_section + graph.device_end, new_sites.clip(0))
        is_counted = np.zeros(len(tree.devices), bool)  # the sources come last
        is_counted[: len(sites)] = cap.is_counted[sites]
        return np.asarray(is_counted & np.isin(tree.devices["kind"], cap.kinds))

    def _descend(self, deadline: float) -> None:
        """Work out each vertex's states from its parent's, from the roots down."""
        tree, total, positions = self._tree, 0, np.arange(_MOST_STATES_AT_A_VERTEX)
        parents, is_site = tree.parent.tolist(), tree.is_site.tolist()
        for vertex in tree.steps.tolist():
            existing = tree.existing_at(vertex)
            if parents[vertex] == NONE:
                counts = (
                    0
                    if cap.above is None
                    else int(cap.above[vertex]) - sum(self._adds[each][n] for each in existing)
                    for n, cap in enumerate(self._caps)
                )
                outer = np.array([self._number((), tuple(counts))])
            else:
                outer = self.at[parents[vertex]].states
            may_place = is_site[vertex] and self._most > 0
            states, leads_to = outer, np.empty((1 + may_place, len(outer)), np.int64)
            leads_to[KEPT] = positions[: len(outer)]
            for device in existing:
                states, further = self._below(device, states, 0)
                leads_to[KEPT] = further[leads_to[KEPT]]
            kept_count = len(states)
            if may_place:
                room = [float(cap.room[tree.section[vertex]]) for cap in self._caps]
                new = tree.first_new + vertex
                with_new, leads_to[NEW] = self._below(new, outer, kept_count, room)
                states = np.concatenate((states, with_new))
            self.at[vertex] = VertexStates(states, kept_count, leads_to)
            total += len(states)
            too_many = total > _MOST_STATES or len(states) > _MOST_STATES_AT_A_VERTEX
            if too_many or time.monotonic() > deadline:
                raise TooLargeError

    def _below(
        self, device: int, outer: Ints, start: int, room: Sequence[float] = ()
    ) -> tuple[Ints, Ints]:
        """The states below a device, and the position from `start` that each outer one leads to."""
        if not self._caps and self._is_last[device]:
            return np.array([self._number((device,), ())]), self._zeros[: len(outer)] + start
        traits = self._is_last[device], self._is_sure_fuse[device], self._operate_h[device]
        if traits not in self._reducers:
            self._reducers[traits] = cache(partial(self._reduced, *traits))
        reduced = list(map(self._reducers[traits], outer.tolist()))
        states, position = list[int](), dict.fromkeys(reduced, NONE)
        for number in position:
            chain, counts = self._listed[number]
            chain = (device, *chain)
            if (
                all(map(le, counts, room))
                and sum(each in self._new for each in chain) <= self._most
            ):
                position[number] = start + len(states)
                states.append(self._number(chain, tuple(map(add, counts, self._adds[device]))))
        leads_to = np.array(list(map(position.__getitem__, reduced)), np.int64)
        return np.array(states, np.int64), leads_to

    def _reduced(self, is_last: bool, is_sure_fuse: bool, operate_h: float, state: int) -> int:
        """Drop from a chain the devices that can no longer act on a fault below such a device."""
        chain, counts = self._listed[state]
        if is_last:
            kept = []
        elif is_sure_fuse:  # only a recloser that saves it
            nearest = [each for each in chain if self._kind[each] in (BREAKER, RECLOSER)][:1]
            kept = [each for each in nearest if self._saves[each]]
        else:  # a disconnector matters only while it may open sooner than this device
            kept = [
                each
                for each in chain
                if self._kind[each] != DISCONNECTOR
                or self._operate_h[each] < operate_h
                or self._crew_h < operate_h < self._operate_h[each] == np.inf
            ]
        return self._number(tuple(kept), counts)

    def _number(self, chain: tuple[int, ...], counts: _Counts) -> int:
        state = chain, counts
        if state not in self._numbers:
            self._numbers[state] = len(self._listed)
            self._listed.append(state)
        return self._numbers[state]
