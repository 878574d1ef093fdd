"""What a map points at with a number or a letter: the actions of a plan, and the weak spots."""

from collections.abc import Sequence
from string import ascii_uppercase
from typing import NamedTuple

import numpy as np
import pandas as pd

from gridrel.compiled import NONE, Floats, Ints
from gridrel.report.layout import Drawing, device_points, site_points
from gridrel.topology.arrays import NetworkArrays

# Where a badge may stand, in badge widths across and up from its site. It takes the first free one.
BADGE_OFFSETS = [
    (round(reach * np.sin(angle), 2), round(-reach * np.cos(angle), 2))
    for reach in (1.0, 1.9, 2.8)
    for angle in np.radians([0, 180, 90, 270, 45, 315, 135, 225])
]


class Mark(NamedTuple):
    """One action of a plan: a device on a section, or work on some lines."""

    label: str
    section: str | None
    end: str | None = None  # "from" or "to"; by default, the end that feeds the section
    lines: tuple[str, ...] = ()  # those that are built, uprated or trimmed
    what: str = ""
    where: str = ""


class Site(NamedTuple):
    """Where a mark is drawn."""

    label: str
    point: Floats  # NaN where it has no place on the map
    lines: Sequence[Floats] = ()


def site_of(
    mark: Mark, arrays: NetworkArrays, drawing: Drawing, planned: pd.DataFrame | None = None
) -> Site:
    """`planned` is the sections table with the plan, for a new line on the map of today."""
    ids, graph = arrays.tables["sections"].index, arrays.graph

    def path_of(section: str) -> Floats:
        if section in ids:
            return np.asarray(drawing.paths[ids.get_loc(section)])
        ends = [None] if planned is None else planned.loc[section, ["from_node", "to_node"]]
        nodes = graph.node_ids.get_indexer(ends)
        return np.where(nodes[:, None] == NONE, np.nan, drawing.points[nodes])

    if not mark.lines and mark.section in ids:
        row = ids.get_loc(mark.section)
        end = max(graph.upstream_end[row], 0) if mark.end is None else int(mark.end == "to")
        return Site(mark.label, site_points(drawing, np.array([row]), np.array([end]))[0])
    paths = map(path_of, mark.lines or filter(None, [mark.section]))
    if not (drawn := [path for path in paths if not np.isnan(path).any()]):
        return Site(mark.label, np.full(2, np.nan))
    # The number goes on the line that is nearest the middle of them all.
    middles = np.array([path[-2:].mean(axis=0) for path in drawn])
    central = np.linalg.norm(middles - middles.mean(axis=0), axis=1).argmin()
    return Site(mark.label, middles[central], drawn if mark.lines else ())


def letters(count: int) -> list[str]:
    """The labels of the weak spots, worst first. Numbers are a plan's."""
    return list(ascii_uppercase[:count])


def weak_spot_sites(zones: pd.DataFrame, arrays: NetworkArrays, drawing: Drawing) -> list[Site]:
    """Each of these rows of a result's `zones`, at the device or source that heads it."""
    graph = arrays.graph
    points = np.concatenate((device_points(drawing, graph), drawing.points[graph.source_vertex]))
    return list(map(Site, letters(len(zones)), points[head_rows(zones, arrays)]))


def head_rows(zones: pd.DataFrame, arrays: NetworkArrays) -> Ints:
    """The head of each of a result's `zones`: its row among the devices, and then the sources."""
    devices, sources = arrays.tables["devices"].index, arrays.tables["sources"].index
    names = [*devices, *(f"source {name}" if name in devices else name for name in sources)]
    return np.asarray(pd.Index(names).get_indexer(zones.index))
