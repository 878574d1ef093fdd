"""Checks of the devices that clear faults."""

import re

import numpy as np

from gridrel.checks.subject import Subject, found
from gridrel.compiled import NONE, Flags
from gridrel.messages.finding import Finding
from gridrel.model.rows import ENDS
from gridrel.topology.feeders import MESHED_KV
from gridrel.topology.graph import DISCONNECTOR, FUSE, RECLOSER

_MOST_KM_IN_A_ZONE = 30.0
_CABLE_SHARE = 0.5  # of its length that counts, since a cable feeder often has its breaker alone
_MOST_KM_WITH_NAMED_SWITCHES = 10.0
# How exports from a map name the switch lines that are really protection.
_WORDS_BY_KIND = {
    "fuse": "fuses?|fusibles?|fus[ií]vel|fus|fu|cutout",
    "recloser": "reclosers?|reconectador|restaurador|religador|recl|rec",
}
_NAME_BY_KIND = {
    kind: re.compile(rf"(?<![^\W\d_])(?:{words})(?![^\W\d_])", re.IGNORECASE)  # as a whole word
    for kind, words in _WORDS_BY_KIND.items()
}
_MOST_PATTERNS = 5


def bypassed_device(subject: Subject) -> list[Finding]:
    """Fuses and reclosers on a stray loop that has no other protective device."""
    graph, stray = subject.graph, subject.loops.stray
    if not len(stray.sections):
        return []
    one, other = subject.loops.protection_zone[graph.adjacency.ends[graph.section_count :]].T
    rows = stray.edges[graph.section_count :] & (one == other)
    rows &= np.isin(graph.device_kind, (FUSE, RECLOSER))
    return found("bypassed_device", subject.ids("devices", rows), settings={"open_loops": True})


def unprotected_feeder(subject: Subject) -> list[Finding]:
    """Feeder heads whose faults reach a source, a transformer, or another feeder's busbar."""
    graph, layout, zone = subject.graph, subject.layout, subject.protection_zone
    is_exposed = np.zeros(subject.loops.protection_zone.max() + 1, bool)
    is_exposed[subject.loops.protection_zone[graph.source_vertex]] = True
    is_exposed[zone[layout.is_substation_transformer]] = True
    is_shared = np.bincount(zone[layout.is_head], minlength=len(is_exposed)) > 1
    # Two feeders with a breaker each are one zone if a loop joins them.
    is_bare = layout.is_head & (is_exposed | is_shared)[zone]
    if not is_bare.any():
        return []
    own = graph.is_protective & ~layout.is_transformer[graph.device_section]
    nearest = layout.nearest_above(np.concatenate((layout.is_transformer, own)))
    is_bare &= nearest[layout.upper] < graph.section_count
    # A lead that cannot fail may have the breaker at its far end.
    head = np.where(
        layout.is_head, np.arange(len(zone)), layout.nearest_above(layout.is_head)[layout.upper]
    )
    can_fail = subject.arrays.failure_rate + subject.arrays.temporary_rate > 0
    is_bare &= np.isin(np.arange(len(zone)), head[can_fail & (head != NONE) & (zone == zone[head])])
    rules = [
        {"where": {"id": ids}, "set": {"device": "breaker", "end": end}}
        for at, end in enumerate(ENDS)
        if (ids := subject.ids("sections", is_bare & (graph.upstream_end == at)))
    ]
    return found("unprotected_feeder", subject.ids("sections", is_bare), settings={"rules": rules})


def little_protection(subject: Subject) -> list[Finding]:
    """Protection zones with tens of km of distribution line. Each is named by its first section."""
    graph, zone = subject.graph, subject.protection_zone
    length_km = np.where(subject.layout.is_line, np.nan_to_num(subject.length_km), 0.0)
    if np.bincount(zone, length_km).max() <= _MOST_KM_WITH_NAMED_SWITCHES:
        return []
    length_km[subject.kv >= MESHED_KV] = 0
    is_cable = graph.edges_of_kind("cable")[: graph.section_count]
    exposed_km = np.bincount(zone, length_km * np.where(is_cable, _CABLE_SHARE, 1))
    is_long = exposed_km > _MOST_KM_IN_A_ZONE
    device_zone = zone[graph.device_section]
    is_switch = (graph.device_kind == DISCONNECTOR) & ~graph.is_tie
    is_sizeable = exposed_km > _MOST_KM_WITH_NAMED_SWITCHES
    named = _named_as_protection(subject, is_switch & is_sizeable[device_zone])
    # Several such names are evidence enough in a smaller zone.
    named_count = np.bincount(
        device_zone[np.any([*named.values()], axis=0)], minlength=len(is_long)
    )
    is_long |= is_sizeable & (named_count > 1)
    if not is_long.any():
        return []
    by_order = graph.normal_tree.via[graph.normal_tree.order]
    lines = by_order[(by_order != NONE) & (by_order < graph.section_count)]
    lines = lines[is_long[zone[lines]] & (length_km[lines] > 0)]
    zones, first = np.unique(zone[lines], return_index=True)
    zone_km = np.bincount(zone, length_km)[zones]
    names = subject.ids("sections", lines[first][np.argsort(-zone_km, kind="stable")])
    rules = [
        {"where": {"id": _patterns(subject, kind, rows)}, "set": {"device": kind}}
        for kind, rows in _named_as_protection(subject, is_switch).items()
        if rows.any()
    ]
    wording = "protection_as_switches" if rules else None
    settings = {"rules": rules} if rules else None
    return found("little_protection", names, wording, settings, km=float(zone_km.max(initial=0)))


def _named_as_protection(subject: Subject, switches: Flags) -> dict[str, Flags]:
    """By kind, those of these switches whose id or comment calls them a fuse or a recloser."""
    sections = subject.graph.device_section[switches]
    comments = subject.arrays.tables["sections"]["comment"].to_numpy()[sections]
    ids = subject.ids("devices", switches)
    texts = [f"{id_} {comment or ''}" for id_, comment in zip(ids, comments, strict=True)]
    named = {kind: np.zeros(len(switches), bool) for kind in _NAME_BY_KIND}
    for kind, name in _NAME_BY_KIND.items():
        named[kind][switches] = [bool(name.search(text)) for text in texts]
    return named


def _patterns(subject: Subject, kind: str, devices: Flags) -> list[str]:
    """A few patterns, if they match nothing but these devices and their sections; else the ids."""
    ids, tables = subject.ids("devices", devices), subject.arrays.tables
    starts = {
        id_[: hit.end() + 1] if (hit := _NAME_BY_KIND[kind].search(id_)) else id_ for id_ in ids
    }
    if len(starts) > _MOST_PATTERNS:
        return ids
    folded = tuple(start.casefold() for start in starts)
    every = (*tables["sections"].index, *tables["devices"].index)
    is_exact = {id_ for id_ in every if id_.casefold().startswith(folded)} == set(ids)
    return sorted(f"{start}*" for start in starts) if is_exact else ids
