"""The top of the page says nothing that the rest of it, or the screen, takes back."""

import re
from dataclasses import replace

import pandas as pd
import pytest

import gridrel
from gridrel.report.fuller_study import FullerStudy
from gridrel.report.wording import Wording
from planning.test_conclusion import TUTORIAL
from report.pages import parts_of

STORM = {"per_year": 2, "duration_h": 3, "share_of_faults": 0.8}


@pytest.fixture(scope="module")
def tutorial():
    return gridrel.invest({"network": gridrel.example(), **TUTORIAL})


def test_the_page_and_the_screen_say_that_the_plan_does_not_pay(tutorial, tmp_path, capsys):
    from gridrel.cli.investing import _show

    top = parts_of(tutorial, tmp_path)["recommendation"]
    _show(tutorial)
    screen = " ".join(capsys.readouterr().out.split())
    conclusion = " ".join(tutorial.conclusion)
    assert "does not pay" in conclusion and conclusion in top and conclusion in screen
    assert "Investment 29,500 USD Bought again 19,500 USD every 4 years Saving" in top
    assert "NPV −9,314 USD ✕ It does not pay" in top
    assert "payback" not in top and "Carry out" not in top


def test_one_crew_breaks_a_limit_that_fmea_meets(tmp_path):
    settings = {"limits": {"saidi": 12.5, "load_hours": 20}, "weather": {"storm": STORM}}
    network = gridrel.read(gridrel.example(), settings=settings)
    network.sections["failure_rate_per_km"] *= 10
    result, simulation = gridrel.fmea(network), gridrel.simulate(network, years=300, crews=[1, 3])
    assert result.system["saidi"] < 12.5 < simulation.system["saidi"]
    parts = parts_of(result, tmp_path, simulation=simulation)
    assert "Meets limit" not in parts["indices"]
    mean = f"{simulation.system['saidi']:.2f}"
    assert re.search(rf"SAIDI {mean} h/year .*? Breaks limit .*? By FMEA: 11\.62", parts["indices"])
    wait_h = simulation.system["crew_wait_h"] / simulation.weather["faults"].sum()
    for part in "indices", "simulation":
        assert f"With 1 crew, a fault waits {wait_h:.2f} h" in parts[part]
    assert f"✕ {simulation.feeders['saidi'].max():.2f}" in parts["feeders"]
    storms = simulation.weather.loc["storm"]
    assert f"{storms['saidi']:.2f} {storms['saidi_share']:.1%}" in parts["simulation"]
    assert re.search(r"Hours without supply \(h\) ≤ 20 .* 1 crew .* 3 crews", parts["simulation"])
    assert "not checked here" not in parts["assumptions"]


def test_noise_does_not_overrule_fmea_and_crews_left_out_are_named():
    network = gridrel.example()
    simulation, result = gridrel.simulate(network, years=100), gridrel.fmea(network)
    between = (simulation.system["saidi"] + result.system["saidi"]) / 2
    result = gridrel.fmea(network, settings={"limits": {"saidi": between}})
    study = FullerStudy(result, simulation)
    assert study.result is result
    assert "no more than the chance" in study.reasons(Wording("en")).sentences[-1]
    result = gridrel.fmea(network, settings={"limits": {"saidi": 2}, "crews": 1})
    reasons = FullerStudy(result, None).reasons(Wording("en"))
    assert reasons.is_alert and "no fault waits" in reasons.sentences[0]


def test_a_calibration_with_no_skill_says_so_first(tmp_path):
    network = gridrel.read(gridrel.example(), settings={"limits": {"saidi": 6}})
    record = pd.DataFrame({"load_id": network.loads.index, "interruptions": 3, "hours": 7})
    fitted = gridrel.calibrate(network, record)
    assert not fitted.has_skill
    parts = parts_of(fitted, tmp_path)
    assert list(parts)[1] == "no-skill" and "No skill for interruptions" in parts["no-skill"]
    assert re.search(r"SAIFI recorded .* SAIFI predicted .* North 400 3\.00 ", parts["feeders"])
    assert "Recorded: 7.00 ✕ broken" in parts["indices"]


def test_an_unproven_search_is_not_called_exact(tmp_path):
    placement = gridrel.place(gridrel.example(), count=1)
    plan = replace(placement.plans[0], optimal=False, bound=0.9 * placement.plans[0].value)
    parts = parts_of(placement.base, tmp_path, placement=replace(placement, plans=[plan]))
    assert "exact" not in " ".join(parts.values())
    assert re.search(
        r"It is not proven best.* Recloser S2 North A 2\.00 150", parts["recommendation"]
    )
    assert "exact" not in repr(replace(placement, plans=[plan])) and "exact" in repr(placement)


@pytest.fixture(scope="module")
def tight():
    """A fault on S1 moves LB, 300 kW, onto South, whose head has room for 100."""
    network = gridrel.read(gridrel.example(), settings={"load_growth": 0.03})
    network.sections["capacity_kw"] = 5000.0
    network.sections.loc["S4", "capacity_kw"] = 1300.0
    measures = {"cable": {"uprate": {"capacity_kw": 4000}, "cost_per_km": 100}}
    study = {"network": network, "objective": "npv", "economics": {"energy_cost": 8}}
    prices = gridrel.Economics(energy_cost=8)
    ties = gridrel.ties(network, years=10, economics=prices)
    return gridrel.invest(study | {"measures": measures}), ties


def test_bottlenecks_growth_and_uprates_have_their_parts(tight, tmp_path):
    study, ties = tight
    parts = parts_of(study, tmp_path, ties=ties)
    assert re.search(r"1 section or source needs .* S4 1,300 1,500 .* S1$", parts["bottlenecks"])
    # 1,200 kW pass 1,300 after three years of growth.
    assert re.search(r"grows by 3\.0% a year.* in year 4.* Year 20 .* without TIE", parts["growth"])
    assert re.search(r"Pays from year 1 S4 4\.00 400\.0 [\d,.]+ 1$", parts["uprates"])
    assert re.search(r"Bottlenecks .* TIE existing 8,760 S4", parts["ties"])


def test_spanish_has_no_raw_names_and_one_style_of_number(tight, tmp_path):
    study, ties = tight
    placement = gridrel.place(study.base.network, count=1, method="greedy")
    text = " ".join(parts_of(study, tmp_path, ties=ties, placement=placement, lang="es").values())
    assert re.findall(r"\b(?:ens_kwh|saidi|saifi|moneda|money|with|without|nan)\b", text) == []
    assert re.findall(r"\d,\d|\d%|(?<![.\d])\d{5}", text) == []
