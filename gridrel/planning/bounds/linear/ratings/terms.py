"""Writes the ceilings that ratings set into one relaxation.

At each level of an outage, the terms of all the loads below it become one, whose share supplied is

    min(Σ weight × supplied, islands + the ceiling of the ties that can close by then)

That is concave in the actions, as each of its parts is. Where the dead zone may reach higher up,
and cut off other ties, the same is done again for each such *head*, around the term of the last.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridrel.compiled import NONE, Floats, Ints
from gridrel.planning.bounds.linear.levels import IndexCosts, Level
from gridrel.planning.bounds.linear.logic import FIRST_ACTION, ONE, ZERO
from gridrel.planning.bounds.linear.ratings.ceilings import Ceilings, Form, Part, Ratings
from gridrel.planning.bounds.linear.ratings.most_restored import spread_from
from gridrel.planning.bounds.linear.restoration import Pairs
from gridrel.planning.bounds.linear.supply_tree import ROOT, TIE, Link
from gridrel.planning.bounds.linear.switchgear import PREPARED, Moment, PathCount, Switchgear
from gridrel.topology.adjacency import inherited, sums_below

_MOST_HEADS = 4  # whose ceilings are put on one outage


class Supplied(NamedTuple):
    """By row: the pair that it stands for, its variable of supply, and its weights."""

    pair: Ints
    variable: Ints
    weights: Floats


class RatedSupply:
    """Narrows the relaxation's supply to what ratings allow."""

    def __init__(self, ratings: Ratings, switchgear: Switchgear) -> None:
        self._ratings, self._switchgear, self._builder = ratings, switchgear, switchgear.builder
        tree = switchgear.tree
        best, worst = switchgear.success[tree.site], switchgear.worst_success[tree.site]
        holds = switchgear.always_clears & ~tree.in_loop
        sure = inherited(tree, np.where(holds & (worst == 1), tree.order, NONE)).clip(ROOT)
        # By the vertex whose protection clears in the model: the highest that may in some plan.
        self._top: Ints = np.where(holds & (worst == best), tree.order, sure)
        # By vertex: the nearest above with other ties below it, unless a device always parts them.
        near = np.bincount([e.near for e in tree.links if e.kind == TIE], minlength=tree.count)
        ends, fixed = sums_below(tree, near), switchgear.isolating(PREPARED, upstream=True).fixed
        fork = inherited(tree, np.where(ends[tree.parent] > ends, tree.parent, NONE))
        self._fork: Ints = np.where(fixed[fork] == fixed, fork, NONE)
        self._may_bind = ratings.may_bind.copy()
        for _ in range(_MOST_HEADS - 1):
            self._may_bind |= self._may_bind[self._fork] & (self._fork != NONE)
        self._fits: dict[tuple[Link, Moment, int], Ints | None] = {}

    def prepare(self, outages: Ints, tops: Ints, hours: Floats, costs: IndexCosts) -> None:
        """Have the ceilings worked out. By outage: its vertex, top, and rate times repair time."""
        at_stake_h: dict[tuple[int, int], float] = defaultdict(float)
        for row in np.flatnonzero(self._may_bind[outages] & (hours > 0)).tolist():
            for head in self._heads(int(outages[row]), int(tops[row])):
                at_stake_h[head, int(self._top[tops[row]])] += hours[row]
        self._ratings.prepare(at_stake_h, costs)

    def narrowed(
        self, pairs: Pairs, tops: Ints, ideal: Supplied, level: Level, links: Collection[Link]
    ) -> Supplied:
        """The rows at one level, where just these `links` work. `tops` is by pair."""
        moment = next((route.moment for route in level.routes if route.link == TIE), None)
        if moment is None or not len(rows := np.flatnonzero(self._may_bind[pairs.outage])):
            return ideal
        latest = max(route.moment for route in level.routes)
        keys = tops[rows] * self._switchgear.tree.count + pairs.outage[rows]
        order, weights, added = np.argsort(keys, kind="stable"), ideal.weights.copy(), []
        for own in np.split(rows[order], np.flatnonzero(np.diff(keys[order])) + 1):
            outage, top = int(pairs.outage[own[0]]), int(tops[own[0]])
            by_part: dict[Part, list[Ceilings]] = defaultdict(list)
            for head in self._heads(outage, top):
                for part, ceilings in self._ratings.of(head, int(self._top[top])).items():
                    by_part[part].append(ceilings)
            for (column, shares, _), nested in by_part.items():
                inner, inner_total, left = ZERO, 0.0, own
                for ceilings in nested:
                    is_below, total = pairs.junction[left] >= ceilings.head, ceilings.total
                    below, left = left[is_below], left[~is_below]
                    variables = np.append(ideal.variable[below], inner)
                    parts = np.append(ideal.weights[below, column], inner_total) / total
                    lift = self._parting(outage, ceilings.head, latest)
                    forms = self._ceilings(ceilings, lift, moment, links)
                    inner = self._builder.least_of([_weighted(variables, parts), *forms])
                    inner_total = total
                    weights[below] -= np.array(shares) * ideal.weights[below]
                added.append((own[0], inner, np.array(shares) * inner_total))
        if not added:
            return ideal
        weights[np.abs(weights) < 1e-12 * np.abs(ideal.weights)] = 0
        both = zip(ideal._replace(weights=weights), zip(*added, strict=True), strict=True)
        return Supplied._make(map(np.concatenate, both))

    def fits(self, tie: Link, moment: Moment, top: int) -> Ints | None:
        """By vertex below an outage: the tie can carry the least that it must, to feed it.

        That is the load on the way, and all that no operable device parts from it. Take the first
        vertices that supply meets, up to where their load passes the tie's limit. One of them must
        be left out, so an operable device stands among them, and not on the way. This is a *cover
        inequality*. It tells the model that a motor on a tie needs another not too far in.
        """
        if (key := (tie, moment, int(self._top[top]))) not in self._fits:
            self._fits[key] = self._covered(*key) if tie.kind == TIE else None
        return self._fits[key]

    def _covered(self, tie: Link, moment: Moment, top: int) -> Ints | None:
        room, tree = self._ratings.lightest, self._switchgear.tree
        most_kw = min((limit.best_kw for limit in room.of_supply(tie, top)), default=np.inf)
        if room.below_kw[top] <= most_kw or tie.near == top or room.own_kw.min() < 0:
            return None
        vertex, before, _, path_kw = spread_from(tree, tie.near, top, room.own_kw)
        size = int(np.searchsorted(np.cumsum(room.own_kw[vertex]), most_kw, "right")) + 1
        if size > len(vertex):
            return None
        # An edge goes by the vertex below it. What each vertex has left is its feeder's, less that.
        edges = np.maximum(vertex[1:size], vertex[before[1:size]])
        switches = self._switchgear.isolating(moment, upstream=False)
        fixed, chosen, parent = switches.fixed, switches.chosen, tree.parent[edges]
        kinds = fixed[edges] > fixed[parent], chosen[edges] != chosen[parent]
        aside, last = np.tile(np.sum(kinds, axis=1), (size, 1)), np.arange(len(vertex))
        for at, feeder in enumerate(before.tolist()[1:], 1):
            if at < size:
                aside[at] = aside[feeder] - (kinds[0][at - 1], kinds[1][at - 1])
            else:
                last[at] = last[feeder]
        found = np.where(aside[:, 0] > 0, ONE, ZERO)
        if len(open_ := np.flatnonzero((aside[:, 0] == 0) & (aside[:, 1] > 0))):
            variables, ends = np.append(chosen[edges], chosen[parent]), vertex[open_]
            signs, width = np.repeat([1.0, -1.0], len(edges)), self._builder.variable_count
            (among,) = self._builder.sums(_forms(variables[None], signs, width))
            junction = tree.junctions(tie.near)[ends]
            on_the_way = chosen[ends], chosen[np.full(len(ends), tie.near)], chosen[junction]
            variables = np.column_stack((np.full(len(ends), among), *on_the_way))
            signs, width = np.array([1.0, -1, -1, 2]), self._builder.variable_count
            found[open_] = self._builder.sums(_forms(variables, signs, width))
        fits = np.full(tree.count, ONE)
        fits[vertex] = np.where(path_kw <= most_kw, found[last], ZERO)
        return fits

    def _heads(self, outage: int, top: int) -> list[int]:
        """The outage's vertex, and those above it where the dead zone may cut off further ties."""
        heads = [outage]
        while (fork := int(self._fork[heads[-1]])) >= top and len(heads) < _MOST_HEADS:
            heads.append(fork)
        return heads

    def _parting(self, outage: int, head: int, moment: Moment) -> Form:
        """The devices that keep a head out of the dead zone, so that it may be fed from above.

        The moment is a level's latest, since a transfer takes longer to count than that does.
        """
        counts = self._switchgear.isolating(moment, upstream=True), self._switchgear.sectionalizing
        return _summed(_between(count, outage, head) for count in counts)

    def _ceilings(
        self, ceilings: Ceilings, lift: Form, moment: Moment, links: Collection[Link]
    ) -> list[Form]:
        """With the ties summed as a flow is, so that those which share a limit keep it together.

        They no longer bind where `lift` is 1 or more.
        """
        switchgear, head = self._switchgear, ceilings.head
        downward = switchgear.isolating(moment, upstream=False)
        closes, parts = switchgear.ties_close(moment), dict[frozenset[Link], int]()
        for tie, forms in ceilings.by_tie.items():
            needs = {*closes[list(tie.sites)].tolist(), *(FIRST_ACTION + n for n in tie.needs)}
            if tie in links and ZERO not in needs:
                gates = [{variable: 1.0} for variable in sorted(needs)]
                gates.append(_between(downward, tie.near, head))
                gates = [_scaled(gate, forms[0][ONE]) for gate in gates if gate != {ONE: 1.0}]
                parts[frozenset([tie])] = self._builder.least_of([*forms, *gates])
        for group in sorted(ceilings.by_group, key=len):
            if members := [each for each in parts if each <= group]:
                summed = {parts.pop(each): 1.0 for each in members}
                parts[group] = self._builder.least_of([summed, *ceilings.by_group[group]])
        return [
            _summed([form, ceilings.islands, _scaled(lift, max(1 - form.get(ONE, 0.0), 0.0))])
            for form in (dict.fromkeys(parts.values(), 1.0), *ceilings.of_all)
        ]


def _between(count: PathCount, lower: int, upper: int) -> Form:
    """The number of devices on the way up, or 1 if there always is one."""
    if count.fixed[lower] > count.fixed[upper]:
        return {ONE: 1.0}
    return _summed([{int(count.chosen[lower]): 1.0}, {int(count.chosen[upper]): -1.0}])


def _weighted(variables: Ints, shares: Floats) -> Form:
    """What the shares lack of 1 counts as supplied, since a rough model leaves it out."""
    distinct, same = np.unique(np.append(variables, ONE), return_inverse=True)
    sums = np.bincount(same, np.append(shares, max(1 - shares.sum(), 0.0)))
    return dict(zip(distinct.tolist(), sums.tolist(), strict=True))


def _scaled(form: Form, times: float) -> Form:
    return {variable: times * factor for variable, factor in form.items()}


def _summed(forms: Iterable[Form]) -> Form:
    total = Counter[int]()
    for form in forms:
        total.update(form)
    return {variable: f for variable, f in total.items() if f and variable != ZERO} or {ZERO: 1.0}


def _forms(variables: Ints, factors: Floats, width: int) -> sparse.csr_array:
    """A form for each row of `variables`, with one factor for each column."""
    rows, columns = np.nonzero(variables != ZERO)
    cells = factors[columns], (rows, variables[rows, columns])
    return sparse.csr_array(cells, (len(variables), width))
