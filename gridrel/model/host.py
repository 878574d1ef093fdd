"""What an adapter gives the core. An adapter is a module with the `read` of `Adapter`."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

import pandas as pd

from gridrel.model.cells import Findings
from gridrel.model.settings import Settings

if TYPE_CHECKING:
    from gridrel.model.network import Network


@dataclass
class Draft:
    """Tables as they were read, before settings, guesses and validation.

    Columns have the schema's names, and what is unknown is empty. The index names a row in
    messages: a line of the file, or the element's id.
    """

    tables: dict[str, pd.DataFrame]
    findings: Findings = field(default_factory=Findings)
    host: Host | None = None
    files: tuple[Path, ...] = ()  # that were read, besides the one given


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


@dataclass(frozen=True)
class AcState:
    """A converged power flow. Dead nodes and sections with no rating are NaN or absent."""

    loading_percent: pd.Series  # by section id
    lowest_voltage_pu: pd.Series  # by node id, of its phases
    highest_voltage_pu: pd.Series


class PowerFlow(Protocol):
    """The host's solver, on a private copy of the user's model."""

    def solve(self, opened: Collection[str], closed: Collection[str]) -> AcState | None:
        """Solve the normal state with these devices switched. None if it diverges."""

    def close(self) -> None:
        """Free the copy."""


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


class Adapter(Protocol):
    def read(self, source: Any, settings: Settings) -> Draft:
        """Read a file, given as a Path, or one of the host's objects."""
