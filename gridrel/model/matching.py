"""Finds the elements that the `where` of a rule matches."""

import fnmatch
import re
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gridrel.compiled import Flags, Floats, Ints
from gridrel.model.rows import graph_of
from gridrel.model.rule_syntax import kinds_named, listed
from gridrel.tables.validation import Tables
from gridrel.topology.feeders import Layout
from gridrel.topology.graph import NetworkGraph
from gridrel.topology.voltages import section_kv, vertex_kv

_COLUMN_BY_KEY = {"type": "standard_type"}
# A bound also takes in the voltage that was meant: 13.8 kV may be stored as 7.967 × √3.
_KV_TOLERANCE = 0.005


class Matcher:
    """Matches against typed tables. Make a new one once their shape or voltages have changed."""

    def __init__(self, tables: Tables) -> None:
        self._tables = tables

    @cached_property
    def graph(self) -> NetworkGraph:
        """Built only if a rule needs it."""
        return graph_of(self._tables)

    def rows(self, name: str, where: Mapping[str, Any]) -> Flags:
        """The rows of a table that meet every condition. A device also meets its section's."""
        found = np.ones(len(self._tables[name]), bool)
        for key, wanted in where.items():
            meets = self._meets(name, key, wanted)
            if name == "devices":
                meets = meets | self._meets("sections", key, wanted)[self.device_sections()]
            found &= meets
        return found

    def device_sections(self) -> Ints:
        """The row of each device's section."""
        sections = pd.Index(self._tables["sections"]["id"])
        return np.asarray(sections.get_indexer(self._tables["devices"]["section"]))

    def _meets(self, name: str, key: str, wanted: Any) -> Flags:
        table = self._tables[name]
        if key == "kind":
            kinds = table["kind"] if "kind" in table else pd.Series(name[:-1], table.index)
            return np.asarray(kinds.isin(kinds_named(wanted)))
        if name == "devices" and key != "id":
            return np.zeros(len(table), bool)
        if key == "min_kv":
            return self._kv(name) >= float(wanted) * (1 - _KV_TOLERANCE)
        if key == "max_kv":
            return self._kv(name) <= float(wanted) * (1 + _KV_TOLERANCE)
        cells = self._feeders(name) if key == "feeder" else table.get(_COLUMN_BY_KEY.get(key, key))
        return np.zeros(len(table), bool) if cells is None else _like(cells, listed(wanted))

    def _kv(self, name: str) -> Floats:
        graph = self.graph
        return section_kv(graph) if name == "sections" else vertex_kv(graph)[self._vertices(name)]

    def _feeders(self, name: str) -> np.ndarray:
        ids, of_vertex, of_section = Layout(self.graph).feeders()
        feeder = of_section if name == "sections" else of_vertex[self._vertices(name)]
        return np.array([*ids, None], dtype=object)[feeder]

    def _vertices(self, name: str) -> Ints:
        nodes = self._tables[name]["id" if name == "nodes" else "node"]
        return np.asarray(self.graph.node_ids.get_indexer(nodes))


def _like(cells: Any, patterns: list[str]) -> Flags:
    """Whole texts, in any letter case, with * for any run of characters and ? for one."""
    exact = {pattern.casefold() for pattern in patterns}
    wild = "|".join(_as_regex(pattern) for pattern in exact if "*" in pattern or "?" in pattern)
    matches = re.compile(wild or "(?!)", re.DOTALL).fullmatch
    codes, texts = pd.factorize(cells)
    found = [text in exact or bool(matches(text)) for text in map(str.casefold, texts)]
    return np.asarray(np.array([*found, False])[codes])


def _as_regex(pattern: str) -> str:
    return fnmatch.translate(pattern.replace("[", "[[]"))  # names may hold brackets
