import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import gridrel
from random_networks import sketch, tie

ROOT = Path(__file__).parents[2]
MEXICO_CITY = ROOT / "case_studies" / "mexico_city"
TERMS = {"energy_cost": 1, "discount_rate": 0, "life_years": 1}
FUSE = {"id": "f", "kind": "fuse", "section": "b", "end": "from"}


def feeder(*devices):
    return sketch(["a s 1", "b 1 2"], ["breaker a from", *devices], {"1": 100, "2": 100})


def compared(edits, network=None, **more):
    study = {"network": network or feeder(), "economics": TERMS, "alternatives": {"x": edits}}
    return gridrel.compare(study | more)


def test_the_published_alternatives():
    comparison = gridrel.compare(MEXICO_CITY / "study.toml")
    assert [name[0] for name in comparison.alternatives.index] == list("623154")
    assert comparison.alternatives["rank"].tolist() == [1, 2, 3, 4, 5, 6]
    table = comparison.alternatives.sort_index()
    published = [15.68, 12.359, 15.205, 27.382, 21.986, 8.732]
    assert (table["total_cost"] / 1e6).tolist() == pytest.approx(published, abs=0.01)
    for name, row in table.iterrows():
        folder = ROOT / "tests" / "data" / f"mexico_city_{name[0]}"
        expected = json.loads((folder / "expected.json").read_text())
        found = row[list(expected["system"])].to_dict()
        assert found == pytest.approx(expected["system"], abs=expected["tolerance"])


def test_a_study_as_windows_saves_it(tmp_path):
    shutil.copytree(MEXICO_CITY / "feeder", tmp_path / "año" / "feeder")
    text = (MEXICO_CITY / "study.toml").read_text().replace('"feeder"', r"'año\feeder'")
    (tmp_path / "study.toml").write_text(text, encoding="utf-16", newline="\r\n")
    assert gridrel.compare(tmp_path / "study.toml").best.startswith("6")


def test_costs_by_hand():
    network = feeder()
    before = network.devices.copy()
    terms = gridrel.Economics(energy_cost=2, discount_rate=1, life_years=2, upkeep=0.1, salvage=0.4)
    edits = {"add": {"devices": [FUSE]}, "buy": {"pole": 2}, "investment": 50}
    result = compared(edits, network, economics=terms, unit_costs={"fuse": 30, "pole": 10})
    row = result.alternatives.loc["x"]
    assert row["ens_kwh"] == pytest.approx(150)
    assert result.purchases["cost"].tolist() == [30, 20, 50]
    assert row["total_cost"] == pytest.approx(100 + 7.5 - 10 + 300 * 0.75)
    assert result.base.system["ens_kwh"] == pytest.approx(200)
    pd.testing.assert_frame_equal(network.devices, before)
    assert network.loads["cost_per_kwh"].isna().all()


@pytest.mark.parametrize(
    ("change", "ens_kwh"),
    [
        ({"sections": [{"id": "*", "repair_h": 2}]}, 80),
        ({"sections": {"id": ["a"], "fix_h": 1}}, 140),
        ({"sections": [{"id": "a", "failure_rate_per_km": 0.5, "length_km": 2}]}, 1100),
        ({"loads": [{"id": 1, "monthly_kwh": 7200}]}, 110),
    ],
)
def test_changed_figures(change, ens_kwh):
    row = compared({"change": change}).alternatives.loc["x"]
    assert row[["ens_kwh", "investment"]].tolist() == pytest.approx([ens_kwh, 0])


def test_what_is_new_is_bought():
    edits = {
        "change": {"devices": [{"id": "b.from", "kind": "recloser"}]},
        "add": {
            "sections": [{"id": "t", "from_node": 2, "to_node": "s", "length_km": 1.5}],
            "devices": pd.DataFrame([FUSE | {"section": "t", "normally_open": True}]),
        },
    }
    costs = {"recloser": 100, "tie": 10, "line_km": 2}
    bought = compared(edits, feeder("fuse b from"), unit_costs=costs).purchases.loc["x"]
    assert bought["cost"].to_dict() == {"recloser": 100, "tie": 10, "line_km": 3}


def test_a_removed_section_takes_its_devices():
    network = sketch(["a s 1", "t 1 s"], ["breaker a from", tie("t")], {"1": 100})
    result = compared({"remove": {"sections": "t"}}, network).results["x"]
    assert result.network.devices.index.tolist() == ["a.from"]


def test_new_rows_take_the_settings_defaults():
    settings = gridrel.Settings(defaults={"fuse": {"success": 0.5}})
    result = compared({"add": {"devices": FUSE}}, settings=settings, unit_costs={"fuse": 0})
    assert result.alternatives.loc["x", "ens_kwh"] == pytest.approx(150 + 0.05 * 100)


@pytest.mark.parametrize(
    ("edits", "more", "cause"),
    [
        ({"add": {"devices": [FUSE]}}, {}, "alternative 'x': it needs unit_costs.fuse"),
        ({"add": {"devices": [FUSE | {"section": "q"}]}}, {}, "unknown section 'q'"),
        ({"add": {"devices": [FUSE | {"id": "a.from"}]}}, {}, "is repeated"),
        ({"add": {"devices": [FUSE | {"colour": 1}]}}, {}, "colour: unknown column"),
        ({"add": {"devices": [{"id": "f"}]}}, {}, "is required"),
        ({"add": {"device": [FUSE]}}, {}, "did you mean 'devices'"),
        ({"add": [FUSE]}, {}, "as in add.devices"),
        ({"remove": {"devices": ["a.frm"]}}, {}, "did you mean 'a.from'"),
        ({"change": {"sections": [{"repair_h": 1}]}}, {}, "give an id"),
        ({"change": {"sections": [{"id": "a", "repair_h": -1}]}}, {}, "change.sections.*negative"),
        ({"change": {"sections": [{"id": "a", "repair_h": ""}]}}, {}, "needs this time"),
        ({"change": {"devices": [{"id": "a.from", "section": ""}]}}, {}, "is required"),
        ({"change": {"devices": {"id": "*", "normally_open": True}}}, {}, "2 loads with no supply"),
        ({"ad": {}}, {}, "did you mean 'add'"),
        ({"extends": "x"}, {}, "not above it"),
        ({"investment": -1}, {"unit_costs": {"fuse": -2}}, "2 problems"),
        ({}, {"economics": {"energy_cost": 1, "discount_rate": 12}}, "for 12%, give 0.12"),
        ({}, {"economics": {"life": 5}}, "unknown key 'life'"),
        ({}, {"economics": {}}, "^2 loads with no cost"),
        ({}, {"alternatives": {}}, "add an alternative"),
        ({}, {"transfer": "best"}, "ideal, dc, ac"),
        ([], {}, "must be a table"),
    ],
)
def test_a_bad_study(edits, more, cause):
    with pytest.raises(gridrel.InputError, match=cause):
        compared(edits, **more)


def sections_after(row, network):
    comparison = compared({"change": {"sections": [{"id": "b"} | row]}}, network)
    return comparison.results["x"].network.sections.loc["b"], comparison.assumptions


def test_a_shorter_stage_shortens_both_switching_and_repair():
    stages = {"notice_h": 0.25, "prepare_h": 0.25, "locate_h": 1.5, "fix_h": 3}
    network = sketch(["a s 1", "b 1 2"], [], {"2": 100}, switching_h=None, repair_h=None, **stages)
    section, _ = sections_after({"locate_h": 0.5}, network)
    assert section[["switching_h", "repair_h"]].tolist() == [1, 4]
    with pytest.raises(gridrel.InputError, match="all three stages"):
        sections_after({"locate_h": 0.5}, feeder())


def test_a_new_kind_takes_its_own_defaults_but_keeps_the_users_figures():
    def figures(rate, hours):
        return {"failure_rate_per_km": rate, "repair_h": hours, "switching_h": 1}

    settings = gridrel.Settings(defaults={"line": figures(0.1, 5), "cable": figures(0.02, 30)})
    bare = sketch(["b s 2"], [], {"2": 100}, failure_rate=None, repair_h=None, length_km=2)
    network, columns = gridrel.read(bare, settings=settings), ["failure_rate_per_km", "repair_h"]
    assert sections_after({"kind": "cable"}, network)[0][columns].tolist() == [0.02, 30]
    section, _ = sections_after({"kind": "cable", "repair_h": 5}, network)
    assert section[columns].tolist() == [0.02, 5]
    section, notes = sections_after({"kind": "cable"}, feeder())
    assert section["failure_rate"] == 0.1
    assert any("the old one stays (b)" in note for note in notes)


def test_a_new_section_to_a_misspelt_node_is_refused():
    row = {"id": "t", "from_node": "2", "to_node": "ss", "kind": "switch"}
    with pytest.raises(gridrel.InputError, match="'ss' leads nowhere; did you mean 's'"):
        compared({"add": {"sections": [row]}}, unit_costs={"switch": 0})


def test_undergrounding_ends_default_temporary_faults_and_keeps_a_stated_repair_time():
    overhead = {"failure_rate_per_km": 0.1, "temporary_rate_per_km": 1, "repair_h": 5}
    defaults = {"overhead": overhead, "cable": {"failure_rate_per_km": 0.02, "repair_h": 30}}
    bare = sketch(["b s 2"], [], {"2": 100}, failure_rate=None, length_km=2, kind="overhead")
    network = gridrel.read(bare, settings=gridrel.Settings(defaults=defaults))
    section, _ = sections_after({"kind": "cable"}, network)
    assert section[["failure_rate_per_km", "repair_h"]].tolist() == [0.02, 5]
    assert pd.isna(section["temporary_rate_per_km"])
    network = gridrel.read(bare, settings=gridrel.Settings(defaults={"overhead": overhead}))
    with pytest.raises(gridrel.InputError, match="'cable' has no default failure rate"):
        sections_after({"kind": "cable"}, network)


def test_a_breaker_made_a_recloser_takes_the_default_for_fuse_saving():
    settings = gridrel.Settings(defaults={"recloser": {"fuse_saving": True}})
    edits = {"change": {"devices": [{"id": "a.from", "kind": "recloser"}]}}
    comparison = compared(edits, settings=settings, unit_costs={"recloser": 0})
    assert comparison.results["x"].network.devices.at["a.from", "fuse_saving"]


def test_a_new_feeder_with_no_breaker_is_pointed_out():
    added = {"sections": [{"id": "n", "from_node": "s", "to_node": "x"}]}
    added["loads"] = [{"id": "x", "node": "x", "average_kw": 1}]
    assert any("1 new feeder head" in note for note in compared({"add": added}).assumptions)
    added["devices"] = [{"id": "cb", "kind": "breaker", "section": "n", "end": "from"}]
    notes = compared({"add": added}, unit_costs={"breaker": 0}).assumptions
    assert not any("new feeder head" in note for note in notes)
