"""Holds a search to the limits of an AC power flow, by learning them from the states it refuses.

This is a cutting-plane method. The search proposes its best state, and the power flow judges it. A
refused state is ruled out, and each limit that it breaks becomes a linear one (LinDistFlow: a drop
of r·P + x·Q on each section), scaled to *fit* that power flow. The search then starts again with
every infeed (a tie or a generator) free, so what one cannot carry goes to the rest.

The first fits are *hopeful*: they are loose enough to rule out no state that holds, so the first
state to pass is the best. If that takes too long, later fits are *safe*: tighter than needed, so
that a state soon passes, though it may not be the best.

Shifted load and islands are judged in the same way. An island's largest generator is its slack, at
1 pu or at a pandapower `gen`'s `vm_pu`, and the others share its load by their size. Where a limit
has refused a shift of load, the plan may not have the fewest operations.

A long state is shortened before each power flow. If the one that passes is still long, a fitted
limit may be to blame, so its trunks are offered shares of their kVA with no fitted limits.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from gridrel.compiled import NONE, Flags, Floats, Ints, kernel
from gridrel.contingency.area import Area
from gridrel.contingency.search.ac_limits import AcLimits
from gridrel.contingency.search.problem import (
    RIGID,
    TIE,
    PickupProblem,
    Solution,
    edges_of,
    trees_of,
)
from gridrel.contingency.search.short_plans import gain_by_shortening, is_long, opened_in
from gridrel.powerflow.ac_check import Flow, Violation, worst_first
from gridrel.powerflow.dc import kvar_per_kw
from gridrel.topology.adjacency import Tree

_State = TypeVar("_State")

# Many loads make many states that are all but equal, and not worth trying one by one.
_FEW_LOADS, _HOPEFUL_ROUNDS_FOR_FEW, _HOPEFUL_ROUNDS = 15, 25, 12
# With no fast solver, each round costs a power flow of the whole network.
_MOST_SECTIONS_FOR_HOPE = 400
# How many times the relief that seems needed each safe fit asks for. Then nothing is picked up.
_SAFE_FACTORS = (1.0, 1.2, 1.5, 2.0, 2.0, 3.0, 3.0, 4.0, 6.0, 10.0)
# A hopeful fit allows for this error in a figure, and this one in how it changes with load.
_FIGURE_ERROR, _SLOPE_ERROR = 0.02, 0.2
_LIVE_LIMITS_PER_ROUND = 4
_SHRINKING = 0.7
# Of what each infeed carries in a long plan that holds: what it is offered for a short one.
_SHARES_FOR_SHORT_PLAN = (1.1, 1.0, 0.9)


class Verdict(NamedTuple):
    """How a search under AC limits ended."""

    limit: str | None  # what the last refused state broke
    proven: bool  # no fit can have ruled out a better state


def within_ac_limits(
    area: Area,
    problem: PickupProblem,
    load_kw: Floats,
    live: Tree | None,
    best: Callable[[PickupProblem], tuple[_State, Solution]],
    judge: Callable[[_State], Violation | None],
) -> tuple[_State, Verdict]:
    """The best state that the AC power flow accepts.

    Args:
        area: The whole network.
        problem: What the search is asked under DC limits.
        load_kw: Each load's demand, at the level that the search plans for.
        live: The vertices that sources reach, with nothing picked up; None for an island.
        best: Searches a problem, and gives the state with its trees.
        judge: Finds what a state breaks.
    """
    limit, fitter = None, None
    while True:
        state, trees = best(problem)
        is_idle = not np.any(_stake(problem)[trees.infeed_of != NONE])
        if is_idle or (violation := judge(state)) is None:
            break
        fitter = fitter or _Fitter(area, problem, load_kw, live)
        limit, problem = violation.text, problem._replace(ac=fitter.refuse(trees, violation))
    if fitter and is_long(problem, trees):
        # A limit that was fitted to one state can make the search shed services that another
        # would carry. So offer the same trunks about as much load, with no such limit.
        for share in _SHARES_FOR_SHORT_PLAN:
            other, its_trees = best(problem._replace(ac=fitter.loaded_like(trees, share)))
            if gain_by_shortening(problem, trees, its_trees) > 0 and judge(other) is None:
                return other, Verdict(limit, proven=False)
    return state, Verdict(limit, fitter is None or fitter.is_hopeful)


class _Loaded(NamedTuple):
    """A refused state in the linear model. A last axis of 2 is kW and kvar."""

    trees: Solution
    picked: Ints
    below: Floats  # [vertex, 3]: the load that its edge carries, and the sum of `_stake`
    carried: Floats  # [infeed, 2]
    drop_pu: Floats  # by vertex


class _Fitter:
    """Builds up the AC limits of one search."""

    def __init__(
        self, area: Area, problem: PickupProblem, load_kw: Floats, live: Tree | None
    ) -> None:
        arrays, check, infeeds = area.arrays, area.loading.ac_check, problem.infeeds
        assert check is not None
        self._area, self._problem, self._live, self._round = area, problem, live, 0
        is_quick = check.has_estimator or arrays.graph.section_count <= _MOST_SECTIONS_FOR_HOPE
        has_few = np.count_nonzero(problem.priority.any(axis=0)) <= _FEW_LOADS
        self._hopeful_rounds = is_quick * (_HOPEFUL_ROUNDS_FOR_FEW if has_few else _HOPEFUL_ROUNDS)
        # Load on one phase moves that phase's voltage and current up to three times as much.
        self._unbalance = 3.0 if arrays.phases_matter else 1.0
        self._nodes = arrays.graph.node_ids
        count, self._drop_pu = len(problem.cut_off), check.drop_pu
        infeeds["number"] = np.arange(len(infeeds))
        kvar = np.bincount(arrays.load_vertex, load_kw * kvar_per_kw(arrays), count).astype(float)
        self._supply_paths = np.array([self._path(vertex) for vertex in infeeds["live_vertex"]])
        self._limits = AcLimits(
            kvar,
            self._drop_pu,
            np.array([self._drop_by_infeed(vertex) for vertex in infeeds["live_vertex"]]),
            np.full((len(infeeds), count), np.inf),
            np.full((len(infeeds), len(self._drop_pu)), np.inf),
            np.empty((0, len(infeeds), 2)),
            np.empty(0),
            np.empty((0, 2), np.int64),
            np.empty(0, np.int64),
            np.zeros((count, 3)),
        )

    @property
    def is_hopeful(self) -> bool:
        """Whether every fit so far has erred on the hopeful side."""
        return self._round <= self._hopeful_rounds

    def refuse(self, trees: Solution, violation: Violation) -> AcLimits:
        """The limits, with this state ruled out and what it breaks fitted."""
        self._round += 1
        state = self._loaded(trees)
        self._rule_out(state)
        if self._round > self._hopeful_rounds + len(_SAFE_FACTORS):
            self._limits.most_kva[:] = -1.0
        elif violation.flow is None:
            settings = self._area.settings
            widest_pu = settings.max_voltage_pu - settings.min_voltage_pu
            np.minimum(self._limits.most_drop_pu, widest_pu, out=self._limits.most_drop_pu)
            self._shrink(state, NONE)
        else:
            excess = violation.flow.beyond(violation.limits)
            is_fitted = self._fit_voltages(state, violation.flow, excess, violation.before)
            is_fitted |= self._fit_currents(state, violation.flow, excess, violation.before)
            if len(high := np.flatnonzero(excess.highest_pu > 0)):
                self._drop_idle(state, high)
                self._shrink(state, worst_first(high, excess.highest_pu, self._nodes, 1)[0])
            elif not is_fitted:
                self._shrink(state, NONE)
        return self._limits

    def loaded_like(self, trees: Solution, share: float) -> AcLimits:
        """Limits that only hold each infeed to its trunk in these trees, and a share of its kVA."""
        problem, limits = self._problem, self._limits
        most_kva = np.full_like(limits.most_kva, np.inf)
        opened = opened_in(problem, trees)
        most_kva[:, opened[~problem.is_spur[opened]]] = -1.0
        most_kva[:, np.flatnonzero((problem.role == TIE) & ~edges_of(problem, trees.via))] = -1.0
        carried_kva = np.hypot(*self._loaded(trees).carried.T)
        at_infeeds = np.arange(len(carried_kva)), problem.infeeds["edge"]
        most_kva[at_infeeds] = np.where(carried_kva > 0, share * carried_kva, -1.0)
        return limits._replace(
            most_drop_pu=np.full_like(limits.most_drop_pu, np.inf),
            most_kva=most_kva,
            live_effects=limits.live_effects[:0],
            live_room=limits.live_room[:0],
        )

    def _allowed(self, linear: Floats, change: Floats, excess: Floats) -> Floats:
        """The limit to put on linear estimates of a drop or a current: linear - excess / slope.

        The refused state's estimate is `linear`. In its power flow the figure moved by `change`,
        which gives the slope, and ended `excess` beyond its limit.
        """
        slope = np.nan_to_num(change / np.maximum(linear, 1e-12), nan=1.0)
        if self.is_hopeful:  # losses make the last kW count for more than the mean one
            steepest = np.maximum(slope, 1) ** 2 * (1 + _SLOPE_ERROR) * self._unbalance
            return np.asarray(linear * (1 + _FIGURE_ERROR) - excess / steepest)
        factor = _SAFE_FACTORS[self._round - self._hopeful_rounds - 1]
        return np.asarray(linear - factor * excess / slope.clip(0.5, 3.0))

    def _fit_voltages(self, state: _Loaded, flow: Flow, excess: Flow, before: Flow) -> bool:
        low = np.flatnonzero(excess.lowest_pu > 0)
        infeed = state.trees.infeed_of[low]
        picked, infeed, live = low[infeed != NONE], infeed[infeed != NONE], low[infeed == NONE]
        fall_pu = self._at_ties_pu(before)[infeed] - flow.lowest_pu[picked]
        allowed_pu = self._allowed(state.drop_pu[picked], fall_pu, excess.lowest_pu[picked])
        np.minimum.at(self._limits.most_drop_pu, (infeed, picked), allowed_pu)
        is_fitted = bool(len(picked))
        for node in worst_first(live, excess.lowest_pu, self._nodes, _LIVE_LIMITS_PER_ROUND):
            fall = before.lowest_pu[node] - flow.lowest_pu[node]
            is_fitted |= self._limit_live(
                state, self._drop_by_infeed(node), fall, excess.lowest_pu[node]
            )
        return is_fitted

    def _fit_currents(self, state: _Loaded, flow: Flow, excess: Flow, before: Flow) -> bool:
        ends, trees = self._problem.adjacency.ends, state.trees
        over, sections = excess.loading_percent > 0, self._area.arrays.tables["sections"].index
        fed = state.picked[np.isin(trees.via[state.picked], np.flatnonzero(over))]
        edge, kva = trees.via[fed], np.hypot(*state.below[fed, :2].T)
        allowed_kva = self._allowed(
            kva, kva, kva * excess.loading_percent[edge] / flow.loading_percent[edge]
        )
        if self.is_hopeful:  # shedding other load raises the voltage, which lowers this current
            allowed_kva += kva * state.drop_pu[fed].clip(0) / 2
        np.minimum.at(self._limits.most_kva, (trees.infeed_of[fed], edge), allowed_kva)
        is_fitted = bool(len(fed))
        live = np.flatnonzero(over & (trees.infeed_of[ends[: len(over)]] == NONE).all(axis=1))
        for section in worst_first(live, excess.loading_percent, sections, _LIVE_LIMITS_PER_ROUND):
            percent = flow.loading_percent[section]
            effects = percent * self._drop_by_infeed(ends[section, 1]) + self._loading_by_infeed(
                state, section
            )
            rise = percent - before.loading_percent[section]
            is_fitted |= self._limit_live(state, effects, rise, excess.loading_percent[section])
        return is_fitted

    def _limit_live(self, state: _Loaded, effects: Floats, change: float, excess: float) -> bool:
        """Limit a voltage or current of a feeder that gives supply: Σ effect × load <= room.

        The sum is over the infeeds. Returns False if their load has no bearing on it.
        """
        if (linear := np.sum(effects * state.carried)) <= 0:
            return False
        room = max(self._allowed(*np.array([[linear], [change], [excess]]))[0], 0.0)
        self._limits = self._limits._replace(
            live_effects=np.append(self._limits.live_effects, effects[None], axis=0),
            live_room=np.append(self._limits.live_room, room),
        )
        return True

    def _rule_out(self, state: _Loaded) -> None:
        """Add a no-good cut: no later state may feed all of this one's loads by the same devices.

        That also rules out states that add load to this one. They lose nothing by it, since the
        search offers the largest first, and would have offered them already.
        """
        problem, trees = self._problem, state.trees
        is_head = np.append(problem.role != RIGID, True)[trees.via[state.picked]]
        heads = state.picked[is_head & self._serves(state)[state.picked]][::-1]
        refused = np.append(
            self._limits.refused, np.column_stack((heads, trees.via[heads])), axis=0
        )
        ends = np.append(self._limits.refused_ends, len(refused))
        self._limits = self._limits._replace(refused=refused, refused_ends=ends)

    def _drop_idle(self, state: _Loaded, nodes: Ints) -> None:
        """Bar those of these nodes that feed no load: an idle cable only lifts the voltage."""
        idle = nodes[(state.trees.infeed_of[nodes] != NONE) & ~self._serves(state)[nodes]]
        self._limits.most_kva[state.trees.infeed_of[idle], state.trees.via[idle]] = -1.0

    def _shrink(self, state: _Loaded, node: int) -> None:
        """Where no linear limit describes the breach, cap one infeed below what it carried.

        It is the infeed of `node`, or else that of the load with the largest drop in voltage.
        """
        if self.is_hopeful:
            return
        if node == NONE or state.trees.infeed_of[node] == NONE:
            serving = state.picked[self._serves(state)[state.picked]]
            node = serving[state.drop_pu[serving].argmax()]
        infeed = state.trees.infeed_of[node]
        most_kva = _SHRINKING * np.hypot(*state.carried[infeed]) or -1.0
        self._limits.most_kva[infeed, self._problem.infeeds["edge"][infeed]] = most_kva

    def _serves(self, state: _Loaded) -> Flags:
        """By vertex: whether any load or generation lies at or below it."""
        return np.asarray(state.below[:, 2] > 0)

    def _loaded(self, trees: Solution) -> _Loaded:
        problem, limits = self._problem, self._limits
        used = np.flatnonzero(trees.via[problem.infeeds["vertex"]] == problem.infeeds["edge"])
        used = used[trees.infeed_of[problem.infeeds["vertex"][used]] == used]
        roots, tree = problem.infeeds["vertex"][used], trees_of(problem, trees)
        below = np.column_stack((problem.demand_kw, limits.kvar, _stake(problem)))
        drop_pu, carried = np.zeros(len(below)), np.zeros((len(problem.infeeds), 2))
        _sweep(tree, self._drop_pu, below, drop_pu)
        carried[used] = below[roots, :2]
        drop_pu += np.append((limits.shared_drop_pu * carried).sum(axis=(1, 2)), 0)[trees.infeed_of]
        return _Loaded(trees, tree.order, below, carried, drop_pu)

    def _path(self, vertex: int) -> Flags:
        """The edges by which a source feeds a live vertex."""
        on_path = np.zeros(len(self._drop_pu), bool)
        while self._live is not None and vertex >= 0 and self._live.via[vertex] >= 0:
            on_path[self._live.via[vertex]], vertex = True, self._live.parent[vertex]
        return on_path

    def _drop_by_infeed(self, vertex: int) -> Floats:
        """[infeed, 2]: the drop at a live vertex for each kW and kvar that the infeed carries."""
        path = self._path(vertex)
        return np.asarray(self._supply_paths[:, path] @ self._drop_pu[path])

    def _loading_by_infeed(self, state: _Loaded, section: int) -> Floats:
        """[infeed, 2]: the same for a live section's loading, in percent."""
        area, flows_kw = self._area, self._problem.flows_kw
        if self._live is None:
            return np.zeros_like(state.carried)
        passable = np.isin(np.arange(len(self._problem.role)), self._live.via)
        own_kvar = area.loading.model.solve(
            passable[area.loading.section_count :], self._limits.kvar
        )
        shares = flows_kw[section, 1:]
        kw, kvar = np.array([flows_kw[section, 0], own_kvar[section]]) + shares @ state.carried
        capacity_kw = area.arrays.tables["sections"]["capacity_kw"].iat[section]
        return np.asarray(
            np.outer(shares, (kw, kvar)) * 100 / capacity_kw / max(np.hypot(kw, kvar), 1e-9)
        )

    def _at_ties_pu(self, before: Flow) -> Floats:
        """By infeed: its voltage with nothing picked up."""
        at_ties_pu = np.ones(len(self._problem.infeeds))
        for infeed, vertex in enumerate(self._problem.infeeds["live_vertex"]):
            while self._live is not None and vertex >= len(before.lowest_pu):  # to the nearest node
                vertex = self._live.parent[vertex]
            at_ties_pu[infeed] = 1.0 if vertex < 0 else before.lowest_pu[vertex]
        return at_ties_pu


def _stake(problem: PickupProblem) -> Floats:
    """By vertex: above 0 where it has a load, or generation that counts."""
    return np.asarray(problem.priority.any(axis=0) + np.abs(problem.demand_kw))


@kernel
def _sweep(tree: Tree, drop_per_kva: Floats, below: Floats, drop_pu: Floats) -> None:
    """Sum each column of `below` up the trees, and then the drops down them."""
    for place in range(len(tree.order) - 1, -1, -1):
        vertex = tree.order[place]
        if tree.via[vertex] != NONE:
            for column in range(below.shape[1]):
                below[tree.parent[vertex], column] += below[vertex, column]
    for place in range(len(tree.order)):
        vertex = tree.order[place]
        edge = tree.via[vertex]
        if edge != NONE:
            drop_pu[vertex] = drop_pu[tree.parent[vertex]]
            for column in range(2):
                drop_pu[vertex] += drop_per_kva[edge, column] * below[vertex, column]
