"""Which new devices break which rule of coordination.

Above and below are those of the normal state, with stray loops opened as by `open_loops`. Every
open device counts as a tie, even one that leads nowhere. A device that replaces its like adds
nothing in series.

Amps are those of the loads behind the site, with their `power_factor`, or of the generators there
at full output if that is more. Loads with profiles count at the hour of their joint peak, and any
other at its `peak_kw`, or else its `average_kw`.
"""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np
import pandas as pd

from gridrel.compiled import NONE, Flags, Floats, Ints
from gridrel.messages.finding import Finding
from gridrel.messages.message import Message, joined
from gridrel.model.coordination import CoordinationLimits, coordination_limits
from gridrel.model.network import Network, tables_of
from gridrel.planning.site_tree import SiteTree, site_tree, site_tree_after
from gridrel.topology.adjacency import highest_below, inherited, sums_above, sums_below
from gridrel.topology.graph import BREAKER, FUSE, RECLOSER, SECTIONALIZER, SERIES_ORDER

FUSE_MAX_KV = 36.0
TIE = len(SERIES_ORDER)  # as a kind of device, beside those of topology/graph.py

# The groups of devices that the rules count.
FUSES, LINE_FUSES, RECLOSERS, LINE_RECLOSERS, AUTOMATIC, TIES = GROUPS = range(6)
# By rule: the group that it limits on a path, and the group that it keeps from below a fuse.
IN_SERIES = {"fuses_in_series": LINE_FUSES, "reclosers_in_series": LINE_RECLOSERS}
BELOW_FUSE = {"device_below_fuse": AUTOMATIC, "tie_below_fuse": TIES}
NO_RECLOSER = "sectionalizer_alone"
RULES = ("fuse_max_amps", "fuse_max_kv", *IN_SERIES, *BELOW_FUSE, NO_RECLOSER)


class Protection:
    """Devices as *marks* on a forest, which has a vertex for each site with a device.

    A closed device is one mark. A tie is two, each on a leaf under one of its ends.

    Attributes:
        order, parent: The forest.
        device, kind, site, vertex: By mark. The first is a row of the devices table.
        is_in: [group, mark]
    """

    def __init__(
        self, tree: SiteTree, devices: pd.DataFrame, is_old: Flags, limits: CoordinationLimits
    ) -> None:
        """The `devices` may be alternatives to one another. Some are the network's own."""
        self.tree, self.limits, sites = tree, limits, tree.sites_of(devices)
        is_open = devices["normally_open"].eq(True).to_numpy()
        kinds = np.where(is_open, TIE, pd.Index(SERIES_ORDER).get_indexer(devices["kind"]))
        closed = np.flatnonzero(np.isin(kinds, (BREAKER, RECLOSER, SECTIONALIZER, FUSE)))
        ties = np.flatnonzero(is_open)
        self.device: Ints = np.concatenate((closed, ties, ties))
        self.kind, self.site = kinds[self.device], sites[self.device]
        self.is_old: Flags = is_old[self.device]
        self.vertex: Ints = self._grow(sites[closed], sites[ties])

        is_fuse, is_tie = self.kind == FUSE, self.kind == TIE
        trips = np.isin(self.kind, (BREAKER, RECLOSER))
        is_own = tree.arrays.layout.is_distribution_transformer[self.site // 2]
        self.is_in: Flags = np.zeros((len(GROUPS), len(self.kind)), bool)
        self.is_in[FUSES], self.is_in[LINE_FUSES] = is_fuse, is_fuse & ~is_own
        self.is_in[RECLOSERS] = self.kind == RECLOSER
        self.is_in[LINE_RECLOSERS] = trips & ~tree.is_at_head[self.site]
        self.is_in[AUTOMATIC], self.is_in[TIES] = ~is_fuse & ~is_tie, is_tie

    def counts(self, marks: Flags) -> Floats:
        """[group, vertex]: how many of these marks stand there."""
        size = len(self.parent)
        return np.array([np.bincount(self.vertex[marks], of, size) for of in self.is_in[:, marks]])

    def above(self, counts: Floats) -> Floats:
        """By vertex: the sum over the vertices between it and the source."""
        return sums_above(self, counts) - counts

    def below(self, counts: Floats) -> Floats:
        return sums_below(self, counts) - counts

    def in_series(self, counts: Floats) -> tuple[Floats, Ints]:
        """By vertex: the greatest sum on a path through it, and the vertex where that path ends."""
        sums = sums_above(self, counts)
        ends = highest_below(self, sums)
        return sums[ends], ends

    def _grow(self, closed: Ints, ties: Ints) -> Ints:
        """Build the forest from the sites of closed devices and of ties, and place the marks."""
        tree = self.tree
        sites, at_site = np.unique(closed, return_inverse=True)
        open_sites, at_open_site = np.unique(ties, return_inverse=True)
        number = np.full(len(tree.parent), NONE)
        number[sites] = np.arange(len(sites))
        nearest = np.append(inherited(tree, number), NONE)
        ends = tree.parent[open_sites], tree.feeding[tree.node[open_sites]]
        self.parent: Ints = nearest[np.concatenate((tree.parent[sites], *ends))].astype(np.int32)
        live, leaves = number[tree.order], np.arange(len(sites), len(self.parent))
        self.order: Ints = np.append(live[live != NONE], leaves).astype(np.int32)
        return np.concatenate((at_site, *leaves.reshape(2, -1)[:, at_open_site]))


class NewDevices:
    """Some marks of a `Protection`, which the rules apply to. Arrays are by those marks.

    Attributes:
        adds: [group, mark]: it is one more of that group, and does not only replace one.
        shuns_fuses: By rule, it may have no fuse above it.
    """

    def __init__(self, protection: Protection, marks: Ints, old_counts: Floats) -> None:
        self.protection, self.marks, tree = protection, marks, protection.tree
        self.vertex, self.kind = protection.vertex[marks], protection.kind[marks]
        self.adds: Flags = protection.is_in[:, marks] & (old_counts[:, self.vertex] == 0)
        self.is_fuse: Flags = self.kind == FUSE
        self.shuns_fuses = {
            "device_below_fuse": np.isin(self.kind, (BREAKER, RECLOSER)),
            "tie_below_fuse": self.kind == TIE,
        }
        self.amps, self.kv = np.zeros((2, len(marks)))  # of the fuses
        if len(sites := protection.site[marks][self.is_fuse]):
            self.amps[self.is_fuse], self.kv[self.is_fuse] = tree.peak_amps(sites), tree.kv[sites]

    def breaches(self, counts: Floats) -> dict[str, Flags]:
        """By rule: whether each would break it, in place of what `counts` has at its own site."""
        protection, vertex = self.protection, self.vertex
        found = {
            "fuse_max_amps": self.amps > protection.limits.fuse_max_amps * (1 + 1e-9),
            "fuse_max_kv": self.kv > FUSE_MAX_KV,
        }
        for rule, group in IN_SERIES.items():
            found[rule] = self.adds[group].copy()
            if found[rule].any():
                on_path = protection.in_series(counts[group])[0] + (counts[group] == 0)
                found[rule] &= on_path[vertex] > getattr(protection.limits, rule)
        is_fused = protection.above(counts[FUSES])[vertex] > 0
        for rule, group in BELOW_FUSE.items():
            found[rule] = self.shuns_fuses[rule] & is_fused
            if self.is_fuse.any():
                found[rule] |= self.is_fuse & (protection.below(counts[group])[vertex] > 0)
        found[NO_RECLOSER] = self.kind == SECTIONALIZER
        if found[NO_RECLOSER].any():
            found[NO_RECLOSER] &= sums_above(protection, counts[RECLOSERS])[vertex] == 0
        return found


def is_below_fuse(network: Network) -> Flags:
    """By node."""
    tree, devices = site_tree(network), tables_of(network)["devices"]
    fuses = devices[devices["kind"].eq("fuse") & devices["normally_open"].ne(True)]
    above = sums_above(tree, np.bincount(tree.sites_of(fuses), minlength=len(tree.parent)))
    return np.asarray(np.append(above, 0)[tree.feeding] > 0)


def rule_in_words(rule: str, limits: CoordinationLimits) -> Message:
    return Message(f"coordination_{rule}", most=getattr(limits, rule, FUSE_MAX_KV))


def uncoordinated(base: Network, plans: Mapping[str, Network]) -> list[Finding]:
    """The warning for the devices of some named plans that are new, and break a rule."""
    if (limits := coordination_limits(base.settings.coordination)) is None:
        return []
    told, sentences = defaultdict[str, set[str]](set), []
    for name, changed in plans.items():
        for rule, ids in _breaches_of(base, changed, limits).items():
            if names := [id_ for id_ in ids if id_ not in told[rule]]:
                told[rule].update(names)
                said = Message("uncoordinated_plan", names=names, rule=rule_in_words(rule, limits))
                sentences.append(Message("in_alternative", name=str(name), finding=said))
    if not sentences:
        return []
    elements, remedy = tuple(sorted(set().union(*told.values()))), "uncoordinated_plan_remedy"
    return [Finding("uncoordinated_plan", joined(sentences), elements, Message(remedy))]


def _breaches_of(
    base: Network, changed: Network, limits: CoordinationLimits
) -> dict[str, list[str]]:
    before, after = (tables_of(each)["devices"] for each in (base, changed))
    is_old = stand_among(after, before)
    if (is_old | (after["kind"].eq("disconnector") & after["normally_open"].ne(True))).all():
        return {}
    # The devices that are gone tell which new ones only take their place.
    gone = before[before["section"].isin(after["section"]) & ~stand_among(before, after)]
    devices, is_old = pd.concat([after, gone]), np.append(is_old, np.ones(len(gone), bool))
    protection = Protection(site_tree_after(base, changed), devices, is_old, limits)
    marks = np.flatnonzero(~protection.is_old)
    new = NewDevices(protection, marks, protection.counts(protection.is_old))
    found = new.breaches(protection.counts(protection.device < len(after)))
    ids = devices.index[protection.device[marks]]
    return {rule: sorted(set(ids[flags])) for rule, flags in found.items()}


def stand_among(devices: pd.DataFrame, others: pd.DataFrame) -> Flags:
    """Whether each has its like among the others: a tie there, or else a device of its kind."""

    def keys(table: pd.DataFrame, kinds: pd.Series | str) -> pd.Series:
        return kinds + ":" + table["end"] + ":" + table["section"]

    own = keys(devices, devices["kind"].mask(devices["normally_open"].eq(True), "tie"))
    ties = others[others["normally_open"].eq(True)]
    return np.asarray(own.isin([*keys(others, others["kind"]), *keys(ties, "tie")]))
