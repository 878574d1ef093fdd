"""Brings a private copy of the circuit in line with a Network, which the user may have edited."""

from math import sqrt
from typing import Any

import numpy as np
import pandas as pd

from gridrel.errors import InputError
from gridrel.tables.validation import Tables
from gridrel_opendss.connections import Connections
from gridrel_opendss.engine import Engine
from gridrel_opendss.generators import GENERATOR_CLASSES
from gridrel_opendss.model import Model
from gridrel_opendss.objects import Objects
from gridrel_opendss.switching_state import connecting_commands
from gridrel_opendss.syntax import bus_of, quoted
from gridrel_opendss.uprating import conductor_commands

_HOLDS_VOLTAGE = 3


class Mirror(Connections):
    """Makes the edits, one table at a time."""

    def __init__(self, engine: Engine, model: Model, tables: Tables, nodes: pd.Index) -> None:
        self._engine, self._model, self._tables = engine, model, tables
        super().__init__(model, tables, nodes, "transfer 'ac'")

    def sections(self) -> pd.DataFrame:
        """The branches that make up the network's sections."""
        sections, branches = self._tables["sections"], self._model.branches
        as_read = self._model.tables["sections"].reindex(sections.index)
        facts = ["from_node", "to_node", "r_ohm", "x_ohm"]
        keeps = sections[facts].eq(as_read[facts]) | sections[facts].isna()
        is_line = ~sections.index.isin(branches["section"][~branches["is_line"]])
        has_ohms = sections[facts[2:]].abs().sum(axis=1) > 0  # a matrix of zeros cannot be solved
        is_same = keeps.all(axis=1) | (keeps[facts[:2]].all(axis=1) & is_line & has_ohms)
        rewired = sections[is_same & ~keeps.all(axis=1)]
        for command in conductor_commands(self._engine, self._model, rewired):
            self._do(command)
        is_kept = branches["section"].isin(sections.index[is_same])
        for branch in branches[~is_kept].to_dict("records"):
            if branch["section"] in sections.index and not branch["is_line"]:
                raise InputError(
                    f"{branch['section']} has other ends or ohms than in the circuit; for "
                    "transfer 'ac', change it in the OpenDSS script"
                )
        for element in set(branches["element"][~is_kept]) - set(branches["element"][is_kept]):
            self._do(f"Disable {quoted(element)}")
        is_apart = ~branches["enabled"] | branches["is_redrawn"] | branches["is_blocking"]
        for branch in branches[is_kept & is_apart].to_dict("records"):
            for command in connecting_commands(branch):
                self._do(command)

        added = sections[~is_same].rename_axis("section").reset_index().to_dict("records")
        self.spread_voltages(added)
        rows = [self._new_line(at, section) for at, section in enumerate(added)]
        return pd.concat([branches[is_kept], pd.DataFrame(rows)], ignore_index=True)

    def sources(self) -> dict[str, str]:
        sources = self._tables["sources"]
        elements = {id_: id_ for id_ in sources.index}
        for at, (id_, node) in enumerate(sources["node"][~self._keep("sources")].items()):
            elements[id_] = f"Vsource.gridrel_{at}"
            bus = quoted(self.bus_by_node[node])
            self._do(f"New Vsource.gridrel_{at} Bus1={bus} BasekV={self.kv(node)}")
        return elements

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
                self._do(f"New Load.gridrel_{at} {self.connection(node)} kW={new_kw} PF=1")

    def generators(self, *, counted: bool) -> pd.DataFrame:
        """Plain generators of the network's output replace the circuit's own."""
        connections, kvar_per_kw = {}, {}
        for units in (Objects(self._engine, name) for name in (*GENERATOR_CLASSES, "load")):
            written = {name: units.written(name) for name in ("Phases", "kV", "Conn")}
            buses, factors = units.texts("Bus1"), units.numbers("PF")
            held = self._kvar_per_kw_holding_voltage(units) if counted else {}
            for row in np.flatnonzero(pd.Index(units.ids).isin(self._tables["generators"].index)):
                form = " ".join(f"{name}={values[row]}" for name, values in written.items())
                key, factor = (units.ids[row], bus_of(buses[row])), factors[row] or 1
                connections[key] = f"Bus1={quoted(buses[row])} {form}"
                kvar_per_kw[key] = held.get(int(row), sqrt(max(1 - factor**2, 0)) / factor)
            for id_ in units.ids if units.class_name != "load" else ():
                self._do(f"Disable {quoted(id_)}")
        rows = []
        generators = self._tables["generators"][["node", "output_kw"]].fillna({"output_kw": 0})
        for at, (id_, node, kw) in enumerate(generators.itertuples() if counted else ()):
            connection = connections.get((id_, node)) or self.connection(node)
            self._do(f"New Generator.gridrel_{at} {connection}")
            rows.append((f"Generator.gridrel_{at}", node, kw, kw * kvar_per_kw.get((id_, node), 0)))
        return pd.DataFrame(rows, columns=["element", "node", "kw", "kvar"])

    def _kvar_per_kw_holding_voltage(self, units: Objects) -> dict[int, float]:
        """By row, for generators of Model 3: as the script's solve left them, whatever their PF."""
        if units.class_name != "generator":
            return {}
        holds = units.enabled & (units.whole_numbers("Model") == _HOLDS_VOLTAGE)
        generators, found = self._engine.Generators, {}
        for row in np.flatnonzero(holds & (units.numbers("kW") > 0)).tolist():
            generators.Name(units.names[row])
            found[row] = generators.kvar() / (generators.kW() or np.inf)
        return found

    def _do(self, command: str) -> None:
        self._engine.Text.Command(command)

    def _keep(self, table: str) -> pd.Series:
        """Which rows are the circuit's own, where they were. Disables those that are gone."""
        nodes, as_read = self._tables[table]["node"], self._model.tables[table]["node"]
        is_kept = nodes.eq(as_read.reindex(nodes.index))
        for id_ in as_read.index.difference(nodes.index[is_kept]):
            self._do(f"Disable {quoted(id_)}")
        return is_kept

    def _new_line(self, at: int, section: dict[str, Any]) -> dict[str, Any]:
        properties, phases, kva_per_a = self.line(section)
        self._do(f"New Line.gridrel_{at} {properties}")
        return {
            "section": section["section"],
            "element": f"line.gridrel_{at}",
            "phases": phases,
            "from_terminals": (1,),
            "to_terminals": (2,),
            "kva_per_a": kva_per_a,
        }
