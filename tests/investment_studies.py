"""Seeded studies with every kind of measure, and their answers by plain enumeration."""

import math
import random
from itertools import combinations

import pandas as pd

import gridrel
from gridrel.model.network import arrays_of
from gridrel.planning.sites import default_sites, site_ends
from random_networks import random_tables, sketch, tie, with_patrol

DEVICES = ["recloser", "fuse", "disconnector", "remote_switch", "sectionalizer"]
DAMAGE = {
    "homes": {"hours": [0, 1, 4], "cost_per_kw": [0.5, 2, 14]},
    "works": {"hours": [0, 0.5, 8], "cost_per_kw": [9, 20, 40]},
}


def random_study(seed, *, size=7, plain=False, limited=False, further=False, sites=2, patrol=False):
    """A `plain` network has no loop, second interruption or device that may fail.

    A `limited` one has ratings. With `further`, it has planned work, phases, a failing source, and
    a battery on offer. With `patrol`, crews search for faults, and indicators are on offer.
    """
    rng = random.Random(seed)
    tables = random_tables(seed, size=size, loops=not plain, unsure=not plain)
    tables = with_patrol(tables, seed) if patrol else tables
    sections, loads = tables["sections"], tables["loads"]
    if plain:
        sections["return_h"] = None
    if limited:
        sections["capacity_kw"] = [rng.choice([None, 300, 700, 1200]) for _ in sections.index]
        sections["x_ohm"] = 1.0
    if further:
        sections["phases"] = [rng.choice([3, 3, 3, 1, 2]) for _ in sections.index]
        sections["planned_rate"] = [rng.choice([0, 0.3]) for _ in sections.index]
        sections["planned_h"] = 3
        tables["sources"] = tables["sources"].assign(failure_rate=0.2, switching_h=0.5, repair_h=6)
    loads["sector"] = [rng.choice(["homes", "works", "other"]) for _ in loads.index]
    settings = gridrel.Settings(
        damage=DAMAGE if not plain and rng.random() < 0.5 else {},
        repair_waits_for_transfer=not plain and rng.random() < 0.2,
        **({"shift_load": True} if further and limited and rng.random() < 0.5 else {}),
    )
    network = gridrel.read(gridrel.Network(**tables), settings=settings)
    ends = arrays_of(network).graph.upstream_end
    live = [id_ for id_, end in zip(network.sections.index, ends, strict=True) if end >= 0]
    nodes = sorted({*network.sections.loc[live, ["from_node", "to_node"]].to_numpy().ravel()})
    devices = list(network.devices.index)

    def some(items, count):
        return rng.sample(items, min(count, len(items)))

    def tie(name):
        one, other = rng.sample(nodes, 2)
        line = {"id": name, "from_node": one, "to_node": other, "failure_rate": 0.05}
        switch = {"id": name, "kind": "disconnector", "section": name, "end": "to"}
        switch |= {"normally_open": True, "operate_h": rng.choice([None, 0.04])}
        return {"sections": [line | {"switching_h": 1, "repair_h": 4}], "devices": [switch]}

    measures = {kind: {"place": kind, "sections": some(live, sites)} for kind in some(DEVICES, 3)}
    for kind, measure in measures.items():
        free = network.sections.index[default_sites(network, kind)]
        measure["sections"] = [section for section in measure["sections"] if section in free]
    measures["motor"] = {"automate": 0.04, "devices": some(devices, sites)}
    measures["trimming"] = {
        "scale": {"failure_rate": 0.6, "temporary_rate": rng.choice([0.3, 1.5])}
    }
    measures["tie"] = {"add": tie("new")}
    quicker = {"id": some(live, 2), "repair_h": 2.5, "failure_rate": rng.choice([0.1, 0.4])}
    measures["cable"] = {"change": {"sections": [quicker]}}
    if further:
        battery = {"id": "battery", "node": rng.choice(nodes), "grid_forming": True}
        battery |= {"output_kw": rng.choice([300, 2000]), "energy_kwh": rng.choice([None, 500])}
        measures["battery"] = {"add": {"generators": [battery]}}
    if patrol:
        bare = [id_ for id_ in live if not network.sections.at[id_, "indicator"]]
        measures["indicator"] = {"place": "indicator", "sections": some(bare, sites + 1)}
    for measure in measures.values():
        measure["cost"] = rng.choice([2, 3, 4, 5]) * 1000
    objective = rng.choice(["ens", "saidi", "saifi", "ttik", "fmik", "cost", "npv"])
    return {
        "network": network,
        "objective": objective,
        "budget": 8000,
        "economics": {"energy_cost": rng.choice([0.5, 3])},
        "measures": measures,
    }


def uprating_study(seed, *, length=3, budget=6000):
    """Two tied feeders with little room to spare, and two conductors among other measures."""
    rng = random.Random(seed)
    lines = [f"{feeder}{step}" for feeder in "ab" for step in range(length)]
    sections = [f"{n} {n[0] + str(int(n[1]) - 1) if int(n[1]) else 's'} {n}" for n in lines]
    switched = [name for name in lines if int(name[1]) and rng.random() < 0.8]
    network = sketch(
        [*sections, f"t a{length - 1} b{rng.randrange(1, length)}"],
        [
            *("breaker a0 from", "breaker b0 from", tie("t", "to")),
            *(f"disconnector {name} from" for name in switched),
        ],
        {name: rng.choice([100, 150, 300]) for name in lines},
    )
    spare_kw = [rng.choice([0, 50, 120, 400]) for _ in network.sections.index]
    network.sections["capacity_kw"] = gridrel.dc_flow(network).abs() + spare_kw
    network.sections["failure_rate"] = [rng.choice([0.1, 0.3]) for _ in spare_kw]
    network.loads["customers"] = [rng.choice([5, 40]) for _ in lines]
    rated_kw = network.sections["capacity_kw"]
    measures = {
        "large": {"uprate": {"capacity_kw": 2000}, "cost": 2000},
        "small": {"uprate": {"capacity_kw": 500}, "cost": 1500},
        "motor": {"automate": 0.04, "devices": [rng.choice(network.devices.index)], "cost": 3000},
        "recloser": {"place": "recloser", "sections": [rng.choice(lines[1:])], "cost": 3500},
    }
    measures["small"]["sections"] = [name for name in ("t", lines[-1]) if rated_kw[name] < 500]
    objective = rng.choice(["ens", "saidi", "npv"])
    terms = {"economics": {"energy_cost": 3}, "budget": budget, "objective": objective}
    return {"network": network, "measures": measures} | terms


def plain_actions(study):
    """Each a measure, a place, a cost, the site that it takes, and what it does to the tables."""
    network, found = study["network"], []
    graph = arrays_of(network).graph
    for name, measure in study["measures"].items():
        if measure.get("place") == "indicator":
            found += [(name, id_, (name, id_), _indicating(id_)) for id_ in measure["sections"]]
        elif "place" in measure:
            for section in measure["sections"]:
                end = ("from", "to")[site_end(network, section)]
                found.append(
                    (name, section, (section, end), _placing(measure["place"], section, end))
                )
        elif "automate" in measure:
            for id_ in measure["devices"]:
                site = tuple(network.devices.loc[id_, ["section", "end"]])
                found.append((name, id_, site, _automating(id_, measure["automate"])))
        elif "uprate" in measure:
            rated_kw, new_kw = network.sections["capacity_kw"], measure["uprate"]["capacity_kw"]
            for section in measure.get("sections", rated_kw.index[rated_kw < new_kw]):
                found.append((name, section, (section, "conductor"), _uprating(section, new_kw)))
        elif "scale" in measure:
            for head, lines in _zones(network, graph).items():
                found.append((name, head, (name, head), _scaling(lines, measure["scale"])))
        else:
            found.insert(0, (name, None, name, _editing(measure)))
    return found


def site_end(network, section):
    return site_ends(network)[network.sections.index.get_loc(section)]


def enumerated(study):
    """By set of (measure, place): the first cost and the system's indices of every plan."""
    network, actions, found = study["network"], plain_actions(study), {}
    energy_cost = study.get("economics", {}).get("energy_cost")
    loads = network.loads.copy()
    loads.loc[~loads["sector"].isin(network.settings.damage), "cost_per_kwh"] = energy_cost
    for count in range(len(actions) + 1):
        for plan in combinations(actions, count):
            cost = sum(study["measures"][action[0]]["cost"] for action in plan)
            if cost > study.get("budget", math.inf) or len({a[2] for a in plan}) < count:
                continue
            tables = {n: getattr(network, n).copy() for n in ("sections", "devices", "generators")}
            for action in plan:
                action[3](tables)
            result = gridrel.fmea(network.replace(loads=loads, **tables))
            found[frozenset(action[:2] for action in plan)] = cost, result.system
    return found


def _appended(table, rows):
    new = pd.DataFrame(rows, dtype=object).set_index("id")
    return pd.concat([table.astype(object), new]) if len(table) else new


def _placing(device, section, end):
    def place(tables):
        devices = tables["devices"]
        kept = devices[(devices["section"] != section) | (devices["end"] != end)]
        row = {"id": f"new {section}", "kind": device, "section": section, "end": end}
        if device == "remote_switch":
            row |= {"kind": "disconnector", "operate_h": 0.05}
        tables["devices"] = _appended(kept, [row])

    return place


def _indicating(section):
    def indicate(tables):
        tables["sections"].loc[section, "indicator"] = True

    return indicate


def _automating(device, hours):
    def automate(tables):
        tables["devices"].loc[device, "operate_h"] = hours

    return automate


def _uprating(section, capacity_kw):
    def uprate(tables):
        tables["sections"].loc[section, "capacity_kw"] = capacity_kw

    return uprate


def _scaling(lines, factors):
    def scale(tables):
        for rate, factor in factors.items():
            tables["sections"].loc[lines, [rate, f"{rate}_per_km"]] *= factor

    return scale


def _editing(measure):
    def edit(tables):
        for name, rows in measure.get("add", {}).items():
            tables[name] = _appended(tables[name], rows)
        for row in measure.get("change", {}).get("sections", []):
            cells = {"failure_rate_per_km": math.nan} | {c: v for c, v in row.items() if c != "id"}
            tables["sections"].loc[row["id"], list(cells)] = list(cells.values())

    return edit


def _zones(network, graph):
    """The lines that fail, by the first protective device, or the source, on their way up."""
    tree, zones = graph.normal_tree, {}
    for row, section in enumerate(network.sections.index):
        if graph.upstream_end[row] < 0:
            continue
        vertex, head = graph.adjacency.ends[row, graph.upstream_end[row]], None
        while head is None:
            device = tree.via[vertex] - graph.section_count
            if tree.parent[vertex] < 0:
                head = network.sources.index[list(graph.source_vertex).index(vertex)]
            elif device >= 0 and graph.is_protective[device]:
                head = network.devices.index[device]
            vertex = tree.parent[vertex]
        zones.setdefault(head, []).append(section)
    rates = network.sections.filter(regex="^(failure|temporary)_rate")
    return {head: lines for head, lines in zones.items() if (rates.loc[lines] > 0).any(axis=None)}
