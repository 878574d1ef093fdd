"""The `place` command."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import gridrel
from gridrel.cli import options as o
from gridrel.cli.investing import save_with_plan, show_locations
from gridrel.cli.planning import economics, show_money

if TYPE_CHECKING:
    from gridrel.planning.placement import Placement

_MONEY = ["investment", "npv", "irr", "payback_years", "benefit_cost", "marginal_npv"]
_HEADINGS = {
    "sections": "Sites",
    "optimal": "Proven best",
    "gap": "Gap",
    "investment": "Investment",
    "benefit_cost": "Benefit/cost",
    "marginal_npv": "NPV of the last",
}


def place(
    source: o.Input,
    count: Annotated[int, o.option("Give a plan for each count from 1 to this.", metavar="K")],
    method: Annotated[
        Literal["exact", "greedy", "ants"],
        o.option("exact (proven best), greedy or ants.", metavar="NAME"),
    ] = "exact",
    objective: o.Objective = "ens",
    device: Annotated[
        Literal["recloser", "breaker", "disconnector", "remote_switch", "indicator"],
        o.option("recloser, breaker, disconnector, remote_switch or indicator.", metavar="KIND"),
    ] = "recloser",
    candidates: Annotated[
        list[str] | None,
        o.option("Use only these sites. Repeatable.", "--candidate", metavar="SECTION"),
    ] = None,
    forbidden: Annotated[
        list[str] | None,
        o.option("Never use this site. Repeatable.", "--forbid", metavar="SECTION"),
    ] = None,
    max_in_series: Annotated[
        int | None, o.option("The most reclosers on one path, old and new.", metavar="N")
    ] = None,
    operate_h: Annotated[
        float | None, o.option("The new devices' time by remote control.", metavar="HOURS")
    ] = None,
    fuse_saving: Annotated[bool | None, o.option("Whether new reclosers save fuses.")] = None,
    transfer: o.Transfer = "dc",
    limits: o.Limits = None,
    seed: o.Seed = 0,
    time_limit: Annotated[
        float, o.option("After this long, or at Ctrl-C, give the best found.", metavar="SECONDS")
    ] = 120,
    energy_cost: o.EnergyCost = None,
    device_cost: o.DeviceCost = None,
    discount_rate: o.DiscountRate = 0.1,
    life: o.Life = 20,
    upkeep: o.Upkeep = 0,
    salvage: o.Salvage = 0,
    years_ahead: o.YearsAhead = None,
    settings: o.SettingsFile = None,
    feeder: o.Feeders = None,
    decimal: o.Decimal = None,
    encoding: o.Encoding = None,
    json: o.Json = False,
    out: o.Out = None,
    apply: Annotated[
        Path | None,
        o.output_option("Save the model with K new devices, in INPUT's format.", metavar="PATH"),
    ] = None,
    replace: o.Replace = False,
) -> None:
    """Where to put reclosers or switches, and how many pay."""
    from gridrel.cli import loading, output, saving, screen

    targets = saving.Targets([source, settings], out, apply, replace=replace)
    chosen = o.settings_from(
        settings,
        limits,
        feeders=feeder,
        decimal=decimal,
        encoding=encoding,
        years_ahead=years_ahead,
    )
    terms = economics(energy_cost, device_cost, discount_rate, life, upkeep, salvage)
    network = loading.load(source, chosen, targets)
    with screen.status_line() as progress:
        placement = gridrel.place(
            network,
            count=count,
            method=method,
            objective=objective,
            device=device,
            candidates=candidates or None,
            forbidden=forbidden or None,
            max_in_series=max_in_series,
            operate_h=operate_h,
            fuse_saving=fuse_saving,
            transfer=transfer,
            economics=terms,
            seed=seed,
            time_limit_s=time_limit,
            progress=progress,
        )
    if json:
        output.print_json(placement.to_dict())
    else:
        _show_placement(placement)
    save_with_plan(targets, placement, placement.plans[-1], apply)


def _show_placement(placement: Placement) -> None:
    from gridrel.cli import screen
    from gridrel.planning.plan import rounded_up
    from gridrel.planning.recommended import recommended_plan

    plans = placement.summary.rename_axis("devices")
    indices = list(dict.fromkeys([placement.objective, "saifi", "saidi", "ens_saved_kwh"]))
    table = plans.filter(["sections", *indices, "optimal"])
    if not plans["optimal"].all():
        table = table.assign(gap=plans["gap"].map(rounded_up).map("{:.1%}".format))
    table = table.reindex([0, *table.index]).fillna(placement.base.system.dropna().to_dict())
    screen.show_warnings(placement.warnings)
    screen.show_table(f"Plans ({placement._search})", table.rename(columns=_HEADINGS))
    show_locations(placement.plans[-1].locations)
    if placement.economics:
        money = plans[_MONEY].rename(columns=_HEADINGS)
        show_money("Economics", money, placement.economics.currency)
        screen.say(f"{placement.what_pays}\n")
        grid = placement.sensitivity()["largest_paying_count"].unstack()
        grid = grid.rename(columns=lambda rate: f"at {100 * rate:g}%", index=screen.shown)
        screen.show_table(
            f"The most that pay, of up to {len(plans)}, at other prices",
            grid.rename_axis("cost a kWh"),
        )
    if placement.compliance:
        screen.say(f"{placement.compliance}\n")
    screen.show_conclusion(recommended_plan(placement).conclusion)
    screen.show_assumptions(placement.assumptions)
