"""Where a higher rating is on offer: the sections that are rated lower, and could need it.

A section could need it if it lies on a way between two supplies, through any tie or generator that
the network has or that another measure offers. It does not if its rating covers its own load and
all that one outage can cut off, in every year of the study. One with no rating has no limit.

A measure with `cost_per_km` or ohms is a conductor. It leaves out transformers, regulators and
reactors unless `sections` names them and, with no `cost`, the sections with no length, which would
be free. A section with no length keeps its ohms.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from gridrel.compiled import NONE, Flags, Floats
from gridrel.errors import InputError, Problem
from gridrel.messages.message import Message
from gridrel.model.network import Network, arrays_of, tables_of
from gridrel.planning.actions import Action, Edit, Uprate
from gridrel.planning.economics import amount_problems
from gridrel.planning.edits import listed
from gridrel.planning.reach import feeder_heads
from gridrel.planning.study_file import known_entries
from gridrel.powerflow.dc import DcModel, kvar_per_kw
from gridrel.topology.adjacency import UNREACHED, search, sums_below
from gridrel.topology.arrays import running_totals

_OHMS = ("r_ohm_per_km", "x_ohm_per_km")


class Outlook(NamedTuple):
    """What, beyond the network as it is, decides which sections could be a bottleneck."""

    transfer: str = "dc"
    years: int = 1  # through which its loads grow
    others: Sequence[Action] = ()  # the actions of the study's other measures


def offered_uprates(
    name: str,
    given: Mapping[str, Any],
    network: Network,
    wanted: Flags,
    outlook: Outlook,
    notes: list[Message],
) -> Iterator[tuple[Uprate, float]]:
    """Each uprate of a measure among the `wanted` sections, with its length of circuit in km."""
    conductor, sections = _conductor(given["uprate"]), tables_of(network)["sections"]
    ids, new_kw = sections.index, conductor["capacity_kw"]
    circuits = sections["parallel"].fillna(1).to_numpy()
    circuit_km = sections["length_km"].fillna(0).to_numpy() * circuits
    is_offered = wanted & (sections["capacity_kw"].to_numpy() < new_kw)
    is_unpriced = (circuit_km == 0) & bool(given.get("cost_per_km") and not given.get("cost"))

    def note(code: str, rows: Flags) -> None:
        if rows.any():
            notes.append(Message(code, name=name, names=ids[rows].tolist(), capacity_kw=new_kw))

    if "sections" in given:
        if names := ids[is_offered & is_unpriced].tolist():
            raise InputError(Problem(Message("uprate_needs_length", names=names)))
        note("uprate_no_higher", wanted & ~is_offered)
    elif not is_offered.any():
        notes.append(Message("uprate_none_lower", name=name, capacity_kw=new_kw))
    else:
        is_offered &= could_be_bottlenecks(network, outlook)
        if not is_offered.any():
            notes.append(Message("uprate_no_bottleneck", name=name, capacity_kw=new_kw))
        if given.get("cost_per_km") or len(conductor) > 1:  # then it is a conductor
            graph = arrays_of(network).graph
            is_unpriced |= graph.edges_of_kind("transformer", "regulator", "reactor")[: len(ids)]
        note("uprate_leaves_out", is_offered & is_unpriced)
        is_offered &= ~is_unpriced
    note("uprate_of_circuits", is_offered & (circuits > 1))
    if outlook.transfer == "ideal":
        notes.append(Message("uprate_under_ideal", name=name))

    # A section's ohms may refer to another voltage than its own.
    graph = arrays_of(network).graph
    own_kv = graph.node_kv[graph.section_nodes[:, 0]]
    referred = np.nan_to_num((sections["kv"].to_numpy() / own_kv) ** 2, nan=1.0, posinf=1.0)
    for row in sorted(np.flatnonzero(is_offered), key=ids.__getitem__):
        ohms = (conductor.get(key, np.nan) * float(referred[row]) for key in _OHMS)
        yield Uprate(ids[row], new_kw, *ohms), float(circuit_km[row])


def could_be_bottlenecks(network: Network, outlook: Outlook) -> Flags:
    """By section: some transfer or island, in some plan and year, might overload it."""
    edits = [action.change.edits for action in outlook.others if isinstance(action.change, Edit)]
    could = _on_a_way_round(network, edits)
    if outlook.transfer == "ac" or not all(map(_adds_only_ties, edits)):  # flows have no sure bound
        return could
    model = DcModel(arrays_of(network), network.settings)
    return could & (_most_kw(network, model, outlook.years) > model.capacity_kw[: len(could)])


def _conductor(given: Any) -> dict[str, float]:
    if not isinstance(given, Mapping) or not given:
        raise InputError("uprate needs the new rating, such as { capacity_kw = 9000 }")
    problems: list[Problem] = []
    figures = known_entries(given, ("capacity_kw", *_OHMS), "uprate", problems)
    problems += [Problem(c, "uprate") for k in figures for c in amount_problems(k, figures[k])]
    if not problems and not figures.get("capacity_kw"):
        problems.append(Problem("it needs a capacity_kw above 0", "uprate"))
    if problems:
        raise InputError(problems)
    return {key: float(value) for key, value in figures.items()}


def _adds_only_ties(edits: Mapping[str, Any]) -> bool:
    added = edits.get("add", {})
    if edits.keys() != {"add"} or added.keys() != {"sections", "devices"}:
        return False
    opened = {
        row["section"] for row in listed(added["devices"]) if row.get("normally_open") is True
    }
    return opened == {row["id"] for row in listed(added["sections"])}


def _on_a_way_round(network: Network, edits: Sequence[Mapping[str, Any]]) -> Flags:
    """By section: with every tie closed, it lies on a loop or on a path between two supplies.

    Any other is a bridge, and never carries more loads than it does in the normal state. Whatever
    an edit connects counts as a supply. Bridges are found by Pritchard's cycle space sampling: a
    random flow round each loop leaves only them with none.
    """
    arrays = arrays_of(network)
    graph, ends = arrays.graph, arrays.graph.adjacency.ends
    rows = [
        (table, row)
        for each in edits
        for verb in ("add", "change")
        for table, items in each.get(verb, {}).items()
        for row in listed(items)
    ]
    named = [str(row.get(key)) for _, row in rows for key in ("node", "from_node", "to_node")]
    may_form = arrays.generators.grid_forming | any(table == "generators" for table, _ in rows)
    supplies = graph.starts, graph.generator_vertex[may_form], graph.node_ids.get_indexer(named)
    every = np.ones(len(ends), bool)
    tree = search(graph.adjacency, every, np.setdiff1d(np.concatenate(supplies), NONE), ~every)
    fed = np.flatnonzero(tree.via >= 0)
    on_a_way = tree.via[ends[:, 0]] != UNREACHED
    on_a_way[tree.via[fed]] = False
    flows = np.random.default_rng(0).integers(1, 2**36, int(on_a_way.sum()))
    drawn, sent = (np.bincount(at, flows, graph.vertex_count) for at in ends[on_a_way].T)
    on_a_way[tree.via[fed]] = sums_below(tree, drawn - sent)[fed] != 0
    return np.asarray(on_a_way[: graph.section_count])


def _most_kw(network: Network, model: DcModel, years: int) -> Floats:
    """By section, a bound on its flow: its normal load, and the most that one outage cuts off."""
    arrays, settings = arrays_of(network), network.settings
    graph, zones = arrays.graph, arrays.zones
    load_kw = arrays.demand_kw * np.maximum(1 + arrays.growth, 1) ** (years - 1)
    load_kw = load_kw * np.hypot(1, kvar_per_kw(arrays) * settings.use_power_factor)
    size_kw = np.bincount(arrays.load_vertex, load_kw, graph.vertex_count).astype(float)
    if settings.count_generation:
        output_kw = arrays.generators.output_kw
        size_kw = size_kw + np.bincount(graph.generator_vertex, output_kw, graph.vertex_count)
    if model.has_loops:  # round which a phase shift can drive any flow
        return np.full(graph.section_count, np.inf)
    if settings.shift_load:
        return np.full(graph.section_count, size_kw.sum())
    element_zone = np.append(zones.of_section, zones.of_vertex[graph.source_vertex])
    heads = feeder_heads(arrays)[element_zone[arrays.outage_rates.any(axis=1)]]
    before_kw = running_totals(np.bincount(zones.of_vertex, size_kw, zones.count))
    cut_off_kw = np.max(before_kw[zones.records["end"][heads]] - before_kw[heads], initial=0)
    normal_kw = np.abs(model.solve(~zones.is_tie, size_kw))[: graph.section_count]
    unsupplied_kw = before_kw[-1] - before_kw[zones.supplied_count]  # a transfer may pass through
    return np.asarray(np.minimum(normal_kw + cut_off_kw + unsupplied_kw, size_kw.sum()))
