"""The bounding model of a study whose actions are all fault indicators, at one price.

An indicator switches nothing, so the same loads wait for the crew in every plan. An index is then
a constant, plus the sum over the search areas of (cost of an hour of patrol) × (hours of patrol),
and partition.py finds its least value.

That needs an index that grows evenly with the patrol. It does not with damage functions, islands, a
`switching_h` within the momentary limit, or remote control that is no quicker than `switching_h`.
The model is not used for the objective `limits`, nor for named sites in a closed loop. Where
ratings bind and demand varies, or the search for transfers is cut short under `ac` or on a network
of over 500 zones, its bound is that of ideal transfer.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np

from gridrel.analytic.fmea import FmeaResult
from gridrel.compiled import NONE, Floats
from gridrel.contingency.budget import SMALL_NETWORK_ZONES
from gridrel.messages.message import Message
from gridrel.model.network import arrays_of
from gridrel.planning.actions import Chosen
from gridrel.planning.bounds.coverage import unhandled_features
from gridrel.planning.bounds.patrol.partition import Division, Partition
from gridrel.planning.bounds.patrol.waiting import cost_per_patrol_h, grows_evenly
from gridrel.planning.clock import Clock, TooLargeError
from gridrel.planning.indicators import indicator_sites
from gridrel.planning.judge import Judge, PlanJudge
from gridrel.planning.objectives import OBJECTIVE_OF_INDEX, load_costs
from gridrel.planning.restrictions import most_taken
from gridrel.planning.search.attempt import Attempt, Guide, Model
from gridrel.planning.search.goal import Goal
from gridrel.planning.search_areas import SearchAreas
from gridrel.planning.variants import Variant
from gridrel.topology.arrays import RETURN_H, TRANSFER_H

_MOST_COUNTED = 60  # indicators; for more, it is quicker to put a price on each
_MOST_PRICES = 20


class IndicatorModel(Model, Guide):
    """As a guide it gives only the actions' costs, to which the search adds their credits."""

    def __init__(self, variant: Variant, judge: PlanJudge, clock: Clock) -> None:
        super().__init__(variant, judge, clock)
        choices, network = variant.choices, variant.choices.network
        self._numbers, self._arrays = np.flatnonzero(choices.is_open), arrays_of(network)
        rows, self._by_count = choices.indicator_rows[self._numbers], list[Division]()
        self._is_alone = (
            len(rows) > 0
            and NONE not in rows
            and len({choices.actions[number].measure for number in self._numbers.tolist()}) == 1
            and judge.names[0] in OBJECTIVE_OF_INDEX
        )
        if self._is_alone:
            self._objective = OBJECTIVE_OF_INDEX[judge.names[0]]
            self._costs = load_costs(network, self._objective, judge.load_factors(network))
            self._areas, self._sites = (
                SearchAreas(self._arrays),
                indicator_sites(self._arrays, rows),
            )
            self.why_no_bound = self._limitation()
            self.is_complete = self.is_bound

    def applies(self, goal: Goal) -> bool:
        return self._is_alone and not np.isfinite(goal.limits).any() and not goal.weights[1:].any()

    def guides(self, stop: float) -> list[Guide]:
        return [self]

    def gains(self, goal: Goal, plan: Chosen) -> Floats:
        return -goal.present_costs

    def exact_gains(self, goal: Goal, plan: Chosen) -> Floats:
        return -goal.present_costs

    def confirms(self, goal: Goal, plan: Chosen, number: int) -> bool:
        return False

    def floor(self, plan: Chosen) -> Floats | None:
        if len(plan) >= len(self._by_count):
            return None
        least = self._fixed + self._by_count[len(plan)].cost
        return np.where(np.arange(len(self.judge.names)) == 0, least, 0)

    def proposals(self, goals: Sequence[Goal], stop: float) -> Iterator[Chosen]:
        with suppress(TooLargeError):
            self._count_up_to(min(max(map(self._most, goals)), _MOST_COUNTED), stop)
        return (
            self._plan(each) for n, each in enumerate(self._by_count) if 0 < n == len(each.cuts)
        )

    def search(self, attempt: Attempt) -> None:
        goal, most = attempt.goal, self._most(attempt.goal)
        if not (weight := goal.weights[0]):
            return
        price = goal.present_costs[self._numbers[0]] / weight
        try:
            if most > _MOST_COUNTED:
                best, least = self._by_price(price, most, attempt.stop)
            else:
                self._count_up_to(most, attempt.stop)
                best = min(self._by_count[: most + 1], key=lambda d: d.cost + price * len(d.cuts))
                least = best.cost + price * len(best.cuts)
        except TooLargeError:
            self.clock.allows(0, attempt.stop)
            attempt.raise_bound(self.least_possible(goal), self)
            return
        attempt.offer(self._plan(best))
        attempt.judged(attempt.plan)  # which checks the bounds, now that there are some
        attempt.raise_bound(weight * (self._fixed + least), self)

    def least_possible(self, goal: Goal) -> float:
        return float(goal.weights[0] * self._fixed) if self.is_bound else 0.0

    def _limitation(self) -> Message | None:
        network, times_h = self.variant.choices.network, self._arrays.times_h
        if self._arrays.has_islands:
            return Message("unproven_islands")
        if unhandled_features(network):
            return Message("unproven_other_rules")
        if not grows_evenly(self._arrays, self._costs):
            return Message("unproven_uneven_patrol")
        if self._areas.in_loop(self._sites).any():
            return Message("unproven_stray_loops")
        waits = network.settings.repair_waits_for_transfer and times_h[:, TRANSFER_H].any()
        refusal_may_help = waits or (times_h[:, RETURN_H].any() and not self._costs.in_hours)
        return Message("unproven_returns") if refusal_may_help and not self._is_settled else None

    @cached_property
    def _is_settled(self) -> bool:
        """Whether the transfers that limits allow are sure to be those of today in every plan."""
        judge = self.judge
        if not judge.is_limited:
            return True
        # A search that was cut short ends alike each time, unless it shares a budget or a host.
        is_shared = judge.transfer == "ac" or self._arrays.zones.count > SMALL_NETWORK_ZONES
        may_differ = is_shared and any(n.code == "search_cut_short" for n in judge.base.assumptions)
        is_today = not self.variant.made and np.all(judge.load_factors(judge.networks.network) == 1)
        return bool(is_today) and not (may_differ or self._arrays.demand_varies)

    @cached_property
    def _result(self) -> FmeaResult:
        """The FMEA with no new indicator. Ideal transfer bounds one whose transfers may change."""
        is_base = self._is_settled and not self.variant.made
        return self.judge.base if is_base else Judge(self.variant.choices.network, "ideal").base

    @cached_property
    def _partition(self) -> Partition:
        weights = self._arrays.failure_rate * cost_per_patrol_h(self._result, self._costs)
        return Partition(self._areas, self._sites, weights, self._arrays.patrol_share_h)

    @cached_property
    def _fixed(self) -> float:
        """The index with no patrol at all."""
        each = self._result.loads[
            "unavailability_h" if self._objective.in_hours else "failure_rate"
        ]
        index = each.fillna(0).to_numpy() @ self._costs.weights[:, 0]
        return float(index - self._partition.undivided_cost)

    def _most(self, goal: Goal) -> int:
        """The most indicators that a plan for this goal can have."""
        if goal.size is not None:
            return goal.size
        return most_taken(self.variant.choices, self._numbers, goal.costs, goal.cap)

    def _plan(self, division: Division) -> Chosen:
        return frozenset(self._numbers[list(division.cuts)].tolist())

    def _count_up_to(self, most: int, stop: float) -> None:
        if most >= len(self._by_count):
            self._by_count = self._partition.by_count(most, stop)

    def _by_price(self, price: float, most: int, stop: float) -> tuple[Division, float]:
        """A division with up to `most` cuts, and a bound on cost + price × cuts for all such.

        This is Lagrangian relaxation: a surcharge on each cut takes the place of the limit.
        """
        fewer, more = (
            Division(self._partition.undivided_cost, ()),
            self._partition.at_price(price, stop),
        )
        if len(more.cuts) <= most:
            return more, more.cost + price * len(more.cuts)
        least = 0.0
        for _ in range(_MOST_PRICES):
            slope = (fewer.cost - more.cost) / (len(more.cuts) - len(fewer.cuts))
            found = self._partition.at_price(slope, stop)
            least = max(least, found.cost + slope * (len(found.cuts) - most) + price * most)
            if not len(fewer.cuts) < len(found.cuts) < len(more.cuts):
                break
            fewer, more = (found, more) if len(found.cuts) <= most else (fewer, found)
            if len(fewer.cuts) == most:
                return fewer, fewer.cost + price * most
        return fewer, least
