"""From a log's columns of dates and times to when each row began, and how long it lasted."""

from dataclasses import replace

import numpy as np
import pandas as pd

from gridrel.io.bad_cells import LenientFindings
from gridrel.io.timestamps import SECONDS_PER_DAY, Moments
from gridrel.records.schema import LOG


def _joined(day_column: Moments | None, own: Moments | None, count: int) -> Moments:
    """One moment from a column of days and a column of times, either of which may hold both."""
    if day_column is None or own is None:
        nothing = np.full(count, np.nan)
        return own or day_column or Moments(nothing, nothing, nothing)
    return Moments(np.where(np.isnan(own.day), day_column.day, own.day), own.second, own.offset_s)


def spans(
    times: pd.DataFrame,
    moments: dict[str, Moments],
    duration_h: pd.Series | None,
    findings: LenientFindings,
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's start on the local clock, and its hours; NaN where it has no start or end."""
    start = _joined(moments.get("date"), moments.get("start"), len(times))
    end = _joined(moments.get("end_date"), moments.get("end"), len(times))
    # An end on a day that cannot be read must not pass for one on the day of the start.
    bad_end_day = findings.flagged(("end", "end_date"), len(times)) & np.isnan(end.day)
    end = replace(end, second=np.where(bad_end_day, np.nan, end.second))
    logged_s = np.full(len(times), np.nan) if duration_h is None else duration_h.to_numpy() * 3600

    def flag(rows: np.ndarray, columns: tuple[str, str], cause: str) -> None:
        if rows.any():
            findings.flag(LOG.name, times, rows, next(c for c in columns if c in times), cause)

    undated, by_clock = np.isnan(start.day), np.isnan(logged_s)
    flag(undated, ("date", "start"), "the day on which it began is required")
    untimed = "a time of day is required, or else a duration"
    by_clock &= "end" in times or "end_date" in times
    flag(~undated & np.isnan(start.second) & by_clock, ("start", "date"), untimed)
    flag(~np.isnan(end.day) & np.isnan(end.second) & by_clock, ("end", "end_date"), untimed)
    half_zoned = (np.isnan(start.offset_s) != np.isnan(end.offset_s)) & ~np.isnan(end.second)
    half_zoned &= ~undated
    flag(half_zoned, ("end", "end_date"), "give both start and end a time zone, or neither")

    seconds = end.second - start.second - np.nan_to_num(end.offset_s - start.offset_s)
    # An end with no day of its own is within a day of the start, unless the duration tells more.
    days = np.where(seconds < 0, 1.0, 0.0)
    days = np.fmax(days, np.round((logged_s - seconds) / SECONDS_PER_DAY))
    seconds += np.where(np.isnan(end.day), days, end.day - start.day) * SECONDS_PER_DAY
    seconds = np.where(np.isnan(seconds), logged_s, seconds)
    seconds[undated | half_zoned] = np.nan
    clock = np.round(np.nan_to_num(start.second) * 1e6).astype(int).astype("timedelta64[us]")
    starts = np.nan_to_num(start.day).astype(int).astype("datetime64[D]") + clock
    starts[undated] = np.datetime64("NaT")
    # To the millisecond, so that rounding cannot carry five minutes past a limit of five.
    return starts, np.round(seconds, 3) / 3600
