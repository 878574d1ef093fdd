"""The sections and sources that must be larger for every outage to restore all that it could."""

from collections import defaultdict
from functools import cached_property

import numpy as np

from gridrel.analytic.year_means import MeanOutcomes, mean_outcomes
from gridrel.compiled import Floats, Ints
from gridrel.contingency.intervals import Outcomes
from gridrel.contingency.outages import TEMPORARY, element_ids
from gridrel.contingency.solver import ContingencySolver
from gridrel.contingency.uprating.needs import Need, OutageNeeds
from gridrel.model.network import Network
from gridrel.topology.adjacency import spans

_SAME_HOURS = 1e-10  # as a share of them


def needs_by_fault(network: Network) -> list[tuple[tuple[str, ...], dict[str, float]]]:
    """For each outage that ratings hold back: its sections, and the `capacity_kw` that it needs.

    The ratings are by the id of a section or source, and let DC flow restore all that an ideal
    transfer would. They are not checked by a second FMEA, as those of `Bottlenecks.table` are.
    """
    study = Bottlenecks(network)
    return [
        (study.faults_of(number), ratings)
        for number, needs in study.needs.items()
        if (ratings := study.ratings_of(needs))
    ]


class Bottlenecks:
    """The bottlenecks of one network, by DC flow. Each part is worked out when it is asked for."""

    def __init__(self, network: Network) -> None:
        self._solver = ContingencySolver(network, "dc")
        self._ideal = ContingencySolver(network, "ideal")
        self._ids = element_ids(self._solver.arrays)

    @cached_property
    def needs(self) -> dict[int, list[Need]]:
        """By each scenario that ratings hold back."""
        solver = self._solver
        if not solver.arrays.has_ratings:
            return {}
        held_back = self._held_back(solver, mean_outcomes(solver)).tolist()
        return {number: self._outage(number).needs() for number in held_back}

    def faults_of(self, scenario: int) -> tuple[str, ...]:
        """The sections and sources whose outages a scenario stands for."""
        outages = self._solver.outages
        outage_class, kind = outages.scenarios[scenario][["outage_class", "kind"]].item()
        is_its = (outages.element_class == outage_class) & (outages.element_rates[:, kind] > 0)
        return tuple(self._ids[is_its])

    def ratings_of(self, needs: list[Need]) -> dict[str, float]:
        """The most that any of these needs of each section and source."""
        needed_kw: dict[str, float] = defaultdict(float)
        for need in needs:
            for name, kw in zip(self._ids[need.elements], need.needed_kw.tolist(), strict=True):
                needed_kw[name] = max(needed_kw[name], kw)
        return dict(needed_kw)

    def _outage(self, scenario: int, margin: float = 0.0) -> OutageNeeds:
        solver = self._solver
        return OutageNeeds(solver, self._ideal, solver.outages.scenarios[[scenario]], margin)

    def _held_back(self, solver: ContingencySolver, found: MeanOutcomes) -> Ints:
        """The scenarios that fare otherwise than with no limits, because of a limit."""
        scenarios = solver.outages.scenarios
        may_be = np.isin(scenarios["outage_class"], list(solver.limited))
        may_be |= solver.may_island(scenarios)
        may_be[list(found.at_risk)] = True
        if not (may_be := may_be & (scenarios["kind"] != TEMPORARY)).any():
            return np.empty(0, np.int64)
        ideal_h = self._ideal_load_h
        differs = np.abs(self._load_h(found.outcomes) - ideal_h) > _SAME_HOURS * (1 + ideal_h)
        return np.flatnonzero(may_be & differs)

    @cached_property
    def _ideal_load_h(self) -> Floats:
        return self._load_h(mean_outcomes(self._ideal).outcomes)

    def _load_h(self, outcomes: Outcomes) -> Floats:
        """By scenario: the mean of the hours without supply, summed over the loads."""
        spells, before = outcomes.intervals, self._solver.arrays.loads_before
        counts = outcomes.stop - outcomes.first
        spells = spells[spans(outcomes.first, outcomes.stop)]
        loads = before[spells["stop"]] - before[spells["first"]]
        load_h = (spells["end_h"] - spells["start_h"]) * loads * np.repeat(outcomes.chance, counts)
        count = len(self._solver.outages.scenarios)
        return np.bincount(np.repeat(outcomes.scenario, counts), load_h, count).astype(float)
