"""What a simulation gives: means, their uncertainty, and the spread of single years."""

import warnings
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gridrel.compiled import Floats, joined
from gridrel.errors import GridrelError, require_choice
from gridrel.messages.finding import Finding
from gridrel.messages.labels import label_of
from gridrel.messages.message import Message
from gridrel.model.limits import LOAD_LIMITS, standard_limit
from gridrel.model.network import Network, arrays_of
from gridrel.montecarlo import storms
from gridrel.montecarlo.accumulator import IndexAccumulator
from gridrel.montecarlo.blocks import DAYS_PER_YEAR, Block
from gridrel.montecarlo.columns import FIRST_BREACH, SQUARED_COUNTS, SQUARED_HOURS
from gridrel.montecarlo.options import Options
from gridrel.montecarlo.outage_log import outage_log
from gridrel.montecarlo.staffing import staffing_table
from gridrel.montecarlo.uncertainty import index_margins, margin
from gridrel.montecarlo.yearly import system_indices
from gridrel.results.accumulator import HOURS, INTERRUPTIONS, Means
from gridrel.results.indices import exceeds, ratio
from gridrel.results.major_days import FEW_DAYS
from gridrel.results.plain_data import as_plain, as_tables, caveat_tables, caveats
from gridrel.results.tables import Result
from gridrel.results.verdict import Verdict
from gridrel.tables.weather import NORMAL_WEATHER
from gridrel.topology.arrays import CUSTOMERS

_PERCENTILES = (5, 25, 50, 75, 90, 95, 99)
# The column of the loads' table for each of LOAD_LIMITS, and for any of them.
LIMIT_CHANCES = {
    "load_hours": "hours_limit_chance",
    "load_interruptions": "interruptions_limit_chance",
    "load_longest_h": "longest_limit_chance",
    "any": "any_limit_chance",
}


class Run(NamedTuple):
    """A finished run, from which a result is made."""

    network: Network
    options: Options
    accumulator: IndexAccumulator
    done: Block
    notes: Sequence[Message]
    warnings: Callable[[], list[Finding]]  # those of the study alone
    interrupted: bool
    with_major_events: Callable[[], "Run"]  # runs the same years again, and tells those days


class SimulationResult(Result):
    """The result of `gridrel.simulate`.

    It has the tables of an FMEA result (`feeders`, `loads`, `sections` and so on), as means over
    the simulated years. `loads` also has the 95% margins of its means and, for each limit on a
    load in the settings, the chance that a year breaks it.

    Attributes:
        system: The mean of each index of the system.
        years: How many years were simulated.
        seed: The seed of the random numbers.
        transfer: What limited a transfer: "ideal", "dc" or "ac".
        crews: The number of repair crews, or None where there were always enough.
        partial: True if the run was interrupted.
        assumptions: What the study had to assume, those that matter most first.

    Example:
        >>> result = gridrel.simulate(network, years=200, seed=1)
        >>> result.years, result.partial, bool(result.system["saidi"] > 0)
        (200, False, True)
    """

    def __init__(self, run: Run, more_crews: Sequence[Run] = ()) -> None:
        self._run, self._more_crews, self._years = run, more_crews, run.done.years
        self.years, self.partial = self._years.length, run.interrupted
        self.seed, self.transfer = run.options.seed, run.options.transfer
        self.crews = run.options.crews
        self._title = (
            f"{'Partial simulation' if self.partial else 'Simulation'} of {self.years} years"
        )
        sums = self._years.sums
        self._zone_means = sums.zones / self.years
        means = Means(
            self._zone_means[:, :3].copy(),
            sums.elements / self.years,
            planned=self._years.planned / self.years
            if arrays_of(run.network).has_planned_work
            else None,
            damage=sums.damage_per_kw / self.years if sums.damage_per_kw.size else None,
            generators=self._years.generators / self.years if self._years.generators.size else None,
        )
        super().__init__(
            run.network, means, run.notes, run.warnings, run.accumulator.energy_h(sums) / self.years
        )
        self._indices = partial(system_indices, self._arrays, run.options, means.damage is not None)
        self._mean_year = self._years.moments[-1] / self.years
        self.system = pd.Series(self._indices(self._mean_year), dtype=float)

    def tables(self, *, major_events: bool = False) -> dict[str, pd.DataFrame]:
        """The tables that `gridrel simulate --out` saves.

        A workbook that the command saves gets only the first 100,000 years.

        Args:
            major_events: Add the figures without major event days. Weather adds them too.

        Returns:
            The result's own tables by name, where they have rows, then `warnings` and
            `assumptions`. `limit_chances` has the chance that a year breaks each limit; for a limit
            on a load, that of the mean customer.

        Raises:
            InputError: If `major_events` is not True or False.

        Example:
            >>> result = gridrel.simulate(network, years=50, settings={"limits": {"DEC": 1000}})
            >>> result.tables()["limit_chances"]["chance"].to_dict()
            {'saidi': 0.0}
        """
        ordinary = self._ordinary(major_events)
        parts = self._parts() | self._spread(ordinary)
        parts |= {"confidence": self.confidence.rename_axis("index"), "yearly": self.yearly}
        if self._studied.settings.weather:
            parts["storms"] = self.storms
        if ordinary is not None:
            parts["major_event_days"] = self.major_event_days.set_index("year")
            parts["loads_without_major_events"] = ordinary.loads
        if self._run.options.events:
            parts["events"] = self.events
        return as_tables(parts) | caveat_tables(ordinary or self)

    def to_dict(self, *, major_events: bool = False) -> dict[str, Any]:
        """What `gridrel simulate --json` prints. It leaves out the tables by year and by event.

        Args:
            major_events: Add the figures without major event days. Weather adds them too.

        Returns:
            Plain values, lists and dicts, with None for a missing number.

        Raises:
            InputError: If `major_events` is not True or False.

        Example:
            >>> gridrel.simulate(network, years=50).to_dict()["years"]
            50
        """
        return dict(as_plain(self._document(major_events)))

    def _document(self, major_events: bool) -> dict[str, Any]:
        """`to_dict` with its tables still DataFrames, which the command prints piece by piece."""
        ordinary = self._ordinary(major_events)
        parts = self._parts() | self._spread(ordinary)
        parts |= {n: getattr(self, n) for n in ("years", "seed", "partial", "crews", "demand")}
        if ordinary is not None:
            parts["major_event_days_per_year"] = len(self.major_event_days) / self.years
        bounds = zip(self.confidence.index, self.confidence.to_numpy().tolist(), strict=True)
        parts |= {"confidence": dict(bounds), "chance_above_limit": self._chances()}
        return parts | caveats(ordinary or self)

    @cached_property
    def yearly(self) -> pd.DataFrame:
        """The system's indices in each simulated year.

        Returns:
            A row for each year, from 1, and a column for each index of `system`.

        Example:
            >>> len(gridrel.simulate(network, years=50).yearly)
            50
        """
        years = pd.RangeIndex(1, self.years + 1, name="year")
        return pd.DataFrame(self._indices(np.concatenate(self._years.rows)), years, copy=False)

    @cached_property
    def confidence(self) -> pd.DataFrame:
        """The 95% interval of each mean in `system`.

        Returns:
            A row for each index, with the columns `low` and `high`.

        Example:
            >>> result = gridrel.simulate(network, years=200)
            >>> low, high = result.confidence.loc["saidi"]
            >>> bool(low < result.system["saidi"] < high)
            True
        """
        margins = index_margins(self._indices, self._years.moments, self.years)
        # No index is negative, and a share is at most 1.
        shares = [not label_of(name).unit for name in self.system.index]
        high = np.minimum(self.system + margins, np.where(shares, 1, np.inf))
        return pd.DataFrame({"low": np.maximum(self.system - margins, 0), "high": high})

    @cached_property
    def percentiles(self) -> pd.DataFrame:
        """How good and how bad single years are. A year that lacks an index is left out of it.

        Returns:
            A row for each index. The column `p95` is the value that one year in 20 exceeds.

        Example:
            >>> list(gridrel.simulate(network, years=50).percentiles)
            ['p5', 'p25', 'p50', 'p75', 'p90', 'p95', 'p99']
        """
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # an index missing in every year
            values = [np.nanpercentile(self.yearly[index], _PERCENTILES) for index in self.yearly]
        return pd.DataFrame(values, self.system.index, [f"p{rank}" for rank in _PERCENTILES])

    def chance_above(self, index: str, limit: float) -> float:
        """The chance that one year's index is above a limit.

        Args:
            index: A name in `system`, or a regional one such as "DEC".
            limit: The most that is allowed.

        Returns:
            The share of the years above it; NaN if the loads lack the data for the index.

        Raises:
            InputError: If the simulation has no such index.

        Example:
            >>> gridrel.simulate(network, years=50).chance_above("DEC", 1000)
            0.0
        """
        if index not in self.system.index:
            index, limit = standard_limit(str(index), limit)
        require_choice("index", index, self.system.index)
        if np.isnan(self.system[index]):
            return float("nan")
        return float(exceeds(self.yearly[index], limit).mean())

    @cached_property
    def events(self) -> pd.DataFrame:
        """The outage log, in the form that `gridrel.history` reads. It starts in 2001.

        Returns:
            A row for each step in which the loads of an event come back.

        Raises:
            GridrelError: If the simulation was run without `events=True`.

        Example:
            >>> log = gridrel.simulate(network, years=20, events=True).events
            >>> list(log.columns[:4])
            ['event', 'start', 'end', 'section']
        """
        if not self._run.options.events:
            raise GridrelError("this simulation kept no event log; run it with events=True")
        order = ["event_h", "element", "start_h", "length_h"]
        steps = pd.concat(self._years.log).sort_values(order, ignore_index=True)
        return outage_log(self._arrays, steps)

    @cached_property
    def without_major_events(self) -> "SimulationResult":
        """The same years without the events that began on major event days.

        The days are told as `gridrel.history` tells them. Unless the settings have weather, the
        years are simulated again for this on first use.

        Returns:
            A result with the same indices, for the system and for every feeder and load.

        Example:
            >>> result = gridrel.simulate(network, years=200)
            >>> bool(result.without_major_events.system["saidi"] <= result.system["saidi"])
            True
        """
        run = self._with_major_events
        notes = [*run.notes, Message("major_days_left_out")]
        if rough := run.done.rough_years:
            notes.append(Message("rough_simulated_thresholds", count=rough, days=FEW_DAYS))
        years = run.done.without_major_days
        assert years is not None
        done = Block(years, years, run.done.major_days)
        return SimulationResult(run._replace(done=done, notes=notes, interrupted=self.partial))

    @cached_property
    def major_event_days(self) -> pd.DataFrame:
        """The days whose SAIDI is above their year's threshold, by the 2.5 β rule of IEEE 1366.

        Each block of simulated years is taken as one outage log.

        Returns:
            A row for each, with its `year` and `day` from 1, its `saidi` and the `threshold_h`.

        Example:
            >>> list(gridrel.simulate(network, years=50).major_event_days)
            ['year', 'day', 'saidi', 'threshold_h']
        """
        days, saidi_h, threshold_h = np.concatenate(self._with_major_events.done.major_days).T
        year, day = divmod(days.astype(int), DAYS_PER_YEAR)
        columns = {"year": year + 1, "day": day + 1, "saidi": saidi_h, "threshold_h": threshold_h}
        return pd.DataFrame(columns)

    @cached_property
    def weather(self) -> pd.DataFrame:
        """Each kind of weather's part of the faults, the indices and the waits for a crew.

        Returns:
            A row for normal weather and for each kind in the settings, with its storms' mean times
            to restore. It is empty where the study has no weather, crews or planned work.

        Example:
            >>> storm = {"per_year": 4, "duration_h": 6, "share_of_faults": 0.3}
            >>> result = gridrel.simulate(network, years=50, settings={"weather": {"storm": storm}})
            >>> list(result.weather.index)
            ['normal', 'storm']
        """
        sums = self._years.weather.reshape(-1, storms.LOST_KWH + 1) / self.years
        names = self._weather_names[: len(sums)]
        return storms.weather_table(sums, names, self._served[CUSTOMERS], self.storms)

    @cached_property
    def storms(self) -> pd.DataFrame:
        """Every spell of bad weather that interrupted a customer.

        Returns:
            A row for each, with its faults, its SAIDI and the most customers out at once.
            `restore_50_h`, `restore_90_h` and `restore_all_h` run from its start until that share
            of those customers is back for good.

        Example:
            >>> gridrel.simulate(network, years=50).storms.empty  # these settings have no weather
            True
        """
        found = joined([np.empty(0, storms.STORM), *self._run.done.storms])
        return storms.storm_table(found, self._weather_names, self._served[CUSTOMERS])

    @cached_property
    def worst_storm(self) -> pd.DataFrame:
        """The customers out through the storm with the most customer hours.

        Returns:
            A row for each change, by `hours` from the storm's start. It has the column
            `customers_out`, and where crews are compared one such as `with_3_crews` for each other
            number. It is empty where no storm interrupted a customer.

        Example:
            >>> list(gridrel.simulate(network, years=50).worst_storm)
            ['customers_out']
        """
        calm = pd.Series([], pd.Index([], float, name="hours"), float)
        names = ["customers_out", *(f"with_{run.options.crews}_crews" for run in self._more_crews)]
        worst = [run.done.worst_storm for run in (self._run, *self._more_crews)]
        curves = [calm if storm is None else storm.customers_out for storm in worst]
        return pd.concat(curves, axis=1, keys=names).sort_index().ffill().fillna(0)

    @cached_property
    def staffing(self) -> pd.DataFrame:
        """What each number of crews gives, on the same faults.

        Returns:
            A row for each number in `crews`, fewest first. `saidi_saved`, with its 95% margin, and
            `ens_saved_kwh` are against the row above. It is empty where crews were not limited.

        Example:
            >>> list(gridrel.simulate(network, years=50, crews=[1, 2]).staffing.index)
            [1, 2]
        """
        results = [self, *map(SimulationResult, self._more_crews)]
        return staffing_table([result for result in results if result.crews is not None])

    def _ordinary(self, is_wanted: bool) -> "SimulationResult | None":
        require_choice("major_events", is_wanted, (True, False))
        return self.without_major_events if is_wanted or self._studied.settings.weather else None

    def _spread(self, ordinary: "SimulationResult | None") -> dict[str, Any]:
        """How single years differ. `ordinary` is the result without major event days."""
        parts = {"percentiles": self.percentiles.rename_axis("index")}
        limits = pd.Series(self._studied.settings.limits, dtype=float).rename_axis("index")
        chances = pd.DataFrame({"limit": limits, "chance": self._chances()}, limits.index)
        if ordinary is not None:
            parts["without_major_events"] = ordinary.system
            parts["percentiles_without_major_events"] = ordinary.percentiles.rename_axis("index")
            chances["chance_without_major_events"] = ordinary._chances()
        optional = {name: getattr(self, name) for name in ("weather", "staffing", "worst_storm")}
        optional["limit_chances"] = chances
        return parts | {name: table for name, table in optional.items() if len(table)}

    def _chances(self) -> dict[str, float]:
        """The chance that a year breaks each limit; for a limit on a load, the mean customer's."""
        chances = {}
        for name, most in self._studied.settings.limits.items():
            if name in LIMIT_CHANCES:
                chance = self.loads[LIMIT_CHANCES[name]].dropna()
                customers = self._arrays.tables["loads"]["customers"].fillna(0)[chance.index]
                chances[name] = float(ratio((chance * customers).sum(), customers.sum()))
            else:  # with always enough crews, say, there is no crew_wait_h
                chances[name] = self.chance_above(name, most) if name in self.system else 0.0
        return chances

    @cached_property
    def _verdict(self) -> Verdict:
        """On the means. The other limits are on single loads, and have their chances."""
        limits = self._studied.settings.limits
        return Verdict(self.system, {name: limits[name] for name in limits if name in self.system})

    @cached_property
    def _with_major_events(self) -> Run:
        return self._run if self._run.options.major_events else self._run.with_major_events()

    @property
    def _weather_names(self) -> list[str]:
        return [NORMAL_WEATHER, *map(str, self._studied.settings.weather)]

    def _more_load_columns(self) -> dict[str, Floats]:
        zone, is_supplied = self._arrays.load_zone, self._arrays.is_supplied[:, None]
        means = np.where(is_supplied, self._zone_means[zone], np.nan)
        count_variance = means[:, SQUARED_COUNTS] - means[:, INTERRUPTIONS] ** 2
        hours_variance = means[:, SQUARED_HOURS] - means[:, HOURS] ** 2
        columns = {
            "failure_rate_margin": margin(count_variance, self.years),
            "unavailability_margin_h": margin(hours_variance, self.years),
        }
        chances = means[:, FIRST_BREACH:]
        for limit, chance in zip((*LOAD_LIMITS, "any"), chances.T, strict=False):
            if limit == "any" or limit in self._studied.settings.limits:
                columns[LIMIT_CHANCES[limit]] = chance
        return columns
