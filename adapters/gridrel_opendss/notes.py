"""Collects what the user must be told about a circuit."""

from collections.abc import Iterable

from gridrel.errors import Problem
from gridrel.model.assumption import Assumption, some_of
from gridrel.model.cells import Findings


class Notes:
    def __init__(self) -> None:
        self.findings = Findings()
        self._disabled: list[str] = []

    def assume(self, elements: Iterable[str], english: str, spanish: str) -> None:
        """The sentence ends with a count and the first names. With no elements it is dropped."""
        if names := list(dict.fromkeys(elements)):
            ending = f": {len(names)} ({some_of(names)})."
            self.findings.assumptions.append(Assumption(english + ending, spanish + ending))

    def refuse(self, elements: Iterable[str], name: str, cause: str) -> None:
        """`name` is the OpenDSS property at fault."""
        self.findings.problems += [
            Problem(f"{name} {cause}", element) for element in dict.fromkeys(elements)
        ]

    def leave_out(self, elements: Iterable[str]) -> None:
        self._disabled.extend(elements)

    def list_left_out(self) -> None:
        self.assume(
            self._disabled,
            "Disabled elements were left out",
            "Se omitieron los elementos deshabilitados",
        )
