"""Seeded networks for tests: random ones that use every rule, and small ones in few words."""

import random

import networkx
import pandas as pd

import gridrel

KINDS = ["breaker", "recloser", "fuse", "sectionalizer", "disconnector", "disconnector"]


def random_tables(seed, *, size=14, loops=True, ties=True, remote=True, unsure=True):
    """`unsure` lets protection and ties fail to operate."""
    rng = random.Random(seed)
    sections, devices = [], {}

    def maybe(chance, *values):
        return rng.choice(values) if rng.random() < chance else None

    def add_section(one, other):
        one, other = rng.sample([one, other], 2)
        sections.append(
            {
                "id": f"s{len(sections)}",
                "from_node": one,
                "to_node": other,
                "length_km": rng.uniform(0.2, 3),
                "failure_rate": maybe(0.3, 0.02),
                "failure_rate_per_km": maybe(0.85, 0.1, 0.25),
                "temporary_rate_per_km": maybe(0.5, 0.4),
                "switching_h": rng.choice([1, 1, 1, 0.5, 0.05]),
                "repair_h": rng.choice([4, 4, 4, 12, 1.2, 0.7]),
                "transfer_h": maybe(0.4, 0.25, 0.02),
                "return_h": maybe(0.3, 0.3, 0.01),
            }
        )
        return sections[-1]["id"]

    def add_device(section, end, is_tie=False):
        kind = rng.choice(KINDS)
        can_fail = unsure and (is_tie or kind in ("breaker", "recloser", "fuse"))
        devices[section, end] = {
            "id": f"{section}{end}",
            "kind": kind,
            "section": section,
            "end": end,
            "normally_open": is_tie,
            "operate_h": maybe(0.35 * remote, 0.01, 0.04, 0.2, 0.2, 1.5),
            "reset_h": maybe(0.3, 0.06, 2),
            "fuse_saving": kind == "recloser" and rng.random() < 0.5,
            "success": maybe(0.3 * can_fail, 0.9, 0.6, 0.6, 0),
        }

    def add_closed_section(one, other):
        section = add_section(one, other)
        for end in ("from", "to"):
            if rng.random() < 0.45:
                add_device(section, end)

    sources = [f"source{number}" for number in range(rng.choice([1, 1, 2, 3]))]
    nodes = list(sources)
    for number in range(size):
        above = sources[number] if number < len(sources) else rng.choice(nodes[-5:])
        nodes.append(f"n{number}")
        add_closed_section(above, nodes[-1])
    for _ in range(rng.choice([0, 0, 1, 2]) * loops):
        add_closed_section(*rng.sample(nodes, 2))
    if ties and rng.random() < 0.3:  # an island that only ties can reach
        add_closed_section("island0", "island1")
        nodes += ["island0", "island1"]
    for _ in range(rng.choice([0, 1, 2, 3, 4]) * ties):
        section = add_section(*rng.sample(nodes, 2))
        for end in rng.choice([["from"], ["to"], ["to"], ["from", "to"]]):
            add_device(section, end, is_tie=True)
    loads = [
        {
            "id": f"at_{node}",
            "node": node,
            "customers": rng.randint(0, 90),
            "average_kw": rng.uniform(10, 400),
            "installed_kva": rng.choice([50, 150, 500]),
        }
        for node in nodes
        if rng.random() < 0.8 or node == "n0"
    ]
    return {
        "sections": pd.DataFrame(sections),
        "devices": pd.DataFrame(list(devices.values())),
        "loads": pd.DataFrame(loads),
        "sources": pd.DataFrame({"id": sources, "node": sources}),
    }


def with_later_rules(tables, seed, *, phases=True):
    """Add phases, planned work, sources that fail and generators, each to some networks."""
    rng = random.Random(f"later {seed}")
    sections, sources = tables["sections"], tables["sources"]
    if rng.random() < 0.7 and phases:
        sections["phases"] = [rng.choice([None, 3, 3, 3, 3, 2, 1, 1]) for _ in sections.index]
    if rng.random() < 0.5:
        sections["planned_rate"] = [rng.choice([0, 0.5]) for _ in sections.index]
        sections["planned_h"] = [rng.choice([3, 3, 0.02]) for _ in sections.index]
    if rng.random() < 0.5:
        sources["failure_rate"], sources["repair_h"] = 0.3, 2.5
        sources["switching_h"] = [rng.choice([0.1, 1]) for _ in sources.index]
    if rng.random() < 0.6:
        count = 1 if "phases" in sections else 2
        tables["generators"] = pd.DataFrame(random_generator(tables, rng, n) for n in range(count))
    return tables


def with_patrol(tables, seed):
    """Give most sections a patrol speed, and some that lie in no closed loop an indicator."""
    rng, sections = random.Random(f"patrol {seed}"), tables["sections"]
    sections["patrol_km_per_h"] = [rng.choice([None, 2, 5, 5, 40]) for _ in sections.index]
    devices, graph = tables["devices"], networkx.MultiGraph()
    closed = sections[~sections["id"].isin(devices["section"][devices["normally_open"]])]
    graph.add_edges_from(zip(closed["from_node"], closed["to_node"], strict=True))
    graph.add_edges_from(("grid", node) for node in tables["sources"]["node"])
    bridges = set(map(frozenset, networkx.bridges(graph)))
    sections["indicator"] = [
        rng.random() < 0.25 and (id_ not in set(closed["id"]) or frozenset(ends) in bridges)
        for id_, *ends in sections[["id", "from_node", "to_node"]].to_numpy()
    ]
    return tables


def random_generator(tables, rng, number):
    return {
        "id": f"G{number}",
        "node": rng.choice(tables["loads"]["node"].tolist()),
        "grid_forming": True,
        "output_kw": rng.choice([300, 700, 1500]),
        "energy_kwh": rng.choice([None, 400, 2000]),
        "start_h": rng.choice([0, 0.03, 0.5]),
        "success": rng.choice([1, 0.8]),
    }


def tied_feeders(seed, *, generators=True):
    """Three or four radial feeders, with a switch on each line, many ties and tight ratings."""
    rng = random.Random(f"tied {seed}")
    sources = [f"source{number}" for number in range(rng.choice([2, 3]))]
    above, kw = {}, {}
    for feeder in range(rng.choice([3, 4])):
        nodes = [sources[feeder % len(sources)]]
        for number in range(rng.choice([2, 3, 4])):
            above[node := f"n{feeder}{number}"] = rng.choice(nodes[1:][-2:] or nodes)
            kw[node] = rng.uniform(50, 400)
            nodes.append(node)
    carried = dict(kw)
    for node in reversed(above):
        carried[above[node]] = carried.get(above[node], 0) + carried[node]
    lines = [(above[node], node, carried[node] + rng.uniform(30, 600), False) for node in above]
    lines += [(*rng.sample(list(above), 2), rng.uniform(200, 900), True) for _ in range(5)]
    times = {"switching_h": 1, "repair_h": 5, "transfer_h": rng.choice([0, 0, 0.25, 4.5])}
    sections, devices = [], []
    for number, (one, other, capacity_kw, is_tie) in enumerate(lines):
        section = {"id": f"s{number}", "from_node": one, "to_node": other, "length_km": 1}
        sections.append(section | times | {"failure_rate": 0.1, "capacity_kw": capacity_kw})
        for end in ["from", "to"][: 1 + (not is_tie and rng.random() < 0.4)]:
            kind = "breaker" if (one in sources and end == "from") else "disconnector"
            device = {"id": f"s{number}{end}", "kind": kind, "section": f"s{number}", "end": end}
            operate_h = rng.choice([None, None, 0.1, 0.1, 0.2])
            devices.append(device | {"normally_open": is_tie, "operate_h": operate_h})
    loads = {"id": list(kw), "node": list(kw), "average_kw": list(kw.values()), "customers": 1}
    angles = [rng.choice([0, 0, 30]) for _ in sources]
    tables = {
        "sections": pd.DataFrame(sections),
        "devices": pd.DataFrame(devices),
        "loads": pd.DataFrame(loads),
        "sources": pd.DataFrame({"id": sources, "node": sources, "angle_degree": angles}),
    }
    if generators:
        tables["generators"] = pd.DataFrame(random_generator(tables, rng, n) for n in range(2))
    return tables


def random_network(seed, **options):
    return gridrel.Network(**random_tables(seed, **options))


def sketch(sections, devices, loads, sources=("s",), **common):
    """A network in few words.

    Sections are "id from to" and devices "kind section end", each with an optional dict of more
    columns. `loads` maps a node to its kW. A section fails 0.1 times a year, takes 1 h to switch
    and 5 h to repair, unless `common` or its own dict says otherwise.
    """

    def rows(items, names):
        for item in items:
            words, more = (item, {}) if isinstance(item, str) else item
            yield dict(zip(names, words.split(), strict=True)) | more

    defaults = {"failure_rate": 0.1, "switching_h": 1, "repair_h": 5} | common
    device_rows = [
        {"id": f"{row['section']}.{row['end']}"} | row
        for row in rows(devices, ("kind", "section", "end"))
    ]
    return gridrel.Network(
        pd.DataFrame([defaults | row for row in rows(sections, ("id", "from_node", "to_node"))]),
        pd.DataFrame(device_rows),
        pd.DataFrame(
            {"id": list(loads), "node": list(loads), "average_kw": list(loads.values())}
        ).assign(customers=1),
        pd.DataFrame({"id": sources, "node": sources}),
    )


def tie(section, end="from", **more):
    return f"disconnector {section} {end}", {"normally_open": True} | more


def guarded(*sections):
    """A breaker at both ends of each section."""
    return [f"breaker {section} {end}" for section in sections for end in ("from", "to")]
