"""Where a new device may go, and the network that results. A site goes by its section's row."""

from collections.abc import Collection, Iterable
from typing import Any

import numpy as np
import pandas as pd

from gridrel.compiled import NONE, Flags, Ints, kernel
from gridrel.errors import InputError, Problem, suggestion
from gridrel.model.network import Network, arrays_of
from gridrel.topology.graph import BREAKER, RECLOSER
from gridrel.topology.rewiring import with_valid_devices

Chosen = tuple[int, ...]
SectionIds = str | Iterable[str] | None


class Sites:
    """The upstream ends of live sections. A tie is never there, since supply enters that way."""

    def __init__(
        self,
        network: Network,
        device: dict[str, Any],
        candidates: SectionIds = None,
        forbidden: SectionIds = None,
        max_in_series: int | None = None,
    ) -> None:
        """`device` holds the new device's cells of the devices table, but for its id and site."""
        self.network, self.device, self.max_in_series = network, device, max_in_series
        self.arrays = arrays_of(network)
        graph = self._graph = self.arrays.graph
        self.ids: pd.Index = self.arrays.tables["sections"].index
        rows, end = np.arange(graph.section_count), np.maximum(graph.upstream_end, 0)
        self.upper_node: Ints = graph.section_nodes[rows, end]
        self.lower_vertex: Ints = graph.adjacency.ends[rows, 1 - end]
        # By existing device: the site that it stands on, or NONE.
        upstream = graph.device_end == graph.upstream_end[graph.device_section]
        self.of_device: Ints = np.where(upstream, graph.device_section, NONE)
        self.allowed = self._allowed(candidates, forbidden)

    def devices(self, chosen: Collection[int]) -> pd.DataFrame:
        """The rows of the devices table that a plan adds."""
        table = self.arrays.tables["devices"]
        ids, cells = self._new_cells(chosen)
        return _frame({name: cells[name] for name in table}, ids, table)

    def is_replaced(self, chosen: Collection[int]) -> Flags:
        return np.asarray(np.equal.outer(self.of_device, list(chosen)).any(axis=1))

    def changed(self, chosen: Collection[int]) -> Network:
        """The network with new devices in place of whatever is at these sites."""
        old, kept = self.arrays.tables["devices"], ~self.is_replaced(chosen)
        ids, cells = self._new_cells(chosen)
        columns = {name: np.concatenate((old[name].to_numpy()[kept], cells[name])) for name in old}
        devices = _frame(columns, [*old.index[kept].tolist(), *ids], old)
        return with_valid_devices(self.network, devices)

    def free(self, chosen: Collection[int]) -> Flags:
        """By site: one more device may go there."""
        free = self.allowed.copy()
        free[list(chosen)] = False
        if self.max_in_series is not None:
            free &= self._most_in_series(chosen) < self.max_in_series
        return free

    def permits(self, chosen: Collection[int]) -> bool:
        cap = self.max_in_series
        return cap is None or bool(np.all(self._most_in_series(chosen)[list(chosen)] <= cap))

    def reclosers_in_series(self, chosen: Collection[int]) -> tuple[Ints, Ints]:
        """By vertex: the reclosers above it, and the most on any path below it."""
        graph, tree = self._graph, self._graph.normal_tree
        on_edge = np.zeros(len(graph.closed) + 2, np.int64)  # and NONE and UNREACHED
        on_edge[graph.section_count : -2] = graph.device_kind == RECLOSER
        on_edge[list(chosen)] = 1
        above, below = np.zeros((2, graph.vertex_count), np.int64)
        _count_in_series(tree.order, tree.parent, on_edge[tree.via], above, below)
        return above, below

    def some_that_fit(self, count: int) -> Chosen:
        """Up to `count` sites. Filling from the far ends leaves room for the most in series."""
        rank = np.zeros(self._graph.vertex_count, np.int64)
        order = self._graph.normal_tree.order
        rank[order] = np.arange(len(order))
        chosen: Chosen = ()
        while len(chosen) < count and len(free := np.flatnonzero(self.free(chosen))):
            chosen += (int(free[rank[self.upper_node[free]].argmax()]),)
        return chosen

    def _most_in_series(self, chosen: Collection[int]) -> Ints:
        """By site: the most reclosers on a path through it."""
        above, below = self.reclosers_in_series(chosen)
        rows, lower = np.arange(len(self.ids)), self.lower_vertex
        # A section that closes a loop is the end of its path.
        beyond = np.where(self._graph.normal_tree.via[lower] == rows, below[lower], 0)
        return np.asarray(above[self.upper_node] + np.isin(rows, list(chosen)) + beyond)

    def _new_cells(self, chosen: Collection[int]) -> tuple[list[str], dict[str, np.ndarray]]:
        table, rows = self.arrays.tables["devices"], list(chosen)
        sections = self.ids.to_numpy()[rows]
        ids: list[str] = []
        for section in sections:
            name = f"{self.device['kind']}.{section}"
            while name in table.index or name in ids:
                name += ".new"
            ids.append(name)
        ends = np.array(["from", "to"], object)[self._graph.upstream_end[rows]]
        cells = {
            name: np.full(len(rows), value, object if isinstance(value, str) else None)
            for name, value in self.device.items()
        }
        return ids, cells | {"section": sections, "end": ends}

    def _allowed(self, candidates: SectionIds, forbidden: SectionIds) -> Flags:
        graph, problems = self._graph, []

        def named(option: str, names: SectionIds) -> Flags:
            listed = [names] if isinstance(names, str) else [] if names is None else names
            texts = [str(name) for name in listed]
            for name in (name for name in texts if name not in self.ids):
                cause = f"unknown section {name!r}{suggestion(name, self.ids)}"
                problems.append(Problem(cause, option))
            return np.asarray(self.ids.isin(texts))

        wanted, banned = named("candidates", candidates), named("forbidden", forbidden)
        live = graph.upstream_end != NONE
        guards = self.of_device[np.isin(graph.device_kind, (BREAKER, RECLOSER))]
        guarded = np.isin(np.arange(len(live)), guards)
        for rows, cause in ((~live, "has no supply"), (guarded, "has a breaker or recloser")):
            names = self.ids[wanted & rows & ~banned]
            problems += [Problem(f"section {name!r} {cause}", "candidates") for name in names]
        if problems:
            raise InputError(problems)
        return np.asarray(live & ~guarded & ~banned & (wanted | (candidates is None)))


def _frame(columns: dict[str, np.ndarray], ids: list[str], like: pd.DataFrame) -> pd.DataFrame:
    index = pd.Index(ids, dtype=object, name=like.index.name)
    typed = {name: pd.Series(cells, index, cells.dtype) for name, cells in columns.items()}
    return pd.DataFrame(typed, copy=False)


@kernel
def _count_in_series(order: Ints, parent: Ints, own: Ints, above: Ints, below: Ints) -> None:
    for vertex in order:
        if parent[vertex] != NONE:
            above[vertex] = above[parent[vertex]] + own[vertex]
    for place in range(len(order) - 1, -1, -1):
        vertex = order[place]
        if parent[vertex] != NONE:
            below[parent[vertex]] = max(below[parent[vertex]], below[vertex] + own[vertex])
