"""Checks one table against its schema, and gives each column its type."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from gridrel.errors import MISSPELLING_LIKENESS, InputError, Problem, nearest, suggestion
from gridrel.ids import as_id
from gridrel.messages.finding import Finding
from gridrel.messages.message import Message
from gridrel.tables.columns import FLAG_BY_WORD, LEAST_SPEED, NO_SPEED, Column, Table, plain

# A column has many other headers, so one of those must be closer: dirección is not sección.
_OTHER_HEADER_LIKENESS = 0.82


@dataclass
class Findings:
    """What checking has turned up so far, so that one message can list it all."""

    problems: list[Problem] = field(default_factory=list)
    assumptions: list[Message] = field(default_factory=list)
    warnings: list[Finding] = field(default_factory=list)
    unused_columns: list[Problem] = field(default_factory=list)
    # The tables in which a row lacks a value, which one of their unused columns may hold.
    incomplete_tables: set[str] = field(default_factory=set)

    def flag(
        self, table: str, frame: pd.DataFrame, rows: pd.Series | np.ndarray, column: str, cause: str
    ) -> None:
        """Record a problem on each row of the mask `rows`. `{}` in `cause` is the cell."""
        if not rows.any():
            return
        found = frame[np.asarray(rows)]
        ids = found.get("id", found.index)
        for label, name, value in zip(found.index, ids, found[column], strict=True):
            row = label if pd.isna(name) or name in (label, "") else f"{label} ({name})"
            shown = f"{value:g}" if isinstance(value, float) else repr(value)
            self.problems.append(Problem(cause.replace("{}", shown), table, row, column))

    def flag_lack(
        self, table: str, frame: pd.DataFrame, rows: pd.Series | np.ndarray, column: str, cause: str
    ) -> None:
        """The same as `flag`, for rows that lack a value."""
        if rows.any():
            self.incomplete_tables.add(table)
            self.flag(table, frame, rows, column, cause)

    def raise_problems(self) -> None:
        """Raise one InputError with every problem, if there is any."""
        if self.problems:
            hints = [hint for hint in self.unused_columns if hint.table in self.incomplete_tables]
            raise InputError(dict.fromkeys((*hints, *self.problems)))


def typed_table(frame: pd.DataFrame, table: Table, findings: Findings) -> pd.DataFrame:
    """A copy of `frame` with just the schema's columns, typed. Bad cells come back empty.

    The index is kept, since it names the rows in messages. An index of ids may stand in for the
    id column.
    """
    if "id" in table.by_name and "id" not in frame and frame.index.name == "id":
        frame = frame.copy(deep=False)
        frame["id"], frame.index = frame.index, frame.index.rename(None)
    frame = checked_headers(frame, table, findings)
    index, typed = frame.index, {}
    for column in table.columns:
        if column.name in frame and not set_aside(frame[column.name], column, table.name, findings):
            typed[column.name] = typed_column(frame, column, table.name, findings)
        else:
            # One read-only cell stands for the whole of an absent column, which saves its memory.
            empty = np.array(np.nan if column.type == "number" else None)
            cells = np.broadcast_to(empty, len(index))
            typed[column.name] = pd.Series(cells, index, empty.dtype, copy=False)
    return pd.DataFrame(typed, index, copy=False)


def set_aside(cells: pd.Series, column: Column, table: str, findings: Findings) -> bool:
    """Whether to leave out, with a note, a user's own column that has a recent column's name.

    Files that are older than a column may use its name for something else, such as `phases`
    for "ABC". That shows when no cell is of the column's type.
    """
    if not column.is_recent or column.type in ("text", "time") or cells.dtype.kind in "iufb":
        return False
    words = [word for word in _as_text(cells.to_numpy(object))[0] if word is not None]
    if column.type == "number":
        is_typed = any(word.lstrip("+-.,")[:1].isdigit() for word in words)
    else:
        is_typed = any(_meaning(word, column) is not None for word in words)
    if words and not is_typed:
        values = {"column": column.name, "table": table, "example": words[0]}
        findings.assumptions.append(Message(f"column_holds_no_{column.type}", **values))
    return bool(words) and not is_typed


def typed_column(frame: pd.DataFrame, column: Column, table: str, findings: Findings) -> pd.Series:
    """Floats with NaN for empty, or else objects with None for empty."""

    def flag(rows: np.ndarray, cause: str) -> None:
        findings.flag(table, frame, rows, column.name, cause)

    cells = frame[column.name]
    if column.type == "number" and cells.dtype.kind in "iuf":
        values = np.array(cells.to_numpy(float, na_value=np.nan))
        empty = np.isnan(values)
    elif column.type in ("number", "text"):
        values, empty = _as_text(cells.to_numpy(object))
        if column.type == "number":
            readable = ~np.isnan(pd.to_numeric(values, errors="coerce").astype(float))
            flag(~empty & ~readable, "{} is not a number")
            # pandas' own parser may be off in the last digit; Python's is exact.
            values = np.where(readable, values, np.nan).astype(float)
    else:
        codes, distinct = pd.factorize(cells.to_numpy(), use_na_sentinel=False)
        words, blank = _as_text(distinct.astype(object))
        meanings = np.array([_meaning(word, column) for word in words], dtype=object)
        values, empty = meanings[codes], blank[codes]
        allowed = ", ".join(column.choices or ("true", "false"))
        flag((pd.isna(meanings) & ~blank)[codes], f"{{}} is unknown; use one of {allowed}")
    if column.required:
        flag(empty, "a value is required")
    if column.type == "number":
        finite = np.isfinite(values)
        problems = {"{} is not a finite number": np.isinf(values)}
        if column.is_speed:
            problems[f"{{}} {NO_SPEED}"] = finite & (values < LEAST_SPEED)
        elif not column.signed:
            problems["{} is negative"] = finite & (values < 0)
        if column.most is not None:
            problems[f"{{}} is above {column.most:g}"] = finite & (values > column.most)
        else:
            huge = finite & (np.abs(values) > column.largest) & (column.signed | (values > 0))
            problems[f"{{}} is too large to be meant; the most is {column.largest:g}"] = huge
        for cause, rows in problems.items():
            flag(rows, cause)
            values[rows] = np.nan
    return pd.Series(values, frame.index, values.dtype, copy=False)


def _as_text(cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Stripped text or None, and where it is None."""
    try:
        texts = list(map(str.strip, cells))
    except TypeError:  # not all are text
        given = ~pd.isna(cells)
        spread = np.full(len(cells), "", dtype=object)
        spread[given] = [_text_of(cell) for cell in cells[given]]
        texts = spread.tolist()
    values = np.fromiter(texts, object, len(texts))
    empty = np.zeros(len(texts), bool) if all(texts) else ~values.astype(bool)
    values[empty] = None
    return values, empty


def _text_of(cell: object) -> str:
    if isinstance(cell, float) and cell.is_integer():  # an id 7 in a column with gaps is 7.0
        return str(int(cell))
    return as_id(cell).strip()


def _meaning(word: str | None, column: Column) -> str | bool | None:
    if word is None or word.startswith("-"):  # -1 is not 1
        return None
    return (FLAG_BY_WORD if column.type == "flag" else column.choice_by_word).get(plain(word))


def checked_headers(frame: pd.DataFrame, table: Table, findings: Findings) -> pd.DataFrame:
    """Report repeated, missing and unknown columns. Gives the frame without the repeats."""
    for header in frame.columns[frame.columns.duplicated()]:
        findings.problems.append(Problem("the column is repeated", table.name, None, str(header)))
    if frame.columns.has_duplicates:
        frame = frame.loc[:, ~frame.columns.duplicated()]
    absent = [column for column in table.columns if column.name not in frame]
    for column in absent:
        if column.required and len(frame):
            findings.problems.append(
                Problem("the column is required", table.name, None, column.name)
            )
    absent = [column for column in absent if not column.is_recent]
    for header in (str(header) for header in frame if header not in table.by_name):
        if meant := _misspelt(plain(header), absent):
            cause = f"unknown column; did you mean {meant!r}?"
            findings.problems.append(Problem(cause, table.name, None, header))
        else:
            cause = f"unknown, so it was not used{suggestion(plain(header), table.by_name)}"
            findings.unused_columns.append(Problem(cause, table.name, None, header))
            known = nearest(plain(header), table.by_name)
            code = "unknown_column_like" if known else "unknown_column"
            findings.assumptions.append(Message(code, column=header, table=table.name, known=known))
    return frame


def _misspelt(word: str, absent: list[Column]) -> str | None:
    name_by_header = {header: c.name for c in absent for header in c.factor_by_header}
    if close := nearest(word, (column.name for column in absent), _OTHER_HEADER_LIKENESS):
        return close
    if close := nearest(word, name_by_header, _OTHER_HEADER_LIKENESS):
        return name_by_header[close]
    return nearest(word, (column.name for column in absent), MISSPELLING_LIKENESS)
