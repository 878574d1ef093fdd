"""Says where each action of a plan is, in terms that a crew can use."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from gridrel.compiled import NONE
from gridrel.planning.actions import Automate, Edit
from gridrel.planning.edits import listed
from gridrel.planning.site_tree import SiteTree
from gridrel.planning.variants import Variant
from gridrel.topology.coordinates import own_points

COLUMNS = (
    *("feeder", "section", "from_node", "to_node", "node"),
    *("km_from_source", "customers_behind", "amps_behind", "x", "y"),
)


def locations(root: Variant, plan: Sequence[int]) -> pd.DataFrame:
    """A row of COLUMNS for each action. `node` is the end of the section that the rest are of.

    Work on several sections is located where it starts, and work on several feeders nowhere.
    """
    variant = root.holding(frozenset(plan))
    assert variant is not None
    tree = variant.choices.sites
    arrays, graph = tree.arrays, tree.arrays.graph
    spots = np.array([_spot(root, tree, number) for number in plan], int).reshape(-1, 2)
    sites, nodes = spots.T
    rows, has_site, has_node = sites // 2, sites != NONE, nodes != NONE
    names = np.append(graph.node_ids.to_numpy(), np.array([None]))
    ends = np.where(has_site[:, None], graph.section_nodes[rows], NONE)
    points = np.where(has_node[:, None], own_points(arrays)[nodes], np.nan)
    columns = (
        np.array([_feeder(tree, site, node) for site, node in spots.tolist()], object),
        np.where(has_site, arrays.tables["sections"].index.to_numpy()[rows], np.array([None])),
        *names[ends].T,
        names[nodes],
        np.where(has_node, tree.node_km[nodes], np.nan),
        np.where(has_site, tree.customers[sites], np.nan),
        np.where(has_site, tree.peak_amps(sites.clip(0)), np.nan) if len(plan) else np.zeros(0),
        *points.T,
    )
    typed = (pd.Series(column, dtype=column.dtype) for column in columns)
    return pd.DataFrame(dict(zip(COLUMNS, typed, strict=True)))


def _spot(root: Variant, tree: SiteTree, number: int) -> tuple[int, int]:
    """An action's site and node, each of which may be NONE. A battery has only a node."""
    arrays, change = tree.arrays, root.choices.actions[number].change
    devices = arrays.tables["devices"]
    if isinstance(change, Automate) and change.devices[0] in devices.index:
        site = int(tree.sites_of(devices.loc[[change.devices[0]]])[0])
        return site, int(tree.node[site])
    rows = arrays.tables["sections"].index.get_indexer(list(root.sections_of(number)))
    if len(rows := rows[rows != NONE]):
        if len(np.unique(arrays.section_feeder[rows])) > 1 and isinstance(change, Edit):
            return NONE, NONE
        sites = np.where(tree.upper[rows] == NONE, 2 * rows, tree.upper[rows])
        site = int(sites[tree.rank[sites].argmin()])
        return site, int(tree.node[site])
    added = change.edits.get("add", {}) if isinstance(change, Edit) else {}
    nodes = [str(row.get("node")) for rows in added.values() for row in listed(rows)]
    return NONE, int(arrays.graph.node_ids.get_indexer(nodes)[0]) if len(nodes) == 1 else NONE


def _feeder(tree: SiteTree, site: int, node: int) -> str | None:
    """A tie between two feeders has both, as in "F1 / F2"."""
    arrays, graph, row = tree.arrays, tree.arrays.graph, site // 2
    if site == NONE:
        numbers = [] if node == NONE else [arrays.vertex_feeder[node]]
    elif row in graph.device_section[graph.is_tie]:
        numbers = arrays.vertex_feeder[graph.section_nodes[row]].tolist()
    else:
        numbers = [arrays.section_feeder[row]]
    names = dict.fromkeys(arrays.feeder_ids[number] for number in numbers if number != NONE)
    return " / ".join(names) or None
