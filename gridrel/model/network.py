"""The section-and-device model of a network."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

import pandas as pd

from gridrel.messages.caveats import by_impact
from gridrel.messages.finding import Finding
from gridrel.messages.message import Message
from gridrel.model.damage import under_damage
from gridrel.model.defaults import follow_new_kinds
from gridrel.model.edited import is_unedited, with_ids
from gridrel.model.generators import rate_grid_formers
from gridrel.model.guesses import standing_guesses, standing_warnings
from gridrel.model.power_flow import PowerFlow
from gridrel.model.settings import DEFAULTABLE_COLUMNS, DEFAULTABLE_FLAGS, Settings
from gridrel.tables.cells import Findings
from gridrel.tables.demand import DemandRules, check_demand
from gridrel.tables.schema import PROFILES, TABLES
from gridrel.tables.validation import (
    Tables,
    check_failure_data,
    check_references,
    fold_other_forms,
    typed_tables,
)
from gridrel.tables.weather import weather_of

if TYPE_CHECKING:
    from gridrel.topology.arrays import NetworkArrays


class _TableAttribute:
    """Lends the user a copy of a table. The network notices later edits to it."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, network: Network, owner: type | None = None) -> pd.DataFrame:
        if network is None:
            return self
        if self._name not in network._lent:
            network._lent[self._name] = network._tables[self._name].copy()
        return network._lent[self._name]

    def __set__(self, network: Network, frame: pd.DataFrame) -> None:
        network._lent[self._name] = frame


class Network:
    """Sections, devices, loads and sources, each a DataFrame indexed by id.

    The tables are validated on entry. They may be edited in place; the next study validates
    them again. docs/reference.md lists their columns. Each table that is given has an `id`
    column, or its ids as its index.

    Attributes:
        sections: Lines, transformers and anything else that joins two nodes and can fail.
        devices: Protection and switches, each at one end of a section.
        loads: Customers and their demand, each on a node.
        sources: Points of supply, each on a node.
        generators: Local generation and batteries.
        nodes: Coordinates and voltages of nodes, where known.
        profiles: Hourly shapes of demand, with a column for each.

    Raises:
        InputError: A table breaks the schema. The error names every bad row and column.

    Example:
        >>> gridrel.Network(network.sections, network.devices, network.loads, network.sources)
        <Network: 6 sections, 6 devices, 5 loads, 1 sources>
    """

    sections = _TableAttribute()
    devices = _TableAttribute()
    loads = _TableAttribute()
    sources = _TableAttribute()
    generators = _TableAttribute()
    nodes = _TableAttribute()
    profiles = _TableAttribute()

    def __init__(
        self,
        sections: pd.DataFrame,
        devices: pd.DataFrame | None = None,
        loads: pd.DataFrame | None = None,
        sources: pd.DataFrame | None = None,
        *,
        generators: pd.DataFrame | None = None,
        nodes: pd.DataFrame | None = None,
        profiles: pd.DataFrame | None = None,
    ) -> None:
        raw = (sections, devices, loads, sources, generators, nodes, profiles)
        self._start(Settings(), None, ())
        self._admit_raw(dict(zip((*TABLES, PROFILES), raw, strict=True)))

    @property
    def settings(self) -> Settings:
        """The settings that the network was read with. Its studies follow them.

        Example:
            >>> network.settings.momentary_minutes
            5.0
        """
        return self._settings

    @property
    def assumptions(self) -> list[Message]:
        """Every guess about missing data that still stands, with the weightiest first.

        Each is a string in English. Its `spanish` is in Spanish, and `worded("pt")` in Portuguese.

        Example:
            >>> network.assumptions
            []
        """
        arrays = arrays_of(self)
        if "guesses" not in self._derived:
            self._derived["guesses"] = list(standing_guesses(self._guesses, self._tables))
        notes = (*self._derived["guesses"], *arrays.assumptions)
        return by_impact(under_damage(notes, self._tables["loads"], self._settings.damage))

    @property
    def warnings(self) -> list[Finding]:
        """What looks wrong in the network, as `gridrel.check` finds it.

        Example:
            >>> network.devices.loc["TIE", "normally_open"] = False
            >>> [warning.code for warning in network.warnings]
            ['closed_loop']
        """
        from gridrel.checks.running import findings_of
        from gridrel.checks.subject import Subject

        arrays = arrays_of(self)
        if "warnings" not in self._derived:
            of_reading = standing_warnings(self._reading_warnings, self._tables)
            self._derived["warnings"] = findings_of(
                Subject(arrays, self._settings, self._guesses), of_reading
            )
        return list(self._derived["warnings"])

    def replace(self, **tables: pd.DataFrame) -> Network:
        """Make a copy with some tables replaced. This network stays as it is.

        Args:
            **tables: The new tables by name, such as `devices=more_devices`.

        Returns:
            The copy, with the same settings.

        Raises:
            InputError: A new table breaks the schema, or names an element that is not there.
            TypeError: A network has no table of that name.

        Example:
            >>> network.replace(devices=network.devices.drop("F3"))
            <Network: 6 sections, 5 devices, 5 loads, 1 sources>
        """
        if unknown := tables.keys() - self._tables.keys():
            raise TypeError(f"a network has no table {min(unknown)!r}")
        changed = copy.copy(self)
        changed._lent, changed._seen = {}, {}
        if edits := self._edited_tables() | tables:
            changed._admit_raw(self._tables | edits)
        return changed

    def __repr__(self) -> str:
        tables = self._tables | self._lent
        names = ("sections", "devices", "loads", "sources")
        return f"<Network: {', '.join(f'{len(tables[name])} {name}' for name in names)}>"

    def _start(self, settings: Settings, host: Host | None, files: tuple[Path, ...]) -> None:
        self._settings = settings
        self._host = host
        self._files = files
        self._takes_guesses = host is not None
        self._record: pd.DataFrame | None = None
        self._as_read: Tables | None = None
        self._guesses: tuple[Message, ...] = ()
        self._reading_warnings: tuple[Finding, ...] = ()
        self._lent: Tables = {}

    def _admit_raw(self, raw: Mapping[str, pd.DataFrame | None]) -> list[str]:
        """Validate tables, and give the ids of sections that took the defaults of a new kind."""
        findings = Findings()
        tables = typed_tables({name: with_ids(frame) for name, frame in raw.items()}, findings)
        fold_other_forms(tables, findings)
        check_references(tables, findings)
        refilled, guess = [], self._takes_guesses
        if not findings.problems:
            refilled = follow_new_kinds(tables, self._settings, findings, guess=guess)
        self._admit(tables, findings)
        return refilled

    def _admit(self, tables: Tables, findings: Findings) -> None:
        rate_grid_formers(tables)
        check_failure_data(tables, findings)
        check_demand(tables, bool(self._settings.load_levels), findings)
        findings.raise_problems()
        for name, table in TABLES.items():
            tables[name].index = pd.Index(tables[name].pop("id"), dtype=object)
            for column in table.columns:
                # An empty cell stays so where a default may yet fill it.
                if column.type == "flag" and column.name not in DEFAULTABLE_FLAGS:
                    tables[name][column.name] = tables[name][column.name].eq(True)
        self._tables = tables
        self._guesses = tuple(dict.fromkeys((*self._guesses, *findings.assumptions)))
        self._reading_warnings = (*self._reading_warnings, *findings.warnings)
        self._arrays: NetworkArrays | None = None
        # Copies share this, so that one run of the checks serves them all.
        self._derived: dict[str, list[Any]] = {}
        # What each lent table held when last validated, if that is not the validated table.
        self._seen: Tables = {}

    def _edited_tables(self) -> Tables:
        return {
            name: frame
            for name, frame in self._lent.items()
            if not is_unedited(frame, self._seen.get(name, self._tables[name]))
        }


class ElementResults(Protocol):
    """The tables that FMEA and simulation share, each indexed by id."""

    @property
    def system(self) -> pd.Series: ...
    @property
    def feeders(self) -> pd.DataFrame: ...
    @property
    def loads(self) -> pd.DataFrame: ...
    @property
    def nodes(self) -> pd.DataFrame: ...
    @property
    def sections(self) -> pd.DataFrame: ...
    @property
    def network(self) -> Network: ...


class Host(Protocol):
    """The user's own model, to which results go back."""

    def annotate(self, results: ElementResults) -> None:
        """Put results on the model in memory, where the host has a place for them."""

    def write_results(self, results: ElementResults, path: Path) -> list[Path]:
        """Save results in the host's own format, and name the files written."""

    def with_devices(self, devices: pd.DataFrame) -> Any:
        """The model with these rows of a devices table, each in place of what is at its site.

        The user's model is not changed: this is a copy, or the text of an overlay script.
        """

    def write_devices(self, devices: pd.DataFrame, path: Path) -> list[Path]:
        """Save `with_devices` as a file that `gridrel.read` takes."""

    def power_flow(self, network: Network) -> PowerFlow:
        """A solver for `network`, which may have devices and ties that the host lacks."""


def admitted(
    tables: Tables,
    findings: Findings,
    settings: Settings,
    host: Host | None,
    files: tuple[Path, ...],
    takes_guesses: bool = False,
    record: pd.DataFrame | None = None,
) -> Network:
    """A network of tables that are already typed, folded and checked for references."""
    network = Network.__new__(Network)
    network._start(settings, host, files)
    network._takes_guesses, network._record = takes_guesses, record
    network._admit(tables, findings)
    if host is not None:
        network._as_read = network._tables
    return network


def readmitted(network: Network, tables: Tables, findings: Findings, settings: Settings) -> Network:
    """The same, for new tables and settings of an existing network."""
    origin = (network._host, network._files, network._takes_guesses, network._record)
    changed = admitted(tables, findings, settings, *origin)
    changed._as_read = network._as_read
    return changed


def tables_of(network: Network) -> Tables:
    """The validated tables, with the user's edits. They are shared, so never change them."""
    if edits := network._edited_tables():
        if refilled := network._admit_raw(network._tables | edits):
            # The user's own copy gets the new defaults, or its next edit would bring the old back.
            lent, known = edits["sections"], network._tables["sections"]
            rows = known.index.isin(refilled)
            for column in lent.columns.intersection(DEFAULTABLE_COLUMNS["line"]):
                lent[column] = lent[column].mask(rows, known[column].to_numpy())
        network._seen = {name: frame.copy() for name, frame in network._lent.items()}
    return network._tables


def arrays_of(network: Network) -> NetworkArrays:
    """The network as arrays, built once for each state of its tables."""
    from gridrel.topology.arrays import NetworkArrays  # reading alone does not need the kernels

    tables = tables_of(network)
    if network._arrays is None:
        settings = network.settings
        rules = DemandRules(*(getattr(settings, name) for name in DemandRules._fields))
        network._arrays = NetworkArrays(tables, weather_of(settings.weather), rules)
    return network._arrays


def snapshot(network: Network) -> Network:
    """The network as it stands, which later edits do not reach and need not be checked for."""
    arrays_of(network)
    fixed = copy.copy(network)
    fixed._lent, fixed._seen = {}, {}
    return fixed


def with_valid_tables(network: Network, **tables: pd.DataFrame) -> Network:
    """`network.replace`, for tables that are typed and valid as they stand."""
    changed = network.replace()
    changed._tables, changed._arrays, changed._derived = changed._tables | tables, None, {}
    return changed


def with_valid_devices(network: Network, devices: pd.DataFrame) -> Network:
    """The same for the devices alone, which keeps the arrays that do not depend on them.

    A search tries thousands of sets of devices, and building all arrays costs many FMEAs.
    """
    changed = with_valid_tables(network, devices=devices)
    changed._arrays = arrays_of(network).with_devices(devices)
    return changed


def years_later(network: Network, years: float) -> Network:
    """The network after so many more years of growth than its `years_ahead`."""
    later, settings = with_valid_tables(network), network.settings
    later._settings = replace(settings, years_ahead=settings.years_ahead + years)
    return later


def host_of(network: Network) -> Host | None:
    """The pandapower or OpenDSS model that it was read from, if any."""
    return network._host


def takes_guesses(network: Network) -> bool:
    """Whether what the network's input leaves out is guessed, as it never is in plain tables."""
    return network._takes_guesses


def record_of(network: Network) -> pd.DataFrame | None:
    """The interruptions of each load, if the input came with them."""
    return network._record


def as_read(network: Network) -> Tables:
    """The tables that match the host's model, whatever was edited since."""
    return network._as_read or tables_of(network)


def files_of(network: Network) -> tuple[Path, ...]:
    """The files or folder that it was read from."""
    return network._files


def findings_so_far(network: Network) -> Findings:
    """The assumptions and warnings of reading, to go on from when a network is edited."""
    tables_of(network)
    return Findings(assumptions=list(network._guesses), warnings=list(network._reading_warnings))


def with_assumptions(network: Network, assumptions: Iterable[Message]) -> Network:
    """A copy that also lists these assumptions."""
    noted = network.replace()
    noted._guesses, noted._derived = (*noted._guesses, *assumptions), {}
    return noted
