"""The radial feeders of a network, in the form in which the objective separates.

A fault's cost is its price (see prices.py) less what transfers spare. That is a sum over the
stages of restoration (see stages.py).
"""

from collections.abc import Collection
from itertools import pairwise
from typing import TypeVar

import numpy as np

from gridrel.analytic.expectation import momentary_limit_h
from gridrel.compiled import NONE, Flags, Floats, Ints, Records
from gridrel.contingency.faults import SAME_TIME_H
from gridrel.planning.placement.objective import Objective
from gridrel.planning.placement.prices import FAULT, GATE, Measure, price_one_more
from gridrel.planning.placement.sites import Sites
from gridrel.planning.placement.stages import Shape, Stage, zones
from gridrel.planning.placement.ties import Ties
from gridrel.topology.adjacency import inherited
from gridrel.topology.graph import BREAKER, RECLOSER, SECTIONALIZER, SERIES_ORDER

_Vertices = TypeVar("_Vertices", int, Ints)


class FeederTree:
    """Arrays are by vertex of the circuit. A section, and its site, go by its lower vertex.

    The tree holds all that has no closed loop and hangs from a source, or from a breaker or
    recloser that never fails. Where there is an `obstacle`, its costs are lower bounds.
    """

    def __init__(self, sites: Sites, objective: Objective, flawless: bool = False) -> None:
        """`flawless` takes new reclosers never to fail, which leaves far fewer chains."""
        self.sites, arrays = sites, sites.arrays
        graph, settings = arrays.graph, sites.network.settings
        self._normal = normal = graph.normal_tree
        self.measure = Measure(objective.in_hours, momentary_limit_h(settings))
        size, count = graph.vertex_count, graph.section_count
        self.section: Ints = np.where((normal.via >= 0) & (normal.via < count), normal.via, NONE)
        is_section = self.section != NONE
        self.parent: Ints = np.where(is_section, sites.upper_node[self.section], normal.parent)
        self.weight = self._below(
            np.bincount(arrays.load_vertex, objective.load_weights(arrays), size)
        )
        is_within_site = self._list_gates()

        closes_loop = graph.closed.copy()
        closes_loop[normal.via[normal.via >= 0]] = False
        loops = self._below(np.bincount(graph.adjacency.ends[closes_loop].ravel(), None, size))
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
        # Why the tree gives only a bound, in English and Spanish. None if it is exact.
        self.obstacle: tuple[str, str] | None = None
        if flawless:
            self._make_flawless()
        self._read_stages()

    def new_gate(self, vertex: _Vertices) -> _Vertices:
        return self._first_new + vertex

    def savings(self, chosen: Collection[int]) -> Floats:
        """By site: what one more device would save, given those chosen. NaN off the tree."""
        placed = self.sites.lower_vertex[[site for site in chosen if self.holds[site]]]
        innermost, size = self.innermost.copy(), len(self.innermost)
        innermost[placed] = self.new_gate(placed)
        top, _ = zones(self.order, self.parent, 1.0 * (innermost == NONE), self.weight)
        group = top * size + self._times_class
        failing = self._failing[np.argsort(group[self._failing], kind="stable")]
        new_gate = np.where(self.is_site, self.new_gate(np.arange(size)), NONE)
        chain, trial = np.empty((2, len(self.gates)), np.int64)
        scratch, saved = (chain, trial, np.full(size, NONE), np.empty((size, 2))), np.zeros(size)
        tree = (self.gates, innermost, new_gate, self.parent, self.faults)
        price_one_more(*tree, failing, group, self.measure, scratch, saved)
        for stage in self.stages:
            saved += stage.savings(placed)
        return np.where(self.holds, saved[self.sites.lower_vertex], np.nan)

    def _below(self, values: np.ndarray) -> Floats:
        return zones(self._normal.order, self._normal.parent, np.ones(len(values)), values)[1]

    def _list_gates(self) -> Flags:
        """Existing devices, a new one for each vertex, the sources, and two stand-ins.

        Returns the vertices between the devices of a site, which the tree leaves out.
        """
        sites, normal, network_zones = self.sites, self._normal, self.sites.arrays.zones
        graph, devices = sites.arrays.graph, sites.arrays.tables["devices"]
        size, new, roots = graph.vertex_count, sites.device, np.unique(graph.starts)
        self._first_new = count = len(devices)
        self.gates: Records = np.zeros(count + size + len(roots) + 2, GATE)
        gates = self.gates
        gates["outer"], gates["reset_h"], gates["success"] = NONE, np.nan, 1
        gates["kind"] = BREAKER
        old, added, sources = gates[:count], gates[count : count + size], gates[count + size : -2]
        old["kind"], old["fuse_saving"] = network_zones.kind, devices["fuse_saving"].to_numpy(bool)
        added["kind"], added["fuse_saving"] = SERIES_ORDER.index(new["kind"]), new["fuse_saving"]
        old["operate_h"], old["reset_h"] = network_zones.operate_h, network_zones.reset_h
        added["operate_h"] = np.nan_to_num(new["operate_h"], nan=np.inf)
        old["success"], added["success"] = (
            network_zones.success,
            np.nan_to_num(new["success"], nan=1.0),
        )
        added["reset_h"], added["vertex"], sources["vertex"] = new["reset_h"], range(size), roots
        # All that matters above a fuse is whether it is saved.
        self.above_fuse = {False: len(gates) - 2, True: len(gates) - 1}
        gates["kind"][-1], gates["fuse_saving"][-1] = RECLOSER, True

        self.innermost: Ints = np.full(size, NONE)
        self.innermost[roots] = count + size + np.arange(len(roots))
        self._is_existing = np.zeros(len(gates), bool)
        self._is_existing[self.innermost[roots]] = True
        behind = normal.order[normal.via[normal.order] >= graph.section_count]
        device = normal.via[behind] - graph.section_count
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
        arrays = self.sites.arrays
        switching_h, repair_h, _, _ = arrays.times_h[self.section].T
        faults = self.faults = np.zeros(len(is_section), FAULT)
        faults["failure_rate"] = arrays.failure_rate[self.section] * is_section
        faults["temporary_rate"] = arrays.temporary_rate[self.section] * is_section
        faults["switching_h"], faults["repair_h"] = switching_h, repair_h
        self._failing = np.flatnonzero(faults["failure_rate"] + faults["temporary_rate"] > 0)
        self._times_class = np.unique(switching_h + 1j * repair_h, return_inverse=True)[1]

    def _make_flawless(self) -> None:
        """A trip nearer the fault never hurts, if what trips is no slower to close again."""
        self.obstacle = "new reclosers that may fail", "reconectadores nuevos que pueden fallar"
        gates, is_new = self.gates, np.zeros(len(self.gates), bool)
        is_new[self.new_gate(np.arange(len(self.parent)))] = True
        gates["success"][is_new], gates["ends_chain"][is_new] = 1, True
        if len(self._remote_h()):
            self._hasten(is_new | (gates["kind"] == SECTIONALIZER))

    def _remote_h(self) -> Floats:
        """Each time at which a device comes under remote control."""
        times_h = self.gates["operate_h"][: self._first_new + 1]
        return np.unique(times_h[np.isfinite(times_h)])

    def _hasten(self, gates: Flags) -> None:
        """Let these gates be worked as soon as any can be."""
        arrays = self.sites.arrays
        crew_h = arrays.times_h[arrays.failure_rate > 0, 0].min(initial=np.inf)
        self.gates["operate_h"][gates] = self._remote_h().min(initial=crew_h)

    def _read_stages(self) -> None:
        arrays, stages = self.sites.arrays, self._list_stages()
        is_sectionalizer = (self.gates["kind"] == SECTIONALIZER) & self._is_existing
        is_sectionalizer &= self.inside[self.gates["vertex"]]
        if any(np.any(is_sectionalizer & ~stage.operable) for stage in stages):
            self.obstacle = (
                "sectionalizers slower than a transfer",
                "seccionalizadores más lentos que una transferencia",
            )
            self._hasten(is_sectionalizer)
            stages = self._list_stages()
        _, _, transfer_h, return_h = arrays.times_h[arrays.failure_rate > 0].T
        is_staged = any(np.isfinite(stage.span_h[1]).any() for stage in stages)
        if is_staged and (transfer_h.any() or return_h.any()):
            # A load that one stage transfers may be restored by the next, and takes the shorter.
            self.obstacle = (
                "transfer_h or return_h with remote control",
                "transfer_h o return_h con telecomando",
            )
        if stages and self.sites.network.settings.repair_waits_for_transfer and transfer_h.any():
            self.obstacle = (
                "repairs that wait for a transfer",
                "reparaciones que esperan la transferencia",
            )
        if any(stage.ties.is_optimistic for stage in stages):
            self.obstacle = "ties that may fail to close", "enlaces que pueden no cerrar"
        # Whether the tree's sites matter to faults off it.
        self.is_entered = any(stage.is_entered for stage in stages)
        self.is_entered &= bool(arrays.failure_rate[~self.holds].any())
        if self.is_entered:
            self.obstacle = (
                "slow breakers below closed loops",
                "interruptores lentos bajo anillos cerrados",
            )
        for stage in stages:
            start, stop = (self._spared(hours)[self.section] for hours in stage.span_h)
            stage.relief = self.faults["failure_rate"] * (start - stop)
        self.stages = [stage for stage in stages if stage.relief.any()]
        # By site: `savings` is true to the tree's costs.
        self.is_scored: Flags = self.holds.copy()
        for stage in self.stages:
            self.is_scored &= stage.is_scored[self.sites.lower_vertex]

    def _list_stages(self) -> list[Stage]:
        """Those at which some fault could lead to a transfer."""
        arrays, gates, stages = self.sites.arrays, self.gates, []
        existing = np.flatnonzero(self._is_existing & self.inside[gates["vertex"]])
        shape = Shape(
            self.order, self.parent, self.weight, self.is_site, gates, existing, self.new_gate(0)
        )
        switching_h, repair_h = arrays.times_h[:, :2].T
        operate_h, is_remote = gates["operate_h"], np.isfinite(gates["operate_h"])
        for from_h, until_h in pairwise([0.0, *self._remote_h().tolist(), np.inf]):
            for with_crew in (False, True):
                start_h = np.maximum(from_h, switching_h * with_crew)
                stop_h = np.minimum(until_h, np.where(with_crew, np.inf, switching_h))
                occurs = (arrays.failure_rate > 0) & (start_h < np.minimum(stop_h, repair_h))
                operable = np.where(is_remote, operate_h <= from_h, with_crew)
                usable = (
                    arrays.zones.is_tie & (arrays.zones.success > 0) & operable[: self._first_new]
                )
                if occurs.any() and usable.any():
                    ties = Ties(arrays, usable, self.parent, self.inside)
                    span_h = np.where(occurs, [start_h, stop_h], np.inf)
                    stages.append(Stage(shape, operable, ties, span_h))
        return [stage for stage in stages if stage.may_transfer]

    def _spared(self, start_h: Floats) -> Floats:
        """By section: what a load is spared if its transfer starts at this time."""
        in_hours, momentary_h = self.measure
        _, repair_h, transfer_h, return_h = self.sites.arrays.times_h.T

        def counted(hours: Floats) -> Floats:
            return np.where(hours > momentary_h, hours if in_hours else 1.0, 0.0)

        pays = start_h + transfer_h + return_h < repair_h - SAME_TIME_H
        spared = counted(repair_h) - counted(start_h + transfer_h) - counted(return_h)
        # A bound may not count on a transfer that does harm, since it may not be made.
        return np.where(pays & ((spared > 0) | (self.obstacle is None)), spared, 0.0)
