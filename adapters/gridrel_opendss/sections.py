"""Groups branches into sections: the phases of a line, or the units of a bank, are one."""

from collections import Counter
from math import sqrt
from typing import Any

import numpy as np
import pandas as pd

from gridrel.model.settings import Settings
from gridrel_opendss.branches import ENDS
from gridrel_opendss.buses import Graph, is_closed
from gridrel_opendss.notes import Notes
from gridrel_opendss.objects import Array
from gridrel_opendss.syntax import nodes_of, phases_of

_KINDS_BY_RANK = (
    *("regulator", "transformer", "reactor"),
    *("cable", "overhead", "line", "busbar", "switch"),
)
_BY_END = ("node", "connection", "terminals", "open", "kv")
_COLUMNS = [
    *("from_node", "to_node", "kind", "length_km", "failure_rate", "temporary_rate", "repair_h"),
    *("r_ohm", "x_ohm", "kv", "shift_degree", "capacity_kw", "standard_type", "comment"),
]


def in_use(
    branches: pd.DataFrame,
    sources: pd.DataFrame,
    load_nodes: pd.Series,
    settings: Settings,
    notes: Notes,
) -> pd.DataFrame:
    """The enabled branches, and the disabled lines that make ties."""
    enabled = branches["enabled"].to_numpy()
    is_tie, leads_to_tie = np.zeros((2, len(branches)), bool)
    if settings.out_of_service_ties and not enabled.all():
        graph = Graph(branches, sources["node"], load_nodes)
        closed, is_idle = is_closed(branches), ~enabled & branches["is_line"].to_numpy()
        live = graph.reached(closed, sources["node"])
        is_tie = is_idle & live[graph.starts] & live[graph.ends]
        unsupplied = graph.reached(closed, load_nodes) & ~live
        is_idle &= ~is_tie & ~unsupplied[graph.starts] & ~unsupplied[graph.ends]
        is_switch = branches["switch_kind"].ne("").to_numpy()
        ties, leads = _chained_ties(graph, closed, live, is_idle, is_switch)
        is_tie[ties] = leads_to_tie[leads] = True
        is_loose = is_idle & is_switch & ~is_tie & ~leads_to_tie
        is_loose &= live[graph.starts] | live[graph.ends]
        notes.warn("unusable_tie", "dss_tie_leads_nowhere", branches["id"][is_loose])
    notes.assume("dss_disabled_ties", branches["id"][is_tie])
    notes.assume("dss_lines_to_ties", branches["id"][leads_to_tie])
    is_kept = enabled | is_tie | leads_to_tie
    notes.leave_out(branches["element"][~is_kept])
    never_fails = branches["FaultRate"].mask(leads_to_tie, 0)
    branches = branches.assign(stays_closed=leads_to_tie, FaultRate=never_fails)
    return branches[is_kept].reset_index(drop=True)


def _chained_ties(
    graph: Graph, closed: Array, live: Array, is_idle: Array, is_switch: Array
) -> tuple[list[int], list[int]]:
    """Where several disabled lines in a row join live buses: the tie, and the rest of the row."""
    part = np.where(live, -1, graph.parts(closed))  # all that is live is one part
    ends = {
        row: (part[graph.starts[row]], part[graph.ends[row]])
        for row in np.flatnonzero(is_idle).tolist()
    }
    ends = {row: pair for row, pair in ends.items() if pair[0] != pair[1]}
    while True:
        neighbours = Counter(label for pair in ends.values() for label in pair)
        dead_ends = {label for label, count in neighbours.items() if count == 1 and label != -1}
        if not dead_ends:
            break
        ends = {row: pair for row, pair in ends.items() if dead_ends.isdisjoint(pair)}
    if not ends:
        return [], []
    from scipy.cluster.hierarchy import DisjointSet  # slow to import, and seldom needed

    joined = DisjointSet([-1, *neighbours])
    ties: list[int] = []
    leads: list[int] = []
    for row in sorted(ends, key=lambda row: bool(is_switch[row])):  # a switch is the likelier tie
        (leads if joined.merge(*ends[row]) else ties).append(row)
    return (
        [row for row in ties if joined.connected(ends[row][0], -1)],
        [row for row in leads if joined.connected(ends[row][0], -1)],
    )


def with_ratings(branches: pd.DataFrame, node_kv: pd.Series) -> pd.DataFrame:
    """Add kv and capacity_kw, taking a kVA for a kW."""
    bus_kv = node_kv.reindex(branches["from_node"]).to_numpy()
    phases = branches["phases"].to_numpy(copy=True)
    for row in np.flatnonzero(branches["from_connection"].str.contains(r"\.[04-9]")):
        carrying = phases_of(branches["from_connection"].iat[row], phases[row])
        phases[row] = len(carrying) or phases[row]  # a neutral carries no power
    kva_per_a = branches["kva_per_a"].fillna(pd.Series(bus_kv * np.minimum(phases, 3) / sqrt(3)))
    return branches.assign(
        kv=branches["from_kv"].fillna(pd.Series(bus_kv)),
        kva_per_a=kva_per_a,
        capacity_kw=branches["rated_kva"].fillna(branches["rated_a"] * kva_per_a),
    )


def grouped(branches: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    """Add each branch's `section`, and turn it to run the same way as that section."""
    graph = Graph(branches)
    low, high = np.sort([graph.starts, graph.ends], axis=0)
    route = pd.Series((low * len(graph.nodes) + high) * 2 + is_closed(branches))
    columns = {name: branches[name].to_numpy(copy=True) for name in branches}
    section = columns["section"] = columns["id"].copy()
    shared = np.flatnonzero(route.duplicated(keep=False)).tolist()
    by_rank = sorted(shared, key=lambda row: _KINDS_BY_RANK.index(columns["kind"][row]))
    banks: dict[int, list[tuple[int, set[Any]]]] = {}
    for row in by_rank:
        on_route = banks.setdefault(route.iat[row], [])
        if on_route and columns["from_node"][row] != columns["from_node"][on_route[0][0]]:
            turn(columns, row)
        paths = _paths(columns, row)
        for first, taken in on_route:
            if taken.isdisjoint(paths):
                taken.update(paths)
                section[row] = section[first]
                break
        else:
            on_route.append((row, paths))
    notes.assume("dss_merged_phases", section[section != columns["id"]])
    return pd.DataFrame(columns)


def turn(columns: dict[str, Array], row: int) -> None:
    """Swap a branch's two ends."""
    for name in _BY_END:
        start, end = columns[f"from_{name}"], columns[f"to_{name}"]
        start[row], end[row] = end[row], start[row]
    columns["shift_degree"][row] *= -1


def is_unit(connections: list[str], phases: int) -> bool:
    """Whether a transformer is one unit of a bank. Exports give such units the bank's Phases."""
    return phases == 1 or all(bus.count(".") in (1, 2) for bus in connections)


def _paths(columns: dict[str, Array], row: int) -> set[Any]:
    """The nodes that a branch joins. Branches that share a path are parallel circuits."""
    phases = columns["phases"][row]
    connections = [columns[f"{end}_connection"][row] for end in ENDS]
    if columns["kind"][row] in ("transformer", "regulator") and is_unit(connections, phases):
        # The units of a delta bank have a phase in common, but not a pair of them.
        across = (nodes_of(bus, 2 if bus.count(".") > 1 else 1) for bus in connections)
        return {tuple(frozenset(nodes) & {1, 2, 3} for nodes in across)}
    pairs = zip(*(nodes_of(bus, phases) for bus in connections), strict=True)
    return {(frozenset([start]), frozenset([end])) for start, end in pairs}


def sections_of(branches: pd.DataFrame) -> pd.DataFrame:
    """The sections table, but for its phases."""
    sections = branches.loc[branches["id"].eq(branches["section"]), ["id", *_COLUMNS]]
    sections = sections.set_index("id")
    members = branches[branches["section"].duplicated(keep=False)]
    if members.empty:
        return sections
    # A jumper in a bank neither lengthens nor limits it.
    alike = members["kind"].to_numpy() == sections["kind"].reindex(members["section"]).to_numpy()
    peers, groups = members[alike].groupby("section"), members.groupby("section")
    merged = groups[["failure_rate", "temporary_rate"]].sum(min_count=1)
    timed = members[members["repair_h"].notna()]
    weights = timed["failure_rate"].fillna(0)
    by_rate = (timed["repair_h"] * weights).groupby(timed["section"]).sum()
    by_rate /= weights.groupby(timed["section"]).sum()
    merged["repair_h"] = by_rate.reindex(merged.index).fillna(groups["repair_h"].mean())
    merged["length_km"] = peers["length_km"].max()
    merged[["r_ohm", "x_ohm"]] = peers[["r_ohm", "x_ohm"]].mean()
    all_rated = peers["capacity_kw"].count() == peers.size()
    merged["capacity_kw"] = peers["capacity_kw"].sum().where(all_rated)
    # The paths of a bank need not match piece for piece, so a line there is rated by the phase.
    is_line = peers["from_kv"].count() == 0
    widening = peers["bank_phases"].first().map(len, na_action="ignore") / peers["phases"].sum()
    merged["capacity_kw"] *= widening.astype(float).where(is_line).fillna(1)
    merged["shift_degree"] = peers["shift_degree"].first()
    sections.loc[merged.index, merged.columns] = merged
    for name in ("standard_type", "comment"):
        sections.loc[merged.index, name] = peers[name].first()
    return sections


def remarked_columns(
    branches: pd.DataFrame, remarks: dict[str, dict[str, Any]]
) -> dict[str, pd.Series]:
    """What the `! gridrel:` comments of lines say, by section. That of one phase counts for all."""
    columns: dict[str, dict[str, Any]] = {}
    remarked = branches[branches["element"].isin(list(remarks))]
    for element, section in zip(remarked["element"], remarked["section"], strict=True):
        for column, value in remarks[element].items():
            columns.setdefault(column, {})[section] = value
    return {column: pd.Series(cells, dtype=object) for column, cells in columns.items()}
