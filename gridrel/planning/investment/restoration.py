"""Whether a vertex has supply at some stage after an outage, as gates of a circuit."""

from functools import reduce
from operator import or_
from typing import NamedTuple

import numpy as np

from gridrel.compiled import Flags, Ints
from gridrel.planning.investment.circuit import FIRST_ACTION, ONE, ZERO, CircuitBuilder, Ways
from gridrel.planning.investment.supply_tree import ROOT, Link, SupplyTree
from gridrel.planning.investment.switchgear import CLEARED, PREPARED, Stage, Switchgear

# Chains of ties are followed exactly up to this length. Longer ones are taken to work.
_LONGEST_CHAIN = 4


class Pairs(NamedTuple):
    """Pairs of an outage's vertex and another, with the junction of their paths to the source."""

    outage: Ints
    vertex: Ints
    junction: Ints

    def some(self, rows: Ints | Flags) -> "Pairs":
        return Pairs(self.outage[rows], self.vertex[rows], self.junction[rows])


class _Gateways(NamedTuple):
    """For each outage, some places on its path from the source, and whether supply gets past."""

    places: Ints  # [outage, k], from the source down
    gates: Ints  # [outage, k]: it gets past the first k of them
    is_inner: Flags  # by entry: the outages may cut off its far end

    def of(self, position: Ints, pairs: Pairs) -> Ints:
        passed = np.sum(self.places[position] <= pairs.junction[:, None], axis=1)
        return np.asarray(self.gates[position, passed])


class Entry:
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
            passed = is_wider.astype(int)
            for layer in tree.layers:
                passed[layer] += passed[tree.parent[layer]]
            on_the_way = passed + passed[link.near] - 2 * passed[self.junctions]
            self.reaches = on_the_way + is_wider[self.junctions] == 0
        self.ceiling = int(self.reaches.argmax())
        self.is_unguarded: Ints | None = None  # see Switchgear.no_guard_up_to


class Restoration:
    """The state of the network at one stage, for outages whose effects stay below some vertex."""

    def __init__(
        self,
        tree: SupplyTree,
        gear: Switchgear,
        builder: CircuitBuilder,
        stage: Stage,
        sectionalizes: bool,
        is_rough: bool,
    ) -> None:
        """A rough one takes all tripped protection to close again at once."""
        self._tree, self._gear, self._builder, self._stage = tree, gear, builder, stage
        self._sectionalizes = sectionalizes and bool(gear.sectionalizing.is_ever)
        self._may_be_stuck = self._sectionalizes and not gear.all_operable(stage)
        self._upward = gear.isolating(stage, upstream=True)
        self._closes: Ints = np.full(tree.count, ZERO if stage == CLEARED else ONE)
        if stage not in (CLEARED, PREPARED) and not is_rough:
            self._closes = gear.closes_again(stage)

    def from_above(self, outage: Ints, junction: Ints) -> Ints:
        """A vertex on the outage's path to the source is fed along that path.

        Either protection in between spared it, or a switch in between is open and the protection
        above has closed again.
        """
        sectionalized = self._sectionalized(outage, junction)
        is_apart = self._upward.between(outage, junction)
        if self._may_be_stuck:
            is_apart |= sectionalized
        is_spared = self._gear.clearing.between(outage, junction) | sectionalized
        is_fed = is_spared | Ways.of(self._closes[junction])
        if self._stage == CLEARED:
            return self._builder.all_of(is_spared)
        return self._builder.all_of(is_apart, is_fed)

    def by_links(self, pairs: Pairs, from_above: Ints, entries: list[Entry], top: int) -> Ints:
        """Each pair's vertex is fed from above or through a link. All beyond `top` has supply."""
        if not entries:
            return from_above
        outages, position = np.unique(pairs.outage, return_inverse=True)
        live = np.tile([self._can_close(entry.link) for entry in entries], (len(outages), 1))
        far = np.column_stack([entry.far_junctions[outages] for entry in entries])
        far = np.where(far < top, ROOT, far)
        gates = self._gateways(outages, entries, live, far)
        self._follow_chains(outages, entries, live, gates)
        return self._fed(pairs, from_above, entries, live[position], gates.of(position, pairs))

    def _gateways(self, outages: Ints, entries: list[Entry], live: Ints, far: Ints) -> _Gateways:
        """Supply gets below a vertex on the outage's path only through it, or by a link past it.

        That follows from the other conditions in any whole plan. It keeps the linear programme
        from counting one part of a switch once for each tie.
        """
        count, builder = len(outages), self._builder
        near = np.column_stack([entry.junctions[outages] for entry in entries])
        places = np.sort(np.column_stack((far, outages)), axis=1)
        is_new = np.diff(places, axis=1, prepend=ROOT) > 0
        is_new &= (far > ROOT).any(axis=1, keepdims=True)
        passing = []
        for e, entry in enumerate(entries):
            end = np.full(count, entry.link.near)
            passes = is_new.any(axis=1) & (far[:, e] < near[:, e])
            is_alive = self._outside_dead_zone(outages, end, near[:, e]).only(passes)
            passing.append(Ways.of(builder.all_of(Ways.of(live[:, e]), is_alive)))
        gates = np.full((count, places.shape[1] + 1), ONE)
        for k, place in enumerate(places.T):
            ways = self._outside_dead_zone(outages, place, place)
            for e, link in enumerate(passing):
                ways |= link.only((far[:, e] < place) & (place <= near[:, e]))
            found = builder.all_of(*(w.waived(~is_new[:, k]) for w in (ways, Ways.of(gates[:, k]))))
            gates[:, k + 1] = np.where(is_new[:, k], found, gates[:, k])
        return _Gateways(places, gates, np.asarray((far > ROOT).any(axis=0)))

    def _follow_chains(
        self, outages: Ints, entries: list[Entry], live: Ints, gateways: _Gateways
    ) -> None:
        """Narrow `live`, by outage and entry, to the links whose far end has supply."""
        links, builder = [entry.link for entry in entries], self._builder
        inner = [e for e in range(len(links)) if gateways.is_inner[e] and live[0, e]]
        if not inner:
            return
        position = np.repeat(np.arange(len(outages)), len(inner))
        junctions = np.column_stack([entries[e].far_junctions[outages] for e in inner]).ravel()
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
            fed = self._fed(pairs, from_above, entries, others, gateways.of(position, pairs))
            has_supply = Ways.of(fed)
        live[:, inner] = builder.all_of(can_close, has_supply).reshape(len(outages), -1)

    def _can_close(self, link: Link) -> int:
        nodes = {*self._gear.ties_close(self._stage)[list(link.sites)].tolist()} - {ONE}
        nodes |= {FIRST_ACTION + action for action in link.needs}
        if len(nodes) <= 1 or ZERO in nodes:
            return min(nodes, default=ONE)
        conditions = (Ways.of(np.array([node])) for node in sorted(nodes))
        return int(self._builder.all_of(*conditions, is_shared=True)[0])

    def _fed(
        self, pairs: Pairs, from_above: Ints, entries: list[Entry], live: Ints, gateway: Ints
    ) -> Ints:
        """`live` is by pair and entry.

        Supply from an entry meets the path from the outage to the vertex somewhere, and that place
        must be outside the dead zone. The farther along the path, the easier that is. So the vertex
        is fed if, for each such place, it is outside or a live entry meets the path beyond it.
        """
        outage, junction = pairs.outage[:, None], pairs.junction[:, None]
        with_outage = np.column_stack([entry.junctions[pairs.outage] for entry in entries])
        with_vertex = np.column_stack([entry.junctions[pairs.vertex] for entry in entries])
        meeting = np.maximum(np.maximum(with_outage, with_vertex), junction)
        is_upstream = with_vertex <= junction
        helps = np.column_stack([entry.reaches[pairs.vertex] for entry in entries])
        helps &= (live != ZERO) & (meeting != outage) & (from_above != ONE)[:, None]
        helps &= ~(is_upstream & (self._closes[junction] == ONE))
        rows, used = np.flatnonzero(helps.any(axis=1)), np.flatnonzero(helps.any(axis=0))
        fed = from_above.copy()
        if not len(rows):
            return fed
        pairs, helps, meeting = pairs.some(rows), helps[rows], meeting[rows]
        turning = np.where(is_upstream[rows], meeting, pairs.junction[:, None])
        distance = np.where(
            helps, self._tree.depth[meeting] - 2 * self._tree.depth[turning], -np.inf
        )
        above = Ways.of(from_above[rows])
        feeds = {
            e: Ways.of(
                self._spreading(entries[e], pairs, meeting[:, e], live[rows, e] * helps[:, e])
            )
            for e in used
        }
        conditions = [reduce(or_, feeds.values(), above), Ways.of(gateway[rows])]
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

    def _spreading(self, entry: Entry, pairs: Pairs, meeting: Ints, live: Ints) -> Ints:
        """The link is live, and nothing else stands between it and the pair's vertex."""
        conditions, is_plain = [Ways.of(live)], np.ones(len(live), bool)
        # From higher up, supply cannot pass protection that has tripped.
        if (is_higher := (live != ZERO) & (entry.junctions[pairs.outage] < pairs.junction)).any():
            if entry.is_unguarded is None:
                entry.is_unguarded = self._gear.no_guard_up_to(entry.junctions)
            conditions.append(Ways.of(entry.is_unguarded[pairs.junction]).waived(~is_higher))
        # A link with few phases needs a switch between its lateral and the wider line above.
        if (is_lateral := (live != ZERO) & (pairs.junction < entry.ceiling)).any():
            switches = self._gear.isolating(PREPARED, upstream=False)
            trunk = np.full(len(live), self._tree.parent[entry.ceiling])
            conditions.append(switches.between(meeting, trunk).waived(~is_lateral))
        for condition in conditions[1:]:
            is_plain &= condition.is_sure
        gates = self._builder.all_of(*(condition.waived(is_plain) for condition in conditions))
        return np.where(is_plain, live, gates)

    def _outside_dead_zone(
        self, outage: Ints, vertex: Ints, junction: Ints, is_needed: Flags | bool = True
    ) -> Ways:
        downward = self._gear.isolating(self._stage, upstream=False)
        ways = self._upward.between(outage, junction) | downward.between(vertex, junction)
        if self._may_be_stuck:
            ways |= self._sectionalized(outage, np.where(is_needed, junction, outage))
        return ways

    def _sectionalized(self, outage: Ints, junction: Ints) -> Ways:
        """A sectionalizer in between opens in a recloser's dead time."""
        if not self._sectionalizes:
            return Ways.never(len(outage))
        between = self._gear.sectionalizing.between(outage, junction)
        return Ways.of(
            self._builder.all_of(between, Ways.of(self._gear.under_a_recloser[junction]))
        )
