"""Keeps the list of guesses true, as the user replaces what was guessed."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import pandas as pd

from gridrel.messages.finding import Finding
from gridrel.messages.message import Message, catalogue
from gridrel.model.cells import Findings
from gridrel.model.defaults import DEFAULT_CODES, count_still_filled
from gridrel.model.validation import Tables


def remember_guessed_cells(tables: Tables, findings: Findings) -> None:
    """Keep, by id, the cells that messages say they are `about`, unless they are kept already."""
    for message in (*findings.assumptions, *(warning.message for warning in findings.warnings)):
        if about := _about(message):
            name, column = about.split(".")
            cells = pd.Series(tables[name][column].to_numpy(), tables[name]["id"].to_numpy())
            kept = tables.get(f"_guessed_{about}")
            if kept is None or len(kept) < len(cells):
                cells = cells if kept is None else pd.concat([kept[column], cells])
                tables[f"_guessed_{about}"] = cells[~cells.index.duplicated()].to_frame(column)


def standing_guesses(guesses: Iterable[Message], tables: Tables) -> Iterator[Message]:
    """The guesses that validated tables still hold, each with the count that is now true."""
    for guess in guesses:
        if guess.code in DEFAULT_CODES:
            if count := min(count_still_filled(guess, tables), guess.values["count"]):
                yield Message(guess.code, **guess.values | {"count": count})
        elif standing := _narrowed(guess, tables):
            yield standing


def standing_warnings(warnings: Iterable[Finding], tables: Tables) -> Iterator[Finding]:
    """The warnings of reading, less the elements that the user has since put right."""
    for warning in warnings:
        message = _narrowed(warning.message, tables)
        if message is warning.message:
            yield warning
        elif message:
            mended = set(warning.message.values["names"]) - set(message.values["names"])
            elements = tuple(id_ for id_ in warning.elements if id_ not in mended)
            yield replace(warning, message=message, elements=elements)


def _about(message: Message) -> str | None:
    return catalogue()[message.code].get("about") if "names" in message.values else None


def _narrowed(message: Message, tables: Tables) -> Message | None:
    """The message less the elements whose cell has changed; None if none is left."""
    about = _about(message)
    if about is None or (kept := tables.get(f"_guessed_{about}")) is None:
        return message
    name, column = about.split(".")
    names = pd.Index(message.values["names"], dtype=object)
    then, now = kept[column].reindex(names), tables[name][column].reindex(names)
    filled = tables.get(f"_filled_{name}", pd.DataFrame()).reindex(index=names, columns=[column])
    is_still_empty = then.isna() & (now.isna() | now.eq(filled[column]) | now.eq(False))
    stands = (now.eq(then) | is_still_empty) & names.isin(tables[name].index)
    stands |= ~names.isin(kept.index)
    if stands.all():
        return message
    values = message.values | {"names": names[stands].tolist()}
    if "count" in values:
        values["count"] = int(stands.sum())
    return Message(message.code, **values) if stands.any() else None
