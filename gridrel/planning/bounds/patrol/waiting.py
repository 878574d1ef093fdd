"""What an hour of patrol costs: it is paid by the loads that wait for the crew."""

import numpy as np

from gridrel.analytic.fmea import FmeaResult
from gridrel.compiled import NONE, Floats
from gridrel.contingency.intervals import FIXED, SAME_TIME_H
from gridrel.contingency.outages import PERMANENT
from gridrel.planning.objectives import LoadCosts
from gridrel.topology.adjacency import spans
from gridrel.topology.arrays import NetworkArrays, running_totals, sums_by


def cost_per_patrol_h(result: FmeaResult, costs: LoadCosts) -> Floats:
    """By section: what each hour of the patrol adds to an index, for one permanent fault.

    The patrol puts off just the times that a late crew would. Where the cost does not grow evenly
    with them, this is its mean slope over the patrol that the fault has.
    """
    arrays, outages, outcomes = result._arrays, result._outages, result._outcomes
    of_section = outages.element_class[: len(arrays.patrol_h)]
    patrol_h = np.zeros(len(outages.class_rates) + 1)  # by class, and then for NONE
    patrol_h[of_section] = arrays.patrol_h * (of_section != NONE)
    scenarios = outages.scenarios[outcomes.scenario]
    chance = scenarios["probability"] * outcomes.chance * (scenarios["kind"] == PERMANENT)
    outcome = np.repeat(np.arange(len(chance)), outcomes.stop - outcomes.first)
    intervals = outcomes.intervals[spans(outcomes.first, outcomes.stop)]
    of_class, hours = scenarios["outage_class"][outcome], intervals["end_h"] - intervals["start_h"]
    moves = (intervals["end_anchor"] != FIXED).astype(int) - (intervals["start_anchor"] != FIXED)
    without_h = np.maximum(hours - moves * patrol_h[of_class], 0)
    before = running_totals(sums_by(arrays.load_zone, costs.weights, arrays.zones.count))
    added = np.zeros(len(patrol_h))
    for term, load in enumerate((before[intervals["stop"]] - before[intervals["first"]]).T):
        each = costs.unit_costs(term, hours) - costs.unit_costs(term, without_h)
        added += np.bincount(of_class, chance[outcome] * load * each, len(added))
    return np.asarray((added / np.where(patrol_h > 0, patrol_h, np.inf))[of_section])


def grows_evenly(arrays: NetworkArrays, costs: LoadCosts, slowest_new_h: float = 0.0) -> bool:
    """Whether the same loads wait for the crew, and pay alike for each hour, whatever the patrol.

    Remote control must then be done before the crew could switch with no patrol at all, and the
    crew's work must be no momentary interruption. `slowest_new_h` is that of new devices.
    """
    zones, fails = arrays.zones, arrays.failure_rate > 0
    switching_h, repair_h, transfer_h, return_h = arrays.times_h[fails].T
    is_remote = np.isfinite(zones.operate_h)
    remote_h = zones.operate_h[is_remote].max(initial=slowest_new_h)
    remote_h += (transfer_h + return_h) * np.any(is_remote & zones.is_tie)
    is_later = (
        np.minimum(switching_h, repair_h) > np.maximum(remote_h, costs.momentary_h) + SAME_TIME_H
    )
    return bool(is_later.all()) and costs.weights.shape[1] == 1 and not arrays.has_islands
