"""The stages of a fault in a log: notice, preparing the crew, locating, and the repair itself.

A log gives each as a duration, or gives the moment at which it ended.
"""

import numpy as np
import pandas as pd

from gridrel.io.bad_cells import LenientFindings
from gridrel.io.timestamps import read_moments
from gridrel.messages.message import Message
from gridrel.records.schema import LOG
from gridrel.records.spans import spans
from gridrel.tables.validation import STAGES, SWITCHING_STAGES

STAMPS = ["noticed", "dispatched", "located"]  # the end of each of SWITCHING_STAGES
STAGE_COLUMNS = [*STAGES, *STAMPS]
# Stages that are each rounded to a tenth of an hour may pass the outage's end by this much.
_ROUNDING_H = 0.15


def stamped_hours(
    times: pd.DataFrame, stamps: pd.DataFrame, date_order: str | None, findings: LenientFindings
) -> dict[str, np.ndarray]:
    """The hours from each outage's start until it was noticed, a crew set out, or it was found.

    `times` has the log's columns of start and end, and `stamps` those of STAMPS that it has.
    """
    hours, starts = {}, times.filter(["date", "start"])
    for name, cells in stamps.items():
        # Read beside the other times, which settle whether the day comes first, but with findings
        # of its own: a fault in it must not refuse the log.
        own, beside = LenientFindings(), times.assign(**{name: cells})
        moments = read_moments(beside, LOG.name, date_order, own)
        until = {column: moments[column] for column in starts} | {"end": moments[name]}
        _, hours[name] = spans(starts.assign(end=cells), until, None, own)
        is_given = cells.map(lambda cell: pd.notna(cell) and str(cell).strip() != "").to_numpy(bool)
        is_bad = is_given & (np.isnan(hours[name]) | bool(own.problems))
        findings.flag(LOG.name, stamps, is_bad, name, "{} is no time")
    return hours


def fault_stages(rows: pd.DataFrame, longest_h: pd.Series, notes: list[Message]) -> pd.DataFrame:
    """By event, the stages that the log has, and `found_h`: from the fault until it was found.

    `longest_h` is the longest interruption of each permanent fault, and NaN for other events.
    """
    if not rows.columns.isin(STAGE_COLUMNS).any():
        return pd.DataFrame({"found_h": np.nan}, longest_h.index)
    event, given = rows["event"].to_numpy(), rows.reindex(columns=STAGE_COLUMNS).astype(float)
    late_h = (rows["start"] - rows["start"].groupby(event).transform("min")) / pd.Timedelta("1h")
    given[STAMPS] = given[STAMPS].add(late_h, axis=0)
    given = given.groupby(event).min()[longest_h.notna()]

    stages, ended_h = given[STAGES].copy(), pd.Series(0.0, given.index)
    for stage, stamp in zip(SWITCHING_STAGES, STAMPS, strict=True):
        stages[stage] = stages[stage].fillna(given[stamp] - ended_h)
        if stage == "notice_h" and stages[stage].isna().all():
            continue  # many logs start an outage at the first call
        ended_h = given[stamp].fillna(ended_h + stages[stage])
    stages["found_h"] = ended_h

    searched_h = np.fmax(stages[SWITCHING_STAGES].sum(axis=1), ended_h)
    is_odd = (stages < 0).any(axis=1) | (searched_h > longest_h[given.index] + _ROUNDING_H)
    count, staged = int(is_odd.sum()), int(stages.notna().any(axis=1).sum())
    if 2 * count > staged:
        notes.append(Message("stages_doubtful", count=count, staged=staged))
        return pd.DataFrame({"found_h": np.nan}, longest_h.index)
    if count:
        notes.append(Message("stages_left_out", count=count))
    stages = stages[~is_odd]
    if found := int(stages["found_h"].notna().sum()):
        notes.append(Message("stages_fitted", count=found, faults=len(given)))
        if given[["notice_h", *STAMPS]].isna().all(axis=None):
            notes.append(Message("stages_without_notice"))
    elif staged:
        notes.append(Message("stages_incomplete"))
    has_figures = stages.notna().any() | (stages.columns == "found_h")
    return stages.loc[:, has_figures].reindex(longest_h.index)
