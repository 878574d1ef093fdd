"""Reads dates and times of day. Each file's own cells decide whether the day comes first."""

import re
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta

import numpy as np
import numpy.typing as npt
import pandas as pd

from gridrel.errors import Problem
from gridrel.io.sheets import is_empty
from gridrel.messages.message import Message
from gridrel.tables.cells import Findings
from gridrel.tables.columns import MONTH_BY_WORD

SECONDS_PER_DAY = 86_400

_CLOCK = re.compile(
    r"(?:^|(?<=[\sT,]))(?P<hour>\d{1,2})[:h](?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:[.,]\d+)?))?"
    r"\s*(?:(?P<half>[ap])\.?\s*m\.?)?\s*(?P<zone>Z|UTC|GMT|[-+]\d\d(?::?\d\d)?)?$",
    re.IGNORECASE,
)
_YEAR_FIRST = re.compile(r"(\d{4,6})[-/.](\d\d?)[-/.](\d\d?)|(\d{4})(\d\d)(\d\d)")
_YEAR_LAST = re.compile(r"(\d\d?)[-/.](\d\d?)[-/.](\d{4}|\d\d)")
_BARE_NUMBER = re.compile(r"\d+(?:[.,]\d+)?")
_ALL_DIGITS = re.compile(r"((?:19|20)\d\d[01]\d[0-3]\d)([0-2]\d)([0-5]\d)([0-5]\d)?")
# Only numbers from about 1980 to 2100 are taken for dates, so that a count or an id is not.
_EXCEL_DAYS, _UNIX_SECONDS = (29_000, 73_100), (3.1e8, 4.1e9)
_EXCEL_DAY_OF_1970 = 25_569
_FIX = "name the order with --date-order or the setting `date_order` (dmy or mdy)"
_UNREADABLE = "{} is not a date or time such as 2021-01-16 10:04, 16/01/2021 or 10:04"
# How a date was written.
_CLEAR, _EITHER_ORDER, _TYPED, _EXCEL_SERIAL, _UNIX = range(5)
_NO_DAY = (np.nan, np.nan, np.nan, _CLEAR)
_PARTS = ["year", "month", "day", "form", "second", "offset_s"]


@dataclass(frozen=True)
class Moments:
    """A column of dates, times or both. NaN stands for a part that a cell lacks."""

    day: npt.NDArray[np.float64]  # since 1970
    second: npt.NDArray[np.float64]  # of the day, on the local clock
    offset_s: npt.NDArray[np.float64]  # of the local clock from UTC


def read_moments(
    frame: pd.DataFrame, table: str, date_order: str | None, findings: Findings
) -> dict[str, Moments]:
    """Read each column of `frame`."""
    moments = {name: _typed(cells) for name, cells in frame.items() if cells.dtype.kind == "M"}
    parts = {name: _parts(frame, name, table, findings) for name in frame if name not in moments}
    if not parts:
        return moments
    every = pd.concat(parts)
    month_first = _is_month_first(frame, every, table, date_order, findings)
    for code, cells in (
        ("two_digit_years", every["year"] < 100),
        ("excel_serial_dates", every["form"] == _EXCEL_SERIAL),
        ("unix_times", every["form"] == _UNIX),
    ):
        if cells.any():
            findings.assumptions.append(Message(code, count=int(cells.sum())))
    has_serial_clock = (every["second"][every["form"] == _EXCEL_SERIAL] > 0).any()
    for name, found in parts.items():
        year, month, day, form, second, offset_s = found.to_numpy().T
        swapped = (form == _EITHER_ORDER) & month_first
        month, day = np.where(swapped, day, month), np.where(swapped, month, day)
        year = np.where(year < 100, 1970 + (year + 30) % 100, year)
        months = np.nan_to_num((year - 1970) * 12 + month - 1).astype(int).astype("datetime64[M]")
        first, after = (m.astype("datetime64[D]").astype(float) for m in (months, months + 1))
        unreal = (month < 1) | (month > 12) | (day < 1) | (day > after - first)
        cause = "{} is no real date"
        if (unreal & (form == _EITHER_ORDER)).any():
            cause += f" with the {'month' if month_first else 'day'} first, as in the other rows"
        findings.flag(table, frame, unreal, name, cause)
        serial = form == _EXCEL_SERIAL
        if not has_serial_clock:  # whole numbers are days, not midnights
            second = np.where(serial, np.nan, second)
        moments[name] = Moments(np.where(unreal, np.nan, first + day - 1), second, offset_s)
    return moments


def _typed(cells: pd.Series) -> Moments:
    offset_s = np.full(len(cells), np.nan)
    if cells.dt.tz is not None:
        local = cells.dt.tz_localize(None)
        offset_s = (local - cells.dt.tz_convert(None)).dt.total_seconds().to_numpy()
        cells = local
    stamps = cells.to_numpy().astype("datetime64[us]")
    days = stamps.astype("datetime64[D]")
    day = (days - np.datetime64(0, "D")) / np.timedelta64(1, "D")
    return Moments(day, (stamps - days) / np.timedelta64(1, "s"), offset_s)


def _parts(frame: pd.DataFrame, name: str, table: str, findings: Findings) -> pd.DataFrame:
    """The numbers in each cell. In a date of either order, the first is taken as the day."""
    codes, cells = pd.factorize(frame[name].to_numpy(dtype=object))
    days: dict[str, tuple[float, ...] | None] = {"": _NO_DAY}
    found = [_cell_parts(cell, days) for cell in (*cells, None)]  # an empty cell's code is -1
    unreadable = np.array([parts is None for parts in found])[codes]
    findings.flag(table, frame, unreadable, name, _UNREADABLE)
    numbers = np.array([parts or found[-1] for parts in found], dtype=float)
    return pd.DataFrame(numbers[codes], columns=_PARTS)


def _cell_parts(
    cell: object, days: dict[str, tuple[float, ...] | None]
) -> tuple[float, ...] | None:
    if is_empty(cell):
        return (*_NO_DAY, np.nan, np.nan)
    if isinstance(cell, timedelta):
        return (*_NO_DAY, cell.total_seconds(), np.nan)
    if isinstance(cell, datetime | time):
        second = cell.hour * 3600 + cell.minute * 60 + cell.second + cell.microsecond / 1e6
        offset = cell.utcoffset()
        clock = (second, np.nan if offset is None else offset.total_seconds())
        # Excel keeps a bare time of day as a moment of its first days.
        if isinstance(cell, time) or cell.year <= 1900:
            return (*_NO_DAY, *clock)
        return (cell.year, cell.month, cell.day, _TYPED, *clock)
    if isinstance(cell, date):
        return (cell.year, cell.month, cell.day, _TYPED, np.nan, np.nan)
    text = str(cell).strip().removesuffix(".0") if isinstance(cell, float) else str(cell).strip()
    if compact := _ALL_DIGITS.fullmatch(text):
        text = "{} {}:{}:{}".format(*compact.groups("00"))
    elif _BARE_NUMBER.fullmatch(text) and not _YEAR_FIRST.fullmatch(text):
        return _number_parts(float(text.replace(",", ".")))
    match = _CLOCK.search(text)
    day_text = text[: match.start()].rstrip("T, \xa0") if match else text
    if day_text not in days:
        days[day_text] = _day_parts(day_text)
    day, clock_parts = days[day_text], _clock_parts(match) if match else (np.nan, np.nan)
    return (*day, *clock_parts) if day and clock_parts else None


def _number_parts(number: float) -> tuple[float, ...] | None:
    """A moment as Excel or Unix keeps it."""
    if 0 < number < 1:  # Excel's time of day
        return (*_NO_DAY, round(number * SECONDS_PER_DAY), np.nan)
    if _EXCEL_DAYS[0] <= number < _EXCEL_DAYS[1]:
        seconds = round((number - _EXCEL_DAY_OF_1970) * SECONDS_PER_DAY)
        form, offset_s = _EXCEL_SERIAL, np.nan
    else:
        seconds = round(number / 1000 if number > _UNIX_SECONDS[1] else number)  # or milliseconds
        form, offset_s = _UNIX, 0.0
        if not _UNIX_SECONDS[0] <= seconds < _UNIX_SECONDS[1]:
            return None
    days, second = divmod(seconds, SECONDS_PER_DAY)
    day = date(1970, 1, 1) + timedelta(days)
    return (day.year, day.month, day.day, form, second, offset_s)


def _clock_parts(match: re.Match[str]) -> tuple[float, float] | None:
    hour_text, minute, second_text, half, zone = match.groups()
    hour = int(hour_text)
    if half:
        if hour > 12:
            return None
        hour = hour % 12 + (12 if half in "pP" else 0)
    second = hour * 3600 + int(minute) * 60 + float((second_text or "0").replace(",", "."))
    offset_s = np.nan if zone is None else 0.0
    if zone and zone[0] in "+-":
        offset_s = int(f"{zone[0]}1") * (int(zone[1:3]) * 3600 + int(zone[3:].strip(":") or 0) * 60)
    return (second, offset_s) if second <= SECONDS_PER_DAY else None


def _day_parts(text: str) -> tuple[float, ...] | None:
    if match := _YEAR_FIRST.fullmatch(text):
        return (*(int(part) for part in match.groups() if part), _CLEAR)
    if match := _YEAR_LAST.fullmatch(text):
        return (int(match[3]), int(match[2]), int(match[1]), _EITHER_ORDER)
    months = [MONTH_BY_WORD[w] for w in re.findall(r"[^\W\d]+", text.lower()) if w in MONTH_BY_WORD]
    numbers = re.findall(r"\d+", text)
    if len(months) != 1 or len(numbers) != 2:
        return None
    day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
    return (int(year), months[0], int(day), _CLEAR) if len(year) in (2, 4) else None


def _is_month_first(
    frame: pd.DataFrame, parts: pd.DataFrame, table: str, order: str | None, findings: Findings
) -> bool:
    """`parts` is indexed by column and position."""

    def report(rows: pd.DataFrame, cause: str) -> None:
        name, position = rows.index[0]
        cell = str(frame[name].iloc[position])
        findings.problems.append(Problem(f"{cell!r} {cause}", table, frame.index[position], name))

    either, typed = (parts[parts["form"] == form] for form in (_EITHER_ORDER, _TYPED))
    day_first, month_first = int((either["day"] > 12).sum()), int((either["month"] > 12).sum())
    swappable = typed[typed["day"] != typed["month"]]
    if 0 < len(either) == day_first + month_first and 0 < swappable["day"].max() <= 12:
        report(
            swappable,
            "is a date, while the dates after the 12th are text, so Excel has probably swapped "
            "day and month; import the original again with its own date order",
        )
    if bool(day_first) != bool(month_first):
        return bool(month_first)
    if day_first == month_first > 0 and order is None:  # neither order is the odd one out
        odd = either[either["month"] > 12]
        report(odd, f"has the month first, and as many other rows have the day first; {_FIX}")
    doubtful = either[either["day"] != either["month"]]
    if order is None and not day_first and len(doubtful):
        report(doubtful, f"could have the day or the month first; {_FIX}")
    return order == "mdy" if order else month_first > day_first
