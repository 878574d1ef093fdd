"""The length, kind, impedance and rating of each Line."""

import re
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd
from opendssdirect import DSSException

from gridrel.errors import InputError, Problem
from gridrel_opendss.notes import Notes
from gridrel_opendss.objects import Array, Objects
from gridrel_opendss.script import Script
from gridrel_opendss.syntax import parameters, split_comment, unquoted

_KM_BY_UNIT = {
    "mi": 1.609344,
    "kft": 0.3048,
    "km": 1.0,
    "m": 1e-3,
    "ft": 0.3048e-3,
    "in": 0.0254e-3,
    "cm": 1e-5,
    "mm": 1e-6,
}
_KM = 3  # the engine's number for that unit
_PLACEHOLDER_AMPS = 400
_PLACEHOLDER_OHM = (2 * 0.058 + 0.1784) / 3  # of a line whose impedance is not yet calculated
_SWITCH_LENGTH = 0.001
_EDITED_OBJECT = re.compile(r"""(?:new|edit)\s+(?:object\s*=\s*)?("[^"]*"|[^\s,]+)""")


def line_columns(lines: Objects, script: Script, notes: Notes) -> dict[str, Any]:
    own_length, line_types = lines.numbers("Length"), lines.texts("LineType")
    codes = Objects(lines.engine, "linecode")
    code_names, geometries = lines.texts("LineCode"), lines.texts("Geometry")

    code_rows = pd.Index(codes.names, dtype=object).get_indexer(code_names)

    def of_code(values: Array, absent: Any) -> Array:
        return np.asarray(np.append(values, absent)[code_rows])

    kinds = np.full(len(lines), "line", object)
    kinds[lines.was_set("LineType") | of_code(codes.was_set("LineType"), False)] = "overhead"
    kinds[np.isin(line_types, ("ug", "ug_ts", "ug_cn")) | _of_cables(lines, geometries)] = "cable"
    kinds[line_types == "busbar"] = "busbar"
    # `like=` copies neither Switch, Units nor the line code, but it does copy that they were set.
    copied = lines.order_set("Like")
    was_switch = lines.was_set("Switch") & (copied > lines.order_set("Switch"))
    is_switch = lines.flags("Switch") | (was_switch & (own_length == _SWITCH_LENGTH))
    kinds[is_switch] = "switch"

    own_units = lines.texts("Units")
    units = np.where(own_units == "none", of_code(codes.texts("Units"), "none"), own_units)
    is_forgotten = (own_units == "none") & lines.was_set("Units") & ~is_switch
    if script.master is not None and (is_forgotten.any() or copied.any()):
        written, templates = _as_written(script)
        row_by_id = {id_: row for row, id_ in enumerate(lines.ids)}
        retyped = [lines.order_set(name) for name in ("LineType", "LineCode", "Geometry", "Switch")]
        keeps_kind = copied > np.max(retyped, axis=0)
        for row in np.flatnonzero(is_forgotten | (copied > 0)).tolist():
            template = row_by_id.get(templates.get(lines.ids[row], ""), row)
            if own_units[row] == "none":
                inherited = units[template] if units[row] == "none" else units[row]
                units[row] = written.get(lines.ids[row], inherited)
            if keeps_kind[row] and not is_switch[template]:
                kinds[row] = kinds[template]
    km_per_unit = _km_per_unit(lines, is_switch, units, notes)
    ohm = _ohm(lines, code_names, geometries, own_units, km_per_unit) * own_length
    amps = lines.numbers("NormAmps")
    is_rated = (amps != _PLACEHOLDER_AMPS) | _has_own_rating(lines)
    is_rated |= of_code(codes.was_set("NormAmps"), False) | lines.was_set("Geometry", "Spacing")
    return {
        "kind": kinds,
        "is_line": True,
        "own_length": own_length,
        "length_km": np.where(is_switch, np.nan, own_length * km_per_unit),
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


def _km_per_unit(lines: Objects, is_switch: Array, units: Array, notes: Notes) -> Array:
    known = Counter(units[(units != "none") & ~is_switch].tolist())
    usual = max(known, key=known.__getitem__, default="km")
    notes.assume(
        lines.ids[(units == "none") & ~is_switch & lines.enabled],
        f"Lengths with no unit on the line or its line code were taken to be in {usual}",
        f"Las longitudes sin unidad en la línea ni en su LineCode se tomaron en {usual}",
    )
    return np.array([_KM_BY_UNIT.get(unit, _KM_BY_UNIT[usual]) for unit in units])


def _as_written(script: Script) -> tuple[dict[str, str], dict[str, str]]:
    """By line: its unit, which the engine forgets after an impedance, and what it is `like`."""
    units: dict[str, str] = {}
    templates: dict[str, str] = {}
    element = ""
    for command in map(str.lower, script.commands):
        if edited := _EDITED_OBJECT.match(command):
            element = unquoted(edited[1])
        elif not command.startswith(("~", "more ", "m ")):
            element = ""
        if element.startswith("line.") and ("units" in command or "like" in command):
            for name, value in parameters(split_comment(command)[0]):
                if name == "like":
                    templates[element] = f"line.{unquoted(value)}"
                    if templates[element] in units:
                        units[element] = units[templates[element]]
                elif name == "units":
                    unit = unquoted(value)
                    spelt = (known for known in _KM_BY_UNIT if unit[:2] == known[:2])
                    units[element] = next(spelt, "m" if unit.startswith("me") else "none")
    return units, templates


def _ohm(
    lines: Objects, code_names: Array, geometries: Array, units: Array, km_per_unit: Array
) -> Array:
    """Positive-sequence impedance for each unit of the line's own length."""
    ohm = lines.numbers("R1") + 1j * lines.numbers("X1")
    lengths = lines.numbers("Length")
    by_geometry = _ohm_per_km(lines, set(geometries) - {""})
    by_code: dict[object, complex] = {}
    for row in np.flatnonzero(np.isnan(ohm) | lines.was_set("Geometry", "Spacing")).tolist():
        if geometries[row]:
            ohm[row] = by_geometry[geometries[row]] * km_per_unit[row]
            continue
        key = (code_names[row], units[row]) if code_names[row] else row
        if key not in by_code:
            r, x = lines.numbers_at(row, "RMatrix"), lines.numbers_at(row, "XMatrix")
            is_stale = not code_names[row] and np.isclose(r[0] * lengths[row], _PLACEHOLDER_OHM)
            by_code[key] = complex(np.nan, np.nan) if is_stale else _positive_sequence(r + 1j * x)
        ohm[row] = by_code[key]
    return np.asarray(ohm)


def _ohm_per_km(lines: Objects, names: set[str]) -> dict[str, complex]:
    """A line has its geometry's impedance only once it is solved, so ask the geometry."""
    if not names:
        return {}
    engine, geometries = lines.engine, lines.engine.LineGeometries
    active, hertz, found = geometries.Idx(), engine.Solution.Frequency(), {}
    for number, name in enumerate(Objects(engine, "linegeometry").names, 1):
        if name in names:
            geometries.Idx(number)
            try:
                matrix = np.asarray(geometries.Zmatrix(hertz, 1.0, _KM)).ravel().view(complex)
            except DSSException as error:
                raise InputError(Problem(error.args[1], f"linegeometry.{name}")) from None
            found[name] = _positive_sequence(matrix)
    if active > 0:
        geometries.Idx(active)
    return found


def _positive_sequence(matrix: Array) -> complex:
    """Mean self impedance less mean mutual impedance, of the phase conductors."""
    size = round(len(matrix) ** 0.5)
    phases = matrix.reshape(size, size)[:3, :3]
    count, own = len(phases), phases.trace()
    return complex(own / count - (phases.sum() - own) / max(count * (count - 1), 1))
