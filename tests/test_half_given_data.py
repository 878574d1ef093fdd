"""Data on outages, weather and islands that a study cannot use as given is never passed over."""

import numpy as np
import pandas as pd
import pytest

import gridrel
from random_networks import sketch

STORM = {"per_year": 2, "duration_h": 6, "share_of_faults": 0.5}
SUN = pd.DataFrame({"hour": range(24), "sun": [0] * 8 + [1] * 8 + [0] * 8})


def feeder(**generator):
    network = sketch(
        ["H s h", "A h a", ("Q s q", {"failure_rate": 0})],
        ["breaker H from", "disconnector A from", "breaker Q from"],
        {"h": 50, "a": 100, "q": 10},
    )
    if not generator:
        return network
    row = {"id": "G", "node": "a", "output_kw": 100, "grid_forming": True} | generator
    return network.replace(generators=pd.DataFrame([row]), profiles=SUN)


def codes(result):
    return {note.code for note in result.assumptions}


@pytest.mark.parametrize(
    ("code", "lacking", "whole"),
    [
        ("planned_work_lacks_rate", {"planned_h": 4}, {"planned_h": 4, "planned_rate": 1}),
        (
            "planned_work_fills_the_year",
            {"planned_h": 480, "planned_rate": 20},
            {"planned_h": 8, "planned_rate": 20},
        ),
    ],
)
def test_planned_work_that_cannot_be_meant_is_pointed_out(code, lacking, whole):
    assert code in codes(gridrel.fmea(feeder(), settings={"elements": {"A": lacking}}))
    assert code not in codes(gridrel.fmea(feeder(), settings={"elements": {"A": whole}}))


@pytest.mark.parametrize(("rate", "is_noted"), [({}, True), ({"failure_rate": 0}, False)])
def test_a_source_with_times_and_no_rate_is_pointed_out(rate, is_noted):
    result = gridrel.fmea(feeder(), settings={"defaults": {"source": {"repair_h": 3} | rate}})
    assert ("sources_lack_rate" in codes(result)) == is_noted


@pytest.mark.parametrize("kind", ["cable", "line"])
def test_weather_that_reaches_no_section_is_pointed_out(kind):
    result = gridrel.fmea(feeder(), settings={"weather": {"storm": STORM | {"kinds": [kind]}}})
    assert ("weather_felt_by_none" in codes(result)) == (kind == "cable")


@pytest.mark.parametrize("per_year", [0.01, 2])
def test_a_run_too_short_for_its_weather_says_so(per_year):
    settings = {"weather": {"storm": STORM | {"per_year": per_year}}}
    result = gridrel.simulate(feeder(), years=20, settings=settings)
    assert ("too_few_spells" in codes(result)) == (per_year < 1)


@pytest.mark.parametrize(
    ("generator", "expected"),
    [
        ({"start_h": 0}, {"generator_never_stops"}),
        ({"profile": "sun"}, {"fmea_ignores_output_profile"}),
        ({"energy_kwh": 100}, set()),
    ],
)
def test_an_island_that_is_taken_to_last_through_the_night_says_so(generator, expected):
    assert codes(gridrel.fmea(feeder(**generator))) - codes(gridrel.fmea(feeder())) == expected


def test_a_load_with_only_a_peak_is_said_to_drain_no_battery():
    network = feeder(energy_kwh=100)
    loads = network.loads.assign(peak_kw=network.loads["average_kw"], average_kw=np.nan)
    assert "loads_drain_no_battery" in codes(gridrel.fmea(network.replace(loads=loads)))


def test_a_sources_zone_counts_its_losses():
    source = {"failure_rate": 2, "switching_h": 1, "repair_h": 3}
    zones = gridrel.fmea(feeder(), settings={"defaults": {"source": source}}).zones
    assert zones.loc[zones["kind"] == "source", "failure_rate"].tolist() == [2]


def test_an_alternative_that_ends_planned_work_has_none():
    study = {
        "network": feeder(),
        "settings": {"elements": {"Q": {"planned_rate": 1, "planned_h": 3}}},
        "economics": {"energy_cost": 1},
        "alternatives": {
            "as it is": {},
            "live": {"change": {"sections": {"id": "Q", "planned_rate": 0}}},
        },
    }
    planned_saidi = gridrel.compare(study).alternatives["planned_saidi"]
    assert planned_saidi["live"] == 0 < planned_saidi["as it is"]


def test_a_load_that_is_never_out_has_no_negative_zero():
    network = sketch(
        ["H s h", "A h a", "B a b", *[(f"{n} s {n}x", {"failure_rate": 0}) for n in "PQ"]],
        ["disconnector A from", "disconnector B from", *[f"breaker {n} from" for n in "HPQ"]],
        dict.fromkeys(("h", "a", "b", "Px", "Qx"), 10),
        failure_rate=2,
    )
    sections = network.sections
    for order in (sections, sections[::-1]):
        for seed in range(4):
            loads = gridrel.simulate(network.replace(sections=order), years=20, seed=seed).loads
            assert not np.signbit(loads[["unavailability_h", "ens_kwh"]]).any(axis=None)
