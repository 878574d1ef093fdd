"""Whether a vertex has supply at one moment after an outage, as conditions on the plan.

These are the steps isolate, restore upstream and transfer of contingency/definition.py, for all
plans at once. Ratings are left to the folder `ratings`, and a generator counts as a tie. Wherever
the definition gives a vertex supply, its indicator here is 1. relaxation.py says when the reverse
holds too.
"""

from collections.abc import Callable
from functools import reduce
from operator import or_
from typing import NamedTuple

import numpy as np

from gridrel.compiled import Flags, Ints
from gridrel.contingency.outages import PERMANENT
from gridrel.planning.bounds.linear.logic import FIRST_ACTION, ONE, ZERO, Ways
from gridrel.planning.bounds.linear.supply_tree import ROOT, Link, SupplyTree
from gridrel.planning.bounds.linear.switchgear import CLEARED, PREPARED, Moment, Switchgear
from gridrel.topology.adjacency import sums_above

# Chains of ties are followed exactly up to this length. Longer ones are taken to work.
_LONGEST_CHAIN = 4

# By vertex below an outage: whether ratings let a link feed it at a moment. None if they always do.
Fits = Callable[[Link, Moment], Ints | None]


class Pairs(NamedTuple):
    """Pairs of an outage's vertex and another, with the junction of their paths to the source."""

    outage: Ints
    vertex: Ints
    junction: Ints

    def some(self, rows: Ints | Flags) -> "Pairs":
        return Pairs(self.outage[rows], self.vertex[rows], self.junction[rows])


class _Gates(NamedTuple):
    """For each outage, some vertices on its path from the source, and whether supply passes."""

    places: Ints  # [outage, k], from the source down
    passes: Ints  # [outage, k]: supply gets past the first k of them
    is_inner: Flags  # by infeed: the outages may cut off its far end

    def of(self, position: Ints, pairs: Pairs) -> Ints:
        passed = np.sum(self.places[position] <= pairs.junction[:, None], axis=1)
        return np.asarray(self.passes[position, passed])


class Infeed:
    """The near end of a link, and what it takes for supply to spread from there.

    Attributes:
        junctions: By vertex, where its path to the source joins this end's.
        far_junctions: The same for the link's other end.
        reaches: By vertex, the link has enough phases for every zone on the way there.
        ceiling: The highest vertex that it reaches.
    """

    def __init__(self, link: Link, tree: SupplyTree) -> None:
        self.link, self.junctions = link, tree.junctions(link.near)
        self.far_junctions = tree.junctions(link.far)
        self.reaches: Flags = np.ones(tree.count, bool)
        if (is_wider := tree.phases > link.phases).any():
            passed = sums_above(tree, is_wider)
            on_the_way = passed + passed[link.near] - 2 * passed[self.junctions]
            self.reaches = on_the_way + is_wider[self.junctions] == 0
        self.ceiling = int(self.reaches.argmax())
        self.is_unprotected: Ints | None = None  # see Switchgear.unprotected_up_to


class Restoration:
    """Builds the indicators of supply at one moment, for one kind of outage."""

    def __init__(
        self, switchgear: Switchgear, moment: Moment, kind: int, is_rough: bool, fits: Fits | None
    ) -> None:
        """A rough model takes all tripped protection to close again at once."""
        self._switchgear, self._moment, self._fits = switchgear, moment, fits
        self._tree, self._builder = switchgear.tree, switchgear.builder
        self._sectionalizes = kind == PERMANENT and bool(switchgear.sectionalizing.is_ever)
        # An open sectionalizer bounds the dead zone even before it can be operated.
        self._may_stay_open = self._sectionalizes and not switchgear.all_operable(moment)
        self._upward = switchgear.isolating(moment, upstream=True)
        self._closes: Ints = np.full(self._tree.count, ZERO if moment == CLEARED else ONE)
        if moment not in (CLEARED, PREPARED) and not is_rough:
            self._closes = switchgear.closes_again(moment)

    def from_above(self, outage: Ints, junction: Ints) -> Ints:
        """Whether a vertex on the outage's path to the source is fed along that path.

        Either protection in between spared it, or a switch in between is open and the protection
        above has closed again.
        """
        sectionalized = self._sectionalized(outage, junction)
        is_apart = self._upward.between(outage, junction)
        if self._may_stay_open:
            is_apart |= sectionalized
        is_spared = self._switchgear.clearing.between(outage, junction) | sectionalized
        is_fed = is_spared | Ways.of(self._closes[junction])
        if self._moment == CLEARED:
            return self._builder.all_of(is_spared)
        return self._builder.all_of(is_apart, is_fed)

    def by_links(self, pairs: Pairs, from_above: Ints, infeeds: list[Infeed], top: int) -> Ints:
        """Whether each pair's vertex is fed from above or by a link. All above `top` is live."""
        if not infeeds:
            return from_above
        outages, position = np.unique(pairs.outage, return_inverse=True)
        live = np.tile([self._can_close(infeed.link) for infeed in infeeds], (len(outages), 1))
        far = np.column_stack([infeed.far_junctions[outages] for infeed in infeeds])
        far = np.where(far < top, ROOT, far)
        gates = self._gates(outages, infeeds, live, far)
        self._follow_chains(outages, infeeds, live, gates)
        return self._fed(pairs, from_above, infeeds, live[position], gates.of(position, pairs))

    def _gates(self, outages: Ints, infeeds: list[Infeed], live: Ints, far: Ints) -> _Gates:
        """Add valid inequalities for ties that lead back into the faulted feeder.

        Take a vertex on the path from the source to the fault. Load beyond it has supply only if
        that vertex is outside the dead zone, or a live tie goes round it. Every whole plan meets
        this already. Without it, the linear program could buy half a switch and count that half
        once for each of two ties, and its bound would be far lower.
        """
        count, builder = len(outages), self._builder
        near = np.column_stack([infeed.junctions[outages] for infeed in infeeds])
        places = np.sort(np.column_stack((far, outages)), axis=1)
        is_new = np.diff(places, axis=1, prepend=ROOT) > 0
        is_new &= (far > ROOT).any(axis=1, keepdims=True)
        passing = []
        for e, infeed in enumerate(infeeds):
            end = np.full(count, infeed.link.near)
            passes = is_new.any(axis=1) & (far[:, e] < near[:, e])
            is_alive = self._outside_dead_zone(outages, end, near[:, e]).only(passes)
            passing.append(Ways.of(builder.all_of(Ways.of(live[:, e]), is_alive)))
        past = np.full((count, places.shape[1] + 1), ONE)
        for k, place in enumerate(places.T):
            ways = self._outside_dead_zone(outages, place, place)
            for e, link in enumerate(passing):
                ways |= link.only((far[:, e] < place) & (place <= near[:, e]))
            found = builder.all_of(*(w.waived(~is_new[:, k]) for w in (ways, Ways.of(past[:, k]))))
            past[:, k + 1] = np.where(is_new[:, k], found, past[:, k])
        return _Gates(places, past, np.asarray((far > ROOT).any(axis=0)))

    def _follow_chains(
        self, outages: Ints, infeeds: list[Infeed], live: Ints, gates: _Gates
    ) -> None:
        """Narrow `live`, by outage and infeed, to the links whose far end has supply."""
        links, builder = [infeed.link for infeed in infeeds], self._builder
        inner = [e for e in range(len(links)) if gates.is_inner[e] and live[0, e]]
        if not inner:
            return
        position = np.repeat(np.arange(len(outages)), len(inner))
        junctions = np.column_stack([infeeds[e].far_junctions[outages] for e in inner]).ravel()
        far = np.tile([links[e].far for e in inner], len(outages))
        pairs = Pairs(outages[position], far, junctions)
        # A chain never comes back through the link that it is to feed.
        ends = [(*sorted((link.near, link.far)), link.sites) for link in links]
        is_other = np.tile([[ends[e] != other for other in ends] for e in inner], (len(outages), 1))
        can_close = Ways.of(live[:, inner].ravel())
        from_above = self.from_above(pairs.outage, pairs.junction)
        chain = len({ends[e] for e in inner}) - (len(inner) == len(links))
        if is_cut_short := chain > _LONGEST_CHAIN:
            has_supply = self._outside_dead_zone(*pairs)
        else:
            has_supply = Ways.of(from_above)
        for _ in range(2 if is_cut_short else chain):
            live[:, inner] = builder.all_of(can_close, has_supply).reshape(len(outages), -1)
            others = live[position] * is_other
            fed = self._fed(pairs, from_above, infeeds, others, gates.of(position, pairs))
            has_supply = Ways.of(fed)
        live[:, inner] = builder.all_of(can_close, has_supply).reshape(len(outages), -1)

    def _can_close(self, link: Link) -> int:
        variables = {*self._switchgear.ties_close(self._moment)[list(link.sites)].tolist()} - {ONE}
        variables |= {FIRST_ACTION + action for action in link.needs}
        if len(variables) <= 1 or ZERO in variables:
            return min(variables, default=ONE)
        conditions = (Ways.of(np.array([variable])) for variable in sorted(variables))
        return int(self._builder.all_of(*conditions, is_shared=True)[0])

    def _fed(
        self, pairs: Pairs, from_above: Ints, infeeds: list[Infeed], live: Ints, gate: Ints
    ) -> Ints:
        """Whether each pair's vertex is fed, given by pair and infeed the links that are `live`.

        Supply from an infeed meets the path from the outage to the vertex somewhere, and that place
        must be outside the dead zone. The farther along the path, the easier that is. So the vertex
        is fed if each such place is outside, or a live infeed meets the path beyond it.
        """
        outage, junction = pairs.outage[:, None], pairs.junction[:, None]
        with_outage = np.column_stack([infeed.junctions[pairs.outage] for infeed in infeeds])
        with_vertex = np.column_stack([infeed.junctions[pairs.vertex] for infeed in infeeds])
        meeting = np.maximum(np.maximum(with_outage, with_vertex), junction)
        is_upstream = with_vertex <= junction
        helps = np.column_stack([infeed.reaches[pairs.vertex] for infeed in infeeds])
        helps &= (live != ZERO) & (meeting != outage) & (from_above != ONE)[:, None]
        helps &= ~(is_upstream & (self._closes[junction] == ONE))
        rows, used = np.flatnonzero(helps.any(axis=1)), np.flatnonzero(helps.any(axis=0))
        fed = from_above.copy()
        if not len(rows):
            return fed
        pairs, helps, meeting = pairs.some(rows), helps[rows], meeting[rows]
        turning = np.where(is_upstream[rows], meeting, pairs.junction[:, None])
        depth, above, live = self._tree.depth, Ways.of(from_above[rows]), live[rows] * helps
        distance = np.where(helps, depth[meeting] - 2 * depth[turning], -np.inf)
        feeds = {e: self._spreading(infeeds[e], pairs, meeting[:, e], live[:, e]) for e in used}
        conditions = [reduce(or_, feeds.values(), above), Ways.of(gate[rows])]
        for e in used:
            is_repeat = (distance[:, :e] == distance[:, [e]]).any(axis=1)
            is_needed = helps[:, e] & ~is_repeat
            ways = self._outside_dead_zone(pairs.outage, meeting[:, e], turning[:, e], is_needed)
            ways |= above.only(turning[:, e] != pairs.junction)
            for other in used:
                if (is_beyond := is_needed & (distance[:, other] > distance[:, e])).any():
                    ways |= feeds[other].only(is_beyond)
            conditions.append(ways.waived(~is_needed))
        fed[rows] = self._builder.all_of(*conditions)
        return fed

    def _spreading(self, infeed: Infeed, pairs: Pairs, meeting: Ints, live: Ints) -> Ways:
        """Whether the link is live, and nothing else stands between it and the pair's vertex."""
        conditions, is_plain = [Ways.of(live)], np.ones(len(live), bool)
        # From higher up, supply cannot pass protection that has tripped.
        if (is_higher := (live != ZERO) & (infeed.junctions[pairs.outage] < pairs.junction)).any():
            if infeed.is_unprotected is None:
                infeed.is_unprotected = self._switchgear.unprotected_up_to(infeed.junctions)
            conditions.append(Ways.of(infeed.is_unprotected[pairs.junction]).waived(~is_higher))
        # A link with few phases needs a switch between its lateral and the wider line above.
        if (is_lateral := (live != ZERO) & (pairs.junction < infeed.ceiling)).any():
            switches = self._switchgear.isolating(PREPARED, upstream=False)
            trunk = np.full(len(live), self._tree.parent[infeed.ceiling])
            conditions.append(switches.between(meeting, trunk).waived(~is_lateral))
        if self._fits and (fits := self._fits(infeed.link, self._moment)) is not None:
            conditions.append(Ways.of(fits[pairs.vertex]).waived(pairs.junction != pairs.outage))
        for condition in conditions[1:]:
            is_plain &= condition.is_sure
        added = self._builder.all_of(*(condition.waived(is_plain) for condition in conditions))
        return Ways.of(np.where(is_plain, live, added))

    def _outside_dead_zone(
        self, outage: Ints, vertex: Ints, junction: Ints, is_needed: Flags | bool = True
    ) -> Ways:
        downward = self._switchgear.isolating(self._moment, upstream=False)
        ways = self._upward.between(outage, junction) | downward.between(vertex, junction)
        if self._may_stay_open:
            ways |= self._sectionalized(outage, np.where(is_needed, junction, outage))
        return ways

    def _sectionalized(self, outage: Ints, junction: Ints) -> Ways:
        """Whether a sectionalizer in between opens in a recloser's dead time."""
        if not self._sectionalizes:
            return Ways.never(len(outage))
        between = self._switchgear.sectionalizing.between(outage, junction)
        recloses = Ways.of(self._switchgear.under_a_recloser[junction])
        return Ways.of(self._builder.all_of(between, recloses))
