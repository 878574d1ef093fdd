"""`run` and `simulate`."""

from __future__ import annotations

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import gridrel
from gridrel.cli import options as o

if TYPE_CHECKING:
    import pandas as pd

    from gridrel.cli.saving import Targets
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
    limits: o.Limits = None,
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
    from gridrel.cli import loading, output, saving, screen, verdicts

    targets = saving.Targets([source, settings], out, annotate, replace=replace, for_gis=True)
    chosen = o.settings_from(settings, limits, feeders=feeder, decimal=decimal, encoding=encoding)
    network = loading.load(source, chosen, targets, annotate)
    result = gridrel.fmea(network, transfer=transfer, order=order)
    tables = verdicts.judged(result_tables(result), chosen.limits, "feeders")
    more: dict[str, Any] = {}
    saved = {}
    if fault is not None:
        more["switching_plan"] = asdict(result.switching_plan(fault))
        saved["switching_plan"] = steps = _steps(more["switching_plan"])
    if states:
        saved["states"] = letters = result.states()
        more["states"] = dict(zip(letters.index, map("".join, letters.to_numpy()), strict=True))
        if out is not None:
            saved |= {"rates": result.rates(), "times": result.times()}
            saved["unavailabilities"] = result.unavailabilities()
    save_result(result, tables | saved, targets, annotate)
    if json:
        return output.print_json(tables | more | output.caveats(result))

    screen.show_warnings(result.warnings)
    columns = {"Value": result.system, **verdicts.verdict_columns(tables)}
    screen.show_indices("System", columns, result.assumptions)
    show_elements(tables)
    if states:
        _show_states(letters)
    if fault is not None:
        screen.say(f"Switching plan for a fault on {fault}", "bold")
        for step, names in steps.iloc[1:].items():
            screen.say(f"{step.capitalize()}: {names or 'none'}")
        screen.say("")
    screen.show_assumptions(result.assumptions)


def result_tables(result: Result) -> dict[str, Any]:
    names = ("system", "feeders", "loads", "nodes", "sections", "zones", "breakdown")
    tables = {name: getattr(result, name) for name in names}
    if result.sources["failure_rate"].any():
        tables["sources"] = result.sources
    return tables | ({"generators": result.generators} if len(result.generators) else {})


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


def _steps(plan: dict[str, Any]) -> pd.Series:
    import pandas as pd

    return pd.Series(
        {step: ", ".join(v) if isinstance(v, tuple) else v for step, v in plan.items()}
    )


def save_result(
    result: Result, tables: dict[str, Any], targets: Targets, annotate: Path | None
) -> None:
    from gridrel.cli.saving import tell_written
    from gridrel.messages.caveats import warnings_table

    if annotate is not None:
        tell_written(result.write_host(annotate))
    if targets.map_file:
        from gridrel.results.geojson import write_geojson

        write_geojson(result, targets.map_file)
        tell_written([targets.map_file])
    targets.save(tables | {"warnings": warnings_table(result.warnings)}, result.assumptions)


def show_elements(tables: dict[str, Any]) -> None:
    from gridrel.cli.screen import HEADLINE, MOST_ROWS, show_table
    from gridrel.cli.verdicts import BROKEN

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
