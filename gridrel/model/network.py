"""The section-and-device model of a network."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gridrel.messages.message import Message
from gridrel.model.cells import Findings
from gridrel.model.host import Host
from gridrel.model.schema import PROFILES, TABLES
from gridrel.model.settings import Settings
from gridrel.model.validation import (
    Tables,
    check_failure_data,
    check_references,
    fold_other_forms,
    typed_tables,
)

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
    them again.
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
        """The settings that the network was read with. Its studies follow them."""
        return self._settings

    @property
    def assumptions(self) -> list[Message]:
        """Every guess made about missing data."""
        return [*self._guesses, *arrays_of(self).assumptions]

    def replace(self, **tables: pd.DataFrame) -> Network:
        """A copy with the named tables replaced, such as `replace(devices=more_devices)`."""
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
        self._as_read: Tables | None = None
        self._guesses: tuple[Message, ...] = ()
        self._lent: Tables = {}

    def _admit_raw(self, raw: Mapping[str, pd.DataFrame | None]) -> None:
        findings = Findings()
        tables = typed_tables(raw, findings)
        fold_other_forms(tables, findings)
        check_references(tables, findings)
        self._admit(tables, findings)

    def _admit(self, tables: Tables, findings: Findings) -> None:
        check_failure_data(tables, findings)
        findings.raise_problems()
        for name, table in TABLES.items():
            tables[name].index = pd.Index(tables[name].pop("id"), dtype=object)
            for column in table.columns:
                # A default may yet fill these two.
                if column.type == "flag" and column.name not in ("fuse_saving", "grid_forming"):
                    tables[name][column.name] = tables[name][column.name].eq(True)
        self._tables = tables
        self._guesses = tuple(dict.fromkeys((*self._guesses, *findings.assumptions)))
        self._arrays: NetworkArrays | None = None
        # What each lent table held when last validated, if that is not the validated table.
        self._seen: Tables = {}

    def _edited_tables(self) -> Tables:
        return {
            name: frame
            for name, frame in self._lent.items()
            if not _is_unedited(frame, self._seen.get(name, self._tables[name]))
        }


def _is_unedited(frame: pd.DataFrame, known: pd.DataFrame) -> bool:
    """An untouched copy has the very bytes of its original, and that is quick to see.

    The bytes of a column of text are the addresses of its strings, which never change.
    """
    if (
        isinstance(frame, pd.DataFrame)
        and frame.index.is_(known.index)
        and frame.columns.is_(known.columns)
    ):
        pairs = (
            (mine.values, theirs.values)
            for (_, mine), (_, theirs) in zip(frame.items(), known.items(), strict=True)
        )
        if all(
            isinstance(a, np.ndarray) and a.dtype == b.dtype and a.tobytes() == b.tobytes()
            for a, b in pairs
        ):
            return True
    return bool(known.equals(frame))


def admitted(
    tables: Tables,
    findings: Findings,
    settings: Settings,
    host: Host | None,
    files: tuple[Path, ...],
) -> Network:
    """A network of tables that are already typed, folded and checked for references."""
    network = Network.__new__(Network)
    network._start(settings, host, files)
    network._admit(tables, findings)
    if host is not None:
        network._as_read = network._tables
    return network


def readmitted(network: Network, tables: Tables, findings: Findings, settings: Settings) -> Network:
    """The same, for new tables and settings of an existing network."""
    changed = admitted(tables, findings, settings, network._host, network._files)
    changed._as_read = network._as_read
    return changed


def tables_of(network: Network) -> Tables:
    """The validated tables, with the user's edits. They are shared, so never change them."""
    if edits := network._edited_tables():
        network._admit_raw(network._tables | edits)
        network._seen = {name: frame.copy() for name, frame in network._lent.items()}
    return network._tables


def arrays_of(network: Network) -> NetworkArrays:
    """The network as arrays, built once for each state of its tables."""
    from gridrel.topology.arrays import (
        NetworkArrays,  # it loads the compiler, which reading alone does not need
    )

    tables = tables_of(network)
    if network._arrays is None:
        network._arrays = NetworkArrays(tables)
    return network._arrays


def snapshot(network: Network) -> Network:
    """The network as it stands, which later edits do not reach and need not be checked for."""
    arrays_of(network)
    fixed = copy.copy(network)
    fixed._lent, fixed._seen = {}, {}
    return fixed


def host_of(network: Network) -> Host | None:
    return network._host


def as_read(network: Network) -> Tables:
    """The tables that match the host's model, whatever was edited since."""
    return network._as_read or tables_of(network)


def files_of(network: Network) -> tuple[Path, ...]:
    """The files or folder that it was read from."""
    return network._files


def guesses_of(network: Network) -> tuple[Message, ...]:
    """The assumptions made in reading."""
    return network._guesses


def with_assumptions(network: Network, assumptions: Iterable[Message]) -> Network:
    """A copy that also lists these assumptions."""
    noted = network.replace()
    noted._guesses = (*network._guesses, *assumptions)
    return noted
