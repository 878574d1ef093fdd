"""Every folder with an expected.json is a case with published or hand-worked results."""

import json
from pathlib import Path

import pytest

import gridrel

ROOT = Path(__file__).parents[2]
EXPECTED = [*ROOT.glob("case_studies/**/expected.json"), *ROOT.glob("tests/data/*/expected.json")]
CASES = sorted(path for path in EXPECTED if "system" in json.loads(path.read_text()))


def assert_matches(result, expected, tolerance, ens_tolerance):
    for index, value in expected["system"].items():
        allowed = ens_tolerance if index == "ens_kwh" else tolerance
        assert result.system[index] == pytest.approx(value, abs=allowed), index
    for load, values in expected.get("loads", {}).items():
        assert result.loads.loc[load, list(values)].to_dict() == pytest.approx(
            values, abs=tolerance
        )
    for section, letters in expected.get("states", {}).items():
        assert "".join(result.states().loc[section]) == letters, section


@pytest.mark.parametrize("path", CASES, ids=lambda path: "/".join(path.parts[-3:-1]))
def test_case_gives_its_expected_results(path):
    expected = json.loads(path.read_text())
    tolerances = expected["tolerance"], expected.get("ens_tolerance", expected["tolerance"])
    assert_matches(gridrel.fmea(path.parent), expected, *tolerances)
    ideal = expected.get("with_ideal_transfer", expected)
    assert_matches(gridrel.fmea(path.parent, transfer="ideal"), ideal, *tolerances)


def test_no_case_went_missing():
    assert len(CASES) >= 14


def test_rbts_bus_2_with_transformers_replaced_in_10_hours():
    network = gridrel.read(ROOT / "case_studies/rbts/bus2")
    network.sections.loc[network.sections["kind"] == "transformer", "repair_h"] = 10
    system = gridrel.fmea(network).system
    assert system["saidi"] == pytest.approx(0.77, abs=0.005)
    assert system["ens_kwh"] == pytest.approx(8844, abs=0.5)
