"""Where each node and section lies on a map: at the host's coordinates, or else in a tree."""

from typing import NamedTuple

import numpy as np

from gridrel.model.compiled import NONE, Flags, Floats, Ints
from gridrel.model.grid import Grid
from gridrel.model.links import Links, Tree, components, inherited, link, search

_LOW_VOLTAGE_KV = 1.0


class Drawing(NamedTuple):
    points: Floats  # by node; NaN for an island that has no coordinates
    paths: list[Floats]  # by section
    rails: Floats  # [section, end, x or y]: the stretch of the path on which its devices sit
    aspect: float | None  # None for a tree, which has no scale
    borrowed: int  # how many nodes have no usable coordinates of their own


def drawing_of(grid: Grid) -> Drawing:
    circuit = grid.circuit
    ends, node_count = circuit.section_nodes, len(circuit.node_ids)
    links = link(ends, node_count, np.arange(len(ends)))
    is_open = open_sections(grid)
    points = grid.tables["nodes"][["x", "y"]].reindex(circuit.node_ids).to_numpy(float)
    placed = _usable(points)
    # Hosts often give no coordinates below a distribution transformer.
    primary = ~(circuit.node_kv <= _LOW_VOLTAGE_KV)
    is_enough = 2 * placed.sum() > node_count or 2 * placed[primary].sum() > primary.sum()
    if not is_enough or not np.ptp(points[placed], axis=0).any():
        return _as_tree(links, _tree(grid, links, is_open))
    spread = search(links, np.ones(len(ends), bool), np.flatnonzero(placed), is_open)
    nearest = inherited(spread, np.where(placed, np.arange(node_count), NONE))
    points = np.where((nearest != NONE)[:, None], points[nearest], np.nan)
    rails = points[ends]
    return Drawing(points, list(rails), rails, _aspect(points[placed]), int(np.sum(~placed)))


def open_sections(grid: Grid) -> Flags:
    circuit = grid.circuit
    return np.isin(np.arange(circuit.section_count), circuit.device_section[circuit.is_tie])


def sums_below(tree: Tree, amounts: Floats) -> Floats:
    """For each vertex, the sum over it and all that hangs from it."""
    sums, parents = amounts.tolist(), tree.parent.tolist()
    for vertex in tree.order[::-1].tolist():
        if parents[vertex] != NONE:
            sums[parents[vertex]] += sums[vertex]
    return np.array(sums, float)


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


def _tree(grid: Grid, links: Links, is_open: Flags) -> Tree:
    """It grows from the sources that serve load. A standby source hangs from its tie."""
    node_count, sources = len(links.first) - 1, grid.circuit.starts
    part = components(links.ends[~is_open], node_count)
    serving = sources[np.isin(part[sources], part[grid.load_vertex])]
    island = components(links.ends, node_count)
    firsts = np.unique(island, return_index=True)[1]
    roots = np.concatenate((serving, firsts[~np.isin(island[firsts], island[serving])]))
    return search(links, np.ones(len(is_open), bool), roots, is_open)


def _as_tree(links: Links, tree: Tree) -> Drawing:
    points = _tree_points(tree)
    rails = points[links.ends]
    paths = []
    for section, ends in enumerate(links.ends):
        rail, is_child = rails[section], tree.via[ends] == section
        if is_child.any():
            child = int(is_child.argmax())
            start = rail[1 - child].copy()
            rail[1 - child, 1] = rail[child, 1]
            paths.append(np.array([start, rail[1 - child], rail[child]]))
        else:
            # It closes a loop. Run it between the rows and columns, clear of other sections.
            left, right = rail[np.argsort(rail[:, 0])]
            aside = left[0] + 0.15, right[0] + 0.15
            level = min(left[1], right[1]) - 0.45
            corners = [(aside[0], left[1] - 0.2), (aside[0], level), (aside[1], level)]
            paths.append(np.array([left, *corners, (aside[1], right[1] - 0.2), right]))
            rail += (0.15, 0)
            rail[:, 1] = level
    return Drawing(points, paths, rails, None, 0)


def _tree_points(tree: Tree) -> Floats:
    """A column for each step from the source. The largest branch keeps its parent's row."""
    count = len(tree.parent)
    is_leaf = ~np.isin(np.arange(count), tree.parent)
    rows_needed, size = sums_below(tree, is_leaf.astype(float)), sums_below(tree, np.ones(count))
    depth: Ints = np.zeros(count + 1, np.int64)  # the last is the parent of the roots
    for node in tree.order:
        depth[node] = depth[tree.parent[node]] + 1
    row, next_row = np.zeros(count), np.zeros(count + 1)
    for node in np.lexsort((-size, depth[:-1])):
        row[node] = next_row[node] = next_row[tree.parent[node]]
        next_row[tree.parent[node]] += rows_needed[node]
    return np.column_stack((depth[:-1], -row))
