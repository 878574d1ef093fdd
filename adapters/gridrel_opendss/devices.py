"""Devices: from controls, switch lines and open terminals."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gridrel_opendss.branches import ENDS
from gridrel_opendss.engine import Engine
from gridrel_opendss.notes import Notes
from gridrel_opendss.objects import Objects
from gridrel_opendss.script import Script

KIND_BY_CLASS = {
    "swtcontrol": "disconnector",
    "relay": "breaker",
    "recloser": "recloser",
    "fuse": "fuse",
}
_DEFAULT_SHOTS = 4
Site = tuple[str, str]  # a section and an end


@dataclass
class Control:
    element: str
    switched: str
    terminal: int
    cells: dict[str, Any]  # of its row in the devices table
    is_normally_open: bool
    may_have_tripped: bool
    device: str | None = None  # the id of the device that it is, or is one phase of


def read_controls(engine: Engine, script: Script, notes: Notes) -> list[Control]:
    found, remarks = [], dict(script.remarks)
    for class_name, kind in KIND_BY_CLASS.items():
        controls = Objects(engine, class_name)
        switched, terminals = (
            controls.written("SwitchedObj"),
            controls.whole_numbers("SwitchedTerm"),
        )
        normal, state = controls.written("Normal"), controls.written("State")
        kinds, saves_fuses = _reclosing(controls, kind, notes)
        notes.leave_out(controls.ids[~controls.enabled])
        for row, id_ in enumerate(controls.ids):
            cells = {"id": id_, "kind": kinds[row]} | remarks.pop(id_, {})
            if cells["kind"] == "recloser":
                cells.setdefault("fuse_saving", saves_fuses[row])
            is_open = "open" in normal[row] and "close" not in normal[row]
            is_open |= cells.get("normally_open") is True
            tripped = kind != "disconnector" and not is_open and "open" in state[row]
            if controls.enabled[row]:
                found.append(Control(id_, switched[row], terminals[row], cells, is_open, tripped))
    cause = "belongs on the New or Edit line of a Relay, Recloser, Fuse or SwtControl"
    notes.refuse(remarks, "a gridrel comment", cause)
    return found


def _reclosing(controls: Objects, kind: str, notes: Notes) -> tuple[list[str], list[bool | None]]:
    """The kind of each, and whether it saves fuses: None where the script does not say."""
    unsaid: list[bool | None] = [None] * len(controls)
    if controls.class_name not in ("relay", "recloser"):
        return [kind] * len(controls), unsaid
    shots = controls.written("Shots").astype(int)
    if controls.class_name == "relay":
        is_set = controls.was_set("Shots", "RecloseIntervals") | (shots != _DEFAULT_SHOTS)
        notes.assume(
            controls.ids[~is_set & controls.enabled],
            "Relays with no Shots reclose, as they do in OpenDSS; Shots=1 makes a plain breaker",
            "Los relés sin Shots recierran, como en OpenDSS; con Shots=1 son un interruptor simple",
        )
        return np.where(shots > 1, "recloser", kind).tolist(), unsaid
    is_said = controls.was_set("NumFast", "PhaseFast", "GroundFast")
    saves = np.where(is_said, controls.whole_numbers("NumFast") > 0, np.array(unsaid, object))
    return np.where(shots > 1, kind, "breaker").tolist(), saves.tolist()


def with_open_controls(branches: pd.DataFrame, controls: list[Control]) -> pd.DataFrame:
    """A control whose Normal is open leaves its terminal closed until a solve or a reset."""
    is_open = {end: branches[f"{end}_open"].to_numpy(copy=True) for end in ENDS}
    for _, row, end in _placed(branches, [c for c in controls if c.is_normally_open]):
        is_open[end][row] = True
    return branches.assign(from_open=is_open["from"], to_open=is_open["to"])


def _placed(branches: pd.DataFrame, controls: list[Control]) -> list[tuple[Control, int, str]]:
    """The controls that switch a branch, with its row and the end."""
    rows = np.flatnonzero(
        branches["element"].isin([control.switched for control in controls])
    ).tolist()
    elements = branches["element"].to_numpy()
    places = {
        (elements[row], terminal): (row, end)
        for end in ENDS
        for row, terminals in zip(rows, branches[f"{end}_terminals"].iloc[rows], strict=True)
        for terminal in terminals
    }
    return [(c, *places[key]) for c in controls if (key := (c.switched, c.terminal)) in places]


def devices_of(branches: pd.DataFrame, controls: list[Control], notes: Notes) -> pd.DataFrame:
    """The devices table. Sets the `device` of each control that is one."""
    sections = branches["section"].to_numpy()
    at_site: dict[Site, list[Control]] = defaultdict(list)
    for control, row, end in _placed(branches, controls):
        at_site[sections[row], end].append(control)
    is_switch = branches["kind"].eq("switch") & branches["id"].eq(branches["section"])
    switches = dict.fromkeys(branches["id"][is_switch])
    open_sites = _open_sites(branches, at_site)

    rows = [
        row | {"section": site[0], "end": site[1]}
        for site, here in at_site.items()
        for row in _devices_at(here, site in open_sites)
    ]
    has_tie = {(row["section"], row["end"]) for row in rows if row["normally_open"]}
    opened_sections = {section for section, _ in open_sites}
    own_sites = [site for site in open_sites if site not in has_tie]
    own_sites += [
        (section, "from")
        for section in switches
        if section not in opened_sections and (section, "from") not in at_site
    ]
    for section, end in own_sites:
        is_the_switch = section in switches and (
            end == "from" or (section, "from") not in own_sites
        )
        id_ = section if is_the_switch else f"{section}.{end}"
        site = {"section": section, "end": end, "normally_open": (section, end) in open_sites}
        other = (section, "to" if end == "from" else "from")
        ganged = other in has_tie or (end == "to" and other in open_sites)
        rows.append({"id": id_, "kind": "disconnector", "ganged": ganged} | site)
    _note(controls, notes)
    return pd.DataFrame(rows, columns=None if rows else ["id", "section", "end"]).set_index("id")


def _open_sites(branches: pd.DataFrame, at_site: dict[Site, list[Control]]) -> dict[Site, None]:
    """In order. A disabled line is open at both ends, so that its faults reach neither feeder."""
    sites: dict[Site, None] = {}
    unclosed = branches[~branches["enabled"] | branches["from_open"] | branches["to_open"]]
    for branch in unclosed.to_dict("records"):
        section, ends = branch["section"], [end for end in ENDS if branch[f"{end}_open"]]
        if branch["kind"] == "switch" and not branch["FaultRate"] > 0:
            # It is one device, which its control works whichever terminal is open.
            controlled = [end for end in ENDS if (section, end) in at_site]
            likeliest = (controlled or ends or ["from"])[0]
            ends = [end for end in ends if end in controlled] or [likeliest]
        elif not branch["enabled"]:
            ends = list(ENDS)
        sites |= dict.fromkeys((section, end) for end in ends)
    return sites


def _devices_at(controls: list[Control], is_open: bool) -> list[dict[str, Any]]:
    """Like controls on the phases of one section are one device. At an open site, one is open."""
    rows: dict[tuple[str, object], dict[str, Any]] = {}
    for control in sorted(controls, key=lambda control: not control.is_normally_open):
        cells = control.cells
        key = (str(cells["kind"]), None if cells["id"] == control.element else str(cells["id"]))
        if key not in rows:
            is_tie = is_open and cells.get("normally_open") is not False
            is_open = is_open and not is_tie
            rows[key] = cells | {"normally_open": is_tie}
        control.device = rows[key]["id"]
    return list(rows.values())


def _note(controls: list[Control], notes: Notes) -> None:
    used = [control for control in controls if control.device is not None]
    notes.assume(
        (control.element for control in controls if control.device is None),
        "Controls on a load, a shunt element or an element that was left out were not used",
        "No se usaron los controles sobre una carga, un elemento en derivación o uno omitido",
    )
    notes.assume(
        (control.element for control in used if control.may_have_tripped),
        "Protection that is open, though its Normal is closed, was taken as open; if a solve "
        "tripped it, give the command Reset first",
        "Las protecciones abiertas cuyo Normal es cerrado se tomaron como abiertas; si dispararon "
        "en un Solve, dé antes la orden Reset",
    )
