"""Least squares for records whose loads share their outages.

One fault on a trunk is in the record of every load below it, so a thousand loads may hold the
evidence of only a few faults. A zone's record is that of the zone above plus its own outages, whose
variance is their mean, as for any count. Each load also has a scatter of its own, for what the
model lacks, such as faults at low voltage. The covariance that follows is inverted through the
tree of zones, which is sparse.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares
from scipy.sparse import csr_array, diags_array, eye_array
from scipy.sparse.linalg import splu, spsolve_triangular

from gridrel.compiled import Floats, Ints

# The loads' own scatter is tried at these shares of the mean record, and the likeliest is taken.
_OWN_SCATTERS = (0.001, 0.01, 0.1, 1.0, 10.0, 1000.0)
_ROUNDS = 3
# Before the record is seen, the factors' mean is thought to lie within e to this power of 1.
_SPREAD_OF_LEVEL = 2.5
# A trial term is kept if it lowers chi-square by this much, as at two standard errors.
_LEAST_GAIN = 4.0
_TINY = 1e-12


class Sample(NamedTuple):
    """Loads that have a record, and the tree of zones that they hang from."""

    parent: Ints  # by zone; negative at a feeder's head. A parent comes before its children.
    zone: Ints  # by load
    weights: Floats  # customers
    years: Floats


class Covariance:
    """The covariance of the loads' records about `mean_by_zone`, but for a common factor."""

    def __init__(self, sample: Sample, mean_by_zone: Floats, own_scatter: float) -> None:
        # With children first, the factors of the tree's matrix are as sparse as the matrix.
        count = len(sample.parent)
        child = np.flatnonzero(sample.parent >= 0)
        cells = (count - 1 - child, count - 1 - sample.parent[child])
        step = eye_array(count) - csr_array((np.ones(len(child)), cells), (count, count))
        level = mean_by_zone[sample.zone].mean() or 1
        shared = np.abs(step @ mean_by_zone[::-1]) + 1e-6 * level
        size = np.maximum(sample.weights, 1)
        smallness = (1 + size.mean() / size) / 2 * sample.years.mean() / sample.years
        self._own = own_scatter * level * smallness
        loads = len(sample.zone)
        self._at = csr_array(
            (1 / self._own, (count - 1 - sample.zone, np.arange(loads))), (count, loads)
        )
        precision = step.T @ diags_array(1 / shared) @ step + diags_array(self._at.sum(axis=1))
        self._lu = splu(precision.tocsc(), "NATURAL", diag_pivot_thresh=0)
        self._step, self._shared = step, shared
        parts = (self._lu.U.diagonal(), shared, self._own)
        self.log_determinant = sum(float(np.log(np.abs(part)).sum()) for part in parts)

    def solve(self, columns: Floats) -> Floats:
        """The inverse of the covariance times `columns`, which has a row for each load."""
        shared = self._at.T @ self._lu.solve(self._at @ columns)
        return np.asarray(columns / self._own[:, None] - shared)

    def variance_of_sum(self, weights: Floats) -> tuple[Floats, Floats]:
        """What each zone's outages, and each load's own scatter, add to that of a weighted sum."""
        in_zone = self._at @ (weights * self._own)
        below = spsolve_triangular(self._step.T.tocsr(), in_zone, lower=True)
        return (self._shared * below**2)[::-1], self._own * weights**2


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
    held = len(start) - last_is_free  # those that the prior holds, fitted as logarithms
    if not len(start):
        return start, float(products[-1, -1])

    def factors(values: Floats) -> Floats:
        return np.concatenate([np.exp(values[:held]), values[held:]])

    def misses(values: Floats) -> Floats:
        level = values[:held].sum() / max(held, 1)
        doubts = [*(values[:held] - level) / spread, level / _SPREAD_OF_LEVEL]
        return np.concatenate([root @ np.append(factors(values), -1), doubts])

    low = np.append(np.full(held, -30.0), np.zeros(len(start) - held))
    first = np.append(np.log(start[:held]).clip(-20, 20), np.full(len(start) - held, 0.1))
    found = least_squares(misses, first, bounds=(low, np.inf), x_scale="jac")
    return factors(found.x), 2 * float(found.cost)
