"""Lines, transformers, impedances and bus-bus switches, as sections.

A line's capacity is √3 × `vn_kv` × `max_i_ka` × `df` × `parallel`, and a transformer's is `sn_mva`
× `df` × `parallel`. With generation counted, the DC flow then equals `rundcpp`, but that all
sources are at one angle, shunts draw nothing, and asymmetric loads count.
"""

import math
from dataclasses import dataclass

import numpy as np

from gridrel.tables.columns import plain
from gridrel.tables.schema import LINE_KINDS, SECTIONS
from gridrel_pandapower.elements import Array, Elements, NetReader, Rows, element_ids
from gridrel_pandapower.user_columns import BUS_SWITCH_COLUMNS, SECTION_COLUMNS, with_user_data
from gridrel_pandapower.windings import SIDES, winding_values

# What follows `trafo3w.N` in the ids of its three sections. The first is the one that fails.
WINDING_SUFFIXES = ("", ".mv", ".lv")
# Converted cases write "no limit" as 99999 kA, 100 kA or 9900 MVA. No real circuit comes near.
_PLACEHOLDER_KA = 10.0
_PLACEHOLDER_MVA = 9000.0
_OTHER_LINE_TYPES = {"freileitung": "overhead", "kabel": "cable", "erdkabel": "cable"}
_SWITCH_R_OVER_X = 2.0  # pandapower's default


@dataclass
class Branches:
    """A section for each row of one table of the net, of which those in `used` are kept."""

    elements: Elements
    rows: Rows
    from_bus: Array  # rows of net.bus; -1 at a star point
    to_bus: Array
    used: Array


def read_branches(reader: NetReader) -> list[Branches]:
    readers = {
        "line": _lines,
        "trafo": _transformers,
        "trafo3w": _three_winding_transformers,
        "impedance": _impedances,
        "switch": _bus_switches,
    }
    found = [
        branches
        for elements in reader.present(readers)
        for branches in readers[elements.table](reader, elements)
    ]
    reader.assume(
        "net_parallel_circuits",
        [id_ for b in found for id_ in b.rows["id"][b.used & (b.rows.get("parallel", 1) > 1)]],
    )
    return found


def rating_kw(elements: Elements, column: str) -> Array:
    """A rating in MVA or MW, at unity power factor."""
    rating_mva = elements.ratings(column)
    return np.where(rating_mva < _PLACEHOLDER_MVA, 1000 * rating_mva, np.nan)


def current_rating_kw(rating_ka: Array, kv: Array) -> Array:
    """A rating in kA, at nominal voltage and unity power factor."""
    rating_mva = math.sqrt(3) * kv * rating_ka
    is_real = (rating_ka < _PLACEHOLDER_KA) & (rating_mva < _PLACEHOLDER_MVA)
    return np.where(is_real, 1000 * rating_mva, np.nan)


def _circuits(elements: Elements) -> Array:
    parallel = elements.numbers("parallel", 1.0)
    elements.flag(parallel < 1, "parallel", "{} is below 1")
    return np.maximum(parallel, 1.0)


def _between(reader: NetReader, elements: Elements, from_bus: Array, to_bus: Array) -> Branches:
    rows = {
        "id": elements.ids,
        "from_node": reader.node_id[from_bus],
        "to_node": reader.node_id[to_bus],
        "kv": reader.node_kv[from_bus],
    }
    used = elements.in_service & reader.node_in_service[from_bus] & reader.node_in_service[to_bus]
    reader.assume("net_self_loops", elements.ids[used & (from_bus == to_bus)])
    return Branches(
        elements, rows | _labels(elements), from_bus, to_bus, used & (from_bus != to_bus)
    )


def _labels(elements: Elements) -> Rows:
    """What rules may match: the standard type, and the name or else the description."""
    names, descriptions = (elements.words(column) for column in ("name", "description"))
    type_column = "type" if elements.table == "switch" else "std_type"
    return {
        "standard_type": elements.words(type_column),
        "comment": np.where(names == "", descriptions, names),
    }


def _two_ended(reader: NetReader, elements: Elements, first: str, second: str) -> Branches:
    from_bus, to_bus = (elements.rows_in(reader.buses, name) for name in (first, second))
    return _between(reader, elements, from_bus, to_bus)


def _terminals(reader: NetReader, section_ids: Array, buses: Array) -> Array:
    """The nodes at these buses. At a bus out of service the section ends in the air."""
    nodes: Array = reader.node_id[buses]
    loose = ~reader.node_in_service[buses]
    nodes[loose] = section_ids[loose] + ".open"
    return nodes


def _lines(reader: NetReader, lines: Elements) -> list[Branches]:
    branches = _two_ended(reader, lines, "from_bus", "to_bus")
    from_bus, to_bus = branches.from_bus, branches.to_bus
    # As in pandapower, a line with one bus out of service is live from the other.
    one_ended = reader.node_in_service[from_bus] != reader.node_in_service[to_bus]
    branches.used |= lines.in_service & one_ended
    parallel, length_km = _circuits(lines), np.nan_to_num(lines.required_numbers("length_km"))
    rating = current_rating_kw(lines.ratings("max_i_ka"), reader.node_kv[from_bus])
    branches.rows |= {
        "from_node": _terminals(reader, lines.ids, from_bus),
        "to_node": _terminals(reader, lines.ids, to_bus),
        "kind": _line_kinds(reader, lines),
        "length_km": length_km,
        "r_ohm": lines.numbers("r_ohm_per_km", signed=True) * length_km / parallel,
        "x_ohm": lines.numbers("x_ohm_per_km", signed=True) * length_km / parallel,
        "capacity_kw": rating * lines.numbers("df", 1.0) * parallel,
        "parallel": parallel,
    }
    branches.rows = with_user_data(branches.rows, lines, SECTION_COLUMNS)
    return [branches]


def _line_kinds(reader: NetReader, lines: Elements) -> Array:
    kind_by_word = SECTIONS.by_name["kind"].choice_by_word | _OTHER_LINE_TYPES
    std_types = reader.net.get("std_types", {}).get("line", {})

    def kind_of(own_type: object, std_type: object) -> str:
        for word in (own_type, std_types.get(std_type, {}).get("type")):
            if (kind := kind_by_word.get(plain(str(word)))) in LINE_KINDS[1:]:
                return str(kind)
        return "line"

    pairs = list(zip(lines.words("type").tolist(), lines.words("std_type").tolist(), strict=True))
    kinds = {pair: kind_of(*pair) for pair in set(pairs)}
    return np.array([kinds[pair] for pair in pairs], dtype=object)


def _impedance_rows(values: Array, kv: Array) -> Rows:
    r_ohm_at_1_kv, x_ohm_at_1_kv, shift_degree = values
    return {
        "kv": kv,
        "r_ohm": r_ohm_at_1_kv * kv**2,
        "x_ohm": x_ohm_at_1_kv * kv**2,
        "shift_degree": shift_degree,
    }


def _transformers(reader: NetReader, transformers: Elements) -> list[Branches]:
    branches = _two_ended(reader, transformers, "hv_bus", "lv_bus")
    parallel = _circuits(transformers)
    derated_kw = rating_kw(transformers, "sn_mva") * transformers.numbers("df", 1.0)
    values = winding_values(reader, transformers, branches.used)
    branches.rows |= _impedance_rows(values[:, 0], reader.node_kv[branches.from_bus])
    branches.rows |= {
        "kind": "transformer",
        "capacity_kw": derated_kw * parallel,
        "parallel": parallel,
    }
    branches.rows = with_user_data(branches.rows, transformers, SECTION_COLUMNS)
    return [branches]


def _three_winding_transformers(reader: NetReader, transformers: Elements) -> list[Branches]:
    """A star. The section on the high-voltage side stands for the whole, and it alone fails."""
    buses = [transformers.rows_in(reader.buses, f"{side}_bus") for side in SIDES]
    used = transformers.in_service & reader.node_in_service[np.array(buses)].any(axis=0)
    values = winding_values(reader, transformers, used)
    star, no_bus = transformers.ids + ".star", np.full(len(transformers), -1)
    windings = []
    for number, (side, suffix, bus) in enumerate(zip(SIDES, WINDING_SUFFIXES, buses, strict=True)):
        ids = element_ids("trafo3w", transformers.frame.index, suffix)
        terminal = _terminals(reader, ids, bus)
        rows = _impedance_rows(values[:, number], reader.node_kv[bus])
        rows |= {"id": ids, "capacity_kw": rating_kw(transformers, f"sn_{side}_mva")}
        if side == "hv":
            rows |= {"kind": "transformer", "from_node": terminal, "to_node": star}
            rows |= _labels(transformers)
            rows = with_user_data(rows, transformers, SECTION_COLUMNS)
            windings.append(Branches(transformers, rows, bus, no_bus, used))
        else:
            rows |= {"kind": "busbar", "from_node": star, "to_node": terminal}
            rows |= {"failure_rate": 0.0, "temporary_rate": 0.0}
            windings.append(Branches(transformers, rows, no_bus, bus, used))
    return windings


def star_points(branches: list[Branches]) -> Rows:
    """Nodes at the higher secondary voltage, so that the failing section is the step down."""
    windings = [b for b in branches if b.elements.table == "trafo3w"]
    if not windings:
        return {"id": []}
    high, medium, low = windings
    kv = np.fmax(medium.rows["kv"], low.rows["kv"])
    return {"id": high.rows["to_node"][high.used], "kv": kv[high.used]}


def _impedances(reader: NetReader, impedances: Elements) -> list[Branches]:
    branches = _two_ended(reader, impedances, "from_bus", "to_bus")
    base_ohm = reader.node_kv[branches.from_bus] ** 2 / impedances.ratings("sn_mva")
    branches.rows |= {
        "kind": "reactor",
        "r_ohm": impedances.numbers("rft_pu", signed=True) * base_ohm,
        "x_ohm": impedances.numbers("xft_pu", signed=True) * base_ohm,
    }
    branches.rows = with_user_data(branches.rows, impedances, SECTION_COLUMNS)
    return [branches]


def _bus_switches(reader: NetReader, switches: Elements) -> list[Branches]:
    joins_buses = switches.words("et") == "b"
    from_bus = switches.rows_in(reader.buses, "bus")
    to_bus = np.where(joins_buses, switches.rows_in(reader.buses, "element", joins_buses), -1)
    branches = _between(reader, switches, from_bus, to_bus)
    x_ohm = switches.numbers("z_ohm", 0.0) / math.hypot(1, _SWITCH_R_OVER_X)
    branches.rows |= {
        "kind": "switch",
        "r_ohm": _SWITCH_R_OVER_X * x_ohm,
        "x_ohm": x_ohm,
        "capacity_kw": current_rating_kw(switches.ratings("in_ka"), reader.node_kv[from_bus]),
    }
    branches.rows = with_user_data(branches.rows, switches, BUS_SWITCH_COLUMNS)
    for column in BUS_SWITCH_COLUMNS:
        if "rate" in column.name and column.name in switches.frame:
            stray = ~joins_buses & (branches.rows[column.name] > 0)
            cause = "only a bus-bus switch can fail; add {} to the rate of its line or transformer"
            switches.flag(stray, column.name, cause)
    is_narrow = np.isin(switches.loose_numbers("phases"), (1, 2))
    reader.assume("net_phases_on_switch", switches.ids[~joins_buses & is_narrow])
    return [branches]
