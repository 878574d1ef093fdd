"""The radial feeders of a network, in the form in which the objective separates.

A fault's cost is its price (see prices.py) less what transfers spare. When every tie is closed
by hand, a dead zone spares its `relief` times the weight of the parts below it that ties feed.
"""

from collections import Counter
from collections.abc import Collection, Iterable, Sequence

import numpy as np

from gridrel.analysis.expectation import momentary_limit_h
from gridrel.analysis.faults import SAME_TIME_H
from gridrel.model.circuit import BREAKER, RECLOSER, SERIES_ORDER
from gridrel.model.compiled import NONE, Flags, Floats, Ints, Records, kernel
from gridrel.model.links import components, inherited
from gridrel.planning.objective import Objective
from gridrel.planning.prices import FAULT, GATE, Measure, price_one_more
from gridrel.planning.sites import Sites


class FeederTree:
    """Arrays are by vertex of the circuit. A section, and its site, go by its lower vertex.

    The tree holds all that has no closed loop and hangs from a source, or from a breaker or
    recloser that never fails.
    """

    def __init__(self, sites: Sites, objective: Objective) -> None:
        self.sites, grid = sites, sites.grid
        circuit, settings = grid.circuit, sites.network.settings
        self._normal = normal = circuit.normal_tree
        self.measure = Measure(objective.in_hours, momentary_limit_h(settings))
        size, count = circuit.vertex_count, circuit.section_count
        self.section: Ints = np.where((normal.via >= 0) & (normal.via < count), normal.via, NONE)
        is_section = self.section != NONE
        self.parent: Ints = np.where(is_section, sites.upper_node[self.section], normal.parent)
        self.weight = self._below(np.bincount(grid.load_vertex, objective.load_weights(grid), size))
        is_within_site = self._list_gates()

        closes_loop = circuit.closed.copy()
        closes_loop[normal.via[normal.via >= 0]] = False
        loops = self._below(np.bincount(circuit.links.ends[closes_loop].ravel(), None, size))
        heads = self.gates["vertex"][self.gates["ends_chain"] & self._is_existing]
        marks = np.full(size, NONE)
        marks[heads] = np.where(loops[heads] == 0, heads, NONE)
        self.inside: Flags = (inherited(normal, marks) != NONE) & ~is_within_site
        self.order: Ints = normal.order[self.inside[normal.order]]
        self.parent = np.where(self.inside & (self.parent >= 0), self.parent, NONE)
        self.parent[~self.inside[self.parent]] = NONE
        is_section &= self.inside
        self.is_site: Flags = is_section & sites.allowed[self.section]
        self.holds: Flags = np.zeros(count, bool)  # by site
        self.holds[self.section[is_section]] = True

        self._read_faults(is_section)
        self._read_ties()

    def new_gate(self, vertex: int | Ints) -> int | Ints:
        return self._first_new + vertex

    def fed(self, live: int, parts: Sequence[int]) -> list[bool]:
        """Which parts get supply, directly or through each other. Each is its set of ties."""
        fed, spreading = [False] * len(parts), True
        while spreading:
            spreading = False
            for place, ties in enumerate(parts):
                if ties & live and not fed[place]:
                    fed[place], spreading, live = True, True, live | ties
        return fed

    def zones(self, innermost: Ints, values: Floats) -> tuple[Ints, Floats]:
        """Each vertex's zone, by its top, and the sum of `values` at and below it in that zone."""
        top, summed = np.arange(len(innermost)), values.copy()
        _sum_within_zones(self.order, self.parent, innermost, top, summed)
        return top, summed

    def savings(self, chosen: Collection[int]) -> Floats:
        """By site: what one more device would save, given those chosen. NaN off the tree."""
        placed = self.sites.lower_vertex[[site for site in chosen if self.holds[site]]]
        innermost, size = self.innermost.copy(), len(self.innermost)
        innermost[placed] = self.new_gate(placed)
        top, relief = self.zones(innermost, self.relief)
        group = top * size + self._times_class
        failing = self._failing[np.argsort(group[self._failing], kind="stable")]
        new_gate = np.where(self.is_site, self.new_gate(np.arange(size)), NONE)
        chain, trial = np.empty((2, len(self.gates)), np.int64)
        scratch, saved = (chain, trial, np.full(size, NONE), np.empty((size, 2))), np.zeros(size)
        tree = (self.gates, innermost, new_gate, self.parent, self.faults)
        price_one_more(*tree, failing, group, self.measure, scratch, saved)
        saved += self._spared_by_splitting(top, relief)
        return np.where(self.holds, saved[self.sites.lower_vertex], np.nan)

    def _spared_by_splitting(self, top: Ints, relief: Floats) -> Floats:
        """What transfers would spare, beyond today, with a zone's top at each vertex."""
        ties, tops, weight = self.ties, top.tolist(), self.weight.tolist()

        def carried(head: int, parts: Iterable[int]) -> float:
            parts = list(parts)
            fed = self.fed(ties[head], [ties[part] for part in parts])
            return float(sum(weight[p] for p, is_fed in zip(parts, fed, strict=True) if is_fed))

        parts: dict[int, list[int]] = {vertex: [] for vertex in ties}
        for vertex, parent in reversed(self._tied):
            if parent in parts:
                parts[parent] += [vertex] if tops[vertex] == vertex else parts[vertex]
        whole, lower = np.zeros((2, len(top)))
        for vertex in ties:
            (whole if tops[vertex] == vertex else lower)[vertex] = carried(vertex, parts[vertex])
        upper, linked = whole[top], set()
        for vertex, parent in self._tied:
            head = tops[vertex]
            if head == vertex or parent in linked:
                linked.add(vertex)
                if head != vertex:
                    beside = (part for part in parts[head] if part not in parts[vertex])
                    upper[vertex] = carried(head, [vertex, *beside])
        spared = relief * (lower - upper) + relief[top] * (upper - whole[top])
        return np.where(top == np.arange(len(top)), 0.0, spared)

    def _below(self, values: np.ndarray) -> Floats:
        summed, normal = values.astype(float), self._normal
        no_gates = np.where(normal.parent == NONE, 0, NONE)
        _sum_within_zones(normal.order, normal.parent, no_gates, no_gates.copy(), summed)
        return summed

    def _list_gates(self) -> Flags:
        """Existing devices, a new one for each vertex, the sources, and two stand-ins.

        Returns the vertices between the devices of a site, which the tree leaves out.
        """
        sites, normal, zones = self.sites, self._normal, self.sites.grid.zones
        circuit, devices = sites.grid.circuit, sites.grid.tables["devices"]
        size, new, roots = circuit.vertex_count, sites.device, np.unique(circuit.starts)
        self._first_new = count = len(devices)
        self.gates: Records = np.zeros(count + size + len(roots) + 2, GATE)
        gates = self.gates
        gates["outer"], gates["reset_h"], gates["success"] = NONE, np.nan, 1
        gates["kind"] = BREAKER
        old, added, sources = gates[:count], gates[count : count + size], gates[count + size : -2]
        old["kind"], old["fuse_saving"] = zones.kind, devices["fuse_saving"].to_numpy(bool)
        added["kind"], added["fuse_saving"] = SERIES_ORDER.index(new["kind"]), new["fuse_saving"]
        old["operate_h"], old["reset_h"] = zones.operate_h, zones.reset_h
        added["operate_h"] = np.nan_to_num(new["operate_h"], nan=np.inf)
        old["success"], added["success"] = zones.success, np.nan_to_num(new["success"], nan=1.0)
        added["reset_h"], added["vertex"], sources["vertex"] = new["reset_h"], range(size), roots
        # All that matters above a fuse is whether it is saved.
        self.above_fuse = {False: len(gates) - 2, True: len(gates) - 1}
        gates["kind"][-1], gates["fuse_saving"][-1] = RECLOSER, True

        self.innermost: Ints = np.full(size, NONE)
        self.innermost[roots] = count + size + np.arange(len(roots))
        self._is_existing = np.zeros(len(gates), bool)
        self._is_existing[self.innermost[roots]] = True
        behind = normal.order[normal.via[normal.order] >= circuit.section_count]
        device = normal.via[behind] - circuit.section_count
        site = sites.of_device[device]
        at_site = (site != NONE) & (self.section[sites.lower_vertex[site]] == site)
        old["vertex"][device] = np.where(at_site, sites.lower_vertex[site], behind)
        self._is_existing[device] = True
        for number, vertex in zip(device.tolist(), old["vertex"][device].tolist(), strict=True):
            old["outer"][number], self.innermost[vertex] = self.innermost[vertex], number
        gates["weight"] = self.weight[gates["vertex"]]
        gates["ends_chain"] = np.isin(gates["kind"], (BREAKER, RECLOSER)) & (gates["success"] == 1)
        return np.isin(np.arange(size), behind[at_site])

    def _read_faults(self, is_section: Flags) -> None:
        grid, (in_hours, momentary_h) = self.sites.grid, self.measure
        switching_h, repair_h, transfer_h, return_h = grid.times_h[self.section].T
        faults = self.faults = np.zeros(len(is_section), FAULT)
        faults["failure_rate"] = grid.failure_rate[self.section] * is_section
        faults["temporary_rate"] = grid.temporary_rate[self.section] * is_section
        faults["switching_h"], faults["repair_h"] = switching_h, repair_h
        self._failing = np.flatnonzero(faults["failure_rate"] + faults["temporary_rate"] > 0)
        self._times_class = np.unique(switching_h + 1j * repair_h, return_inverse=True)[1]

        def counted(hours: Floats) -> Floats:
            return np.where(hours > momentary_h, hours if in_hours else 1.0, 0.0)

        pays = switching_h + transfer_h + return_h < repair_h - SAME_TIME_H
        spared = counted(repair_h) - counted(switching_h + transfer_h) - counted(return_h)
        self.relief: Floats = faults["failure_rate"] * pays * spared

    def _read_ties(self) -> None:
        """`ties` holds, as bits, the ties that lead out from below each vertex that has any."""
        grid = self.sites.grid
        circuit, zones, reached = grid.circuit, grid.zones, self._normal.reached
        ends = circuit.links.ends
        working = zones.is_tie & (zones.success > 0)
        self.obstacle = self._obstacle(working) if working.any() else None
        # Ties that meet in a dead island act as one, with more than two ends.
        is_tie = np.concatenate((np.zeros(circuit.section_count, bool), working))
        island = components(ends[(circuit.closed | is_tie) & ~reached[ends].any(1)], len(reached))
        junctions: dict[int, list[int]] = {}
        for number, pair in enumerate(ends[is_tie].tolist() if self.relief.any() else []):
            key = next((int(island[end]) for end in pair if not reached[end]), -1 - number)
            junctions.setdefault(key, []).extend(end for end in pair if reached[end])
        parent, ties = self.parent.tolist(), dict[int, int]()
        for bit, junction in enumerate(junctions.values()):
            below: Counter[int] = Counter()
            for vertex in (end for end in junction if self.inside[end]):
                while vertex != NONE:
                    below[vertex] += 1
                    vertex = parent[vertex]
            for vertex in (vertex for vertex, count in below.items() if count < len(junction)):
                ties[vertex] = ties.get(vertex, 0) | 1 << bit
        self.ties = ties
        self._tied = [(vertex, parent[vertex]) for vertex in self.order.tolist() if vertex in ties]

    def _obstacle(self, working: Flags) -> tuple[str, str] | None:
        """Why the tree is only a guide, in English and Spanish. None if it is exact."""
        sites, zones = self.sites, self.sites.grid.zones
        times_h = sites.grid.times_h[sites.grid.failure_rate > 0]
        operate_h = np.append(zones.operate_h, sites.device["operate_h"])
        if np.isfinite(zones.operate_h[working]).any():
            return "ties under remote control", "enlaces telecomandados"
        if (zones.success[working] < 1).any():
            return "ties that may fail to close", "enlaces que pueden no cerrar"
        if (operate_h[np.isfinite(operate_h)] > times_h[:, 0].min(initial=np.inf)).any():
            return "remote control slower than a crew", "telecomando más lento que la cuadrilla"
        if sites.network.settings.repair_waits_for_transfer and times_h[:, 2].any():
            return "repairs that wait for a transfer", "reparaciones que esperan la transferencia"
        return None


@kernel
def _sum_within_zones(
    order: Ints, parent: Ints, innermost: Ints, top: Ints, summed: Floats
) -> None:
    for vertex in order:
        if innermost[vertex] == NONE:
            top[vertex] = top[parent[vertex]]
    for place in range(len(order) - 1, -1, -1):
        vertex = order[place]
        if innermost[vertex] == NONE:
            summed[parent[vertex]] += summed[vertex]
