"""Planning where crews patrol: plans and bounds against enumeration, and estimates against FMEA."""

import random
from dataclasses import replace
from functools import partial
from itertools import combinations

import numpy as np
import pytest

import gridrel
from gridrel import InputError
from gridrel.planning.actions import NOTHING
from gridrel.planning.bounds.linear.relaxation import relaxation_of
from gridrel.planning.bounds.patrol import model, partition
from gridrel.planning.bounds.tree.model import TreeModel
from gridrel.planning.clock import Clock
from gridrel.planning.economics import with_energy_costs
from gridrel.planning.judge import PlanJudge
from gridrel.planning.measures import read_measures
from gridrel.planning.search import attempt, stages
from gridrel.planning.search.goal import Best, Goal
from gridrel.planning.variants import Variant
from investment_studies import enumerated, random_study
from random_networks import random_tables, sketch, tie, with_patrol

INDICATOR = {"place": "indicator", "cost": 1}


def trunk(count=6, devices=(), **common):
    """Sections of 10 km in a row, each of which adds 1 h to the patrol, and a load at the end."""
    lines = [f"s{n} n{n} n{n + 1}" for n in range(count)]
    common = {"length_km": 10, "patrol_km_per_h": 5} | common
    return sketch(lines, ["breaker s0 from", *devices], {f"n{count}": 1}, ["n0"], **common)


def sparsely_switched(seed, **options):
    """The tables of a random network with few devices, and so with large search areas."""
    tables = with_patrol(random_tables(seed, **options), seed)
    devices, tables["sections"]["indicator"] = tables["devices"], False
    tables["devices"] = devices[devices["normally_open"] | (devices.index % 4 == 0)].copy()
    return tables


def judge_of(network, measures, names=("saidi",), transfer="ideal"):
    priced = partial(with_energy_costs, terms=gridrel.Economics(energy_cost=3))
    variant = Variant(network, read_measures(measures, network)[0], priced)
    return PlanJudge(variant, names, transfer, Clock(60))


def offered(network, **more):
    return [action.at for action in read_measures({"i": INDICATOR | more}, network)[0]]


def test_indicators_divide_a_trunk_evenly():
    found = gridrel.place(trunk(), count=2, device="indicator", objective="saidi")
    plans = found.plans
    assert [(plan.sections, plan.optimal) for plan in plans] == [
        (["s3"], True),
        (["s2", "s4"], True),
    ]
    assert [plan.value for plan in plans] == pytest.approx([0.6 * (5 + 3), 0.6 * (5 + 2)])
    assert [note.code for note in found.assumptions].count("patrol_added") == 1
    assert plans[1].devices.empty and plans[1].replaced.empty


@pytest.mark.parametrize("device", ["recloser", "remote_switch"])
@pytest.mark.parametrize("method", ["exact", "greedy", "ants"])
def test_a_device_that_only_shortens_the_search_gets_the_credit(device, method):
    found = gridrel.place(trunk(), count=1, device=device, objective="saidi", method=method)
    assert (found.plans[0].sections, found.plans[0].value) == (["s3"], pytest.approx(4.8))


def test_an_indicator_is_offered_only_where_it_divides_a_search_area():
    devices = ["disconnector s1 from", "fuse s2 from", ("disconnector s2 to", {"operate_h": 0.1})]
    network = trunk(devices=devices)
    network.sections.loc["s5", "indicator"] = True
    assert offered(network) == ["s1", "s4"]
    ring = sketch(["a s n", "b n m", "c m n"], ["breaker a from"], {"m": 1}, length_km=1)
    ring.sections["patrol_km_per_h"] = 1
    assert offered(ring) == []
    assert offered(ring, sections=["b"]) == ["b"]


def test_an_indicator_shares_its_section_with_a_device():
    network = sketch(["a s n", "b n m"], ["breaker a from"], {"n": 1, "m": 1}, length_km=10)
    network.sections["patrol_km_per_h"] = 5
    measures = {"i": INDICATOR, "switch": {"place": "disconnector", "cost": 1}}
    plan = gridrel.invest({"network": network, "measures": measures}, budget=2).plan
    assert plan.actions["at"].tolist() == ["b", "b"]
    assert plan.value == pytest.approx(0.1 * (6 + 6) + 0.1 * (2 + 6))


@pytest.mark.parametrize(
    ("more", "cause"),
    [({"operate_h": 1}, "takes no operate_h"), ({"sections": ["s2"]}, "an indicator already")],
)
def test_an_unfit_measure_is_refused(more, cause):
    network = trunk()
    network.sections.loc["s2", "indicator"] = True
    with pytest.raises(InputError, match=cause):
        offered(network, **more)


def test_indicators_need_a_patrol_speed():
    network = trunk(patrol_km_per_h=None)
    study = {"network": network, "budget": 1, "measures": {"i": INDICATOR}}
    with pytest.raises(InputError, match="has a patrol_km_per_h"):
        gridrel.invest(study)
    with pytest.raises(InputError, match="has a patrol_km_per_h"):
        gridrel.place(network, count=1, device="indicator")
    study["measures"]["fuse"] = {"place": "disconnector", "cost": 1}
    assert "indicator_measure_lacks_patrol" in [n.code for n in gridrel.invest(study).assumptions]


@pytest.mark.parametrize("options", [{"plain": True}, {"further": True, "limited": True}])
def test_invest_finds_the_best_mix_with_indicators(options):
    study = random_study(3, size=6, patrol=True, **options)
    study["measures"]["indicator"] |= {"sections": offered(study["network"])[:3], "cost": 2000}
    kept = ("indicator", "recloser", "remote_switch", "tie")  # so that the plans are few
    study["measures"] = {name: one for name, one in study["measures"].items() if name in kept}
    study |= {"frontier": [4000], "budget": 6000, "objective": "saidi"}
    found = gridrel.invest(study)
    plans = enumerated(study).values()
    for plan in found.frontier:
        least = min(system["saidi"] for cost, system in plans if cost <= plan.budget)
        assert (plan.value, plan.optimal) == (pytest.approx(least), True)
    assert "indicator" in {name for plan in found.frontier for name in plan.actions["measure"]}
    assert "bound_withdrawn" not in [note.code for note in found.assumptions]


@pytest.mark.parametrize("seed", range(5))
def test_the_relaxation_is_never_above_any_plan(seed):
    tables = sparsely_switched(seed, size=7, loops=seed == 0, unsure=seed % 2 == 0)
    kind = ["recloser", "fuse", "sectionalizer", "remote_switch", "indicator"][seed]
    quicker = {"sections": [{"id": "s1", "patrol_km_per_h": 90}, {"id": "s2", "indicator": True}]}
    measures = {kind: {"place": kind}, "motor": {"automate": 0.04}, "road": {"change": quicker}}
    measures = {name: measure | {"cost": 1} for name, measure in measures.items()}
    names, rng = ["ens_kwh", "saifi"], random.Random(seed)
    judge = judge_of(gridrel.Network(**tables), measures, names)
    choices = judge.root.choices
    relaxation = relaxation_of(choices, names, np.inf)
    for share in (0, 0.3, 0.6, 1):
        plan = NOTHING
        for number in rng.sample(range(len(choices.actions)), int(share * len(choices.actions))):
            plan |= {number} if choices.free(plan, choices.is_open * 0, 0)[number] else NOTHING
        assert np.all(relaxation.indices(plan) <= judge.indices(plan) * (1 + 1e-9))


def test_the_bound_holds_where_only_a_long_patrol_makes_a_transfer_pay():
    """The load is back in 1.95 h, and its return is momentary. With no patrol it would wait 2 h."""
    figures = {"length_km": 0, "repair_h": 2, "transfer_h": 1.85, "return_h": 0.08}
    lines = [("a s n", {}), ("far n end", {"length_km": 10, "failure_rate": 0})]
    lines += [(each, {"failure_rate": 0}) for each in ("b n m", "t m r")]
    remote = {"operate_h": 0.1}
    devices = ["breaker a from", ("disconnector b from", remote), tie("t", **remote)]
    network = sketch(lines, devices, {"m": 1}, ["s", "r"], patrol_km_per_h=5, **figures)
    judge = judge_of(network, {"i": INDICATOR})
    assert judge.indices(NOTHING) == pytest.approx(0.195)
    assert relaxation_of(judge.root.choices, ["saidi"], np.inf).indices(NOTHING) <= 0.195 + 1e-12


@pytest.mark.parametrize("seed", range(6))
def test_the_trees_bound_is_never_above_the_best_sites(seed):
    tables = sparsely_switched(seed, size=6, loops=seed == 3, unsure=seed > 2)
    network = gridrel.Network(**tables)
    device = ["recloser", "remote_switch", "disconnector"][seed % 3]
    judge = judge_of(
        network, {"m": {"place": device, "cost": 1}}, ["saifi" if seed == 4 else "saidi"]
    )
    count = len(judge.root.choices.actions)
    tree = TreeModel(judge.root, judge, Clock(60))
    tree._bound_each_count(2, attempt_of(judge, [tree]))
    for size in (0, 1, 2):
        least = min(judge.indices(frozenset(plan)) for plan in combinations(range(count), size))
        assert tree.is_bound and tree.floor(frozenset(range(size))) <= least * (1 + 1e-9)


def attempt_of(judge, models):
    best = Best(Goal.of_size(1, len(judge.root.choices.actions), 1), judge)
    return attempt.Attempt(best, judge.root, judge, clock := Clock(60), clock.deadline, models)


def test_disconnectors_are_still_proven_since_they_leave_the_patrol_as_it_is(monkeypatch):
    monkeypatch.setattr(attempt.Attempt, "judge_every_plan", lambda _: False)
    monkeypatch.setattr(TreeModel, "_shortlist", lambda *_: None)
    network = trunk(temporary_rate=0.5)
    loads = network.sections[["to_node"]].set_axis(["node"], axis=1).assign(average_kw=1)
    found = gridrel.place(network.replace(loads=loads), count=2, device="disconnector")
    assert found.summary["optimal"].all()
    assert found.plans[0].bound == pytest.approx(found.plans[0].value)


def test_the_number_of_indicators_that_pays_best_is_proven(monkeypatch):
    """A kWh a year is worth 1. Of 12 sections, n areas cost 14.4 / n, so the fourth saves 1.2."""
    monkeypatch.setattr(model, "_MOST_COUNTED", 2)
    monkeypatch.setattr(attempt.Attempt, "judge_every_plan", lambda _: False)
    terms = {"energy_cost": 1, "life_years": 1, "discount_rate": 0}
    study = {"network": trunk(12), "objective": "npv", "economics": terms, "frontier": []}
    for more, sites in (({}, ["s3", "s6", "s9"]), ({"max_count": 2}, ["s4", "s8"])):
        plan = gridrel.invest(study | {"measures": {"i": INDICATOR | more}}).plan
        assert (sorted(plan.actions["at"]), plan.optimal) == (sites, True)


@pytest.mark.parametrize("seed", range(4))
def test_the_partition_is_the_best_for_each_count(seed, monkeypatch):
    """These have quick remote control, ties and devices that may fail, and half have ratings."""
    monkeypatch.setattr(partition, "_FEW", 3)
    tables = sparsely_switched(seed, size=11, loops=seed % 4 == 0)
    sections = tables["sections"]
    tables["devices"]["operate_h"] = tables["devices"]["operate_h"].clip(upper=0.1)
    sections["switching_h"] = 1
    sections["repair_h"] += 0.5
    sections["capacity_kw"], sections["x_ohm"] = 900 if seed % 2 else None, 1
    judge = judge_of(gridrel.Network(**tables), {"i": INDICATOR}, transfer="dc")
    count = len(judge.root.choices.actions)
    found = model.IndicatorModel(judge.root, judge, Clock(60))
    plans = list(found.proposals([Goal.of_size(2, count, 1)], np.inf))
    assert found.is_bound and len(plans) == 2
    for size, plan in enumerate(plans, 1):
        least = min(judge.indices(frozenset(each)) for each in combinations(range(count), size))
        assert [*found.floor(plan), *judge.indices(plan)] == pytest.approx([*least, *least])


@pytest.mark.parametrize("seed", range(3))
def test_many_cuts_of_a_branching_area_equal_enumeration(seed, monkeypatch):
    monkeypatch.setattr(partition, "_FEW", 3)
    rng, count = np.random.default_rng(seed), 15
    above = [int(rng.integers(max(n - 4, 0), n)) for n in range(1, count)]
    lines = ["s00 s n0", *(f"s{n:02} n{up} n{n}" for n, up in enumerate(above, 1))]
    network = sketch(lines, ["breaker s00 from"], {"n0": 1}, patrol_km_per_h=0.5)
    rates, hours = rng.lognormal(-3, 1, (2, count))
    network.sections["failure_rate"], network.sections["length_km"] = rates, hours

    def saidi(cuts):
        area = [0]
        for n, up in enumerate(above, 1):
            area.append(n if n in cuts else area[up])
        return 5 * rates.sum() + np.bincount(area, rates) @ np.bincount(area, hours)

    least = [min(map(saidi, combinations(range(1, count), size))) for size in range(1, 6)]
    monkeypatch.setattr(stages, "MODELS", (model.IndicatorModel,))
    found = gridrel.place(network, count=5, device="indicator", objective="saidi")
    assert found.summary["saidi"].tolist() == pytest.approx(least, rel=1e-12)
    judge = judge_of(network, {"i": INDICATOR})
    priced = model.IndicatorModel(judge.root, judge, Clock(60))
    for size, value in enumerate(least, 1):
        division, bound = priced._by_price(0, size, np.inf)
        assert priced._fixed + bound <= value * (1 + 1e-12)
        assert priced._fixed + division.cost == pytest.approx(
            [saidi(()), *least][len(division.cuts)]
        )


@pytest.mark.parametrize("device", ["recloser", "remote_switch", "disconnector", "indicator"])
@pytest.mark.parametrize("seed", range(2))
def test_the_estimates_equal_fmea_in_plain_switchgear(device, seed):
    tables = with_patrol(
        random_tables(seed, size=10, loops=False, unsure=False, remote=False), seed
    )
    devices, tables["sections"]["switching_h"] = tables["devices"], 0.5
    devices["kind"] = devices["kind"].replace("sectionalizer", "disconnector")
    devices.loc[(devices["kind"] == "breaker") & ~devices["normally_open"], "operate_h"] = 0.1
    judge = judge_of(gridrel.Network(**tables), {"m": {"place": device, "cost": 1}})
    search, count = stages.Search(judge, Clock(60)), len(judge.root.choices.actions)
    best = Best(Goal.of_size(2, count, 1), judge)
    guide = search.run(lambda _: None, best, np.inf).guides(np.inf)[0]
    first = frozenset([int(np.nanargmax(guide.exact_gains(best.goal, NOTHING)))])
    for plan in (NOTHING, first):
        gains = guide.exact_gains(best.goal, plan)
        numbers = [n for n in range(count) if n not in plan and not np.isnan(gains[n])]
        true = [(judge.indices(plan) - judge.indices(plan | {n}))[0] for n in numbers]
        assert len(numbers) > 1 and gains[numbers] == pytest.approx(true, abs=1e-9)


def test_a_motor_and_trimming_are_credited_with_the_patrol_that_they_save():
    measures = {
        "motor": {"automate": 0.1, "devices": ["s2.to"], "cost": 1},
        "trim": {"scale": {"failure_rate": 0.75}, "cost": 1},
    }
    judge = judge_of(trunk(devices=["disconnector s2 to"]), measures | {"i": INDICATOR})
    count = len(judge.root.choices.actions)
    best = Best(Goal.of_size(1, count, 1), judge)
    guide = stages.Search(judge, Clock(60)).run(lambda _: None, best, np.inf).guides(np.inf)[-1]
    assert guide.gains(best.goal, NOTHING)[:2] == pytest.approx([0.6 * 3, 0.25 * 0.6 * 11])


def test_the_cheapest_indicators_within_a_limit_are_found_with_no_listing(monkeypatch):
    monkeypatch.setattr(stages.Search, "improve", lambda *_: None)
    network = trunk()
    network = gridrel.read(network, settings=replace(network.settings, limits={"saidi": 5}))
    found = gridrel.invest({"network": network, "measures": {"i": INDICATOR}}, objective="limits")
    assert found.plan.actions["at"].tolist() == ["s3"]


def test_compare_and_ties_count_the_patrol():
    marked = {"change": {"sections": {"id": "s3", "indicator": True}}, "investment": 1}
    study = {"network": trunk(), "economics": {"energy_cost": 1}, "alternatives": {"one": marked}}
    assert gridrel.compare(study).results["one"].system["saidi"] == pytest.approx(4.8)
    lines, devices = ["a s n", "t n r"], ["breaker a from", "disconnector a to", tie("t", "to")]
    tied = sketch(lines, devices, {"n": 1}, ["s", "r"], length_km=10, patrol_km_per_h=5)
    result = gridrel.ties(tied)
    assert result.base.system["saidi"] == pytest.approx(0.1 * 3 + 0.1 * 7)


def test_the_report_names_indicators(tmp_path):
    placement = gridrel.place(trunk(), count=2, device="indicator")
    gridrel.write_report(placement.base, tmp_path / "plan.html", placement=placement, lang="es")
    assert "2 indicadores de falla" in (tmp_path / "plan.html").read_text(encoding="utf-8")
