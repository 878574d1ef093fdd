"""Lets grid-forming generators stand as the slack of an island in a private circuit."""

from collections.abc import Mapping, Sequence
from math import sqrt

import numpy as np
import pandas as pd

from gridrel.model.power_flow import Dispatch
from gridrel_opendss.engine import Engine
from gridrel_opendss.syntax import quoted

_STIFF = "R1=1e-5 X1=1e-4 R0=1e-5 X0=1e-4"
_ANGLES_DEGREE = {1: 0.0, 2: -120.0, 3: 120.0}


class GridFormers:
    """Gives each one, on each phase of its bus, a voltage source and a generator.

    Both are idle until an island needs one of them: the source if it is the island's slack, and
    the generator if it takes a share of the load.
    """

    def __init__(
        self,
        engine: Engine,
        nodes: pd.Series,
        bus_by_node: Mapping[str, str],
        kv_by_node: Mapping[str, float],
    ) -> None:
        """`nodes` has each generator's node. The engine must hold the normal state's solution."""
        self._engine, self._active = engine, list[str]()
        self._names: dict[str, list[str]] = {}
        angles = {node: _angles_degree(engine, bus_by_node[node]) for node in set(nodes)}
        for at, (id_, node) in enumerate(nodes.items()):
            kv = kv_by_node[node] / sqrt(3)
            for phase, angle in angles[node].items():
                name, bus = f"gridrel_island_{at}_{phase}", quoted(f"{bus_by_node[node]}.{phase}")
                place = f"Bus1={bus} Phases=1"
                engine.Text.Command(
                    f"New Vsource.{name} {place} BasekV={kv} Angle={angle} {_STIFF}"
                )
                engine.Text.Command(f"Open Vsource.{name} 1")
                engine.Text.Command(f"New Generator.{name} {place} kV={kv} kW=0 kvar=0")
                self._names.setdefault(id_, []).append(name)

    def start(self, islands: Sequence[Dispatch]) -> None:
        """Run just the generators of these islands."""
        commands = [f"Open Vsource.{name} 1" for name in self._active]
        commands += [f"Edit Generator.{name} kW=0 kvar=0" for name in self._active]
        self._active = []
        for dispatch in islands:
            for place, (id_, output_kw) in enumerate(dispatch.items()):
                self._active += (names := self._names[id_])
                for name in names:
                    share = f"Edit Generator.{name} kW={output_kw / len(names)} kvar=0"
                    commands.append(share if place else f"Close Vsource.{name} 1")
        for command in commands:
            self._engine.Text.Command(command)


def _angles_degree(engine: Engine, bus: str) -> dict[int, float]:
    """Balanced angles for a bus's phases: 120° apart, or 180° on a split-phase secondary."""
    engine.Circuit.SetActiveBus(bus)
    volts = dict(
        zip(engine.Bus.Nodes(), np.asarray(engine.Bus.Voltages()).view(complex), strict=True)
    )
    phases = [phase for phase in _ANGLES_DEGREE if phase in volts]
    if any(abs(volts[phase]) < 1 for phase in phases):  # it is dead in the normal state
        return {phase: _ANGLES_DEGREE[phase] for phase in phases}
    shifts = np.angle([volts[phase] / volts[phases[0]] for phase in phases], deg=True)
    return dict(zip(phases, (60 * np.round(shifts / 60)).tolist(), strict=True))
