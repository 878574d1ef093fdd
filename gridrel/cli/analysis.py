"""`run`, `simulate` and `ties`."""

from __future__ import annotations

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

import gridrel
from gridrel.cli import options as o
from gridrel.errors import InputError

if TYPE_CHECKING:
    from gridrel.analysis.results import Result

INTERRUPTED = 130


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
    decimal: o.Decimal = None,
    encoding: o.Encoding = None,
    json: o.Json = False,
    out: o.Out = None,
    annotate: o.Annotate = None,
) -> None:
    """Expected indices, weak spots and worst-served loads, by FMEA."""
    from gridrel.cli import loading, output, screen

    output.check_targets([source, settings], out, annotate)
    chosen = o.settings_from(settings, limits, decimal=decimal, encoding=encoding)
    result = gridrel.fmea(loading.load(source, chosen, annotate), transfer=transfer, order=order)
    tables = _tables(result)
    more: dict[str, Any] = {}
    if fault is not None:
        more["switching_plan"] = asdict(result.switching_plan(fault))
    matrices = {}
    if states:
        matrices["states"] = letters = result.states()
        more["states"] = dict(zip(letters.index, map("".join, letters.to_numpy()), strict=True))
        if out is not None:
            matrices |= {"rates": result.rates(), "times": result.times()}
            matrices["unavailabilities"] = result.unavailabilities()
    _save(result, tables | matrices, out, annotate)
    if json:
        return output.print_json(tables | more | {"assumptions": result.assumptions})

    verdicts = screen.against_limits(result.system, chosen.limits)
    screen.show_indices("System", {"Value": result.system, **verdicts})
    _show_elements(result)
    if states:
        screen.say("States: N normal, R restored, T transferred, I isolated, W waiting", "bold")
        width = max(map(len, more["states"]), default=0)
        for section, row in more["states"].items():
            screen.say(f"{section:<{width}}  {row}")
        screen.say("")
    if fault is not None:
        screen.say(f"Switching plan for a fault on {fault}", "bold")
        for step, names in list(more["switching_plan"].items())[1:]:
            listed = ", ".join(names) if isinstance(names, tuple) else names
            screen.say(f"{step.capitalize()}: {listed or 'none'}")
        screen.say("")
    screen.show_assumptions(result.assumptions)


def simulate(
    source: o.Input,
    years: Annotated[
        int | None, o.option("10,000 by default; with --precision, the most to run.", metavar="N")
    ] = None,
    precision: Annotated[
        float | None,
        o.option("Stop when the means are this close, such as 0.01.", metavar="FRACTION"),
    ] = None,
    seed: o.Seed = 0,
    transfer: o.Transfer = "dc",
    repair: Annotated[
        Literal["exponential", "lognormal", "weibull", "fixed"], o.option("How repair times vary.")
    ] = "exponential",
    repair_cv: Annotated[
        float, o.option("Lognormal or Weibull: deviation over mean.", metavar="FRACTION")
    ] = 0.5,
    limits: o.Limits = None,
    workers: Annotated[int, o.option("Cores to use.", metavar="N")] = 1,
    scheduler: o.Scheduler = None,
    settings: o.SettingsFile = None,
    decimal: o.Decimal = None,
    encoding: o.Encoding = None,
    json: o.Json = False,
    out: o.Out = None,
    annotate: o.Annotate = None,
    events: Annotated[bool, o.output_option("Add the outage log to --out.", "--events")] = False,
) -> None:
    """Good and bad years, by sequential Monte Carlo. Ctrl-C keeps the years done."""
    from gridrel.cli import loading, output, screen

    if events and out is None:
        raise InputError("--events needs --out, to say where the log goes")
    output.check_targets([source, settings], out, annotate)
    chosen = o.settings_from(settings, limits, decimal=decimal, encoding=encoding)
    network = loading.load(source, chosen, annotate)
    total = None if precision else years
    with loading.cluster(scheduler) as executor, screen.progress_bar("Years", total) as progress:
        result = gridrel.simulate(
            network,
            years=years,
            seed=seed,
            transfer=transfer,
            workers=workers,
            precision=precision,
            repair=repair,
            repair_cv=repair_cv,
            events=events,
            progress=progress,
            executor=executor,
        )
    tables = _tables(result) | {"percentiles": result.percentiles.rename_axis("index")}
    chances = {index: result.chance_above(index, most) for index, most in chosen.limits.items()}
    more = {"confidence": result.confidence.rename_axis("index")}
    _save(result, tables | more | ({"events": result.events} if events else {}), out, annotate)
    if json:
        bounds = dict(
            zip(result.confidence.index, result.confidence.to_numpy().tolist(), strict=True)
        )
        facts: dict[str, Any] = {
            "years": result.years,
            "seed": result.seed,
            "partial": result.partial,
        }
        facts |= {"confidence": bounds, "chance_above_limit": chances}
        output.print_json(tables | facts | {"assumptions": result.assumptions})
    else:
        columns = {"Mean": result.system}
        columns |= {"95% from": result.confidence["low"], "to": result.confidence["high"]}
        columns |= {"Median year": result.percentiles["p50"], "p95 year": result.percentiles["p95"]}
        screen.show_indices(f"System, over {result.years:,} simulated years", columns)
        for index, chance in chances.items():
            said = "unknown, for lack of data" if chance != chance else f"{chance:.2%}"
            screen.say(f"Chance of a year with {index} above {chosen.limits[index]:g}: {said}\n")
        _show_elements(result)
        screen.show_assumptions(result.assumptions)
    if result.partial:
        raise typer.Exit(INTERRUPTED)


def ties(
    source: o.Input,
    candidates: Annotated[
        list[str] | None,
        o.option("A new tie to rank. Repeatable.", "--candidate", metavar="NODE:NODE"),
    ] = None,
    transfer: o.Transfer = "dc",
    settings: o.SettingsFile = None,
    decimal: o.Decimal = None,
    encoding: o.Encoding = None,
    json: o.Json = False,
    out: o.Out = None,
) -> None:
    """What each tie saves and can carry, and which new ties would save most."""
    from gridrel.cli import loading, output, screen

    output.check_targets([source, settings], out)
    network = loading.load(source, o.settings_from(settings, decimal=decimal, encoding=encoding))
    pairs = [_node_pair(text) for text in candidates or ()]
    study = gridrel.ties(network, candidates=pairs, transfer=transfer)
    tables = {"ties": study.ties, "system": study.base.system}
    output.save_tables(tables, study.assumptions, out)
    if json:
        return output.print_json(tables | {"assumptions": study.assumptions})

    table = study.ties.rename_axis("tie")
    if table.empty:
        screen.say("The network has no ties. Name new ones with --candidate NODE:NODE.")
    saved = {"saidi_without": "SAIDI without", "saidi_with": "SAIDI with"}
    saved |= {"ens_kwh_without": "kWh lost without", "ens_kwh_with": "kWh lost with"}
    saved |= {"ens_saved_kwh": "ens_saved_kwh", "candidate": "New"}
    screen.show_table("What each tie saves in a year", table[list(saved)].rename(columns=saved))
    carried = {"from_node": "From", "to_node": "To", "forward_kw": "Forward kW"}
    carried |= {"forward_limit": "set by", "backward_kw": "Back kW", "backward_limit": "set by"}
    title = "What it can take over at peak (no figure: no limit)"
    screen.show_table(title, table[list(carried)].rename(columns=carried))
    screen.show_assumptions(study.assumptions)


def _node_pair(text: str) -> tuple[str, str]:
    ends = [end.strip() for end in text.split(":")]
    if len(ends) != 2:
        raise InputError(f"--candidate takes two nodes with a colon between them, not {text!r}")
    return ends[0], ends[1]


def _tables(result: Result) -> dict[str, Any]:
    names = ("system", "feeders", "loads", "nodes", "sections")
    return {name: getattr(result, name) for name in names}


def _save(result: Result, tables: dict[str, Any], out: Path | None, annotate: Path | None) -> None:
    from gridrel.cli import output

    if annotate is not None:
        output.tell_written(result.write_host(annotate))
    output.save_tables(tables, result.assumptions, out)


def _show_elements(result: Result) -> None:
    from gridrel.cli.screen import HEADLINE, MOST_ROWS, show_table

    if len(result.feeders) > 1:
        feeders = result.feeders.sort_values(["saidi", "ttik"], ascending=False, kind="stable")
        show_table(
            "Feeders", feeders[["customers", *HEADLINE]].rename_axis("feeder"), 3 * MOST_ROWS
        )
    sections = result.sections[result.sections[["failure_rate", "temporary_rate"]].any(axis=1)]
    sections = sections.sort_values(["ens_kwh", "saidi"], ascending=False, kind="stable")
    shares = sections[["failure_rate", "saifi_share", "saidi_share", "ens_share"]]
    shares = shares.rename(columns={"failure_rate": "fault_rate"}).rename_axis("section")
    show_table("Weak spots", shares, MOST_ROWS)
    loads = result.loads.sort_values("unavailability_h", ascending=False, kind="stable")
    loads = loads[["failure_rate", "unavailability_h", "outage_h", "ens_kwh"]]
    show_table("Worst-served loads", loads.rename_axis("load"), MOST_ROWS)
