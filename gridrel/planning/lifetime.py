"""Judges plans by their cost of interruptions over all the years of a study in which load grows.

A first search is on year 1 alone or, where uprates are on offer, on four years that stand for the
rest.
"""

from functools import cached_property

import numpy as np

from gridrel.compiled import Floats
from gridrel.model.network import Network, arrays_of
from gridrel.planning.actions import NOTHING, Chosen
from gridrel.planning.clock import Clock
from gridrel.planning.economics import Economics, discounts
from gridrel.planning.growth import Horizon, growing_annuity, load_by_year
from gridrel.planning.judge import PlanJudge
from gridrel.planning.objectives import COST

_SAMPLED_YEARS = 4


class LifetimeJudge(PlanJudge):
    """Its one index is the levelised cost: Σ discount × a year's cost, over the growing annuity.

    That is the first year's cost, so long as all loads grow alike and no rating comes to bind.
    """

    def __init__(self, first_year: PlanJudge, terms: Economics, clock: Clock) -> None:
        self._first_year = first_year
        self.discounts = discounts(terms)[1:]
        self._annuity = growing_annuity(first_year.networks.network, terms)
        self.horizon = Horizon(first_year.networks, terms.life_years)
        self._yearly: dict[Chosen, Floats] = {}
        super().__init__(first_year.root, [COST], first_year.transfer, clock, first_year.networks)
        self.splits = self.is_wide = False
        # A rating that binds in the first year says nothing of later ones if load falls.
        first_year.keeps_ratings &= bool(np.all(arrays_of(self.networks.network).growth >= 0))

    @cached_property
    def rough(self) -> PlanJudge:
        """The first year will do, but not for uprates, which may be needed only later."""
        first_year = self._first_year.rough or self._first_year
        if not self.root.choices.uprates or self.transfer == "ideal":
            return first_year
        horizon = self.horizon
        if first_year is not self._first_year:
            horizon = Horizon(first_year.networks, horizon.years)
        return _SampledYears(first_year, horizon, self.sample_years, self._clock)

    @cached_property
    def sample_years(self) -> dict[int, float]:
        """The years fall into spans of about equal present value, and each has its mean year."""
        load = load_by_year(self.networks.network, len(self.discounts))
        shares = self.discounts * load / self._annuity
        spans = (_SAMPLED_YEARS * (np.cumsum(shares) - shares / 2)).astype(int)
        found = {}
        for span in np.unique(spans):
            years = np.flatnonzero(spans == span)
            year = round(np.average(years, weights=shares[years] + 1e-300))
            found[year] = float(shares[years].sum() / load[year])
        return found

    def load_factors(self, network: Network) -> Floats:
        growth = 1 + arrays_of(network).growth[:, None]
        return np.asarray(growth ** np.arange(len(self.discounts)) @ self.discounts / self._annuity)

    def savings(self, plan: Chosen) -> Floats:
        """By year: the fall in the cost of interruptions, for a plan that has been judged."""
        return self._yearly[NOTHING] - self._yearly[plan]

    def _indices_of(self, plan: Chosen) -> Floats:
        changed, stop = self.network(plan) if plan else None, self._clock.closing_time
        years = self.horizon.indices(changed, self._studied(plan), stop, plan)
        self._yearly[plan] = years[COST].to_numpy()
        return np.array([self._yearly[plan] @ self.discounts / self._annuity])


class _SampledYears(PlanJudge):
    """Estimates the levelised cost from a few years. No bound may rest on its ratings."""

    def __init__(
        self, first_year: PlanJudge, horizon: Horizon, years: dict[int, float], clock: Clock
    ) -> None:
        self._horizon, self._years = horizon, years
        super().__init__(first_year.root, [COST], first_year.transfer, clock, first_year.networks)
        self.splits = self.is_wide = self.keeps_ratings = False
        self.rough = None

    @property
    def sample_years(self) -> dict[int, float]:
        return self._years

    def load_factors(self, network: Network) -> Floats:
        growth = 1 + arrays_of(network).growth[:, None]
        return np.asarray(growth ** np.array(list(self._years)) @ list(self._years.values()))

    def _indices_of(self, plan: Chosen) -> Floats:
        changed = self.network(plan) if plan else None
        costs = [self._horizon.system(changed, year, plan)[COST] for year in self._years]
        return np.array([np.dot(costs, list(self._years.values()))])
