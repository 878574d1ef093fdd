"""Groups branches into sections: the phases of a line, or the units of a bank, are one."""

from math import sqrt
from typing import Any

import numpy as np
import pandas as pd

from gridrel.model.settings import Settings
from gridrel_opendss.branches import ENDS
from gridrel_opendss.buses import Graph
from gridrel_opendss.notes import Notes
from gridrel_opendss.objects import Array
from gridrel_opendss.syntax import nodes_of

_KINDS_BY_RANK = (
    *("regulator", "transformer", "reactor"),
    *("cable", "overhead", "line", "busbar", "switch"),
)
_BY_END = ("node", "connection", "terminals", "open", "kv")
_COLUMNS = [
    *("from_node", "to_node", "kind", "length_km", "failure_rate", "temporary_rate", "repair_h"),
    *("r_ohm", "x_ohm", "kv", "capacity_kw"),
]


def is_closed(branches: pd.DataFrame) -> Array:
    return np.asarray(branches["enabled"] & ~branches["from_open"] & ~branches["to_open"])


def in_use(
    branches: pd.DataFrame, sources: pd.DataFrame, settings: Settings, notes: Notes
) -> pd.DataFrame:
    """The enabled branches, and the disabled lines that are ties."""
    enabled = branches["enabled"].to_numpy()
    is_tie = np.zeros(len(branches), bool)
    if settings.out_of_service_ties and not enabled.all():
        graph = Graph(branches, sources["node"])
        live = graph.reached(is_closed(branches), sources["node"])
        is_tie = ~enabled & branches["is_line"].to_numpy() & live[graph.starts] & live[graph.ends]
    notes.assume(
        branches["id"][is_tie],
        "Disabled lines between live buses were taken as ties",
        "Las líneas deshabilitadas entre barras energizadas se tomaron como enlaces",
    )
    notes.leave_out(branches["element"][~enabled & ~is_tie])
    return branches[enabled | is_tie].reset_index(drop=True)


def with_ratings(branches: pd.DataFrame, node_kv: pd.Series) -> pd.DataFrame:
    """Add kv and capacity_kw, taking a kVA for a kW."""
    bus_kv = node_kv.reindex(branches["from_node"]).to_numpy()
    phases = branches["phases"].to_numpy(copy=True)
    for row in np.flatnonzero(branches["from_connection"].str.contains(r"\.[04-9]")):
        nodes = nodes_of(branches["from_connection"].iat[row], phases[row])
        phases[row] = sum(1 <= node <= 3 for node in nodes)  # a neutral carries no power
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
            for name in _BY_END:
                start, end = columns[f"from_{name}"], columns[f"to_{name}"]
                start[row], end[row] = end[row], start[row]
        paths = _paths(columns, row)
        for first, taken in on_route:
            if taken.isdisjoint(paths):
                taken.update(paths)
                section[row] = section[first]
                break
        else:
            on_route.append((row, paths))
    notes.assume(
        section[section != columns["id"]],
        "Elements on different phases between the same buses are one section, with one default "
        "rate or the sum of the rates given",
        "Los elementos en distintas fases entre las mismas barras son un solo tramo, con una tasa "
        "por defecto o la suma de las tasas dadas",
    )
    return pd.DataFrame(columns)


def _paths(columns: dict[str, Array], row: int) -> set[Any]:
    """The nodes that a branch joins. Branches that share a path are parallel circuits."""
    phases = columns["phases"][row]
    connections = [columns[f"{end}_connection"][row] for end in ENDS]
    if phases == 1 and columns["kind"][row] in ("transformer", "regulator"):
        # The units of a delta bank have a phase in common, but not a pair of them.
        across = (nodes_of(bus, 2 if bus.count(".") > 1 else 1) for bus in connections)
        return {tuple(frozenset(nodes) & {1, 2, 3} for nodes in across)}
    pairs = zip(*(nodes_of(bus, phases) for bus in connections), strict=True)
    return {(frozenset([start]), frozenset([end])) for start, end in pairs}


def sections_of(branches: pd.DataFrame) -> pd.DataFrame:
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
    sections.loc[merged.index, merged.columns] = merged
    return sections


def note_partial_ties(branches: pd.DataFrame, notes: Notes) -> None:
    closed = is_closed(branches)
    if closed.all():
        return
    ties = branches[~closed]
    buses = {*ties["from_node"], *ties["to_node"]}
    beside = closed & (branches["from_node"].isin(buses) | branches["to_node"].isin(buses))
    at_bus: dict[str, set[int]] = {bus: set() for bus in buses}
    carried: dict[str, set[int]] = {section: set() for section in ties["section"]}
    for branch in pd.concat([ties, branches[beside]]).to_dict("records"):
        for end in ENDS:
            phases = set(nodes_of(branch[f"{end}_connection"], branch["phases"])) & {1, 2, 3}
            if branch["section"] in carried:
                carried[branch["section"]].update(phases)
            elif branch[f"{end}_node"] in at_bus:
                at_bus[branch[f"{end}_node"]].update(phases)
    notes.assume(
        (
            section
            for section, start, end in ties[["section", "from_node", "to_node"]].to_numpy()
            if (at_bus[start] | at_bus[end]) - carried[section]
        ),
        "Ties that lack a phase of their buses are taken to carry any load, unless transfer is ac",
        "Los enlaces sin alguna fase de sus barras se toman como aptos para toda carga, salvo con "
        "transfer ac",
    )
