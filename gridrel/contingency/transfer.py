"""How much of what ties could reach they may carry."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gridrel.compiled import NONE, Flags, Floats, Ints, Records
from gridrel.contingency import gates
from gridrel.contingency.gates import SLACK_KW
from gridrel.contingency.headroom import plainly_fits
from gridrel.contingency.pickup import pick_up
from gridrel.model.settings import Settings
from gridrel.powerflow.dc import DcModel
from gridrel.topology.adjacency import UNREACHED, Tree, components
from gridrel.topology.arrays import CUSTOMERS, NetworkArrays, running_totals

# Between equal loads, the one with more customers is picked up.
_KW_PER_CUSTOMER = 1e-5
# Load that remote switching has picked up is not dropped for other load when the crew arrives.
_KEPT_PRIORITY = 1e4


class Supply(NamedTuple):
    """One switching state."""

    live: Flags  # by zone: fed with no tie
    transferred: Flags
    conducting: Flags  # by device
    limit: str | None = None  # what kept more from being transferred
    proven: bool = True  # no radial state picks up more


class Breach(NamedTuple):
    """A broken limit, at an element or a vertex; at neither if the power flow diverged."""

    text: str
    element: int = NONE
    vertex: int = NONE


@dataclass(frozen=True, eq=False)
class Demand:
    """Load levels that a transfer must hold at. It is planned at the first."""

    load_kw: Floats  # [level, load]


# Given a state, and the same with no transfer (both by device), the limits that it breaks.
Check = Callable[[Flags, Flags, Demand], list[Breach]]


class _Level(NamedTuple):
    """The network at one level of load."""

    net_kw: Floats  # by vertex
    limit_kw: Floats  # by element


class LimitedTransfer:
    def __init__(
        self, arrays: NetworkArrays, settings: Settings, ac_check: Check | None = None
    ) -> None:
        self.arrays, self.ac_check = arrays, ac_check
        self.model = DcModel(arrays, settings)
        self._levels: dict[Demand, tuple[list[_Level], Floats]] = {}
        tie_count = int(arrays.zones.is_tie.sum())
        self.space = gates.workspace(arrays.graph.adjacency, len(self.model.capacity_kw), tie_count)

    def limit(self, ideal: Supply, operable: Flags, demand: Demand, kept: Flags | None) -> Supply:
        """Cut an ideal transfer down to what holds. Zones in `kept` are served before others."""
        return _Planning(self, ideal, operable, demand, kept).best()

    def plainly_fit(
        self, scenarios: Records, bounds: Ints, pieces: Records, demand: Demand
    ) -> Flags:
        """Which of these ideal radial effects are sure to hold as they are."""
        (level,), _ = self.levels(demand)
        zones = self.arrays.zones
        is_meshed = self.has_loops or len(set(zones.records["root"][zones.sources])) < len(
            zones.sources
        )
        if self.ac_check or is_meshed or np.any(level.net_kw < 0):
            return np.zeros(len(scenarios), bool)
        flows_kw = self.model.solve(~zones.is_tie, level.net_kw)
        return plainly_fits(
            self.arrays, scenarios, bounds, pieces, level.net_kw, flows_kw, level.limit_kw
        )

    def levels(self, demand: Demand) -> tuple[list[_Level], Floats]:
        """The levels, and the worth of picking up each vertex."""
        if demand not in self._levels:
            if len(self._levels) >= 256:  # hourly profiles have thousands
                self._levels.clear()
            arrays, levels = self.arrays, []
            for load_kw in demand.load_kw:
                net_kw = self.model.net_demand_kw(load_kw)
                normal_kw = np.abs(self.model.solve(~arrays.zones.is_tie, net_kw))
                levels.append(_Level(net_kw, np.maximum(self.model.capacity_kw, normal_kw)))
            worth = demand.load_kw[0] + _KW_PER_CUSTOMER * (1 + arrays.weights[:, CUSTOMERS])
            worth = worth * arrays.is_supplied
            vertex_worth = np.bincount(arrays.load_vertex, worth, arrays.graph.vertex_count)
            self._levels[demand] = levels, vertex_worth.astype(float)
        return self._levels[demand]

    def stakes(self, vertex_worth: Floats) -> Floats:
        zones, spurs = self.arrays.zones, self._spurs
        before = running_totals(np.bincount(zones.of_vertex, vertex_worth, zones.count))
        stake = np.full(len(self.arrays.graph.closed), -1.0)
        edges = self.arrays.graph.section_count + zones.records["device"][spurs]
        stake[edges] = before[zones.records["end"][spurs]] - before[spurs]
        return stake

    @cached_property
    def _spurs(self) -> Ints:
        """Zones whose head is the only way to all below it."""
        zones = self.arrays.zones.records
        return np.flatnonzero(zones["radial"] & ~zones["has_tie"] & (zones["device"] != NONE))

    @cached_property
    def has_loops(self) -> bool:
        """Whether any closed loop exists, within a zone or across zones."""
        graph = self.arrays.graph
        closed_ends = graph.adjacency.ends[graph.closed]
        group_count = int(components(closed_ends, graph.vertex_count).max()) + 1
        return len(closed_ends) > graph.vertex_count - group_count


class _Plan(NamedTuple):
    supply: Supply
    gate_of: Ints  # by vertex
    carried_kw: Floats  # by gate


class _Planning:
    """The search for one transfer."""

    def __init__(
        self,
        transfer: LimitedTransfer,
        ideal: Supply,
        operable: Flags,
        demand: Demand,
        kept: Flags | None,
    ) -> None:
        arrays = transfer.arrays
        zones, graph = arrays.zones, arrays.graph
        self._transfer, self._ideal, self._demand = transfer, ideal, demand
        self._operable = operable
        self._levels, worth = transfer.levels(demand)
        cut_off = ideal.transferred[zones.of_vertex]
        if kept is not None:
            worth = np.where(kept[zones.of_vertex], worth * _KEPT_PRIORITY, worth)
        stake = transfer.stakes(worth * cut_off)

        live_ends, cut_off_ends = (
            ideal.live[zones.adjacency.ends],
            ideal.transferred[zones.adjacency.ends],
        )
        self._base = ideal.conducting & ~zones.is_tie & (live_ends[:, 0] == live_ends[:, 1])
        facing = (live_ends & cut_off_ends[:, ::-1])[graph.device_order]
        ranks, live_side = np.nonzero(facing & (operable & zones.is_tie)[graph.device_order, None])
        self._gates = np.empty(len(ranks), gates.GATE)
        self._gates["edge"] = edges = graph.section_count + graph.device_order[ranks]
        self._gates["vertex"] = graph.adjacency.ends[edges, 1 - live_side]
        net_kw, limit_kw = self._levels[0]
        probes = graph.adjacency.ends[edges, live_side]
        self._tree, self._flows_kw = transfer.model.respond(self._base, net_kw, probes)

        role = np.full(len(graph.closed), gates.RIGID)
        fixed = np.where(ideal.conducting, gates.RIGID, gates.BARRED)
        role[graph.section_count :] = np.where(operable, gates.SWITCH + zones.is_tie, fixed)
        self._problem = gates.Problem(
            graph.adjacency,
            role,
            limit_kw,
            stake,
            cut_off,
            net_kw,
            worth,
            self._flows_kw,
            self._gates,
        )

    def best(self) -> Supply:
        caps_kw = np.full(len(self._gates), np.inf)
        plan = self._plan(caps_kw)
        # The search opens loops, so a part that is a loop may carry more when left whole.
        if plan.supply.limit and self._transfer.has_loops and not self._breaches(self._ideal, True):
            return self._ideal
        limit = None
        while blamed := self._blamed(plan):
            gate = min(blamed)
            limit = blamed[gate]
            caps_kw[gate] = self._largest_cap_kw(gate, caps_kw, plan.carried_kw[gate])
            plan = self._plan(caps_kw)
        if limit is None or not np.any(self._ideal.transferred & ~plan.supply.transferred):
            return plan.supply
        return plan.supply._replace(limit=limit)

    def _largest_cap_kw(self, gate: int, caps_kw: Floats, too_much_kw: float) -> float:
        """Bisect on what one gate carries, trying the smallest cut first."""
        caps_kw = caps_kw.copy()
        holds_kw, first_trial = -np.inf, True
        while True:
            caps_kw[gate] = too_much_kw - 100 * SLACK_KW
            plan = self._plan(caps_kw)
            if not np.any(plan.gate_of == gate) or plan.carried_kw[gate] <= holds_kw + SLACK_KW:
                return float(min(holds_kw + SLACK_KW, caps_kw[gate]))
            if not first_trial:
                caps_kw[gate] = (max(holds_kw, 0) + plan.carried_kw[gate]) / 2
                halfway = self._plan(caps_kw)
                if (
                    np.any(halfway.gate_of == gate)
                    and halfway.carried_kw[gate] > holds_kw + SLACK_KW
                ):
                    plan = halfway
            if gate in self._blamed(plan):
                too_much_kw = plan.carried_kw[gate]
            else:
                holds_kw = plan.carried_kw[gate]
            first_trial = False

    def _plan(self, caps_kw: Floats) -> _Plan:
        transfer, ideal = self._transfer, self._ideal
        zones, graph = transfer.arrays.zones, transfer.arrays.graph
        self._gates["cap_kw"] = caps_kw
        gate_of, via = np.empty((2, graph.vertex_count), np.int64)
        found = np.empty(1, gates.OUTCOME)
        pick_up(self._problem, transfer.space, gate_of, via, found)
        _, refused_by, proven = found[0].item()

        picked = gate_of != NONE
        transferred = np.zeros(zones.count, bool)
        transferred[zones.of_vertex[picked]] = True
        supplied_ends = (transferred | ideal.live)[zones.adjacency.ends]
        touched = transferred[zones.adjacency.ends]
        conducting = self._base & ~(self._operable & (touched[:, 0] | touched[:, 1]))
        conducting &= supplied_ends[:, 0] == supplied_ends[:, 1]
        conducting[via[via >= graph.section_count] - graph.section_count] = True
        limit = None
        if refused_by > NONE and np.any(transferred != ideal.transferred):
            is_gate = graph.section_count <= refused_by < len(graph.closed)
            limit = None if is_gate else f"capacity of {transfer.model.element_name(refused_by)}"
        carried_kw = np.bincount(gate_of[picked], self._problem.demand_kw[picked], len(caps_kw))
        return _Plan(
            Supply(ideal.live, transferred, conducting, limit, proven),
            gate_of,
            carried_kw.astype(float),
        )

    def _breaches(self, supply: Supply, check_dc: bool) -> list[Breach]:
        transfer, breaches = self._transfer, []
        for number, level in enumerate(self._levels):
            if check_dc or number > 0:
                flows_kw = np.abs(transfer.model.solve(supply.conducting, level.net_kw))
                if np.any(over := flows_kw > level.limit_kw + 2 * SLACK_KW):
                    before_kw = np.abs(transfer.model.solve(self._base, level.net_kw))
                    worse = over & (flows_kw > before_kw + 2 * SLACK_KW)
                    for element in np.flatnonzero(worse).tolist():
                        name = transfer.model.element_name(element)
                        breaches.append(Breach(f"capacity of {name}", element))
        if transfer.ac_check and not breaches:
            return transfer.ac_check(supply.conducting, self._base, self._demand)
        return breaches

    def _blamed(self, plan: _Plan) -> dict[int, str]:
        """The gates to cut back, each with a limit that it breaks."""
        if not plan.supply.transferred.any():
            return {}
        blamed: dict[int, str] = {}
        for breach in self._breaches(plan.supply, self._transfer.has_loops):
            blamed.setdefault(self._culprit(breach, plan), breach.text)
        return blamed

    def _culprit(self, breach: Breach, plan: _Plan) -> int:
        """The gate that feeds the breach, or that draws most through the nearest shared element."""
        ends = self._transfer.arrays.graph.adjacency.ends
        element, vertex = breach.element, breach.vertex
        if NONE < element < len(ends):
            vertex = ends[element, 0]
        if vertex != NONE and plan.gate_of[vertex] != NONE:
            return int(plan.gate_of[vertex])
        in_use = np.isin(np.arange(len(self._gates)), plan.gate_of)
        drawn_kw = np.where(in_use, np.abs(plan.carried_kw) + SLACK_KW, 0)
        for shared in _elements_above(self._tree, element, vertex):
            through_kw = np.abs(self._flows_kw[shared, 1:]) * drawn_kw
            if through_kw.max() > 0:
                return int(through_kw.argmax())
        return int(drawn_kw.argmax())


def _elements_above(tree: Tree, element: int, vertex: int) -> list[int]:
    elements = [] if element == NONE else [element]
    while vertex != NONE and tree.via[vertex] not in (NONE, UNREACHED):
        elements.append(tree.via[vertex])
        vertex = tree.parent[vertex]
    return elements
