"""The two lines are from Billinton and Allan, Reliability Evaluation of Power Systems, 8.6."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import gridrel
from random_networks import guarded, random_tables, sketch
from simulated import YEAR_H, assert_near, laterals, logged_hours, storm

MEAN_RATE = (0.2 * 200 + 40 * 2) / 202
BOOK_STORMS = {"per_year": YEAR_H / 202, "duration_h": 2, "share_of_faults": 80 / 202 / MEAN_RATE}


def two_lines(**more):
    times = {"failure_rate": MEAN_RATE, "switching_h": 0, "repair_h": 10} | more
    return sketch(["P1 s a", "P2 s a"], guarded("P1", "P2"), {"a": 1}, **times)


def test_two_lines_in_two_kinds_of_weather_match_the_exact_markov_chain():
    settings = {"weather": {"storm": BOOK_STORMS}, "momentary_minutes": 0}
    result = gridrel.simulate(two_lines(), years=200_000, settings=settings)
    assert_near(result, "saifi", 6.529e-3)
    assert_near(result, "saidi", 3.265e-2)


def test_second_order_fmea_matches_the_books_table():
    def indices(network, **settings):
        return gridrel.fmea(network, order=2, settings=settings).system[["saifi", "saidi"]]

    steady = indices(two_lines())
    assert steady.tolist() == pytest.approx([8.06e-4, 4.03e-3], rel=2e-3)
    stormy = indices(two_lines(), weather={"storm": BOOK_STORMS})
    assert stormy.tolist() == pytest.approx([6.529e-3, 3.265e-2], rel=2e-3)
    added = indices(two_lines(planned_rate=1, planned_h=8)) - steady
    assert added.tolist() == pytest.approx([1.08e-3, 4.82e-3], rel=5e-3)


def test_second_order_fmea_agrees_with_simulation_where_storms_slow_repairs():
    weather = storm(repair_factor=3, duration_h=24, share_of_faults=0.4)
    weather["heat"] = {"per_year": 2, "duration_h": 100, "share_of_faults": 0.3}
    network = gridrel.read(
        two_lines(failure_rate=2), settings={"weather": weather, "momentary_minutes": 0}
    )
    result, expected = gridrel.simulate(network, years=30_000), gridrel.fmea(network, order=2)
    for index in ("saifi", "saidi"):
        assert_near(result, index, expected.system[index])


def test_weather_keeps_a_radial_feeders_mean_and_widens_its_spread():
    network = laterals(60, failure_rate=0.1)
    calm = gridrel.simulate(network, years=5000)
    stormy = gridrel.simulate(
        network, years=5000, settings={"weather": storm(per_year=1, duration_h=100)}
    )
    assert stormy.system["saidi"] == pytest.approx(gridrel.fmea(network).system["saidi"], rel=0.03)
    assert stormy.yearly["saidi"].std() > 1.4 * calm.yearly["saidi"].std()
    assert stormy.percentiles.loc["saidi", "p95"] > 1.2 * calm.percentiles.loc["saidi", "p95"]


def test_each_weather_has_its_share_of_the_faults_of_its_kinds_and_its_repair_time():
    network = laterals(200, failure_rate=0.01)
    network.sections["kind"] = ["overhead", "cable"] * 100
    weather = storm(share_of_faults=0.6, repair_factor=3)
    weather["flood"] = {"per_year": 3, "duration_h": 20, "share_of_faults": 0.5, "kinds": ["cable"]}
    result = gridrel.simulate(network, years=15_000, settings={"weather": weather})
    table = result.weather
    assert table["faults"].tolist() == pytest.approx([0.9, 0.6, 0.5], rel=0.04)
    assert table["spells"].tolist()[1:] == pytest.approx([4, 3], rel=0.02)
    assert (table["saidi"] / table["saifi"]).tolist() == pytest.approx([5, 13, 5], rel=0.04)
    assert table["saidi"].sum() == pytest.approx(result.system["saidi"])
    assert_near(result, "saidi", gridrel.fmea(result.network).system["saidi"])


def test_times_to_restore_follow_the_log():
    """All faults come in storms, which are weeks apart."""
    settings = {"weather": storm(per_year=1, share_of_faults=1), "crews": 2}
    result = gridrel.simulate(
        laterals(100, failure_rate=0.2), years=12, settings=settings, events=True
    )
    log = logged_hours(result.events)
    by_storm = log.groupby((log["start_h"].diff() > 150).cumsum() + 1)
    assert len(by_storm) == len(result.storms) > 5
    for number, rows in by_storm:
        row, times_h = result.storms.loc[number], np.sort([*rows["start_h"], *rows["end_h"]])
        out = np.array([((rows["start_h"] <= t) & (t < rows["end_h"])).sum() for t in times_h])
        assert (row["faults"], row["peak_customers"]) == (len(rows), out.max())
        began_h = times_h[-1] - row["restore_all_h"]
        assert began_h <= times_h[0] <= rows["start_h"].max() <= began_h + row["duration_h"]
        for name, left in (("restore_50_h", 0.5), ("restore_90_h", 0.1)):
            back_h = times_h[np.flatnonzero(out > left * out.max() + 1e-9)[-1] + 1]
            assert row[name] == pytest.approx(back_h - began_h, abs=1e-5)


def test_major_event_days_are_those_that_history_finds_in_the_log():
    """Three years from 2001 have no leap day, so both count the same days."""
    network, settings = laterals(300, failure_rate=1), {"weather": storm(share_of_faults=0.3)}
    result = gridrel.simulate(network, years=3, settings=settings, events=True)
    recorded = gridrel.history(result.events, customers=300, period=(2001, 2003))
    assert len(recorded.major_event_days) > 3
    np.testing.assert_allclose(
        result.major_event_days[["saidi", "threshold_h"]], recorded.major_event_days, rtol=1e-4
    )
    ordinary, indices = result.without_major_events, ["saifi", "saidi", "ens_kwh"]
    expected = recorded.without_major_events.system[indices]
    np.testing.assert_allclose(ordinary.system[indices], expected, rtol=1e-4)
    assert ordinary.loads["unavailability_h"].mean() == pytest.approx(ordinary.system["saidi"])


def test_without_weather_major_event_days_are_told_from_the_same_years():
    network = laterals(30, failure_rate=2, switching_h=0.1)
    result = gridrel.simulate(network, precision=0.02, repair="lognormal", repair_cv=3)
    left_out = result.major_event_days.groupby("year")["saidi"].sum()
    gap = result.yearly["saidi"] - result.without_major_events.yearly["saidi"]
    assert len(left_out) > 10
    np.testing.assert_allclose(gap, left_out.reindex(gap.index, fill_value=0), atol=1e-9)


def test_a_simulated_log_gives_back_its_storms_and_its_planned_work():
    known = {"per_year": 5, "duration_h": 12, "share_of_faults": 0.4, "repair_factor": 2}
    network = laterals(400, failure_rate=0.2, planned_rate=0.05, planned_h=3)
    network.sources[["failure_rate", "switching_h", "repair_h"]] = 10.0, 0.1, 0.2
    log = gridrel.simulate(network, years=100, settings={"weather": {"storm": known}}, events=True)
    fit = gridrel.history(log.events, customers=400).fit_rates(network)
    found = fit.settings.weather["storm"]
    assert {name: found[name] for name in known} == pytest.approx(known, rel=0.15)
    sections = gridrel.read(network, settings=fit.settings).sections
    columns = ["failure_rate", "repair_h", "planned_rate", "planned_h"]
    assert sections[columns].mean().tolist() == pytest.approx([0.2, 5, 0.05, 3], rel=0.08)


def test_one_seed_gives_one_stormy_result_on_any_workers(monkeypatch):
    monkeypatch.setattr("gridrel.montecarlo.simulator._EVENTS_PER_BLOCK", 200)
    tables = random_tables(5)
    tables["sections"] = tables["sections"].assign(capacity_kw=900, planned_rate=0.1, planned_h=4)
    network = gridrel.read(gridrel.Network(**tables), settings={"weather": storm(), "crews": 1})
    one = gridrel.simulate(network, years=200)
    with ThreadPoolExecutor(2) as pool:
        others = [
            gridrel.simulate(network, years=200, **how)
            for how in ({"workers": 3}, {"executor": pool})
        ]
    for other in others:
        for name in ("yearly", "loads", "storms", "weather", "worst_storm"):
            pd.testing.assert_frame_equal(
                getattr(other, name), getattr(one, name), check_exact=True
            )


def test_weather_that_no_section_feels_is_reported():
    network = laterals(2, kind="cable")
    result = gridrel.simulate(network, years=20, settings={"weather": storm()})
    assert result.assumptions[0].code == "weather_felt_by_none"


@pytest.mark.parametrize("lacks", ["faults", "customers"])
def test_a_stormy_study_of_a_network_that_lacks_something(lacks):
    network = laterals(2, failure_rate=float(lacks != "faults"))
    network.loads["customers"] = int(lacks != "customers")
    result = gridrel.simulate(network, years=9, crews=[1, 2], settings={"weather": storm()})
    for table in (result.storms, result.worst_storm, result.major_event_days):
        assert table.empty
    assert result.without_major_events.system["ens_kwh"] == result.staffing.loc[1, "ens_kwh"]
    assert result.weather["ens_kwh"].sum() == pytest.approx(result.system["ens_kwh"])
