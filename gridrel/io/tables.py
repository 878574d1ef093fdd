"""The one reader of users' tables: finds the header, names the columns and reads the numbers."""

import re
import unicodedata
from collections import defaultdict
from datetime import date, time, timedelta
from fractions import Fraction
from itertools import zip_longest
from pathlib import Path

import numpy as np
import pandas as pd

from gridrel.errors import InputError, Problem
from gridrel.io.extra_rows import without_extra_rows
from gridrel.io.headers import Meanings, header_finder, known_meanings, lacking_units
from gridrel.io.limits import MOST_CELLS, require_within
from gridrel.io.numbers import convert_numbers
from gridrel.io.sheets import (
    HEAD_ROWS,
    BadCell,
    HeaderFinder,
    Row,
    Sheet,
    csv_sheet,
    has_no_value,
    is_empty,
    unguarded,
)
from gridrel.io.workbook import (
    OTHER_WORKBOOK_SUFFIXES,
    WORKBOOK_SUFFIXES,
    sheet_names,
    workbook_sheets,
)
from gridrel.messages.message import Message
from gridrel.model.settings import Settings
from gridrel.tables.cells import Findings
from gridrel.tables.columns import Column, Table, plain

_INVISIBLE = "\ufeff\u200b"


def read_table(
    source: Path | pd.DataFrame, table: Table, settings: Settings, findings: Findings
) -> pd.DataFrame:
    """A file or DataFrame with the schema's column names and units, ready for validation.

    The index of a file's table is the row number that the user sees.
    """
    if isinstance(source, pd.DataFrame):
        return _interpreted(source, Sheet(table.name, ()), table, settings, findings)
    sheet = file_sheet(source, table, header_finder(table), settings, findings)
    return sheet_table(sheet, table, settings, findings)


def file_sheet(
    path: Path,
    table: Table,
    find_header: HeaderFinder,
    settings: Settings,
    findings: Findings,
    *,
    may_choose: bool = False,
) -> Sheet:
    """The cells of a CSV file, or of the one sheet of a workbook that holds this table.

    With `may_choose`, the setting `sheet` applies.
    """
    if path.suffix.lower() in OTHER_WORKBOOK_SUFFIXES:
        raise InputError(Problem("save it as .xlsx or CSV, which gridrel reads", str(path)))
    if path.suffix.lower() not in WORKBOOK_SUFFIXES:
        return csv_sheet(path, find_header, settings.encoding)
    names = sheet_names(path)
    if may_choose and settings.sheet is not None:
        name = _chosen_sheet(settings.sheet, names, path)
        return workbook_sheets(path, [name])[name]
    # A sheet such as "outages (2)" may hold more of the same table.
    called = [name for name in names if table.is_called(re.sub(r"[\W\d_]+$", "", name))]
    sheets = workbook_sheets(path, called or names)
    fits = {name: find_header(sheet.rows[:HEAD_ROWS])[0] for name, sheet in sheets.items()}
    best = max(fits, key=lambda name: fits[name])
    rivals = [name for name, fit in fits.items() if fit >= min(fits[best], 2) and sheets[name].rows]
    if len(rivals) > 1:
        remedy = "name one with --sheet" if may_choose else f"keep one, named {table.name!r}"
        cause = f"sheets {', '.join(rivals)} could each be the table; {remedy}"
        raise InputError(Problem(cause, str(path)))
    best = rivals[0] if rivals else best
    findings.assumptions += [
        Message("unknown_table", name=f"{path.name}: {name}") for name in names if name != best
    ]
    return sheets[best]


def _chosen_sheet(wanted: str, names: list[str], path: Path) -> str:
    found = [name for name in names if name == wanted]
    found = found or [name for name in names if plain(name) == plain(wanted)]
    if len(found) != 1:
        cause = f"it has no sheet {wanted!r}; its sheets are {', '.join(map(repr, names))}"
        raise InputError(Problem(cause, str(path)))
    return found[0]


def sheet_table(sheet: Sheet, table: Table, settings: Settings, findings: Findings) -> pd.DataFrame:
    """`read_table` for a sheet in hand."""
    frame = sheet_frame(sheet, header_finder(table), findings)
    if frame is None:
        example = ", ".join(column.name for column in table.columns[:4])
        raise InputError(
            Problem(f"it has no header row, with names such as {example}", sheet.place)
        )
    return _interpreted(frame, sheet, table, settings, findings)


def sheet_frame(sheet: Sheet, find_header: HeaderFinder, findings: Findings) -> pd.DataFrame | None:
    """The rows below the header, under the user's own column names. None if there is no header."""
    fit, top = find_header(sheet.rows[:HEAD_ROWS])
    if all(is_empty(cell) for row in sheet.rows for cell in row):  # as a failed export leaves it
        raise InputError(Problem("it is empty; fill it in or remove it", sheet.place))
    if not fit:
        return None
    header = sheet.rows[top]
    numbers = [
        number
        for number, row in enumerate(sheet.rows[top + 1 :], top + 2)
        if not all(map(is_empty, row)) and row != header  # joined files repeat their header
    ]
    rows = [sheet.rows[number - 1] for number in numbers]
    if sheet.delimiter:
        _check_lengths(sheet, header, dict(zip(numbers, rows, strict=True)), findings)
        rows = [row[: len(header)] for row in rows]
    width = max(map(len, (header, *rows)))
    require_within(width * len(rows), MOST_CELLS, "cells", sheet.place)
    cells = pd.DataFrame(rows, index=numbers, dtype=object).reindex(columns=range(width))
    names = {}
    for position, name in zip_longest(range(width), header):
        if not is_empty(name):
            names[position] = _tidied(str(name), sheet)
        elif not all(map(is_empty, cells[position].dropna())):
            findings.assumptions.append(
                Message("column_without_header", number=position + 1, place=sheet.place)
            )
    return cells[list(names)].set_axis(list(names.values()), axis=1).astype(object)


def read_cells(
    frame: pd.DataFrame,
    columns: dict[str, tuple[Column, Fraction]],
    sheet: Sheet,
    settings: Settings,
    findings: Findings,
) -> None:
    """Give these columns of `frame` the values that their cells stand for."""
    for name, (column, _) in columns.items():
        if frame[name].dtype != object:
            if isinstance(frame[name].dtype, pd.api.extensions.ExtensionDtype):
                frame[name] = frame[name].astype(object).where(frame[name].notna(), None)
        elif sheet.delimiter is None:
            frame[name] = _without_bad_cells(frame[name], column, sheet.place, findings)
        if column.type in ("number", "flag", "choice") and frame[name].dtype == object:
            frame[name] = _without_placeholders(frame[name], sheet.place, findings)
        if column.type == "text" and frame[name].dtype == object:
            cells = frame[name].tolist()
            joined = "".join(cell for cell in cells if isinstance(cell, str))
            if not joined.isascii() or "'" in joined or "=" in joined:
                tidy = [_tidied(c, sheet) if isinstance(c, str) else c for c in cells]
                frame[name] = pd.Series(tidy, index=frame.index, dtype=object)
    convert_numbers(
        frame,
        {name: meaning for name, meaning in columns.items() if meaning[0].type == "number"},
        sheet.place,
        findings,
        decimal=settings.decimal,
        comma_delimited=sheet.delimiter == ",",
    )


def _check_lengths(sheet: Sheet, header: Row, rows: dict[int, Row], findings: Findings) -> None:
    """A row of the wrong length may have its cells under the wrong headers."""
    width = max(position for position, name in enumerate(header, 1) if not is_empty(name))
    short = []
    for number, row in rows.items():
        if len(row) < width:
            short.append(number)
        elif len(row) > len(header) and not all(map(is_empty, row[width:])):
            cause = (
                f"it has {len(row)} cells and the header has {len(header)}; "
                f"put quotes around a value that holds {sheet.delimiter!r}"
            )
            findings.problems.append(Problem(cause, sheet.place, number))
    if short:
        findings.assumptions.append(
            Message("short_rows", count=len(short), place=sheet.place, first=short[0])
        )


def _interpreted(
    frame: pd.DataFrame, sheet: Sheet, table: Table, settings: Settings, findings: Findings
) -> pd.DataFrame:
    meanings, unknown = known_meanings(frame, table, sheet.place, findings)
    frame = without_extra_rows(frame, meanings, table, sheet.place, findings)
    for header in map(str, frame.columns[lacking_units(frame, meanings)]):
        cause = f"the header needs a known unit, as in {table.unit_examples(header)}"
        findings.problems.append(Problem(cause, sheet.place, None, header))
    # Unknown columns stay, for validation to report with the nearest known name.
    return named_cells(frame, meanings, unknown, sheet, settings, findings)


def named_cells(
    frame: pd.DataFrame,
    meanings: Meanings,
    kept: list[int],
    sheet: Sheet,
    settings: Settings,
    findings: Findings,
) -> pd.DataFrame:
    """The known columns under the schema's names and with their values, and the `kept` as is."""
    names = {position: str(frame.columns[position]) for position in kept}
    names = dict(sorted((names | {at: m.column.name for at, m in meanings.items()}).items()))
    frame = frame.iloc[:, list(names)].set_axis(list(names.values()), axis=1).copy()
    columns = {column.name: (column, factor or Fraction(1)) for column, factor in meanings.values()}
    read_cells(frame, columns, sheet, settings, findings)
    return frame


def _without_bad_cells(
    cells: pd.Series, column: Column, place: str, findings: Findings
) -> pd.Series:
    values = cells.to_numpy(object, copy=True)
    positions_by_cause = defaultdict(list)
    for position, cell in enumerate(values):
        if isinstance(cell, BadCell):
            cause = cell.cause
        elif column.type == "text" and isinstance(cell, date | time | timedelta):
            cause = f"the name was turned into the date or time {cell}; format the column as text"
        else:
            continue
        positions_by_cause[cause].append(position)
        values[position] = None
    cells = pd.Series(values, index=cells.index, dtype=object)
    for cause, positions in positions_by_cause.items():
        rows = pd.RangeIndex(len(cells)).isin(positions)
        findings.flag(place, cells.to_frame(column.name), rows, column.name, cause)
    return cells


def _without_placeholders(cells: pd.Series, place: str, findings: Findings) -> pd.Series:
    """Empty the cells that say n/a or the like."""
    texts = (cell for cell in cells.unique() if isinstance(cell, str) and cell.strip())
    if not (placeholders := list(filter(has_no_value, texts))):
        return cells
    rows = cells.isin(placeholders).to_numpy()
    values = {"count": int(rows.sum()), "example": placeholders[0], "column": str(cells.name)}
    findings.assumptions.append(Message("cells_without_value", place=place, **values))
    return pd.Series(np.where(rows, None, cells), cells.index, object)


def _tidied(text: str, sheet: Sheet) -> str:
    # macOS may keep an accent apart from its letter, which would make two names of one.
    text = unicodedata.normalize("NFC", text).strip().strip(_INVISIBLE)
    return unguarded(text) if sheet.delimiter else text
