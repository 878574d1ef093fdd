import pytest

import gridrel
from random_networks import sketch

STORM = {"per_year": 4, "duration_h": 6, "share_of_faults": 0.3}


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"crews": 0}, "crews must be a whole number"),
        ({"crews": 1.5}, "crews must be a whole number"),
        ({"weather": STORM}, r"such as \[weather.storm\]"),
        ({"weather": {"storm": {"per_year": 4}}}, "lacks duration_h and share_of_faults"),
        ({"weather": {"storm": STORM | {"share_of_faults": 30}}}, "fraction from 0 to 1"),
        ({"weather": {"storm": STORM | {"duration_h": 0}}}, "duration_h must be .* above 0"),
        ({"weather": {"storm": STORM | {"duration_h": 2190}}}, "no normal weather"),
        ({"weather": {"storm": STORM | {"per_year": 1e6, "duration_h": 1e-3}}}, "the most is"),
        ({"weather": {"storm": STORM | {"kinds": ["overheads"]}}}, "did you mean 'overhead'"),
        ({"weather": {"storm": STORM | {"kinds": 3}}}, "must list kinds"),
        ({"weather": {"storm": STORM | {"repair_facter": 2}}}, "did you mean 'repair_factor'"),
        ({"weather": {"normal": STORM}}, "another name"),
        ({"weather": {"a": STORM, "b": STORM | {"share_of_faults": 0.8}}}, "add up to 1.1"),
        ({"limits": {"DEC": 8, "saidi": 7}}, "the same index"),
        ({"limits": {"cemi_3": 5}}, "a share of the customers"),
        ({"limits": {"eir": 0.99}}, "give eens_kwh instead"),
    ],
)
def test_an_impossible_setting_is_named(settings, cause):
    with pytest.raises(gridrel.InputError, match=cause):
        gridrel.Settings(**settings)


def test_limits_take_regional_names():
    given = {"TIU": 90, "FEC": 2, "DMIC": 4, "CEMI-4": 0.1, "celid_6": 0.2}
    assert gridrel.Settings(limits=given).limits == {
        "saidi": 1.5,
        "saifi": 2,
        "load_longest_h": 4,
        "cemi_4": 0.1,
        "celid_6h": 0.2,
    }


def test_fmea_takes_the_mean_repair_time_and_says_what_it_leaves_out():
    network = sketch(
        ["A s a", ("B s b", {"kind": "cable"})], ["fuse A from", "fuse B from"], {"a": 1, "b": 1}
    )
    settings = {"crews": 2, "weather": {"storm": STORM | {"repair_factor": 3}}}
    result = gridrel.fmea(network, settings=settings)
    assert result.loads["outage_h"].tolist() == pytest.approx([1 + 4 * (0.7 + 0.3 * 3), 5])
    assert {"fmea_enough_crews", "fmea_mean_weather"} <= {n.code for n in result.assumptions}
    assert gridrel.fmea(network).loads["outage_h"].tolist() == pytest.approx([5, 5])
