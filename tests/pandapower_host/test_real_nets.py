"""Nets as their authors draw them: what pandapower loads and solves, gridrel reads."""

import copy
import json
import logging
import pickle
import threading
import warnings

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower import toolbox
from pandapower.protection.protection_devices.fuse import Fuse

import gridrel
from gridrel_pandapower.quiet import quietly
from gridrel_pandapower.switch_types import kind_of_type
from pandapower_host.nets import empty_net, noted, two_feeders, two_lines, warned


def test_a_line_switch_or_fuse_limits_a_transfer_as_pandapower_loads_it():
    net = two_lines(3.0)
    assert gridrel.fmea(net).system["saidi"] == pytest.approx(0.04)
    fused = copy.deepcopy(net)
    net.switch.loc[3, "in_ka"] = 0.05
    Fuse(fused, 3, rated_i_a=50)
    for case, transfer in ((net, "dc"), (net, "ac"), (fused, "dc")):
        assert gridrel.fmea(case, transfer=transfer).system["saidi"] == pytest.approx(1.2)
    capacity_kw = gridrel.read(net).sections.at["line.1", "capacity_kw"]
    net.switch["closed"] = [False, False, True, True]
    pp.runpp(net, numba=False)
    assert 100 * 3000 / capacity_kw == pytest.approx(net.res_switch.loading_percent[3], rel=0.01)


@pytest.mark.parametrize("windings", [2, 3])
@pytest.mark.parametrize("transfer", ["dc", "ac"])
def test_a_standby_transformer_is_a_tie(windings, transfer):
    net = empty_net()
    high, busbar, tertiary = pp.create_buses(net, 3, [110, 20, 10])
    pp.create_ext_grid(net, high)
    pp.create_load(net, busbar, 5.0)
    pp.create_transformer(net, high, busbar, "25 MVA 110/20 kV", shift_degree=0)
    pp.create_switches(net, [high, busbar], [0, 0], "t", type="CB")
    if windings == 2:
        pp.create_transformer(net, high, busbar, "25 MVA 110/20 kV", in_service=False)
    else:
        kind = "63/25/38 MVA 110/20/10 kV"
        pp.create_transformer3w(net, high, busbar, tertiary, kind, in_service=False)
    assert gridrel.fmea(net, transfer=transfer).system["saidi"] == pytest.approx(0.015 * 1)
    without = gridrel.fmea(net, settings={"out_of_service_ties": False})
    assert without.system["saidi"] == pytest.approx(0.015 * 10)


@pytest.mark.parametrize(
    ("kind", "types"),
    [
        ("breaker", "Leistungsschalter|Disjuntor|interruptor automático|CircuitBreaker|CB2"),
        ("fuse", "HH-Sicherung|Sicherungslasttrennschalter|Chave Fusível|cortacircuito|cut-out"),
        ("fuse", "seccionador fusible|chave fusível religadora"),
        ("recloser", "Religador|Wiedereinschalter|AWE|restaurador|Reconectador automático"),
        ("sectionalizer", "Seccionalizador|sectionaliser"),
        ("disconnector", "Lasttrennschalter|Trenner|chave faca|Seccionadora|LoadBreakSwitch"),
        ("disconnector", "interruptor de carga|interruptor-seccionador|LS"),
        (None, "odd|cables|"),
    ],
)
def test_switch_types_in_four_languages(kind, types):
    assert {kind_of_type(type_) for type_ in types.split("|")} == {kind}


@pytest.mark.parametrize(
    ("table", "header", "value"),
    [
        ("line", "capacity", 400),
        ("line", "length", 1200.0),
        ("line", "repair_cost", 5000),
        ("line", "repair", "2019-04-01"),
        ("line", "phases", "ABC"),
        ("line", "phases", 4),
        ("load", "customer", 17),
        ("load", "customer_id", 17),
        ("load", "peak", 3.0),
        ("load", "power_factor", "lagging"),
        ("switch", "operator", 2),
        ("ext_grid", "capacity", "large"),
    ],
)
def test_a_column_of_the_users_own_is_no_error(table, header, value):
    net = two_feeders()
    expected = gridrel.fmea(net).system
    net[table][header] = value
    pd.testing.assert_series_equal(gridrel.fmea(net).system, expected)


def test_the_json_layout_of_pandapower_2_0(tmp_path):
    saved = json.loads(pp.to_json(two_lines(1.0)))
    saved["_object"] = json.dumps(saved["_object"])
    (tmp_path / "old.json").write_text(json.dumps(saved))
    assert gridrel.fmea(tmp_path / "old.json").system["saifi"] == pytest.approx(0.04)


def test_switches_and_lines_that_pandapower_passes_over_are_noted():
    net = two_feeders()
    expected = gridrel.fmea(net).system
    pp.create_switch(net, 0, 0, "l", type="CB")
    net.switch.loc[5, "element"] = 3
    pp.create_switch(net, 2, 2, "b")
    pp.create_line(net, 1, 1, 1.0, net.line.std_type[0])
    pp.runpp(net, numba=False)
    result = gridrel.fmea(net)
    pd.testing.assert_series_equal(result.system, expected)
    assert noted(result, "net_stale_switches") == ["switch.5"]
    assert noted(result, "net_self_loops") == ["line.5", "switch.6"]


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize(
    "tool",
    [
        lambda net: toolbox.merge_nets(net, copy.deepcopy(net), validate=False),
        lambda net: toolbox.select_subnet(net, [0, 1, 2], include_results=True),
        lambda net: toolbox.nets_equal(net, copy.deepcopy(net)),
        toolbox.create_continuous_elements_index,
        toolbox.drop_inactive_elements,
        toolbox.clear_result_tables,
        toolbox.count_elements,
    ],
)
def test_results_break_none_of_the_toolbox(tool):
    net = two_feeders()
    result = gridrel.run(net)
    tool(net)
    assert gridrel.run(net).system.equals(result.system)


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_feeders_keep_their_names_in_merged_and_saved_nets(tmp_path):
    net = merged = two_feeders()
    feeders = gridrel.run(net).feeders.rename_axis(None)
    pd.testing.assert_frame_equal(net.res_feeder_reliability, feeders, check_index_type=False)
    for _ in range(3):
        merged = toolbox.merge_nets(merged, net, validate=False)
    assert merged.res_feeder_reliability.index.tolist() == [*feeders.index, *range(6)]

    assert b"gridrel" not in pickle.dumps(net) and "gridrel" not in pp.to_json(net)
    pp.to_excel(net, tmp_path / "net.xlsx")
    for saved in (pp.from_json_string(pp.to_json(net)), pp.from_excel(tmp_path / "net.xlsx")):
        assert saved.res_feeder_reliability["saidi"].to_dict() == pytest.approx(
            feeders["saidi"].to_dict()
        )
        assert len(toolbox.merge_nets(saved, saved, validate=False, merge_results=False).line)


def test_threads_that_overlap_leave_warnings_and_the_log_as_they_were():
    inside, may_leave, before = threading.Event(), threading.Event(), list(warnings.filters)

    def work():
        with quietly():
            inside.set()
            may_leave.wait()

    thread = threading.Thread(target=work)
    thread.start()
    inside.wait()
    with quietly():  # entered second and left last
        may_leave.set()
        thread.join()
        assert not logging.getLogger("pandapower").propagate
    assert warnings.filters == before
    assert logging.getLogger("pandapower").propagate


def test_disabled_protection_is_a_warning_with_a_remedy():
    net = two_feeders()
    Fuse(net, 1, rated_i_a=100, in_service=False)
    result = gridrel.fmea(net)
    finding = warned(result, "disabled_protection")
    assert finding.elements == ("switch.1",)
    mended = gridrel.fmea(net, settings=finding.settings)
    rates = [study.loads.at["load.0", "failure_rate"] for study in (result, mended)]
    assert rates == pytest.approx([0.065 * 10, 0.065 * 2])
    assert not mended.warnings


def test_rules_can_match_standard_types_and_names():
    net = two_feeders()
    net.line["name"] = ["FU 12", None, None, None, None]
    net.line["description"] = ["x", "river crossing", None, None, None]
    sections = gridrel.read(net).sections
    assert sections["comment"].tolist() == ["FU 12", "river crossing", None, None, None]
    assert sections["standard_type"].tolist() == net.line["std_type"].tolist()


def test_the_remedy_for_a_shape_that_inflates_the_peak():
    net = two_lines(1.0, max_i_ka=0.1)
    net.load["profile"] = "shop"
    net["load_shapes"] = pd.DataFrame({"shop": [0.1] * 20 + [1.0] * 4})
    assert gridrel.dc_flow(net)["line.0"] == pytest.approx(4000)
    finding = warned(gridrel.fmea(net), "overloaded_normal_state")
    mended = gridrel.fmea(net, settings=finding.settings)
    assert mended.system[["saidi", "ens_kwh"]].tolist() == pytest.approx([0.04, 10])
    assert gridrel.dc_flow(mended.network)["line.0"] == pytest.approx(1000)


@pytest.mark.parametrize("periods", [35136, 2 * 96])
def test_net_profiles_multiply_as_in_simbench(periods):
    net = two_feeders()
    net.load["profile"], net.load["scaling"] = ["H0", "H0", "off", "gone"], [1, 2, 1, 1]
    pp.create_sgen(net, 1, 2.0, profile="H0")
    time = pd.date_range("2016", periods=periods, freq="15min").strftime("%d.%m.%Y %H:%M")
    homes = np.resize([0.1, 0.1, 0.2, 0.8], periods)
    net["profiles"] = {
        "load": pd.DataFrame({"time": time, "H0_pload": homes, "off_pload": 0.0}),
        "renewables": pd.DataFrame({"time": time, "H0": np.resize([0.5, -1e-6], periods)}),
    }
    network = gridrel.read(net)
    assert network.loads["average_kw"].tolist() == pytest.approx([300, 300, 0, 200])
    assert gridrel.dc_flow(network)["line.0"] == pytest.approx(1600)
    assert network.generators["output_kw"].tolist() == [1000]
    assert network.profiles[network.generators["profile"].item()].mean() == pytest.approx(0.5)
    assert noted(network, "net_unknown_profiles") == ["load.3"]
    counted = gridrel.fmea(net, settings={"count_generation": True})
    assert noted(counted, "generation_at_its_peak") == ["sgen.0"]


def test_phases_planned_work_and_failing_sources_come_from_columns():
    net = two_feeders()
    net.line = net.line.assign(phases=[3, 1, 3, 3, None], planned_rate=0.5, planned_h=4.0)
    net.ext_grid = net.ext_grid.assign(failure_rate=0.2, switching_h=0.5, repair_h=2.0)
    network = gridrel.read(net)
    columns = ["phases", "planned_rate", "planned_h"]
    assert network.sections.loc["line.1", columns].tolist() == [1, 0.5, 4]
    assert network.sources.loc["ext_grid.0", ["failure_rate", "repair_h"]].tolist() == [0.2, 2]
    assert network.loads.at["load.3", "power_factor"] == pytest.approx(2 / 5**0.5)


@pytest.mark.parametrize("efficiency", [90, 0.9])
def test_generators_form_a_grid_only_if_told_and_then_give_their_rating(efficiency):
    net = two_feeders()
    pp.create_storage(net, 2, 0.1, 2.0, min_e_mwh=0.2, soc_percent=60, min_p_mw=-0.7, sn_mva=0.8)
    net.storage["efficiency_percent"] = efficiency
    pp.create_gen(net, 2, 0.0, max_p_mw=0.5, start_h=0.25, success=0.95)
    pp.create_sgen(net, 2, 0.3, sn_mva=0.4)
    generators = gridrel.read(net).generators
    assert not generators["grid_forming"].any()
    assert generators["output_kw"].to_dict() == {"sgen.0": 300, "gen.0": 0, "storage.0": -100}
    assert generators.at["storage.0", "energy_kwh"] == pytest.approx((1200 - 200) * 0.9)
    assert generators.loc["gen.0", ["start_h", "success"]].tolist() == [0.25, 0.95]
    net.gen["grid_forming"] = True
    told = gridrel.read(net, settings={"elements": {"storage.0": {"grid_forming": True}}})
    assert told.generators["output_kw"].tolist() == [300, 500, 700]


def test_a_kind_of_the_users_own_is_set_aside_and_a_misspelt_one_refused():
    net = two_feeders()
    net.line["kind"] = "Al"
    network = gridrel.read(net)
    assert set(network.sections["kind"]) == {"overhead"}
    assert "net_own_kinds" in {note.code for note in network.assumptions}
    net.line["kind"] = "cablle"
    with pytest.raises(gridrel.InputError, match="cablle"):
        gridrel.read(net)


def test_flags_that_have_become_objects():
    net = two_feeders()
    net.ext_grid["bus"] = high = pp.create_bus(net, 110)
    pp.create_transformer(net, high, 0, "25 MVA 110/20 kV")
    expected = gridrel.run(copy.deepcopy(net)).system["saidi"]
    for table in ("line", "load", "bus"):
        net[table]["in_service"] = net[table]["in_service"].astype(object)
    assert gridrel.run(net).system["saidi"] == expected
