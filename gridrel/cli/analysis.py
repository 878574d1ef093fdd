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
    out: o.Out = None,
    annotate: o.Annotate = None,
    replace: o.Replace = False,
) -> None:
    """Expected indices, weak spots and worst-served loads, by FMEA."""
    from gridrel.cli import loading, output, saving, screen, verdicts

    targets = saving.Targets([source, settings], out, annotate, replace=replace)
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
        screen.say("States: N normal, R restored, T transferred, I isolated, W waiting", "bold")
        width = max(map(len, more["states"]), default=0)
        for section, row in more["states"].items():
            screen.say(f"{section:<{width}}  {row}")
        screen.say("")
    if fault is not None:
        screen.say(f"Switching plan for a fault on {fault}", "bold")
        for step, names in steps.iloc[1:].items():
            screen.say(f"{step.capitalize()}: {names or 'none'}")
        screen.say("")
    screen.show_assumptions(result.assumptions)


def result_tables(result: Result) -> dict[str, Any]:
    names = ("system", "feeders", "loads", "nodes", "sections", "breakdown")
    return {name: getattr(result, name) for name in names}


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
    targets.save(tables | {"warnings": warnings_table(result.warnings)}, result.assumptions)


def show_elements(tables: dict[str, Any]) -> None:
    from gridrel.cli.screen import HEADLINE, MOST_ROWS, show_table
    from gridrel.cli.verdicts import BROKEN

    feeders, sections = tables["feeders"], tables["sections"]
    if len(feeders) > 1:
        feeders = feeders.sort_values(["saidi", "ttik"], ascending=False, kind="stable")
        feeders = feeders.filter(["customers", *HEADLINE, BROKEN]).rename_axis("feeder")
        show_table("Feeders", feeders, 3 * MOST_ROWS)
    if len(parts := tables["breakdown"]) > 1:
        parts = parts[["length_km", "saifi", "saidi", "saidi_share", "ens_kwh"]]
        show_table("By voltage and kind of section", parts.rename_axis("faults on"), MOST_ROWS)
    sections = sections[sections[["failure_rate", "temporary_rate"]].any(axis=1)]
    sections = sections.sort_values(["saidi", "ens_kwh"], ascending=False, kind="stable")
    shares = sections[["failure_rate", "saifi_share", "saidi_share", "ens_share"]]
    shares = shares.rename(columns={"failure_rate": "fault_rate"}).rename_axis("section")
    show_table(f"Weak spots, by {'SAIDI' if sections['saidi'].any() else 'ENS'}", shares, MOST_ROWS)
    loads = tables["loads"].sort_values("unavailability_h", ascending=False, kind="stable")
    loads = loads[["failure_rate", "unavailability_h", "outage_h", "ens_kwh"]]
    show_table("Worst-served loads", loads.rename_axis("load"), MOST_ROWS)
