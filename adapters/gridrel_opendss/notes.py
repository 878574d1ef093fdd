"""Collects what the user must be told about a circuit."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from gridrel.errors import Problem
from gridrel.messages.finding import Finding
from gridrel.messages.message import Message
from gridrel.tables.cells import Findings
from gridrel_opendss.syntax import unquoted
from gridrel_opendss.vocabulary import HARMLESS_CLASSES, METER_CLASSES


class Notes:
    """Assumptions, warnings and problems. Elements of one code add up to one message."""

    def __init__(self) -> None:
        self._findings = Findings()
        self._assumed: dict[str, tuple[dict[str, None], dict[str, Any]]] = {}

    def assume(self, code: str, elements: Iterable[str], **values: Any) -> None:
        """List a guess about these elements, if there are any. `code` is the catalogue's."""
        if names := dict.fromkeys(elements):
            self._assumed.setdefault(code, ({}, values))[0].update(names)

    def warn(
        self,
        kind: str,
        code: str,
        elements: Iterable[str],
        settings: dict[str, Any] | None = None,
        **values: Any,
    ) -> None:
        """Warn of these elements, if there are any.

        Args:
            kind: The finding's code.
            code: The message's code in the catalogue. Its remedy is `code` + "_remedy".
            elements: The ids at fault.
            settings: Those that mend it.
            **values: For the message and the remedy.
        """
        if names := list(dict.fromkeys(elements)):
            message = Message(code, names=names, **values)
            remedy = Message(f"{code}_remedy", **values)
            finding = Finding(kind, message, tuple(names), remedy, settings or {})
            self._findings.warnings.append(finding)

    def refuse(self, elements: Iterable[str], name: str, cause: str) -> None:
        """Record bad input. `name` is the OpenDSS property at fault."""
        self._findings.problems += [
            Problem(f"{name} {cause}", element) for element in dict.fromkeys(elements)
        ]

    def leave_out(self, elements: Iterable[str]) -> None:
        """List elements that the model has disabled."""
        self.assume("dss_disabled", elements)

    def ignore(self, elements: Iterable[str]) -> None:
        """Warn of enabled elements that could change the result, and that gridrel cannot model."""
        self.warn("ignored_element", "dss_not_modelled", elements)

    def drop(self, place: tuple[str, int], what: str) -> None:
        """List a command, or a part of one, that the engine was not given or did not take."""
        self.assume("dss_dropped", [_cited(place, what)])

    def decimal_comma(self, place: tuple[str, int], what: str) -> None:
        """List a number such as `kW=2,5`, which the engine cuts at the comma."""
        self.assume("dss_decimal_comma", [_cited(place, what)])

    def drop_command(self, place: tuple[str, int], command: str) -> None:
        """List a harmless command that the engine refused."""
        verb, _, rest = command.partition(" ")
        element = unquoted(rest)
        # An edit is made to find its element by a `Select`.
        if verb == "Select" and element.partition(".")[0] not in HARMLESS_CLASSES | METER_CLASSES:
            self.assume("dss_edit_of_nothing", [element])
        else:
            self.drop(place, command)

    def findings(self) -> Findings:
        """All that was collected."""
        self._findings.assumptions = [
            Message(code, names=list(names), **values)
            for code, (names, values) in self._assumed.items()
        ]
        return self._findings


def _cited(place: tuple[str, int], what: str) -> str:
    return f"{Path(place[0]).name}:{place[1]} `{what[:60].strip()}`"
