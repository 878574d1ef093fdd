"""Brings a private copy of the circuit in line with a Network, which the user may have edited."""

from math import sqrt
from typing import Any

import numpy as np
import pandas as pd

from gridrel.errors import InputError
from gridrel.model.validation import Tables
from gridrel_opendss.branches import ENDS
from gridrel_opendss.engine import Engine
from gridrel_opendss.generators import GENERATOR_CLASSES
from gridrel_opendss.model import Model
from gridrel_opendss.objects import Objects
from gridrel_opendss.syntax import bus_of, phases_of, quoted

_LEAST_OHM = 1e-4
_THREE_PHASES = frozenset((1, 2, 3))


class Mirror:
    """`bus_by_node` and `node_kv` cover the nodes that the user added too."""

    def __init__(self, engine: Engine, model: Model, tables: Tables, nodes: pd.Index) -> None:
        self._engine, self._model, self._tables = engine, model, tables
        known = model.tables["nodes"]
        self.bus_by_node = {
            node: node if node in known.index else f"gridrel_node_{at}"
            for at, node in enumerate(nodes)
        }
        self.node_kv: dict[str, float] = {
            **tables["nodes"]["kv"].dropna(),
            **tables["sources"].set_index("node")["kv"].dropna(),
            **known["kv"].dropna(),
        }
        self._phases: dict[str, frozenset[int]] = {}
        for end in ENDS:
            for connection, count in model.branches[[f"{end}_connection", "phases"]].to_numpy():
                bus, phases = bus_of(connection), phases_of(connection, count)
                self._phases[bus] = self._phases.get(bus, phases) | phases

    def sections(self) -> pd.DataFrame:
        """The branches that make up the network's sections."""
        sections, branches = self._tables["sections"], self._model.branches
        as_read = self._model.tables["sections"].reindex(sections.index)
        facts = ["from_node", "to_node", "r_ohm", "x_ohm"]
        is_same = (sections[facts].eq(as_read[facts]) | sections[facts].isna()).all(axis=1)
        is_kept = branches["section"].isin(sections.index[is_same])
        for branch in branches[~is_kept].to_dict("records"):
            if branch["section"] in sections.index and not branch["is_line"]:
                raise InputError(
                    f"{branch['section']} has other ends or ohms than in the circuit; for "
                    "transfer 'ac', change it in the OpenDSS script"
                )
        for element in set(branches["element"][~is_kept]) - set(branches["element"][is_kept]):
            self._do(f"Disable {quoted(element)}")
        for element in branches["element"][is_kept & ~branches["enabled"]]:
            self._do(f"Enable {quoted(element)}")

        for branch in branches[is_kept & branches["is_redrawn"]].to_dict("records"):
            buses = [quoted(branch[f"{end}_connection"]) for end in ENDS]
            first, second = buses if branch["from_terminals"] == (1,) else buses[::-1]
            self._do(f"Edit {quoted(branch['element'])} Bus1={first} Bus2={second}")

        added = sections[~is_same].rename_axis("section").reset_index().to_dict("records")
        self._spread_voltages(added)
        rows = [self._new_line(at, section) for at, section in enumerate(added)]
        return pd.concat([branches[is_kept], pd.DataFrame(rows)], ignore_index=True)

    def sources(self) -> None:
        sources = self._tables["sources"]
        for at, node in enumerate(sources["node"][~self._keep("sources")]):
            bus = quoted(self.bus_by_node[node])
            self._do(f"New Vsource.gridrel_{at} Bus1={bus} BasekV={self._kv(node)}")

    def loads(self, demand_kw: pd.Series) -> None:
        is_kept, kvar_per_kw = self._keep("loads"), self._model.kvar_per_kw.to_dict()
        for at, (id_, node) in enumerate(self._tables["loads"]["node"].items()):
            new_kw = demand_kw.iat[at]
            if is_kept.iat[at] and not id_.startswith("load."):  # a motor finds its own kvar
                self._do(f"Edit {quoted(id_)} kW={new_kw}")
            elif is_kept.iat[at]:
                kvar = new_kw * kvar_per_kw[id_]
                if np.isnan(kvar):  # a load with no kW keeps its kvar
                    self._do(f"? {quoted(f'{id_}.kvar')}")
                    kvar = float(self._engine.Text.Result())
                self._do(f"Edit {quoted(id_)} kW={new_kw} kvar={kvar}")
            else:
                self._do(f"New Load.gridrel_{at} {self._connection(node)} kW={new_kw} PF=1")

    def generators(self, *, counted: bool) -> pd.DataFrame:
        """Plain generators of the network's output replace the circuit's own."""
        connections, kvar_per_kw = {}, {}
        for units in (Objects(self._engine, name) for name in (*GENERATOR_CLASSES, "load")):
            written = {name: units.written(name) for name in ("Phases", "kV", "Conn")}
            buses, factors = units.texts("Bus1"), units.numbers("PF")
            for row in np.flatnonzero(pd.Index(units.ids).isin(self._tables["generators"].index)):
                form = " ".join(f"{name}={values[row]}" for name, values in written.items())
                key, factor = (units.ids[row], bus_of(buses[row])), factors[row] or 1
                connections[key] = f"Bus1={quoted(buses[row])} {form}"
                kvar_per_kw[key] = sqrt(max(1 - factor**2, 0)) / factor
            for id_ in units.ids if units.class_name != "load" else ():
                self._do(f"Disable {quoted(id_)}")
        rows = []
        generators = self._tables["generators"][["node", "output_kw"]].fillna({"output_kw": 0})
        for at, (id_, node, kw) in enumerate(generators.itertuples() if counted else ()):
            connection = connections.get((id_, node)) or self._connection(node)
            self._do(f"New Generator.gridrel_{at} {connection}")
            rows.append((f"Generator.gridrel_{at}", node, kw, kw * kvar_per_kw.get((id_, node), 0)))
        return pd.DataFrame(rows, columns=["element", "node", "kw", "kvar"])

    def _do(self, command: str) -> None:
        self._engine.Text.Command(command)

    def _keep(self, table: str) -> pd.Series:
        """Which rows are the circuit's own, where they were. Disables those that are gone."""
        nodes, as_read = self._tables[table]["node"], self._model.tables[table]["node"]
        is_kept = nodes.eq(as_read.reindex(nodes.index))
        for id_ in as_read.index.difference(nodes.index[is_kept]):
            self._do(f"Disable {quoted(id_)}")
        return is_kept

    def _kv(self, node: str) -> float:
        if node not in self.node_kv:
            raise InputError(f"transfer 'ac' needs the kv of node {node!r}, in the nodes table")
        return self.node_kv[node]

    def _connection(self, node: str) -> str:
        phases = self._phases.get(node) or _THREE_PHASES
        kv = self._kv(node) / (sqrt(3) if len(phases) == 1 else 1)
        return f"Bus1={self._bus(node, phases)} Phases={len(phases)} kV={kv}"

    def _bus(self, node: str, phases: frozenset[int]) -> str:
        return quoted(".".join([self.bus_by_node[node], *map(str, sorted(phases))]))

    def _spread_voltages(self, added: list[dict[str, Any]]) -> None:
        """A new node has the voltage and phases of the bus that new sections join it to."""
        pairs = [(section["from_node"], section["to_node"]) for section in added]
        pairs += [pair[::-1] for pair in pairs]
        while fresh := {b: a for a, b in pairs if a in self._phases and b not in self._phases}:
            for node, neighbour in fresh.items():
                self._phases[node] = self._phases[neighbour]
                self.node_kv.setdefault(node, self._kv(neighbour))

    def _new_line(self, at: int, section: dict[str, Any]) -> dict[str, Any]:
        start, end = section["from_node"], section["to_node"]
        kv = self._kv(start)
        phases = self._phases.get(start, _THREE_PHASES) & self._phases.get(end, _THREE_PHASES)
        if not phases or not np.isclose(kv, self._kv(end), rtol=0.2):
            raise InputError(
                f"section {section['section']!r} joins buses with no phase or voltage in common; "
                "for transfer 'ac', model it in the OpenDSS script"
            )
        referred = (kv / section["kv"]) ** 2 if section["kv"] > 0 else 1
        r, x = np.nan_to_num([section["r_ohm"], section["x_ohm"]]) * referred
        r = r if abs(r) + abs(x) >= _LEAST_OHM else _LEAST_OHM
        self._do(
            f"New Line.gridrel_{at} Phases={len(phases)} Bus1={self._bus(start, phases)} "
            f"Bus2={self._bus(end, phases)} R1={r} R0={r} X1={x} X0={x} C1=0 C0=0 Length=1"
        )
        return {
            "section": section["section"],
            "element": f"line.gridrel_{at}",
            "phases": len(phases),
            "from_terminals": (1,),
            "to_terminals": (2,),
            "kva_per_a": kv * len(phases) / sqrt(3),
        }
