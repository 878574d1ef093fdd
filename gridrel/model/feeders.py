"""Tells substations from feeders."""

import numpy as np
import pandas as pd

from gridrel.model.circuit import Circuit
from gridrel.model.compiled import NONE, Flags, Ints
from gridrel.model.links import inherited
from gridrel.model.schema import LINE_KINDS

_LOW_VOLTAGE_KV = 1.0
_SUBTRANSMISSION_KV = 30.0


class Layout:
    """A substation runs from a source, or a substation transformer, up to the first lines.

    A transformer is a substation's if it steps 30 kV or more down to medium voltage, or if no
    line lies between it and the source. A low-voltage one beside a feeder head is not.
    """

    def __init__(self, circuit: Circuit) -> None:
        self._circuit = circuit
        count = circuit.section_count
        rows, upstream = np.arange(count), np.maximum(circuit.upstream_end, 0)
        live = circuit.upstream_end != NONE
        self.upper: Ints = circuit.links.ends[rows, upstream]
        self.lower: Ints = circuit.links.ends[rows, 1 - upstream]
        self.is_line: Flags = circuit.edges_of_kind(*LINE_KINDS)[:count] & live
        self.is_transformer: Flags = circuit.edges_of_kind("transformer")[:count] & live
        primary_kv = circuit.node_kv[circuit.section_nodes[rows, upstream]]
        secondary_kv = circuit.node_kv[circuit.section_nodes[rows, 1 - upstream]]

        # The line or transformer that each vertex hangs from; NONE beside a source.
        above = self.nearest_above(self.is_line | self.is_transformer)
        source = inherited(circuit.normal_tree, self.source_marks())
        busbar = np.where(above == NONE, count + source, above)[self.upper]
        at_source = circuit.normal_tree.last_late[self.upper] == NONE
        serves_low_voltage = secondary_kv <= _LOW_VOLTAGE_KV
        beside_a_line = np.isin(busbar, busbar[self.is_line & at_source])
        self.is_substation_transformer: Flags = self.is_transformer & (
            (at_source & ~(serves_low_voltage & beside_a_line))
            | ((primary_kv >= _SUBTRANSMISSION_KV) & (secondary_kv > _LOW_VOLTAGE_KV))
        )
        regulates = np.isclose(primary_kv, secondary_kv, rtol=0.05)
        self.is_distribution_transformer: Flags = (
            self.is_transformer & ~self.is_substation_transformer & ~regulates
        )
        self.in_substation: Flags = circuit.normal_tree.reached & (
            (above == NONE) | self.is_substation_transformer[above]
        )
        self.is_head: Flags = self.is_line & self.in_substation[self.upper]

    def nearest_above(self, marked: Flags) -> Ints:
        """For each vertex, the nearest marked edge on its way to the source."""
        tree = self._circuit.normal_tree
        is_marked = np.zeros(len(self._circuit.closed) + 2, bool)  # and NONE and UNREACHED
        is_marked[: len(marked)] = marked
        return inherited(tree, np.where(is_marked[tree.via], tree.via, NONE))

    def source_marks(self) -> Ints:
        circuit = self._circuit
        marks = np.full(circuit.vertex_count, NONE)
        marks[circuit.starts[::-1]] = circuit.source_order[::-1]
        return marks

    def feeders(self) -> tuple[pd.Index, Ints, Ints]:
        """Feeder names, and the feeder of each vertex and of each section (NONE where dead).

        A feeder has the name given in the `feeder` column, else the id of its head section.
        What lies in a source's own substation goes by the source's id.
        """
        circuit, count = self._circuit, self._circuit.section_count
        sections = circuit.tables["sections"]
        named = sections["feeder"].notna().to_numpy() & (circuit.upstream_end != NONE)
        # A name given inside a substation covers the lines that leave it.
        under_a_name = self.nearest_above(named)[self.upper] != NONE
        starts = named | (self.is_head & ~under_a_name)
        start = self.nearest_above(starts)
        source = inherited(circuit.normal_tree, self.source_marks())
        start = np.where((start == NONE) & (source != NONE), count + source, start)

        rows = np.flatnonzero(starts)
        labels = np.where(named[rows], sections["feeder"].to_numpy()[rows], sections.index[rows])
        codes, names = pd.factorize(np.concatenate((labels, circuit.tables["sources"].index)))
        code_by_start = np.full(count + len(circuit.starts) + 1, NONE)
        code_by_start[rows], code_by_start[count:-1] = codes[: len(rows)], codes[len(rows) :]
        of_vertex = code_by_start[start]
        of_section = np.where(starts, code_by_start[:count], of_vertex[self.upper])
        return pd.Index(names, dtype=object, name="id"), of_vertex, of_section
