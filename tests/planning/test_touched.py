"""A change judged by the faults that it touches, against a fresh FMEA of the whole network."""

import random
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

import gridrel
from gridrel.planning.clock import Clock
from gridrel.planning.edits import edited, tie_edits
from gridrel.planning.judge import PlanJudge
from gridrel.planning.measures import read_measures
from gridrel.planning.touched import TouchedFaults
from gridrel.planning.variants import Variant
from random_networks import random_tables, sketch, with_later_rules
from random_networks import tie as open_switch

SEEDS, GRIDS = (0, 2, 3, 4), 3


def tied_grids(seed):
    """Small random networks in a chain, with ratings that bind and a dead line between two."""
    rng, tables, nodes, is_unsure = random.Random(seed), {}, [], seed % 2
    for grid in range(GRIDS):
        own = random_tables(100 * seed + grid, size=3, unsure=is_unsure)
        own = with_later_rules(own, 100 * seed + grid, phases=seed % 4 == 0)
        for name, table in own.items():
            for column in {"id", "node", "from_node", "to_node", "section"} & {*table}:
                table[column] = f"g{grid}" + table[column]
            tables.setdefault(name, []).extend(table.to_dict("records"))
        nodes.append([f"g{grid}n{number}" for number in range(3)])
        for feeder in range(2):  # a plain protected feeder, so that not all is one substation
            above = f"g{grid}source0"
            for step in range(2):
                name = f"g{grid}f{feeder}{step}"
                kind = "disconnector" if step else rng.choice(["breaker", "recloser", "fuse"])
                tables["sections"].append(line(name, above, name))
                tables["devices"].append(device(name, kind, success=rng.choice([1, 1, 1, 0.9])))
                tables["loads"].append({"id": name, "node": name, "customers": 9, "average_kw": 90})
                nodes[-1] += [above := name] * 2
    ends = [(rng.choice(nodes[g]), rng.choice(nodes[g + 1])) for g in range(GRIDS - 1)]
    ends += [tuple(rng.sample(sorted(set(some)), 2)) for some in nodes]
    ends += [(rng.choice(nodes[0]), "dead"), (rng.choice(nodes[2]), "dead")]
    for number, pair in enumerate(ends):
        tables["sections"].append(line(f"tie{number}", *pair))
        tables["devices"].append(tie(f"tie{number}", rng, is_unsure))
    frames = {name: pd.DataFrame(rows) for name, rows in tables.items()}
    settings = {
        "shift_load": seed % 6 == 2,
        "count_generation": seed % 5 == 1,
        "repair_waits_for_transfer": seed % 7 == 3,
        "damage": {"mill": {"hours": [0, 4], "cost_per_kw": [2, 50]}},
    }
    loads = frames["loads"]
    loads["sector"] = [rng.choice(["mill", "homes"]) for _ in loads.index]
    loads["cost_per_kwh"] = np.where(loads["sector"] == "homes", 3, np.nan)
    if seed % 3 == 1:
        hours = np.arange(24)
        frames["profiles"] = pd.DataFrame({"mill": 1 + (hours > 7), "homes": 2 + np.sin(hours / 4)})
    elif seed % 4 == 3:
        settings["load_levels"] = [{"share": 1.0, "hours": 2000}, {"share": 0.6, "hours": 6760}]
    network = gridrel.read(gridrel.Network(**frames), settings=settings)
    spare_kw = [rng.choice([50, 150, 400, 900]) for _ in network.sections.index]
    rated = network.sections.assign(capacity_kw=gridrel.dc_flow(network).abs() + spare_kw)
    return network.replace(sections=rated)


def line(name, one, other):
    times = {"failure_rate": 0.1, "switching_h": 1, "repair_h": 5}
    return {"id": name, "from_node": one, "to_node": other, "length_km": 1} | times


def device(section, kind, end="from", **more):
    return {"id": f"{kind}.{section}.{end}", "kind": kind, "section": section, "end": end} | more


def tie(section, rng, is_unsure=True):
    more = {
        "success": rng.choice([1, 1, 1 - 0.3 * is_unsure]),
        "operate_h": rng.choice([None, None, 0.1]),
    }
    return device(section, "disconnector", rng.choice(["from", "to"]), normally_open=True, **more)


def changes(network, rng):
    """One change of each kind, by name."""
    sections, devices, loads = network.sections, network.devices, network.loads
    ties, nodes = devices.index[devices["normally_open"]], loads["node"].tolist()

    def with_cell(table, column, value, ids=None):
        changed = getattr(network, table).copy()
        changed.loc[rng.choice(list(changed.index if ids is None else ids)), column] = value
        return {table: changed}

    def with_rows(**rows):
        return {
            name: pd.DataFrame(
                [*getattr(network, name).reset_index(names="id").to_dict("records"), row]
            )
            for name, row in rows.items()
        }

    def new_device():
        return device(rng.choice(sections.index), "recloser", "to", id="new", fuse_saving=True)

    battery = {"id": "new", "node": rng.choice(nodes), "grid_forming": True, "output_kw": 500}
    gone = devices.loc[rng.choice(ties), "section"]
    return {
        "device": with_rows(devices=new_device()),
        "no device": {"devices": devices.drop(rng.choice(devices.index))},
        "motor": with_cell("devices", "operate_h", 0.02),
        "stuck tie": with_cell("devices", "success", 0.0, ties),
        "opened": with_cell("devices", "normally_open", True),
        "closed": with_cell("devices", "normally_open", False, ties),
        "tie": with_rows(
            sections=line("new", *rng.sample(sorted(set(nodes)), 2)), devices=tie("new", rng)
        ),
        "no tie": {"sections": sections.drop(gone), "devices": devices[devices["section"] != gone]},
        "line": with_rows(sections=line("new", *rng.sample(sorted(set(nodes)), 2))),
        "rate": with_cell("sections", "failure_rate", 2.0),
        "rating": with_cell("sections", "capacity_kw", 1.0),
        "phases": with_cell("sections", "phases", 1.0),
        "load": with_cell("loads", "average_kw", 700.0),
        "source": with_cell("sources", "capacity_kw", 100.0),
        "battery": with_rows(generators=battery),
    }


def assert_same(found, expected, note):
    assert found.to_dict() == pytest.approx(expected.to_dict(), rel=1e-9, nan_ok=True), note


@pytest.mark.parametrize("seed", SEEDS)
def test_the_touched_faults_give_the_indices_of_a_fresh_fmea(seed):
    network, rng = tied_grids(seed), random.Random(seed)
    judge = TouchedFaults(gridrel.fmea(network), gridrel.fmea)
    for name, tables in list(changes(network, rng).items())[SEEDS.index(seed) :: len(SEEDS)]:
        changed = network.replace(**tables)
        if (found := judge.by_part(changed)) is not None:
            assert_same(found, gridrel.fmea(changed).system, name)


def test_a_change_to_a_search_area_touches_all_the_faults_in_it():
    network, rng = tied_grids(0), random.Random(0)
    network.sections["patrol_km_per_h"] = 2.0
    judge, some = TouchedFaults(gridrel.fmea(network), gridrel.fmea), changes(network, rng)
    tables = [some[name] for name in ("motor", "tie")]
    for column, value in (("indicator", True), ("patrol_km_per_h", 0.5)):
        tables.append({"sections": network.sections.copy()})
        tables[-1]["sections"].loc["g1f01", column] = value
    for changed in (network.replace(**each) for each in tables):
        assert_same(judge.by_part(changed), gridrel.fmea(changed).system, changed)
    assert judge.touched(changed).mean() < 0.5


def test_plans_of_uprates_get_the_indices_of_a_fresh_fmea():
    network, rng = tied_grids(0), random.Random(0)
    conductor = {"capacity_kw": 5000, "x_ohm_per_km": 0.1}
    actions, _ = read_measures({"larger": {"uprate": conductor, "cost": 1}}, network)
    judge = PlanJudge(Variant(network, actions), ["saidi"], "dc", Clock(60))
    for count in (3, len(actions) // 2):
        plan = frozenset(rng.sample(range(len(actions)), count))
        expected = gridrel.fmea(changed := judge.network(plan)).system
        assert_same(judge.system(plan), expected, plan)
        assert_same(judge.networks.touched.by_part(changed), expected, plan)
    assert not expected.equals(judge.base.system)


def chain(head="breaker", dead_line=True, **settings):
    """Four substations in a row, each with two feeders, and a dead line from the first to the last.

    Each transformer has room for 150 kW more, which is one of the two zones that a fault cuts off.
    """
    sections, devices, loads = [], [], {}
    for grid in "abcd":
        sections.append((f"{grid} {grid}0 {grid}_", {"kind": "transformer", "capacity_kw": 550}))
        devices.append(f"breaker {grid} from")
        for feeder in (f"{grid}x", f"{grid}y"):
            nodes = [f"{grid}_", *(f"{feeder}{step}" for step in (1, 2, 3))]
            sections += [f"{lower} {upper} {lower}" for upper, lower in pairwise(nodes)]
            devices += [f"{head} {nodes[1]} from", *(f"disconnector {n} from" for n in nodes[2:])]
            loads |= {nodes[2]: 100, nodes[3]: 100}
    ties = ["ab ay3 bx2", "bc bx3 cx2", "cd cx3 dx2", "in ax3 e1", "spare e1 e2", "out e2 dy3"]
    sections += (ties := ties if dead_line else ties[:3])
    devices += [open_switch(name.split()[0]) for name in ties]
    network = sketch(sections, devices, loads, [f"{grid}0" for grid in "abcd"], temporary_rate=0.2)
    return gridrel.read(network, settings=settings)


def change(table, id, **cells):
    return {"change": {table: {"id": id} | cells}}


def added(table, **cells):
    return {"add": {table: {"id": "new"} | cells}}


SHIFTING = {"shift_load": True}
UNSURE = {"defaults": {"breaker": {"success": 0.8}}}
# Each moves the indices through one rule of reach, and would be misjudged without it.
FAR_REACHING = {
    "a load that shares a neighbour's transformer": ({}, change("loads", "by2", average_kw=190)),
    "a switch that parts load in a substation's fault": (
        {},
        {"remove": {"devices": "bx2.from"}},
    ),
    "faults restored through a dead line": ({}, change("sections", "dy1", failure_rate=3)),
    "a neighbour's rating": ({}, change("sections", "b", capacity_kw=400)),
    "a motor on a dead line": ({}, change("devices", "spare.from", operate_h=3)),
    "the rating of a dead line": ({}, change("sections", "spare", capacity_kw=1)),
    "a new tie": ({}, tie_edits("new", {"from_node": "ay2", "to_node": "cy2"})),
    "a generator that eases transfers": (
        {"count_generation": True},
        added("generators", node="by2", output_kw=90),
    ),
    "a recloser that saves the feeders' fuses": (
        {"head": "fuse"},
        change("devices", "b.from", kind="recloser", fuse_saving=True),
    ),
    "a fuse that a recloser saves": (
        {"head": "fuse", "elements": {"b.from": {"kind": "recloser", "fuse_saving": True}}},
        change("sections", "bx2", temporary_rate=3),
    ),
    "faults that a breaker may not clear": (UNSURE, change("sections", "bx2", failure_rate=3)),
    "a switch that lets a neighbour shift load": (SHIFTING, {"remove": {"devices": "bx3.from"}}),
    "the room of a neighbour's neighbour": (SHIFTING, change("sections", "c", capacity_kw=400)),
    "faults that shift load two substations away": (
        SHIFTING | {"dead_line": False, "elements": {"ab.from": {"success": 0}}},
        change("sections", "ay1", repair_h=9),
    ),
    "customers": ({}, change("loads", "cx2", customers=50)),
    "the first planned work": ({}, change("sections", "cx2", planned_rate=1, planned_h=2)),
}


@pytest.mark.parametrize("transformers_fail", [True, False])
@pytest.mark.parametrize("name", FAR_REACHING)
def test_a_change_reaches_as_far_as_its_effect(name, transformers_fail):
    options, edits = FAR_REACHING[name]
    network = chain(**options)
    if not transformers_fail:
        network.sections.loc[list("abcd"), ["failure_rate", "temporary_rate"]] = 0.0
    base, changed = gridrel.fmea(network), edited(network, edits)
    expected = gridrel.fmea(changed).system
    assert not expected.equals(base.system)
    assert_same(TouchedFaults(base, gridrel.fmea).by_part(changed), expected, name)


def test_only_the_touched_faults_are_studied_in_a_part_of_the_network():
    studied = []

    def fmea(network):
        studied.append(len(network.sections))
        return gridrel.fmea(network)

    network = chain()
    network.sections.loc[list("abcd"), ["failure_rate", "temporary_rate"]] = 0.0
    judge = TouchedFaults(gridrel.fmea(network), fmea)
    changed = edited(network, added("devices", kind="fuse", section="ay2", end="to"))
    assert_same(judge.system(changed), gridrel.fmea(changed).system, "a fuse")
    assert studied == [2 * 7 + 3]  # its substation and the one that it is tied to, with their ties
    touched = network.sections.index[judge.touched(changed)[: len(network.sections)]]
    assert touched.tolist() == ["ay1", "ay2", "ay3"]
    assert judge.system(network.replace(loads=network.loads[::-1])).equals(judge.system(network))
    assert len(studied) == 1


def test_other_settings_are_studied_whole():
    judge = TouchedFaults(gridrel.fmea(chain()), gridrel.fmea)
    later = chain(load_growth=0.1, years_ahead=5)
    assert judge.by_part(later) is None
    assert judge.system(later).equals(gridrel.fmea(later).system)
