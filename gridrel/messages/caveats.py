"""How every result carries and shows its warnings and assumptions."""

from collections.abc import Iterable, Sequence
from html import escape
from typing import Any, Protocol

import pandas as pd

from gridrel.index_registry import REGISTRY
from gridrel.messages.finding import Finding
from gridrel.messages.message import IMPACTS, Message, catalogue

# The indices that rest on counts of customers. Every index rests on the failure rates.
_BY_CUSTOMERS = (
    *(name for name, index in REGISTRY.items() if "customers" in (index.weight, index.per)),
    *("planned_saifi", "planned_saidi"),
)


class HasCaveats(Protocol):
    """A network, or the result of any study of one."""

    @property
    def warnings(self) -> Sequence[Finding]: ...
    @property
    def assumptions(self) -> Sequence[Message]: ...


def by_impact(assumptions: Iterable[Message]) -> list[Message]:
    """Each assumption once, with those that can move the indices most first."""
    return sorted(dict.fromkeys(assumptions), key=lambda note: IMPACTS.index(note.impact))


def assumed_once(base: HasCaveats, *changed: HasCaveats) -> list[Message]:
    """A network's assumptions, and only the new ones of the networks that plans make of it.

    A plan's network says most of the base's again, with other counts, figures and ids.
    """
    notes = list(base.assumptions)
    for other in changed:
        known = set(map(_topic, notes))
        notes += [note for note in other.assumptions if _topic(note) not in known]
    return notes


def _topic(note: Message) -> tuple[object, ...]:
    """What an assumption is about: its code and its words, without numbers or lists."""
    values = note.values.values()
    words = (value for value in values if isinstance(value, str))
    return note.code, *(_topic(word) if isinstance(word, Message) else word for word in words)


def guessed_basis(assumptions: Iterable[Message], index: str = "saidi") -> Message | None:
    """The few words to put beside an index that rests on guessed rates or customers."""
    guessed = {catalogue()[note.subject.code].get("guesses") for note in assumptions}
    names = [
        name
        for name in ("rates", "customers")
        if name in guessed and (name == "rates" or index in _BY_CUSTOMERS)
    ]
    return Message(f"guessed_{'_and_'.join(names)}") if names else None


def as_record(finding: Finding) -> dict[str, Any]:
    """A finding as plain data, for JSON."""
    return {
        "code": finding.code,
        "message": str(finding.message),
        "elements": list(finding.elements),
        "remedy": str(finding.remedy),
        "settings": dict(finding.settings),
        "saidi_if_mended": finding.saidi_if_mended,
    }


def warnings_table(warnings: Iterable[Finding]) -> pd.DataFrame:
    """A row for each element of each warning, to save. The words stand in its first row."""
    rows = [
        (one.code, element, *((str(one.message), str(one.remedy)) if at == 0 else (None, None)))
        for one in warnings
        for at, element in enumerate(one.elements or (None,))
    ]
    return pd.DataFrame(rows, columns=["code", "element", "message", "remedy"]).set_index("code")


def notebook_html(title: str, body: str, result: HasCaveats) -> str:
    """A result as a notebook shows it: its warnings, the HTML `body`, and its assumptions."""
    notes = "".join(f"<li>{escape(note)}</li>" for note in by_impact(result.assumptions))
    basis = guessed_basis(result.assumptions)
    beside = f" <i>({escape(basis)})</i>" if basis else ""
    return f"{warnings_html(result.warnings)}<b>{escape(title)}</b>{beside}{body}<ul>{notes}</ul>"


def warnings_html(warnings: Sequence[Finding], heading: str = "Warnings") -> str:
    """A box that stands out in a light or dark notebook; nothing if there is no warning."""
    if not warnings:
        return ""
    items = "".join(f"<li><b>{escape(one.code)}</b>: {escape(str(one))}</li>" for one in warnings)
    style = "border-left: 4px solid #b34700; padding-left: .7em"
    return f'<div style="{style}"><b>{escape(heading)}</b><ul>{items}</ul></div>'
