"""Points out new protection that keeps the rules, and that an engineer would still question."""

import numpy as np
import pandas as pd

from gridrel.compiled import NONE
from gridrel.messages.message import Message
from gridrel.model.network import Network, arrays_of, tables_of
from gridrel.planning.coordination.breaches import stand_among
from gridrel.planning.site_tree import site_tree_after
from gridrel.tables.schema import LOW_VOLTAGE_KV
from gridrel.topology.adjacency import inherited


def doubts(base: Network, changed: Network) -> list[Message]:
    checks = _reclosers_on_cable, _fuses_that_never_blow_in_vain, _idle_sectionalizers, _taken_out
    return [note for check in checks for note in check(base, changed)]


def _protective(devices: pd.DataFrame) -> pd.DataFrame:
    is_protective = devices["kind"].isin(("breaker", "recloser", "fuse"))
    return devices[is_protective & devices["normally_open"].ne(True)]


def _taken_out(base: Network, changed: Network) -> list[Message]:
    """A new switch takes the place of a fuse at its site, which the list of actions hides."""
    before, after = (tables_of(each)["devices"] for each in (base, changed))
    old, kept = _protective(before), _protective(after)
    had, has, switched = (each["section"] + ":" + each["end"] for each in (old, kept, after))
    names = old.index[~had.isin(has) & had.isin(switched) & ~old.index.isin(after.index)].tolist()
    return [Message("protection_taken_out", names=names)] if names else []


def _idle_sectionalizers(base: Network, changed: Network) -> list[Message]:
    """One opens only while a recloser is open, so never if a fuse or breaker clears its faults."""
    devices = tables_of(changed)["devices"]
    new = devices[devices["kind"].eq("sectionalizer") & devices["normally_open"].ne(True)]
    if not len(new := new[~stand_among(new, tables_of(base)["devices"])]):
        return []
    tree, above = site_tree_after(base, changed), _protective(devices)
    recloses = np.full(len(tree.parent), NONE)
    recloses[tree.sites_of(above)] = 0
    recloses[tree.sites_of(above[above["kind"].eq("recloser")])] = 1
    names = new["section"][inherited(tree, recloses)[tree.sites_of(new)] == 0].tolist()
    return [Message("sectionalizer_idle", names=names)] if names else []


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
