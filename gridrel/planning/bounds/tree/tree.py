"""The radial feeders of a network, in a form in which the objective is a sum over sections.

An outage's cost is its cost with no transfer (fault_costs.py), less what transfers save at each
stage of restoration (stages.py). This is a fast path for contingency/definition.py, and
tests/planning/placement/test_search.py holds it to FMEA on random networks.

- It equals FMEA with ideal transfer, for any mix of devices, temporary faults, planned outages,
  remote control, ties and damage functions.
- It is a lower bound under ratings and phases, which can only refuse transfers, where new devices
  shorten the patrol, and in the cases that `FeederTree.limitation` names.
- It passes on to FMEA the outages of closed loops and of sources, and bounds nothing where
  ../coverage.py finds a rule that it does not know, such as islands.

Those cases are new reclosers that may fail, beyond the count that time and memory allow; repairs
that wait for a transfer; a `transfer_h` or `return_h` where remote control can transfer load before
the crew does; a sectionalizer that cannot yet be operated when a transfer starts; and over 12 ties
that may fail on one tree, or three that meet in a dead island. A gap is also left where remote
control can transfer load after the loss of a source, or below a breaker worked by hand that has a
closed loop above it.
"""

from collections.abc import Collection
from itertools import pairwise

import numpy as np

from gridrel.compiled import NONE, Flags, Floats, Ints, Records
from gridrel.contingency.intervals import transfer_pays
from gridrel.messages.message import Message
from gridrel.planning.bounds.tree.fault_costs import DEVICE, OUTAGES, add_savings_of_one_more
from gridrel.planning.bounds.tree.stages import TreeShape, TreeStage, tops
from gridrel.planning.bounds.tree.ties import Ties
from gridrel.planning.objectives import LoadCosts
from gridrel.planning.sites import Sites
from gridrel.topology.adjacency import inherited, sums_below
from gridrel.topology.arrays import NetworkArrays
from gridrel.topology.graph import BREAKER, RECLOSER, SECTIONALIZER, SERIES_ORDER


class FeederTree:
    """Each part with no closed loop that lies below a source, or a sure breaker or recloser.

    A device is *sure* if it never fails. Arrays are by vertex of the network's graph. A section,
    and its site, go by its lower vertex.

    Attributes:
        devices: The existing devices, then from `first_new` a new one for each vertex, then the
            sources.
        steps: In order, the vertices with a site, device or tie at or below them. The recurrence
            visits only these. Each other vertex counts with the nearest one above, its `step_of`.
        has_section: By section, it is on the tree.
        limitation: Why the costs are only lower bounds even with ideal transfer, or None.
        affects_other_outages: The tree's sites may matter to outages off it.
        has_exact_savings: By section, `savings` is true to the tree's costs.
    """

    def __init__(
        self,
        sites: Sites,
        costs: LoadCosts,
        timed: NetworkArrays,
        *,
        refusal_may_help: bool = False,
        sure_reclosers: bool = False,
        ignore_loops: bool = False,
    ) -> None:
        """Build the tree.

        Args:
            sites: The network, and where new devices may go.
            costs: The objective.
            timed: The network's arrays, with the times at which to take its faults.
            refusal_may_help: Limits may refuse a transfer that does harm.
            sure_reclosers: Take new reclosers never to fail, which leaves far fewer states.
            ignore_loops: Leave out the edges that close loops. The costs are then only a guide.
        """
        self.sites, self._costs, self.ignores_loops = sites, costs, ignore_loops
        arrays, self._times_h, self._reset_h = (
            sites.arrays,
            timed.fault_times_h,
            timed.times_h[:, 0],
        )
        self._normal = normal = arrays.graph.normal_tree
        size, count = arrays.graph.vertex_count, arrays.graph.section_count
        self.section: Ints = np.where((normal.via >= 0) & (normal.via < count), normal.via, NONE)
        is_section = self.section != NONE
        self.parent: Ints = np.where(is_section, sites.upper_node[self.section], normal.parent)
        by_term = [np.bincount(arrays.load_vertex, weights, size) for weights in costs.weights.T]
        self._downstream: Floats = sums_below(normal, np.column_stack(by_term))
        self._find_feeders(self._list_devices())
        is_section &= self.inside
        self.is_site: Flags = is_section & sites.allowed[self.section]
        self.has_section: Flags = np.isin(np.arange(count), self.section[is_section])
        self.has_every_site = bool(self.has_section[sites.allowed].all())
        self._read_outages(is_section)
        self._find_steps()
        self.cost_model = self.devices, self._downstream, self.outages, costs

        self.limitation = Message("unproven_returns") if refusal_may_help else None
        self._let_new_devices_fail(sure_reclosers)
        self._read_stages()

    def existing_at(self, vertex: int) -> list[int]:
        """The devices at a vertex, from the source's side inward."""
        found, number = list[int](), int(self._innermost[vertex])
        while number != NONE:
            found.insert(0, number)
            number = int(self.devices["outer"][number])
        return found

    def savings(self, chosen: Collection[int]) -> Floats:
        """By section: what one more device would save, given those chosen. NaN off the tree."""
        placed = self.sites.lower_vertex[[site for site in chosen if self.has_section[site]]]
        innermost, size = self._innermost.copy(), len(self.parent)
        innermost[placed] = self.first_new + placed
        top = tops(self, innermost == NONE)
        # Sections of one zone that have the same times have the same costs.
        group = top * size + self._times_class
        failing = self._failing[np.argsort(group[self._failing], kind="stable")]
        new_device = np.where(self.is_site, self.first_new + np.arange(size), NONE)
        chain, trial = np.empty((2, len(self.devices)), np.int64)
        scratch, saved = (chain, trial, np.full(size, NONE), np.empty((size, 3))), np.zeros(size)
        tree = self.parent, innermost, new_device
        add_savings_of_one_more(*self.cost_model, tree, (failing, group), scratch, saved)
        for stage in self.stages:
            saved += stage.savings(placed)
        return np.where(self.has_section, saved[self.sites.lower_vertex], np.nan)

    def _list_devices(self) -> Flags:
        """Fill in `devices`, and mark the vertices between the devices of one site."""
        sites, normal, known = self.sites, self._normal, self.sites.arrays.zones
        graph, table = sites.arrays.graph, sites.arrays.tables["devices"]
        size, cells, roots = graph.vertex_count, sites.device, np.unique(graph.starts)
        self.first_new = count = len(table)
        self.devices: Records = np.zeros(count + size + len(roots), DEVICE)
        old, new, sources = np.split(self.devices, [count, count + size])
        self.devices["outer"] = NONE
        old["kind"], old["fuse_saving"] = known.kind, table["fuse_saving"].to_numpy(bool)
        for figure in ("operate_h", "reset_h", "success"):
            old[figure] = getattr(known, figure)
        new["kind"], new["fuse_saving"] = SERIES_ORDER.index(cells["kind"]), cells["fuse_saving"]
        new["operate_h"] = np.nan_to_num(cells["operate_h"], nan=np.inf)
        new["success"] = np.nan_to_num(cells["success"], nan=1.0)
        new["reset_h"], new["vertex"] = cells["reset_h"], np.arange(size)
        sources["kind"], sources["vertex"] = BREAKER, roots
        sources["reset_h"], sources["success"] = np.nan, 1

        self._innermost: Ints = np.full(size, NONE)
        self._innermost[roots] = count + size + np.arange(len(roots))
        behind = normal.order[normal.via[normal.order] >= graph.section_count]
        device = normal.via[behind] - graph.section_count
        self._existing: Ints = np.append(device, self._innermost[roots])
        site = sites.of_device[device]
        at_site = (site != NONE) & (self.section[sites.lower_vertex[site]] == site)
        old["vertex"][device] = np.where(at_site, sites.lower_vertex[site], behind)
        for number, vertex in zip(device.tolist(), old["vertex"][device].tolist(), strict=True):
            old["outer"][number], self._innermost[vertex] = self._innermost[vertex], number
        is_sure = self.devices["success"] == 1
        self.devices["ends_chain"] = np.isin(self.devices["kind"], (BREAKER, RECLOSER)) & is_sure
        return np.isin(np.arange(size), behind[at_site])

    def _find_feeders(self, is_within_site: Flags) -> None:
        """Mark as `inside` all that lies below a device that ends a chain and feeds no loop."""
        graph, normal = self.sites.arrays.graph, self._normal
        existing = self.devices[self._existing]
        closes_loop = graph.closed & (not self.ignores_loops)
        closes_loop[normal.via[normal.via >= 0]] = False
        loop_ends = np.bincount(graph.adjacency.ends[closes_loop].ravel(), None, len(self.parent))
        heads, marks = existing["vertex"][existing["ends_chain"]], np.full(len(self.parent), NONE)
        marks[heads] = np.where(sums_below(normal, loop_ends)[heads] == 0, heads, NONE)
        self.inside: Flags = (inherited(normal, marks) != NONE) & ~is_within_site
        self.order: Ints = normal.order[self.inside[normal.order]]
        self.parent = np.where(self.inside & (self.parent >= 0), self.parent, NONE)
        self.parent[~self.inside[self.parent]] = NONE
        self._existing = self._existing[self.inside[existing["vertex"]]]

    def _find_steps(self) -> None:
        graph, matters = self.sites.arrays.graph, self.is_site | (self._innermost != NONE)
        matters[graph.adjacency.ends[graph.section_count :][graph.is_tie]] = True
        is_step = sums_below(self, matters, self.inside) > 0
        self.steps: Ints = self.order[is_step[self.order]]
        self.step_of: Ints = tops(self, ~is_step)

    def _read_outages(self, is_section: Flags) -> None:
        arrays, outages = self.sites.arrays, np.zeros(len(is_section), OUTAGES)
        for rate in ("failure_rate", "temporary_rate", "planned_rate"):
            outages[rate] = getattr(arrays, rate)[self.section] * is_section
        outages["planned_h"] = np.nan_to_num(arrays.tables["sections"]["planned_h"])[self.section]
        outages["switching_h"], outages["repair_h"] = self._times_h[self.section, :2].T
        outages["reset_h"] = self._reset_h[self.section]
        self.outages: Records = outages
        rates = outages["failure_rate"] + outages["temporary_rate"] + outages["planned_rate"]
        self._failing = np.flatnonzero(rates > 0)
        _, times = np.unique(outages["switching_h"] + 1j * outages["repair_h"], return_inverse=True)
        for other in ("planned_h", "reset_h"):
            _, times = np.unique(times + 1j * outages[other], return_inverse=True)
        self._times_class = times

    def _let_new_devices_fail(self, sure_reclosers: bool) -> None:
        """Let faults reach past a breaker that a new recloser may replace, if that one may fail.

        At a root they would leave the tree, so there the recloser is taken never to fail. That
        gives a bound: a trip nearer the fault never hurts, if what trips is no slower to close
        again.
        """
        devices = self.devices
        if devices["kind"][self.first_new] != RECLOSER or devices["ends_chain"][self.first_new]:
            return
        is_sure = self.is_site & ((self.parent == NONE) | sure_reclosers)
        replaceable = (self.is_site & ~is_sure)[devices["vertex"][self._existing]]
        devices["ends_chain"][self._existing[replaceable]] = False
        if len(sure := self.first_new + np.flatnonzero(is_sure)):
            self.limitation = Message("unproven_failing_reclosers")
            devices["success"][sure], devices["ends_chain"][sure] = 1, True
            if len(self._remote_h()):
                sectionalizers = np.flatnonzero(devices["kind"] == SECTIONALIZER)
                self._make_soonest(np.append(sure, sectionalizers))

    def _remote_h(self) -> Floats:
        """Each time at which a device comes under remote control."""
        times_h = self.devices["operate_h"][: self.first_new + len(self.parent)]
        return np.unique(times_h[np.isfinite(times_h)])

    def _make_soonest(self, numbers: Ints) -> None:
        """Let these devices be operated as soon as any can be, which can only lower the costs."""
        arrays = self.sites.arrays
        crew_h = self._times_h[arrays.failure_rate > 0, 0].min(initial=np.inf)
        self.devices["operate_h"][numbers] = self._remote_h().min(initial=crew_h)

    def _read_stages(self) -> None:
        """Keep each stage that can transfer load, once for each term of the objective."""
        arrays, spans = self.sites.arrays, self._list_stages()
        sectionalizers = self._existing[self.devices["kind"][self._existing] == SECTIONALIZER]
        if any(stage.may_transfer and not stage.operable[sectionalizers].all() for stage in spans):
            self.limitation = Message("unproven_sectionalizers")
            self._make_soonest(sectionalizers)
            spans = self._list_stages()
        fails_off_tree = bool(arrays.failure_rate[~self.has_section].any())
        self.affects_other_outages = fails_off_tree and any(s.affects_other_outages for s in spans)
        # Until the crew opens a lost source's breaker, its dead zone reaches into the tree.
        if arrays.has_failing_sources:
            by_remote, roots = (s for s in spans if not s.has_crew), self.parent == NONE
            self.affects_other_outages |= any(stage.transfers_below(roots) for stage in by_remote)
        spans = {stage: span for stage, span in spans.items() if stage.may_transfer}
        _, _, transfer_h, return_h = self._times_h[arrays.failure_rate > 0].T
        is_staged = any(np.isfinite(stop_h).any() for _, stop_h in spans.values())
        if is_staged and (transfer_h.any() or return_h.any()):
            # A load that one stage transfers may be restored by the next, and takes the shorter.
            self.limitation = Message("unproven_remote_delays")
        if spans and self.sites.network.settings.repair_waits_for_transfer and transfer_h.any():
            self.limitation = Message("unproven_waiting_repairs")
        if any(stage.ties.is_optimistic for stage in spans):
            self.limitation = Message("unproven_failing_ties")

        self.stages: list[TreeStage] = []
        self.has_exact_savings: Flags = self.has_section.copy()
        for stage, (start_h, stop_h) in spans.items():
            # Planned work is prepared for, with every device at hand.
            planned_rate = self.outages["planned_rate"] * (stage.has_crew and stage.operable.all())
            for term, load in enumerate(self._downstream.T):
                each_fault = self._saved_from(start_h, term) - self._saved_from(stop_h, term)
                hours = self.outages["failure_rate"] * each_fault[self.section]
                hours += planned_rate * self._costs.unit_costs(term, self.outages["planned_h"])
                if hours.any() and load.any():
                    hours = np.bincount(self.step_of, hours, len(hours)).astype(float)
                    self.stages.append(stage.for_term(load, hours))
                    self.has_exact_savings &= stage.has_exact_savings[self.sites.lower_vertex]

    def _list_stages(self) -> dict[TreeStage, Floats]:
        """List the stages at which some tie can close, each with its start and stop by section."""
        arrays, operate_h, spans = self.sites.arrays, self.devices["operate_h"], {}
        shape = TreeShape(
            self.order, self.parent, self.is_site, self.devices, self._existing, self.first_new
        )
        may_close = arrays.zones.is_tie & (arrays.zones.success > 0)
        switching_h, repair_h = self._times_h[:, :2].T
        for from_h, until_h in pairwise([0.0, *self._remote_h().tolist(), np.inf]):
            for with_crew in (False, True):
                start_h = np.maximum(from_h, switching_h * with_crew)
                stop_h = np.minimum(until_h, np.where(with_crew, np.inf, switching_h))
                occurs = (arrays.failure_rate > 0) & (start_h < np.minimum(stop_h, repair_h))
                operable = np.where(np.isfinite(operate_h), operate_h <= from_h, with_crew)
                usable = may_close & operable[: self.first_new]
                is_planned = with_crew and until_h == np.inf and self.outages["planned_rate"].any()
                is_source_lost = arrays.has_failing_sources and not with_crew
                if usable.any() and (occurs.any() or is_planned or is_source_lost):
                    ties = Ties(arrays, usable, self.parent, self.inside)
                    stage = TreeStage(shape, operable, with_crew, ties)
                    spans[stage] = np.where(occurs, [start_h, stop_h], np.inf)
        return spans

    def _saved_from(self, start_h: Floats, term: int) -> Floats:
        """By section: the cost that a unit of load is spared by a transfer at this time."""
        _, repair_h, transfer_h, return_h = self._times_h.T
        pays = transfer_pays(start_h, transfer_h, return_h, repair_h)
        durations = (repair_h, np.where(pays, start_h + transfer_h, 0.0), return_h)
        waiting, transferred, back = (self._costs.unit_costs(term, hours) for hours in durations)
        saved = waiting - transferred - back * (return_h > 0)
        # A bound may not count on a transfer that does harm, since it may not be made.
        return np.where(pays & ((saved > 0) | (self.limitation is None)), saved, 0.0)
