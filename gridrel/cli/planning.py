"""The `ties` and `compare` commands, and the options that set prices."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import gridrel
from gridrel.cli import options as o
from gridrel.cli.command import stop_interrupted
from gridrel.errors import InputError
from gridrel.messages.message import Message

if TYPE_CHECKING:
    import pandas as pd

    from gridrel.planning.economics import Economics

_HEADINGS = {
    "investment": "Investment",
    "present_renewals": "Renewals",
    "present_upkeep": "Upkeep",
    "present_salvage": "Less salvage",
    "present_interruption_cost": "Interruptions",
    "total_cost": "Total",
    "benefit_cost": "Benefit/cost",
}
_USUAL_YEARS = 20

_ByYear = Annotated[
    str | None, o.option("Show this index in each year of load growth.", metavar="INDEX")
]


def economics(
    energy_cost: list[str] | None,
    device_cost: str | None,
    discount_rate: float,
    life: int,
    upkeep: float,
    salvage: float,
    *,
    is_priced: bool = False,
) -> Economics | None:
    """None where no price is given, unless the command has one of its own and `is_priced`."""
    terms: Economics = gridrel.Economics(
        energy_cost=o.one_or_named("--energy-cost", energy_cost),
        device_cost=None if device_cost is None else o.amount("--device-cost", device_cost),
        discount_rate=discount_rate,
        life_years=life,
        upkeep=upkeep,
        salvage=salvage,
    )
    return terms if is_priced or energy_cost or device_cost is not None else None


def ties(
    source: o.Input,
    candidates: Annotated[
        list[str] | None,
        o.option("A new tie to rank. Repeatable.", "--candidate", metavar="NODE:NODE"),
    ] = None,
    propose: Annotated[
        float | None, o.option("Also find new ties, of up to this length.", metavar="KM")
    ] = None,
    energy_cost: o.EnergyCost = None,
    device_cost: o.DeviceCost = None,
    cost_per_km: Annotated[
        str | None, o.option("The cost of a km of new line.", metavar="COST", panel=o.ECONOMICS)
    ] = None,
    discount_rate: o.DiscountRate = 0.1,
    life: o.Life = 20,
    upkeep: o.Upkeep = 0,
    salvage: o.Salvage = 0,
    by_year: _ByYear = None,
    years: Annotated[
        int | None, o.option(f"The years of growth to follow; {_USUAL_YEARS} with --by-year.")
    ] = None,
    transfer: o.Transfer = "dc",
    limits: o.Limits = None,
    settings: o.SettingsFile = None,
    years_ahead: o.YearsAhead = None,
    feeder: o.Feeders = None,
    decimal: o.Decimal = None,
    encoding: o.Encoding = None,
    json: o.Json = False,
    out: o.Out = None,
    replace: o.Replace = False,
) -> None:
    """What each tie saves and can carry, and which new ties would save most."""
    from gridrel.cli import loading, output, saving, screen
    from gridrel.planning.by_year import known_index

    targets = saving.Targets([source, settings], out, replace=replace)
    chosen = o.settings_from(
        settings,
        limits,
        feeders=feeder,
        decimal=decimal,
        encoding=encoding,
        years_ahead=years_ahead,
    )
    index = known_index(by_year or "ens_kwh")
    years = (_USUAL_YEARS if by_year else 1) if years is None else years
    per_km = None if cost_per_km is None else o.amount("--cost-per-km", cost_per_km)
    terms = discount_rate, life, upkeep, salvage
    prices = economics(energy_cost, device_cost, *terms, is_priced=per_km is not None)
    network = loading.load(source, chosen, targets)
    pairs = [_node_pair(text) for text in candidates or ()]
    with screen.status_line(on_ctrl_c="keeps what is done") as tell:
        study = gridrel.ties(
            network,
            candidates=pairs,
            propose=propose,
            economics=prices,
            cost_per_km=per_km,
            transfer=transfer,
            years=years,
            progress=tell,
        )
    tables = study.tables()
    targets.save(tables)
    if json:
        output.print_json(study.to_dict())
    else:
        screen.show_warnings(study.warnings)
        _show_ties(study.ties, tables, study.partial)
        if "yearly" in tables or by_year:
            _show_years(study.by_year(index), index)
        screen.show_assumptions(study.assumptions)
    if study.partial:
        stop_interrupted(f"with {len(study.ties)} of the ties studied")


def _show_ties(ties: pd.DataFrame, tables: dict[str, pd.DataFrame], is_partial: bool) -> None:
    from gridrel.cli import screen

    table = ties.rename_axis("tie")
    if table.empty and not is_partial:
        screen.say(
            "The network has no ties. Try new ones with --candidate NODE:NODE, or --propose KM."
        )
    saved = {"saidi_without": "SAIDI without", "saidi_with": "SAIDI with"}
    saved |= {"ens_kwh_without": "kWh lost without", "ens_kwh_with": "kWh lost with"}
    saved |= {"ens_saved_kwh": "ens_saved_kwh", "candidate": "New"}
    saved |= {f"{screen.BROKEN}_{case}": f"Limits broken {case}" for case in ("without", "with")}
    screen.show_table("What each tie saves in a year", table.filter(saved).rename(columns=saved))
    carried = {"from_node": "From", "to_node": "To", "forward_kw": "Forward kW"}
    carried |= {"forward_limit": "set by", "backward_kw": "Back kW", "backward_limit": "set by"}
    title = "What it can take over at peak (no figure: no limit)"
    screen.show_table(title, table[list(carried)].rename(columns=carried))
    held_back = table[(table["hours_at_risk"] > 0) | (table["bottlenecks"].map(len) > 0)]
    first = held_back["bottlenecks"].map(screen.first_of)
    screen.show_table("What holds it back", held_back[["hours_at_risk"]].assign(Bottlenecks=first))
    if "yearly_saving" in table:
        money = ["yearly_saving", "present_saving", "investment", "npv", "irr", "payback_years"]
        table = table.assign(length_km=table["length_km"].where(table["candidate"]))
        worth = table.filter(["length_km", *money]).rename(columns=_HEADINGS)
        screen.show_table("What it is worth", worth)
    if "limits" in tables:
        columns = {"Value": tables["limits"]["value"], **screen.verdict_columns(tables)}
        screen.show_indices("The network as it is, against its limits", columns)


def _show_years(table: pd.DataFrame, index: str) -> None:
    from gridrel.cli import screen
    from gridrel.messages.labels import label_of

    title, most = f"{label_of(index).heading}, year by year", 1 + screen.MOST_ROWS
    if (count := len(table.columns)) > most:
        title += f" ({most} of {count} cases; --out saves all)"
    # A case may have the name of an index, and must not take that one's heading.
    screen.show_table(title, table.iloc[:, :most].rename(columns="{} ".format))


def _node_pair(text: str) -> tuple[str, str]:
    ends = [end.strip() for end in text.split(":")]
    if len(ends) != 2:
        raise InputError(f"--candidate takes two nodes with a colon between them, not {text!r}")
    return ends[0], ends[1]


def compare(
    study: Annotated[
        Path, typer.Argument(metavar="STUDY.toml", help="A base network, costs and named edits.")
    ],
    by_year: _ByYear = None,
    transfer: Annotated[o.TransferName | None, o.option(o.TRANSFER_HELP)] = None,
    limits: o.Limits = None,
    years_ahead: o.YearsAhead = None,
    settings: o.SettingsFile = None,
    feeder: o.Feeders = None,
    decimal: o.Decimal = None,
    encoding: o.Encoding = None,
    json: o.Json = False,
    out: o.Out = None,
    replace: o.Replace = False,
) -> None:
    """Rank alternatives by investment plus the cost of interruptions."""
    from gridrel.cli import compiling, output, saving, screen
    from gridrel.model.network import files_of
    from gridrel.planning.by_year import known_index
    from gridrel.planning.recommended import recommended_alternative
    from gridrel.planning.study_file import read_study

    compiling.tell_of_compiling()
    targets = saving.Targets([study, settings], out, replace=replace)
    index = known_index(by_year) if by_year else None
    values = read_study(study)
    file = settings or values.get("settings")
    chosen = o.settings_from(
        file, limits, feeders=feeder, decimal=decimal, encoding=encoding, years_ahead=years_ahead
    )
    with screen.status_line(on_ctrl_c="stops") as tell:
        comparison = gridrel.compare(values, transfer=transfer, settings=chosen, progress=tell)
    targets.spare(files_of(comparison.base.network))
    tables = comparison.tables()
    targets.save(tables)
    if json:
        return output.print_json(comparison.to_dict())
    screen.show_warnings(comparison.warnings)
    _show_alternatives(tables, comparison.economics.currency)
    if index and "yearly" in tables:
        _show_years(comparison.by_year(index), index)
    elif index:
        screen.say(f"{Message('no_load_grows')}\n")
    screen.show_conclusion(recommended_alternative(comparison).conclusion)
    screen.show_assumptions(comparison.assumptions)


def _show_alternatives(tables: dict[str, pd.DataFrame], currency: str | None) -> None:
    from gridrel.cli import screen
    from gridrel.planning.alternatives import AGAINST_NOTHING

    table, indices, headings = tables["alternatives"], [*screen.HEADLINE, screen.BROKEN], {}
    if grows := "yearly" in tables:
        indices.append("first_overload_year")
        headings = {
            "first_overload_year": "Overloaded from year",
            "yearly_saving": "Saving in year 1",
        }
    screen.show_table(
        "Indices" + " in year 1" * grows, table.filter(indices).rename(columns=headings)
    )
    optional = ("present_renewals", "present_upkeep", "present_salvage")
    if_any = [name for name in optional if table[name].any()]
    costs = table[["investment", *if_any, "present_interruption_cost", "total_cost"]]
    show_money("Present costs, cheapest first", costs, currency)
    show_money("Against doing nothing", table[AGAINST_NOTHING].rename(columns=headings), currency)


def show_money(
    title: str, table: pd.DataFrame, currency: str | None, most: int | None = None
) -> None:
    """A table of costs, with their currency in its title."""
    from gridrel.cli import screen

    title = f"{title} (money in {currency})" if currency else title
    screen.show_table(title, table.rename(columns=_HEADINGS), most)
