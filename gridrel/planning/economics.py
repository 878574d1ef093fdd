"""What an investment in reliability is worth."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real

import numpy as np
import numpy_financial as npf
import pandas as pd

from gridrel.compiled import Floats
from gridrel.errors import InputError, Problem
from gridrel.messages.message import Message
from gridrel.model.assumption import Assumption, counted, some_of
from gridrel.model.columns import plain
from gridrel.model.network import Network, arrays_of, tables_of, with_assumptions
from gridrel.topology.arrays import AVERAGE_KW

_LONGEST_LIFE_YEARS = 200


@dataclass(frozen=True, kw_only=True)
class Economics:
    """Prices, in any one currency, and the terms on which they are compared.

    `energy_cost` is the cost of a kWh not supplied, as one value or by sector, for loads with no
    `cost_per_kwh` of their own. `discount_rate` is a fraction a year. `upkeep` (each year) and
    `salvage` (at the end of the life) are fractions of the investment.
    """

    energy_cost: float | Mapping[str, float] | None = None
    device_cost: float | None = None
    discount_rate: float = 0.10
    life_years: int = 20
    upkeep: float = 0.0
    salvage: float = 0.0

    def __post_init__(self) -> None:
        prices: dict[str, object] = {}
        if isinstance(self.energy_cost, Mapping):
            prices = {f"energy_cost.{name}": cost for name, cost in self.energy_cost.items()}
        elif self.energy_cost is not None:
            prices["energy_cost"] = self.energy_cost
        if self.device_cost is not None:
            prices["device_cost"] = self.device_cost
        faults = [fault for name, cost in prices.items() for fault in amount_faults(name, cost)]
        for name in ("discount_rate", "upkeep", "salvage"):
            value = getattr(self, name)
            if found := amount_faults(name, value):
                faults += found
            elif value > 1:
                faults.append(f"{name} is a fraction: for {value:g}%, give {value / 100:g}")
        life = self.life_years
        if amount_faults("", life) or life % 1 or not 1 <= life <= _LONGEST_LIFE_YEARS:
            faults.append(
                f"life_years must be a whole number from 1 to {_LONGEST_LIFE_YEARS}, not {life!r}"
            )
        if faults:
            raise InputError(Problem(fault, "economics") for fault in faults)

    def cash_flow(self, investment: float, yearly_saving: float) -> pd.DataFrame:
        """Money in and out by year. The investment is made in year 0, the rest at year ends."""
        flows = _flows(self, investment, yearly_saving)
        net = sum(flows.values())
        present = net * _discounts(self)
        columns = flows | {"net": net, "present": present, "cumulative": np.cumsum(present)}
        return pd.DataFrame(columns).rename_axis("year")

    def appraise(self, investment: float, yearly_saving: float) -> pd.Series:
        """NPV, IRR, discounted payback and benefit/cost. What does not exist is NaN."""
        flows = _flows(self, investment, yearly_saving)
        net = np.sum(list(flows.values()), axis=0)
        present = present_values(self, investment, yearly_saving)
        cost = present["saving"] - sum(present.values())
        has_irr = net[0] < 0 < net.max()
        return pd.Series(
            {
                "investment": investment,
                "yearly_saving": yearly_saving,
                "npv": sum(present.values()),
                "irr": npf.irr(net) if has_irr else np.nan,
                "payback_years": _payback_years(np.cumsum(net * _discounts(self))),
                "benefit_cost": present["saving"] / cost if cost > 0 else np.nan,
            },
            dtype=float,
        )


def amount_faults(name: str, value: object) -> list[str]:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < math.inf:
        return [f"{name} must be a finite number, 0 or more, not {value!r}"]
    return []


def present_values(terms: Economics, investment: float, yearly_saving: float) -> dict[str, float]:
    """The present value of each kind of flow. Money spent is negative."""
    flows = _flows(terms, investment, yearly_saving)
    return {name: float(npf.npv(terms.discount_rate, flow)) for name, flow in flows.items()}


def terms_assumption(terms: Economics) -> Message:
    rate, upkeep, salvage = (
        f"{100 * share:g}%" for share in (terms.discount_rate, terms.upkeep, terms.salvage)
    )
    return Assumption(
        f"Money is discounted at {rate} over {terms.life_years:g} years, "
        f"with {upkeep} upkeep a year and {salvage} salvage.",
        f"Se descuenta al {rate} durante {terms.life_years:g} años, "
        f"con {upkeep} de mantenimiento anual y {salvage} de valor residual.",
    )


def with_energy_costs(network: Network, terms: Economics) -> Network:
    """The network with a cost for every load that has demand."""
    loads = tables_of(network)["loads"]
    own, given = loads["cost_per_kwh"], terms.energy_cost
    if isinstance(given, Mapping):
        by_word = {plain(str(sector)): cost for sector, cost in given.items()}
        words = loads["sector"].map(plain, na_action="ignore")
        costs = own.fillna(words.map(by_word).astype(float))
    else:
        costs = own if given is None else own.fillna(float(given))
    has_demand = arrays_of(network).weights[:, AVERAGE_KW] > 0
    if unpriced := loads.index[costs.isna() & has_demand].tolist():
        remedy = "a sector that energy_cost names" if given else "an energy cost"
        raise InputError(
            f"{counted(len(unpriced), 'load')} with no cost of energy not supplied "
            f"({some_of(unpriced)}): give {remedy}, or cost_per_kwh"
        )
    if not has_demand.any():
        raise InputError("no load has average_kw, so interruptions cannot be priced")
    if given is None:
        return network
    priced = network.replace(loads=loads.assign(cost_per_kwh=costs))
    if kept := int(own.notna().sum()):
        note = Assumption(
            f"{counted(kept, 'load')} with a cost_per_kwh: it is used, not the energy cost.",
            f"{counted(kept, 'carga')} con cost_per_kwh: se usa ese valor, no el costo general.",
        )
        return with_assumptions(priced, [note])
    return priced


def _flows(terms: Economics, investment: float, yearly_saving: float) -> dict[str, Floats]:
    if faults := amount_faults("investment", investment):
        raise InputError(faults[0])
    year = np.arange(int(terms.life_years) + 1)
    return {
        "investment": np.where(year == 0, -float(investment), 0.0),
        "saving": np.where(year > 0, float(yearly_saving), 0.0),
        "upkeep": np.where(year > 0, 0.0 - terms.upkeep * investment, 0.0),
        "salvage": np.where(year == year[-1], terms.salvage * investment, 0.0),
    }


def _discounts(terms: Economics) -> Floats:
    return np.asarray((1.0 + terms.discount_rate) ** -np.arange(int(terms.life_years) + 1), float)


def _payback_years(balance: Floats) -> float:
    """When the discounted balance stops being negative, interpolated within the year."""
    if balance[-1] < 0:
        return math.nan
    owing = np.flatnonzero(balance < 0)
    if not len(owing):
        return 0.0
    year = owing[-1]
    return float(year - balance[year] / (balance[year + 1] - balance[year]))
