"""The `invest` command."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import gridrel
from gridrel.cli import options as o
from gridrel.cli.command import INTERRUPTED
from gridrel.cli.planning import show_money
from gridrel.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from gridrel.cli.saving import Targets
    from gridrel.planning.investment import Investment
    from gridrel.planning.placement import Placement
    from gridrel.planning.plan import ChangedNetwork
    from gridrel.planning.reconfiguration import Reconfiguration

_MOST_ACTIONS_SHOWN = 40


def invest(
    study: Annotated[
        Path, typer.Argument(metavar="STUDY.toml", help="A network, a budget and priced measures.")
    ],
    budget: Annotated[
        str | None, o.option("The most to spend, in place of the study's.", metavar="COST")
    ] = None,
    objective: Annotated[
        str | None,
        o.option("ens, saidi, saifi, fmik, ttik, cost, npv or limits.", metavar="NAME"),
    ] = None,
    transfer: Annotated[o.TransferName | None, o.option(o.TRANSFER_HELP)] = None,
    limits: o.Limits = None,
    time_limit: Annotated[
        float | None,
        o.option("After this long, give the best found; 100 by default.", metavar="SECONDS"),
    ] = None,
    years_ahead: o.YearsAhead = None,
    settings: o.SettingsFile = None,
    feeder: o.Feeders = None,
    decimal: o.Decimal = None,
    encoding: o.Encoding = None,
    json: o.Json = False,
    out: o.Out = None,
    apply: Annotated[
        Path | None,
        o.output_option("Save the model with the plan, in the network's format.", metavar="PATH"),
    ] = None,
    replace: o.Replace = False,
) -> None:
    """The best mix of devices, remote control, trimming, ties and uprates for a budget."""
    from gridrel.cli import loading, output, saving, screen
    from gridrel.planning.study_file import read_study

    most = None if budget is None else o.amount("--budget", budget)
    if most is not None and not 0 <= most < float("inf"):
        raise InputError(f"--budget must be 0 or more, not {budget}")
    targets = saving.Targets([study, settings], out, apply, replace=replace)
    values = read_study(study)
    file = settings or values.pop("settings", None)
    chosen = o.settings_from(
        file, limits, feeders=feeder, decimal=decimal, encoding=encoding, years_ahead=years_ahead
    )
    if "network" in values:
        targets.spare([values["network"]])
        values["network"] = loading.load(values["network"], chosen, targets)
    values.pop("settings", None)
    with screen.status_line() as progress:
        investment = gridrel.invest(
            values,
            budget=most,
            objective=objective,
            transfer=transfer,
            time_limit_s=time_limit,
            progress=progress,
        )
    if json:
        output.print_json(investment.to_dict())
    else:
        _show(investment)
    save_with_plan(targets, investment, investment.plan, apply)


def save_with_plan(
    targets: Targets,
    study: Investment | Placement | Reconfiguration,
    plan: ChangedNetwork,
    apply: Path | None,
) -> None:
    """Save a study's tables and its plan. A search may have been long, so show its result first."""
    from gridrel.cli import saving, screen

    targets.save(study.tables())
    if apply is not None:
        saving.tell_written(written := plan.write(apply))
        if written[-1].suffix == ".toml":
            screen.say(f"Read the plan with --settings {written[-1]}", aside=True)
    if study.partial:
        raise typer.Exit(INTERRUPTED)


def show_locations(located: pd.DataFrame, most_rows: int | None = None) -> None:
    """In brief: `--out` and `--json` have the coordinates too."""
    import pandas as pd

    from gridrel.cli import screen

    is_reversed = located["node"] == located["to_node"]
    other = located["to_node"].mask(is_reversed, located["from_node"])
    columns = {
        "Feeder": located["feeder"],
        "At node": located["node"],
        "Toward": other,
        "km out": located["km_from_source"].round(2),
        "Customers behind": located["customers_behind"],
        "Amps": located["amps_behind"].round(1),
    }
    if len((table := pd.DataFrame(columns).dropna(axis=1, how="all")).columns):
        screen.show_table("Where", table, most_rows)


def _show(investment: Investment) -> None:
    from gridrel.cli import screen
    from gridrel.messages.labels import label_of
    from gridrel.planning.locations import COLUMNS

    plan, currency = investment.plan, investment.currency
    name = label_of(investment.yardstick).name
    screen.show_warnings(investment.warnings)
    headings = {"measure": "Measure", "at": "At", "cost": "Cost", "worth": f"Worth in {name}"}
    headings |= {"spent": "Spent", "reached": f"{name} then", "path": "Path", "length_km": "km"}
    headings |= {"sections": "Sections", "pays_from_year": "Pays from year"}
    actions = plan.actions.drop(columns=["pays_from_year", *COLUMNS], errors="ignore")
    actions = actions.rename(columns=headings)
    title = "The plan, in the order to build" if plan.ordered else "The plan, in a guessed order"
    show_money(title, actions, currency, _MOST_ACTIONS_SHOWN)
    if (paths := plan.paths) is not None and len(paths):
        shown_paths = paths.assign(sections=paths["sections"].map(", ".join))
        if "pays_from_year" in paths:
            no_year = shown_paths.pop("pays").isna().map({True: "unknown", False: "never"})
            shown_paths["pays_from_year"] = paths["pays_from_year"].astype("string").fillna(no_year)
        show_money("Uprates, by path", shown_paths.rename(columns=headings), currency)
    show_locations(plan.actions, _MOST_ACTIONS_SHOWN)
    screen.show_conclusion(investment.conclusion)
    indices = {"As it is": investment.base.system, "With the plan": plan.system}
    screen.show_indices("Indices", indices, investment.assumptions)
    if len(investment.frontier) > 1 or (plan.economics is not None and len(actions)):
        shown = ["investment", "actions", investment.yardstick, "npv", "payback_years", "optimal"]
        table = investment.summary.filter(list(dict.fromkeys(shown)))
        if not table["optimal"].all():
            table["Gap"] = investment.summary["gap"].map("{:.1%}".format)
        if not investment.summary["searched"].all():
            table["Searched"] = investment.summary["searched"]
        table = table.rename(columns={"actions": "Actions", "optimal": "Proven best"})
        show_money("The best plans, by budget", table, currency)
    stays = investment.sensitivity
    if len(stays) and stays.iloc[:, 2:].fillna(False).all(axis=None):
        screen.say("Every action stays if the rates or the cost of energy are halved or doubled.\n")
    elif stays.iloc[:, 2:].notna().any(axis=None):
        stays = stays.astype(object).rename(columns=lambda c: c.replace("_", " ").capitalize())
        screen.show_table("Which actions stay in the plan", stays, _MOST_ACTIONS_SHOWN)
    screen.show_assumptions(investment.assumptions)
