"""The contents of the template workbook."""

from typing import Any

import pandas as pd

from gridrel.model.example import EXAMPLE_CELLS
from gridrel.tables.columns import Column
from gridrel.tables.schema import TABLES

_LAST_ROW = 1_048_575


def example_tables() -> dict[str, pd.DataFrame]:
    """The made-up network, with every column of its tables: those that it fills come first."""
    return {
        name: pd.DataFrame(cells).reindex(columns=[column.name for column in _columns(name)])
        for name, cells in EXAMPLE_CELLS.items()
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
    if sheet.name not in EXAMPLE_CELLS:
        return
    as_text = book.add_format({"num_format": "@"})
    for position, column in enumerate(_columns(sheet.name)):
        if column.type == "text":
            sheet.set_column(position, position, 14, as_text)
        elif column.choices:
            rule = {"validate": "list", "source": list(column.choices), "show_error": False}
            sheet.data_validation(1, position, _LAST_ROW, position, rule)


def _columns(table: str) -> list[Column]:
    return sorted(TABLES[table].columns, key=lambda column: column.name not in EXAMPLE_CELLS[table])
