"""What an adapter gives the core. An adapter is a module with the `read` of `Adapter`."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol, runtime_checkable

import pandas as pd

from gridrel.model.network import ElementResults, Host
from gridrel.model.power_flow import AcState, PowerFlow
from gridrel.model.settings import Settings
from gridrel.tables.cells import Findings

__all__ = ["AcState", "Adapter", "Draft", "ElementResults", "Host", "PowerFlow", "UtilityAdapter"]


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
    takes_guesses: bool = False  # with no host, it still gets typical rates and protection
    momentary_minutes: float | None = None  # its regulator's limit, unless the settings state one
    record: pd.DataFrame | None = None  # what its loads lived through, as `calibrate` takes it


class Adapter(Protocol):
    def read(self, source: Any, settings: Settings) -> Draft:
        """Read a file, given as a Path, or one of the host's objects."""


@runtime_checkable
class UtilityAdapter(Adapter, Protocol):
    """An adapter whose files hold a whole utility. Its `read` follows the setting `feeders`."""

    def split(self, path: Path, settings: Settings) -> Mapping[str, Any]:
        """By name, parts that can be studied apart: objects that pickle, and that `read` takes."""
