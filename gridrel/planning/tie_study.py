"""What each tie buys, how much it can carry, and which new ties would buy most."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from gridrel.analytic.fmea import FmeaResult, analyse
from gridrel.errors import InputError, Problem, suggestion
from gridrel.io.reading import SettingsSource, read
from gridrel.messages.caveats import by_impact, notebook_html
from gridrel.messages.finding import Finding
from gridrel.messages.message import Message
from gridrel.model.network import Network, arrays_of, tables_of
from gridrel.planning.alternatives import warnings_of
from gridrel.planning.edits import TIE_COLUMNS, edited, tie_edits
from gridrel.powerflow.dc import DcModel
from gridrel.tables.schema import SECTIONS
from gridrel.topology.adjacency import search
from gridrel.topology.open_lines import ties_by_section

Candidate = tuple[str, str] | Mapping[str, Any]

_COMPARED = ("saifi", "saidi", "fmik", "ttik", "ens_kwh")
_COLUMNS = (
    *("candidate", "from_node", "to_node", "ens_saved_kwh", "saidi_saved"),
    *("forward_kw", "forward_limit", "backward_kw", "backward_limit"),
    *(f"{index}_{case}" for index in _COMPARED for case in ("with", "without")),
)


@dataclass(frozen=True, eq=False)
class TieStudy:
    """What each tie saves and can carry, as found by `gridrel.ties`.

    Attributes:
        ties: A row for each existing tie and then each candidate, ranked by `ens_saved_kwh` a
            year. It has the indices with and without the tie. `forward_kw` is the load that the
            `from_node` side can take over at peak by DC flow, and `forward_limit` is the element
            that sets it; `backward_kw` is the other way. They are missing where nothing limits it.
        base: The FMEA of the network as it is.
        assumptions: Every guess that was made, for the candidates too.

    Example:
        >>> round(gridrel.ties(network).ties.loc["TIE", "ens_saved_kwh"])
        676
    """

    ties: pd.DataFrame
    base: FmeaResult
    assumptions: list[Message]
    _with_candidates: dict[str, FmeaResult] = field(default_factory=dict, repr=False)

    @property
    def warnings(self) -> list[Finding]:
        """What looks wrong in the network or in a candidate, as `gridrel.check` finds it.

        Example:
            >>> gridrel.ties(network).warnings
            []
        """
        return warnings_of(self.base, self._with_candidates)

    def _repr_html_(self) -> str:
        table = self.ties[list(_COLUMNS[:9])].to_html(float_format="{:.5g}".format)
        return notebook_html("Ties", table, self)


def ties(
    source: Any,
    *,
    candidates: Iterable[Candidate] = (),
    transfer: str = "dc",
    settings: SettingsSource = None,
) -> TieStudy:
    """Study a network with and without each tie, one at a time.

    Args:
        source: A `Network`, or anything that `gridrel.read` takes. It is not changed.
        candidates: New ties to rank. Each is a pair of nodes, or a row of a sections table that may
            also hold the switch's `operate_h` and `success`. Empty cells take the settings'
            defound, as in `gridrel.compare`.
        transfer: What limits a transfer: "ideal", "dc" or "ac".
        settings: Settings, or the path of a settings file.

    Returns:
        What each tie saves in a year, and how much it can carry.

    Raises:
        InputError: If the network is wrong, or a candidate names an unknown node or column.

    Example:
        >>> gridrel.ties(network, candidates=[("C", "D")]).ties["candidate"].to_dict()
        {'TIE': False, 'C:D': True}
    """
    network = read(source, settings=settings)
    proposed = _with_each_candidate(network, candidates)
    base, devices = analyse(network, transfer), tables_of(network)["devices"]
    rows = {}
    for ids in (devices.index[at] for at in ties_by_section(devices).values()):
        # The tie's own section stays, and goes on failing; the tie just never closes.
        stuck = devices.assign(success=devices["success"].mask(devices.index.isin(ids), 0.0))
        without = analyse(network.replace(devices=stuck), transfer)
        rows[ids[0]] = _row(ids[0], base, without, is_candidate=False)
    results = {tie: analyse(changed, transfer) for tie, changed in proposed.items()}
    rows |= {tie: _row(tie, result, base, is_candidate=True) for tie, result in results.items()}
    notes = [note for result in (base, *results.values()) for note in result.assumptions]
    if flawless := [
        t for t, changed in proposed.items() if not arrays_of(changed).failure_rate[-1]
    ]:
        notes.append(Message("candidate_never_fails", names=flawless))
    table = pd.DataFrame(list(rows.values()), pd.Index(rows, dtype=object, name="id"), _COLUMNS)
    ranking = ["candidate", "ens_saved_kwh", "saidi_saved"]
    table = table.sort_values(ranking, ascending=[True, False, False])
    return TieStudy(table, base, by_impact(notes), results)


def _with_each_candidate(network: Network, candidates: Iterable[Candidate]) -> dict[str, Network]:
    nodes = arrays_of(network).graph.node_ids
    changed: dict[str, Network] = {}
    problems = []
    for candidate in candidates:
        if not isinstance(candidate, Mapping):
            if isinstance(candidate, str) or len(candidate) != 2:
                raise InputError(f"a candidate tie is a pair of nodes, not {candidate!r}")
            candidate = {"from_node": candidate[0], "to_node": candidate[1]}
        row = dict(candidate)
        ends = {end: str(row.get(end)) for end in ("from_node", "to_node")}
        name = str(row.pop("id", ":".join(ends.values())))
        known = [*SECTIONS.by_name, *TIE_COLUMNS]
        found = [
            Problem(f"unknown node {node!r}{suggestion(node, nodes)}", "candidates", name, end)
            for end, node in ends.items()
            if node not in nodes
        ] + [
            Problem(f"unknown column{suggestion(column, known)}", "candidates", name, column)
            for column in row
            if column not in known
        ]
        if name in changed:
            found.append(Problem("it is repeated", "candidates", name))
        problems += found
        if not found:
            changed[name] = edited(network, tie_edits(name, row))
    if problems:
        raise InputError(problems)
    return changed


def _row(tie: str, with_it: FmeaResult, without: FmeaResult, is_candidate: bool) -> list[Any]:
    tables = tables_of(with_it.network)
    section = tables["devices"].loc[tie, "section"]
    saved = without.system - with_it.system
    return [
        is_candidate,
        *tables["sections"].loc[section, ["from_node", "to_node"]],
        *saved[["ens_kwh", "saidi"]],
        *_spare_capacity(with_it.network, section),
        *(result.system[index] for index in _COMPARED for result in (with_it, without)),
    ]


def _spare_capacity(network: Network, section: str) -> list[Any]:
    """The kW that can move across a section each way, each with the element that limits it."""
    arrays, model = arrays_of(network), DcModel(arrays_of(network), network.settings)
    graph, row = arrays.graph, arrays.tables["sections"].index.get_loc(section)
    # Other ties close only where that is the one way to reach an end of this one.
    own = graph.is_tie & (graph.device_section == row)
    fed_by = search(arrays.zones.adjacency, ~own, arrays.zones.sources, graph.is_tie).last_deferred
    conducting = ~graph.is_tie | np.isin(np.arange(len(own)), fed_by)
    ends = graph.section_nodes[row]
    tree, flows_kw = model.respond(conducting, model.net_demand_kw(arrays.demand_kw), ends)
    found: list[Any] = []
    for side in (0, 1):
        gain, relief = flows_kw[:, 1 + side], flows_kw[:, 2 - side]
        # What feeds both sides alike, such as their one transformer, sees no change.
        change = np.where(np.abs(gain - relief) > 1e-9, gain - relief, np.nan)
        change[row] = 1
        room_kw = (model.capacity_kw - np.sign(change) * flows_kw[:, 0]) / np.abs(change)
        # The other side's lines carry the transfer backward, but no more than that side draws.
        is_relieved = np.abs(relief) > np.abs(gain) + 1e-9
        drawn_kw = np.abs(flows_kw[is_relieved, 0] / change[is_relieved]).max(initial=0)
        room_kw[is_relieved & (room_kw >= drawn_kw)] = np.inf
        tightest = int(np.nanargmin(room_kw))
        if not tree.reached[ends[side]]:
            found += [0.0, "no supply"]
        elif np.isfinite(room_kw[tightest]):
            found += [max(float(room_kw[tightest]), 0.0), model.element_name(tightest)]
        else:
            found += [np.nan, None]
    return found
