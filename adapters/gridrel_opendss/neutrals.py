"""Neutral wires and earth connections, which join buses and yet supply no one."""

import numpy as np
import pandas as pd

from gridrel_opendss.buses import Graph
from gridrel_opendss.engine import Engine
from gridrel_opendss.objects import Array, Objects
from gridrel_opendss.syntax import bus_of, nodes_of

_ENDS = ("from", "to")
_LAST_PHASE_NODE = 3


def is_earthed(branches: pd.DataFrame) -> Array:
    """Whether each has a whole terminal on node 0, which is the earth whatever its bus."""
    found = np.zeros(len(branches), bool)
    counts = branches["phases"].tolist()
    for end in _ENDS:
        for row, connection in enumerate(branches[f"{end}_connection"].tolist()):
            if ".0" in connection and not any(nodes_of(connection, counts[row])):
                found[row] = True
    return np.asarray(found & ~_has_windings(branches))


def is_neutral(branches: pd.DataFrame, engine: Engine) -> Array:
    """Whether each is one conductor of a network on node 4 or above that no phase feeds."""
    has_windings = _has_windings(branches)
    is_wire = branches["phases"].eq(1).to_numpy() & ~has_windings
    connections = [branches[f"{end}_connection"].to_numpy() for end in _ENDS]
    found = np.zeros(len(branches), bool)
    ends_of_wires = np.concatenate([side[is_wire] for side in connections])
    if all(nodes_of(connection, 1)[0] <= _LAST_PHASE_NODE for connection in ends_of_wires):
        return found

    # Trace each conductor apart, from the phases of the sources and the windings.
    sources = Objects(engine, "vsource")
    supplies = list(zip(sources.texts("Bus1"), sources.whole_numbers("Phases"), strict=True))
    wires: list[tuple[int, str, str]] = []
    for row, (start, end, count) in enumerate(zip(*connections, branches["phases"], strict=True)):
        if has_windings[row]:
            supplies += [(start, count), (end, count)]
        else:
            pairs = zip(_points(start, count), _points(end, count), strict=True)
            wires += [(row, *pair) for pair in pairs if not any(p.endswith(".0") for p in pair)]
    fed = pd.Series(
        [point for supply in supplies for point in _phase_points(*supply)], dtype=object
    )
    conductors = pd.DataFrame(wires, columns=["row", "from_node", "to_node"], dtype=object)
    graph, every = Graph(conductors, fed), np.ones(len(conductors), bool)
    spare = pd.Series([point for point in graph.nodes if _is_spare(point)], dtype=object)
    is_idle = graph.reached(every, spare) & ~graph.reached(every, fed)
    found[conductors["row"][is_idle[graph.starts]].tolist()] = True
    return np.asarray(found & is_wire)


def _has_windings(branches: pd.DataFrame) -> Array:
    return np.asarray(branches["from_kv"].notna().to_numpy())


def _points(connection: str, count: int) -> list[str]:
    """`b.1` and `b.2` of `b.1.2`."""
    return [f"{bus_of(connection)}.{node}" for node in nodes_of(connection, count)]


def _phase_points(connection: str, count: int) -> list[str]:
    """A single-phase supply may lie across two phases, or be the half of a centre-tapped one."""
    usual = _points(bus_of(connection), _LAST_PHASE_NODE)
    return usual + _points(connection, count) if count > 1 else usual


def _is_spare(point: str) -> bool:
    return int(point.rpartition(".")[2]) > _LAST_PHASE_NODE
