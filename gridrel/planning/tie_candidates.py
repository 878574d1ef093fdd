"""Reads the new ties that a tie study is to rank, and builds each into the network."""

from collections.abc import Iterable, Mapping, Sized
from typing import Any

import numpy as np

from gridrel.errors import InputError, Problem, suggestion
from gridrel.ids import NodeId, as_node_id
from gridrel.messages.message import Message
from gridrel.model.coordination import coordination_limits
from gridrel.model.network import Network, arrays_of, tables_of
from gridrel.planning.coordination.breaches import is_below_fuse
from gridrel.planning.economics import amount_problems
from gridrel.planning.edits import TIE_COLUMNS, edited, tie_edits
from gridrel.planning.new_ties import proposed_ties
from gridrel.planning.tie_prices import Quote
from gridrel.tables.schema import SECTIONS

Candidate = tuple[NodeId, NodeId] | Mapping[str, Any]

_ENDS = ("from_node", "to_node")


def proposals(
    network: Network, propose: Any, named: Iterable[Candidate], notes: list[Message]
) -> list[Candidate]:
    """The ties that `invest` would offer, but for those between the nodes of a named one."""
    if not isinstance(propose, Mapping):
        if causes := amount_problems("propose", propose):
            raise InputError(causes[0])
        propose = {"within_km": propose}
    taken = {frozenset(_ends(_as_row(candidate, network))) for candidate in named}
    # Only a plan of `invest` could replace the fuse that a tie must not end below.
    is_fused = is_below_fuse(network) & bool(coordination_limits(network.settings.coordination))
    found = proposed_ties(network, propose, notes, is_closed=is_fused)
    return [row for row in found if frozenset(_ends(row)) not in taken]


def with_each_candidate(
    network: Network, candidates: Iterable[Candidate]
) -> dict[str, tuple[Network, Quote]]:
    """By each one's id: the network that has it, and what is known of its price."""
    nodes, known = arrays_of(network).graph.node_ids, [*SECTIONS.by_name, *TIE_COLUMNS, "cost"]
    built: dict[str, tuple[Network, Quote]] = {}
    problems = []
    for row in (_as_row(candidate, network) for candidate in candidates):
        name = str(row.pop("id", ":".join(_ends(row))))
        found = [
            Problem(f"unknown node {node!r}{suggestion(node, nodes)}", "candidates", name, end)
            for end, node in zip(_ENDS, _ends(row), strict=True)
            if node not in nodes
        ] + [
            Problem(f"unknown column{suggestion(column, known)}", "candidates", name, column)
            for column in row
            if column not in known
        ]
        if (cost := row.pop("cost", None)) is not None:
            found += [Problem(cause, "candidates", name) for cause in amount_problems("cost", cost)]
        if name in built:
            found.append(Problem("it is repeated", "candidates", name))
        problems += found
        if not found:
            changed = edited(network, tie_edits(name, row))
            length_km = np.nan_to_num(tables_of(changed)["sections"]["length_km"].iat[-1])
            built[name] = changed, Quote(float(length_km), cost)
    if problems:
        raise InputError(problems)
    return built


def _as_row(candidate: Candidate, network: Network) -> dict[str, Any]:
    if not isinstance(candidate, Mapping):
        if isinstance(candidate, str) or not isinstance(candidate, Sized) or len(candidate) != 2:
            raise InputError(f"a candidate tie is a pair of nodes, not {candidate!r}")
        candidate = dict(zip(_ENDS, candidate, strict=True))
    nodes = arrays_of(network).graph.node_ids
    return {name: as_node_id(v, nodes) if name in _ENDS else v for name, v in candidate.items()}


def _ends(row: Mapping[str, Any]) -> list[str]:
    return [str(row.get(end)) for end in _ENDS]
