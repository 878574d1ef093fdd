"""Ways to place devices within a subtree, and the rule by which one makes another needless."""

from typing import NamedTuple

import numpy as np

from gridrel.compiled import Flags, Floats, Ints, Records, kernel, record_type, subroutine


class Options(NamedTuple):
    """Each option is a set of sites, with what the rest of the tree must know of it.

    The subtree's top zone is still open, so what transfers spare of it is not yet in `cost`.
    """

    counts: Ints
    sites: Ints  # [option, place], padded with NONE
    cost: Floats  # [state above, option]; infinite where barred or needless
    relief: Floats  # [option, stage]: of the open zone
    parts: Floats  # [option, part]: the tied weights that hang from it, stage after stage

    def take(self, rows: Ints) -> "Options":
        cost = self.cost.take(rows, axis=1)
        return Options(
            self.counts[rows], self.sites[rows], cost, self.relief[rows], self.parts[rows]
        )


# The range of what the rest of the tree may add to an open zone.
UNKNOWN = record_type(
    least_relief=np.float64,
    most_relief=np.float64,
    most_carried=np.float64,
    transfers=np.bool_,  # some tie may serve the zone
    is_held=np.bool_,  # its faults do not all have the same dead zone, or the same trip
)


class Unknowns(NamedTuple):
    ranges: Records  # [state, stage]
    least_fed: Floats  # [state, part]: the chance of supply, whatever happens elsewhere
    first_part: Ints  # by stage, and the end of the last


def no_transfers(states: int) -> Unknowns:
    """For options whose top zone is closed, so that cost alone decides."""
    return Unknowns(np.zeros((states, 0), UNKNOWN), np.ones((states, 0)), np.zeros(1, np.int64))


def stacked(some: list[Options]) -> Options:
    if len(some) == 1:
        return some[0]
    fields = zip(Options._fields, zip(*some, strict=True), strict=True)
    return Options(*(np.concatenate(arrays, axis=int(name == "cost")) for name, arrays in fields))


def paired(one: Options, other: Options, left: Ints, right: Ints, merging: Floats) -> Options:
    """The unions of options from two subtrees. `merging` takes their parts to the union's."""
    sites = np.sort(np.hstack((one.sites[left], other.sites[right])))[:, ::-1]
    width = one.parts.shape[1]
    parts = (one.parts @ merging[:width])[left] + (other.parts @ merging[width:])[right]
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


@subroutine
def _most_behind(
    one: int, other: int, relief: Floats, parts: Floats, unknowns: Unknowns, state: int
) -> float:
    """The most by which transfers could favour `other` over `one`.

    They spare (relief + outer relief) × (fed parts + outer parts). The difference is linear in
    each unknown, so it is greatest at an end of each range.
    """
    total = 0.0
    for stage in range(unknowns.ranges.shape[1]):
        unknown = unknowns.ranges[state, stage]
        if not unknown.transfers:
            continue
        low = high = 0.0
        for part in range(unknowns.first_part[stage], unknowns.first_part[stage + 1]):
            more, fed = parts[other, part] - parts[one, part], unknowns.least_fed[state, part]
            own = relief[other, stage] * parts[other, part] - relief[one, stage] * parts[one, part]
            least, most = own + more * unknown.least_relief, own + more * unknown.most_relief
            if unknown.is_held:  # the outer faults may find the part fed when these do not
                low = high = high + max(own, own * fed) + max(0.0, more * unknown.most_relief)
            else:
                low, high = low + max(least, least * fed), high + max(most, most * fed)
        outer = (relief[other, stage] - relief[one, stage]) * unknown.most_carried
        total += max(low, high) + max(0.0, outer)
    return total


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
        cost, transfers = costs[state], False
        for stage in range(unknowns.ranges.shape[1]):
            transfers |= unknowns.ranges[state, stage].transfers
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
