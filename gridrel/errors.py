"""The errors that gridrel raises, and the parts of their messages."""

import difflib
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Integral

_MOST_PROBLEMS_SHOWN = 200
# An unknown name this like a known one that is absent is taken for a misspelling.
MISSPELLING_LIKENESS = 0.75


@dataclass(frozen=True)
class Problem:
    """One problem in the user's input, with as much of its place as is known."""

    cause: str
    table: str | None = None
    row: str | int | None = None
    column: str | None = None

    def __str__(self) -> str:
        row = None if self.row is None else f"row {self.row}"
        column = None if self.column is None else f"column {self.column}"
        place = ", ".join(part for part in (self.table, row, column) if part)
        return f"{place}: {self.cause}" if place else self.cause


class GridrelError(Exception):
    """The base of every error that gridrel raises.

    Example:
        >>> try:
        ...     gridrel.read("no such file.xlsx")
        ... except gridrel.GridrelError as error:
        ...     print(error)
        no such file.xlsx: no such file or folder
    """


class InputError(GridrelError, ValueError):
    """The input is wrong. The message lists every problem that was found.

    Attributes:
        problems: Each has a `cause` in words, and its `table`, `row` and `column` where known.

    Example:
        >>> network.sections.loc["S2", "length_km"] = -3
        >>> try:
        ...     gridrel.fmea(network)
        ... except gridrel.InputError as error:
        ...     print([(one.table, one.row, one.column) for one in error.problems])
        [('sections', 'S2', 'length_km')]
    """

    def __init__(self, problems: str | Problem | Iterable[Problem]) -> None:
        if isinstance(problems, str):
            problems = Problem(problems)
        self.problems = (problems,) if isinstance(problems, Problem) else tuple(problems)
        super().__init__(self.problems)

    def __str__(self) -> str:
        if len(self.problems) == 1:
            return str(self.problems[0])
        lines = [f"{len(self.problems)} problems in the input:"]
        lines += [f"  {problem}" for problem in self.problems[:_MOST_PROBLEMS_SHOWN]]
        if len(self.problems) > _MOST_PROBLEMS_SHOWN:
            lines.append(f"  and {len(self.problems) - _MOST_PROBLEMS_SHOWN} more")
        return "\n".join(lines)


def nearest(word: str, known: Iterable[str], likeness: float = 0.6) -> str | None:
    """The known name most like `word`, if any is as alike as `likeness` (0 to 1)."""
    matches = difflib.get_close_matches(word, list(known), n=1, cutoff=likeness)
    return matches[0] if matches else None


def suggestion(word: str, known: Iterable[str]) -> str:
    """The tail of a message about an unknown name."""
    match = nearest(word, known)
    return f"; did you mean {match!r}?" if match else ""


def require_choice(option: str, value: object, choices: Iterable[object]) -> None:
    allowed = list(choices)
    if value not in allowed:
        raise InputError(f"{option} must be one of {', '.join(map(str, allowed))}, not {value!r}")


def is_count(value: object, least: int = 1) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= least
