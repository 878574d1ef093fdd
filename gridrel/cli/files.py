"""`report`, `init` and `convert`: the commands whose result is a file."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

import gridrel
from gridrel.cli import options as o
from gridrel.cli.planning import economics
from gridrel.errors import InputError

if TYPE_CHECKING:
    from gridrel.messages.caveats import HasCaveats

_Tables = Annotated[
    Path, typer.Argument(metavar="PATH", help="A workbook (.xlsx), or a folder for CSV files.")
]


def report(
    source: o.Input,
    out: Annotated[Path, o.output_option("Where the report goes.", metavar="FILE.html")],
    lang: Annotated[Literal["en", "es"], o.output_option("English or Spanish.")] = "en",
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
    energy_cost: o.EnergyCost = None,
    device_cost: o.DeviceCost = None,
    discount_rate: o.DiscountRate = 0.1,
    life: o.Life = 20,
    upkeep: o.Upkeep = 0,
    salvage: o.Salvage = 0,
    settings: o.SettingsFile = None,
    feeder: o.Feeders = None,
    decimal: o.Decimal = None,
    encoding: o.Encoding = None,
    json: o.Json = False,
) -> None:
    """One HTML page with indices, a map and weak spots, to read offline or print."""
    from gridrel.cli import loading, saving, screen

    if out.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--out {out}: a report's name ends in .html")
    terms = economics(energy_cost, device_cost, discount_rate, life, upkeep, salvage)
    if terms and count is None:
        raise InputError("costs price new reclosers, so they need --count")
    chosen = o.settings_from(settings, limits, feeders=feeder, decimal=decimal, encoding=encoding)
    network = loading.load(source, chosen, saving.Targets([], None, out, replace=True))
    result = gridrel.fmea(network, transfer=transfer, order=order)
    simulation = placement = None
    if years is not None:
        with screen.progress_bar("Years", years) as progress:
            simulation = gridrel.simulate(
                network, years=years, seed=seed, transfer=transfer, progress=progress
            )
    if count is not None:
        placement = gridrel.place(
            network, count=count, objective=objective, transfer=transfer, economics=terms
        )
    gridrel.write_report(
        result,
        out,
        simulation=simulation,
        ties=gridrel.ties(network, transfer=transfer) if ties else None,
        placement=placement,
        lang=lang,
        title=title or source.resolve().name,
    )
    _finish([out], result, json)


def init(path: _Tables = Path("feeder.xlsx"), json: o.Json = False) -> None:
    """Write tables to fill in, holding a small made-up feeder."""
    from gridrel.io.network_files import write_template

    _finish(write_template(path), None, json)


def convert(
    source: o.Input,
    path: _Tables,
    settings: o.SettingsFile = None,
    feeder: o.Feeders = None,
    decimal: o.Decimal = None,
    encoding: o.Encoding = None,
    json: o.Json = False,
    replace: o.Replace = False,
) -> None:
    """Turn any input into tables to edit, with its guesses filled in."""
    from gridrel.cli import loading, saving

    targets = saving.Targets([source, settings], None, path, replace=replace)
    chosen = o.settings_from(settings, feeders=feeder, decimal=decimal, encoding=encoding)
    network = loading.load(source, chosen, targets)
    _finish(gridrel.write(network, path), network, json)


def _finish(written: list[Path], subject: "HasCaveats | None", json: bool) -> None:
    from gridrel.cli import output, saving, screen

    caveats = output.caveats(subject) if subject else {"warnings": [], "assumptions": []}
    if json:
        output.print_json({"files": written} | caveats)
    else:
        screen.show_warnings(caveats["warnings"])
        screen.show_assumptions(caveats["assumptions"])
        saving.tell_written(written)
