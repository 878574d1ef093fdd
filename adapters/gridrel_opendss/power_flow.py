"""AC checks of switching states, by OpenDSS's unbalanced solve.

Each load keeps the power factor that its shape has at its peak, and counted generators run at
constant power. Controls that the script turns off stay where its last `Solve` left them.
"""

from collections.abc import Collection, Sequence
from math import sqrt
from typing import Any

import numpy as np
import pandas as pd
from opendssdirect import DSSException

from gridrel.errors import GridrelError, InputError
from gridrel.messages.message import Message
from gridrel.model.network import Network, arrays_of, tables_of
from gridrel.model.power_flow import AcState, Dispatch
from gridrel_opendss.branches import BRANCH_CLASSES
from gridrel_opendss.buses import Graph
from gridrel_opendss.engine import borrow, give_back
from gridrel_opendss.islands import GridFormers
from gridrel_opendss.mirror import Mirror
from gridrel_opendss.model import Model
from gridrel_opendss.objects import Array, Memory, Objects
from gridrel_opendss.regulation import control_states, face_the_flow, reversing_thresholds_kw
from gridrel_opendss.solving import converges, prepare_to_solve
from gridrel_opendss.syntax import quoted

_DEAD_PU = 0.1


class CircuitPowerFlow:
    """OpenDSS's power flow on a private copy of the circuit, brought in line with a network."""

    def __init__(self, model: Model, network: Network) -> None:
        self._engine = borrow()
        try:
            self._prepare(model, network)
        except BaseException as error:
            self.close()
            if isinstance(error, DSSException):
                raise InputError(f"OpenDSS cannot solve the circuit: {error}") from None
            raise

    def solve(
        self,
        opened: Collection[str],
        closed: Collection[str],
        lost: Collection[str] = (),
        islands: Sequence[Dispatch] = (),
    ) -> AcState | None:
        """Solve the normal state with these devices switched. None if it diverges."""
        if self._engine is None:
            raise GridrelError("this power flow is closed")
        ids = self._devices.index
        if unknown := {*opened, *closed}.difference(ids):
            raise GridrelError(f"there is no device {min(unknown)!r}")
        is_open = (self._devices["normally_open"] & ~ids.isin(closed)) | ids.isin(opened)
        if self._thresholds_kw:
            self._face_the_normal_flow()
        self._switch(self._devices[is_open])
        live = self._feed(self._devices[is_open], lost, islands)
        self._restore_controls()
        if not converges(self._engine):
            return None
        voltage_pu = self._voltage_pu()[self._watched]
        extremes = []
        for extreme in (np.fmin, np.fmax):
            by_node = np.full(len(live), np.nan)
            extreme.at(by_node, self._node_of_phase[self._watched], voltage_pu)
            extremes.append(pd.Series(np.where(live, by_node, np.nan), self._graph.nodes))
        losses_kw = self._engine.Circuit.Losses()[0] / 1000
        return AcState(self._loading_percent(), extremes[0], extremes[1], losses_kw)

    def estimator(self) -> None:
        """There is none: only the engine knows what unbalance and regulators will do."""

    def assumptions(self) -> list[Message]:
        """Reading the circuit has listed them all."""
        return []

    def close(self) -> None:
        """Give the private engine back."""
        if self._engine is not None:
            give_back(self._engine)
            self._engine = None

    def _prepare(self, model: Model, network: Network) -> None:
        engine, tables = self._engine, tables_of(network)
        self._memory = Memory(engine)
        model.script.run(engine, solving=True)
        prepare_to_solve(engine)
        self._sections, self._devices = tables["sections"], tables["devices"]
        self._source_nodes, generators = tables["sources"]["node"], tables["generators"]
        self._generator_nodes = generators["node"]
        at_nodes = (tables[name]["node"] for name in ("sources", "loads", "generators"))
        self._graph = Graph(self._sections, *at_nodes)

        mirror = Mirror(engine, model, tables, self._graph.nodes)
        branches = mirror.sections()
        self._source_elements = mirror.sources()
        self._generators = mirror.generators(counted=network.settings.count_generation)
        mirror.loads(pd.Series(arrays_of(network).demand_kw, tables["loads"].index))
        self._index_branches(branches)
        self._index_limits(branches, model.tables["sections"]["capacity_kw"])

        # Every solve starts from the taps, directions and capacitor steps of the normal state.
        self._open_sites: set[tuple[str, str]] = set()
        self._switch(self._devices[self._devices["normally_open"]])
        self._lost: Collection[str] = ()
        self._formers = GridFormers(engine, generators["node"].iloc[:0], {}, {})
        self._feed(self._devices[self._devices["normally_open"]], (), ())
        engine.Text.Command("MakeBusList")
        converged = converges(self._engine, strict=True)
        is_controlled = engine.Solution.ControlMode() >= 0
        self._thresholds_kw = reversing_thresholds_kw(engine) if converged and is_controlled else {}
        if self._thresholds_kw:  # the script's own solve may have had other loads and generation
            self._controls = control_states(engine)
            self._face_the_normal_flow()
            self._restore_controls()
            converged = converges(engine, strict=True)
        self._controls = control_states(engine)
        self._index_phases(mirror, converged)
        forming = generators.loc[generators["grid_forming"].eq(True), "node"]
        self._formers = GridFormers(engine, forming, mirror.bus_by_node, mirror.node_kv)

    def _index_branches(self, branches: pd.DataFrame) -> None:
        """Find each branch's terminals and conductors, and close what only devices may open."""
        lib, classes = self._memory.lib, [Objects(self._engine, name) for name in BRANCH_CLASSES]
        place_by_id = {id_: (found, row) for found in classes for row, id_ in enumerate(found.ids)}
        self._terminals: dict[tuple[str, str], list[tuple[Any, int, list[int]]]] = {}
        handles, conductors, offset = [], [], 0
        columns = ["section", "element", "phases", "from_terminals", "to_terminals"]
        for section, element, phases, starts, ends in branches[columns].to_numpy():
            objects, row = place_by_id[element]
            handles.append(handle := objects.handles[row])
            # Opening a winding at the star point is the same as opening it at its bus.
            for end, terminals in (("from", starts or ends), ("to", ends or starts)):
                for terminal in terminals:
                    if len(opened := objects.open_phases(row, terminal, phases)) == phases:
                        lib.Alt_CE_Close(handle, terminal, 0)
                        opened = []
                    self._terminals.setdefault((section, end), []).append(
                        (handle, terminal, opened)
                    )
            width = lib.Alt_CE_Get_NumConductors(handle)
            first = offset + width * ((starts or ends)[0] - 1)
            conductors.append([first + min(phase, phases - 1) for phase in range(3)])
            offset += width * lib.Alt_CE_Get_NumTerminals(handle)
        self._batch = self._memory.ffi.new("void*[]", handles)
        self._conductors = np.array(conductors)

    def _index_limits(self, branches: pd.DataFrame, as_read_kw: pd.Series) -> None:
        """Each element has its share of the section's capacity_kw, which the user may have set."""
        self._section_of_branch = self._sections.index.get_indexer(branches["section"])
        by_rating = branches["capacity_kw"] / as_read_kw.reindex(branches["section"]).to_numpy()
        by_phases = branches["phases"] / branches.groupby("section")["phases"].transform("sum")
        # A jumper in a rated bank has no share, and so no limit.
        is_rated = by_rating.notna().groupby(branches["section"]).transform("any")
        share = by_rating.where(is_rated, by_phases)
        limit_kw = self._sections["capacity_kw"].to_numpy()[self._section_of_branch]
        self._percent_per_a = (100 * branches["kva_per_a"] / share / limit_kw).to_numpy()

    def _index_phases(self, mirror: Mirror, converged: bool) -> None:
        """Watch the phases that are live in the normal state, so that losing one shows."""
        nodes = self._graph.nodes
        names = [name.rpartition(".") for name in self._memory.circuit_texts("AllNodeNames")]
        buses = pd.Index([mirror.bus_by_node[node] for node in nodes])
        self._node_of_phase = buses.get_indexer([name[0] for name in names])
        kv = np.array([mirror.node_kv.get(node, np.nan) for node in nodes])
        self._base_v = 1000 / sqrt(3) * kv[self._node_of_phase]
        is_phase = (self._node_of_phase >= 0) & np.isin([name[2] for name in names], list("123"))
        was_live = is_phase & (self._voltage_pu() > _DEAD_PU if converged else False)
        on_dead_bus = ~np.isin(self._node_of_phase, self._node_of_phase[was_live])
        self._watched: Array = was_live | (is_phase & on_dead_bus)

    def _switch(self, open_devices: pd.DataFrame) -> None:
        """Open just these devices."""
        lib = self._memory.lib
        sites = set(zip(open_devices["section"], open_devices["end"], strict=True))
        for site in self._open_sites:
            for handle, terminal, open_phases in self._terminals[site]:
                lib.Alt_CE_Close(handle, terminal, 0)
                for phase in open_phases:
                    lib.Alt_CE_Open(handle, terminal, phase)
        for site in sites:
            for handle, terminal, _ in self._terminals[site]:
                lib.Alt_CE_Open(handle, terminal, 0)
        self._open_sites = sites

    def _feed(
        self, open_devices: pd.DataFrame, lost: Collection[str], islands: Sequence[Dispatch]
    ) -> Array:
        """Set the sources and generators. Tells which nodes then have a path to a supply."""
        for verb, sources in (("Close", self._lost), ("Open", lost)):
            for source in sources:
                self._engine.Text.Command(f"{verb} {quoted(self._source_elements[source])} 1")
        self._lost = lost
        self._formers.start(islands)
        forming = [id_ for dispatch in islands for id_ in dispatch]
        supplies = pd.concat([self._source_nodes.drop(list(lost)), self._generator_nodes[forming]])
        live = self._graph.reached(~self._sections.index.isin(open_devices["section"]), supplies)
        is_running = live[self._graph.nodes.get_indexer(self._generators["node"])]
        is_running &= ~self._generator_nodes.index[: len(is_running)].isin(forming)
        outputs = self._generators[["element", "kw", "kvar"]].to_numpy()
        for (element, kw, kvar), runs in zip(outputs, is_running, strict=True):
            self._engine.Text.Command(f"Edit {element} kW={kw * runs} kvar={kvar * runs}")
        return live

    def _face_the_normal_flow(self) -> None:
        self._engine.CtrlQueue.DoAllQueue()  # a reversal left pending would bar the next
        self._switch(normally_open := self._devices[self._devices["normally_open"]])
        self._feed(normally_open, (), ())
        self._restore_controls()
        face_the_flow(self._engine, self._thresholds_kw)

    def _restore_controls(self) -> None:
        self._engine.CtrlQueue.ClearQueue()
        for command in ("Reset Controls", "Reset EventLog", *self._controls):
            self._engine.Text.Command(command)

    def _voltage_pu(self) -> Array:
        return np.asarray(np.asarray(self._engine.Circuit.AllBusVMag()) / self._base_v)

    def _loading_percent(self) -> pd.Series:
        memory = self._memory
        currents = memory.floats(memory.lib.Alt_CEBatch_Get_Currents, self._batch, len(self._batch))
        amps = np.abs(currents.view(complex))[self._conductors].max(axis=1)
        percent = np.full(len(self._sections), np.nan)
        np.fmax.at(percent, self._section_of_branch, amps * self._percent_per_a)
        return pd.Series(percent, self._sections.index)
