"""The windows of demand that a simulation meets. Those with the same hardest hours share plans.

So that plans recur, a profile with over 1,000 distinct values is rounded up to the next 0.1% of its
peak; under `ac`, to the next 1%.
"""

import numpy as np

from gridrel.compiled import Floats, Ints, Records
from gridrel.contingency.definition import Contingency
from gridrel.contingency.solver import ContingencySolver
from gridrel.contingency.supply import Demand
from gridrel.contingency.year.hours import Year
from gridrel.contingency.year.window_plan import WindowPlanner

# A profile with more distinct values is rounded up to this many steps, so that plans recur. Under
# "ac" each step costs a copy of the user's model.
_STEPS, _STEPS_UNDER_AC = 1000, 100
_MOST_PLANNERS_KEPT = 512


class MetWindows:
    """Numbers the sets of hardest hours, as they are met."""

    def __init__(self, solver: ContingencySolver) -> None:
        self._solver, steps = solver, _STEPS_UNDER_AC if solver.ac_check else _STEPS
        self._year = Year(solver.arrays, solver.settings.count_generation, steps=steps)
        self._by_window: dict[int, int] = {}
        self._by_hours: dict[tuple[int, ...], int] = {}
        self._hours: list[tuple[int, ...]] = []
        self._planners: dict[tuple[object, ...], WindowPlanner] = {}

    def keys(self, start_h: Floats, first_h: Floats, end_h: Floats) -> Ints:
        """One integer for each of `Year.windows`."""
        first, count = self._year.windows(start_h, first_h, end_h)
        return np.asarray(count * self._year.period + first)

    def number(self, key: int) -> int:
        """The number of one window's hardest hours."""
        if key not in self._by_window:
            count, first = divmod(key, self._year.period)
            hardest = self._year.hardest(self._year.hours_in(first, count))
            if hardest not in self._by_hours:
                self._by_hours[hardest] = len(self._hours)
                self._hours.append(hardest)
            self._by_window[key] = self._by_hours[hardest]
        return self._by_window[key]

    def demand(self, number: int) -> Demand:
        """Each load's kW in each of those hours."""
        return self._year.demand(self._hours[number])

    def plan(self, scenario: Records, failed: tuple[int, ...], number: int) -> Contingency:
        """What an outage comes to in those hours."""
        if (key := (scenario.item(), failed)) not in self._planners:
            if len(self._planners) >= _MOST_PLANNERS_KEPT:
                self._planners.clear()
            self._planners[key] = WindowPlanner(self._solver, self._year, scenario, failed)
        return self._planners[key].plan(np.array(self._hours[number]))
