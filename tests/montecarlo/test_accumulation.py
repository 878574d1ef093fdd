import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gridrel
from gridrel.contingency.intervals import INTERVAL, Outcomes
from gridrel.contingency.outages import SCENARIO
from gridrel.montecarlo.columns import FIRST_THRESHOLD, RATIOS
from gridrel.montecarlo.events import EVENT, INTERRUPTION
from gridrel.montecarlo.interruptions import interruptions_of
from gridrel.montecarlo.tallies import moments_of
from random_networks import guarded, sketch
from simulated import assert_near, laterals


def test_overlapping_outages_merge_as_they_do_zone_by_zone():
    random, zone_count = np.random.default_rng(0), 30
    outages = np.zeros(400, INTERRUPTION)
    outages["start_h"], outages["length_h"] = (
        random.uniform(0, 500, 400),
        random.exponential(4, 400),
    )
    bounds = np.sort([random.choice(zone_count + 1, 2, replace=False) for _ in outages])
    outages["first_zone"], outages["stop_zone"] = bounds.T
    none = np.zeros(0, np.int64)
    outcomes = Outcomes(none, np.zeros(0), none, none, np.zeros(0, INTERVAL))
    merged = interruptions_of(
        np.zeros(0, EVENT), np.zeros(0, SCENARIO), outcomes, outages, zone_count
    )
    for zone in range(zone_count):
        expected = []
        for start_h, length_h, _, first, stop in sorted(outages.tolist()):
            if first <= zone < stop and expected and start_h <= expected[-1][1]:
                expected[-1][1] = max(expected[-1][1], start_h + length_h)
            elif first <= zone < stop:
                expected.append([start_h, start_h + length_h])
        own = merged[(merged["first_zone"] <= zone) & (zone < merged["stop_zone"])]
        found = np.column_stack((own["start_h"], own["start_h"] + own["length_h"]))
        np.testing.assert_allclose(found, expected)


def test_each_loads_chance_of_breaking_its_limits_matches_the_closed_forms():
    network = laterals(2, switching_h=0, repair_h=2)
    network.sections["failure_rate"] = rates = [1, 3]
    limits = {"DIC": 7, "FIC": 3, "DMIC": 5}
    result = gridrel.simulate(
        network, years=40_000, settings={"limits": limits, "momentary_minutes": 0}
    )
    counts = np.arange(1, 40)
    for rate, (_, load) in zip(rates, result.loads.iterrows(), strict=True):
        hours = stats.poisson.pmf(counts, rate) @ stats.gamma.sf(7, counts, scale=2)
        expected = [hours, stats.poisson.sf(3, rate), 1 - math.exp(-rate * math.exp(-5 / 2))]
        found = load[["hours_limit_chance", "interruptions_limit_chance", "longest_limit_chance"]]
        assert found.tolist() == pytest.approx(expected, abs=0.008)
        assert found.max() < load["any_limit_chance"] < found.sum()


def test_each_loads_margins_are_those_of_its_compound_poisson_years():
    network = laterals(3, switching_h=0, repair_h=2)
    network.sections["failure_rate"] = rates = np.array([1, 3, 0.5])
    loads = gridrel.simulate(network, years=40_000, settings={"momentary_minutes": 0}).loads
    # An exponential repair of 2 h has a mean square of 8.
    for column, variance in (
        ("failure_rate_margin", rates),
        ("unavailability_margin_h", 8 * rates),
    ):
        np.testing.assert_allclose(loads[column], 1.96 * np.sqrt(variance / 40_000), rtol=0.03)


def test_a_limit_that_is_only_reached_is_not_broken():
    network, limits = laterals(1, failure_rate=1), {"load_longest_h": 5, "load_hours": 10}
    loads = gridrel.simulate(network, repair="fixed", settings={"limits": limits}).loads
    assert loads["longest_limit_chance"].item() == 0
    assert loads["hours_limit_chance"].item() == pytest.approx(stats.poisson.sf(2, 1), abs=0.01)
    assert "interruptions_limit_chance" not in loads


def test_a_limit_adds_the_threshold_that_it_names():
    settings = {"limits": {"cemi_4": 0.1, "celid_2.5h": 0.1}}
    system = gridrel.simulate(laterals(1), years=10, settings=settings).system
    assert {"cemi_3", "cemi_4", "celid_2.5h"} <= set(system.index)


def test_damage_is_priced_at_the_sampled_durations():
    """Only the hours past 5 cost anything. FMEA's 5 h are free, but a sampled repair runs over."""
    network = laterals(2, failure_rate=1, temporary_rate=2, switching_h=0, repair_h=5)
    network.loads[["sector", "cost_per_kwh"]] = pd.DataFrame(
        {"sector": "shop", "cost_per_kwh": [None, 3.0]}, network.loads.index
    )
    damage = {"shop": {"hours": [0, 5, 6], "cost_per_kw": [0.5, 0.5, 10.5]}}
    result = gridrel.simulate(network, years=20_000, settings={"damage": damage})
    by_function = 3 * 0.5 + 10 * 5 / math.e
    assert_near(result, "interruption_cost", by_function + 3 * 5)
    by_feeder = result.feeders["interruption_cost"]
    assert by_feeder.sum() == pytest.approx(result.system["interruption_cost"])
    assert by_feeder.tolist() == pytest.approx([by_function, 15], rel=0.05)


def test_an_outage_that_cuts_off_no_load_is_no_loss_of_load():
    network = sketch(["A s a", ("B s b", {"failure_rate": 5})], guarded("A", "B"), {"a": 1})
    result = gridrel.simulate(network, years=20_000, repair="fixed")
    assert_near(result, "loss_frequency", 0.1)
    assert result.system["loss_duration_h"] == pytest.approx(5, abs=0.01)  # the repair


@pytest.mark.parametrize("years", [1, 32, 100])
def test_the_moments_of_the_years_are_those_of_a_matrix_product(years):
    rows = np.random.default_rng(years).random((years, FIRST_THRESHOLD + 2))
    moments, products = moments_of(rows), rows.T @ rows
    assert moments[-1] == pytest.approx(rows.sum(axis=0))
    assert np.diag(moments) == pytest.approx(np.diag(products))
    for one, other in RATIOS:
        assert moments[one, other] == moments[other, one] == pytest.approx(products[one, other])
