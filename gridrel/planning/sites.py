"""Where a new device may go. A *site* is the upstream end of a section, and goes by its row.

A section whose voltage is unknown is a site. In a closed loop, the upstream end is the one that
would be upstream after `open_loops` or, where that leaves the loop closed, the one with fewer lines
between it and a source.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from gridrel.compiled import NONE, Flags, Floats, Ints, kernel
from gridrel.errors import InputError, Problem, suggestion
from gridrel.ids import ElementIds, as_ids, as_spelled
from gridrel.model.building import with_loops_opened
from gridrel.model.network import Network, arrays_of
from gridrel.planning.actions import NOTHING, Chosen, Cut
from gridrel.planning.indicators import INDICATOR, IndicatorScreening
from gridrel.tables.schema import LINE_KINDS, LOW_VOLTAGE_KV
from gridrel.topology.arrays import NetworkArrays
from gridrel.topology.graph import BREAKER, RECLOSER, NetworkGraph
from gridrel.topology.voltages import section_kv

Rows = tuple[int, ...]
SectionIds = ElementIds | None

_OPENED = WeakKeyDictionary[NetworkArrays, Network | None]()


def site_ends(network: Network) -> Ints:
    """By section, the end that takes a new device: 0 for from, 1 for to, NONE where it is dead.

    That is its upstream end, once stray loops are opened. No tie stands there, since supply enters
    that way.
    """
    return arrays_of(without_stray_loops(network)).graph.upstream_end


def default_sites(network: Network, kind: str) -> Flags:
    """By section: a device of this kind may go there, unless the user says otherwise."""
    return _Screening(network, site_ends(network), kind).by_default


def site_problems(network: Network, kind: str, named: Flags) -> list[str]:
    """Why a device of this kind cannot go on some of the sections that the user named."""
    return _Screening(network, site_ends(network), kind).problems(named)


def without_stray_loops(network: Network) -> Network:
    """The network with its stray loops opened, which takes long enough to be worth keeping."""
    arrays = arrays_of(network)
    if arrays not in _OPENED:
        opened = with_loops_opened(network) if arrays.graph.has_loop else network
        _OPENED[arrays] = None if opened is network else opened
        if opened is not network:
            _OPENED[arrays_of(opened)] = None
    return _OPENED[arrays] or network


class _Screening:
    """Finds, for each section, the reasons why it cannot take a new device of some kind."""

    def __init__(self, network: Network, ends: Ints, kind: str) -> None:
        graph = arrays_of(network).graph
        rows, at_site = np.arange(graph.section_count), _site_of_devices(graph, ends)
        self.is_dead: Flags = ends == NONE
        has_breaker = np.isin(rows, at_site[graph.device_kind == BREAKER])
        # Only a recloser can do a breaker's work.
        self.is_taken: Flags = np.isin(rows, at_site[graph.device_kind == RECLOSER])
        self.is_taken |= has_breaker & (kind != "recloser")
        is_line = graph.edges_of_kind(*LINE_KINDS)[: len(rows)]
        is_free, is_low = ~self.is_dead & ~self.is_taken, section_kv(graph) <= LOW_VOLTAGE_KV
        # Low-voltage sections are left out only if some line of a higher voltage is a site.
        has_higher_sites = np.any(is_free & is_line & ~is_low & ~has_breaker)
        self.is_too_low: Flags = is_free & is_low & has_higher_sites
        self.by_default: Flags = is_free & ~self.is_too_low
        self._ids, self._kind = graph.tables["sections"].index, kind

    def problems(self, named: Flags) -> list[str]:
        taken_by = "a recloser" if self._kind == "recloser" else "a breaker or recloser"
        return [
            f"section {name!r} has {cause}"
            for rows, cause in ((self.is_dead, "no supply"), (self.is_taken, taken_by))
            for name in self._ids[named & rows]
        ]


def sites_among(
    network: Network, kind: str, candidates: SectionIds, forbidden: SectionIds
) -> tuple[Flags, int]:
    """By section, whether the user lets a device go there; and how many are too low in voltage."""
    ids, problems = arrays_of(network).tables["sections"].index, []
    screening = (
        IndicatorScreening(network)
        if kind == INDICATOR
        else _Screening(network, site_ends(network), kind)
    )

    def named(option: str, names: SectionIds) -> Flags:
        texts = [as_spelled(name, ids) for name in as_ids(names)]
        for name in (name for name in texts if name not in ids):
            problems.append(Problem(f"unknown section {name!r}{suggestion(name, ids)}", option))
        return np.asarray(ids.isin(texts))

    wanted, banned = named("candidates", candidates), named("forbidden", forbidden)
    problems += [Problem(cause, "candidates") for cause in screening.problems(wanted & ~banned)]
    if problems:
        raise InputError(problems)
    if candidates is not None:
        return wanted & ~banned, 0
    return screening.by_default & ~banned, int(np.sum(screening.is_too_low & ~banned))


class PathCap(NamedTuple):
    """A limit on how many devices of some kinds, old and new, may stand above a new device."""

    kinds: tuple[int, ...]
    is_counted: Flags  # by end of a section: 2s for the `from` end of s, and 2s + 1 for its `to`
    room: Floats  # by section: the most above a new device there
    above: Ints | None = None  # by vertex: those that stand there or above it in every plan


class Sites:
    """Where the sites of one kind of new device lie in a network's graph.

    Attributes:
        device: The new device's cells of the devices table, but for its id and site.
        allowed: By section, a device may go there.
        upper_node, lower_vertex: By section, what is above its site and at its far end.
        of_device: By existing device, the site that it stands on, or NONE.
        caps: All that limits the new devices by what stands above them.
        opened: The same sites, with the network's stray loops opened.
    """

    def __init__(
        self,
        network: Network,
        device: Mapping[str, Any],
        allowed: Flags,
        max_in_series: int | None = None,
        caps: Sequence[PathCap] = (),
    ) -> None:
        self.device, self.allowed, self.max_in_series = device, allowed, max_in_series
        self.network, self.arrays, opened = (
            network,
            arrays_of(network),
            without_stray_loops(network),
        )
        graph, ends = self.arrays.graph, site_ends(network)
        rows, end = np.arange(len(ends)), np.maximum(ends, 0)
        self.upper_node: Ints = graph.section_nodes[rows, end]
        self.lower_vertex: Ints = graph.adjacency.ends[rows, 1 - end]
        self.of_device = _site_of_devices(graph, ends)
        self.caps = list(caps)
        if max_in_series is not None:
            above, below = self.reclosers_in_series(())
            room = max_in_series - 1.0 - below[self.lower_vertex]
            self.caps.append(PathCap((RECLOSER,), np.ones(2 * len(rows), bool), room, above))
        self.opened = self
        if opened is not network:
            self.opened = Sites(opened, device, allowed, max_in_series, caps)

    def reclosers_in_series(self, rows: Collection[int]) -> tuple[Ints, Ints]:
        """By vertex, with new ones on these sections: those above, and the most on a path below."""
        graph, tree = self.arrays.graph, self.arrays.graph.normal_tree
        on_edge = np.zeros(len(graph.closed) + 2, np.int64)  # and NONE and UNREACHED
        on_edge[graph.section_count : -2] = graph.device_kind == RECLOSER
        on_edge[list(rows)] = 1
        above, below = np.zeros((2, graph.vertex_count), np.int64)
        _count_in_series(tree.order, tree.parent, on_edge[tree.via], above, below)
        return above, below


class InSeries:
    """The rule that no path with a new recloser has more than the `most` reclosers, old and new."""

    holds_for_parts = True

    def __init__(self, sites: Sites, rows: Ints, most: int) -> None:
        """`rows` has the section of each action."""
        self._sites, self._rows, self.most = sites, rows, most

    def free(self, plan: Chosen) -> Flags:
        return self._in_series(plan) < self.most

    def permits(self, plan: Chosen) -> bool:
        return bool(np.all(self._in_series(plan)[list(plan)] <= self.most))

    def barred(self) -> Flags:
        return ~self.free(NOTHING)

    def cuts(self, taken: Floats) -> list[Cut]:
        """It has none, since the tree model follows it."""
        return []

    def _in_series(self, plan: Chosen) -> Ints:
        """By action: the most reclosers on a path through its site."""
        sites, rows, placed = self._sites, self._rows, self._rows[list(plan)]
        (above, below), lower = sites.reclosers_in_series(placed), sites.lower_vertex[rows]
        # A section that closes a loop is the end of its path.
        beyond = np.where(sites.arrays.graph.normal_tree.via[lower] == rows, below[lower], 0)
        return np.asarray(above[sites.upper_node[rows]] + np.isin(rows, placed) + beyond)


def _site_of_devices(graph: NetworkGraph, ends: Ints) -> Ints:
    return np.where(graph.device_end == ends[graph.device_section], graph.device_section, NONE)


@kernel
def _count_in_series(order: Ints, parent: Ints, own: Ints, above: Ints, below: Ints) -> None:
    for vertex in order:
        if parent[vertex] != NONE:
            above[vertex] = above[parent[vertex]] + own[vertex]
    for place in range(len(order) - 1, -1, -1):
        vertex = order[place]
        if parent[vertex] != NONE:
            below[parent[vertex]] = max(below[parent[vertex]], below[vertex] + own[vertex])
