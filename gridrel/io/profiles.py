"""Reads the profiles table, whose columns the user names."""

import re
from collections.abc import Iterator, Sequence
from datetime import date, time, timedelta
from fractions import Fraction
from itertools import pairwise

import numpy as np
import pandas as pd

from gridrel.errors import InputError, Problem
from gridrel.io.extra_rows import is_unit, without_extra_rows
from gridrel.io.headers import Meaning
from gridrel.io.sheets import Row, Sheet, is_empty
from gridrel.io.tables import read_cells, sheet_frame
from gridrel.io.timestamps import read_moments
from gridrel.messages.message import Message
from gridrel.model.settings import Settings
from gridrel.tables.cells import Findings, typed_column
from gridrel.tables.columns import Column
from gridrel.tables.profiles import (
    HOURS_PER_DAY,
    STEP_H_BY_LENGTH,
    Timing,
    names_hour,
    out_of_step,
    regular_step_h,
    typed_profiles,
)
from gridrel.tables.schema import HOURS_PER_YEAR, PROFILE_HOUR, PROFILES, PROFILES_TABLE

_NUMERIC = re.compile(r"[-+]?[.,]?\d[\d.,: ]*(?:[eE][-+]?\d+)?")
_CLOCK = re.compile(r"\d:\d\d")
_DATE = re.compile(r"\s*\d{1,4}([-/.])(\d\d?|[^\W\d]{3,})\1(\d\d?|\d{4})(?!\d)")
_DATE_FORMAT = re.compile(r"([dmyahs]{2,4}[-/.: ]+)+[dmyahs]{2,4}", re.IGNORECASE)
_SERIAL_DAYS = (25_569, 73_051)  # the years 1970 to 2099


def profiles_header(rows: Sequence[Row]) -> tuple[int, int]:
    """The header is the row that names the hour, or else the last one before the numbers."""
    filled = [(n, [cell for cell in row if not is_empty(cell)]) for n, row in enumerate(rows)]
    filled = [(position, cells) for position, cells in filled if cells]
    filled = filled[:1] + [
        row for above, row in pairwise(filled) if not _are_units(row[1], above[1])
    ]
    for (position, cells), (_, below) in zip(filled, [*filled[1:], (0, [])], strict=False):
        numbers_follow = below and 2 * sum(map(_is_numeric, below)) > len(below)
        if any(map(names_hour, cells)) or (numbers_follow and len(cells) >= len(below)):
            return (0, 0) if all(map(_is_numeric, cells)) else (len(cells), position)
    return 0, 0


def _are_units(cells: Sequence[object], above: Sequence[object]) -> bool:
    """Whether a row only gives the units of the header above it, as `dd/mm/yyyy, kW, kW` does."""
    could_be_header = len(above) >= max(len(cells), 2) and not any(map(_is_numeric, above))
    return could_be_header and all(
        isinstance(cell, str)
        and (cell.strip() == "-" or is_unit(cell) or _DATE_FORMAT.fullmatch(cell.strip()))
        and not (names_hour(cell) and cell.isalpha())  # it is the header, below a title
        for cell in cells
    )


def profiles_table(sheet: Sheet, settings: Settings, findings: Findings) -> pd.DataFrame:
    """The hourly profiles of a sheet. Its columns of hours or of timestamps give the step."""
    frame = sheet_frame(sheet, profiles_header, findings)
    if frame is None:
        cause = "it needs a header row that names each profile, with numbers below"
        raise InputError(Problem(cause, sheet.place))
    numbers = dict.fromkeys(range(frame.shape[1]), Meaning(Column("", "number", ""), Fraction(1)))
    frame = without_extra_rows(frame, numbers, PROFILES_TABLE, sheet.place, findings)
    frame = _without_remarks(frame, findings)
    for header in frame.columns[frame.columns.duplicated()]:
        raise InputError(Problem("the column is repeated", sheet.place, None, header))
    stamps = [h for h in timestamp_columns(frame) if not names_hour(h) or _is_dated(frame[h])]
    hours = [header for header in frame if names_hour(header) and header not in stamps]
    values = frame.drop(columns=stamps)
    if len(hours) == len(values.columns):
        raise InputError(Problem("it has no column of numbers beside the hour", sheet.place))
    columns = {
        header: (PROFILE_HOUR if header in hours else Column(header, "number", ""), Fraction(1))
        for header in values
    }
    problems_before = len(findings.problems)
    read_cells(values, columns, sheet, settings, findings)
    step_h, hour_of_start, dated = None, 0.0, Timing()
    for header in hours:
        step_h = _step_of_hours(values[header].to_frame(PROFILE_HOUR.name), bool(stamps), findings)
        hour_of_start = float(values[header].iloc[0]) % HOURS_PER_DAY if step_h else 0.0
    for header in values.columns.drop(hours):
        if (serial := _timing_of_serial_dates(values[header])) is not None:
            values, dated = values.drop(columns=header), serial
    if stamps and (step_h or dated.step_h) is None:
        dated = timing_of_timestamps(frame[stamps], settings, findings)
    elif stamps:
        dated = dated._replace(start_h=start_of_timestamps(frame[stamps], settings))
    # Dates may leave the time of day to the column of hours.
    start_h = dated.start_h + (0.0 if dated.start_h % HOURS_PER_DAY else hour_of_start)
    if len(findings.problems) > problems_before:  # lengths cannot be judged with a doubtful step
        findings.raise_problems()
    profiles = typed_profiles(
        values.drop(columns=hours), findings, Timing(step_h or dated.step_h, start_h)
    )
    return profiles if len(findings.problems) == problems_before else _placeholders(profiles)


def _timing_of_serial_dates(cells: pd.Series) -> Timing | None:
    """That of the cells, if they are timestamps that Excel saved as its numbers of days."""
    days = pd.to_numeric(cells, errors="coerce").to_numpy(float)
    if len(days) < 2 or not np.all((days > _SERIAL_DAYS[0]) & (days < _SERIAL_DAYS[1])):
        return None
    step_h, odd = regular_step_h(HOURS_PER_DAY * days)
    start_h = HOURS_PER_DAY * (days[0] - _SERIAL_DAYS[0])
    return Timing(step_h, start_h) if odd is None and step_h <= HOURS_PER_DAY else None


def _placeholders(profiles: pd.DataFrame) -> pd.DataFrame:
    """Flat profiles under the same names, so that the other tables can still be checked."""
    return pd.DataFrame(1.0, range(HOURS_PER_DAY), profiles.columns)


def timestamp_columns(frame: pd.DataFrame) -> list[str]:
    """The columns whose first cell is a date or a time of day."""
    return [
        header
        for header, cells in frame.iloc[:1].items()
        for cell in cells
        if isinstance(cell, time | timedelta) or _is_dated(cells) or _CLOCK.search(str(cell))
    ]


def _is_dated(cells: pd.Series) -> bool:
    first = cells.iloc[0]
    return isinstance(first, date) or bool(_DATE.match(str(first)))


def timing_of_timestamps(stamps: pd.DataFrame, settings: Settings, findings: Findings) -> Timing:
    """The step and the start, from a column of timestamps, or one of dates and one of times.

    Where the day and the month could be either way round, the order that gives even steps holds.
    """
    attempts = []
    for times_h, trial in _readings(stamps, settings):
        step_h, odd = regular_step_h(times_h)
        if not trial.problems:
            if odd is None:
                return Timing(step_h, float(np.nan_to_num(times_h[0])))
            place = (PROFILES, stamps.index[odd], str(stamps.columns[0]))
            trial.problems.append(Problem(out_of_step(step_h), *place))
        attempts.append((len(trial.problems), -(odd or 0), trial.problems))
    findings.problems += min(attempts, key=lambda attempt: attempt[:2])[2]
    return Timing(1.0)


def start_of_timestamps(stamps: pd.DataFrame, settings: Settings) -> float:
    """`Timing.start_h`, where the step is known without them; 0 if they cannot be read.

    Of the two orders of day and month, the true one has the shorter leaps.
    """
    first_days = stamps.iloc[: len(stamps) // 100 + 2]  # three days of a year
    readings = [
        times_h
        for times_h, trial in _readings(first_days, settings)
        if not trial.problems and not np.isnan(times_h[0])
    ]
    return float(min(readings, key=np.nanvar, default=[0.0])[0])


def _readings(stamps: pd.DataFrame, settings: Settings) -> Iterator[tuple[np.ndarray, Findings]]:
    """The rows' hours since 1970, and what is wrong, for each order that day and month may have."""
    for order in [settings.date_order] if settings.date_order else ["dmy", "mdy"]:
        trial = Findings()
        columns = read_moments(stamps, PROFILES, order, trial).values()
        days = next((c.day for c in columns if not np.isnan(c.day).all()), 0.0)
        seconds = next((c.second for c in columns if np.nan_to_num(c.second).any()), 0.0)
        yield np.zeros(len(stamps)) + HOURS_PER_DAY * days + np.nan_to_num(seconds) / 3600, trial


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
        findings.assumptions.append(Message("profile_without_numbers", column=header))
    return frame.loc[:, ~is_remark]


def _step_of_hours(frame: pd.DataFrame, has_dates: bool, findings: Findings) -> float | None:
    """The step that a column of hours gives, if it gives one."""
    hours = typed_column(frame, PROFILE_HOUR, PROFILES, findings).to_numpy()
    if len(hours) < 2 or np.isnan(hours).any():
        return None
    per_hour = max(int(np.argmax(hours != hours[0])), 1)  # as in 0, 0, 0, 0, 1 for quarter-hours
    if len(hours) % per_hour or np.ptp(hours.reshape(-1, per_hour), axis=1).any():
        per_hour = 1
    step_h, odd = regular_step_h(hours[::per_hour], summer_time=has_dates)
    if odd is not None:
        expected = hours[(odd - 1) * per_hour] + step_h
        cause = f"hours run in order and in even steps, so this one should be {expected:g}"
        row = frame.index[odd * per_hour]
        findings.problems.append(Problem(cause, PROFILES, row, PROFILE_HOUR.name))
    # A column that counts to 35,040 numbers the rows of a year, and not the hours of four.
    counts_rows = (
        step_h == 1 and STEP_H_BY_LENGTH.get(len(hours), 1) < 1 and hours[-1] > HOURS_PER_YEAR
    )
    return None if counts_rows else step_h / per_hour


def _is_numeric(cell: object) -> bool:
    if isinstance(cell, str):
        return bool(_NUMERIC.fullmatch(cell.strip()) or _DATE.match(cell) or _CLOCK.search(cell))
    return isinstance(cell, int | float | date | time | timedelta)
