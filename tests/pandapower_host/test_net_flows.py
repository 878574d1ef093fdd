"""DC flow and AC checks, against plain pandapower calls."""

import copy

import networkx as nx
import numpy as np
import pandapower as pp
import pandapower.topology as top
import pandas as pd
import pytest

import gridrel
from gridrel.contingency.solver import contingency_solver
from gridrel.contingency.switching import switching_plan
from gridrel.model.network import host_of
from pandapower_host.nets import OVERHEAD, shipped, two_feeders

# Some of the nets that pandapower ships are in a format that it warns of.
pytestmark = pytest.mark.filterwarnings("ignore:tap_:DeprecationWarning")
WITH_GENERATION = gridrel.Settings(count_generation=True)


def on_index(values, net, table, suffix=""):
    return values.reindex([f"{table}.{index}{suffix}" for index in net[table].index]).to_numpy()


def assert_dc_flow_matches(net, flow_kw):
    pp.rundcpp(net)
    for table, suffix, column, sign in (
        ("line", "", "p_from_mw", 1),
        ("trafo", "", "p_hv_mw", 1),
        ("impedance", "", "p_from_mw", 1),
        ("trafo3w", "", "p_hv_mw", 1),
        ("trafo3w", ".mv", "p_mv_mw", -1),
        ("trafo3w", ".lv", "p_lv_mw", -1),
    ):
        expected_kw = sign * 1000 * net[f"res_{table}"][column].fillna(0).to_numpy()
        found_kw = np.nan_to_num(on_index(flow_kw, net, table, suffix))
        np.testing.assert_allclose(found_kw, expected_kw, rtol=1e-7, atol=1e-4, err_msg=table)


@pytest.mark.parametrize("meshed", [False, True])
@pytest.mark.parametrize(
    "name",
    ["mv_oberrhein", "create_cigre_network_mv", "example_multivoltage", "case33bw", "case14"],
)
def test_dc_flow_equals_rundcpp(name, meshed):
    net = shipped(name)
    network = gridrel.read(net, settings=WITH_GENERATION)
    ties = network.devices.index[network.devices["normally_open"]] if meshed else ()
    if meshed:
        net.switch["closed"] = net.line["in_service"] = True
    assert_dc_flow_matches(net, gridrel.dc_flow(network, closed=ties))


def test_dc_flow_with_taps_phase_shifters_and_a_three_winding_transformer_in_loops():
    net = two_feeders()
    net.sn_mva = 10
    net.switch["closed"] = True
    high, low, spare = pp.create_buses(net, 3, [110, 10, 20])
    net.ext_grid["bus"] = high
    ratings = {"sn_mva": 25, "vn_hv_kv": 115, "vn_lv_kv": 21, "vk_percent": 12, "vkr_percent": 0.3}
    ratings |= {"pfe_kw": 14, "i0_percent": 0.5, "tap_neutral": 0, "tap_changer_type": "Ratio"}
    for bus, tap in (
        (0, {"tap_side": "hv", "tap_pos": 5, "tap_step_percent": 1.5, "parallel": 2}),
        (3, {"tap_side": "lv", "tap_pos": -3, "tap_step_percent": 2, "tap_step_degree": 20}),
        (
            spare,
            {"tap_side": "hv", "tap_pos": 2, "tap_step_degree": 1, "tap_changer_type": "Ideal"},
        ),
    ):
        pp.create_transformer_from_parameters(net, high, bus, **ratings | tap)
    pp.create_switch(net, spare, 1, "b", z_ohm=0.7)
    pp.create_transformer3w(net, high, 2, low, "63/25/38 MVA 110/20/10 kV", tap_pos=4)
    pp.create_impedance(net, low, 4, 0.01, 0.2, 5)
    pp.create_load(net, low, 6.0)
    assert_dc_flow_matches(net, gridrel.dc_flow(gridrel.read(net)))


def solver_of(network):
    return host_of(network).power_flow(network)


def assert_state_matches(net, state):
    pp.runpp(net, numba=False)
    voltage_pu = on_index(state.lowest_voltage_pu, net, "bus")
    np.testing.assert_allclose(voltage_pu, net.res_bus.vm_pu, atol=1e-6)
    for table in ("line", "trafo"):
        expected = net[f"res_{table}"].loading_percent.fillna(0)
        found = np.nan_to_num(on_index(state.loading_percent, net, table))
        np.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-3)


def test_the_normal_state_is_runpps_and_the_users_net_is_untouched():
    net = shipped("example_multivoltage")
    net.load.loc[3, "const_z_p_percent"] = 60
    pp.create_motor(net, 40, 0.2, 0.8)
    pp.create_storage(net, 40, 0.1, 1, q_mvar=0.05)
    pp.create_asymmetric_load(net, 40, p_b_mw=0.1, q_b_mvar=0.03)
    pp.create_load(net, 39, -0.2, 0.1)
    pp.create_load(net, 39, 0.0, 0.1)
    net.bus.loc[56, "in_service"] = False
    before = pp.to_json(net)
    state = solver_of(gridrel.read(net, settings=WITH_GENERATION)).solve([], [])
    assert pp.to_json(net) == before
    assert_state_matches(net, state)
    windings = state.loading_percent[["trafo3w.0", "trafo3w.0.mv", "trafo3w.0.lv"]]
    assert windings.max() == pytest.approx(net.res_trafo3w.loading_percent[0])


def test_each_solve_starts_from_the_normal_state_with_no_generation():
    net = two_feeders()
    pp.create_sgen(net, 2, 3.0)
    pp.create_gen(net, 3, 1.0, vm_pu=1.02)
    solver = solver_of(gridrel.read(net))
    net.sgen["in_service"] = net.gen["in_service"] = False
    for opened, closed in ((["switch.0", "switch.1"], ["switch.4"]), (["switch.3"], []), ([], [])):
        assert_state_matches(switched(net, opened, closed), solver.solve(opened, closed))


def switched(net, opened, closed):
    net = copy.deepcopy(net)
    for devices, state in ((closed, True), (opened, False)):
        net.switch.loc[[int(device.removeprefix("switch.")) for device in devices], "closed"] = (
            state
        )
    return net


def test_guessed_breakers_and_out_of_service_ties_can_be_switched():
    net = two_feeders()
    net.switch = net.switch.iloc[:0]
    net.line.loc[4, "in_service"] = False
    state = solver_of(gridrel.read(net)).solve(["breaker.line.0"], ["line.4.from", "line.4.to"])
    net.line.loc[4, "in_service"] = True
    pp.create_switch(net, 0, 0, "l", closed=False)
    assert_state_matches(net, state)


def test_edits_to_the_network_reach_the_power_flow():
    net = two_feeders()
    net.load["peak_kw"] = [2000, None, None, None]
    net.load["profile"] = [None, "evening", None, None]
    net["load_shapes"] = pd.DataFrame({"evening": [1.0] * 12 + [3.0] * 12})
    network = gridrel.read(net)
    tie = {"from_node": "bus.1", "to_node": "bus.3", "r_ohm": 0.6, "x_ohm": 0.8, "capacity_kw": 5e3}
    network.sections.loc["new", list(tie)] = list(tie.values())
    network.sections.loc["line.2", "capacity_kw"] /= 2
    device = {"kind": "disconnector", "section": "new", "end": "to", "normally_open": True}
    network.devices = pd.concat([network.devices, pd.DataFrame(device, ["new tie"])]).rename_axis(
        "id"
    )
    state = solver_of(network).solve(["switch.0"], ["new tie"])

    net.load["scaling"] = [2, 1.5, 1, 1]
    net.line.loc[2, "max_i_ka"] /= 2
    line = pp.create_line_from_parameters(net, 1, 3, 1.0, 0.6, 0.8, 0, 5 / 20 / 3**0.5)
    state.loading_percent[f"line.{line}"] = state.loading_percent["new"]
    assert_state_matches(switched(net, ["switch.0"], []), state)


def test_an_added_node_load_and_source_reach_the_power_flow():
    net = two_feeders()
    network = gridrel.read(net)
    link = {"from_node": "bus.2", "to_node": "plant", "r_ohm": 0.6, "x_ohm": 0.8}
    network.sections.loc["link", list(link)] = list(link.values())
    network.sources.loc["second", "node"] = "plant"
    network.loads.loc["new", ["node", "average_kw"]] = "bus.1", 700
    network.loads.loc["load.3", "node"] = "bus.2"
    network.loads = network.loads.drop("load.0")
    state = solver_of(network).solve(["switch.0"], [])

    plant = pp.create_bus(net, 20)
    pp.create_ext_grid(net, plant)
    pp.create_line_from_parameters(net, 2, plant, 1.0, 0.6, 0.8, 0, np.inf)
    net.load.loc[0, ["p_mw", "q_mvar"]] = 0.7, 0.0
    net.load.loc[3, "bus"] = 2
    state.lowest_voltage_pu[f"bus.{plant}"] = state.lowest_voltage_pu["plant"]
    assert_state_matches(switched(net, ["switch.0"], []), state)


def test_a_power_flow_needs_impedances_and_takes_demand_from_average_kw():
    net = two_feeders()
    net.load["average_kw"] = 1000 * net.load["p_mw"]
    net.load[["p_mw", "q_mvar"]] = np.nan
    state = solver_of(gridrel.read(net)).solve([], [])
    net.load = net.load.assign(p_mw=net.load["average_kw"] / 1000, q_mvar=0.0)
    assert_state_matches(net, state)
    net.line.loc[2, "r_ohm_per_km"] = np.nan
    with pytest.raises(gridrel.InputError, match=r"reactance of line\.2"):
        gridrel.run(net, transfer="ac")


def test_a_rated_bus_switch_has_a_loading():
    net = two_feeders()
    bus = pp.create_bus(net, 20)
    pp.create_load(net, bus, 3**0.5)
    switch = pp.create_switch(net, 0, bus, "b", in_ka=0.1)
    solver = solver_of(gridrel.read(net))
    assert solver.solve([], []).loading_percent[f"switch.{switch}"] == pytest.approx(50, rel=1e-4)
    assert np.isnan(solver.solve([f"switch.{switch}"], []).lowest_voltage_pu[f"bus.{bus}"])


def test_a_state_that_diverges_is_none_and_does_not_spoil_the_next():
    net = two_feeders()
    net.line.loc[4, "length_km"] = 900
    solver = solver_of(gridrel.read(net))
    assert solver.solve(["switch.0"], ["switch.4"]) is None
    assert_state_matches(net, solver.solve([], []))


def test_dc_accepts_a_transfer_that_ac_refuses_for_low_voltage():
    net = two_feeders()
    net.line.loc[4, "length_km"] = 30
    net.load.loc[1, ["p_mw", "q_mvar"]] = 3.0, 1.5
    assert net.line.std_type[4] == OVERHEAD
    transferred = switched(net, ["switch.0", "switch.1"], ["switch.4"])
    pp.runpp(transferred, numba=False)
    assert transferred.res_bus.vm_pu.min() < 0.9
    assert transferred.res_line.loading_percent.max() < 100

    network = gridrel.read(net)
    dc, ac = (gridrel.fmea(network, transfer=mode).loads.loc["load.1"] for mode in ("dc", "ac"))
    # After a fault on the 2 km of line 0, the load waits 5 h for the repair in place of 1 h.
    assert ac["unavailability_h"] - dc["unavailability_h"] == pytest.approx(0.065 * 2 * 4)


def test_a_simulation_checks_ac_at_the_load_of_the_hour():
    """The voltage fails only in the peak hour, which a 4 h transfer meets 5 times in 24."""
    net = two_feeders()
    net.line.loc[4, "length_km"] = 30
    net.line["failure_rate"] = [0.5] + [0] * (len(net.line) - 1)
    net.load.loc[1, ["p_mw", "q_mvar"]] = 0.5, 0.25
    net["load_shapes"] = pd.DataFrame({"evening": [1] * 23 + [8]})
    net.load.loc[1, "profile"] = "evening"
    dc, ac = (
        gridrel.simulate(net, years=40_000, repair="fixed", transfer=mode) for mode in ("dc", "ac")
    )
    assert dc.loads.loc["load.1", "outage_h"] == pytest.approx(1, abs=0.01)
    assert ac.loads.loc["load.1", "outage_h"] == pytest.approx((5 * 5 + 19) / 24, abs=0.04)
    assert net.res_load_reliability.loc[1, "outage_h"] == ac.loads.loc["load.1", "outage_h"]


@pytest.mark.thorough
def test_every_plan_on_oberrhein_replays_radial_and_within_limits():
    net = shipped("mv_oberrhein")
    network = gridrel.read(net)
    # One solver for all the plans, where result.switching_plan would start one for each.
    with contingency_solver(network, "ac") as solver:
        plans = [switching_plan(solver, section) for section in network.sections.index]
    states = {(plan.opened, plan.closed): plan for plan in plans if plan.closed}
    assert len(states) > 50
    normal = net.switch["closed"].copy()
    net.sgen["in_service"] = False
    for (opened, closed), plan in states.items():
        ids = "switch." + net.switch.index.astype(str)
        net.switch["closed"] = (normal | ids.isin(closed)) & ~ids.isin(opened)
        graph = top.create_nxgraph(net)
        graph.add_edges_from(("grid", bus) for bus in net.ext_grid.bus)
        assert nx.is_forest(graph)
        pp.runpp(net)
        assert net.res_bus.vm_pu.dropna().between(0.9, 1.1).all()
        highest = max(net.res_line.loading_percent.max(), net.res_trafo.loading_percent.max())
        assert highest <= 100
        assert plan.highest_loading_percent == pytest.approx(highest, abs=1e-3)
        assert plan.lowest_voltage_pu == pytest.approx(net.res_bus.vm_pu.min(), abs=1e-6)


def test_a_load_scaled_to_nothing_keeps_its_power_factor_at_its_peak():
    net = two_feeders()
    pp.runpp(net)
    expected_pu = net.res_bus["vm_pu"].tolist()
    net.load["peak_kw"], net.load["scaling"] = 1000 * net.load["p_mw"], 0.0
    state = solver_of(gridrel.read(net)).solve([], [])
    assert state.lowest_voltage_pu.tolist() == pytest.approx(expected_pu)
