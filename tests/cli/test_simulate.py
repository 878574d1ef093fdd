import json

import pandas as pd
import pytest
from typer.testing import CliRunner

import gridrel
from gridrel.cli import app

STORMS = "[weather.storm]\nper_year = 4\nduration_h = 6\nshare_of_faults = 0.6\n"


@pytest.fixture
def simulate(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    gridrel.write(gridrel.example(), "feeder")
    (tmp_path / "storms.toml").write_text(STORMS)

    def run(*arguments):
        arguments = ["simulate", "feeder", "--years", "300", *arguments]
        return CliRunner().invoke(app, arguments, catch_exceptions=False).stdout

    return run


def test_crews_are_compared_and_the_years_and_the_worst_storm_are_saved(simulate, tmp_path):
    options = ["--settings", "storms.toml", "--crews", "2, 1", "--storm-chart", "storm.svg"]
    found = json.loads(simulate(*options, "--out", "out", "--json"))
    assert (found["crews"], list(found["staffing"])) == (1, ["1", "2"])
    assert found["staffing"]["1"]["saidi"] == found["system"]["saidi"]
    assert found["without_major_events"]["saidi"] <= found["system"]["saidi"]
    assert sum(row["saidi_share"] for row in found["weather"].values()) == pytest.approx(1)
    yearly = pd.read_csv("out/yearly.csv")
    assert (len(yearly), yearly["saidi"].mean()) == pytest.approx((300, found["system"]["saidi"]))
    assert list(pd.read_csv("out/worst_storm.csv")) == ["hours", "customers_out", "with_2_crews"]
    assert "2 crews" in (tmp_path / "storm.svg").read_text(encoding="utf-8")
    assert "Crews, on the same faults" in simulate(*options, "--replace")


def test_limits_take_regional_names_and_the_simulations_own_indices(simulate):
    limits = [f"--limit={limit}" for limit in ("DEC=2", "fec=1", "cemi_4=0", "FIC=1", "lole_h=9")]
    found = json.loads(simulate(*limits, "--major-events", "--json"))
    chances, result = found["chance_above_limit"], gridrel.simulate("feeder", years=300, cemi=4)
    for index, most in {"saidi": 2, "saifi": 1, "cemi_4": 0, "lole_h": 9}.items():
        assert chances[index] == result.chance_above(index, most)
    assert chances["load_interruptions"] == pytest.approx(found["system"]["cemi_2"])
    assert "without_major_events" in found
    assert "Each load's chance of breaking a limit" in simulate(*limits)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--crews", "2-4"], "--crews takes whole numbers"),
        (["--repair-cv", "50"], "--repair-cv must be between"),
        (["--storm-chart", "storm.png"], "needs weather"),
        (["--limit", "DEC=8", "--limit", "saidi=7"], "the same index"),
    ],
)
def test_a_bad_flag_is_named(simulate, arguments, cause):
    with pytest.raises(gridrel.InputError, match=cause):
        simulate(*arguments)


def test_the_report_draws_the_worst_storm(simulate, tmp_path):
    result = gridrel.simulate("feeder", years=50, settings="storms.toml")
    gridrel.write_report(gridrel.fmea(result.network), "report.html", simulation=result)
    assert "Customers out in the worst storm" in (tmp_path / "report.html").read_text("utf-8")
