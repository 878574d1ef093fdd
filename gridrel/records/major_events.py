"""The thresholds of major event days in an outage log."""

import pandas as pd

from gridrel.messages.message import Message
from gridrel.records.period import calendar
from gridrel.results.major_days import FEW_DAYS, thresholds_of


def thresholds_h(daily_saidi_h: pd.Series) -> tuple[pd.Series, list[Message]]:
    """The threshold of each year since 1970, from up to five years before it.

    `daily_saidi_h` is indexed by day, in order. A year with no past is judged by its own days.
    """
    daily_saidi_h = daily_saidi_h[daily_saidi_h > 0]
    found = thresholds_of(calendar(daily_saidi_h.index, "Y"), daily_saidi_h.to_numpy())
    notes = []
    if count := int(found.has_no_past.sum()):
        notes.append(Message("years_without_past", count=count))
    if count := int(found.is_rough.sum()):
        notes.append(Message("rough_major_day_threshold", count=count, days=FEW_DAYS))
    return pd.Series(found.saidi_h, found.years).dropna(), notes
