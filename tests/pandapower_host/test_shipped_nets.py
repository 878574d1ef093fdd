"""The nets that pandapower ships run with no settings, and agree with its own graph search."""

import networkx as nx
import pandapower.topology as top
import pytest

import gridrel
from pandapower_host.nets import shipped

RATE_PER_KM = {"ol": 0.065, "cs": 0.04}
# Name, options, loads, ties.
NETS = [
    ("mv_oberrhein", {}, 147, 6),
    ("mv_oberrhein", {"include_substations": True}, 147, 6),
    ("create_cigre_network_mv", {}, 18, 3),
    ("create_cigre_network_mv", {"with_der": "all"}, 18, 3),
    ("create_cigre_network_lv", {}, 15, 0),
    ("case33bw", {}, 32, 10),
    ("simple_mv_open_ring_net", {}, 5, 1),
    ("example_multivoltage", {}, 27, 5),
    ("create_kerber_dorfnetz", {}, 57, 0),
    ("ieee_european_lv_asymmetric", {}, 55, 0),
]


@pytest.mark.parametrize(("name", "options", "loads", "open_devices"), NETS)
def test_it_runs_quietly_with_no_settings(name, options, loads, open_devices, capfd, recwarn):
    net = shipped(name, **options)
    capfd.readouterr()
    recwarn.clear()
    result = gridrel.run(net)
    assert capfd.readouterr() == ("", "")
    assert not recwarn.list
    assert result.loads["failure_rate"].count() == loads
    assert result.network.devices["normally_open"].sum() == open_devices
    assert not [line for line in result.assumptions if line.startswith("Column")]

    lines = net.line
    line_rates = lines["type"].map(RATE_PER_KM).fillna(0.065) * lines.length_km * lines.parallel
    assert net.res_line_reliability["failure_rate"][lines.in_service].tolist() == pytest.approx(
        line_rates[lines.in_service].tolist()
    )
    all_faults = line_rates.sum() + 0.015 * (net.trafo.parallel.sum() + len(net.trafo3w))
    assert 0 < result.system["saifi"] <= all_faults * (1 + 1e-12)
    assert 1 <= result.system["caidi"] <= 30 * (1 + 1e-12)


@pytest.mark.parametrize(
    "name",
    ["mv_oberrhein", "case33bw", "create_kerber_dorfnetz", "ieee_european_lv_asymmetric"],
)
def test_a_load_sees_every_fault_of_its_feeder_and_of_its_transformer(name):
    net = shipped(name)
    gridrel.run(net)
    busbars = net.trafo.lv_bus if len(net.trafo) else net.ext_grid.bus
    graph = top.create_nxgraph(net, include_trafos=False)
    graph.remove_nodes_from(busbars)
    lines = net.line[net.line.in_service]
    # A line belongs to the feeder at an end where it is not open.
    opened = net.switch[~net.switch.closed].set_index("element")["bus"].reindex(lines.index)
    ends = [lines[end].mask(lines[end] == opened) for end in ("from_bus", "to_bus")]
    table = "load" if len(net.load) else "asymmetric_load"
    checked = 0
    for feeder in nx.connected_components(graph):
        own = lines[ends[0].isin(feeder) | ends[1].isin(feeder)]
        expected = (own["type"].map(RATE_PER_KM) * own.length_km).sum() + 0.015 * bool(
            len(net.trafo)
        )
        rates = net[f"res_{table}_reliability"]["failure_rate"][net[table].bus.isin(feeder)]
        assert rates.tolist() == pytest.approx([expected] * len(rates))
        checked += len(rates)
    assert checked == (~net[table].bus.isin(busbars)).sum() > 0
