"""The ratings that one outage needs: at each stage, whichever ties fail, and in every hour.

Where demand varies, the search starts with the heaviest hour, and adds those in which its answer is
loaded most. Each later stage has the use of what the earlier ones need, and so has each set of
failing ties. Those sets grow by one tie of the chosen state at a time, the likeliest first.
"""

import heapq
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gridrel.compiled import Flags, Floats, Ints, Records
from gridrel.contingency.definition import clear, isolate, resupply, stages_h
from gridrel.contingency.intervals import SAME_TIME_H, TRANSFERRED, transfer_pays
from gridrel.contingency.loading import SLACK_KW
from gridrel.contingency.solver import ContingencySolver
from gridrel.contingency.supply import Isolation, Supply
from gridrel.contingency.uprating.least import FullRestorations, Limits, movable_devices
from gridrel.contingency.year.fault_year import FaultYear, year_of
from gridrel.contingency.year.overloads import HourlyTest
from gridrel.contingency.year.window_plan import first_supply, unlimited, window_end_h

_MOST_SETS_FAILING, _LEAST_CHANCE = 256, 1e-12
_MOST_SEARCHES = (
    3  # of one stage; each adds the hours in which the last one's answer is loaded most
)
_KM_WITHOUT_LENGTH = 1.0  # what a transformer, a switch or a source counts as


class Need(NamedTuple):
    """What one switching state, or one island, would overload."""

    elements: Ints  # the sections and then the sources of the network, by row
    needed_kw: Floats  # the `capacity_kw` that each must have
    is_over: Flags  # [element, hour of the `Year`]
    failed: tuple[int, ...]  # the ties and generators that have failed
    ties: Ints  # those that could be closed, as rows of the devices table
    carries: Flags  # [element, tie]: the tie is closed, and it is on the way there or beyond
    is_last: bool  # no later stage follows


class Allowance(NamedTuple):
    """What helps the search for a transfer to find a full restoration."""

    margin: float = 0.0  # flows count as this share higher
    as_ideal: bool = False  # the state is that of an ideal transfer, whatever it needs


NO_ALLOWANCE = Allowance()


def share_of_starts(solver: ContingencySolver, scenario: Records, hours: Flags) -> Floats:
    """By hour of the period: the share of an outage's starts whose window meets these hours."""
    year, first_h = year_of(solver), (first_supply(solver, scenario) or (0.0,))[0]
    starts = year.starts(first_h, float(window_end_h(solver, scenario)[0]))
    chance = starts.chance.reshape(year.period, -1)
    meets = year.highest(hours, starts.windows).reshape(chance.shape)
    return np.asarray((meets * chance).sum(axis=1) / chance.sum(axis=1))


class OutageNeeds:
    """Works out one scenario of a solver that holds transfers to DC flow.

    Its states are taken in turn, and each has the use of what the earlier ones need.
    """

    def __init__(
        self,
        solver: ContingencySolver,
        ideal: ContingencySolver,
        scenario: Records,
        allowance: Allowance = NO_ALLOWANCE,
    ) -> None:
        self._solver, self._ideal, self._scenario = solver, ideal, scenario
        self._scale, self._as_ideal = 1 + allowance.margin, allowance.as_ideal
        self._year, self._outage = year_of(solver), scenario[0]
        self._test = HourlyTest(solver, self._year, scenario)
        self._area = area = self._test.area
        self._clearing, loading = clear(area, self._outage), area.loading
        sections = solver.arrays.tables["sections"]
        self._rating_kw = loading.model.capacity_kw
        self._raised_kw = self._rating_kw.copy()
        self._rows = np.append(loading.edges, len(sections) + area.sources)
        length_km = sections["length_km"].to_numpy()[loading.edges[: loading.section_count]]
        self._length_km = np.full(len(self._rows), _KM_WITHOUT_LENGTH)
        self._length_km[: len(length_km)] = np.where(length_km > 0, length_km, _KM_WITHOUT_LENGTH)

    def needs(self) -> list[Need]:
        """Those of the likeliest sets of failures first.

        A state serves for every set that holds none of its ties. So it is enough to try the sets
        that come of adding one tie at a time from the states that are chosen.
        """
        success, found = self._solver.success, []
        queue, seen = [(-1.0, tuple[int, ...]())], {tuple[int, ...]()}
        for _ in range(_MOST_SETS_FAILING):
            if not queue:
                break
            minus_chance, failed = heapq.heappop(queue)
            used: set[int] = set()
            found += [*self._of_transfers(failed, used), *self._of_islands(failed, used)]
            for number in sorted(used):
                more, chance = (
                    tuple(sorted((*failed, number))),
                    minus_chance * (success[number] - 1),
                )
                if more not in seen and chance > _LEAST_CHANCE:
                    seen.add(more)
                    heapq.heappush(queue, (-chance, more))
        return [need for need in found if len(need.elements) or len(need.ties)]

    def _of_transfers(self, failed: tuple[int, ...], used: set[int]) -> Iterator[Need]:
        area, times_h = self._area, self._useful_stages_h(failed)
        will_not_close = area.is_stuck | np.isin(area.devices, failed)
        for now_h in times_h:
            isolation = isolate(area, self._outage, self._clearing, now_h)
            isolation = isolation.holding_open(will_not_close)
            ideal = resupply(area, isolation, None)
            if not ideal.transferred.any():
                continue
            before = ideal.conducting & area.closed
            before &= ideal.live[area.near] == ideal.live[area.far]
            excused_kw = self._test.normal_kw, self._test.flows_kw(before, isolation.lost)
            conducting = ideal.conducting
            if not self._as_ideal:
                conducting = self._least(isolation, ideal, excused_kw)
            ties = np.flatnonzero(movable_devices(area, isolation, ideal) & area.is_tie)
            used.update(area.devices[conducting & area.is_tie].tolist())
            flows_kw = self._test.flows_kw(conducting, isolation.lost)
            over, peak_kw, is_over = self._overloaded(flows_kw, excused_kw)
            carries = self._carries(over, ties, conducting, isolation.lost)
            yield Need(
                *self._raised(over, peak_kw),
                is_over,
                failed,
                area.devices[ties],
                carries,
                now_h == times_h[-1],
            )

    def _useful_stages_h(self, failed: tuple[int, ...]) -> list[float]:
        """From the first whose transfer is any load's quickest way back, while transfers pay."""
        outage, loads_before = self._outage, self._solver.arrays.loads_before
        spells = unlimited(self._solver, self._scenario, failed)
        has_loads = loads_before[spells["stop"]] > loads_before[spells["first"]]
        fed_h = spells["end_h"][has_loads & (spells["state"] == TRANSFERRED)]
        times_h = stages_h(self._area, outage, self._clearing)
        is_useful = transfer_pays(times_h, *outage[["transfer_h", "return_h", "repair_h"]].item())
        if len(times_h) > 1 and not self._solver.arrays.has_islands:
            is_useful &= times_h + outage["transfer_h"] > fed_h.min(initial=np.inf) - SAME_TIME_H
        return list(times_h[is_useful].tolist())

    def _least(self, isolation: Isolation, ideal: Supply, excused_kw: tuple[Floats, ...]) -> Flags:
        """Constraint generation: the best state for a few hours is tested in all of them."""
        test, shapes = self._test, self._year.shapes
        states = FullRestorations(self._area, isolation, ideal)
        start_kw = self._scale * test.flows_kw(states.start, isolation.lost)

        def judged(conducting: Flags) -> tuple[float, set[int]]:
            flows_kw = test.flows_kw(conducting, isolation.lost)
            over, peak_kw, is_over = self._overloaded(flows_kw, excused_kw)
            added_kw = (peak_kw - self._raised_kw[over]).clip(min=0)
            busiest = (np.abs(flows_kw[over] @ shapes) * is_over).argmax(axis=1)
            return float(added_kw @ self._length_km[over]), set(busiest[added_kw > 0].tolist())

        hours, costs = {shapes.shape[1] - 1}, []
        for _ in range(_MOST_SEARCHES):
            some = shapes[:, sorted(hours)]
            allowed_kw = self._allowed_kw(self._raised_kw, excused_kw, some)
            limits = Limits(self._raised_kw, allowed_kw, self._length_km)
            conducting = states.least(start_kw @ some, limits)
            cost, busiest = judged(conducting)
            costs.append((cost, conducting))
            if busiest <= hours:
                break
            hours |= busiest
        if not np.array_equal(states.start, ideal.conducting):  # a loop may be left closed
            costs.append((judged(ideal.conducting)[0], ideal.conducting))
        return min(costs, key=lambda pair: pair[0])[1]

    def _of_islands(self, failed: tuple[int, ...], used: set[int]) -> Iterator[Need]:
        """Each island that is formed where nothing limits it, in the hours in which it is."""
        ideal, scenario = self._ideal, self._scenario
        if not ideal.may_island(scenario)[0]:
            return
        if ideal.arrays.demand_varies:
            plans = FaultYear(ideal, scenario).plans_and_hours(failed)
        else:
            plans = [(ideal.by_definition(scenario, failed), self._year.hours)]
        for plan, hours in plans:
            used.update(plan.used)
            for island in plan.islands:
                flows_kw, is_met = self._test.island_kw(island), np.isin(self._year.hours, hours)
                over, peak_kw, is_over = self._overloaded(flows_kw, (self._test.normal_kw,), is_met)
                no_ties = np.empty(0, np.int64), np.empty((len(over), 0), bool)
                yield Need(*self._raised(over, peak_kw), is_over, failed, *no_ties, False)

    def _allowed_kw(self, rating_kw: Floats, excused_kw: tuple[Floats, ...], at: Floats) -> Floats:
        """[element, hour]: a limit that is broken with no transfer may stay so."""
        most_kw = np.max([np.abs(flows_kw @ at) for flows_kw in excused_kw], axis=0)
        return np.asarray(np.maximum(rating_kw[:, None], self._scale * most_kw))

    def _overloaded(
        self, flows_kw: Floats, excused_kw: tuple[Floats, ...], is_met: Flags | bool = True
    ) -> tuple[Ints, Floats, Flags]:
        """The elements that these flows overload, the most that each then carries, and when."""
        shapes, flows_kw = self._year.shapes, self._scale * flows_kw
        may_pass = self._test.most_kw(flows_kw) > self._rating_kw
        for other_kw in excused_kw:
            may_pass &= (flows_kw != self._scale * other_kw).any(axis=1)
        rows = np.flatnonzero(may_pass)
        hourly_kw = np.abs(flows_kw[rows] @ shapes)
        excused_kw = tuple(other_kw[rows] for other_kw in excused_kw)
        allowed_kw = self._allowed_kw(self._rating_kw[rows], excused_kw, shapes)
        is_over = (hourly_kw > allowed_kw + 2 * SLACK_KW) & is_met
        over = is_over.any(axis=1)
        return rows[over], (hourly_kw * is_over).max(axis=1)[over], is_over[over]

    def _raised(self, over: Ints, peak_kw: Floats) -> tuple[Ints, Floats]:
        """Let later states count on these flows. Returns the elements' rows, and their ratings."""
        self._raised_kw[over] = np.maximum(self._raised_kw[over], peak_kw)
        needed_kw = peak_kw / (self._solver.settings.max_loading_percent / 100)
        return self._rows[over], needed_kw * self._own_share[over]

    @cached_property
    def _own_share(self) -> Floats:
        """By element: its part of the flow. Sources on one node share theirs by their ratings."""
        arrays = self._solver.arrays
        node = arrays.graph.source_vertex
        weight = arrays.tables["sources"]["capacity_kw"].to_numpy(float, na_value=0.0) + SLACK_KW
        shares = weight / np.bincount(node, weight)[node]
        return np.append(np.ones(len(self._area.loading.edges)), shares[self._area.sources])

    def _carries(self, over: Ints, ties: Ints, conducting: Flags, lost: Flags) -> Flags:
        """`Need.carries`, from the way that a kW takes to each tie, and to each element."""
        loading = self._area.loading
        if not len(over):
            return np.empty((0, len(ties)), bool)
        ends, edges = loading.adjacency.ends, loading.section_count + ties
        vertices = np.append(ends[:, 0], loading.model.source_vertex)
        probes, no_load = vertices[np.append(over, edges)], np.zeros(len(loading.vertices))
        shares = np.abs(loading.model.respond(conducting, no_load, probes, lost)[1][:, 1:]) > 1e-9
        is_beyond = shares[edges, : len(over)].T
        is_its_line = (
            self._rows[over, None]
            == self._solver.arrays.graph.device_section[self._area.devices[ties]]
        )
        return np.asarray((shares[over, len(over) :] | is_beyond | is_its_line) & conducting[ties])
