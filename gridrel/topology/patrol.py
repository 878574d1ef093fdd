"""The crew's search for a permanent fault: the area that it has to patrol, and how long that takes.

A fault's *search area* is all that it reaches without passing something that tells on which side
the fault lies: a protective device, a sectionalizer, an open device, a device under remote control,
or a fault indicator. On average the crew finds the fault halfway through the area.
"""

import numpy as np
import pandas as pd

from gridrel.compiled import NONE, Flags, Floats, Ints
from gridrel.messages.message import Message
from gridrel.tables.schema import LINE_KINDS
from gridrel.tables.validation import Tables, located_sections
from gridrel.topology.adjacency import components
from gridrel.topology.graph import SECTIONALIZER, NetworkGraph
from gridrel.topology.zones import Zones


def patrol_shares_h(sections: pd.DataFrame) -> Floats:
    """By section: what it adds to the patrol of each fault in its search area."""
    length_km, km_per_h = (sections[name].to_numpy() for name in ("length_km", "patrol_km_per_h"))
    return np.asarray(np.nan_to_num(length_km / km_per_h / 2))


def has_indicator(sections: pd.DataFrame) -> Flags:
    return np.asarray(np.equal(sections["indicator"].to_numpy(), True))


def bounds_search(zones: Zones) -> Flags:
    """By device: a search area ends at it."""
    opens_itself = zones.is_protective | (zones.kind == SECTIONALIZER)
    return np.asarray(opens_itself | zones.is_tie | np.isfinite(zones.operate_h))


def patrol_graph(graph: NetworkGraph, zones: Zones) -> tuple[Ints, Flags]:
    """The ends of each edge, and whether a search area goes on across it.

    Each section is a further vertex here, after those of the network's graph. Edges 2s and 2s + 1
    join section s to its `from` and `to` ends, and the devices follow.
    """
    ends, count = graph.adjacency.ends, graph.section_count
    middle = np.repeat(np.arange(graph.vertex_count, graph.vertex_count + count), 2)
    halves = np.column_stack((ends[:count].ravel(), middle))
    is_passed = np.append(np.ones(2 * count, bool), ~bounds_search(zones))
    if len(marked := np.flatnonzero(has_indicator(graph.tables["sections"]))):
        end = graph.upstream_end[marked]
        is_passed[(2 * marked + end)[end != NONE]] = False
    return np.concatenate((halves, ends[count:])), is_passed


def search_areas(graph: NetworkGraph, zones: Zones, divided_at: Ints | None = None) -> Ints:
    """By section: the number of its search area, if those also end at some edges of that graph."""
    ends, is_passed = patrol_graph(graph, zones)
    if divided_at is not None:
        is_passed[divided_at] = False
    first = graph.vertex_count
    return components(ends[is_passed], first + graph.section_count)[first:]


def patrol_notes(tables: Tables, patrol_h: Floats, faults_a_year: Floats) -> list[Message]:
    """What the patrol adds, and data on it that may count twice or cannot count at all.

    Both arrays are by section, and a section with no supply has no faults.
    """
    sections, found = tables["sections"], []
    lacks_length = sections["patrol_km_per_h"].notna() & sections["length_km"].isna()
    if lacks_length.any():
        is_line = sections["kind"].isin(LINE_KINDS)
        if names := sections.index[lacks_length & is_line].tolist():
            found.append(Message("patrol_lacks_length", names=names))
    if not patrol_h.any():
        names = sections.index[has_indicator(sections)].tolist()
        return [*found, Message("indicators_lack_patrol", names=names)] if names else found
    if len(failing := np.flatnonzero(faults_a_year * patrol_h)):
        mean_h = float(np.average(patrol_h, weights=faults_a_year))
        longest = failing[np.argmax(patrol_h[failing])]
        values = {"most_h": float(patrol_h[longest]), "names": [sections.index[longest]]}
        found.append(Message("patrol_added", mean_h=mean_h, **values))
    if names := sections.index[failing[located_sections(tables)[failing]]].tolist():
        found.append(Message("patrol_and_locate", names=names))
    return found
