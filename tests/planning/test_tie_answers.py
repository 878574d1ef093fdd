"""The tie study's prices, limits and proposals, on two feeders that can be worked by hand."""

import json

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import gridrel
from gridrel.cli import app
from random_networks import sketch, tie, tied_feeders

ANNUITY = (1 - 1.1**-20) / 0.1
LEVELS = [{"share": 1.0, "hours": 760}, {"share": 0.5, "hours": 8000}]


def two_feeders(*, tied=False, b1_kw=1500, **settings):
    """Only a1 fails. A tie from b2 then spares the 600 kW at a2 4 h, 0.1 times a year."""
    line = {"length_km": 2, "r_ohm": 0.8, "x_ohm": 0.6}
    sections = [
        ("a1 s a1", line | {"failure_rate": 0.1, "capacity_kw": 3000}),
        ("a2 a1 a2", line | {"capacity_kw": 2000}),
        ("b1 s b1", line | {"capacity_kw": b1_kw}),
        ("b2 b1 b2", line | {"capacity_kw": 900, "r_ohm": 1.4, "x_ohm": 0.7}),
        *["t a2 b2"] * tied,
    ]
    devices = ["breaker a1 from", "disconnector a2 from", "breaker b1 from", *[tie("t")] * tied]
    network = sketch(sections, devices, {"a2": 600, "b1": 400}, failure_rate=0)
    points = {"s": (0, 0), "a1": (2000, 0), "a2": (4000, 0), "b1": (2000, 900), "b2": (4000, 500)}
    nodes = pd.DataFrame(points, ["x", "y"]).T.rename_axis("id")
    return gridrel.read(network.replace(nodes=nodes), settings=settings)


def codes(study):
    return {note.code for note in study.assumptions}


def test_a_tie_is_worth_the_energy_that_it_saves():
    row = gridrel.ties(
        two_feeders(tied=True), economics=gridrel.Economics(energy_cost=5)
    ).ties.iloc[0]
    assert row["yearly_saving"] == pytest.approx(600 * 4 * 0.1 * 5)
    assert row["present_saving"] == pytest.approx(1200 * ANNUITY)
    assert np.isnan(row["npv"])


def test_the_loads_own_costs_give_a_saving_too():
    network = two_feeders(tied=True)
    assert "yearly_saving" not in gridrel.ties(network).ties
    network.loads["cost_per_kwh"] = 2
    assert gridrel.ties(network).ties["yearly_saving"].tolist() == pytest.approx([480])


def test_candidates_are_priced_and_ranked_by_npv():
    ends = {"from_node": "a2", "to_node": "b2"}
    candidates = [ends | {"id": "long", "length_km": 3}, ends | {"id": "quoted", "cost": 2500}]
    terms = gridrel.Economics(energy_cost=5, device_cost=1000)
    study = gridrel.ties(two_feeders(), candidates=candidates, economics=terms, cost_per_km=4000)
    assert study.ties["investment"].to_dict() == {"quoted": 2500, "long": 13_000}
    assert study.ties["npv"].tolist() == pytest.approx(1200 * ANNUITY - np.array([2500, 13_000]))
    assert study.ties.index.tolist() == ["quoted", "long"]
    assert {"economic_terms", "candidate_has_no_rating"} <= codes(study)


def test_a_tie_stops_saving_once_the_load_has_outgrown_it():
    """b2 carries 900 kW, which 600 kW at 3% a year passes in the 15th year."""
    terms = gridrel.Economics(energy_cost=5, device_cost=1000)
    study = gridrel.ties(two_feeders(load_growth=0.03), candidates=[("a2", "b2")], economics=terms)
    present = sum(1200 * 1.03**later / 1.1 ** (later + 1) for later in range(14))
    assert study.ties["npv"].iat[0] + 1000 == pytest.approx(present, rel=0.01)
    built = gridrel.ties(two_feeders(tied=True, load_growth=0.03), economics=terms)
    assert built.ties["present_saving"].iat[0] == pytest.approx(present, rel=0.01)


@pytest.mark.parametrize(
    ("length_km", "device_cost", "cost_per_km", "code"),
    [
        (1, None, None, "candidate_has_no_price"),
        (0, None, 10, "candidate_has_no_price"),
        (1, None, 10, "candidate_switch_is_free"),
        (1, 10, None, "candidate_line_is_free"),
        (0, 10, 10, "candidate_has_no_length"),
    ],
)
def test_a_part_with_no_price_is_pointed_out(length_km, device_cost, cost_per_km, code):
    study = gridrel.ties(
        two_feeders(),
        candidates=[{"from_node": "a2", "to_node": "b2", "length_km": length_km}],
        economics=gridrel.Economics(energy_cost=5, device_cost=device_cost),
        cost_per_km=cost_per_km,
    )
    assert code in codes(study)
    assert np.isnan(study.ties["npv"].iat[0]) == (code == "candidate_has_no_price")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"cost_per_km": -1}, "cost_per_km must be"),
        ({"cost_per_km": 5}, "energy cost"),
        ({"economics": 5}, "must be a gridrel.Economics"),
        ({"propose": "far"}, "propose must be"),
        ({"propose": {"within": 1}}, "within"),
    ],
)
def test_wrong_options_are_named(options, words):
    with pytest.raises(gridrel.InputError, match=words):
        gridrel.ties(two_feeders(), **options)


@pytest.mark.parametrize(("settings", "hours"), [({}, 8760), ({"load_levels": LEVELS}, 760)])
def test_a_tie_has_its_hours_at_risk_and_bottlenecks(settings, hours):
    built = gridrel.ties(two_feeders(tied=True, b1_kw=800, **settings))
    new = gridrel.ties(two_feeders(b1_kw=800, **settings), candidates=[("a2", "b2")])
    for study in (built, new):
        assert study.ties[["hours_at_risk", "bottlenecks"]].iloc[0].tolist() == [hours, ("b1",)]
        assert study.tables()["ties"]["bottlenecks"].tolist() == ["b1"]
    ideal = gridrel.ties(two_feeders(tied=True, b1_kw=800, **settings), transfer="ideal")
    assert ideal.ties[["hours_at_risk", "bottlenecks"]].iloc[0].tolist() == [0, ()]


def test_a_bottleneck_goes_with_the_tie_that_it_is_on_the_way_to():
    ends = {"from_node": "a2", "to_node": "s", "length_km": 9}
    candidates = [ends | {"id": "weak", "capacity_kw": 1}, ends | {"id": "ample"}]
    table = gridrel.ties(two_feeders(tied=True, b1_kw=800), candidates=candidates).ties
    assert table["hours_at_risk"].to_dict() == {"t.from": 8760, "ample": 0, "weak": 8760}
    assert table["bottlenecks"].to_dict() == {"t.from": ("b1",), "ample": (), "weak": ()}


@pytest.mark.parametrize("seed", range(4))
def test_a_candidate_has_the_limits_that_it_has_once_built(seed):
    tables = tied_feeders(seed, generators=False)
    tables["sections"]["transfer_h"] = 0
    row, device = tables["sections"].iloc[-1], tables["devices"].index[-1]
    tables["devices"].loc[device, ["end", "operate_h"]] = "to", None
    built = gridrel.ties(gridrel.Network(**tables)).ties.loc[tables["devices"]["id"].iat[-1]]
    rest = {name: tables[name].iloc[:-1] for name in ("sections", "devices")}
    new = gridrel.ties(gridrel.Network(**tables | rest), candidates=[row.to_dict()]).ties.iloc[-1]
    limits = ["hours_at_risk", "bottlenecks"]
    assert new[limits].tolist() == built[limits].tolist()


def test_a_proposed_tie_is_like_the_smaller_line_at_its_ends():
    study = gridrel.ties(two_feeders(), propose={"within_km": 0.6, "km_per_unit": 0.001})
    assert study.ties[["length_km", "candidate"]].to_dict("index") == {
        "a2:b2": {"length_km": 0.5, "candidate": True}
    }
    line = study._with_candidates["a2:b2"].network.sections.loc["a2:b2"]
    assert line[["capacity_kw", "r_ohm", "x_ohm"]].tolist() == pytest.approx([900, 0.35, 0.175])
    assert {"tie_rated_like_lines", "tie_impedance_like_lines", "ties_proposed"} <= codes(study)
    assert "candidate_has_no_rating" not in codes(study)


@pytest.mark.parametrize(("settings", "count"), [({}, 0), ({"coordination": False}, 1)])
def test_no_tie_is_proposed_below_a_fuse(settings, count):
    network = two_feeders(**settings)
    network.devices.loc["a2.from", "kind"] = "fuse"
    study = gridrel.ties(network, propose={"within_km": 0.6, "km_per_unit": 0.001})
    assert len(study.ties) == count


def proposed_line(network, **cells):
    """As `invest` builds it."""
    link = {"tie": {"within_km": 0.6, "km_per_unit": 0.001} | cells, "cost": 1}
    plan = gridrel.invest({"network": network, "budget": 1, "measures": {"link": link}}).plan
    return plan.network.sections.iloc[-1]


def test_so_it_is_in_invest_unless_the_measure_says_otherwise():
    assert proposed_line(two_feeders())["capacity_kw"] == 900
    assert proposed_line(two_feeders(), capacity_kw=5000)["capacity_kw"] == 5000


def test_it_follows_one_circuit_and_the_other_lines_where_its_ends_have_no_rating():
    network = two_feeders()
    network.sections.loc["a2", "parallel"] = 2
    network.sections.loc["b2", "capacity_kw"] = None
    assert proposed_line(network)[["capacity_kw", "r_ohm"]].tolist() == pytest.approx([1000, 0.4])
    network.sections.loc["a2", "capacity_kw"] = None
    assert proposed_line(network)["capacity_kw"] == (3000 + 1500) / 2


def test_the_command_proposes_and_prices(tmp_path):
    gridrel.write(two_feeders(b1_kw=1500), folder := tmp_path / "feeders")
    words = ["ties", str(folder), "--propose", "0.6", "--energy-cost", "5", "--cost-per-km", "4000"]
    row = json.loads(CliRunner().invoke(app, [*words, "--json"]).stdout)["ties"]["a2:b2"]
    assert row["investment"] == pytest.approx(4000 * row["length_km"])
    assert row["npv"] == pytest.approx(row["yearly_saving"] * ANNUITY - row["investment"])
    assert "What it is worth" in CliRunner().invoke(app, words).stdout
