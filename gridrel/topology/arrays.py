"""A network's figures as arrays: what the analysis reads."""

import copy
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from gridrel.compiled import NONE, Flags, Floats, Ints
from gridrel.messages.message import Message
from gridrel.tables.demand import DemandRules, levels_of, profiles_of
from gridrel.tables.profiles import means_and_peaks
from gridrel.tables.schema import PROFILES, SECTION_KINDS
from gridrel.tables.validation import Tables, empty_cell_assumptions, yearly_rate
from gridrel.tables.weather import Weather, mean_repair_factor
from gridrel.topology.feeders import Layout
from gridrel.topology.graph import SECTIONALIZER, NetworkGraph
from gridrel.topology.half_given import outage_notes, unfelt_weather
from gridrel.topology.open_lines import as_worked
from gridrel.topology.patrol import patrol_notes, patrol_shares_h, search_areas
from gridrel.topology.phases import Phases, phases_of
from gridrel.topology.tie_index import TieIndex, index_ties
from gridrel.topology.zones import Zones, success_of

# The columns of `NetworkArrays.weights`.
CUSTOMERS, INSTALLED_KVA, AVERAGE_KW, COST_PER_H = range(4)
# Those of `NetworkArrays.times_h`, which leave out the patrol, and of `fault_times_h`.
SWITCHING_H, REPAIR_H, TRANSFER_H, RETURN_H = range(4)


class Generators(NamedTuple):
    """The generators table as arrays, with its empty cells filled."""

    zone: Ints
    output_kw: Floats
    energy_kwh: Floats  # infinite where there is no limit
    start_h: Floats
    success: Floats
    grid_forming: Flags  # and able to: it has output, energy, and a chance to start


class NetworkArrays:
    """Arrays by section and by load follow the rows of the tables."""

    failure_rate: Floats
    temporary_rate: Floats
    planned_rate: Floats

    def __init__(self, tables: Tables, weathers: list[Weather], rules: DemandRules) -> None:
        sections, loads = tables["sections"], tables["loads"]
        self.tables, self._weathers = tables, weathers
        count = len(sections)
        # [section and then source, kind]: its permanent, temporary and planned outages a year.
        self.outage_rates = rates = np.zeros((count + len(tables["sources"]), 3))
        self.failure_rate, self.temporary_rate, self.planned_rate = rates[:count].T
        self.failure_rate[:] = yearly_rate(sections, "failure_rate")
        self.temporary_rate[:] = yearly_rate(sections, "temporary_rate")
        self.planned_rate[:] = np.nan_to_num(sections["planned_rate"].to_numpy())
        rates[count:, 0] = tables["sources"]["failure_rate"].to_numpy(float, na_value=0.0)
        times = sections[["switching_h", "repair_h", "transfer_h", "return_h"]]
        self.times_h: Floats = np.ascontiguousarray(times.to_numpy(float, na_value=0.0))
        if weathers:  # every study plans with the mean repair time over all weather
            factors = {kind: mean_repair_factor(weathers, kind) for kind in SECTION_KINDS}
            fixing_h = np.maximum(self.times_h[:, REPAIR_H] - self.times_h[:, SWITCHING_H], 0)
            self.times_h = self.times_h.copy()
            self.times_h[:, REPAIR_H] += fixing_h * (
                sections["kind"].map(factors).to_numpy(float) - 1
            )
        self.patrol_share_h = patrol_shares_h(sections)
        self.has_patrol = bool(self.patrol_share_h.any())
        self.has_planned_work = bool(self.planned_rate.any())
        self.has_failing_sources = bool(rates[count:].any())
        self.has_ratings = any(
            tables[name]["capacity_kw"].notna().any() for name in ("sections", "sources")
        )

        self._read_demand(loads, tables[PROFILES], rules)
        self.priority: Floats = loads["priority"].to_numpy(float, na_value=1.0)
        self.has_costs = bool(loads["cost_per_kwh"].notna().any())
        cost_per_h = self.average_kw * loads["cost_per_kwh"].to_numpy(float, na_value=0.0)
        counts = loads[["customers", "installed_kva"]].to_numpy(float, na_value=0.0)
        self._load_weights: Floats = np.column_stack((counts, self.average_kw, cost_per_h))
        self._connect(NetworkGraph(tables))

    def with_devices(self, devices: pd.DataFrame) -> "NetworkArrays":
        """The arrays for another devices table, built quickly from what does not depend on it."""
        arrays = copy.copy(self)
        for name in vars(self):
            if isinstance(getattr(NetworkArrays, name, None), cached_property):
                delattr(arrays, name)
        arrays.tables = self.tables | {"devices": devices}
        if self._differs_only_in_ties_success(devices):  # as when a study takes each tie away
            arrays.graph, arrays.zones = copy.copy(self.graph), copy.copy(self.zones)
            arrays.graph.tables = arrays.tables
            arrays.zones.success = success_of(self.graph, as_worked(devices))
        else:
            arrays._connect(self.graph.with_devices(devices))
        return arrays

    def _differs_only_in_ties_success(self, devices: pd.DataFrame) -> bool:
        own = self.tables["devices"]
        if len(own) != len(devices):
            return False
        old, new = (table["success"].to_numpy(float, na_value=1.0) for table in (own, devices))
        if not (differs := old != new).any() or not self.graph.is_tie[differs].all():
            return False
        return all(cells.equals(devices[name]) for name, cells in own.items() if name != "success")

    def with_times(self, times_h: Floats, patrol_h: Floats) -> "NetworkArrays":
        """The arrays with other times, as a model that bounds many plans needs."""
        arrays = copy.copy(self)
        vars(arrays).pop("fault_times_h", None)
        arrays.times_h, arrays.patrol_h, arrays.has_patrol = times_h, patrol_h, bool(patrol_h.any())
        return arrays

    def _connect(self, graph: NetworkGraph) -> None:
        """Work out all that depends on the devices."""
        self.graph = graph
        self.zones = Zones(self.graph, as_worked(self.tables["devices"]))
        self.layout = Layout(self.graph)
        self.feeder_ids, self.vertex_feeder, self.section_feeder = self.layout.feeders()
        self.load_vertex = graph.load_vertex
        self.load_zone: Ints = self.zones.of_vertex[self.load_vertex]
        self.load_feeder: Ints = self.vertex_feeder[self.load_vertex]
        self.is_supplied: Flags = self.load_zone < self.zones.supplied_count
        self.weights: Floats = self._load_weights
        if not self.is_supplied.all():
            self.weights = np.where(self.is_supplied[:, None], self.weights, 0.0)
        self.zone_weights = sums_by(self.load_zone, self.weights, self.zones.count)
        feeder, feeder_count = self.load_feeder[self.is_supplied], len(self.feeder_ids)
        self.feeder_weights = sums_by(feeder, self.weights[self.is_supplied], feeder_count)
        self.feeder_has_loads: Flags = np.bincount(feeder, minlength=feeder_count) > 0
        # Running totals by zone, so that a range of zones is weighed by one subtraction.
        self.weights_before = running_totals(self.zone_weights)
        self.loads_before: Ints = running_totals(
            np.bincount(self.load_zone, minlength=self.zones.count)
        )

    def _read_demand(self, loads: pd.DataFrame, profiles: pd.DataFrame, rules: DemandRules) -> None:
        used, self.load_profile = profiles_of(loads, profiles.columns)
        hourly = [means_and_peaks(profiles, name) for name in used]
        period_h = max((len(means) for means, _ in hourly), default=1)
        # Each shape has a mean of 1. The last is flat, for the loads whose profile is NONE.
        scaled = [[np.resize(row / pair[0].mean(), period_h) for row in pair] for pair in hourly]
        both = np.array([*scaled, np.ones((2, period_h))])
        self.shapes: Floats = both[:, 0].copy()  # the mean of each hour, for energy
        self.peak_shapes: Floats = both[:, 1].copy()  # the highest value within it, for limits
        peak_ratio = self.peak_shapes.max(axis=1)[self.load_profile]
        shaped = self.load_profile != NONE
        self.growth: Floats = loads["growth"].to_numpy(float, na_value=rules.load_growth)
        grown = (1 + self.growth) ** rules.years_ahead
        average_kw, peak_kw = (loads[kw].to_numpy() * grown for kw in ("average_kw", "peak_kw"))
        average_kw = np.where(shaped & np.isnan(average_kw), peak_kw / peak_ratio, average_kw)
        self.average_kw: Floats = np.nan_to_num(average_kw)
        # What a transfer must carry: the peak of the profile, else peak_kw, else average_kw.
        self.demand_kw: Floats = np.where(
            shaped | np.isnan(peak_kw), self.average_kw * peak_ratio, peak_kw
        )
        self.levels = levels_of(rules)
        if self.levels is not None:
            self.demand_kw *= self.levels.share.max()
        self.follows_profiles = rules.demand == "year" and len(used) > 0
        self.demand_varies = self.follows_profiles or self.levels is not None

    @cached_property
    def search_area(self) -> Ints:
        """By section: the number of the area that a crew patrols to find a fault on it."""
        return search_areas(self.graph, self.zones)

    @cached_property
    def patrol_h(self) -> Floats:
        """By section: what the patrol adds to a permanent fault's switching and repair times."""
        if not self.has_patrol:
            return self.patrol_share_h
        return np.asarray(np.bincount(self.search_area, self.patrol_share_h)[self.search_area])

    @cached_property
    def fault_times_h(self) -> Floats:
        """`times_h` for permanent faults: with the patrol."""
        if not self.has_patrol:
            return self.times_h
        times_h = self.times_h.copy()
        times_h[:, [SWITCHING_H, REPAIR_H]] += self.patrol_h[:, None]
        return times_h

    @cached_property
    def generators(self) -> Generators:
        """The generators and batteries."""
        table = self.tables["generators"]
        empty = {"output_kw": 0.0, "energy_kwh": np.inf, "start_h": 0.0, "success": 1.0}
        output_kw, energy_kwh, start_h, success = (
            table[name].to_numpy(float, na_value=value) for name, value in empty.items()
        )
        is_able = (output_kw > 0) & (energy_kwh > 0) & (success > 0)
        forms = table["grid_forming"].eq(True).to_numpy() & is_able
        zone = self.zones.of_vertex[self.graph.generator_vertex]
        return Generators(zone, output_kw, energy_kwh, start_h, success, forms)

    @cached_property
    def has_islands(self) -> bool:
        """Whether any generator can feed an island."""
        return len(self.graph.generator_vertex) > 0 and bool(self.generators.grid_forming.any())

    @cached_property
    def phases_matter(self) -> bool:
        """Whether a section of one or two phases could stand in the way of a tie or an island."""
        is_narrow = self.tables["sections"]["phases"].to_numpy() < 3
        return bool(is_narrow.any() and (self.zones.is_tie.any() or self.has_islands))

    @cached_property
    def phases(self) -> Phases:
        """Which way each device can feed."""
        return phases_of(self.graph, self.zones)

    @cached_property
    def demand_before_kw(self) -> Floats:
        """Running totals of `demand_kw` by zone."""
        return running_totals(np.bincount(self.load_zone, self.demand_kw, self.zones.count))

    @cached_property
    def tie_index(self) -> TieIndex:
        """The ties that leave each range of zones."""
        return index_ties(self.zones, self.phases if self.phases_matter else None)

    @cached_property
    def assumptions(self) -> list[Message]:
        """What the network's shape and empty cells force on every study."""
        found = empty_cell_assumptions(self.tables)
        if names := self.tables["loads"].index[~self.is_supplied].tolist():
            found.append(Message("loads_left_out", names=names))
        zones = self.zones
        rates = self.failure_rate + self.temporary_rate + self.planned_rate
        if not (rates[zones.live_sections].any() or self.has_failing_sources):
            found.append(Message("nothing_fails"))
        clears_radially = np.zeros(len(zones.kind) + 1, bool)
        clears_radially[zones.records["device"][zones.records["radial"]]] = True
        applies = zones.is_tie | (clears_radially[:-1] & zones.is_protective)
        trips = zones.is_protective | (zones.kind == SECTIONALIZER)
        if count := int(np.sum((zones.success < 1) & trips & ~applies)):
            found.append(Message("success_not_applied", count=count))
        if self.phases_matter and len(rows := self.phases.overstated):
            names = self.tables["sections"].index[rows].tolist()
            found.append(Message("phases_overstated", names=names))
        generators = self.tables["generators"]
        is_marked = generators["grid_forming"].eq(True).to_numpy()
        if names := generators.index[~is_marked].tolist():
            found.append(Message("generators_form_no_grid", names=names))
        if names := generators.index[is_marked & ~self.generators.grid_forming].tolist():
            found.append(Message("generator_cannot_run", names=names))
        if self._weathers:
            can_fail = self.failure_rate + self.temporary_rate > 0
            found += unfelt_weather(self._weathers, set(self.tables["sections"]["kind"][can_fail]))
        live_rate = self.failure_rate * (zones.of_section < zones.supplied_count)
        found += patrol_notes(self.tables, self.patrol_h, live_rate)
        return found + outage_notes(self.tables)


def sums_by(group: Ints, values: Floats, count: int) -> Floats:
    """Sum the rows of `values` within each group."""
    return np.column_stack([np.bincount(group, column, count) for column in values.T])


def running_totals(values: np.ndarray) -> np.ndarray:
    """Row i holds the sum of the rows before i."""
    return np.concatenate(
        (np.zeros((1, *values.shape[1:]), values.dtype), np.cumsum(values, axis=0))
    )
