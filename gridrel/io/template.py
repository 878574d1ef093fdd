"""The contents of the template workbook."""

from typing import Any

import pandas as pd

from gridrel.model.columns import Column
from gridrel.model.schema import TABLES

_LAST_ROW = 1_048_575
_EXAMPLE: dict[str, dict[str, list[Any]]] = {
    "sections": {
        "id": ["S1", "S2", "S3"],
        "from_node": ["substation", "A", "A"],
        "to_node": ["A", "B", "C"],
        "kind": ["overhead"] * 3,
        "length_km": [2.0, 3.0, 1.5],
        "failure_rate_per_km": [0.065] * 3,
        "switching_h": [1.0] * 3,
        "repair_h": [5.0] * 3,
    },
    "devices": {
        "id": ["CB", "D2", "F3"],
        "kind": ["breaker", "disconnector", "fuse"],
        "section": ["S1", "S2", "S3"],
        "end": ["from"] * 3,
        "normally_open": [False] * 3,
    },
    "loads": {
        "id": ["LA", "LB", "LC"],
        "node": ["A", "B", "C"],
        "customers": [200, 150, 50],
        "average_kw": [400.0, 300.0, 100.0],
        "installed_kva": [750.0, 500.0, 225.0],
    },
    "sources": {"id": ["grid"], "node": ["substation"], "kv": [13.8]},
}


def example_tables() -> dict[str, pd.DataFrame]:
    """A made-up feeder, with every column of its tables: those that it fills come first."""
    return {
        name: pd.DataFrame(cells).reindex(columns=[column.name for column in _columns(name)])
        for name, cells in _EXAMPLE.items()
    }


def guide_table() -> pd.DataFrame:
    rows = [("", "", "", "", "The rows in the other sheets are a made-up example. Replace them.")]
    for table in TABLES.values():
        rows.append((table.name, "", "", "yes" if table.required else "", table.meaning))
        for column in table.columns:
            choices = f" One of: {', '.join(column.choices)}." if column.choices else ""
            required = "yes" if column.required else ""
            rows.append((table.name, column.name, column.unit, required, column.meaning + choices))
    return pd.DataFrame(rows, columns=["table", "column", "unit", "required", "meaning"])


def prepare_sheet(book: Any, sheet: Any) -> None:
    """Keep Excel from making 7 of 007 or a date of 1-2, and offer each choice as a list."""
    if sheet.name not in _EXAMPLE:
        return
    as_text = book.add_format({"num_format": "@"})
    for position, column in enumerate(_columns(sheet.name)):
        if column.type == "text":
            sheet.set_column(position, position, 14, as_text)
        elif column.choices:
            rule = {"validate": "list", "source": list(column.choices), "show_error": False}
            sheet.data_validation(1, position, _LAST_ROW, position, rule)


def _columns(table: str) -> list[Column]:
    return sorted(TABLES[table].columns, key=lambda column: column.name not in _EXAMPLE[table])
