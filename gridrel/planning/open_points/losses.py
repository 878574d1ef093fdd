"""A quick model of losses, which proposes states and bounds the rest.

At nominal voltage the losses are Σ r·|S|², and each S is today's plus the flows x round the loops.
So they are the quadratic L + 2·g·x + x·H·x, for kW and for kvar alike.

Simulated annealing on this model proposes states, and the power flow judges them. No radial state
loses less than the mesh of its closed ties would, nor less than its own DC flows do, which spares
most states their power flow. With a host that needs plain impedances and loads of constant power,
which is checked on every state that is solved.
"""

import time

import numpy as np

from gridrel.compiled import NONE, Floats, Ints
from gridrel.model.network import arrays_of
from gridrel.planning.open_points.peak import AcPeak, DcPeak
from gridrel.planning.open_points.states import State, States
from gridrel.topology.adjacency import components

# Of today's losses for each loop: the temperatures at which annealing starts and ends.
_HOTTEST, _COLDEST = 0.15, 0.002
_SAME_AS_THE_HOST = 2e-5  # as a share of the losses
_MOST_SWEEPS = 100


class LossModel:
    """The losses of every state, by DC flow.

    Attributes:
        is_bound: No state loses less than `bounds_kw` and `exceeds` say. With a host that
            takes a network of plain impedances and of loads that draw constant power, which is
            checked against every state that the host solves.
    """

    def __init__(self, states: States, peak: AcPeak | DcPeak) -> None:
        dc = peak.dc if isinstance(peak, AcPeak) else peak
        self._states, self._dc, columns = states, dc, states.elements
        kw, kvar = (states.fed_by_element(drawn) for drawn in dc.drawn_kva.T)
        self._today_kw = float(dc.drop_pu[:, 0] @ (kw**2 + kvar**2))
        self._flows_kva, self._per_kva2 = (kw + 1j * kvar)[columns], dc.drop_pu[columns, 0]
        self._gradient = states.loops @ (self._per_kva2 * self._flows_kva)
        self._hessian = (states.loops * self._per_kva2) @ states.loops.T
        self._most_kw = np.maximum(dc.capacity_kw[columns], self._carried_kw(self._flows_kva))
        self._most_kw *= 1 + 1e-9
        self.is_bound = not states.is_meshed and bool((dc.drop_pu[:, 0] >= 0).all())
        self._scale, self._source_pu2 = 1.0, None
        if isinstance(peak, AcPeak):
            sources = arrays_of(states.network).graph.source_vertex
            self._source_pu2 = dict(
                zip(sources.tolist(), peak.today.highest_pu[sources] ** 2, strict=True)
            )
            self._scale = (1 - _SAME_AS_THE_HOST) / max(self._source_pu2.values())
            self.is_bound &= bool((dc.drop_pu >= 0).all() and (dc.drawn_kva >= 0).all())
            self.check(states.today, peak.today.losses_kw)
            # What an open tie is made of shows only once it is closed.
            for line in states.along_loops(states.today):
                if self.is_bound:
                    nearest = line[abs(line.index(states.today) - 1)]
                    self.check(nearest, peak.losses_kw(nearest))

    def check(self, state: State, losses_kw: float) -> None:
        """Withdraw the bound, unless the host's losses are those of the plain network."""
        if self.is_bound and self._source_pu2 is not None:
            error_kw = abs(self._plain_losses_kw(state, np.inf) - losses_kw)
            self.is_bound = error_kw <= _SAME_AS_THE_HOST * losses_kw

    def estimate_kw(self, state: State) -> float:
        flows_kva = self._flows_in(state, self._states.loops_in(state))
        squares = np.abs(flows_kva) ** 2 - np.abs(self._flows_kva) ** 2
        return self._today_kw + float(self._per_kva2 @ squares)

    def changes_kw(self, state: State) -> Floats:
        """[open point, column]: what moving it there adds to the losses; NaN if it cannot be."""
        loops = self._states.loops_in(state)
        flows_kva = self._flows_in(state, loops)
        round_kva = -flows_kva * loops
        gradient = (loops @ (self._per_kva2 * flows_kva))[:, None]
        changes_kw = 2 * (round_kva * gradient.conj()).real
        changes_kw += np.abs(round_kva) ** 2 * (np.abs(loops) @ self._per_kva2)[:, None]
        return np.where((loops != 0) & self._states.may_open, changes_kw, np.nan)

    def meshed_bound_kw(self, ties: tuple[int, ...] | None = None) -> float:
        """No state that closes only these ties loses less than their mesh would (Thomson)."""
        rows = list(range(len(self._gradient)) if ties is None else ties)
        gradient, hessian = self._gradient[rows], self._hessian[np.ix_(rows, rows)]
        saved_kw = (gradient.conj() @ np.linalg.pinv(hessian, hermitian=True) @ gradient).real
        return max(self._today_kw - float(saved_kw), 0.0) * self._scale

    def bounds_kw(self, ties: tuple[int, ...], openings: Ints) -> Floats:
        """For each row of `States.openings`. A host adds to it the losses that losses cause."""
        rows = list(ties)
        on_loops = self._states.loops[rows].T[openings]
        round_kva = np.linalg.solve(on_loops, -self._flows_kva[openings][..., None])[..., 0]
        slopes = 2 * self._gradient[rows] + round_kva @ self._hessian[np.ix_(rows, rows)]
        return np.asarray((self._today_kw + (round_kva.conj() * slopes).real.sum(1)) * self._scale)

    def exceeds(self, state: State, most_kw: float) -> bool:
        """Whether a closer look, much quicker than the host's, shows more losses than this."""
        if self._source_pu2 is None:
            return False
        most_kw /= 1 - _SAME_AS_THE_HOST
        return self._plain_losses_kw(state, most_kw) > most_kw

    def anneal(
        self, start: State, most_moves: int, sweeps: int, stop: float, rng: np.random.Generator
    ) -> tuple[dict[State, float], State]:
        """Simulated annealing by branch exchange. Gives each state seen its losses, and the last.

        Each step takes one open point, and draws its new place from all on its loop (a heat bath).
        It heeds the ratings by DC flow, and the rules roughly, so its states must still be judged.
        """
        states, points = self._states, np.array(start)
        loops, moves, losses_kw = (
            states.loops_in(start),
            states.moves(start),
            self.estimate_kw(start),
        )
        flows_kva = self._flows_in(start, loops)
        marks, vertices = (f - f[points] @ loops for f in (states.marks, states.vertices))
        seen = {start: losses_kw}
        is_delicate = states.is_fused | states.is_narrow
        # Only where a rating could bind at all is it worth the test.
        is_rated = self._most_kw < np.abs(self._dc.drawn_kva).sum()
        heats_kw = np.geomspace(_HOTTEST, _COLDEST, sweeps) * self._today_kw / len(points)
        for heat_kw in heats_kw:
            if time.monotonic() > stop:
                break
            for row in rng.permutation(len(points)).tolist():
                on = np.flatnonzero(loops[row])
                signs, per_kva2 = loops[row, on], self._per_kva2[on]
                along_kva, is_switch = flows_kva[on] * signs, states.may_open[on]
                if moves >= most_moves and states.is_tie[points[row]]:
                    is_switch = is_switch & states.is_tie[on]
                if is_delicate[on].any():
                    is_switch = is_switch & (marks[on] == 0)
                shifts_kva = along_kva[is_switch]
                pull = np.conj(per_kva2 @ along_kva)
                added_kw = (shifts_kva * (shifts_kva.conj() * per_kva2.sum() - 2 * pull)).real
                drawn = added_kw - heat_kw * rng.gumbel(size=len(added_kw))
                rated, columns = is_rated[on], on[is_switch]
                for place in drawn.argsort().tolist():
                    if (column := columns[place]) == points[row]:
                        break
                    carried_kw = self._carried_kw(along_kva[rated] - shifts_kva[place])
                    if (carried_kw > self._most_kw[on[rated]]).any():
                        continue
                    loop = loops[row] * loops[row, column]
                    turned = vertices - vertices[column] * loop
                    if (turned[states.is_transformer] < 0).any():
                        continue
                    flows_kva, vertices = flows_kva - flows_kva[column] * loop, turned
                    marks = marks - marks[column] * loop
                    crossing = np.flatnonzero(loops[:, column])
                    loops[crossing] -= loops[crossing, column, None] * loop
                    moves += int(states.is_tie[points[row]]) - int(states.is_tie[column])
                    loops[row], points[row], losses_kw = loop, column, losses_kw + added_kw[place]
                    seen[tuple(sorted(points.tolist()))] = losses_kw
                    break
        return seen, tuple(sorted(points.tolist()))

    def crossed(self, state: State, other: State) -> State:
        """A state with those of another's differences that lessen the losses (partition crossover).

        Differences whose loops share no line are independent. So a run that does worse on the whole
        still gives up what it found in one part of a large network.
        """
        rows = [row for row, point in enumerate(state) if point not in other]
        is_on = self._states.loops_in(state)[rows] != 0
        shared = is_on[:, (self._per_kva2 != 0) | self._states.may_open].astype(float)
        part = components(np.argwhere(shared @ shared.T), len(rows))
        best = state
        for number in np.unique(part):
            gone = {state[row] for row in np.array(rows)[part == number]}
            is_within = is_on[part == number].any(axis=0)
            mixed = tuple(sorted({*best} - gone | {point for point in other if is_within[point]}))
            best = min(best, mixed, key=self.estimate_kw)
        return best

    def _flows_in(self, state: State, loops: Floats) -> np.ndarray:
        return np.asarray(self._flows_kva - self._flows_kva[list(state)] @ loops)

    def _carried_kw(self, flows_kva: np.ndarray) -> Floats:
        return np.asarray(np.abs(flows_kva if self._dc.by_kva else flows_kva.real))

    def _plain_losses_kw(self, state: State, enough_kw: float) -> float:
        """Sweep Baran and Wu's DistFlow equations until they settle, or pass `enough_kw`.

        Where all loads draw power, each sweep raises the losses toward the true ones.
        """
        assert self._source_pu2 is not None
        tree = self._states.tree(state)
        fed = tree.order[tree.via[tree.order] != NONE]
        drops_pu = self._dc.drop_pu[tree.via[fed]]
        impedances = (drops_pu[:, 0] + 1j * drops_pu[:, 1]).tolist()
        branches = list(zip(fed.tolist(), tree.parent[fed].tolist(), impedances, strict=True))
        drawn_kva = (self._dc.drawn_kva @ [1, 1j]).tolist()
        voltage_pu2 = [max(self._source_pu2.values())] * len(drawn_kva)
        for vertex, pu2 in self._source_pu2.items():
            voltage_pu2[vertex] = float(pu2)
        losses_kw = 0.0
        for _ in range(_MOST_SWEEPS):
            taken_kva, lost_kva = drawn_kva.copy(), [0j] * len(drawn_kva)
            for vertex, parent, impedance in reversed(branches):
                if impedance:
                    lost_kva[vertex] = impedance * abs(taken_kva[vertex]) ** 2 / voltage_pu2[vertex]
                taken_kva[parent] += taken_kva[vertex] + lost_kva[vertex]
            losses_kw, before_kw = sum(lost_kva).real, losses_kw
            if losses_kw > enough_kw or losses_kw - before_kw <= 1e-9 * losses_kw:
                break
            for vertex, parent, impedance in branches:
                mean_kva = taken_kva[vertex] + lost_kva[vertex] / 2
                drop_pu2 = 2 * (impedance.conjugate() * mean_kva).real
                voltage_pu2[vertex] = voltage_pu2[parent] - drop_pu2
                if voltage_pu2[vertex] <= 0:
                    return np.inf
        return losses_kw
