"""Swaps a network's devices without validating and rebuilding the rest.

A search tries thousands of sets of devices, and rebuilding costs many times the FMEA.
"""

import copy

import numpy as np
import pandas as pd

from gridrel.compiled import Flags, Ints
from gridrel.model.network import Network, arrays_of, tables_of
from gridrel.topology.adjacency import link
from gridrel.topology.arrays import NetworkArrays, running_totals, sums_by
from gridrel.topology.graph import DISCONNECTOR, SERIES_ORDER, NetworkGraph
from gridrel.topology.open_lines import as_worked
from gridrel.topology.zones import Zones

_FIGURES = pd.Index(["operate_h", "reset_h", "success", "fuse_saving"])


def with_valid_devices(network: Network, devices: pd.DataFrame) -> Network:
    """`network.replace(devices=devices)`, for a table that is typed and valid as it stands."""
    changed = network.replace()
    changed._tables, changed._arrays = tables_of(network) | {"devices": devices}, None
    return changed


class Rewiring:
    """Makes networks that are fit only for the effects of faults under ideal transfer."""

    def __init__(self, network: Network, device: dict[str, object]) -> None:
        self._network, self._arrays = network, arrays_of(network)
        self._kind = SERIES_ORDER.index(str(device["kind"]))
        devices = as_worked(self._arrays.tables["devices"])
        old = devices.assign(fuse_saving=devices["fuse_saving"].eq(True))[_FIGURES].to_numpy(float)
        self._figures = np.vstack((old, np.array([device[name] for name in _FIGURES], float)))

    def network(self, kept: Flags, sections: Ints) -> Network:
        """With the `kept` devices, and a new one at the upstream end of each section."""
        arrays: NetworkArrays = copy.copy(self._arrays)
        arrays.graph = self._graph(kept, sections)
        figures = self._figures[np.append(np.flatnonzero(kept), np.full(len(sections), -1))]
        arrays.zones = zones = Zones(arrays.graph, pd.DataFrame(figures, columns=_FIGURES))
        arrays.load_zone = zones.of_vertex[arrays.load_vertex]
        arrays.zone_weights = sums_by(arrays.load_zone, arrays.weights, zones.count)
        arrays.weights_before = running_totals(arrays.zone_weights)
        arrays.loads_before = running_totals(np.bincount(arrays.load_zone, minlength=zones.count))
        network = self._network.replace()
        network._arrays = arrays
        return network

    def _graph(self, kept: Flags, sections: Ints) -> NetworkGraph:
        old, new = self._arrays.graph, copy.copy(self._arrays.graph)
        for searched in ("normal_tree", "upstream_end"):
            vars(new).pop(searched, None)
        each = np.ones(len(sections), bool)
        new.device_section = np.append(old.device_section[kept], sections)
        new.device_end = np.append(old.device_end[kept], old.upstream_end[sections])
        new.device_kind = np.append(old.device_kind[kept], each * self._kind)
        new.is_tie = np.append(old.is_tie[kept], ~each)
        new.is_protective = np.append(old.is_protective[kept], each & (self._kind != DISCONNECTOR))
        new.closed = np.append(old.closed[: old.section_count], ~new.is_tie)
        rank = np.argsort(old.device_order)[kept]
        new.device_order = np.append(np.argsort(rank), len(rank) + np.arange(len(sections)))
        new.vertex_count = len(old.node_ids) + len(new.is_tie)
        new.adjacency = link(new._edge_ends(), new.vertex_count, np.arange(len(new.closed)))
        return new
