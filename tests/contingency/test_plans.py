"""The steps of a switching plan, the table of plans, and power factor under `dc`."""

import pytest

import gridrel
from random_networks import sketch


def rated(capacity_kw=2000.0):
    network = gridrel.example()
    network.sections["capacity_kw"] = capacity_kw
    return network


def steps_of(plan):
    return [(step.time_h, str(step)) for step in plan.steps]


def test_steps_come_in_the_order_of_time():
    network = rated()
    network.sections["transfer_h"] = 0.5
    network.devices.loc[["CB4", "D5"], "operate_h"] = 0.1
    result = gridrel.fmea(network)
    plan = result.switching_plan("S4")
    assert steps_of(plan) == [(0, "trip CB4"), (1, "open D5"), (1.5, "close TIE")]
    assert (plan.highest_loading_percent, plan.lowest_voltage_pu) == (100 * 1300 / 2000, None)
    plan = result.switching_plan("S5")
    assert steps_of(plan) == [(0, "trip CB4"), (0.1, "open D5"), (0.1, "close CB4")]


def test_upstream_load_is_restored_though_no_transfer_pays():
    network = gridrel.example()
    network.sections["transfer_h"] = 9.0
    plan = gridrel.fmea(network).switching_plan("S2")
    assert steps_of(plan) == [(0, "trip CB1"), (1, "open D2"), (1, "close CB1")]


def test_load_is_shifted_make_before_break_and_before_the_pick_up():
    network = rated(1250.0)  # South has 1200 kW, so it has no room for LB until LE has moved
    network.sections.loc["S7", ["from_node", "to_node"]] = "substation", "E"
    network.sections.loc["S6", "to_node"] = "D"
    network.devices.loc["TIE2", ["kind", "section", "end"]] = "disconnector", "S7", "to"
    network.devices.loc["TIE2", "normally_open"] = True
    network.sections.loc["S7", "capacity_kw"] = 500.0
    plan = gridrel.fmea(network, settings={"shift_load": True}).switching_plan("S1")
    assert list(map(str, plan.steps)) == [
        "trip CB1",
        "open D2",
        "close TIE2",
        "open D5",
        "close TIE",
    ]


def test_an_island_is_parted_and_then_started():
    network = gridrel.example()
    network.devices = network.devices.drop("TIE")
    network.sections = network.sections.drop("S6")
    network.generators.loc["G", ["node", "output_kw", "grid_forming", "start_h"]] = (
        "B",
        400,
        True,
        0.25,
    )
    plan = gridrel.fmea(network).switching_plan("S1")
    assert steps_of(plan) == [(0, "trip CB1"), (1, "open D2"), (1.25, "start G")]


def test_the_table_has_every_fault_and_agrees_with_each_plan():
    network, calls = rated(1400.0), []
    network.sources[["failure_rate", "switching_h", "repair_h"]] = 0.1, 1.0, 2.0
    result = gridrel.fmea(network)
    table = result.switching_plans(progress=lambda *counts: calls.append(counts))
    assert table.index.tolist() == [*network.sections.index, "grid"]
    assert calls[-1] == (len(calls), len(calls))
    for section, row in table.iterrows():
        plan = result.switching_plan(section)
        assert row["steps"] == "; ".join(map(str, plan.steps))
        assert row["waiting_kw"] == network.loads.loc[list(plan.waiting), "average_kw"].sum()
    assert table.loc["S1", ["waiting_kw", "limit"]].tolist() == [800, "capacity of S4"]


def test_check_recommends_the_power_factor_only_where_it_matters():
    network = rated(1600.0)  # with LB, S4 carries 1500 kW
    network.loads["power_factor"] = 0.95
    assert gridrel.check(network) == []
    network.loads["power_factor"] = 0.9
    (finding,) = gridrel.check(network)
    mended = gridrel.fmea(network, settings=finding.settings)
    assert mended.switching_plan("S1").limit == "capacity of S4"
    assert finding.saidi_if_mended == mended.system["saidi"]
    # LB's 150 customers of 1000 wait 4 h more after a fault on the 2 km of S1.
    more_h = mended.system["saidi"] - gridrel.fmea(network).system["saidi"]
    assert more_h == pytest.approx(0.15 * 4 * 2 * 0.065)
    assert gridrel.dc_flow(mended.network)["S4"] == 1200


def test_a_source_with_the_id_of_a_section_has_a_plan_under_its_name_in_the_matrices():
    network = sketch(["s s a"], ["breaker s from"], {"a": 1})
    lost = {"failure_rate": 0.5, "switching_h": 1, "repair_h": 2}
    result = gridrel.fmea(network, settings={"defaults": {"source": lost}})
    assert list(result.switching_plans().index) == list(result.rates().index) == ["s", "source s"]
    assert result.switching_plan("s").tripped == ("s.from",)
    assert result.switching_plan("source s").tripped == ()
