"""All that may stand above each vertex of the tree, reduced to what matters below it."""

import time
from typing import NamedTuple

import numpy as np

from gridrel.compiled import NONE, Ints
from gridrel.planning.placement.tree import FeederTree
from gridrel.topology.graph import BREAKER, DISCONNECTOR, FUSE, RECLOSER

# A chain of gates, nearest first, and the reclosers in series (0 where they are not capped).
_State = tuple[tuple[int, ...], int]
_MOST_STATES = 20_000_000  # summed over the vertices
_MOST_STATES_AT_A_VERTEX = 20_000


class TooLargeError(Exception):
    """The search would outgrow its time or memory."""


class Passage(NamedTuple):
    """The states at a vertex, and which of them each state of its parent leads to."""

    states: Ints
    if_kept: Ints
    if_placed: Ints | None  # NONE where the count, or the cap in series, forbids it


class States:
    """`chains` is by state, and padded at the end. None needs more than `most` new gates."""

    def __init__(self, tree: FeederTree, most: int, deadline: float) -> None:
        self._tree, gates = tree, tree.gates
        self._kind, self._operate_h = gates["kind"].tolist(), gates["operate_h"].tolist()
        self._ends_chain, self._success = gates["ends_chain"].tolist(), gates["success"].tolist()
        self._saves = gates["fuse_saving"].tolist()
        failing = tree.faults["failure_rate"] > 0
        self._crew_h = float(tree.faults["switching_h"][failing].min(initial=np.inf))
        self._most, self._new = most, range(tree.new_gate(0), tree.new_gate(len(tree.parent)))
        self._cap = tree.sites.max_in_series
        self._numbers: dict[_State, int] = {}
        self._listed: list[_State] = []
        self.at: dict[int, Passage] = {}
        self._descend(deadline)
        self.chains: Ints = np.zeros(
            (len(self._listed), max((len(chain) for chain, _ in self._listed), default=1)), np.int64
        )
        for row, (chain, _) in zip(self.chains, self._listed, strict=True):
            row[: len(chain)] = chain

    def _descend(self, deadline: float) -> None:
        tree, total = self._tree, 0
        above, below = tree.sites.reclosers_in_series(())
        for vertex in tree.order.tolist():
            existing, number = list[int](), int(tree.innermost[vertex])
            while number != NONE:
                existing.insert(0, number)
                number = int(tree.gates["outer"][number])
            if tree.parent[vertex] == NONE:
                chain, _ = self._listed[self._past(((), 0), existing)]
                start = self._number((chain, 0 if self._cap is None else int(above[vertex])))
                self.at[vertex] = Passage(np.array([start]), np.zeros(1, np.int64), None)
                continue
            outer = self.at[tree.parent[vertex]].states
            kept = self._led_to(outer, existing) if existing else outer
            placed = outer[:0]
            if tree.is_site[vertex]:
                room = np.inf if self._cap is None else self._cap - below[vertex]
                placed = self._led_to(outer, [int(tree.new_gate(vertex))], room)
            states = np.union1d(kept, placed[placed != NONE])
            if_placed = np.where(placed == NONE, NONE, np.searchsorted(states, placed))
            if_kept = np.searchsorted(states, kept)
            self.at[vertex] = Passage(states, if_kept, if_placed if len(placed) else None)
            total += len(states)
            too_many = total > _MOST_STATES or len(states) > _MOST_STATES_AT_A_VERTEX
            if too_many or time.monotonic() > deadline:
                raise TooLargeError

    def _led_to(self, outer: Ints, gates: list[int], room: float = np.inf) -> Ints:
        if self._cap is None and self._ends_chain[gates[0]]:
            return np.full(len(outer), self._past(((), 0), gates))
        states = (self._listed[number] for number in outer.tolist())
        return np.array([self._past(s, gates) if s[1] < room else NONE for s in states], np.int64)

    def _past(self, state: _State, gates: list[int]) -> int:
        chain, in_series = state
        for gate in gates:
            chain = (gate, *self._what_matters(gate, chain))
            in_series += self._cap is not None and self._kind[gate] == RECLOSER
        if len(chain) > self._most and sum(gate in self._new for gate in chain) > self._most:
            return NONE
        return self._number((chain, in_series))

    def _what_matters(self, gate: int, chain: tuple[int, ...]) -> tuple[int, ...]:
        """The part of a chain that still matters below one more gate."""
        if self._ends_chain[gate] or not chain:
            return ()
        if self._kind[gate] == FUSE and self._success[gate] == 1:
            saver = next(g for g in chain if self._kind[g] in (BREAKER, RECLOSER))
            return (self._tree.above_fuse[self._saves[saver]],)
        # A disconnector matters only while it may open sooner than the gates below it.
        own_h = self._operate_h[gate]
        return tuple(
            other
            for other in chain
            if self._kind[other] != DISCONNECTOR
            or (own_h > self._operate_h[other])
            or (self._crew_h < own_h < self._operate_h[other] == np.inf)
        )

    def _number(self, state: _State) -> int:
        if state not in self._numbers:
            self._numbers[state] = len(self._listed)
            self._listed.append(state)
        return self._numbers[state]
