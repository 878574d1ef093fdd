"""FMEA over the year on real nets, and under AC limits, against simulation."""

import runpy
from pathlib import Path

import numpy as np
import pytest

import gridrel

ESMERALDAS = Path(__file__).parents[2] / "case_studies" / "esmeraldas"
FIGURES = ["saidi", "ens_kwh"]


def simbench_grid(name, factor):
    net = pytest.importorskip("simbench").get_simbench_net(f"1-MV-{name}--2-sw")
    network = gridrel.read(net)
    network.loads[["average_kw", "peak_kw"]] *= factor
    return network


def assert_limits_cost_what_simulation_finds(network, transfer, years):
    """Both simulations meet the same faults, so their difference is what the limits cause."""
    expected = [gridrel.fmea(network, transfer=one).system[FIGURES] for one in (transfer, "ideal")]
    limited, ideal = (
        gridrel.simulate(network, transfer=one, years=years, seed=1, repair="fixed").yearly[FIGURES]
        for one in (transfer, "ideal")
    )
    caused, margin = (limited - ideal).mean(), 1.96 * (limited - ideal).std() / np.sqrt(years)
    assert (margin < 0.25 * caused).all()
    assert ((expected[0] - expected[1] - caused).abs() < margin).all()


@pytest.mark.parametrize("name", ["semiurb", "rural"])
@pytest.mark.thorough
def test_simbench_grids_with_ratings_that_bind(name):
    assert_limits_cost_what_simulation_finds(simbench_grid(name, 3), "dc", 3000)


def test_a_few_hours_stand_for_the_year_under_ac():
    net = runpy.run_path(str(ESMERALDAS / "study.py"))["build_net"]()
    network = gridrel.read(net, settings=ESMERALDAS / "settings.toml")
    assert_limits_cost_what_simulation_finds(network, "ac", 1500)
    result = gridrel.fmea(network, transfer="ac")
    assert any("12 representative hours" in note for note in result.assumptions)
    plans = result.switching_plans()
    assert plans["hours_at_risk"].between(1, 8759).any()
    assert plans["highest_loading_percent"].max() <= 100


def test_the_picture_shows_the_share_of_days_at_risk():
    result = gridrel.fmea(ESMERALDAS / "Master.dss", settings=ESMERALDAS / "settings.toml")
    at_risk = result.switching_plans()["hours_at_risk"]
    ax = gridrel.plot.hours_at_risk(result, at_risk.idxmax(), lang="es")
    assert ax.collections[0].get_array().sum() / 100 / 12 * 365 == pytest.approx(at_risk.max())
    assert ax.get_title("left").startswith(f"Falla en {at_risk.idxmax()}: ")
