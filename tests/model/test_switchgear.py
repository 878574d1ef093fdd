"""The settings open_loops and guess_line_switches, and the guesses about protection."""

import networkx as nx
import pandapower as pp
import pandapower.networks
import pandas as pd
import pytest

import gridrel
from gridrel.model.building import with_loops_opened
from random_networks import guarded, random_tables, sketch

OPEN = {"open_loops": True}


def ring(*devices, **lengths_km):
    """s - a - b - c - s"""
    lengths_km = {"A": 1, "B": 1, "C": 1, "D": 1.5} | lengths_km
    sections = ["A s a", "B a b", "C b c", "D c s"]
    sections = [(words, {"length_km": lengths_km[words[0]]}) for words in sections]
    return sketch(sections, ["breaker A from", "breaker D to", *devices], dict.fromkeys("abc", 1))


def test_a_line_at_the_farthest_point_stays_fed_from_its_nearer_end():
    network = gridrel.read(ring(), settings=OPEN)
    assert network.sections.loc["C", ["from_node", "to_node"]].tolist() == ["C.open", "c"]
    assert gridrel.fmea(network).loads["failure_rate"].tolist() == pytest.approx([0.2] * 3)
    assert gridrel.read(ring(A=2.5), settings=OPEN).sections.loc["B", "from_node"] == "a"
    assert gridrel.read(ring(A=2.5), settings=OPEN).sections.loc["B", "to_node"] == "B.open"


def test_a_switch_at_the_farthest_point_becomes_a_tie():
    network = gridrel.read(ring("disconnector C from", "disconnector C to"), settings=OPEN)
    assert network.devices.index[network.devices["normally_open"]].tolist() == ["C.from"]
    pd.testing.assert_frame_equal(network.sections, ring().sections)


def test_a_switch_section_at_the_end_of_the_farthest_line_becomes_the_tie():
    sections = ["A s a", "B a j", ("SW j b", {"kind": "switch", "length_km": 0}), "C s b"]
    looped = sketch(sections, ["disconnector SW from"], {"a": 1, "b": 1}, length_km=1)
    assert with_loops_opened(looped).devices.loc["SW.from", "normally_open"]


def test_a_loop_is_not_opened_at_the_fuse_that_it_goes_round():
    sections = ["A s a", ("F a b", {"length_km": 0.05}), ("stray a b", {"length_km": 0.01})]
    network = with_loops_opened(sketch(sections, ["breaker A from", "fuse F from"], {"b": 1}))
    assert network.sections.loc["stray", "to_node"] == "stray.open"
    assert not network.devices["normally_open"].any()


def test_parallel_substation_transformers_and_guarded_circuits_stay_closed():
    sections = [(f"{id_} s bus", {"kind": "transformer"}) for id_ in ("T1", "T2")]
    network = sketch([*sections, "A bus a", "B bus a", "C a c"], guarded("A", "B"), {"a": 1})
    assert with_loops_opened(network) is network


@pytest.mark.parametrize("seed", range(10))
def test_opening_leaves_a_tree_of_shortest_paths(seed):
    tables = random_tables(seed, size=20)
    sections = tables["sections"].set_index("id")
    graph = nx.MultiGraph()
    for id_, row in sections.iterrows():
        graph.add_edge(row["from_node"], row["to_node"], id_, km=row["length_km"])
    opened = with_loops_opened(gridrel.Network(**tables | {"devices": None}))
    ends = opened.sections[["from_node", "to_node", "length_km"]].to_numpy()
    tree = nx.MultiGraph([(one, other, {"km": km}) for one, other, km in ends])
    sources = set(tables["sources"]["node"])
    before, after = (
        nx.multi_source_dijkstra_path_length(g, sources, weight="km") for g in (graph, tree)
    )
    assert {node: after[node] for node in before} == pytest.approx(before)
    assert tree.subgraph(after).number_of_edges() == len(after) - len(sources)


def test_guessed_line_switches_are_breakers_in_a_loop_unless_it_is_opened():
    spur = pd.DataFrame({"from_node": ["b"], "to_node": ["x"]}, index=["E"])
    network = ring().replace(sections=pd.concat([ring().sections, spur]))
    devices = gridrel.read(network, settings={"guess_line_switches": True}).devices
    assert devices.groupby("kind")["section"].sum().to_dict() == {
        "breaker": "ADABBCCD",
        "disconnector": "EE",
    }
    devices = gridrel.read(network, settings=OPEN | {"guess_line_switches": True}).devices
    assert devices["kind"].value_counts().to_dict() == {"disconnector": 8, "breaker": 2}
    assert devices.index[devices["normally_open"]].tolist() == ["disconnector.C.from"]


def high_voltage_ring(kv):
    net = pp.create_empty_network()
    buses = pp.create_buses(net, 4, kv)
    pp.create_ext_grid(net, buses[0])
    pp.create_lines(net, buses, [*buses[1:], buses[0]], 20, "243-AL1/39-ST1A 110.0")
    pp.create_loads(net, buses[1:], 10)
    return net


def test_a_high_voltage_mesh_with_no_switchgear_has_breakers_at_its_line_ends():
    net = high_voltage_ring(110)
    result = gridrel.fmea(net)
    assert result.system["saifi"] == 0
    assert any(note.startswith("8 line ends in a meshed") for note in result.assumptions)
    whole_ring = pytest.approx(80 * 0.065)
    assert (
        gridrel.fmea(net, settings={"guess_feeder_breakers": False}).system["saifi"] == whole_ring
    )
    assert gridrel.fmea(high_voltage_ring(33)).system["saifi"] == whole_ring
    pp.create_switch(net, 1, 1, "l", type="LBS")
    assert gridrel.fmea(net).system["saifi"] == whole_ring


@pytest.mark.parametrize(
    ("kv", "kva", "feeders", "saifi"),
    [(34.5, 500, 1, 0.07165), (24.9, 500, 1, 0.07165), (34.5, 10_000, 2, 0.0865)],
)
def test_a_small_step_down_on_a_feeder_is_no_substation(kv, kva, feeders, saifi, tmp_path):
    (tmp_path / "Master.dss").write_text(f"""
        New Circuit.demo basekv={kv} bus1=sub
        New Line.trunk bus1=sub bus2=a length=1 units=km
        New Load.town bus1=a kv={kv} kw=900 numcust=99
        New Transformer.step buses=[a b] kvs=[{kv} 13.8] kvas=[{kva} {kva}]
        New Line.spur bus1=b bus2=c length=10 units=km
        New Load.farm bus1=c kv=13.8 kw=10 numcust=1
        Set voltagebases=[{kv} 13.8]
        Calcvoltagebases""")
    result = gridrel.fmea(tmp_path / "Master.dss")
    assert (len(result.feeders), result.system["saifi"]) == (feeders, pytest.approx(saifi))


def test_neither_the_order_of_rows_nor_a_new_device_moves_an_open_point():
    """All lines of this mesh are 1 km long, so many paths are equal."""
    net = pandapower.networks.case33bw()
    net.line["in_service"] = True
    mesh = gridrel.read(net)
    expected = with_loops_opened(mesh).sections[["from_node", "to_node"]]
    whole = expected.index[~expected.stack().str.endswith(".open").unstack().any(axis=1)]
    switches = pd.DataFrame({"kind": "recloser", "section": whole[1::2], "end": "to"}, whole[1::2])
    devices = pd.concat([mesh.devices, switches])
    changed = with_loops_opened(mesh.replace(sections=mesh.sections[::-1], devices=devices))
    pd.testing.assert_frame_equal(changed.sections.loc[expected.index, expected.columns], expected)
