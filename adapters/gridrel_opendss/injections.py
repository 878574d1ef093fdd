"""Sources and loads.

An IndMach012 is a load of its `kW`. Loads share their transformers' kVA only if that covers 90% of
all loads.
"""

from math import sqrt

import numpy as np
import pandas as pd

from gridrel.tables.schema import LOW_VOLTAGE_KV
from gridrel_opendss.branches import is_series_source
from gridrel_opendss.buses import Graph, is_closed
from gridrel_opendss.engine import Engine
from gridrel_opendss.notes import Notes
from gridrel_opendss.objects import Array, Objects
from gridrel_opendss.shapes import Shapes
from gridrel_opendss.syntax import bus_of

# With fewer of the loads behind a transformer, FMIK and TTIK would speak for too few.
_LEAST_SHARE_SERVED = 0.9


def connected(elements: Objects, columns: dict[str, Array], notes: Notes) -> pd.DataFrame:
    """A table of the elements that are enabled and not switched off at their terminal."""
    phases, is_on = elements.whole_numbers("Phases"), elements.enabled.copy()
    for row in elements.with_open_phases(1):
        is_on[row] &= len(elements.open_phases(row, 1, phases[row])) < phases[row]
    notes.leave_out(elements.ids[~is_on])
    nodes = np.array([bus_of(connection) for connection in elements.texts("Bus1")], object)
    index = pd.Index(elements.ids, dtype=object, name="id")
    return pd.DataFrame({"node": nodes} | columns, index=index)[is_on]


def read_sources(engine: Engine, notes: Notes) -> pd.DataFrame:
    """The sources table. A Vsource in series with a line is no supply."""
    sources = Objects(engine, "vsource")
    to_line_kv = np.where(sources.whole_numbers("Phases") == 1, sqrt(3), 1)
    columns = {
        "kv": sources.numbers("BasekV") * to_line_kv,
        "angle_degree": sources.numbers("Angle"),
    }
    table = connected(sources, columns, notes)
    return table.drop(sources.ids[is_series_source(sources)], errors="ignore")


def read_loads(engine: Engine, shapes: Shapes, notes: Notes) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The loads and motors with their kvar_per_kw, and the negative ones as generators."""
    loads, motors = Objects(engine, "load"), Objects(engine, "indmach012")
    table = connected(loads, _load_columns(loads, shapes, notes), notes)
    if motors:
        table = pd.concat([table, connected(motors, _motor_columns(motors, shapes), notes)])
    exports = table[table["average_kw"] < 0]
    table.loc[exports.index, ["average_kw", "peak_kw"]] = 0.0
    table["power_factor"] = 1 / np.hypot(1, table["kvar_per_kw"])

    notes.assume("dss_negative_loads", exports.index)
    notes.assume("dss_relweight", loads.ids[(loads.numbers("RelWeight") != 1) & loads.enabled])
    notes.assume("dss_load_growth", table.index if engine.Solution.Year() > 1 else ())
    notes.assume("dss_positive_sequence", table.index if engine.Settings.CktModel() else ())
    return table, exports[["node", "profile"]].assign(output_kw=-exports["peak_kw"])


def _motor_columns(motors: Objects, shapes: Shapes) -> dict[str, Array]:
    shape = shapes.followed_by(motors)
    kw = np.where(shape.in_kw, 1, motors.numbers("kW"))
    return {"average_kw": kw * shape.mean, "peak_kw": kw * shape.peak, "profile": shape.profile}


def _load_columns(loads: Objects, shapes: Shapes, notes: Notes) -> dict[str, Array]:
    status = loads.texts("Status")
    shape = shapes.followed_by(loads, status == "fixed")
    multiplier = np.where(status == "variable", loads.engine.Solution.LoadMult(), 1)
    scale_kw = np.where(shape.in_kw, 1, loads.numbers("kW") * multiplier)
    is_flat = shape.shape == ""
    # A load given by its bill has kW = CFactor × its mean demand.
    is_billed = loads.order_set("kWh") > np.max(
        [loads.order_set(name) for name in ("kW", "kVA", "XfkVA")], axis=0
    )
    mean = np.where(is_flat & is_billed, 1 / loads.numbers("CFactor").clip(1e-9), shape.mean)
    notes.assume("dss_flat_loads", loads.ids[is_flat & ~is_billed & loads.enabled & (scale_kw > 0)])
    customers, transformer_kva = loads.whole_numbers("NumCust"), loads.numbers("XfkVA")
    return {
        "customers": np.where(loads.was_set("NumCust") | (customers != 1), customers, np.nan),
        "average_kw": scale_kw * mean,
        "peak_kw": scale_kw * shape.peak,
        "installed_kva": np.where(transformer_kva > 0, transformer_kva, np.nan),
        "profile": shape.profile,
        "kvar_per_kw": shapes.kvar_per_kw(loads, shape.shape),
    }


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
    notes.assume("dss_shared_kva", loads.index[shares])
    return loads.assign(installed_kva=np.where(shares, spare_kva * share, stated))
