"""Switches, and the ends of out-of-service lines, as devices."""

import re

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from gridrel.model.columns import plain
from gridrel_pandapower.elements import Array, Elements, NetReader, Rows, selected, stacked
from gridrel_pandapower.sections import Branches
from gridrel_pandapower.user_columns import DEVICE_COLUMNS, DEVICE_KIND, with_user_data

TABLE_BY_ET = {"l": "line", "t": "trafo", "t3": "trafo3w", "b": "switch"}
_KIND_BY_WORD = {
    **DEVICE_KIND.choice_by_word,
    **dict.fromkeys(("cb", "mcb", "mccb"), "breaker"),
    **dict.fromkeys(("ls", "lbs", "ds"), "disconnector"),
}
# Of a type with several known words, such as CB_recloser, the most telling one counts.
_PRECEDENCE = ("recloser", "sectionalizer", "fuse", "breaker", "disconnector")
_PLURALS = {
    "recloser": ("reclosers", "reconectadores"),
    "sectionalizer": ("sectionalizers", "seccionalizadores"),
    "fuse": ("fuses", "fusibles"),
    "breaker": ("breakers", "interruptores"),
    "disconnector": ("disconnectors", "seccionadores"),
}


def read_switches(reader: NetReader, branches: list[Branches]) -> Rows:
    """A device for each switch, with no kind yet. Its section is None where it has no place."""
    switches = reader["switch"]
    et, bus = switches.words("et"), switches.rows_in(reader.buses, "bus")
    unknown = ~pd.Index(et, dtype=object).isin(TABLE_BY_ET)
    switches.flag(unknown, "et", "{} is unknown; use one of l, t, t3, b")
    section, end = np.full(len(switches), None), np.full(len(switches), None)
    for code, table in TABLE_BY_ET.items():
        on_table = (et == code) & (bus >= 0)
        if not on_table.any():
            continue
        if code == "b":
            row = np.arange(len(switches))
        else:
            row = switches.rows_in(reader[table], "element", on_table)
        astray = on_table & (row >= 0)
        for part in (part for part in branches if part.elements.table == table):
            for name, buses in (("from", part.from_bus), ("to", part.to_bus)):
                here = astray & (buses[row] == bus)
                section[here], end[here] = part.rows["id"][row[here]], name
                astray &= ~here
        switches.flag(astray, "bus", f"bus {{}} is not an end of this switch's {table}")
    rows = {"id": switches.ids, "section": section, "end": end}
    rows["normally_open"] = ~switches.flags("closed", default=True)
    rows = with_user_data(rows, switches, DEVICE_COLUMNS)
    rows["normally_open"] = rows["normally_open"].astype(bool)
    return rows


def switch_kinds(reader: NetReader, used: Array) -> Array:
    """From the device column, else net.protection, else the type."""
    switches = reader["switch"]
    kinds = switches.cells(DEVICE_KIND).copy()
    for row, kind in _protected_rows(reader["protection"], switches):
        kinds[row] = kinds[row] or kind
    unknown = pd.isna(kinds) & used
    codes, types = pd.factorize(switches.words("type"))
    kind_by_code = np.array([_kind_of_type(str(type_)) for type_ in types], dtype=object)
    for kind, (english, spanish) in _PLURALS.items():
        rows = unknown & (kind_by_code == kind)[codes]
        kinds[rows] = kind
        names = ", ".join(sorted(repr(type_) for type_ in types[np.unique(codes[rows])])[:5])
        reader.assume(
            switches.ids[rows],
            f"Switches of type {names} were taken as {english}",
            f"Los equipos de corte de tipo {names} se tomaron como {spanish}",
        )
    untyped = pd.isna(kinds) & used
    kinds[untyped] = "disconnector"
    reader.assume(
        switches.ids[untyped],
        "Switches of no known type were taken as disconnectors",
        "Los equipos de corte sin tipo conocido se tomaron como seccionadores",
    )
    return kinds


def _kind_of_type(type_: str) -> str | None:
    named = {_KIND_BY_WORD.get(word) for word in re.split(r"[_\d]+", plain(type_))}
    return next((kind for kind in _PRECEDENCE if kind in named), None)


def _protected_rows(protection: Elements, switches: Elements) -> list[tuple[int, str]]:
    """The row of net.switch that each fuse or relay in service acts on, and what it makes it."""
    found = []
    for index, device, in_service in zip(
        protection.frame.index, protection.words("object"), protection.in_service, strict=True
    ):
        switch = getattr(device, "switch_index", None)
        if not in_service:
            continue
        if switch in switches.frame.index:
            is_fuse = any(kind.__name__ == "Fuse" for kind in type(device).__mro__)
            found.append((switches.frame.index.get_loc(switch), "fuse" if is_fuse else "breaker"))
        else:
            protection.report(f"there is no switch {switch}", index, "object")
    return found


def out_of_service_ties(
    reader: NetReader, branches: list[Branches], switches: Rows, sources: pd.DataFrame
) -> list[Rows]:
    """Mark out-of-service lines between live buses as used, and give the devices that open them.

    They are open at both ends, so that a fault on one reaches neither feeder.
    """
    lines = next((part for part in branches if part.elements.table == "line"), None)
    if lines is None or lines.elements.in_service.all() or sources.empty:
        return []
    opened = selected(switches, switches["normally_open"])
    live = _live_nodes(branches, opened["section"], sources["node"])
    is_tie = ~lines.elements.in_service & (lines.from_bus != lines.to_bus)
    for end in ("from_node", "to_node"):
        is_tie &= pd.Index(lines.rows[end]).isin(live)
    lines.used |= is_tie
    ties = lines.rows["id"][is_tie]
    reader.assume(
        ties,
        "Out-of-service lines between live buses were taken as ties",
        "Las líneas fuera de servicio entre barras energizadas se tomaron como enlaces",
    )
    devices, has_tie = [], pd.Index(ties).isin(switches["section"])
    on_ties = pd.Index(switches["section"]).isin(ties)
    for end in ("from", "to"):
        # The switches that the line has are its tie, whatever their state.
        here = np.flatnonzero(on_ties & (switches["end"] == end))
        for places in pd.Series(here).groupby(switches["section"][here]).indices.values():
            rows = here[places]
            if not switches["normally_open"][rows].any():
                switches["normally_open"][rows[0]] = True
        bare = ~pd.Index(ties).isin(switches["section"][here])
        site = {"id": ties[bare] + f".{end}", "section": ties[bare], "end": end}
        ganged = has_tie[bare] | (end == "to")
        devices.append(site | {"kind": "disconnector", "normally_open": True, "ganged": ganged})
    return devices


def _live_nodes(branches: list[Branches], open_sections: Array, source_nodes: pd.Series) -> Array:
    sections = stacked(selected(part.rows, part.used) for part in branches)
    closed = sections.reindex(columns=["from_node", "to_node"])[~sections.index.isin(open_sections)]
    codes, nodes = pd.factorize(np.concatenate([closed.to_numpy(object).ravel(), source_nodes]))
    ends, sources = np.split(codes, [2 * len(closed)])
    graph = coo_array((np.ones(len(closed)), (ends[::2], ends[1::2])), shape=(len(nodes),) * 2)
    _, island = connected_components(graph, directed=False)
    live: Array = nodes[np.isin(island, island[sources])]
    return live
