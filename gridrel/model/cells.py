"""Checks one table against its schema, and gives each column its type."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from gridrel.errors import InputError, Problem, nearest, suggestion
from gridrel.model.assumption import Assumption
from gridrel.model.columns import FLAG_BY_WORD, Column, Table, plain

# An unknown header this like a column that the table lacks is taken for a misspelling.
_MISSPELLING_LIKENESS = 0.75
# A column has many other headers, so one of those must be closer: dirección is not sección.
_OTHER_HEADER_LIKENESS = 0.82


@dataclass
class Findings:
    """What checking has turned up so far, so that one message can list it all."""

    problems: list[Problem] = field(default_factory=list)
    assumptions: list[Assumption] = field(default_factory=list)

    def flag(
        self, table: str, frame: pd.DataFrame, rows: pd.Series, column: str, cause: str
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

    def raise_problems(self) -> None:
        if self.problems:
            raise InputError(dict.fromkeys(self.problems))


def typed_table(frame: pd.DataFrame, table: Table, findings: Findings) -> pd.DataFrame:
    """A copy of `frame` with just the schema's columns, typed. Bad cells come back empty.

    The index is kept, since it names the rows in messages. An index of ids may stand in for the
    id column.
    """
    if "id" in table.by_name and "id" not in frame and frame.index.name == "id":
        frame = frame.assign(id=frame.index).rename_axis(None)
    frame = checked_headers(frame, table, findings)
    typed = {}
    for column in table.columns:
        if column.name in frame:
            typed[column.name] = typed_column(frame, column, table.name, findings).to_numpy()
        elif column.type == "number":
            typed[column.name] = np.full(len(frame), np.nan)
        else:
            typed[column.name] = np.full(len(frame), None)
    dtypes = {c.name: float if c.type == "number" else object for c in table.columns}
    cells = {name: pd.Series(values, dtype=dtypes[name]) for name, values in typed.items()}
    result = pd.DataFrame(cells, copy=False)
    result.index = frame.index
    return result


def typed_column(frame: pd.DataFrame, column: Column, table: str, findings: Findings) -> pd.Series:
    """Floats with NaN for empty, or else objects with None for empty."""

    def flag(rows: pd.Series, cause: str) -> None:
        findings.flag(table, frame, rows, column.name, cause)

    cells = frame[column.name]
    if column.type == "number" and cells.dtype.kind in "iuf":
        values = cells.astype(float)
        given = values.notna() if column.required else None
    else:
        values = _as_text(cells)
        given = values.notna()
        if column.type == "number":
            values = pd.to_numeric(values, errors="coerce").astype(float)
            readable = values.notna()
            # pandas' own parser may be off in the last digit; Python's is exact.
            values[readable] = [float(cell) for cell in cells[readable]]
            flag(given & ~readable, "{} is not a number")
        elif column.type != "text":
            meanings = FLAG_BY_WORD if column.type == "flag" else column.choice_by_word
            values = _translated(values, dict(meanings))
            allowed = ", ".join(column.choices or ("true", "false"))
            flag(given & values.isna(), f"{{}} is unknown; use one of {allowed}")
    if column.required and given is not None:
        flag(~given, "a value is required")
    if column.type != "number":
        return values

    numbers = values.to_numpy()
    finite = np.isfinite(numbers)
    faults = {"{} is not a finite number": np.isinf(numbers)}
    if not column.signed:
        faults["{} is negative"] = finite & (numbers < 0)
    if column.most is not None:
        faults[f"{{}} is above {column.most:g}"] = finite & (numbers > column.most)
    for cause, rows in faults.items():
        if rows.any():
            flag(rows, cause)
            values = values.mask(rows)
    return values


def _as_text(cells: pd.Series) -> pd.Series:
    texts = [
        (cell.strip() or None) if type(cell) is str else cell if cell is None else _text_of(cell)
        for cell in cells.tolist()
    ]
    return pd.Series(texts, index=cells.index, dtype=object)


def _text_of(cell: object) -> str | None:
    if pd.isna(cell) is True:
        return None
    if isinstance(cell, float) and cell.is_integer():  # an id 7 in a column with gaps is 7.0
        return str(int(cell))
    return str(cell).strip() or None


def _translated(words: pd.Series, meanings: dict[str, object]) -> pd.Series:
    known = {
        word: meanings.get(word if word.startswith("-") else plain(word))
        for word in words.dropna().unique()
    }
    return pd.Series([known.get(word) for word in words.tolist()], index=words.index, dtype=object)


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
    for header in (str(header) for header in frame if header not in table.by_name):
        if meant := _misspelt(plain(header), absent):
            cause = f"unknown column; did you mean {meant!r}?"
            findings.problems.append(Problem(cause, table.name, None, header))
        else:
            hint = suggestion(plain(header), table.by_name) or "."
            findings.assumptions.append(
                Assumption(
                    f"Column {header!r} of {table.name} is unknown and was not used{hint}",
                    f"La columna {header!r} de {table.name} es desconocida y no se usó.",
                )
            )
    return frame


def _misspelt(word: str, absent: list[Column]) -> str | None:
    name_by_header = {header: c.name for c in absent for header in c.factor_by_header}
    if close := nearest(word, (column.name for column in absent), _OTHER_HEADER_LIKENESS):
        return close
    if close := nearest(word, name_by_header, _OTHER_HEADER_LIKENESS):
        return name_by_header[close]
    return nearest(word, (column.name for column in absent), _MISSPELLING_LIKENESS)
