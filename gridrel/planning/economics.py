"""What an investment in reliability is worth."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import numpy_financial as npf
import pandas as pd
from numpy.typing import NDArray

from gridrel.errors import InputError, Problem
from gridrel.messages.message import Message
from gridrel.model.damage import sector_functions
from gridrel.model.network import Network, arrays_of, tables_of, with_assumptions
from gridrel.model.settings import Settings
from gridrel.tables.columns import plain
from gridrel.topology.arrays import AVERAGE_KW

# By kind, such as "upkeep": the money of year 0, 1, 2 and so on. Money spent is negative.
Flows = dict[str, NDArray[np.float64]]
# One figure for every year, or one for each year from the first.
Saving = float | Sequence[float] | NDArray[np.float64]

_LONGEST_LIFE_YEARS = 200


@dataclass(frozen=True, kw_only=True)
class Economics:
    """Prices, all in one currency, and the terms on which they are compared.

    Money is never converted, so a study with two different currencies is refused.

    Attributes:
        energy_cost: The cost of a kWh not supplied, as one value or by sector. It prices the loads
            that have neither a `cost_per_kwh` nor a damage function in the settings.
        device_cost: The cost of one device, installed, for `gridrel.place` and `gridrel.ties`.
        loss_cost: The cost of a kWh lost in lines and transformers. Only `gridrel.reconfigure`
            uses it.
        discount_rate: A fraction a year, such as 0.1.
        life_years: The years that the study covers, and the life of items with none of their own.
        upkeep: The cost of each year's maintenance, as a fraction of the investment.
        salvage: What an item is worth at the end of its life, as a fraction of its cost.
        currency: The name of the money, such as "USD". By default it is the settings' `currency`.

    Raises:
        InputError: If a value is negative or out of range.

    Example:
        >>> terms = gridrel.Economics(energy_cost=6, discount_rate=0.08, life_years=15)
        >>> round(terms.appraise(25_000, 4_000)["npv"])
        9238
    """

    energy_cost: float | Mapping[str, float] | None = None
    device_cost: float | None = None
    loss_cost: float | None = None
    discount_rate: float = 0.10
    life_years: int = 20
    upkeep: float = 0.0
    salvage: float = 0.0
    currency: str | None = None

    def __post_init__(self) -> None:
        prices: dict[str, object] = {}
        if isinstance(self.energy_cost, Mapping):
            prices = {f"energy_cost.{name}": cost for name, cost in self.energy_cost.items()}
        elif self.energy_cost is not None:
            prices["energy_cost"] = self.energy_cost
        for name in ("device_cost", "loss_cost"):
            if getattr(self, name) is not None:
                prices[name] = getattr(self, name)
        causes = [cause for name, cost in prices.items() for cause in amount_problems(name, cost)]
        for name in ("discount_rate", "upkeep", "salvage"):
            causes += fraction_problems(name, getattr(self, name))
        causes += years_problems("life_years", self.life_years)
        if not isinstance(self.currency, str | None):
            causes.append(f"currency must be text, such as 'USD', not {self.currency!r}")
        if causes:
            raise InputError(Problem(cause, "economics") for cause in causes)

    def cash_flow(self, investment: float, yearly_saving: Saving) -> pd.DataFrame:
        """Lay out a project's money by year. The investment is in year 0, the rest at year ends.

        Args:
            investment: The first cost.
            yearly_saving: The fall in the yearly cost of interruptions: one figure, or one for
                each year where load grows.

        Returns:
            A row for each year, with `investment`, `saving`, `upkeep`, `salvage`, their sum `net`,
            its `present` value and the `cumulative` present value. Money spent is negative.

        Raises:
            InputError: If the investment is negative, or the savings are not one for each year.

        Example:
            >>> gridrel.Economics(life_years=2).cash_flow(100, 70)["net"].tolist()
            [-100.0, 70.0, 70.0]
        """
        return cash_flow_table(self, _flows(self, investment, yearly_saving))

    def appraise(self, investment: float, yearly_saving: Saving) -> pd.Series:
        """Say whether a project pays.

        `payback_years` is when the discounted balance reaches 0, interpolated within the year.
        `benefit_cost` is the present savings, over the investment plus present upkeep less present
        salvage.

        Args:
            investment: The first cost.
            yearly_saving: The fall in the yearly cost of interruptions: one figure, or one for
                each year where load grows.

        Returns:
            The investment and the first year's saving, with `npv`, `irr`, the discounted
            `payback_years` and `benefit_cost`. A figure that does not exist, such as the payback
            of a loss, is NaN.

        Raises:
            InputError: If the investment is negative, or the savings are not one for each year.

        Example:
            >>> float(gridrel.Economics(discount_rate=0).appraise(100, 40)["payback_years"])
            2.5
        """
        return appraisal(self, _flows(self, investment, yearly_saving))


def amount_problems(name: str, value: object) -> list[str]:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < math.inf:
        return [f"{name} must be a finite number, 0 or more, not {value!r}"]
    return []


def fraction_problems(name: str, value: Any) -> list[str]:
    if (found := amount_problems(name, value)) or value <= 1:
        return found
    return [f"{name} is a fraction: for {value:g}%, give {value / 100:g}"]


def years_problems(name: str, value: Any) -> list[str]:
    if amount_problems(name, value) or value % 1 or not 1 <= value <= _LONGEST_LIFE_YEARS:
        return [f"{name} must be a whole number from 1 to {_LONGEST_LIFE_YEARS}, not {value!r}"]
    return []


def saving_flows(terms: Economics, yearly_saving: Saving) -> Flows:
    savings, years = np.asarray(yearly_saving, float), int(terms.life_years)
    if savings.shape not in ((), (years,)):
        raise InputError(
            f"yearly_saving has {savings.size} figures: give one, or one for each of {years} years"
        )
    return {"saving": np.append(0.0, np.broadcast_to(savings, years))}


def discounted(terms: Economics, flows: Flows) -> dict[str, float]:
    """The present value of each kind of flow."""
    return {name: float(flow @ discounts(terms)) for name, flow in flows.items()}


def present_values(terms: Economics, investment: float, yearly_saving: Saving) -> dict[str, float]:
    """The present value of each kind of flow of one purchase. Money spent is negative."""
    return discounted(terms, _flows(terms, investment, yearly_saving))


def cash_flow_table(terms: Economics, flows: Flows) -> pd.DataFrame:
    net = np.sum(list(flows.values()), axis=0)
    present = net * discounts(terms)
    columns = flows | {"net": net, "present": present, "cumulative": np.cumsum(present)}
    return pd.DataFrame(columns).rename_axis("year")


def appraisal(terms: Economics, flows: Flows) -> pd.Series:
    """NPV, IRR, discounted payback and benefit/cost. What does not exist is NaN."""
    net = np.sum(list(flows.values()), axis=0)
    present = discounted(terms, flows)
    cost = present["saving"] - sum(present.values())
    has_irr = net[0] < 0 < net.max()
    return pd.Series(
        {
            "investment": 0.0 - flows["investment"][0],
            "yearly_saving": flows["saving"][1],
            "npv": sum(present.values()),
            "irr": npf.irr(net) if has_irr else np.nan,
            "payback_years": _payback_years(np.cumsum(net * discounts(terms))),
            "benefit_cost": present["saving"] / cost if cost > 0 else np.nan,
        },
        dtype=float,
    )


def with_currency(terms: Economics, settings: Settings) -> Economics:
    """The terms, in the settings' currency if they name none. Money is never converted."""
    if terms.currency and settings.currency and terms.currency != settings.currency:
        raise InputError(
            f"the economics are in {terms.currency} and the settings in {settings.currency}: "
            "give all costs in one currency"
        )
    return replace(terms, currency=terms.currency or settings.currency)


def terms_assumption(terms: Economics) -> Message:
    return Message(
        "economic_terms",
        money=Message("money_in", currency=terms.currency) if terms.currency else Message("money"),
        rate=100 * float(terms.discount_rate),
        years=int(terms.life_years),
        upkeep=100 * float(terms.upkeep),
        salvage=100 * float(terms.salvage),
    )


def with_energy_costs(network: Network, terms: Economics) -> Network:
    """The network with a price on every load that has demand.

    A load's own `cost_per_kwh` outranks its sector's damage function, which outranks `energy_cost`.
    """
    loads = tables_of(network)["loads"]
    own, given = loads["cost_per_kwh"], terms.energy_cost
    by_duration = own.isna() & (sector_functions(loads["sector"], network.settings.damage) >= 0)
    if isinstance(given, Mapping):
        by_word = {plain(str(sector)): cost for sector, cost in given.items()}
        words = loads["sector"].map(plain, na_action="ignore")
        costs = own.fillna(words.map(by_word).astype(float))
    else:
        costs = own if given is None else own.fillna(float(given))
    has_demand = arrays_of(network).weights[:, AVERAGE_KW] > 0
    if unpriced := loads.index[costs.isna() & ~by_duration & has_demand].tolist():
        remedy = "a sector that energy_cost names" if given else "an energy cost"
        raise InputError(str(Message("loads_without_price", names=unpriced, remedy=remedy)))
    if not has_demand.any():
        raise InputError("no load has average_kw, so interruptions cannot be priced")
    if given is None:
        return network
    outranking = {"own_cost_outranks": own.notna(), "damage_outranks": by_duration}
    notes = [
        Message(code, count=int(rows.sum())) for code, rows in outranking.items() if rows.any()
    ]
    priced = network.replace(loads=loads.assign(cost_per_kwh=costs.mask(by_duration)))
    return with_assumptions(priced, notes)


def _flows(terms: Economics, investment: float, yearly_saving: Saving) -> Flows:
    if causes := amount_problems("investment", investment):
        raise InputError(causes[0])
    year = np.arange(int(terms.life_years) + 1)
    return {
        "investment": np.where(year == 0, -float(investment), 0.0),
        **saving_flows(terms, yearly_saving),
        "upkeep": np.where(year > 0, 0.0 - terms.upkeep * investment, 0.0),
        "salvage": np.where(year == year[-1], terms.salvage * investment, 0.0),
    }


def discounts(terms: Economics) -> NDArray[np.float64]:
    """The present value of 1 in year 0, 1, 2 and so on."""
    return np.asarray((1.0 + terms.discount_rate) ** -np.arange(int(terms.life_years) + 1), float)


def _payback_years(balance: NDArray[np.float64]) -> float:
    """When the discounted balance stops being negative, interpolated within the year."""
    if balance[-1] < 0:
        return math.nan
    owing = np.flatnonzero(balance < 0)
    if not len(owing):
        return 0.0
    year = owing[-1]
    return float(year - balance[year] / (balance[year + 1] - balance[year]))
