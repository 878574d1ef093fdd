"""The setting `open_loops`: opens each stray loop at its farthest point from the source.

Distance is in km. A fuse or recloser that the loop bypasses stays closed, and the loop is opened
elsewhere.
"""

import numpy as np

from gridrel.compiled import NONE, Ints
from gridrel.messages.message import Message
from gridrel.model.rows import ENDS, add_new, assign, graph_of, unused_names
from gridrel.tables.cells import Findings
from gridrel.tables.validation import Tables
from gridrel.topology.feeders import Layout
from gridrel.topology.graph import DISCONNECTOR, NetworkGraph
from gridrel.topology.loops import Loops


def open_loops(tables: Tables, findings: Findings, *, guess_switches: bool = False) -> None:
    """Change typed tables in place. A switch at the open point becomes a tie.

    A section with no switch stays, fed from its nearer end. With `guess_switches` it gets an
    open disconnector at the other, as any line end would.
    """
    graph = graph_of(tables)
    stray = Loops(graph, Layout(graph)).stray
    if not len(stray.sections):
        return
    switches = _switches_at(graph, stray.sections, stray.far_ends)
    opened = switches[switches != NONE]
    assign(tables["devices"], "normally_open", opened, True)
    ties = graph.tables["devices"].index[opened].tolist()
    rows, ends = stray.sections[switches == NONE], stray.far_ends[switches == NONE]
    lines = graph.tables["sections"].index[rows].tolist()
    if guess_switches:
        tie = {"kind": "disconnector", "normally_open": True}
        sites = zip(lines, (ENDS[end] for end in ends), strict=True)
        new = [tie | {"id": f"disconnector.{s}.{e}", "section": s, "end": e} for s, e in sites]
        ties += add_new(tables, "devices", new)
    elif lines:
        _detach(tables, graph, rows, ends)
        findings.assumptions.append(Message("loops_opened_on_lines", names=lines))
    if ties:
        findings.assumptions.append(Message("loops_opened_at_switches", names=ties))


def _switches_at(graph: NetworkGraph, sections: Ints, far_ends: Ints) -> Ints:
    """For each of these sections, the device that opens it; NONE where there is none."""
    device_at = np.full((graph.section_count, 2), NONE)
    # Of devices in series, a disconnector is the one to open.
    by_kind = graph.device_order[np.argsort(graph.device_kind[graph.device_order], kind="stable")]
    device_at[graph.device_section[by_kind], graph.device_end[by_kind]] = by_kind
    # A switch that is a section of its own counts where nothing else lies between the two.
    nodes = graph.section_nodes
    users = (nodes.ravel(), graph.load_vertex, graph.source_vertex, graph.generator_vertex)
    is_joint = np.bincount(np.concatenate(users)) == 2
    is_switch = graph.edges_of_kind("switch")[graph.device_section]
    switches = by_kind[(is_switch & (graph.device_kind == DISCONNECTOR))[by_kind]]
    switch_at = np.full(len(is_joint), NONE)
    switch_at[nodes[graph.device_section[switches]]] = switches[:, None]
    switch_at[~is_joint] = NONE

    found = np.full(len(sections), NONE)
    for options in (
        *(device_at[sections, ends] for ends in (far_ends, 1 - far_ends)),
        *(switch_at[nodes[sections, ends]] for ends in (far_ends, 1 - far_ends)),
    ):
        found = np.where(found == NONE, options, found)
    return found


def _detach(tables: Tables, graph: NetworkGraph, rows: Ints, ends: Ints) -> None:
    """Move these ends of sections to new nodes, with the places and voltages of the old ones."""
    wanted = [f"{id_}.open" for id_ in graph.tables["sections"].index[rows]]
    loose = np.array(unused_names(wanted, graph.node_ids), dtype=object)
    for end, name in enumerate(ENDS):
        assign(tables["sections"], f"{name}_node", rows[ends == end], loose[ends == end])
    left = graph.node_ids[graph.section_nodes[rows, ends]]
    copies = graph.tables["nodes"].reindex(left).assign(id=loose)
    add_new(tables, "nodes", copies[left.isin(tables["nodes"]["id"])].to_dict("records"))
