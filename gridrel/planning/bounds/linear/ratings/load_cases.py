"""The demand that a transfer must carry at least, through the year and as load grows."""

from typing import NamedTuple

import numpy as np

from gridrel.compiled import Floats
from gridrel.model.network import Network, arrays_of
from gridrel.powerflow.dc import kvar_per_kw
from gridrel.topology.arrays import NetworkArrays

_MOST_SPANS = 4  # of years, each taken at its least demand


class LoadCase(NamedTuple):
    """A share of all outages, and the range of each load's demand while they last.

    The shares of all the cases add up to 1 at most. What is left is taken to meet no rating.
    """

    least_kw: Floats  # by load; its kVA where the limits count that
    most_kw: Floats
    share: float
    energy_share: float  # the same for an index that counts kWh


def load_cases(network: Network, discounts: Floats) -> list[LoadCase]:
    """One for each load level and span of years. `discounts` says what each year counts for."""
    arrays = arrays_of(network)
    peak_kw = arrays.demand_kw * arrays.is_supplied * burden_per_kw(network)
    grown = (1 + arrays.growth) ** np.arange(len(discounts))[:, None]  # [year, load]
    worth = grown * discounts[:, None]
    year_shares = (worth / worth.sum(axis=0)).min(axis=1, initial=1)
    return [
        LoadCase(
            peak_kw * least * grown[years].min(axis=0),
            peak_kw * most * grown[years].max(axis=0),
            float(share * year_shares[years].sum()),
            float(energy_share * year_shares[years].sum()),
        )
        for years in np.array_split(np.arange(len(grown)), min(len(grown), _MOST_SPANS))
        for least, most, share, energy_share in _within_a_year(arrays)
    ]


def burden_per_kw(network: Network) -> Floats:
    """By load: what each of its kW counts for against a rating."""
    return np.hypot(1, kvar_per_kw(arrays_of(network)) * network.settings.use_power_factor)


def _within_a_year(arrays: NetworkArrays) -> list[LoadCase]:
    """With demand as a share of each load's peak.

    Profiles are taken at their least. FMEA interpolates between the plans of some hours, so it
    could come out below a bound that followed every hour.
    """
    whole = np.ones(len(arrays.demand_kw))
    if (levels := arrays.levels) is not None:
        by_level = levels.share / levels.share.max(), levels.chance, levels.energy_share
        return [
            LoadCase(whole * share, whole * share, chance, chance * energy)
            for share, chance, energy in zip(*by_level, strict=True)
        ]
    if not arrays.follows_profiles:
        return [LoadCase(whole, whole, 1.0, 1.0)]
    least = arrays.peak_shapes.min(axis=1) / arrays.peak_shapes.max(axis=1)
    return [LoadCase(least[arrays.load_profile], whole, 1.0, float(arrays.shapes.min()))]
