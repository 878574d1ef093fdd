"""The actions that are open on one network, and the network that any set of them gives."""

import copy
from collections import defaultdict
from collections.abc import Collection, Sequence
from functools import cached_property
from typing import TypeVar

import numpy as np
import pandas as pd

from gridrel.compiled import NONE, Flags, Floats, Ints
from gridrel.errors import InputError
from gridrel.model.network import Network, arrays_of, tables_of, with_valid_tables
from gridrel.model.rows import ENDS
from gridrel.planning.actions import (
    NOTHING,
    RATES,
    Action,
    Automate,
    Chosen,
    Edit,
    Indicate,
    Install,
    Rule,
    Scale,
    Uprate,
)
from gridrel.planning.differences import Difference
from gridrel.planning.edits import edited
from gridrel.planning.site_tree import SiteTree, site_tree
from gridrel.planning.sites import site_ends
from gridrel.tables.schema import TABLES

_Change = TypeVar("_Change")


class Choices:
    """Keeps, for each table, a pool of its rows and of every row that some action would add.

    A plan's network is then a selection of rows, which is far quicker than editing and validating.
    Actions go by their position in the study's list.

    Attributes:
        is_open: By action, it can be taken on this network.
        pool: By table, the network's own rows and then the actions'.
        owner: By table, the action that adds each row of the pool, or NONE.
        dropped: By table and action, the network's rows that the action takes out.
        scaled: By action, the rows of the pool of sections whose rates it multiplies.
        uprates: By action that is open and raises a rating, its change.
        indicator_rows: By action, the row of the section that it gives an indicator, or NONE.
        section_rows: By action, the row of the section that it puts a new device on, or NONE.
        rules: What limits the actions that may go together, beyond one to a site.
    """

    def __init__(
        self,
        network: Network,
        actions: Sequence[Action],
        closed: Collection[int],
        rules: Sequence[Rule] = (),
    ) -> None:
        """The `closed` actions are left out."""
        self.network, self.actions, self._tables = network, actions, tables_of(network)
        self.is_open: Flags = ~np.isin(np.arange(len(actions)), list(closed))
        self.rules, self.section_rows = rules, np.full(len(actions), NONE)
        self.differences: dict[int, Difference] = {}
        self.dropped: dict[str, dict[int, Sequence[int]]] = {name: {} for name in TABLES}
        self._added: dict[str, list[tuple[Ints, pd.DataFrame]]] = {name: [] for name in TABLES}
        # Pairs of an action and a site that it works on. Site 2s is the `from` end of section s,
        # and 2s + 1 its `to` end. In a second round, 2s is its conductor and 2s + 1 its indicator.
        self._uses: list[Ints] = [np.zeros((2, 0), int)]
        self._add_devices(self._of_kind(Install))
        self._add_motors(self._of_kind(Automate))
        self._add_edits(self._of_kind(Edit))
        self.uprates = self._add_uprates(self._of_kind(Uprate))
        self.indicator_rows = self._add_indicators(self._of_kind(Indicate))
        self.pool, self.owner = {}, {}
        for name, added in self._added.items():
            own = self._tables[name]
            self.pool[name] = _stacked(own, [rows for _, rows in added])
            self.owner[name] = np.concatenate([np.full(len(own), NONE), *(of for of, _ in added)])
        self.scaled: dict[int, Ints] = {
            number: np.flatnonzero(self.pool["sections"].index.isin(scale.sections))
            for number, scale in self._of_kind(Scale).items()
        }
        self._user, self._site = np.hstack(self._uses)

    @cached_property
    def exclusive_groups(self) -> list[list[int]]:
        """Actions that work on one site, of which a plan may have only one."""
        at_site: dict[int, list[int]] = defaultdict(list)
        for number, site in zip(self._user.tolist(), self._site.tolist(), strict=True):
            at_site[site].append(number)
        return [group for group in at_site.values() if len(group) > 1]

    @cached_property
    def feeders(self) -> Ints:
        """By action: the feeder of a site that it works on, or NONE."""
        feeders = np.full(len(self.actions), NONE)
        of_section = arrays_of(self.network).section_feeder
        feeders[self._user] = of_section[self._site // 2 % len(of_section)]
        return feeders

    @cached_property
    def sites(self) -> SiteTree:
        """The ends of the network's sections, and of those that actions would build."""
        building = [
            number
            for number, difference in self.differences.items()
            if any(table == "sections" for table, _ in difference.new_ids)
        ]
        return site_tree(self.network_with(building) if building else self.network)

    @cached_property
    def may_take(self) -> Flags:
        """By action: it is open, and no rule bars it from every plan."""
        return np.asarray(self.is_open & ~np.any([rule.barred() for rule in self.rules], axis=0))

    def under(self, rules: Sequence[Rule]) -> "Choices":
        """The same choices, with these rules in place of its own."""
        other = copy.copy(self)
        other.rules = rules
        vars(other).pop("may_take", None)
        return other

    def rivals_of(self, *numbers: int) -> set[int]:
        """The actions that cannot join these, since they share a site. These are among them."""
        sites = self._site[np.isin(self._user, numbers, kind="table")] if numbers else []
        return {*numbers, *self._user[np.isin(self._site, sites)].tolist()}

    def free(self, plan: Chosen, costs: Floats, cap: float) -> Flags:
        """By action: it can join this plan, and keep its cost within `cap`."""
        free = self.is_open & (costs <= cap - costs[sorted(plan)].sum())
        free[list(self.rivals_of(*plan))] = False
        for rule in self.rules:
            free &= rule.free(plan)
        return np.asarray(free)

    def permits(self, plan: Chosen) -> bool:
        return all(rule.permits(plan) for rule in self.rules)

    def permitted_part(self, plan: Chosen) -> Chosen:
        """What is left of a plan without the actions that needed others, which it has lost."""
        if self.permits(plan):
            return plan
        kept = NOTHING
        for number in 2 * sorted(plan):  # what an action needs may come after it
            kept |= {number} if self.permits(kept | {number}) else NOTHING
        return kept

    def packed(self, count: int) -> Chosen:
        """Up to `count` new devices that keep the rules, from the far ends so that the most fit."""
        plan, costs = NOTHING, np.zeros(len(self.actions))
        rank = self.sites.rank[self.sites.upper[self.section_rows]]
        while len(plan) < count and len(free := np.flatnonzero(self.free(plan, costs, 0))):
            plan |= {int(free[rank[free].argmax()])}
        return plan

    def network_with(self, plan: Collection[int]) -> Network:
        """The network once these actions are taken. Any that is not open here is passed over."""
        changed, numbers = {}, np.array(sorted(plan), int)
        is_taken = np.zeros(len(self.actions) + 1, bool)  # the last is for NONE
        is_taken[numbers] = self.is_open[numbers]
        taken = set(np.flatnonzero(is_taken).tolist())
        scales, uprates = (sorted(taken & some.keys()) for some in (self.scaled, self.uprates))
        indicated = self.indicator_rows[numbers][self.indicator_rows[numbers] != NONE]
        for name, pool in self.pool.items():
            is_new, gone = is_taken[self.owner[name]], self.dropped[name]
            dropped = (
                [row for number in taken if number in gone for row in gone[number]] if gone else []
            )
            if name == "sections" and (scales or uprates or len(indicated)):
                pool = self._with_scaled_rates(scales) if scales else pool
                pool = uprated(pool, [self.uprates[n] for n in uprates]) if uprates else pool
                pool = _with_indicators(pool, indicated) if len(indicated) else pool
            elif not dropped and not is_new.any():
                continue
            is_kept = is_new | (self.owner[name] == NONE)
            is_kept[dropped] = False
            changed[name] = pool.take(np.flatnonzero(is_kept))
        return with_valid_tables(self.network, **changed)

    def factors_of(self, number: int) -> tuple[float, ...]:
        scale = self.actions[number].change
        assert isinstance(scale, Scale)
        return scale.factors

    def _with_scaled_rates(self, scales: list[int]) -> pd.DataFrame:
        sections = self.pool["sections"].copy()
        factors = np.ones((len(sections), len(RATES)))
        for number in scales:
            factors[self.scaled[number]] *= self.factors_of(number)
        for rate, factor in zip(RATES, factors.T, strict=True):
            for column in sections.columns.intersection([rate, f"{rate}_per_km"]):
                sections[column] = sections[column].to_numpy() * factor
        return sections

    def _of_kind(self, kind: type[_Change]) -> dict[int, _Change]:
        changes = ((n, self.actions[n].change) for n in np.flatnonzero(self.is_open).tolist())
        return {number: change for number, change in changes if isinstance(change, kind)}

    def _add_devices(self, installs: dict[int, Install]) -> None:
        ids = self._tables["sections"].index
        numbers = np.fromiter(installs, int, len(installs))
        rows = ids.get_indexer([install.section for install in installs.values()])
        ends = np.append(site_ends(self.network), NONE)[rows]
        self.is_open[numbers[ends == NONE]] = False
        numbers, rows, ends = (each[ends != NONE] for each in (numbers, rows, ends))
        if not len(numbers):
            return
        self.section_rows[numbers], sites = rows, 2 * rows + ends
        self._uses.append(np.array([numbers, sites]))
        standing: dict[int, list[int]] = defaultdict(list)
        for row, site in enumerate(self._device_sites.tolist()):
            standing[site].append(row)
        for number, site in zip(numbers.tolist(), sites.tolist(), strict=True):
            self.dropped["devices"][number] = standing.get(site, ())
        # The actions of one measure share their cells.
        cells = [installs[number].cells for number in numbers.tolist()]
        _, first, alike = np.unique(list(map(id, cells)), return_index=True, return_inverse=True)
        table = pd.DataFrame([cells[row] for row in first]).take(alike)
        table = table.assign(section=ids.to_numpy()[rows], end=np.array(ENDS, object)[ends])
        names = (table["kind"] + "." + table["section"]).to_numpy(object)
        while (is_taken := pd.Index(names).isin(self._tables["devices"].index)).any():
            names[is_taken] += ".new"
        self._added["devices"].append((numbers, table.set_axis(names)))

    def _add_motors(self, motors: dict[int, Automate]) -> None:
        devices, found = self._tables["devices"], []
        row_of = {id_: row for row, id_ in enumerate(devices.index)} if motors else {}
        for number, motor in motors.items():
            if not all(id_ in row_of for id_ in motor.devices):
                self.is_open[number] = False
                continue
            self.dropped["devices"][number] = own = [row_of[id_] for id_ in motor.devices]
            found += [(number, row, motor.operate_h) for row in own]
        if found:
            numbers, rows, operate_h = map(np.array, zip(*found, strict=True))
            self._uses.append(np.unique([numbers, self._device_sites[rows]], axis=1))
            self._added["devices"].append((numbers, devices.iloc[rows].assign(operate_h=operate_h)))

    def _add_uprates(self, uprates: dict[int, Uprate]) -> dict[int, Uprate]:
        ids = self._tables["sections"].index
        numbers = np.fromiter(uprates, int, len(uprates))
        rows = ids.get_indexer([uprate.section for uprate in uprates.values()])
        self.is_open[numbers[rows == NONE]] = False  # an edit has removed the section
        self._uses.append(np.array([numbers, 2 * (len(ids) + rows)])[:, rows != NONE])
        return {number: uprates[number] for number in numbers[rows != NONE].tolist()}

    def _add_indicators(self, indicators: dict[int, Indicate]) -> Ints:
        ids, rows = self._tables["sections"].index, np.full(len(self.actions), NONE)
        numbers = np.fromiter(indicators, int, len(indicators))
        rows[numbers] = ids.get_indexer([each.section for each in indicators.values()])
        self.is_open[numbers[rows[numbers] == NONE]] = False
        numbers = np.flatnonzero(rows != NONE)
        self._uses.append(np.array([numbers, 2 * (len(ids) + rows[numbers]) + 1]))
        return rows

    @cached_property
    def _device_sites(self) -> Ints:
        graph = arrays_of(self.network).graph
        return np.asarray(2 * graph.device_section + graph.device_end)

    def _add_edits(self, edits: dict[int, Edit]) -> None:
        for number, edit in edits.items():
            try:
                difference = Difference(self.network, edited(self.network, edit.edits))
            except InputError:  # another edit has taken its id, or removed what it needs
                self.is_open[number] = False
                continue
            self.differences[number] = difference
            for name in TABLES:
                if len(old := difference.old[name]):
                    self.dropped[name][number] = list(
                        self._tables[name].index.get_indexer(old.index)
                    )
                if len(new := difference.new[name]):
                    self._added[name].append((np.full(len(new), number), new))
            for section, end in difference.sites:
                site = 2 * self._tables["sections"].index.get_loc(section) + ENDS.index(end)
                self._uses.append(np.array([[number], [site]]))


def uprated(sections: pd.DataFrame, uprates: Sequence[Uprate]) -> pd.DataFrame:
    """A sections table with these uprates, of which each section has one at most.

    No rating falls, even if an edit has raised it further. A section with no length keeps its ohms.
    """
    ids, *figures = zip(*uprates, strict=True)
    which = pd.Index(ids).get_indexer(sections.index)
    new_kw, *ohms_per_km = (np.append(each, np.nan)[which] for each in figures)
    old_kw, length_km = sections["capacity_kw"].to_numpy(), sections["length_km"].to_numpy()
    cells = {"capacity_kw": np.where(new_kw > old_kw, new_kw, old_kw)}
    for column, per_km in zip(("r_ohm", "x_ohm"), ohms_per_km, strict=True):
        ohms = per_km * length_km / sections["parallel"].fillna(1).to_numpy()
        cells[column] = np.where(np.isnan(ohms) | (length_km == 0), sections[column], ohms)
    return sections.assign(**cells)


def _with_indicators(pool: pd.DataFrame, rows: Ints) -> pd.DataFrame:
    """The rows that edits put in place of these get one too."""
    is_marked = pool.index.isin(pool.index[rows])
    return pool.assign(indicator=np.where(is_marked, True, pool["indicator"].to_numpy(object)))


def _stacked(own: pd.DataFrame, added: list[pd.DataFrame]) -> pd.DataFrame:
    """One table under another, with the first one's columns and types."""
    if not added:
        return own
    parts = [own, *(rows.reindex(columns=own.columns) for rows in added)]
    ids = pd.Index(np.concatenate([part.index for part in parts]), object, name=own.index.name)
    cells = {
        column: np.concatenate([part[column].to_numpy(own[column].dtype) for part in parts])
        for column in own
    }
    return pd.DataFrame({c: pd.Series(v, ids, v.dtype) for c, v in cells.items()}).copy()
