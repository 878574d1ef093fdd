"""Sources, loads and generators."""

from math import sqrt

import numpy as np
import pandas as pd

from gridrel.model.schema import LOW_VOLTAGE_KV
from gridrel_opendss.buses import Graph
from gridrel_opendss.engine import Engine
from gridrel_opendss.notes import Notes
from gridrel_opendss.objects import Array, Objects
from gridrel_opendss.sections import is_closed
from gridrel_opendss.shapes import kvar_per_kw, read_shapes
from gridrel_opendss.syntax import bus_of

GENERATOR_CLASSES = ("generator", "pvsystem", "storage")
# With fewer of the loads behind a transformer, FMIK and TTIK would speak for too few.
_LEAST_SHARE_SERVED = 0.9


def _connected(elements: Objects, columns: dict[str, Array], notes: Notes) -> pd.DataFrame:
    """A table of the elements that are enabled and not switched off at their terminal."""
    phases, is_on = elements.whole_numbers("Phases"), elements.enabled.copy()
    for row in elements.with_open_phases(1):
        is_on[row] &= len(elements.open_phases(row, 1, phases[row])) < phases[row]
    notes.leave_out(elements.ids[~is_on])
    nodes = np.array([bus_of(connection) for connection in elements.texts("Bus1")], object)
    index = pd.Index(elements.ids, dtype=object, name="id")
    return pd.DataFrame({"node": nodes} | columns, index=index)[is_on]


def read_sources(engine: Engine, notes: Notes) -> pd.DataFrame:
    sources = Objects(engine, "vsource")
    to_line_kv = np.where(sources.whole_numbers("Phases") == 1, sqrt(3), 1)
    return _connected(sources, {"kv": sources.numbers("BasekV") * to_line_kv}, notes)


def read_generators(engine: Engine, notes: Notes) -> pd.DataFrame:
    parts = []
    for class_name in GENERATOR_CLASSES:
        units = Objects(engine, class_name)
        if class_name == "pvsystem":
            share = np.minimum(units.numbers("Irradiance"), units.numbers("%Pmpp") / 100)
            output_kw = np.minimum(units.numbers("Pmpp") * share, units.numbers("kVA"))
        elif class_name == "storage":
            output_kw = np.where(units.texts("State") == "idling", 0, units.numbers("kW"))
        else:
            output_kw = units.numbers("kW") * engine.Solution.GenMult()
        parts.append(_connected(units, {"output_kw": output_kw}, notes))
    return pd.concat(parts)


def read_loads(engine: Engine, notes: Notes) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """The loads with their kvar_per_kw, their profiles, and negative loads as generators."""
    loads = Objects(engine, "load")
    status, yearly = loads.texts("Status"), loads.texts("Yearly")
    shape_names = np.where(yearly == "", loads.texts("Daily"), yearly)
    shape_names[status == "fixed"] = ""
    shapes, in_kw = read_shapes(engine, set(shape_names[loads.enabled]), notes)

    def of_shape(figure: str) -> Array:
        by_name = {name: getattr(hourly, figure)() for name, hourly in shapes.items()}
        return np.array([by_name.get(name, np.nan) for name in shape_names], float)

    multiplier = np.where(status == "variable", engine.Solution.LoadMult(), 1)
    scale_kw = np.where(np.isin(shape_names, list(in_kw)), 1, loads.numbers("kW") * multiplier)
    mean, peak = of_shape("mean"), of_shape("max")
    is_flat = np.isnan(mean)
    # A load given by its bill has kW = CFactor × its mean demand.
    is_billed = loads.order_set("kWh") > np.max(
        [loads.order_set(name) for name in ("kW", "kVA", "XfkVA")], axis=0
    )
    flat_mean = np.where(is_billed, 1 / loads.numbers("CFactor").clip(1e-9), 1)
    customers, transformer_kva = loads.whole_numbers("NumCust"), loads.numbers("XfkVA")
    columns = {
        "customers": np.where(loads.was_set("NumCust") | (customers != 1), customers, np.nan),
        "average_kw": scale_kw * np.where(is_flat, flat_mean, mean),
        "peak_kw": scale_kw * np.where(is_flat, 1, peak),
        "installed_kva": np.where(transformer_kva > 0, transformer_kva, np.nan),
        "profile": np.where(peak > 0, shape_names, np.array(None)),
    }
    columns["kvar_per_kw"] = kvar_per_kw(loads, shape_names)
    table = _connected(loads, columns, notes)
    exports = table[table["average_kw"] < 0]
    table.loc[exports.index, ["average_kw", "peak_kw"]] = 0.0

    notes.assume(
        loads.ids[is_flat & ~is_billed & loads.enabled & (scale_kw > 0)],
        "Loads with no LoadShape draw their kW all year",
        "Las cargas sin LoadShape demandan sus kW todo el año",
    )
    notes.assume(
        exports.index,
        "Loads with negative kW are generators, and keep their customers",
        "Las cargas con kW negativos son generadores, y conservan sus clientes",
    )
    notes.assume(
        loads.ids[(loads.numbers("RelWeight") != 1) & loads.enabled],
        "RelWeight was not used: every customer counts once. Loads that have one",
        "No se usó RelWeight: cada cliente cuenta una vez. Cargas que lo tienen",
    )
    notes.assume(
        table.index if engine.Solution.Year() > 1 else (),
        "Loads have their base demand, without the growth up to the script's Year",
        "Las cargas tienen su demanda base, sin el crecimiento hasta el Year del script",
    )
    notes.assume(
        table.index if engine.Settings.CktModel() else (),
        "The model is of positive sequence, so kW and energy are those of one phase. Loads",
        "El modelo es de secuencia positiva: los kW y la energía son los de una fase. Cargas",
    )
    profiles = {name: pd.Series(hourly) for name, hourly in shapes.items() if hourly.any()}
    generators = exports[["node"]].assign(output_kw=-exports["average_kw"])
    return table, pd.DataFrame(profiles), generators


def with_installed_kva(
    loads: pd.DataFrame, branches: pd.DataFrame, node_kv: pd.Series, notes: Notes
) -> pd.DataFrame:
    """Share each low-voltage network's transformer kVA among its loads, by their demand."""
    graph = Graph(branches, loads["node"])
    closed, changes = is_closed(branches), branches["changes_voltage"].to_numpy()
    network = graph.parts(closed & ~changes)
    kv = node_kv.reindex(graph.nodes).to_numpy()
    is_low = kv <= LOW_VOLTAGE_KV
    serves = closed & changes & (is_low[graph.starts] != is_low[graph.ends])
    secondary = np.where(is_low[graph.ends], graph.ends, graph.starts)[serves]
    count = len(graph.nodes)
    kva = np.bincount(network[secondary], branches["nameplate_kva"].to_numpy()[serves], count)

    of_load = network[graph.nodes.get_indexer(loads["node"])]
    stated = loads["installed_kva"].to_numpy()
    spare_kva = (kva - np.bincount(of_load, np.nan_to_num(stated), count))[of_load]
    shares = np.isnan(stated) & (spare_kva > 0)
    if not shares.any() or np.mean(shares | ~np.isnan(stated)) < _LEAST_SHARE_SERVED:
        return loads
    weight = np.where(shares, loads["peak_kw"].to_numpy().clip(1e-9), 0)
    share = weight / np.bincount(of_load, weight, count).clip(1e-12)[of_load]
    notes.assume(
        loads.index[shares],
        "Loads with no XfkVA share the kVA of their distribution transformer, by their kW",
        "Las cargas sin XfkVA se reparten los kVA de su transformador de distribución, por sus kW",
    )
    return loads.assign(installed_kva=np.where(shares, spare_kva * share, stated))
