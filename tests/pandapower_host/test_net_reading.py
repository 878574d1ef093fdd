"""What each element of a net becomes."""

import math

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.protection.protection_devices.fuse import Fuse
from pandapower.protection.protection_devices.ocrelay import OCRelay

import gridrel
from pandapower_host.nets import (
    NO_GUESSED_PROTECTION,
    OVERHEAD,
    add_service_transformer,
    assert_same_loads,
    assumed,
    noted,
    problems_of,
    shipped,
    two_feeders,
    warned,
)


def test_two_feeders_by_hand():
    loads = gridrel.fmea(gridrel.read(two_feeders())).loads
    # The tie line hangs on the first feeder, so that has 10 km; the second has 5 km.
    assert loads["failure_rate"].tolist() == pytest.approx(0.065 * np.array([10, 10, 5, 5]))
    km_hours = [2 * 5 + 8 * 1, 2 * 1 + 8 * 5, 1 * 5 + 4 * 1, 1 * 1 + 4 * 5]
    assert loads["unavailability_h"].tolist() == pytest.approx(0.065 * np.array(km_hours))


def test_a_net_equals_the_same_feeder_as_tables():
    net = two_feeders()
    add_service_transformer(net, 2)
    pp.create_switch(net, 2, 0, "t")
    line_data = {
        "failure_rate_per_km": [0.1, 0.2, 0.3, 0.15, 0.05],
        "temporary_rate_per_km": 0.4,
        "switching_h": 0.75,
        "repair_h": [4.0, 3.0, 6.0, 2.0, 8.0],
        "return_h": 0.2,
    }
    trafo_data = {"failure_rate": 0.02, "switching_h": 0.5, "repair_h": 12.0}
    kinds = ["recloser", "sectionalizer", "breaker", "disconnector", "disconnector", "fuse"]
    device_data = {
        "fuse_saving": [True, False, False, False, False, False],
        "operate_h": [None, None, None, 0.1, 0.25, None],
        "success": [1, 1, 1, 1, 0.9, 0.8],
    }
    load_data = {"customers": [10, 20, 30, 40, 50], "cost_per_kwh": 2.0}
    net.line, net.trafo = net.line.assign(**line_data), net.trafo.assign(**trafo_data)
    net.switch = net.switch.assign(device=kinds, **device_data)
    net.load = net.load.assign(sn_mva=[2, 1, 1, 0.5, 0.25], **load_data)

    lines = {"id": list("abcde"), "from_node": list("01032"), "to_node": list("12344")}
    lines = pd.DataFrame({**lines, "length_km": [2, 3, 1, 4, 5], **line_data})
    transformer = pd.DataFrame([{"id": "t", "from_node": "2", "to_node": "5", **trafo_data}])
    devices = {"id": list("ABCDET"), "kind": kinds, "section": list("abcdet")}
    devices |= {"end": ["from"] * 4 + ["to", "from"], "normally_open": [0, 0, 0, 0, 1, 0]}
    loads = {"id": [f"load.{n}" for n in range(5)], "node": list("12345")}
    loads |= {"average_kw": [1000, 500, 800, 200, 100], "installed_kva": [2e3, 1e3, 1e3, 500, 250]}
    tables = gridrel.Network(
        pd.concat([lines, transformer], ignore_index=True),
        pd.DataFrame(devices | device_data),
        pd.DataFrame(loads | load_data),
        pd.DataFrame({"id": ["grid"], "node": ["0"]}),
    )
    expected = gridrel.fmea(tables)
    assert expected.system[["maifi_e", "fmik", "interruption_cost"]].gt(0).all()
    assert_same_loads(gridrel.fmea(gridrel.read(net)), expected)


def test_gaps_in_indices_row_order_and_repeated_names_change_nothing():
    net = two_feeders()
    pp.toolbox.reindex_buses(net, {0: 70, 1: 3, 2: 1000, 3: 8, 4: 0})
    pp.toolbox.reindex_elements(net, "line", [50, 7, 9, 2, 31])
    for table in ("bus", "line", "switch"):
        net[table] = net[table].iloc[::-1].assign(name="same")
    network = gridrel.read(net)
    assert network.sections.loc["line.7", ["from_node", "to_node"]].tolist() == [
        "bus.3",
        "bus.1000",
    ]
    assert_same_loads(gridrel.fmea(network), gridrel.fmea(gridrel.read(two_feeders())))


def test_line_kind_comes_from_the_column_then_the_type_then_the_standard_type():
    net = two_feeders()
    net.line["kind"] = ["cable", None, None, None, None]
    net.line["type"] = ["ol", "cs", None, None, np.nan]
    net.line["std_type"] = [OVERHEAD, OVERHEAD, OVERHEAD, "NAYY 4x50 SE", None]
    kinds = gridrel.read(net).sections["kind"]
    assert kinds.tolist() == ["cable", "cable", "overhead", "cable", "line"]


def test_parallel_circuits_multiply_rate_and_capacity_and_divide_impedance():
    net = two_feeders()
    net.line.loc[0, ["parallel", "df"]] = 3, 0.5
    line = gridrel.read(net).sections.loc["line.0"]
    rate = gridrel.fmea(net).sections.loc[line.name, "failure_rate"]
    assert rate == pytest.approx(3 * 0.065 * line["length_km"])
    assert line["x_ohm"] == pytest.approx(net.line.x_ohm_per_km[0] * 2 / 3)
    assert line["capacity_kw"] == pytest.approx(math.sqrt(3) * 20 * 350 * 3 * 0.5)


@pytest.mark.parametrize("max_i_ka", [99999, 100, 0, np.nan, np.inf])
def test_a_placeholder_rating_is_no_limit(max_i_ka):
    net = two_feeders()
    net.line.loc[0, "max_i_ka"] = max_i_ka
    assert gridrel.read(net).sections["capacity_kw"].isna().tolist() == [True] + [False] * 4


def test_device_kind_comes_from_the_column_then_protection_then_the_type():
    net = shipped("simple_mv_open_ring_net")
    types = ["CB", "CB", "LBS", "CB_DTOC", "HV Fuse", "CB-recloser", "LS", "odd"]
    net.switch.loc[:7, "type"] = types
    net.switch["device"] = ["Reconectador"] + [None] * 11
    for switch in (0, 1):
        Fuse(net, switch, rated_i_a=100)
    Fuse(net, 6, rated_i_a=100, in_service=False)
    relay = OCRelay.__new__(OCRelay)  # its constructor would run a grading study
    relay.switch_index = 2
    net.protection.loc[3, ["object", "in_service"]] = relay, True
    network = gridrel.read(net, settings=NO_GUESSED_PROTECTION)
    expected = "recloser fuse breaker breaker fuse recloser disconnector disconnector"
    assert network.devices["kind"].tolist()[:8] == expected.split()
    assert noted(network, "net_untyped_switches") == [f"switch.{n}" for n in range(7, 12)]
    assert "(switch.3)" in assumed(network, "'CB_DTOC'", "breaker")


def test_a_three_winding_transformer_fails_once():
    net = two_feeders()
    high, low = pp.create_bus(net, 110), pp.create_bus(net, 10)
    net.ext_grid["bus"] = high
    pp.create_transformer3w(net, high, 0, low, "63/25/38 MVA 110/20/10 kV")
    pp.create_load(net, low, 1.0)
    switch = pp.create_switch(net, low, 0, "t3")
    network = gridrel.read(net)
    assert network.devices.loc[f"switch.{switch}", "section"] == "trafo3w.0.lv"
    loads = gridrel.fmea(network).loads
    assert loads.loc["load.4", ["failure_rate", "outage_h"]].tolist() == pytest.approx([0.015, 10])
    assert loads.loc["load.0", "failure_rate"] == pytest.approx(0.65 + 0.015)


def test_a_bus_switch_is_a_device_and_fails_only_if_given_a_rate():
    net = two_feeders()
    bus = pp.create_bus(net, 20)
    pp.create_load(net, bus, 0.1)
    switch = pp.create_switch(net, 0, bus, "b", type="CB")
    assert gridrel.fmea(gridrel.read(net)).loads.loc["load.4", "failure_rate"] == 0
    net.switch.loc[switch, "failure_rate"] = 0.01
    rates = gridrel.fmea(gridrel.read(net)).loads["failure_rate"]
    assert rates[["load.0", "load.4"]].tolist() == pytest.approx([0.65, 0.01])


def test_an_out_of_service_line_is_a_tie_whose_faults_reach_no_one():
    net = two_feeders()
    net.line.loc[4, "in_service"] = False
    net.switch.loc[4, "closed"] = True
    with_tie = gridrel.fmea(gridrel.read(net))
    without = gridrel.fmea(gridrel.read(net, settings=gridrel.Settings(out_of_service_ties=False)))
    assert "(line.4)" in assumed(with_tie, "taken as ties")
    assert "(line.4)" in assumed(without, "left out")
    for result, km_hours in ((with_tie, 2 * 1 + 3 * 5), (without, 5 * 5)):
        far_end = result.loads.loc["load.1", ["failure_rate", "unavailability_h"]]
        assert far_end.tolist() == pytest.approx([0.065 * 5, 0.065 * km_hours])


def test_out_of_service_lines_to_a_dead_bus_are_no_tie():
    net = two_feeders()
    planned = pp.create_bus(net, 20)
    pp.create_lines(net, [1, 3], [planned, planned], 1.0, OVERHEAD, in_service=False)
    assert len(gridrel.read(net).sections) == 5


def test_a_line_to_an_out_of_service_bus_stays_live_as_in_pandapower():
    net = two_feeders()
    net.bus.loc[2, "in_service"] = False
    result = gridrel.fmea(gridrel.read(net))
    pp.runpp(net, numba=False)
    assert net.res_line.i_from_ka[1] > 0
    assert result.loads.index.tolist() == ["load.0", "load.2", "load.3"]
    assert result.loads.loc["load.0", "failure_rate"] == pytest.approx(0.065 * 5)
    assert "(bus.2, load.1)" in assumed(result, "left out")


def test_demand_and_generation_are_those_of_the_power_flow():
    net = two_feeders()
    net.load["scaling"] = [0.5, 1.0, 1.0, -1.0]
    pp.create_asymmetric_load(net, 1, 0.01, 0.02, 0.03, scaling=2)
    pp.create_motor(net, 1, 0.09, 0.8, efficiency_percent=90, loading_percent=50)
    pp.create_ward(net, 1, 0.2, 0, 0.1, 0)
    pp.create_sgen(net, 2, 0.4, scaling=0.5)
    pp.create_sgen(net, 2, 0.4, in_service=False)
    pp.create_gen(net, 3, 0.3)
    pp.create_gen(net, 4, 0.0, slack=True, max_p_mw=5)
    pp.create_storage(net, 2, 0.1, 1)
    pp.create_dcline(net, 1, 3, 0.1, 0, 0, 1, 1)
    network = gridrel.read(net)
    assert network.loads["average_kw"].tolist() == pytest.approx([500, 500, 800, 0, 120, 50, 300])
    assert network.loads["customers"].tolist() == [1, 1, 1, 1, 1, 1, 0]
    outputs = {"sgen.0": 200, "gen.0": 300, "storage.0": -100, "load.3": 200}
    assert network.generators["output_kw"].to_dict() == pytest.approx(outputs)
    assert network.sources["capacity_kw"].fillna(0).to_dict() == {"ext_grid.0": 0, "gen.1": 5000}
    assert warned(network, "ignored_element").elements == ("dcline.0",)
    assert noted(network, "net_negative_loads") == ["load.3"]


def test_the_nets_demand_is_the_peak_where_a_lower_mean_is_given():
    net = two_feeders()
    net.load["average_kw"] = [400, None, None, 100]
    net.load["monthly_kwh"] = [None, 72_000, None, None]
    net.load["peak_kw"] = [None, None, None, 150]
    loads = gridrel.read(net).loads
    assert loads["average_kw"].tolist() == [400, 100, 800, 100]
    assert loads["peak_kw"].fillna(0).tolist() == [1000, 500, 0, 150]


def test_profiles_come_from_load_shapes_and_unknown_ones_are_noted():
    net = two_feeders()
    net.load["profile"] = ["H0-A", None, None, "H0-A"]
    network = gridrel.read(net)
    assert network.loads["profile"].isna().all()
    assert noted(network, "net_unknown_profiles") == ["load.0", "load.3"]
    net["load_shapes"] = pd.DataFrame({"H0-A": np.arange(24.0)})
    network = gridrel.read(net)
    assert network.loads["profile"].tolist() == ["H0-A", None, None, "H0-A"]
    assert network.profiles["H0-A"].tolist() == list(range(24))
    net.load.loc[1, "profile"] = "G1"
    assert problems_of(net) == {("load", 1, "profile")}


def test_geodata():
    net = two_feeders()
    net.bus["geo"] = [f'{{"coordinates": [{x}, -2.5e1], "type": "Point"}}' for x in range(5)]
    assert gridrel.read(net).nodes.loc["bus.3", ["x", "y", "kv"]].tolist() == [3, -25, 20]
    net.bus.loc[:2, "geo"] = [None, "north", '{"type": "Point", "coordinates": [7, 8, 900]}']
    network = gridrel.read(net)
    assert network.nodes["x"].fillna(-1).tolist() == [-1, -1, 7, 3, 4]
    assert "(bus.1)" in assumed(network, "GeoJSON")


def test_one_error_names_every_problem_by_table_index_and_column():
    net = two_feeders()
    net.line["failure_rate_per_km"] = [0.1, -0.1, "often", np.inf, None]
    net.line.loc[0, "length_km"] = np.nan
    net.line.loc[4, "parallel"] = 0
    net.load["customers"] = [1, 2, -3, 4]
    net.load.loc[0, "bus"] = 99
    net.switch["device"] = [None, "gadget", None, None, None]
    net.switch["fuse_saving"] = [True, None, None, None, None]
    net.switch["failure_rate"] = [None, None, 0.1, None, None]
    net.switch.loc[3, "element"] = 77
    net.switch.loc[4, "bus"] = 1
    assert problems_of(net) == {
        *(("line", row, "failure_rate_per_km") for row in (1, 2, 3)),
        ("line", 0, "length_km"),
        ("line", 4, "parallel"),
        ("load", 2, "customers"),
        ("load", 0, "bus"),
        ("devices", "switch.0", "fuse_saving"),
        ("switch", 1, "device"),
        ("switch", 2, "failure_rate"),
        ("switch", 3, "element"),
        ("switch", 4, "bus"),
    }


def test_impossible_transformers():
    net = two_feeders()
    for bus in (1, 2, 3):
        add_service_transformer(net, bus)
    net.trafo.loc[0, "sn_mva"] = 0
    net.trafo.loc[2, "vkr_percent"] = 50
    assert problems_of(net) == {("trafo", 0, "sn_mva"), ("trafo", 2, "vkr_percent")}


def test_a_repeated_index_and_no_source():
    net = two_feeders()
    net.load.index = [0, 1, 1, 2]
    net.ext_grid["in_service"] = False
    assert problems_of(net) == {("load", 1, None), ("sources", None, None)}


@pytest.mark.parametrize(
    ("table", "header", "meant"),
    [
        ("line", "failure_rate_km", "failure_rate_per_km"),
        ("line", "Repair (h)", "repair_h"),
        ("load", "n_customers", "customers"),
        ("switch", "operate_hours", "operate_h"),
    ],
)
def test_a_misspelt_column_is_an_error(table, header, meant):
    net = two_feeders()
    net[table][header] = 1.0
    with pytest.raises(gridrel.InputError, match=f"{table}, column .*did you mean '{meant}'"):
        gridrel.read(net)


@pytest.mark.parametrize(
    ("table", "header"),
    [("line", "mttr"), ("bus", "customers"), ("line", "feeder_id"), ("switch", "kind")],
)
def test_a_column_that_seems_meant_for_gridrel_is_noted(table, header):
    net = two_feeders()
    net[table][header] = 1.0
    assert assumed(gridrel.read(net), f"Column {header!r} of {table} was not used")
