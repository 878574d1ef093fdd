"""Where each node and section lies on a map: at the host's coordinates, or else in a tree."""

from typing import NamedTuple

import numpy as np

from gridrel.compiled import NONE, Flags, Floats
from gridrel.model.schema import LOW_VOLTAGE_KV
from gridrel.report.tree_layout import tree_layout
from gridrel.topology.adjacency import Adjacency, Tree, components, inherited, link, search
from gridrel.topology.arrays import NetworkArrays


class Drawing(NamedTuple):
    points: Floats  # by node; NaN for an island that has no coordinates
    paths: list[Floats]  # by section
    rails: Floats  # [section, end, x or y]: the stretch of the path on which its devices sit
    aspect: float | None  # None for a tree, which has no scale
    borrowed: int  # how many nodes have no usable coordinates of their own


def drawing_of(arrays: NetworkArrays) -> Drawing:
    graph = arrays.graph
    ends, node_count = graph.section_nodes, len(graph.node_ids)
    adjacency = link(ends, node_count, np.arange(len(ends)))
    is_open = open_sections(arrays)
    points = arrays.tables["nodes"][["x", "y"]].reindex(graph.node_ids).to_numpy(float)
    placed = _usable(points)
    # Hosts often give no coordinates below a distribution transformer.
    primary = ~(graph.node_kv <= LOW_VOLTAGE_KV)
    is_enough = 2 * placed.sum() > node_count or 2 * placed[primary].sum() > primary.sum()
    if not is_enough or not np.ptp(points[placed], axis=0).any():
        return Drawing(*tree_layout(_tree(arrays, adjacency, is_open), ends), None, 0)
    spread = search(adjacency, np.ones(len(ends), bool), np.flatnonzero(placed), is_open)
    nearest = inherited(spread, np.where(placed, np.arange(node_count), NONE))
    points = np.where((nearest != NONE)[:, None], points[nearest], np.nan)
    rails = points[ends]
    return Drawing(points, list(rails), rails, _aspect(points[placed]), int(np.sum(~placed)))


def open_sections(arrays: NetworkArrays) -> Flags:
    graph = arrays.graph
    return np.isin(np.arange(graph.section_count), graph.device_section[graph.is_tie])


def _usable(points: Floats) -> Flags:
    """Leaves out placeholders, such as 0,0, that would shrink the rest of the map to a dot."""
    usable: Flags = np.asarray(np.isfinite(points).all(axis=1))
    at_origin = (points == 0).all(axis=1)
    others = points[usable & ~at_origin]
    if len(others) > 1:
        is_far = np.hypot(*others.T).min() > 3 * np.hypot(*np.ptp(others, axis=0))
        if is_far or at_origin.sum() > max(4, len(others) / 10):
            usable &= ~at_origin
    if usable.sum() >= 20:
        low, middle, high = np.percentile(points[usable], (10, 50, 90), axis=0)
        if width := np.hypot(*(high - low)):
            usable &= np.hypot(*(points - middle).T) < 20 * width
    return usable


def _aspect(points: Floats) -> float:
    """Small spans within the range of degrees are degrees, whose longitude shrinks poleward."""
    in_degrees = (np.abs(points) <= (180, 80)).all() and np.ptp(points, axis=0).max() < 2
    return float(1 / np.cos(np.radians(points[:, 1].mean()))) if in_degrees else 1.0


def _tree(arrays: NetworkArrays, adjacency: Adjacency, is_open: Flags) -> Tree:
    """It grows from the sources that serve load. A standby source hangs from its tie."""
    node_count, sources = len(adjacency.first) - 1, arrays.graph.starts
    part = components(adjacency.ends[~is_open], node_count)
    serving = sources[np.isin(part[sources], part[arrays.load_vertex])]
    island = components(adjacency.ends, node_count)
    firsts = np.unique(island, return_index=True)[1]
    roots = np.concatenate((serving, firsts[~np.isin(island[firsts], island[serving])]))
    return search(adjacency, np.ones(len(is_open), bool), roots, is_open)
