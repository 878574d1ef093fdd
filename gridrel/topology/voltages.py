"""The nominal voltage of every part of a network, from the few places that state one."""

import numpy as np

from gridrel.compiled import NONE, Floats
from gridrel.topology.adjacency import components
from gridrel.topology.graph import NetworkGraph


def vertex_kv(graph: NetworkGraph) -> Floats:
    """The voltage of each vertex; NaN where nothing on its side of a transformer states one.

    A node's own voltage counts first, then that of the nodes joined to it, of a source, and of
    a section.
    """
    tables, ends, count = graph.tables, graph.adjacency.ends, graph.section_count
    kv = np.full(graph.vertex_count, np.nan)
    kv[: len(graph.node_ids)] = graph.node_kv
    kv[ends[count:, 1]] = kv[graph.section_nodes[graph.device_section, graph.device_end]]
    if not (is_unknown := np.isnan(kv)).any():
        return kv
    keeps_voltage = ~graph.edges_of_kind("transformer")
    lines = np.flatnonzero(keeps_voltage[:count])
    level = components(ends[keeps_voltage], graph.vertex_count)
    level_kv = np.full(level.max() + 1, np.nan)
    for vertices, stated_kv in (
        (ends[lines, 0], tables["sections"]["kv"].to_numpy()[lines]),
        (graph.source_vertex, tables["sources"]["kv"].to_numpy()),
        (np.arange(len(kv)), kv),
    ):
        highest_kv = np.full(len(level_kv), float(NONE))
        is_stated = stated_kv > 0
        np.maximum.at(highest_kv, level[vertices[is_stated]], stated_kv[is_stated])
        level_kv = np.where(highest_kv > 0, highest_kv, level_kv)
    return np.where(is_unknown, level_kv[level], kv)


def section_kv(graph: NetworkGraph) -> Floats:
    """The voltage of each section. That of a transformer is the higher of its two."""
    ends_kv = vertex_kv(graph)[graph.section_nodes]
    return np.asarray(np.fmax(ends_kv[:, 0], ends_kv[:, 1]))
