"""Which way each device can feed, given the phases of the sections around it.

A section counts with no more phases than its normal supply has. Phases then only fall with the
distance from a source, and whether a device can feed a zone follows from its own two ends: each
must have as many phases as the zone needs. That is its widest section, or the widest path that
runs through one of its nodes.
"""

from typing import NamedTuple

import numpy as np

from gridrel.compiled import NONE, Flags, Ints
from gridrel.topology.adjacency import search
from gridrel.topology.graph import NetworkGraph
from gridrel.topology.zones import Zones


class Phases(NamedTuple):
    """What the phases of a network's sections allow."""

    needed: Ints  # by zone
    at_vertex: Ints  # how many are live there while its zone is fed
    feeds: Flags  # [device, end]: whether it can feed the zone at that end from the other
    highest_fed: Ints  # by zone: the highest zone that it can feed backward, perhaps itself
    overstated: Ints  # the sections that are said to have more phases than their supply


def phases_of(graph: NetworkGraph, zones: Zones) -> Phases:
    """Work out what a network's `phases` column allows."""
    given = graph.tables["sections"]["phases"].to_numpy()
    stated = np.nan_to_num(given, nan=3).astype(np.int64)
    count, ends = graph.section_count, graph.adjacency.ends
    supply = np.where(zones.of_vertex < zones.supplied_count, 1, 3)
    for least in (2, 3):
        passable = graph.closed & np.append(stated >= least, np.ones(len(graph.is_tie), bool))
        supply[search(graph.adjacency, passable, graph.starts, ~passable).reached] = least
    of_section = np.minimum(stated, supply[ends[:count]].max(axis=1))

    # What can run through a node is the second widest of its sections and supplies.
    node_count = len(graph.node_ids)
    forms_grid = np.equal(graph.tables["generators"]["grid_forming"].to_numpy(), True)
    supplies = np.append(graph.source_vertex, graph.generator_vertex[forms_grid])
    meeting = np.append(graph.section_nodes, supplies)
    widths = np.append(np.repeat(of_section, 2), np.full(len(supplies), 3))
    through = 1 + sum(np.bincount(meeting, widths >= k, node_count) > 1 for k in (2, 3))
    own = np.minimum(np.append(through, of_section[graph.device_section]), supply)
    needed = np.ones(zones.count, np.int64)
    np.maximum.at(needed, zones.of_vertex, own)
    np.maximum.at(needed, zones.of_section, of_section)
    # A part with no supply is only a way through, as wide as its narrowest section.
    dead, root = slice(zones.supplied_count, None), zones.records["root"]
    narrowest = np.full(zones.count, 3)
    np.minimum.at(narrowest, root[zones.of_section], of_section)
    needed[dead] = narrowest[root[dead]]

    at_vertex = np.minimum(supply, needed[zones.of_vertex])
    feeds = at_vertex[ends[count:]].min(axis=1, keepdims=True) >= needed[zones.adjacency.ends]
    number, head = np.arange(zones.count), zones.records["device"]
    feeds_parent = np.append(feeds.all(axis=1), False)[head]
    highest_fed = zones.nearest_above(np.where(feeds_parent, NONE, number))
    return Phases(needed, at_vertex, feeds, highest_fed, np.flatnonzero(given > of_section))
