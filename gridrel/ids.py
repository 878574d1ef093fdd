"""How a user may name an element: by its id, or as pandapower does, such as `("line", 27)`."""

from collections.abc import Container, Iterable
from numbers import Integral
from typing import Any, TypeAlias

ElementId: TypeAlias = str | tuple[str, int]
ElementIds: TypeAlias = ElementId | Iterable[ElementId]
NodeId: TypeAlias = ElementId | int

# Only these start a pair, so that ("S1", 2) is still two ids.
_PANDAPOWER_TABLES = (
    *("bus", "line", "trafo", "trafo3w", "impedance", "switch", "ext_grid"),
    *("load", "asymmetric_load", "motor", "gen", "sgen", "asymmetric_sgen", "storage"),
)


def is_pair(name: Any) -> bool:
    """Whether it is a table of pandapower and an index. A study file writes that as a list."""
    is_two = isinstance(name, tuple | list) and len(name) == 2
    return is_two and _is_index(name[1]) and str(name[0]) in _PANDAPOWER_TABLES


def as_id(name: Any) -> str:
    """The id of one element."""
    return f"{name[0]}.{name[1]}" if is_pair(name) else str(name)


def as_ids(names: Any) -> list[str]:
    """The ids of several elements, of one, or of None."""
    if isinstance(names, str) or is_pair(names) or not isinstance(names, Iterable):
        return [] if names is None else [as_id(names)]
    return [as_id(name) for name in names]


def as_spelled(id_: str, ids: Container[str]) -> str:
    """An id as the network has it. OpenDSS names have no case, and their ids are in lower case."""
    return id_.lower() if id_ not in ids and id_.lower() in ids else id_


def as_node_id(name: Any, nodes: Container[str]) -> str:
    """The id of a node, where a whole number that is no id is the index of a bus."""
    if _is_index(name) and str(name) not in nodes and f"bus.{name}" in nodes:
        return f"bus.{name}"
    return as_spelled(as_id(name), nodes)


def without_pairs(value: Any) -> Any:
    """A value of the settings, with the id in place of each pair in it."""
    if is_pair(value):
        return as_id(value)
    return [without_pairs(each) for each in value] if isinstance(value, tuple | list) else value


def _is_index(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)
