"""Reads an outage log into rows that each have a start, a duration and an event."""

from collections.abc import Collection
from pathlib import Path

import numpy as np
import pandas as pd

from gridrel.errors import InputError
from gridrel.io.bad_cells import LenientFindings
from gridrel.io.downloads import Download, read_download
from gridrel.io.headers import squeezed
from gridrel.io.sheets import has_no_value
from gridrel.io.timestamps import read_moments
from gridrel.messages.message import Message
from gridrel.model.settings import Settings, Unstated
from gridrel.records.doubtful_columns import are_event_ids, check_customer_minutes, says_unknown
from gridrel.records.events import distinct_feeders, event_numbers
from gridrel.records.schema import LOG, chosen_for
from gridrel.records.spans import spans
from gridrel.records.stage_times import STAGE_COLUMNS, STAMPS, stamped_hours
from gridrel.records.vocabulary import HEADER_PATTERNS, NO_END, THREE_MINUTE_HEADERS
from gridrel.tables.cells import Findings, typed_column
from gridrel.tables.columns import plain

_DOWNLOAD = Download(
    LOG,
    needs=(
        ("start", "date"),
        ("end", "end_date", "duration_h", "customer_minutes", "customer_hours"),
        ("customers", "kva", "load_id"),
    ),
    never_advised=("load_id", "kva", "kw"),
    patterns=HEADER_PATTERNS,
)
_TIME_COLUMNS = ["date", "start", "end_date", "end"]
_AMOUNTS = ("customers", "customer_minutes", "customer_hours", "kva", "kw")
_THREE_MINUTES = 3


def read_log(
    source: str | Path | pd.DataFrame,
    settings: Settings,
    known_feeders: Collection[str],
    findings: LenientFindings,
) -> pd.DataFrame:
    """The log's own columns, typed, and these, indexed by the user's row numbers.

    start: on the local clock. hours: NaN with no start or end, and negative where the end comes
    first. duration_h stays as logged. event: a number, and event_id the log's. day: the day on
    which the event began. unreadable: the first column whose cell could not be read, or None.
    sustained: it is past the momentary limit. remarks: a checksum of its unused cells.
    noticed, dispatched, located: hours from the row's start.
    """
    if not isinstance(source, str | Path | pd.DataFrame):
        raise InputError(f"the log must be a path or a DataFrame, not {type(source).__name__}")
    source = source if isinstance(source, pd.DataFrame) else Path(source)
    findings.dispensable = STAGE_COLUMNS
    download = read_download(source, _DOWNLOAD, chosen_for(LOG, settings), settings, findings)
    frame = download.frame
    for name in frame.columns.intersection([*_TIME_COLUMNS, *STAMPS, "event", "voltage"]):
        frame[name] = _without_words(frame[name], NO_END if name.startswith("end") else ())
    rows = pd.DataFrame(
        {
            column.name: typed_column(frame, column, LOG.name, findings).to_numpy()
            for column in LOG.columns
            if column.name in frame and column.type != "time"
        },
        index=frame.index,
    )
    times = frame[[name for name in _TIME_COLUMNS if name in frame]]
    moments = read_moments(times, LOG.name, settings.date_order, findings)
    findings.raise_problems()
    rows["start"], rows["hours"] = spans(times, moments, rows.get("duration_h"), findings)
    rows = rows.assign(**stamped_hours(times, frame.filter(STAMPS), settings.date_order, findings))
    for name in STAGE_COLUMNS:
        if (is_bad := findings.flagged([name], len(rows))).any():
            rows[name] = rows[name].mask(is_bad)
            note = Message("stage_cells_unreadable", count=int(is_bad.sum()), column=name)
            findings.assumptions.append(note)
    unknown = {name: says_unknown(frame[name]) for name in _AMOUNTS if name in frame}
    rows["unreadable"] = findings.unreadable_columns(len(rows), unknown)
    rows["remarks"] = _checksums(download.unused)

    _fill_gaps(rows, findings)
    _use_customer_minutes(rows, download.unused, findings)
    rows["sustained"] = _is_sustained(rows["hours"], settings, download.headers, findings)
    if (header := download.by_pattern.get("event")) and not are_event_ids(rows):
        del rows["event"]
        findings.assumptions.append(Message("header_holds_no_events", header=header))
    if "cause" in rows:  # Rayo and RAYO are one cause
        spellings: dict[str, str] = {}
        causes = rows["cause"].dropna().unique()
        rows["cause"] = rows["cause"].map({c: spellings.setdefault(plain(c), c) for c in causes})
    if "feeder" in rows:
        rows["feeder"] = distinct_feeders(rows, known_feeders, findings)
    if "utility" in rows and len(names := rows["utility"].dropna().unique()) > 1:
        findings.assumptions.append(Message("log_of_several_utilities", names=names.tolist()))
    rows["event_id"] = rows.get("event")
    dated, events = rows["start"].notna().to_numpy(), np.full(len(rows), -1)
    events[dated] = event_numbers(rows[dated], findings)
    rows["event"] = events
    first_start = rows.groupby("event")["start"].transform("min")
    rows["day"] = first_start.to_numpy().astype("datetime64[D]").astype(np.int64)
    return rows


def _without_words(cells: pd.Series, words: Collection[str]) -> pd.Series:
    """Empty the cells that say that they have no value, or that hold one of these words."""
    if cells.dtype != object:
        return cells
    words = set(map(plain, words))
    texts = (cell for cell in cells.unique() if isinstance(cell, str) and not cell[:1].isdigit())
    rows = cells.isin([text for text in texts if has_no_value(text) or plain(text) in words])
    return pd.Series(np.where(rows, None, cells), cells.index, object)


def _is_sustained(
    hours: pd.Series, settings: Settings, headers: list[str], findings: Findings
) -> pd.Series:
    """IEEE 1366 counts what is longer than its limit. ANEEL and Ofgem count three minutes too."""
    limit_h = round(settings.momentary_minutes * 60, 3) / 3600
    is_theirs = any(THREE_MINUTE_HEADERS.fullmatch(squeezed(header)) for header in headers)
    if settings.momentary_minutes == _THREE_MINUTES:
        if count := int((hours == limit_h).sum()):
            code = "three_minutes_counted" if is_theirs else "three_minutes_not_counted"
            findings.assumptions.append(Message(code, count=count))
        return hours >= limit_h if is_theirs else hours > limit_h
    count = int(hours.between(_THREE_MINUTES / 60, limit_h).sum())
    if count and is_theirs and isinstance(settings.momentary_minutes, Unstated):
        findings.assumptions.append(Message("regulator_counts_three_minutes", count=count))
    return hours > limit_h


def _checksums(cells: pd.DataFrame) -> np.ndarray:
    sums = np.zeros(len(cells), np.uint64)
    for _, column in cells.items():
        try:
            codes = pd.factorize(column)[0]
        except TypeError:  # a DataFrame's cells may be lists
            codes = pd.factorize(column.astype(str))[0]
        sums = pd.util.hash_array(sums + codes.astype(np.uint64))
    return sums


def _fill_gaps(rows: pd.DataFrame, findings: Findings) -> None:
    if "reinterruption" in rows:
        rows["reinterruption"] = rows["reinterruption"].eq(True)
        if count := int(rows["reinterruption"].sum()):
            findings.assumptions.append(Message("log_reinterruptions", count=count))
    if "planned" in rows:
        if count := int(rows["planned"].isna().sum()):
            findings.assumptions.append(Message("log_rows_without_planned", count=count))
        rows["planned"] = rows["planned"].eq("true")
    if "load_id" in rows and "customers" not in rows:
        findings.assumptions.append(Message("log_rows_without_customers", count=len(rows)))
        rows["customers"] = 1.0


def _use_customer_minutes(rows: pd.DataFrame, unused: pd.DataFrame, findings: Findings) -> None:
    """Leave the log's own figure in customer_hours, and take a missing duration from it."""
    if "customer_minutes" in rows:
        own_h = rows.pop("customer_minutes") / 60
        rows["customer_hours"] = own_h.where(own_h.notna(), rows.get("customer_hours", np.nan))
    check_customer_minutes(rows, unused, findings)
    if "customer_hours" not in rows or "customers" not in rows:
        return
    mean_h = rows["customer_hours"] / rows["customers"].where(rows["customers"] > 0)
    endless = rows["hours"].isna() & rows["start"].notna() & (mean_h > 0)
    if count := int(endless.sum()):
        rows["hours"] = np.where(endless, np.round(mean_h * 3600, 3) / 3600, rows["hours"])
        findings.assumptions.append(Message("log_durations_from_customer_minutes", count=count))
