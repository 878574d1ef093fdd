"""Which of the nodes' coordinates can be used, and what their unit is."""

import numpy as np

from gridrel.compiled import NONE, Flags, Floats
from gridrel.topology.adjacency import inherited, link, search
from gridrel.topology.arrays import NetworkArrays

KM_PER_DEGREE = 111.2


def own_points(arrays: NetworkArrays) -> Floats:
    """By node, its x and y; NaN where it has none, or only a placeholder such as 0,0."""
    points = arrays.tables["nodes"][["x", "y"]].reindex(arrays.graph.node_ids).to_numpy(float)
    return np.where(_usable(points)[:, None], points, np.nan)


def with_borrowed(arrays: NetworkArrays, points: Floats) -> Floats:
    """A node with no point takes that of the nearest connected node that has one."""
    ends, is_placed = arrays.graph.section_nodes, ~np.isnan(points[:, 0])
    adjacency = link(ends, len(points), np.arange(len(ends)))
    every = np.ones(len(ends), bool)
    spread = search(adjacency, every, np.flatnonzero(is_placed), open_sections(arrays))
    nearest = inherited(spread, np.where(is_placed, np.arange(len(points)), NONE))
    return np.where((nearest != NONE)[:, None], points[nearest], np.nan)


def open_sections(arrays: NetworkArrays) -> Flags:
    graph = arrays.graph
    return np.isin(np.arange(graph.section_count), graph.device_section[graph.is_tie])


def km_per_unit(arrays: NetworkArrays, points: Floats) -> float | None:
    """The unit of x and y, as the lines' lengths tell it. None if no line does."""
    ends = arrays.graph.section_nodes
    spans = np.hypot(*(points[ends[:, 0]] - points[ends[:, 1]]).T)
    lengths_km = arrays.tables["sections"]["length_km"].to_numpy(float)
    is_measured = (spans > 0) & (lengths_km > 0)
    return (
        float(np.median(lengths_km[is_measured] / spans[is_measured]))
        if is_measured.any()
        else None
    )


def are_degrees(arrays: NetworkArrays, points: Floats) -> bool:
    """Whether x and y are longitude and latitude. A sketch's small numbers fit the globe too."""
    placed = points[~np.isnan(points).any(axis=1)]
    if not len(placed) or (np.abs(placed) > (180, 90)).any():
        return False
    if (scale := km_per_unit(arrays, points)) is None:
        return bool(np.ptp(placed, axis=0).max() < 2)
    # Lines wind, and a degree of longitude shrinks toward the poles.
    return 0.3 < scale / KM_PER_DEGREE < 3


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
