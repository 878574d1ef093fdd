"""The patrol's columns on a host's own model, and a plan's indicators on their way back to it."""

import pandapower.networks as pn
import pytest

import gridrel
from gridrel import InputError
from gridrel.planning.applying import write_plan
from gridrel.planning.edits import edited

PATROLLED = gridrel.Settings(defaults={"line": {"patrol_km_per_h": 5}})
CIRCUIT = """New Circuit.c bus1=s basekv=13.8
New Line.a bus1=s bus2=n1 length=4 units=km
New Line.b1 bus1=n1.1 bus2=n2.1 phases=1 length=4 units=km {}
New Line.b2 bus1=n1.2 bus2=n2.2 phases=1 length=4 units=km
New Line.c bus1=n2.1 bus2=n3.1 phases=1 length=4 units=km
New Load.one bus1=n3.1 phases=1 kv=7.97 kw=100
"""


def master(folder, comment=""):
    (folder / "Master.dss").write_text(CIRCUIT.format(comment))
    return folder / "Master.dss"


def planned(source):
    measures = {"indicator": {"place": "indicator", "cost": 1}}
    study = {"network": source, "objective": "saidi", "frontier": [], "measures": measures}
    return gridrel.invest(study, budget=2, settings=PATROLLED, transfer="ideal").plan


def check_read_back(plan, path):
    files = plan.write(path)
    settings = files[-1] if files[-1].suffix == ".toml" else PATROLLED
    again = gridrel.fmea(path, settings=settings, transfer="ideal")
    assert again.system["saidi"] == pytest.approx(plan.system["saidi"], rel=1e-9)
    return again.network, files


@pytest.mark.parametrize("name", ["plan.dss", "plan.json", "plan.xlsx"])
def test_indicators_go_back_into_the_model_itself(name, tmp_path):
    source = master(tmp_path) if name == "plan.dss" else pn.create_cigre_network_mv()
    if name == "plan.xlsx":
        gridrel.write(gridrel.read(source), source := tmp_path / "tables")
    plan = planned(source)
    network, files = check_read_back(plan, tmp_path / name)
    marked = network.sections.index[network.sections["indicator"].eq(True)]
    assert (sorted(marked), len(marked), len(files)) == (sorted(plan.actions["at"]), 2, 1)
    assert plan.apply() is not None


@pytest.mark.parametrize(("name", "length"), [("plan.dss", {"length_km": 3}), ("plan.json", {})])
def test_a_new_tie_is_patrolled_in_the_model_as_in_the_plan(name, length, tmp_path):
    """A host needs a length for a line, which must not add to the search."""
    source = master(tmp_path) if name == "plan.dss" else pn.create_cigre_network_mv()
    ends = ("n3", "s") if name == "plan.dss" else ("bus.3", "bus.13")
    line = {"id": "new", "from_node": ends[0], "to_node": ends[1], "failure_rate": 0} | length
    switch = {"id": "tie", "kind": "disconnector", "section": "new", "end": "to"}
    edits = {"sections": [line], "devices": [switch | {"normally_open": True}]}
    network = gridrel.read(source, settings=PATROLLED)
    after = gridrel.fmea(edited(network, {"add": edits}))
    files = write_plan(network, after.network, tmp_path / name)
    settings = files[-1] if files[-1].suffix == ".toml" else PATROLLED
    again = gridrel.fmea(files[0], settings=settings)
    assert again.system["saidi"] == pytest.approx(after.system["saidi"], rel=1e-9)


def test_a_comment_on_one_phase_of_a_line_counts_for_its_section(tmp_path):
    comment = '! gridrel: {"indicator": true, "patrol_km_per_h": 2}'
    result = gridrel.fmea(master(tmp_path, comment), settings=PATROLLED)
    above_h, below_h = 4 / 5 / 2, (4 / 2 + 4 / 5) / 2
    rates = result.sections["saifi"]
    expected = rates.sum() * 5 + rates["line.a"] * above_h + rates.drop("line.a").sum() * below_h
    assert result.system["saidi"] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ('{"patrol_km_per_h": 0}', "not a positive speed"),
        ('{"indicater": true}', "did you mean 'indicator'"),
        ('{"indicator": [1]}', "write the comment as"),
    ],
)
def test_a_bad_comment_is_refused(values, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        gridrel.read(master(tmp_path, f"! gridrel: {values}"))


def test_a_net_has_the_columns_on_its_lines():
    net = pn.create_cigre_network_mv()
    net.line["patrol_km_per_h"], net.line["indicator"] = 8, net.line.index == 3
    sections = gridrel.read(net).sections
    assert sections.index[sections["indicator"].eq(True)].tolist() == ["line.3"]
    assert sections.loc["line.5", "patrol_km_per_h"] == 8
    net.line.loc[5, "patrol_km_per_h"] = -8
    with pytest.raises(InputError, match="not a positive speed"):
        gridrel.read(net)
