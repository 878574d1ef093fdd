"""Compares named alternatives by their total present cost."""

import os
from collections.abc import Collection, Mapping
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import pandas as pd

from gridrel.analytic.fmea import FmeaResult, analyse
from gridrel.contingency.effects import TRANSFERS
from gridrel.errors import InputError, Problem, require_choice, suggestion
from gridrel.io.reading import SettingsSource, read
from gridrel.io.settings_file import beside, read_toml
from gridrel.messages.message import Message
from gridrel.model.assumption import counted, some_of
from gridrel.model.network import Network, arrays_of
from gridrel.model.schema import HEADLINE
from gridrel.planning.economics import (
    Economics,
    amount_faults,
    present_values,
    terms_assumption,
    with_energy_costs,
)
from gridrel.planning.edits import VERBS, edited, purchases
from gridrel.planning.placement.plans import as_html

_STUDY_KEYS = ("network", "settings", "transfer", "economics", "unit_costs", "buy", "alternatives")
_ALTERNATIVE_KEYS = ("extends", *VERBS, "buy", "investment")
_ECONOMICS_KEYS = tuple(field.name for field in fields(Economics) if field.name != "device_cost")
_MONEY = ["investment", "present_upkeep", "present_salvage", "present_interruption_cost"]


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """The result of `gridrel.compare`."""

    alternatives: pd.DataFrame  # by name, cheapest first: rank, indices and present costs
    purchases: pd.DataFrame  # by alternative and item: quantity, unit_cost and cost
    results: dict[str, FmeaResult]  # by name; each has its changed network
    base: FmeaResult
    economics: Economics
    assumptions: list[Message]

    @property
    def best(self) -> str:
        """The name of the alternative with the least total cost."""
        return str(self.alternatives.index[0])

    def __repr__(self) -> str:
        return f"<Comparison of {len(self.results)}: the cheapest is {self.best!r}>"

    def _repr_html_(self) -> str:
        shown = [*HEADLINE, "investment", "present_interruption_cost", "total_cost"]
        table = self.alternatives[shown].dropna(axis=1, how="all")
        return as_html("Alternatives", table, self.assumptions)


@dataclass(frozen=True)
class _Alternative:
    network: Network
    bought: dict[str, float]  # beyond what its edits imply
    investment: float


def compare(
    study: str | os.PathLike[str] | Mapping[str, Any],
    *,
    transfer: str | None = None,
    settings: SettingsSource = None,
) -> Comparison:
    """Rank the alternatives of a study: a TOML file, or a mapping with the same keys.

    In a mapping, `network` is anything that `read` takes. It is never changed. `transfer` and
    `settings` outrank the study's own.
    """
    if not isinstance(study, str | os.PathLike | Mapping):
        raise InputError(f"a study is a TOML file or a mapping, not a {type(study).__name__}")
    values = dict(study) if isinstance(study, Mapping) else read_study(Path(study))
    terms = _checked(values)
    transfer = transfer or values.get("transfer", "dc")
    require_choice("transfer", transfer, TRANSFERS)
    base = read(values["network"], settings=settings or values.get("settings"))
    priced_base = with_energy_costs(base, terms)
    unit_costs, problems = values.get("unit_costs", {}), list[Problem]()

    built: dict[str, _Alternative] = {}
    networks, bills = {}, {}
    for name, edits in values["alternatives"].items():
        origin = _Alternative(base, dict(values.get("buy", {})), 0.0)
        if "extends" in edits and edits["extends"] not in built:
            continue  # the one that it extends has its message already
        try:
            origin = built[edits["extends"]] if "extends" in edits else origin
            built[name] = alternative = _Alternative(
                edited(origin.network, edits),
                _summed(origin.bought, edits.get("buy", {})),
                origin.investment + edits.get("investment", 0.0),
            )
            _require_same_loads_supplied(base, alternative.network)
            bills[name] = _bill(base, alternative, unit_costs)
            networks[name] = with_energy_costs(alternative.network, terms)
        except InputError as error:
            place = f"alternative {name!r}"
            problems += [
                replace(p, table=f"{place}, {p.table}" if p.table else place)
                for p in error.problems
            ]
    if problems:
        raise InputError(problems)

    results = {name: analyse(network, transfer) for name, network in networks.items()}
    base_result = analyse(priced_base, transfer)
    notes = [note for result in (base_result, *results.values()) for note in result.assumptions]
    return Comparison(
        _ranked(results, bills, terms),
        pd.concat(bills, names=["alternative", "item"]),
        results,
        base_result,
        terms,
        [*dict.fromkeys(notes), terms_assumption(terms)],
    )


def read_study(path: Path) -> dict[str, Any]:
    values = read_toml(path)
    for key in ("network", "settings"):
        if isinstance(values.get(key), str):
            values[key] = beside(path, values[key])
        elif key in values:
            raise InputError(Problem(f"{key} must be a path, in quotes", str(path)))
    return values


def _checked(values: dict[str, Any]) -> Economics:
    """Check the study's own keys and numbers, and give its economics."""
    problems = []

    def table(place: str, given: Any, keys: Collection[str] | None = None) -> Mapping[str, Any]:
        if not isinstance(given, Mapping):
            problems.append(Problem("it must be a table of names and values", place))
            return {}
        for key in (str(key) for key in given if keys is not None and key not in keys):
            problems.append(Problem(f"unknown key {key!r}{suggestion(key, keys or ())}", place))
        return {key: value for key, value in given.items() if keys is None or key in keys}

    def amounts(place: str, given: Any) -> None:
        for name, amount in table(place, given).items():
            problems.extend(Problem(fault, place) for fault in amount_faults(name, amount))

    table("study", values, _STUDY_KEYS)
    if values.get("network") is None:
        problems.append(Problem("network is required: it names the base network", "study"))
    for key in ("unit_costs", "buy"):
        amounts(key, values.get(key, {}))
    if not values.get("alternatives"):
        problems.append(Problem("add an alternative, as [alternatives.NAME]", "study"))
    earlier: list[str] = []
    for name, given in table("alternatives", values.get("alternatives", {})).items():
        place = f"alternative {name!r}"
        edits = table(place, given, _ALTERNATIVE_KEYS)
        amounts(f"{place}, buy", edits.get("buy", {}))
        amounts(place, {"investment": edits.get("investment", 0)})
        if "extends" in edits and (origin := edits["extends"]) not in earlier:
            hint = suggestion(str(origin), map(str, earlier))
            problems.append(Problem(f"it extends {origin!r}, which is not above it{hint}", place))
        earlier.append(name)
    terms = values.get("economics", {})
    try:
        if not isinstance(terms, Economics):
            terms = Economics(**table("economics", terms, _ECONOMICS_KEYS))
        elif terms.device_cost is not None:
            problems.append(Problem("price devices in unit_costs, not device_cost", "economics"))
    except InputError as error:
        problems += error.problems
    if problems:
        raise InputError(problems)
    assert isinstance(terms, Economics)
    return terms


def _summed(one: Mapping[str, float], other: Mapping[str, float]) -> dict[str, float]:
    return {item: one.get(item, 0) + other.get(item, 0) for item in {**one, **other}}


def _bill(base: Network, alternative: _Alternative, costs: Mapping[str, float]) -> pd.DataFrame:
    items = _summed(purchases(base, alternative.network), alternative.bought)
    if unpriced := [item for item in items if item not in costs]:
        raise InputError(
            Problem(f"it needs unit_costs.{item} (0 if free){suggestion(item, costs)}")
            for item in unpriced
        )
    rows = {item: (quantity, costs[item]) for item, quantity in items.items()}
    if alternative.investment:
        rows["(investment)"] = 1, alternative.investment
    bill = pd.DataFrame(list(rows.values()), list(rows), ["quantity", "unit_cost"], float)
    return bill.assign(cost=bill["quantity"] * bill["unit_cost"])


def _require_same_loads_supplied(base: Network, changed: Network) -> None:
    """A load with no supply is left out of the indices, so cutting one off would look cheap."""
    before, after = arrays_of(base), arrays_of(changed)
    supplied = before.tables["loads"].index[before.is_supplied]
    if lost := after.tables["loads"].index[~after.is_supplied].intersection(supplied).tolist():
        raise InputError(f"it leaves {counted(len(lost), 'load')} with no supply: {some_of(lost)}")


def _ranked(
    results: dict[str, FmeaResult], bills: dict[str, pd.DataFrame], terms: Economics
) -> pd.DataFrame:
    rows = []
    for name, result in results.items():
        investment = bills[name]["cost"].sum()
        present = present_values(terms, investment, result.system["interruption_cost"])
        money = investment, abs(present["upkeep"]), present["salvage"], present["saving"]
        total = investment - present["upkeep"] - present["salvage"] + present["saving"]
        rows.append({**result.system, **dict(zip(_MONEY, money, strict=True)), "total_cost": total})
    table = pd.DataFrame(rows, pd.Index(list(results), dtype=object, name="alternative"))
    table = table.sort_values("total_cost", kind="stable")
    table.insert(0, "rank", table["total_cost"].rank(method="min").astype(int))
    return table
