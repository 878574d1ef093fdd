"""Failure mode and effect analysis."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from gridrel.analytic.cut_sets import with_overlapping_pairs
from gridrel.analytic.expectation import (
    HOURS,
    INTERRUPTIONS,
    Means,
    amounts_by_zone,
    expected,
    momentary_limit_h,
)
from gridrel.analytic.storms import left_to_simulation
from gridrel.compiled import Floats, Ints
from gridrel.contingency.effects import Effects, effect_solver
from gridrel.contingency.faults import STATE_LETTERS, Faults
from gridrel.contingency.switching import SwitchingPlan, switching_plan
from gridrel.contingency.tie_failures import with_tie_failures
from gridrel.errors import require_choice
from gridrel.messages.message import Message
from gridrel.model.network import Network, snapshot
from gridrel.results.indices import ratio
from gridrel.results.tables import Result


def analyse(network: Network, transfer: str = "dc", order: int = 1) -> "FmeaResult":
    require_choice("order", order, (1, 2))
    network = snapshot(network)
    with effect_solver(network, transfer) as solver:
        effects, notes = with_tie_failures(solver)
        means = expected(solver.arrays, solver.faults, effects, network.settings)
        if order == 2:
            means = with_overlapping_pairs(solver, means)
        notes += left_to_simulation(network.settings)
        result = FmeaResult(network, means, [*notes, *solver.assumptions()], solver.faults, effects)
        result.transfer = transfer
        result.power_flows = solver.ac_check.power_flows if solver.ac_check else 0
    return result


class FmeaResult(Result):
    """The result of `gridrel.fmea`.

    Its matrices have a row for each section that can fail and a column for each load. They are
    built on request, and describe one fault at a time.
    """

    _title = "FMEA"
    transfer: str
    power_flows: int  # how many the host solved

    def __init__(
        self,
        network: Network,
        means: Means,
        assumptions: Iterable[Message],
        faults: Faults,
        effects: Effects,
    ) -> None:
        super().__init__(network, means, assumptions)
        self._faults, self._effects = faults, effects

    def states(self) -> pd.DataFrame:
        """N, R, T, I or W when every device works; "-" for a load with no supply."""
        arrays, effects = self._arrays, self._effects
        rows, classes = self._failing_sections()
        scenarios = self._faults.scenarios
        # A class lists its permanent scenarios before its temporary one.
        keys = 2 * scenarios["fault_class"].astype(np.int64) + scenarios["temporary"]
        shown = np.searchsorted(keys, 2 * classes + (arrays.failure_rate[rows] == 0))
        codes = np.zeros((len(rows), len(arrays.load_zone)), np.int8)
        for row in np.flatnonzero(classes >= 0):
            by_zone = np.zeros(arrays.zones.count, np.int8)
            for piece in effects.pieces[effects.first[shown[row]] : effects.last[shown[row]]]:
                by_zone[piece["start"] : piece["stop"]] = piece["state"]
            codes[row] = by_zone[arrays.load_zone]
        codes[:, ~arrays.is_supplied] = -1
        return self._matrix(np.array([*STATE_LETTERS, "-"], dtype=object)[codes])

    def rates(self) -> pd.DataFrame:
        """Interruptions a year. A column adds up to the load's failure_rate."""
        return self._matrix(self._yearly()[INTERRUPTIONS])

    def times(self) -> pd.DataFrame:
        """Mean hours of an interruption; 0 where there is none."""
        yearly = self._yearly()
        mean_h = ratio(yearly[HOURS], yearly[INTERRUPTIONS])
        return self._matrix(np.where(yearly[INTERRUPTIONS] == 0, 0.0, mean_h))

    def unavailabilities(self) -> pd.DataFrame:
        """Hours out a year. A column adds up to the load's unavailability_h."""
        return self._matrix(self._yearly()[HOURS])

    def switching_plan(self, section: str) -> SwitchingPlan:
        """What trips, opens and closes for a permanent fault on a section, and who waits."""
        with effect_solver(self._studied, self.transfer) as solver:
            return switching_plan(solver, section)

    def _failing_sections(self) -> tuple[Ints, Ints]:
        rows = np.flatnonzero(self._arrays.failure_rate + self._arrays.temporary_rate > 0)
        return rows, self._faults.section_class[rows]

    def _matrix(self, values: np.ndarray) -> pd.DataFrame:
        tables = self._arrays.tables
        rows = tables["sections"].index[self._failing_sections()[0]]
        return pd.DataFrame(values, rows.rename("section"), tables["loads"].index.rename("load"))

    def _yearly(self) -> Floats:
        """[INTERRUPTIONS or HOURS, section, load]"""
        arrays, faults, effects = self._arrays, self._faults, self._effects
        limit_h = momentary_limit_h(self.network.settings)
        # The last class stays empty, for dead sections.
        per_fault = np.zeros((2, 2, len(faults.class_rates) + 1, len(arrays.load_zone)))
        for scenario, chance, first, last in zip(*effects[:4], strict=True):
            fault, pieces = faults.scenarios[scenario], effects.pieces[first:last]
            by_zone = amounts_by_zone(pieces, float(fault["return_h"]), limit_h, arrays.zones.count)
            weighted = chance * fault["probability"] * by_zone[arrays.load_zone, :2].T
            per_fault[int(fault["temporary"]), :, fault["fault_class"]] += weighted
        rows, classes = self._failing_sections()
        yearly: Floats = per_fault[0][:, classes] * arrays.failure_rate[rows, None]
        yearly += per_fault[1][:, classes] * arrays.temporary_rate[rows, None]
        yearly[:, :, ~arrays.is_supplied] = np.nan
        return yearly
