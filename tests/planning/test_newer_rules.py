"""Damage functions, failing sources, planned work, shifting load and islands, in every study."""

from pathlib import Path

import pytest

import gridrel
from random_networks import sketch, tie

ONE_YEAR = {"energy_cost": 1, "discount_rate": 0, "life_years": 1}
HOMES = {"damage": {"homes": {"hours": [0, 1, 5], "cost_per_kw": [1, 10, 18]}}}
NEW_TIE = {
    "sections": [{"id": "n", "from_node": "2", "to_node": "3", "kind": "switch"}],
    "devices": [
        {"id": "n", "kind": "disconnector", "section": "n", "end": "to", "normally_open": True}
    ],
}


def compared(network, edits, **more):
    study = {"network": network, "economics": ONE_YEAR, "alternatives": {"x": edits}}
    return gridrel.compare(study | {"unit_costs": {"tie": 0, "switch": 0, "recloser": 0}} | more)


def savings_of_a_tie(network, **settings):
    """In kWh, by `ties` and by `compare`."""
    by_ties = gridrel.ties(network, candidates=[("2", "3")], settings=settings).ties
    by_compare = compared(network, {"add": NEW_TIE}, settings=settings).alternatives
    return [by_ties.loc["2:3", "ens_saved_kwh"], by_compare.loc["x", "yearly_saving"]]


def two_feeders(first=None):
    sections = [("a s 1", first or {}), "b 1 2", "c r 3"]
    devices = ["breaker a from", "disconnector b from", "breaker c from"]
    return sketch(sections, devices, {"2": 100}, ("s", "r"), failure_rate=0)


def test_a_tie_saves_load_from_a_lost_source():
    network = two_feeders()
    network.sources.loc["s", ["failure_rate", "switching_h", "repair_h"]] = 0.5, 1, 7
    assert savings_of_a_tie(network) == pytest.approx([0.5 * 6 * 100] * 2)


def test_a_tie_saves_load_from_planned_work():
    network = two_feeders({"planned_rate": 2, "planned_h": 3})
    assert savings_of_a_tie(network) == pytest.approx([2 * 3 * 100] * 2)


def test_a_tie_to_a_full_feeder_saves_load_only_if_that_can_shift_its_own():
    sections = [("a s 1", {"failure_rate": 1}), "b 1 2", ("c s 3", {"capacity_kw": 120})]
    devices = ["breaker a from", "disconnector b from", "breaker c from", "disconnector d from"]
    network = sketch(
        [*sections, "d 3 4", "e s 5", "t 4 5"],
        [*devices, "breaker e from", tie("t", "to")],
        {"2": 100, "4": 100},
        failure_rate=0,
    )
    assert savings_of_a_tie(network) == [0, 0]
    assert savings_of_a_tie(network, shift_load=True) == pytest.approx([400, 400])


def test_a_standby_generator_is_priced():
    row = {"id": "g", "node": "2", "grid_forming": True, "output_kw": 150, "start_h": 0.5}
    edits = {"add": {"generators": [row]}, "investment": 50}
    found = compared(two_feeders({"failure_rate": 1}), edits).alternatives
    assert found.loc["x", "npv"] == pytest.approx((5 - 1.5) * 100 - 50)


def test_every_study_prices_by_the_damage_function():
    """Loads 1 and 2 are out for 1 h and 5 h. A recloser spares the first, worth 10 x 100."""
    sections = ["a s 1", ("b 1 2", {"failure_rate": 1})]
    devices = ["breaker a from", "disconnector b from"]
    network = sketch(sections, devices, {"1": 100, "2": 10}, failure_rate=0)
    network.loads["sector"] = "homes"
    network = gridrel.read(network, settings=HOMES | {"defaults": {"load": {"cost_per_kwh": 99}}})
    assert gridrel.run(network).system["interruption_cost"] == pytest.approx(1180)
    simulated = gridrel.simulate(network, years=2000, repair="fixed").system
    assert simulated["interruption_cost"] == pytest.approx(1180 * simulated["saifi"], rel=0.01)
    terms = gridrel.Economics(device_cost=0, **ONE_YEAR)
    placed = gridrel.place(network, count=1, objective="cost", economics=terms).plans[0]
    recloser = {"change": {"devices": {"id": "b.from", "kind": "recloser"}}}
    measures = {"recloser": {"place": "recloser", "cost": 0}}
    study = {"network": network, "objective": "npv", "economics": ONE_YEAR, "measures": measures}
    savings = [
        placed.economics["npv"],
        compared(network, recloser).alternatives.loc["x", "npv"],
        gridrel.invest(study).plan.economics["npv"],
    ]
    assert savings == pytest.approx([1000] * 3)


def test_a_misspelt_sector_is_pointed_out():
    network = two_feeders({"failure_rate": 1})
    network.loads["sector"] = "home"
    codes = {note.code for note in gridrel.fmea(network, settings=HOMES).assumptions}
    assert codes >= {"damage_matches_no_load", "loads_cost_nothing"}


def test_a_new_line_that_never_fails_draws_a_warning():
    comparison = gridrel.compare(Path(__file__).parents[1] / "data" / "planning" / "new_line.toml")
    warning, below_fuses = comparison.warnings
    assert (warning.code, warning.elements) == ("never_fails", ("TIE2",))
    assert (below_fuses.code, below_fuses.elements) == ("uncoordinated_plan", ("T2",))
    assert "new tie, no rates" in warning.message
    saving = comparison.alternatives.loc["new tie, rates of its neighbours", "yearly_saving"]
    assert saving / 6 == pytest.approx(284, abs=0.5)
