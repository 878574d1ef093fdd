"""Keeps the list of guesses true, as the user replaces what was guessed."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from gridrel.messages.finding import Finding
from gridrel.messages.message import Message, catalogue
from gridrel.model.defaults import DEFAULT_CODES, count_still_filled, filled_values
from gridrel.tables.cells import Findings
from gridrel.tables.validation import Tables


def remember_guessed_cells(tables: Tables, findings: Findings) -> None:
    """Keep, by id, the cells that messages say they are `about`, unless they are kept already."""
    messages = (*findings.assumptions, *(warning.message for warning in findings.warnings))
    for about in filter(None, set(map(_about, messages))):
        name, column = about.split(".")
        table, kept = tables[name], tables.get(f"_guessed_{about}")
        ids, cells = table["id"].to_numpy(), table[column].to_numpy()
        if kept is not None:
            is_new = ~pd.Index(ids).isin(kept.index)
            ids = np.concatenate((kept.index.to_numpy(), ids[is_new]))
            cells = np.concatenate((kept[column].to_numpy(), cells[is_new]))
        tables[f"_guessed_{about}"] = pd.DataFrame({column: cells}, pd.Index(ids, dtype=object))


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
    table, then = tables[name], kept[column].to_numpy()
    is_aligned = kept.index.equals(table.index[: len(kept)])
    rows = np.arange(len(kept)) if is_aligned else table.index.get_indexer(kept.index)
    if table.empty:
        is_replaced = np.ones(len(kept), bool)
    else:
        now = table[column].to_numpy()[rows]
        # An empty cell is not replaced by the default that fills it.
        filled = filled_values(tables, name, column)[rows]
        is_empty = ~now if now.dtype == bool else pd.isna(now) | (now == filled)
        is_replaced = (rows < 0) | ((now != then) & ~(pd.isna(then) & is_empty))
    if not is_replaced.any():
        return message
    names = pd.Index(message.values["names"], dtype=object)
    stands = ~names.isin(kept.index[is_replaced])
    if stands.all():
        return message
    values = message.values | {"names": names[stands].tolist()}
    if "count" in values:
        values["count"] = int(stands.sum())
    return Message(message.code, **values) if stands.any() else None
