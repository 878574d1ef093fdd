"""Where each node and section lies on a map: at the host's coordinates, or else in a tree.

A map needs coordinates for more than half of the nodes, or of those above 1 kV. They are taken for
longitude and latitude if they are in that range, and the lines' lengths fit that reading. A node
with none, or far from all the rest, is drawn at the nearest connected node that has them. An island
with none is not drawn.
"""

from typing import NamedTuple

import numpy as np

from gridrel.compiled import Floats, Ints
from gridrel.report.tree_layout import tree_layout
from gridrel.tables.schema import LOW_VOLTAGE_KV
from gridrel.topology.adjacency import Tree, components, link, search
from gridrel.topology.arrays import NetworkArrays
from gridrel.topology.coordinates import are_degrees, open_sections, own_points, with_borrowed
from gridrel.topology.graph import NetworkGraph


class Drawing(NamedTuple):
    points: Floats  # by node; NaN for an island that has no coordinates
    paths: list[Floats]  # by section
    rails: Floats  # [section, end, x or y]: the stretch of the path on which its devices sit
    aspect: float | None  # None for a tree, which has no scale
    borrowed: int  # how many nodes have no usable coordinates of their own


def drawing_of(arrays: NetworkArrays) -> Drawing:
    graph = arrays.graph
    ends, points = graph.section_nodes, own_points(arrays)
    placed = ~np.isnan(points[:, 0])
    # Hosts often give no coordinates below a distribution transformer.
    primary = ~(graph.node_kv <= LOW_VOLTAGE_KV)
    is_enough = 2 * placed.sum() > len(points) or 2 * placed[primary].sum() > primary.sum()
    if not is_enough or not np.ptp(points[placed], axis=0).any():
        return Drawing(*tree_layout(_tree(arrays), ends), None, 0)
    # A degree of longitude shrinks toward the poles.
    latitude = points[placed, 1].mean() if are_degrees(arrays, points) else 0
    aspect = float(1 / np.cos(np.radians(latitude)))
    points = with_borrowed(arrays, points)
    return Drawing(points, list(points[ends]), points[ends], aspect, int(np.sum(~placed)))


def device_points(drawing: Drawing, graph: NetworkGraph) -> Floats:
    site = 2 * graph.device_section + graph.device_end
    order = np.lexsort((graph.device_kind, site))
    rank = np.empty(len(site))  # among the devices that share one end of a section
    rank[order] = np.arange(len(site)) - np.searchsorted(site[order], site[order])
    return _near_end(drawing, graph.device_section, graph.device_end, rank)


def site_points(drawing: Drawing, sections: Ints, ends: Ints) -> Floats:
    """Where a device is drawn on each of these sections, at its from (0) or to (1) end."""
    return _near_end(drawing, sections, ends, np.zeros(len(sections)))


def _near_end(drawing: Drawing, section: Ints, end: Ints, rank: Floats) -> Floats:
    """A device is drawn a little way into its section, beyond any others at that end."""
    near, far = drawing.rails[section, end], drawing.rails[section, 1 - end]
    return np.asarray(near + np.minimum(0.26 + 0.11 * rank, 0.48)[:, None] * (far - near))


def _tree(arrays: NetworkArrays) -> Tree:
    """It grows from the sources that serve load. A standby source hangs from its tie."""
    graph, is_open = arrays.graph, open_sections(arrays)
    node_count, sources = len(graph.node_ids), graph.starts
    adjacency = link(graph.section_nodes, node_count, np.arange(graph.section_count))
    part = components(adjacency.ends[~is_open], node_count)
    serving = sources[np.isin(part[sources], part[arrays.load_vertex])]
    island = components(adjacency.ends, node_count)
    firsts = np.unique(island, return_index=True)[1]
    roots = np.concatenate((serving, firsts[~np.isin(island[firsts], island[serving])]))
    return search(adjacency, np.ones(len(is_open), bool), roots, is_open)
