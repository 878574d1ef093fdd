import math

import numpy as np
import pandas as pd
import pytest

import gridrel
from random_networks import guarded, random_tables, sketch, tie
from simulated import YEAR_H, assert_near, laterals, logged_hours, storm


@pytest.mark.parametrize("crews", [1, 2])
def test_the_machine_repairmans_queue(crews):
    machines, rate, repair_h = 6, 20, 100
    load = rate * repair_h / YEAR_H
    weights = [
        math.perm(machines, down) * load**down / math.prod(min(n + 1, crews) for n in range(down))
        for down in range(machines + 1)
    ]
    down, chances = np.arange(machines + 1), np.array(weights) / sum(weights)
    network = laterals(machines, failure_rate=rate, switching_h=0, repair_h=repair_h)
    result = gridrel.simulate(network, years=2000, crews=crews, settings={"momentary_minutes": 0})
    assert_near(result, "saidi", chances @ down / machines * YEAR_H)
    assert_near(result, "saifi", rate * (1 - chances @ down / machines))
    assert_near(result, "crew_wait_h", chances @ np.maximum(down - crews, 0) * YEAR_H)
    assert_near(result, "lolp", 1 - chances[0])


def repairs_by_the_rule(log, crews, repair_h, customers_out):
    """When each fault's repair ends, by a plain search of the queue for each free crew."""
    faults = list(log.groupby("event")[["start_h", "section"]].first().itertuples())
    free_h, ends_h = [0.0] * crews, {}
    while faults:
        now_h = max(min(free_h), faults[0].start_h)
        queue = [fault for fault in faults if fault.start_h <= now_h]
        first = max(queue, key=lambda fault: customers_out(fault.section, now_h - fault.start_h))
        faults.remove(first)
        ends_h[first.Index] = free_h[free_h.index(min(free_h))] = now_h + repair_h
    return pd.Series(ends_h).sort_index()


@pytest.mark.parametrize("crews", [1, 3])
def test_a_free_crew_takes_the_most_customers_and_then_the_oldest(crews):
    """Behind l0 are 50 more customers, whom remote control transfers after 20 h."""
    steady = {"failure_rate": 0}
    network = sketch(
        [*(f"l{n} s x{n}" for n in range(9)), ("b x0 y", steady), ("T y s", steady)],
        [
            *(f"breaker l{n} from" for n in range(9)),
            ("disconnector b from", {"operate_h": 20}),
            tie("T", operate_h=20),
        ],
        {"y": 1} | {f"x{n}": 1 for n in range(9)},
        failure_rate=25,
        repair_h=60,
    )
    network.loads["customers"] = [50, *(1 + n // 2 for n in range(9))]
    log = logged_hours(
        gridrel.simulate(network, years=2, crews=crews, repair="fixed", events=True).events
    )

    def customers_out(section, age_h):
        return 1 + int(section[1]) // 2 + 50 * (section == "l0" and age_h < 20)

    expected_h = repairs_by_the_rule(log, crews, 60, customers_out)
    np.testing.assert_allclose(log.groupby("event")["end_h"].max(), expected_h, atol=1e-5)


@pytest.mark.parametrize(("operate_h", "transfer_h"), [(0.2, 0), (3, 0.5), (None, 0.5), (0.2, 45)])
def test_a_wait_delays_the_crews_switching_but_not_remote_control(operate_h, transfer_h):
    """Each fault on A must do what FMEA gives for times that are longer by its wait."""

    def network(wait_h=0, rate=1):
        steady, busy = {"failure_rate": 0}, {"failure_rate": 60 * (rate > 1), "repair_h": 40}
        times = {"switching_h": 1 + wait_h, "repair_h": 40 + wait_h, "transfer_h": transfer_h}
        built = sketch(
            [("A s a", times), ("B a b", steady), ("T b s", steady), ("C s c", busy)],
            [
                *("breaker A from", "breaker C from"),
                ("disconnector B from", {"operate_h": operate_h}),
                tie("T", operate_h=operate_h),
            ],
            dict.fromkeys("abc", 1),
            failure_rate=rate,
        )
        built.loads["customers"] = [1, 10, 100]
        return built

    log = gridrel.simulate(network(rate=10), years=20, crews=1, repair="fixed", events=True).events
    log = logged_hours(log[log["section"] == "A"]).eval("hours = end_h - start_h")
    waits_h = (log.groupby("event")["hours"].max() - 40).sort_values()
    waits_h = waits_h[waits_h > 0.01]
    for event, wait_h in waits_h.iloc[[0, 1, 2, len(waits_h) // 2, -1]].items():
        steps, expected = log[log["event"] == event], gridrel.fmea(network(wait_h)).system
        hours = steps["customers"] @ steps["hours"]
        assert hours == pytest.approx(expected["customer_hours"], abs=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_crews_that_are_never_short_change_nothing(seed):
    tables = random_tables(seed)
    tables["sections"]["capacity_kw"] = 900
    network, options = gridrel.Network(**tables), {"years": 200, "settings": {"weather": storm()}}
    plenty = gridrel.simulate(network, crews=50, **options).yearly
    assert not plenty.pop("crew_wait_h").any()
    pd.testing.assert_frame_equal(plenty, gridrel.simulate(network, **options).yearly)


def test_staffings_are_compared_on_the_same_faults():
    network, options = (
        laterals(40, failure_rate=0.5),
        {"years": 300, "settings": {"weather": storm()}},
    )
    result = gridrel.simulate(network, crews=[4, 2, 3], **options)
    table, alone = result.staffing, gridrel.simulate(network, crews=3, **options)
    assert (result.crews, list(table.index)) == (2, [2, 3, 4])
    assert table.loc[3, "saidi"] == alone.system["saidi"]
    assert table.loc[3, "saidi_saved"] == pytest.approx(
        result.system["saidi"] - alone.system["saidi"]
    )
    low, high = alone.confidence.loc["saidi"]
    assert (
        0 < table.loc[4, "saidi_saved_margin"] < min(table.loc[4, "saidi_saved"], (high - low) / 2)
    )
    curves = result.worst_storm
    hours = curves.iloc[:-1].mul(np.diff(curves.index), axis=0).sum()
    assert hours["customers_out"] == pytest.approx(40 * result.storms["saidi"].max())
    assert hours["customers_out"] > hours["with_3_crews"] > hours["with_4_crews"] > 0


def test_crews_that_can_never_catch_up_are_warned_of():
    network = sketch([f"{n} s {n}" for n in "ABC"], guarded(*"ABC"), {"A": 1}, failure_rate=1000)
    codes = [
        [note.code for note in gridrel.simulate(network, years=2, crews=crews).assumptions]
        for crews in (1, 2)
    ]
    assert codes[0][0] == "crews_never_catch_up"
    assert "crews_never_catch_up" not in codes[1]


def test_a_hopeless_run_on_tied_feeders_stops_early(monkeypatch):
    monkeypatch.setattr("gridrel.montecarlo.running._MOST_HOPELESS_OVERLAPS", 10)
    monkeypatch.setattr("gridrel.montecarlo.simulator._EVENTS_PER_BLOCK", 100)
    network = gridrel.example()
    network.sections["failure_rate"], network.sections["repair_h"] = 10, 500
    result = gridrel.simulate(network, crews=1)
    assert (result.years, result.partial) == (10, False)
    assert "hopeless_run_stopped" in [note.code for note in result.assumptions]


@pytest.mark.parametrize("crews", [0, 1.5, [], [2, None], "2"])
def test_bad_crews_are_named(crews):
    with pytest.raises(gridrel.InputError, match="crews"):
        gridrel.simulate(laterals(1), crews=crews)


@pytest.mark.parametrize("has_loop", [False, True])  # a loop is solved by the definition
def test_a_repair_that_waits_for_the_transfer_holds_its_crew_and_the_switching_back(has_loop):
    steady = {"failure_rate": 0}
    network = sketch(
        ["A s a", ("B a b", steady), ("T b z", steady), *[("C a b", steady)] * has_loop],
        ["breaker A from", "disconnector B from", tie("T"), *["disconnector C from"] * has_loop],
        {"a": 1, "b": 1},
        sources=["s", "z"],
        failure_rate=300,
        switching_h=1,
        transfer_h=3,
        repair_h=10,
        return_h=0.5,
    )
    settings = {"repair_waits_for_transfer": True}
    result = gridrel.simulate(network, years=2, repair="fixed", events=True, settings=settings)
    log = logged_hours(result.events)
    faults_h = log.groupby("event")["start_h"].min()
    # A section cannot fail again until its repair ends, 13 h after the fault.
    assert 13 <= faults_h.diff().min() < 13.5
    later_h = log["start_h"] - log["event"].map(faults_h)
    assert len(later_h[later_h > 0]) > 300
    np.testing.assert_allclose(later_h[later_h > 0], 13, atol=1e-5)
