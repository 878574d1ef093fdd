"""The stages of a restoration: spans of time in which the same devices can be worked.

At each stage a dead zone spares its `relief` times the weight that ties then feed. A load that
is fed stays fed, so what the stages spare adds up.
"""

from typing import NamedTuple

import numpy as np

from gridrel.compiled import NONE, Flags, Floats, Ints, Records, kernel
from gridrel.planning.placement.ties import Ties
from gridrel.topology.graph import BREAKER, DISCONNECTOR, FUSE, RECLOSER


class Shape(NamedTuple):
    """What a stage needs of the tree. See FeederTree."""

    order: Ints
    parent: Ints
    weight: Floats
    is_site: Flags
    gates: Records
    existing: Ints  # the numbers of the gates that stand on the tree
    new: int  # the number of any one new gate


class Stage:
    """A vertex *cuts* if a gate there can be worked: dead zones end at it from both sides.

    A gate that cannot yet be worked still bounds the dead zone of a fault that trips it, and then
    *holds* what lies between it and the dead zone without supply.
    """

    def __init__(self, shape: Shape, operable: Flags, ties: Ties, span_h: Floats) -> None:
        """`span_h` has the start and end of the stage for each section's faults."""
        self._shape, self.operable, self.ties, self.span_h = shape, operable, ties, span_h
        gates, old, size = shape.gates, shape.existing, len(shape.parent)
        self.relief: Floats = np.zeros(size)
        self.clears: Floats = gates["success"] * np.isin(gates["kind"], (BREAKER, RECLOSER, FUSE))
        holds = ~operable & (gates["kind"] != DISCONNECTOR)
        passes = np.where(operable, 0.0, 1 - self.clears)

        def at_vertices(flags: Flags) -> Flags:
            return np.bincount(gates["vertex"][old], flags[old], size) > 0

        self.cuts, self.new_cuts = at_vertices(operable), bool(operable[shape.new])
        # The share of the faults below a vertex whose dead zone goes on above it.
        self.passes, self.new_passes = np.ones(size), float(passes[shape.new])
        np.multiply.at(self.passes, gates["vertex"][old], passes[old])
        self.ends_chain = at_vertices(gates["ends_chain"])
        self.may_cut: Flags = self.cuts | (shape.is_site & self.new_cuts)
        may_hold = (at_vertices(holds) | (shape.is_site & holds[shape.new])) & ties.has_end
        self.may_hold = bool(may_hold.any())

        is_below = shape.parent != NONE
        self._holds_load = False
        if self.may_hold:
            is_open = self.cuts & ~at_vertices(self.clears == 1)
            is_open |= shape.is_site & self.new_cuts & (self.clears[shape.new] < 1)
            is_held = self.inherited(may_hold, self.ends_chain)[shape.parent] & is_below
            self._holds_load = bool(np.any(is_open & is_held))
        hangs = self.may_cut & ties.is_left & is_below
        self.may_transfer = bool(hangs.any()) or self._holds_load
        # Dead zones from off the tree can reach its sites.
        is_entered = self.inherited(~is_below & ~self.cuts, np.zeros(size, bool))
        self.is_entered = bool(np.any(hangs & is_entered))

    def inherited(self, marked: Flags, stops: Flags) -> Flags:
        """By vertex: it or one above is marked, with no stop in between."""
        shape = self._shape
        return np.asarray(marked[self.zones(np.where(marked | stops, 0.0, 1.0), shape.weight)[0]])

    def zones(self, passes: Floats, values: Floats) -> tuple[Ints, Floats]:
        return zones(self._shape.order, self._shape.parent, passes, values)

    @property
    def is_scored(self) -> Flags:
        """By vertex: `savings` is exact there."""
        simple = self.new_cuts and not self.may_hold
        moves_a_cut = self.ties.is_left & (self.cuts != self.new_cuts)
        return np.asarray((simple | ~moves_a_cut) & (not self._holds_load))

    def savings(self, placed: Ints) -> Floats:
        """By vertex: what transfers would spare, beyond today, with one more gate there."""
        shape, ties = self._shape, self.ties.leaving
        cuts, passes = self.cuts.copy(), self.passes.copy()
        cuts[placed], passes[placed] = self.new_cuts, self.new_passes
        top, relief = self.zones(passes, self.relief)
        tied = shape.order[self.ties.is_left[shape.order]]
        pairs = list(zip(tied.tolist(), shape.parent[tied].tolist(), strict=True))
        tops, weight = top.tolist(), shape.weight.tolist()

        def carried(head: int, parts: list[int]) -> float:
            fed = self.ties.fed(ties[head], tuple(ties[part] for part in parts))
            return float(sum(weight[p] * chance for p, chance in zip(parts, fed, strict=True)))

        parts: dict[int, list[int]] = {vertex: [] for vertex in ties}
        for vertex, parent in reversed(pairs):
            if parent in parts:
                parts[parent] += [vertex] if cuts[vertex] else parts[vertex]
        lower, worth = np.zeros((2, len(top)))  # if the dead zone's top is here, and as it is
        lower[tied] = [carried(vertex, parts[vertex]) for vertex, _ in pairs]
        _blend_downward(shape.order, shape.parent, passes, lower, worth)
        after = lower + self.new_passes * (worth[shape.parent] - lower)
        spared: Floats = relief * (after - worth)
        linked = set()
        for vertex, parent in pairs if self.new_cuts else []:
            head = tops[vertex]
            if head == vertex or parent in linked:
                linked.add(vertex)
                if head != vertex:
                    beside = (part for part in parts[head] if part not in parts[vertex])
                    more = carried(head, [vertex, *beside]) - lower[head]
                    spared[vertex] += (relief[head] - relief[vertex]) * more
        return spared


def zones(order: Ints, parent: Ints, passes: Floats, values: Floats) -> tuple[Ints, Floats]:
    """By vertex: the nearest at or above it that passes nothing up, and the sum that reaches it."""
    top, summed = np.arange(len(parent)), values.astype(float)
    _sum_within_zones(order, parent, passes, top, summed)
    return top, summed


@kernel
def _sum_within_zones(order: Ints, parent: Ints, passes: Floats, top: Ints, summed: Floats) -> None:
    for vertex in order:
        if passes[vertex] > 0 and parent[vertex] != NONE:
            top[vertex] = top[parent[vertex]]
    for place in range(len(order) - 1, -1, -1):
        vertex = order[place]
        if parent[vertex] != NONE:
            summed[parent[vertex]] += passes[vertex] * summed[vertex]


@kernel
def _blend_downward(order: Ints, parent: Ints, passes: Floats, own: Floats, mixed: Floats) -> None:
    for vertex in order:
        mixed[vertex] = own[vertex] + passes[vertex] * (mixed[parent[vertex]] - own[vertex])
