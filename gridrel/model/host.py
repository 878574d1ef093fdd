"""All that an adapter needs of the core. An adapter is a module with the `read` of `Adapter`."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

import pandas as pd

from gridrel.model.cells import Findings
from gridrel.model.network import ElementResults, Host
from gridrel.model.power_flow import AcState, PowerFlow
from gridrel.model.settings import Settings

__all__ = ["AcState", "Adapter", "Draft", "ElementResults", "Host", "PowerFlow"]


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


class Adapter(Protocol):
    def read(self, source: Any, settings: Settings) -> Draft:
        """Read a file, given as a Path, or one of the host's objects."""
