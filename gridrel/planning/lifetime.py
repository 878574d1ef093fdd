"""Judges plans by their cost of interruptions over all the years of a study in which load grows."""

from functools import cached_property

import numpy as np

from gridrel.compiled import Floats
from gridrel.model.network import Network, arrays_of
from gridrel.planning.actions import NOTHING, Chosen
from gridrel.planning.clock import Clock
from gridrel.planning.economics import Economics, discounts
from gridrel.planning.growth import Horizon, growing_annuity
from gridrel.planning.judge import PlanJudge
from gridrel.planning.objectives import COST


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
        return self._first_year.rough or self._first_year

    def load_factors(self, network: Network) -> Floats:
        growth = 1 + arrays_of(network).growth[:, None]
        return np.asarray(growth ** np.arange(len(self.discounts)) @ self.discounts / self._annuity)

    def savings(self, plan: Chosen) -> Floats:
        """By year: the fall in the cost of interruptions, for a plan that has been judged."""
        return self._yearly[NOTHING] - self._yearly[plan]

    def _indices_of(self, plan: Chosen) -> Floats:
        changed, stop = self.network(plan) if plan else None, self._clock.closing_time
        years = self.horizon.indices(changed, self._studied(plan), stop=stop)
        self._yearly[plan] = years[COST].to_numpy()
        return np.array([self._yearly[plan] @ self.discounts / self._annuity])
