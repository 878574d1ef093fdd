"""The commands that carry a plan to a circuit: devices, new lines, batteries, uprates and rates."""

import json
import re
from collections.abc import Iterator
from itertools import count
from typing import Any

import numpy as np
import pandas as pd

from gridrel.model.changes import DEVICE_FIGURES, RATES, Changes, NewIds
from gridrel.model.host import Host
from gridrel.tables.validation import yearly_rate
from gridrel_opendss.connections import Connections
from gridrel_opendss.model import Model
from gridrel_opendss.plans import device_commands, install
from gridrel_opendss.switching_state import switching_commands
from gridrel_opendss.syntax import quoted
from gridrel_opendss.uprating import uprating_commands
from gridrel_opendss.written import LINE_REMARK_KEYS, REMARK

_SHORTEST_KM = 0.001  # of a link with no length, since a line needs one
_ENDLESS_KWH = 1e9


def change_commands(model: Model, changes: Changes, host: Host) -> tuple[list[str], NewIds]:
    """The overlay's commands, and the ids of the new sections and generators in it."""
    tables, devices, sections = changes.tables, changes.new("devices"), changes.new("sections")
    is_on_new, names = devices["section"].isin(sections.index), set(model.device_by_control)
    # A device with no control of its own needs one for its figures.
    stated = {*model.device_by_control.values(), *model.settings.elements}
    stated |= {*changes.switched, *changes.lapsed}
    bare = tables["devices"].loc[[id_ for id_ in changes.figures["devices"] if id_ not in stated]]
    to_install = pd.concat([devices[~is_on_new], bare])
    commands = device_commands(model, to_install, host, names) if len(to_install) else []
    commands += switching_commands(model, changes, names)
    for control, device in model.device_by_control.items():
        figures = changes.figures["devices"].get(device or "", {})
        if remark := {key: figures[key] for key in DEVICE_FIGURES if figures.get(key, "") != ""}:
            commands.append(f"Edit {quoted(control)} {REMARK} {json.dumps(remark)}")

    commands += uprating_commands(model, changes)
    rates = pd.DataFrame({rate: yearly_rate(tables["sections"], rate) for rate in RATES})
    rates["repair_h"] = tables["sections"]["repair_h"]
    changed = [
        id_ for id_, values in changes.figures["sections"].items() if values.keys() & {*rates}
    ]
    members = model.branches[model.branches["section"].isin(changed)]
    for branch in members.drop_duplicates("section", keep=False).to_dict("records"):
        failures = _failure_data(rates.loc[branch["section"]], branch["own_length"])
        commands.append(f"Edit {quoted(branch['element'])} {failures}")

    lines = model.branches[model.branches["is_line"]]
    for line in lines[lines["section"].isin(list(changes.figures["sections"]))].itertuples():
        if comment := _line_remark(changes.figures["sections"][line.section]):
            commands.append(f"Edit {quoted(line.element)}{comment}")

    names |= {*model.branches["element"], *model.tables["generators"].index}
    ends = pd.Index(sections[["from_node", "to_node"]].to_numpy().ravel())
    nodes = ends.append(pd.Index(changes.new("generators")["node"])).unique()
    buses = Connections(model, tables, nodes, "a plan")
    rows = sections.rename_axis("section").reset_index().to_dict("records")
    buses.spread_voltages(rows)
    new_ids: NewIds = {"sections": {}, "generators": {}}
    for row in rows:
        line = new_ids["sections"][row["section"]] = _unused("line", row["section"], names)
        length_km = float(np.fmax(row["length_km"], 0)) or _SHORTEST_KM
        wiring, _, kva_per_a = buses.line(row, length_km)
        rating = (
            "" if np.isnan(row["capacity_kw"]) else f" NormAmps={row['capacity_kw'] / kva_per_a}"
        )
        failures = _failure_data(rates.loc[row["section"]], length_km)
        commands.append(f"New {line} {wiring} Units=km{rating} {failures}{_line_remark(row)}")
        terminals = {
            "element": line,
            "section": row["section"],
            "from_terminals": (1,),
            "to_terminals": (2,),
        }
        for device in (
            devices[devices["section"].eq(row["section"])]
            .rename_axis("id")
            .reset_index()
            .to_dict("records")
        ):
            commands += install(device, pd.DataFrame([terminals]), names)
    for id_, unit in changes.new("generators").iterrows():
        battery = new_ids["generators"][str(id_)] = _unused("storage", str(id_), names)
        commands.append(
            " ".join((f"New {battery}", buses.connection(unit["node"]), *_battery(unit.to_dict())))
        )
    return commands, new_ids


def _line_remark(cells: dict[str, Any]) -> str:
    """The comment that holds what OpenDSS has no property for, after a space; or nothing."""
    values = {key: cells[key] for key in LINE_REMARK_KEYS if pd.notna(cells.get(key))}
    return f" {REMARK} {json.dumps(values)}" if values else ""


def _failure_data(section: pd.Series, length: float) -> str:
    permanent, temporary, repair_h = section.tolist()
    faults = permanent + temporary
    text = f"FaultRate={faults / length} PctPerm={100 * (permanent / faults) if faults else 100}"
    return text if np.isnan(repair_h) else f"{text} Repair={repair_h}"


def _battery(unit: dict[str, Any]) -> Iterator[str]:
    """An idle, lossless store, so that the circuit's own power flow stays as it was."""
    kw, kwh = np.nan_to_num(unit["output_kw"]), np.nan_to_num(unit["energy_kwh"], nan=_ENDLESS_KWH)
    yield f"kVA={kw} kWRated={kw} kWhRated={kwh} %Stored=100 %Reserve=0 %EffDischarge=100"
    yield "%IdlingkW=0 State=Idling"
    if unit["grid_forming"] is True:
        yield "ControlMode=GFM"


def _unused(class_name: str, id_: str, names: set[str]) -> str:
    """A name for a new element, which is added to the `names` that are taken."""
    stem = f"{class_name}.plan_{re.sub(r'[^a-z0-9]+', '_', id_.lower())}"
    numbered = (f"{stem}_{number}" if number > 1 else stem for number in count(1))
    name = next(name for name in numbered if name not in names)
    names.add(name)
    return name
