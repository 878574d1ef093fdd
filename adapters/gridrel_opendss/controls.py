"""Relays, reclosers, fuses and switch controls, as the engine has them after the script.

A `RatedCurrent` of 1 or less, or of 10,000 or more, is a placeholder. A line that is itself the
device gives its `NormAmps` where its control has no rating.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gridrel_opendss.engine import Engine
from gridrel_opendss.notes import Notes
from gridrel_opendss.objects import Objects
from gridrel_opendss.written import ON_A_CONTROL, Written

KIND_BY_CLASS = {
    "swtcontrol": "disconnector",
    "relay": "breaker",
    "recloser": "recloser",
    "fuse": "fuse",
}
_DEFAULT_SHOTS = 4
# A RatedCurrent of 1 leaves the fuse's curve in amperes, and a huge one keeps it from blowing.
_PLACEHOLDER_AMPS, _NEVER_TRIPS_AMPS = 1.0, 1e4
# The other types watch voltage, unbalance or reverse flow, and let a fault below them pass.
_CLEARING_RELAYS = ("current", "distance", "td21")
_FAST_CURVES = {"phfastcurve", "gndfastcurve", "phasefast", "groundfast"}


@dataclass
class Control:
    """One object of a class in `KIND_BY_CLASS`.

    Attributes:
        element: Its id.
        switched: The id of the element that it opens.
        terminal: The terminal that it opens.
        cells: Its row in the devices table, as far as that is known.
        is_enabled: False if the model has switched it off.
        is_meant_open: Whether the model says that it is open in normal operation.
        may_have_tripped: Whether it is protection that is open, though its Normal is closed.
        relay_type: The type of a relay that clears no fault, and otherwise "".
        has_remark: Whether a `! gridrel:` comment describes it.
        device: The id of the device that it is, or is one phase of.
    """

    element: str
    switched: str
    terminal: int
    cells: dict[str, Any]
    is_enabled: bool
    is_meant_open: bool
    may_have_tripped: bool
    relay_type: str
    has_remark: bool
    device: str | None = None

    @property
    def is_protective(self) -> bool:
        """Whether it opens on a fault."""
        return self.cells["kind"] in ("breaker", "recloser", "fuse")


def read_controls(engine: Engine, written: Written, notes: Notes) -> list[Control]:
    """Every control, enabled or not."""
    found, remarks = [], dict(written.remarks)
    for class_name in KIND_BY_CLASS:
        controls = Objects(engine, class_name)
        switched = controls.written("SwitchedObj")
        terminals = controls.whole_numbers("SwitchedTerm").tolist()
        kinds, relay_types = _kinds(controls, notes)
        saves_fuses, states = _fuse_saving(controls, written), controls.written("State")
        meant_open, normal = _meant_open(controls, written), controls.written("Normal")
        rated_a = _rated_a(controls, written)
        for row, id_ in enumerate(controls.ids):
            remark = remarks.pop(id_, {})
            cells = {"id": id_, "kind": kinds[row], "rated_a": rated_a[row]} | remark
            if cells["kind"] == "recloser":
                cells.setdefault("fuse_saving", saves_fuses[row])
            is_open = meant_open[row] or cells.get("normally_open") is True
            is_out_of_place = "open" in states[row] and "open" not in normal[row]
            control = Control(
                *(id_, switched[row], terminals[row], cells),
                is_enabled=bool(controls.enabled[row]),
                is_meant_open=is_open,
                may_have_tripped=is_out_of_place and class_name != "swtcontrol",
                relay_type="" if "kind" in remark else relay_types[row],
                has_remark=bool(remark),
            )
            found.append(control)
    notes.refuse(remarks, "a gridrel comment", ON_A_CONTROL)
    return found


def _kinds(controls: Objects, notes: Notes) -> tuple[list[str], list[str]]:
    """The kind of device that each is, and the type of each relay that clears no fault."""
    kinds, types = [KIND_BY_CLASS[controls.class_name]] * len(controls), [""] * len(controls)
    if controls.class_name in ("relay", "recloser"):
        shots = controls.written("Shots").astype(int)
        kinds = np.where(shots > 1, "recloser", "breaker").tolist()
    if controls.class_name == "relay":
        clears = np.isin(controls.texts("Type"), _CLEARING_RELAYS)
        kinds = np.where(clears, kinds, "disconnector").tolist()
        types = np.where(clears, "", controls.texts("Type")).tolist()
        is_set = controls.was_set("Shots", "RecloseIntervals") | (shots != _DEFAULT_SHOTS)
        notes.assume("dss_relays_reclose", controls.ids[~is_set & controls.enabled & clears])
    return kinds, types


def _rated_a(controls: Objects, written: Written) -> list[float]:
    """NaN where the script states none. In this engine only a Fuse keeps its RatedCurrent."""
    if controls.class_name == "fuse":
        amps = controls.given("RatedCurrent", _PLACEHOLDER_AMPS)
    else:
        said = [written.controls.get(id_, {}).get("ratedcurrent") for id_ in controls.ids]
        amps = np.asarray(pd.to_numeric(np.array(said, object), errors="coerce"), float)
    return list(np.where((amps > _PLACEHOLDER_AMPS) & (amps < _NEVER_TRIPS_AMPS), amps, np.nan))


def _fuse_saving(controls: Objects, written: Written) -> list[bool | None]:
    """None where the script does not say."""
    if controls.class_name != "recloser":
        return [None] * len(controls)
    is_said = controls.was_set("NumFast", "PhaseFast", "GroundFast")
    saves: list[bool | None] = []
    for id_, said, fast in zip(
        controls.ids, is_said, controls.whole_numbers("NumFast").tolist(), strict=True
    ):
        curves = {v for name, v in written.controls.get(id_, {}).items() if name in _FAST_CURVES}
        saves.append(fast > 0 and curves != {"none"} if said or curves else None)
    return saves


def _meant_open(controls: Objects, written: Written) -> list[bool]:
    """A control whose Normal is open, or a switch that is locked or still to move, may be closed.

    The engine takes a first State for Normal too, and a SwtControl reports its last order as
    both. So the script's own word decides where there is one.
    """
    is_switch = controls.class_name == "swtcontrol"
    stated, meant = controls.was_set("Normal"), []
    for row, (normal, switched) in enumerate(
        zip(controls.written("Normal"), controls.written("SwitchedObj"), strict=True)
    ):
        said = written.controls.get(controls.ids[row])
        if said is None:
            meant.append(_is_open(normal) and bool(is_switch or stated[row]))
            continue
        is_locked = said.get("lock", "").startswith(("y", "t"))
        is_held = _is_open(normal) or (is_locked and _is_open(said.get("state", "")))
        is_held = is_held and is_switch and switched not in written.closed
        meant.append(is_held or _is_open(said.get("normal", "")))
    return meant


def _is_open(states: str) -> bool:
    return "open" in states and "close" not in states
