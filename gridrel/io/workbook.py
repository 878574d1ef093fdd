"""Reads the sheets of an .xlsx workbook."""

import re
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from gridrel.errors import InputError, Problem
from gridrel.io.limits import MOST_CELLS, MOST_UNPACKED_BYTES, require_file, require_within
from gridrel.io.sheets import BadCell, Sheet
from gridrel.quiet import warnings_ignored

WORKBOOK_SUFFIXES = (".xlsx", ".xlsm")
OTHER_WORKBOOK_SUFFIXES = (".xls", ".xlsb", ".ods")

_INDEX = "xl/workbook.xml"
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")
_MERGED_DOWN = re.compile(rb'mergeCell ref="[A-Z]+(\d+):[A-Z]+(?!\1")\d+"')
_UNCALCULATED = BadCell("its formula has no saved value; open the workbook in Excel and save it")


def sheet_names(path: Path) -> list[str]:
    with _failing_clearly(path), zipfile.ZipFile(path) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
        require_within(unpacked, MOST_UNPACKED_BYTES, "bytes once unpacked", str(path))
        index = ElementTree.fromstring(archive.read(_INDEX))
    return [sheet.attrib["name"] for sheet in index.findall(".//{*}sheet")]


def workbook_sheets(path: Path, names: Iterable[str]) -> dict[str, Sheet]:
    """The named sheets, which are among `sheet_names(path)`."""
    import openpyxl

    with _failing_clearly(path), ExitStack() as stack:
        has_formulas, has_merges, never_calculated = _traits(path)

        def book(*, data_only: bool, read_only: bool) -> Any:
            file = stack.enter_context(path.open("rb"))
            loaded = openpyxl.load_workbook(file, read_only, data_only=data_only, keep_links=False)
            return stack.enter_context(closing(loaded))

        # Only the slow, full load knows of merged cells.
        values = book(data_only=True, read_only=not has_merges)
        formulas = book(data_only=False, read_only=True) if has_formulas else None
        sheets = {}
        for name in names:
            place = f"{path.name}, sheet {name}"
            computed = _formula_cells(formulas[name]) if formulas else set()
            rows, cell_count = [], 0
            for cells in _rows(values[name]):
                cell_count += len(cells)
                require_within(cell_count, MOST_CELLS, "cells or more", place)
                rows.append([_value(cell, computed, never_calculated) for cell in cells])
            if has_merges and rows:
                _fill_merged(rows, values[name].merged_cells.ranges)
            sheets[name] = Sheet(place, rows)
    return sheets


@contextmanager
def _failing_clearly(path: Path) -> Iterator[None]:
    require_file(path)
    try:
        with warnings_ignored():  # openpyxl's, on styles that it would drop
            yield
    except InputError:
        raise
    except PermissionError as error:
        raise InputError(Problem(f"it cannot be read: {error.strerror}", str(path))) from None
    except (
        *(zipfile.BadZipFile, zlib.error, EOFError, OSError),
        *(LookupError, SyntaxError, TypeError, ValueError),  # what openpyxl lets through
    ):
        cause = "it is damaged, has a password, or is not an .xlsx workbook; save it again as one"
        raise InputError(Problem(cause, str(path))) from None


def _traits(path: Path) -> tuple[bool, bool, bool]:
    """Whether there are formulas; cells merged over rows; and values that are yet to compute."""
    has_formulas = has_merges = False
    with zipfile.ZipFile(path) as archive:
        for name in archive.namelist():
            if name.startswith("xl/worksheets/"):
                xml = archive.read(name)
                has_formulas |= bool(_FORMULA.search(xml))
                has_merges |= bool(_MERGED_DOWN.search(xml))
        return has_formulas, has_merges, b'fullCalcOnLoad="1"' in archive.read(_INDEX)


def _rows(sheet: Any) -> Iterable[Any]:
    if hasattr(sheet, "reset_dimensions"):
        sheet.reset_dimensions()  # some programs record too small a size, which would lose rows
    return sheet.iter_rows() if hasattr(sheet, "iter_rows") else ()  # a chart has no rows


def _formula_cells(sheet: Any) -> set[tuple[int, int]]:
    return {(c.row, c.column) for cells in _rows(sheet) for c in cells if c.data_type == "f"}


def _value(cell: Any, computed: set[tuple[int, int]], never_calculated: bool) -> Any:
    value = cell.value
    # A program that writes formulas leaves no value, or a 0. Excel saves "" as type str.
    is_unset = (value is None and cell.data_type != "str") or (never_calculated and value == 0)
    if is_unset and (getattr(cell, "row", 0), getattr(cell, "column", 0)) in computed:
        return _UNCALCULATED
    if cell.data_type == "e":
        return BadCell(f"the cell holds the error {value}")
    if type(value) is int and re.fullmatch("00+", cell.number_format):  # 7 shown as 007
        return str(value).zfill(len(cell.number_format))
    return value


def _fill_merged(rows: list[list[Any]], ranges: Iterable[Any]) -> None:
    """A cell merged over several rows speaks for each of them."""
    for merged in ranges:
        top, *below = rows[merged.min_row - 1 : merged.max_row]
        for row in below:
            row[merged.min_col - 1] = top[merged.min_col - 1]
