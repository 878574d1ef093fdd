"""Puts a net's elements together as the tables of a draft."""

import numpy as np
import pandapower as pp
import pandas as pd

from gridrel.model.host import Draft
from gridrel.model.schema import PROFILES
from gridrel.model.settings import Settings
from gridrel_pandapower.devices import out_of_service_ties, read_switches, switch_kinds
from gridrel_pandapower.elements import NetReader, Rows, selected, stacked
from gridrel_pandapower.geodata import bus_coordinates
from gridrel_pandapower.injections import read_generators, read_loads, read_profiles, read_sources
from gridrel_pandapower.sections import Branches, read_branches, star_points
from gridrel_pandapower.user_columns import check_headers

# These carry power, but their controls have no counterpart in the method.
UNMODELLED_TABLES = (
    *("dcline", "tcsc", "vsc", "vsc_stacked", "vsc_bipolar"),
    *("bus_dc", "line_dc", "load_dc", "source_dc"),
)


def draft_of(net: pp.pandapowerNet, settings: Settings) -> Draft:
    """The net's tables in gridrel's terms, with no host yet. The net is not changed."""
    reader = NetReader(net)
    check_headers(reader)
    reader.leave_out(reader.buses.ids[~reader.buses.in_service])
    branches = read_branches(reader)
    sources = stacked(read_sources(reader))
    switches = read_switches(reader, branches)
    ties = []
    if settings.out_of_service_ties:
        ties = out_of_service_ties(reader, branches, switches, sources)
    sections = stacked(selected(part.rows, part.used) for part in branches)
    on_section = pd.Index(switches["section"], dtype=object).isin(sections.index)
    switches["kind"] = switch_kinds(reader, on_section)
    loads, exports = read_loads(reader)
    tables = {
        "sections": sections,
        "devices": stacked([selected(switches, on_section), *ties]),
        "loads": stacked(loads),
        "sources": sources,
        "generators": stacked([*read_generators(reader), *exports]),
        "nodes": stacked([_buses(reader), star_points(branches)]),
    }
    if (profiles := read_profiles(reader)) is not None:
        tables[PROFILES] = profiles
    _note_simplifications(reader, branches, tables, settings)
    return Draft(tables, reader.findings)


def _buses(reader: NetReader) -> Rows:
    x, y = bus_coordinates(reader)
    rows = {"id": reader.buses.ids, "x": x, "y": y, "kv": reader.node_kv[:-1]}
    return selected(rows, reader.buses.in_service)


def _note_simplifications(
    reader: NetReader, branches: list[Branches], tables: dict[str, pd.DataFrame], settings: Settings
) -> None:
    for part in branches:
        if part.elements.table != "switch":
            is_whole = part.rows["id"] == part.elements.ids  # not a further winding
            reader.leave_out(part.elements.ids[is_whole & ~part.used])
    reader.note_left_out()
    for elements in reader.present(UNMODELLED_TABLES):
        reader.assume(
            elements.ids[elements.in_service],
            f"gridrel does not model {elements.table} elements, so they were left out",
            f"gridrel no modela los elementos {elements.table}, así que se omitieron",
        )
    shunts = reader["shunt"]
    reader.assume(
        shunts.ids[shunts.in_service & (shunts.numbers("p_mw", 0.0, signed=True) != 0)],
        "The active power of shunts counts only in an AC check",
        "La potencia activa de los elementos shunt solo cuenta en la comprobación AC",
    )
    if not settings.count_generation:
        reader.assume(
            np.asarray(tables["generators"].index),
            "Generators and storage count as zero, since count_generation is off",
            "La generación y el almacenamiento cuentan cero, pues count_generation está apagado",
        )
    converted: list[str] = []
    for part in branches:
        is_rated = np.isfinite(part.rows.get("capacity_kw", np.nan))
        is_stated = part.elements.words("capacity_kw") != ""
        converted += part.rows["id"][part.used & is_rated & ~is_stated].tolist()
    reader.assume(
        converted,
        "Ratings in kA and MVA limit the DC flow at nominal voltage and unity power factor",
        "Los valores en kA y MVA limitan el flujo DC a tensión nominal y factor de potencia 1",
    )
