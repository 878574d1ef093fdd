"""Guesses the protection that a host's model leaves out."""

import numpy as np
import pandas as pd

from gridrel.compiled import NONE, Flags, Ints
from gridrel.model.assumption import Assumption, counted, some_of
from gridrel.model.cells import Findings, typed_table
from gridrel.model.overrides import add_rows
from gridrel.model.schema import DEVICES, TABLES
from gridrel.model.settings import Settings
from gridrel.model.validation import Tables
from gridrel.topology.adjacency import inherited
from gridrel.topology.feeders import Layout
from gridrel.topology.graph import BREAKER, NetworkGraph

_ENDS = np.array(["from", "to"], dtype=object)
_Row = dict[str, str]


def guess_protection(tables: Tables, settings: Settings, findings: Findings) -> None:
    """Add a breaker at each bare feeder head, and a fuse on each bare distribution transformer."""
    graph = NetworkGraph({name: _by_id(tables[name]) for name in TABLES})
    layout = Layout(graph)
    added = []
    if settings.guess_feeder_breakers:
        added += _feeder_breakers(graph, layout, findings)
    if settings.guess_transformer_fuses:
        added += _transformer_fuses(graph, layout, findings)
    if added:
        rows = pd.DataFrame(added)
        rows.index = pd.Index(rows["id"].to_numpy())
        add_rows(tables, "devices", typed_table(rows, DEVICES, findings))


def _by_id(table: pd.DataFrame) -> pd.DataFrame:
    view = table.copy(deep=False)
    view.index = pd.Index(table["id"], dtype=object)
    return view


def _feeder_breakers(graph: NetworkGraph, layout: Layout, findings: Findings) -> list[_Row]:
    """A breaker of a transformer, or one that several lines share, protects only their busbar."""
    count = graph.section_count
    off_transformers = graph.is_protective & ~layout.is_transformer[graph.device_section]
    nearest = layout.nearest_above(np.concatenate((layout.is_transformer, off_transformers)))
    guard = np.where(layout.in_substation & (nearest >= count), nearest - count, NONE)
    # A line that closes a loop between two busbars is a feeder head at both ends.
    returns = layout.is_line & layout.in_substation[layout.lower]
    guards = np.concatenate((guard[layout.upper[layout.is_head]], guard[layout.lower[returns]]))
    above = guard[graph.adjacency.ends[count:]]  # of each device: itself, and the next one up
    outer = np.where(above[:, 0] == np.arange(len(above)), above[:, 1], above[:, 0])
    outlets = np.append(guards, guard[layout.upper[layout.is_substation_transformer]])
    served = np.zeros(len(above), int)
    while len(outlets := outlets[outlets != NONE]):
        served += np.bincount(outlets, minlength=len(served))
        outlets = outer[outlets]
    is_shared = served > 1
    of_busbar = is_shared & (graph.device_kind == BREAKER)
    bare = np.append(of_busbar, True)[guard]

    breakers = _rows(graph, "breaker", layout.is_head & bare[layout.upper], graph.upstream_end)
    for row in _rows(graph, "breaker", returns & bare[layout.lower], 1 - graph.upstream_end):
        breakers.append(row | {"id": f"{row['id']}.{row['end']}"})
    if breakers:
        findings.assumptions.append(
            Assumption(
                f"{counted(len(breakers), 'feeder head')} with no protection: a breaker, assumed.",
                f"{counted(len(breakers), 'cabecera')} sin protección: un interruptor, supuesto.",
            )
        )
    if len(common := guards[np.append(is_shared & ~of_busbar, False)[guards]]):
        names = some_of(graph.tables["devices"].index[np.unique(common)].tolist())
        findings.assumptions.append(
            Assumption(
                f"{counted(len(common), 'feeder head')} behind a shared recloser or fuse "
                f"({names}): no breaker was assumed, so a fault there interrupts the rest.",
                f"{counted(len(common), 'cabecera')} tras un reconectador o fusible común "
                f"({names}): no se supuso interruptor; una falla allí interrumpe a las demás.",
            )
        )
    return breakers


def _transformer_fuses(graph: NetworkGraph, layout: Layout, findings: Findings) -> list[_Row]:
    bare = layout.is_distribution_transformer & ~_has_own_protection(graph)[layout.upper]
    if fuses := _rows(graph, "fuse", bare, graph.upstream_end):
        english = counted(len(fuses), "distribution transformer")
        spanish = counted(len(fuses), "transformador", "transformadores")
        findings.assumptions.append(
            Assumption(
                f"{english} with no protection: a fuse, assumed.",
                f"{spanish} de distribución sin protección: un fusible, supuesto.",
            )
        )
    return fuses


def _rows(graph: NetworkGraph, kind: str, sections: Flags, ends: Ints) -> list[_Row]:
    ids = graph.tables["sections"].index[sections]
    return [
        {"id": f"{kind}.{section}", "kind": kind, "section": section, "end": end}
        for section, end in zip(ids, _ENDS[ends[sections]], strict=True)
    ]


def _has_own_protection(graph: NetworkGraph) -> Flags:
    """By vertex: a protective device above serves nothing but what lies beyond the vertex."""
    tree = graph.normal_tree
    serves_more = np.diff(graph.adjacency.first) > 2
    serves_more[graph.load_vertex] = True
    protective = graph.section_count + np.flatnonzero(graph.is_protective)
    marks = np.where(serves_more, 0, np.where(np.isin(tree.via, protective), 1, NONE))
    return np.equal(inherited(tree, marks), 1)
