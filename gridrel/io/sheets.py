"""A CSV file or a worksheet as a grid of cells, before any of them has a meaning."""

import csv
import io
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date, time, timedelta
from itertools import islice
from numbers import Real
from pathlib import Path
from typing import Any

import pandas as pd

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
_FIGURE = re.compile(r"\s*[-+]?[.,]?\d[-+\d.,:/ TZ]*")
# What people and programs write in a cell that has no value.
_PLACEHOLDER = re.compile(
    r"[-–—?.]*|n[/.]?[ad]\.?|s/[di]|nan|nat|null|none|unknown|not (available|applicable|known)"
    r"|sin datos?|no aplica|desconocid[oa]|sem dados?|n[aã]o informad[oa]|desconhecid[oa]",
    re.IGNORECASE,
)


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
        delimiter = max(_DELIMITERS, key=lambda d: _fit(_head_rows(head, d), find_header))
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


def has_no_value(cell: object) -> bool:
    """Whether a cell is empty, or says so with a word such as n/a."""
    if isinstance(cell, str):
        return bool(_PLACEHOLDER.fullmatch(cell.strip()))
    return pd.isna(cell) is True


def is_figure(cell: object) -> bool:
    """Whether a cell is a number, a date or a time, as no header is."""
    if isinstance(cell, str):
        return bool(_FIGURE.fullmatch(cell))
    return isinstance(cell, Real | date | time | timedelta) and not pd.isna(cell)


def _fit(rows: list[Row], find_header: HeaderFinder) -> tuple[int, int]:
    """How well a delimiter splits a file: by the header, or with none, by the commonest width."""
    fit, _ = find_header(rows)
    widths = [len(row) for row in rows if len(row) > 1]
    return fit, 0 if fit else max(map(widths.count, widths), default=0)


def _head_rows(text: str, delimiter: str) -> list[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    return list(islice(reader, HEAD_ROWS))
