"""How new lines, loads and generators connect to a circuit's buses."""

from itertools import count
from math import sqrt
from typing import Any

import numpy as np
import pandas as pd

from gridrel.errors import InputError
from gridrel.tables.validation import Tables
from gridrel_opendss.branches import ENDS
from gridrel_opendss.model import Model
from gridrel_opendss.syntax import bus_of, phases_of, quoted

_LEAST_OHM = 1e-4
_THREE_PHASES = frozenset((1, 2, 3))


class Connections:
    """`bus_by_node` and `node_kv` cover the nodes that the user added too."""

    def __init__(self, model: Model, tables: Tables, nodes: pd.Index, purpose: str) -> None:
        """`purpose` says in an error what the connection was wanted for."""
        self._purpose = purpose
        known = model.tables["nodes"]
        names = (
            name for number in count(1) if (name := f"gridrel_node_{number}") not in known.index
        )
        self.bus_by_node = {node: node if node in known.index else next(names) for node in nodes}
        self.node_kv: dict[str, float] = {
            **tables["nodes"]["kv"].dropna(),
            **tables["sources"].set_index("node")["kv"].dropna(),
            **known["kv"].dropna(),
        }
        self._phases: dict[str, frozenset[int]] = {}
        for end in ENDS:
            for connection, wires in model.branches[[f"{end}_connection", "phases"]].to_numpy():
                bus, phases = bus_of(connection), phases_of(connection, wires)
                self._phases[bus] = self._phases.get(bus, phases) | phases

    def kv(self, node: str) -> float:
        if node not in self.node_kv:
            raise InputError(f"{self._purpose} needs the kv of node {node!r}, in the nodes table")
        return self.node_kv[node]

    def connection(self, node: str) -> str:
        phases = self._phases.get(node) or _THREE_PHASES
        kv = self.kv(node) / (sqrt(3) if len(phases) == 1 else 1)
        return f"Bus1={self._bus(node, phases)} Phases={len(phases)} kV={kv}"

    def _bus(self, node: str, phases: frozenset[int]) -> str:
        return quoted(".".join([self.bus_by_node[node], *map(str, sorted(phases))]))

    def spread_voltages(self, added: list[dict[str, Any]]) -> None:
        """A new node has the voltage and phases of the bus that new sections join it to."""
        pairs = [(section["from_node"], section["to_node"]) for section in added]
        pairs += [pair[::-1] for pair in pairs]
        while fresh := {b: a for a, b in pairs if a in self._phases and b not in self._phases}:
            for node, neighbour in fresh.items():
                self._phases[node] = self._phases[neighbour]
                self.node_kv.setdefault(node, self.kv(neighbour))

    def line(self, section: dict[str, Any], length: float = 1) -> tuple[str, int, float]:
        """A new line's properties, its number of phases, and the kVA of one ampere on it."""
        start, end = section["from_node"], section["to_node"]
        kv = self.kv(start)
        phases = self._phases.get(start, _THREE_PHASES) & self._phases.get(end, _THREE_PHASES)
        if not phases or not np.isclose(kv, self.kv(end), rtol=0.2):
            raise InputError(
                f"section {section['section']!r} joins buses with no phase or voltage in common; "
                f"for {self._purpose}, model it in the OpenDSS script"
            )
        referred = (kv / section["kv"]) ** 2 if section["kv"] > 0 else 1
        r, x = np.nan_to_num([section["r_ohm"], section["x_ohm"]]) * referred
        r = r if abs(r) + abs(x) >= _LEAST_OHM else _LEAST_OHM
        r, x = r / length, x / length
        properties = (
            f"Phases={len(phases)} Bus1={self._bus(start, phases)} Bus2={self._bus(end, phases)} "
            f"R1={r} R0={r} X1={x} X0={x} C1=0 C0=0 Length={length}"
        )
        return properties, len(phases), kv * len(phases) / sqrt(3)
