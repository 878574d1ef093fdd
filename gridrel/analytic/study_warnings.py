"""The warnings that are about a study, and not about its network."""

import numpy as np

from gridrel.analytic.demand_notes import PeakWarning
from gridrel.contingency.outages import element_ids
from gridrel.contingency.solver import ContingencySolver
from gridrel.messages.finding import Finding
from gridrel.messages.message import Message
from gridrel.results.accumulator import Means
from gridrel.topology.arrays import AVERAGE_KW, CUSTOMERS


class StudyWarnings:
    """Gives them when it is asked, since `peak_all_year` takes another study."""

    def __init__(self, solver: ContingencySolver, means: Means | None) -> None:
        """`means` are those of single outages, from that solver. They are needed at the peak."""
        self._at_peak = None if means is None else PeakWarning(solver, means)
        self._long_plans = _long_plans(solver)

    def __call__(self) -> list[Finding]:
        return [*(self._at_peak() if self._at_peak else ()), *self._long_plans]


def _long_plans(solver: ContingencySolver) -> list[Finding]:
    """The outages whose plans no crew would follow, longest first, and what the plans save."""
    if not (plans := solver.long_plans):
        return []
    arrays, outages, yearly = solver.arrays, solver.outages, np.zeros_like(plans[0].saved)
    openings = np.zeros(len(outages.element_class), int)
    for outage, count, saved in plans:
        rate = outages.class_rates[outage["outage_class"], outage["kind"]] * outage["probability"]
        yearly += rate * saved
        is_its = outages.element_class == outage["outage_class"]
        is_its &= outages.element_rates[:, outage["kind"]] > 0
        openings[is_its] = np.maximum(openings[is_its], count)
    rows, ids = np.flatnonzero(openings), element_ids(arrays)
    names = [ids[row] for row in sorted(rows, key=lambda row: (-openings[row], ids[row]))]
    message = Message(
        "long_switching_plan",
        names=names,
        most=int(openings.max()),
        saidi=float(yearly[CUSTOMERS] / (arrays.weights_before[-1, CUSTOMERS] or np.inf)),
        ens=float(yearly[AVERAGE_KW]),
    )
    remedy = Message("long_switching_plan_remedy")
    return [Finding("long_switching_plan", message, tuple(names), remedy)]
