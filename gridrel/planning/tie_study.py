"""What each tie buys, how much it can carry, and which new ties would buy most."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gridrel.analytic.fmea import FmeaResult, analyse
from gridrel.contingency.restoration import Restorer
from gridrel.errors import InputError, Problem, suggestion
from gridrel.io.reading import SettingsSource, read
from gridrel.messages.message import Message
from gridrel.model.assumption import Assumption, counted
from gridrel.model.network import Network, arrays_of, tables_of
from gridrel.model.schema import DEVICES, SECTIONS
from gridrel.powerflow.dc import DcModel
from gridrel.topology.open_lines import ties_by_section

Candidate = tuple[str, str] | Mapping[str, Any]

_COMPARED = ("saifi", "saidi", "fmik", "ttik", "ens_kwh")
_DEVICE_COLUMNS = ("operate_h", "success")
_COLUMNS = (
    *("candidate", "from_node", "to_node", "ens_saved_kwh", "saidi_saved"),
    *("forward_kw", "forward_limit", "backward_kw", "backward_limit"),
    *(f"{index}_{case}" for index in _COMPARED for case in ("with", "without")),
)


@dataclass(frozen=True, eq=False)
class TieStudy:
    """`ties` has the existing ties, then the candidates, each ranked by the energy they save.

    Forward is from from_node to to_node. The kW are what can be moved that way by DC flow at
    peak, and are missing where nothing limits them.
    """

    ties: pd.DataFrame
    base: FmeaResult
    assumptions: list[Message]

    def _repr_html_(self) -> str:
        return str(self.ties[list(_COLUMNS[:9])].to_html(float_format="{:.5g}".format))


def ties(
    source: Any,
    *,
    candidates: Iterable[Candidate] = (),
    transfer: str = "dc",
    settings: SettingsSource = None,
) -> TieStudy:
    """Study a network with and without each tie, one at a time.

    A candidate is a pair of nodes, or a row of a sections table that may also hold the tie's
    `operate_h` and `success`.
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
    notes = list(base.assumptions)
    flawless = 0
    for tie, changed in proposed.items():
        rows[tie] = _row(tie, analyse(changed, transfer), base, is_candidate=True)
        flawless += bool(arrays_of(changed).failure_rate[-1] == 0)
    if flawless:
        notes.append(
            Assumption(
                f"{counted(flawless, 'candidate tie')} with no failure rate: taken never to fail.",
                f"{counted(flawless, 'enlace')} en estudio sin tasa de falla: se toma sin fallas.",
            )
        )
    table = pd.DataFrame(list(rows.values()), pd.Index(rows, dtype=object, name="id"), _COLUMNS)
    ranking = ["candidate", "ens_saved_kwh", "saidi_saved"]
    return TieStudy(table.sort_values(ranking, ascending=[True, False, False]), base, notes)


def _with_each_candidate(network: Network, candidates: Iterable[Candidate]) -> dict[str, Network]:
    tables, nodes = tables_of(network), arrays_of(network).graph.node_ids
    changed: dict[str, Network] = {}
    problems = []
    for candidate in candidates:
        if not isinstance(candidate, Mapping):
            if isinstance(candidate, str) or len(candidate) != 2:
                raise InputError(f"a candidate tie is a pair of nodes, not {candidate!r}")
            candidate = {"from_node": candidate[0], "to_node": candidate[1]}
        row = {"kind": "switch", **candidate}
        ends = {end: str(row.get(end)) for end in ("from_node", "to_node")}
        name = str(row.pop("id", ":".join(ends.values())))
        known = [*SECTIONS.by_name, *_DEVICE_COLUMNS]
        faults = [
            Problem(f"unknown node {node!r}{suggestion(node, nodes)}", "candidates", name, end)
            for end, node in ends.items()
            if node not in nodes
        ] + [
            Problem(f"unknown column{suggestion(column, known)}", "candidates", name, column)
            for column in row
            if column not in known
        ]
        if name in changed:
            faults.append(Problem("it is repeated", "candidates", name))
        problems += faults
        if not faults:
            device = {column: row.pop(column) for column in _DEVICE_COLUMNS if column in row}
            device |= {"kind": "disconnector", "section": name, "end": "to", "normally_open": True}
            changed[name] = network.replace(
                sections=_appended(tables[SECTIONS.name], name, row),
                devices=_appended(tables[DEVICES.name], name, device),
            )
    if problems:
        raise InputError(problems)
    return changed


def _appended(table: pd.DataFrame, name: str, row: Mapping[str, Any]) -> pd.DataFrame:
    added = pd.DataFrame([row], pd.Index([name], name="id"), dtype=object)
    return pd.concat([table.astype(object), added]) if len(table) else added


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
    nothing = np.zeros(arrays.zones.count, bool)
    conducting = Restorer(arrays, False, None).supply(nothing, own, ~own, None).conducting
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
