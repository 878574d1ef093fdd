"""Generated feeders for the benchmark: as tables, as an OpenDSS script and as a pandapower net."""

import numpy as np
import pandas as pd


def feeder_tables(size, *, chain=False):
    """For each 10,000 sections: 2,000 devices, 50 ties and 5,000 loads.

    A bushy network has ten feeders. A chain is one feeder, with ties along it and to a second
    source.
    """
    random = np.random.default_rng(size)
    tie_count, head_count = size // 200, 1 if chain else 10
    nodes = np.arange(1, size - tie_count + 1)
    above = nodes - 1
    if not chain:
        branches_off = random.random(len(nodes)) < 0.25
        above = np.where(branches_off, random.integers(0, nodes), above).clip(1)
    above[:head_count] = 0
    tie_ends = np.array([random.choice(nodes, tie_count, replace=False) for _ in range(2)])
    tie_ends[1, (tie_ends[0] == tie_ends[1]) | (np.arange(tie_count) % 5 == 0)] = -1
    names = np.array([f"l{number}" for number in range(size)], dtype=object)
    node_names = np.array([f"n{number}" for number in (*range(len(nodes) + 1), -1)], dtype=object)
    sections = pd.DataFrame(
        {
            "id": names,
            "from_node": node_names[np.concatenate((above, tie_ends[0]))],
            "to_node": node_names[np.concatenate((nodes, tie_ends[1]))],
            "length_km": random.uniform(0.01, 0.1, size).round(3),
            "failure_rate_per_km": 0.065,
            "switching_h": 1.0,
            "repair_h": random.choice([4.0, 6.0], size),
        }
    )
    sites = random.choice(nodes[head_count:] - 1, size // 5 - head_count, replace=False)
    kinds = random.choice(["fuse", "disconnector", "recloser"], len(sites), p=[0.5, 0.45, 0.05])
    rows = np.concatenate((np.arange(head_count), sites, np.arange(len(nodes), size)))
    devices = pd.DataFrame({"id": names[rows], "section": names[rows], "end": "from"})
    devices["kind"] = ["breaker"] * head_count + kinds.tolist() + ["disconnector"] * tie_count
    devices["normally_open"] = rows >= len(nodes)
    loaded = node_names[nodes[::2]]
    loads = pd.DataFrame({"id": loaded, "node": loaded, "average_kw": 1.0})
    loads["customers"] = random.integers(1, 20, len(loads))
    sources = pd.DataFrame({"id": ["main", "spare"], "node": ["n0", "n-1"]})
    return {"sections": sections, "devices": devices, "loads": loads, "sources": sources}


def opendss_script(tables):
    """With one meter over all feeders, as RelCalc needs. It has no use for the ties."""
    devices = tables["devices"]
    ties = set(devices["section"][devices["normally_open"]])
    lines = [
        "New Circuit.generated bus1=top basekv=12.47",
        "New Line.top bus1=top bus2=n0 switch=yes faultrate=1e-9",
        "New Relay.top monitoredobj=Line.top phasetrip=1e9 groundtrip=1e9",
        "New EnergyMeter.top element=Line.top",
    ]
    for row in tables["sections"].itertuples():
        lines.append(
            f"New Line.{row.id} bus1={row.from_node} bus2={row.to_node} length={row.length_km} "
            f"units=km faultrate=0.065 pctperm=100 repair={row.repair_h} "
            f"enabled={row.id not in ties}"
        )
    classes = {"breaker": "Relay", "fuse": "Fuse", "recloser": "Recloser"}
    for row in devices[devices["kind"] != "disconnector"].itertuples():
        lines.append(f"New {classes[row.kind]}.{row.id} monitoredobj=Line.{row.section}")
    for row in tables["loads"].itertuples():
        lines.append(f"New Load.{row.id} bus1={row.node} kv=12.47 kw=1 numcust={row.customers}")
    return [*lines, "Set controlmode=off", "Solve"]


def pandapower_net(size):
    import pandapower as pp

    tables = feeder_tables(size)
    sections, devices = tables["sections"].set_index("id"), tables["devices"]
    ends, nodes = pd.factorize(sections[["from_node", "to_node"]].to_numpy().ravel())
    ends, nodes = ends.reshape(-1, 2), pd.Index(nodes)
    net = pp.create_empty_network()
    pp.create_buses(net, len(nodes), vn_kv=20)
    for bus in nodes.get_indexer(tables["sources"]["node"]):
        pp.create_ext_grid(net, bus)
    pp.create_lines(net, *ends.T, sections["length_km"].to_numpy(), "48-AL1/8-ST1A 20.0")
    lines = sections.index.get_indexer(devices["section"])
    closed = ~devices["normally_open"].to_numpy()
    pp.create_switches(net, ends[lines, 0], lines, "l", closed=closed)
    net.switch["device"] = devices["kind"].to_numpy()
    pp.create_loads(net, nodes.get_indexer(tables["loads"]["node"]), 0.001)
    return net
