"""The problem as an integer program, for HiGHS."""

from typing import Any

import numpy as np

from gridrel.compiled import NONE, Flags, Floats, Ints
from gridrel.contingency.loading import SLACK_KW
from gridrel.contingency.search.blocks import Reach
from gridrel.contingency.search.bounds import columns, inner_edges, live_limits
from gridrel.contingency.search.highs import MixedIntegerProgram
from gridrel.contingency.search.problem import (
    RIGID,
    TIE,
    PickupProblem,
    Solution,
    edges_by_id,
    forest,
    no_solution,
    ranks_by_id,
    slack_of,
)
from gridrel.contingency.supply import Ceiling
from gridrel.topology.adjacency import components

# HiGHS takes seconds on a program of this size, and solves a small one with no gap at all.
MOST_BLOCKS, FEW_BLOCKS = 1200, 60
TIE_BREAKING_GAP = 0.01


class IntegerProgram:
    """Chooses the blocks that are served, and for each the one switch or infeed that feeds it.

    The variables are the flow in each edge and infeed; whether each block is served; whether each
    *arc*, a switch in one direction or an infeed, feeds its block; and whether each switch opens.
    Where generators are `pooled`, an infeed's arc only makes it the root of an island, and any
    generator in a served block may give power.
    """

    def __init__(
        self,
        problem: PickupProblem,
        reach: Reach,
        required: Flags | None = None,
        *,
        pooled: bool = False,
    ) -> None:
        self._problem, self._reach, self._pooled, self._required = problem, reach, pooled, required
        # HiGHS takes the first of equal solutions, so its order must not be that of the rows.
        rank, ends = ranks_by_id(problem), problem.adjacency.ends
        is_held = np.append(reach.block_kw >= 0, False)[reach.of_vertex]
        # Blocks that no infeed can feed are left out, but for those that a device leads to.
        edges = inner_edges(problem)
        edges = edges[is_held[ends[edges]].any(axis=1)]
        is_held[ends[edges]] = is_held[problem.infeeds["vertex"]] = True
        self._vertices = np.flatnonzero(is_held)[np.argsort(rank[is_held])]
        self._place = np.full(len(rank), NONE)
        self._place[self._vertices] = np.arange(len(self._vertices))
        self._edges = edges_by_id(problem, edges, rank)
        self._ends = self._place[ends[self._edges]]
        is_rigid = problem.role[self._edges] == RIGID
        self._block = components(self._ends[is_rigid], len(self._vertices))
        self._switches = np.flatnonzero(~is_rigid)
        infeed_count, switch_count = len(problem.infeeds), len(self._switches)
        counts = [len(self._edges) + infeed_count, self._block.max() + 1]
        counts += [2 * switch_count + infeed_count, switch_count]
        variables = np.split(np.arange(sum(counts)), np.cumsum(counts)[:-1])
        self._flow, self._served, self._arc, self._opened = variables
        self.is_small, self._size = reach.usable_count <= FEW_BLOCKS, sum(counts)
        self._is_usable = np.zeros(len(self._served), bool)
        self._is_usable[self._block] = reach.block_kw[reach.of_vertex[self._vertices]] >= 0
        self._priority = np.zeros((len(problem.priority), self._size))  # [tier, variable]
        for row, by_vertex in zip(self._priority, problem.priority, strict=True):
            row[self._served] = (
                np.bincount(self._block, by_vertex[self._vertices]) * self._is_usable
            )

    def most_priority(self, known: Solution, gap: float) -> Solution:
        """The best solution, tier by tier, each held at its best while the next is raised.

        A small program is solved exactly. In a large one, the tier that decides which load gets
        the last kW is raised to within `gap`, and the one that breaks its ties to within 1%.
        """
        if self._reach.usable_count > MOST_BLOCKS:
            return no_solution(self._problem)
        program, best, proven, most_first = self._program(), known, True, np.inf
        most_before = np.inf
        deciding = len(self._priority) if self.is_small else self._deciding_tier()
        for tier, factors in enumerate(self._priority[: deciding + 2]):
            most, tolerance = factors.sum(), gap * (tier == deciding)
            if tier > deciding:
                most = min(most, _most_beside(factors, self._priority[deciding], most_before))
                tolerance = TIE_BREAKING_GAP * best.priority[tier]
            if best.priority[tier] < most - slack_of(most) - tolerance:
                values, most = program.maximise(factors, tolerance, self._as_start(best))
                if values is not None and (found := self._solution(values)).beats(best):
                    best = found
            reached, slack = best.priority[tier], slack_of(best.priority[tier])
            proven &= tier > deciding or most <= reached + tolerance + 10 * slack
            most_first, most_before = most if tier == 0 else most_first, most
            if not proven and not self.is_small:
                break
            program.require(factors, reached - slack, max(most, reached) + slack)
        return best._replace(proven=proven, ceiling=Ceiling(priority=most_first))

    def fewest_operations(self, like: Solution) -> Solution:
        """The solution as good as this one that opens and closes the fewest devices.

        In a large program it serves the very same blocks, which is far quicker to find.
        """
        if self._reach.usable_count > MOST_BLOCKS:
            return like
        role, cost = self._problem.role, np.zeros(self._size)
        is_tie = role[self._edges[self._switches]] == TIE
        infeed_cost = np.where(role[self._problem.infeeds["edge"]] == TIE, 1, -1)
        cost[self._arc], cost[self._opened] = np.append(np.tile(is_tie, 2), infeed_cost), ~is_tie
        program = self._program(None if self.is_small else like)
        for factors, least in zip(self._priority, like.priority, strict=True):
            program.require(factors, least - slack_of(least))
        values = program.maximise(-cost, SLACK_KW, self._as_start(like)).values
        return like if values is None else self._solution(values)

    def _deciding_tier(self) -> int:
        """The last tier in which some load first has anything. Later ones only break ties."""
        by_block = self._priority[:, self._served]
        kw = np.bincount(self._block, self._problem.demand_kw[self._vertices])
        return int(np.argmax(by_block[:, kw > 0] > 0, axis=0).max(initial=0))

    def _program(self, serving_as: Solution | None = None) -> MixedIntegerProgram:
        bounds, rows = self._constraints()
        if serving_as is not None:
            for bound in bounds:
                bound[self._served[self._block]] = serving_as.infeed_of[self._vertices] != NONE
        return MixedIntegerProgram(bounds, np.append(self._served, self._arc), rows)

    def _as_start(self, solution: Solution) -> tuple[Ints, Floats]:
        """The arcs, and whether a solution uses each. HiGHS works out the rest."""
        infeeds, switches = self._problem.infeeds, self._edges[self._switches]
        feeds = solution.via[self._problem.adjacency.ends[switches].T] == switches
        is_root = solution.via[infeeds["vertex"]] == infeeds["edge"]
        return self._arc, np.append(feeds, is_root).astype(float)

    def _solution(self, values: Floats) -> Solution:
        feeds, count = values[self._arc] > 0.5, 2 * len(self._switches)
        conducting = np.zeros(len(self._problem.role), bool)
        conducting[np.tile(self._edges[self._switches], 2)[feeds[:count]]] = True
        used = feeds[count:]
        if self._pooled:  # the arcs of an island may run round a closed loop, and name no root
            homes = self._block[self._place[self._problem.infeeds["vertex"]]]
            used = (values[self._served[homes]] > 0.5) & self._can_start()
        return forest(self._problem, conducting, used)

    def _can_start(self) -> Flags:
        """By generator: whether its own block fits, without which it can root no island."""
        infeeds, block = self._problem.infeeds, self._block
        homes = block[self._place[infeeds["vertex"]]]
        block_kw = np.bincount(block, self._problem.demand_kw[self._vertices])
        return np.asarray((block_kw <= np.bincount(homes, infeeds["cap_kw"], len(block_kw)))[homes])

    def _constraints(self) -> tuple[tuple[Floats, Floats], list[tuple[Any, ...]]]:
        from scipy.sparse import coo_array

        problem, infeeds, block = self._problem, self._problem.infeeds, self._block
        flow, served, arc, switches = self._flow, self._served, self._arc, self._switches
        demand_kw, edge_count = problem.demand_kw[self._vertices], len(self._edges)
        entry = self._place[infeeds["vertex"]]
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
        # The less that an arc can carry, the closer the linear relaxation is to the program.
        through_kw = self._reach.through_kw[self._edges[switches]].T
        backward_kw, forward_kw = np.minimum(most_kw[switches], through_kw.clip(0) + SLACK_KW)
        infeed_kw = np.minimum(most_kw[edge_count:], self._reach.infeed_kw.clip(0) + SLACK_KW)
        against_kw = most_kw[switches] * either_way

        def rows(low: Any, high: Any, *terms: tuple[Any, ...]) -> tuple[Any, ...]:
            """low <= sum <= high, where each term is rows, variables and their factors."""
            at, of, by = columns(terms)
            shape = at.max(initial=0) + 1, self._size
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
        for sign, along, along_kw, against, tail in (
            (1, forward, forward_kw, backward, near),
            (-1, backward, backward_kw, forward, far),
        ):
            closed = (each, along, 1), (each, against, 1)
            carries = (each, along, -along_kw), (each, against, -against_kw)
            constraints += [
                rows(-np.inf, 0, (each, flow[switches], sign), *carries),  # only if it is closed
                rows(-np.inf, 0, *closed, (each, served[tail], -1)),  # closed between served blocks
                rows(0, np.inf, *closed, (each, self._opened, 1), (each, served[tail], -1)),
            ]
        factors, low_kw, high_kw = _distinct_limits(problem)
        if len(factors):
            shares = np.arange(len(factors))[:, None], infeed_flow, factors
            constraints.append(
                rows(low_kw, high_kw, tuple(map(np.ravel, np.broadcast_arrays(*shares))))
            )

        low, high = np.zeros(self._size), np.ones(self._size)
        low[flow], high[flow] = -most_kw, most_kw
        high[backward], high[forward] = problem.feeds[self._edges[switches]].T & (through_kw >= 0)
        high[infeed_arc], high[served] = self._reach.infeed_kw >= 0, self._is_usable
        # A block is never entered at a lateral that cannot feed the rest of it.
        is_one_way = problem.feeds[self._edges].sum(axis=1) == 1
        is_one_way[switches] = False
        narrow = self._ends[is_one_way][problem.feeds[self._edges[is_one_way]]]
        is_wide = problem.role[self._edges] == RIGID
        level = components(self._ends[is_wide & ~is_one_way], len(block))
        heads = np.concatenate((*self._ends[switches].T, entry))
        high[arc[np.isin(level[heads], level[narrow])]] = 0
        if self._pooled:
            high[infeed_arc] *= self._can_start()
        if self._required is not None:
            low[served[block[self._required[self._vertices]]]] = 1
        return (low, high), constraints


def _most_beside(amounts: Floats, others: Floats, most_of_others: float) -> float:
    """A bound on the sum of some blocks' amounts, given one on the sum of their `others`."""
    is_tied = others > 0
    per_other = (amounts[is_tied] / others[is_tied]).max(initial=0.0)
    return float(amounts[~is_tied].sum() + per_other * most_of_others)


def _distinct_limits(problem: PickupProblem) -> tuple[Floats, Floats, Floats]:
    """The live limits, sorted, as the shares of the infeeds and the tightest range for each."""
    live, low_kw, high_kw = live_limits(problem)
    shares, of_element = np.unique(
        problem.flows_kw[live, 1:].round(12), axis=0, return_inverse=True
    )
    lowest_kw, highest_kw = np.full(len(shares), -np.inf), np.full(len(shares), np.inf)
    np.maximum.at(lowest_kw, of_element.ravel(), low_kw)
    np.minimum.at(highest_kw, of_element.ravel(), high_kw)
    return shares, lowest_kw.round(9), highest_kw.round(9)
