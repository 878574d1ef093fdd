"""The indices of a changed network, from only the faults that the change can touch.

Every index is a ratio of sums over faults. So a change moves the sums by what it does to the faults
that it touches, and those are studied in a *part* of the network, in which nothing else fails:

    sums(changed) = sums(base) - sums(part of the base) + sums(part of the changed network)

The engine sees a part as any other network. All that is known of its rules here is how far the
effect of a change can reach, which `Reach` says.

With profiles, or under `ac`, the part is the whole network. A change that touches over half the
faults gets a whole FMEA, as does a change of settings, of a load where there are profiles, or of
any flow or line under `ac`. Where a search for transfers is cut short, the two ways agree only to
within the gap that it reports.
"""

from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gridrel.analytic.fmea import FmeaResult
from gridrel.compiled import NONE, Flags, Floats, Ints
from gridrel.model.network import (
    Network,
    arrays_of,
    tables_of,
    with_valid_devices,
    with_valid_tables,
)
from gridrel.planning.reach import Reach
from gridrel.results.indices import indices, ratio
from gridrel.tables.schema import PROFILES, TABLES
from gridrel.topology.arrays import CUSTOMERS, INSTALLED_KVA

# The columns of a section that bear only on outages in its feeder. Any other may change a flow.
_OF_OUTAGES = {
    *("failure_rate", "failure_rate_per_km", "temporary_rate", "temporary_rate_per_km"),
    *("switching_h", "repair_h", "transfer_h", "return_h", "planned_rate", "planned_h"),
    *("patrol_km_per_h", "indicator"),
}
# Each of `indices.TOTALS`, then those of planned work, as an index and the weight that it is per.
_SUMS = (
    *(("saifi", CUSTOMERS), ("saidi", CUSTOMERS), ("maifi_e", CUSTOMERS)),
    *(("fmik", INSTALLED_KVA), ("ttik", INSTALLED_KVA)),
    *(("ens_kwh", None), ("interruption_cost", None)),
    *(("planned_saifi", CUSTOMERS), ("planned_saidi", CUSTOMERS)),
)
# A part is studied before and after the change, so it pays only for under half of the faults.
_MOST_TOUCHED_SHARE = 0.5
# With no limits a fault takes microseconds, and a part pays only where it is much smaller.
_LEAST_SECTIONS_LEFT_OUT, _MOST_KEPT_SHARE = 5000, 0.25
_MOST_PARTS_KEPT, _MOST_SETS_OF_FAULTS_KEPT = 128, 512
_MOST_OVERSIZE = 2.5
_ROUNDING = 1e-12

Figures = Mapping[str, Any]  # by index: its value, or one for each feeder


class _Difference(NamedTuple):
    """How a table differs from the base's."""

    origin: Ints  # by row: the base's row with the same id, or NONE
    old: Ints  # the base's rows that were changed or removed
    new: Ints  # the rows that were changed or added
    columns: set[str]  # those in which a cell was changed


class TouchedFaults:
    """Judges changes to one network.

    Args:
        base: The FMEA of the network as it is.
        fmea: Studies any network in the way that `base` was.
    """

    def __init__(self, base: FmeaResult, fmea: Callable[[Network], FmeaResult]) -> None:
        self._base, self._fmea, self._network = base, fmea, base.network
        self._tables, self._arrays = tables_of(self._network), arrays_of(self._network)
        has_limits = base.transfer != "ideal" and self._arrays.has_ratings
        self._is_ac = base.transfer == "ac"
        self._needs_search = has_limits or self._is_ac or self._arrays.has_islands
        self._base_figures = _figures(base)
        self._has_profiles = not self._tables[PROFILES].empty
        self._faults = lru_cache(_MOST_SETS_OF_FAULTS_KEPT)(self._new_faults)
        self._parts = deque[_Part](maxlen=_MOST_PARTS_KEPT)

    def system(self, changed: Network) -> pd.Series:
        """The `system` of the changed network's FMEA, by the quicker of a part and the whole."""
        count = len(self._tables["sections"])
        if self._needs_search or count > _LEAST_SECTIONS_LEFT_OUT:
            found = self.by_part(changed, only_if_quicker=True)
            if found is not None:
                return found
        tables = tables_of(changed)
        others = (table is self._tables[n] for n, table in tables.items() if n != "devices")
        if all(others) and changed.settings == self._network.settings:
            changed = with_valid_devices(self._network, tables["devices"])
        return self._fmea(changed).system

    def by_part(self, changed: Network, only_if_quicker: bool = False) -> pd.Series | None:
        """The same from the touched faults alone; None if the change may touch them all."""
        if (differences := self._differences(changed)) is None:
            return None
        if not differences:
            return self._base.system
        if (touched := self._touched_zones(changed, differences)) is None:
            return None
        faults = self._faults(touched.tobytes())
        if only_if_quicker and not self._is_quicker(faults):
            return None
        after = faults.part.of_changed(changed, differences, faults.fails)
        found, served = _figures(self._fmea(after)), arrays_of(after).weights.sum(axis=0)
        sums = _moved(self._base_sums, faults.sums, _sums(found, served))
        served = _moved(self._served, faults.part.served, served)
        return _system(sums, served, self._base_figures, found)

    def touched(self, changed: Network) -> Flags:
        """By section and then source of the base: whether the change may alter its outages.

        What two changes save adds up, if they touch no outage in common.
        """
        differences = self._differences(changed)
        zones = None if differences is None else self._touched_zones(changed, differences)
        if zones is None:
            return np.full(len(self._reach.element_zone), differences != {})
        return np.asarray(zones[self._reach.element_zone])

    @cached_property
    def _reach(self) -> Reach:
        return Reach(self._arrays, self._network.settings.shift_load and self._needs_search)

    @cached_property
    def _served(self) -> Floats:
        return np.asarray(self._arrays.weights.sum(axis=0))

    @cached_property
    def _base_sums(self) -> Floats:
        return _sums(self._base_figures, self._served)

    def _is_quicker(self, faults: "_Faults") -> bool:
        if not self._needs_search:
            return bool(faults.part.rows["sections"].mean() <= _MOST_KEPT_SHARE)
        can_fail = self._reach.can_fail
        return bool(np.sum(faults.fails & can_fail) <= _MOST_TOUCHED_SHARE * can_fail.sum())

    def _new_faults(self, touched: bytes) -> "_Faults":
        zones = np.frombuffer(touched, bool)
        # A host solves its whole model, and loads are ranked in the whole network's heaviest hour.
        is_whole = self._is_ac or self._has_profiles
        kept = np.ones_like(zones) if is_whole else self._reach.needed_for(zones)
        return _Faults(self._base, self._fmea, self._reach, zones, self._part(kept))

    def _part(self, zones: Flags) -> "_Part":
        """A part that has these zones. A larger one that is at hand is quicker than a new one."""
        needed = np.flatnonzero(zones)
        for part in reversed(self._parts):
            if part.zone_count <= _MOST_OVERSIZE * len(needed) and part.zones[needed].all():
                return part
        self._parts.append(_Part(self._network, self._reach, zones))
        return self._parts[-1]

    def _differences(self, changed: Network) -> dict[str, _Difference] | None:
        """For each table that differs, how. None if it is more than the rows of those tables."""
        tables, own = tables_of(changed), self._tables
        if changed.settings != self._network.settings:
            return None
        if tables[PROFILES] is not own[PROFILES] and not tables[PROFILES].equals(own[PROFILES]):
            return None
        found = {n: _difference(own[n], tables[n]) for n in TABLES if tables[n] is not own[n]}
        return {name: one for name, one in found.items() if len(one.old) or len(one.new)}

    def _touched_zones(self, changed: Network, differences: dict[str, _Difference]) -> Flags | None:
        """The zones whose faults may fare otherwise after the change; None if any may."""
        if (sources := differences.get("sources")) and not _keeps_every_row(sources):
            return None  # a part might be left with no source
        if self._has_profiles and "loads" in differences:
            return None  # the heaviest hour may be another
        switched, loaded = _sites(self._network, changed, differences, self._reach)
        adds_a_line = "sections" in differences and NONE in differences["sections"].origin
        if self._is_ac and (loaded.any() or adds_a_line):
            return None  # any flow moves every voltage, and even an open line draws current
        touched = self._reach.touched_by(switched, loaded)
        return touched if touched[: self._arrays.zones.supplied_count].any() else None


class _Part:
    """Some zones of a network, as a network of their own.

    Attributes:
        rows: By table: which of the whole network's rows are in it.
        served: The summed weights of its loads.
    """

    def __init__(self, whole: Network, reach: Reach, zones: Flags) -> None:
        self._whole, arrays = whole, arrays_of(whole)
        self.zones, self.zone_count = zones, int(zones.sum())
        graph, is_kept = arrays.graph, zones[arrays.zones.of_vertex]
        # A tie that leads out of the part stays, and ends at a node with nothing on it.
        sections = is_kept[graph.section_nodes[:, 0]] | is_kept[graph.section_nodes[:, 1]]
        self.rows = {
            "sections": sections,
            "devices": sections[graph.device_section],
            "loads": is_kept[graph.load_vertex],
            "sources": is_kept[graph.source_vertex],
            "generators": is_kept[graph.generator_vertex],
            "nodes": is_kept[reach.listed_nodes],
        }
        self.served = arrays.weights[self.rows["loads"]].sum(axis=0)

    @cached_property
    def _network(self) -> Network:
        tables = tables_of(self._whole)
        cut = {name: tables[name][rows] for name, rows in self.rows.items() if not rows.all()}
        return with_valid_tables(self._whole, **cut) if cut else self._whole

    def of_changed(
        self, changed: Network, differences: dict[str, _Difference], fails: Flags
    ) -> Network:
        """The same part of a changed network, with all that is new in it.

        Of the old sections and then sources, only those marked in `fails` keep their outages.
        """
        tables, cut, origins = tables_of(changed), {}, {}
        for name, difference in differences.items():
            rows = np.flatnonzero(np.append(self.rows[name], True)[difference.origin])
            cut[name], origins[name] = tables[name].take(rows), difference.origin[rows]
        if cut.keys() <= {"devices"}:
            devices = cut.get("devices", tables_of(self._network)["devices"])
            network = with_valid_devices(self._network, devices)
        else:
            network = with_valid_tables(self._network, **cut)
        by_table = np.split(fails, [len(self.rows["sections"])])
        keeps_outages = [
            np.append(marked, True)[origins[name]] if name in origins else marked[self.rows[name]]
            for name, marked in zip(("sections", "sources"), by_table, strict=True)
        ]
        arrays = arrays_of(network)  # its own, since the network is new
        arrays.outage_rates = arrays.outage_rates * np.concatenate(keeps_outages)[:, None]
        return network


@dataclass
class _Faults:
    """The faults in some zones, and the part of the network that their study needs."""

    base: FmeaResult
    fmea: Callable[[Network], FmeaResult]
    reach: Reach
    zones: Flags
    part: _Part

    @cached_property
    def fails(self) -> Flags:
        """By section and then source: whether its faults are among them."""
        return np.asarray(self.zones[self.reach.element_zone])

    @cached_property
    def sums(self) -> Floats:
        """What they add up to before any change."""
        network, reach = self.base.network, self.reach
        arrays, cut_off = arrays_of(network), reach.below(self.zones)
        is_hit = cut_off[arrays.load_zone][arrays.is_supplied]
        feeder = arrays.load_feeder[arrays.is_supplied]
        has_hit, has_other = (
            np.bincount(feeder[loads], minlength=len(arrays.feeder_ids)) > 0
            for loads in (is_hit, ~is_hit)
        )
        has_other_faults = np.any(reach.can_fail & ~self.fails & cut_off[reach.element_zone])
        # A search that was cut short may go further in a part, which must not pass for a gain.
        is_proven = all(note.code != "search_cut_short" for note in self.base.assumptions)
        if has_other_faults or np.any(has_hit & has_other) or not is_proven:
            before = self.part.of_changed(network, {}, self.fails)
            return _sums(_figures(self.fmea(before)), self.part.served)
        # These are all the faults of some feeders, so the base has their sums already.
        feeders = {str(name): column.to_numpy() for name, column in self.base.feeders.items()}
        sums = _sums(feeders, arrays.feeder_weights[arrays.feeder_has_loads].T)
        return np.asarray(sums[:, has_hit[arrays.feeder_has_loads]].sum(axis=1))


def _difference(base: pd.DataFrame, table: pd.DataFrame) -> _Difference:
    old_rows: Ints | slice
    rows: Ints | slice
    if _is_copy(base.index.to_numpy(), table.index.to_numpy()[: len(base)]):  # as is usual
        origin = np.append(np.arange(len(base)), np.full(len(table) - len(base), NONE))
        old_rows = rows = slice(len(base))
    else:
        origin = base.index.get_indexer(table.index)
        old_rows = origin[rows := np.flatnonzero(origin != NONE)]
    is_same, columns = origin != NONE, set()
    for column in base.columns:
        was, now = base[column].to_numpy()[old_rows], table[column].to_numpy()[rows]
        if (
            not _is_copy(was, now)
            and (differs := (was != now) & ~(pd.isna(was) & pd.isna(now))).any()
        ):
            is_same[rows] &= ~differs
            columns.add(column)
    stays = np.zeros(len(base), bool)
    stays[origin[is_same]] = True
    return _Difference(origin, np.flatnonzero(~stays), np.flatnonzero(~is_same), columns)


def _is_copy(cells: np.ndarray, others: np.ndarray) -> bool:
    """Quick, since the bytes of a column of text are the addresses of its strings."""
    return cells.dtype == others.dtype and cells.tobytes() == others.tobytes()


def _keeps_every_row(difference: _Difference) -> bool:
    return bool(np.isin(difference.old, difference.origin).all())


def _sites(
    base: Network, changed: Network, differences: dict[str, _Difference], reach: Reach
) -> tuple[Flags, Flags]:
    """The base's zones where a change bears only on switching, and where it may bear on flows."""
    before, after = tables_of(base), tables_of(changed)

    def rows(name: str, *columns: str) -> tuple[set[Any], set[Any]]:
        """The id and these cells of each row that differs: as they were, and as they are."""
        if (one := differences.get(name)) is None:
            return set(), set()
        old, new = (
            set(zip(*(c.to_numpy()[at] for c in (t.index, *map(t.get, columns))), strict=True))
            for t, at in ((before[name], one.old), (after[name], one.new))
        )
        return old, new

    def nodes(name: str) -> list[str]:
        return [node for _, node in set.union(*rows(name, "node"))]

    loaded = [*nodes("loads"), *nodes("sources"), *(node for (node,) in set.union(*rows("nodes")))]
    switched = nodes("generators")  # which only feed islands, unless they ease transfers
    if base.settings.count_generation:
        loaded += switched

    devices = rows("devices", "section", "end", "normally_open")
    old_sites, new_sites = ({row[1:] for row in some} for some in devices)
    opened_or_closed = {section for section, _, is_open in old_sites ^ new_sites if is_open}
    sections = rows("sections", "from_node", "to_node")
    old_ids, new_ids = ({row[0] for row in some} for some in sections)
    ties = opened_or_closed & (old_ids ^ new_ids)  # built or removed; they carry nothing
    keeps_flows = old_ids & new_ids
    if keeps_flows and not differences["sections"].columns <= _OF_OUTAGES:
        keeps_flows = set()
    for section, *ends in set.union(*sections):
        if section not in keeps_flows:
            (switched if section in ties else loaded).extend(ends)
    both_ends = [(section, end) for section in opened_or_closed - ties for end in ("from", "to")]
    return (
        reach.at_nodes(switched)
        | reach.at_sections(old_ids)
        | reach.at_devices([site[:2] for site in old_sites | new_sites]),
        reach.at_nodes(loaded) | reach.at_devices(both_ends),
    )


def _figures(result: FmeaResult) -> Figures:
    return dict(zip(result.system.index, result.system.tolist(), strict=True))


def _sums(found: Figures, served: Floats) -> Floats:
    """`_SUMS` from the indices of a system, or of each feeder, and the weights of their loads."""
    nothing = 0 * served[CUSTOMERS]
    sums = [found.get(name, nothing) * (1 if per is None else served[per]) for name, per in _SUMS]
    return np.asarray(np.nan_to_num(sums))


def _moved(whole: Floats, before: Floats, after: Floats) -> Floats:
    """A change that is only rounding is none, so that what gains nothing gains exactly 0."""
    moved = np.where(np.abs(after - before) <= _ROUNDING * whole, whole, whole + (after - before))
    return np.where(moved <= _ROUNDING * whole, 0.0, moved)


def _system(sums: Floats, served: Floats, base: Figures, part: Figures) -> pd.Series:
    """The indices of some sums. One that neither the base nor the part has data for is missing."""
    found = indices(sums[:-2], served[CUSTOMERS], served[INSTALLED_KVA])
    for (name, _), total in zip(_SUMS[-2:], sums[-2:], strict=True):
        if name in base or name in part:
            found[name] = ratio(total, served[CUSTOMERS])
    for name in found:
        if name != "caidi" and np.isnan(base.get(name, 0)) and np.isnan(part.get(name, np.nan)):
            found[name] = np.array(np.nan)
    return pd.Series(np.array(list(found.values())), list(found))
