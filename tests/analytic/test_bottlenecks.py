"""Bottlenecks: by hand, against a list of every state, and by what their ratings then give."""

import itertools
import random
import re

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import gridrel
from gridrel.analytic.bottlenecks import needs_by_fault
from gridrel.cli import app
from random_networks import random_tables, sketch, tie, tied_feeders, with_later_rules

LEVELS = [
    {"share": 1.2, "hours": 760},
    {"share": 0.9, "hours": 3000},
    {"share": 0.5, "hours": 5000},
]


def uprated(network, table):
    larger = network.replace()
    for name, kw in table["needed_kw"].items():
        rows = larger.sections if name in larger.sections.index else larger.sources
        rows.loc[name, "capacity_kw"] = kw
    return larger


def rated_network(seed):
    """Any rule may be in use, and some ratings are broken in the normal state."""
    rng = random.Random(f"rated {seed}")
    if seed % 2:
        tables = tied_feeders(seed, generators=rng.random() < 0.3)
        if rng.random() < 0.4:
            tables["devices"]["success"] = [rng.choice([1, 0.9]) for _ in tables["devices"].index]
    else:
        tables = with_later_rules(random_tables(seed), seed)
        flow_kw = gridrel.dc_flow(gridrel.Network(**tables)).abs().fillna(0).to_numpy()
        tables["sections"]["capacity_kw"] = [
            rng.choice([None, 0.9 * kw + 1, *[kw + rng.uniform(10, 700)] * 4]) for kw in flow_kw
        ]
    sources, loads = tables["sources"], tables["loads"]
    sources["capacity_kw"] = [rng.choice([None, 1500, 2500]) for _ in sources.index]
    settings = {
        "max_loading_percent": rng.choice([100, 100, 80, 120]),
        "load_growth": 0.03,
        "years_ahead": rng.choice([0, 0, 6]),
        "shift_load": rng.random() < 0.05,
        "use_power_factor": rng.random() < 0.2,
        "count_generation": rng.random() < 0.15,
        "repair_waits_for_transfer": rng.random() < 0.15,
    }
    loads["power_factor"] = 0.9
    if (draw := rng.random()) < 0.15:
        settings["load_levels"] = LEVELS
    elif draw < 0.3:
        hours = np.arange(24)
        shapes = {"day": 2 + np.sin(hours / 3.82), "night": 2 - np.sin(hours / 3.82 + 1)}
        tables["profiles"] = pd.DataFrame(shapes)
        loads["profile"] = [rng.choice(["day", "night", None]) for _ in loads.index]
    return gridrel.read(gridrel.Network(**tables), settings=settings)


def assert_as_ideal(network, result):
    ideal = gridrel.fmea(network, transfer="ideal").loads
    pd.testing.assert_frame_equal(gridrel.fmea(uprated(network, result.bottlenecks)).loads, ideal)
    is_held_back = not np.allclose(
        *(t["unavailability_h"].fillna(0) for t in (result.loads, ideal))
    )
    assert len(result.bottlenecks) or not is_held_back
    assert (result.bottlenecks["needed_kw"] > result.bottlenecks["capacity_kw"]).all()


# In 52 a rating changes which loads an island takes, and in 101 a generator makes room for the
# zones before it. In 340 the search misses a state that fits exactly.
@pytest.mark.parametrize("seed", [*range(16), 52, 101, 340])
def test_the_needed_ratings_give_the_result_of_ideal_transfer(seed):
    network = rated_network(seed)
    assert_as_ideal(network, gridrel.fmea(network))


@pytest.mark.parametrize("years_ahead", [0, 10])
def test_so_they_do_on_mv_oberrhein(years_ahead):
    net = pytest.importorskip("pandapower.networks").mv_oberrhein()
    network = gridrel.read(net, settings={"load_growth": 0.03, "years_ahead": years_ahead})
    result = gridrel.fmea(network)
    assert_as_ideal(network, result)
    lines = result.bottlenecks.filter(like="line.", axis=0)
    rated_ka = net.line["max_i_ka"][[int(name.split(".")[1]) for name in lines.index]]
    assert lines["capacity_a"].tolist() == pytest.approx((1000 * rated_ka).tolist())


def test_ratings_that_are_not_enough_are_said_to_be_so(tmp_path):
    """Here the search for an island of two generators is what falls short."""
    page = gridrel.write_report(gridrel.fmea(network := rated_network(324)), tmp_path / "a.html")
    assert "still fare otherwise" in page.read_text(encoding="utf-8")
    result = gridrel.fmea(network)
    assert result.bottlenecks.empty
    assert any("still fare otherwise" in note for note in result.assumptions)
    assert any("still fare otherwise" in note for note in result.to_dict()["assumptions"])
    assert result.tables()["assumptions"]["assumption"].str.contains("still fare otherwise").any()


def switchable_lines(seed, size, tie_count):
    """A branched feeder with ties to itself and to three short ones. A line is (ends, kW, km)."""
    rng = random.Random(f"lines {seed}")
    above = {"n0": "s"} | {f"n{i}": f"n{rng.randrange(max(i - 2, 0), i)}" for i in range(1, size)}
    own = list(above)
    above |= {"a0": "s", "a1": "a0", "b0": "s", "b1": "b0", "c0": "s"}
    load_kw = {node: rng.uniform(50, 400) for node in above}
    normal_kw = tree_flows_kw({node: (above[node], node) for node in above}, load_kw)
    lines = {n: ((above[n], n), normal_kw[n] + rng.uniform(0, 400)) for n in above}
    for number in range(tie_count):
        one = rng.choice(own)
        ends = one, rng.choice([n for n in [*above, *["a1", "b1", "c0"] * 2] if n != one])
        lines[f"t{number}"] = ends, rng.uniform(100, 700)
    return {name: (*line, rng.uniform(0.2, 3)) for name, line in lines.items()}, load_kw


def tree_flows_kw(closed, load_kw):
    """By line; None unless these lines feed every node."""
    paths, left = {"s": []}, dict(closed)
    while reaching := [name for name, (a, b) in left.items() if (a in paths) != (b in paths)]:
        near, far = sorted(left.pop(reaching[0]), key=lambda node: node not in paths)
        paths[far] = [*paths[near], reaching[0]]
    if len(paths) <= len(load_kw):
        return None
    return {name: sum(kw for n, kw in load_kw.items() if name in paths[n]) for name in closed}


def least_kw_km(lines, load_kw, fault):
    """Of every radial state that feeds all, and leaves the lines that are still live closed."""
    ends = {name: line[0] for name, line in lines.items() if name != fault}
    cut_off = {fault}
    for node in load_kw:  # a line has the name of the node that it feeds
        cut_off |= {node} if lines[node][0][0] in cut_off else set()
    free = [name for name in ends if cut_off & set(ends[name])]
    fixed = [node for node in load_kw if node not in cut_off]
    costs = []
    for chosen in itertools.combinations(free, len(cut_off)):
        if flows_kw := tree_flows_kw({name: ends[name] for name in (*fixed, *chosen)}, load_kw):
            costs.append(sum(max(kw - lines[n][1], 0) * lines[n][2] for n, kw in flows_kw.items()))
    return min(costs, default=0.0)


def found_kw_km(lines, load_kw):
    """By fault."""
    sections = [
        (f"{name} {one} {other}", {"capacity_kw": kw, "length_km": km})
        for name, ((one, other), kw, km) in lines.items()
    ]
    devices = [f"breaker {name} {end}" for name in load_kw for end in ("from", "to")]
    devices += [tie(name) for name in lines if name not in load_kw]
    for _, more in sections[len(load_kw) :]:
        more["failure_rate"] = 0
    return {
        fault: sum((kw - lines[name][1]) * lines[name][2] for name, kw in needed_kw.items())
        for faults, needed_kw in needs_by_fault(sketch(sections, devices, load_kw))
        for fault in faults
    }


@pytest.mark.parametrize("seed", range(12))
def test_no_full_restoration_needs_less(seed):
    lines, load_kw = switchable_lines(seed, size=6, tie_count=5)
    found = found_kw_km(lines, load_kw)
    assert found
    for fault in load_kw:
        assert found.get(fault, 0) == pytest.approx(least_kw_km(lines, load_kw, fault))


def two_ways(near=None, far=None, settings=None, **devices):
    """After a fault on f, the 1,000 kW at x can be fed by way of a, or by way of b."""
    sections = [
        ("f s x", {"failure_rate": 0.1}),
        ("a s a", {"capacity_kw": 1000, "length_km": 2} | (near or {})),
        ("b s b", {"capacity_kw": 1300, "length_km": 10} | (far or {})),
        ("ta a x", {"capacity_kw": 900, "length_km": 1}),
        "tb b x",
    ]
    switches = ["breaker f from", "disconnector f to", tie("ta", **devices), tie("tb")]
    network = sketch(sections, switches, {"x": 1000, "a": 400, "b": 500}, failure_rate=0)
    network.sources["kv"] = 13.8
    return gridrel.read(network, settings=settings)


def test_the_whole_path_is_named_with_its_ratings():
    """By a it takes 400 kW × 2 km and 100 kW × 1 km, and by b 200 kW × 10 km."""
    result = gridrel.fmea(two_ways())
    assert result.to_dict()["bottlenecks"] == {
        name: {
            "capacity_kw": rated_kw,
            "needed_kw": kw,
            "capacity_a": pytest.approx(rated_kw / 13.8 / 3**0.5),
            "needed_a": pytest.approx(kw / 13.8 / 3**0.5),
            "length_km": km,
            "hours_at_risk": 8760,
            "faults": ["f"],
        }
        for name, rated_kw, kw, km in [("a", 1000, 1400, 2), ("ta", 900, 1000, 1)]
    }
    assert result.switching_plans().loc["f", "bottlenecks"] == ("a", "ta")
    tables = result.tables(plans=True)
    assert tables["plans"].loc["f", "bottlenecks"] == "a, ta"
    assert tables["bottlenecks"]["faults"].tolist() == ["f", "f"]


def test_a_shorter_line_makes_the_other_way_the_better():
    table = gridrel.fmea(two_ways(far={"length_km": 4})).bottlenecks
    assert table["needed_kw"].to_dict() == {"b": 1500}


def test_the_rating_allows_for_max_loading_percent():
    table = gridrel.fmea(two_ways(settings={"max_loading_percent": 80})).bottlenecks
    assert table["needed_kw"].to_dict() == pytest.approx({"a": 1750, "ta": 1250})


def test_a_tie_that_may_fail_needs_the_other_way_too():
    result = gridrel.fmea(two_ways(success=0.9))
    row = result.bottlenecks.loc["b", ["needed_kw", "needed_if_all_work_kw", "hours_at_risk"]]
    assert row.tolist() == [1500, 1300, 0]
    assert result.switching_plans().loc["f", "bottlenecks"] == ("a", "ta")


def test_each_bottleneck_has_its_own_hours():
    """At 90% of the load, the tie can carry x, and neither a nor b can."""
    table = gridrel.fmea(two_ways(settings={"load_levels": LEVELS})).bottlenecks
    assert table["hours_at_risk"].to_dict() == {"a": 3760, "ta": 760}
    assert table["needed_kw"].to_dict() == pytest.approx({"a": 1680, "ta": 1200})


def test_hours_count_the_starts_whose_repair_runs_into_the_peak():
    """Transfers last from 1 h until 5 h, so the peak's 3 hours are met from 7 starts a day."""
    network = two_ways()
    network.profiles = pd.DataFrame({"day": [1] * 18 + [2] * 3 + [1] * 3})
    network.loads["profile"] = "day"
    network.loads["average_kw"] *= 27 / 48
    result = gridrel.fmea(network)
    assert result.bottlenecks["hours_at_risk"].tolist() == pytest.approx([7 * 365] * 2)
    assert result.switching_plan("f").hours_at_risk == pytest.approx(7 * 365)


def test_sources_on_one_busbar_share_what_is_needed():
    network = sketch(
        [("f s x", {"failure_rate": 0.1}), "t r x"],
        ["breaker f from", "disconnector f to", tie("t")],
        {"x": 900, "r": 300},
        failure_rate=0,
    )
    sources = {"id": ["s", "big", "small"], "node": [*"srr"], "capacity_kw": [None, 400, 200]}
    table = gridrel.fmea(network.replace(sources=pd.DataFrame(sources))).bottlenecks
    assert table["needed_kw"].to_dict() == pytest.approx({"big": 800, "small": 400})


def test_nothing_is_a_bottleneck_where_nothing_is_held_back():
    roomy = gridrel.fmea(two_ways(far={"capacity_kw": 1500}))
    for result in (roomy, gridrel.fmea(two_ways(), transfer="ideal")):
        assert result.bottlenecks.empty
        assert "needed_kw" in result.bottlenecks
        assert result.to_dict()["bottlenecks"] == {}
        assert "bottlenecks" not in result.tables()


def test_an_overload_that_was_there_already_is_told_apart():
    network = two_ways(far={"capacity_kw": 1600})
    drops = pd.DataFrame({"from_node": ["a"], "to_node": ["y"], "capacity_kw": [20]}, ["drop"])
    network = network.replace(
        sections=pd.concat([network.sections, drops]).rename_axis("id"),
        loads=pd.concat([network.loads, pd.DataFrame({"node": "y", "average_kw": 34}, ["y"])]),
    )
    result = gridrel.fmea(network)
    expected = {"highest_loading_percent": 170, "most_loaded": "drop", "overloaded_already": True}
    expected |= {"own_loading_percent": 100 * 1500 / 1600, "own_most_loaded": "b"}
    assert result.switching_plans().loc["f", list(expected)].to_dict() == pytest.approx(expected)
    assert result.switching_plan("f").own_most_loaded == "b"
    assert result.bottlenecks.empty


def test_a_fault_that_is_repaired_before_any_switching_has_a_year_too():
    network = two_ways(settings={"load_levels": LEVELS, "count_generation": True})
    network.sections.loc["f", "repair_h"] = 0.7
    assert gridrel.fmea(network).loads.loc["x", "unavailability_h"] == pytest.approx(0.07)


def test_a_list_of_faults_never_outgrows_a_cell():
    names = [
        f"a section with a long name, number {number}".replace(" ", "_") for number in range(999)
    ]
    sections = [f"{name} n{number} n{number + 1}" for number, name in enumerate(names)]
    sections.append(("t n0 x", {"capacity_kw": 1, "failure_rate": 0}))
    devices = [f"breaker {names[0]} from", "disconnector last from", tie("t")]
    network = sketch([*sections, "last n999 x"], devices, {"x": 5}, sources=("n0",))
    result = gridrel.fmea(network)
    cell = result.tables()["bottlenecks"].loc["t", "faults"]
    assert len(cell) < 32_767
    assert cell.endswith("… (999)")
    assert result.bottlenecks.loc["t", "faults"] == tuple(names)


def test_the_command_shows_and_saves_them(tmp_path):
    gridrel.write(two_ways(), folder := tmp_path / "feeders")
    words = ["run", str(folder), "--plans", "--fault", "f", "--out", str(tmp_path / "out.xlsx")]
    shown = CliRunner().invoke(app, words).stdout
    assert "Bottlenecks: a, ta" in shown
    assert re.search(r"^a +1,000 +1,400 +41.84 +58.57 +2 +8,760 +1\s*$", shown, re.M)
    saved = pd.read_excel(tmp_path / "out.xlsx", "bottlenecks", index_col="id")
    assert saved["needed_kw"].to_dict() == {"a": 1400, "ta": 1000}


def test_under_ac_they_are_those_of_dc_and_say_so():
    net = pytest.importorskip("pandapower.networks").simple_mv_open_ring_net()
    net.line["max_i_ka"] = 0.12
    net.line.loc[2, "max_i_ka"] = 0.02  # it feeds one load of 1 MW
    by_ac = gridrel.fmea(net, transfer="ac")
    assert len(by_ac.bottlenecks)
    pd.testing.assert_frame_equal(by_ac.bottlenecks, gridrel.fmea(net).bottlenecks)
    assert any("by DC flow, which" in note for note in by_ac.to_dict()["assumptions"])
    plan = by_ac.switching_plan("line.4")
    assert (plan.most_loaded, plan.overloaded_already) == ("line.2", True)
    assert plan.own_loading_percent < 100 < plan.highest_loading_percent
