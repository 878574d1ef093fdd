"""The nominal voltage of every part of a network, from the few places that state one."""

import numpy as np

from gridrel.compiled import NONE, Flags, Floats, Ints
from gridrel.tables.schema import LINE_KINDS, LOW_VOLTAGE_KV
from gridrel.topology.adjacency import components
from gridrel.topology.graph import NetworkGraph

# Nominal voltages this close are one level, as 13.2 and 13.8 kV are, or a 22 kV winding and 20 kV.
_WIDEST_RATIO_IN_A_LEVEL = 1.101


def vertex_kv(graph: NetworkGraph) -> Floats:
    """The voltage of each vertex; NaN where nothing on its side of a transformer states one.

    A node's own voltage counts first, then that of the nodes joined to it, of a source, and of
    a section. What lies beyond a tie counts last, since the tie may be a mistake.
    """
    ends, count = graph.adjacency.ends, graph.section_count
    kv = np.full(graph.vertex_count, np.nan)
    kv[: len(graph.node_ids)] = graph.node_kv
    kv[ends[count:, 1]] = kv[graph.section_nodes[graph.device_section, graph.device_end]]
    if not np.isnan(kv).any():
        return kv
    keeps_voltage = ~graph.edges_of_kind("transformer")
    joined = keeps_voltage & graph.closed
    joined[graph.device_section[graph.is_tie]] = False
    kv = _spread(graph, kv, joined)
    return _spread(graph, kv, keeps_voltage) if graph.is_tie.any() and np.isnan(kv).any() else kv


def _spread(graph: NetworkGraph, kv: Floats, edges: Flags) -> Floats:
    """Fill each unknown voltage from what these edges join it to."""
    tables, ends = graph.tables, graph.adjacency.ends
    lines = np.flatnonzero(edges[: graph.section_count])
    level = components(ends[edges], graph.vertex_count)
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
    return np.where(np.isnan(kv), level_kv[level], kv)


def section_kv(graph: NetworkGraph) -> Floats:
    """The voltage of each section. That of a transformer is the higher of its two."""
    ends_kv = vertex_kv(graph)[graph.section_nodes]
    return np.asarray(np.fmax(ends_kv[:, 0], ends_kv[:, 1]))


def is_secondary(graph: NetworkGraph) -> Flags:
    """By section: it is of low voltage, in a network that also has lines of a higher one."""
    kv = np.fmax.reduce(graph.node_kv[graph.section_nodes], axis=1)
    is_low = np.where(np.isnan(kv), graph.tables["sections"]["kv"], kv) <= LOW_VOLTAGE_KV
    is_line = graph.edges_of_kind(*LINE_KINDS)[: graph.section_count]
    return np.asarray(is_low & np.any(is_line & ~is_low))


def device_kva_per_a(graph: NetworkGraph) -> Floats:
    """By device, the kVA of one ampere in each of its phases; NaN at an unknown voltage."""
    section = graph.device_section
    kv = vertex_kv(graph)[graph.section_nodes[section, graph.device_end]]
    return _kva_per_a(graph, section, kv)


def element_kva_per_a(graph: NetworkGraph) -> Floats:
    """The same by section, on a transformer's higher side, and then by source."""
    source_kv = vertex_kv(graph)[graph.source_vertex]
    of_sections = _kva_per_a(graph, np.arange(graph.section_count), section_kv(graph))
    return np.append(of_sections, np.where(source_kv > 0, source_kv, np.nan) * np.sqrt(3))


def _kva_per_a(graph: NetworkGraph, section: Ints, kv: Floats) -> Floats:
    phases = np.nan_to_num(graph.tables["sections"]["phases"].to_numpy()[section], nan=3)
    # A single-phase transformer may lie across two phases, and its secondary has two legs.
    has_two_wires = graph.edges_of_kind("transformer")[section] | (kv <= LOW_VOLTAGE_KV)
    phases = np.where(has_two_wires, np.maximum(phases, 2), phases)
    return np.asarray(np.where(kv > 0, kv, np.nan) * phases / np.sqrt(3))


def across_voltages(graph: NetworkGraph, node_pairs: Ints) -> Flags:
    """Whether the two nodes in each row have different voltages, so that no line may join them.

    Nodes go by their number in `graph.node_ids`. An unknown voltage differs from none.
    """
    pairs_kv = graph.node_kv[node_pairs]
    if np.isnan(pairs_kv).any() and _has_several_voltages(graph):
        pairs_kv = vertex_kv(graph)[node_pairs]
    lower_kv, higher_kv = np.sort(pairs_kv, axis=1).T
    return np.asarray((lower_kv > 0) & (higher_kv > _WIDEST_RATIO_IN_A_LEVEL * lower_kv))


def are_one_level(one_kv: Floats, other_kv: Floats) -> Flags:
    """Whether these are known, and are names of the same level."""
    higher_kv = np.maximum(one_kv, other_kv)
    return np.asarray(higher_kv <= _WIDEST_RATIO_IN_A_LEVEL * np.minimum(one_kv, other_kv))


def ties_across_voltages(graph: NetworkGraph) -> Flags:
    """By device: it is a tie between different voltages with no transformer, and cannot close."""
    is_across = graph.is_tie.copy()
    if is_across.any():
        is_across &= ~graph.edges_of_kind("transformer", "regulator")[graph.device_section]
        ends = graph.section_nodes[graph.device_section[is_across]]
        is_across[is_across] = across_voltages(graph, ends)
    return is_across


def _has_several_voltages(graph: NetworkGraph) -> bool:
    tables = (graph.tables[name] for name in ("nodes", "sources", "sections"))
    stated_kv = np.concatenate([table["kv"].to_numpy() for table in tables])
    stated_kv = stated_kv[stated_kv > 0]
    return bool(len(stated_kv) and stated_kv.max() > stated_kv.min())
