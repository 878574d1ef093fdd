"""What each section's fault does, in a compact form for the report's map."""

from typing import NamedTuple

import numpy as np

from gridrel.analytic.fmea import FmeaResult
from gridrel.compiled import NONE, Ints, Records
from gridrel.contingency.definition import clear
from gridrel.contingency.outages import PLANNED
from gridrel.contingency.solver import contingency_solver


class FaultEffect(NamedTuple):
    tripped: Ints  # rows of the devices table
    intervals: Records


def fault_effects(result: FmeaResult) -> tuple[Ints, list[FaultEffect]]:
    """Find which devices each section's fault trips, and which loads it puts out for how long.

    Many sections have the same effect, so each effect is listed once. The first value returned is
    each section's position in that list, or NONE if the section has no faults or no supply.

    As in `result.states()`, every device works, and a permanent fault outranks a temporary one.
    """
    rows, scenarios = result._shown_scenarios()
    section_count = len(result.sections)
    is_fault = (rows < section_count) & (scenarios != NONE)
    is_fault[is_fault] = result._outages.scenarios["kind"][scenarios[is_fault]] != PLANNED
    distinct, places = np.unique(scenarios[is_fault], return_inverse=True)
    by_section = np.full(section_count, NONE)
    by_section[rows[is_fault]] = places
    effects = []
    # Limits on transfer do not change what trips.
    with contingency_solver(result.network, "ideal") as solver:
        for number in distinct:
            scenario = solver.outages.scenarios[number : number + 1]
            area = solver.area(scenario)
            tripped = area.devices[clear(area, scenario[0]).tripped]
            effects.append(FaultEffect(tripped, result._nominal.of(number)))
    return by_section, effects
