import math

import numpy as np
import pytest

import gridrel
from random_networks import guarded, random_tables, sketch, tie
from simulated import YEAR_H, assert_near, laterals, logged_hours, storm, with_rare_faults


@pytest.mark.parametrize("seed", range(6))
def test_planned_work_and_loss_of_supply_agree_with_fmea(seed):
    tables = random_tables(seed)
    sections = with_rare_faults(tables)
    tables["sections"] = sections.assign(
        planned_rate=0.01, planned_h=6, capacity_kw=900 * (1 + seed)
    )
    tables["sources"] = tables["sources"].assign(failure_rate=0.05, switching_h=0.5, repair_h=3)
    network = gridrel.Network(**tables)
    result, expected = gridrel.simulate(network, years=30_000, seed=seed), gridrel.fmea(network)
    for index in ("saifi", "saidi", "ens_kwh", "planned_saifi", "planned_saidi"):
        assert_near(result, index, expected.system[index])
    by_feeder = result.feeders["planned_saidi"].fillna(0) @ result.feeders["customers"]
    assert by_feeder / result.feeders["customers"].sum() == pytest.approx(
        result.system["planned_saidi"]
    )


def test_work_on_one_of_two_lines_meets_only_the_faults_that_come_during_it():
    """The work lasts exactly 8 h, so the two overlap until it ends or the repair does."""
    network = sketch(
        [("P1 s a", {"planned_rate": 20, "failure_rate": 0}), ("P2 s a", {"planned_rate": 20})],
        guarded("P1", "P2"),
        {"a": 1},
        failure_rate=5,
        switching_h=0,
        repair_h=10,
        planned_h=8,
    )
    result = gridrel.simulate(network, years=2000, settings={"momentary_minutes": 0})
    rate = 20 * (1 - math.exp(-5 * 8 / YEAR_H))
    assert_near(result, "saifi", rate)
    assert_near(result, "saidi", rate * 10 * (1 - 10 / 8 * (1 - math.exp(-8 / 10))))


@pytest.mark.parametrize("lines", [["P1 s a", "P2 s a", "P3 s a"], ["P1 s a", "P2 b a", "P3 s b"]])
def test_two_parts_of_a_loop_are_never_worked_on_at_once(lines):
    network = sketch(
        lines, guarded("P1", "P2", "P3"), {"a": 1}, failure_rate=0, planned_rate=20, planned_h=100
    )
    assert gridrel.simulate(network, years=10).system["saifi"] == 0


def test_work_waits_for_faults_on_its_feeder_and_on_tied_ones_only():
    """Work is done on a lateral of A. B is tied to A, and C is not."""
    work = {"failure_rate": 0, "planned_rate": 30, "planned_h": 1}
    steady = {"failure_rate": 0}
    network = sketch(
        [
            *((f"{n} s {n}", steady) for n in "ABC"),
            *(f"l{n} {n} x{n}" for n in "ABC"),
            ("T A B", steady),
            ("W A w", work),
        ],
        [*(f"fuse {n} from" for n in ("A", "B", "C", "lA", "lB", "lC", "W")), tie("T")],
        dict.fromkeys(("xA", "xB", "xC", "w"), 1),
        failure_rate=10,
        repair_h=100,
    )
    log = logged_hours(gridrel.simulate(network, years=20, events=True).events)
    starts_h = log.loc[log["planned"], "start_h"].to_numpy()[:, None]
    during = {
        name: (
            (rows["start_h"].to_numpy() < starts_h) & (starts_h < rows["end_h"].to_numpy())
        ).sum()
        for name, rows in log[~log["planned"]].groupby("section")
    }
    assert (during["lA"], during["lB"]) == (0, 0)
    assert during["lC"] > 30


def test_work_waits_for_normal_weather_and_is_all_done():
    """Storms take half the time, so half the jobs start together, at the end of one."""
    network = laterals(300, failure_rate=0, planned_rate=0.2, planned_h=2)
    settings = {"weather": storm(per_year=20, duration_h=219)}
    result = gridrel.simulate(network, years=100, settings=settings, events=True)
    assert result.system["planned_saifi"] == pytest.approx(0.2, rel=0.06)
    assert 0.3 < np.mean(result.events["start"].duplicated(keep=False)) < 0.5


def test_work_that_can_never_be_done_is_warned_of():
    network = sketch(
        ["P1 s a", "P2 s a"], guarded("P1", "P2"), {"a": 1}, planned_rate=100, planned_h=100
    )
    notes = gridrel.simulate(network, years=10).assumptions
    assert "work_never_catches_up" in [note.code for note in notes]
