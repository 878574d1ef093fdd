"""A CSV file or a worksheet as a grid of cells, before any of them has a meaning."""

import csv
import io
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

from gridrel.errors import InputError, Problem
from gridrel.io.limits import MOST_CELLS, MOST_ROWS, require_within
from gridrel.io.text import read_text

Row = Sequence[Any]
# Finds the header among the first rows: how well it fits (0 for not at all), and its position.
HeaderFinder = Callable[[Sequence[Row]], tuple[int, int]]

HEAD_ROWS = 100
_DELIMITERS = "\t;|,"  # in a tie the first wins, so a file of one column keeps its commas
_FORMULA = re.compile(r"'*[=+\-@\t\r]")
_TEXT_FORMULA = re.compile(r'="([^"]*)"')


@dataclass(frozen=True)
class BadCell:
    """A workbook cell that has no usable value."""

    cause: str


@dataclass(frozen=True)
class Sheet:
    """The row at position 0 is the user's row 1. An empty cell is None or blank text."""

    place: str
    rows: Sequence[Row]
    delimiter: str | None = None  # None for a worksheet


def csv_sheet(path: Path, find_header: HeaderFinder, encoding: str | None) -> Sheet:
    """Split a text file at the delimiter that it declares, or that gives the best header."""
    text = read_text(path, encoding)
    require_within(text.count("\n"), MOST_ROWS, "rows", str(path))
    if declared := re.match(r'"?sep=(.)"?[,;\t ]*(?=\n)', text, re.IGNORECASE):
        delimiter, text = declared[1], text[declared.end() :]
    else:
        head = text[:100_000]
        delimiter = max(_DELIMITERS, key=lambda d: find_header(_head_rows(head, d))[0])
    require_within(text.count(delimiter), MOST_CELLS, "cells", str(path))
    # Spaces after a closing quote would stop the strict reader, which finds unclosed quotes.
    mark = re.escape(delimiter)
    if '" ' in text:
        text = re.sub(rf'("[^"]*")(?: +(?={mark}|\n|$)(?!"))?', r"\1", text)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    rows: list[Row] = []
    try:
        # Most cells repeat another, and sharing them halves the memory of a large table.
        shared = dict[str, str]().setdefault
        rows.extend(tuple(map(shared, row, row)) for row in reader)
    except csv.Error:
        cause = 'a cell that opens with a quote (") must close with one, or a cell is too long'
        raise InputError(Problem(cause, str(path), len(rows) + 1)) from None
    return Sheet(path.name, rows, delimiter)


def guarded(text: str) -> str:
    """Text for a CSV cell, with an apostrophe before what a spreadsheet would run."""
    return "'" + text if _FORMULA.match(text) else text


def unguarded(text: str) -> str:
    """The reverse of `guarded`. It also undoes ="007", with which exporters keep zeros."""
    if text.startswith("'"):
        return text[1:] if _FORMULA.match(text) else text
    wrapped = _TEXT_FORMULA.fullmatch(text)
    return wrapped[1] if wrapped else text


def is_empty(cell: object) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip())


def _head_rows(text: str, delimiter: str) -> list[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    return list(islice(reader, HEAD_ROWS))
