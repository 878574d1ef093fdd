"""The most weight, such as customers or energy, that ties can restore below one outage."""

from collections import defaultdict
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridrel.compiled import NONE, Floats, Ints
from gridrel.contingency.search.highs import MixedIntegerProgram
from gridrel.planning.bounds.linear.ratings.headroom import Headroom, Limit
from gridrel.planning.bounds.linear.supply_tree import Link, SupplyTree

_CELLS = 2048  # into which the tree knapsack divides a tie's kW
_MOST_VERTICES = 1500  # of a tree knapsack
_MOST_VARIABLES = 3000  # of an integer program
_GAP, _MARGIN = 2e-3, 1e-6  # shares of the weight: at which HiGHS may stop, and for its rounding


class Spread(NamedTuple):
    """The vertices that supply meets as it spreads from a tie, depth first."""

    vertex: Ints
    before: Ints  # the position of the one that feeds it, or NONE
    stop: Ints  # the position past all that it feeds
    path_kw: Floats  # the load on the way there, with its own


def spread_from(tree: SupplyTree, near: int, above: int, own_kw: Floats) -> Spread:
    """Among the vertices below `above`: first the subtree of `near`, then on toward the source."""
    parts, path = [np.arange(near, tree.stop[near])], [near]
    while (parent := tree.parent[child := path[-1]]) != above:
        parts += [np.arange(parent, child), np.arange(tree.stop[child], tree.stop[parent])]
        path.append(parent)
    vertex, first = np.concatenate(parts), path[-1]
    position = np.argsort(vertex)  # by vertex, less the first
    on_path = position[np.array(path) - first]
    before = position[(tree.parent[vertex] - first).clip(0)]
    stop = np.arange(len(vertex)) + tree.stop[vertex] - vertex
    before[on_path], stop[on_path] = np.append(NONE, on_path[:-1]), len(vertex)
    kw = own_kw[vertex]
    ended_kw = np.bincount(stop, kw, len(vertex) + 1)[:-1]
    return Spread(vertex, before, stop, np.cumsum(kw - ended_kw))


class Feed(NamedTuple):
    """One tie, as it could serve one outage."""

    tie: Link
    supply: list[Limit]
    way_in: list[Limit]
    on_all: list[Limit]  # those of the way in, as limits on all that it feeds
    spread: Spread

    def most_kw(self, is_raised: bool) -> float:
        limits = (*self.supply, *self.on_all)
        return min((each.best_kw if is_raised else each.kw for each in limits), default=np.inf)


class CutOff:
    """The vertices below an outage, with one weight for each, and the ties that lead to them."""

    def __init__(
        self, room: Headroom, outage: int, top: int, ties: list[Link], weight: Floats
    ) -> None:
        self._room, self._weight, self._kw = room, weight, room.own_kw
        tree = room.paths.tree
        self._vertices = range(outage + 1, tree.stop[outage])
        self.total = float(weight[outage : tree.stop[outage]].sum())
        self.feeds: list[Feed] = []
        for tie in ties:
            if tie.near in self._vertices and tie.far != outage:
                way_in = room.of_way_in(tie, top, outage)
                on_all = [each.more_by(room.before_kw(each)) for each in way_in]
                spread = spread_from(tree, tie.near, outage, self._kw)
                self.feeds.append(Feed(tie, room.of_supply(tie, top), way_in, on_all, spread))
        self._knapsacks: dict[Link, tuple[float, Floats]] = {}

    @property
    def is_short(self) -> bool:
        """Whether some tie cannot carry all the load, at today's ratings."""
        whole_kw = self._kw[self._vertices].sum()
        return any(feed.most_kw(is_raised=False) < whole_kw for feed in self.feeds)

    def within(self, kw: float) -> float:
        """The fractional knapsack: the most weight of any of the vertices, with so many kW."""
        sizes_kw, weights = self._densest_first
        return float(np.interp(kw, sizes_kw, weights))

    def through(self, feed: Feed, kw: float) -> float:
        """The most weight that one tie can restore with so many kW."""
        if len(feed.spread.vertex) > _MOST_VERTICES:
            return self.within(kw)
        if feed.tie not in self._knapsacks:
            self._knapsacks[feed.tie] = self._tree_knapsack(feed)
        cell_kw, best = self._knapsacks[feed.tie]
        return min(float(best[int(min(kw / cell_kw, _CELLS))]), self.within(kw))

    def together(self, is_raised: bool, seconds: float) -> float:
        """The most weight that the ties restore at once, by HiGHS's bound on an integer program.

        With `is_raised`, every tie and rating on offer is built; otherwise none is. The variable
        y(e, v) is 1 if e is the last tie on the way to vertex v:

            y(e, v) ≤ y(e, the vertex before v),   Σ_e y(e, v) ≤ 1,   Σ kW y ≤ each limit

        A tie between two of these vertices needs its far end fed. What it carries counts against
        the other ties, in whichever shares suit them best.
        """
        feeds = [feed for feed in self.feeds if is_raised or not feed.tie.needs]
        alone = [self.through(feed, feed.most_kw(is_raised)) for feed in feeds]
        reached = [np.flatnonzero(f.spread.path_kw <= f.most_kw(is_raised)) for f in feeds]
        most = min(sum(alone), self.within(np.inf))
        is_settled = most <= max(alone, default=0) + _GAP * self.total
        if is_settled or not 0 < sum(map(len, reached)) <= _MOST_VARIABLES:
            return most
        program, vertex = self._program(feeds, reached, is_raised)
        program.limit_time(seconds)
        shares = np.append(self._weight[vertex] / self.total, np.zeros(len(feeds)))
        return min(most, (program.maximise(shares, _GAP, None).most + _MARGIN) * self.total)

    @cached_property
    def _densest_first(self) -> tuple[Floats, Floats]:
        kw, weight = self._kw[self._vertices], self._weight[self._vertices]
        loaded = np.flatnonzero(kw > 0)
        loaded = loaded[np.argsort(-weight[loaded] / kw[loaded])]
        free = weight[kw <= 0].sum()
        return np.cumsum(np.append(0, kw[loaded])), np.cumsum(np.append(free, weight[loaded]))

    def _tree_knapsack(self, feed: Feed) -> tuple[float, Floats]:
        """By whole cells of kW, the most weight of a connected set. Each load is rounded down.

        In depth-first order, each vertex is either fed, or passed over with all that it feeds.
        """
        vertex, _, stop, path_kw = feed.spread
        most_kw = min(feed.most_kw(is_raised=True), self._kw[vertex].sum())
        cell_kw = max(most_kw, 1e-9) / (_CELLS - 1)
        cells, weight = (self._kw[vertex] / cell_kw * (1 - 1e-9)).astype(int), self._weight[vertex]
        best = {len(vertex): np.zeros(_CELLS + 1)}
        for at in range(len(vertex) - 1, -1, -1):
            size, passed = cells[at], best[stop[at]]
            if path_kw[at] > cell_kw * _CELLS:
                best[at] = passed
            elif size or weight[at]:
                best[at] = found = passed.copy()
                fed = best[at + 1][: _CELLS + 1 - size] + weight[at]
                np.maximum(found[size:], fed, out=found[size:])
            else:
                best[at] = best[at + 1]
        return cell_kw, best[0]

    def _program(
        self, feeds: list[Feed], reached: list[Ints], is_raised: bool
    ) -> tuple[MixedIntegerProgram, Ints]:
        """The program, and the vertex of each y. Last come the kW that each tie passes on."""
        vertex = np.concatenate([f.spread.vertex[at] for f, at in zip(feeds, reached, strict=True)])
        of_feed = np.repeat(np.arange(len(feeds)), list(map(len, reached)))
        count, width = len(vertex), len(vertex) + len(feeds)
        unit_kw = self._kw[self._vertices].sum() or 1.0
        is_inner = np.array([feed.tie.far in self._vertices for feed in feeds])
        column, before, first = np.arange(count), [], 0
        for feed, at in zip(feeds, reached, strict=True):
            feeding = feed.spread.before[at]
            before.append(np.where(feeding == NONE, NONE, first + np.searchsorted(at, feeding)))
            first += len(at)
        feeder = np.concatenate(before)

        def picking(columns: Ints) -> sparse.csr_array:
            return sparse.eye_array(width, format="csr")[columns]

        ones = np.ones(count), (np.unique(vertex, return_inverse=True)[1], column)
        rows = [
            (picking(column[feeder != NONE]) - picking(feeder[feeder != NONE]), -np.inf, 0),
            (sparse.csr_array(ones, (ones[1][0].max() + 1, width)), -np.inf, 1),
        ]
        most = np.append(np.ones(count), ~is_inner)
        program = MixedIntegerProgram((np.zeros(width), most), column, rows)

        def carried(numbers: list[int]) -> Floats:
            own = self._kw[vertex] / unit_kw * np.isin(of_feed, numbers)
            return np.append(own, np.isin(np.arange(len(feeds)), numbers))

        def at_most(factors: Floats, kw: float) -> None:
            program.require(factors, -np.inf, kw / unit_kw)

        for numbers, limits in shared_limits(feeds).items():
            kw = min(each.best_kw if is_raised else each.kw for each in limits)
            at_most(carried(list(numbers)), min(kw, 2 * unit_kw))
        for number, feed in enumerate(feeds):
            least_kw, is_own = min(feed.most_kw(is_raised), unit_kw), of_feed == number
            for limit in feed.way_in:  # one that is no lower than a nearer one adds nothing
                if (kw := limit.best_kw if is_raised else limit.kw) < least_kw:
                    beyond, least_kw = self._room.beyond_kw(limit)[vertex] / unit_kw, kw
                    at_most(np.append(beyond * is_own, np.zeros(len(feeds))), kw)
            if is_inner[number]:
                needs = (is_own & (feeder == NONE)) * 1.0 - (~is_own & (vertex == feed.tie.far))
                program.require(np.append(needs, np.zeros(len(feeds))), -np.inf, 0)
        passed_on = carried(np.flatnonzero(is_inner).tolist())
        passed_on[count:] = -1.0 * ~is_inner
        program.require(passed_on, 0, 0)
        return program, vertex


def shared_limits(feeds: list[Feed]) -> dict[tuple[int, ...], list[Limit]]:
    """The limits of the supply, by the positions of the ties whose summed load they bear."""
    users: dict[int, list[tuple[int, Limit]]] = defaultdict(list)
    for number, feed in enumerate(feeds):
        for limit in feed.supply:
            users[limit.element].append((number, limit))
    found = defaultdict(list)
    for pairs in users.values():
        numbers, limits = zip(*pairs, strict=True)
        found[numbers].append(max(limits, key=lambda limit: limit.kw))
    return found
