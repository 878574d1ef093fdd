"""The commands that give a circuit's lines and transformers higher ratings and other impedances."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from gridrel.model.changes import Changes
from gridrel_opendss.engine import Engine, contained, private_engine
from gridrel_opendss.impedance import positive_sequence
from gridrel_opendss.lengths import unit_of_length
from gridrel_opendss.model import Model
from gridrel_opendss.objects import Array, Objects
from gridrel_opendss.syntax import quoted

_LINE_TYPES = {"cable": " LineType=ug", "overhead": " LineType=oh"}


def uprating_commands(model: Model, changes: Changes) -> list[str]:
    """For the sections of a plan that stay, and have other ohms or a higher rating."""
    figures, sections = changes.figures["sections"], changes.tables["sections"]
    rewired = [id_ for id_, values in figures.items() if values.keys() & {"r_ohm", "x_ohm"}]
    rerated = [id_ for id_, values in figures.items() if "capacity_kw" in values]
    factors = sections["capacity_kw"][rerated] / model.tables["sections"]["capacity_kw"][rerated]
    factors = factors[(factors > 1) & np.isfinite(factors)]
    if not rewired and factors.empty:
        return []
    with private_engine() as engine, contained():
        model.script.run(engine, solving=bool(rewired))
        return [
            *conductor_commands(engine, model, sections.loc[rewired]),
            *_rating_commands(engine, model, factors),
        ]


def conductor_commands(engine: Engine, model: Model, sections: pd.DataFrame) -> list[str]:
    """Give the lines of these sections their ohms, in an engine that holds the circuit.

    A new conductor on the same poles changes the self impedance of each phase. The mutual
    impedances and the capacitances stay, and so does the unbalance that they cause.
    """
    branches, as_read = model.branches, model.tables["sections"]
    branches = branches[branches["is_line"] & branches["section"].isin(sections.index)]
    if branches.empty:
        return []
    lines, commands = Objects(engine, "line"), []
    for row, branch in zip(
        pd.Index(lines.ids).get_indexer(branches["element"]), branches.itertuples(), strict=True
    ):
        section, old = sections.loc[branch.section], as_read.loc[branch.section]
        if branch.kind != old["kind"]:  # a jumper in a bank
            continue
        ohms = section[["r_ohm", "x_ohm"]] * np.nan_to_num((old["kv"] / section["kv"]) ** 2, nan=1)
        wanted = complex(*ohms.astype(float).fillna(old)) / branch.own_length
        matrix = lines.numbers_at(row, "RMatrix") + 1j * lines.numbers_at(row, "XMatrix")
        size = round(len(matrix) ** 0.5)
        matrix[:: size + 1][:3] += wanted - positive_sequence(matrix)
        parts = zip(
            "RXC", (matrix.real, matrix.imag, lines.numbers_at(row, "CMatrix")), strict=True
        )
        words = " ".join(f"{name}Matrix=[{_lower_triangle(part, size)}]" for name, part in parts)
        # A matrix makes the engine forget the unit and the line code, which may have told the kind.
        if branch.length_km > 0:
            unit = unit_of_length(branch.length_km / branch.own_length)
            words += f" Units={unit} Length={branch.own_length}"
        words += "" if branch.switch_kind else _LINE_TYPES.get(section["kind"], "")
        commands.append(f"Edit {quoted(branch.element)} {words}")
    return commands


def _rating_commands(engine: Engine, model: Model, factors: pd.Series) -> Iterator[str]:
    """Each element of a section rises by the same factor. No emergency rating is left below it."""
    branches = model.branches[model.branches["section"].isin(factors.index)]
    for class_name, unit, column in (
        ("line", "Amps", "rated_a"),
        ("reactor", "Amps", "rated_a"),
        ("transformer", "HkVA", "rated_kva"),
    ):
        objects = Objects(engine, class_name)
        emergency = pd.Series(objects.numbers(f"Emerg{unit}"), objects.ids)
        own = branches[branches["element"].isin(objects.ids) & branches[column].notna()]
        # A transformer of several sections has one rating for them all.
        own = own[
            ~own["element"].isin(model.branches["element"][model.branches["element"].duplicated()])
        ]
        for element, section, rating in own[["element", "section", column]].to_numpy():
            normal = float(rating * factors[section])
            most = max(normal, float(emergency[element]))
            yield f"Edit {quoted(element)} Norm{unit}={normal} Emerg{unit}={most}"


def _lower_triangle(matrix: Array, size: int) -> str:
    rows = matrix.reshape(size, size).tolist()
    return " | ".join(" ".join(map(str, row[: at + 1])) for at, row in enumerate(rows))
