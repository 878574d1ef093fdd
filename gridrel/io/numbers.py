"""Reads numbers written with either decimal mark, which each file's own cells decide."""

import re
from collections.abc import Mapping
from datetime import datetime, time, timedelta
from fractions import Fraction
from typing import Any, TypeGuard

import numpy as np
import pandas as pd

from gridrel.errors import Problem
from gridrel.io.sheets import has_no_value
from gridrel.messages.message import Message
from gridrel.tables.cells import Findings
from gridrel.tables.columns import UNITS, Column, plain

DOUBTFUL = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_SPACERS = " \xa0\u202f\u2009'’"
_OTHER_MARK = {".": ",", ",": "."}
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(?:\d+|[1-9]\d{{0,2}}(?:[{other}{_SPACERS}]\d{{3}})+|(?=[{mark}]\d))"
        rf"(?:[{mark}]\d*)?(?:[eE][-+]?\d+)?"
    )
    for mark, other in _OTHER_MARK.items()
}
_TO_PYTHON = {
    mark: str.maketrans(mark, ".", other + _SPACERS) for mark, other in _OTHER_MARK.items()
}
_CLOCK = re.compile(r"(\d+):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?")
_WITH_UNIT = re.compile(r"(.*?\d)\s*((?:1?/)?[^\W\d_].*)")
_HOURS_AND_MINUTES = re.compile(
    r"(?:(\d+) ?d(?:ays?|[ií]as?)? ?)?(?:(\d+) ?h(?:rs?|ours?|oras?)? ?)?"
    r"(?:(\d+) ?m(?:in[a-z]*)? ?)?(?:(\d+) ?s(?:e[cg][a-z]*)?)?"
)
_EXCEL_DAY_ZERO = datetime(1899, 12, 31)
_FIX = "name the decimal mark with --decimal or the setting `decimal`"


def convert_numbers(
    frame: pd.DataFrame,
    columns: Mapping[str, tuple[Column, Fraction]],
    place: str,
    findings: Findings,
    *,
    decimal: str | None,
    comma_delimited: bool,
) -> None:
    """Turn these columns of `frame` into floats, times their unit's factor.

    A cell's own unit, as in 500 m, outranks the header's. What is no number stays as it is,
    for validation to report.
    """
    texts = {name: _distinct_texts(frame[name]) for name in columns}
    amounts = {name: [_amount(text, *columns[name]) for text in texts[name]] for name in columns}
    readings = {name: [_readings(digits) for digits, _ in amounts[name]] for name in columns}
    # The cells that only one mark explains, and those that the two marks read differently.
    proofs: dict[str, list[tuple[str, str]]] = {".": [], ",": []}
    doubts: list[tuple[str, str]] = []
    for name in columns:
        for text, (point, comma) in zip(texts[name], readings[name], strict=True):
            if point != comma:
                found = proofs["."] if comma is None else proofs[","] if point is None else doubts
                found.append((name, text))

    def report(cell: tuple[str, str], cause: str) -> None:
        name, text = cell
        for row in frame.index[frame[name] == text][:1]:
            findings.problems.append(Problem(f"{text.strip()!r} {cause}", place, row, name))

    def both_readings(name: str, text: str) -> list[float]:
        return sorted(value or 0 for value in _readings(_amount(text, *columns[name])[0]))

    proven = [mark for mark in proofs if proofs[mark]]
    if len(proven) == 2:
        mark = decimal or max(proven, key=lambda mark: len(proofs[mark]))
        example = proofs[mark][0][1].strip()
        for cell in proofs[_OTHER_MARK[mark]]:
            report(cell, f"does not have the decimal mark of {example!r} in the same table")
    elif proven:
        mark = proven[0]
        for name, text in doubts if decimal is None else ():
            low, high = both_readings(name, text)
            if columns[name][0].is_count and mark in text and low % 1:
                report((name, text), f"could be {low:g} or {high:g}; write {high:g} with no mark")
    else:
        mark = decimal or "."
        # Where commas part the cells, a point is decimal, but hardly in a count of customers.
        open_doubts = [
            (name, text)
            for name, text in doubts
            if not comma_delimited or "," in text or columns[name][0].is_count
        ]
        if open_doubts and decimal is None:
            low, high = both_readings(*open_doubts[0])
            report(open_doubts[0], f"could be {low:g} or {high:g}; {_FIX}")
        elif decimal == "," and len(open_doubts) < len(doubts):
            findings.assumptions.append(Message("points_separate_thousands", place=place))

    for name, (column, factor) in columns.items():
        values = {}
        for text, (_, worth), (point, comma) in zip(
            texts[name], amounts[name], readings[name], strict=True
        ):
            value = comma if point is None or (mark == "," and comma is not None) else point
            if value is not None:
                values[text] = value * worth.numerator / worth.denominator
        frame[name] = _converted(frame[name], values, column, factor)


def show_own_unit(cells: pd.Series, column: Column) -> bool:
    """Whether each cell shows its unit, as 500 m and 1:30:00 do. 1:30 may be in minutes."""

    def shows(cell: object) -> bool:
        if isinstance(cell, str) and _amount(cell, column, Fraction(1))[0] != cell:
            return True
        is_unclear = isinstance(cell, str) and cell.count(":") == 1
        return column.unit == "h" and not is_unclear and _clock_hours(cell) is not None

    return all(has_no_value(cell) or shows(cell) for cell in cells.drop_duplicates())


def _amount(text: str, column: Column, factor: Fraction) -> tuple[str, Fraction]:
    """A cell without the unit that it ends in, and that unit's worth; else the header's."""
    if column.unit in UNITS and not text[-1:].isdigit() and (parts := _WITH_UNIT.match(text)):
        units, word = UNITS[column.unit], plain(parts[2])
        if worth := units.get(word) or units.get(f"1_{word}"):
            return parts[1], worth
    return text, factor


def _is_long_clock(cell: object) -> TypeGuard[datetime]:
    """Excel keeps 26:30, in a cell shown as h:mm, as a moment of January 1900."""
    return isinstance(cell, datetime) and (cell.year, cell.month) == (1900, 1)


def _clock_hours(cell: object) -> float | None:
    """The hours in a cell such as 1:30, 26:15:00 or 1 h 30 min."""
    if _is_long_clock(cell):
        cell = cell - _EXCEL_DAY_ZERO
    if isinstance(cell, timedelta):
        return cell / timedelta(hours=1)
    if isinstance(cell, time):
        cell = cell.isoformat()
    if isinstance(cell, str) and (clock := _CLOCK.fullmatch(cell.strip())):
        return (int(clock[1]) * 3600 + int(clock[2]) * 60 + float(clock[3] or 0)) / 3600
    if isinstance(cell, str) and (parts := _HOURS_AND_MINUTES.fullmatch(cell.strip().lower())):
        days, hours, minutes, seconds = (int(part or 0) for part in parts.groups())
        return (((days * 24 + hours) * 60 + minutes) * 60 + seconds) / 3600
    return None


def _distinct_texts(cells: pd.Series) -> list[str]:
    return [c for c in cells.unique() if isinstance(c, str)] if cells.dtype == object else []


def _readings(text: str) -> tuple[float | None, float | None]:
    """The value if the decimal mark is a point, and if it is a comma."""
    text = text.strip().replace("−", "-")
    point, comma = _NUMBER["."].fullmatch(text), _NUMBER[","].fullmatch(text)
    return (
        float(text.translate(_TO_PYTHON["."])) if point else None,
        float(text.translate(_TO_PYTHON[","])) if comma else None,
    )


def _converted(
    cells: pd.Series, values: dict[Any, float], column: Column, factor: Fraction
) -> pd.Series:
    if cells.dtype.kind in "iuf":
        return cells.astype(float) * factor.numerator / factor.denominator

    def value_of(cell: Any) -> Any:
        if pd.isna(cell) or (isinstance(cell, str) and not cell.strip()):
            return np.nan
        if isinstance(cell, int | float | np.number) and not isinstance(cell, bool):
            return float(cell) * factor.numerator / factor.denominator
        # Under a header in minutes, 1:30 may be minutes and seconds.
        unclear = factor != 1 and isinstance(cell, str) and cell.count(":") == 1
        hours = _clock_hours(cell) if column.unit == "h" and not unclear else None
        return str(cell) if hours is None else hours

    values |= {"": np.nan, None: np.nan}
    found = [values[cell] if cell in values else value_of(cell) for cell in cells.tolist()]
    return pd.Series(found, index=cells.index, dtype=object).infer_objects()
