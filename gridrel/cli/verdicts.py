"""Results against a regulator's limits."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from gridrel.cli.screen import say
from gridrel.results.indices import exceeds
from gridrel.tables.schema import INDICES

BROKEN = "limits_broken"


def judged(tables: dict[str, Any], limits: Mapping[str, float], *parts: str) -> dict[str, Any]:
    """With the system's verdicts as `limits`, and what each row of the tables `parts` breaks."""
    judgeable = {*INDICES, *tables["system"].index} if limits else set()
    for index in (index for index in limits if index not in judgeable):
        say(f"The limit on {index} is not checked here: `gridrel simulate` checks it.", aside=True)
    limits = {index: most for index, most in limits.items() if index in judgeable}
    if not limits:
        return tables
    most = pd.Series(limits, dtype=float).rename_axis("index")
    values = tables["system"].reindex(most.index)
    for index in most.index[values.isna()]:
        say(f"The limit on {index} cannot be checked: the loads lack its data.", aside=True)
    met = (~exceeds(values, most)).astype(object).mask(values.isna())
    marked = {name: tables[name].assign(**{BROKEN: _broken(tables[name], most)}) for name in parts}
    return tables | marked | {"limits": pd.DataFrame({"value": values, "limit": most, "met": met})}


def _broken(table: pd.DataFrame, most: pd.Series) -> list[str]:
    """An index that a row has no value for is named with a question mark."""
    verdicts = []
    for _, row in table.reindex(columns=most.index).astype(float).iterrows():
        names = [*most.index[exceeds(row, most)], *most.index[row.isna()] + "?"]
        verdicts.append(", ".join(names) or "none")
    return verdicts


def verdict_columns(tables: Mapping[str, Any]) -> dict[str, pd.Series]:
    """For `screen.show_indices`."""
    if "limits" not in tables:
        return {}
    return {"Limit": tables["limits"]["limit"], "Met": tables["limits"]["met"]}
