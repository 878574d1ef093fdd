"""A guess about missing data, worded for the user."""

from typing import Self


class Assumption(str):
    """An English sentence that carries its Spanish wording, for reports."""

    spanish: str

    def __new__(cls, english: str, spanish: str | None = None) -> Self:
        sentence = super().__new__(cls, english)
        sentence.spanish = spanish or english
        return sentence


def counted(count: int, noun: str, plural: str | None = None) -> str:
    """'1 load' or '3 loads'."""
    return f"{count} {noun if count == 1 else plural or noun + 's'}"


def some_of(names: list[str], most: int = 5) -> str:
    """The first few names of what may be a long list."""
    return ", ".join(names[:most]) + (", …" if len(names) > most else "")
