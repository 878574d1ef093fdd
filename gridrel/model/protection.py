"""Guesses the protection that a host's model leaves out."""

import numpy as np
import pandas as pd

from gridrel.model.assumption import Assumption, counted
from gridrel.model.cells import Findings, typed_table
from gridrel.model.circuit import Circuit
from gridrel.model.compiled import NONE, Flags
from gridrel.model.feeders import Layout
from gridrel.model.links import inherited
from gridrel.model.overrides import add_rows
from gridrel.model.schema import DEVICES, TABLES
from gridrel.model.settings import Settings
from gridrel.model.validation import Tables

_ENDS = np.array(["from", "to"], dtype=object)


def guess_protection(tables: Tables, settings: Settings, findings: Findings) -> None:
    """Add a breaker at each bare feeder head, and a fuse on each bare distribution transformer."""
    circuit = Circuit({name: _by_id(tables[name]) for name in TABLES})
    layout = Layout(circuit)
    section_ids = tables["sections"]["id"].to_numpy()
    added = []

    def add(kind: str, sections: Flags, ends: np.ndarray) -> list[dict[str, str]]:
        return [
            {"id": f"{kind}.{section}", "kind": kind, "section": section, "end": end}
            for section, end in zip(section_ids[sections], _ENDS[ends[sections]], strict=True)
        ]

    if settings.guess_feeder_breakers:
        bare = layout.in_substation & ~_behind_own_breaker(circuit, layout)
        breakers = add("breaker", layout.is_head & bare[layout.upper], circuit.upstream_end)
        # A line that closes a loop between two busbars is a feeder head at both ends.
        returns = layout.is_line & bare[layout.lower]
        for breaker in add("breaker", returns, 1 - circuit.upstream_end):
            breakers.append(breaker | {"id": f"{breaker['id']}.{breaker['end']}"})
        if added := breakers:
            findings.assumptions.append(
                Assumption(
                    f"{counted(len(added), 'feeder head')} with no protection: a breaker, assumed.",
                    f"{counted(len(added), 'cabecera')} sin protección: un interruptor, supuesto.",
                )
            )
    if settings.guess_transformer_fuses:
        bare = layout.is_distribution_transformer & ~_has_own_protection(circuit)[layout.upper]
        if fuses := add("fuse", bare, circuit.upstream_end):
            english = counted(len(fuses), "distribution transformer")
            spanish = counted(len(fuses), "transformador", "transformadores")
            findings.assumptions.append(
                Assumption(
                    f"{english} with no protection: a fuse, assumed.",
                    f"{spanish} de distribución sin protección: un fusible, supuesto.",
                )
            )
        added += fuses
    if added:
        rows = pd.DataFrame(added)
        rows.index = pd.Index(rows["id"].to_numpy())
        add_rows(tables, "devices", typed_table(rows, DEVICES, findings))


def _by_id(table: pd.DataFrame) -> pd.DataFrame:
    view = table.copy(deep=False)
    view.index = pd.Index(table["id"], dtype=object)
    return view


def _behind_own_breaker(circuit: Circuit, layout: Layout) -> Flags:
    """By vertex: protection lies between it and the transformer or source above.

    A transformer's own breakers protect its busbar, not the feeders.
    """
    counts = circuit.is_protective & ~layout.is_transformer[circuit.device_section]
    nearest = layout.nearest_above(np.concatenate((layout.is_transformer, counts)))
    return nearest >= circuit.section_count


def _has_own_protection(circuit: Circuit) -> Flags:
    """By vertex: a protective device above serves nothing but what lies beyond the vertex."""
    tree = circuit.normal_tree
    serves_more = np.diff(circuit.links.first) > 2
    serves_more[circuit.load_vertex] = True
    protective = circuit.section_count + np.flatnonzero(circuit.is_protective)
    marks = np.where(serves_more, 0, np.where(np.isin(tree.via, protective), 1, NONE))
    return np.equal(inherited(tree, marks), 1)
