"""A model of a plan's indices that never exceeds the FMEA's, and that HiGHS can minimise.

Each outage (outages.py) is paired with each vertex of the supply tree whose loads it may interrupt.
A pair's possible durations, from none up to the repair, are its levels (levels.py). From each level
to the next the indices rise by a step, which is paid unless the plan gives the vertex supply by
then (restoration.py) or prevents the outage. So an index is a sum of terms,

    rate × load × step × max(0, 1 - supplied - prevented)

in which `supplied` and `prevented` are concave in the actions (logic.py), so the sum is convex.
Where ratings bind, the folder `ratings` puts ceilings on `supplied`.

This is a fast path for contingency/definition.py, and test_against_enumeration.py holds it to FMEA
on random networks. Where ../coverage.py finds a rule that it does not know, it gives no bound and
only proposes plans. It equals FMEA on radial feeders with ideal transfer, but is lower where:

- an island is short of power or energy, or sections differ in their phases;
- a transfer passes three or more open devices on a path with no normal supply;
- a loop is closed, or a site has several protective devices;
- new protection may fail, or more than three ties of a feeder may;
- a transfer adds an interruption, or delays the repair;
- a damage function prices the blink of fuse saving or of a sectionalizer;
- a sectionalizer worked by hand delays remote restoration;
- chains of more than four ties, or more than six distinct `operate_h`, are possible.
"""

import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import compress, product
from typing import NamedTuple

import numpy as np

from gridrel.compiled import NONE, Floats, Ints, kernel
from gridrel.contingency.outages import PERMANENT
from gridrel.planning.actions import Chosen
from gridrel.planning.bounds.linear.levels import IndexCosts, Level, steps_of
from gridrel.planning.bounds.linear.logic import ONE, ZERO, Logic, LogicBuilder
from gridrel.planning.bounds.linear.outages import Outages, preventable_outages
from gridrel.planning.bounds.linear.ratings.ceilings import Ratings
from gridrel.planning.bounds.linear.ratings.terms import RatedSupply, Supplied
from gridrel.planning.bounds.linear.restoration import Infeed, Pairs
from gridrel.planning.bounds.linear.supplied import SupplyByLevel
from gridrel.planning.bounds.linear.supply_tree import LOOP, SupplyTree
from gridrel.planning.bounds.linear.switchgear import Switchgear
from gridrel.planning.choices import Choices
from gridrel.planning.clock import TooLargeError
from gridrel.topology.adjacency import inherited, sums_below
from gridrel.topology.arrays import sums_by

# These keep the model within about a gigabyte.
_MOST_PAIRS = 1_500_000
_MOST_PAIRS_BY_INFEEDS = 12_000_000
_MOST_TERMS = 25_000_000
_MOST_UNSURE_TIES = 3  # whose failures are counted; the others are taken to close
_CLUSTER_COUNT = 64  # of vertices, by which terms are grouped


class Relaxation(NamedTuple):
    """The model: its variables, and by term its two variables and its weight in each index."""

    logic: Logic
    supplied: Ints
    prevented: Ints
    weight: Floats  # [term, index]
    group: Ints  # of terms with near outages and near loads
    action_count: int
    is_rated: bool

    def indices(self, plan: Chosen) -> Floats:
        return self.totals(self.logic.evaluated(self.taken(plan))[0])

    def taken(self, plan: Chosen) -> Floats:
        taken = np.zeros(self.action_count)
        taken[list(plan)] = 1
        return taken

    def totals(self, values: Floats) -> Floats:
        totals = np.zeros(self.weight.shape[1])
        _add_terms(self.supplied, self.prevented, self.weight, values, totals)
        return totals

    def savings(self, values: Floats, priority: Floats) -> Floats:
        """By variable: the weighted indices that would be saved for each 1 by which it rose."""
        saved = np.zeros(len(values))
        _add_savings(self.supplied, self.prevented, self.weight @ priority, values, saved)
        return saved


def relaxation_of(
    choices: Choices,
    indices: Sequence[str],
    stop: float,
    *,
    is_rough: bool = False,
    refused: float = 0.0,
    load_factors: Floats | float = 1.0,
    ratings: Ratings | None = None,
) -> Relaxation:
    """Build the model for these indices, or raise TooLargeError.

    A rough model leaves out every load that a tie might feed, and is never too large. With a share
    of transfers and islands `refused`, the model is an estimate and no longer a bound. Without
    `ratings`, ties carry any load.
    """
    costs = IndexCosts(choices.network, indices, load_factors)
    return _Modeller(choices, costs, stop, is_rough, refused, ratings).built()


class _Batch(NamedTuple):
    """Outages of one kind, each cleared at the edge above its `top`."""

    kind: int
    outages: Outages
    top: Ints
    infeeds: list[Infeed]


class _Modeller:
    def __init__(
        self,
        choices: Choices,
        costs: IndexCosts,
        stop: float,
        is_rough: bool,
        refused: float,
        ratings: Ratings | None,
    ) -> None:
        self._choices, self._stop, self._is_rough = choices, stop, is_rough
        self._refused = refused
        self._builder = LogicBuilder(len(choices.actions))
        self._tree = tree = SupplyTree(choices)
        self._switchgear = switchgear = Switchgear(choices, tree, self._builder)
        self._costs = costs
        self._rated = RatedSupply(ratings, switchgear) if ratings else None
        vertex = tree.vertex_of(choices.pool["loads"]["node"])
        weights = sums_by(vertex[vertex != NONE], self._costs.weights[vertex != NONE], tree.count)
        self._below = sums_below(tree, weights)
        self._links = [link for link in tree.links if switchgear.success[list(link.sites)].all()]
        self._links = [link for link in self._links if refused < 1 or link.kind == LOOP]
        near = np.bincount([link.near for link in self._links], minlength=tree.count)
        self._has_link = sums_below(tree, near) > 0
        self._infeeds: dict[int, Infeed] = {}
        # By vertex: the nearest at or above it that has protection in every plan.
        marks = np.where(switchgear.always_clears, tree.order, NONE)
        self._protector = inherited(tree, marks).clip(0).astype(np.int64)
        self._pair_count = 0
        self._levels: dict[tuple[int, Level], int] = {}
        self._terms: list[tuple[Ints, Ints, Floats, Ints]] = []

    def built(self) -> Relaxation:
        self._timings, outages = preventable_outages(self._choices, self._tree, self._builder)
        self._most_depth = _MOST_PAIRS // max(len(outages.rate), 1)
        # Outages whose times differ share their indicators, so long as they have the same levels.
        links = {(link.kind, link.start_h): link for link in self._links}.values()
        alike: dict[tuple[int, tuple[Level, ...]], list[int]] = defaultdict(list)
        for number, timing in enumerate(self._timings):
            levels = tuple(steps_of(timing, self._switchgear, links, self._costs))
            alike[timing.kind, levels].append(number)
        batches = [
            batch
            for (kind, _), numbers in alike.items()
            for batch in self._batches(kind, outages.some(np.isin(outages.timing, numbers)))
        ]
        if self._rated and batches:
            self._prepare_ratings(self._rated, batches)
        for batch in batches:
            self._add_batch(batch)
        none = np.zeros(0, int)
        parts = [(none, none, np.zeros((0, self._costs.index_count)), none), *self._terms]
        supplied, prevented, weight, key = map(np.concatenate, zip(*parts, strict=True))
        group = np.unique(key, return_inverse=True)[1]
        variables = supplied.astype(np.int32), prevented.astype(np.int32)
        logic = self._builder.built()
        return Relaxation(
            logic, *variables, weight, group, len(self._choices.actions), bool(self._rated)
        )

    def _prepare_ratings(self, rated: RatedSupply, batches: list[_Batch]) -> None:
        outages = Outages._make(
            map(np.concatenate, zip(*(b.outages for b in batches), strict=True))
        )
        tops = np.concatenate([batch.top for batch in batches])
        hours = outages.rate * np.array([each.repair_h for each in self._timings])[outages.timing]
        rated.prepare(outages.vertex, tops, hours, self._costs)

    def _batches(self, kind: int, outages: Outages) -> Iterator[_Batch]:
        """Group outages by the protection that clears them: the nearest that does not fail."""
        tree, switchgear, parts = self._tree, self._switchgear, []
        success = np.where(tree.in_loop | (kind != PERMANENT), 1, switchgear.success[tree.site])
        top = self._protector[outages.vertex]
        while len(top):
            chance = success[top]
            parts.append((*outages._replace(rate=outages.rate * chance), top))
            outages = outages._replace(rate=outages.rate * (1 - chance)).some(chance < 1)
            top = self._protector[tree.parent[top[chance < 1]]]
        if not parts:
            return
        *columns, top = map(np.concatenate, zip(*parts, strict=True))
        region = np.where(self._has_link[top] & (not self._is_rough), top, NONE)
        for each in np.unique(region).tolist():
            infeeds = [] if each == NONE else self._infeeds_below(each)
            yield _Batch(kind, Outages(*columns).some(region == each), top[region == each], infeeds)

    def _infeeds_below(self, top: int) -> list[Infeed]:
        stop = self._tree.stop[top]
        inside = [n for n, link in enumerate(self._links) if top <= link.near < stop]
        if (len(self._infeeds) + len(inside)) * self._tree.count > _MOST_TERMS:
            raise TooLargeError
        for number in set(inside) - self._infeeds.keys():
            self._infeeds[number] = Infeed(self._links[number], self._tree)
        return [self._infeeds[n] for n in inside if self._infeeds[n].reaches.any()]

    def _add_batch(self, batch: _Batch) -> None:
        """Add a batch's terms. A *case* is a vertex with the protection that clears its outages."""
        outages, count, switchgear = batch.outages, self._tree.count, self._switchgear
        cases, case = np.unique(batch.top * count + outages.vertex, return_inverse=True)
        of_case, pairs, weights = self._pairs(cases % count, cases // count, batch.infeeds)
        rated, every_pair = self._rated, np.arange(len(of_case))
        fits = partial(rated.fits, top=int(batch.top[0])) if rated else None
        by_level = SupplyByLevel(switchgear, pairs, batch.kind, self._is_rough, fits)
        clusters = np.column_stack((pairs.outage, pairs.vertex)) * _CLUSTER_COUNT // count
        timings, timing = np.unique(outages.timing, return_inverse=True)
        for chance, infeeds in self._tie_states(batch.infeeds):
            links = self._links if self._is_rough else [infeed.link for infeed in infeeds]
            steps = [steps_of(self._timings[t], switchgear, links, self._costs) for t in timings]
            for level in dict.fromkeys(level for each in steps for level in each):
                is_full = self._builder.term_count > _MOST_TERMS or time.monotonic() > self._stop
                if is_full and not self._is_rough:
                    raise TooLargeError
                rows = Supplied(every_pair, by_level.at(level, infeeds, int(batch.top[0])), weights)
                if rated:
                    rows = rated.narrowed(pairs, cases[of_case] // count, rows, level, set(links))
                outage, row, weight = _terms(case, of_case[rows.pair], rows.variable, rows.weights)
                step = np.array([each.get(level, self._costs.of()) for each in steps])
                weight = np.einsum("tc,tci->ti", weight, step[timing[outage]])
                weight *= chance * outages.rate[outage, None]
                prevented = outages.prevented[outage]
                key = self._levels.setdefault((batch.kind, level), len(self._levels))
                key = (2 * key + (prevented != ZERO)) * _CLUSTER_COUNT**2
                key += clusters[rows.pair[row]] @ (_CLUSTER_COUNT, 1)
                paid = weight.any(axis=1)
                self._terms.append(
                    (rows.variable[row][paid], prevented[paid], weight[paid], key[paid])
                )

    def _pairs(self, outage: Ints, top: Ints, infeeds: list[Infeed]) -> tuple[Ints, Pairs, Floats]:
        """Pair each outage with each place where load hangs off its path to the protection.

        All that hangs at one place fares alike, so it makes one pair, with its summed weights.
        """
        tree, below = self._tree, self._below
        parts: list[tuple[Ints, Ints, Floats, Ints]] = []
        case, vertex, hanging = np.arange(len(outage)), outage, below[outage]
        child = np.zeros(len(outage), int)
        while len(case) and not (self._is_rough and len(parts) > self._most_depth):
            parts.append((case, vertex, hanging, child))
            self._count_pairs(len(case))
            case, child = case[vertex != top[case]], vertex[vertex != top[case]]
            vertex = tree.parent[child]
            hanging = below[vertex] - below[child]
        case, vertex, weights, child = map(np.concatenate, zip(*parts, strict=True))
        junction = vertex
        if self._is_rough:
            linked = below * self._has_link[:, None]
            weights -= sums_by(tree.parent[1:], linked[1:], tree.count)[vertex]
            weights += linked[child] * (child > 0)[:, None]
        elif infeeds:
            aside, off_path = self._pairs_aside(outage, int(top[0]), infeeds)
            keys = case * tree.count + vertex
            order = np.argsort(keys)
            holder = order[np.searchsorted(keys[order], aside[0] * tree.count + aside[2])]
            weights -= sums_by(holder, off_path, len(weights))
            case, vertex, junction = map(np.append, (case, vertex, junction), aside)
            weights = np.concatenate((weights, off_path))
        weights[weights < 1e-12 * below[0]] = 0
        rows = np.flatnonzero(weights.any(axis=1))
        return case[rows], Pairs(outage[case], vertex, junction).some(rows), weights[rows]

    def _pairs_aside(
        self, outage: Ints, top: int, infeeds: list[Infeed]
    ) -> tuple[tuple[Ints, Ints, Ints], Floats]:
        """List the further pairs along side branches that lead to a tie, which may feed them."""
        tree, everyone = self._tree, np.arange(self._tree.count)
        leads_to = np.full(tree.count, NONE)
        for number, infeed in enumerate(infeeds):
            leads_to[(infeed.junctions == everyone) & (everyone > top)] = number
        trunk = np.flatnonzero(leads_to != NONE)
        hanging = self._below - sums_by(tree.parent[trunk], self._below[trunk], tree.count)
        is_reached = np.any([infeed.reaches[trunk] for infeed in infeeds], axis=0)
        trunk = trunk[is_reached & (hanging[trunk] > 1e-12 * self._below[0]).any(axis=1)]
        self._count_pairs(len(outage) * len(trunk))
        pair_count = len(outage) * (len(trunk) + tree.depth[outage].mean())
        if pair_count * len(infeeds) > _MOST_PAIRS_BY_INFEEDS:
            raise TooLargeError
        with_infeed = np.array([infeed.junctions[outage] for infeed in infeeds]).T
        junction = np.minimum(with_infeed[:, leads_to[trunk]], trunk)
        case, column = np.nonzero(junction != trunk)
        return (case, trunk[column], junction[case, column]), hanging[trunk[column]]

    def _count_pairs(self, count: int) -> None:
        self._pair_count += count
        if self._pair_count > _MOST_PAIRS and not self._is_rough:
            raise TooLargeError

    def _tie_states(self, infeeds: list[Infeed]) -> Iterator[tuple[float, list[Infeed]]]:
        """Each way in which the least sure ties close or fail: its chance, and the links left."""
        success = self._switchgear.success
        sites = {site for infeed in infeeds for site in infeed.link.sites if success[site] < 1}
        unsure = sorted(sites, key=lambda site: (success[site], site))[:_MOST_UNSURE_TIES]
        if self._refused:
            yield self._refused, [infeed for infeed in infeeds if infeed.link.kind == LOOP]
        for fails in product((False, True), repeat=len(unsure)):
            failed = set(compress(unsure, fails))
            chance = np.prod(np.where(fails, 1 - success[unsure], success[unsure]))
            if share := float(chance) * (1 - self._refused):
                yield share, [e for e in infeeds if failed.isdisjoint(e.link.sites)]


def _terms(case: Ints, of_case: Ints, supplied: Ints, weights: Floats) -> tuple[Ints, Ints, Floats]:
    """List the terms: for each outage and distinct indicator, the outage, a pair and the weight.

    `case` is by outage, and the rest by pair.
    """
    pairs = np.flatnonzero(supplied != ONE)
    keys = of_case[pairs] * (supplied.max(initial=0) + 1) + supplied[pairs]
    _, first, merged = np.unique(keys, return_index=True, return_inverse=True)
    weights, pairs = sums_by(merged, weights[pairs], len(first)), pairs[first]
    sizes = np.bincount(of_case[pairs], minlength=case.max() + 1)
    outage = np.repeat(np.arange(len(case)), sizes[case])
    shift = (np.cumsum(sizes) - sizes)[case] - (np.cumsum(sizes[case]) - sizes[case])
    term = np.arange(len(outage)) + shift[outage]
    return outage, pairs[term], weights[term].astype(float)


@kernel
def _add_terms(
    supplied: Ints, prevented: Ints, weight: Floats, values: Floats, totals: Floats
) -> None:
    for term in range(len(supplied)):
        share = 1.0 - values[supplied[term]] - values[prevented[term]]
        if share > 0:
            for index in range(len(totals)):
                totals[index] += share * weight[term, index]


@kernel
def _add_savings(
    supplied: Ints, prevented: Ints, weight: Floats, values: Floats, saved: Floats
) -> None:
    for term in range(len(supplied)):
        if values[supplied[term]] + values[prevented[term]] < 1 - 1e-6:
            saved[supplied[term]] += weight[term]
            saved[prevented[term]] += weight[term]
