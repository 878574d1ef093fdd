"""Results as the data that JSON can hold, for `to_dict` and `--json`."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from gridrel.messages.caveats import HasCaveats, as_record, by_impact, warnings_table
from gridrel.messages.finding import Finding

_MOST_LETTERS = 32_000  # a cell of Excel holds 32,767


def as_plain(value: Any) -> Any:
    """A table becomes a mapping by id, and a missing or infinite number None."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or isinstance(value, int):
        return value
    if isinstance(value, str):
        return str(value)
    if isinstance(value, Finding):
        value = as_record(value)
    if isinstance(value, pd.DataFrame):
        value = value.to_dict("index")
    if isinstance(value, Mapping | pd.Series):
        return {str(key): as_plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [as_plain(item) for item in value]
    return None if pd.isna(value) else str(value)


def caveats(result: HasCaveats) -> dict[str, Any]:
    """The keys that the `to_dict` of every study has."""
    return {"warnings": result.warnings, "assumptions": by_impact(result.assumptions)}


def caveat_tables(result: HasCaveats) -> dict[str, pd.DataFrame]:
    """The tables that the `tables` of every study end with."""
    notes = assumptions_table(result.assumptions)
    return {"warnings": warnings_table(result.warnings), "assumptions": notes}


def assumptions_table(sentences: Iterable[str]) -> pd.DataFrame:
    """The last table of every result. `--out` knows gridrel's own files by it."""
    return pd.DataFrame({"assumption": list(map(str, sentences))})


def as_table(indices: pd.Series) -> pd.DataFrame:
    """A system's indices as a table, with a row for each."""
    return indices.rename_axis("index").to_frame("value")


def as_tables(parts: Mapping[str, pd.DataFrame | pd.Series]) -> dict[str, pd.DataFrame]:
    """The same for each Series among a result's parts."""
    return {name: as_table(part) if part.ndim == 1 else part for name, part in parts.items()}


def with_ids_as_text(table: pd.DataFrame, column: str) -> pd.DataFrame:
    """For a file: each tuple of ids as one cell. One that is cut short ends with its count."""

    def text(ids: tuple[str, ...]) -> str:
        if len(whole := ", ".join(ids)) <= _MOST_LETTERS:
            return whole
        return f"{whole[:_MOST_LETTERS].rpartition(', ')[0]}, … ({len(ids)})"

    texts = {ids: text(ids) for ids in set(table[column])}
    return table.assign(**{column: [texts[ids] for ids in table[column]]})


def nested(table: pd.DataFrame) -> dict[Any, pd.DataFrame]:
    """A table with two keys as one table for each of the first, since JSON's keys are words."""
    return {name: rows.droplevel(0) for name, rows in table.groupby(level=0, sort=False)}
