"""The durations that an outage can have for a load, and what each adds to the indices."""

from collections.abc import Iterable, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from gridrel.compiled import Floats
from gridrel.contingency.intervals import SAME_TIME_H
from gridrel.contingency.outages import PLANNED, TEMPORARY
from gridrel.model.network import Network, arrays_of
from gridrel.planning.bounds.linear.outages import Timing
from gridrel.planning.bounds.linear.supply_tree import LOOP, TIE, Link
from gridrel.planning.bounds.linear.switchgear import CLEARED, PREPARED, Moment, Switchgear
from gridrel.planning.objectives import ADDITIVE, load_costs, unit_cost
from gridrel.topology.arrays import AVERAGE_KW, COST_PER_H


class Route(NamedTuple):
    """A way to have supply by some moment: from above, or by a loop or this kind of link."""

    link: int
    moment: Moment


class Level(NamedTuple):
    """One step of an outage's cost, which a load pays unless a route or a reset feeds it."""

    routes: tuple[Route, ...]
    reset: Moment | None


# By level, its step in cost: [column of IndexCosts.weights, index].
Steps = dict[Level, Floats]


class IndexCosts:
    """Each index as a sum of columns: a weight for each load, times the cost of a duration.

    An index that is no such sum, such as CAIDI, has no column, so the model takes it as 0.

    Attributes:
        is_energy: By column, it counts kWh, so that an hour out costs more at heavy load.
    """

    def __init__(self, network: Network, indices: Sequence[str], factors: Floats | float) -> None:
        arrays = arrays_of(network)
        self.index_count, self._columns = len(indices), []
        weights = [np.zeros((len(arrays.weights), 1))]  # so that there is always a column
        is_energy: list[bool] = []
        for position, name in enumerate(indices):
            if name in ADDITIVE:
                costs = load_costs(network, ADDITIVE[name], factors)
                weights.append(costs.weights)
                self._columns += [(position, costs, term) for term in range(costs.weights.shape[1])]
                is_kwh = ADDITIVE[name].weight in (AVERAGE_KW, COST_PER_H)
                is_energy += [is_kwh and term == 0 for term in range(costs.weights.shape[1])]
        self.weights: Floats = np.hstack(weights[1:] or weights)
        self.is_energy = np.array(is_energy or [False])

    def of(self, *durations_h: float) -> Floats:
        """By column and index: the cost of these interruptions, for each unit of weight."""
        found = np.zeros((self.weights.shape[1], self.index_count))
        for column, (index, costs, term) in enumerate(self._columns):
            found[column, index] = sum(unit_cost(costs, term, hours) for hours in durations_h)
        return found


def steps_of(
    timing: Timing, switchgear: Switchgear, links: Iterable[Link], costs: IndexCosts
) -> Steps:
    """List the levels of an outage, from no interruption up to the longest, and each one's step."""
    spared = Route(LOOP, CLEARED)
    if timing.kind == PLANNED:
        transferred = Level((Route(TIE, PREPARED),), None)
        return _stepped([(transferred, costs.of())], costs.of(timing.repair_h))
    levels = [(Level((spared,), None), costs.of())]
    if timing.kind == TEMPORARY:
        *times_h, longest_h = sorted({0.0, timing.switching_h, *switchgear.reset_times_h})
        for hours in times_h:
            moment = switchgear.moment(switchgear.reset_times_h, hours, timing.switching_h)
            levels.append((Level((spared,), moment), costs.of(hours)))
        return _stepped(levels, costs.of(longest_h))

    delays_h: dict[int, float] = {LOOP: 0.0}
    for link in links:
        delay_h = timing.transfer_h if link.kind == TIE else link.start_h
        delays_h[link.kind] = min(delays_h.get(link.kind, np.inf), delay_h)
    options = []
    for now_h in {timing.switching_h, *switchgear.remote_times_h}:
        moment = switchgear.moment(switchgear.remote_times_h, now_h, timing.switching_h)
        for kind, delay_h in delays_h.items():
            returns_h = [timing.return_h] if kind == TIE and timing.return_h else []
            durations_h = [now_h + delay_h, *returns_h]
            if sum(durations_h) < timing.repair_h + SAME_TIME_H * (-1 if kind == TIE else 1):
                options.append((round(sum(durations_h), 9), Route(kind, moment), durations_h))
    latest: dict[int, Route] = {LOOP: spared}
    for _, alike in groupby(sorted(options), lambda option: option[0]):
        _, routes, durations = zip(*alike, strict=True)
        latest |= {route.link: route for route in routes}
        # A route by ties or islands covers what is fed from above at the same moment.
        is_covered = any(latest[k].moment == latest[LOOP].moment for k in latest.keys() - {LOOP})
        kept = tuple(route for kind, route in latest.items() if kind != LOOP or not is_covered)
        levels.append((Level(kept, None), np.min([costs.of(*each) for each in durations], axis=0)))
    return _stepped(levels, costs.of(timing.repair_h))


def _stepped(levels: list[tuple[Level, Floats]], worst: Floats) -> Steps:
    """Give the rise in cost from each level to the next, and leave out the rises of 0.

    A quicker route may cost more, as when a transfer adds an interruption. It then gets the cost of
    the slower one, so that no rise is negative and the model stays a lower bound.
    """
    costs = np.minimum.accumulate(np.array([worst, *(cost for _, cost in levels[::-1])]))[::-1]
    steps: Steps = {}
    for (level, _), step in zip(levels, np.diff(costs, axis=0), strict=True):
        if step.any():
            steps[level] = steps.get(level, 0) + step
    return steps
