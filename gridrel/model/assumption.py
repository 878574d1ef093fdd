"""A guess about missing data, worded for the user."""

from gridrel.messages.message import Message


def Assumption(english: str, spanish: str | None = None) -> Message:
    """A sentence that is not in the catalogue."""
    return Message("uncatalogued", english=english, spanish=spanish or english)


def counted(count: int, noun: str, plural: str | None = None) -> str:
    """'1 load' or '3 loads'."""
    return f"{count} {noun if count == 1 else plural or noun + 's'}"


def some_of(names: list[str], most: int = 5) -> str:
    """The first few names of what may be a long list."""
    return ", ".join(names[:most]) + (", …" if len(names) > most else "")
