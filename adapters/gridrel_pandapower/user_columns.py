"""The columns that users add to a net's tables, under the names of gridrel's schema."""

from dataclasses import replace
from functools import lru_cache

import numpy as np
import pandas as pd

from gridrel.errors import MISSPELLING_LIKENESS, nearest
from gridrel.messages.message import Message
from gridrel.tables.cells import Findings, set_aside, typed_column
from gridrel.tables.columns import Column, Table, plain
from gridrel.tables.schema import DEVICES, GENERATORS, LOADS, SECTIONS, SOURCES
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
SOURCE_COLUMNS = _without(SOURCES, "node", "kv", "angle_degree")
# A net could always have a column of any of these names, for its own ends.
GENERATOR_COLUMNS = tuple(
    replace(column, is_recent=True) for column in _without(GENERATORS, "node", "profile")
)
BUS_SWITCH_COLUMNS = tuple(column for column in SECTION_COLUMNS if column.name != "kind")

COLUMNS_BY_TABLE: dict[str, tuple[Column, ...]] = {
    **dict.fromkeys(("line", "trafo", "trafo3w", "impedance"), SECTION_COLUMNS),
    **dict.fromkeys(("load", "asymmetric_load", "motor", "ward", "xward"), _without(LOADS, "node")),
    "ext_grid": SOURCE_COLUMNS,
    "gen": (*SOURCE_COLUMNS, *GENERATOR_COLUMNS),
    **dict.fromkeys(("sgen", "asymmetric_sgen", "storage"), GENERATOR_COLUMNS),
    "switch": (*BUS_SWITCH_COLUMNS, *DEVICE_COLUMNS, DEVICE_KIND),
    "bus": (),
}
_ANY_TABLES_NAMES = {column.name for columns in COLUMNS_BY_TABLE.values() for column in columns}
# A likeness to any other name, as of `capacity` or `feeder_id`, says little.
_RELIABILITY_FIGURES = (
    *("failure_rate", "failure_rate_per_km", "temporary_rate", "temporary_rate_per_km"),
    *("switching_h", "repair_h", "operate_h", "customers"),
)
_UNIT_WORDS = ("n", "num", "per", "km", "year", "yr", "a", "h", "hr", "hrs", "hours", "min", "time")
# Parts of the other names that people give to reliability data.
_TELLING_STEMS = (
    *("fail", "fault", "lambda", "outage", "repair", "mttr", "mtbf", "mttf", "switching"),
    *("cust", "reclos", "remote", "falla", "falha", "repar", "client", "usuario", "consumidor"),
    *("planned_rate", "planned_h", "grid_form", "patrol", "patrull"),
)


def with_user_data(rows: Rows, elements: Elements, columns: tuple[Column, ...]) -> Rows:
    """`rows`, with the user's values in place of those inferred from the net."""
    merged = dict(rows)
    for column in columns:
        if column.name in elements.frame and not _is_for_other_ends(elements, column):
            given = elements.cells(column)
            inferred = rows.get(column.name, given)
            merged[column.name] = np.where(pd.isna(given), inferred, given)
    return merged


def _is_for_other_ends(elements: Elements, column: Column) -> bool:
    """Whether a column that is older than gridrel's of that name holds something else."""
    if set_aside(elements.frame[column.name], column, elements.table, elements.findings):
        return True
    if column.name == "kind":
        return _holds_own_kinds(elements, column)
    if not column.is_recent or column.type != "number" or column.is_speed:
        return False
    values = elements.loose_numbers(column.name)
    unfit = ((values < 0) & (not column.signed)) | (values > (column.most or np.inf))
    if column.name == "phases":
        unfit |= values < 1
    if unfit.any():
        place = {"column": column.name, "table": elements.table}
        note = Message("net_unfit_column", **place, value=f"{values[unfit][0]:g}")
        elements.findings.assumptions.append(note)
    return bool(unfit.any())


def _holds_own_kinds(elements: Elements, column: Column) -> bool:
    """Whether no word in `kind` is a kind of section, or even a misspelling of one."""
    words = [str(word) for word in elements.frame["kind"].dropna().unique() if str(word).strip()]
    trial = typed_column(pd.DataFrame({"kind": words}), column, elements.table, Findings())
    is_like = (nearest(plain(word), column.choices, MISSPELLING_LIKENESS) for word in words)
    if not words or trial.notna().any() or any(is_like):
        return False
    note = Message("net_own_kinds", table=elements.table, example=words[0])
    elements.findings.assumptions.append(note)
    return True


def check_headers(reader: NetReader) -> None:
    """List each column that seems meant for gridrel and is not read. A plain slip is an error."""
    for elements in reader.present(COLUMNS_BY_TABLE):
        frame, table = elements.frame, elements.table
        for header in frame:
            meant = _meant(table, str(header))
            if meant is None or frame[header].isna().all():
                continue
            place = {"column": str(header), "table": table}
            if not meant:
                reader.findings.assumptions.append(Message("net_unused_column", **place))
            elif meant not in frame and _is_slip(elements, header, meant):
                elements.report(f"unknown column; did you mean {meant!r}?", column=header)
            else:
                note = Message("net_unused_column_like", **place, meant=meant)
                reader.findings.assumptions.append(note)


def _is_slip(elements: Elements, header: str, meant: str) -> bool:
    """Whether a column can only be reliability data under a wrong name, and not the user's own."""
    if meant not in _RELIABILITY_FIGURES or np.isnan(elements.loose_numbers(header)).all():
        return False
    own_words = meant.split("_")
    return (
        all(
            word in _UNIT_WORDS or nearest(word, own_words, MISSPELLING_LIKENESS)
            for word in plain(str(header)).split("_")
        )
        and plain(str(header)) != "customer"
    )


@lru_cache(maxsize=1024)
def _meant(table: str, header: str) -> str | None:
    """The column that an unread header is like; '' if it only seems to be reliability data."""
    known = [column.name for column in COLUMNS_BY_TABLE[table]]
    if header in (*known, "profile", "comment"):
        return None
    known = [name for name in known if name not in ("standard_type", "comment")]
    word = plain(header)
    if table == "switch" and word == "kind":
        return "device"
    if word.endswith("km"):  # never offer a whole element's rate for one per km
        known = [name for name in known if name.endswith("km")]
    if match := nearest(word, known, MISSPELLING_LIKENESS):
        return match
    is_telling = word in _ANY_TABLES_NAMES or any(stem in word for stem in _TELLING_STEMS)
    return "" if is_telling else None
