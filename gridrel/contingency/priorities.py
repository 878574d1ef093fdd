"""Who is restored first: what each load counts for when two switching states are compared.

States are compared *tier* by tier, as words are letter by letter: a later tier decides only between
states that are equal in all the earlier ones. The tiers are

1. priority × kW, or with `restore_first = "customers"` priority × customers;
2. customers, or else kW;
3. the number of loads, so that one with neither is still picked up where it can be.

Priorities so far apart that the smaller would vanish in a sum divide the first tier into several.

Sums that differ by less than one part in 10¹³ are equal.
"""

import numpy as np

from gridrel.compiled import Floats, Ints
from gridrel.model.settings import Settings
from gridrel.topology.arrays import CUSTOMERS, NetworkArrays

# A priority starts a tier of its own if this many kW at it outweigh all the load below it.
_DECISIVE_KW = 1e-3
_TIE_BREAKING_SHARE = 1e-5


class Priorities:
    """The tiers of one network's loads."""

    def __init__(self, arrays: NetworkArrays, settings: Settings) -> None:
        self._arrays, self.by_customers = arrays, settings.restore_first == "customers"
        self._customers = arrays.weights[:, CUSTOMERS]
        amount = self._customers if self.by_customers else arrays.demand_kw
        self._factors = _factors_by_tier(arrays.priority, amount.clip(0))

    def tiers(self, load_kw: Floats, loads: Ints) -> Floats:
        """[tier, load] for the loads in these rows. `load_kw` is the demand of every load."""
        first, second = load_kw[loads].clip(0), self._customers[loads]
        if self.by_customers:
            first, second = second, first
        tiers = np.vstack((self._factors[:, loads] * first, second, np.ones(len(loads))))
        return np.asarray(tiers * self._arrays.is_supplied[loads])


def as_one_figure(tiers: Floats) -> Floats:
    """Weights that rank nearly as the tiers do, for where load is traded against hours."""
    weights = tiers[-3] + _TIE_BREAKING_SHARE * (tiers[-2] + tiers[-1])
    for tier in tiers[-4::-1]:
        weights = weights + tier * (1 + weights.sum()) / _DECISIVE_KW
    return np.asarray(weights)


def _factors_by_tier(priority: Floats, amount: Floats) -> Floats:
    """[tier, load]: its priority, in the one tier that it belongs to, over the least there."""
    values, of_load = np.unique(priority, return_inverse=True)
    sums = np.cumsum(values * np.bincount(of_load, amount))
    below = np.append(0.0, sums[:-1])
    is_first = (values > 0) & (np.append(0.0, values[:-1]) == 0)
    is_apart = (values * _DECISIVE_KW > below) & (below > 0)
    least = values[is_first | is_apart]
    tier = np.searchsorted(least, priority, side="right") - 1
    factors = np.zeros((max(len(least), 1), len(priority)))
    loads = np.flatnonzero(priority > 0)
    factors[tier[loads], loads] = priority[loads] / least[tier[loads]]
    return factors[::-1]
