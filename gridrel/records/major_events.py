"""The thresholds of major event days in an outage log."""

import pandas as pd

from gridrel.messages.message import Message
from gridrel.model.assumption import Assumption, counted
from gridrel.records.period import calendar
from gridrel.results.major_days import FEW_DAYS, thresholds_of


def thresholds_h(daily_saidi_h: pd.Series) -> tuple[pd.Series, list[Message]]:
    """The threshold of each year since 1970, from up to five years before it.

    `daily_saidi_h` is indexed by day, in order. A year with no past is judged by its own days.
    """
    daily_saidi_h = daily_saidi_h[daily_saidi_h > 0]
    found = thresholds_of(calendar(daily_saidi_h.index, "Y"), daily_saidi_h.to_numpy())
    pastless, rough = int(found.has_no_past.sum()), int(found.is_rough.sum())
    notes = []
    if pastless:
        notes.append(
            Assumption(
                f"{counted(pastless, 'year')} with no earlier record: major event days are "
                "judged by the year's own days.",
                f"{counted(pastless, 'año')} sin registro anterior: los días de evento mayor se "
                "juzgan con los días del propio año.",
            )
        )
    if rough:
        notes.append(
            Assumption(
                f"{counted(rough, 'year')} with a rough threshold for major event days, from "
                f"fewer than {FEW_DAYS} days with interruptions.",
                f"{counted(rough, 'año')} con un umbral de evento mayor poco firme, de menos de "
                f"{FEW_DAYS} días con interrupciones.",
            )
        )
    return pd.Series(found.saidi_h, found.years).dropna(), notes
