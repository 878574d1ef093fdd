"""Carries a plan to a copy of a net: its devices, new lines and generators, and changed figures."""

from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from gridrel.errors import InputError
from gridrel.model.changes import RATES, Changes, NewIds
from gridrel.model.host import Host
from gridrel.model.settings import Settings
from gridrel_pandapower.editing import install, install_devices
from gridrel_pandapower.mirror import mirror_buses, mirror_line_impedances
from gridrel_pandapower.switching_state import set_switching_state
from gridrel_pandapower.uprating import uprate
from gridrel_pandapower.user_columns import COLUMNS_BY_TABLE

_SHORTEST_KM = 0.001  # of a link with no length, since a line needs one


def apply_changes(
    net: pp.pandapowerNet, changes: Changes, settings: Settings, host: Host
) -> NewIds:
    """Change the net in place. Figures go in the columns that gridrel reads."""
    devices, sections = changes.new("devices"), changes.new("sections")
    is_on_new = devices["section"].isin(sections.index)
    switches = {f"switch.{index}" for index in net.switch.index}
    # A device that was guessed, or that stands for an idle line, needs a switch for its figures.
    unstated = [
        id_
        for id_ in changes.figures["devices"]
        if id_ not in {*switches, *settings.elements, *changes.switched, *changes.lapsed}
    ]
    if len(changes.switched):
        set_switching_state(net, changes, settings)
    if len(to_install := pd.concat([devices[~is_on_new], changes.tables["devices"].loc[unstated]])):
        install_devices(net, to_install, settings, host)
    uprated = uprate(net, changes)
    for name, by_id in changes.figures.items():
        for id_, values in by_id.items():
            row = changes.tables[name].loc[id_].to_dict()
            forms = [form for rate in RATES if rate in values for form in (rate, f"{rate}_per_km")]
            rates = {form: np.nan_to_num(row[form]) for form in forms if form in row}
            columns = (c for c in values if c != "capacity_kw" or id_ not in uprated)
            _describe(net, id_, {column: row[column] for column in columns} | rates)

    new_ids: NewIds = {"sections": {}, "generators": {}}
    if len(sections) or len(changes.added["generators"]):
        nodes = changes.tables["nodes"]
        nodes = nodes[nodes.index.isin([*sections["from_node"], *sections["to_node"]])]
        buses = mirror_buses(net, {"sections": sections, "nodes": nodes})
        new_ids["sections"] = _add_lines(net, sections, buses)
        for id_, row in changes.new("generators").iterrows():
            new_ids["generators"][str(id_)] = _add_generator(
                net, str(id_), row.to_dict(), buses[row["node"]]
            )
        on_new = devices[is_on_new].assign(
            section=lambda rows: rows["section"].map(new_ids["sections"])
        )
        install(
            net, on_new.rename_axis("id").reset_index().to_dict("records"), on_new[:0], settings
        )
    return new_ids


def _add_lines(net: pp.pandapowerNet, sections: pd.DataFrame, buses: pd.Series) -> dict[str, str]:
    lines = {}
    for id_, row in sections.iterrows():
        ends = buses[[row["from_node"], row["to_node"]]].tolist()
        kv = net.bus.loc[ends, "vn_kv"].to_numpy()
        if not np.isclose(kv[0], kv[1], rtol=0.2):
            raise InputError(f"section {id_!r} joins two voltages; add its transformer to the net")
        length_km, rating_ka = (
            np.fmax(row["length_km"], 0),
            row["capacity_kw"] / (1000 * 3**0.5 * kv[0]),
        )
        lines[id_] = pp.create_line_from_parameters(
            net, *ends, length_km or _SHORTEST_KM, 0.0, 0.0, 0.0, rating_ka, name=id_
        )
        rates = {form: 0.0 for rate in RATES for form in (rate, f"{rate}_per_km")}
        given = row.dropna().drop(["length_km", "comment"], errors="ignore").to_dict()
        _describe(net, f"line.{lines[id_]}", rates | given)
    if lines:
        mirror_line_impedances(net, sections, pd.Series(lines))
    return {str(id_): f"line.{line}" for id_, line in lines.items()}


def _add_generator(net: pp.pandapowerNet, id_: str, row: dict[str, Any], bus: int) -> str:
    """It is idle in the normal state, so that the net's own power flow stays as it was."""
    rating = {"name": id_, "sn_mva": row["output_kw"] / 1000}
    if np.isnan(row["energy_kwh"]):
        new_id = f"sgen.{pp.create_sgen(net, bus, 0.0, **rating)}"
    else:
        index = pp.create_storage(
            net, bus, 0.0, row["energy_kwh"] / 1000, soc_percent=100, **rating
        )
        new_id = f"storage.{index}"
    _describe(net, new_id, {name: value for name, value in row.items() if pd.notna(value)})
    return new_id


def _describe(net: pp.pandapowerNet, id_: str, values: dict[str, Any]) -> None:
    """Write the values that an element's table has a column for. Other ids are passed over."""
    table, _, index = id_.partition(".")
    if table not in COLUMNS_BY_TABLE or not index.isdecimal():
        return
    frame = net[table]
    for name in (column.name for column in COLUMNS_BY_TABLE[table] if column.name in values):
        cells = pd.Series(frame.get(name, np.nan), frame.index, dtype=object)
        cells.at[int(index)] = values[name]
        frame[name] = cells.infer_objects() if isinstance(values[name], float) else cells
