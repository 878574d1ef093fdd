"""`history`: from a log and what is served to the rows that count."""

import math
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from gridrel.errors import InputError, Problem, require_choice, suggestion
from gridrel.io.reading import SettingsSource, as_settings
from gridrel.model.assumption import Assumption, counted
from gridrel.model.cells import Findings
from gridrel.records.log import note_empty, read_log
from gridrel.records.period import Bound, Period, calendar
from gridrel.records.record import Record, Served
from gridrel.records.result import History
from gridrel.records.schema import LOG
from gridrel.records.suspects import find_suspects

Amount: TypeAlias = float | Mapping[str, float] | pd.Series


def history(
    log: str | Path | pd.DataFrame,
    *,
    customers: Amount,
    installed_kva: Amount | None = None,
    momentary_minutes: float | None = None,
    planned: bool = True,
    period: Bound | tuple[Bound, Bound] | None = None,
    settings: SettingsSource = None,
) -> History:
    """The indices that an outage log records.

    `customers` and `installed_kva` are what is served: a total, or a value for each feeder.
    `planned=False` leaves planned outages out. `period` is what the log covers: a year, a month
    such as "2021-06", or a first and a last year, month or day; by default, the whole calendar
    years that have rows and those between. `momentary_minutes` outranks the setting.
    """
    require_choice("planned", planned, (True, False))
    settings = as_settings(settings)
    if momentary_minutes is not None:
        settings = replace(settings, momentary_minutes=momentary_minutes)
    served = _served("customers", customers)
    kva = Served(math.nan) if installed_kva is None else _served("installed_kva", installed_kva)
    span = None if period is None else Period.given(period)

    findings = Findings()
    rows = read_log(log, settings, findings)
    if not planned and "planned" not in rows:
        cause = "planned outages cannot be left out without this column"
        findings.problems.append(Problem(cause, LOG.name, None, "planned"))
    _check_feeders(rows, "customers", served, findings)
    _check_feeders(rows, "installed_kva", kva, findings)
    findings.raise_problems()

    span = span or _guessed_period(rows, findings)
    rows = _within(rows, span, findings)
    if not planned:
        rows = rows[~rows["planned"]]
    suspects, notes = find_suspects(rows, _for_each_row(served, rows), _for_each_row(kva, rows))
    findings.assumptions += notes
    rows = rows[rows["hours"] >= 0]
    rows = rows.assign(sustained=rows["hours"] > round(settings.momentary_minutes * 60, 3) / 3600)
    _note_gaps(rows, kva, findings)
    return History(Record(rows, span, served, kva, settings, tuple(findings.assumptions)), suspects)


def _served(option: str, amount: Amount) -> Served:
    by_feeder = isinstance(amount, Mapping | pd.Series)
    values = dict(amount.items()) if isinstance(amount, Mapping | pd.Series) else {"": amount}
    for name, value in values.items():
        if (
            isinstance(value, bool)
            or not isinstance(value, Real)
            or not 0 <= float(value) < math.inf
        ):
            place = f"{option} of feeder {name!r}" if by_feeder else option
            raise InputError(f"{place} must be a finite number above 0, not {value!r}")
    amounts = pd.Series({str(name): value for name, value in values.items()}, dtype=float)
    if not amounts.sum():
        raise InputError(f"{option} must be above 0")
    return Served(float(amounts.sum()), amounts if by_feeder else None)


def _check_feeders(rows: pd.DataFrame, option: str, served: Served, findings: Findings) -> None:
    if served.by_feeder is None or "feeder" not in rows:
        return
    known = served.by_feeder.index
    for row, name in rows["feeder"].dropna().drop_duplicates().items():
        if name not in known:
            cause = f"{option} has no value for feeder {name!r}{suggestion(name, known)}"
            findings.problems.append(Problem(cause, LOG.name, row, "feeder"))


def _for_each_row(served: Served, rows: pd.DataFrame) -> pd.Series:
    own = served.of(rows["feeder"]) if "feeder" in rows else np.nan
    return pd.Series(own, index=rows.index, dtype=float).fillna(served.total)


def _guessed_period(rows: pd.DataFrame, findings: Findings) -> Period:
    days = rows["day"].to_numpy()
    span = Period.whole_years(days)
    logged, years = Period.spanning(days), round(span.years)
    english = (
        f"Period not given: taken as {counted(years, 'whole year')}, {span}; rows span {logged}."
    )
    spanish = (
        f"Periodo no indicado: se toma {span} ({counted(years, 'año')}); hay filas en {logged}."
    )
    if blank := years - len(np.unique(calendar(days, "Y"))):  # a mistyped year would dilute all
        english += f" No row falls in {blank} of those years."
        spanish += f" No hay filas en {blank} de esos años."
    findings.assumptions.append(Assumption(english, spanish))
    return span


def _within(rows: pd.DataFrame, span: Period, findings: Findings) -> pd.DataFrame:
    inside = rows["day"].between(span.first, span.after - 1)
    logged = Period.spanning(rows["day"].to_numpy())
    if span.after <= logged.first or logged.after <= span.first:
        raise InputError(f"the period {span} is outside the log, whose rows span {logged}")
    if count := int((~inside).sum()):
        findings.assumptions.append(
            Assumption(
                f"{counted(count, 'log row')} outside the period {span}: left out.",
                f"{counted(count, 'fila')} del registro fuera del periodo {span}: se omiten.",
            )
        )
    return rows[inside]


def _note_gaps(rows: pd.DataFrame, kva: Served, findings: Findings) -> None:
    outcomes = {
        "kva": ("counted as 0", "se cuenta 0"),
        "kw": ("counted as 0", "se cuenta 0"),
        "load_id": ("CAIFI, CTAIDI and CEMI are not given", "no se dan CAIFI, CTAIDI ni CEMI"),
    }
    for column, outcome in outcomes.items():
        if column in rows:
            note_empty((rows[column].isna() & rows["sustained"]).sum(), column, outcome, findings)
    if "kva" in rows and math.isnan(kva.total):
        findings.assumptions.append(
            Assumption(
                "The installed kVA is not given, so FMIK and TTIK are missing.",
                "No se indicó la potencia instalada en kVA, así que faltan FMIK y TTIK.",
            )
        )
