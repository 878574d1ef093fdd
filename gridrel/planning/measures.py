"""Reads a study's measures, and lists the actions that each allows."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from gridrel.compiled import Flags
from gridrel.errors import InputError, Problem, require_choice, suggestion
from gridrel.ids import as_id, as_spelled
from gridrel.messages.message import Message
from gridrel.model.coordination import coordination_limits
from gridrel.model.network import Network, arrays_of, tables_of
from gridrel.planning.actions import RATES, Action, Automate, Edit, Install, Scale
from gridrel.planning.coordination.breaches import is_below_fuse
from gridrel.planning.economics import amount_problems, fraction_problems
from gridrel.planning.edits import VERBS, edited, listed, require_same_loads_supplied, tie_edits
from gridrel.planning.indicators import INDICATOR, IndicatorScreening, indications
from gridrel.planning.lots import USUAL_MIN_KM, section_lots, section_zones
from gridrel.planning.new_ties import proposed_ties
from gridrel.planning.prices import LIFE_KEYS, Price, read_price
from gridrel.planning.restrictions import RESTRICTIONS, Forbidden, max_count_problems
from gridrel.planning.sites import default_sites, site_problems
from gridrel.planning.study_file import known_entries, placed
from gridrel.planning.uprates import Outlook, offered_uprates
from gridrel.topology.graph import FUSE
from gridrel.topology.open_lines import as_worked, ties_by_section
from gridrel.topology.voltages import is_secondary

DEVICES = ("recloser", "breaker", "fuse", "disconnector", "remote_switch", "sectionalizer")
_TIMES_AND_CHANCE = ("operate_h", "reset_h", "success")
_REMOTE_OPERATE_H = 0.05


@dataclass(frozen=True)
class _Measure:
    name: str
    given: Mapping[str, Any]
    price: Price
    network: Network
    notes: list[Message]
    outlook: Outlook
    forbidden: Forbidden

    def priced_for(self, length_km: float) -> Price:
        cost = self.price.cost + self.given.get("cost_per_km", 0) * length_km
        return replace(self.price, cost=float(cost))


def read_measures(
    given: Any, network: Network, transfer: str = "dc", years: int = 1
) -> tuple[list[Action], list[Message]]:
    """Every action of every measure, and what was assumed of them, for a study of so many years."""
    actions, notes, problems = list[Action](), list[Message](), list[Problem]()
    measures = known_entries(given, None, "measures", problems).items()
    # Uprates come last, since another measure's tie can make a section a bottleneck.
    for name, entries in sorted(
        measures, key=lambda m: isinstance(m[1], Mapping) and "uprate" in m[1]
    ):
        try:
            outlook = Outlook(transfer, years, actions)
            found = _actions_of(str(name), entries, network, notes, outlook)
        except InputError as error:
            problems += placed(error, f"measure {name!r}")
            continue
        actions += found
        if not found:
            is_barred = _forbidden_is_the_cause(str(name), entries, network, outlook)
            code = "measure_all_forbidden" if is_barred else "measure_has_no_site"
            notes.append(Message(code, name=str(name)))
    if problems:
        raise InputError(problems)
    return actions, notes


def _forbidden_is_the_cause(name: str, given: Any, network: Network, outlook: Outlook) -> bool:
    """Whether a measure with no action would have one, but for what it forbids."""
    try:
        unbarred = {**given, "forbidden": []}
        return "forbidden" in given and bool(_actions_of(name, unbarred, network, [], outlook))
    except InputError:  # of a place that it does have
        return True


def _actions_of(
    name: str, given: Any, network: Network, notes: list[Message], outlook: Outlook
) -> list[Action]:
    problems: list[Problem] = []
    entries = known_entries(given, None, "", problems)
    kinds = {"add" if key in VERBS else key for key in entries if key in (*_KINDS, *VERBS)}
    if len(kinds) != 1:
        keys = "place, automate, scale, uprate, tie, or the edits add, change and remove"
        hint = "".join(suggestion(str(key), [*_KINDS, *VERBS]) for key in entries) * (not kinds)
        raise InputError(problems or f"it needs exactly one of {keys}{hint}")
    lister, own_keys = _KINDS[kinds.pop()]
    entries = known_entries(entries, ("cost", *LIFE_KEYS, *RESTRICTIONS, *own_keys), "", problems)
    problems += max_count_problems(entries)
    terms = {key: entries[key] for key in ("cost", *LIFE_KEYS) if key in entries}
    if "cost_per_km" in entries:
        problems += map(Problem, amount_problems("cost_per_km", entries["cost_per_km"]))
    elif "cost" not in entries:
        per_km = " or cost_per_km" * ("cost_per_km" in own_keys)
        problems.append(Problem(f"it needs a cost{per_km} (0 if free)"))
    price = read_price({"cost": 0} | terms, "", "", problems)
    if problems:
        raise InputError(problems)
    forbidden = Forbidden(entries.get("forbidden", []), network)
    measure = _Measure(name, entries, price, network, notes, outlook, forbidden)
    return forbidden.allowed(list(lister(measure)))


def _devices(measure: _Measure) -> Iterator[Action]:
    network, given, device = measure.network, measure.given, measure.given["place"]
    require_choice("place", device, (*DEVICES, INDICATOR))
    if device == INDICATOR:
        yield from _indicators(measure)
        return
    causes = amount_problems("operate_h", given.get("operate_h", 0))
    causes += amount_problems("reset_h", given.get("reset_h", 0))
    causes += fraction_problems("success", given.get("success", 1))
    if given.get("fuse_saving") and device != "recloser":
        causes.append("only a recloser can save fuses")
    _refuse(causes)
    cells, notes = new_device(network, device, given.get("operate_h"), given.get("fuse_saving"))
    cells |= {key: float(given[key]) for key in _TIMES_AND_CHANCE if key in given}
    measure.notes.extend(note for note in notes if note.code != "remote_switch_alone")
    ids, is_site = tables_of(network)["sections"].index, default_sites(network, cells["kind"])
    if "sections" in given:
        is_site = _named(given["sections"], ids, "section")
        _refuse(site_problems(network, cells["kind"], is_site))
    for action in installs(measure.name, ids[is_site], cells, measure.price):
        yield action._replace(is_exempt=True) if "sections" in given else action


def _indicators(measure: _Measure) -> list[Action]:
    network, given = measure.network, measure.given
    unfit = (key for key in ("fuse_saving", *_TIMES_AND_CHANCE) if key in given)
    _refuse([f"an indicator switches nothing, so it takes no {key}" for key in unfit])
    ids, screening = tables_of(network)["sections"].index, IndicatorScreening(network)
    is_site = screening.by_default
    if "sections" in given:
        is_site = _named(given["sections"], ids, "section")
        _refuse(screening.problems(is_site))
    if not arrays_of(network).has_patrol:
        measure.notes.append(Message("indicator_measure_lacks_patrol"))
    return indications(measure.name, ids[is_site], measure.price)


def installs(name: str, sections: pd.Index, cells: Mapping[str, Any], price: Price) -> list[Action]:
    """A new device for each section, in the order of ids, so that that of rows decides nothing."""
    return [Action(name, id_, price, Install(id_, cells)) for id_ in sorted(sections.tolist())]


def new_device(
    network: Network, device: str, operate_h: float | None, fuse_saving: bool | None
) -> tuple[dict[str, Any], list[Message]]:
    """Give a new device's cells of the devices table, and what was assumed of it."""
    require_choice("fuse_saving", fuse_saving, (True, False, None))
    kind = "disconnector" if device == "remote_switch" else device
    defaults, notes = network.settings.defaults.get(kind, {}), []
    cells: dict[str, Any] = {"kind": kind, "normally_open": False, "ganged": False}
    cells |= {name: float(defaults.get(name, "nan")) for name in _TIMES_AND_CHANCE}
    saves = defaults.get("fuse_saving", False) if fuse_saving is None else fuse_saving
    cells["fuse_saving"] = bool(saves) and kind == "recloser"
    if operate_h is not None:
        cells["operate_h"] = float(operate_h)
    elif device == "remote_switch" and np.isnan(cells["operate_h"]):
        cells["operate_h"] = _REMOTE_OPERATE_H
        notes.append(Message("remote_switch_time", hours=_REMOTE_OPERATE_H))
    zones = arrays_of(network).zones
    others_h = zones.operate_h[zones.is_protective | zones.is_tie]
    if device == "remote_switch" and len(others_h) and not np.isfinite(others_h).any():
        notes.append(Message("remote_switch_alone"))
    return cells, notes


def _motors(measure: _Measure) -> Iterator[Action]:
    arrays, operate_h = arrays_of(measure.network), measure.given["automate"]
    _refuse(amount_problems("automate, the operate_h that a switch gets,", operate_h))
    devices, graph = arrays.tables["devices"], arrays.graph
    crew_h = (arrays.tables["sections"]["switching_h"] + arrays.patrol_h).max()
    if operate_h >= crew_h > 0:
        hours = {"operate_h": float(operate_h), "crew_h": float(crew_h)}
        measure.notes.append(Message("motor_slower_than_crew", name=measure.name, **hours))
    if "devices" in measure.given:
        wanted = _named(measure.given["devices"], devices.index, "device")
    else:
        wanted = as_worked(devices)["operate_h"].isna().to_numpy()
        wanted &= graph.is_tie | (graph.device_kind != FUSE)
        wanted &= ~is_secondary(arrays_of(measure.network).graph)[graph.device_section]
    units = {row: [row] for row in range(len(devices))}
    for lead, *others in ties_by_section(devices).values():
        units[lead] += [units.pop(row)[0] for row in others if devices["ganged"].iat[row]]
    names, is_wanted = devices.index.tolist(), wanted.tolist()
    offered = (rows for rows in units.values() if any(is_wanted[row] for row in rows))
    for ids in sorted(tuple(names[row] for row in rows) for rows in offered):
        yield Action(measure.name, ids[0], measure.price, Automate(ids, float(operate_h)))


def _protection_zones(measure: _Measure) -> Iterator[Action]:
    """List an action for each lot of protection zones, named by the device or source at its top."""
    problems: list[Problem] = []
    factors = known_entries(measure.given["scale"], RATES, "scale", problems)
    problems += [Problem(c, "scale") for key in factors for c in amount_problems(key, factors[key])]
    problems += map(Problem, amount_problems("min_km", measure.given.get("min_km", 0)))
    if problems or not factors:
        raise InputError(problems or "scale needs a factor, such as { failure_rate = 0.6 }")
    if min(factors.values()) > 1:
        raise InputError("scale only raises the rates: a factor of 0.6 gives 40% fewer outages")
    arrays, given, forbidden = arrays_of(measure.network), measure.given, measure.forbidden
    sections, heads = arrays.tables["sections"], section_zones(arrays)
    names = np.concatenate((arrays.tables["devices"].index, arrays.tables["sources"].index))
    zone, is_treated = pd.Series(names[heads], sections.index), arrays.layout.is_line.copy()
    if "zones" in measure.given:
        known = pd.Index(zone[is_treated].unique())
        is_treated &= zone.isin(known[_named(measure.given["zones"], known, "zone")]).to_numpy()
    else:
        is_treated &= ~is_secondary(arrays_of(measure.network).graph)
    scaled = [name for rate in factors for name in (rate, f"{rate}_per_km") if name in sections]
    is_treated &= ~forbidden.sections & ~np.isin(heads, np.flatnonzero(forbidden.devices))
    is_treated &= np.isin(heads, heads[is_treated & (sections[scaled] > 0).any(axis=1)])
    # A price for each zone, or a list of zones, speaks of the zones as they are.
    is_by_length = given.get("cost_per_km") and "zones" not in given
    min_km = given.get("min_km", USUAL_MIN_KM if is_by_length else 0)
    lots = section_lots(arrays, is_treated, min_km)[is_treated]
    if (count := len(set(lots))) < (zones := len(set(heads[is_treated]))):
        sizes = {"count": count, "zones": zones, "km": float(min_km)}
        measure.notes.append(Message("zones_in_lots", name=measure.name, **sizes))
    for name, lines in sections[is_treated].groupby(names[lots]):
        if measure.given.get("cost_per_km") and not lines["length_km"].sum() > 0:
            raise InputError(f"the lines of zone {name!r} have no length_km to price by")
        change = Scale(tuple(lines.index), tuple(float(factors.get(rate, 1)) for rate in RATES))
        yield Action(measure.name, name, measure.priced_for(lines["length_km"].sum()), change)


def _uprates(measure: _Measure) -> Iterator[Action]:
    name, given, network = measure.name, measure.given, measure.network
    wanted = ~is_secondary(arrays_of(network).graph)
    if "sections" in given:
        wanted = _named(given["sections"], tables_of(network)["sections"].index, "section")
    for uprate, km in offered_uprates(name, given, network, wanted, measure.outlook, measure.notes):
        yield Action(name, uprate.section, measure.priced_for(km), uprate)


def _ties(measure: _Measure) -> Iterator[Action]:
    network, forbidden, graph = measure.network, measure.forbidden, arrays_of(measure.network).graph
    is_closed = np.zeros(len(graph.node_ids), bool)
    is_closed[graph.section_nodes[forbidden.sections]] = True
    is_closed[graph.section_nodes[graph.device_section, graph.device_end][forbidden.devices]] = True
    is_fused = is_below_fuse(network) & bool(coordination_limits(network.settings.coordination))
    for line in proposed_ties(network, measure.given["tie"], measure.notes, is_closed, is_fused):
        nodes = line["from_node"], line["to_node"]
        edits = tie_edits(".".join((measure.name, *nodes)), line)
        price = measure.priced_for(line["length_km"])
        yield Action(measure.name, ":".join(nodes), price, Edit(edits))


def _edits(measure: _Measure) -> Iterator[Action]:
    edits = {verb: measure.given[verb] for verb in VERBS if verb in measure.given}
    before, after = measure.network, edited(measure.network, edits)
    require_same_loads_supplied(before, after)
    # Such a measure is seldom chosen, so the warnings of the plan would not tell of the slip.
    is_longer = len(tables_of(after)["sections"]) > len(tables_of(before)["sections"])
    is_closed = arrays_of(after).graph.is_tie.sum() <= arrays_of(before).graph.is_tie.sum()
    if is_longer and is_closed and _has_stray_loop(after) and not _has_stray_loop(before):
        measure.notes.append(Message("measure_closes_loop", name=measure.name))
    yield Action(measure.name, None, measure.price, Edit(edits), is_exempt=True)


# By the key that names a kind of measure: what lists its actions, and the keys that it takes.
_KINDS: dict[str, tuple[Callable[[_Measure], Iterator[Action]], tuple[str, ...]]] = {
    "place": (_devices, ("place", "sections", "fuse_saving", *_TIMES_AND_CHANCE)),
    "automate": (_motors, ("automate", "devices")),
    "scale": (_protection_zones, ("scale", "zones", "cost_per_km", "min_km")),
    "uprate": (_uprates, ("uprate", "sections", "cost_per_km")),
    "tie": (_ties, ("tie", "cost_per_km")),
    "add": (_edits, VERBS),
}


def _named(given: Any, ids: pd.Index, noun: str) -> Flags:
    names = [as_spelled(as_id(name), ids) for name in listed(given)]
    _refuse([f"unknown {noun} {n!r}{suggestion(n, ids)}" for n in names if n not in ids])
    return np.asarray(ids.isin(names))


def _refuse(causes: list[str]) -> None:
    if causes:
        raise InputError(map(Problem, causes))


def _has_stray_loop(network: Network) -> bool:
    return any(finding.code == "closed_loop" for finding in network.warnings)
