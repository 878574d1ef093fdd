"""One stage's share of the dynamic programme: the dead zone that is still open at a vertex."""

from typing import NamedTuple

import numpy as np

from gridrel.compiled import NONE, Flags, Floats, Ints
from gridrel.planning.placement.options import UNKNOWN
from gridrel.planning.placement.stages import Stage
from gridrel.planning.placement.states import States
from gridrel.planning.placement.tree import FeederTree
from gridrel.topology.graph import RECLOSER, SECTIONALIZER

# The chance that each gate holds load without supply, with its vertex.
_Holders = tuple[tuple[float, int], ...]


class Wiring(NamedTuple):
    """How the parts below an open zone are tied. Only options wired alike can be compared."""

    live: int = 0  # ties of the parts that are fed wherever the zone's top is; all are one part
    parts: tuple[int, ...] = ()  # the ties of each other part

    def joined(self, other: "Wiring") -> "Wiring":
        return Wiring(self.live | other.live, self.parts + other.parts)


class OpenZone:
    def __init__(self, tree: FeederTree, stage: Stage, states: States) -> None:
        self._tree, self.stage, self._ties = tree, stage, stage.ties
        # Firm vertices end a zone whether or not they get a new device.
        ends = stage.cuts | ((stage.passes == 0) & ~stage.ties.has_end)
        new_ends = stage.new_cuts | ((stage.new_passes == 0) & ~stage.ties.has_end)
        self._is_firm: Flags = ends & (new_ends | ~tree.is_site)
        passes = np.where(self._is_firm, 0.0, 1.0)
        self._top, self._gain = stage.zones(passes, np.maximum(stage.relief, 0))
        self._loss = stage.zones(passes, np.minimum(stage.relief, 0))[1]
        # What leaves the outermost vertex above leads to supply, whatever is placed.
        is_outermost = self._is_firm & (stage.ends_chain | (not stage.may_hold))
        self._outermost = stage.zones(np.where(is_outermost, 0.0, 1.0), tree.weight)[0]

        hangs = stage.may_cut & stage.ties.is_left
        has_parent, hanging = tree.parent != NONE, np.zeros(len(hangs))
        np.add.at(hanging, tree.parent[has_parent], (tree.weight * hangs)[has_parent])
        self._tied_below = stage.zones((stage.ties.is_left & ~hangs).astype(float), hanging)[1]
        self._tied_weight = np.where(hangs, tree.weight, self._tied_below * stage.ties.is_left)
        # Running totals down the tree: of the relief above a vertex, and the tied weight beside.
        self._gain_above, self._tied_beside = np.zeros((2, len(hangs)))
        for vertex in tree.order[has_parent[tree.order]].tolist():
            parent = tree.parent[vertex]
            self._gain_above[vertex] = self._gain_above[parent] + max(stage.relief[parent], 0)
            beside = self._tied_below[parent] - self._tied_weight[vertex]
            self._tied_beside[vertex] = self._tied_beside[parent] + beside
        self._read_states(states.chains)

    def _read_states(self, chains: Ints) -> None:
        """By state: the highest that the zone's top can be, and the gates that may hold it."""
        stage, gates = self.stage, self._tree.gates
        first = (stage.operable | (stage.clears == 1))[chains].argmax(axis=1)
        self._head: Ints = gates["vertex"][chains[np.arange(len(chains)), first]]
        self._holders: list[_Holders] = [()]
        self._held_by = np.zeros(len(chains), np.int64)
        self._outer = self._head.copy()
        if not (stage.may_hold or np.any(~stage.operable & (stage.clears % 1 > 0))):
            return
        numbers: dict[_Holders, int] = {(): 0}
        kinds, vertices = gates["kind"].tolist(), gates["vertex"].tolist()
        for state, chain in enumerate(chains.tolist()):
            uncleared, sectionalized, holders = 1.0, False, []
            for gate in chain:
                sectionalized |= kinds[gate] == SECTIONALIZER
                chance = uncleared * stage.clears[gate]
                trips = chance > 0 and not (sectionalized and kinds[gate] == RECLOSER)
                matters = self._ties.has_end[vertices[gate]] or stage.clears[gate] < 1
                if trips and matters and not stage.operable[gate]:
                    holders.append((chance, vertices[gate]))
                uncleared *= 1 - stage.clears[gate]
                if not uncleared:
                    self._outer[state] = vertices[gate] if holders else self._head[state]
                    break
            self._held_by[state] = numbers.setdefault(tuple(holders), len(numbers))
        self._holders = list(numbers)

    def unknowns(self, vertex: int, states: Ints) -> np.ndarray:
        """By state: what the rest of the tree may add to the vertex alone."""
        head, outer, is_held = self._head[states], self._outer[states], self._held_by[states] > 0
        top, relief = np.where(is_held, self._top[vertex], head), self.stage.relief[vertex]
        found = np.zeros(len(states), UNKNOWN)
        found["transfers"] = self._ties.is_left[head] | (is_held & self._ties.has_end[outer])
        found["is_held"] = is_held
        certain = np.where(is_held, 0.0, self._gain_above[vertex] - self._gain_above[head])
        found["least_relief"] = certain + self._loss[top] - min(relief, 0)
        found["most_relief"] = self._gain[top] - max(relief, 0)
        beside = self._tied_beside[vertex] - self._tied_beside[head]
        held = self._tree.weight[outer] - self._tree.weight[head]
        found["most_carried"] = beside + self._tied_below[vertex] + held
        return found

    def take_in(self, child: int, unknowns: np.ndarray) -> None:
        """What lies below this child is no longer unknown."""
        if not self._is_firm[child]:
            unknowns["most_relief"] -= self._gain[child]
            unknowns["least_relief"] -= self._loss[child]
        unknowns["most_carried"] -= self._tied_weight[child]

    def least_fed(self, states: Ints, wiring: Wiring) -> Floats:
        """[state, part]: the chance of supply, whatever happens elsewhere."""
        if not wiring.parts:
            return np.ones((len(states), 1))
        tops, which = np.unique(self._outer[states], return_inverse=True)
        return np.array([self._fed(top, wiring) for top in tops.tolist()])[which]

    def _fed(self, top: int, wiring: Wiring) -> list[float]:
        return [1.0, *self._ties.fed(self._ties.out_of(top) | wiring.live, wiring.parts)]

    def carried(
        self, vertex: int, states: Ints, wiring: Wiring, parts: Floats, cuts: bool
    ) -> Floats:
        """[state, option]: the weight that ties feed when the dead zone's top is the vertex."""
        plain = np.array([*self._fed(vertex, wiring), 0.0])
        fed = plain[None, :]
        if cuts and self.stage.may_hold:
            kinds, which = np.unique(self._held_by[states], return_inverse=True)
            fed = np.tile(plain, (len(kinds), 1))
            for row, kind in zip(fed, kinds.tolist(), strict=True):
                for chance, holder in self._holders[kind]:
                    held = Wiring(parts=(self._ties.between(holder, vertex),))
                    chances = np.array(self._fed(holder, wiring.joined(held)))
                    # The held load is one more part, whose weight is the same for every option.
                    chances[-1] *= self._tree.weight[holder] - self._tree.weight[vertex]
                    row += chance * (chances - plain)
            fed = fed[which]
        return np.asarray(fed[:, :-1] @ parts.T + fed[:, -1:])

    def seen_from_above(
        self, vertex: int, wiring: Wiring, parts: Floats, cuts: bool
    ) -> tuple[Wiring, Floats]:
        """At a cut, all that lies below becomes one part of the zone above."""
        ties, parent = self._ties.out_of(vertex), self._tree.parent[vertex]
        weights, above = [0.0], Wiring()
        if ties and parent != NONE:
            if not cuts:
                return wiring, parts
            outermost = self._ties.out_of(self._outermost[parent])
            if ties & outermost & ~self._ties.unsure:
                weights, above = [self._tree.weight[vertex]], Wiring(live=ties & ~outermost)
            else:
                weights, above = [0.0, self._tree.weight[vertex]], Wiring(parts=(ties,))
        return above, np.tile(weights, (len(parts), 1))
