"""What loads an area's sections and sources, and what they can carry."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from gridrel.compiled import NONE, Flags, Floats, Ints
from gridrel.contingency.priorities import Priorities
from gridrel.contingency.supply import Breach, Demand, Supply
from gridrel.model.settings import Settings
from gridrel.powerflow.ac_check import AcCheck
from gridrel.powerflow.dc import DcModel, kvar_per_kw
from gridrel.topology.adjacency import places_in, restricted, spans
from gridrel.topology.arrays import NetworkArrays, running_totals

# Flows closer than this are equal, whatever the rounding of their sums.
SLACK_KW = 1e-6
SLACK_PERCENT = 1e-6
_VOLTAGE_RISE_PU = 0.01  # over the highest of the normal state, once a fault has shed load
_MOST_DEMANDS_KEPT = 256  # hourly profiles have thousands


class Level(NamedTuple):
    """An area at one level of load."""

    net_kw: Floats  # by vertex, with the load of what hangs from it outside the area
    limit_kw: Floats  # by element: its rating, or its normal flow if that is already more
    priority: Floats  # [tier, vertex], as `Priorities` has it; the same at every level


class Loadings(NamedTuple):
    """How heavily some sections are loaded in one state."""

    sections: Ints
    percent: Floats  # of the rating; NaN where there is none
    overloaded_already: Flags  # it is over its limit, and has no more load than in the normal state


class Loading:
    """The whole network's demand and ratings, from which each area takes its part."""

    def __init__(
        self, arrays: NetworkArrays, settings: Settings, transfer: str, ac_check: AcCheck | None
    ) -> None:
        self.arrays, self.settings, self.ac_check = arrays, settings, ac_check
        self.has_limits = transfer != "ideal" and (arrays.has_ratings or ac_check is not None)
        self._by_kva = transfer == "dc" and settings.use_power_factor
        self._demands: dict[Demand, list[tuple[Floats, Floats]]] = {}
        self._normal_percent: dict[Demand, tuple[Ints, Floats, Floats]] = {}

    @cached_property
    def model(self) -> DcModel:
        """The DC flow of the whole network."""
        model = DcModel(self.arrays, self.settings)
        if self.ac_check:  # above its nominal voltage, a section carries more kW for its current
            highest_pu = max(float(np.nanmax(self.ac_check.normal.highest_pu)), 1.0)
            model.capacity_kw[: model.section_count] *= highest_pu + _VOLTAGE_RISE_PU
        return model

    @cached_property
    def priorities(self) -> Priorities:
        """What each load counts for, where not all can be restored."""
        return Priorities(self.arrays, self.settings)

    @cached_property
    def _burden_per_kw(self) -> Floats | float:
        return np.hypot(1, kvar_per_kw(self.arrays)) if self._by_kva else 1.0

    def burden_kw(self, load_kw: Floats) -> Floats:
        """By vertex: what DC limits count of this demand, which may be its kVA."""
        return self.model.net_demand_kw(load_kw * self._burden_per_kw)

    def levels(self, demand: Demand) -> list[tuple[Floats, Floats]]:
        """For each level: net kW by vertex, and its running total by zone."""
        if (levels := self._demands.get(demand)) is None:
            if len(self._demands) >= _MOST_DEMANDS_KEPT:
                self._demands.clear()
            zones, levels = self.arrays.zones, []
            for net_kw in map(self.burden_kw, demand.load_kw):
                before_kw = running_totals(np.bincount(zones.of_vertex, net_kw, zones.count))
                levels.append((net_kw, before_kw))
            self._demands[demand] = levels
        return levels

    def normal_percent(self, demand: Demand) -> tuple[Ints, Floats, Floats]:
        """The rated sections from the most loaded, and their normal loading; then that by row."""
        if demand not in self._normal_percent:
            flows_kw = self.model.solve(~self.arrays.zones.is_tie, self.levels(demand)[0][0])
            percent = np.abs(flows_kw[: self.model.section_count]) * self.percent_per_kw
            order = np.lexsort((self.section_rank, -percent.round(6)))[: np.sum(~np.isnan(percent))]
            self._normal_percent[demand] = order, percent[order], percent
        return self._normal_percent[demand]

    @cached_property
    def section_rank(self) -> Ints:
        """By section: its place in the order of their ids, which decides among equals."""
        return np.argsort(self.arrays.tables["sections"].index.argsort())

    @cached_property
    def percent_per_kw(self) -> Floats:
        """By section; NaN where it has no rating."""
        capacity_kw = self.arrays.tables["sections"]["capacity_kw"].to_numpy()
        return np.asarray(100 / np.where(capacity_kw > 0, capacity_kw, np.nan))

    def vertices_in(self, zones: Ints) -> Ints:
        """The vertices of these zones, in rising order."""
        by_zone, first = self._vertices_by_zone
        return np.sort(by_zone[spans(first[zones], first[zones + 1])])

    @cached_property
    def _vertices_by_zone(self) -> tuple[Ints, Ints]:
        zone = self.arrays.zones.of_vertex
        return np.argsort(zone, kind="stable"), running_totals(np.bincount(zone))


class AreaLoading:
    """An area's vertices and edges, renumbered from 0. Its elements are its edges, then sources."""

    def __init__(self, whole: Loading, zones: Ints, sources: Ints) -> None:
        self._whole, self.ac_check = whole, whole.ac_check
        graph, all_zones = whole.arrays.graph, whole.arrays.zones
        self.vertices = vertices = whole.vertices_in(zones)
        self.edges, self.adjacency = restricted(graph.adjacency, vertices)
        self.model = whole.model.within(vertices, self.edges, self.adjacency, sources)
        self.section_count = self.model.section_count
        self.zone_of: Ints = places_in(
            zones, all_zones.of_vertex[vertices], all_zones.count
        ).astype(np.intp)
        self.devices = devices = self.edges[self.section_count :] - graph.section_count
        self.normal: Flags = ~all_zones.is_tie[devices]
        # Searches try devices in the order of their ids, so that the order of rows decides nothing.
        self.device_order: Ints = np.argsort(graph.device_rank[devices])
        self.feeds = np.ones((len(self.edges), 2), bool)  # [edge, end]
        if whole.arrays.phases_matter:
            self.feeds[self.section_count :] = whole.arrays.phases.feeds[devices]

        slots = spans(graph.adjacency.first[vertices], graph.adjacency.first[vertices + 1])
        edge, other = graph.adjacency.edge[slots], graph.adjacency.other[slots]
        leaves = graph.closed[edge] & (places_in(vertices, other, graph.vertex_count) == NONE)
        inner = graph.adjacency.ends[edge[leaves]].sum(axis=1) - other[leaves]
        self._hanging = np.searchsorted(vertices, inner), all_zones.of_vertex[other[leaves]]
        # A spur is a zone whose head is the only way to all that lies below it.
        records = all_zones.records[zones]
        spurs = records["radial"] & ~records["has_tie"] & (records["device"] != NONE)
        self.is_spur = np.zeros(len(self.edges), bool)  # by edge: it is the head of one
        self.is_spur[self.section_count + np.searchsorted(devices, records["device"][spurs])] = True
        load_place = places_in(vertices, whole.arrays.load_vertex, graph.vertex_count)
        self.loads: Ints = np.flatnonzero(load_place != NONE)  # their rows
        self._load_vertex = load_place[self.loads]
        self._levels: dict[Demand, list[Level]] = {}
        self.solved: dict[tuple[bytes, int, Demand], Supply] = {}  # the latest limited transfers

    def levels(self, demand: Demand) -> list[Level]:
        """The area at each level of this demand."""
        if (levels := self._levels.get(demand)) is None:
            if len(self._levels) >= _MOST_DEMANDS_KEPT:
                self._levels.clear()
            vertex, zone = self._hanging
            end, net_kw = self._whole.arrays.zones.records["end"][zone], []
            ranked_kw = demand.load_kw[0] if demand.ranked_kw is None else demand.ranked_kw
            tiers = self._whole.priorities.tiers(ranked_kw, self.loads)
            priority = np.array([self.by_vertex(tier) for tier in tiers])
            for all_kw, before_kw in self._whole.levels(demand):
                net_kw.append(all_kw[self.vertices])
                np.add.at(net_kw[-1], vertex, before_kw[end] - before_kw[zone])
            limit_kw = np.full((len(net_kw), len(self.model.capacity_kw)), np.inf)
            if self._whole.has_limits:
                normal_kw = self._flows_kw(self.normal, net_kw)
                np.maximum(self.model.capacity_kw, normal_kw, out=limit_kw)
            levels = [Level(*each, priority) for each in zip(net_kw, limit_kw, strict=True)]
            self._levels[demand] = levels
        return levels

    def by_vertex(self, amounts: Floats) -> Floats:
        """The sums of some amount of each of the area's `loads`."""
        return np.bincount(self._load_vertex, amounts, len(self.vertices)).astype(float)

    def breaches(
        self, conducting: Flags, before: Flags, lost: Flags, demand: Demand, first_level: int = 0
    ) -> list[Breach]:
        """The DC limits that a state breaks, other than those it leaves no worse than `before`."""
        if not (levels := self.levels(demand)[first_level:]):
            return []
        net_kw = [level.net_kw for level in levels]
        flows_kw = self._flows_kw(conducting, net_kw, lost)
        is_over = flows_kw > np.array([level.limit_kw for level in levels]) + 2 * SLACK_KW
        if not is_over.any():
            return []
        is_over &= flows_kw > self._flows_kw(before, net_kw, lost) + 2 * SLACK_KW
        return [
            Breach(first_level + row, element) for row, element in np.argwhere(is_over).tolist()
        ]

    def _flows_kw(
        self, conducting: Flags, net_kw: list[Floats], lost: Flags | None = None
    ) -> Floats:
        """[level, element]: the size of each flow, with one graph search for all the levels."""
        if len(net_kw) == 1:
            return np.abs(self.model.solve(conducting, net_kw[0], lost))[None]
        parts_kw = np.array([*net_kw, np.zeros(len(self.vertices))]).T
        flows_kw = self.model.solve_parts(conducting, parts_kw, lost).T
        return np.asarray(np.abs(flows_kw[:-1] + flows_kw[-1]))  # the last is a phase shift's

    def percent_of_ratings(self, conducting: Flags, lost: Flags, demand: Demand) -> Loadings:
        """Those of the area's sections in a state, and of the most loaded ones outside it."""
        whole, sections = self._whole, self.edges[: self.section_count]
        order, ranked_percent, normal_percent = whole.normal_percent(demand)
        most_percent = whole.settings.max_loading_percent + SLACK_PERCENT
        rows, count = [sections], len(sections)
        for first in (0, int(np.count_nonzero(ranked_percent > most_percent))):
            busiest = order[first : first + count + 1]
            is_outside = places_in(sections, busiest, len(normal_percent)) == NONE
            rows.append(busiest[is_outside][:1])
        flows_kw = self.model.solve(conducting, self.levels(demand)[0].net_kw, lost)
        percent = normal_percent[every := np.concatenate(rows)]
        percent[:count] = np.abs(flows_kw[:count]) * whole.percent_per_kw[sections]
        is_no_worse = percent <= normal_percent[every] + SLACK_PERCENT
        return Loadings(every, percent, is_no_worse & (percent > most_percent))

    def capacity_text(self, element: int) -> str:
        """How a switching plan names the rating of a section or source."""
        return f"capacity of {self.model.element_name(element)}"
