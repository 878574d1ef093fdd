"""Ways to place devices within a subtree, and the rule by which one makes another needless."""

from typing import NamedTuple

import numpy as np

from gridrel.model.compiled import Flags, Floats, Ints, kernel


class Options(NamedTuple):
    """Each option is a set of sites, with what the rest of the tree must know of it.

    The subtree's top zone is still open, so what transfers spare of it is not yet in `cost`.
    """

    counts: Ints
    sites: Ints  # [option, place], padded with NONE
    cost: Floats  # [state above, option]; infinite where barred or needless
    relief: Floats  # of the open zone
    parts: Floats  # [option, part]: the weights that hang from the open zone and have a tie

    def take(self, rows: Ints) -> "Options":
        cost = self.cost.take(rows, axis=1)
        return Options(
            self.counts[rows], self.sites[rows], cost, self.relief[rows], self.parts[rows]
        )


class Unknowns(NamedTuple):
    """By state: the range of what the rest of the tree may add to the open zone."""

    transfers: Flags  # some tie leaves the zone's top
    least_relief: Floats
    most_relief: Floats
    most_carried: Floats
    is_fed: Flags  # [state, part]: whatever happens elsewhere


def no_transfers(states: int) -> Unknowns:
    """For options whose top zone is closed, so that cost alone decides."""
    zeros = np.zeros(states)
    return Unknowns(np.zeros(states, bool), zeros, zeros, zeros, np.ones((states, 1), bool))


def stacked(some: list[Options]) -> Options:
    if len(some) == 1:
        return some[0]
    fields = zip(Options._fields, zip(*some, strict=True), strict=True)
    return Options(*(np.concatenate(arrays, axis=int(name == "cost")) for name, arrays in fields))


def paired(one: Options, other: Options, left: Ints, right: Ints) -> Options:
    """The unions of options from two subtrees. The first part of each is one that is fed."""
    sites = np.sort(np.hstack((one.sites[left], other.sites[right])))[:, ::-1]
    parts = np.hstack((one.parts[left], other.parts[right, 1:]))
    parts[:, 0] += other.parts[right, 0]
    cost = one.cost.take(left, axis=1)
    cost += other.cost.take(right, axis=1)
    count, relief = one.counts[left] + other.counts[right], one.relief[left] + other.relief[right]
    return Options(count, sites[:, : one.sites.shape[1]], cost, relief, parts)


def needed(options: Options, unknowns: Unknowns) -> Options:
    """Drop each option that another of its count matches or beats, whatever the unknowns."""
    order = np.argsort(options.counts, kind="stable")
    front, is_needed = np.empty(len(order), np.int64), np.zeros(len(order), bool)
    arrays = (options.counts, options.cost, options.relief, options.parts)
    _strike_needless(order, *arrays, unknowns, front, is_needed)
    return options.take(order[is_needed[order]])


@kernel
def _most_behind(
    one: int, other: int, relief: Floats, parts: Floats, unknowns: Unknowns, state: int
) -> float:
    """The most by which transfers could favour `other` over `one`.

    They spare (relief + outer relief) × (fed parts + outer parts). The difference is linear in
    each unknown, so it is greatest at an end of each range.
    """
    low = high = 0.0
    for part in range(parts.shape[1]):
        more = parts[other, part] - parts[one, part]
        own = relief[other] * parts[other, part] - relief[one] * parts[one, part]
        least = -np.inf if unknowns.is_fed[state, part] else 0.0
        low += max(least, own + more * unknowns.least_relief[state])
        high += max(least, own + more * unknowns.most_relief[state])
    outer: float = (relief[other] - relief[one]) * unknowns.most_carried[state]
    return max(low, high) + max(0.0, outer)


@kernel
def _strike_needless(
    order: Ints,
    count: Ints,
    costs: Floats,
    relief: Floats,
    parts: Floats,
    unknowns: Unknowns,
    front: Ints,
    is_needed: Flags,
) -> None:
    for state in range(len(costs)):
        cost, transfers = costs[state], unknowns.transfers[state]
        start = size = 0  # front[start:size] holds the survivors of the current count
        for option in order:
            if cost[option] == np.inf:
                continue
            if size > start and count[front[start]] != count[option]:
                start = size
            for place in range(size - 1, start - 1, -1):
                rival = front[place]
                lead = cost[option] - cost[rival]
                if transfers:
                    lead -= _most_behind(rival, option, relief, parts, unknowns, state)
                if lead >= 0:
                    cost[option] = np.inf
                    break
            if cost[option] == np.inf:
                continue
            kept = start
            for place in range(start, size):
                rival = front[place]
                lead = cost[rival] - cost[option]
                if transfers:
                    lead -= _most_behind(option, rival, relief, parts, unknowns, state)
                if lead >= 0:
                    cost[rival] = np.inf
                else:
                    front[kept], kept = rival, kept + 1
            front[kept], size = option, kept + 1
        for place in range(size):
            is_needed[front[place]] = True
