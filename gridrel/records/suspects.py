"""Rows of a log that a person should look at."""

import numpy as np
import pandas as pd

from gridrel.messages.message import Message
from gridrel.model.assumption import Assumption, counted, some_of
from gridrel.model.columns import plain
from gridrel.records.period import calendar

_STRAY_SHARE = 0.1  # of the rows of the fullest year
_LONGEST_LIKELY_H = 31 * 24
# A logged duration may be rounded to the minute, or to a tenth of an hour.
_DURATION_SLACK_H = 0.05 + 1e-9


def find_suspects(
    rows: pd.DataFrame, served: pd.Series, installed_kva: pd.Series
) -> tuple[pd.DataFrame, list[Message]]:
    """A table of row, start, reason and whether the row is counted; and a sentence a reason.

    `served` and `installed_kva` hold the totals that apply to each row.
    """
    hours = rows["hours"]
    customers, kva, logged_h = (
        rows.get(name, hours * np.nan) for name in ("customers", "kva", "duration_h")
    )
    checks = [
        (hours.isna(), False, "no end", "sin fin"),
        (hours < 0, False, "it ends before it starts", "termina antes de empezar"),
        (
            rows.drop(columns=["event", "day"]).duplicated(),
            True,
            "it repeats an earlier row",
            "repite una fila anterior",
        ),
        (
            customers > served,
            True,
            "more customers than are served",
            "más clientes que los atendidos",
        ),
        (
            (customers.groupby([rows["event"], served]).transform("sum") > served)
            & ~(customers > served).groupby(rows["event"]).transform("any"),
            True,
            "its event's steps add up to more customers than are served",
            "las etapas de su evento suman más clientes que los atendidos",
        ),
        (kva > installed_kva, True, "more kVA than are installed", "más kVA que los instalados"),
        (
            rows["customers"].isna() if "customers" in rows else None,
            True,
            "no customers, taken as 0",
            "sin clientes, se toma 0",
        ),
        (
            customers % 1 > 0,
            True,
            "customers is not a whole number",
            "los clientes no son un número entero",
        ),
        (
            (logged_h - hours).abs() > _DURATION_SLACK_H,
            True,
            "the duration disagrees with the end, which is used",
            "la duración no concuerda con el fin, que es el que se usa",
        ),
        (
            _in_stray_year(rows),
            True,
            "its year is far from the others",
            "su año dista de los demás",
        ),
        (
            _respelt(rows["feeder"]) if "feeder" in rows else None,
            True,
            "its feeder is spelt another way elsewhere, and is kept apart",
            "su alimentador se escribe de otro modo en otra fila, y se toma aparte",
        ),
        (hours > _LONGEST_LIKELY_H, True, "it lasts over 31 days", "dura más de 31 días"),
    ]
    tables, notes = [], []
    for mask, is_counted, reason, spanish in checks:
        found = rows[:0] if mask is None else rows[mask.to_numpy()]
        if is_counted:
            found = found[found["hours"] >= 0]
        tables.append(found[["start"]].assign(reason=reason, counted=is_counted))
        if len(found):
            names = some_of([str(label) for label in found.index[:6]])
            fate = ("counted", "se cuentan") if is_counted else ("left out", "se omiten")
            notes.append(
                Assumption(
                    f"{counted(len(found), 'suspect log row')} ({names}), {fate[0]}: {reason}.",
                    f"Filas dudosas del registro ({len(found)}: {names}), {fate[1]}: {spanish}.",
                )
            )
    return pd.concat(tables).sort_values("start", kind="stable").rename_axis("row"), notes


def _in_stray_year(rows: pd.DataFrame) -> pd.Series:
    """A mistyped year stretches the period, and so thins every index."""
    years = pd.Series(calendar(rows["day"], "Y"), rows.index)
    counts = years.value_counts()
    is_alone = ~(counts.index + 1).isin(counts.index) & ~(counts.index - 1).isin(counts.index)
    return years.isin(counts.index[is_alone & (counts <= _STRAY_SHARE * counts.max())])


def _respelt(names: pd.Series) -> pd.Series:
    """Where a name differs only in case, accents or punctuation from a more common one."""
    usual: dict[str, str] = {}
    counts = names.value_counts()
    return names.isin(
        [name for name in counts.index if usual.setdefault(plain(name), name) != name]
    )
