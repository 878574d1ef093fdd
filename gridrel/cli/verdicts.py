"""Results against a regulator's limits."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from gridrel.analysis.indices import exceeds
from gridrel.cli.screen import say

BROKEN = "limits_broken"


def judged(tables: dict[str, Any], parts: str, limits: Mapping[str, float]) -> dict[str, Any]:
    """With the system's verdicts as `limits`, and what each row of the table `parts` breaks."""
    if not limits:
        return tables
    most = pd.Series(limits, dtype=float).rename_axis("index")
    values = tables["system"].reindex(most.index)
    for index in most.index[values.isna()]:
        say(f"The limit on {index} cannot be checked: the loads lack its data.", aside=True)
    met = (~exceeds(values, most)).astype(object).mask(values.isna())
    is_above = exceeds(tables[parts].reindex(columns=most.index).to_numpy(float), most.to_numpy())
    broken = [", ".join(most.index[row]) or None for row in is_above]
    return tables | {
        "limits": pd.DataFrame({"value": values, "limit": most, "met": met}),
        parts: tables[parts].assign(**{BROKEN: broken}),
    }


def verdict_columns(tables: Mapping[str, Any]) -> dict[str, pd.Series]:
    """For `screen.show_indices`."""
    if "limits" not in tables:
        return {}
    return {"Limit": tables["limits"]["limit"], "Met": tables["limits"]["met"]}
