"""The measure `uprate`: what is on offer, whole paths, and the year in which each pays."""

import json

import pandas as pd
import pytest

import gridrel
from gridrel.planning.growth import Horizon
from gridrel.planning.measures import read_measures
from gridrel.planning.search import stages
from gridrel.planning.variants import Variant
from random_networks import sketch, tie

LARGER = {"uprate": {"capacity_kw": 2000}, "cost_per_km": 1000}


def two_feeders(b0=250, b1=150, **settings):
    """Only a0 fails. To restore a2 takes 300 kW of b0 and 200 of b1; a1 too, 100 more of each.

    Each of those two loads that is restored saves 0.1 × 4 h × 100 kW = 40 kWh a year.
    """
    sections = [
        ("a0 s a0", {"failure_rate": 0.1}),
        *("a1 a0 a1", "a2 a1 a2", "t a2 b1"),
        ("b0 s b0", {"capacity_kw": b0, "length_km": 2}),
        ("b1 b0 b1", {"capacity_kw": b1}),
        ("spur b0 end", {"capacity_kw": 10}),
    ]
    devices = ["breaker a0 from", "breaker b0 from", tie("t")]
    devices += ["disconnector a1 from", "disconnector a2 from"]
    loads = dict.fromkeys(["a0", "a1", "a2", "b0", "b1"], 100)
    network = sketch(sections, devices, loads, failure_rate=0, length_km=1, r_ohm=0.5, x_ohm=0.4)
    return gridrel.read(network, settings=settings)


def invest(network, budget=10_000, measures=None, **more):
    study = {"network": network, "budget": budget, "frontier": [], "time_limit_s": 30}
    return gridrel.invest(study | {"measures": measures or {"larger": LARGER}} | more)


def offered(network, *, others=None, transfer="dc", years=1, **more):
    actions, notes = read_measures(
        {"larger": LARGER | more} | (others or {}), network, transfer, years
    )
    costs = {action.at: action.price.cost for action in actions if action.measure == "larger"}
    return costs, {note.code: note.values.get("names") for note in notes}


@pytest.fixture
def unproven(monkeypatch):
    """No plans are listed and no single actions swapped, so only whole paths can find a gain."""
    monkeypatch.setattr(stages.Search, "prove", lambda *_: None)
    monkeypatch.setattr(stages.Search, "polish", lambda *_: None)


def test_a_path_is_found_though_no_section_gains_alone(unproven):
    study = invest(two_feeders())
    assert study.base.system["ens_kwh"] - study.plan.value == pytest.approx(80)
    assert study.plan.actions["path"].tolist() == [1, 1]
    (path,) = study.plan.paths.to_dict("records")
    assert path == {
        "sections": ("b0", "b1"),
        "length_km": 3,
        "cost": 3000,
        "worth": pytest.approx(80),
    }


def test_a_shorter_path_restores_a_part(unproven):
    study = invest(two_feeders(b0=300), budget=2500)
    assert study.plan.actions["at"].tolist() == ["b1"]
    assert study.base.system["ens_kwh"] - study.plan.value == pytest.approx(40)


def test_each_section_gets_the_cheapest_conductor_that_serves(unproven):
    small = {"uprate": {"capacity_kw": 350}, "cost_per_km": 600}
    actions = invest(two_feeders(), measures={"larger": LARGER, "small": small}).plan.actions
    assert dict(zip(actions["at"], actions["measure"], strict=True)) == {
        "b0": "larger",
        "b1": "small",
    }


def test_a_path_that_only_an_island_needs_is_found_by_trial(unproven):
    battery = {"id": ["g"], "node": "a2", "output_kw": 900, "grid_forming": True}
    sections = [("a0 s a0", {"failure_rate": 0.1}), "a1 a0 a1", "x a1 x", "a2 x a2", "y a2 y"]
    devices = ["breaker a0 from", "disconnector a1 from"]
    network = sketch(sections, devices, {"a1": 100}, failure_rate=0, length_km=1, capacity_kw=50)
    network = network.replace(generators=pd.DataFrame(battery))
    assert invest(network).plan.paths["sections"].tolist() == [("x", "a2")]


def test_a_path_that_does_not_pay_is_dropped_whole():
    def npv_plan(energy_cost):
        terms = {"energy_cost": energy_cost, "discount_rate": 0, "life_years": 10}
        return invest(two_feeders(), objective="npv", economics=terms).plan

    assert npv_plan(3.7).actions.empty
    assert npv_plan(3.8).value == pytest.approx(10 * 80 * 3.8 - 3000)


@pytest.mark.parametrize(("objective", "ahead", "year"), [("npv", 0, 5), ("ens", 2, 3)])
def test_the_year_in_which_a_path_starts_to_pay(objective, ahead, year):
    """a1 waits from 2 years ahead. That costs 400 × 1.1ⁿ a year, and the path 5,400 / 10."""
    network = two_feeders(450, 337.5, load_growth=0.1, years_ahead=ahead)
    terms = {"energy_cost": 10, "discount_rate": 0, "life_years": 10}
    measures = {"larger": LARGER | {"cost_per_km": 1800}}
    study = invest(network, measures=measures, objective=objective, economics=terms)
    assert study.plan.actions["pays_from_year"].tolist() == [year, year]
    assert study.tables()["paths"].loc[1, ["sections", "pays_from_year"]].tolist() == [
        "b0, b1",
        year,
    ]
    (path,) = json.loads(json.dumps(study.to_dict()))["plan"]["paths"]
    assert (path["path"], path["sections"], path["pays_from_year"]) == (1, ["b0", "b1"], year)
    is_told = "uprate_for_first_year" in [note.code for note in study.assumptions]
    assert is_told == (objective != "npv")


def test_a_part_that_can_wait_has_its_own_year():
    """Each saves 400 × 1.02ⁿ a year. b1 costs 225 a year, and b0, which extends it, 450."""
    terms = {"energy_cost": 10, "discount_rate": 0, "life_years": 10}
    measures = {"larger": LARGER | {"cost_per_km": 2250}}
    study = invest(two_feeders(b0=390, load_growth=0.02), measures=measures, economics=terms)
    assert study.plan.actions.set_index("at")["pays_from_year"].to_dict() == {"b1": 1, "b0": 7}


def test_a_path_that_never_pays_has_no_year():
    study = invest(two_feeders(load_growth=0.01), economics={"energy_cost": 0.01})
    (path,) = study.to_dict()["plan"]["paths"]
    assert (path["pays"], path["pays_from_year"]) == (False, None)


def test_a_year_that_there_was_no_time_to_find_is_not_called_never(monkeypatch):
    monkeypatch.setattr(Horizon, "_study_within", lambda *_: False)
    study = invest(two_feeders(load_growth=0.1), economics={"energy_cost": 2})
    assert study.plan.paths[["pays", "pays_from_year"]].isna().all(axis=None)


def test_by_default_only_what_could_be_a_bottleneck_is_offered():
    assert offered(two_feeders())[0] == {"b0": 2000, "b1": 1000}
    ample = two_feeders(b0=520, b1=420, load_growth=0.03)
    assert offered(ample) == ({}, {"uprate_no_bottleneck": None, "measure_has_no_site": None})
    assert offered(ample, years=20)[0].keys() == {"b0", "b1"}
    line = {"id": "n", "from_node": "end", "to_node": "a1", "capacity_kw": 5}
    switch = {"id": "n", "kind": "disconnector", "section": "n", "end": "to", "normally_open": True}
    new_tie = {"tie": {"cost": 1, "add": {"sections": [line], "devices": [switch]}}}
    assert offered(two_feeders(), others=new_tie)[0].keys() == {"b0", "b1", "spur"}


def test_a_conductor_is_no_transformer_and_is_never_free():
    network = two_feeders()
    network.sections.loc["b0", "kind"] = "transformer"
    network.sections.loc["b1", "length_km"] = 0
    assert offered(network)[1]["uprate_leaves_out"] == ["b0", "b1"]
    assert offered(network, cost=70)[0] == {"b1": 70}
    assert offered(network, cost=70, cost_per_km=0)[0] == {"b0": 70, "b1": 70}
    with pytest.raises(gridrel.InputError, match="no length_km to price by for b1"):
        offered(network, sections=["b1"])


def test_parallel_circuits_are_each_paid_for_and_share_the_ohms():
    network = two_feeders()
    network.sections.loc["b0", "parallel"] = 2
    conductor = {"capacity_kw": 2000, "r_ohm_per_km": 0.1}
    plan = invest(network, measures={"larger": LARGER | {"uprate": conductor}}).plan
    assert plan.actions["cost"].tolist() == [4000, 1000]
    figures = plan.network.sections.loc[["b0", "b1"], ["capacity_kw", "r_ohm", "x_ohm"]]
    assert figures.to_numpy().tolist() == [[2000, 0.1, 0.4], [2000, 0.1, 0.4]]


def test_named_sections_that_are_rated_high_enough_are_passed_over():
    costs, notes = offered(two_feeders(b0=2000), sections=["b0", "spur", "t"])
    assert (list(costs), notes["uprate_no_higher"]) == (["spur"], ["t", "b0"])


def test_under_ideal_transfer_it_is_said_to_gain_nothing():
    study = invest(two_feeders(), transfer="ideal")
    assert study.plan.actions.empty
    assert "uprate_under_ideal" in [note.code for note in study.assumptions]


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ({"uprate": 9000}, "needs the new rating"),
        ({"uprate": {"capacity": 9000}}, "unknown key 'capacity'.*capacity_kw"),
        ({"uprate": {"r_ohm_per_km": 0.1}}, "needs a capacity_kw above 0"),
        ({"uprate": {"capacity_kw": "9 MW"}}, "capacity_kw must be a finite number"),
        ({"uprate": {"capacity_kw": 900, "x_ohm_per_km": -1}}, "x_ohm_per_km must be"),
        ({"uprate": {"capacity_kw": 9}}, "no section rated below 9 kW"),
        ({"sections": ["b9"]}, "unknown section 'b9'"),
    ],
)
def test_a_wrong_measure_is_refused(more, words):
    with pytest.raises(gridrel.InputError, match=words):
        invest(two_feeders(), measures={"larger": LARGER | more})


def test_a_section_takes_one_uprate_beside_a_device_and_an_edit():
    measures = {
        "larger": LARGER | {"sections": "b1"},
        "other": LARGER | {"sections": "b1", "uprate": {"capacity_kw": 900}},
        "recloser": {"place": "recloser", "sections": "b1", "cost": 1},
        "cable": {"change": {"sections": {"id": "b1", "repair_h": 9}}, "cost": 1},
    }
    actions, _ = read_measures(measures, network := two_feeders())
    choices = Variant(network, actions).choices
    number = {action.measure: place for place, action in enumerate(actions)}
    assert choices.rivals_of(number["larger"]) == {number["larger"], number["other"]}
    changed = choices.network_with(set(number.values()) - {number["other"]})
    assert changed.sections.loc["b1", ["capacity_kw", "repair_h"]].tolist() == [2000, 9]
    assert changed.devices.loc["recloser.b1", "section"] == "b1"
