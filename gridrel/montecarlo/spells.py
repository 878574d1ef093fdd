"""Samples the weather: a history of spells, with normal weather between them."""

from typing import NamedTuple

import numpy as np

from gridrel.compiled import Floats, Ints
from gridrel.tables.schema import HOURS_PER_YEAR
from gridrel.tables.weather import Weather

NORMAL = 0  # the other kinds of weather are numbered from 1, in the order of the settings


class Spells(NamedTuple):
    """Spell i, of normal weather or another, lasts from `bounds_h[i]` to `bounds_h[i + 1]`."""

    bounds_h: Floats
    weather: Ints


def sample_spells(weathers: list[Weather], random: np.random.Generator, years: int) -> Spells:
    """Exponential spells of normal and of bad weather in turn, each bad one of a random kind.

    The first spell is of each weather with that weather's share of the time. An exponential spell
    has no memory, so the history then starts as if it had been running for ever.
    """
    span_h = float(years * HOURS_PER_YEAR)
    per_year = np.array([weather.per_year for weather in weathers])
    shares = np.array([weather.share_of_time for weather in weathers])
    normal_h = HOURS_PER_YEAR * (1 - shares.sum()) / per_year.sum()
    mean_h = np.array([normal_h, *(weather.duration_h for weather in weathers)])

    opening = random.choice(len(mean_h), p=[1 - shares.sum(), *shares])
    weather = np.array([] if opening == NORMAL else [opening], np.int64)
    lengths_h = random.exponential(mean_h[weather])
    while lengths_h.sum() < span_h:
        more = np.full(2 * int(per_year.sum() * years / 2 + 10), NORMAL)
        more[1::2] = 1 + random.choice(len(weathers), len(more) // 2, p=per_year / per_year.sum())
        weather = np.append(weather, more)
        lengths_h = np.append(lengths_h, random.exponential(mean_h[more]))
    starts_h = np.append(0.0, lengths_h.cumsum()[:-1])
    inside = starts_h < span_h
    return Spells(np.append(starts_h[inside], span_h), weather[inside])
