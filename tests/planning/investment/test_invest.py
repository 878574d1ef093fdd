"""What `invest` answers, on networks small enough to work by hand."""

import json
from pathlib import Path
from types import SimpleNamespace

import pandapower.networks
import pandas as pd
import pytest
from typer.testing import CliRunner

import gridrel
from gridrel.cli import app
from gridrel.planning import advice, judge
from gridrel.planning.bounds import coverage
from gridrel.planning.bounds.linear.model import LinearModel
from gridrel.planning.bounds.tree.model import TreeModel
from gridrel.planning.search import attempt, stages
from random_networks import sketch, tie

DATA = Path(__file__).parents[2] / "data" / "planning"
RECLOSER = {"recloser": {"place": "recloser", "cost": 10}}
ONE_YEAR = {"energy_cost": 1, "discount_rate": 0, "life_years": 1}


def invested(measures, network=None, **more):
    study = {"network": network or gridrel.example(), "measures": measures, "frontier": []}
    return gridrel.invest(study | more)


def tied():
    """A fault on a leaves node 2 out for 1 h, which is 100 kWh a year."""
    sections = [("a s 1", {"failure_rate": 1}), "b 1 2", "c s 3", "t 2 3"]
    devices = ["breaker a from", "disconnector b from", "breaker c from", tie("t", "to")]
    return sketch(sections, devices, {"2": 100}, failure_rate=0)


def battery(**more):
    row = {"id": "battery", "node": "2", "grid_forming": True, "output_kw": 100}
    return {"add": {"generators": [row | more]}}


def codes(result):
    return [note.code for note in result.assumptions]


def test_two_motors_that_are_worth_nothing_apart_beat_the_best_single_action():
    trimming = {"scale": {"failure_rate": 0.6}, "cost": 15}
    found = invested({"motor": {"automate": 0.1, "cost": 10}, "trim": trimming}, tied(), budget=20)
    actions = found.plan.actions
    assert sorted(actions["at"]) == ["b.from", "t.to"]
    assert actions["worth"].tolist() == pytest.approx([90, 90])
    assert actions["reached"].tolist() == pytest.approx([100, 10])


def test_the_frontier_and_the_order_put_the_best_yield_first():
    measures = {
        "dear": {"scale": {"failure_rate": 0.5}, "cost": 80},
        "cheap": {"scale": {"failure_rate": 0.8}, "cost": 20},
    }
    found = invested(measures, tied(), budget=100, frontier=None)
    assert found.plan.actions["measure"].tolist() == ["cheap", "dear"]
    assert found.summary["investment"].tolist() == [0, 20, 80, 100]
    assert found.summary["benefit"].tolist() == pytest.approx([0, 20, 50, 60])


def test_a_budget_with_no_time_to_search_gets_the_first_steps_of_the_plan(monkeypatch):
    def only_the_plan(search, bests, stop):
        search.judge.indices(frozenset(range(3)))

    monkeypatch.setattr(stages.Search, "start", only_the_plan)
    monkeypatch.setattr(stages.Search, "improve", lambda *_: None)
    measures = {
        name: {"scale": {"failure_rate": factor}, "cost": cost}
        for name, factor, cost in (("dear", 0.5, 70), ("cheap", 0.8, 10), ("fair", 0.8, 20))
    }
    found = invested(measures, tied(), budget=100, frontier=None)
    ens_kwh = found.summary.set_index("investment")["ens_kwh"]
    assert ens_kwh[[10, 30, 100]].tolist() == pytest.approx([80, 64, 32])
    assert not found.summary["searched"].any() and "budgets_not_searched" in codes(found)


def test_npv_counts_recurring_costs_and_says_what_stays():
    measures = {
        "yearly": {"scale": {"failure_rate": 0.5}, "cost": 30, "every_years": 1},
        "idle": {"scale": {"failure_rate": 0.9}, "cost": 100},
    }
    found = invested(measures, tied(), objective="npv", economics=ONE_YEAR | {"life_years": 2})
    assert found.plan.actions["measure"].tolist() == ["yearly"]
    assert (found.plan.economics["npv"], found.plan.bound) == pytest.approx((40, 40))
    assert found.sensitivity.iloc[0, 2:].tolist() == [False, True, False, True]


@pytest.mark.parametrize(
    ("limit", "investment", "verdict"),
    [(2, 0, "limits_need_nothing"), (0.7, 5, "cheapest_proven"), (0.1, 14, "limits_out_of_reach")],
)
def test_the_least_cost_that_meets_a_limit(limit, investment, verdict):
    measures = {
        "some": {"scale": {"failure_rate": 0.7}, "cost": 5},
        "more": {"scale": {"failure_rate": 0.5}, "cost": 9},
    }
    found = invested(measures, tied(), objective="limits", settings={"limits": {"DEC": limit}})
    assert (found.plan.investment, found.verdict.code) == (investment, verdict)
    assert found.meets_limits == (limit > 0.1)


@pytest.mark.parametrize("model", [TreeModel, LinearModel])
def test_one_kind_of_device_gives_the_plans_of_place(model, monkeypatch):
    monkeypatch.setattr(attempt, "MOST_LISTED", 0)
    monkeypatch.setattr(stages, "MODELS", (model,))
    placed = gridrel.place(DATA / "two_feeders", count=3, objective="saidi").plans
    found = invested(
        RECLOSER, DATA / "two_feeders", objective="saidi", budget=30, frontier=[10, 20]
    )
    assert [sorted(plan.actions["at"]) for plan in found.frontier] == [p.sections for p in placed]
    assert all(plan.optimal for plan in found.frontier)


def test_mexico_city_has_a_cheaper_plan_than_the_published_best():
    folder = DATA.parents[2] / "case_studies" / "mexico_city"
    plan = gridrel.invest(folder / "measures.toml").plan
    assert plan.optimal
    assert plan.economics["npv"] > (15.68 - 8.732) * 1e6


def test_edits_that_overlap_or_change_the_normal_state_are_combined():
    moved = [{"id": "b.from", "normally_open": True}, {"id": "t.to", "normally_open": False}]
    measures = {
        "all quicker": {"change": {"sections": {"id": "*", "switching_h": 0.5}}, "cost": 1},
        "a sounder": {"change": {"sections": {"id": "a", "failure_rate": 0.4}}, "cost": 1},
        "move the open point": {"change": {"devices": moved}, "cost": 3},
    }
    found = invested(measures, tied(), budget=3, frontier=[1, 2])
    assert found.summary["ens_kwh"].tolist() == pytest.approx([40, 20, 0])
    assert found.summary["optimal"].all()


def test_a_battery_is_priced_and_two_sizes_of_it_exclude_each_other():
    network = sketch(["a s 1", "b 1 2"], ["breaker a from", "disconnector b from"], {"2": 100})
    sizes = {"small": battery(energy_kwh=100) | {"cost": 4}, "large": battery() | {"cost": 25}}
    found = invested(sizes, network, objective="npv", economics=ONE_YEAR, frontier=[10])
    assert found.summary["npv"].tolist() == pytest.approx([10 - 4, 40 - 25])
    assert "measures_share_id" in codes(found)


def test_ties_are_proposed_from_coordinates_and_priced_by_length(tmp_path):
    network = gridrel.example()
    network = network.replace(
        sections=network.sections.drop("S6"),
        devices=network.devices.drop("TIE"),
        nodes=pd.DataFrame(
            {"x": [0, 2000, 5000, 2000, 2400, 4400], "y": [0, 0, 0, -1500, 3200, 3200]},
            pd.Index(["substation", "A", "B", "C", "D", "E"], name="id"),
        ),
    )
    link = {"tie": {"within_km": 3.3}, "cost": 100, "cost_per_km": 1000}
    plan = invested({"link": link}, network, budget=3400).plan
    assert plan.actions["at"].tolist() == ["B:E"]
    assert plan.investment == pytest.approx(100 + (600**2 + 3200**2) ** 0.5)
    assert plan.network.sections["failure_rate_per_km"].iloc[-1] == pytest.approx(0.065)
    plan.write(tmp_path / "plan")
    pd.testing.assert_series_equal(gridrel.fmea(tmp_path / "plan").system, plan.system)


def test_a_plan_on_a_pandapower_net_reads_back_with_its_indices(tmp_path):
    line = {"id": "new", "from_node": "bus.4", "to_node": "bus.2", "length_km": 0.1}
    switch = {"id": "no", "kind": "disconnector", "section": "new", "end": "to"}
    measures = {
        "fuse": {"place": "fuse", "cost": 1, "sections": ["line.1"]},
        "trimming": {"scale": {"failure_rate": 0.5}, "cost": 1},
        "tie": {"add": {"sections": [line], "devices": [switch | {"normally_open": True}]}},
    }
    measures["tie"]["cost"] = 1
    net = pandapower.networks.simple_mv_open_ring_net()
    net.line.drop(3, inplace=True)
    net.switch = net.switch[net.switch["element"] != 3]
    plan = gridrel.invest({"network": net, "measures": measures, "budget": 9, "frontier": []}).plan
    assert {"trimming", "tie"} <= set(plan.actions["measure"])
    model, *settings = plan.write(tmp_path / "plan.json")
    read_back = gridrel.fmea(model, settings=settings[0] if settings else None)
    pd.testing.assert_series_equal(read_back.system, plan.system)


def test_ctrl_c_gives_the_best_so_far(monkeypatch):
    analyse, calls = judge.analyse, iter(range(1000))

    def interrupted(*arguments, **options):
        if next(calls) == 2:
            raise KeyboardInterrupt
        return analyse(*arguments, **options)

    monkeypatch.setattr(judge, "analyse", interrupted)
    told = []
    study = {"network": gridrel.example(), "measures": RECLOSER, "budget": 30}
    found = gridrel.invest(study, progress=told.append)
    assert found.partial
    assert found.plan.value < found.base.system["ens_kwh"]
    assert told


def test_with_no_time_there_is_a_plan_and_no_claim():
    found = invested(RECLOSER, budget=30, time_limit_s=1e-6)
    assert (found.plan.optimal, found.plan.bound, found.plan.gap) == (False, 0, 1)
    assert found.verdict.code == "nothing_found"
    assert "investing_timed_out" in codes(found)


@pytest.mark.parametrize(("short_by", "is_proven"), [(5e-8, True), (2e-7, False), (5e-3, False)])
def test_proven_means_one_part_in_ten_million(short_by, is_proven, monkeypatch):
    def only_a_bound(search, best, stop):
        best.floor = (1 - short_by) * best.value

    monkeypatch.setattr(stages.Search, "improve", only_a_bound)
    assert invested(RECLOSER, tied(), budget=10).plan.optimal == is_proven


@pytest.mark.parametrize("is_known", [True, False])
def test_a_column_that_the_linear_model_does_not_know_withdraws_its_bound(is_known, monkeypatch):
    monkeypatch.setattr(attempt, "MOST_LISTED", 0)
    if not is_known:
        monkeypatch.setitem(coverage.HANDLED_COLUMNS, "loads", "node customers")
    found = invested(RECLOSER | {"motor": {"automate": 0.1, "cost": 10}}, tied(), budget=20)
    assert (found.plan.value, found.plan.bound) == pytest.approx((10, 10 * is_known))
    assert found.plan.optimal == is_known == ("bound_withdrawn" not in codes(found))


@pytest.mark.parametrize(
    ("objective", "words"),
    [
        *((name, "No plan can bring") for name in ("ens_kwh", "saifi", "fmik", "ttik")),
        ("saidi", "No plan can bring SAIDI below 1,500, which is 25.0% lower"),
        ("interruption_cost", "bring interruption cost below"),
        ("investment", "can cost less than 1,500"),
        ("npv", "NPV above 1,500"),
    ],
)
def test_a_bound_is_told_in_a_planners_words(objective, words):
    system = gridrel.fmea(tied()).system
    plan = SimpleNamespace(objective=objective, bound=1500.0, gap=0.25, system=system)
    assert words in advice._bound(plan)
    assert "1\u202f500" in advice._bound(plan).spanish


def test_a_measure_with_a_likely_slip_is_pointed_out():
    line = {"id": "N", "from_node": "C", "to_node": "D", "length_km": 1}
    switch = {"id": "NO", "kind": "disconnector", "section": "N", "end": "to"}
    slips = {"motor_slower_than_crew", "measure_closes_loop"}
    for operate_h, is_open, told in ((3, False, slips), (0.05, True, set())):
        rows = {"sections": [line], "devices": [switch | {"normally_open": is_open}]}
        measures = {"tie": {"add": rows, "cost": 1}, "motor": {"automate": operate_h, "cost": 1}}
        assert slips & set(codes(invested(measures, budget=1))) == told


@pytest.mark.parametrize(("limit", "is_told"), [(0.6, True), (1.1, False)])
def test_the_sensitivity_says_when_doubled_rates_leave_the_limits_out_of_reach(limit, is_told):
    measures = {"trim": {"scale": {"failure_rate": 0.5}, "cost": 9}}
    found = invested(measures, tied(), objective="limits", settings={"limits": {"saidi": limit}})
    assert ("doubled_rates_break_limits" in codes(found)) == is_told


@pytest.mark.parametrize(
    ("measure", "more", "cause"),
    [
        ({"place": "recloser", "cost": 50}, {}, "budget of 30 buys nothing.* costs 50"),
        ({"place": "recloser", "cost": -1}, {}, "measure 'm': cost must be .* 0 or more"),
        ({"place": "fuse", "cost": 1, "sections": ["S22"]}, {}, "'S22'; did you mean 'S2'"),
        ({"automate": 0.1, "cost": 1, "devices": "X"}, {}, "unknown device 'X'"),
        ({"automate": True, "cost": 1}, {}, "the operate_h that a switch gets"),
        ({"place": "reclozer", "cost": 1}, {}, "must be one of recloser"),
        ({"place": "fuse", "cost": 1, "sections": "S1"}, {}, "'S1' has a breaker or recloser"),
        ({"scale": {"failure_rate": 60}, "cost": 1}, {}, "a factor of 0.6 gives 40% fewer"),
        ({"place": "fuse"}, {}, "needs a cost"),
        ({"plce": "fuse", "cost": 1}, {}, "did you mean 'place'"),
        ({"place": "fuse", "automate": 1, "cost": 1}, {}, "exactly one of"),
        ({"scale": {"repair_h": 0.5}, "cost": 1}, {}, "unknown key 'repair_h'"),
        ({"scale": {"failure_rate": 0.5}, "cost_per_km": -1}, {}, "cost_per_km must be"),
        ({"tie": {"within_km": 1}, "cost": 1}, {}, "no node has an x and a y"),
        ({"remove": {"sections": "S3"}, "cost": 1}, {}, "measure 'm'"),
        ({"place": "fuse", "cost": 1}, {"budget": -1}, "budget must be"),
        ({"place": "fuse", "cost": 1}, {"objective": "sadi"}, "did you mean 'saidi'"),
        ({"place": "fuse", "cost": 1}, {"objective": "npv"}, "no cost of energy"),
        ({"place": "fuse", "cost": 1}, {"objective": "limits"}, r"needs \[limits\]"),
    ],
)
def test_a_bad_study(measure, more, cause):
    with pytest.raises(gridrel.InputError, match=cause):
        invested({"m": measure}, **{"budget": 30} | more)


def test_the_command(tmp_path):
    line = ["invest", str(DATA / "measures.toml"), "--budget", "4000"]
    ran = CliRunner().invoke(app, [*line, "--json", "--apply", str(tmp_path / "plan")])
    document = json.loads(ran.stdout)
    plan = document["plan"]
    assert plan["investment"] == sum(action["cost"] for action in plan["actions"]) <= 4000
    assert plan["bound"] == plan["system"]["saidi"] < document["base"]["saidi"]
    assert plan["economics"]["npv"] > 0
    assert document["frontier"][-1] == plan
    assert gridrel.fmea(tmp_path / "plan").system["saidi"] == pytest.approx(plan["bound"])
    assert "money in USD" in CliRunner().invoke(app, line).stdout


def test_where_a_rating_refuses_the_transfer_the_estimate_leads_to_trimming(monkeypatch):
    """Ideal transfer favours a motor, which saves nothing, since the tie is too weak."""
    monkeypatch.setattr(attempt, "MOST_LISTED", 0)
    for step in ("_branch_and_bound", "_swap"):
        monkeypatch.setattr(LinearModel, step, lambda *_: None)
    for stage in ("start", "polish"):
        monkeypatch.setattr(stages.Search, stage, lambda *_: None)
    network = tied()
    network.sections.loc["t", "capacity_kw"] = 50
    network.devices.loc["t.to", "operate_h"] = 0.1
    trimming = {"scale": {"failure_rate": 0.6}, "cost": 10}
    found = invested({"motor": {"automate": 0.1, "cost": 10}, "trim": trimming}, network, budget=10)
    assert found.plan.value == pytest.approx(0.6 * 500)


def test_a_generator_beside_a_source_that_fails_keeps_its_bound():
    network = sketch(["a s 2"], ["breaker a from"], {"2": 100}, failure_rate=0)
    network.sources.loc["s", ["failure_rate", "switching_h", "repair_h"]] = 1, 1, 5
    found = invested({"standby": battery() | {"cost": 1}}, network, budget=1)
    assert (found.plan.value, found.plan.optimal) == (100, True)  # out until the crew comes
    assert "bound_withdrawn" not in codes(found)
