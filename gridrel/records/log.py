"""Reads an outage log into rows that each have a start, a duration and an event."""

from pathlib import Path

import numpy as np
import pandas as pd

from gridrel.errors import InputError, Problem
from gridrel.io.tables import read_table
from gridrel.io.timestamps import SECONDS_PER_DAY, Moments, read_moments
from gridrel.model.assumption import Assumption, counted
from gridrel.model.cells import Findings, checked_headers, typed_column
from gridrel.model.columns import plain
from gridrel.model.settings import Settings
from gridrel.records.schema import LOG, NO_END

_TIME_COLUMNS = [column.name for column in LOG.columns if column.type == "time"]
# Rows under one event id that start further apart than this are events that reuse the id.
_LONGEST_EVENT_GAP = np.timedelta64(31, "D")


def read_log(
    source: str | Path | pd.DataFrame, settings: Settings, findings: Findings
) -> pd.DataFrame:
    """The log's own columns, typed, and these, indexed by the user's row numbers.

    start: on the local clock. hours: NaN with no end, and negative where the end comes first.
    duration_h stays as logged. event: a number. day: the day on which the event began.
    """
    if not isinstance(source, str | Path | pd.DataFrame):
        raise InputError(f"the log must be a path or a DataFrame, not {type(source).__name__}")
    source = source if isinstance(source, pd.DataFrame) else Path(source)
    frame = checked_headers(read_table(source, LOG, settings, findings), LOG, findings)
    if not len(frame):
        raise InputError([*findings.problems, Problem("it has no rows", LOG.name)])
    needs = (("start", "date"), ("end", "end_date", "duration_h"), ("customers", "kva", "load_id"))
    for names in needs:
        if not frame.columns.isin(names).any():
            cause = f"the column is required, or else {' or '.join(names[1:])}"
            findings.problems.append(Problem(cause, LOG.name, None, names[0]))
    rows = pd.DataFrame(
        {
            column.name: typed_column(frame, column, LOG.name, findings).to_numpy()
            for column in LOG.columns
            if column.name in frame and column.type != "time"
        },
        index=frame.index,
    )
    times = frame[[name for name in _TIME_COLUMNS if name in frame]]
    ends = [name for name in ("end", "end_date") if name in times and times[name].dtype == object]
    times = times.assign(**{name: _without_words_for_no_end(times[name]) for name in ends})
    moments = read_moments(times, LOG.name, settings.date_order, findings)
    findings.raise_problems()
    rows["start"], rows["hours"] = _spans(times, moments, rows.get("duration_h"), findings)

    if "planned" in rows:
        outcome = ("taken as unplanned", "se toman como no programadas")
        note_empty(rows["planned"].isna().sum(), "planned", outcome, findings)
        rows["planned"] = rows["planned"].eq("true")
    if "load_id" in rows and "customers" not in rows:
        note_empty(len(rows), "customers", ("1 assumed", "se supone 1"), findings)
        rows["customers"] = 1.0
    if "cause" in rows:  # Rayo and RAYO are one cause
        spellings: dict[str, str] = {}
        causes = rows["cause"].dropna().unique()
        rows["cause"] = rows["cause"].map({c: spellings.setdefault(plain(c), c) for c in causes})
    rows["event"] = _events(rows, findings)
    first_start = rows.groupby("event")["start"].transform("min")
    rows["day"] = first_start.to_numpy().astype("datetime64[D]").astype(int)
    return rows


def note_empty(count: int, column: str, outcome: tuple[str, str], findings: Findings) -> None:
    if count:
        findings.assumptions.append(
            Assumption(
                f"{counted(count, 'log row')} with no {column}: {outcome[0]}.",
                f"{counted(count, 'fila')} del registro sin {column}: {outcome[1]}.",
            )
        )


def _without_words_for_no_end(cells: pd.Series) -> pd.Series:
    words = set(map(plain, NO_END))  # a dash is "" to `plain`
    texts = (cell for cell in cells.unique() if isinstance(cell, str) and not cell[:1].isdigit())
    return cells.mask(cells.isin([text for text in texts if plain(text) in words]), None)


def _joined(day_column: Moments | None, own: Moments | None, count: int) -> Moments:
    """One moment from a column of days and a column of times, either of which may hold both."""
    if day_column is None or own is None:
        nothing = np.full(count, np.nan)
        return own or day_column or Moments(nothing, nothing, nothing)
    return Moments(np.where(np.isnan(own.day), day_column.day, own.day), own.second, own.offset_s)


def _spans(
    times: pd.DataFrame,
    moments: dict[str, Moments],
    duration_h: pd.Series | None,
    findings: Findings,
) -> tuple[np.ndarray, np.ndarray]:
    start = _joined(moments.get("date"), moments.get("start"), len(times))
    end = _joined(moments.get("end_date"), moments.get("end"), len(times))
    logged_s = np.full(len(times), np.nan) if duration_h is None else duration_h.to_numpy() * 3600

    def flag(rows: np.ndarray, columns: tuple[str, str], cause: str) -> None:
        if rows.any():
            findings.flag(LOG.name, times, rows, next(c for c in columns if c in times), cause)

    undated, by_clock = np.isnan(start.day), np.isnan(logged_s)
    flag(undated, ("date", "start"), "the day on which it began is required")
    untimed = "a time of day is required, or else a duration"
    flag(~undated & np.isnan(start.second) & by_clock, ("start", "date"), untimed)
    flag(~np.isnan(end.day) & np.isnan(end.second) & by_clock, ("end", "end_date"), untimed)
    half_zoned = (np.isnan(start.offset_s) != np.isnan(end.offset_s)) & ~np.isnan(end.second)
    flag(half_zoned, ("end", "end_date"), "give both start and end a time zone, or neither")
    findings.raise_problems()

    seconds = end.second - start.second - np.nan_to_num(end.offset_s - start.offset_s)
    # An end with no day of its own is within a day of the start, unless the duration tells more.
    days = np.where(seconds < 0, 1.0, 0.0)
    days = np.fmax(days, np.round((logged_s - seconds) / SECONDS_PER_DAY))
    seconds += np.where(np.isnan(end.day), days, end.day - start.day) * SECONDS_PER_DAY
    seconds = np.where(np.isnan(seconds), logged_s, seconds)
    clock = np.round(np.nan_to_num(start.second) * 1e6).astype(int).astype("timedelta64[us]")
    # To the millisecond, so that rounding cannot carry five minutes past a limit of five.
    return start.day.astype(int).astype("datetime64[D]") + clock, np.round(seconds, 3) / 3600


def _events(rows: pd.DataFrame, findings: Findings) -> np.ndarray:
    """A number for each event: by its id, or else by its start and place."""
    ids = rows["event"] if "event" in rows else pd.Series(None, index=rows.index, dtype=object)
    numbers, _ = pd.factorize(ids)
    if (unnamed := numbers < 0).any():
        keys = [c for c in ("start", "feeder", "section", "device", "planned") if c in rows]
        groups = rows[unnamed].groupby(keys, dropna=False, sort=False).ngroup().to_numpy()
        numbers[unnamed] = numbers.max() + 1 + groups
        if joined := int(pd.Series(groups).duplicated(keep=False).sum()):
            findings.assumptions.append(
                Assumption(
                    f"{joined} log rows with no event share a start and a place with another: "
                    "taken as steps of one event.",
                    f"{joined} filas del registro sin evento comparten inicio y lugar con otra: "
                    "se toman como etapas de un evento.",
                )
            )
    starts = rows["start"].to_numpy()
    order = np.lexsort((starts, numbers))
    is_new = (np.diff(numbers[order]) != 0) | (np.diff(starts[order]) > _LONGEST_EVENT_GAP)
    numbers[order] = np.concatenate([[0], np.cumsum(is_new)])
    return np.asarray(numbers)
