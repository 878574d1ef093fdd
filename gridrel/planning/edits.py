"""Applies an alternative's edits to a copy of a network."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from gridrel.errors import Problem, suggestion
from gridrel.model.cells import Findings, typed_table
from gridrel.model.defaults import fill_defaults
from gridrel.model.network import Network, admitted, files_of, guesses_of, host_of, tables_of
from gridrel.model.overrides import add_rows, apply_overrides
from gridrel.model.schema import LINE_KINDS, TABLES
from gridrel.model.validation import Tables, check_references, fold_other_forms, typed_tables

VERBS = ("remove", "add", "change")
_EVERY_ROW = "*"


def edited(network: Network, edits: Mapping[str, Any]) -> Network:
    """Remove, then add, then change. New rows take defaults as the network's own did."""
    findings = Findings(assumptions=list(guesses_of(network)))
    tables = typed_tables(tables_of(network), findings)
    for verb, apply in zip(VERBS, (_remove, _add, _change), strict=True):
        by_table = edits.get(verb, {})
        if not isinstance(by_table, Mapping):
            findings.problems.append(Problem(f"name a table, as in {verb}.devices", verb))
            continue
        for name, items in by_table.items():
            if name in TABLES:
                apply(tables, name, _listed(items), findings)
            else:
                cause = f"unknown table{suggestion(str(name), TABLES)}"
                findings.problems.append(Problem(cause, f"{verb}.{name}"))
    findings.raise_problems()
    fold_other_forms(tables, findings)
    check_references(tables, findings)
    host = host_of(network)
    fill_defaults(tables, network.settings, findings, guess=host is not None)
    return admitted(tables, findings, network.settings, host, files_of(network))


def purchases(base: Network, changed: Network) -> dict[str, float]:
    """What must be bought: each device that is new in kind or site, and each new section."""
    before, after = tables_of(base), tables_of(changed)

    def devices(tables: Tables) -> Counter[tuple[str, str, str]]:
        return Counter(tables["devices"][["kind", "section", "end"]].itertuples(False, None))

    ties = after["devices"][after["devices"]["normally_open"]]
    tie_sites = set(ties[["kind", "section", "end"]].itertuples(False, None))
    items: dict[str, float] = {}
    for device, count in (devices(after) - devices(before)).items():
        item = "tie" if device in tie_sites else device[0]
        items[item] = items.get(item, 0) + count
    new = after["sections"][~after["sections"].index.isin(before["sections"].index)]
    for kind, length_km in zip(new["kind"], new["length_km"].fillna(0), strict=True):
        item, amount = (f"{kind}_km", length_km) if kind in LINE_KINDS else (kind, 1)
        if amount:
            items[item] = items.get(item, 0) + amount
    return items


def _listed(items: Any) -> list[Any]:
    if isinstance(items, pd.DataFrame):
        rows = items if "id" in items else items.rename_axis("id").reset_index()
        return list(rows.to_dict("records"))
    return list(items) if isinstance(items, list | tuple) else [items]


def _known(ids: list[Any], table: pd.DataFrame, place: str, findings: Findings) -> list[str]:
    known, names = set(table["id"]), [str(name) for name in ids]
    for name in (name for name in names if name not in known):
        cause = f"unknown id {name!r}{suggestion(name, known - {None})}"
        findings.problems.append(Problem(cause, place))
    return [name for name in names if name in known]


def _rows(items: list[Any], name: str, verb: str, findings: Findings) -> list[dict[str, Any]]:
    """The items that are rows. A column that would go unused is refused."""
    rows, columns, place = [], TABLES[name].by_name, f"{verb}.{name}"
    for number, item in enumerate(items, 1):
        if not isinstance(item, Mapping) or "id" not in item:
            findings.problems.append(Problem("give an id and its values", place, number))
            continue
        for column in (str(column) for column in item if column not in columns):
            cause = f"unknown column{suggestion(column, columns)}"
            findings.problems.append(Problem(cause, place, number, column))
        rows.append({column: value for column, value in item.items() if column in columns})
    return rows


def _remove(tables: Tables, name: str, ids: list[Any], findings: Findings) -> None:
    gone = _known(ids, tables[name], f"remove.{name}", findings)
    tables[name] = tables[name][~tables[name]["id"].isin(gone)].copy()
    if name == "sections":
        tables["devices"] = tables["devices"][~tables["devices"]["section"].isin(gone)].copy()


def _add(tables: Tables, name: str, items: list[Any], findings: Findings) -> None:
    if rows := _rows(items, name, "add", findings):
        frame = pd.DataFrame(rows, [str(row["id"]) for row in rows], dtype=object)
        add_rows(tables, name, typed_table(frame, TABLES[name], findings))


def _change(tables: Tables, name: str, items: list[Any], findings: Findings) -> None:
    for row in _rows(items, name, "change", findings):
        ids = row.pop("id")
        ids = tables[name]["id"].tolist() if ids == _EVERY_ROW else _listed(ids)
        ids = _known(ids, tables[name], f"change.{name}", findings)
        # Ids may repeat across tables, so the others are shown empty.
        alone = {other: tables[other] if other == name else tables[other][:0] for other in TABLES}
        own = Findings()
        apply_overrides(alone, dict.fromkeys(ids, row), own)
        findings.problems += [replace(problem, table=f"change.{name}") for problem in own.problems]
