"""The price of an item, and what it costs year by year: renewals, upkeep and salvage."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gridrel.errors import Problem, suggestion
from gridrel.planning.economics import (
    Economics,
    Flows,
    amount_problems,
    discounted,
    fraction_problems,
    years_problems,
)

LIFE_KEYS = ("every_years", "life_years", "upkeep", "salvage")


@dataclass(frozen=True)
class Price:
    """A first cost, and the terms that differ from the study's.

    Work with `every_years`, such as trimming, is paid for again that often. It leaves nothing to
    keep up or to sell. Equipment with `life_years` is replaced when it wears out, and what is left
    of it when the study ends is worth its share of the cost, by straight-line depreciation.
    """

    cost: float
    every_years: int | None = None
    life_years: int | None = None
    upkeep: float | None = None
    salvage: float | None = None

    def times(self, quantity: float) -> "Price":
        return replace(self, cost=self.cost * quantity)


def read_price(given: Any, name: str, place: str, problems: list[Problem]) -> Price:
    """A number, or a table of `cost` and any of LIFE_KEYS. What is wrong joins `problems`."""
    if not isinstance(given, Mapping):
        causes, terms = amount_problems(name, given), {"cost": given}
    else:
        known, terms, prefix = ("cost", *LIFE_KEYS), dict(given), f"{name}." if name else ""
        causes = [
            f"unknown key {prefix + str(key)!r}{suggestion(str(key), known)}"
            for key in terms
            if key not in known
        ]
        causes += amount_problems(f"{prefix}cost", terms.get("cost"))
        for key in (key for key in LIFE_KEYS if key in terms):
            problems_of = years_problems if key.endswith("_years") else fraction_problems
            causes += problems_of(prefix + key, terms[key])
        if "every_years" in terms and (clash := {"life_years", "salvage"} & terms.keys()):
            causes.append(
                f"{prefix}every_years is for work that is repeated, and {min(clash)} for "
                "equipment: give one of them"
            )
    problems += [Problem(cause, place) for cause in causes]
    return Price(0.0) if causes else Price(**terms)


def cost_flows(terms: Economics, prices: Iterable[Price]) -> Flows:
    """What these purchases cost in each year of the study. Money spent is negative."""
    horizon = int(terms.life_years)
    flows = {name: np.zeros(horizon + 1) for name in ("investment", "renewal", "upkeep", "salvage")}
    for price in prices:
        is_work = price.every_years is not None
        life = int(price.every_years or price.life_years or horizon)
        upkeep = price.upkeep if price.upkeep is not None else 0.0 if is_work else terms.upkeep
        flows["investment"][0] -= price.cost
        flows["renewal"][life:horizon:life] -= price.cost
        flows["upkeep"][1:] -= upkeep * price.cost
        if not is_work:
            salvage = terms.salvage if price.salvage is None else price.salvage
            unused = (-horizon % life) / life
            flows["salvage"][life:horizon:life] += salvage * price.cost
            flows["salvage"][horizon] += (salvage + (1 - salvage) * unused) * price.cost
    return flows


def present_cost(terms: Economics, price: Price) -> float:
    """The first cost, renewals and upkeep, less salvage, all discounted."""
    return 0.0 - sum(discounted(terms, cost_flows(terms, [price])).values())
