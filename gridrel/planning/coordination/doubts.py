"""Points out new protection that keeps the rules, and that an engineer would still question."""

import numpy as np

from gridrel.compiled import NONE
from gridrel.messages.message import Message
from gridrel.model.network import Network, arrays_of, tables_of
from gridrel.planning.coordination.breaches import stand_among
from gridrel.planning.site_tree import site_tree_after
from gridrel.tables.schema import LOW_VOLTAGE_KV
from gridrel.topology.adjacency import inherited


def doubts(base: Network, changed: Network) -> list[Message]:
    return [*_reclosers_on_cable(base, changed), *_fuses_that_never_blow_in_vain(base, changed)]


def _fuses_that_never_blow_in_vain(base: Network, changed: Network) -> list[Message]:
    """A fuse makes a temporary fault a lasting outage, which a model with none cannot show."""
    arrays, devices = arrays_of(base), tables_of(changed)["devices"]
    is_exposed = arrays.layout.is_line & arrays.tables["sections"]["kind"].ne("cable").to_numpy()
    if arrays.temporary_rate.any() or not is_exposed.any():
        return []
    fuses = devices[devices["kind"].eq("fuse")]
    count = int(np.sum(~stand_among(fuses, arrays.tables["devices"])))
    return [Message("fuses_without_temporary_faults", count=count)] if count else []


def _reclosers_on_cable(base: Network, changed: Network) -> list[Message]:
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
