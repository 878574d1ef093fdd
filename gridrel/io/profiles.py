"""Reads the profiles table, whose columns the user names."""

import re
from collections.abc import Sequence
from datetime import time, timedelta
from fractions import Fraction

import numpy as np
import pandas as pd

from gridrel.errors import InputError, Problem
from gridrel.io.sheets import Row, Sheet, is_empty
from gridrel.io.tables import read_cells, sheet_frame
from gridrel.model.assumption import Assumption
from gridrel.model.cells import Findings, typed_column
from gridrel.model.columns import Column, plain
from gridrel.model.schema import PROFILE_HOUR, PROFILES
from gridrel.model.settings import Settings

_NUMERIC = re.compile(r"[-+]?[.,]?\d[\d.,: ]*(?:[eE][-+]?\d+)?")
_HOUR_WORDS = {plain(word) for word in (PROFILE_HOUR.name, *PROFILE_HOUR.aliases)}


def profiles_header(rows: Sequence[Row]) -> tuple[int, int]:
    """The header is the row that names the hour, or else the last one before the numbers."""
    filled = [(n, [cell for cell in row if not is_empty(cell)]) for n, row in enumerate(rows)]
    filled = [(position, cells) for position, cells in filled if cells]
    for (position, cells), (_, below) in zip(filled, [*filled[1:], (0, [])], strict=False):
        numbers_follow = below and 2 * sum(map(_is_numeric, below)) > len(below)
        if any(map(_names_hour, cells)) or (numbers_follow and len(cells) >= len(below)):
            return (0, 0) if all(map(_is_numeric, cells)) else (len(cells), position)
    return 0, 0


def profiles_table(sheet: Sheet, settings: Settings, findings: Findings) -> pd.DataFrame:
    """A column of numbers for each profile. A column of hours is checked and dropped."""
    frame = sheet_frame(sheet, profiles_header, findings)
    if frame is None:
        cause = "it needs a header row that names each profile, with numbers below"
        raise InputError(Problem(cause, sheet.place))
    frame = _without_remarks(frame, findings)
    hour_headers = [header for header in frame if _names_hour(header)]
    if len(hour_headers) == len(frame.columns):
        raise InputError(Problem("it has no column of numbers beside the hour", sheet.place))
    columns = {
        header: (
            PROFILE_HOUR if header in hour_headers else Column(header, "number", ""),
            Fraction(1),
        )
        for header in frame.columns.drop_duplicates(keep=False)
    }
    read_cells(frame, columns, sheet, settings, findings)
    for header in hour_headers:
        if header not in columns:
            raise InputError(Problem("the column is repeated", sheet.place, None, header))
        _check_hours(frame[header].to_frame(PROFILE_HOUR.name), findings)
    return frame.drop(columns=hour_headers)


def _without_remarks(frame: pd.DataFrame, findings: Findings) -> pd.DataFrame:
    """Drop the columns that hold only words."""
    is_remark = np.array(
        [
            all(
                is_empty(cell) or (isinstance(cell, str) and not re.search(r"[\d#]", cell))
                for cell in cells.dropna()
            )
            for _, cells in frame.items()
        ],
        dtype=bool,
    )
    for header in frame.columns[is_remark]:
        findings.assumptions.append(
            Assumption(
                f"Column {header!r} of {PROFILES} has no numbers and was not used.",
                f"La columna {header!r} de {PROFILES} no tiene números y no se usó.",
            )
        )
    return frame.loc[:, ~is_remark]


def _check_hours(frame: pd.DataFrame, findings: Findings) -> None:
    hours = typed_column(frame, PROFILE_HOUR, PROFILES, findings).to_numpy()
    if not len(hours) or np.isnan(hours).any():
        return
    expected = np.arange(len(hours)) + (hours[0] == 1)
    # Hours may count through the year, or start again each day.
    by_day = np.arange(len(hours)) % 24 + (hours[0] == 1)
    wrong = np.flatnonzero((hours != expected) & (hours != by_day) & (hours != expected % 24))
    if len(wrong):
        cause = f"hours run in order from 0 or 1, so this one should be {expected[wrong[0]]}"
        findings.problems.append(Problem(cause, PROFILES, frame.index[wrong[0]], PROFILE_HOUR.name))


def _names_hour(cell: object) -> bool:
    return isinstance(cell, str) and plain(cell) in _HOUR_WORDS


def _is_numeric(cell: object) -> bool:
    if isinstance(cell, str):
        return bool(_NUMERIC.fullmatch(cell.strip()))
    return isinstance(cell, int | float | time | timedelta)
