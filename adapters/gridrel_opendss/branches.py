"""One table of every element that joins two buses.

A row has the columns of `_EMPTY`, the three failure properties, and for each end (`from_`, `to_`):
`node`; `connection`, the bus with its nodes; `terminals`, the element's that lie there; and
`open`. Ohms are those of one conductor.
"""

from math import nan, sqrt
from typing import Any

import numpy as np
import pandas as pd

from gridrel.model.settings import Settings
from gridrel_opendss.engine import Engine
from gridrel_opendss.failures import failure_data
from gridrel_opendss.lines import line_columns
from gridrel_opendss.neutrals import is_earthed, is_neutral
from gridrel_opendss.notes import Notes
from gridrel_opendss.objects import Array, Objects
from gridrel_opendss.open_points import with_blocking_lines_opened, with_drawn_open_points
from gridrel_opendss.syntax import bus_of, nodes_of, phases_of
from gridrel_opendss.written import Written

ENDS = ("from", "to")
BRANCH_CLASSES = ("line", "transformer", "autotrans", "reactor", "capacitor", "upfc", "vsource")
_EMPTY = {
    "is_line": False,
    "switch_kind": "",  # the kind of device that a line is, or carries
    "standard_type": None,
    "is_redrawn": False,  # whether gridrel has moved an end of it
    "is_blocking": False,  # whether it is an open point drawn as a huge impedance
    "stays_closed": False,  # whether it is disabled, and yet no tie
    "own_length": 1.0,  # what FaultRate is multiplied by
    "length_km": nan,
    "r_ohm": nan,
    "x_ohm": nan,
    "rated_a": nan,
    "rated_kva": nan,  # of a transformer, as are the rest
    "nameplate_kva": nan,
    "kva_per_a": nan,
    "from_kv": nan,
    "to_kv": nan,
    "changes_voltage": False,
}
_PLACEHOLDER_KVA = 1000
_NORMAL_OVERLOAD = 1.1  # OpenDSS's NormHkVA, unless it is set


def read_branches(
    engine: Engine, written: Written, settings: Settings, notes: Notes
) -> pd.DataFrame:
    """Every element that joins two buses, enabled or not."""
    parts = []
    if lines := Objects(engine, "line"):
        columns = line_columns(lines, written, settings.length_unit, notes)
        parts.append(_two_terminal(lines, columns, notes))
    regulated = set(Objects(engine, "regcontrol").texts("Transformer"))
    for class_name in ("transformer", "autotrans"):
        if transformers := Objects(engine, class_name):
            parts.append(_transformers(transformers, regulated, notes))
    for class_name in ("reactor", "capacitor"):
        if elements := Objects(engine, class_name):
            parts.append(_two_terminal(elements, _series_columns(elements), notes))
    for elements in (Objects(engine, "upfc"), Objects(engine, "vsource")):
        in_series = is_series_source(elements) if elements else np.zeros(0, bool)
        if in_series.any():
            notes.assume("dss_series_sources", elements.ids[in_series & elements.enabled])
            parts.append(_two_terminal(elements, {"kind": "reactor"}, notes)[in_series])
    if not parts:
        return pd.DataFrame()
    branches = with_drawn_open_points(pd.concat(parts, ignore_index=True), engine, notes)
    branches = with_blocking_lines_opened(branches, notes)
    branches["comment"] = [written.comments.get(element) for element in branches["element"]]
    # What has both ends on one bus is a shunt, and a delta-connected one has no second bus.
    in_series = branches["from_node"].ne(branches["to_node"]) & branches["to_node"].ne("")
    branches = branches[in_series & ~is_earthed(branches)]
    # A neutral wire stays whole when the phases beside it open.
    neutrals = is_neutral(branches, engine)
    notes.assume("dss_neutral_wires", branches["id"][neutrals])
    return branches[~neutrals].reset_index(drop=True)


def is_series_source(sources: Objects) -> Array:
    """Whether each has its second terminal on the phases of another bus, and not on a neutral."""
    ends = (sources.texts("Bus1"), sources.texts("Bus2"), sources.whole_numbers("Phases").tolist())
    is_series = [
        bus_of(start) != bus_of(end) and len(phases_of(end, count)) == count
        for start, end, count in zip(*ends, strict=True)
    ]
    return np.asarray(np.array(is_series, bool) & (sources.ids != "vsource.source"))


def _table(elements: Objects, rows: Array, columns: dict[str, Any], notes: Notes) -> pd.DataFrame:
    """`rows` gives the element of each branch."""
    phases = elements.whole_numbers("Phases")[rows]
    most = max(
        (max(at, default=0) for at in {*columns["from_terminals"], *columns["to_terminals"]}),
        default=0,
    )
    suspects = [row for at in range(1, most + 1) for row in elements.with_open_phases(at)]
    for end in ENDS:
        columns[f"{end}_node"] = list(map(bus_of, columns[f"{end}_connection"]))
        columns[f"{end}_open"] = np.zeros(len(rows), bool)
    for at in np.flatnonzero(np.isin(rows, suspects)).tolist():
        opened = {
            end: {
                conductor
                for terminal in columns[f"{end}_terminals"][at]
                for conductor in elements.open_phases(rows[at], terminal, phases[at])
            }
            for end in ENDS
        }
        ends = _open_ends(opened, nodes_of(columns["from_connection"][at], phases[at]))
        for end in ends:
            columns[f"{end}_open"][at] = True
        if not ends and any(opened.values()):
            notes.assume("dss_partly_open", [elements.ids[rows[at]]])
    shared = {"id": elements.ids, "element": elements.ids, "enabled": elements.enabled}
    shared = {name: values[rows] for name, values in (shared | failure_data(elements)).items()}
    return pd.DataFrame(shared | {"phases": phases} | _EMPTY | columns)


def _open_ends(opened: dict[str, set[int]], nodes: tuple[int, ...]) -> list[str]:
    """The ends at which a branch is open, given its open conductors and the nodes of them all.

    A neutral may stay closed. Where each phase is open at one end or the other, the end with the
    most stands for both.
    """
    conductors = set(range(1, len(nodes) + 1))
    needed = {number for number in conductors if nodes[number - 1] in (1, 2, 3)} or conductors
    ends = [end for end in ENDS if needed <= opened[end]]
    if not ends and needed <= opened["from"] | opened["to"]:
        return [max(ENDS, key=lambda end: len(opened[end]))]
    return ends


def _two_terminal(elements: Objects, columns: dict[str, Any], notes: Notes) -> pd.DataFrame:
    count = len(elements)
    terminal_counts = map(elements.memory.lib.Alt_CE_Get_NumTerminals, elements.handles)
    is_series = np.fromiter(terminal_counts, int) > 1
    columns |= {
        "from_connection": elements.texts("Bus1"),
        "to_connection": np.where(is_series, elements.texts("Bus2"), ""),
        "from_terminals": [(1,)] * count,
        "to_terminals": [(2,) if series else () for series in is_series],
    }
    return _table(elements, np.arange(count), columns, notes)


def _series_columns(elements: Objects) -> dict[str, Any]:
    amps = elements.numbers("NormAmps")
    columns = {"kind": "reactor", "rated_a": np.where(elements.was_set("NormAmps"), amps, nan)}
    if elements.class_name == "reactor":
        is_plain = ~elements.was_set("RMatrix", "XMatrix", "Z1")
        for column, name in (("r_ohm", "R"), ("x_ohm", "X")):
            columns[column] = np.where(is_plain, elements.numbers(name), nan)
    return columns


def _transformers(transformers: Objects, regulated: set[str], notes: Notes) -> pd.DataFrame:
    """One with windings on three buses or more has a star point, and a leg to each further bus."""
    phase_counts = transformers.whole_numbers("Phases").tolist()
    reactance = "XHL" if transformers.class_name == "transformer" else "XHX"
    x_percent, r_percent = (
        transformers.numbers(name).tolist() for name in (reactance, "%LoadLoss")
    )
    normal_kva = transformers.numbers("NormHkVA").tolist()
    is_sized = transformers.was_set("kVA", "kVAs")
    has_own_limit = transformers.order_set("NormHkVA") > np.maximum(
        transformers.order_set("kVA"), transformers.order_set("kVAs")
    )
    if transformers.class_name == "transformer":
        is_sized |= transformers.was_set("XfmrCode")
    all_connections, all_kvs, all_kvas = map(transformers.lists, ("Buses", "kVs", "kVAs"))
    rows: list[int] = []
    records = []
    for row, id_ in enumerate(transformers.ids):
        phases, connections = phase_counts[row], all_connections[row]
        kvs, kvas = list(map(float, all_kvs[row])), list(map(float, all_kvas[row]))
        terminals_by_bus: dict[str, tuple[int, ...]] = {}
        for terminal, bus in enumerate(map(bus_of, connections), 1):
            terminals_by_bus[bus] = (*terminals_by_bus.get(bus, ()), terminal)
        sides = [
            (connections[at[0] - 1], at, _line_kv(connections[at[0] - 1], kvs[at[0] - 1], phases))
            for at in terminals_by_bus.values()
        ]
        if len(sides) < 2:
            continue
        primary, secondary = sides[:2]
        kva = kvas[0] if is_sized[row] or kvas[0] != _PLACEHOLDER_KVA else nan
        is_limited = has_own_limit[row] or abs(normal_kva[row] - _NORMAL_OVERLOAD * kvas[0]) > 1e-6
        same_voltage = abs(kvs[0] - kvs[secondary[1][0] - 1]) <= 0.01 * kvs[0]
        regulates = same_voltage and len(sides) == 2 and transformers.names[row] in regulated
        star = (f"{id_.replace('.', ':')}:star", (), secondary[2])
        ohm_per_percent = 10 * primary[2] ** 2 * min(phases, 3) / 3 / kvas[0] if kvas[0] else nan
        per_kv = 1 if phases == 1 else phases / sqrt(3)
        records.append(
            (
                *(id_, "regulator" if regulates else "transformer"),
                *(*primary, *(secondary if len(sides) == 2 else star)),
                *(r_percent[row] * ohm_per_percent, x_percent[row] * ohm_per_percent),
                *(normal_kva[row] if is_limited else kva, kva, kvs[0] * per_kv, not same_voltage),
            )
        )
        for side in sides[1:] if len(sides) > 2 else ():
            at = side[1][0] - 1
            rating = (kvas[at] if kva > 0 else nan, nan, kvs[at] * per_kv, side is not secondary)
            records.append((f"{id_}.{at + 1}", "busbar", *star, *side, nan, nan, *rating))
        rows += [row] * (len(records) - len(rows))
    names = (
        *("id", "kind"),
        *(f"{end}_{name}" for end in ENDS for name in ("connection", "terminals", "kv")),
        *("r_ohm", "x_ohm", "rated_kva", "nameplate_kva", "kva_per_a", "changes_voltage"),
    )
    columns = {name: [record[at] for record in records] for at, name in enumerate(names)}
    if transformers.class_name == "transformer":
        columns["standard_type"] = [code or None for code in transformers.texts("XfmrCode")[rows]]
    table = _table(transformers, np.array(rows, int), columns, notes)
    table.loc[table["kind"].eq("busbar"), ["FaultRate", "pctPerm", "Repair"]] = (0, 100, nan)
    return table


def _line_kv(connection: str, rated_kv: float, phases: int) -> float:
    """A single-phase winding's kV is what lies across it."""
    if phases > 1:
        return rated_kv
    nodes = connection.split(".")[1:3]
    across_phases = len(nodes) == 2 and {"1", "2", "3"}.issuperset(nodes)
    return rated_kv if across_phases else rated_kv * sqrt(3)
