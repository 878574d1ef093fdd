"""The problem as a maximum flow, which bounds it, and as an integer program for HiGHS."""

import os
import threading
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from gridrel.compiled import NONE, Flags, Floats, Ints, Records
from gridrel.contingency.loading import SLACK_KW
from gridrel.contingency.search.problem import (
    BARRED,
    RIGID,
    TIE,
    Bound,
    Problem,
    Solution,
    edges_of,
    forest,
)
from gridrel.topology.adjacency import components

_FLOW_UNITS = 5e7  # the whole demand, for a maximum flow in 32-bit integers
# HiGHS takes seconds on a program of this size, and solves a small one with no gap at all.
_MOST_BLOCKS, _FEW_BLOCKS, _MOST_NODES = 1200, 60, 200
_OUTPUT_LOCK = threading.Lock()


def flow_bound(problem: Problem) -> tuple[Bound, Solution]:
    """What could be picked up if blocks could be served in part, and from several sides.

    Also returns the trees in which each block hangs from the side that gives it most.
    """
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import maximum_flow

    ends, infeeds, demand_kw = problem.adjacency.ends, problem.infeeds, problem.demand_kw
    supply, sink = len(demand_kw), len(demand_kw) + 1
    live, low_kw, high_kw = _live_limits(problem)
    inner, is_edge = _inner_edges(problem), live < len(ends)
    loads = np.flatnonzero(problem.cut_off & (demand_kw > 0) & (problem.priority > 0))
    generation = np.flatnonzero(problem.cut_off & (demand_kw < 0))
    arcs: list[tuple[Any, ...]] = [
        (*ends[inner].T, problem.limit_kw[inner]),
        (*ends[inner, ::-1].T, problem.limit_kw[inner]),
        (*ends[live[is_edge]].T, high_kw[is_edge]),
        (*ends[live[is_edge], ::-1].T, -low_kw[is_edge]),
        (supply, problem.source_vertex[live[~is_edge] - len(ends)], high_kw[~is_edge]),
        (_fed_from(infeeds, supply), infeeds["vertex"], infeeds["cap_kw"]),
        (supply, generation, -demand_kw[generation]),
        (loads, sink, demand_kw[loads]),
    ]
    tail, head, kw = _columns(arcs)
    unit_kw = max(demand_kw[loads].sum(), SLACK_KW) / _FLOW_UNITS
    graph = csr_array((np.ceil(kw.clip(0) / unit_kw), (tail, head)), (sink + 1, sink + 1))
    graph.data = graph.data.clip(0, 2 * _FLOW_UNITS).astype(np.int32)
    graph.indices, graph.indptr = graph.indices.astype(np.int32), graph.indptr.astype(np.int32)
    found = maximum_flow(graph, supply, sink)
    flow_kw = float(found.flow_value * unit_kw)
    # Priority is about proportional to kW. Whatever exceeds that is taken to be picked up.
    ratios = problem.priority[loads] / demand_kw[loads]
    ratio = min(float(np.median(ratios)), 1.0) if len(loads) else 1.0
    surplus = (problem.priority - ratio * demand_kw.clip(0)).clip(0)[problem.cut_off].sum()
    return Bound(flow_kw, ratio * flow_kw + float(surplus)), _along_flow(problem, found.flow)


def _along_flow(problem: Problem, flow: Any) -> Solution:
    ends, infeeds, inner = problem.adjacency.ends, problem.infeeds, _inner_edges(problem)
    is_rigid, supply = problem.role[inner] == RIGID, len(problem.cut_off)
    block, switches = components(ends[inner[is_rigid]], supply), inner[~is_rigid]
    tail = np.concatenate((*ends[switches].T, _fed_from(infeeds, supply)))
    head = np.concatenate((*ends[switches, ::-1].T, infeeds["vertex"]))
    inflow = np.asarray(flow[tail, head]).ravel()
    order = np.lexsort((-inflow, block[head]))
    largest = order[(np.diff(block[head[order]], prepend=NONE) > 0) & (inflow[order] > 0)]
    chosen = edges_of(problem, np.concatenate((switches, switches, infeeds["edge"]))[largest])
    used = np.isin(2 * len(switches) + np.arange(len(infeeds)), largest)
    return forest(problem, chosen, used)


class IntegerProgram:
    """Chooses the blocks that are served, and for each the one switch or infeed that feeds it.

    The variables are the flow in each edge and infeed; whether each block is served; whether each
    *arc*, a switch in one direction or an infeed, feeds its block; and whether each switch opens.
    Where generators are `pooled`, an infeed's arc only makes it the root of an island, and any
    generator in a served block may give power.
    """

    def __init__(
        self, problem: Problem, required: Flags | None = None, *, pooled: bool = False
    ) -> None:
        self._problem, self._pooled, self._required = problem, pooled, required
        self._vertices = np.flatnonzero(problem.cut_off)
        self._edges = _inner_edges(problem)
        self._ends = np.searchsorted(self._vertices, problem.adjacency.ends[self._edges])
        is_rigid = problem.role[self._edges] == RIGID
        self._block = components(self._ends[is_rigid], len(self._vertices))
        self._switches = np.flatnonzero(~is_rigid)
        infeed_count, switch_count = len(problem.infeeds), len(self._switches)
        counts = [len(self._edges) + infeed_count, self._block.max() + 1]
        counts += [2 * switch_count + infeed_count, switch_count]
        variables = np.split(np.arange(sum(counts)), np.cumsum(counts)[:-1])
        self._flow, self._served, self._arc, self._opened = variables
        self.is_small = len(self._served) <= _FEW_BLOCKS
        self._priority = np.zeros(sum(counts))
        self._priority[self._served] = np.bincount(self._block, problem.priority[self._vertices])

    def most_priority(self, gap: float) -> Solution:
        """The best solution, to within `gap` of priority. Its priority is negative if none is."""
        return self._solve(-self._priority, 0 if self.is_small else gap / self._priority.sum())

    def fewest_operations(self, like: Solution) -> Solution:
        """The solution as good as this one that opens and closes the fewest devices.

        In a large program it serves the very same blocks, which is far quicker to find.
        """
        role, cost = self._problem.role, np.zeros(len(self._priority))
        is_tie = role[self._edges[self._switches]] == TIE
        infeed_cost = np.where(role[self._problem.infeeds["edge"]] == TIE, 1, -1)
        cost[self._arc], cost[self._opened] = np.append(np.tile(is_tie, 2), infeed_cost), ~is_tie
        return self._solve(cost, 0, like)

    def _solve(self, cost: Floats, gap: float, like: Solution | None = None) -> Solution:
        from scipy.optimize import milp

        problem, nothing = self._problem, np.full(len(self._problem.cut_off), NONE)
        if len(self._served) > _MOST_BLOCKS:
            return Solution(nothing, nothing, -1.0)
        bounds, rows = self._constraints()
        if like is not None and self.is_small:
            rows.append((self._priority[None, :], like.priority - SLACK_KW, np.inf))
        elif like is not None:
            for bound in bounds:
                bound[self._served[self._block]] = like.infeed_of[self._vertices] != NONE
        with _silenced():
            found = milp(
                cost,
                integrality=np.isin(np.arange(len(cost)), np.append(self._served, self._arc)),
                bounds=bounds,
                constraints=rows,
                options={"node_limit": _MOST_NODES, "mip_rel_gap": gap},
            )
        if found.x is None:
            return Solution(nothing, nothing, -1.0)
        feeds, count = found.x[self._arc] > 0.5, 2 * len(self._switches)
        conducting = np.zeros(len(problem.role), bool)
        conducting[np.tile(self._edges[self._switches], 2)[feeds[:count]]] = True
        return forest(problem, conducting, feeds[count:])._replace(proven=found.status == 0)

    def _constraints(self) -> tuple[tuple[Floats, Floats], list[tuple[Any, ...]]]:
        from scipy.sparse import coo_array

        problem, infeeds, block = self._problem, self._problem.infeeds, self._block
        flow, served, arc, switches = self._flow, self._served, self._arc, self._switches
        demand_kw, edge_count = problem.demand_kw[self._vertices], len(self._edges)
        entry = np.searchsorted(self._vertices, infeeds["vertex"])
        most_kw = np.append(problem.limit_kw[self._edges], infeeds["cap_kw"])
        most_kw = np.minimum(most_kw, np.abs(demand_kw).sum())
        # Arcs run backward through each switch, then forward, and then come the infeeds.
        each, count = np.arange(len(switches)), len(switches)
        backward, forward, infeed_arc = arc[:count], arc[count : 2 * count], arc[2 * count :]
        near, far = block[self._ends[switches]].T
        infeed_flow, every = flow[edge_count:], np.arange(len(infeeds))
        gives = served[block[entry]] if self._pooled else infeed_arc
        # Power can run against an arc only where generation lies beyond it.
        either_way = float(self._pooled or np.any(demand_kw < 0))
        switch_kw, infeed_kw = most_kw[switches], most_kw[edge_count:]

        def rows(low: Any, high: Any, *terms: tuple[Any, ...]) -> tuple[Any, ...]:
            """low <= sum <= high, where each term is rows, variables and their factors."""
            at, of, by = _columns(terms)
            shape = at.max(initial=0) + 1, len(self._priority)
            return coo_array((by * 1.0, (at, of)), shape), low, high

        constraints = [
            rows(  # what flows into a vertex is its demand, if its block is served
                0,
                0,
                (np.append(self._ends[:, 1], entry), flow, 1),
                (self._ends[:, 0], flow[:edge_count], -1),
                (np.arange(len(block)), served[block], -demand_kw),
            ),
            rows(  # a served block has one arc into it
                0,
                0,
                (np.concatenate((near, far, block[entry])), arc, 1),
                (np.arange(len(served)), served, -1),
            ),
            rows(-np.inf, 0, (every, infeed_flow, 1), (every, gives, -infeed_kw)),
            rows(
                0, np.inf, (every, infeed_flow, 1), (every, gives, infeed_kw * (not self._pooled))
            ),
        ]
        for sign, along, against, tail in (
            (1, forward, backward, near),
            (-1, backward, forward, far),
        ):
            closed = (each, along, 1), (each, against, 1)
            carries = (each, along, -switch_kw), (each, against, -switch_kw * either_way)
            constraints += [
                rows(-np.inf, 0, (each, flow[switches], sign), *carries),  # only if it is closed
                rows(-np.inf, 0, *closed, (each, served[tail], -1)),  # closed between served blocks
                rows(0, np.inf, *closed, (each, self._opened, 1), (each, served[tail], -1)),
            ]
        live, low_kw, high_kw = _live_limits(problem)
        if len(live):
            shares = np.arange(len(live))[:, None], infeed_flow, problem.flows_kw[live, 1:]
            constraints.append(
                rows(low_kw, high_kw, tuple(map(np.ravel, np.broadcast_arrays(*shares))))
            )

        low, high = np.zeros(len(self._priority)), np.ones(len(self._priority))
        low[flow], high[flow] = -most_kw, most_kw
        high[backward], high[forward] = problem.feeds[self._edges[switches]].T
        # A block is never entered at a lateral that cannot feed the rest of it.
        is_one_way = problem.feeds[self._edges].sum(axis=1) == 1
        is_one_way[switches] = False
        narrow = self._ends[is_one_way][problem.feeds[self._edges[is_one_way]]]
        is_wide = problem.role[self._edges] == RIGID
        level = components(self._ends[is_wide & ~is_one_way], len(block))
        heads = np.concatenate((*self._ends[switches].T, entry))
        high[arc[np.isin(level[heads], level[narrow])]] = 0
        if self._pooled:  # an island needs a generator whose own block fits
            spare_kw = np.bincount(block[entry], infeeds["cap_kw"], len(served))
            high[infeed_arc] *= (np.bincount(block, demand_kw) <= spare_kw)[block[entry]]
        if self._required is not None:
            low[served[block[self._required[self._vertices]]]] = 1
        return (low, high), constraints


@contextmanager
def _silenced() -> Iterator[None]:
    """HiGHS prints some debugging lines whatever its options, which would spoil a JSON output."""
    with _OUTPUT_LOCK, ExitStack() as stack:
        with suppress(OSError), Path(os.devnull).open("wb") as nowhere:
            output = os.dup(1)  # it fails in a program with no console
            stack.callback(os.close, output)
            stack.callback(os.dup2, output, 1)
            os.dup2(nowhere.fileno(), 1)
        yield


def _columns(parts: Iterable[tuple[Any, ...]]) -> Iterator[Any]:
    """The columns of several parts, end to end. In a part, one number stands for a column."""
    return map(np.concatenate, zip(*(np.broadcast_arrays(*part) for part in parts), strict=True))


def _fed_from(infeeds: Records, supply: int) -> Ints:
    """Each tie's live end. A generator has none, and draws on the `supply` vertex."""
    return np.where(infeeds["live_vertex"] == NONE, supply, infeeds["live_vertex"])


def _inner_edges(problem: Problem) -> Ints:
    is_inner = problem.cut_off[problem.adjacency.ends].all(axis=1)
    return np.flatnonzero(is_inner & (problem.role != BARRED))


def _live_limits(problem: Problem) -> tuple[Ints, Floats, Floats]:
    """The live elements that feed an infeed, and how far the flow of each may fall and rise."""
    live = np.flatnonzero(problem.flows_kw[:, 1:].any(axis=1))
    flow_kw = problem.flows_kw[live, 0]
    limit_kw = np.maximum(problem.limit_kw[live], np.abs(flow_kw))
    return live, -limit_kw - flow_kw, limit_kw - flow_kw
