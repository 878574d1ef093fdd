"""Guesses the protection and switches that a model leaves out."""

import numpy as np

from gridrel.compiled import NONE, Flags, Ints
from gridrel.messages.message import Message
from gridrel.model.rows import ENDS, add_new, graph_of
from gridrel.model.settings import Settings
from gridrel.tables.cells import Findings
from gridrel.tables.schema import LINE_KINDS
from gridrel.tables.validation import Tables
from gridrel.topology.adjacency import components, inherited
from gridrel.topology.feeders import MESHED_KV, Layout
from gridrel.topology.graph import BREAKER, NetworkGraph
from gridrel.topology.loops import Loops
from gridrel.topology.voltages import section_kv

_Row = dict[str, str]


def guess_mesh_breakers(tables: Tables, findings: Findings) -> None:
    """Add a breaker at each line end of a high-voltage mesh that is drawn with no switchgear."""
    nodes, sections = tables["nodes"], tables["sections"]
    high = nodes["id"].to_numpy()[nodes["kv"].to_numpy() >= MESHED_KV]
    if len(high) < 2 or sections["kind"][sections["to_node"].isin(high)].isin(LINE_KINDS).sum() < 2:
        return
    graph = graph_of(tables)
    layout, count, ends = Layout(graph), graph.section_count, graph.adjacency.ends
    is_high = section_kv(graph) >= MESHED_KV
    on_loop = Loops(graph, layout).edges
    lowest_kv = graph.node_kv[graph.section_nodes].min(axis=1)
    joins = is_high & (~layout.is_transformer | (lowest_kv >= MESHED_KV))
    joins = np.concatenate((joins, joins[graph.device_section] & ~graph.is_tie))
    mesh = components(ends[joins], graph.vertex_count)[ends[:, 0]]
    is_line = layout.is_line & is_high
    is_switchgear = (joins & on_loop)[count:] & ~layout.is_transformer[graph.device_section]
    bare = np.setdiff1d(mesh[:count][is_line & on_loop[:count]], mesh[count:][is_switchgear])
    rows = _at_bare_ends(graph, "breaker", is_line & np.isin(mesh[:count], bare))
    _add(tables, rows, "mesh_breakers_guessed", findings)


def guess_protection(tables: Tables, settings: Settings, findings: Findings) -> None:
    """Add a breaker at each bare feeder head, and a fuse on each bare distribution transformer."""
    graph = graph_of(tables)
    layout = Layout(graph)
    if settings.guess_feeder_breakers:
        _add(tables, _feeder_breakers(graph, layout, findings), "breakers_guessed", findings)
    if settings.guess_transformer_fuses:
        bare = layout.is_distribution_transformer & ~_has_own_protection(graph)[layout.upper]
        _add(tables, _rows(graph, "fuse", bare, graph.upstream_end), "fuses_guessed", findings)


def guess_line_switches(tables: Tables, findings: Findings) -> None:
    """Add a disconnector at each line end with no device, or a breaker in a closed loop."""
    graph = graph_of(tables)
    layout = Layout(graph)
    on_loop = Loops(graph, layout).edges[: graph.section_count]
    for kind, lines in (("breaker", on_loop), ("disconnector", ~on_loop)):
        rows = _at_bare_ends(graph, kind, layout.is_line & lines)
        _add(tables, rows, f"line_{kind}s_guessed", findings)


def _add(tables: Tables, rows: list[_Row], code: str, findings: Findings) -> None:
    if names := add_new(tables, "devices", rows):
        findings.assumptions.append(Message(code, names=names))


def _feeder_breakers(graph: NetworkGraph, layout: Layout, findings: Findings) -> list[_Row]:
    """A breaker of a transformer, or one that several lines share, protects only their busbar."""
    count = graph.section_count
    off_transformers = graph.is_protective & ~layout.is_transformer[graph.device_section]
    nearest = layout.nearest_above(np.concatenate((layout.is_transformer, off_transformers)))
    guard = np.where(layout.in_substation & (nearest >= count), nearest - count, NONE)
    # A line that closes a loop between two busbars is a feeder head at both ends.
    returns = layout.is_line & layout.in_substation[layout.lower]
    guards = np.concatenate((guard[layout.upper[layout.is_head]], guard[layout.lower[returns]]))
    above = guard[graph.adjacency.ends[count:]]  # of each device: itself, and the next one up
    outer = np.where(above[:, 0] == np.arange(len(above)), above[:, 1], above[:, 0])
    outlets = np.append(guards, guard[layout.upper[layout.is_substation_transformer]])
    served = np.zeros(len(above), int)
    while len(outlets := outlets[outlets != NONE]):
        served += np.bincount(outlets, minlength=len(served))
        outlets = outer[outlets]
    is_shared = served > 1
    of_busbar = is_shared & (graph.device_kind == BREAKER)
    bare = np.append(of_busbar, True)[guard]

    breakers = _rows(graph, "breaker", layout.is_head & bare[layout.upper], graph.upstream_end)
    for row in _rows(graph, "breaker", returns & bare[layout.lower], 1 - graph.upstream_end):
        breakers.append(row | {"id": f"{row['id']}.{row['end']}"})
    if len(common := guards[np.append(is_shared & ~of_busbar, False)[guards]]):
        names = graph.tables["devices"].index[np.unique(common)].tolist()
        findings.assumptions.append(Message("heads_share_a_device", count=len(common), names=names))
    return breakers


def _rows(graph: NetworkGraph, kind: str, sections: Flags, ends: Ints) -> list[_Row]:
    ids = graph.tables["sections"].index[sections]
    return [
        {"id": f"{kind}.{section}", "kind": kind, "section": section, "end": ENDS[end]}
        for section, end in zip(ids, ends[sections], strict=True)
    ]


def _at_bare_ends(graph: NetworkGraph, kind: str, sections: Flags) -> list[_Row]:
    is_bare = np.repeat(sections[:, None], 2, axis=1)
    is_bare[graph.device_section, graph.device_end] = False
    rows, ends = np.nonzero(is_bare)
    sites = zip(graph.tables["sections"].index[rows], (ENDS[end] for end in ends), strict=True)
    return [
        {"id": f"{kind}.{section}.{end}", "kind": kind, "section": section, "end": end}
        for section, end in sites
    ]


def _has_own_protection(graph: NetworkGraph) -> Flags:
    """By vertex: a protective device above serves nothing but what lies beyond the vertex."""
    tree = graph.normal_tree
    serves_more = np.diff(graph.adjacency.first) > 2
    serves_more[graph.load_vertex] = True
    protective = graph.section_count + np.flatnonzero(graph.is_protective)
    marks = np.where(serves_more, 0, np.where(np.isin(tree.via, protective), 1, NONE))
    return np.equal(inherited(tree, marks), 1)
