"""Finds where the end of a section is on the net."""

from typing import NamedTuple

from gridrel_pandapower.devices import TABLE_BY_ET
from gridrel_pandapower.sections import WINDING_SUFFIXES

ET_BY_TABLE = {table: et for et, table in TABLE_BY_ET.items()}
# The columns that hold the from and to bus, by table and id suffix. A star point has none.
BUS_COLUMNS: dict[tuple[str, str], tuple[str | None, str | None]] = {
    ("line", ""): ("from_bus", "to_bus"),
    ("trafo", ""): ("hv_bus", "lv_bus"),
    ("impedance", ""): ("from_bus", "to_bus"),
    ("switch", ""): ("bus", "element"),
    ("trafo3w", WINDING_SUFFIXES[0]): ("hv_bus", None),
    ("trafo3w", WINDING_SUFFIXES[1]): (None, "mv_bus"),
    ("trafo3w", WINDING_SUFFIXES[2]): (None, "lv_bus"),
}


class Terminal(NamedTuple):
    table: str
    element: int
    bus_column: str | None


def terminal_of(section: str, end: str) -> Terminal | None:
    """None where the id is not of the form that the adapter gives its sections."""
    table, _, rest = section.partition(".")
    index, dot, suffix = rest.partition(".")
    columns = BUS_COLUMNS.get((table, dot + suffix))
    if columns is None or not index.isdecimal():
        return None
    return Terminal(table, int(index), columns[end == "to"])
