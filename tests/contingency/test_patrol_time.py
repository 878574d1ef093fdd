"""The patrol in the tables, in FMEA's other results and in simulation, against closed forms."""

import pytest

import gridrel
from gridrel import InputError, Settings
from random_networks import guarded, sketch, tie

PATROL = {"length_km": 10, "patrol_km_per_h": 5}  # each section adds 1 h


def feeder(*devices, **common):
    """A fault on a or b is found in 2 h, unless a device divides them."""
    lines = ["a s n", "b n m", ("t m r", {"length_km": 0, "failure_rate": 0})]
    devices = ["breaker a from", tie("t"), *(devices or ["disconnector b from"])]
    return sketch(lines, devices, {"n": 100, "m": 100}, ["s", "r"], **PATROL | common)


def with_patrol_in_its_times(network, hours=2):
    times = {name: network.sections[name] + hours for name in ("switching_h", "repair_h")}
    return network.replace(sections=network.sections.assign(patrol_km_per_h=None, **times))


def codes(network):
    return [note.code for note in network.assumptions]


def test_a_permanent_fault_is_switched_and_repaired_later():
    assert gridrel.fmea(feeder()).times().to_numpy().ravel() == pytest.approx([7, 3, 3, 7])
    assert "at most 2.00 h" in feeder().assumptions[0]


def test_temporary_faults_planned_work_and_lost_sources_need_no_search():
    network = feeder(failure_rate=0, temporary_rate=1, planned_rate=1, planned_h=3)
    network.sources[["failure_rate", "switching_h", "repair_h"]] = 0.5, 0.25, 2
    plain = with_patrol_in_its_times(network, 0)
    assert gridrel.fmea(network).system.equals(gridrel.fmea(plain).system)


def test_the_steps_of_a_switching_plan_wait_for_the_search():
    found, expected = (
        gridrel.fmea(each).switching_plan("a").steps
        for each in (feeder(), with_patrol_in_its_times(feeder()))
    )
    assert found == expected and found[-1].time_h == 3


@pytest.mark.parametrize("weather", [{}, {"storm": {"per_year": 9, "duration_h": 20}}])
def test_two_faults_overlap_for_longer(weather):
    storms = {name: w | {"share_of_faults": 0.5, "repair_factor": 3} for name, w in weather.items()}
    pair = sketch(["a s n", "b s n"], guarded("a", "b"), {"n": 1}, failure_rate=5, **PATROL)
    found, expected = (
        gridrel.fmea(each, order=2, settings=Settings(weather=storms)).system["saidi"]
        for each in (pair, with_patrol_in_its_times(pair, 1))
    )
    assert found == pytest.approx(expected, rel=1e-12) and found > 0


def test_a_section_that_is_repaired_once_found_is_still_a_cut():
    network = sketch(["a s n"], ["breaker a from"], {"n": 1}, switching_h=0, repair_h=0, **PATROL)
    assert gridrel.cut_sets(network, "n") == [("a",)]


def test_the_patrol_is_a_fixed_time_that_holds_a_crew_in_any_weather():
    """The same random numbers must give the same years as times that include the patrol."""
    storm = {"per_year": 9, "duration_h": 20, "share_of_faults": 0.5, "repair_factor": 3}
    settings = Settings(crews=1, weather={"storm": storm})
    network = feeder(failure_rate=30)
    found, expected = (
        gridrel.simulate(each, years=30, seed=1, repair="exponential", settings=settings).system
        for each in (network, with_patrol_in_its_times(network))
    )
    assert found["saidi"] == pytest.approx(expected["saidi"], rel=1e-9)


def test_a_default_speed_is_given_to_lines_that_cannot_fail_too():
    network = feeder(patrol_km_per_h=None)
    network.sections.loc["b", "failure_rate"] = 0
    settings = Settings(defaults={"line": {"patrol_km_per_h": 5}})
    assert gridrel.fmea(network, settings=settings).times().loc["a", "n"] == pytest.approx(7)


@pytest.mark.parametrize(
    "settings",
    [
        {"defaults": {"line": {"indicator": True}}},
        {"elements": {"b": {"indicator": "sí"}}},
        {"rules": [{"where": {"id": "b"}, "set": {"indicator": True}}]},
    ],
)
def test_settings_give_indicators(settings, tmp_path):
    gridrel.write(gridrel.read(feeder(), settings=Settings(**settings)), tmp_path)
    assert gridrel.fmea(tmp_path).times().loc["a", "n"] == pytest.approx(6)


@pytest.mark.parametrize("speed", [0, -3, 1e-300])
def test_a_speed_must_be_positive(speed):
    given = {"patrol_km_per_h": speed}
    with pytest.raises(InputError, match="not a positive speed"):
        feeder(**given)
    for settings in (
        {"defaults": {"line": given}},
        {"elements": {"a": given}},
        {"rules": [{"where": {"id": "a"}, "set": given}]},
    ):
        with pytest.raises(InputError, match="not a positive speed"):
            gridrel.read(feeder(), settings=Settings(**settings))


def test_spanish_headers_and_other_units_are_read(tmp_path):
    gridrel.write(feeder(), tmp_path)
    (tmp_path / "sections.csv").write_text(
        "id;from_node;to_node;length_km;Velocidad de patrullaje (mph);Indicador de falla\n"
        "a;s;n;10;2,5;no\nb;n;m;10;2,5;Sí\nt;m;r;;;\n",
        encoding="cp1252",
    )
    sections = gridrel.read(tmp_path).sections
    assert sections["patrol_km_per_h"]["b"] == pytest.approx(4.02336)
    assert sections["indicator"].tolist() == [False, True, None]


def test_a_search_that_may_count_twice_or_not_at_all_is_pointed_out():
    staged = {"switching_h": None, "notice_h": 0.2, "prepare_h": 0.3, "locate_h": 0.5}
    assert "patrol_and_locate" in codes(feeder(**staged))
    assert "patrol_and_locate" not in codes(feeder(**staged | {"locate_h": 0}))
    assert codes(feeder(**staged, patrol_km_per_h=None)) == []
    assert codes(feeder(indicator=True, patrol_km_per_h=None)) == ["indicators_lack_patrol"]
    assert codes(feeder(length_km=None)) == ["patrol_lacks_length"]
