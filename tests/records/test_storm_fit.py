"""The logs here are drawn without the simulation, spell by spell."""

import numpy as np
import pandas as pd
import pytest

import gridrel

START = pd.Timestamp("2001")


def drawn_log(years, share_of_faults, seed=1):
    """100 faults a year. Storms come 5 times a year, last 10 h and double the time to fix."""
    random, rows, now_h = np.random.default_rng(seed), [], 0.0
    while now_h < years * 8760:
        for mean_h, share, fixing_h in ((1742, 1 - share_of_faults, 3), (10, share_of_faults, 6)):
            hours = random.exponential(mean_h)
            for _ in range(random.poisson(20 * share * hours / mean_h)):
                rows.append((now_h + random.uniform(0, hours), 1 + random.exponential(fixing_h)))
            now_h += hours
    log = pd.DataFrame(rows, columns=["start", "duration_h"]).query("start < @years * 8760")
    start = (START + pd.to_timedelta(log["start"], "h")).dt.round("s")
    return log.assign(start=start, customers=50, cause="permanent")


def fitted(log):
    return gridrel.history(log, customers=5000).fit_rates(length_km=1000)


def codes(fit):
    return {getattr(note, "code", None) for note in fit.assumptions}


def test_known_storms_are_given_back():
    fit = fitted(drawn_log(80, 0.4))
    storm = fit.settings.weather["storm"]
    known = {"per_year": 5, "duration_h": 10, "share_of_faults": 0.4, "repair_factor": 2}
    assert {name: storm[name] for name in known} == pytest.approx(known, rel=0.12)
    assert fit.settings.defaults["line"]["repair_h"] == pytest.approx(4, rel=0.05)
    assert fit.kinds.loc["line", "repair_h"] == pytest.approx(1 + 3 * 1.4, rel=0.05)


def test_faults_that_come_evenly_give_no_storms():
    fit = fitted(drawn_log(20, 0))
    assert not fit.settings.weather
    assert "too_few_storms" in codes(fit)


def test_a_short_log_says_so():
    fit = fitted(drawn_log(1, 0.4))
    assert not fit.settings.weather
    assert "log_too_short_for_storms" in codes(fit)


def test_with_no_times_of_day_the_major_event_days_are_counted():
    log = drawn_log(20, 0.4)
    log = log.assign(start=log["start"].dt.floor("D"), event=range(len(log)))
    history = gridrel.history(log, customers=5000)
    storm = history.fit_rates(length_km=1000).settings.weather["storm"]
    assert storm["duration_h"] >= 24
    assert 0 < storm["per_year"] <= len(history.major_event_days) / 20


def test_planned_work_is_shared_among_the_sections_by_length():
    network = gridrel.example()
    network.sections["length_km"] = [1.0, 3, 0, 0, 0, 0]
    days = pd.date_range("2020-01-05", periods=12, freq="60D")
    log = pd.DataFrame({"start": days, "duration_h": [2, 4] * 6, "customers": 9, "planned": True})
    log.loc[:1, "planned"] = False
    fit = gridrel.history(log, customers=100).fit_rates(network)
    sections = gridrel.read(network, settings=fit.settings).sections
    assert sections["planned_rate"][:2].tolist() == pytest.approx([1.25, 3.75])
    assert sections["planned_h"][:2].tolist() == [3, 3]
    assert "planned_work_needs_network" in codes(fitted(log))
    assert "too_little_planned_work" in codes(fitted(log[:5]))
