"""Makes a private copy of a net agree with a Network, which the user may have edited."""

from collections.abc import Callable

import numpy as np
import pandapower as pp
import pandas as pd

from gridrel.model.cells import Findings
from gridrel.model.validation import Tables
from gridrel_pandapower.drafting import UNMODELLED_TABLES
from gridrel_pandapower.elements import Array, Elements, element_ids
from gridrel_pandapower.injections import GENERATOR_TABLES, LOAD_TABLES, output_kva, power_kva
from gridrel_pandapower.terminals import ET_BY_TABLE, terminal_of

# Ohms at 1 kV of a link that has none: too few to matter, and enough to tell its current.
_LEAST_OHM = 1e-6
_LOAD_MODEL = ("const_z_p_percent", "const_i_p_percent", "const_z_q_percent", "const_i_q_percent")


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
    """Give the net these loads, generators and sources, at their own power factors."""
    load_kva = _powers(net, LOAD_TABLES, power_kva).reindex(demand_kw.index, fill_value=0j)
    generator_kva = _powers(net, GENERATOR_TABLES, output_kva).reindex(
        output_kw.index, fill_value=0j
    )
    load_model = net.load.set_axis(element_ids("load", net.load.index))
    load_model = load_model[net.load.columns.intersection(_LOAD_MODEL)].reindex(demand_kw.index)
    for table in (*LOAD_TABLES, *GENERATOR_TABLES):
        if table == "xward":  # its voltage source stays
            net.xward[["ps_mw", "qs_mvar", "pz_mw", "qz_mvar"]] = 0.0
        elif table != "gen":
            net[table] = net[table].iloc[:0]

    at = buses[tables["loads"].loc[demand_kw.index, "node"]].to_numpy()
    pp.create_loads(net, at, demand_kw.to_numpy() / 1000, _reactive_mvar(demand_kw, load_kva))
    net.load[load_model.columns] = load_model.fillna(0.0).to_numpy(float)

    sources, gen_ids = tables["sources"], pd.Index(element_ids("gen", net.gen.index))
    net.gen["in_service"] = gen_ids.isin([*sources.index, *output_kw.index])
    net.gen["slack"] = gen_ids.isin(sources.index)
    net.gen["p_mw"] = output_kw.reindex(gen_ids, fill_value=0.0).to_numpy() / 1000
    net.gen["scaling"] = 1.0
    static = ~output_kw.index.isin(gen_ids)
    if static.any():
        at = buses[tables["generators"].loc[output_kw.index[static], "node"]].to_numpy()
        q_mvar = _reactive_mvar(output_kw, generator_kva)[static]
        pp.create_sgens(net, at, output_kw.to_numpy()[static] / 1000, q_mvar)

    grids = dict(zip(element_ids("ext_grid", net.ext_grid.index), net.ext_grid.index, strict=True))
    net.ext_grid["in_service"] = pd.Index(grids).isin(sources.index)
    for source, node in sources["node"].items():
        if source in grids:
            net.ext_grid.loc[grids[source], "bus"] = buses[node]
        elif source not in gen_ids:
            pp.create_ext_grid(net, buses[node])


def _powers(
    net: pp.pandapowerNet, tables: tuple[str, ...], power_of: Callable[[Elements], Array]
) -> pd.Series:
    parts = [Elements(net, table, Findings()) for table in tables]
    ids = np.concatenate([part.ids for part in parts])
    return pd.Series(np.concatenate([power_of(part) for part in parts]), index=ids)


def _reactive_mvar(active_kw: pd.Series, own_kva: pd.Series) -> Array:
    """In proportion to the element's own; or its own, where that gives no power factor."""
    own = np.nan_to_num(own_kva.to_numpy(complex))
    wanted = active_kw.to_numpy()
    scale = np.divide(wanted, own.real, out=np.ones(len(own)), where=own.real * wanted > 0)
    scale[(wanted == 0) & (own.real > 0)] = 0.0
    q_mvar: Array = own.imag * scale / 1000
    return q_mvar
