"""Storms, fitted to the faults in an outage log.

The major event days that hold far more faults than usual give a first count of the storms. That
count is too low, since a short storm makes no major event day. So it is refined by maximum
likelihood, in the very model that a simulation uses: spells of normal weather and of storm are
exponential, and faults come at a steady rate within each. This is a Markov-modulated Poisson
process, whose likelihood the forward recursion of a hidden Markov model gives. The backward
recursion then gives each fault's chance of having come in a storm.

Where the log has no times of day, or the refined fit is no storm but a busy season, say, the first
count stands.

A kind of section that storms spare is left out of the weather's `kinds`.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gridrel.compiled import Floats, kernel, subroutine
from gridrel.messages.message import Message
from gridrel.tables.schema import HOURS_PER_YEAR, LINE_KINDS

_LEAST_YEARS = 2
_LEAST_STORMS = 5
# A gain in log-likelihood that faults at a steady rate reach less than once in a thousand logs.
_LEAST_GAIN = 10.0
_STORM_HOURS = (0.5, 240.0)
_MOST_SHARE_OF_TIME = 0.1


class StormFit(NamedTuple):
    """`weather` is a `[weather.storm]` table, or empty where the log shows no storms."""

    weather: dict[str, Any]
    notes: list[Message]


class _Storms(NamedTuple):
    per_year: float
    duration_h: float
    share_of_faults: float
    in_storm: Floats  # by fault: the chance that it came in one


def fit_storms(faults: pd.DataFrame, major_days: pd.Index, years: float) -> StormFit:
    """Fit one kind of bad weather to a log of so many years.

    `faults` has a row for each: its `kind` of section, its `start_h` and `day` since 1970, and the
    `fixing_h` from switching to repair, where that is known. `major_days` count from 1970 too.
    """
    if years < _LEAST_YEARS - 0.01:
        return StormFit({}, [Message("log_too_short_for_storms", years=_LEAST_YEARS)])
    faults = faults.sort_values("start_h", kind="stable")
    storms = _storms(faults, major_days, years)
    if storms is not None:
        # Storms spare some kinds of section, such as cables, whose faults only blur the fit.
        shares = pd.Series(storms.in_storm, faults.index).groupby(faults["kind"]).mean()
        spared = shares.index[shares < storms.in_storm.mean() / 2]
        if len(spared):
            faults = faults[~faults["kind"].isin(spared)]
            storms = _storms(faults, major_days, years)
    if storms is None:
        return StormFit({}, [Message("too_few_storms", least=_LEAST_STORMS)])

    kinds = set(faults["kind"])
    if "line" in kinds:  # it stands for the kinds of line that the log does not tell apart
        kinds |= set(LINE_KINDS) - set(spared)
    weather = {name: float(f"{getattr(storms, name):.4g}") for name in _Storms._fields[:3]}
    weather["repair_factor"] = round(_repair_factor(faults, storms.in_storm), 3)
    explained = faults["day"][storms.in_storm > 0.5].drop_duplicates().isin(major_days).sum()
    notes = [Message("storms_fitted", explained=int(explained), days=len(major_days), **weather)]
    if weather["repair_factor"] > 1:
        notes.append(Message("storm_repairs_hold_waits"))
    return StormFit(weather | {"kinds": sorted(kinds)}, notes)


def _storms(faults: pd.DataFrame, major_days: pd.Index, years: float) -> _Storms | None:
    if len(faults) < 2 * _LEAST_STORMS:
        return None
    counted = _counted(faults["day"], major_days, years)
    if (faults["start_h"] % 24).value_counts(normalize=True).max() > 0.3:  # no times of day
        return counted
    return _refined(faults["start_h"].to_numpy(), years, counted) or counted


def _counted(day: pd.Series, major_days: pd.Index, years: float) -> _Storms | None:
    """A storm is a run of major event days, each with more faults than chance would bring."""
    from scipy.special import pdtrc

    counts = day[day.isin(major_days)].value_counts().sort_index()
    usual = (len(day) - counts.sum()) / (365 * years)
    stormy = counts.index[(counts > 2) & (pdtrc(counts.to_numpy() - 1, usual) < 1e-4)]
    runs = int(np.sum(np.diff(stormy, prepend=-np.inf) > 1))
    if runs < _LEAST_STORMS:
        return None
    in_storm = day.isin(stormy).to_numpy(float)
    return _Storms(runs / years, 24 * len(stormy) / runs, in_storm.mean(), in_storm)


def _refined(start_h: Floats, years: float, counted: _Storms | None) -> _Storms | None:
    """The likeliest storms, or None if they are not borne out."""
    from scipy.optimize import minimize

    span_h = years * HOURS_PER_YEAR
    # The log's ends are joined, so the quiet time before the first fault and after the last counts.
    gaps_h = np.diff(start_h, prepend=min(start_h[-1] - span_h, start_h[0]))
    mean_rate, forward = len(gaps_h) / gaps_h.sum(), np.empty(len(gaps_h))

    def rates(guess: Floats) -> _Rates:
        share_of_time, duration_h, share = np.exp(guess).tolist()
        begins = share_of_time / (1 - share_of_time) / duration_h
        calm = mean_rate * (1 - share) / (1 - share_of_time)
        return _Rates(begins, 1 / duration_h, calm, mean_rate * share / share_of_time)

    per_year, duration_h, share = counted[:3] if counted else (3.0, 12.0, 0.2)
    bounds = np.log([(1e-6, 2 * _MOST_SHARE_OF_TIME), _STORM_HOURS, (1e-3, 0.999)])
    first = np.log([per_year * duration_h / HOURS_PER_YEAR, duration_h, share]).clip(*bounds.T)
    found = minimize(
        lambda guess: -_filter(gaps_h, rates(guess), forward) / len(gaps_h),
        first,
        bounds=bounds,
        tol=1e-12,
    )
    share_of_time, duration_h, share = np.exp(found.x).tolist()
    gain = _filter(gaps_h, rates(found.x), forward) - len(gaps_h) * (math.log(mean_rate) - 1)
    _smooth(gaps_h, rates(found.x), forward)
    seen = np.sum(np.diff((forward > 0.5).astype(int), prepend=0) > 0)
    is_storm = (
        share_of_time < _MOST_SHARE_OF_TIME
        and share > 5 * share_of_time
        and 1.01 * _STORM_HOURS[0] < duration_h < 0.99 * _STORM_HOURS[1]
    )
    if gain < _LEAST_GAIN or seen < _LEAST_STORMS or not is_storm:
        return None
    return _Storms(share_of_time * HOURS_PER_YEAR / duration_h, duration_h, share, forward)


def _repair_factor(faults: pd.DataFrame, in_storm: Floats) -> float:
    """How much longer a repair takes in a storm; 1 unless that is plain.

    A fault's mean time is linear in its chance of being a storm's, so a straight line fitted to
    the times has the two means at its ends.
    """
    from scipy.stats import linregress

    fixing = (faults["fixing_h"] / faults.groupby("kind")["fixing_h"].transform("mean")).to_numpy()
    known = np.isfinite(fixing)
    if known.sum() < 2 * _LEAST_STORMS or np.ptp(in_storm[known]) < 0.5:
        return 1.0
    line = linregress(in_storm[known], fixing[known])
    is_plain = line.slope > 3 * line.stderr and line.intercept > 0
    return float(1 + line.slope / line.intercept) if is_plain else 1.0


class _Rates(NamedTuple):
    """All are for an hour."""

    storm_begins: float
    storm_ends: float
    calm_faults: float
    storm_faults: float


@kernel
def _filter(gaps_h: Floats, rates: _Rates, in_storm: Floats) -> float:
    """The log-likelihood. `in_storm` gets each fault's chance, given the faults up to it."""
    chance, total = rates.storm_begins / (rates.storm_begins + rates.storm_ends), 0.0
    for fault in range(len(gaps_h)):
        calm_calm, calm_storm, storm_calm, storm_storm, log_scale = _gap(rates, gaps_h[fault])
        calm = (1 - chance) * calm_calm + chance * storm_calm
        storm = (1 - chance) * calm_storm + chance * storm_storm
        in_storm[fault] = chance = storm / (calm + storm)
        total += math.log(calm + storm) + log_scale
    return total


@kernel
def _smooth(gaps_h: Floats, rates: _Rates, in_storm: Floats) -> None:
    """Let the chances that `_filter` left take the later faults into account too."""
    later = 0.5  # the later faults' likelihood after a storm, over its sum with that after a calm
    for fault in range(len(gaps_h) - 1, -1, -1):
        chance = in_storm[fault]
        in_storm[fault] = chance * later / (chance * later + (1 - chance) * (1 - later))
        calm_calm, calm_storm, storm_calm, storm_storm, _ = _gap(rates, gaps_h[fault])
        calm = calm_calm * (1 - later) + calm_storm * later
        storm = storm_calm * (1 - later) + storm_storm * later
        later = storm / (calm + storm)


@subroutine
def _gap(rates: _Rates, hours: float) -> tuple[float, float, float, float, float]:
    """The density of a quiet gap that ends in a fault, from each weather to each.

    With Q the weather's rates of change and Λ those of faults, it is exp((Q − Λ) hours) Λ, worked
    out from the two eigenvalues. The last value is the logarithm of a factor common to the four.
    """
    calm, storm = rates.storm_begins + rates.calm_faults, rates.storm_ends + rates.storm_faults
    spread = math.sqrt((calm - storm) ** 2 + 4 * rates.storm_begins * rates.storm_ends)
    slow = (spread - calm - storm) / 2
    fading = math.exp(-spread * hours)
    mixed = (1 - fading) / spread
    return (
        (fading + mixed * max(storm + slow, 0.0)) * rates.calm_faults,
        mixed * rates.storm_begins * rates.storm_faults,
        mixed * rates.storm_ends * rates.calm_faults,
        (fading + mixed * max(calm + slow, 0.0)) * rates.storm_faults,
        slow * hours,
    )
