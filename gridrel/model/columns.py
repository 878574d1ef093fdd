"""The terms in which a table is described: columns, their types and their other names."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal


def plain(word: str) -> str:
    """A header or kind without its case, accents and punctuation: 'Duración (h)' is duracion_h."""
    letters = (c for c in unicodedata.normalize("NFKD", word) if not unicodedata.combining(c))
    return re.sub(r"[\W_]+", "_", "".join(letters).casefold()).strip("_")


@dataclass(frozen=True)
class Column:
    name: str
    type: Literal["text", "number", "flag", "choice"]
    meaning: str
    unit: str = ""
    required: bool = False
    default: float | bool | str | None = None
    signed: bool = False
    most: float | None = None
    aliases: tuple[str, ...] = ()
    # Each allowed value of a choice, with the other words for it.
    choices: Mapping[str, tuple[str, ...]] = field(default_factory=dict)

    @cached_property
    def choice_by_word(self) -> dict[str, str]:
        return {
            plain(word): choice
            for choice, others in self.choices.items()
            for word in (choice, *others)
        }


@dataclass(frozen=True)
class Table:
    name: str
    meaning: str
    columns: tuple[Column, ...]
    required: bool = False
    aliases: tuple[str, ...] = ()

    @cached_property
    def by_name(self) -> dict[str, Column]:
        return {column.name: column for column in self.columns}


FLAG_BY_WORD = {
    **dict.fromkeys(("true", "yes", "y", "si", "s", "verdadero", "1"), True),
    **dict.fromkeys(("false", "no", "n", "falso", "0"), False),
}
