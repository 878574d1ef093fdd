"""Load growth in cash flows, against an FMEA of every year."""

import time

import numpy as np
import pytest

import gridrel
from gridrel.analytic.overloads import first_overload
from gridrel.planning.edits import edited
from gridrel.planning.growth import Horizon, growing_annuity
from gridrel.planning.judge import Judge
from random_networks import sketch, tie

TERMS = gridrel.Economics(energy_cost=10, discount_rate=0.08, life_years=20)
WORTH = 1.08 ** -np.arange(1, 21)


def two_feeders(growth=0.03, own=None, **settings):
    """Feeder b, rated 1,000 kW, can take a's two zones of 100 and 200 kW beside its own 400."""
    network = sketch(
        ["a1 s A1", "a2 A1 A2", "a3 A2 A3", ("b1 s B", {"capacity_kw": 1000}), "t A3 B"],
        [
            *("breaker a1 from", "breaker b1 from", "disconnector a2 from"),
            "disconnector a3 from",
            tie("t"),
        ],
        {"A2": 100, "A3": 200, "B": 400},
    )
    network.loads["cost_per_kwh"] = 10.0
    if own is not None:
        network.loads["growth"] = own
    return gridrel.read(network, settings={"load_growth": growth} | settings)


def uprating(capacity_kw):
    return {"change": {"sections": {"id": "b1", "capacity_kw": capacity_kw}}}


def year_by_year(network, index="interruption_cost", years=20):
    """With the loads multiplied by hand, and no growth in the settings."""
    growth = network.loads["growth"].fillna(network.settings.load_growth)
    found = []
    for year in range(years):
        factor = (1 + growth) ** (year + network.settings.years_ahead)
        loads = network.loads.assign(average_kw=network.loads["average_kw"] * factor, growth=0.0)
        found.append(gridrel.fmea(network.replace(loads=loads)).system[index])
    return np.array(found)


CASES = {
    "binds part-way": ({}, 5000),
    "pays in two years only": ({}, 1060),
    "load falls": ({"growth": -0.04}, 600),
    "rates differ": ({"own": [0.12, -0.05, None]}, 1500),
    "starts later": ({"years_ahead": 6}, 1200),
}


@pytest.mark.parametrize("case", CASES)
def test_the_present_value_of_savings_is_within_one_percent(case):
    options, capacity_kw = CASES[case]
    network = two_feeders(**options)
    changed = edited(network, uprating(capacity_kw))
    expected = year_by_year(network) - year_by_year(changed)
    found = Horizon(Judge(network, "dc"), 20).savings(changed, TERMS)
    assert expected.any()
    assert found @ WORTH == pytest.approx(expected @ WORTH, rel=0.01)


def test_years_in_which_no_rating_comes_to_bind_need_no_fmea():
    studied = []

    class Counting(Horizon):
        def system(self, changed, later, plan=None):
            studied.append(later)
            return super().system(changed, later)

    network = two_feeders(0.01)
    horizon = Counting(Judge(network, "dc"), 20)
    assert horizon.indices()["ens_kwh"].to_numpy() == pytest.approx(
        year_by_year(network, "ens_kwh")
    )
    assert studied == [0, 19]
    assert growing_annuity(network, TERMS) == pytest.approx(1.01 ** np.arange(20) @ WORTH)


def test_savings_that_time_left_unstudied_are_called_estimates():
    network = two_feeders()
    horizon, changed = Horizon(Judge(network, "dc"), 20), edited(network, uprating(5000))
    horizon.savings(changed, TERMS)
    assert "years_estimated" not in [note.code for note in horizon.assumptions()]
    horizon.savings(changed, TERMS, stop=time.monotonic())
    assert "years_estimated" in [note.code for note in horizon.assumptions()]
    rough = horizon.indices(stop=time.monotonic())["ens_kwh"].to_numpy()
    assert rough == pytest.approx(rough[0] * 1.03 ** np.arange(20))


@pytest.mark.parametrize(
    ("options", "year"),
    [
        ({"growth": 0.1}, 11),  # 400 × 1.1¹⁰ is the first above 1,000
        ({"growth": 0.1, "years_ahead": 4}, 7),
        ({"growth": 0.1, "years_ahead": 12}, 1),
        ({"growth": 0, "own": [None, None, 0.1]}, 11),
        ({"growth": 0.03}, None),
    ],
)
def test_the_first_year_of_overload(options, year):
    assert first_overload(two_feeders(**options), 20) == (year and (year, ("b1",)))


def test_a_cash_flow_takes_a_saving_for_each_year():
    terms = gridrel.Economics(discount_rate=0.25, life_years=2)
    found = terms.appraise(100, [50, 125])
    assert found[["yearly_saving", "npv"]].tolist() == pytest.approx([50, 20])
    with pytest.raises(gridrel.InputError, match="3 figures"):
        terms.cash_flow(100, [1, 2, 3])


@pytest.mark.parametrize("case", CASES)
def test_a_growing_loads_npv_is_the_year_by_year_sum(case):
    options, capacity_kw = CASES[case]
    network, larger = two_feeders(**options), uprating(capacity_kw) | {"investment": 700}
    alternatives = {"same": {}, "larger": larger}
    study = gridrel.compare({"network": network, "economics": TERMS, "alternatives": alternatives})
    before, after = year_by_year(network), year_by_year(study.results["larger"].network)
    row = study.alternatives.loc["larger"]
    assert row["npv"] == pytest.approx((before - after) @ WORTH - 700)
    assert row["total_cost"] == pytest.approx(after @ WORTH + 700)
    assert row["yearly_saving"] == pytest.approx(before[0] - after[0])
    assert study.by_year("interruption_cost")["larger"].to_numpy() == pytest.approx(after)


def test_compare_says_when_each_alternative_is_first_overloaded():
    alternatives = {"same": {}, "larger": uprating(1500), "ample": uprating(9000)}
    study = {"network": two_feeders(0.1), "economics": TERMS, "alternatives": alternatives}
    comparison = gridrel.compare(study)
    years = comparison.alternatives["first_overload_year"]
    assert years.dropna().to_dict() == {"same": 11, "larger": 15}
    assert any("breaks a rating in year 11" in note for note in comparison.assumptions)


def test_what_changes_nothing_saves_exactly_nothing():
    alternatives = {"idle": uprating(5000)}
    study = {"network": two_feeders(0.01), "economics": TERMS, "alternatives": alternatives}
    assert gridrel.compare(study).alternatives.loc["idle", "npv"] == 0


def test_a_slow_late_year_is_given_up_for_both_networks(monkeypatch):
    """With it known for only one of them, the saving would be the fall from that year to year 1."""
    network, now = two_feeders(growth=0.1), [0.0]
    horizon, system, later = Horizon(Judge(network, "dc"), 20), Horizon.system, []

    def slow(self, changed, year, plan=None):
        later.extend([year] * bool(year))
        now[0] += 10 * bool(year)
        return system(self, changed, year, plan)

    monkeypatch.setattr(Horizon, "system", slow)
    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    assert not horizon.savings(network.replace(), TERMS, stop=15).any()
    assert (later, horizon.was_cut_short) == ([19], True)
