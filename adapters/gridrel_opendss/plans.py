"""The commands that install devices on a circuit."""

import json
import re
from collections.abc import Iterator
from itertools import count
from typing import Any

import pandas as pd

from gridrel.errors import InputError
from gridrel.model.host import Host
from gridrel.model.installing import plan_installation
from gridrel.tables.cells import Findings, typed_table
from gridrel.tables.schema import DEVICES
from gridrel_opendss.model import Model
from gridrel_opendss.syntax import quoted
from gridrel_opendss.written import REMARK, REMARK_KEYS

# OpenDSS's own pickups are 1 A, which would trip in the user's next solve.
_CONTROL_BY_KIND = {
    "breaker": ("Relay", "Shots=1 PhaseTrip=1e6 GroundTrip=1e6"),
    "recloser": ("Recloser", "PhaseTrip=1e6 GroundTrip=1e6"),
    "fuse": ("Fuse", "RatedCurrent=1e6"),
    "sectionalizer": ("SwtControl", ""),
    "disconnector": ("SwtControl", ""),
}


def device_commands(
    model: Model, devices: pd.DataFrame, host: Host, names: set[str] | None = None
) -> list[str]:
    """A closed device replaces the closed ones at its site, and an open one all that are there.

    The new controls are added to `names`, which holds those that are taken.
    """
    new = _checked(devices, model)
    kept, replaced, lapsed = plan_installation(new, model.tables, model.settings, host)
    if fixed := [id_ for id_ in replaced.index if id_ in model.settings.elements]:
        raise InputError(f"a new device replaces {fixed[0]}; take it out of the settings' elements")
    if len(taken := new.index.intersection(kept.index)):
        raise InputError(f"there is a device {taken[0]!r} already; give the new one another id")

    gone, names = set(replaced.index), set(model.device_by_control) if names is None else names
    commands = ["! Pickups of 1e6 A never trip: set them before a protection study."]
    commands += [
        f"Disable {quoted(control)}"
        for control, device in model.device_by_control.items()
        if device in gone
    ]
    for device in new.to_dict("records"):
        commands += install(device, model.branches, names)
    if len(lapsed):
        commands.append("! Protection that gridrel assumed, and would no longer assume:")
    for device in lapsed.reset_index().to_dict("records"):
        commands += install(device, model.branches, names)
    return commands


def _checked(devices: pd.DataFrame, model: Model) -> pd.DataFrame:
    findings, branches = Findings(), model.branches
    new = typed_table(devices.rename_axis("id"), DEVICES, findings)
    absent = new["section"].notna() & ~new["section"].isin(branches["section"])
    findings.flag("devices", new, absent, "section", "the circuit has no element {}")
    for end in ("from", "to"):
        stars = branches["section"][branches[f"{end}_terminals"].map(len) == 0]
        inside = new["section"].isin(stars) & new["end"].eq(end)
        findings.flag("devices", new, inside, "section", "that end of {} is inside a transformer")
    findings.raise_problems()
    return new.assign(normally_open=new["normally_open"].eq(True)).set_index("id", drop=False)


def install(device: dict[str, Any], branches: pd.DataFrame, names: set[str]) -> Iterator[str]:
    """One control for each element of the section. `names` holds those that are taken."""
    class_name, pickups = _CONTROL_BY_KIND[device["kind"]]
    remark = json.dumps({key: device[key] for key in REMARK_KEYS if pd.notna(device.get(key))})
    stem = re.sub(r"[^a-z0-9]+", "_", device["id"].lower().removeprefix(f"{class_name.lower()}."))
    role = "Switched" if class_name == "SwtControl" else "Monitored"
    members = branches[branches["section"].eq(device["section"])]
    for element, terminals in members[["element", f"{device['end']}_terminals"]].to_numpy():
        candidates = (f"{class_name}.{stem}{f'_{n}' if n > 1 else ''}" for n in count(1))
        name = next(name for name in candidates if name.lower() not in names)
        names.add(name.lower())
        site = f"{role}Obj={quoted(element)} {role}Term={terminals[0]}"
        # Without it, a later `Set mode` would reset the control, and close the tie.
        open_state = "[open open open]" if class_name == "Fuse" else "open"
        normal = f"Normal={open_state}" if device["normally_open"] else ""
        yield " ".join(filter(None, ("New", name, site, pickups, normal, REMARK, remark)))
        if device["normally_open"]:
            yield from (f"Open {quoted(element)} {terminal}" for terminal in terminals)
