"""The report's tables of the rates, times and prices behind its figures."""

import math
from collections.abc import Iterator, Mapping

import pandas as pd

from gridrel.analytic.fmea import FmeaResult
from gridrel.messages.message import Message
from gridrel.model.network import tables_of
from gridrel.planning.alternatives import Comparison
from gridrel.planning.economics import Economics
from gridrel.planning.investment import Investment
from gridrel.planning.placement import Placement
from gridrel.planning.prices import LIFE_KEYS, Price
from gridrel.report.tables import Column, names
from gridrel.report.wording import MISSING, Wording

Study = Placement | Comparison | Investment

_RATES = ("failure_rate_per_km", "failure_rate", "temporary_rate_per_km", "temporary_rate")
_FIGURES = (
    *_RATES,
    "planned_rate",
    "switching_h",
    "repair_h",
    "transfer_h",
    "return_h",
    "planned_h",
)


def failure_data(result: FmeaResult, say: Wording) -> list[Column]:
    """By kind of element that can be out: the least and the most of each rate and time."""
    tables = tables_of(result.network)
    elements = pd.concat([tables["sections"], tables["sources"].assign(kind="source")])
    figures = elements[list(_FIGURES)].astype(float).fillna(0)
    can_be_out = figures.filter(like="_rate").any(axis=1).to_numpy()
    kinds = figures[can_be_out].groupby(elements["kind"].to_numpy()[can_be_out])
    least, most = kinds.min(), kinds.max()
    counted = (Message(f"term_{kind}", count=count) for kind, count in kinds.size().items())
    columns = [names(say("elements"), (term.worded(say.lang) for term in counted))]
    for figure in most.columns[most.any()]:
        label = say.label("fault_rate" if figure == "failure_rate" else figure)
        spans = [_span(*ends, say) for ends in zip(least[figure], most[figure], strict=True)]
        columns.append(Column(label.name, label.unit, spans))
    return columns


def prices(result: FmeaResult, studies: list[Study], say: Wording) -> list[Column]:
    rows = [*_interruption_prices(result, say)]
    for study in studies:
        if study.economics is not None:
            rows += _terms(study.economics, say)
        if isinstance(study, Comparison):
            rows += _priced_items(study, say)
        elif isinstance(study, Investment):
            rows += _priced_measures(study, say)
    items, values = zip(*dict.fromkeys(rows), strict=True) if rows else ((), ())
    return [names(say("item"), items), names(say("value"), values)]


def _interruption_prices(result: FmeaResult, say: Wording) -> Iterator[tuple[str, str]]:
    own = tables_of(result.network)["loads"]["cost_per_kwh"].dropna()
    if len(own):
        item = say("kwh_over_all_loads")
        yield item, f"{_span(own.min(), own.max(), say)} {say.money}".strip()
    for sector, function in result.network.settings.damage.items():
        points = zip(function["hours"], function["cost_per_kw"], strict=True)
        text = "; ".join(f"{say.shortest(hours)} h: {say.shortest(cost)}" for hours, cost in points)
        yield f"{say('an_interruption')}, {sector}", f"{text} {say.money}/kW"


def _terms(terms: Economics, say: Wording) -> Iterator[tuple[str, str]]:
    by_sector = terms.energy_cost if isinstance(terms.energy_cost, Mapping) else {}
    for sector, cost in by_sector.items():
        yield f"{say('a_kwh_not_supplied')}, {sector}", _money(cost, say)
    if terms.device_cost is not None:
        yield say("a_device_installed"), _money(terms.device_cost, say)
    yield say("discount_rate"), say.percent(terms.discount_rate)
    yield say("years_studied"), say.shortest(terms.life_years)
    yield say("yearly_upkeep"), say.percent(terms.upkeep)
    yield say("salvage_value"), say.percent(terms.salvage)


def _priced_items(study: Comparison, say: Wording) -> Iterator[tuple[str, str]]:
    for item, price in study._unit_costs.items():
        yield item, _price_text(price, say)
    lump_sums = study.purchases.drop(list(study._unit_costs), level="item", errors="ignore")
    for (alternative, _), cost in lump_sums["cost"].items():
        yield f"{say('other_investment')}, {alternative}", _money(cost, say)


def _priced_measures(study: Investment, say: Wording) -> Iterator[tuple[str, str]]:
    if math.isfinite(study.plan.budget):
        yield say("budget"), _money(study.plan.budget, say)
    for name, measure in study._measures.items():
        terms = {key: measure[key] for key in LIFE_KEYS if key in measure}
        for key, unit in ("cost", ""), ("cost_per_km", say("a_km")):
            if key in measure:
                yield name + unit, _price_text(Price(measure[key], **terms), say)


def _price_text(price: Price, say: Wording) -> str:
    terms = (
        ("again_every", price.every_years, say.shortest),
        ("lasts", price.life_years, say.shortest),
        ("own_upkeep", price.upkeep, say.percent),
        ("own_salvage", price.salvage, say.percent),
    )
    own = (say(code, value=form(value)) for code, value, form in terms if value is not None)
    return ", ".join((_money(price.cost, say), *own))


def _money(amount: float, say: Wording) -> str:
    return f"{say.shortest(round(amount, 4))} {say.money}".strip()


def _span(least: float, most: float, say: Wording) -> str:
    ends = dict.fromkeys(say.shortest(float(f"{value:.4g}")) for value in (least, most))
    return " – ".join(ends) if most else MISSING
