"""AC checks of switching states, by pandapower's runpp."""

import math
from collections.abc import Collection

import numpy as np
import pandapower as pp
import pandas as pd

from gridrel.errors import GridrelError
from gridrel.model.host import AcState
from gridrel.model.network import Network, arrays_of, tables_of
from gridrel_pandapower.elements import Array
from gridrel_pandapower.mirror import (
    mirror_buses,
    mirror_injections,
    mirror_sections,
    mirror_sources,
)
from gridrel_pandapower.quiet import failing_as
from gridrel_pandapower.solving import Solver
from gridrel_pandapower.terminals import ET_BY_TABLE

CANNOT_SOLVE = "pandapower cannot run a power flow on the net"


class NetPowerFlow:
    """Takes over `net`, which must be a private copy."""

    def __init__(self, net: pp.pandapowerNet, network: Network) -> None:
        tables = tables_of(network)
        self._net = net
        self._buses = mirror_buses(net, tables)
        self._placed = mirror_sections(net, tables["sections"], self._buses)
        self._capacity_kw = tables["sections"]["capacity_kw"]
        demand_kw = pd.Series(arrays_of(network).demand_kw, index=tables["loads"].index)
        output_kw = tables["generators"]["output_kw"].fillna(0.0)
        if not network.settings.count_generation:
            output_kw = output_kw.iloc[:0]
        mirror_injections(net, tables, self._buses, demand_kw, output_kw)
        mirror_sources(net, tables["sources"], self._buses)
        self._normally_open = tables["devices"]["normally_open"]
        self._gates = self._add_switches(tables["devices"])
        self._solver = Solver(net)

    def solve(self, opened: Collection[str], closed: Collection[str]) -> AcState | None:
        self._switch(opened, closed)
        with failing_as(CANNOT_SOLVE):
            if not self._solver.run():
                return None
        voltage_pu = self._net.res_bus["vm_pu"].reindex(self._buses).set_axis(self._buses.index)
        return AcState(100 * self._flow_kva() / self._capacity_kw, voltage_pu, voltage_pu)

    def close(self) -> None:
        self._net = None

    def _add_switches(self, devices: pd.DataFrame) -> pd.DataFrame:
        """For each device, the table and element that it opens."""
        net, placed = self._net, self._placed.loc[devices["section"]].set_axis(devices.index)
        gates = placed[["table", "element"]].copy()
        # A device at a star point acts as one at the other end of its winding.
        column = placed["from"].where(devices["end"] == "from", placed["to"])
        column = column.fillna(placed["from"]).fillna(placed["to"])
        needs_switch = placed[~placed["table"].isin(("switch", "impedance"))]
        for (table, name), group in needs_switch.groupby(["table", column[needs_switch.index]]):
            elements = np.unique(group["element"])
            buses = net[table].loc[elements, name].to_numpy()
            if table == "trafo3w":  # create_switches does not know these
                pairs = zip(buses, elements, strict=True)
                switches = np.array([pp.create_switch(net, *pair, "t3") for pair in pairs])
            else:
                switches = pp.create_switches(net, buses, elements, ET_BY_TABLE[table])
            gates.loc[group.index, "table"] = "switch"
            gates.loc[group.index, "element"] = switches[elements.searchsorted(group["element"])]
        return gates

    def _switch(self, opened: Collection[str], closed: Collection[str]) -> None:
        devices = self._normally_open.index
        if unknown := [device for device in (*opened, *closed) if device not in devices]:
            raise GridrelError(f"there is no device {unknown[0]!r}")
        is_open = (self._normally_open & ~devices.isin(closed)) | devices.isin(opened)
        for table, column in (("switch", "closed"), ("impedance", "in_service")):
            on_table = self._gates["table"] == table
            frame, elements = self._net[table], self._gates["element"]
            frame.loc[frame.index.isin(elements[on_table]), column] = True
            frame.loc[frame.index.isin(elements[on_table & is_open]), column] = False

    def _flow_kva(self) -> pd.Series:
        """The larger of each section's two currents, at rated voltage, as pandapower loads it."""
        flow_kva = np.full(len(self._placed), np.nan)
        tables, elements = self._placed["table"].to_numpy(), self._placed["element"].to_numpy()
        for end in ("from", "to"):
            columns = self._placed[end].to_numpy()
            for table, column in set(zip(tables, columns, strict=True)):
                if column is not None:
                    rows = (tables == table) & (columns == column)
                    at_end = self._terminal_kva(table, column, elements[rows])
                    flow_kva[rows] = np.fmax(flow_kva[rows], at_end)
        return pd.Series(flow_kva, index=self._placed.index)

    def _terminal_kva(self, table: str, bus_column: str, elements: Array) -> Array:
        net, side = self._net, bus_column.removesuffix("_bus")
        current = "i_ka" if table == "switch" else f"i_{side}_ka"
        current_ka = net[f"res_{table}"][current].reindex(elements).to_numpy()
        if table.startswith("trafo"):
            kv = net[table][f"vn_{side}_kv"].reindex(elements)
        else:
            kv = net.bus["vn_kv"].reindex(net[table][bus_column].reindex(elements))
        kva: Array = 1000 * math.sqrt(3) * kv.to_numpy() * current_ka
        return kva
