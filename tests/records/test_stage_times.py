"""`fit_rates` on logs that tell the stages of their faults. Expected means are worked by hand."""

import pandas as pd
import pytest
from typer.testing import CliRunner

import gridrel
from gridrel.cli import app

OUTAGES = {
    "start": ["13/01/2021 10:00", "05/03/2021 23:30"],
    "end": ["13/01/2021 14:00", "06/03/2021 05:30"],
    "customers": [50, 20],
}
STAGES = ["notice_h", "prepare_h", "locate_h"]
IN_HOURS = {"notice_h": [0.25, 0.75], "prepare_h": [0.5, 1.0], "locate_h": [1.0, 2.0]}


def fitted(outages=OUTAGES, **columns):
    history = gridrel.history(pd.DataFrame(outages | columns), customers=100)
    return history.fit_rates(length_km=10)


def codes(fit):
    return [note.code for note in fit.assumptions if note.code.startswith("stage")]


@pytest.mark.parametrize(
    "columns",
    [
        IN_HOURS,
        {"notice (min)": [15, 45], "prepare_min": [30, 60], "locate (min)": [60, 120]},
        {
            "Tiempo de conocimiento (min)": [15, 45],
            "Tiempo de preparación (min)": [30, 60],
            "Tiempo de localización (min)": [60, 120],
        },
        {
            "Call time": ["13/01/2021 10:15", "06/03/2021 00:15"],
            "Dispatch time": ["13/01/2021 10:45", "06/03/2021 01:15"],
            "Fault found": ["13/01/2021 11:45", "06/03/2021 03:15"],
        },
        {"noticed": ["10:15", "00:15"], "prepare_h": [0.5, 1], "located": ["11:45", "03:15"]},
    ],
)
def test_stages_as_durations_or_moments_give_the_switching_time(columns):
    fit = fitted(**columns)
    times = fit.kinds.loc["line", [*STAGES, "switching_h", "repair_h"]].tolist()
    assert times == pytest.approx([0.5, 0.75, 1.5, 2.75, 5])
    assert fit.settings.defaults["line"]["switching_h"] == pytest.approx(2.75)
    assert codes(fit) == ["stages_fitted"]


def test_a_log_with_no_stages_has_no_such_columns():
    assert not fitted().kinds.columns.isin([*STAGES, "fix_h", "found_h"]).any()


def test_the_repair_may_end_after_the_last_customer_is_back():
    line = fitted(**IN_HOURS, fix_h=[6.25, 1.0]).kinds.loc["line"]
    assert line[["fix_h", "repair_h"]].tolist() == pytest.approx([3.625, (8 + 6) / 2])


def test_an_event_in_steps_counts_its_stages_once():
    steps = {name: [*cells, cells[0]] for name, cells in (OUTAGES | IN_HOURS).items()}
    steps["end"][2] = "13/01/2021 12:00"
    assert fitted(steps, event=["a", "b", "a"]).kinds.loc["line", "switching_h"] == 2.75


def test_the_time_found_is_enough_but_one_stage_is_not():
    assert fitted(located=["11:00", "01:30"]).kinds.loc["line", "switching_h"] == 1.5
    fit = fitted(locate_h=[1, 2])
    assert fit.kinds.loc["line", "locate_h"] == 1.5
    assert pd.isna(fit.kinds.loc["line", "switching_h"])
    assert codes(fit) == ["stages_incomplete"]


def test_no_time_of_notice_is_a_listed_guess():
    fit = fitted(prepare_h=[0.5, 1], locate_h=[1, 2])
    assert fit.kinds.loc["line", "switching_h"] == 2.25
    assert codes(fit) == ["stages_fitted", "stages_without_notice"]


def test_minutes_under_a_header_of_hours_are_not_used():
    fit = fitted(**{name: [60 * h for h in hours] for name, hours in IN_HOURS.items()})
    assert codes(fit) == ["stages_doubtful"]
    assert fit.settings == fitted().settings


def test_one_fault_out_of_order_is_left_out():
    fit = fitted(dispatched=["10:30", "02:00"], located=["11:00", "01:00"])
    assert fit.kinds.loc["line", "switching_h"] == 1
    assert codes(fit) == ["stages_left_out", "stages_fitted"]


@pytest.mark.parametrize(
    "columns",
    [
        {"located": ["pole 12", "north"]},
        {"dispatched": [True, False]},
        {"located": ["01/13/2021 11:00", "01/14/2021 11:00"]},
        {"locate_h": ["1 to 2", "-4"]},
        {"Localización": ["Ocaña", "Ábrego"]},
    ],
)
def test_bad_stages_change_no_recorded_index_and_no_fit(columns):
    plain, other = (
        gridrel.history(pd.DataFrame(OUTAGES | c), customers=100) for c in ({}, columns)
    )
    assert other.system.equals(plain.system)
    assert other.suspects.empty
    assert other.fit_rates(length_km=10).settings == plain.fit_rates(length_km=10).settings
    assert len(other.assumptions) > len(plain.assumptions)


def test_the_command_shows_and_saves_them(tmp_path):
    log, saved = tmp_path / "log.csv", tmp_path / "rates.toml"
    pd.DataFrame(OUTAGES | IN_HOURS).to_csv(log, index=False, sep=";", decimal=",")
    options = f"--customers 100 --length-km 10 --fit {saved.as_posix()}".split()
    assert "Fitted stages" in CliRunner().invoke(app, ["history", str(log), *options]).stdout
    assert "switching_h = 2.75" in saved.read_text()


def two_spans(**columns):
    """A recloser divides 3 km from 9 km, so at 3 km/h their faults take 0.5 and 1.5 h to find."""
    sections = {"id": ["a", "b"], "from_node": ["S", "A"], "to_node": ["A", "B"]}
    times = {"length_km": [3, 9], "failure_rate": 1, "switching_h": 1, "repair_h": 2}
    devices = {"id": ["k", "r"], "kind": ["breaker", "recloser"], "section": ["a", "b"]}
    return gridrel.Network(
        pd.DataFrame(sections | times | columns),
        pd.DataFrame(devices | {"end": "from"}),
        pd.DataFrame({"id": ["L"], "node": "B", "customers": 100, "average_kw": 10}),
        pd.DataFrame({"id": ["grid"], "node": "S"}),
    )


def test_a_network_with_a_patrol_counts_the_search_once():
    history = gridrel.history(pd.DataFrame(OUTAGES | IN_HOURS), customers=100)
    network = two_spans(patrol_km_per_h=3)
    fit = history.fit_rates(network)
    assert fit.kinds.loc["line", "switching_h"] == 2.75
    assert fit.settings.elements["a"]["switching_h"] == pytest.approx(2.75 - 1.25)
    assert gridrel.fmea(network, settings=fit.settings).system["caidi"] == pytest.approx(5)

    too_slow = history.fit_rates(two_spans(patrol_km_per_h=1))
    assert "patrol_longer_than_logged" in [note.code for note in too_slow.assumptions]


def test_a_fit_to_a_length_says_that_the_patrol_would_count_twice():
    settings = {"defaults": {"line": {"patrol_km_per_h": 3}}}
    history = gridrel.history(pd.DataFrame(OUTAGES), customers=100, settings=settings)
    notes = history.fit_rates(length_km=12).assumptions
    assert "fitted_times_hold_patrol" in [note.code for note in notes]
