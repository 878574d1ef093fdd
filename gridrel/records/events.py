"""Tells which rows of a log are steps of one event, and which feeders are one.

Control rooms reuse ids. So an id starts a new event if it comes back after more than 31 days, or in
another utility, or in another substation once the first event has ended. A feeder code that two
substations use is two feeders, unless `customers` is given for the bare code.
"""

from collections.abc import Collection

import numpy as np
import pandas as pd

from gridrel.messages.message import Message
from gridrel.tables.cells import Findings

# Rows under one id that start further apart than this are events that reuse the id.
_LONGEST_EVENT_GAP = np.timedelta64(31, "D")
_PLACES = ("utility", "substation", "place", "feeder", "section", "device", "planned")


def event_numbers(rows: pd.DataFrame, findings: Findings) -> np.ndarray:
    """A number for each event: by its id, or else by its start and place."""
    named = rows["event_id"].notna().to_numpy()
    numbers = _numbered(rows, "event_id", "utility")
    by_place = _numbered(rows, "start", *_PLACES)
    if joined := int(pd.Series(by_place[~named]).duplicated(keep=False).sum()):
        findings.assumptions.append(Message("log_rows_joined", count=joined))
    numbers = np.where(named, numbers, len(rows) + by_place)
    starts = rows["start"].to_numpy()
    numbers = _split_at_gaps(numbers, starts, starts + _LONGEST_EVENT_GAP)
    if "substation" not in rows:
        return numbers
    # Substations may count their events separately, so one id in two of them is one event only
    # if it is under way in both at once.
    ends = starts + np.round(rows["hours"].fillna(0).clip(0).to_numpy() * 3600).astype("m8[s]")
    part = [numbers, _numbered(rows, "substation")]
    first = pd.Series(starts).groupby(part).transform("min").to_numpy()
    return _split_at_gaps(numbers, first, pd.Series(ends).groupby(part).transform("max").to_numpy())


def distinct_feeders(rows: pd.DataFrame, known: Collection[str], findings: Findings) -> pd.Series:
    """Feeder names, as SUBSTATION/FEEDER where substations share a code that is not `known`."""
    names = rows["feeder"]
    for owner in (owner for owner in ("substation", "utility") if owner in rows):
        counts = rows[owner].groupby(names.to_numpy()).nunique()
        if shared := [name for name in counts.index[counts > 1] if name not in known]:
            is_shared = (names.isin(shared) & rows[owner].notna()).to_numpy()
            names = names.copy()
            names[is_shared] = rows[owner].to_numpy()[is_shared] + "/" + names.to_numpy()[is_shared]
            example = names[is_shared].iloc[0]
            findings.assumptions.append(Message("feeders_apart", names=shared, example=example))
    return names


def _numbered(rows: pd.DataFrame, *columns: str) -> np.ndarray:
    """One number for the rows that agree in those of these columns that the log has."""
    keys = [column for column in columns if column in rows]
    return np.asarray(rows.groupby(keys, dropna=False, sort=False).ngroup())


def _split_at_gaps(numbers: np.ndarray, starts: np.ndarray, reaches: np.ndarray) -> np.ndarray:
    """New numbers, which part a row that starts after the reach of all before it in its event."""
    order = np.lexsort((starts, numbers))
    reached = pd.Series(reaches[order]).groupby(numbers[order]).cummax().to_numpy()
    is_new = (np.diff(numbers[order]) != 0) | (starts[order][1:] > reached[:-1])
    split = np.empty_like(numbers)
    split[order] = np.concatenate([[0], np.cumsum(is_new)])
    return split
