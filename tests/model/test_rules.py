import pandas as pd
import pytest

import gridrel
from gridrel.io.settings_file import read_settings, write_settings
from gridrel.planning.edits import edited
from random_networks import sketch, tie


def town():
    """Two feeders at 13.8 kV. On the first, a switch line, a transformer and a service drop."""
    sections = [
        ("trunk s a", {"kind": "overhead", "length_km": 2, "standard_type": "ACSR_4/0"}),
        ("Fu_1 b a", {"kind": "switch", "comment": "Cutout [65K]", "failure_rate": 0}),
        ("spur b c", {"length_km": 1, "standard_type": "UG_1/0"}),
        ("T c d", {"kind": "transformer"}),
        ("drop d e", {"kind": "overhead", "length_km": 0.02}),
        ("south s f", {"kind": "cable", "length_km": 3}),
        ("link f a", {"kind": "cable", "length_km": 1}),
    ]
    devices = ["breaker trunk from", "breaker south from", "disconnector Fu_1 from", tie("link")]
    return sketch(sections, devices, {"a": 10, "e": 5, "f": 20}).replace(
        sources=pd.DataFrame({"id": ["grid"], "node": ["s"], "kv": [13.8]}),
        nodes=pd.DataFrame({"id": ["d"], "kv": [0.22]}),
    )


def ruled(*rules, **settings):
    rules = [{"where": where, "set": values} for where, values in rules]
    return gridrel.read(town(), settings={"rules": rules, **settings})


@pytest.mark.parametrize(
    ("where", "matched"),
    [
        ({"id": "fu_*"}, "Fu_1"),
        ({"id": ["t", "s??r"]}, "spur T"),
        ({"type": "ug*"}, "spur"),
        ({"comment": "*[65k]"}, "Fu_1"),
        ({"kind": "overhead"}, "trunk spur drop"),
        ({"kind": "line", "feeder": "south"}, "south"),
        ({"kind": ["subterránea", "transformer"]}, "T south link"),
        ({"max_kv": 1}, "drop"),
        ({"min_kv": 13.8, "feeder": "trunk"}, "trunk Fu_1 spur T link"),
        ({"min_kv": 13}, "trunk Fu_1 spur T south link"),
        ({"min_kv": 60}, ""),
    ],
)
def test_where_picks_sections(where, matched):
    network = ruled((where, {"repair_h": 9}))
    assert network.sections.index[network.sections["repair_h"] == 9].tolist() == matched.split()
    assert network.sources["repair_h"].isna().all()
    assert network.assumptions[0].code == ("rule_applied" if matched else "rule_matches_nothing")


def test_later_rules_see_and_outrank_earlier_ones_and_elements_outranks_all():
    network = ruled(
        ({}, {"repair_h": 2}),
        ({"type": "UG*"}, {"kind": "cable"}),
        ({"kind": "cable"}, {"repair_h": 30}),
        elements={"link": {"repair_h": 7}, "drop": {"kind": "cable"}},
    )
    assert network.sections["repair_h"].tolist() == [2, 2, 30, 2, 30, 30, 7]


def test_rules_reach_every_table():
    network = ruled(
        ({"max_kv": 1}, {"customers": 12}),
        ({"feeder": "south"}, {"customers": 300, "sector": "shop"}),
        ({"sector": "shop"}, {"cost_per_kwh": 8}),
        ({"kind": "breaker"}, {"operate_h": 0.1}),
        ({"id": "link"}, {"success": 0.9}),
        ({"kind": "source"}, {"failure_rate": 0.2, "switching_h": 1, "repair_h": 3}),
        ({"id": "grid"}, {"capacity_kw": 5000}),
    )
    assert network.loads["customers"].tolist() == [1, 12, 300]
    assert network.loads["cost_per_kwh"].dropna().to_dict() == {"f": 8}
    assert network.devices["operate_h"].dropna().index.tolist() == ["trunk.from", "south.from"]
    assert network.devices["success"].dropna().to_dict() == {"link.from": 0.9}
    assert network.sources.loc["grid", ["failure_rate", "capacity_kw"]].tolist() == [0.2, 5000]
    assert network.sections["failure_rate"].max() == 0.1


def test_a_rate_per_km_displaces_the_whole_rate_and_passes_over_transformers():
    result = gridrel.fmea(ruled(({"feeder": "trunk"}, {"failure_rate_per_km": 0.5})))
    assert result.sections["failure_rate"].tolist() == pytest.approx(
        [1, 0, 0.5, 0.1, 0.01, 0.1, 0.5]
    )


def test_device_takes_the_place_of_a_switch_or_goes_at_the_end_towards_the_source():
    network = ruled(
        ({"id": "fu_*"}, {"device": "fusible"}),
        ({"id": "spur"}, {"device": "recloser", "fuse_saving": True, "operate_h": 0.1}),
        ({"id": "south.from"}, {"device": "recloser"}),
        ({"id": "link"}, {"device": "breaker"}),
        ({"id": "trunk"}, {"device": "sectionalizer", "end": "to"}),
    )
    columns = ["kind", "section", "end", "normally_open"]
    assert network.devices[columns].to_numpy().tolist() == [
        ["breaker", "trunk", "from", False],
        ["recloser", "south", "from", False],
        ["fuse", "Fu_1", "from", False],
        ["breaker", "link", "from", True],
        ["recloser", "spur", "from", False],
        ["sectionalizer", "trunk", "to", False],
    ]
    assert network.devices["operate_h"].dropna().to_dict() == {"device.spur": 0.1}
    assert network.devices["fuse_saving"].dropna().to_dict() == {"device.spur": True}
    backwards = sketch(["A a s"], [], {"a": 1})
    fused = gridrel.read(backwards, settings={"rules": [{"set": {"device": "fuse"}}]})
    assert fused.devices["end"].tolist() == ["to"]


def test_rules_on_a_net_come_before_guesses_and_reach_guessed_devices():
    import pandapower.networks

    net = pandapower.networks.case33bw()
    rules = [
        {"where": {"id": "line.1?"}, "set": {"kind": "cable"}},
        {"where": {"kind": "breaker"}, "set": {"kind": "recloser"}},
        {"set": {"customers": 40, "monthly_kwh": 7200}},
    ]
    network = gridrel.read(net, settings={"rules": rules})
    assert network.sections.loc["line.12", "repair_h"] == 30
    assert network.devices.loc["breaker.line.0", "kind"] == "recloser"
    assert not {"customers_guessed", "breakers_guessed"} & {a.code for a in network.assumptions}
    later = gridrel.read(gridrel.read(net), settings={"rules": rules})
    pd.testing.assert_series_equal(gridrel.fmea(later).system, gridrel.fmea(network).system)
    assert set(later.assumptions) == set(network.assumptions)
    with pytest.raises(gridrel.InputError, match="rules applies as a model is read"):
        gridrel.read(network, settings={"rules": rules[1:]})


def test_bad_rules_are_all_named():
    rules = [
        {"where": {"typ": "x", "kind": "cabel", "max_kv": "1", "id": 7}, "set": {"repair": 1}},
        {"where": {}},
        {"set": {"device": "relay", "repair_h": -1, "id": "x", "customers": [1]}},
        "fuse",
    ]
    with pytest.raises(gridrel.InputError) as caught:
        gridrel.Settings(rules=rules)
    assert [problem.cause[:6] for problem in caught.value.problems] == [
        f"rule {number}" for number in (1, 1, 1, 1, 1, 2, 3, 3, 3, 3, 4)
    ]
    assert all(f"mean {word!r}" in str(caught.value) for word in ("type", "cable", "repair_h"))


def test_rules_are_written_and_read_back(tmp_path):
    rules = [{"where": {"id": ("a.*", "b"), "max_kv": 1}, "set": {"device": "fuse"}}]
    settings = gridrel.Settings(rules=rules, open_loops=True)
    write_settings(settings, tmp_path / "settings.toml")
    assert read_settings(tmp_path / "settings.toml") == settings


def test_a_new_line_of_an_alternative_takes_the_rules_where_it_is_silent():
    network = ruled(
        ({"kind": "cable"}, {"failure_rate_per_km": 0.03, "switching_h": 2, "repair_h": 20}),
        ({"kind": "cable"}, {"device": "fuse"}),
    )
    line = {"id": "new", "from_node": "c", "to_node": "f", "kind": "cable", "length_km": 1}
    switch = {"id": "NO", "kind": "breaker", "section": "new", "end": "to", "normally_open": True}
    changed = edited(network, {"add": {"sections": [line | {"repair_h": 8}], "devices": [switch]}})
    figures = changed.sections.loc["new", ["failure_rate_per_km", "switching_h", "repair_h"]]
    assert figures.tolist() == [0.03, 2, 8]
    assert changed.devices.query("section == 'new'")["kind"].to_dict() == {"NO": "breaker"}
