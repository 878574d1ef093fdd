"""The `report` command."""

from __future__ import annotations

from dataclasses import replace
from math import isnan
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import gridrel
from gridrel.cli import options as o
from gridrel.cli.command import is_given
from gridrel.cli.files import finish
from gridrel.cli.planning import economics
from gridrel.cli.reconfiguring import LossCost, yearly_prices
from gridrel.errors import InputError, require_choice
from gridrel.messages.message import languages

if TYPE_CHECKING:
    from gridrel.report.page import Subject

_SOURCE_HELP = "Any network that `run` takes, or the STUDY.toml of `compare` or `invest`."
_PRICES = ("energy_cost", "device_cost", "discount_rate", "life", "upkeep", "salvage")


def report(
    context: typer.Context,
    source: Annotated[Path, typer.Argument(metavar="INPUT", help=_SOURCE_HELP)],
    out: Annotated[Path, o.output_option("Where the report goes.", metavar="FILE.html")],
    lang: Annotated[
        str, o.output_option(f"The language: {', '.join(languages())}.", metavar="CODE")
    ] = "en",
    title: Annotated[
        str | None, o.output_option("By default, INPUT's name.", metavar="TEXT")
    ] = None,
    transfer: o.Transfer = "dc",
    order: o.Order = 1,
    limits: o.Limits = None,
    years: Annotated[int | None, o.years_option("Add a simulation this long.")] = None,
    seed: o.Seed = 0,
    ties: Annotated[bool, o.option("Add the tie study.", "--ties")] = False,
    count: Annotated[int | None, o.option("Add plans for up to K reclosers.", metavar="K")] = None,
    objective: o.Objective = "ens",
    reconfigure: Annotated[
        str | None,
        o.option("Add the best open points for an objective of `reconfigure`.", metavar="NAME"),
    ] = None,
    record: Annotated[
        list[Path] | None,
        o.option("First calibrate to this record by load, or BDGD. Repeatable.", metavar="FILE"),
    ] = None,
    energy_cost: o.EnergyCost = None,
    device_cost: o.DeviceCost = None,
    loss_cost: LossCost = None,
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
) -> None:
    """One HTML page with the plan, indices, a map and weak spots, to read offline or print."""
    from gridrel.analytic.overloads import grows
    from gridrel.cli import loading, saving, screen
    from gridrel.planning.study_file import read_study
    from gridrel.report.page import base_of

    if out.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--out {out}: a report's name ends in .html")
    require_choice("--lang", lang, languages())
    study = read_study(source) if source.suffix.lower() == ".toml" else None
    if study is not None:
        _refuse(context, "a study file", "count", "objective", "order", "record", *_PRICES)
        _refuse(context, "a study file", "reconfigure")
        if "network" not in study:
            raise InputError(f"{source} names no network; settings go with --settings")
    elif record:
        _refuse(context, "--record", "order", "reconfigure")
    elif reconfigure:
        _refuse(context, "--reconfigure", "order")
    if loss_cost is not None and not reconfigure:
        raise InputError("--loss-cost prices the losses of open points, so it needs --reconfigure")
    terms = economics(energy_cost, device_cost, discount_rate, life, upkeep, salvage)
    if terms and count is None and (not (reconfigure or ties) or device_cost is not None):
        raise InputError("costs price new reclosers, so they need --count")
    own_settings = study.pop("settings", None) if study else None
    chosen = o.settings_from(
        settings or own_settings,
        limits,
        feeders=feeder,
        decimal=decimal,
        encoding=encoding,
        years_ahead=years_ahead,
    )
    targets = saving.Targets([], None, out, replace=True)
    network = loading.load(study["network"] if study else source, chosen, targets)

    result: Subject
    if study:
        study["network"] = network
        override = transfer if is_given(context, "transfer") else None
        if "measures" in study:
            with screen.status_line() as tell:
                result = gridrel.invest(study, transfer=override, progress=tell)
        else:
            result = gridrel.compare(study, transfer=override)
    elif record:
        result = gridrel.calibrate(network, record, transfer=transfer)
    elif reconfigure:
        with screen.status_line() as tell:
            result = gridrel.reconfigure(
                network,
                objective=reconfigure,
                transfer=transfer,
                economics=yearly_prices(energy_cost, loss_cost),
                progress=tell,
            )
    else:
        result = gridrel.fmea(network, transfer=transfer, order=order)
    base = base_of(result)
    network, limited_by = base.network, base.transfer
    simulation = placement = tie_study = None
    if years is not None:
        with screen.progress_bar("Years", years) as progress:
            simulation = gridrel.simulate(
                network, years=years, seed=seed, transfer=limited_by, progress=progress
            )
    if count is not None:
        placement = gridrel.place(
            network, count=count, objective=objective, transfer=limited_by, economics=terms
        )
    if ties:
        prices = terms if energy_cost else None
        own = getattr(result, "economics", None)
        if own and not isnan(base.system["interruption_cost"]):
            prices = replace(own, energy_cost=None)  # the loads have theirs by now
        with screen.status_line(on_ctrl_c="keeps what is done") as tell:
            tie_study = gridrel.ties(
                network,
                economics=prices,
                transfer=limited_by,
                years=int(prices.life_years if prices else life) if grows(network) else 1,
                progress=tell,
            )
    gridrel.write_report(
        result,
        out,
        simulation=simulation,
        ties=tie_study,
        placement=placement,
        lang=lang,
        title=title or source.resolve().name,
    )
    finish([out], result, json)


def _refuse(context: typer.Context, beside: str, *names: str) -> None:
    for name in names:
        if is_given(context, name):
            raise InputError(
                f"--{name.replace('_', '-')} has no effect with {beside}; leave it out"
            )
