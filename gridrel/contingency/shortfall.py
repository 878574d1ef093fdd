"""How much a search that was cut short may have cost: a bound on ENS, or else on SAIDI.

Each stage of a restoration has a ceiling on what any state could pick up. What that leaves above
the state found, times the stage's hours and the outage's rate, bounds the yearly loss. Loads count
by their average kW, or by their customers where those are restored first, times their priority.

Each fault counts at its worst gap of the year, and any load given up for a shorter plan is
included. In a simulation the bound leaves out waits for a crew, and overlapping faults.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from gridrel.compiled import Flags, Floats, Ints, Record, Records
from gridrel.contingency.area import Area
from gridrel.contingency.definition import Contingency
from gridrel.contingency.intervals import BEFOREHAND, NORMAL, SAME_TIME_H, Outcomes
from gridrel.contingency.loading import Loading
from gridrel.contingency.outages import PERMANENT, Outages
from gridrel.contingency.supply import Demand
from gridrel.messages.message import Message
from gridrel.tables.schema import HOURS_PER_YEAR
from gridrel.topology.arrays import AVERAGE_KW, CUSTOMERS, running_totals

_LEAST_PERCENT = 0.01  # that within which a search counts as proven


class Shortfall(NamedTuple):
    """What one search may have missed."""

    outage_class: int
    case: tuple[object, ...]  # the same for every demand and wait at which it is searched
    yearly: float  # weighted hours a year


class Shortfalls:
    """Weighs what the searches of one study leave open."""

    def __init__(self, loading: Loading, outages: Outages, success: Floats) -> None:
        self._outages, self._success = outages, success
        arrays, self._by_customers = loading.arrays, loading.priorities.by_customers
        weight = arrays.weights[:, CUSTOMERS if self._by_customers else AVERAGE_KW]
        self._has_priorities = bool(np.ptp(arrays.priority) > 0)
        if self._has_priorities:
            weight = weight * (arrays.priority / arrays.priority.max())
        self._weight = _sums(arrays.load_zone, weight * arrays.is_supplied, arrays.zones.count)

    def of(
        self,
        area: Area,
        scenarios: Records,
        failed: tuple[int, ...],
        demand: Demand,
        found: Contingency,
    ) -> Shortfall:
        """For the last of these scenarios, while the others are under repair."""
        outage, others = scenarios[-1], scenarios[:-1]
        rate = float(self._rates(scenarios[-1:])[0] * np.prod(1 - self._success[list(failed)]))
        rate *= float(np.prod(self._rates(others) * others["repair_h"] / HOURS_PER_YEAR))
        missed = self._in_transfers(area, outage, demand, found)
        if area.arrays.has_islands and outage["kind"] == PERMANENT:
            missed += self._in_islands(area, outage, demand, found)
        case = (*scenarios[["outage_class", "kind", "zone", "trip"]].tolist(), frozenset(failed))
        return Shortfall(int(outage["outage_class"]), case, rate * missed)

    def yearly(self, outcomes: Outcomes) -> float:
        """The weighted hours a year of one outcome of each of the network's scenarios."""
        intervals, before = outcomes.intervals, running_totals(self._weight)
        hours = (intervals["end_h"] - intervals["start_h"]) * (
            intervals["end_anchor"] != BEFOREHAND
        )
        sums = running_totals(hours * (before[intervals["stop"]] - before[intervals["first"]]))
        rates = self._rates(self._outages.scenarios)[outcomes.scenario]
        return float(rates @ (sums[outcomes.stop] - sums[outcomes.first]))

    def note(self, found: Iterable[Shortfall], count: int, zone_hours: Floats | None) -> Message:
        """The bound as a sentence. `zone_hours` is the study's result: the hours out in a year."""
        worst: dict[tuple[object, ...], float] = {}
        for _, case, yearly in found:
            worst[case] = max(worst.get(case, 0.0), yearly)
        missed = math.fsum(worst.values())
        least = 0.0 if zone_hours is None else self._weight @ np.nan_to_num(zone_hours) - missed
        if least <= 0:
            return Message("search_cut_short", count=count, bound=Message("search_gap_unknown"))
        code = "search_gap_by_priority" if self._has_priorities else "search_gap"
        figure = {"percent": _rounded_up(max(float(100 * missed / least), _LEAST_PERCENT))}
        bound = Message(code, index="saidi" if self._by_customers else "ens_kwh", **figure)
        return Message("search_cut_short", count=count, bound=bound, **figure)

    def _rates(self, scenarios: Records) -> Floats:
        rates = self._outages.class_rates[scenarios["outage_class"], scenarios["kind"]]
        return np.asarray(rates * scenarios["probability"])

    def _in_transfers(
        self, area: Area, outage: Record, demand: Demand, found: Contingency
    ) -> float:
        """Weighted hours. A stage builds on those before it, so a doubt carries on."""
        loading, weight, stages = area.loading, self._weight[area.zones], found.stages
        level, missed, until_h = loading.levels(demand)[0], 0.0, float(outage["repair_h"])
        zone_kw = _sums(loading.zone_of, level.net_kw, len(weight))
        priority = _sums(loading.zone_of, level.priority[0], len(weight))
        momentary_h = area.settings.momentary_minutes / 60 + SAME_TIME_H
        stays = np.ones(len(weight), bool)  # a zone that a later stage drops has gained nothing
        first = next((n for n, (_, supply) in enumerate(stages) if not supply.proven), len(stages))
        for now_h, supply in stages[first:][::-1]:
            stays &= supply.live | supply.transferred
            wanted = supply.transferred | (False if supply.left_out is None else supply.left_out)
            most = min(
                _most_within(weight, zone_kw, wanted, supply.ceiling.kw),
                _most_within(weight, priority, wanted, supply.ceiling.priority),
            )
            held = weight[supply.transferred & stays].sum()
            from_h = now_h if now_h + outage["transfer_h"] > momentary_h else -outage["transfer_h"]
            missed += max(most - held, 0.0) * max(until_h - from_h, 0.0)
            until_h = now_h
        if len(stages) - first > 1:  # the best may switch less load back
            missed += outage["return_h"] * weight[stages[-1][1].transferred].sum()
        return float(missed)

    def _in_islands(self, area: Area, outage: Record, demand: Demand, found: Contingency) -> float:
        """No islands save more than all the cut-off generators' output for the whole outage."""
        arrays, is_out = area.arrays, np.zeros(len(self._weight), bool)
        for first, stop, state in found.intervals[["first", "stop", "state"]].tolist():
            is_out[first:stop] |= state != NORMAL
        generators = arrays.generators
        counts = is_out[generators.zone] & (
            generators.grid_forming | area.settings.count_generation
        )
        if not np.any(counts & generators.grid_forming):
            return 0.0
        zone_kw = _sums(arrays.load_zone, demand.load_kw[0], len(is_out))
        most = _most_within(self._weight, zone_kw, is_out, generators.output_kw[counts].sum())
        saved = sum(
            self._weight[island.zones].sum()
            * (sum(island.outages_without_h) - sum(island.outages_h))
            for island in found.islands
        )
        longest_h = outage["repair_h"] + outage["transfer_h"] + outage["return_h"]
        return float(max(most * longest_h - saved, 0.0))


def _sums(zone: Ints, amounts: Floats, count: int) -> Floats:
    return np.bincount(zone, amounts, count).astype(float)


def _most_within(weight: Floats, size: Floats, among: Flags, room: float) -> float:
    """The fractional knapsack: the most weight of these zones whose sizes add up to `room`."""
    weight, size = weight[among], size[among]
    is_free = size <= 0
    order = np.flatnonzero(~is_free)[np.argsort(-weight[~is_free] / size[~is_free])]
    before = np.cumsum(size[order]) - size[order]
    return float(
        weight[is_free].sum() + weight[order] @ np.clip((room - before) / size[order], 0, 1)
    )


def _rounded_up(percent: float) -> float:
    """To two digits."""
    digits = 1 - math.floor(math.log10(percent))
    return round(math.ceil(round(percent * 10.0**digits, 6)) / 10.0**digits, digits)
