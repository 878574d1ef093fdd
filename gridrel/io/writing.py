"""Writes tables as CSV files or a workbook, so that they read back unchanged."""

import csv
import math
import re
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gridrel.errors import InputError, Problem
from gridrel.io.atomic import replacing
from gridrel.io.numbers import DOUBTFUL
from gridrel.io.sheets import guarded

_SHEET_ROWS, _SHEET_COLUMNS, _SHEET_NAME_LENGTH = 1_048_576, 16_384, 31
_COLUMN_WIDTHS = (10, 70)


def write_tables(tables: Mapping[str, pd.DataFrame], path: str | Path) -> list[Path]:
    """Write a workbook for .xlsx, else a folder of CSV files, and name the files written.

    For a .csv path the first table goes there, and the others beside it as NAME_table.csv.
    An index is written unless it is a nameless row count.
    """
    path = Path(path)
    suffix = path.suffix.lower()
    if suffix == ".xlsx":
        write_workbook(tables, path)
        return [path]
    if suffix in (".xls", ".xlsm", ".ods"):
        raise InputError(Problem("gridrel writes workbooks as .xlsx only", str(path)))
    paths = csv_paths(tables, path)
    write_csv_files(dict(zip(paths, tables.values(), strict=True)))
    return paths


def csv_paths(names: Iterable[str], path: Path) -> list[Path]:
    if path.suffix.lower() != ".csv":
        return [path / f"{name}.csv" for name in names]
    return [
        path.with_name(f"{path.stem}_{name}.csv") if at else path for at, name in enumerate(names)
    ]


def write_csv_files(tables: Mapping[Path, pd.DataFrame]) -> None:
    """No file is replaced until all are complete."""
    with ExitStack() as stack:
        for path, frame in tables.items():
            temporary = stack.enter_context(replacing(path))
            headers, columns = _laid_out(frame)
            # Excel takes a file for UTF-8 only if it is marked, and ASCII needs no mark.
            texts = [_csv_cells(column) for column in (headers, *columns)]
            is_ascii = all("".join(column).isascii() for column in texts)
            encoding = "ascii" if is_ascii else "utf-8-sig"
            with temporary.open("w", encoding=encoding, newline="") as file:
                # Where Excel splits at semicolons, a quoted cell stays whole.
                risky = any(re.search("[;\t\r]", "".join(column)) for column in texts)
                quoting: Any = csv.QUOTE_ALL if risky else csv.QUOTE_MINIMAL
                writer = csv.writer(file, lineterminator="\n", quoting=quoting)
                writer.writerow(texts[0])
                writer.writerows(zip(*texts[1:], strict=True))


def write_workbook(
    tables: Mapping[str, pd.DataFrame],
    path: Path,
    prepare: Callable[[Any, Any], None] | None = None,
) -> None:
    """`prepare(workbook, sheet)` may add formats to each sheet."""
    import xlsxwriter

    with replacing(path) as temporary:
        book = xlsxwriter.Workbook(temporary, {"default_date_format": "yyyy-mm-dd hh:mm:ss"})
        bold = book.add_format({"bold": True})
        for name, frame in tables.items():
            headers, columns = _laid_out(frame)
            if len(frame) >= _SHEET_ROWS or len(headers) > _SHEET_COLUMNS:
                raise InputError(Problem("it is too large for a sheet; write CSV instead", name))
            sheet = book.add_worksheet(re.sub(r"[\[\]:*?/\\']", "_", name)[:_SHEET_NAME_LENGTH])
            sheet.freeze_panes(1, 0)
            for position, (header, cells) in enumerate(zip(headers, columns, strict=True)):
                sheet.write_string(0, position, header, bold)
                texts = (cell for cell in (header, *cells[:200]) if isinstance(cell, str))
                width = np.clip(max(map(len, texts)) + 2, *_COLUMN_WIDTHS)
                has_dates = bool(cells) and isinstance(cells[0], datetime)
                sheet.set_column(position, position, 20 if has_dates else int(width))
                for row, cell in enumerate(cells, 1):
                    if cell is not None and _write_cell(sheet, row, position, cell):
                        raise InputError(Problem("too long for a cell", name, row + 1, header))
            if prepare:
                prepare(book, sheet)
        try:
            book.close()
        except xlsxwriter.exceptions.FileCreateError as error:
            raise error.args[0] from None


def _laid_out(frame: pd.DataFrame) -> tuple[list[str], list[list[Any]]]:
    """Headers, and columns of plain Python values with None for an empty cell."""
    index = frame.index
    if any(index.names) or index.dtype.kind not in "iu":
        names = [name or "id" for name in index.names]
        frame = frame.reset_index(names=names, allow_duplicates=True)
    columns = []
    for _, column in frame.items():
        if isinstance(column.dtype, np.dtype) and column.dtype.kind == "M":
            moments = column.to_numpy().astype("datetime64[us]")
            cells = moments.tolist()  # a datetime ends at the year 9999; a simulation may not
            cells = [str(moments[i]) if type(c) is int else c for i, c in enumerate(cells)]
        else:
            cells = column.astype(object).where(column.notna(), None).tolist()
            if column.dtype == object:
                cells = [cell.item() if isinstance(cell, np.generic) else cell for cell in cells]
        columns.append(cells)
    return [str(header) for header in frame.columns], columns


def _csv_cells(cells: list[Any]) -> list[str]:
    return ["" if cell is None else _csv_cell(cell) for cell in cells]


def _csv_cell(cell: Any) -> str:
    if isinstance(cell, float):
        text = repr(cell).removesuffix(".0")
        # 1.2340 cannot be taken for a thousand and more, as 1.234 can.
        return text + "0" if text[-4:-3] == "." and DOUBTFUL.fullmatch(text) else text
    if isinstance(cell, int):
        return str(cell).lower()
    return guarded(str(cell))


class _Exact(float):
    """XlsxWriter formats a number to 16 digits, and a float may need 17."""

    def __format__(self, spec: str) -> str:
        return repr(float(self)).removesuffix(".0").upper()


def _write_cell(sheet: Any, row: int, column: int, cell: Any) -> Any:
    """Gives XlsxWriter's status, which is 0 for success."""
    if isinstance(cell, bool):
        return sheet.write_boolean(row, column, cell)
    if isinstance(cell, int | float) and math.isfinite(cell):
        return sheet.write_number(row, column, _Exact(cell))
    if isinstance(cell, datetime) and cell.tzinfo is None:
        return sheet.write_datetime(row, column, cell)
    text = str(cell)
    if text.startswith("<r>") and text.endswith("</r>"):  # XlsxWriter would take it for markup
        return sheet.write_rich_string(row, column, text[0], text[1], text[2:])
    return sheet.write_string(row, column, text)
