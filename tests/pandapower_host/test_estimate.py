"""The fast power flow agrees with runpp on any switching state."""

import numpy as np
import pandapower as pp
import pytest

import gridrel
from gridrel.model.network import arrays_of, host_of
from pandapower_host.nets import shipped, two_feeders

pytestmark = pytest.mark.filterwarnings("ignore:tap_:DeprecationWarning")


def multivoltage():
    net = shipped("example_multivoltage")
    net.xward["in_service"] = False
    net.load["scaling"] = 0.3
    net.load.loc[10:, ["const_z_p_percent", "const_i_q_percent"]] = 60.0
    net.switch.loc[0, "in_ka"] = 1.0
    net.trafo3w["tap_pos"] = 2
    pp.create_switch(net, net.trafo3w.mv_bus[0], 0, "t3")
    pp.set_user_pf_options(net, trafo_loading="power", trafo_model="pi")
    return net


def assert_same_state(found, expected):
    np.testing.assert_allclose(found.lowest_voltage_pu, expected.lowest_voltage_pu, atol=1e-6)
    known = expected.loading_percent.dropna()  # runpp gives none for a winding onto a dead bus
    np.testing.assert_allclose(found.loading_percent[known.index], known, atol=1e-3)


@pytest.mark.parametrize("make", [multivoltage, lambda: shipped("mv_oberrhein")])
def test_random_states_with_loops_and_dead_parts(make):
    network, random = gridrel.read(make()), np.random.default_rng(1)
    flow, devices = host_of(network).power_flow(network), network.devices
    estimate, ties = flow.estimator(), devices["normally_open"].to_numpy()
    for _ in range(6):
        is_open = random.random(len(ties)) < np.where(ties, 0.3, 0.02)
        expected = flow.solve(devices.index[is_open], devices.index[~is_open])
        assert_same_state(estimate(is_open, arrays_of(network).demand_kw), expected)


def test_another_demand_keeps_each_power_factor():
    net = two_feeders()
    net.load["power_factor"] = [0.7, None, None, None]
    network = gridrel.read(net)
    estimate = host_of(network).power_flow(network).estimator()
    state = estimate(network.devices["normally_open"].to_numpy(), np.array([2e3, 0, 400, 600]))
    net.load["scaling"] = [2, 0, 0.5, 3]
    net.load.loc[0, "q_mvar"] = np.tan(np.arccos(0.7))
    pp.runpp(net, numba=False)
    np.testing.assert_allclose(state.lowest_voltage_pu, net.res_bus.vm_pu, atol=1e-7)


def test_a_generator_that_holds_its_voltage_is_left_to_runpp():
    net = two_feeders()
    pp.create_gen(net, 2, 1.0)
    network = gridrel.read(net, settings={"count_generation": True})
    assert host_of(network).power_flow(network).estimator() is None
