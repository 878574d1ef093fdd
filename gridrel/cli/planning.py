"""The `compare` command, and the options that set prices."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import gridrel
from gridrel.cli import options as o

if TYPE_CHECKING:
    from gridrel.planning.economics import Economics

_HEADINGS = {
    "investment": "Investment",
    "present_upkeep": "Upkeep",
    "present_salvage": "Less salvage",
    "present_interruption_cost": "Interruptions",
    "total_cost": "Total",
}


def economics(
    energy_cost: list[str] | None,
    device_cost: str | None,
    discount_rate: float,
    life: int,
    upkeep: float,
    salvage: float,
) -> Economics | None:
    terms: Economics = gridrel.Economics(
        energy_cost=o.one_or_named("--energy-cost", energy_cost),
        device_cost=None if device_cost is None else o.amount("--device-cost", device_cost),
        discount_rate=discount_rate,
        life_years=life,
        upkeep=upkeep,
        salvage=salvage,
    )
    return None if not energy_cost and device_cost is None else terms


def compare(
    study: Annotated[
        Path, typer.Argument(metavar="STUDY.toml", help="A base network, costs and named edits.")
    ],
    transfer: Annotated[o.TransferName | None, o.option(o.TRANSFER_HELP)] = None,
    settings: o.SettingsFile = None,
    decimal: o.Decimal = None,
    encoding: o.Encoding = None,
    json: o.Json = False,
    out: o.Out = None,
) -> None:
    """Rank alternatives by investment plus the cost of interruptions."""
    from gridrel.cli import compiling, output, saving, screen
    from gridrel.model.network import files_of
    from gridrel.planning.alternatives import read_study

    compiling.tell_of_compiling()
    targets = saving.Targets([study, settings], out)
    values = read_study(study)
    chosen = o.settings_from(settings or values.get("settings"), decimal=decimal, encoding=encoding)
    comparison = gridrel.compare(values, transfer=transfer, settings=chosen)
    targets.spare(files_of(comparison.base.network))
    table = comparison.alternatives
    tables = {"alternatives": table, "purchases": comparison.purchases}
    targets.save(tables, comparison.assumptions)
    if json:
        return output.print_json({"alternatives": table, "assumptions": comparison.assumptions})
    table = table.rename_axis("alternative")
    screen.show_table("Indices", table[screen.HEADLINE])
    if_any = [name for name in ("present_upkeep", "present_salvage") if table[name].any()]
    costs = table[["investment", *if_any, "present_interruption_cost", "total_cost"]]
    screen.show_table("Present costs, cheapest first", costs.rename(columns=_HEADINGS))
    screen.show_assumptions(comparison.assumptions)
