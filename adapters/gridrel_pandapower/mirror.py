"""Makes a private copy of a net agree with a Network, which the user may have edited."""

import numpy as np
import pandapower as pp
import pandas as pd

from gridrel.errors import InputError
from gridrel.model.cells import Findings
from gridrel.model.validation import Tables
from gridrel_pandapower.drafting import UNMODELLED_TABLES
from gridrel_pandapower.elements import Elements, element_ids
from gridrel_pandapower.generators import GENERATOR_TABLES, output_kva
from gridrel_pandapower.injections import LOAD_TABLES, power_kva
from gridrel_pandapower.terminals import ET_BY_TABLE, terminal_of

# Ohms at 1 kV of a link that has none: too few to matter, and enough to tell its current.
_LEAST_OHM = 1e-6
_WARD_POWERS = ("ps_mw", "qs_mvar", "pz_mw", "qz_mvar")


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


def mirror_sections(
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
    _mirror_line_impedances(net, sections.loc[elements_of("line").index], elements_of("line"))
    # pandapower gives the current of a bus-bus switch only if it has an impedance.
    rated = sections.loc[elements_of("switch").index, "capacity_kw"].notna().to_numpy()
    least_ohm = _LEAST_OHM * net.bus.loc[net.switch["bus"], "vn_kv"].to_numpy() ** 2
    net.switch["z_ohm"] = np.fmax(net.switch["z_ohm"], np.where(rated, least_ohm, 0.0))
    for table in (table for table in UNMODELLED_TABLES if table in net):
        net[table] = net[table].iloc[:0]
    return placed


def _mirror_line_impedances(
    net: pp.pandapowerNet, sections: pd.DataFrame, lines: pd.Series
) -> None:
    frame = net.line.loc[lines]
    kv = net.bus.loc[frame["from_bus"], "vn_kv"].to_numpy()
    to_bus_kv = np.nan_to_num((kv / sections["kv"].to_numpy()) ** 2, nan=1.0)
    length_km = np.where(frame["length_km"] > 0, frame["length_km"], 1e-9)
    r_ohm, x_ohm = (sections[name].fillna(0).to_numpy() * to_bus_kv for name in ("r_ohm", "x_ohm"))
    x_ohm = np.where(x_ohm == 0, _LEAST_OHM * kv**2, x_ohm)
    per_km = frame["parallel"].to_numpy() / length_km
    columns = ["length_km", "r_ohm_per_km", "x_ohm_per_km"]
    net.line.loc[lines, columns] = np.column_stack([length_km, r_ohm * per_km, x_ohm * per_km])


def mirror_injections(
    net: pp.pandapowerNet,
    tables: Tables,
    buses: pd.Series,
    demand_kw: pd.Series,
    output_kw: pd.Series,
) -> None:
    """Give the net just these loads and generators. Its own keep their model and power factor."""
    nodes = tables["loads"]["node"].combine_first(tables["generators"]["node"])
    drawn_kw = demand_kw.sub(output_kw, fill_value=0.0)  # a negative load is in both
    for table in (*LOAD_TABLES, *GENERATOR_TABLES):
        if table in net and "scaling" in net[table]:  # at 0 it would hide the power factor
            net[table]["scaling"] = net[table]["scaling"].replace(0, 1.0)
        elements = Elements(net, table, Findings())
        if not len(elements):
            continue
        own_kw = (power_kva(elements) if table in LOAD_TABLES else -output_kva(elements)).real
        wanted_kw = drawn_kw.reindex(elements.ids).to_numpy()
        frame, used = net[table], ~np.isnan(wanted_kw) & ~np.isnan(own_kw)
        frame["in_service"] = used
        frame.loc[used, "bus"] = buses[nodes[elements.ids[used]]].to_numpy(frame["bus"].dtype)
        scales = used & (own_kw != 0)
        factor = np.divide(wanted_kw, own_kw, out=np.ones(len(frame)), where=scales)
        for column in _WARD_POWERS if table.endswith("ward") else ("scaling",):
            frame[column] = frame[column] * factor
        drawn_kw = drawn_kw.drop(elements.ids[scales])
        if table != "gen":  # even out of service, an empty p_mw spoils the power flow
            net[table] = frame[used]
    if len(rest_kw := drawn_kw[drawn_kw != 0]):  # with no power factor to keep
        pp.create_sgens(net, buses[nodes[rest_kw.index]].to_numpy(), -rest_kw.to_numpy() / 1000)


def mirror_sources(net: pp.pandapowerNet, sources: pd.DataFrame, buses: pd.Series) -> None:
    """Give the net just these sources. Call it after `mirror_injections`."""
    added = sources["node"]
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
    for node in added:
        pp.create_ext_grid(net, buses[node])
