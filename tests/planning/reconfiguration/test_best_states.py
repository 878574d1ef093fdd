"""`reconfigure` against a plain enumeration of every set of open devices."""

import itertools
import math
import random

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import gridrel
from gridrel.planning.open_points import search
from gridrel.planning.open_points.states import States

PRICES = gridrel.Economics(energy_cost=3, loss_cost=0.1)
KV = 11


def tied_network(seed, size=9, ties=3):
    """Feeders whose ratings leave little room, with a few fuses and single-phase lines."""
    rng = random.Random(seed)
    ends = [("s", f"n{n}") if n < 3 else (f"n{rng.randrange(n)}", f"n{n}") for n in range(size)]
    ends += [tuple(f"n{n}" for n in rng.sample(range(size), 2)) for _ in range(ties)]
    sections, devices = [], []
    for number, pair in enumerate(ends):
        id_, is_tie = f"L{number}", number >= size
        one, other = rng.sample(pair, 2)
        sections.append(
            {"id": id_, "from_node": one, "to_node": other, "r_ohm": rng.uniform(0.2, 2)}
            | {"failure_rate": rng.uniform(0.05, 0.4), "switching_h": 1, "repair_h": 5}
            | {"phases": 1 if number >= size - 1 and rng.random() < 0.1 else 3}
        )
        near, far = ("from", "to") if one == pair[0] else ("to", "from")
        kind = "breaker" if number < 3 else rng.choice(["disconnector"] * 14 + ["fuse", "recloser"])
        kind = "disconnector" if is_tie else kind
        devices.append({"id": f"{id_}a", "kind": kind, "section": id_, "end": near})
        devices[-1] |= {"normally_open": is_tie, "operate_h": rng.choice([None, None, 0.1])}
        if rng.random() < 0.3:
            devices.append({"id": f"{id_}b", "kind": "disconnector", "section": id_, "end": far})
    loads = [
        {"id": f"n{n}", "node": f"n{n}", "customers": rng.randint(1, 90)}
        | {"average_kw": rng.uniform(100, 900), "power_factor": rng.choice([0.8, 0.95])}
        for n in range(size)
    ]
    sources = pd.DataFrame({"id": ["s"], "node": ["s"], "kv": [KV]})
    network = gridrel.Network(*map(pd.DataFrame, (sections, devices, loads)), sources)
    if seed == 11:  # the open points then also move the ends of the search areas
        network.sections[["length_km", "patrol_km_per_h"]] = 4, 5
        network.sections.loc["L4", "indicator"] = True
    spare_kw = [rng.uniform(600, 2200) for _ in sections]
    network.sections["capacity_kw"] = gridrel.dc_flow(network).abs() + spare_kw
    return network


def traced(network, is_open):
    """By section the loads that it carries, and by load its phases; None unless radial."""
    graph, sections = nx.MultiGraph(), network.sections
    cut = network.devices.loc[list(is_open), "section"]
    graph.add_nodes_from(["s", *network.loads.index])
    for id_, row in sections.drop(cut).iterrows():
        graph.add_edge(row["from_node"], row["to_node"], key=id_)
    if not nx.is_tree(graph):
        return None
    carried, phases = {id_: set() for id_ in sections.index}, {}
    for load in network.loads.index:
        (path,) = nx.all_simple_edge_paths(graph, "s", load)
        phases[load] = min(sections.at[id_, "phases"] for _, _, id_ in path)
        for _, _, id_ in path:
            carried[id_].add(load)
    return carried, phases


def every_state(network):
    """A row for each allowed state, and how many radial states the ratings refuse."""
    devices, loads, sections = network.devices, network.loads, network.sections
    ties = devices.index[devices["normally_open"]]
    fused = devices["section"][devices["kind"].eq("fuse")]
    carried_today, phases_today = traced(network, ties)
    kva = loads["average_kw"] * (1 + 1j * np.tan(np.arccos(loads["power_factor"])))
    rows, refused, radial = [], 0, 0
    for is_open in itertools.combinations(
        devices.index[devices["kind"].eq("disconnector")], len(ties)
    ):
        if (found := traced(network, is_open)) is None:
            continue
        (carried, phases), radial = found, radial + 1
        if any(carried[id_] != carried_today[id_] for id_ in fused):
            continue
        if any(phases[load] < phases_today[load] for load in phases):
            continue
        flows = pd.Series(
            {id_: sum(kva[n] for n in its) for id_, its in carried.items()}, dtype=complex
        )
        if (flows.to_numpy().real > sections["capacity_kw"]).any():
            refused += 1
            continue
        losses_kw = (
            (sections["r_ohm"] * 3 / sections["phases"] * flows.abs() ** 2).sum() / KV**2 / 1e3
        )
        state = network.replace(devices=devices.assign(normally_open=devices.index.isin(is_open)))
        system = gridrel.fmea(state).system
        rows.append(
            {"moves": len(set(is_open) - set(ties)), "open": set(is_open), "losses": losses_kw}
            | {"saidi": system["saidi"], "ens": system["ens_kwh"]}
            | {"total_cost": 3 * system["ens_kwh"] + 0.1 * 8760 * losses_kw}
        )
    return pd.DataFrame(rows), refused, radial


@pytest.fixture(scope="module", params=[6, 7, 11])
def listed(request):
    network = tied_network(request.param)
    table, refused, radial = every_state(network)
    return network, table, refused, radial


@pytest.mark.parametrize("objective", ["saidi", "losses", "total_cost"])
def test_every_plan_is_the_best_of_its_size(listed, objective):
    network, table, refused, _ = listed
    assert refused
    study = gridrel.reconfigure(network, objective=objective, economics=PRICES)
    assert study.plan.value == pytest.approx(table[objective].min(), rel=1e-9)
    ties = set(network.devices.index[network.devices["normally_open"]])
    for plan in (study.base, *study.frontier):
        is_open = ties - set(plan.closed) | set(plan.opened)
        (row,) = table[table["open"].eq(is_open)].to_dict("records")
        assert plan.optimal == bool(plan.moves or not study.plan.moves)
        assert plan.bound == (plan.value if plan.moves else study.plan.value)
        assert plan.value == pytest.approx(table[objective][table["moves"] <= plan.moves].min())
        found = plan.system["saidi"], plan.losses_kw, plan.total_cost
        assert found == pytest.approx((row["saidi"], row["losses"], row["total_cost"]))


def test_max_moves_is_kept(listed):
    network, table, _, _ = listed
    plan = gridrel.reconfigure(network, objective="ens", max_moves=1).plan
    assert plan.moves <= 1 and plan.optimal
    assert plan.value == pytest.approx(table["ens"][table["moves"] <= 1].min())


@pytest.mark.parametrize("objective", ["saidi", "losses", "total_cost"])
def test_with_no_listing_nothing_is_claimed_and_no_bound_passes_the_best(
    listed, objective, monkeypatch
):
    network, table, _, _ = listed
    monkeypatch.setattr(search.Search, "_listing_s", lambda *_: math.inf)
    study = gridrel.reconfigure(network, objective=objective, economics=PRICES)
    assert not study.plan.optimal and "not proven" in study.verdict
    assert study.plan.bound < table[objective].min()
    assert (study.plan.bound > 0) == (objective != "saidi")
    assert study.plan.value == pytest.approx(table[objective].min())


def test_the_states_are_counted_and_listed_once_each(listed):
    network, _, _, radial = listed
    devices = network.devices
    unfused = network.replace(devices=devices.replace({"kind": {"fuse": "recloser"}}))
    states = States(unfused, None)
    found = {
        states.state_of(ties, opened)
        for moves in range(1, len(states.today) + 1)
        for ties in states.sets_of_ties(moves)
        for opened in states.openings(ties)
    }
    assert states.counts().sum() == len(found) + 1 == radial
