"""Loads, sources and generators."""

import numpy as np
import pandas as pd

from gridrel.model.schema import HOURS_PER_MONTH, LOADS
from gridrel_pandapower.elements import Array, Elements, NetReader, Rows, selected
from gridrel_pandapower.sections import rating_kw
from gridrel_pandapower.user_columns import LOAD_COLUMNS, SOURCE_COLUMNS, with_user_data

LOAD_TABLES = ("load", "asymmetric_load", "motor", "ward", "xward")
GENERATOR_TABLES = ("sgen", "asymmetric_sgen", "gen", "storage")
# Not `profiles`: SimBench has that name, and pandapower's Excel reader takes every `*_profiles`.
PROFILES_TABLE = "load_shapes"
_ROUNDING = 1e-9


def power_kva(elements: Elements) -> Array:
    """P + jQ, scaled, with the sign that the table itself uses."""

    def total(*pairs: tuple[str, str]) -> Array:
        return np.asarray(
            sum(
                elements.numbers(p, signed=True) + 1j * elements.numbers(q, 0.0, signed=True)
                for p, q in pairs
            )
        )

    if elements.table.startswith("asymmetric"):
        power_mva = total(*((f"p_{phase}_mw", f"q_{phase}_mvar") for phase in "abc"))
    elif elements.table.endswith("ward"):
        power_mva = total(("ps_mw", "qs_mvar"), ("pz_mw", "qz_mvar"))
    elif elements.table == "motor":
        shaft_mw = elements.numbers("pn_mech_mw") * elements.numbers("loading_percent", 100.0)
        tan_phi = np.tan(np.arccos(np.minimum(elements.ratings("cos_phi"), 1.0)))
        power_mva = shaft_mw / elements.ratings("efficiency_percent")
        power_mva = power_mva * (1 + 1j * np.nan_to_num(tan_phi))
    else:
        power_mva = total(("p_mw", "q_mvar"))
    return np.asarray(1000 * power_mva * elements.numbers("scaling", 1.0, signed=True))


def _placed(reader: NetReader, elements: Elements) -> tuple[Rows, Array, Array]:
    """Ids and nodes, the rows of net.bus, and which elements are in service."""
    bus = elements.rows_in(reader.buses, "bus")
    rows = {"id": elements.ids, "node": reader.node_id[bus]}
    return rows, bus, elements.in_service & reader.node_in_service[bus]


def read_sources(reader: NetReader) -> list[Rows]:
    sources = []
    angles: dict[str, float] = {}
    for elements in reader.present(("ext_grid", "gen")):
        rows, bus, used = _placed(reader, elements)
        is_slack = elements.flags("slack", default=elements.table == "ext_grid")
        reader.leave_out(elements.ids[is_slack & ~used])
        used &= is_slack
        rows |= {"kv": reader.node_kv[bus], "capacity_kw": rating_kw(elements, "max_p_mw")}
        sources.append(selected(with_user_data(rows, elements, SOURCE_COLUMNS), used))
        angle_degree = elements.numbers("va_degree", 0.0, signed=True)
        angles |= dict(zip(elements.ids[used], angle_degree[used], strict=True))
    if len(set(angles.values())) > 1:
        reader.assume(
            list(angles),
            "Sources with different va_degree are in phase in the DC flow",
            "Las fuentes con distinto va_degree están en fase en el flujo DC",
        )
    return sources


def read_loads(reader: NetReader) -> tuple[list[Rows], list[Rows]]:
    """Loads, and the generators that negative loads stand for."""
    loads, exports = [], []
    as_mean: list[str] = []
    as_peak: list[str] = []
    for elements in reader.present(LOAD_TABLES):
        place, _, used = _placed(reader, elements)
        reader.leave_out(elements.ids[~used])
        demand_kw = power_kva(elements).real
        rows = place | {"installed_kva": 1000 * elements.ratings("sn_mva")}
        if elements.table.endswith("ward"):
            rows["customers"] = 0.0
            reader.assume(
                elements.ids[used],
                f"Each {elements.table} is a load, by default with no customers, and no source",
                f"Cada {elements.table} es una carga, por defecto sin clientes, y no una fuente",
            )
        rows = with_user_data(rows, elements, LOAD_COLUMNS)
        unknown = np.full(len(elements), np.nan)
        mean_kw, peak_kw = rows.get("average_kw", unknown), rows.get("peak_kw", unknown)
        monthly_kw = rows.get("monthly_kwh", unknown) / HOURS_PER_MONTH
        stated_kw = np.where(np.isnan(mean_kw), monthly_kw, mean_kw)
        is_mean = np.isnan(stated_kw) & ~np.isnan(demand_kw)
        is_peak = np.isnan(peak_kw) & (demand_kw > stated_kw * (1 + _ROUNDING))
        rows["average_kw"] = np.where(is_mean, np.maximum(demand_kw, 0.0), mean_kw)
        rows["peak_kw"] = np.where(is_peak, demand_kw, peak_kw)
        loads.append(selected(rows | _profile_names(reader, elements, used), used))
        exports.append(selected(place | {"output_kw": -demand_kw}, used & (demand_kw < 0)))
        as_mean += elements.ids[used & is_mean].tolist()
        as_peak += elements.ids[used & is_peak].tolist()
    reader.assume(
        as_mean,
        "Loads with no average_kw draw their p_mw × scaling all year",
        "Las cargas sin average_kw consumen su p_mw × scaling todo el año",
    )
    reader.assume(
        as_peak,
        "Loads with no peak_kw take p_mw × scaling as their peak",
        "Las cargas sin peak_kw toman p_mw × scaling como su pico",
    )
    reader.assume(
        [id_ for rows in exports for id_ in rows["id"]],
        "Negative loads keep their customers, and their power counts as generation",
        "Las cargas negativas conservan sus clientes, y su potencia cuenta como generación",
    )
    return loads, exports


def read_profiles(reader: NetReader) -> pd.DataFrame | None:
    profiles = reader.net.get(PROFILES_TABLE)
    if profiles is None or isinstance(profiles, pd.DataFrame):
        return profiles
    reader[PROFILES_TABLE].report("it must be a DataFrame with a column for each profile")
    return None


def _profile_names(reader: NetReader, elements: Elements, used: Array) -> Rows:
    if "profile" not in elements.frame:
        return {}
    if reader.net.get(PROFILES_TABLE) is None:
        reader.assume(
            elements.ids[used & (elements.words("profile") != "")],
            f"{elements.table}.profile was not used, since the net has no {PROFILES_TABLE} table",
            f"No se usó {elements.table}.profile, pues la red no tiene la tabla {PROFILES_TABLE}",
        )
        return {}
    names = elements.cells(LOADS.by_name["profile"])
    known = pd.Index(names).isin(reader[PROFILES_TABLE].frame.columns.astype(str))
    unknown = used & pd.notna(names) & ~known
    elements.flag(unknown, "profile", f"{{}} is not a column of {PROFILES_TABLE}")
    return {"profile": np.where(known, names, np.array(None))}


def read_generators(reader: NetReader) -> list[Rows]:
    generators = []
    for elements in reader.present(GENERATOR_TABLES):
        rows, _, used = _placed(reader, elements)
        is_local = ~elements.flags("slack", default=False)
        reader.leave_out(elements.ids[is_local & ~used])
        rows["output_kw"] = output_kva(elements).real
        generators.append(selected(rows, used & is_local))
    return generators


def output_kva(generators: Elements) -> Array:
    """pandapower counts storage as a load."""
    return -power_kva(generators) if generators.table == "storage" else power_kva(generators)
