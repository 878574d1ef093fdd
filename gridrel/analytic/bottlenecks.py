"""The sections and sources that must be larger for every outage to restore all that it could.

It covers every stage of remote control, every island, and every set of ties that may fail. One
state serves an outage in all hours, and shifts no load. An outage that must wait for the crew in
place of remote control counts as held back.

A second FMEA confirms the table. Where the search for a transfer misses a state that only just
fits, that outage gets a margin of 0.1% to 10%, or the state of ideal transfer. One with an island
of several generators can still differ, and the assumptions name it.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from gridrel.analytic.year_means import mean_outcomes
from gridrel.compiled import Flags, Floats, Ints, Records
from gridrel.contingency.intervals import Outcomes
from gridrel.contingency.outages import PERMANENT, TEMPORARY, element_ids, with_permanent_faults
from gridrel.contingency.solver import ContingencySolver
from gridrel.contingency.uprating.needs import (
    NO_ALLOWANCE,
    Allowance,
    Need,
    OutageNeeds,
    share_of_starts,
)
from gridrel.contingency.year.window_plan import left_waiting, unlimited
from gridrel.messages.message import Message
from gridrel.model.network import Network, with_valid_tables
from gridrel.tables.schema import HOURS_PER_YEAR
from gridrel.topology.adjacency import spans
from gridrel.topology.arrays import running_totals
from gridrel.topology.voltages import element_kva_per_a

_SAME_SUM = 1e-10  # as a share of it
# The search for a transfer can miss a state that only just fits. Its outage then gets these in
# turn, and none if none helps.
_ALLOWANCES = (*map(Allowance, (0.001, 0.005, 0.025, 0.1)), Allowance(as_ideal=True), NO_ALLOWANCE)
_COLUMNS = ["capacity_kw", "needed_kw", "capacity_a", "needed_a", "length_km", "hours_at_risk"]


class Limited(NamedTuple):
    """What an FMEA has found of the limits."""

    outcomes: Outcomes
    nominal: Outcomes
    classes: set[int]  # in which a limit kept load waiting, at the peak or in some hour
    at_risk: dict[int, Floats]  # as in `MeanOutcomes`


class Bottlenecks(NamedTuple):
    """`FmeaResult.bottlenecks`, and what else follows from the same work."""

    table: pd.DataFrame
    by_fault: dict[str, tuple[str, ...]]  # for a permanent fault, when every device works
    notes: list[Message]


def needs_by_fault(network: Network) -> list[tuple[tuple[str, ...], dict[str, float]]]:
    """For each outage that ratings hold back: its sections, and the `capacity_kw` that it needs.

    The ratings are by the id of a section or source, and let DC flow restore all that an ideal
    transfer would. They are not checked by a second FMEA, as those of `bottlenecks` are.
    """
    study = BottleneckStudy(network)
    return [
        (tuple(study.ids[study.faults_of(number)]), {study.ids[r]: kw for r, kw in by_row.items()})
        for number, needs in study.needs.items()
        if (by_row := _most_needed_kw(needs))
    ]


def no_bottlenecks() -> Bottlenecks:
    """Those of a study that holds transfers to no rating."""
    table = pd.DataFrame(columns=_COLUMNS, index=pd.Index([], dtype=object, name="id"), dtype=float)
    return Bottlenecks(table.assign(faults=pd.Series(dtype=object)), {}, [])


class BottleneckStudy:
    """The bottlenecks of one network, by DC flow.

    Attributes:
        ids: Those of the sections, then of the sources.
        needs: By each scenario that ratings hold back.
    """

    def __init__(
        self,
        network: Network,
        limited: Limited | None = None,
        *,
        only: Callable[[Records], Flags] | None = None,
    ) -> None:
        """It takes the outages that `limited` has held back; or runs an FMEA, of `only` some."""
        self._solver = solver = ContingencySolver(network, "dc")
        self._ideal = ContingencySolver(network, "ideal")
        if only is not None:
            scenarios = solver.outages.scenarios[only(solver.outages.scenarios)]
            solver.outages = self._ideal.outages = solver.outages._replace(scenarios=scenarios)
        self.arrays, self.ids = solver.arrays, element_ids(solver.arrays)
        self._limited = limited or _limited(solver)
        held_back = self._held_back(self._limited).tolist()
        self.needs = {number: self._needs_of(number) for number in held_back}

    def bottlenecks(self) -> Bottlenecks:
        """The table, once an FMEA with its ratings has given the result of ideal transfer."""
        notes, unmet = [], self._confirm()
        if len(unmet):
            rows = np.unique(np.concatenate([self.faults_of(number) for number in unmet]))
            notes.append(Message("bottlenecks_unconfirmed", names=self.ids[rows].tolist()))
        table = self._table()
        rank = {name: place for place, name in enumerate(table.index)}
        names = {
            number: tuple(sorted(self.ids[list(_most_needed_kw(needs))], key=rank.__getitem__))
            for number, needs in self.as_planned.items()
        }
        rows, scenarios = with_permanent_faults(self._solver.outages)
        by_fault = zip(self.ids[rows], scenarios.tolist(), strict=True)
        return Bottlenecks(table, {fault: names[n] for fault, n in by_fault if n in names}, notes)

    def leaves_waiting(self, scenario: int) -> Floats | float:
        """The share of a permanent fault's starts that are at risk, by hour of the period."""
        outage = self._solver.outages.scenarios[[scenario]]
        if outage["kind"][0] != PERMANENT:
            return 0.0
        if self.arrays.demand_varies:
            return self._limited.at_risk.get(scenario, 0.0)
        plans = self._limited.nominal.of(scenario), unlimited(self._solver, outage)
        waiting, in_any_case = (left_waiting(plan, self.arrays.loads_before) for plan in plans)
        return float(waiting > in_any_case and outage["outage_class"][0] in self._limited.classes)

    def faults_of(self, scenario: int) -> Ints:
        """The sections and sources whose outages a scenario stands for."""
        outages = self._solver.outages
        outage_class, kind = outages.scenarios[scenario][["outage_class", "kind"]].item()
        is_its = (outages.element_class == outage_class) & (outages.element_rates[:, kind] > 0)
        return np.flatnonzero(is_its)

    def _needs_of(self, number: int, allowance: Allowance = NO_ALLOWANCE) -> list[Need]:
        scenario = self._solver.outages.scenarios[[number]]
        return OutageNeeds(self._solver, self._ideal, scenario, allowance).needs()

    def _confirm(self) -> Ints:
        """Add allowances until an FMEA holds nothing back. Returns any scenarios that it does."""
        tries: Counter[int] = Counter()
        while True:
            unmet = self._unmet()
            if not (again := [n for n in unmet.tolist() if tries[n] < len(_ALLOWANCES)]):
                return unmet
            for number in again:
                self.needs[number] = self._needs_of(number, _ALLOWANCES[tries[number]])
            tries.update(again)

    @property
    def _needed_kw(self) -> dict[int, float]:
        return _most_needed_kw(need for needs in self.needs.values() for need in needs)

    @cached_property
    def capacity_kw(self) -> Floats:
        """The ratings of the sections, then of the sources."""
        tables = self.arrays.tables
        ratings = (tables[name]["capacity_kw"].to_numpy(float) for name in ("sections", "sources"))
        return np.concatenate(list(ratings))

    @property
    def as_planned(self) -> dict[int, list[Need]]:
        """The needs where every device works. The nearest device's scenario comes first."""
        kinds = self._solver.outages.scenarios[["outage_class", "kind"]]
        return {
            number: [need for need in needs if not need.failed]
            for number, needs in self.needs.items()
            if number == 0 or kinds[number] != kinds[number - 1]
        }

    def _unmet(self) -> Ints:
        """The scenarios that ratings still hold back, once each is as large as is needed."""
        if not self.needs:
            return np.empty(0, np.int64)
        capacity_kw, needed_kw = self.capacity_kw.copy(), self._needed_kw
        capacity_kw[list(needed_kw)] = list(needed_kw.values())
        sections, sources = (self.arrays.tables[name] for name in ("sections", "sources"))
        uprated = with_valid_tables(
            self._solver.network,
            sections=sections.assign(capacity_kw=capacity_kw[: len(sections)]),
            sources=sources.assign(capacity_kw=capacity_kw[len(sections) :]),
        )
        return self._held_back(_limited(ContingencySolver(uprated, "dc")))

    def _held_back(self, limited: Limited) -> Ints:
        """The scenarios that fare otherwise than with no limits, because of a limit."""
        solver, scenarios = self._solver, self._solver.outages.scenarios
        may_be = np.isin(scenarios["outage_class"], list(limited.classes))
        may_be |= solver.may_island(scenarios) & solver.arrays.has_ratings
        if not (may_be := may_be & (scenarios["kind"] != TEMPORARY)).any():
            return np.empty(0, np.int64)
        ideal = self._ideal_checksums
        differs = np.abs(self._checksums(limited.outcomes) - ideal) > _SAME_SUM * (1 + ideal)
        return np.flatnonzero(may_be & differs)

    @cached_property
    def _ideal_checksums(self) -> Floats:
        return self._checksums(mean_outcomes(self._ideal).outcomes)

    def _checksums(self, outcomes: Outcomes) -> Floats:
        """By scenario: its mean hours out and its interruptions, summed over the loads.

        Each load has a random weight, so that it cannot stand in for another.
        """
        counts, loads = outcomes.stop - outcomes.first, np.diff(self.arrays.loads_before)
        before = running_totals(loads * np.random.default_rng(0).uniform(1, 2, len(loads)))
        spells = outcomes.intervals[spans(outcomes.first, outcomes.stop)]
        weights = (before[spells["stop"]] - before[spells["first"]]) * outcomes.chance.repeat(
            counts
        )
        terms = (spells["end_h"] - spells["start_h"] + np.pi) * weights
        count = len(self._solver.outages.scenarios)
        return np.bincount(outcomes.scenario.repeat(counts), terms, count).astype(float)

    def _table(self) -> pd.DataFrame:
        if not (needed_kw := self._needed_kw):
            return no_bottlenecks().table
        arrays, rows = self.arrays, np.array(list(needed_kw))
        faults: dict[int, set[int]] = defaultdict(set)
        for number, needs in self.needs.items():
            own = self.faults_of(number).tolist()
            for row in _most_needed_kw(needs):
                faults[row].update(own)
        shares: dict[int, Floats | float] = defaultdict(float)
        for number, needs in self.as_planned.items():
            for need in needs:
                # Sections in series are often overloaded in the same hours.
                by_hours = {is_over.tobytes(): is_over for is_over in need.is_over}
                found = {key: self._at_risk(number, need, hours) for key, hours in by_hours.items()}
                for row, is_over in zip(need.elements.tolist(), need.is_over, strict=True):
                    shares[row] = np.maximum(shares[row], found[is_over.tobytes()])
        ratings_kw = self.capacity_kw[rows], np.array(list(needed_kw.values()))
        kva_per_a, no_length = element_kva_per_a(arrays.graph)[rows], np.nan
        length_km = arrays.tables["sections"]["length_km"].to_numpy()
        columns = (
            *ratings_kw,
            *(kw / kva_per_a for kw in ratings_kw),
            np.append(length_km, no_length)[rows.clip(max=len(length_km))],
            [self.hours_of(shares[row]) for row in needed_kw],
        )
        table = pd.DataFrame(dict(zip(_COLUMNS, columns, strict=True)), self.ids[rows].rename("id"))
        planned_kw = _most_needed_kw(need for its in self.as_planned.values() for need in its)
        if planned_kw != needed_kw:
            if_all_work_kw = [planned_kw.get(row, self.capacity_kw[row]) for row in needed_kw]
            table.insert(2, "needed_if_all_work_kw", if_all_work_kw)
        table["faults"] = [tuple(self.ids[sorted(faults[row])]) for row in needed_kw]
        added_kw = (ratings_kw[1] - ratings_kw[0]).round(6)
        return table.iloc[np.lexsort((table.index, -added_kw, -table["hours_at_risk"]))]

    def _at_risk(self, scenario: int, need: Need, is_over: Flags) -> Floats | float:
        """By hour of the period: the share of its starts that meet one of the hours `is_over`."""
        if not self.arrays.demand_varies:
            return 1.0
        share = share_of_starts(self._solver, self._solver.outages.scenarios[[scenario]], is_over)
        waits = self._limited.at_risk.get(scenario)
        if need.is_last and waits is not None and waits.any():
            return np.minimum(share, waits)  # in the others, another state restores everything
        return share

    def hours_of(self, share: Floats | float) -> float:
        """The hours of a year, from the share of each hour of the period, or of each load level."""
        if np.ndim(share) and (levels := self.arrays.levels) is not None:
            share = float(levels.chance @ share)
        return round(HOURS_PER_YEAR * float(np.mean(share)), 3)


def _limited(solver: ContingencySolver) -> Limited:
    found = mean_outcomes(solver)
    return Limited(found.outcomes, found.nominal, solver.limited, found.at_risk)


def _most_needed_kw(needs: Iterable[Need]) -> dict[int, float]:
    """By the row of each section and source."""
    needed_kw: dict[int, float] = {}
    for need in needs:
        for row, kw in zip(need.elements.tolist(), need.needed_kw.tolist(), strict=True):
            needed_kw[row] = max(needed_kw.get(row, 0.0), kw)
    return needed_kw
