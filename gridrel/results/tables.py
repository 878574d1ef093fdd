"""The tables that FMEA and simulation share."""

import os
from collections.abc import Callable, Iterable
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gridrel.compiled import NONE, Floats, Ints, kernel
from gridrel.errors import InputError
from gridrel.index_registry import FROM_TOTALS
from gridrel.messages.caveats import by_impact, guessed_basis, notebook_html
from gridrel.messages.finding import Finding
from gridrel.messages.message import Message
from gridrel.model.network import Network, arrays_of, host_of, snapshot
from gridrel.results.accumulator import HOURS, INTERRUPTIONS, MOMENTARIES, Means, add_load
from gridrel.results.breakdown import breakdown
from gridrel.results.indices import TOTALS, indices, ratio
from gridrel.results.pricing import damage_of
from gridrel.results.verdict import Verdict
from gridrel.results.zones import zones_table
from gridrel.tables.schema import HEADLINE
from gridrel.topology.arrays import AVERAGE_KW, CUSTOMERS, INSTALLED_KVA, NetworkArrays, sums_by


class Result:
    """Yearly means for the system, and for each feeder, load, node, section, source and generator.

    Attributes:
        system: The indices of the whole network. Where there is planned work, `planned_saifi`
            and `planned_saidi` give its part of them.
        demand: "year" if the study followed profiles or load levels, and "peak" if it held each
            load at its own peak all year.
    """

    _title = "Reliability"

    def __init__(
        self,
        network: Network,
        means: Means,
        assumptions: Iterable[Message],
        own_warnings: Callable[[], list[Finding]],
        energy_h: Floats | None = None,
    ) -> None:
        """`energy_h` is each load's hours out, weighted by its profile, if it differs.

        `own_warnings` gives those that are about the study and not the network.
        """
        self._studied = snapshot(network)
        self._arrays = arrays = arrays_of(network)
        self._study_assumptions, self._own_warnings = list(assumptions), own_warnings
        self.demand = "year" if arrays.demand_varies else "peak"
        self._means = means
        self._energy_h = means.zones[arrays.load_zone, HOURS] if energy_h is None else energy_h
        if means.excess_h is not None:
            self._energy_h = self._energy_h + means.excess_h
        # The last row is for loads with no supply, whose weights are 0.
        self._feeder_totals = np.zeros((len(arrays.feeder_ids) + 1, len(TOTALS)))
        _add_totals(
            means.zones,
            self._energy_h,
            arrays.load_zone,
            arrays.weights,
            arrays.load_feeder,
            self._feeder_totals,
        )
        if means.damage is not None:
            function = damage_of(arrays, network.settings.damage).load_function
            priced = np.flatnonzero(function != NONE)
            cost_per_kw = means.damage[arrays.load_zone[priced], function[priced]]
            costs = self._feeder_totals[:, TOTALS.index("interruption_cost")]
            np.add.at(costs, arrays.load_feeder[priced], cost_per_kw * arrays.average_kw[priced])
        self._served = arrays.weights_before[-1]
        totals = self._feeder_totals.sum(axis=0)
        found = served_indices(arrays, totals, self._served, means.damage is not None)
        if means.planned is not None:
            whole = np.zeros_like(arrays.load_zone), self._served[CUSTOMERS, None]
            found |= {name: value[0] for name, value in self._planned_indices(*whole).items()}
        self.system = pd.Series(np.array(list(found.values())), _headers(*found).view())

    @cached_property
    def assumptions(self) -> list[Message]:
        """Every guess behind these figures, with those that can move them most first.

        Example:
            >>> gridrel.fmea(network).assumptions
            []
        """
        return by_impact(
            (*self._studied.assumptions, *self._study_assumptions, *self._verdict.notes)
        )

    @property
    def warnings(self) -> list[Finding]:
        """What looks wrong in the network, as `gridrel.check` finds it. Read these first.

        A study adds `peak_all_year`, where that rule has much effect on its figures, and
        `long_switching_plan`, where they rest on a plan of many operations.

        Example:
            >>> gridrel.fmea(network).warnings
            []
        """
        return [*self._studied.warnings, *self._study_warnings]

    @cached_property
    def _study_warnings(self) -> list[Finding]:
        return self._own_warnings()

    @property
    def limits(self) -> pd.DataFrame:
        """Each of the settings' limits on a mean: its `value`, the `limit` and whether it is `met`.

        `met` is missing where the loads lack the data for the index.

        Example:
            >>> gridrel.fmea(network, settings={"limits": {"DEC": 8}}).limits["met"].to_dict()
            {'saidi': True}
        """
        return self._verdict.table

    @cached_property
    def _verdict(self) -> Verdict:
        return Verdict(self.system, self._studied.settings.limits)

    @cached_property
    def network(self) -> Network:
        """The network as it stood when it was studied.

        Example:
            >>> gridrel.fmea(network).network.sections.equals(network.sections)
            True
        """
        return snapshot(self._studied)

    @cached_property
    def feeders(self) -> pd.DataFrame:
        """The indices of each feeder that has loads, and the customers, kVA and kW it serves.

        Example:
            >>> len(gridrel.fmea(network).feeders)
            2
        """
        arrays, served = self._arrays, self._arrays.feeder_weights
        columns = served_indices(
            arrays, self._feeder_totals[:-1], served, self._means.damage is not None
        )
        columns |= self._planned_indices(arrays.load_feeder.clip(0), served[:, CUSTOMERS])
        columns["customers"] = served[:, CUSTOMERS]
        columns["installed_kva"] = served[:, INSTALLED_KVA]
        columns["average_kw"] = served[:, AVERAGE_KW]
        has_loads = arrays.feeder_has_loads
        table = np.array(list(columns.values())).T
        return pd.DataFrame(
            table[has_loads], arrays.feeder_ids[has_loads], _headers(*columns).view()
        )

    @cached_property
    def loads(self) -> pd.DataFrame:
        """How often and how long each load is out, and its energy not supplied.

        A load with no path to a source has missing values.

        Example:
            >>> gridrel.fmea(network).loads.columns[:5].tolist()
            ['failure_rate', 'unavailability_h', 'outage_h', 'momentary_rate', 'ens_kwh']
        """
        arrays = self._arrays
        columns = self._by_zone(arrays.load_zone)
        columns["ens_kwh"] = np.where(
            arrays.is_supplied, self._energy_h * arrays.average_kw, np.nan
        )
        columns |= self._more_load_columns()
        return self._table(columns, arrays.tables["loads"].index, arrays.load_feeder)

    @cached_property
    def nodes(self) -> pd.DataFrame:
        """How often and how long a load on each node would be out.

        Example:
            >>> gridrel.fmea(network).nodes.columns[:4].tolist()
            ['failure_rate', 'unavailability_h', 'outage_h', 'momentary_rate']
        """
        arrays, ids = self._arrays, self._arrays.graph.node_ids
        columns = self._by_zone(arrays.zones.of_vertex[: len(ids)])
        return self._table(columns, ids, arrays.vertex_feeder[: len(ids)])

    @cached_property
    def sections(self) -> pd.DataFrame:
        """What the outages of each section add to the system's indices, and their share of them.

        Example:
            >>> round(float(gridrel.fmea(network).sections["saidi_share"].sum()), 6)
            1.0
        """
        arrays = self._arrays
        columns = {
            "failure_rate": arrays.failure_rate.copy(),
            "temporary_rate": arrays.temporary_rate.copy(),
            **self._contributions(slice(len(arrays.failure_rate))),
        }
        return self._table(columns, arrays.tables["sections"].index, arrays.section_feeder)

    @cached_property
    def zones(self) -> pd.DataFrame:
        """What the outages in each protection zone add to the system's indices, and their share.

        A zone is the sections whose faults one breaker, recloser or fuse clears, and it is named
        after that device. What no device protects is named after its source. A row also has the
        device's `kind`, the zone's `sections` and `length_km`, and all the `customers` fed
        through it.

        Example:
            >>> gridrel.fmea(network).zones["length_km"].to_dict()
            {'CB1': 5.5, 'F3': 1.5, 'CB4': 6.0}
        """
        return zones_table(self._arrays, self._means.elements)

    @cached_property
    def breakdown(self) -> pd.DataFrame:
        """What each voltage level and kind of section adds to SAIFI, SAIDI and ENS.

        Each row has a `kv`, a `kind`, its count of `sections`, their `length_km`, their part of
        the three indices, and their `saidi_share`. A transformer goes by its higher voltage.

        Example:
            >>> gridrel.fmea(network).breakdown["saidi_share"].to_dict()
            {'13.8 kV overhead': 1.0}
        """
        return breakdown(self._arrays, self.sections, self.system)

    @cached_property
    def sources(self) -> pd.DataFrame:
        """What the loss of each source adds to the system's indices, and its share of them.

        With the rows of `sections`, these add up to the system.

        Example:
            >>> lost = {"failure_rate": 0.5, "switching_h": 1, "repair_h": 2}
            >>> result = gridrel.fmea(network, settings={"defaults": {"source": lost}})
            >>> round(float(result.sources["saifi"].sum()), 6)
            0.5
        """
        sources = self._arrays.tables["sources"]
        columns = {"failure_rate": sources["failure_rate"].to_numpy(float, na_value=0.0)}
        columns |= self._contributions(slice(len(self._arrays.failure_rate), None))
        return pd.DataFrame(columns, sources.index.view())

    @cached_property
    def generators(self) -> pd.DataFrame:
        """Each generator's islands a year, their hours, and the energy not supplied that it saves.

        Generators in one island share its saving by their output. Where one has no island,
        `assumptions` says why.

        Example:
            >>> gridrel.fmea(network).generators.columns[:3].tolist()
            ['islands_per_year', 'island_h', 'ens_saved_kwh']
        """
        arrays, parts = self._arrays, self._means.generators
        ids = arrays.tables["generators"].index
        parts = np.zeros((len(ids), 3)) if parts is None else parts
        columns = dict(
            zip(("islands_per_year", "island_h", "ens_saved_kwh"), parts.T.copy(), strict=True)
        )
        return self._table(columns, ids, arrays.vertex_feeder[arrays.graph.generator_vertex])

    def write_host(self, path: str | os.PathLike[str]) -> list[Path]:
        """Save the results in the format of pandapower or OpenDSS, whichever the network came from.

        Args:
            path: A copy of the pandapower net with result tables (.json or .xlsx), or an OpenDSS
                overlay script (.dss), which has its plot data beside it.

        Returns:
            The files written.

        Raises:
            InputError: If the network came from plain tables, or the path cannot be written.

        Example:
            >>> with open("Master.dss", "w") as script:
            ...     print("New Circuit.town basekv=13.8 bus1=a", file=script)
            ...     print("New Line.main bus1=a bus2=b length=2 units=km", file=script)
            ...     print("New Load.homes bus1=b kv=13.8 kw=100", file=script)
            >>> files = gridrel.fmea("Master.dss").write_host("results.dss")
            >>> "results.dss" in [file.name for file in files]
            True
        """
        host = host_of(self.network)
        if host is None:
            raise InputError("this network has no pandapower or OpenDSS model to write results to")
        return host.write_results(self, Path(path))

    def _parts(self) -> dict[str, Any]:
        """What `tables` and `to_dict` both start with."""
        names = ("system", "feeders", "loads", "nodes", "sections", "zones", "breakdown")
        parts = {name: getattr(self, name) for name in names}
        parts["feeders"] = self._verdict.marked(self.feeders)
        if self.sources["failure_rate"].any():
            parts["sources"] = self.sources
        if len(self.generators):
            parts["generators"] = self.generators
        return parts | self._verdict.tables()

    def _planned_indices(self, group: Ints, customers: Floats) -> dict[str, Floats]:
        """For each group of loads, the part of SAIFI and SAIDI that planned work has, if any."""
        if self._means.planned is None:
            return {}
        arrays = self._arrays
        weighted = self._means.planned[arrays.load_zone] * arrays.weights[:, CUSTOMERS, None]
        interruptions, hours = sums_by(group, weighted, len(customers)).T
        return {
            "planned_saifi": ratio(interruptions, customers),
            "planned_saidi": ratio(hours, customers),
        }

    def _contributions(self, elements: slice) -> dict[str, Floats]:
        interruptions, hours, ens_kwh = self._means.elements.T
        return {
            "saifi": ratio(interruptions[elements], self._served[CUSTOMERS]),
            "saidi": ratio(hours[elements], self._served[CUSTOMERS]),
            "ens_kwh": ens_kwh[elements].copy(),
            "saifi_share": ratio(interruptions[elements], interruptions.sum()),
            "saidi_share": ratio(hours[elements], hours.sum()),
            "ens_share": ratio(ens_kwh[elements], ens_kwh.sum()),
        }

    def _more_load_columns(self) -> dict[str, Floats]:
        return {}

    def _by_zone(self, zone: Ints) -> dict[str, Floats]:
        means = self._means.zones.T.copy()
        means[:, self._arrays.zones.supplied_count :] = np.nan
        return {
            "failure_rate": means[INTERRUPTIONS].take(zone),
            "unavailability_h": means[HOURS].take(zone),
            "outage_h": ratio(means[HOURS], means[INTERRUPTIONS]).take(zone),
            "momentary_rate": means[MOMENTARIES].take(zone),
        }

    def _table(self, columns: dict[str, Floats], ids: pd.Index, feeder: Ints) -> pd.DataFrame:
        names = np.append(self._arrays.feeder_ids.to_numpy(), np.array([None])).take(feeder)
        return pd.DataFrame(columns | {"feeder": names}, ids.view(), copy=False)

    def __repr__(self) -> str:
        shown = self.system[HEADLINE].dropna()
        text = ", ".join(f"{name} {value:.5g}" for name, value in shown.items())
        if basis := guessed_basis(self.assumptions):
            text += f" ({basis})"
        if codes := [warning.code for warning in self.warnings]:
            text = f"see warnings {', '.join(codes)}; {text}"
        return f"<{self._title}: {text}>"

    def _repr_html_(self) -> str:
        table = self.system[HEADLINE].dropna().to_frame().T
        html = table.to_html(index=False, float_format="{:.5g}".format)
        return notebook_html(self._title, html + self._verdict.html(), self)


@cache
def _headers(*names: str) -> pd.Index:
    return pd.Index(names)


def served_indices(
    arrays: NetworkArrays, totals: Floats, served: Floats, has_damage: bool = False
) -> dict[str, Floats]:
    """Indices for rows of totals, where `served` holds the summed weights of their loads."""
    found = indices(totals, served[..., CUSTOMERS], served[..., INSTALLED_KVA])
    # An index whose weights are all zero is missing. One that is per its weight is so already.
    has_weight: dict[str, Any] = {
        "customers": served[..., CUSTOMERS] > 0,
        "installed_kva": served[..., INSTALLED_KVA] > 0,
        "average_kw": served[..., AVERAGE_KW] > 0,
        "cost_per_h": arrays.has_costs or has_damage,
    }
    for name, index in FROM_TOTALS.items():
        if index.per != index.weight:
            found[name] = np.where(has_weight[str(index.weight)], found[name], np.nan)
    return found


@kernel
def _add_totals(
    zones: Floats, energy_h: Floats, zone: Ints, weights: Floats, feeder: Ints, totals: Floats
) -> None:
    for load in range(len(zone)):
        count, hours, momentary = zones[zone[load], 0], zones[zone[load], 1], zones[zone[load], 2]
        add_load(totals[feeder[load]], weights[load], count, hours, momentary, energy_h[load])
