"""Major event days, by the 2.5 β method of IEEE 1366. Outage logs and simulations share it."""

from typing import NamedTuple

import numpy as np

from gridrel.compiled import Flags, Floats, Ints
from gridrel.results.indices import ratio

_BETAS = 2.5
_YEARS_BEHIND = 5
# Fewer days than this give a threshold too rough to pass without a word.
FEW_DAYS = 30


class Thresholds(NamedTuple):
    """By year that has interruptions: the daily SAIDI above which a day is a major event."""

    years: Ints
    saidi_h: Floats  # missing where there are not two days to judge by
    has_no_past: Flags  # such a year is judged by its own days
    is_rough: Flags


def thresholds_of(year: Ints, daily_saidi_h: Floats) -> Thresholds:
    """Each year's threshold, from the year and the SAIDI, above 0, of each day.

    It is exp(α + 2.5 β), where α and β are the mean and the standard deviation of the logarithm of
    daily SAIDI over the five years before.
    """
    years = np.unique(year)
    place = year - (years[0] if len(years) else 0)
    logs = np.log(daily_saidi_h)
    centre = logs[0] if len(logs) else 0.0  # sums of squares about it keep their precision
    own = np.array([np.bincount(place, (logs - centre) ** power) for power in range(3)], float)
    past = np.zeros_like(own)
    for behind in range(1, _YEARS_BEHIND + 1):
        past[:, behind:] += own[:, :-behind]
    has_no_past = past[0] < 2
    days, sums, squares = np.where(has_no_past, own, past)[:, own[0] > 0]
    variance = ratio(np.maximum(squares - sums**2 / days, 0), days - 1)
    saidi_h = np.exp(centre + sums / days + _BETAS * np.sqrt(variance))
    return Thresholds(years, saidi_h, has_no_past[own[0] > 0], days < FEW_DAYS)


def is_major(daily_saidi_h: Floats, threshold_h: Floats) -> Flags:
    """Whether each day is a major event day."""
    # Where all days are alike, rounding must not lift them above their own mean.
    return np.asarray(daily_saidi_h > threshold_h * (1 + 1e-12))
