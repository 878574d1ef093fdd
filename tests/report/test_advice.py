"""The report of a planning study or a calibration: what it advises, and on what it rests."""

import json
import re
from dataclasses import replace

import pandas as pd
import pytest

import gridrel
from report.pages import Page, parts_of

RECLOSER = {"id": "R", "kind": "recloser", "section": "S2", "end": "from"}
# A recloser in place of D2 spares LA and LC, 500 kW, an hour for each fault on 3.5 km.
SAVED_KWH = 0.065 * 3.5 * 500


def comparison(recloser_cost, **settings):
    study = {
        "network": gridrel.example(),
        "currency": "USD",
        "economics": {"energy_cost": 8, "discount_rate": 0.07},
        "unit_costs": {"recloser": {"cost": recloser_cost, "life_years": 25}},
        "alternatives": {
            "<b>recloser": {"remove": {"devices": ["D2"]}, "add": {"devices": [RECLOSER]}}
        },
    }
    return gridrel.compare(study, settings=settings or None)


def test_a_comparison_opens_with_what_to_build_and_lists_its_prices(tmp_path):
    parts = parts_of(comparison(2_000), tmp_path)
    assert list(parts)[:3] == ["head", "recommendation", "indices"]
    assert re.search(r"\d{4}-\d\d-\d\d · Money in USD", parts["head"])
    advice = parts["recommendation"]
    assert "Choose '<b>recloser'." in advice
    assert f"Investment 2,000 USD Saving {8 * SAVED_KWH:.1f} USD/year" in advice
    assert "1 Recloser S2 2 Remove devices D2" in advice
    for figure in ("6 overhead lines 0.065 1 5", "8 USD", "7.0%", "2,000 USD, lasts 25 years"):
        assert figure in parts["inputs"]


def test_what_does_not_pay_is_advised_only_to_meet_a_limit(tmp_path):
    assert "Build nothing." in parts_of(comparison(50_000), tmp_path)["recommendation"]
    advice = parts_of(comparison(50_000, limits={"saifi": 0.35}), tmp_path)["recommendation"]
    assert re.search(r"Choose .* SAIFI \(1/year\) ✕ 0\.382 0\.325 .* ≤ 0\.35 ✓ met", advice)
    advice = parts_of(comparison(50_000, limits={"saifi": 0.1}), tmp_path)["recommendation"]
    assert re.search(r"Build nothing.* No plan that was studied meets all the limits", advice)


def test_a_placement_advises_the_plan_that_meets_the_limits_and_numbers_its_sites(tmp_path):
    network = gridrel.read(gridrel.example(), settings={"limits": {"saifi": 0.3}})
    prices = gridrel.Economics(energy_cost=1, device_cost=50_000)
    placement = gridrel.place(network, count=3, objective="saifi", economics=prices)
    path = gridrel.write_report(gridrel.fmea(network), tmp_path / "r.html", placement=placement)
    advice = Page(path).parts["recommendation"]
    assert re.search(
        r"Install 2 reclosers.* 1 Recloser S2 .* 50,000 2 Recloser S5 .* 50,000", advice
    )
    data = re.search(r'id="explorer-data">(.*?)</script>', path.read_text(encoding="utf-8"))[1]
    assert json.loads(data)["tables"]["step"]["id"] == ["1", "2"]


def test_maps_of_before_and_after_share_a_scale_and_number_the_sites():
    network = gridrel.example()
    before, plan = gridrel.fmea(network), gridrel.place(network, count=2).plans[1]
    maps = [
        gridrel.plot.feeder(before, compared_with=plan.result),
        gridrel.plot.feeder(plan.result, compared_with=before, proposed=plan.sections),
    ]
    hours = [result.loads["unavailability_h"] for result in (before, plan.result)]
    assert {ax.collections[0].get_clim() for ax in maps} == {(hours[1].min(), hours[0].max())}
    assert [text.get_text() for text in maps[1].texts][:2] == ["1", "2"]


@pytest.mark.parametrize(("lang", "advice"), [("en", "in the order"), ("es", "en el orden")])
def test_an_investment_lists_its_actions_and_what_smaller_budgets_buy(lang, advice, tmp_path):
    measures = {"R": {"place": "recloser", "cost": 25_000, "sections": ["S2", "S5"]}}
    study = gridrel.invest({"network": gridrel.example(), "budget": 60_000, "measures": measures})
    parts = parts_of(study, tmp_path, lang=lang)
    assert re.search(
        rf"{advice} .* 1 R S2 North A .* 25.000 2 R S5 South D .* 25.000", parts["recommendation"]
    )
    assert re.search(r"25.000 1 .* 50.000 2 ", parts["budgets"])
    assert re.search("60.000", parts["inputs"])
    assert not re.search(r"\b(nan|None|inf)\b", " ".join(parts.values()))


def test_an_investment_claims_no_order_or_search_that_it_had_no_time_for(tmp_path):
    measures = {"R": {"place": "recloser", "cost": 25_000, "sections": ["S2", "S5"]}}
    study = gridrel.invest({"network": gridrel.example(), "budget": 60_000, "measures": measures})
    parts = parts_of(study, tmp_path)
    assert "in the order to build" in parts["recommendation"] and "ran out" not in parts["budgets"]
    plan = replace(study.plan, ordered=False)
    frontier = [study.frontier[0], replace(study.frontier[1], searched=False), plan]
    parts = parts_of(replace(study, plan=plan, frontier=frontier), tmp_path)
    assert "in the order to build" not in parts["recommendation"]
    assert re.search(
        r"25,000 1 [^a-z]* no: time ran out before its search 50,000", parts["budgets"]
    )


def test_hours_at_risk_are_shown_only_where_profiles_leave_some(tmp_path):
    network = gridrel.example()
    network.profiles = pd.DataFrame({"day": [1] * 18 + [3] * 3 + [1] * 3})
    network.loads["profile"] = "day"
    for rating_kw, is_shown in (1200, True), (10**6, False):
        network.sections["capacity_kw"] = 10.0**6
        network.sections.loc["S4", "capacity_kw"] = rating_kw
        result = gridrel.fmea(network)
        assert result.hours_at_risk().any(axis=None) == is_shown
        assert ("hours-at-risk" in parts_of(result, tmp_path)) == is_shown


def test_a_calibration_reports_its_skill_and_the_fitted_rates(tmp_path):
    network = gridrel.example()
    record = gridrel.fmea(network).loads.rename_axis("load_id")
    columns = {"interruptions": "failure_rate", "hours": "unavailability_h"}
    fitted = gridrel.calibrate(network, record, columns=columns)
    parts = parts_of(fitted, tmp_path)
    assert " ".join(fitted.verdict) in parts["calibration"]
    assert "The utility's mean" in parts["calibration"]
    assert "_" not in parts["calibration"]  # every column has a label
