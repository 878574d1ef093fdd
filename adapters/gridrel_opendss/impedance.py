"""The positive-sequence impedance of each Line, whether or not the circuit has been solved."""

from collections import defaultdict

import numpy as np
from opendssdirect import DSSException

from gridrel.errors import InputError, Problem
from gridrel_opendss.engine import contained, private_engine
from gridrel_opendss.objects import Array, Objects, property_numbers
from gridrel_opendss.syntax import quoted, unquoted
from gridrel_opendss.vocabulary import LIST_BY_CONDUCTOR

_KM = 3  # the engine's number for that unit


def ohm_per_unit(
    lines: Objects, code_names: Array, geometries: Array, units: Array, unit_km: Array
) -> Array:
    """Positive-sequence impedance for each unit of the line's own length."""
    ohm = lines.numbers("R1") + 1j * lines.numbers("X1")
    spaced = np.flatnonzero((lines.texts("Spacing") != "") & (geometries == "")).tolist()
    by_spacing = _ohm_per_km_by_spacing(lines, spaced)
    by_geometry = _ohm_per_km(lines, set(geometries) - {""})
    by_code: dict[object, complex] = {}
    for row in np.flatnonzero(np.isnan(ohm) | lines.was_set("Geometry", "Spacing")).tolist():
        if geometries[row]:
            ohm[row] = by_geometry[geometries[row]] * unit_km[row]
            continue
        if row in by_spacing:
            ohm[row] = by_spacing[row] * unit_km[row]
            continue
        key = (code_names[row], units[row]) if code_names[row] else row
        if key not in by_code:
            by_code[key] = _of_matrices(lines, row)
        ohm[row] = by_code[key]
    return np.asarray(ohm)


def _ohm_per_km(lines: Objects, names: set[str]) -> dict[str, complex]:
    """A line has its geometry's impedance only once it is solved, so ask the geometry.

    Until a solve that is by Deri's earth model, which differs from Carson's by a percent or two.
    """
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
            found[name] = positive_sequence(matrix)
    if active > 0:
        geometries.Idx(active)
    return found


def _ohm_per_km_by_spacing(lines: Objects, rows: list[int]) -> dict[int, complex]:
    """By row. Only a solve works these out, so one line of each design is solved apart."""
    if not rows:
        return {}
    form = {name: lines.written(name) for name in ("Phases", "EarthModel", "rho", "Spacing")}
    wires, rows_by_design = lines.written("Wires"), defaultdict(list)
    for row in rows:
        lists = defaultdict(list)
        names = unquoted(wires[row]).split(", ")
        for class_name, wire in zip(lines.classes_at(row, "Wires"), names, strict=False):
            lists[LIST_BY_CONDUCTOR[class_name]].append(quoted(wire))
        design = [f"{name}={quoted(values[row])}" for name, values in form.items()]
        design += [f"{name}=[{' '.join(listed)}]" for name, listed in lists.items()]
        rows_by_design[" ".join(design)].append(row)
    commands = [f"Set DefaultBaseFrequency={lines.engine.Solution.Frequency()}", "New Circuit.a"]
    for class_name in (*LIST_BY_CONDUCTOR, "linespacing"):
        commands += _definitions(Objects(lines.engine, class_name))
    for at, design_text in enumerate(rows_by_design):
        commands.append(f"New Line.{at} Bus1=sourcebus Bus2={at} {design_text} Units=km Length=1")
    with private_engine() as engine, contained():
        try:
            for command in (*commands, "CalcVoltageBases"):
                engine.Text.Command(command)
        except DSSException as error:
            cause = f"OpenDSS cannot work out the impedance of a line spacing: {error.args[1]}"
            raise InputError(cause) from None
        samples = Objects(engine, "line")
        return {
            row: _of_matrices(samples, at)
            for at, alike in enumerate(rows_by_design.values())
            for row in alike
        }


def _definitions(objects: Objects) -> list[str]:
    """The commands that make these objects again, with their properties in the order given."""
    names = [name for name in property_numbers(objects.class_name) if name != "like"]
    given = {
        name: (objects.order_set(name), objects.written(name))
        for name in names
        if objects.was_set(name).any()
    }
    commands = []
    for row, id_ in enumerate(objects.ids):
        in_order = sorted((order[row], name, texts[row]) for name, (order, texts) in given.items())
        values = (f"{name}={quoted(unquoted(text))}" for at, name, text in in_order if at and text)
        commands.append(f"New {quoted(id_)} {' '.join(values)}")
    return commands


def _of_matrices(lines: Objects, row: int) -> complex:
    return positive_sequence(
        lines.numbers_at(row, "RMatrix") + 1j * lines.numbers_at(row, "XMatrix")
    )


def positive_sequence(matrix: Array) -> complex:
    """Mean self impedance less mean mutual impedance, of the phase conductors."""
    size = round(len(matrix) ** 0.5)
    phases = matrix.reshape(size, size)[:3, :3]
    count, own = len(phases), phases.trace()
    return complex(own / count - (phases.sum() - own) / max(count * (count - 1), 1))
