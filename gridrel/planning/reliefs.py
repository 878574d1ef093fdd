"""What higher ratings would restore: for each outage and tie, one more step of load at a time.

Where a limit leaves load waiting, each tie in turn is made to pick up more than it does, nearest
first. The DC flow of each step says which sections would then be overloaded, and by how much. So
the first steps give short paths that restore a little, and the last the path that restores all.

These are estimates, which only decide the plans that FMEA judges first.
"""

import time
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gridrel.compiled import NONE, Flags, Floats, Ints, Record
from gridrel.contingency.area import Area
from gridrel.contingency.definition import operable_h
from gridrel.contingency.loading import SLACK_KW
from gridrel.contingency.search.problem import BRIEF
from gridrel.contingency.solver import ContingencySolver
from gridrel.contingency.supply import Demand, Supply
from gridrel.contingency.year.fault_year import year_of
from gridrel.model.network import Network, arrays_of, tables_of, with_valid_tables
from gridrel.planning.objectives import ADDITIVE, load_costs
from gridrel.powerflow.dc import kvar_per_kw
from gridrel.topology.adjacency import components, search
from gridrel.topology.arrays import sums_by

_MOST_OUTAGES = 80  # more are sampled
_MOST_STEPS = 16  # for one tie
# Where demand varies: some hours by the share of the year that is lighter, and what each counts.
_HOURS = {1.0: 0.03, 0.97: 0.12, 0.85: 0.35, 0.5: 0.5}
_AC_SHARES = (1.0, 0.93, 0.8)  # that losses, a low voltage and unbalance may leave of a rating


class Relief(NamedTuple):
    """One step of load, which could be picked up if these sections had these ratings."""

    sections: Ints  # their rows
    needed_kw: Floats
    saving: Floats  # by index, a year


def reliefs(
    network: Network, transfer: str, names: Sequence[str], most_kw: Floats, stop: float
) -> Iterator[Relief]:
    """The steps within reach of the ratings `most_kw`, as far as they are found by `stop`."""
    sections, usable = tables_of(network)["sections"], _usable_shares(network, transfer)
    for share in usable:
        derated = sections.assign(capacity_kw=share * sections["capacity_kw"])
        studied = network if share == 1 else with_valid_tables(network, sections=derated)
        solver = ContingencySolver(studied, "dc", brief=True)
        steps, demands = _Steps(solver, names, share * most_kw), _demands(solver)
        for number, rate in _limited_outages(solver):
            for demand, chance in demands:
                for relief in steps.of(number, demand, rate * chance / len(usable)):
                    yield relief._replace(needed_kw=relief.needed_kw / share)
            if time.monotonic() > stop:
                return


def _usable_shares(network: Network, transfer: str) -> list[float]:
    """Of a rating, by DC flow. Under `ac` it is not known, so several are tried."""
    if transfer != "ac":
        return [1.0]
    arrays = arrays_of(network)
    kva = arrays.demand_kw @ np.hypot(1, kvar_per_kw(arrays))
    return [float(share * arrays.demand_kw.sum() / (kva or 1)) for share in _AC_SHARES]


def _limited_outages(solver: ContingencySolver) -> list[tuple[int, float]]:
    """The scenarios that meet a limit at the peak, and their yearly rates, most frequent first.

    Of many, a systematic sample is taken in proportion to their rates.
    """
    scenarios = solver.outages.scenarios[solver.solved.outcomes.scenario]
    is_limited = np.isin(scenarios["outage_class"], list(solver.limited)) & solver.may_transfer
    numbers, limited = np.flatnonzero(is_limited), scenarios[is_limited]
    rates = solver.outages.class_rates[limited["outage_class"], limited["kind"]]
    rates = rates * limited["probability"]
    if len(numbers) > _MOST_OUTAGES:
        each = rates.sum() / _MOST_OUTAGES
        rates = each * np.diff(np.round(np.cumsum(rates) / each), prepend=0)
    order = np.argsort(-rates, kind="stable")[: np.count_nonzero(rates)]
    return list(zip(numbers[order].tolist(), rates[order].tolist(), strict=True))


def _demands(solver: ContingencySolver) -> list[tuple[Demand, float]]:
    """A few demands that stand for the year, each with its chance."""
    if not solver.arrays.demand_varies:
        return [(solver.peak, 1.0)]
    year, levels = year_of(solver), solver.arrays.levels
    if levels is None:
        hours = np.quantile(year.hour_of, list(_HOURS), method="nearest")
        chances = np.bincount(hours, list(_HOURS.values()))
    else:
        chances = np.bincount(year.hour_of, levels.chance)
    return [(year.demand((hour,)), chances[hour]) for hour in np.flatnonzero(chances).tolist()]


class _Steps:
    """Finds the reliefs of one network's outages."""

    def __init__(self, solver: ContingencySolver, names: Sequence[str], most_kw: Floats) -> None:
        self._solver, self._most_kw, arrays = solver, most_kw, solver.arrays
        objectives = (ADDITIVE.get(name, ADDITIVE["saidi"]) for name in names)
        self._costs = [load_costs(solver.network, objective) for objective in objectives]
        self._weights = [
            sums_by(arrays.load_zone, costs.weights, arrays.zones.count) for costs in self._costs
        ]

    def of(self, number: int, demand: Demand, rate: float) -> Iterator[Relief]:
        """Those of one scenario, at each stage of its restoration."""
        scenarios = self._solver.outages.scenarios[[number]]
        area, outage = self._solver.area(scenarios), scenarios[0]
        stages = self._solver.by_definition(scenarios, demand=demand, effort=BRIEF).stages
        extra_h = outage["transfer_h"] + outage["return_h"]
        fed_h = [min(time_h + extra_h, outage["repair_h"]) for time_h, _ in stages]
        for (time_h, supply), *hours in zip(
            stages, fed_h, [*fed_h[1:], outage["repair_h"]], strict=False
        ):
            if supply.left_out is None or not supply.left_out.any():
                continue
            savings = rate * self._savings(area, np.array(hours)) * supply.left_out[:, None]
            if savings.any():
                operable = operable_h(area, outage) <= time_h
                yield from self._of_stage(area, outage, supply, operable, demand, savings)

    def _savings(self, area: Area, hours: Floats) -> Floats:
        """[zone, index]: what is saved if it is fed at the first of two times, not the second."""
        by_index = []
        for costs, weights in zip(self._costs, self._weights, strict=True):
            units = [np.diff(costs.unit_costs(term, hours))[0] for term in range(weights.shape[1])]
            by_index.append(weights[area.zones] @ units)
        return np.column_stack(by_index)

    def _of_stage(
        self,
        area: Area,
        outage: Record,
        supply: Supply,
        operable: Flags,
        demand: Demand,
        savings: Floats,
    ) -> Iterator[Relief]:
        loading, waiting, lost = area.loading, supply.left_out, area.sources == outage["source"]
        assert waiting is not None
        level, cut_off = loading.levels(demand)[0], waiting | supply.transferred
        zone_kw = np.bincount(loading.zone_of, level.net_kw, len(area.zones)).astype(float)
        per_kw = savings.sum(axis=0) / max(zone_kw[waiting].sum(), SLACK_KW)
        passable = (area.closed | operable) & ~area.is_stuck
        block = components(area.adjacency.ends[area.closed & ~operable], len(area.zones))
        is_entry = passable & area.is_tie & area.touches(supply.live) & area.touches(cut_off)
        inner = passable & cut_off[area.near] & cut_off[area.far]
        now_kw = loading.model.solve(supply.conducting, level.net_kw, lost)
        for tie in np.flatnonzero(is_entry).tolist():
            entry = area.adjacency.ends[tie][cut_off[area.adjacency.ends[tie]]]
            own = area.search(entry, inner & supply.conducting).order
            own = own if supply.conducting[tie] else own[:0]
            # Load is taken over from another tie only once none that waits is within reach.
            is_deferred = area.touches(supply.transferred & ~np.isin(np.arange(len(cut_off)), own))
            tree = search(area.adjacency, inner, own if len(own) else entry, is_deferred)
            added = tree.order[len(own) :]
            if not waiting[added].any():
                continue
            added = added[: np.flatnonzero(waiting[added])[-1] + 1]
            step = _steps_of(added, block, zone_kw)
            conducting = supply.conducting & ~(area.touches(step != NONE))
            conducting[[tie, *tree.via[added][tree.via[added] >= 0]]] = True

            # A column for each step, and two that are left out: all other load, and phase shifts.
            parts_kw = np.zeros((len(level.net_kw), step.max() + 3))
            parts_kw[np.arange(len(parts_kw)), step[loading.zone_of] + 1] = level.net_kw
            added_kw = loading.model.solve_parts(conducting, parts_kw, lost)[:, 1:-1]
            # What another tie hands over, it makes up for with load that waits. So its flow stays.
            before_kw = now_kw.copy()
            before_kw[
                np.flatnonzero(step[loading.zone_of[loading.adjacency.ends[:, 0]]] != NONE)
            ] = 0
            saved = np.where(waiting[:, None], savings, np.outer(zone_kw, per_kw))
            saved = np.cumsum(sums_by(step[added], saved[added], step.max() + 1), axis=0)
            saved = np.minimum(saved, savings.sum(axis=0))
            yield from self._ladder(area, level.limit_kw, before_kw, added_kw, saved)

    def _ladder(
        self, area: Area, limit_kw: Floats, before_kw: Floats, added_kw: Floats, saved: Floats
    ) -> Iterator[Relief]:
        """The steps that overload something, up to the first that no rating on offer allows."""
        loading, share = area.loading, self._solver.settings.max_loading_percent / 100
        after_kw = np.abs(before_kw[:, None] + np.cumsum(added_kw, axis=1))
        is_over = after_kw > np.maximum(limit_kw, np.abs(before_kw))[:, None] + 2 * SLACK_KW
        counted = np.zeros(saved.shape[1])
        for step in np.flatnonzero(is_over.any(axis=0)).tolist():
            over = np.flatnonzero(is_over[:, step])
            if over[-1] >= loading.section_count:  # a source
                return
            rows, needed_kw = loading.edges[over], (after_kw[over, step] - 2 * SLACK_KW) / share
            if np.any(needed_kw > self._most_kw[rows]):
                return
            if np.any(saved[step] > counted):
                yield Relief(rows, needed_kw, saved[step] - counted)
            counted = saved[step]


def _steps_of(added: Ints, block: Ints, zone_kw: Floats) -> Ints:
    """By zone: the step, from 0, in which it is picked up; or NONE.

    Zones of one block go together. The first steps are the finest, since they are the cheapest.
    """
    _, first, of_zone = np.unique(block[added], return_index=True, return_inverse=True)
    place = np.argsort(np.argsort(first))[of_zone]
    has_load = np.bincount(place, np.abs(zone_kw[added])) > 0
    rank: Ints = np.cumsum(has_load) - has_load  # a block with no load goes with the next
    if (count := rank.max() + 1) > _MOST_STEPS:
        rank = np.unique(np.floor(_MOST_STEPS * np.sqrt(rank / count)), return_inverse=True)[1]
    step = np.full(len(block), NONE)
    step[added] = rank[place]
    return step
