"""Columns for phases, planned work, sources that fail and generators."""

import pytest

import gridrel
from gridrel import InputError
from random_networks import sketch


@pytest.fixture
def network():
    return sketch(["a s n1", "b n1 n2"], ["breaker a from"], {"n2": 100})


@pytest.mark.parametrize(
    ("table", "column", "value", "cause"),
    [
        ("sections", "phases", 4, "above 3"),
        ("sections", "phases", 1.5, "not 1, 2 or 3"),
        ("sections", "phases", ["1", "three"], "not a number"),
        ("sections", "planned_rate", 1, "needs its duration"),
        ("sources", "failure_rate", 1, "source that can fail needs"),
    ],
)
def test_impossible_values_are_refused(network, table, column, value, cause):
    with pytest.raises(InputError, match=cause):
        network.replace(**{table: getattr(network, table).assign(**{column: value})})


def test_an_older_file_keeps_its_own_columns_of_like_names(network, tmp_path):
    gridrel.write(network, tmp_path)
    (tmp_path / "sections.csv").write_text(
        "id,from_node,to_node,failure_rate,switching_h,repair_h,phases,planned\n"
        "a,s,n1,0.1,1,5,ABC,2019\nb,n1,n2,0.1,1,5,A,2021\n"
    )
    (tmp_path / "generators.csv").write_text("id,node,profile,start\nG,n2,solar,2020\n")
    result = gridrel.fmea(tmp_path)
    assert result.system["saidi"] == pytest.approx(1.0)
    assert any("'phases'" in note and "'ABC'" in note for note in result.assumptions)
    assert any("'planned'" in note for note in result.assumptions)


def test_settings_give_the_new_columns_by_default_and_by_id(network):
    defaults = {
        "line": {"planned_rate": 0.5, "planned_h": 3},
        "source": {"switching_h": 0.5, "repair_h": 2},
    }
    elements = {"s": {"failure_rate": 0.2}, "b": {"planned_rate": 0}}
    filled = gridrel.read(network, settings=gridrel.Settings(defaults=defaults, elements=elements))
    assert filled.sections["planned_rate"].tolist() == [0.5, 0]
    assert filled.sections["planned_h"].fillna(0).tolist() == [3, 0]
    assert filled.sources.loc["s", ["failure_rate", "repair_h"]].tolist() == [0.2, 2]
