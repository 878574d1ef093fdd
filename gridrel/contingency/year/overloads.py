"""Tests a plan against many hours at once.

DC flows are linear in the profiles. So one flow for each profile gives those of all hours, as a
product of matrices, and only for the few elements that could pass their rating at all.
"""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from gridrel.compiled import Flags, Floats, Ints, Records
from gridrel.contingency.definition import Contingency, clear, isolate
from gridrel.contingency.islands import Island
from gridrel.contingency.loading import SLACK_KW
from gridrel.contingency.pickup import ac_violation
from gridrel.contingency.solver import ContingencySolver
from gridrel.contingency.supply import Demand, Supply
from gridrel.contingency.year.hours import Year
from gridrel.powerflow.ac_check import Switching
from gridrel.powerflow.dc import split_by_profile

# Given some hours: the kW by which a state passes a limit in each, or less than 0.
_Test = Callable[[Ints], Floats]


class HourlyTest:
    """Tests the plans for one scenario. Figures by profile follow the rows of `Year.shapes`."""

    def __init__(self, solver: ContingencySolver, year: Year, scenario: Records) -> None:
        self._solver, self._year, self._outage = solver, year, scenario[0]
        self.scenario, self.area = scenario, solver.area(scenario)
        self._clearing = clear(self.area, self._outage)
        self._tests: dict[tuple[object, ...], list[_Test]] = {}
        self._before: dict[float, tuple[Flags, Flags]] = {}
        self._flows: dict[bytes, Floats] = {}
        self._picked: tuple[Ints | None, Floats] = None, year.shapes

    def overload_kw(self, plan: Contingency, hours: Ints) -> Floats:
        """For each of these hours: the most by which the plan passes a limit, or 0 if it holds."""
        known, tests = self._tests, []
        for now_h, supply in plan.stages if self.area.has_limits else ():
            if supply.transferred.any():
                if (state := (now_h, supply.conducting.tobytes())) not in known:
                    known[state] = self._of_transfer(now_h, supply)
                tests += known[state]
        for island in plan.islands:
            if (extent := (island.generators, island.zones.tobytes())) not in known:
                known[extent] = self._of_island(island)
            tests += known[extent]
        worst_kw = np.zeros(len(hours))
        for test in tests:
            np.maximum(worst_kw, test(hours), out=worst_kw)
        return np.where(worst_kw > 2 * SLACK_KW, worst_kw, 0.0)

    def highest_percent(self, plan: Contingency) -> Floats:
        """By hour: the loading of the area's most loaded section in the plan's last state.

        Sections that are never the year's most loaded may be left out.
        """
        conducting, lost = (
            plan.stages[-1][1].conducting,
            self.area.sources == self._outage["source"],
        )
        loading, shapes = self.area.loading, self._year.shapes
        sections = loading.edges[: loading.section_count]
        per_kw = np.nan_to_num(self._solver.loading.percent_per_kw[sections])
        percent = self.flows_kw(conducting, lost)[: len(sections)] * per_kw[:, None]
        reached = np.abs(percent @ shapes[:, -1]).max(initial=0.0)
        rows = self.most_kw(percent) >= reached * (1 - 1e-9)
        return np.asarray(np.abs(percent[rows] @ shapes).max(axis=0, initial=0.0))

    def by_zone(self, by_load: Floats) -> Floats:
        """[zone of the area, profile]: the sums of a figure of the loads."""
        loads, cells = self._cells
        shape = len(self.area.zones), len(self._year.shapes)
        return np.bincount(cells, by_load[loads], shape[0] * shape[1]).reshape(shape).astype(float)

    @cached_property
    def peak_kw(self) -> Floats:
        """By profile: the load that the area carries."""
        return np.asarray(np.abs(self._net_kw).sum(axis=0))

    def _shapes_in(self, hours: Ints) -> Floats:
        """Many plans are tested in the same hours, and picking those out is as slow as a test."""
        if hours is self._year.hours:
            return self._year.shapes
        if self._picked[0] is not hours:
            self._picked = hours, self._year.shapes[:, hours]
        return self._picked[1]

    def _of_transfer(self, now_h: float, supply: Supply) -> list[_Test]:
        """As in the search, a limit that is broken with no transfer may stay so."""
        area = self.area
        if now_h not in self._before:
            isolation = isolate(area, self._outage, self._clearing, now_h)
            is_live = supply.live[area.near] & supply.live[area.far]
            self._before[now_h] = area.closed & ~isolation.held_open & is_live, isolation.lost
        before, lost = self._before[now_h]
        if self._solver.ac_check is not None:
            return [self._by_ac(partial(ac_violation, area, supply.conducting, before, lost))]
        flows_kw = self.flows_kw(supply.conducting, lost)
        return self._of_ratings(flows_kw, self.normal_kw, self.flows_kw(before, lost))

    def _of_island(self, island: Island) -> list[_Test]:
        """Its generators' output, and then the ratings, with the load shared by their size."""
        arrays, area = self._solver.arrays, self.area
        generators, rows = arrays.generators, list(island.generators)
        held = np.isin(area.zones, island.zones)
        short_kw = self.by_zone(arrays.demand_kw)[held].sum(axis=0)
        short_kw[-1] -= generators.output_kw[rows].sum()
        if area.settings.count_generation:
            helps = ~generators.grid_forming & np.isin(generators.zone, island.zones)
            short_kw[-1] -= generators.output_kw[helps].sum()
        tests: list[_Test] = [lambda hours: short_kw @ self._shapes_in(hours)]
        if (check := self._solver.ac_check) is not None:
            conducting = area.closed & (held[area.near] == held[area.far])
            state = Switching(conducting, np.zeros(len(area.sources), bool), [(rows, island.zones)])
            tests.append(self._by_ac(lambda demand: check.violation(state, None, demand.load_kw)))
        elif area.has_limits:
            tests += self._of_ratings(self.island_kw(island), self.normal_kw)
        return tests

    def island_kw(self, island: Island) -> Floats:
        """[element, profile]: the flows in an island."""
        arrays, area, loading = self._solver.arrays, self.area, self.area.loading
        held, rows = np.isin(area.zones, island.zones), list(island.generators)
        conducting = area.closed & (held[area.near] == held[area.far])
        vertices = np.searchsorted(loading.vertices, arrays.graph.generator_vertex[rows])
        output_kw = arrays.generators.output_kw[rows]
        net_kw = self._net_kw * held[loading.zone_of, None]
        if self.area.settings.count_generation:  # these give what is asked, not all their output
            np.add.at(net_kw[:, -1], vertices, output_kw)
        np.subtract.at(net_kw, vertices, np.outer(output_kw / output_kw.sum(), net_kw.sum(axis=0)))
        return loading.model.solve_parts(conducting, net_kw, slack=vertices[0])

    def _of_ratings(self, flows_kw: Floats, *allowed_kw: Floats) -> list[_Test]:
        """No flow may be above both its rating and the flows that are allowed there."""
        rating_kw = self.area.loading.model.capacity_kw
        may_pass = self.most_kw(flows_kw) > rating_kw
        for other_kw in allowed_kw:
            may_pass &= (flows_kw != other_kw).any(axis=1)
        flows_kw, rating_kw = flows_kw[may_pass], rating_kw[may_pass]
        excused = [
            (rows, other_kw[rows])
            for other_kw in (kw[may_pass] for kw in allowed_kw)
            if (rows := self.most_kw(other_kw) > rating_kw).any()
        ]

        def test(hours: Ints) -> Floats:
            shapes = self._shapes_in(hours)
            hourly_kw = np.abs(flows_kw @ shapes)
            beyond_kw = hourly_kw - rating_kw[:, None]
            for rows, other_kw in excused:
                more_kw = hourly_kw[rows] - np.abs(other_kw @ shapes)
                beyond_kw[rows] = np.minimum(beyond_kw[rows], more_kw)
            return np.asarray(beyond_kw.max(axis=0))

        return [test] if may_pass.any() else []

    def _by_ac(self, violation: Callable[[Demand], object]) -> _Test:
        """An AC limit has no kW, so the network's load stands for how far it is broken."""
        year = self._year

        def test(hours: Ints) -> Floats:
            is_broken = [violation(year.demand((hour,))) is not None for hour in hours.tolist()]
            return np.where(is_broken, 1 + year.total_kw[hours], 0.0)

        return test

    def most_kw(self, flows_kw: Floats) -> Floats:
        """By element: a bound on its flow in any hour, in either direction."""
        least, most = self._year.least_shares, 1.0
        return np.asarray(np.abs(flows_kw @ (most + least)) + np.abs(flows_kw) @ (most - least)) / 2

    def flows_kw(self, conducting: Flags, lost: Flags) -> Floats:
        """[element, profile]: the flows in a state."""
        if (key := conducting.tobytes() + lost.tobytes()) not in self._flows:
            self._flows[key] = self.area.loading.model.solve_parts(conducting, self._net_kw, lost)
        return self._flows[key]

    @property
    def normal_kw(self) -> Floats:
        """Those of the normal state."""
        return self.flows_kw(self.area.closed, np.zeros(len(self.area.sources), bool))

    @cached_property
    def _net_kw(self) -> Floats:
        """[vertex, profile]: the load at its peak. Counted generation is in the last column."""
        levels = self.area.loading.levels(self._year.by_profile)
        return split_by_profile(level.net_kw for level in levels)

    @cached_property
    def _cells(self) -> tuple[Ints, Ints]:
        """The area's loads, and the cell of each in `by_zone`."""
        zone, zones = self._solver.arrays.load_zone, self.area.zones
        place = np.searchsorted(zones, zone).clip(max=len(zones) - 1)
        loads = np.flatnonzero(zones[place] == zone)
        return loads, place[loads] * len(self._year.shapes) + self._year.profile[loads]
