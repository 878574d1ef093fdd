"""The report's parts on what ratings hold back, today and as the load grows."""

from typing import Any

import numpy as np
import pandas as pd

from gridrel.analytic.fmea import FmeaResult
from gridrel.analytic.overloads import grows, growth_rates
from gridrel.planning.alternatives import Comparison
from gridrel.planning.by_year import AS_IT_IS
from gridrel.planning.investment import Investment
from gridrel.planning.tie_study import TieStudy
from gridrel.report.canvas import known_indices
from gridrel.report.tables import MOST_ROWS, Column, held_to_limits, names, numbers, some
from gridrel.report.wording import Wording

_MOST_BOTTLENECKS = 30
_MOST_YEARS = 6


def bottlenecks_part(result: FmeaResult, say: Wording) -> dict[str, Any] | None:
    """`FmeaResult.bottlenecks`, with those that are most often in the way first."""
    if (table := result.bottlenecks).empty:
        return None
    shown = table.sort_values("hours_at_risk", ascending=False, kind="stable")
    shown = shown.head(_MOST_BOTTLENECKS)
    figures = shown.drop(columns="faults").dropna(axis=1, how="all")
    return {
        "count": len(table),
        "length_km": table["length_km"].sum(),
        "cautions": [note.worded(say.lang) for note in result._bottlenecks.notes],
        "table": [
            names(say("element"), shown.index, "section source"),
            *numbers(figures, figures.columns, say),
            names(say("faults_on"), map(some, shown["faults"]), "section source"),
        ],
    }


def growth_part(result: FmeaResult, studies: list[object], say: Wording) -> dict[str, Any] | None:
    """How fast the load grows, and what each of these studies found of later years."""
    if not grows(result.network):
        return None
    rates = dict.fromkeys(map(say.percent, growth_rates(result.network)[[0, -1]]))
    tables = []
    for study in studies:
        if isinstance(study, Comparison | TieStudy) and len(study.yearly.index.unique("year")) > 1:
            tables += _by_year(study, say)
        elif isinstance(study, Investment) and len(study.plan.actions):
            tables += _savings(study.plan.cash_flow, say)
    outlook = result._outlook and result._outlook.worded(say.lang)
    return {"rates": " – ".join(rates), "outlook": outlook, "tables": tables}


def _by_year(study: Comparison | TieStudy, say: Wording) -> list[tuple[str, list[Column]]]:
    """A row for each case, and a column for each of a few years."""
    limits, tables = study.base._verdict.limits, []
    usual = known_indices(study.base, ("saidi", "ttik", "ens_kwh"))[:1]
    for index in known_indices(study.base, dict.fromkeys((*(limits or usual), "ens_kwh"))):
        table = _some_years(study.by_year(index).iloc[:, : 1 + MOST_ROWS]).T
        if index != "ens_kwh" and np.allclose(table, table.iloc[:, :1]):
            continue  # growth does not move it
        columns = [names(say("case"), (_case(study, name, say) for name in table.index))]
        for year, values in table.items():
            (column,) = held_to_limits(values.to_frame(index), [index], limits, say)
            columns.append(column._replace(name=say("year_numbered", year=year), unit=""))
        tables.append((say.heading(index), columns))
    return tables


def _savings(cash_flow: pd.DataFrame | None, say: Wording) -> list[tuple[str, list[Column]]]:
    if cash_flow is None or cash_flow["saving"].isna().any():
        return []
    savings = _some_years(cash_flow.iloc[1:])["saving"]
    columns = [
        Column(say("year_numbered", year=year), "", [say.number(saving, savings.abs().max())])
        for year, saving in savings.items()
    ]
    return [(f"{say('with_the_plan')}: {say.heading('yearly_saving')}", columns)]


def _some_years(table: pd.DataFrame) -> pd.DataFrame:
    """The first and the last, and round years between them."""
    step = next(n for n in (1, 2, 5, 10, 20, 50) if len(table) <= n * (_MOST_YEARS - 1) + 1)
    years = table.index
    return table[(years % step == 0) | years.isin(years[[0, -1]])]


def _case(study: Comparison | TieStudy, name: str, say: Wording) -> str:
    if name == AS_IT_IS:
        return say("as_it_stands")
    if isinstance(study, Comparison):
        return name
    word, _, tie = name.partition(" ")
    return say("with_tie" if word == "with" else "without_tie", tie=tie)
