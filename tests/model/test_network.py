import pickle

import numpy as np
import pandas as pd
import pytest

import gridrel
from random_networks import sketch


def tables():
    return {
        "sections": pd.DataFrame(
            {"id": ["A", "B"], "from_node": ["s", "a"], "to_node": ["a", "b"], "length_km": [2, 1]}
        ).assign(failure_rate_per_km=0.1, switching_h=1.0, repair_h=5.0),
        "devices": pd.DataFrame({"id": ["F"], "kind": ["fuse"], "section": ["B"], "end": ["from"]}),
        "loads": pd.DataFrame({"id": ["x"], "node": ["b"], "customers": [4], "average_kw": [10]}),
        "sources": pd.DataFrame({"id": ["grid"], "node": ["s"]}),
    }


def changed(*edits):
    edited = {name: table.astype(object) for name, table in tables().items()}
    for table, row, column, value in edits:
        edited[table].loc[row, column] = value
    return edited


BAD_CELLS = [
    ("sections", 0, "length_km", -1, "-1 is negative"),
    ("sections", 1, "repair_h", np.inf, "not a finite number"),
    ("sections", 0, "switching_h", "soon", "'soon' is not a number"),
    ("sections", 1, "length_km", None, "needs a length"),
    ("sections", 0, "repair_h", None, "needs this time"),
    ("sections", 0, "kind", "wire", "'wire' is unknown"),
    ("devices", 0, "kind", "relay", "use one of breaker, fuse"),
    ("devices", 0, "section", "C", "unknown section 'C'"),
    ("devices", 0, "end", None, "required"),
    ("devices", 0, "success", 1.5, "above 1"),
    ("devices", 0, "normally_open", "perhaps", "true, false"),
    ("loads", 0, "node", "z", "unknown node 'z'"),
    ("loads", 0, "profile", "shop", "unknown profile"),
    ("loads", 0, "customers", True, "not a number"),
]


def test_one_error_lists_every_problem_by_table_row_and_column():
    with pytest.raises(gridrel.InputError) as caught:
        gridrel.Network(**changed(*(cell[:4] for cell in BAD_CELLS)))
    found = {(p.table, int(p.row.split()[0]), p.column): p.cause for p in caught.value.problems}
    assert found.keys() == {cell[:3] for cell in BAD_CELLS}
    for *place, _, cause in BAD_CELLS:
        assert cause in found[tuple(place)]
    assert "sections, row 0 (A), column length_km: -1 is negative" in str(caught.value)
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (("sections", 0, "id", "B"), "'B' is repeated"),
        (("sections", 0, "to_node", "s"), "both ends"),
        (("sections", 0, "fix_h", 2), "disagrees with switching_h \\+ fix_h"),
        (("sections", 0, "temporary_rte", 2), "did you mean 'temporary_rate'"),
        (("devices", 0, "fuse_saving", True), "only a recloser"),
    ],
)
def test_contradictions_are_refused(edit, message):
    with pytest.raises(gridrel.InputError, match=message):
        gridrel.Network(**changed(edit))


def test_a_network_needs_a_source():
    with pytest.raises(gridrel.InputError, match="sources: there is no source"):
        gridrel.Network(**tables() | {"sources": None})


def test_stage_times_and_monthly_energy_are_other_forms_of_the_same_data():
    staged = tables()
    staged["sections"] = staged["sections"].drop(columns=["switching_h", "repair_h"])
    staged["sections"][["notice_h", "prepare_h", "locate_h", "fix_h"]] = 0.25, 0.25, 0.5, 4
    staged["loads"] = staged["loads"].drop(columns="average_kw").assign(monthly_kwh=7200)
    plain, other = gridrel.Network(**tables()), gridrel.Network(**staged)
    pd.testing.assert_frame_equal(other.sections, plain.sections)
    pd.testing.assert_frame_equal(other.loads, plain.loads)


def test_an_edit_in_place_is_validated_and_used_but_leaves_earlier_results_alone():
    network = gridrel.Network(**tables())
    sections, before = network.sections, gridrel.fmea(network)
    for repair_h in (10, 20):
        sections["repair_h"] = repair_h
        assert gridrel.fmea(network).system["saidi"] == pytest.approx(0.3 * repair_h)
    assert before.unavailabilities().sum().item() == pytest.approx(1.5)
    assert before.network.sections["repair_h"].tolist() == [5, 5]
    sections.loc["A", "repair_h"] = -1
    with pytest.raises(gridrel.InputError, match="row A, column repair_h"):
        gridrel.fmea(network)


def test_renaming_in_place_is_an_edit_too():
    network = gridrel.Network(**tables())
    network.loads.rename(index={"x": "y"}, inplace=True)
    assert gridrel.fmea(network).loads.index.tolist() == ["y"]


def test_settings_fill_empty_cells_and_override_by_id():
    settings = gridrel.Settings(
        defaults={"line": {"temporary_rate_per_km": 1, "repair_h": 99}},
        elements={
            "A": {"failure_rate": 0.5},
            "R": {"kind": "recloser", "section": "A", "end": "from"},
        },
    )
    result = gridrel.fmea(gridrel.Network(**tables()), settings=settings)
    assert result.system[["saidi", "maifi_e"]].tolist() == pytest.approx([0.6 * 5 + 1, 2])
    assert result.assumptions == [
        "2 lines with no rate of temporary faults: 1 a km and year, from the settings."
    ]
    with pytest.raises(gridrel.InputError, match="applies as a model is read"):
        gridrel.fmea(result.network, settings=gridrel.Settings())


def test_bad_settings_are_all_named():
    with pytest.raises(gridrel.InputError) as caught:
        gridrel.Settings(momentary_minutes=-1, defaults={"cabel": {}}, limits={"saidi": "8"})
    assert len(caught.value.problems) == 3
    assert "did you mean 'cable'" in str(caught.value)


def test_a_sector_takes_the_profile_of_its_name_in_any_case():
    network = gridrel.Network(
        **changed(("loads", 0, "sector", "Shop")), profiles=pd.DataFrame({"SHOP": [1] * 23 + [25]})
    )
    assert gridrel.dc_flow(network)["A"] == pytest.approx(10 * 25 / 2)


def test_feeders_start_at_the_lines_that_leave_a_substation():
    sections = [
        ("T s bus", {"kind": "transformer"}),
        "A bus a",
        ("B bus b", {"feeder": "North"}),
        "C b c",
    ]
    result = gridrel.fmea(sketch(sections, [], {"bus": 1, "a": 1, "c": 1}))
    assert result.loads["feeder"].to_dict() == {"bus": "s", "a": "A", "c": "North"}
    assert result.sections["feeder"].tolist() == ["s", "A", "North", "North"]


def test_a_source_and_a_head_section_with_one_id_are_two_feeders():
    network = sketch(["s s a"], ["breaker s from"], {"s": 1, "a": 1})
    assert gridrel.fmea(network).feeders["saifi"].to_dict() == {"s": 0.1, "source s": 0}


def test_one_stage_changes_only_a_time_that_has_stages():
    staged = sketch(
        ["A s a"], [], {"a": 1}, switching_h=None, repair_h=None, notice_h=1, locate_h=2, fix_h=4
    )
    faster = gridrel.Settings(elements={"A": {"locate_h": 0.5}})
    sections = gridrel.read(staged, settings=faster).sections
    assert sections.loc["A", ["switching_h", "repair_h"]].tolist() == [1.5, 5.5]
    staged.sections["switching_h"] = 2
    with pytest.raises(gridrel.InputError, match="all three stages"):
        gridrel.read(staged, settings=faster)
