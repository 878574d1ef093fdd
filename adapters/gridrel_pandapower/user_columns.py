"""The columns that users add to a net's tables, under the names of gridrel's schema."""

from functools import lru_cache

import numpy as np
import pandas as pd

from gridrel.errors import MISSPELLING_LIKENESS, nearest
from gridrel.model.assumption import Assumption
from gridrel.model.columns import Column, Table, plain
from gridrel.model.schema import DEVICES, LOADS, SECTIONS, SOURCES
from gridrel_pandapower.elements import Elements, NetReader, Rows


def _without(table: Table, *names: str) -> tuple[Column, ...]:
    return tuple(column for column in table.columns if column.name not in ("id", *names))


# Connections, circuits and impedances are always the net's own.
SECTION_COLUMNS = _without(
    SECTIONS, "from_node", "to_node", "parallel", "r_ohm", "x_ohm", "kv", "shift_degree"
)
DEVICE_COLUMNS = _without(DEVICES, "kind", "section", "end", "ganged")
DEVICE_KIND = Column("device", "choice", "", choices=DEVICES.by_name["kind"].choices)
LOAD_COLUMNS = _without(LOADS, "node", "profile")
SOURCE_COLUMNS = _without(SOURCES, "node", "kv")
BUS_SWITCH_COLUMNS = tuple(column for column in SECTION_COLUMNS if column.name != "kind")

_COLUMNS_BY_TABLE: dict[str, tuple[Column, ...]] = {
    **dict.fromkeys(("line", "trafo", "trafo3w", "impedance"), SECTION_COLUMNS),
    **dict.fromkeys(("load", "asymmetric_load", "motor", "ward", "xward"), _without(LOADS, "node")),
    **dict.fromkeys(("ext_grid", "gen"), SOURCE_COLUMNS),
    "switch": (*BUS_SWITCH_COLUMNS, *DEVICE_COLUMNS, DEVICE_KIND),
    "bus": (),
}
_ANY_TABLES_NAMES = {column.name for columns in _COLUMNS_BY_TABLE.values() for column in columns}
# Nets carry columns such as feeder_id for their own ends, so a likeness to these is no error.
_LABELS = ("kind", "feeder", "sector", "profile", "device")
# Parts of the other names that people give to reliability data.
_TELLING_STEMS = (
    *("fail", "fault", "lambda", "outage", "repair", "mttr", "mtbf", "mttf", "switching"),
    *("cust", "reclos", "remote", "falla", "falha", "repar", "client", "usuario", "consumidor"),
)


def with_user_data(rows: Rows, elements: Elements, columns: tuple[Column, ...]) -> Rows:
    """`rows`, with the user's values in place of those inferred from the net."""
    merged = dict(rows)
    for column in columns:
        if column.name in elements.frame:
            given = elements.cells(column)
            inferred = rows.get(column.name, given)
            merged[column.name] = np.where(pd.isna(given), inferred, given)
    return merged


def check_headers(reader: NetReader) -> None:
    """Report each column that seems meant for gridrel and is not read."""
    for elements in reader.present(_COLUMNS_BY_TABLE):
        frame, table = elements.frame, elements.table
        for header in frame:
            meant = _meant(table, str(header))
            if meant is None or frame[header].isna().all():
                continue
            if meant and meant not in frame and meant not in _LABELS:
                elements.report(f"unknown column; did you mean {meant!r}?", column=header)
                continue
            hint = f"; did you mean {meant!r}?" if meant else "."
            reader.findings.assumptions.append(
                Assumption(
                    f"Column {header!r} of {table} was not used{hint}",
                    f"La columna {header!r} de {table} no se usó.",
                )
            )


@lru_cache(maxsize=1024)
def _meant(table: str, header: str) -> str | None:
    """The column that an unread header is like; '' if it only seems to be reliability data."""
    known = [column.name for column in _COLUMNS_BY_TABLE[table]]
    if header in known:
        return None
    known = [column.name for column in _COLUMNS_BY_TABLE[table] if not column.is_recent]
    word = plain(header)
    if table == "switch" and word == "kind":
        return "device"
    if word.endswith("km"):  # never offer a whole element's rate for one per km
        known = [name for name in known if name.endswith("km")]
    if match := nearest(word, known, MISSPELLING_LIKENESS):
        return match
    is_telling = word in _ANY_TABLES_NAMES or any(stem in word for stem in _TELLING_STEMS)
    return "" if is_telling else None
