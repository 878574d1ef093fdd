"""Rows that people add to a table for the eye: units under the header, and totals."""

import re
from fractions import Fraction

import numpy as np
import pandas as pd

from gridrel.errors import Problem
from gridrel.io.headers import Meaning, Meanings
from gridrel.io.sheets import has_no_value, is_figure
from gridrel.messages.message import Message
from gridrel.tables.cells import Findings
from gridrel.tables.columns import UNITS, Table, plain

_TOTAL = re.compile(r"(grand?_|sub_?)?(total|totals|totales|totais|sum|suma|soma)(_.*)?")
_UNIT_WORDS = {word for words in UNITS.values() for word in words} | {"pu", "p_u"}
_IN_BRACKETS = re.compile(r"\s*[(\[][^\d]*[)\]]\s*")


def without_extra_rows(
    frame: pd.DataFrame, meanings: Meanings, table: Table, place: str, findings: Findings
) -> pd.DataFrame:
    """The rows of data. A row of units gives its units to `meanings`."""
    if _starts_with_units(frame, meanings):
        for position, meaning in meanings.items():
            header, unit = str(frame.columns[position]), frame.iat[0, position]
            if meaning.column.unit not in UNITS or has_no_value(unit):
                continue
            if found := _in_unit(meaning, header, str(unit), table):
                meanings[position] = found
            else:
                cause = (
                    f"the unit {unit!r} in the row of units is unknown or is not the header's; "
                    f"name the unit in the header alone, such as ({meaning.column.unit})"
                )
                findings.problems.append(Problem(cause, place, frame.index[0], header))
                meanings[position] = Meaning(meaning.column, Fraction(1))  # it has its message
        findings.assumptions.append(Message("row_of_units", place=place, row=str(frame.index[0])))
        frame = frame.iloc[1:]
    if (totals := _total_rows(frame, meanings)).any():
        rows = [str(row) for row in frame.index[totals]]
        findings.assumptions.append(Message("rows_of_totals", place=place, rows=rows))
        frame = frame[~totals]
    return frame


def _starts_with_units(frame: pd.DataFrame, meanings: Meanings) -> bool:
    """Whether the first row has a unit, and no figure, where numbers or times belong."""
    cells = [
        frame.iat[0, position]
        for position, (column, _) in meanings.items()
        if len(frame) and column.type in ("number", "time")
    ]
    others = [cell for cell in cells if not (isinstance(cell, str) and is_unit(cell))]
    if len(others) < len(cells):
        return not any(map(is_figure, others))
    # Where no column has a unit, the row has only dashes.
    first = frame.iloc[0] if cells else ()
    return {str(cell).strip() for cell in first if pd.notna(cell)} - {""} == {"-"}


def is_unit(text: str) -> bool:
    return plain(text) in _UNIT_WORDS or bool(_IN_BRACKETS.fullmatch(text))


def _in_unit(meaning: Meaning, header: str, unit: str, table: Table) -> Meaning | None:
    """The meaning of a header with this unit below it. None if the two do not go together."""
    if meaning.factor is None:  # the unit may also tell a rate per km from that of the whole
        column, factor = table.meaning_of(f"{header} ({unit})")
        if column and factor:
            return Meaning(column, factor)
    factor = UNITS[meaning.column.unit].get(plain(unit))
    return Meaning(meaning.column, factor) if factor and meaning.factor in (None, factor) else None


def _total_rows(frame: pd.DataFrame, meanings: Meanings) -> np.ndarray:
    """Rows that say Total and lack what any real row has, so a load may still be named Total."""
    essential = [
        position
        for position, (column, _) in meanings.items()
        if (column.required and column.type != "number") or column.type == "time"
    ]
    # Looking at each row of a large table would be slow.
    totals = np.zeros(len(frame), bool)
    for position in essential:
        cells = frame.iloc[:, position]
        totals |= cells.isna().to_numpy()
        if cells.dtype == object:
            totals |= cells.isin(["", "-"]).to_numpy()
    if len(essential) < 2:  # the one such cell may hold the word itself
        totals[-1:] = not any(meanings[at].column.name == "id" for at in essential)

    def is_total(row: np.ndarray) -> bool:
        labels = [isinstance(cell, str) and bool(_TOTAL.fullmatch(plain(cell))) for cell in row]
        return any(labels) and all(labels[at] or has_no_value(row[at]) for at in essential)

    totals[totals] = list(map(is_total, frame[totals].to_numpy()))
    return totals
