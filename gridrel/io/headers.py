"""Finds a table's header row, and tells which of the schema's columns each header names."""

from collections.abc import Collection, Sequence
from fractions import Fraction
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from gridrel.errors import Problem
from gridrel.io.numbers import show_own_unit
from gridrel.io.sheets import HeaderFinder, Row, is_empty, is_figure
from gridrel.tables.cells import Findings, set_aside
from gridrel.tables.columns import Column, Table, plain


class Meaning(NamedTuple):
    """The column that a header names, and the worth of its unit: None if it names no unit."""

    column: Column
    factor: Fraction | None


Meanings = dict[int, Meaning]  # by the header's position


def header_finder(table: Table, more_words: Collection[str] = ()) -> HeaderFinder:
    """Looks for the row with the most of the table's headers, or of these others."""
    return partial(_best_header, {*map(squeezed, (*table.header_words, *more_words))})


def squeezed(header: str) -> str:
    """A header without even its spaces, so that StartTime is start time."""
    return plain(header).replace("_", "")


def likeliest_header(rows: Sequence[Row]) -> tuple[int, int]:
    """For a table with no known header: the first of the widest rows that hold only words."""
    filled = [[cell for cell in row if not is_empty(cell)] for row in rows]
    widths = [0 if any(map(is_figure, cells)) else len(cells) for cells in filled]
    return (max(widths), int(np.argmax(widths))) if widths else (0, 0)


def known_meanings(
    frame: pd.DataFrame, table: Table, place: str, findings: Findings
) -> tuple[Meanings, list[int]]:
    """What the schema's own headers mean, and the positions of the headers that it lacks."""
    headers = [str(header) for header in frame.columns]
    own_names = {plain(header) for header in headers} & table.by_name.keys()
    meanings: Meanings = {}
    unknown = []
    header_by_name: dict[str, str] = {}
    for position, header in enumerate(headers):
        column, factor = table.meaning_of(header)
        if column is None or (column.name in own_names and plain(header) != column.name):
            unknown.append(position)
        elif column.is_recent and (factor is None or column.name in header_by_name):
            unknown.append(position)  # an older file's own column, which is only like this one
        elif set_aside(frame.iloc[:, position], column, table.name, findings):
            continue
        elif column.name in header_by_name:
            cause = f"{header_by_name[column.name]!r} is also {column.name}; keep one of them"
            findings.problems.append(Problem(cause, place, None, header))
        else:
            meanings[position], header_by_name[column.name] = Meaning(column, factor), header
    return meanings, unknown


def lacking_units(frame: pd.DataFrame, meanings: Meanings) -> list[int]:
    """The positions of the columns whose unit is in neither the header nor the cells."""
    return [
        position
        for position, (column, factor) in meanings.items()
        if factor is None and not show_own_unit(frame.iloc[:, position], column)
    ]


def _best_header(words: set[str], rows: Sequence[Row]) -> tuple[int, int]:
    fits = []
    for row in rows:
        fit = len({squeezed(cell) for cell in row if isinstance(cell, str)} & words)
        # A row of data may hold one word that is also a header, such as "planned".
        fits.append(0 if fit == 1 and any(map(is_figure, row)) else fit)
    return (max(fits), int(np.argmax(fits))) if fits else (0, 0)
