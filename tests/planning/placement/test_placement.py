"""Placement as a user meets it."""

import json
import math
import runpy
from pathlib import Path

import pandapower.networks as pn
import pandas as pd
import pytest

import gridrel
from gridrel.planning.bounds.linear.model import LinearModel
from gridrel.planning.search.attempt import Attempt
from random_networks import random_network, sketch, tie

CASES = Path(__file__).parents[3] / "case_studies"
FEEDERS = Path(__file__).parents[4] / "shared" / "feeders"
TERMS = gridrel.Economics(energy_cost=6, device_cost=19_429.59, salvage=0.05)
OPTIMA_KWH = [723.78, 1053.37, 1247.19, 1384.80, 1495.39, 1586.22]
LINE = ["a s 1", "b 1 2", "c 2 3", "d 3 4"]
LOADS = {"1": 100, "2": 100, "3": 100, "4": 100}


@pytest.fixture(scope="module")
def guayaquil():
    return gridrel.read(CASES / "guayaquil" / "feeder")


@pytest.fixture(scope="module")
def greedy(guayaquil):
    return gridrel.place(guayaquil, count=6, method="greedy", economics=TERMS)


def line(*devices, **common):
    return sketch(LINE, ["breaker a from", *devices], LOADS, **common)


def notes(placement):
    return " ".join(placement.assumptions)


def test_greedy_gives_the_published_picks(greedy):
    expected = json.loads((CASES / "guayaquil" / "feeder" / "expected.json").read_text())
    picked = greedy.rounds[greedy.rounds["chosen"]]
    assert greedy.plans[-1].sections == expected["greedy_ens"]["sections"]
    assert picked.index.get_level_values("section").tolist() == greedy.plans[-1].sections
    assert picked["saved"].tolist() == pytest.approx(
        expected["greedy_ens"]["ens_saved_kwh"], abs=expected["tolerance"]
    )


def test_the_published_counts_that_pay(greedy):
    assert (greedy.highest_npv_count, greedy.largest_paying_count) == (1, 3)
    grid = greedy.sensitivity()["largest_paying_count"].unstack()
    assert (grid.index.tolist(), grid.columns.tolist()) == ([4, 6, 8], [0.08, 0.10, 0.12])
    assert grid.to_numpy().tolist() == [[2, 1, 1], [4, 3, 2], [6, 5, 4]]
    # The published savings are good to 0.5 kWh, which is 26 USD of NPV.
    published = [17_674.3, 12_128.2, 4_084.1, -7_944.7, -20_200.2, -35_482.7]
    assert greedy.summary["npv"].tolist() == pytest.approx(published, abs=26)
    assert greedy.summary["marginal_npv"].cumsum().tolist() == pytest.approx(published, abs=26)


def test_exact_gives_the_true_optima(guayaquil):
    placed = gridrel.place(guayaquil, count=6)
    assert placed.summary["ens_saved_kwh"].tolist() == pytest.approx(OPTIMA_KWH, abs=0.005)
    assert placed.plans[1].sections == ["T09", "T16"]
    assert placed.plans[5].sections == ["T13", "T16", "T29", "T34", "T37", "T44"]
    assert placed.summary["optimal"].all()
    assert placed.highest_npv_count is placed.plans[0].economics is placed.rounds is None


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.thorough
def test_ants_come_within_one_percent(guayaquil, seed):
    placed = gridrel.place(guayaquil, count=6, method="ants", seed=seed)
    assert placed.summary["ens_saved_kwh"].tolist() == pytest.approx(OPTIMA_KWH, rel=0.01)
    assert not placed.summary["optimal"].any()


@pytest.mark.parametrize("method", ["exact", "greedy", "ants"])
def test_the_order_of_rows_decides_nothing(method):
    network = random_network(5, loops=False, remote=False, unsure=False)
    shuffled = network.replace(
        sections=network.sections.sample(frac=1, random_state=1), devices=network.devices[::-1]
    )
    one, other = (gridrel.place(n, count=3, method=method, seed=7) for n in (network, shuffled))
    pd.testing.assert_frame_equal(one.summary, other.summary)


def test_one_recloser_by_hand():
    # On c it spares 200 kW from 0.2 faults a year of 5 h each.
    network = line()
    plan = gridrel.place(network, count=1).plans[0]
    assert (plan.sections, plan.ens_saved_kwh) == (["c"], pytest.approx(200))
    assert plan.devices.loc["recloser.c", ["section", "end"]].tolist() == ["c", "from"]
    assert len(network.devices) == 1
    switch = gridrel.place(network, count=1, device="disconnector").plans[0]
    assert switch.ens_saved_kwh == pytest.approx(200 * 0.2 * 4)


def test_a_remote_switch_needs_a_remote_breaker():
    manual = gridrel.place(line(), count=1, device="remote_switch")
    assert manual.plans[0].ens_saved_kwh == pytest.approx(200 * 0.2 * 4)
    assert "waits for the crew" in notes(manual) and "0.05 h after a fault, assumed" in notes(
        manual
    )
    network = sketch(LINE, [("breaker a from", {"operate_h": 0.1})], LOADS)
    remote = gridrel.place(network, count=1, device="remote_switch", operate_h=0.25)
    assert remote.plans[0].ens_saved_kwh == pytest.approx(200 * 0.2 * 4.75)
    assert [note.code for note in remote.assumptions] == ["placement_scope"]


def test_a_device_replaces_only_what_is_at_the_upstream_end():
    devices = ["breaker a from", "fuse b to", ("disconnector b to", {"id": "x"}), "fuse b from"]
    network = sketch(["a s 1", "b 2 1", "t 2 s"], [*devices, tie("t")], {"1": 10, "2": 10})
    plans = gridrel.place(network, count=2).plans
    assert sorted(plans[1].replaced.index) == ["b.to", "x"]
    # The tie's line is fed from its closed end, and the tie stays.
    assert plans[1].devices["end"].to_dict() == {"recloser.b": "to", "recloser.t": "to"}
    assert {"b.from", "t.from"} < set(plans[1].network.devices.index)


def test_a_device_that_does_harm_is_reported():
    placed = gridrel.place(line("fuse c from"), count=1, device="disconnector", candidates="c")
    assert placed.plans[0].ens_saved_kwh == pytest.approx(-200 * 0.2 * 1)
    assert "does not lower ENS" in notes(placed)


@pytest.mark.parametrize("method", ["exact", "greedy", "ants"])
def test_sites_can_be_restricted(method):
    def sites(network, count, **options):
        plan = gridrel.place(network, count=count, method=method, **options).plans[-1]
        return sorted(plan.sections)

    assert sites(line(), 2, forbidden=["c"]) == ["b", "d"]
    assert sites(line(), 1, candidates=["c", "d"], forbidden="c") == ["d"]
    forked = sketch([*LINE, "e 1 5"], ["breaker a from", "recloser d from"], LOADS | {"5": 1})
    assert sites(forked, 1, max_in_series=1) == ["e"]


def test_a_cap_that_greedy_runs_into():
    sections = ["a s 1", ("b 1 2", {"failure_rate": 9}), "c 2 3", "d 2 4"]
    network = sketch(sections, ["breaker a from"], LOADS)
    assert gridrel.place(network, count=2, max_in_series=1).plans[1].sections == ["c", "d"]
    with pytest.raises(gridrel.InputError, match="use the exact method"):
        gridrel.place(network, count=2, max_in_series=1, method="greedy")


def test_cost_by_load_then_by_sector():
    network = line()
    network.loads["sector"] = ["Hospital", "homes", "homes", "homes"]
    network.loads.loc["4", "cost_per_kwh"] = 3
    terms = gridrel.Economics(energy_cost={"hospital": 50, "homes": 1}, device_cost=10)
    placed = gridrel.place(network, count=1, objective="cost", economics=terms)
    assert placed.base.system["interruption_cost"] == pytest.approx(2 * 100 * (50 + 1 + 1 + 3))
    assert placed.plans[0].sections == ["b"]
    assert placed.plans[0].economics["yearly_saving"] == pytest.approx(0.3 * 5 * 100 * 50)
    assert network.loads["cost_per_kwh"].isna().sum() == 3


def tied_line(capacity_kw, **common):
    sections = [*LINE, ("t 4 z", {"capacity_kw": capacity_kw, "failure_rate": 0})]
    return sketch(sections, ["breaker a from", tie("t")], LOADS, sources=("s", "z"), **common)


def test_a_plan_is_proven_under_limits_that_bind():
    roomy, tight = (gridrel.place(tied_line(kw), count=1) for kw in (1000, 50))
    assert roomy.plans[0].optimal and tight.plans[0].optimal and "ideal" not in notes(tight)
    assert tight.plans[0].ens_saved_kwh == pytest.approx(200)


def test_limits_out_of_reach_leave_the_ideal_plan_and_its_bound(monkeypatch):
    monkeypatch.setattr(LinearModel, "second", None)
    monkeypatch.setattr(Attempt, "pace", lambda _: lambda *_: True)
    ideal = gridrel.place(tied_line(50), count=1, transfer="ideal").plans[0]
    limited = gridrel.place(tied_line(50), count=1)
    assert ideal.optimal and not limited.plans[0].optimal
    assert "owing to the limits on transfer" in notes(limited)
    gap = 1 - ideal.system["ens_kwh"] / limited.plans[0].system["ens_kwh"]
    assert limited.plans[0].gap == pytest.approx(gap) and f"{gap:.1%}" in notes(limited)
    assert limited.plans[0].bound == pytest.approx(ideal.system["ens_kwh"])


@pytest.fixture(scope="module")
def oberrhein():
    network = gridrel.read(pn.mv_oberrhein())
    devices = network.devices
    devices.loc[devices["normally_open"] | devices["kind"].eq("breaker"), "operate_h"] = 0.05
    return network


@pytest.mark.filterwarnings("ignore:tap_dependency_table")
@pytest.mark.parametrize("device", ["recloser", "remote_switch"])
def test_remote_ties_and_breakers_are_proven(oberrhein, device):
    exact, greedy = (
        gridrel.place(oberrhein, count=3, device=device, transfer="ideal", method=method).summary
        for method in ("exact", "greedy")
    )
    assert exact["optimal"].all()
    assert exact["ens_kwh"].iloc[0] == pytest.approx(greedy["ens_kwh"].iloc[0])
    assert (exact["ens_kwh"] <= greedy["ens_kwh"] * (1 + 1e-12)).all()


def test_a_fault_in_a_loop_reaches_past_a_manual_breaker():
    # Until the crew comes, the loop's faults darken all that no remote switch sets apart.
    loop = [(f"{name} up s", {"failure_rate": 5}) for name in "pq"]
    sections = [*loop, *LINE, ("t 4 z", {"failure_rate": 0})]
    devices = ["breaker a from", tie("t", operate_h=0.1)]
    network = sketch(sections, devices, LOADS, sources=("up", "z"))
    plan = gridrel.place(network, count=1, device="remote_switch", candidates=list("bcd")).plans[0]
    assert plan.optimal and plan.sections == ["b"]
    assert plan.ens_saved_kwh == pytest.approx(300 * (10 * 0.9 + 0.1 * 4.9) + 100 * 0.3 * 4)


def test_ideal_transfer_is_no_bound_where_returns_count():
    network = tied_line(50, return_h=0.5)
    plan = gridrel.place(network, count=1, objective="saifi").plans[0]
    each = [gridrel.place(network, count=1, objective="saifi", candidates=one) for one in "bcd"]
    assert plan.bound == pytest.approx(min(placed.plans[0].system["saifi"] for placed in each))
    assert plan.optimal


@pytest.mark.parametrize("method", ["ants", "exact"])
def test_the_search_heeds_the_limits(method):
    link = "t 3 z", {"capacity_kw": 150, "failure_rate": 0}
    sections = [("a s 1", {"failure_rate": 1}), "b 1 2", "c 2 3", link]
    loads = {"1": 10, "2": 145, "3": 10}
    network = sketch(sections, ["breaker a from", tie("t")], loads, sources=("s", "z"))
    assert gridrel.place(network, count=1, transfer="ideal").plans[0].sections == ["b"]
    assert gridrel.place(network, count=1, method=method).plans[0].sections == ["c"]


@pytest.mark.parametrize("method", ["exact", "greedy", "ants"])
def test_with_no_time_there_is_still_a_plan_and_a_bound(method):
    network = random_network(17, size=12)
    hurried = gridrel.place(network, count=2, method=method, time_limit_s=1e-9)
    assert "time limit" in notes(hurried)
    for plan, best in zip(hurried.plans, gridrel.place(network, count=2).plans, strict=True):
        assert not plan.optimal and plan.count == best.count
        assert 0 < plan.bound <= best.bound <= plan.system["ens_kwh"] * (1 + 1e-12)


def test_the_fewest_that_meet_a_limit(guayaquil, greedy):
    settings = gridrel.Settings(limits={"fmik": 0.6})
    placed = gridrel.place(guayaquil, count=3, objective="fmik", settings=settings)

    def verdict(placement, limits=None):
        found = placement.fewest_meeting(limits)
        return found.count, found.proven

    assert placed.plans[0].system["fmik"] > 0.6 >= placed.plans[1].system["fmik"]
    assert verdict(placed) == (2, True)
    assert verdict(placed, {"fmik": 5}) == (0, True)
    assert verdict(placed, {"fmik": 0.3}) == (None, True)
    assert str(placed.fewest_meeting({"fmik": 0.3})).startswith("No set of up to 3 devices")
    assert verdict(placed, {"saidi": 0.1}) == (None, False)
    assert verdict(greedy, {"fmik": 0.6}) == (2, False)
    for limits, cause in ((None, "no limits"), ({"fmk": 1}, "'fmik'"), ({"fmik": -1}, "0 or more")):
        with pytest.raises(gridrel.InputError, match=cause):
            greedy.fewest_meeting(limits)
    with pytest.raises(gridrel.InputError, match="lack the data"):
        placed.fewest_meeting({"interruption_cost": 1})


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"count": 5}, "only 4 sites"),
        ({"count": 0}, "count must be a whole number"),
        ({"count": 1.5}, "count must be a whole number"),
        ({"count": 2, "max_in_series": 1}, "leaves room for 1"),
        ({"candidates": []}, "only 0 sites"),
        ({"candidates": ["bb", "x"]}, "(?s)2 problems.*did you mean 'b'"),
        ({"candidates": ["a"], "device": "disconnector"}, "has a breaker or recloser"),
        ({"forbidden": ["x"]}, "forbidden: unknown section 'x'"),
        ({"method": "best"}, "exact, greedy, ants"),
        ({"objective": "fmik"}, "installed_kva"),
        ({"objective": "cost"}, "4 loads with no cost"),
        ({"economics": gridrel.Economics(device_cost=5)}, "give an energy cost"),
        ({"economics": {"energy_cost": 5}}, "gridrel.Economics"),
        ({"device": "disconnector", "max_in_series": 2}, "only when reclosers"),
        ({"time_limit_s": math.nan}, "time_limit_s"),
        ({"operate_h": -1}, "operate_h"),
        ({"seed": -1}, "seed"),
    ],
)
def test_an_impossible_request(options, cause):
    with pytest.raises(gridrel.InputError, match=cause):
        gridrel.place(line(), **{"count": 1} | options)


def test_users_text_stays_text_in_a_notebook():
    network = sketch(["a s 1", "<b> 1 2"], ["breaker a from"], {"1": 5, "2": 5})
    assert "<td>&lt;b&gt;</td>" in gridrel.place(network, count=1)._repr_html_()


def assert_reads_back(plan, source, **options):
    pd.testing.assert_series_equal(gridrel.fmea(source, **options).system, plan.system)


def test_a_plan_goes_back_to_tables(guayaquil, tmp_path):
    plan = gridrel.place(guayaquil, count=2, fuse_saving=True).plans[1]
    plan.write(tmp_path / "plan")
    assert_reads_back(plan, tmp_path / "plan")
    assert_reads_back(plan, plan.apply())


@pytest.mark.parametrize("device", ["recloser", "remote_switch"])
def test_a_plan_goes_back_to_pandapower(device, tmp_path):
    net = pn.case33bw()
    settings = gridrel.Settings(defaults={"breaker": {"operate_h": 0.1}})
    plan = gridrel.place(net, count=3, device=device, settings=settings).plans[2]
    plan.write(tmp_path / "plan.json")
    assert plan.optimal and net.switch.empty
    assert_reads_back(plan, plan.apply(), settings=settings)
    assert_reads_back(plan, tmp_path / "plan.json", settings=settings)


@pytest.mark.parametrize("device", ["recloser", "disconnector", "remote_switch"])
def test_a_plan_goes_back_to_opendss(device, tmp_path):
    master = tmp_path / "master.dss"
    script = ["new circuit.c basekv=12.47 bus1=b0"]
    for end in range(1, 5):
        script.append(f"new line.l{end} bus1=b{end - 1} bus2=b{end} length=1 units=km")
        script.append(f"new load.p{end} bus1=b{end} kv=12.47 kw={100 * end}")
    master.write_text("\n".join(script))
    plan = gridrel.place(master, count=2, device=device).plans[1]
    plan.write(tmp_path / "plan.dss")
    assert plan.ens_saved_kwh > 0
    assert_reads_back(plan, tmp_path / "plan.dss")


@pytest.mark.skipif(not FEEDERS.is_dir(), reason="the public test feeders are absent")
def test_the_ieee_8500_feeder_is_proven():
    network = gridrel.read(FEEDERS / "ieee8500" / "Master.dss")
    exact, greedy = (gridrel.place(network, count=4, method=m) for m in ("exact", "greedy"))
    assert exact.summary["optimal"].all()
    assert exact.plans[0].ens_saved_kwh == pytest.approx(greedy.plans[0].ens_saved_kwh)
    assert (exact.summary["ens_kwh"] <= greedy.summary["ens_kwh"] * (1 + 1e-12)).all()


@pytest.mark.parametrize(
    ("case", "answer"),
    [("guayaquil", "The most that pay is 3"), ("mexico_city", "The cheapest is 6 ")],
)
def test_a_case_study_runs(case, answer, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(CASES / case / "study.py"))
    assert answer in capsys.readouterr().out
    assert any((tmp_path / "output").iterdir())
