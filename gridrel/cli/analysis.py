"""`run`, and what `simulate` shows and saves in the same way."""

from __future__ import annotations

from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import gridrel
from gridrel.cli import options as o

if TYPE_CHECKING:
    import pandas as pd

    from gridrel.cli.saving import Targets
    from gridrel.contingency.switching import SwitchingPlan
    from gridrel.results.tables import Result

_ISLAND_HEADINGS = {"islands_per_year": "Islands a year", "island_h": "Hours a year"}


def run(
    source: o.Input,
    transfer: o.Transfer = "dc",
    order: o.Order = 1,
    states: Annotated[bool, o.option("Add each fault's effect on each load.", "--states")] = False,
    fault: Annotated[
        str | None, o.option("Add the switching plan for a fault here.", metavar="SECTION")
    ] = None,
    plans: Annotated[bool, o.option("Add the switching plan for every fault.", "--plans")] = False,
    limits: o.Limits = None,
    workers: Annotated[int, o.option("Cores to use with --transfer ac.", metavar="N")] = 1,
    years_ahead: o.YearsAhead = None,
    settings: o.SettingsFile = None,
    feeder: o.Feeders = None,
    decimal: o.Decimal = None,
    encoding: o.Encoding = None,
    json: o.Json = False,
    out: o.OutOrMap = None,
    annotate: o.Annotate = None,
    replace: o.Replace = False,
) -> None:
    """Expected indices, weak spots and worst-served loads, by FMEA."""
    from gridrel.cli import loading, output, saving, screen

    targets = saving.Targets([source, settings], out, annotate, replace=replace, for_gis=True)
    chosen = o.settings_from(
        settings,
        limits,
        feeders=feeder,
        decimal=decimal,
        encoding=encoding,
        years_ahead=years_ahead,
    )
    network = loading.load(source, chosen, targets, annotate)
    with screen.progress_bar("Outages", None) if transfer == "ac" else nullcontext() as progress:
        result = gridrel.fmea(
            network, transfer=transfer, order=order, workers=workers, progress=progress
        )
    screen.tell_unchecked(result._verdict)
    if fault is not None:
        result.switching_plan(fault)  # so that a slip in the id is told before the long work
    if plans:
        with screen.progress_bar("Plans", None) as progress:
            result.switching_plans(workers=workers, progress=progress)
    # The matrices can be very large, so they are built only to be saved.
    tables = result.tables(states=states and out is not None, fault=fault, plans=plans)
    save_result(result, tables, targets, annotate)
    if json:
        return output.print_json(result._document(states, fault, plans))

    screen.show_warnings(result.warnings)
    screen.show_system("System", tables, result.assumptions)
    if result._outlook:
        screen.say(f"{result._outlook}\n")
    show_elements(tables)
    _show_bottlenecks(result.bottlenecks)
    if states:
        _show_states(result.states())
    if fault is not None:
        bottlenecks = result._bottlenecks.by_fault.get(fault, ())
        _show_plan(result.switching_plan(fault), tables["switching_plan"]["value"], bottlenecks)
    if plans:
        _show_plans(result.switching_plans())
    screen.show_assumptions(result.assumptions)


def _show_states(letters: pd.DataFrame) -> None:
    """Each load's id runs down the page above its column."""
    from gridrel.cli.screen import say

    say("States: N normal, R restored, T transferred, G islanded, I isolated, W waiting", "bold")
    width, height = (max(map(len, ids), default=0) for ids in letters.axes)
    for line in zip(*(name.rjust(height) for name in letters.columns), strict=True):
        say(f"{'':<{width}}  {' '.join(line)}".rstrip(), "bold", wraps=False)
    for section, row in zip(letters.index, letters.to_numpy(), strict=True):
        say(f"{section:<{width}}  {' '.join(row)}", wraps=False)
    say("")


def _show_bottlenecks(table: pd.DataFrame) -> None:
    from gridrel.cli.screen import MOST_ROWS, show_table

    table = table.assign(Faults=table["faults"].map(len)).drop(columns="faults")
    title = "Bottlenecks, which keep load from being restored"
    show_table(title, table.rename_axis("too small"), MOST_ROWS)


def _show_plan(plan: SwitchingPlan, summary: pd.Series, bottlenecks: tuple[str, ...]) -> None:
    from gridrel.cli.screen import say

    say(f"Switching plan for a fault on {plan.section}", "bold")
    for number, step in enumerate(plan.steps, 1):
        say(f"{number}. At {step.time_h:g} h, {step}")
    for name, names in summary["tripped":"islanded"].items():
        say(f"{name.capitalize()}: {names or 'none'}")
    if plan.hours_at_risk:
        say(f"Hours at risk: {plan.hours_at_risk:.0f} a year")
    if bottlenecks:
        say(f"Bottlenecks: {', '.join(bottlenecks)}")
    if plan.highest_loading_percent is not None:
        already = ", which is overloaded with no fault too" * plan.overloaded_already
        say(f"Highest loading: {plan.highest_loading_percent:.1f}% on {plan.most_loaded}{already}")
    if plan.overloaded_already and plan.own_loading_percent is not None:
        say(f"Without such overloads: {plan.own_loading_percent:.1f}% on {plan.own_most_loaded}")
    if plan.lowest_voltage_pu is not None:
        say(f"Lowest voltage: {plan.lowest_voltage_pu:.3f} pu")
    say("")


def _show_plans(plans: pd.DataFrame) -> None:
    from gridrel.cli.screen import MOST_ROWS, first_of, say, show_table

    headings = {
        "waiting_kw": "kW waiting",
        "hours_at_risk": "Hours at risk",
        "bottlenecks": "Bottlenecks",
        "own_loading_percent": "Loading %",
        "own_most_loaded": "Most loaded",
        "lowest_voltage_pu": "Lowest pu",
        "steps": "Steps",
    }
    worst = plans.sort_values("waiting_kw", ascending=False, kind="stable")[list(headings)]
    worst["bottlenecks"] = [first_of(ids) for ids in worst["bottlenecks"]]
    worst = worst.dropna(axis=1, how="all").rename(columns=headings).rename_axis("fault on")
    show_table("Switching plans, by the load that waits for the repair", worst, 3 * MOST_ROWS)
    if len(old := plans[plans["overloaded_already"].astype(bool)]):
        highest = old.loc[old["highest_loading_percent"].idxmax()]
        say(
            "Loading leaves out the sections that are overloaded with no fault too, and get no "
            f"more load. The worst is {highest['most_loaded']}, at "
            f"{highest['highest_loading_percent']:.0f}%.\n"
        )


def save_result(
    result: Result, tables: dict[str, pd.DataFrame], targets: Targets, annotate: Path | None
) -> None:
    from gridrel.cli.saving import tell_written

    if annotate is not None:
        tell_written(result.write_host(annotate))
    if targets.map_file:
        from gridrel.results.geojson import write_geojson

        write_geojson(result, targets.map_file)
        tell_written([targets.map_file])
    targets.save(tables)


def show_elements(tables: dict[str, pd.DataFrame]) -> None:
    from gridrel.cli.screen import BROKEN, HEADLINE, MOST_ROWS, show_table

    feeders, zones = tables["feeders"], tables["zones"]
    if len(feeders) > 1:
        feeders = feeders.sort_values(["saidi", "ttik"], ascending=False, kind="stable")
        feeders = feeders.filter(["customers", *HEADLINE, BROKEN]).rename_axis("feeder")
        show_table("Feeders", feeders, 3 * MOST_ROWS)
    if len(parts := tables["breakdown"]) > 1:
        parts = parts[["length_km", "saifi", "saidi", "saidi_share", "ens_kwh"]]
        show_table("By voltage and kind of section", parts.rename_axis("faults on"), MOST_ROWS)
    zones = zones[zones[["failure_rate", "saidi", "ens_kwh"]].any(axis=1)]
    zones = zones.sort_values(["saidi", "ens_kwh"], ascending=False, kind="stable")
    shares = zones[["length_km", "failure_rate", "saifi_share", "saidi_share", "ens_share"]]
    shares = shares.rename(columns={"failure_rate": "fault_rate"}).rename_axis("zone of")
    show_table(f"Weak spots, by {'SAIDI' if zones['saidi'].any() else 'ENS'}", shares, MOST_ROWS)
    if "generators" in tables and tables["generators"]["islands_per_year"].any():
        parts = tables["generators"].sort_values("ens_saved_kwh", ascending=False, kind="stable")
        parts = parts.drop(columns="feeder").rename(columns=_ISLAND_HEADINGS)
        show_table("Islands", parts.rename_axis("generator"), MOST_ROWS)
    loads = tables["loads"].sort_values("unavailability_h", ascending=False, kind="stable")
    loads = loads[["failure_rate", "unavailability_h", "outage_h", "ens_kwh"]]
    show_table("Worst-served loads", loads.rename_axis("load"), MOST_ROWS)
