"""What the commands print for programs: JSON."""

from __future__ import annotations

import json
import math
import sys
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from gridrel.messages.caveats import HasCaveats, as_record, by_impact
from gridrel.messages.finding import Finding

_ROWS_AT_ONCE = 10_000


def caveats(result: HasCaveats) -> dict[str, Any]:
    """The keys that the JSON of every study has."""
    return {"warnings": result.warnings, "assumptions": by_impact(result.assumptions)}


def print_json(document: Mapping[str, Any]) -> None:
    """A table becomes an object by id, and a missing value null."""
    sys.stdout.writelines(_json_parts(document))


def _json_parts(document: Mapping[str, Any]) -> Iterator[str]:
    """Piece by piece, since a million rows as objects would take gigabytes."""
    for number, (key, value) in enumerate(document.items()):
        yield f"{', ' if number else '{'}{json.dumps(key)}: "
        if isinstance(value, pd.DataFrame) and len(value):
            for start in range(0, len(value), _ROWS_AT_ONCE):
                rows = json.dumps(_plain(value.iloc[start : start + _ROWS_AT_ONCE]))
                yield (", " if start else "{") + rows[1:-1]
            yield "}"
        else:
            yield json.dumps(_plain(value))
    yield "}\n"


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, Finding):
        value = as_record(value)
    if isinstance(value, pd.DataFrame):
        value = value.to_dict("index")
    if isinstance(value, Mapping | pd.Series):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if pd.isna(value) else str(value)
