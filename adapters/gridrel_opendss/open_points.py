"""Open points that a script draws without opening anything.

A line may end on nodes of a bus that nothing else uses (`bus.4.5.6`), or on a stub bus that is
named after the real one (`300_OPEN`), or have a huge impedance. It then carries no current, and
stands for an open switch.

A stub may also be named as `open_b7`, `b7_abierto` or `b7_aberto`, and for a switch as `b7_no` or
`b7_na`. A line of huge impedance has a switch's impedance once it is closed.
"""

import re
from collections import defaultdict

import pandas as pd

from gridrel_opendss.engine import Engine
from gridrel_opendss.notes import Notes
from gridrel_opendss.objects import Array, Objects
from gridrel_opendss.syntax import bus_of, nodes_of, phases_of

_OTHER_END = {"from": "to", "to": "from"}
_SHUNT_CLASSES = ("load", "generator", "pvsystem", "storage", "indmach012", "vsource", "isource")
_OPEN = "open(?:ed)?|abiert[oa]|abert[oa]"
_STUB = re.compile(rf"(?:{_OPEN})[_-](.+)|(.+?)[_-]?(?:{_OPEN})[_-]?\d?")
# Short for "normally open" in English, and in Spanish and Portuguese: too short to tell much.
_SWITCH_STUB = re.compile(r"(.+)[_-]n[oa]")
_SUSPECT = re.compile(r"\.(?:[4-9]|\d\d)|open|abiert|abert|[_-]n[oa]\b")
_BLOCKING_OHM = 1e5  # under an ampere passes, at any distribution voltage


def with_blocking_lines_opened(branches: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    """Open each line of a huge impedance, and forget that impedance. `is_blocking` says so."""
    is_blocking = branches["is_line"] & branches[["r_ohm", "x_ohm"]].max(axis=1).ge(_BLOCKING_OHM)
    if not is_blocking.any():
        return branches
    notes.assume("dss_tie_by_impedance", branches["id"][is_blocking])
    return branches.assign(
        is_blocking=is_blocking,
        to_open=branches["to_open"] | (is_blocking & ~branches["from_open"]),
        r_ohm=branches["r_ohm"].mask(is_blocking),
        x_ohm=branches["x_ohm"].mask(is_blocking),
    )


def with_drawn_open_points(branches: pd.DataFrame, engine: Engine, notes: Notes) -> pd.DataFrame:
    """Land each such line on its real bus, and open it there. Its `is_redrawn` says so."""
    suspects = [
        (row, end)
        for end in _OTHER_END
        for row, connection in enumerate(branches[f"{end}_connection"].tolist())
        if _SUSPECT.search(connection)
    ]
    if not suspects:
        return branches
    table = {name: branches[name].to_numpy(copy=True) for name in branches}
    at_bus = _nodes_in_use(branches, engine)
    on_spare_nodes: list[str] = []
    on_stubs: list[str] = []
    leading_nowhere: list[str] = []
    for row, end in suspects:
        far, near = (table[f"{side}_connection"][row] for side in (end, _OTHER_END[end]))
        count, bus = table["phases"][row], bus_of(far)
        phases, nodes = phases_of(near, count), set(nodes_of(far, count))
        if not table["is_line"][row] or not phases:
            continue
        others = [used for user, used in at_bus[bus] if user != (row, end)]
        if min(nodes) > 3 and any(nodes & used for used in others):
            if bus == bus_of(near) and count > 1:
                _split_bus(table, at_bus[bus], nodes, f"{bus}:{min(nodes)}")
            continue
        if min(nodes) > 3:
            real_bus, found = bus if others else "", on_spare_nodes
            landing = ".".join([bus, *map(str, nodes_of(near, count))])
        elif not others and (name := _named_bus(bus, at_bus, table["switch_kind"][row])):
            real_bus, found = name, on_stubs
            landing = name + far.removeprefix(bus)
        else:
            continue
        if real_bus == bus_of(near) or not at_bus.get(real_bus):
            leading_nowhere.append(table["id"][row])
            continue
        found.append(table["id"][row])
        table[f"{end}_node"][row], table[f"{end}_connection"][row] = real_bus, landing
        table[f"{end}_open"][row] = table["is_redrawn"][row] = True
    notes.assume("dss_tie_on_spare_nodes", on_spare_nodes)
    notes.assume("dss_tie_on_stub_bus", on_stubs)
    notes.warn("unusable_tie", "dss_tie_leads_nowhere", leading_nowhere)
    return pd.DataFrame(table)


_User = tuple[int, str] | None  # a branch's row and end, or a shunt element


def _nodes_in_use(
    branches: pd.DataFrame, engine: Engine
) -> dict[str, list[tuple[_User, set[int]]]]:
    """By bus: each element that is connected there, and its nodes."""
    at_bus: dict[str, list[tuple[_User, set[int]]]] = defaultdict(list)

    def add(user: _User, connection: str, count: int) -> None:
        written = max(count, connection.count("."))
        at_bus[bus_of(connection)].append((user, set(nodes_of(connection, written))))

    for end in _OTHER_END:
        ends = zip(branches[f"{end}_connection"].tolist(), branches["phases"].tolist(), strict=True)
        for row, (connection, count) in enumerate(ends):
            add((row, end), connection, count)
    for elements in (Objects(engine, name) for name in _SHUNT_CLASSES):
        for connection, count in zip(
            elements.texts("Bus1"), elements.whole_numbers("Phases").tolist(), strict=True
        ):
            add(None, connection, count)
    return at_bus


def _named_bus(stub: str, buses: dict[str, list[tuple[_User, set[int]]]], switch: str) -> str:
    """The bus that a stub is named after, or "" if its name is not a stub's."""
    if found := _STUB.fullmatch(stub):
        name = found[1] or found[2]
        return name if switch or buses.get(name) else ""
    found = _SWITCH_STUB.fullmatch(stub)
    return found[1] if found and switch and buses.get(found[1]) else ""


def _split_bus(
    table: dict[str, Array], users: list[tuple[_User, set[int]]], nodes: set[int], name: str
) -> None:
    """A switch within one bus feeds what is on its spare nodes, so those are a node apart."""
    for user, used in users:
        if user is not None and used <= nodes:
            table[f"{user[1]}_node"][user[0]] = name
