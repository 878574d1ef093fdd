"""Makes a private copy of a net agree with a Network, which the user may have edited.

A section that the net lacks is solved as a line of its `r_ohm` and `x_ohm`, or of none.
"""

import numpy as np
import pandapower as pp
import pandas as pd

from gridrel.errors import InputError
from gridrel.model.network import Network, arrays_of, tables_of
from gridrel.model.power_flow import AcState
from gridrel.tables.cells import Findings
from gridrel.tables.validation import Tables
from gridrel_pandapower.drafting import UNMODELLED_TABLES
from gridrel_pandapower.elements import Array, Elements, allow_new_rows, element_ids
from gridrel_pandapower.generators import GENERATOR_TABLES, output_kva
from gridrel_pandapower.injections import LOAD_TABLES, power_kva
from gridrel_pandapower.terminals import ET_BY_TABLE, terminal_of

# Ohms at 1 kV of a link that has none: too few to matter, and enough to tell its current.
_LEAST_OHM = 1e-6
_WARD_POWERS = ("ps_mw", "qs_mvar", "pz_mw", "qz_mvar")


class Mirror:
    """A net that has been made to agree with a Network, and where the Network's rows are on it.

    Attributes:
        net: The net, which must be a private copy.
        buses: The bus of each node, by id.
        placed: Each section's table and element, and the bus columns of its `from` and `to`.
        terminals: For each table and bus column: the end, and the sections' rows and elements.
        rated_kv: By section and end, the voltage at which its rating holds; NaN at a star point.
        is_transformer: By section.
        device_section: The row of each device's section.
        device_opens: By device and end, whether it opens that end of its section.
        sources: The table and index of each source, by id.
        load_nodes: The node of each load.
        demand_kw: What each load draws on the net.
        kvar_per_kw: The reactive power that goes with it.
    """

    def __init__(self, net: pp.pandapowerNet, network: Network) -> None:
        tables = tables_of(network)
        for table in ("bus", "line", "switch"):
            allow_new_rows(net, table)
        self.net, self._capacity_kw = net, tables["sections"]["capacity_kw"]
        self.buses = mirror_buses(net, tables)
        self.placed = _mirror_sections(net, tables["sections"], self.buses)
        self.load_nodes, self.demand_kw = tables["loads"]["node"], arrays_of(network).demand_kw
        output_kw = pd.Series(dtype=float)
        if network.settings.count_generation:
            output_kw = tables["generators"]["output_kw"].fillna(0.0)
        demand_kw = pd.Series(self.demand_kw, tables["loads"].index)
        self.kvar_per_kw = _mirror_injections(net, tables, self.buses, demand_kw, output_kw)
        self.sources = _mirror_sources(net, tables["sources"], self.buses)
        self._find_terminals()
        self._find_devices(tables["devices"])

    def state(self, flow_kva: Array, voltage_pu: Array, losses_kw: float) -> AcState:
        """A solution, from its figures by section and by node."""
        by_node = pd.Series(voltage_pu, self.buses.index)
        loading = pd.Series(100 * flow_kva / self._capacity_kw.to_numpy(), self.placed.index)
        return AcState(loading, by_node, by_node, losses_kw)

    def _find_terminals(self) -> None:
        self.terminals = []
        self.rated_kv = np.full((len(self.placed), 2), np.nan)
        self.is_transformer = self.placed["table"].str.startswith("trafo").to_numpy()
        for end, name in enumerate(("from", "to")):
            for (table, column), rows in self.placed.groupby(["table", name]).indices.items():
                if pd.isna(column):
                    continue
                elements = self.placed["element"].to_numpy()[rows]
                frame = self.net[table].loc[elements]
                if table.startswith("trafo"):
                    self.rated_kv[rows, end] = frame[f"vn_{column.removesuffix('_bus')}_kv"]
                else:
                    self.rated_kv[rows, end] = self.net.bus.loc[frame[column], "vn_kv"]
                self.terminals.append((table, column, end, rows, elements))

    def _find_devices(self, devices: pd.DataFrame) -> None:
        self.device_section = self.placed.index.get_indexer(devices["section"])
        placed = self.placed.iloc[self.device_section]
        has_bus = placed[["from", "to"]].notna().to_numpy()
        # A device at a star point acts as one at the other end of its winding.
        at_from = ((devices["end"] == "from").to_numpy() & has_bus[:, 0]) | ~has_bus[:, 1]
        is_whole = placed["table"].isin(("switch", "impedance")).to_numpy()
        self.device_opens = np.column_stack((at_from | is_whole, ~at_from | is_whole))


def mirror_buses(net: pp.pandapowerNet, tables: Tables) -> pd.Series:
    """The bus of each node. Nodes that the net lacks get one, except star points."""
    sections = tables["sections"]
    buses = pd.Series(net.bus.index, index=element_ids("bus", net.bus.index))
    stars = element_ids("trafo3w", net.trafo3w.index, ".star")
    ends = sections[["from_node", "to_node"]].to_numpy()
    new_nodes = pd.Index([*ends.ravel(), *tables["nodes"].index]).difference([*buses.index, *stars])
    kv = {node: net.bus.at[bus, "vn_kv"] for node, bus in buses.items()} if len(new_nodes) else {}
    kv = tables["nodes"]["kv"].dropna().to_dict() | kv
    touching = ends[np.isin(ends, new_nodes).any(axis=1)] if len(new_nodes) else []
    for _ in new_nodes:  # a new node has the voltage of its neighbour
        for first, second in touching:
            if (first in kv) != (second in kv):
                kv[first] = kv[second] = kv.get(first) or kv[second]
    for node in new_nodes:
        buses[node] = pp.create_bus(net, kv.get(node, 1.0))
    return buses


def _mirror_sections(
    net: pp.pandapowerNet, sections: pd.DataFrame, buses: pd.Series
) -> pd.DataFrame:
    """Put just these sections in service. Gives each one's table, element and bus columns."""
    known = {table: set(net[table].index) for table in (*ET_BY_TABLE, "impedance")}
    known["switch"] = set(net.switch.index[net.switch["et"] == "b"])
    places = {}
    for section in sections.index:
        first, second = terminal_of(section, "from"), terminal_of(section, "to")
        if first and second and first.element in known[first.table]:
            places[section] = (first.table, first.element, first.bus_column, second.bus_column)
    own_lines = sections.loc[[id_ for id_, place in places.items() if place[0] == "line"]]
    if bare := own_lines.index[own_lines[["r_ohm", "x_ohm"]].isna().any(axis=1)].tolist():
        raise InputError(
            f"a power flow needs the resistance and reactance of {', '.join(bare[:5])}"
        )
    if added := [section for section in sections.index if section not in places]:
        ends = (buses[sections.loc[added, end]].to_numpy() for end in ("from_node", "to_node"))
        lines = pp.create_lines_from_parameters(net, *ends, 1.0, 0.0, 0.0, 0.0, 1.0)
        places |= {
            section: ("line", line, "from_bus", "to_bus")
            for section, line in zip(added, lines, strict=True)
        }
    columns = ["table", "element", "from", "to"]
    placed = pd.DataFrame.from_dict(places, "index", columns=columns).loc[sections.index]

    def elements_of(table: str) -> pd.Series:
        return placed.loc[placed["table"] == table, "element"]

    for table in ("line", "trafo", "trafo3w", "impedance"):
        net[table]["in_service"] = net[table].index.isin(elements_of(table))
    net.switch = net.switch.loc[elements_of("switch").to_numpy()].assign(closed=True)
    for end in ("from", "to"):
        for (table, column), group in placed.groupby(["table", end]):
            nodes = sections.loc[group.index, f"{end}_node"]
            moved = buses[nodes].to_numpy(net[table][column].dtype)
            net[table].loc[group["element"], column] = moved
    mirror_line_impedances(net, sections.loc[elements_of("line").index], elements_of("line"))
    # pandapower gives the current of a bus-bus switch only if it has an impedance.
    rated = sections.loc[elements_of("switch").index, "capacity_kw"].notna().to_numpy()
    least_ohm = _LEAST_OHM * net.bus.loc[net.switch["bus"], "vn_kv"].to_numpy() ** 2
    net.switch["z_ohm"] = np.fmax(net.switch["z_ohm"], np.where(rated, least_ohm, 0.0))
    for table in (table for table in UNMODELLED_TABLES if table in net):
        net[table] = net[table].iloc[:0]
    return placed


def mirror_line_impedances(net: pp.pandapowerNet, sections: pd.DataFrame, lines: pd.Series) -> None:
    frame = net.line.loc[lines]
    kv = net.bus.loc[frame["from_bus"], "vn_kv"].to_numpy()
    to_bus_kv = np.nan_to_num((kv / sections["kv"].to_numpy()) ** 2, nan=1.0)
    length_km = np.where(frame["length_km"] > 0, frame["length_km"], 1e-9)
    r_ohm, x_ohm = (sections[name].fillna(0).to_numpy() * to_bus_kv for name in ("r_ohm", "x_ohm"))
    x_ohm = np.where(x_ohm == 0, _LEAST_OHM * kv**2, x_ohm)
    per_km = frame["parallel"].to_numpy() / length_km
    columns = ["length_km", "r_ohm_per_km", "x_ohm_per_km"]
    net.line.loc[lines, columns] = np.column_stack([length_km, r_ohm * per_km, x_ohm * per_km])


def _mirror_injections(
    net: pp.pandapowerNet,
    tables: Tables,
    buses: pd.Series,
    demand_kw: pd.Series,
    output_kw: pd.Series,
) -> Array:
    """Give the net just these loads and generators, and return each load's kvar per kW.

    The net's own keep their model and their power factor, unless the user has given another.
    """
    power_factor = tables["loads"]["power_factor"].abs()
    power_factor = power_factor.mask(power_factor > 1, power_factor / 100)  # a percentage
    power_factor = power_factor.where(power_factor.between(0.01, 1))
    kvar_per_kw = np.tan(np.arccos(power_factor.fillna(1.0)))
    nodes = tables["loads"]["node"].combine_first(tables["generators"]["node"])
    drawn_kw = demand_kw.sub(output_kw, fill_value=0.0)  # a negative load is in both
    for table in (*LOAD_TABLES, *GENERATOR_TABLES):
        if table in net and "scaling" in net[table]:  # at 0 it would hide the power factor
            net[table]["scaling"] = net[table]["scaling"].replace(0, 1.0)
        elements = Elements(net, table, Findings())
        if not len(elements):
            continue
        own_kva = power_kva(elements) if table in LOAD_TABLES else -output_kva(elements)
        own_kw, wanted_kw = own_kva.real, drawn_kw.reindex(elements.ids).to_numpy()
        stated = power_factor.reindex(elements.ids).to_numpy()
        is_restated = np.abs(np.abs(np.cos(np.angle(own_kva))) - stated) > 1e-6
        frame, used = net[table], ~np.isnan(wanted_kw) & ~np.isnan(own_kw) & ~is_restated
        frame["in_service"] = used
        frame.loc[used, "bus"] = buses[nodes[elements.ids[used]]].to_numpy(frame["bus"].dtype)
        scales = used & (own_kw != 0)
        factor = np.divide(wanted_kw, own_kw, out=np.ones(len(frame)), where=scales)
        for column in _WARD_POWERS if table.endswith("ward") else ("scaling",):
            frame[column] = frame[column] * factor
        drawn_kw = drawn_kw.drop(elements.ids[scales])
        kvar_per_kw.update(pd.Series(own_kva.imag[scales] / own_kw[scales], elements.ids[scales]))
        if table != "gen":  # even out of service, an empty p_mw spoils the power flow
            net[table] = frame[used]
    if len(
        rest_mw := drawn_kw[drawn_kw != 0] / 1000
    ):  # with no element of the net to stand for them
        rest_mvar = (rest_mw * kvar_per_kw.reindex(rest_mw.index, fill_value=0.0)).to_numpy()
        pp.create_sgens(
            net, buses[nodes[rest_mw.index]].to_numpy(), -rest_mw.to_numpy(), -rest_mvar
        )
    return np.asarray(kvar_per_kw)


def _mirror_sources(
    net: pp.pandapowerNet, sources: pd.DataFrame, buses: pd.Series
) -> dict[str, tuple[str, int]]:
    """Give the net just these sources, and say where each is. Its generators must be set."""
    added, places = sources["node"], dict[str, tuple[str, int]]()
    for table in ("ext_grid", "gen"):
        frame, ids = net[table], pd.Index(element_ids(table, net[table].index))
        is_source = ids.isin(sources.index)
        frame.loc[is_source, "bus"] = buses[added[ids[is_source]]].to_numpy(frame["bus"].dtype)
        if table == "gen":
            frame["slack"] = is_source
            frame["in_service"] |= is_source
        else:
            frame["in_service"] = is_source
        added = added.drop(ids[is_source])
        places |= {f"{table}.{index}": (table, index) for index in frame.index[is_source]}
    return places | {
        id_: ("ext_grid", pp.create_ext_grid(net, buses[node])) for id_, node in added.items()
    }
