"""Recurring costs, lives, currency, and what each alternative is worth against doing nothing."""

import tomllib
from pathlib import Path

import pytest

import gridrel
from random_networks import sketch

DATA = Path(__file__).parents[1] / "data" / "planning"
FUSE = {"add": {"devices": [{"id": "f", "kind": "fuse", "section": "b", "end": "from"}]}}


def study_in(name):
    values = tomllib.loads((DATA / name).read_text(encoding="utf-8"))
    return values | {"network": DATA / values["network"]}


def fused(price, **more):
    network = sketch(["a s 1", "b 1 2"], ["breaker a from"], {"1": 100, "2": 100})
    terms = {"energy_cost": 1, "discount_rate": 0, "life_years": 10, "upkeep": 0.01, "salvage": 0.2}
    study = {"network": network, "economics": terms, "unit_costs": {"fuse": price, "pole": 1000}}
    return gridrel.compare(study | {"alternatives": {"x": FUSE}} | more)


def test_trimming_is_bought_again_and_has_no_salvage():
    study = study_in("recurring_cost.toml")
    study["unit_costs"]["trimming_km"] = {"cost": 3_000, "every_years": 4}
    row = gridrel.compare(study).alternatives.loc["trimming"]
    assert row["total_cost"] - row["present_interruption_cost"] == pytest.approx(60_129, abs=0.5)
    assert row[["investment", "present_upkeep", "present_salvage"]].tolist() == [22_500, 0, 0]


def test_only_the_edit_with_no_price_is_pointed_out():
    notes = gridrel.compare(DATA / "recurring_cost.toml").assumptions
    (note,) = (note for note in notes if note.code == "edit_has_no_price")
    assert "'automation'" in note
    assert "operate_h" in note


def test_a_free_battery_is_pointed_out_unless_it_is_said_to_be_free():
    battery = {"add": {"generators": [{"id": "b", "node": "2", "output_kw": 50}]}}
    notes = fused(0, alternatives={"x": battery, "y": battery | {"investment": 0}}).assumptions
    assert [note.values["name"] for note in notes if note.code == "edit_has_no_price"] == ["x"]


@pytest.mark.parametrize(
    ("terms", "renewals", "upkeep", "salvage"),
    [
        ({}, 0, 10, 20),
        ({"life_years": 5}, 100, 10, 40),
        ({"life_years": 4}, 200, 10, 20 + 20 + 60),  # the third is half used
        ({"life_years": 40, "salvage": 0, "upkeep": 0.02}, 0, 20, 75),
        ({"every_years": 1}, 900, 0, 0),
    ],
)
def test_an_item_has_its_own_life(terms, renewals, upkeep, salvage):
    row = fused({"cost": 100, **terms}).alternatives.loc["x"]
    costs = row[["present_renewals", "present_upkeep", "present_salvage", "total_cost"]].tolist()
    total = 100 + renewals + upkeep - salvage + 1500
    assert costs == pytest.approx([renewals, upkeep, salvage, total])


def test_what_every_alternative_buys_is_not_held_against_any():
    row = fused(100, buy={"pole": 1}).alternatives.loc["x"]
    assert row["investment"] == 1100
    worth = row[["yearly_saving", "npv", "payback_years"]].tolist()
    assert worth == pytest.approx([50, 500 - 100 - 10 + 20, 100 / 49])


@pytest.mark.parametrize(
    ("price", "cause"),
    [
        ({"cost": -1}, "fuse.cost must be a finite number, 0 or more"),
        ({"every_years": 4}, "fuse.cost must be"),
        ({"cost": 1, "every_year": 4}, "did you mean 'every_years'"),
        ({"cost": 1, "every_years": 0}, "whole number from 1"),
        ({"cost": 1, "every_years": 2, "life_years": 4}, "give one of them"),
        ({"cost": 1, "upkeep": 2}, "for 2%, give 0.02"),
    ],
)
def test_a_bad_price(price, cause):
    with pytest.raises(gridrel.InputError, match=cause):
        fused(price)


def test_there_is_one_currency():
    in_pesos = gridrel.Settings(currency="MXN")
    comparison = fused(1, settings=in_pesos)
    assert comparison.economics.currency == "MXN"
    assert any("in MXN" in note for note in comparison.assumptions)
    with pytest.raises(gridrel.InputError, match="in USD and the settings in MXN"):
        fused(1, settings=in_pesos, currency="USD")


def test_a_candidate_tie_takes_the_defaults_as_in_compare():
    network = sketch(
        [("a s 1", {"failure_rate": 1}), "b 1 2", "c s 3"],
        ["breaker a from", "disconnector b from", "breaker c from"],
        {"2": 100},
        failure_rate=0,
    )
    settings = gridrel.Settings(defaults={"disconnector": {"success": 0.5}})
    study = gridrel.ties(network, candidates=[("2", "3")], settings=settings)
    assert study.ties.loc["2:3", "ens_saved_kwh"] == pytest.approx(200)
