"""Sums a utility's customers by their point of supply, a chunk at a time."""

import numpy as np
import pandas as pd

from gridrel_bdgd import codes
from gridrel_bdgd.database import Database, Layer

_TOTALS = ["customers", "kwh", "recorded", "interruptions", "hours"]


def _monthly(name: str) -> tuple[str, ...]:
    return tuple(f"{name}_{month:02}" for month in range(1, 13))


def _layer(name: str, point: str, older_point: str) -> Layer:
    return Layer(
        (f"{name}_TAB", name),
        texts=(point, "CTMT", "SIT_ATIV", "CLAS_SUB"),
        numbers=(*_monthly("ENE"), *_monthly("FIC"), *_monthly("DIC"), "FIC", "DIC"),
        required=(point,),
        older_names={point: older_point},
    )


LOW_VOLTAGE = _layer("UCBT", "UNI_TR_MT", "UNI_TR_D")
MEDIUM_VOLTAGE = _layer("UCMT", "PAC", "PAC")


def summed_customers(database: Database, layer: Layer) -> pd.DataFrame:
    """Totals of the active customers, with a row for each point, feeder, status and class.

    `recorded` counts those that have a record, and `interruptions` and `hours` are their sums.
    """
    keys = ["point", "CTMT", "SIT_ATIV", "CLAS_SUB"]
    parts = [pd.DataFrame(columns=[*keys, *_TOTALS])]
    for chunk in database.chunks(layer):
        interruptions, hours = (_yearly(chunk, name) for name in ("FIC", "DIC"))
        recorded = interruptions.notna() & hours.notna()
        totals = chunk[list(layer.texts)].set_axis(keys, axis=1)
        totals = totals.assign(
            customers=1.0,
            kwh=_yearly(chunk, "ENE"),
            recorded=recorded.astype(float),
            interruptions=interruptions.where(recorded),
            hours=hours.where(recorded),
        )
        parts.append(
            totals[totals["SIT_ATIV"] != codes.INACTIVE]
            .groupby(keys, sort=False)
            .sum()
            .reset_index()
        )
    return pd.concat(parts[1:] or parts, ignore_index=True)


def by_point(customers: pd.DataFrame) -> pd.DataFrame:
    """The same totals for each point, with the `sector` that uses most of its energy."""
    totals = customers.groupby("point", sort=False)[_TOTALS].sum().astype(float)
    sectors = {code: codes.SECTOR.get(code[:2]) for code in customers["CLAS_SUB"].unique()}
    keys = ["point", customers["CLAS_SUB"].map(sectors).rename("sector")]
    sizes = customers.groupby(keys, sort=False)[["kwh", "customers"]].sum()
    largest = sizes.sort_values(["kwh", "customers"]).reset_index("sector")["sector"]
    return totals.assign(sector=largest[~largest.index.duplicated(keep="last")])


def _yearly(chunk: pd.DataFrame, name: str) -> pd.Series:
    """The sum of the months, or else the older layout's figure for the year. Never below 0."""
    total, is_given = np.zeros(len(chunk)), np.zeros(len(chunk), bool)
    for month in (chunk[column].to_numpy() for column in _monthly(name)):
        known = ~np.isnan(month)
        np.add(total, month, out=total, where=known)
        is_given |= known
    yearly = pd.Series(np.where(is_given, total, chunk.get(name, np.nan)), chunk.index)
    return yearly.where(np.isfinite(yearly) & (yearly >= 0))
