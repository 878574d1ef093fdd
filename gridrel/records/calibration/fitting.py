"""Fits the pooled figures to a record, and lets a feeder depart from them on good evidence.

A kind's rate stays within about a factor of two of its first proportion to the others, until the
record shows otherwise, and times have more freedom. Temporary faults scale with permanent ones.
Feeders get their own factors only if they differ at the 5% level. Planned work, devices' own times
and any patrol speed that the network has are not fitted.
"""

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from gridrel.compiled import Floats
from gridrel.model.network import arrays_of
from gridrel.records.calibration.exposure import Exposure, Factors, Model
from gridrel.records.calibration.load_record import weights_of
from gridrel.records.calibration.regression import Regression, Sample, regress

# How far the kinds' factors are expected to differ, as standard deviations of their logarithms.
# Rates are held within about a factor of two, since one year's storms make any kind look odd.
_SPREAD_OF_RATES, _SPREAD_OF_TIMES = 0.35, 1.0
# Feeders keep the pooled rates unless chance would make them differ so much this rarely.
_SIGNIFICANCE = 0.05
_LEAST_FEEDER_FACTOR = 0.05
# No crew searches more slowly, so a fit that asks for it has found something else.
_MOST_PATROL_H_PER_KM = 1.0


def fit(model: Model, exposure: Exposure, record: pd.DataFrame, with_patrol: bool) -> Factors:
    """The factors for a record from `by_load`, and if asked the pace of a patrol.

    The regression shares the outages out among the kinds and feeders. Their level is then set so
    that the customers' mean interruptions and hours are the recorded ones.
    """
    arrays = arrays_of(model.network)
    parent = arrays.zones.records["parent"].astype(np.int64)
    parent[exposure.zone_feeder[parent] != exposure.zone_feeder] = -1
    zone, years = arrays.load_zone[record.index], record["years"].to_numpy()
    sample = Sample(parent, zone, weights_of(record), years)
    factors = _with_rates(model, exposure, sample, record["interruptions"].to_numpy())
    return _with_times(model, exposure, sample, record["hours"].to_numpy(), factors, with_patrol)


def _with_rates(model: Model, exposure: Exposure, sample: Sample, record: Floats) -> Factors:
    ones, offset = np.ones(len(model.kinds)), exposure.unfitted[0]
    factors = Factors(ones, 1.0, ones, np.ones(len(arrays_of(model.network).feeder_ids)))

    def terms() -> Floats:
        return exposure.interruptions * exposure.rate_factors(factors._replace(rates=ones))

    def regression() -> Regression:
        on_trial = model.tries_sources
        return regress(sample, terms(), offset, record, _SPREAD_OF_RATES, last_on_trial=on_trial)

    found = regression()
    for _ in range(2):  # at first the feeders' own differences pass for chance
        feeders = _feeder_factors(exposure, sample, found, record, len(factors.feeders))
        if (feeders == factors.feeders).all():
            break
        factors = factors._replace(feeders=feeders)
        found = regression()
    level = _level(sample, record, offset, found.factors @ terms())
    return factors._replace(rates=level * found.factors)


def _feeder_factors(
    exposure: Exposure, sample: Sample, pooled: Regression, record: Floats, count: int
) -> Floats:
    """Each feeder's own factor, shrunk towards 1 by the share of its scatter that is chance.

    The true spread among feeders is DerSimonian and Laird's estimate.
    """
    parts = pooled.factors[:, None] * exposure.interruptions[:, sample.zone]
    residual = record - exposure.unfitted[0, sample.zone] - parts.sum(axis=0)
    feeder, weights = exposure.zone_feeder[sample.zone], sample.weights
    own, excess = (np.bincount(feeder, weights * x, count) for x in (parts[:-1].sum(0), residual))
    of_zones, of_loads = pooled.covariance.variance_of_sum(weights)
    variance = np.bincount(exposure.zone_feeder + 1, of_zones, count + 1)[1:]
    variance += np.bincount(feeder, of_loads, count)
    factors, known = np.ones(count), own > 0
    if known.sum() < 2:
        return factors
    precision = own[known] ** 2 / (pooled.dispersion * variance[known])
    departure = excess[known] / own[known]
    usual = np.average(departure, weights=precision)
    scatter, freedom = precision @ (departure - usual) ** 2, len(precision) - 1
    if chdtrc(freedom, scatter) < _SIGNIFICANCE:
        spread = (scatter - freedom) / (precision.sum() - precision @ precision / precision.sum())
        trust = spread / (spread + 1 / precision)
        centre = np.average(departure, weights=trust)
        factors[known] = (1 + centre + trust * (departure - centre)) / max(1 + centre, 1e-9)
    return np.maximum(factors, _LEAST_FEEDER_FACTOR)


def _with_times(
    model: Model,
    exposure: Exposure,
    sample: Sample,
    record: Floats,
    factors: Factors,
    with_patrol: bool,
) -> Factors:
    rates = exposure.rate_factors(factors)
    terms = np.vstack([(rates * exposure.switching_h).sum(axis=0), rates * exposure.fixing_h])
    offset = exposure.unfitted[1] + (rates * exposure.other_h).sum(axis=0)
    least = _least_time_factors(model)
    most, count = np.full(len(least), np.inf), len(least)
    patrol_h = (rates * exposure.patrol_h).sum(axis=0)
    switching_total_h, patrol_total_h = (
        sample.weights @ h[sample.zone] for h in (terms[0], patrol_h)
    )
    first_h_per_km = 0.0
    if with_patrol and switching_total_h > 0 and patrol_total_h > 0:
        # Before the record is seen, the patrol is thought to take as long as the switching time.
        first_h_per_km = switching_total_h / patrol_total_h
        terms = np.vstack([terms, first_h_per_km * patrol_h])
        least, most = np.append(least, 0), np.append(most, _MOST_PATROL_H_PER_KM / first_h_per_km)
    times = regress(sample, terms, offset, record, _SPREAD_OF_TIMES).factors
    for _ in times:  # those that reach a limit stay there, and the others take up the rest
        free = (least < times) & (times < most)
        times = times.clip(least, most)
        times[free] *= _level(
            sample, record, offset + times[~free] @ terms[~free], times[free] @ terms[free]
        )
    times = times.clip(least, most)
    return factors._replace(
        switching=float(times[0]),
        fixing=times[1:count],
        patrol_h_per_km=float(first_h_per_km * times[-1]),
    )


def _least_time_factors(model: Model) -> Floats:
    """For switching and then each kind, those that keep a sustained interruption sustained."""
    limit_h = model.network.settings.momentary_minutes / 60
    least = np.zeros(len(model.kinds) + 1)
    for at, table in ((0, model.sections[model.section_kind.notna()]), (-1, model.sources)):
        times_h = table["switching_h"][table["switching_h"] > limit_h]
        least[at] = min(1.1 * limit_h / times_h.min(), 1) if len(times_h) else 0
    return least


def _level(sample: Sample, record: Floats, offset: Floats, fitted: Floats) -> float:
    """The factor on `fitted` that gives the customers their recorded mean."""
    weights = sample.weights
    wanted, found = weights @ (record - offset[sample.zone]), weights @ fitted[sample.zone]
    return max(float(wanted / found), 0) if found > 0 else 1.0
