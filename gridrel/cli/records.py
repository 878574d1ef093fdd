"""The command `history`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import gridrel
from gridrel.cli import options as o
from gridrel.errors import InputError

Columns = Annotated[
    list[str] | None,
    o.option(
        "The file's header for a column, such as start=Began. Repeatable.",
        "--column",
        metavar="NAME=HEADER",
        panel="Reading",
    ),
]
Sheet = Annotated[
    str | None, o.option("The sheet of a workbook to read.", metavar="NAME", panel="Reading")
]

_FITTING = "Rates from the log"
_MONTHLY = {
    "saifi": "SAIFI",
    "saidi": "SAIDI h",
    "fmik": "FMIK",
    "ttik": "TTIK h",
    "ens_kwh": "ENS kWh",
}
_RATE_COLUMNS = [
    "per",
    "failure_rate",
    "failure_rate_low",
    "failure_rate_high",
    "switching_h",
    "repair_h",
    "planned_rate",
    "planned_h",
]


def history(
    log: Annotated[Path, typer.Argument(metavar="LOG", help="Outages, as CSV or a workbook.")],
    customers: Annotated[
        list[str], o.option("Customers served: in all, or FEEDER=N for each feeder.", metavar="N")
    ],
    installed_kva: Annotated[
        list[str] | None,
        o.option("For FMIK and TTIK: in all, or FEEDER=KVA for each.", metavar="KVA"),
    ] = None,
    momentary_minutes: Annotated[
        float | None, o.option("This long or shorter is momentary; 5 by default.", metavar="M")
    ] = None,
    planned: Annotated[bool, o.option("Count planned outages.")] = True,
    period: Annotated[
        str | None, o.option("What the log covers: 2021, or 2021-01:2021-06.", metavar="FROM:TO")
    ] = None,
    limits: o.Limits = None,
    network: Annotated[
        Path | None, o.option("The network that the log covers.", metavar="INPUT", panel=_FITTING)
    ] = None,
    length_km: Annotated[
        list[str] | None,
        o.option("Or its km of line: in all, or KIND=KM.", metavar="KM", panel=_FITTING),
    ] = None,
    units: Annotated[
        list[str] | None,
        o.option("And its other units: transformer=420.", metavar="KIND=N", panel=_FITTING),
    ] = None,
    fit: Annotated[
        Path | None,
        o.option(
            "Save fitted rates, planned work and storms as settings.",
            metavar="FILE.toml",
            panel=_FITTING,
        ),
    ] = None,
    calibrate: Annotated[
        Path | None,
        o.option(
            "Save settings that make --network meet the record.",
            metavar="FILE.toml",
            panel=_FITTING,
        ),
    ] = None,
    transfer: Annotated[
        o.TransferName, o.option("What limits a transfer, for --calibrate.", panel=_FITTING)
    ] = "dc",
    settings: o.SettingsFile = None,
    feeder: o.Feeders = None,
    column: Columns = None,
    sheet: Sheet = None,
    decimal: o.Decimal = None,
    date_order: o.DateOrder = None,
    encoding: o.Encoding = None,
    json: o.Json = False,
    out: o.Out = None,
    replace: o.Replace = False,
) -> None:
    """Recorded indices from an outage log, and failure rates fitted to it."""
    from gridrel.cli import loading, output, saving, screen

    if (calibrate or feeder) and not network:
        raise InputError(f"{'--calibrate' if calibrate else '--feeder'} needs --network")
    if fit and not (network or length_km or units):
        raise InputError("--fit needs --network, or --length-km and --units")
    for path in (fit, calibrate):
        if path and path.suffix.lower() != ".toml":
            raise InputError(f"{path}: the name of a settings file ends in .toml")
    targets = saving.Targets([log, network, settings], out, fit, calibrate, replace=replace)
    reading = {
        "feeders": feeder,
        "decimal": decimal,
        "date_order": date_order,
        "encoding": encoding,
    }
    chosen = o.settings_from(settings, limits, momentary_minutes=momentary_minutes, **reading)
    record = gridrel.history(
        log,
        customers=o.one_or_named("--customers", customers, o.amount) or 0,
        installed_kva=o.one_or_named("--installed-kva", installed_kva, o.amount),
        planned=planned,
        period=(period.partition(":")[0], period.partition(":")[2])
        if period and ":" in period
        else period,
        columns=headers_by_column(column),
        sheet=sheet,
        settings=chosen,
    )
    screen.tell_unchecked(record._verdict)
    model = loading.load(network, chosen, targets) if network else None
    rates = scaled = None
    if fit or ((model or length_km or units) and not calibrate):
        rates = record.fit_rates(
            model,
            length_km=o.one_or_named("--length-km", length_km),
            units=o.named_numbers("--units", units, o.amount) if units else None,
        )
    if calibrate and model:
        scaled = record.calibrate(model, transfer=transfer)
    for fitted, path in ((rates, fit), (scaled, calibrate)):
        if fitted and path:
            fitted.write(path)
            saving.tell_written([path])
    tables = record.tables(rates=rates, calibration=scaled)
    targets.save(tables)
    if json:
        output.print_json(record.to_dict(rates=rates, calibration=scaled))
    else:
        screen.show_warnings(record.warnings)
        _show(tables)


def headers_by_column(texts: list[str] | None) -> dict[str, str]:
    """The values of --column."""
    headers: dict[str, str] = {}
    for text in texts or ():
        name, equals, header = (part.strip() for part in text.partition("="))
        if not (name and equals) or name in headers:
            raise InputError(f"--column takes NAME=HEADER, each name once, not {text!r}")
        headers[name] = header
    return headers


def _show(tables: dict[str, Any]) -> None:
    from gridrel.cli import screen
    from gridrel.tables.validation import STAGES

    columns = {"Recorded": tables["system"]["value"]}
    if len(tables["major_event_days"]):
        columns["Without major days"] = tables["without_major_events"]["value"]
    screen.show_indices("An average year", columns | screen.verdict_columns(tables))
    for name in ("years", "months", "feeders", "causes"):
        if len(tables[name]) > 1 and (name != "months" or len(tables["years"]) == 1):
            # A month's figures are not yearly rates, so these headings carry no "/year".
            table = tables[name].filter([*screen.HEADLINE, screen.BROKEN])
            table = table.rename(columns=_MONTHLY if name == "months" else {})
            title = f"By {name[:-1]}"
            if name == "feeders" and table["saidi"].isna().all():
                title += " (for its SAIFI and SAIDI, give --customers FEEDER=N)"
                table = tables[name][["customer_interruptions", "customer_hours"]].join(table)
            screen.show_table(title, table, 3 * screen.MOST_ROWS)
    days = tables["major_event_days"].set_axis(["SAIDI h", "Threshold h"], axis=1)
    screen.show_table("Major event days", days, screen.MOST_ROWS)
    fitted = {}
    if "rates" in tables:
        fitted["Fitted rates"] = tables["rates"].filter(_RATE_COLUMNS)
        fitted["Fitted stages"] = tables["rates"].filter(STAGES)
    if "calibration" in tables:
        fitted["Calibration"] = tables["calibration"].filter(regex="factor|recorded")
    for title, table in fitted.items():
        if len(table.columns):
            screen.show_table(title, table.rename(columns=lambda name: name.replace("_", " ")))
    screen.show_table("Rows to check", tables["suspects"], 3 * screen.MOST_ROWS)
    screen.show_notes(tables)
