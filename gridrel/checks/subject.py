"""What the checks look at."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from gridrel.compiled import Flags, Floats, Ints
from gridrel.messages.finding import Finding
from gridrel.messages.message import Message
from gridrel.model.settings import Settings
from gridrel.topology.arrays import NetworkArrays
from gridrel.topology.loops import Loops
from gridrel.topology.voltages import section_kv


class Subject:
    """A network under its settings, with what several checks need, worked out once."""

    def __init__(
        self, arrays: NetworkArrays, settings: Settings, guesses: Iterable[Message]
    ) -> None:
        self.arrays, self.settings = arrays, settings
        self.graph, self.layout = arrays.graph, arrays.layout
        self.guess_codes = {guess.code for guess in guesses}
        self.loops = Loops(self.graph, self.layout)
        self.length_km = self.figures("length_km")

    def figures(self, column: str) -> Floats:
        """A column of the sections, with NaN for an empty cell."""
        return np.asarray(self.arrays.tables["sections"][column].to_numpy())

    def ids(self, table: str, rows: Flags | Ints) -> list[str]:
        """The ids of these rows of a table."""
        return list(self.arrays.tables[table].index.to_numpy()[rows])

    @cached_property
    def kv(self) -> Floats:
        """By section; NaN where unknown."""
        return section_kv(self.graph)

    @cached_property
    def protection_zone(self) -> Ints:
        """By section, the number of the part that a fault on it reaches before it clears."""
        return np.asarray(self.loops.protection_zone[self.layout.upper])


def found(
    code: str,
    names: list[str],
    wording: str | None = None,
    settings: Mapping[str, Any] | None = None,
    **values: Any,
) -> list[Finding]:
    """A finding about these elements, or none if there are none.

    The catalogue has its message under `wording`, by default the code, and its remedy under the
    same name with "_remedy".
    """
    if not names:
        return []
    wording = wording or code
    message = Message(wording, **{"names": names} | values)
    return [Finding(code, message, tuple(names), Message(f"{wording}_remedy"), settings or {})]
