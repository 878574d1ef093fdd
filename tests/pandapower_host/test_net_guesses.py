"""Where protection is guessed, and how an idle line becomes a tie."""

import pandapower as pp
import pytest

import gridrel
from pandapower_host.nets import OVERHEAD, add_service_transformer, assumed, empty_net, two_feeders


def guessed(net):
    ids = gridrel.read(net).devices.index
    return sorted(ids[ids.str.match("breaker|fuse")])


def fed_bus(kv=20.0):
    net = empty_net()
    pp.create_ext_grid(net, pp.create_bus(net, kv))
    return net


def add_feeder(net, bus):
    end = pp.create_bus(net, net.bus.at[bus, "vn_kv"])
    pp.create_line(net, bus, end, 1.0, OVERHEAD)
    pp.create_load(net, end, 0.1)
    return end


def behind_a_switch(line_count, kind):
    net = fed_bus()
    pp.create_switch(net, 0, pp.create_bus(net, 20.0), "b", type=kind)
    for _ in range(line_count):
        add_feeder(net, 1)
    return net


def test_an_incomer_is_no_feeders_own_breaker():
    assert guessed(behind_a_switch(1, "CB")) == []
    assert guessed(behind_a_switch(2, "CB")) == ["breaker.line.0", "breaker.line.1"]
    assert gridrel.fmea(behind_a_switch(2, "CB")).system["saifi"] == pytest.approx(0.065)


def test_a_feeders_real_breaker_leaves_its_neighbours_guess():
    net = behind_a_switch(2, "CB")
    pp.create_switch(net, 1, 0, "l", type="CB")
    assert guessed(net) == ["breaker.line.1"]


def test_lines_behind_one_recloser_fail_together_and_the_user_is_told():
    result = gridrel.fmea(behind_a_switch(2, "recloser"))
    assert result.system["saifi"] == pytest.approx(2 * 0.065)
    assert assumed(result, "2 feeder heads", "switch.0")


@pytest.mark.parametrize(
    ("sn_mva", "expected"), [(10, ["breaker.line.1", "breaker.line.2"]), (1, ["fuse.trafo.0"])]
)
def test_a_large_step_down_to_medium_voltage_is_a_substation(sn_mva, expected):
    net = fed_bus(22.0)
    high, low = add_feeder(net, 0), pp.create_bus(net, 6.6)
    pp.create_transformer_from_parameters(net, high, low, sn_mva, 22, 6.6, 0.5, 6, 0, 0)
    for _ in range(2):
        add_feeder(net, low)
    assert guessed(net) == ["breaker.line.0", *expected]


def test_service_transformers_that_share_a_source_bus_get_fuses():
    net = fed_bus()
    add_service_transformer(net, 0)
    assert guessed(net) == []
    add_service_transformer(net, 0)
    assert gridrel.fmea(net).system["saifi"] == pytest.approx(0.015)


@pytest.mark.parametrize(
    "settings",
    [
        gridrel.Settings(elements={"switch.4": {"operate_h": 0.2, "success": 0.9}}),
        gridrel.Settings(defaults={"disconnector": {"operate_h": 0.2, "success": 0.9}}),
    ],
    ids=["by element", "by default"],
)
def test_an_out_of_service_line_is_one_tie_with_its_switchs_figures(settings):
    studies = []
    for in_service in (True, False):
        net = two_feeders()
        net.switch.loc[:3, "operate_h"] = 0.2
        net.line.loc[4, ["failure_rate_per_km", "in_service"]] = 0.0, in_service
        studies.append(gridrel.ties(net, settings=settings).ties)
    live, idle = studies
    assert idle.index.tolist() == ["switch.4"]
    assert idle["saidi_with"].item() == pytest.approx(live["saidi_with"].item())


def idle_tie(*, switched):
    net = two_feeders()
    net.switch = net.switch.drop(4).assign(operate_h=0.2)
    net.line.loc[4, "in_service"] = False
    for bus in (2, 4) if switched else ():
        pp.create_switch(net, bus, 4, "l", operate_h=0.2, success=0.9 if bus == 2 else 1)
    return net


def test_an_idle_line_is_worked_alike_however_its_figures_are_given(tmp_path):
    live = two_feeders()
    live.line.loc[4, "failure_rate_per_km"] = 0.0
    live.switch["operate_h"], live.switch["success"] = 0.2, [1, 1, 1, 1, 0.9]
    expected = pytest.approx(gridrel.fmea(live).system["saidi"])
    assert gridrel.fmea(idle_tie(switched=True)).system["saidi"] == expected
    for ids in (["line.4.from"], ["line.4.to"], ["line.4.from", "line.4.to"]):
        network = gridrel.read(idle_tie(switched=False))
        network.devices.loc[ids, ["operate_h", "success"]] = 0.2, 0.9
        assert gridrel.fmea(network).system["saidi"] == expected
    gridrel.write(network, tmp_path)
    assert gridrel.fmea(tmp_path).system["saidi"] == expected
