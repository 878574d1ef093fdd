"""Judges restored states by the host's own power flow."""

import hashlib
from typing import NamedTuple

import numpy as np
import pandas as pd

from gridrel.compiled import NONE, Flags, Floats
from gridrel.contingency.redundant_ties import without_redundant_ties
from gridrel.contingency.supply import Breach, Demand
from gridrel.errors import InputError
from gridrel.model.host import PowerFlow
from gridrel.model.network import Network, arrays_of, host_of

# Smaller changes than these are the solver's own noise.
_NOISE_PERCENT = 0.01
_NOISE_PU = 1e-4
_LIVE_PU = 0.3
_MOST_COPIES = 25  # enough for the hours of a day, and the peak


class _Stress(NamedTuple):
    """By section and by node; NaN where dead or unrated."""

    loading_percent: Floats
    lowest_pu: Floats
    highest_pu: Floats


class AcCheck:
    """Solves each distinct state once."""

    def __init__(self, network: Network) -> None:
        host = host_of(network)
        if host is None:
            raise InputError(
                "transfer 'ac' needs a host to solve the power flow: a pandapower net or an "
                "OpenDSS circuit. A network of plain tables can use 'dc' or 'ideal'."
            )
        self._host, self._network = host, network
        self._arrays, self._settings = arrays_of(network), network.settings
        self._solvers: dict[bytes, PowerFlow] = {}
        self._solved: dict[tuple[bytes, bytes], _Stress | None] = {}
        self._normal = ~self._arrays.zones.is_tie
        normal = self._solve(self._normal, self._arrays.demand_kw)
        if normal is None or not np.any(normal.highest_pu[self._arrays.load_vertex] > _LIVE_PU):
            self.close()
            fault = "diverges" if normal is None else "leaves every load with next to no voltage"
            raise InputError(
                f"the host's power flow {fault} in the normal state, so transfer 'ac' cannot "
                "judge a transfer. Make the model solve, or use 'dc'."
            )

    @property
    def power_flows(self) -> int:
        return len(self._solved)

    def close(self) -> None:
        while self._solvers:
            self._solvers.popitem()[1].close()

    def __call__(self, conducting: Flags, untransferred: Flags, demand: Demand) -> list[Breach]:
        counted = self._settings.count_generation
        conducting = without_redundant_ties(self._arrays, conducting, count_generation=counted)
        for load_kw in demand.load_kw:
            stress = self._solve(conducting, load_kw)
            if stress is None:
                return [Breach("the power flow diverges")]
            baselines = [self._solve(self._normal, load_kw)]
            if self._breaches(stress, baselines):
                # Isolating the fault may break a limit by itself. That refuses no transfer.
                baselines.append(self._solve(untransferred, load_kw))
                if breaches := self._breaches(stress, baselines):
                    return breaches
        return []

    def _breaches(self, stress: _Stress, baselines: list[_Stress | None]) -> list[Breach]:
        settings, sections = self._settings, self._arrays.tables["sections"].index
        most_percent = np.full(len(sections), settings.max_loading_percent, float)
        floor_pu = np.full(len(stress.lowest_pu), settings.min_voltage_pu, float)
        ceiling_pu = np.full(len(stress.lowest_pu), settings.max_voltage_pu, float)
        for before in filter(None, baselines):
            most_percent = np.fmax(most_percent, before.loading_percent + _NOISE_PERCENT)
            floor_pu = np.fmin(floor_pu, before.lowest_pu - _NOISE_PU)
            ceiling_pu = np.fmax(ceiling_pu, before.highest_pu + _NOISE_PU)
        nodes = self._arrays.graph.node_ids
        breaches = [
            Breach(f"loading of {sections[at]}, {stress.loading_percent[at]:.1f}%", at)
            for at in _worst_first(stress.loading_percent - most_percent)
        ]
        for word, voltage_pu, excess_pu in (
            ("low", stress.lowest_pu, floor_pu - stress.lowest_pu),
            ("high", stress.highest_pu, stress.highest_pu - ceiling_pu),
        ):
            breaches += [
                Breach(f"{word} voltage at {nodes[at]}, {voltage_pu[at]:.3f} pu", NONE, at)
                for at in _worst_first(excess_pu)
            ]
        return breaches

    def _solve(self, conducting: Flags, load_kw: Floats) -> _Stress | None:
        key = np.packbits(conducting).tobytes(), hashlib.sha256(load_kw.tobytes()).digest()
        if key not in self._solved:
            devices = self._arrays.tables["devices"].index
            opened, closed = (
                devices[self._normal & ~conducting],
                devices[~self._normal & conducting],
            )
            state = self._solver(load_kw, key[1]).solve(opened.tolist(), closed.tolist())
            nodes = self._arrays.graph.node_ids
            self._solved[key] = (
                None
                if state is None
                else _Stress(
                    _aligned(state.loading_percent, self._arrays.tables["sections"].index),
                    _aligned(state.lowest_voltage_pu, nodes),
                    _aligned(state.highest_voltage_pu, nodes),
                )
            )
        return self._solved[key]

    def _solver(self, load_kw: Floats, level: bytes) -> PowerFlow:
        """A private copy of the model for each level of load."""
        if level not in self._solvers:
            if len(self._solvers) >= _MOST_COPIES:
                self._solvers.pop(next(iter(self._solvers))).close()
            network = self._network
            if not np.array_equal(load_kw, self._arrays.demand_kw):
                loads = self._arrays.tables["loads"].assign(peak_kw=load_kw, profile=None)
                network = network.replace(loads=loads, profiles=pd.DataFrame())
            self._solvers[level] = self._host.power_flow(network)
        return self._solvers[level]


def _aligned(values: pd.Series, ids: pd.Index) -> Floats:
    return np.asarray(values.reindex(ids), float)


def _worst_first(excess: Floats) -> list[int]:
    places = np.flatnonzero(excess > 0)
    return [int(place) for place in places[np.argsort(-excess[places], kind="stable")]]
