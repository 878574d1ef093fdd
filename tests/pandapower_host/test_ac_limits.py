"""Transfers under `ac` agree with what the user's own runpp would say."""

import pandapower as pp
import pytest
from pandapower.control import ConstControl, ContinuousTapControl, DiscreteTapControl

import gridrel
from pandapower_host.nets import empty_net, two_lines


def saidi(net, transfer="ac"):
    return gridrel.fmea(net, transfer=transfer).system["saidi"]


def test_slow_convergence_is_no_divergence():
    net = two_lines(4.8, km=(1, 20), ohm_per_km=(0.4, 0.35))
    net.load[["const_z_p_percent", "const_z_q_percent"]] = 100.0
    pp.create_svc(net, 0, 1, -10, 1, 90, controllable=False)  # only runpp can solve this
    assert saidi(net) == pytest.approx(0.04)


@pytest.mark.parametrize(
    "options",
    [
        {"check_connectivity": False},
        {"max_iteration": 1},
        {"algorithm": "bfsw", "init": "results"},
        {"only_v_results": True, "distributed_slack": True},
    ],
)
def test_the_users_solver_options_cannot_spoil_it(options):
    net = two_lines(1.0)
    pp.create_svc(net, 0, 1, -10, 1, 90, controllable=False)
    pp.set_user_pf_options(net, **options)
    assert saidi(net) == pytest.approx(0.04)


@pytest.mark.parametrize(
    "regulate",
    [
        lambda net: DiscreteTapControl(net, 0, 1.03, 1.05),
        lambda net: ContinuousTapControl(net, 0, 1.04),
    ],
)
def test_tap_controllers_run(regulate):
    net = two_lines(4.5, km=(10, 22), ohm_per_km=(0.4, 0.1))
    net.ext_grid["bus"] = high = pp.create_bus(net, 110)
    pp.create_transformer(net, high, 0, "25 MVA 110/20 kV")
    assert saidi(net) == pytest.approx(0.4 * 30 + 0.15)
    regulate(net)
    ConstControl(net, "load", "p_mw", 0)
    assert saidi(net) == pytest.approx(0.4 + 0.15)
    assert net.trafo.tap_pos[0] == 0


def test_a_switch_on_a_three_winding_transformer():
    net = empty_net()
    high, medium, low, far = pp.create_buses(net, 4, [110, 20, 10, 20])
    pp.create_ext_grid(net, high)
    pp.create_transformer3w(net, high, medium, low, "63/25/38 MVA 110/20/10 kV")
    pp.create_switch(net, medium, 0, "t3", type="CB")
    pp.create_line(net, medium, far, 1, "NA2XS2Y 1x240 RM/25 12/20 kV")
    pp.create_load(net, far, 1)
    assert saidi(net) == saidi(net, "dc") == pytest.approx(0.04 * 30 + 0.15)
