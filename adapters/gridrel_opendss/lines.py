"""The length, kind, impedance and rating of each Line.

A switch line of up to 10 m, and a jumper of no stated length and at most 0.01 Ω, fail only if they
have a `FaultRate`. A longer switch line fails like any line. A `swt_` line type that names no other
device is a disconnector.
"""

from typing import Any

import numpy as np
import pandas as pd

from gridrel_opendss.impedance import ohm_per_unit
from gridrel_opendss.lengths import km_per_unit, stated_units
from gridrel_opendss.notes import Notes
from gridrel_opendss.objects import Array, Objects
from gridrel_opendss.written import Written

_PLACEHOLDER_AMPS = 400
_SWITCH_LENGTH = 0.001  # what `Switch=yes` sets
_LONGEST_SWITCH_KM = 0.01  # a longer one is a span of line that carries a switch
_JUMPER_OHM = 0.01  # a line of less, and of no stated length, only joins two buses
_DEVICE_BY_LINE_TYPE = {
    "swt_fuse": "fuse",
    "swt_rec": "recloser",
    "swt_brk": "breaker",
    "swt_sect": "sectionalizer",
    **dict.fromkeys(("swt_ldbrk", "swt_disc", "swt_elbow"), "disconnector"),
}


def line_columns(
    lines: Objects, written: Written, length_unit: str | None, notes: Notes
) -> dict[str, Any]:
    """The columns of the branches table that are a Line's own."""
    own_length, own_units = lines.numbers("Length"), lines.texts("Units")
    codes = Objects(lines.engine, "linecode")
    code_names, geometries = lines.texts("LineCode"), lines.texts("Geometry")
    code_rows = pd.Index(codes.names, dtype=object).get_indexer(code_names)

    def of_code(values: Array, absent: Any) -> Array:
        return np.asarray(np.append(values, absent)[code_rows])

    # `like=` copies neither Switch, Units nor the line code, but it does copy that they were set.
    copied = lines.order_set("Like")
    is_forgetful = (own_units == "none") & (own_length != _SWITCH_LENGTH)
    said = written.of_lines(set(lines.ids if copied.any() else lines.ids[is_forgetful]))
    was_switch = lines.was_set("Switch") & (copied > lines.order_set("Switch"))
    line_types = lines.texts("LineType")
    for row in np.flatnonzero(line_types == "oh").tolist():
        line_types[row] = said.get(lines.ids[row], {}).get("linetype", "oh")
    switch_kinds = np.array([_DEVICE_BY_LINE_TYPE.get(name, "") for name in line_types], object)
    is_plain_switch = lines.flags("Switch") | (was_switch & (own_length == _SWITCH_LENGTH))
    switch_kinds[is_plain_switch & (switch_kinds == "")] = "disconnector"

    kinds = np.full(len(lines), "line", object)
    kinds[lines.was_set("LineType") | of_code(codes.was_set("LineType"), False)] = "overhead"
    kinds[np.isin(line_types, ("ug", "ug_ts", "ug_cn")) | _of_cables(lines, geometries)] = "cable"
    kinds[line_types == "busbar"] = "busbar"
    types = np.where(code_names == "", geometries, code_names)
    types = np.where(types == "", lines.texts("Spacing"), types)
    retyped = [lines.order_set(name) for name in ("LineType", "LineCode", "Geometry", "Switch")]
    row_by_id = {id_: row for row, id_ in enumerate(lines.ids)} if copied.any() else {}
    for row in np.flatnonzero(copied > np.max(retyped, axis=0)).tolist():
        template = row_by_id.get(f"line.{said.get(lines.ids[row], {}).get('like')}", row)
        kinds[row], types[row] = kinds[template], types[template]
        switch_kinds[row] = switch_kinds[template]

    units = stated_units(lines, codes, said)
    # Exports give a switch a length of 1, or none at all, where they mean that it has none.
    is_bare = (switch_kinds != "") & (
        (own_length == _SWITCH_LENGTH)
        | ~lines.was_set("Length")
        | ((units == "") & (own_length <= 1))
    )
    is_jumper = (switch_kinds == "") & ~lines.was_set("Length") & (units == "") & (types == "")
    is_jumper &= np.hypot(lines.numbers("R1"), lines.numbers("X1")) <= _JUMPER_OHM
    kinds[is_jumper] = "busbar"
    notes.assume("dss_jumpers", lines.ids[is_jumper & lines.enabled])
    unit_km = km_per_unit(lines, units, is_bare | is_jumper, length_unit, notes)
    is_bare |= (switch_kinds != "") & (own_length * unit_km <= _LONGEST_SWITCH_KM)
    kinds[is_bare] = "switch"

    ohm = ohm_per_unit(lines, code_names, geometries, own_units, unit_km) * own_length
    amps = lines.numbers("NormAmps")
    is_rated = (amps != _PLACEHOLDER_AMPS) | _has_own_rating(lines)
    is_rated |= of_code(codes.was_set("NormAmps"), False) | lines.was_set("Geometry", "Spacing")
    return {
        "kind": kinds,
        "switch_kind": switch_kinds,
        "standard_type": np.where(types == "", np.array(None), types),
        "is_line": True,
        "own_length": own_length,
        "length_km": np.where(is_bare | is_jumper, np.nan, own_length * unit_km),
        "r_ohm": ohm.real,
        "x_ohm": ohm.imag,
        "rated_a": np.where(is_rated & (amps > 0), amps, np.nan),
    }


def _has_own_rating(lines: Objects) -> Array:
    """A line code marks Ratings, NormAmps and EmergAmps as set, in that order."""
    ratings, amps = lines.order_set("Ratings"), lines.order_set("NormAmps")
    inherited = (ratings > 0) & (amps == ratings + 1) & lines.was_set("LineCode")
    return np.asarray((amps > 0) & ~inherited)


def _of_cables(lines: Objects, geometry_names: Array) -> Array:
    geometries = Objects(lines.engine, "linegeometry")
    cabled = [name for row, name in enumerate(geometries.names) if _has_cables(geometries, row)]
    found = np.isin(geometry_names, cabled)
    for row in np.flatnonzero(lines.was_set("Spacing")).tolist():
        found[row] = _has_cables(lines, row)
    return found


def _has_cables(objects: Objects, row: int) -> bool:
    return not {"cndata", "tsdata"}.isdisjoint(objects.classes_at(row, "Wires"))
