"""Points out new reclosers that would protect only cable, whose faults reclosing cannot clear."""

import numpy as np

from gridrel.compiled import NONE
from gridrel.messages.message import Message
from gridrel.model.network import Network, tables_of
from gridrel.planning.coordination.breaches import stand_among
from gridrel.planning.site_tree import site_tree_after
from gridrel.tables.schema import LOW_VOLTAGE_KV
from gridrel.topology.adjacency import inherited


def reclosers_on_cable(base: Network, changed: Network) -> list[Message]:
    """A recloser protects the lines down to the next recloser or breaker, but for low voltage."""
    devices, sections = tables_of(changed)["devices"], tables_of(changed)["sections"]
    devices = devices[devices["kind"].isin(("recloser", "breaker")) & ~devices["normally_open"]]
    is_new = devices["kind"].eq("recloser") & ~stand_among(devices, tables_of(base)["devices"])
    if not (is_new.any() and (is_cable := sections["kind"].eq("cable").to_numpy()).any()):
        return []
    tree = site_tree_after(base, changed)
    sites, marks = tree.sites_of(devices), np.full(len(tree.parent), NONE)
    marks[sites] = sites
    zone = inherited(tree, marks)[tree.upper]
    is_line = tree.arrays.layout.is_line & ~(tree.kv[tree.upper] <= LOW_VOLTAGE_KV)
    is_new &= np.isin(sites, zone[is_line & is_cable]) & ~np.isin(sites, zone[is_line & ~is_cable])
    names = devices["section"][is_new].tolist()
    return [Message("recloser_on_cable", names=names)] if names else []
