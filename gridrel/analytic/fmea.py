"""Failure mode and effect analysis: the mean effect of every outage, one at a time."""

from collections.abc import Iterable
from dataclasses import asdict
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gridrel.analytic.bottlenecks import Bottlenecks, BottleneckStudy, Limited, no_bottlenecks
from gridrel.analytic.demand_notes import demand_notes
from gridrel.analytic.generators import generator_notes, generator_parts, unfollowed_profiles
from gridrel.analytic.hours_at_risk import by_month_and_hour
from gridrel.analytic.overloads import Overload, first_overload, outlook_note, years_looked_ahead
from gridrel.analytic.second_order import with_overlapping_pairs
from gridrel.analytic.storms import left_to_simulation
from gridrel.analytic.study_warnings import StudyWarnings
from gridrel.analytic.workers import Progress, shared_solver
from gridrel.analytic.year_means import MeanOutcomes, mean_outcomes
from gridrel.compiled import NONE, Floats, Ints
from gridrel.contingency.intervals import STATE_LETTERS, states_by_zone
from gridrel.contingency.outages import PLANNED, element_ids
from gridrel.contingency.solver import ContingencySolver, contingency_solver
from gridrel.contingency.switching import SwitchingPlan, switching_plan, switching_plans
from gridrel.contingency.tie_failures import MOST_OUTCOMES
from gridrel.contingency.year.fault_year import MOST_SETS_FAILING
from gridrel.errors import require_choice
from gridrel.ids import ElementId, as_id
from gridrel.messages.caveats import by_impact
from gridrel.messages.message import Message
from gridrel.model.limit_periods import period_notes
from gridrel.model.network import Network, snapshot
from gridrel.results.accumulator import HOURS, INTERRUPTIONS, Means, per_outage_by_zone
from gridrel.results.indices import ratio
from gridrel.results.plain_data import as_plain, as_tables, caveat_tables, caveats, with_ids_as_text
from gridrel.results.pricing import damage_of
from gridrel.results.tables import Result


def analyse(
    network: Network,
    transfer: str = "dc",
    order: int = 1,
    workers: int = 1,
    progress: Progress | None = None,
    *,
    brief: bool = False,
) -> "FmeaResult":
    """List the outages, work out each with its ties failing or not, and sum them by their rates.

    With `brief`, a transfer that meets a limit gets only a brief search, to screen plans.
    """
    require_choice("order", order, (1, 2))
    network = snapshot(network)
    with shared_solver(network, transfer, workers, progress, brief) as solver:
        found = mean_outcomes(solver)
        means, sampled = found.means, found.sampled
        own_warnings = StudyWarnings(solver, means)
        if found.islands:
            means = means._replace(generators=generator_parts(solver, found.islands))
        if order == 2:
            means = with_overlapping_pairs(solver, means)
        notes = [*left_to_simulation(network.settings), *generator_notes(solver, means.generators)]
        notes += unfollowed_profiles(solver, means.generators)
        notes += [*demand_notes(solver, by_fmea=True), *period_notes(network.settings)]
        if order == 2 and solver.arrays.demand_varies and solver.has_limits:
            notes.append(Message("pairs_at_peak"))
        if sampled:
            classes = set(solver.outages.scenarios["outage_class"][list(sampled)].tolist())
            count = solver.element_count(classes)
            most = MOST_SETS_FAILING if sampled & found.at_risk.keys() else MOST_OUTCOMES
            notes.append(Message("tie_failures_sampled", count=count, most=most))
        notes += solver.assumptions(means.zones[:, HOURS])
        result = FmeaResult(network, means, notes, own_warnings, solver, found)
        result.transfer = transfer
        result.power_flows = solver.ac_check.power_flows if solver.ac_check else 0
    return result


def expected_means(network: Network, transfer: str) -> Means:
    """The yearly means of `analyse` alone, for a search that judges many networks."""
    with contingency_solver(network, transfer) as solver:
        return mean_outcomes(solver).means


class FmeaResult(Result):
    """The result of `gridrel.fmea`: the tables of every study, and matrices of single outages.

    A matrix has a row for each section or source that can be out, and a column for each load. It
    is built on request, and leaves out the pairs of faults that `order=2` adds.

    Attributes:
        transfer: The limits that transfers were held to: "ideal", "dc" or "ac".
        power_flows: How many power flows pandapower or OpenDSS solved.

    Example:
        >>> result = gridrel.fmea(network)
        >>> result.transfer, result.power_flows
        ('dc', 0)
    """

    _title = "FMEA"
    transfer: str
    power_flows: int

    def __init__(
        self,
        network: Network,
        means: Means,
        assumptions: Iterable[Message],
        own_warnings: StudyWarnings,
        solver: ContingencySolver,
        found: MeanOutcomes,
    ) -> None:
        super().__init__(network, means, assumptions, own_warnings)
        self._at_risk, self._limited_classes = found.at_risk, solver.limited
        self._outages, self._nominal, self._outcomes = solver.outages, found.nominal, found.outcomes
        # Kept, since under "ac" each takes power flows.
        self._plans: dict[str, SwitchingPlan] = {}
        self._all_plans: pd.DataFrame | None = None

    def tables(
        self, *, states: bool = False, fault: ElementId | None = None, plans: bool = False
    ) -> dict[str, pd.DataFrame]:
        """The tables that `gridrel run --out` saves.

        Args:
            states: Add the matrices `states`, `rates`, `times` and `unavailabilities`.
            fault: Add the `switching_plan` for a fault on this section.
            plans: Add `plans`, the N-1 table.

        Returns:
            The result's own tables by name, then `warnings` and `assumptions`. With limits,
            `feeders` has the column `limits_broken`. `bottlenecks` is there if it has any row.

        Raises:
            InputError: If there is no plan for `fault`.

        Example:
            >>> list(gridrel.fmea(network).tables())[:4]
            ['system', 'feeders', 'loads', 'nodes']
        """
        parts = self._parts()
        if len(self.bottlenecks):
            parts["bottlenecks"] = with_ids_as_text(self.bottlenecks, "faults")
        if plans:
            parts["plans"] = with_ids_as_text(self.switching_plans(), "bottlenecks")
        if years_looked_ahead(self._studied):
            overload = self.first_overload
            rows = [(name, overload.year) for name in overload.names] if overload else []
            parts["first_overload"] = pd.DataFrame(rows, columns=["id", "year"]).set_index("id")
        if fault is not None:
            parts["switching_plan"] = pd.Series(
                {
                    name: ", ".join(map(str, value)) if isinstance(value, tuple) else value
                    for name, value in vars(self.switching_plan(fault)).items()
                }
            )
        if states:
            matrices = ("states", "rates", "times", "unavailabilities")
            parts |= {name: getattr(self, name)() for name in matrices}
        return as_tables(parts) | caveat_tables(self)

    def to_dict(
        self, *, states: bool = False, fault: ElementId | None = None, plans: bool = False
    ) -> dict[str, Any]:
        """What `gridrel run --json` prints.

        Args:
            states: Add `states`: for each outage, a word with a letter for each load.
            fault: Add the `switching_plan` for a fault on this section.
            plans: Add `plans`, the N-1 table.

        Returns:
            Plain values, lists and dicts, with None for a missing number.

        Raises:
            InputError: If there is no plan for `fault`.

        Example:
            >>> gridrel.fmea(network).to_dict(fault="S1")["switching_plan"]["closed"]
            ['TIE']
        """
        return dict(as_plain(self._document(states, fault, plans)))

    def _document(self, states: bool, fault: ElementId | None, plans: bool) -> dict[str, Any]:
        """`to_dict` with its tables still DataFrames, which the command prints piece by piece."""
        parts = self._parts() | ({"plans": self.switching_plans()} if plans else {})
        parts |= {"bottlenecks": self.bottlenecks, "demand": self.demand}
        if years_looked_ahead(self._studied):
            parts["first_overload"] = self.first_overload and self.first_overload._asdict()
        if fault is not None:
            parts["switching_plan"] = asdict(self.switching_plan(fault))
        if states:
            letters = self.states()
            words = map("".join, letters.to_numpy())
            parts["states"] = dict(zip(letters.index, words, strict=True))
        return parts | caveats(self)

    @property
    def bottlenecks(self) -> pd.DataFrame:
        """Each section and source that must be larger for every outage to restore all it could.

        With each `needed_kw` as its rating, "dc" gives the result of ideal transfer. Each outage
        takes the full restoration that needs the fewest added kW × km. The table is worked out on
        request. It is by DC flow under "ac" too, and empty under "ideal". From then on,
        `assumptions` says so, and names any outage for which those ratings are not enough.

        `capacity_a` and `needed_a` are the same ratings in amperes, where the voltage is known.
        `faults` are the ids of the outages that need it. `hours_at_risk` are the starting hours of
        a year in which it holds one back, when every device works. Where a device that fails makes
        more necessary, `needed_if_all_work_kw` leaves that out.

        Ratings are those of all parallel circuits together, before `max_loading_percent`. Sources
        on one node share the need by their ratings. A transformer's amperes are on its higher side,
        and a kW counts as a kVA unless `use_power_factor` is set. A saved cell of `faults` is cut
        short at 32,000 letters; `to_dict` has them all.

        Example:
            >>> network.sections.loc["S6", "capacity_kw"] = 400
            >>> gridrel.fmea(network).bottlenecks[["needed_kw", "faults"]].to_dict("index")
            {'S6': {'needed_kw': 500.0, 'faults': ('S4',)}}
        """
        return self._bottlenecks.table.copy()

    @cached_property
    def _bottlenecks(self) -> Bottlenecks:
        limited, is_ac = self._limited(), self.transfer == "ac"
        found = no_bottlenecks()
        if limited and self._arrays.has_ratings:
            found = BottleneckStudy(self._studied, None if is_ac else limited).bottlenecks()
        if is_ac and (self._limited_classes or len(found.table)):
            found.notes.append(Message("bottlenecks_by_dc"))
        if found.notes:
            self.assumptions = by_impact([*self.assumptions, *found.notes])
        return found

    def _limited(self) -> Limited | None:
        """None where no limit can have held anything back."""
        may_bind = self._limited_classes or self._at_risk or self._arrays.has_islands
        if self.transfer == "ideal" or not may_bind:
            return None
        return Limited(self._outcomes, self._nominal, self._limited_classes, self._at_risk)

    @cached_property
    def first_overload(self) -> Overload | None:
        """The `year` in which the normal state first breaks a rating, and the elements' `names`.

        The year studied is year 1. It is None if DC flow finds no overload within 30 years of the
        loads' growth.

        Example:
            >>> network.sections.loc["S1", "capacity_kw"] = 2000
            >>> gridrel.fmea(network, settings={"load_growth": 0.1}).first_overload
            Overload(year=11, names=('S1',))
        """
        return first_overload(self._studied, years_looked_ahead(self._studied) or 1)

    @property
    def _outlook(self) -> Message | None:
        """`first_overload` in words, where rated lines feed loads that grow."""
        years = years_looked_ahead(self._studied)
        return outlook_note(self.first_overload, years) if years else None

    def states(self) -> pd.DataFrame:
        """The state in which each outage leaves each load, when every device works.

        A row shows a permanent fault, or else a temporary one, or else planned work.

        Returns:
            A matrix of N (normal), R (restored), T (transferred), G (fed by a generator),
            I (isolated) and W (waiting for a transfer first); "-" for a load with no supply.

        Example:
            >>> sorted(set(gridrel.fmea(network).states().to_numpy().ravel()))
            ['I', 'N', 'R', 'T']
        """
        arrays, (rows, shown) = self._arrays, self._shown_scenarios()
        codes = np.zeros((len(rows), len(arrays.load_zone)), np.int8)
        for row in np.flatnonzero(shown != NONE):
            intervals = self._nominal.of(shown[row])
            codes[row] = states_by_zone(intervals, arrays.zones.count)[arrays.load_zone]
        codes[:, ~arrays.is_supplied] = -1
        return self._matrix(np.array([*STATE_LETTERS, "-"], dtype=object)[codes])

    def rates(self) -> pd.DataFrame:
        """The interruptions a year that each section or source gives each load.

        Returns:
            A matrix in which a column adds up to the load's `failure_rate`.

        Example:
            >>> result = gridrel.fmea(network)
            >>> bool((result.rates().sum() - result.loads["failure_rate"]).abs().max() < 1e-9)
            True
        """
        return self._matrix(self._yearly()[..., INTERRUPTIONS])

    def times(self) -> pd.DataFrame:
        """The mean hours of the interruptions that each section or source gives each load.

        Returns:
            A matrix of hours, with 0 where there is no interruption.

        Example:
            >>> float(gridrel.fmea(network).times().min().min())
            0.0
        """
        yearly = self._yearly()
        mean_h = ratio(yearly[..., HOURS], yearly[..., INTERRUPTIONS])
        return self._matrix(np.where(yearly[..., INTERRUPTIONS] == 0, 0.0, mean_h))

    def unavailabilities(self) -> pd.DataFrame:
        """The hours a year for which each section or source puts each load out.

        Returns:
            A matrix in which a column adds up to the load's `unavailability_h`.

        Example:
            >>> result = gridrel.fmea(network)
            >>> hours = result.unavailabilities().sum()
            >>> bool((hours - result.loads["unavailability_h"]).abs().max() < 1e-9)
            True
        """
        return self._matrix(self._yearly()[..., HOURS])

    def switching_plan(self, section: ElementId) -> SwitchingPlan:
        """What trips, opens and closes for a permanent fault on a section, and who waits.

        Args:
            section: The id of the faulted section, or of a source that can be lost.

        Returns:
            The plan, under the same limits as the study.

        Raises:
            InputError: If the section is unknown, never fails, or has no supply.

        Example:
            >>> plan = gridrel.fmea(network).switching_plan(network.sections.index[0])
            >>> len(plan.tripped)
            1
        """
        if (key := repr(section)) not in self._plans:
            with contingency_solver(self._studied, self.transfer) as solver:
                self._plans[key] = switching_plan(solver, as_id(section))
        return self._plans[key]

    def switching_plans(
        self, *, workers: int = 1, progress: Progress | None = None
    ) -> pd.DataFrame:
        """The N-1 table: the switching plan for a permanent fault on each section or source.

        Under "ac" with no fast solver, the loading and voltage are left empty for a fault whose
        only step is a trip, such as one behind a fuse.

        Args:
            workers: The processes to use under "ac".
            progress: Called with the plans done, and the number of them in all.

        Returns:
            A row for each fault. `restored_kw`, `transferred_kw`, `islanded_kw` and `waiting_kw`
            are peak demand. Then come `waiting_customers`, and the figures, `limit` and `steps` of
            a `SwitchingPlan`. `bottlenecks` has the ids of all that must be larger for the fault
            to restore everything, when every device works.

        Raises:
            InputError: If `workers` is not a whole number above 0.

        Example:
            >>> plans = gridrel.fmea(network).switching_plans()
            >>> plans.loc["S1", ["transferred_kw", "waiting_kw", "steps"]].astype(str).tolist()
            ['300.0', '500.0', 'trip CB1; open D2; close TIE']
        """
        if self._all_plans is None or workers != 1 or progress:
            with shared_solver(self._studied, self.transfer, workers, progress) as solver:
                plans = switching_plans(solver)
            by_fault = self._bottlenecks.by_fault
            self._all_plans = plans.assign(bottlenecks=[by_fault.get(f, ()) for f in plans.index])
        return self._all_plans.copy()

    def hours_at_risk(self, section: ElementId | None = None) -> pd.DataFrame:
        """When in the year a fault would leave load waiting, because a limit refuses its transfer.

        Args:
            section: The id of the faulted section or lost source. By default, an hour counts if it
                is at risk for any of them.

        Returns:
            The starting hours at risk, with a row for each month from 1 and a column for each hour
            of the day from 0. For one fault, they add up to its plan's `hours_at_risk`.

        Raises:
            InputError: If the study followed no profiles, or the section has no permanent faults.

        Example:
            >>> import pandas as pd
            >>> network.profiles = pd.DataFrame({"day": [1] * 18 + [3] * 3 + [1] * 3})
            >>> network.loads["profile"] = "day"
            >>> gridrel.fmea(network).hours_at_risk("S1").shape
            (12, 24)
        """
        return by_month_and_hour(self._arrays, self._outages, self._at_risk, section)

    def _failing_elements(self) -> tuple[Ints, Ints]:
        """Their rows, and their classes."""
        rows = np.flatnonzero(self._outages.element_rates.any(axis=1))
        return rows, self._outages.element_class[rows]

    def _shown_scenarios(self) -> tuple[Ints, Ints]:
        """The rows of the elements that can be out, and each one's first scenario or NONE."""
        rows, classes = self._failing_elements()
        first_kind = np.argmax(self._outages.element_rates[rows] > 0, axis=1)
        first = np.searchsorted(self._scenario_keys(), _key(classes, first_kind))
        return rows, np.where(classes == NONE, NONE, first)

    def _scenario_keys(self) -> Ints:
        return _key(self._outages.scenarios["outage_class"], self._outages.scenarios["kind"])

    def _matrix(self, values: np.ndarray) -> pd.DataFrame:
        rows = element_ids(self._arrays)[self._failing_elements()[0]]
        return pd.DataFrame(values, rows, self._arrays.tables["loads"].index.rename("load"))

    def _yearly(self) -> Floats:
        """[element, load, INTERRUPTIONS or HOURS]"""
        arrays, outages, (rows, classes) = self._arrays, self._outages, self._failing_elements()
        keys, row = np.unique(self._scenario_keys(), return_inverse=True)
        zones, of_load = np.unique(arrays.load_zone, return_inverse=True)
        rules = self._studied.settings, damage_of(arrays, {})
        per_outage = per_outage_by_zone(outages.scenarios, self._outcomes, row, zones, *rules)
        yearly = np.zeros((len(rows), len(zones), 2))
        for kind, rates in enumerate(outages.element_rates[rows].T):
            has = np.flatnonzero((rates > 0) & (classes != NONE))
            found = np.searchsorted(keys, _key(classes[has], kind))
            yearly[has] += rates[has, None, None] * per_outage[found, :, :2]
        yearly[:, zones >= arrays.zones.supplied_count] = np.nan
        return yearly[:, of_load]


def _key(outage_class: Ints, kind: Ints | int) -> Ints:
    """One number for a class and a kind of outage, which rises in the order of the scenarios."""
    return np.asarray(outage_class.astype(np.int64) * (PLANNED + 1) + kind)
