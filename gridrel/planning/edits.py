"""Applies an alternative's edits to a copy of a network.

An element that changes `kind` takes the new kind's defaults in place of the old kind's, and keeps
figures of its own. Where the network was read with stage times, changing one, such as `locate_h`,
changes `switching_h` and `repair_h` with it.
"""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any

import pandas as pd

from gridrel.compiled import Ints
from gridrel.errors import InputError, Problem, suggestion
from gridrel.ids import as_id, as_node_id, is_pair
from gridrel.messages.message import Message
from gridrel.model.defaults import empty_defaults, fill_defaults, section_defaults
from gridrel.model.generators import keep_stated
from gridrel.model.network import (
    Network,
    admitted,
    arrays_of,
    files_of,
    findings_so_far,
    host_of,
    tables_of,
    takes_guesses,
    with_assumptions,
)
from gridrel.model.overrides import apply_overrides
from gridrel.model.rows import add_rows
from gridrel.model.rules import fill_from_rules
from gridrel.tables.cells import Findings, typed_table
from gridrel.tables.schema import LINE_KINDS, TABLES
from gridrel.tables.validation import (
    Tables,
    check_references,
    fold_other_forms,
    typed_tables,
    unfold_stages,
)
from gridrel.topology.feeders import Layout
from gridrel.topology.voltages import ties_across_voltages, vertex_kv

VERBS = ("remove", "add", "change")
TIE_COLUMNS = ("operate_h", "success")  # of a new tie's switch
_EVERY_ROW = "*"
_RATES = ["failure_rate", "failure_rate_per_km"]


def edited(network: Network, edits: Mapping[str, Any]) -> Network:
    """Remove, then add, then change. New rows take rules and defaults as the network's own did."""
    findings = findings_so_far(network)
    tables = typed_tables(tables_of(network), findings)
    unfold_stages(tables)
    steps: list[Callable[..., None]] = [_remove, _add, partial(_change, network)]
    for verb, apply in zip(VERBS, steps, strict=True):
        by_table = edits.get(verb, {})
        if not isinstance(by_table, Mapping):
            findings.problems.append(Problem(f"name a table, as in {verb}.devices", verb))
            continue
        by_table = {n: _with_ids(listed(items), n, network) for n, items in by_table.items()}
        for name, items in by_table.items():
            if name in TABLES:
                apply(tables, name, items, findings)
            else:
                cause = f"unknown table{suggestion(str(name), TABLES)}"
                findings.problems.append(Problem(cause, f"{verb}.{name}"))
        if verb == "add" and not findings.problems:
            fill_from_rules(tables, network.settings.rules, by_table, findings)
    findings.raise_problems()
    fold_other_forms(tables, findings)
    check_references(tables, findings)
    _refuse_loose_ends(tables, network, findings)
    guess = takes_guesses(network)
    fill_defaults(tables, network.settings, findings, guess=guess)
    changed = admitted(
        tables, findings, network.settings, host_of(network), files_of(network), guess
    )
    _refuse_ties_across_voltages(network, changed)
    return with_assumptions(changed, _bare_feeders(network, changed))


def require_same_loads_supplied(base: Network, changed: Network) -> None:
    """A load with no supply is left out of the indices, so cutting one off would look cheap."""
    before, after = arrays_of(base), arrays_of(changed)
    supplied = before.tables["loads"].index[before.is_supplied]
    if lost := after.tables["loads"].index[~after.is_supplied].intersection(supplied).tolist():
        raise InputError(str(Message("loads_cut_off", names=lost)))


def tie_edits(name: str, section: Mapping[str, Any]) -> dict[str, Any]:
    """The edits that build a tie, from its section's cells and any of TIE_COLUMNS."""
    line = {column: value for column, value in section.items() if column not in TIE_COLUMNS}
    line.setdefault("kind", "line" if "length_km" in line else "switch")
    device = {column: section[column] for column in TIE_COLUMNS if column in section}
    device |= {"kind": "disconnector", "section": name, "end": "to", "normally_open": True}
    return {"add": {"sections": [line | {"id": name}], "devices": [device | {"id": name}]}}


def _refuse_loose_ends(tables: Tables, network: Network, findings: Findings) -> None:
    """A new node with one section and nothing else on it is a misspelling of an old one."""
    sections, known = tables["sections"], arrays_of(network).graph.node_ids
    uses = [sections["from_node"], sections["to_node"], tables["nodes"]["id"]]
    uses += [tables[name]["node"] for name in ("loads", "sources", "generators")]
    counts = Counter(node for nodes in uses for node in nodes.dropna())
    for end in ("from_node", "to_node"):
        for section, node in sections.loc[~sections[end].isin(known), ["id", end]].to_numpy():
            if counts[node] == 1:
                cause = f"the new node {node!r} leads nowhere{suggestion(node, known)}"
                findings.problems.append(Problem(cause, "sections", section, end))


def _refuse_ties_across_voltages(base: Network, changed: Network) -> None:
    """Such a tie could never close. One that the network had already is only warned of."""

    def found(network: Network) -> dict[tuple[str, ...], Ints]:
        """The numbers of each one's nodes, by the ids of its section and of those."""
        graph, ids = arrays_of(network).graph, tables_of(network)["sections"].index
        rows = graph.device_section[ties_across_voltages(graph)]
        return {
            (ids[r], *graph.node_ids[graph.section_nodes[r]]): graph.section_nodes[r] for r in rows
        }

    now = found(changed)
    if new := sorted(now.keys() - found(base).keys() if now else ()):
        kv, problems = vertex_kv(arrays_of(changed).graph), []
        for section, one, other in new:
            one_kv, other_kv = kv[now[section, one, other]].tolist()
            ends = {"one": one, "one_kv": one_kv, "other": other, "other_kv": other_kv}
            problems.append(Problem(Message("tie_joins_voltages", **ends), "sections", section))
        raise InputError(problems)


def _bare_feeders(base: Network, changed: Network) -> list[Message]:
    """An alternative gets no guessed protection, since each device has its price."""
    ids = tables_of(changed)["sections"].index
    if not (is_new := ~ids.isin(tables_of(base)["sections"].index)).any():
        return []
    graph = arrays_of(changed).graph
    is_bare = Layout(graph).is_head & is_new
    at_head = graph.device_end == graph.upstream_end[graph.device_section]
    is_bare[graph.device_section[graph.is_protective & at_head]] = False
    return [Message("new_feeder_unprotected", names=ids[is_bare].tolist())] if is_bare.any() else []


def listed(items: Any) -> list[Any]:
    """The ids or rows of an edit, which may be one, a list or a DataFrame."""
    if isinstance(items, pd.DataFrame):
        rows = items if "id" in items else items.rename_axis("id").reset_index()
        return list(rows.to_dict("records"))
    return list(items) if isinstance(items, list | tuple) and not is_pair(items) else [items]


def _with_ids(items: list[Any], table: str, network: Network) -> list[Any]:
    """The items, with the id of each element that they name as pandapower does."""
    nodes = arrays_of(network).graph.node_ids
    node_columns = ("from_node", "to_node", "node", *(["id"] if table == "nodes" else []))

    def cell(column: str, value: Any) -> Any:
        is_bus = column in node_columns and isinstance(value, Integral)
        return as_node_id(value, nodes) if is_bus or is_pair(value) else value

    return [
        {column: cell(column, value) for column, value in item.items()}
        if isinstance(item, Mapping)
        else cell("id", item)
        for item in items
    ]


def _known(ids: list[Any], table: pd.DataFrame, place: str, findings: Findings) -> list[str]:
    known, names = set(table["id"]), [as_id(name) for name in ids]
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


def _change(
    network: Network, tables: Tables, name: str, items: list[Any], findings: Findings
) -> None:
    for row in _rows(items, name, "change", findings):
        ids = row.pop("id")
        ids = tables[name]["id"].tolist() if ids == _EVERY_ROW else listed(ids)
        ids = _known(ids, tables[name], f"change.{name}", findings)
        strands_rate = (
            name == "sections" and {"kind", "length_km"} & {*row} and not {*_RATES} & {*row}
        )
        before = tables[name].copy() if strands_rate else None
        if "kind" in row:  # so that they take the new kind's
            empty_defaults(tables, name, ids)
        # Ids may repeat across tables, so the others are shown empty.
        alone = {other: tables[other] if other == name else tables[other][:0] for other in TABLES}
        own = Findings()
        apply_overrides(alone, dict.fromkeys(ids, row), own)
        for column in row:
            keep_stated(tables, name, column, ids)
        findings.problems += [replace(problem, table=f"change.{name}") for problem in own.problems]
        if before is not None and not own.problems:
            _require_rates(network, before, tables[name], findings)
            _note_kept_rates(before, tables[name], findings)


def _require_rates(
    network: Network, before: pd.DataFrame, now: pd.DataFrame, findings: Findings
) -> None:
    """A line that gave up its default rate must get another, or it would stop failing."""
    guess = takes_guesses(network)
    unrated = [
        kind
        for kind in (*LINE_KINDS, "transformer", "regulator")
        if not {*_RATES} & {*section_defaults(kind, network.settings, guess=guess)}
    ]
    lost = before[_RATES].notna().any(axis=1) & now[_RATES].isna().all(axis=1)
    cause = "{} has no default failure rate; give one here, or in the settings"
    findings.flag("change.sections", now, lost & now["kind"].isin(unrated), "kind", cause)


def _note_kept_rates(before: pd.DataFrame, now: pd.DataFrame, findings: Findings) -> None:
    whole, per_km = now["failure_rate"] > 0, now["failure_rate_per_km"] > 0
    of_new_kind = before["kind"].notna() & before["kind"].ne(now["kind"])
    of_new_length = (now["length_km"] - before["length_km"]).abs() > 0
    ids = now["id"][(of_new_kind & (whole | per_km)) | (of_new_length & whole)].tolist()
    if ids:
        findings.assumptions.append(Message("old_rate_kept", names=ids))
