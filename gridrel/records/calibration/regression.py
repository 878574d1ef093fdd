"""Least squares for records whose loads share their outages.

One fault on a trunk is in the record of every load below it, so a thousand loads may hold the
evidence of only a few faults. A zone's record is that of the zone above plus its own outages, whose
variance is their mean, as for any count. Each load also has a scatter of its own, for what the
model lacks, such as faults at low voltage. The covariance that follows is inverted by two passes
over the tree of zones, as a Kalman smoother does over time.

The size of that scatter is estimated.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from gridrel.compiled import Floats, Ints, kernel

# The loads' own scatter is tried at these shares of the mean record, and the likeliest is taken.
_OWN_SCATTERS = (0.001, 0.01, 0.1, 1.0, 10.0, 1000.0)
_ROUNDS = 3
# Before the record is seen, the factors' mean is thought to lie within e to this power of 1.
_SPREAD_OF_LEVEL = 2.5
# A trial term is kept if it lowers chi-square by this much, as at two standard errors.
_LEAST_GAIN = 4.0
_TINY = 1e-10


class Sample(NamedTuple):
    """Loads that have a record, and the tree of zones that they hang from."""

    parent: Ints  # by zone; negative at a feeder's head. A parent comes before its children.
    zone: Ints  # by load
    weights: Floats  # customers
    years: Floats


class Covariance:
    """The covariance of the loads' records about `mean_by_zone`, but for a common factor."""

    def __init__(self, sample: Sample, mean_by_zone: Floats, own_scatter: float) -> None:
        self._sample = sample
        level = mean_by_zone[sample.zone].mean() or 1
        self._shared = np.abs(
            mean_by_zone - np.where(sample.parent < 0, 0, mean_by_zone[sample.parent])
        )
        size = np.maximum(sample.weights, 1)
        smallness = (1 + size.mean() / size) / 2 * sample.years.mean() / sample.years
        self._own = own_scatter * level * smallness
        self._gain = self._by_zone(1 / self._own)
        _gains(sample.parent, self._shared, self._gain)
        self.log_determinant = float(np.log(self._own).sum() - np.log(self._gain).sum())

    def solve(self, columns: Floats) -> Floats:
        """The inverse of the covariance times `columns`, which has a row for each load."""
        parent, solved = self._sample.parent, np.empty_like(columns)
        for at, column in enumerate(columns.T):
            by_zone = self._by_zone(column / self._own)
            _gather(parent, self._gain, by_zone)
            _smooth(parent, self._gain, self._shared, by_zone)
            solved[:, at] = (column - by_zone[self._sample.zone]) / self._own
        return solved

    def variance_of_sum(self, weights: Floats) -> tuple[Floats, Floats]:
        """What each zone's outages, and each load's own scatter, add to that of a weighted sum."""
        below = self._by_zone(weights)
        _gather(self._sample.parent, np.ones(len(below)), below)
        return self._shared * below**2, self._own * weights**2

    def _by_zone(self, by_load: Floats) -> Floats:
        return np.bincount(self._sample.zone, by_load, len(self._sample.parent)).astype(float)


@kernel
def _gains(parent: Ints, shared: Floats, precision: Floats) -> None:
    """Turn the precision of each zone's loads into the share of its evidence that passes upward."""
    for zone in range(len(parent) - 1, -1, -1):
        gain = 1 / (1 + shared[zone] * precision[zone])
        if parent[zone] >= 0:
            precision[parent[zone]] += gain * precision[zone]
        precision[zone] = gain


@kernel
def _gather(parent: Ints, gain: Floats, evidence: Floats) -> None:
    for zone in range(len(parent) - 1, -1, -1):
        if parent[zone] >= 0:
            evidence[parent[zone]] += gain[zone] * evidence[zone]


@kernel
def _smooth(parent: Ints, gain: Floats, shared: Floats, evidence: Floats) -> None:
    """Turn the gathered evidence into the likeliest record that all of a zone's loads share."""
    for zone in range(len(parent)):
        above = evidence[parent[zone]] if parent[zone] >= 0 else 0.0
        evidence[zone] = gain[zone] * (above + shared[zone] * evidence[zone])


class Regression(NamedTuple):
    factors: Floats  # by term
    covariance: Covariance
    dispersion: float  # the covariance's common factor


def regress(
    sample: Sample,
    terms: Floats,
    offset: Floats,
    record: Floats,
    spread: float,
    *,
    last_on_trial: bool = False,
) -> Regression:
    """Factors above 0 with which `offset` plus the `terms` ([term, zone]) best give the record.

    The factors stay together unless the record tells them apart: `spread` is the standard
    deviation of their logarithms before it is seen. A last term that is on trial gets 0 unless the
    record calls for it.
    """
    columns = np.column_stack([terms.T[sample.zone], record - offset[sample.zone]])
    pooled = np.append(np.ones(len(terms) - 1), not last_on_trial)
    *reach, total = np.abs(columns).mean(axis=0)
    pooled *= max(total, _TINY) / max(pooled @ reach, _TINY)
    factors = pooled
    for _ in range(_ROUNDS):
        # Half stays at the pooled factor, so that a kind that looks sound cannot look certain too.
        mean_by_zone = offset + (factors + pooled) / 2 @ terms
        covariance, products, dispersion = _likeliest(sample, mean_by_zone, columns)
        factors, chi_square = _with_prior(products / dispersion, pooled, spread, last_on_trial)
    if last_on_trial:
        kept = np.arange(len(products)) != len(terms) - 1
        fewer, without = _with_prior(
            products[kept][:, kept] / dispersion, pooled[:-1], spread, False
        )
        if without - chi_square < _LEAST_GAIN:
            factors = np.append(fewer, 0)
    return Regression(factors, covariance, dispersion)


def _likeliest(sample: Sample, mean: Floats, columns: Floats) -> tuple[Covariance, Floats, float]:
    """The covariance that suits the residuals, the columns' products under it, and its factor."""
    count, best = len(columns), None
    for own_scatter in _OWN_SCATTERS:
        covariance = Covariance(sample, mean, own_scatter)
        products = columns.T @ covariance.solve(columns)
        free, _, rank, _ = np.linalg.lstsq(products[:-1, :-1], products[:-1, -1], rcond=1e-10)
        residual = max(products[-1, -1] - free @ products[:-1, -1], _TINY * (products[-1, -1] or 1))
        # With too few loads to show their scatter, it is that of a count.
        dispersion = residual / (count - rank) if count > rank + 1 else 1 / sample.years.mean()
        misfit = count * np.log(residual) + covariance.log_determinant
        if best is None or misfit < best[0]:
            best = (misfit, covariance, products, float(dispersion))
    assert best
    return best[1:]


def _with_prior(
    products: Floats, start: Floats, spread: float, last_is_free: bool
) -> tuple[Floats, float]:
    """The likeliest factors and their chi-square. The record's products are the last row."""
    sizes, axes = np.linalg.eigh((products + products.T) / 2)
    root = np.sqrt(np.maximum(sizes, 0))[:, None] * axes.T
    held = len(start) - last_is_free  # those that the prior holds together
    if not len(start):
        return start, float(products[-1, -1])

    def misses(factors: Floats) -> Floats:
        logs = np.log(factors[:held])
        level = logs.sum() / max(held, 1)
        doubts = np.append((logs - level) / spread, level / _SPREAD_OF_LEVEL)
        return np.concatenate([root @ np.append(factors, -1), doubts])

    first = np.where(start > 0, start.clip(1e-3), 0.1)
    found = least_squares(misses, first, bounds=(1e-6, np.inf), x_scale=first)
    return found.x, 2 * float(found.cost)
