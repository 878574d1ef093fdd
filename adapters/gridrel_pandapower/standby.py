"""Lines and transformers that are out of service between live buses, as ties.

An end with no switch gets a device such as `line.7.from`, which is ganged to the other end's.
"""

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from gridrel_pandapower.elements import Array, NetReader, Rows, selected, stacked
from gridrel_pandapower.sections import Branches


def standby_ties(
    reader: NetReader, branches: list[Branches], switches: Rows, sources: pd.DataFrame
) -> list[Rows]:
    """Mark the standby branches as used, and give the devices that open them.

    They are open at every end, so that a fault on one reaches no feeder.
    """
    idle = [
        part
        for part in branches
        if part.elements.table in ("line", "trafo", "trafo3w")
        and not part.elements.in_service.all()
    ]
    if not idle or sources.empty:
        return []
    opened = selected(switches, switches["normally_open"])
    live = _live_nodes(branches, opened["section"], sources["node"])
    is_live = np.append(pd.Index(reader.buses.ids).isin(live), False)  # by row of net.bus
    devices: list[Rows] = []
    for table in ("line", "trafo", "trafo3w"):
        parts = [part for part in idle if part.elements.table == table]
        if not parts:
            continue
        live_ends = sum(is_live[part.from_bus].astype(int) + is_live[part.to_bus] for part in parts)
        is_tie = ~parts[0].elements.in_service & (live_ends >= 2)
        is_tie &= parts[0].from_bus != parts[0].to_bus
        code = "net_standby_lines" if table == "line" else "net_standby_transformers"
        reader.assume(code, parts[0].elements.ids[is_tie])
        for part in parts:
            part.used = part.used | is_tie
            ends = [end for end in ("from", "to") if (getattr(part, f"{end}_bus") >= 0).any()]
            devices += _opening(part.rows["id"][is_tie], ends, switches)
    return devices


def _opening(ties: Array, ends: list[str], switches: Rows) -> list[Rows]:
    """Open the switches that these sections have, and give a device to each end that has none."""
    devices, has_switch = [], pd.Index(ties).isin(switches["section"])
    on_ties = pd.Index(switches["section"]).isin(ties)
    for end in ends:
        here = np.flatnonzero(on_ties & (switches["end"] == end))
        for places in pd.Series(here).groupby(switches["section"][here]).indices.values():
            rows = here[places]
            if not switches["normally_open"][rows].any():
                switches["normally_open"][rows[0]] = True
        bare = ~pd.Index(ties).isin(switches["section"][here])
        site = {"id": ties[bare] + f".{end}", "section": ties[bare], "end": end}
        ganged = has_switch[bare] | (end != ends[0])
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
