"""Major event days, by the 2.5 β method of IEEE 1366."""

import numpy as np
import pandas as pd

from gridrel.messages.message import Message
from gridrel.model.assumption import Assumption, counted
from gridrel.records.period import calendar

_BETAS = 2.5
_YEARS_BEHIND = 5
# Fewer days than this give a threshold too rough to pass without a word.
_FEW_DAYS = 30


def thresholds_h(daily_saidi_h: pd.Series) -> tuple[pd.Series, list[Message]]:
    """The threshold of each year since 1970, from up to five years before it.

    `daily_saidi_h` is indexed by day, in order. A year with no past is judged by its own days.
    """
    daily_saidi_h = daily_saidi_h[daily_saidi_h > 0]
    years, logs = calendar(daily_saidi_h.index, "Y"), np.log(daily_saidi_h.to_numpy())
    thresholds, pastless, rough = {}, 0, 0
    for year in np.unique(years):
        past, own, after = np.searchsorted(years, [year - _YEARS_BEHIND, year, year + 1])
        if own - past < 2:
            pastless += 1
        sample = logs[past : own if own - past >= 2 else after]
        rough += len(sample) < _FEW_DAYS
        if len(sample) >= 2:
            thresholds[year] = np.exp(sample.mean() + _BETAS * sample.std(ddof=1))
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
                f"fewer than {_FEW_DAYS} days with interruptions.",
                f"{counted(rough, 'año')} con un umbral de evento mayor poco firme, de menos de "
                f"{_FEW_DAYS} días con interrupciones.",
            )
        )
    return pd.Series(thresholds, dtype=float), notes
