"""Applies values given by element id, as in a settings file's `elements`."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from gridrel.errors import Problem, suggestion
from gridrel.model.generators import keep_stated
from gridrel.model.rows import add_rows, assign
from gridrel.tables.cells import Findings, typed_column, typed_table
from gridrel.tables.columns import plain
from gridrel.tables.schema import DEVICES, TABLES
from gridrel.tables.validation import SWITCHING_STAGES, Tables

_PLACE = "elements"
# A value given in one form displaces the element's own value in another.
OTHER_FORMS = {
    "failure_rate": ("failure_rate_per_km",),
    "failure_rate_per_km": ("failure_rate",),
    "temporary_rate": ("temporary_rate_per_km",),
    "temporary_rate_per_km": ("temporary_rate",),
    "switching_h": tuple(SWITCHING_STAGES),
    **dict.fromkeys(SWITCHING_STAGES, ("switching_h",)),
    "repair_h": ("fix_h",),
    "fix_h": ("repair_h",),
    "average_kw": ("monthly_kwh",),
    "monthly_kwh": ("average_kw",),
}


def apply_overrides(
    tables: Tables, elements: Mapping[str, Mapping[str, Any]], findings: Findings
) -> None:
    """Change typed tables in place. A new id with a section and an end adds a device."""
    if not elements:
        return
    row_by_id = {name: {id_: row for row, id_ in enumerate(tables[name]["id"])} for name in TABLES}
    changes: dict[tuple[str, str], dict[str, Any]] = defaultdict(dict)
    new_devices = {}
    for given_id, values in elements.items():
        holders = [name for name in TABLES if given_id in row_by_id[name]]
        # OpenDSS names have no case, and gridrel's ids for them are in lower case.
        id_ = given_id if holders else str(given_id).lower()
        holders = holders or [name for name in TABLES if id_ in row_by_id[name]]
        if not holders and "section" in values:
            new_devices[given_id] = {**values, "id": given_id}
        elif not holders:
            findings.problems.append(Problem("no element has this id", _PLACE, given_id))
        else:
            for column, value in values.items():
                if table := _table_for(column, value, holders):
                    changes[table, column][id_] = value
                else:
                    known = [name for holder in holders for name in TABLES[holder].by_name]
                    cause = f"not a column of {' or '.join(holders)}{suggestion(column, known)}"
                    findings.problems.append(Problem(cause, _PLACE, given_id, column))

    rows = {key: [row_by_id[key[0]][id_] for id_ in by_id] for key, by_id in changes.items()}
    stages = {column: rows[table, column] for table, column in rows if column in SWITCHING_STAGES}
    require_whole_stages(tables["sections"], stages, _PLACE, findings)
    for table, column in changes:
        for other in OTHER_FORMS.get(column, ()):
            if other in TABLES[table].by_name:
                assign(tables[table], other, rows[table, column], np.nan)
    for (table, column), by_id in changes.items():
        given = pd.Series(by_id, dtype=object).to_frame(column)
        typed = typed_column(given, TABLES[table].by_name[column], _PLACE, findings)
        assign(tables[table], column, rows[table, column], typed.to_numpy())
        keep_stated(tables, table, column, list(by_id))
    if new_devices:
        added = typed_table(pd.DataFrame.from_dict(new_devices, "index"), DEVICES, findings)
        add_rows(tables, "devices", added)


def require_whole_stages(
    sections: pd.DataFrame, rows_by_stage: Mapping[str, Any], place: str, findings: Findings
) -> None:
    """One stage cannot stand for the whole of a switching time whose other stages are unknown."""
    given = np.zeros(len(sections), np.int8)
    for rows in rows_by_stage.values():
        given[rows] += 1
    if not given.any():
        return
    is_whole = sections["switching_h"].notna() & sections[SWITCHING_STAGES].isna().all(axis=1)
    cause = "its switching_h has no stages, so give switching_h, or all three stages"
    for id_ in sections["id"][is_whole & (given > 0) & (given < len(SWITCHING_STAGES))]:
        findings.problems.append(Problem(cause, place, id_))


def _table_for(column: str, value: Any, holders: list[str]) -> str | None:
    """Among the tables that hold an id, the one that this value is meant for."""
    fitting = [name for name in holders if column != "id" and column in TABLES[name].by_name]
    if column == "kind" and "devices" in fitting:
        is_device_kind = plain(str(value)) in DEVICES.by_name["kind"].choice_by_word
        return "devices" if is_device_kind else fitting[0]
    return fitting[0] if fitting else None
