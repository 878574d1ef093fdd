"""The one reader of users' tables: finds the header, names the columns and reads the numbers."""

import re
import unicodedata
from collections.abc import Sequence
from datetime import date, time, timedelta
from fractions import Fraction
from functools import partial
from itertools import zip_longest
from pathlib import Path

import numpy as np
import pandas as pd

from gridrel.errors import InputError, Problem
from gridrel.io.limits import MOST_CELLS, require_within
from gridrel.io.numbers import all_clocks, convert_numbers
from gridrel.io.sheets import (
    HEAD_ROWS,
    BadCell,
    HeaderFinder,
    Row,
    Sheet,
    csv_sheet,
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
from gridrel.model.assumption import Assumption, counted
from gridrel.model.cells import Findings, set_aside
from gridrel.model.columns import Column, Table, plain
from gridrel.model.settings import Settings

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
    path: Path, table: Table, find_header: HeaderFinder, settings: Settings, findings: Findings
) -> Sheet:
    """The cells of a CSV file, or of the one sheet of a workbook that holds this table."""
    if path.suffix.lower() in OTHER_WORKBOOK_SUFFIXES:
        raise InputError(Problem("save it as .xlsx or CSV, which gridrel reads", str(path)))
    if path.suffix.lower() not in WORKBOOK_SUFFIXES:
        return csv_sheet(path, find_header, settings.encoding)
    names = sheet_names(path)
    # A sheet such as "outages (2)" may hold more of the same table.
    called = [name for name in names if table.is_called(re.sub(r"[\W\d_]+$", "", name))]
    sheets = workbook_sheets(path, called or names)
    fits = {name: find_header(sheet.rows[:HEAD_ROWS])[0] for name, sheet in sheets.items()}
    best = max(fits, key=lambda name: fits[name])
    if len(rivals := [name for name, fit in fits.items() if fit >= min(max(fits[best], 1), 2)]) > 1:
        cause = (
            f"sheets {', '.join(rivals)} could each be the table; keep one, named {table.name!r}"
        )
        raise InputError(Problem(cause, str(path)))
    findings.assumptions += [unused(f"{path.name}: {name}") for name in names if name != best]
    return sheets[best]


def sheet_table(sheet: Sheet, table: Table, settings: Settings, findings: Findings) -> pd.DataFrame:
    """`read_table` for a sheet in hand."""
    frame = sheet_frame(sheet, header_finder(table), findings)
    if frame is None:
        example = ", ".join(column.name for column in table.columns[:4])
        raise InputError(
            Problem(f"it has no header row, with names such as {example}", sheet.place)
        )
    return _interpreted(frame, sheet, table, settings, findings)


def header_finder(table: Table) -> HeaderFinder:
    return partial(_best_header, table)


def unused(name: str) -> Message:
    return Assumption(
        f"The file or sheet {name!r} is not a known table and was not used.",
        f"El archivo u hoja {name!r} no es una tabla conocida y no se usó.",
    )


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
                Assumption(
                    f"Column {position + 1} of {sheet.place} has no header and was not used.",
                    f"La columna {position + 1} de {sheet.place} no tiene encabezado y no se usó.",
                )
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


def _best_header(table: Table, rows: Sequence[Row]) -> tuple[int, int]:
    fits = [
        len({plain(cell) for cell in row if isinstance(cell, str)} & table.header_words)
        for row in rows
    ]
    return (max(fits), int(np.argmax(fits))) if fits else (0, 0)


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
            Assumption(
                f"{counted(len(short), 'row')} of {sheet.place} with too few cells, from row "
                f"{short[0]}: the last columns are taken as empty.",
                f"{counted(len(short), 'fila')} de {sheet.place} con celdas de menos, desde la "
                f"fila {short[0]}: las últimas columnas se toman como vacías.",
            )
        )


def _interpreted(
    frame: pd.DataFrame, sheet: Sheet, table: Table, settings: Settings, findings: Findings
) -> pd.DataFrame:
    headers = [str(header) for header in frame.columns]
    own_names = {plain(header) for header in headers} & table.by_name.keys()
    columns: dict[str, tuple[Column, Fraction]] = {}
    names: dict[int, str] = {}
    header_by_name: dict[str, str] = {}
    for position, header in enumerate(headers):
        column, factor = table.meaning_of(header)
        if column is None or (column.name in own_names and plain(header) != column.name):
            names[position] = header  # validation reports it, with the nearest known name
        elif column.is_recent and (factor is None or column.name in columns):
            names[position] = header  # an older file's own column, which is only like this one
        elif set_aside(frame.iloc[:, position], column, table.name, findings):
            continue
        elif column.name in columns:
            cause = f"{header_by_name[column.name]!r} is also {column.name}; keep one of them"
            findings.problems.append(Problem(cause, sheet.place, None, header))
        else:
            if factor is None and not (column.unit == "h" and all_clocks(frame.iloc[:, position])):
                cause = f"the header needs a known unit, as in {table.unit_examples(header)}"
                findings.problems.append(Problem(cause, sheet.place, None, header))
            names[position], header_by_name[column.name] = column.name, header
            columns[column.name] = (column, factor or Fraction(1))
    frame = frame.iloc[:, list(names)].set_axis(list(names.values()), axis=1).copy()
    read_cells(frame, columns, sheet, settings, findings)
    return frame


def _without_bad_cells(
    cells: pd.Series, column: Column, place: str, findings: Findings
) -> pd.Series:
    values = cells.tolist()
    for position, cell in enumerate(values):
        if isinstance(cell, BadCell):
            cause, values[position] = cell.cause, None
        elif column.type == "text" and isinstance(cell, date | time | timedelta):
            cause = f"the name was turned into the date or time {cell}; format the column as text"
        else:
            continue
        findings.problems.append(Problem(cause, place, cells.index[position], column.name))
    return pd.Series(values, index=cells.index, dtype=object)


def _tidied(text: str, sheet: Sheet) -> str:
    # macOS may keep an accent apart from its letter, which would make two names of one.
    text = unicodedata.normalize("NFC", text).strip().strip(_INVISIBLE)
    return unguarded(text) if sheet.delimiter else text
