"""Judges restored states by an AC power flow: the host's own, or a fast one that agrees with it."""

import hashlib
import heapq
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from gridrel.compiled import Flags, Floats, Ints
from gridrel.errors import InputError
from gridrel.messages.message import Message
from gridrel.model.network import Network, arrays_of, host_of
from gridrel.model.power_flow import AcState, Dispatch, Estimator, PowerFlow
from gridrel.model.settings import Settings
from gridrel.powerflow.dc import DcModel, drop_pu
from gridrel.topology.arrays import NetworkArrays

# Smaller changes than these are the solver's own noise.
_NOISE_PERCENT, _NOISE_PU = 0.01, 1e-4
# An estimate this near a limit, which is several times its error, is left for the host to decide.
_NEAR_PERCENT, _NEAR_PU = 0.02, 1e-4
_LIVE_PU = 0.3
_SAME_KW = 1e-6
_DECIMALS_COMPARED = 6
_MOST_COPIES = 25  # enough for the hours of a day, and the peak
_MOST_FIGURES_KEPT = 10_000_000


class Switching(NamedTuple):
    """A state of the whole network."""

    conducting: Flags  # by device
    lost: Flags  # by source
    islands: Sequence[tuple[Sequence[int], Ints]] = ()  # each one's generator rows and zones


class Flow(NamedTuple):
    """A solved state, or the limits on one. A figure is NaN where it is dead or has no rating."""

    loading_percent: Floats  # by section
    lowest_pu: Floats  # by node, of its phases
    highest_pu: Floats

    def beyond(self, limits: "Flow") -> "Flow":
        """How far each figure is on the wrong side of its limit."""
        return Flow(
            self.loading_percent - limits.loading_percent,
            limits.lowest_pu - self.lowest_pu,
            self.highest_pu - limits.highest_pu,
        )


class Solution(Flow):
    """A solved state, with its losses."""

    losses_kw: float


class Violation(NamedTuple):
    """Why a state is refused."""

    text: str  # the worst broken limit, as a switching plan names it
    flow: Flow | None  # None if the power flow diverges
    limits: Flow
    before: Flow  # with no transfer


class AcCheck:
    """Solves each distinct state once, on private copies of the user's model.

    Attributes:
        power_flows: How many states the host has solved.
        normal: The normal state at peak demand.
    """

    def __init__(self, network: Network) -> None:
        host = host_of(network)
        if host is None:
            raise InputError(
                "transfer 'ac' needs a pandapower net or an OpenDSS circuit to solve the power "
                "flow. Tables and a BDGD can use 'dc' or 'ideal'."
            )
        self._host, self._network = host, network
        self._arrays = arrays = arrays_of(network)
        self._solvers: dict[bytes, PowerFlow] = {}
        self._solved: dict[tuple[object, ...], Solution | None] = {}
        self._normal = Switching(~arrays.zones.is_tie, np.zeros(len(arrays.graph.starts), bool))
        self._estimator: Estimator | None = None
        self.power_flows = 0
        normal = self.solve(self._normal, arrays.demand_kw, by_host=True)
        if normal is None or not np.any(normal.highest_pu[arrays.load_vertex] > _LIVE_PU):
            self.close()
            fault = "diverges" if normal is None else "leaves every load with next to no voltage"
            raise InputError(
                f"the model's power flow {fault} in the normal state, so transfer 'ac' cannot "
                "judge a transfer. Make the model solve, or use 'dc'."
            )
        self.normal = normal
        solver = self._solver(arrays.demand_kw)
        self._assumptions, self._estimator = solver.assumptions(), solver.estimator()
        if not _agree(self._estimate(self._normal, arrays.demand_kw), normal):
            self._estimator = None

    @property
    def has_estimator(self) -> bool:
        """Whether most states are solved without the host."""
        return self._estimator is not None

    def assumptions(self) -> list[Message]:
        """Where these solutions may differ from the user's own."""
        return self._assumptions

    def close(self) -> None:
        """Free the copies of the model."""
        while self._solvers:
            self._solvers.popitem()[1].close()

    def violation(
        self, state: Switching, before: Flags | None, levels_kw: Floats
    ) -> Violation | None:
        """The limits that a state breaks at any of these levels of load, if it breaks any.

        A limit that is already broken, in the normal state or with the devices of `before`
        conducting, counts only where the state makes it worse. It does not count at all if it is
        the rating of a section that carries just its normal loads. Of a state with islands, only
        the islands are judged.
        """
        for load_kw in levels_kw:
            baselines: list[Flow | None] = [self.solve(self._normal, load_kw)]
            limits = self._limits(state, baselines)
            flow = self._decided(state, load_kw, baselines[0], limits)
            if before is not None and self._worst(flow, limits):
                baselines.append(self.solve(Switching(before, state.lost), load_kw))
                limits = self._limits(state, baselines)
                flow = self._decided(state, load_kw, baselines[0], limits)
            if text := self._worst(flow, limits):
                return Violation(text, flow, limits, baselines[-1] or self.normal)
        return None

    def solve(self, state: Switching, load_kw: Floats, *, by_host: bool = False) -> Solution | None:
        """The flow in a state, by the fast solver if it can tell. None if it diverges."""
        forming = tuple(tuple(rows) for rows, _ in state.islands)
        switches = np.packbits(np.append(state.conducting, state.lost)).tobytes()
        key = (switches, forming, _digest(load_kw))
        if len(self._solved) * self._arrays.graph.vertex_count > _MOST_FIGURES_KEPT:
            self._solved.clear()
        for solver in (self._by_host,) if by_host else (self._estimate, self._by_host):
            if (known := (solver.__name__, *key)) not in self._solved:
                self._solved[known] = solver(state, load_kw)
            if self._solved[known] is not None:
                break
        return self._solved[known]

    def overloaded_already(self, state: Switching, load_kw: Floats) -> Flags:
        """By section: it is over its limit, as in the normal state, and has no more load."""
        normal, flow = (self.solve(each, load_kw) for each in (self._normal, state))
        if normal is None or flow is None:
            return np.zeros(self._arrays.graph.section_count, bool)
        least_percent = np.minimum(normal.loading_percent, flow.loading_percent)
        was_over: Flags = least_percent > self._network.settings.max_loading_percent
        if was_over.any():
            is_no_worse = flow.loading_percent <= normal.loading_percent + _NOISE_PERCENT
            was_over &= is_no_worse | self._carried.as_normal(state)
        return was_over

    @cached_property
    def drop_pu(self) -> Floats:
        """[edge, 2]: the drop in voltage per kW and per kvar, with a last row of 0 for no edge."""
        graph = self._arrays.graph
        by_edge_pu = np.zeros((len(graph.closed) + 1, 2))
        by_edge_pu[: graph.section_count] = np.nan_to_num(drop_pu(self._arrays))
        return by_edge_pu

    @cached_property
    def _carried(self) -> "_CarriedLoads":
        return _CarriedLoads(self._arrays, self._network.settings)

    def _decided(
        self, state: Switching, load_kw: Floats, normal: Flow | None, limits: Flow
    ) -> Flow | None:
        """A state's flow, which is the host's own where a small error could change the verdict."""
        flow = self.solve(state, load_kw)
        if flow is not None and self.has_estimator:
            near = _NEAR_PERCENT, _NEAR_PU, _NEAR_PU
            excess, usual = flow.beyond(limits), (normal or flow).beyond(limits)
            is_clearly_over = any(
                np.any(over > most) for over, most in zip(excess, near, strict=True)
            )
            # What the normal state holds at a limit is near it only once it has moved toward it.
            margins = (np.fmin(most, -spare / 2) for most, spare in zip(near, usual, strict=True))
            is_near = any(np.any(over > -m) for over, m in zip(excess, margins, strict=True))
            if is_near and not is_clearly_over:
                flow = self.solve(state, load_kw, by_host=True)
        return self._in_islands(flow, state) if flow and state.islands else flow

    def _in_islands(self, flow: Flow, state: Switching) -> Flow:
        zones, inside = self._arrays.zones, np.concatenate([its for _, its in state.islands])
        is_section_in = np.isin(zones.of_section, inside)
        is_node_in = np.isin(zones.of_vertex[: len(flow.lowest_pu)], inside)
        masks = (is_section_in, is_node_in, is_node_in)
        return Flow(*(np.where(mask, f, np.nan) for mask, f in zip(masks, flow, strict=True)))

    def _limits(self, state: Switching, baselines: list[Flow | None]) -> Flow:
        settings = self._network.settings
        most = (settings.max_loading_percent, settings.min_voltage_pu, settings.max_voltage_pu)
        limits = Flow(*(np.full(len(f), m, float) for f, m in zip(self.normal, most, strict=True)))
        for before in filter(None, baselines):
            limits = Flow(
                np.fmax(limits.loading_percent, before.loading_percent + _NOISE_PERCENT),
                np.fmin(limits.lowest_pu, before.lowest_pu - _NOISE_PU),
                np.fmax(limits.highest_pu, before.highest_pu + _NOISE_PU),
            )
        # An overloaded service drop's current moves with the voltage, and so with any transfer.
        if (was_over := limits.loading_percent > most[0] + _NOISE_PERCENT).any():
            limits.loading_percent[was_over & self._carried.as_normal(state)] = np.inf
        return limits

    def _worst(self, flow: Flow | None, limits: Flow) -> str | None:
        """The worst overload, or else the worst voltage, if any limit is broken."""
        if flow is None:
            return "the power flow diverges"
        sections, nodes = self._arrays.tables["sections"].index, self._arrays.graph.node_ids
        texts = (
            "loading of {}, {:.1f}%",
            "low voltage at {}, {:.3f} pu",
            "high voltage at {}, {:.3f} pu",
        )
        excesses = flow.beyond(limits)
        for text, ids, figures, excess in zip(
            texts, (sections, nodes, nodes), flow, excesses, strict=True
        ):
            if np.any(excess > 0):
                (worst,) = worst_first(np.flatnonzero(excess > 0), excess, ids, 1)
                return text.format(ids[worst], figures[worst])
        return None

    def _estimate(self, state: Switching, load_kw: Floats) -> Solution | None:
        if self._estimator is None or state.islands or state.lost.any():
            return None
        return self._aligned(self._estimator(~state.conducting, load_kw))

    def _by_host(self, state: Switching, load_kw: Floats) -> Solution | None:
        tables, normal = self._arrays.tables, self._normal.conducting
        opened = tables["devices"].index[normal & ~state.conducting].tolist()
        closed = tables["devices"].index[~normal & state.conducting].tolist()
        lost = tables["sources"].index[state.lost].tolist()
        islands = [self._dispatch(rows, zones, load_kw) for rows, zones in state.islands]
        self.power_flows += 1
        return self._aligned(self._solver(load_kw).solve(opened, closed, lost, islands))

    def _dispatch(self, rows: Sequence[int], zones: Ints, load_kw: Floats) -> Dispatch:
        """An island's generators share its load by their size, and the largest is the slack."""
        output_kw = self._arrays.tables["generators"]["output_kw"].iloc[list(rows)].fillna(0.0)
        share = load_kw[np.isin(self._arrays.load_zone, zones)].sum() / max(output_kw.sum(), 1e-9)
        largest_first = output_kw.sort_index().sort_values(ascending=False, kind="stable")
        return dict(largest_first * min(share, 1.0))

    def _aligned(self, state: AcState | None) -> Solution | None:
        if state is None:
            return None
        sections, nodes = self._arrays.tables["sections"].index, self._arrays.graph.node_ids
        solution = Solution(
            np.asarray(state.loading_percent.reindex(sections), float),
            np.asarray(state.lowest_voltage_pu.reindex(nodes), float),
            np.asarray(state.highest_voltage_pu.reindex(nodes), float),
        )
        solution.losses_kw = state.losses_kw
        return solution

    def _solver(self, load_kw: Floats) -> PowerFlow:
        """A private copy of the model for each level of load."""
        if (level := _digest(load_kw)) not in self._solvers:
            if len(self._solvers) >= _MOST_COPIES:
                self._solvers.pop(next(iter(self._solvers))).close()
            network = self._network
            if not np.array_equal(load_kw, self._arrays.demand_kw):
                loads = self._arrays.tables["loads"].assign(
                    peak_kw=load_kw, profile=None, sector=None
                )
                network = network.replace(loads=loads)
            self._solvers[level] = self._host.power_flow(network)
        return self._solvers[level]


class _CarriedLoads:
    """Tells which sections carry the loads that they normally do.

    Each load and generator is given a random demand, so that two DC flows are equal only where they
    are made of the same ones. That holds in closed loops too.
    """

    def __init__(self, arrays: NetworkArrays, settings: Settings) -> None:
        self._arrays, self._model, graph = arrays, DcModel(arrays, settings), arrays.graph
        vertices = arrays.load_vertex
        if settings.count_generation:
            vertices = np.append(vertices, graph.generator_vertex)
        drawn_kw = np.random.default_rng(0).uniform(1, 2, len(vertices))
        self._drawn_kw = np.bincount(vertices, drawn_kw, graph.vertex_count).astype(float)
        self._normal_kw = self._model.solve(~graph.is_tie, self._drawn_kw)

    def as_normal(self, state: Switching) -> Flags:
        """By section."""
        arrays, graph = self._arrays, self._arrays.graph
        if state.islands:  # each is balanced by its generators, so it draws nothing from a source
            drawn_kw = np.zeros(graph.vertex_count)
            for rows, zones in state.islands:
                own_kw = self._drawn_kw * np.isin(arrays.zones.of_vertex, zones)
                np.subtract.at(own_kw, graph.generator_vertex[list(rows)], own_kw.sum() / len(rows))
                drawn_kw += own_kw
            flows_kw = self._model.solve(~graph.is_tie, drawn_kw)
        else:
            flows_kw = self._model.solve(state.conducting, self._drawn_kw, state.lost)
        return np.asarray(np.abs(flows_kw - self._normal_kw)[: graph.section_count] < _SAME_KW)


def worst_first(places: Ints, excess: Floats, ids: pd.Index, count: int) -> list[int]:
    """The places with the most excess. Among equals their ids decide, and not the rows' order."""
    names, rounded = ids.to_numpy(), excess.round(_DECIMALS_COMPARED)
    return heapq.nsmallest(count, places.tolist(), key=lambda at: (-rounded[at], names[at]))


def _agree(estimate: Flow | None, solved: Flow) -> bool:
    """Whether an estimate is the host's solution, to well within the noise that is allowed."""
    if estimate is None or not np.array_equal(*np.isnan([estimate.lowest_pu, solved.lowest_pu])):
        return False
    noise = (_NOISE_PERCENT, _NOISE_PU, _NOISE_PU)
    errors = zip(estimate.beyond(solved), noise, strict=True)
    return not any(np.any(np.abs(error) > most / 4) for error, most in errors)


def _digest(load_kw: Floats) -> bytes:
    return hashlib.sha256(load_kw.tobytes()).digest()
