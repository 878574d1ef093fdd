"""Lays out a network that has no coordinates, in the manner of a single-line diagram."""

import numpy as np

from gridrel.compiled import NONE, Floats, Ints
from gridrel.topology.adjacency import Tree, sums_below

_RIGHT, _DOWN = np.array([1.0, 0.0]), np.array([0.0, -1.0])
# A branch runs beside its largest sibling, and not across it, if it is this large.
_LEAST_PARALLEL_NODES, _LEAST_PARALLEL_SHARE = 5, 0.2


def tree_layout(tree: Tree, ends: Ints) -> tuple[Floats, list[Floats], Floats]:
    """Points by node; and by section, its path and the stretch of it that devices sit on.

    The largest branch at a node runs straight on, and laterals leave at right angles. Each
    branch has a box of its own, so no two sections of the tree cross.
    """
    steps, turns, breadth = _steps(tree)
    points, is_upright = np.zeros((len(steps), 2)), np.zeros(len(steps), bool)
    routes, used = {}, 0.0
    for node in tree.order:
        if (parent := tree.parent[node]) == NONE:
            points[node], used = used * _DOWN, used + breadth[node]
            continue
        forward, sideways = (_DOWN, _RIGHT) if is_upright[parent] else (_RIGHT, _DOWN)
        start, (along, across) = points[parent], steps[node]
        points[node] = start + along * forward + across * sideways
        is_upright[node] = is_upright[parent] ^ turns[node]
        if turns[node] and along:
            fork = start + 0.3 * sideways
            corners = [fork, fork + along * forward]
        else:
            corners = [start + across * sideways] if along and across else []
        routes[tree.via[node]] = node, np.array([start, *corners, points[node]])

    paths, rails = [], np.empty((len(ends), 2, 2))
    for section, (one, other) in enumerate(ends):
        if section in routes:
            node, path = routes[section]
            rails[section] = path[-2:] if node == other else path[:-3:-1]
        else:
            # It closes a loop. Run it between the rows and columns, clear of other sections.
            first, last = points[[one, other]] + (_RIGHT + _DOWN) / 2
            corner = np.array([last[0], first[1]])
            path = np.array([points[one], first, corner, last, points[other]])
            is_wide = abs(last[0] - first[0]) > abs(last[1] - first[1])
            rails[section] = (first, corner) if is_wide else (corner, last)
        paths.append(path)
    return points, paths, rails


def _steps(tree: Tree) -> tuple[Floats, list[bool], list[int]]:
    """By node: the step from its parent, along and across the parent's direction; whether it
    turns from that direction; and the breadth of its box."""
    count = len(tree.parent)
    size = sums_below(tree, np.ones(count))
    children: list[list[int]] = [[] for _ in range(count + 1)]  # the last holds the roots
    for node in np.argsort(-size, kind="stable").tolist():
        children[tree.parent[node]].append(node)
    steps, turns = np.zeros((count, 2)), [False] * count
    length, breadth = [1] * count, [1] * count
    for node in tree.order[::-1].tolist():
        if not children[node]:
            continue
        main, *others = children[node]
        least = max(_LEAST_PARALLEL_NODES, _LEAST_PARALLEL_SHARE * float(size[main]))
        is_busbar = tree.parent[node] == NONE  # its branches are feeders, however small
        parallel = [child for child in others if is_busbar or size[child] >= least]
        along, across = len(parallel[:1]), breadth[main]
        for child in reversed(others[len(parallel) :]):
            steps[child], turns[child] = (along, 1), True
            along, across = along + breadth[child], max(across, 1 + length[child])
        steps[main, 0] = max(along, 1)
        length[node] = max(along, 1) + length[main]
        for child in parallel:
            steps[child] = 1, across
            across, length[node] = across + breadth[child], max(length[node], 1 + length[child])
        breadth[node] = across
    return steps, turns, breadth
