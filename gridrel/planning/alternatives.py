"""Compares named alternatives by their total present cost."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from gridrel.analytic.fmea import FmeaResult
from gridrel.analytic.overloads import first_overload, grows
from gridrel.compiled import Floats
from gridrel.errors import InputError, Problem, suggestion
from gridrel.io.reading import SettingsSource
from gridrel.messages.caveats import HasCaveats, assumed_once, by_impact, notebook_html
from gridrel.messages.finding import Finding, merged
from gridrel.messages.message import Message
from gridrel.model.network import Network
from gridrel.planning.by_year import AS_IT_IS, YearByYear, yearly_table
from gridrel.planning.clock import Clock
from gridrel.planning.coordination.breaches import uncoordinated
from gridrel.planning.economics import (
    Economics,
    amount_problems,
    appraisal,
    discounted,
    discounts,
    saving_flows,
    terms_assumption,
    with_currency,
    with_energy_costs,
)
from gridrel.planning.edits import VERBS, edited, require_same_loads_supplied
from gridrel.planning.growth import Horizon, fall
from gridrel.planning.judge import Judge
from gridrel.planning.prices import Price, cost_flows, read_price
from gridrel.planning.purchases import purchases, unpriced_edits
from gridrel.planning.study_file import (
    SHARED_KEYS,
    StudySource,
    known_entries,
    placed,
    read_base,
    read_study,
    read_terms,
)
from gridrel.results.plain_data import as_plain, caveat_tables, caveats, nested
from gridrel.results.verdict import Verdict
from gridrel.tables.schema import HEADLINE

_STUDY_KEYS = (*SHARED_KEYS, "unit_costs", "buy", "alternatives")
_ALTERNATIVE_KEYS = ("extends", *VERBS, "buy", "investment")
_COST = "interruption_cost"
AGAINST_NOTHING = ["yearly_saving", "npv", "irr", "payback_years", "benefit_cost"]


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(YearByYear):
    """The alternatives of a study, ranked by `gridrel.compare`.

    Attributes:
        alternatives: A row for each alternative, cheapest first. It has the `rank`, every system
            index, the present costs that add up to `total_cost`, and the `yearly_saving`, `npv`,
            `irr`, `payback_years` and `benefit_cost` against doing nothing. The indices and the
            saving are those of year 1. `first_overload_year` is the first in which the normal state
            breaks a rating, and is missing if none does.
        purchases: A row for each alternative and item, with `quantity`, `unit_cost` and `cost`.
        results: The FMEA of each alternative, by name. Its `network` has the edits.
        base: The FMEA of the network with no edits.
        economics: The terms on which money was compared.
        assumptions: Every guess that was made, and each edit that has no price.
        yearly: The indices of each alternative, and of "(no change)", in each year of the study.

    Example:
        >>> quicker = {"change": {"sections": {"id": "*", "repair_h": 4}}, "investment": 9_000}
        >>> study = {"network": network, "economics": {"energy_cost": 6}}
        >>> comparison = gridrel.compare(study | {"alternatives": {"quicker": quicker}})
        >>> round(comparison.alternatives.loc["quicker", "yearly_saving"])
        2340
    """

    alternatives: pd.DataFrame
    purchases: pd.DataFrame
    results: dict[str, FmeaResult]
    base: FmeaResult
    economics: Economics
    assumptions: list[Message]
    _unit_costs: dict[str, Price] = field(default_factory=dict)  # for the report
    yearly: pd.DataFrame = field(default_factory=pd.DataFrame)
    _bought: dict[str, list[tuple[str, Price]]] = field(default_factory=dict)  # by alternative

    @property
    def best(self) -> str:
        """The name of the alternative with the least total cost.

        Example:
            >>> study = {"network": network, "economics": {"energy_cost": 6}}
            >>> alternatives = {"as it is": {}, "a new fence": {"investment": 500}}
            >>> gridrel.compare(study | {"alternatives": alternatives}).best
            'as it is'
        """
        return str(self.alternatives.index[0])

    @property
    def warnings(self) -> list[Finding]:
        """What looks wrong in the network or in any alternative, as `gridrel.check` finds it.

        Example:
            >>> study = {"network": network, "economics": {"energy_cost": 6}}
            >>> gridrel.compare(study | {"alternatives": {"as it is": {}}}).warnings
            []
        """
        return warnings_of(self.base, self.results)

    @property
    def limits(self) -> pd.DataFrame:
        """For each alternative and limit: the index's `value` in year 1, and whether it is `met`.

        Example:
            >>> study = {"network": network, "economics": {"energy_cost": 6}}
            >>> study |= {"alternatives": {"as it is": {}}, "settings": {"limits": {"saidi": 0.1}}}
            >>> gridrel.compare(study).limits["met"].to_dict()
            {('as it is', 'saidi'): False}
        """
        limits, rows = self.base.network.settings.limits, self.alternatives.iterrows()
        verdicts = {name: Verdict(row, limits).table for name, row in rows}
        return pd.concat(verdicts, names=["alternative"])

    def tables(self) -> dict[str, pd.DataFrame]:
        """Give every table of the study, as `gridrel compare --out` saves them.

        Returns:
            `alternatives`, `purchases`, `warnings` and `assumptions`; `yearly` where load grows;
            and `limits` where the settings have any. Rows of indices then have `limits_broken`.

        Example:
            >>> study = {"network": network, "economics": {"energy_cost": 6}}
            >>> list(gridrel.compare(study | {"alternatives": {"as it is": {}}}).tables())
            ['alternatives', 'purchases', 'warnings', 'assumptions']
        """
        return self._figures() | caveat_tables(self)

    def to_dict(self) -> dict[str, Any]:
        """Give the study as plain data, as `gridrel compare --json` prints it.

        Returns:
            The keys of `tables`, the `best` alternative, the indices of the `base`, the
            `currency` and the rule of `demand`. A missing figure is None.

        Example:
            >>> study = {"network": network, "economics": {"energy_cost": 6}}
            >>> gridrel.compare(study | {"alternatives": {"as it is": {}}}).to_dict()["best"]
            'as it is'
        """
        figures = {n: nested(t) if t.index.nlevels > 1 else t for n, t in self._figures().items()}
        facts = {"best": self.best, "base": self.base.system, "currency": self.economics.currency}
        facts["demand"] = self.base.demand
        return dict(as_plain(figures | facts | caveats(self)))

    @property
    def _present_cost_unchanged(self) -> float:
        """That of the interruptions, if nothing is built."""
        return float(self.by_year(_COST)[AS_IT_IS].to_numpy() @ discounts(self.economics)[1:])

    def _figures(self) -> dict[str, pd.DataFrame]:
        verdict = Verdict(self.base.system, self.base.network.settings.limits)
        tables = {"alternatives": verdict.marked(self.alternatives), "purchases": self.purchases}
        if any(grows(result.network) for result in (self.base, *self.results.values())):
            tables["yearly"] = verdict.marked(self.yearly)
        return tables | ({"limits": self.limits} if verdict.limits else {})

    def __repr__(self) -> str:
        return f"<Comparison of {len(self.results)}: the cheapest is {self.best!r}>"

    def _repr_html_(self) -> str:
        money = ["investment", "present_interruption_cost", "total_cost", "npv", "payback_years"]
        table = self.alternatives[[*HEADLINE, *money]].dropna(axis=1, how="all")
        html = table.to_html(float_format="{:,.6g}".format, na_rep="")
        return notebook_html("Alternatives", html, self)


@dataclass(frozen=True)
class _Alternative:
    network: Network
    bought: dict[str, float]  # beyond what its edits imply, and what every alternative buys
    investments: tuple[Price, ...]
    is_edited: bool


def compare(
    study: StudySource,
    *,
    transfer: str | None = None,
    settings: SettingsSource = None,
    progress: Callable[[str], None] | None = None,
) -> Comparison:
    """Rank alternatives by their present cost: what they take to build, plus interruptions.

    Where load grows, each year's interruptions are those of that year's load.

    Args:
        study: The path of a TOML file, or a mapping with the same keys (see docs/planning.md). In a
            mapping, `network` is anything that `gridrel.read` takes. It is never changed.
        transfer: "ideal", "dc" or "ac", in place of the study's own. The default is "dc".
        settings: Settings, or the path of a settings file, in place of the study's own.
        progress: Called with a sentence on how far the study has come.

    Returns:
        The ranking, with the FMEA and the purchases of each alternative.

    Raises:
        InputError: If an edit is wrong or cuts off a load, or a purchase or a load has no price.

    Example:
        >>> recloser = {"id": "R", "kind": "recloser", "section": "S2", "end": "from"}
        >>> gridrel.compare({
        ...     "network": network,
        ...     "economics": {"energy_cost": 6},
        ...     "unit_costs": {"recloser": 25_000},
        ...     "alternatives": {"as it is": {}, "recloser": {"add": {"devices": [recloser]}}},
        ... })
        <Comparison of 2: the cheapest is 'as it is'>
    """
    values = read_study(study)
    terms, unit_costs, investments = _checked(values)
    base, transfer = read_base(values, transfer, settings)
    terms = with_currency(terms, base.settings)
    priced_base = with_energy_costs(base, terms)
    common, problems = values.get("buy", {}), list[Problem]()

    built: dict[str, _Alternative] = {}
    own: dict[str, list[tuple[str, Price]]] = {}
    networks, bills, notes = {}, {}, list[Message]()
    for name, edits in values["alternatives"].items():
        if "extends" in edits and edits["extends"] not in built:
            continue  # the one that it extends has its message already
        origin = (
            built[edits["extends"]] if "extends" in edits else _Alternative(base, {}, (), False)
        )
        try:
            network = edited(origin.network, edits)
            bought = _summed(origin.bought, edits.get("buy", {}))
            invested = (*origin.investments, investments[name])
            is_edited = origin.is_edited or any(verb in edits for verb in VERBS)
            built[name] = _Alternative(network, bought, invested, is_edited)
            require_same_loads_supplied(base, network)
            implied = purchases(base, network)
            bills[name] = _bill(_summed(implied, common, bought), built[name], unit_costs)
            items = _summed(implied, bought)
            own[name] = [*zip(items, _prices(items, unit_costs), strict=True)]
            own[name] += [(Message("lump_sum"), price) for price in invested]
            networks[name] = with_energy_costs(network, terms)
        except InputError as error:
            problems += placed(error, f"alternative {name!r}")
            continue
        if "investment" not in edits and not edits.get("buy"):
            notes += unpriced_edits(str(name), origin.network, network, edits)
    if problems:
        raise InputError(problems)

    judge, clock = Judge(priced_base, transfer), Clock(math.inf, progress)
    horizon = Horizon(judge, terms.life_years)
    count = 1 + len(networks)
    clock.tell("studying_case", name=AS_IT_IS, number=1, count=count)
    results, rows, unchanged = {}, {}, horizon.indices()
    yearly = {AS_IT_IS: unchanged}
    for number, (name, network) in enumerate(networks.items(), 2):
        clock.tell("studying_case", name=name, number=number, count=count)
        # Doing nothing is usually one of the alternatives, and needs no study of its own.
        is_base = not built[name].is_edited
        results[name] = result = judge.base if is_base else judge.result(network)
        yearly[name] = unchanged if is_base else horizon.indices(network, result.system)
        costs = yearly[name][_COST].to_numpy(), unchanged[_COST].to_numpy()
        overload = first_overload(network, terms.life_years)
        rows[name] = {
            **result.system,
            **_money(*costs, [price for _, price in own[name]], _prices(common, unit_costs), terms),
            "first_overload_year": overload.year if overload else math.nan,
        }
    notes += assumed_once(judge.base, *results.values())
    notes += [*horizon.assumptions(), *Verdict(judge.base.system, base.settings.limits).notes]
    ranked = _ranked(rows)
    return Comparison(
        ranked,
        pd.concat(bills, names=["alternative", "item"]),
        results,
        judge.base,
        terms,
        by_impact([*notes, terms_assumption(terms)]),
        unit_costs,
        yearly_table({name: yearly[name] for name in (AS_IT_IS, *ranked.index)}),
        own,
    )


def warnings_of(
    base: FmeaResult, changed: Mapping[str, HasCaveats], others: Mapping[str, Network] | None = None
) -> list[Finding]:
    """The base network's warnings, and those that each named change adds, under its name.

    The `others` are only held to the rules of coordination.
    """
    found = list(base.warnings)
    known = {(one.code, element) for one in found for element in (None, *one.elements)}
    for name, result in changed.items():
        for one in result.warnings:
            if any((one.code, element) not in known for element in (None, *one.elements)):
                message = Message("in_alternative", name=str(name), finding=one.message)
                found.append(Finding(one.code, message, one.elements, one.remedy, one.settings))
    networks = {
        name: each.network if isinstance(each, FmeaResult) else each
        for name, each in changed.items()
        if isinstance(each, FmeaResult | Network)
    }
    return merged([*found, *uncoordinated(base.network, networks | dict(others or {}))])


def _checked(values: dict[str, Any]) -> tuple[Economics, dict[str, Price], dict[str, Price]]:
    """The study's economics, its unit costs, and each alternative's further investment."""
    if "measures" in values and "alternatives" not in values:
        raise InputError("this study has measures and no alternatives: run it with invest")
    problems: list[Problem] = []

    def check_quantities(place: str, given: Any) -> None:
        for item, quantity in known_entries(given, None, place, problems).items():
            problems.extend(Problem(cause, place) for cause in amount_problems(item, quantity))

    known_entries(values, _STUDY_KEYS, "study", problems)
    terms = read_terms(values, problems)
    listed = known_entries(values.get("unit_costs", {}), None, "unit_costs", problems)
    unit_costs = {item: read_price(listed[item], item, "unit_costs", problems) for item in listed}
    check_quantities("buy", values.get("buy", {}))
    if not values.get("alternatives"):
        problems.append(Problem("add an alternative, as [alternatives.NAME]", "study"))
    investments: dict[str, Price] = {}
    alternatives = known_entries(values.get("alternatives", {}), None, "alternatives", problems)
    for name, given in alternatives.items():
        place = f"alternative {name!r}"
        edits = known_entries(given, _ALTERNATIVE_KEYS, place, problems)
        check_quantities(f"{place}, buy", edits.get("buy", {}))
        if "extends" in edits and (origin := edits["extends"]) not in list(investments):
            hint = suggestion(str(origin), map(str, investments))
            problems.append(Problem(f"it extends {origin!r}, which is not above it{hint}", place))
        investments[name] = read_price(edits.get("investment", 0), "investment", place, problems)
    if problems:
        raise InputError(problems)
    return terms, unit_costs, investments


def _summed(*quantities: Mapping[str, float]) -> dict[str, float]:
    items = dict.fromkeys(item for some in quantities for item in some)
    return {item: sum(some.get(item, 0) for some in quantities) for item in items}


def _prices(items: Mapping[str, float], unit_costs: Mapping[str, Price]) -> list[Price]:
    return [unit_costs[item].times(quantity) for item, quantity in items.items()]


def _bill(
    items: Mapping[str, float], alternative: _Alternative, unit_costs: Mapping[str, Price]
) -> pd.DataFrame:
    if unpriced := [item for item in items if item not in unit_costs]:
        raise InputError(
            Problem(f"it needs unit_costs.{item} (0 if free){suggestion(item, unit_costs)}")
            for item in unpriced
        )
    rows = {item: (quantity, unit_costs[item].cost) for item, quantity in items.items()}
    if investment := sum(price.cost for price in alternative.investments):
        rows["(investment)"] = 1, investment
    bill = pd.DataFrame(list(rows.values()), list(rows), ["quantity", "unit_cost"], float)
    return bill.assign(cost=bill["quantity"] * bill["unit_cost"])


def _money(
    costs: Floats, unchanged: Floats, own: list[Price], common: list[Price], terms: Economics
) -> dict[str, float]:
    """An alternative's figures, from each year's cost of interruptions with it and with no change.

    What every alternative buys is in its total, but doing nothing would buy that too.
    """
    present = discounted(terms, cost_flows(terms, [*own, *common]))
    interruptions = float(costs @ discounts(terms)[1:])
    flows = cost_flows(terms, own) | saving_flows(terms, fall(unchanged, costs))
    return {
        "investment": abs(present["investment"]),
        "present_upkeep": abs(present["upkeep"]),
        "present_salvage": present["salvage"],
        "present_interruption_cost": interruptions,
        "total_cost": interruptions - sum(present.values()),
        "present_renewals": abs(present["renewal"]),
        **appraisal(terms, flows)[AGAINST_NOTHING],
    }


def _ranked(rows: dict[str, dict[str, float]]) -> pd.DataFrame:
    names = pd.Index(list(rows), dtype=object, name="alternative")
    table = pd.DataFrame(list(rows.values()), names).sort_values("total_cost", kind="stable")
    for index in ("saifi", "saidi"):  # an alternative with no planned work has none, not unknown
        if (part := f"planned_{index}") in table:
            table[part] = table[part].fillna(0 * table[index])
    table.insert(0, "rank", table["total_cost"].rank(method="min").astype(int))
    return table
