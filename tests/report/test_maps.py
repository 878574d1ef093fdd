from itertools import combinations, pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import gridrel
from random_networks import random_network

CASES = Path(__file__).parents[2] / "case_studies"


def drawn(network, *column, **options):
    ax = Figure().add_subplot()
    assert gridrel.plot.feeder(gridrel.fmea(network), *column, ax=ax, **options) is ax
    return ax, {shapes.get_gid(): shapes for shapes in ax.collections}


def six_sections():
    return gridrel.read(CASES / "six_sections/tie")


def chain(points, kv=None):
    """Nodes in a row, each with a load, at these coordinates."""
    ids = [f"n{number}" for number in range(len(points))]
    sections = pd.DataFrame({"id": ids[1:], "from_node": ids[:-1], "to_node": ids[1:]})
    return gridrel.Network(
        sections.assign(failure_rate=0.1, switching_h=1, repair_h=2),
        loads=pd.DataFrame({"id": ids, "node": ids, "customers": 1}),
        sources=pd.DataFrame({"id": ["s"], "node": ids[0]}),
        nodes=pd.DataFrame(points, columns=["x", "y"]).assign(id=ids, kv=kv),
    )


def far_ends(shapes):
    return np.array([path[-1] for path in shapes["sections"].get_segments()])


def test_colours_are_the_published_hours():
    ax, shapes = drawn(six_sections())
    hours = [0.8, 1.25, 1.05, 1.55, 1.75, 1.3]
    assert shapes["sections"].get_array()[:6].tolist() == pytest.approx(hours)
    assert shapes["sections"].get_array().mask[6]  # the open tie
    assert shapes["loads"].get_array().tolist() == pytest.approx(sorted(hours))
    assert shapes["loads"].get_offsets()[-1].tolist() == far_ends(shapes)[4].tolist()
    assert ax.figure.axes[1].get_ylabel() == "Time without supply (h/year)"


def test_a_column_in_both_tables():
    ax, shapes = drawn(six_sections(), "failure_rate", table="sections")
    assert shapes["sections"].get_array().tolist() == pytest.approx(
        [0.2, 0.3, 0.1, 0.75, 0.5, 0.25, 0]
    )
    assert ax.figure.axes[1].get_ylabel() == "Permanent faults (1/year)"
    assert drawn(six_sections(), "failure_rate")[1]["loads"].get_array().max() == pytest.approx(
        1.35
    )


def test_devices_sit_on_their_sections():
    _, shapes = drawn(six_sections(), proposed=["T02"])
    counts = {gid: len(shapes[gid].get_offsets()) for gid in shapes.keys() - {"sections", "loads"}}
    assert counts == {
        "sources": 2,
        "breaker": 1,
        "fuse": 3,
        "disconnector": 2,
        "ties": 1,
        "proposed": 1,
    }
    start, end = shapes["sections"].get_segments()[1]
    x, y = shapes["proposed"].get_offsets()[0]
    assert y == start[1] == end[1]
    assert start[0] < x < (start[0] + end[0]) / 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"column": "feeder"}, "column must be one of"),
        ({"column": "saidi", "table": "loads"}, "column must be one of"),
        ({"proposed": ["T2"]}, "did you mean 'T02'"),
        ({"lang": "fr"}, "lang must be one of en, es"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(gridrel.InputError, match=message):
        drawn(six_sections(), **options)


@pytest.mark.parametrize("stray", [(np.nan, np.nan), (0, 0), (9e6, 1)])
def test_a_stray_node_is_drawn_at_its_neighbour(stray):
    points = [(5e5 + 10 * step, 4e6 + step**2) for step in range(30)]
    ax, shapes = drawn(chain([*points, stray]))
    assert np.array_equal(far_ends(shapes), [*points[1:], points[-1]])
    assert ax.get_aspect() == 1


def test_a_true_origin_is_kept():
    points = [(3, 0), (0, 0), (0, 4), (5, 5)]
    assert np.array_equal(far_ends(drawn(chain(points))[1]), points[1:])


def test_degrees_of_longitude_shrink():
    ax, _ = drawn(chain([(10.0, 59.9), (10.1, 60.0), (10.3, 60.1)]))
    assert ax.get_aspect() == pytest.approx(2)


def test_low_voltage_nodes_need_no_coordinates():
    points = [(10, 10), (20, 30), *[(np.nan, np.nan)] * 4]
    assert far_ends(drawn(chain(points, [20, 20, *[0.4] * 4]))[1]).tolist() == [[20, 30]] * 5
    assert drawn(chain(points, 20))[0].get_aspect() == "auto"


def test_a_deep_tree_takes_few_artists():
    ax, shapes = drawn(chain([(np.nan, np.nan)] * 3000))
    assert far_ends(shapes)[:, 0].tolist() == list(range(1, 3000))
    assert len(ax.get_children()) < 20


@pytest.mark.parametrize("seed", range(12))
def test_sections_of_a_tree_meet_only_at_shared_nodes(seed):
    network = random_network(seed, size=45, loops=False, ties=False)
    paths = drawn(network)[1]["sections"].get_segments()
    ends = network.sections[["from_node", "to_node"]].to_numpy()
    for one, other in combinations(range(len(paths)), 2):
        if set(ends[one]).isdisjoint(ends[other]):
            for leg in map(np.array, pairwise(paths[one])):
                for cross in map(np.array, pairwise(paths[other])):
                    assert ((leg.max(0) < cross.min(0)) | (cross.max(0) < leg.min(0))).any()


@pytest.mark.parametrize("seed", range(8))
def test_loops_and_ties_join_their_own_nodes(seed):
    network = random_network(seed)
    paths = drawn(network)[1]["sections"].get_segments()
    tips = [{tuple(path[0]), tuple(path[-1])} for path in paths]
    ends = [set(pair) for pair in network.sections[["from_node", "to_node"]].to_numpy()]
    for one, other in combinations(range(len(paths)), 2):
        assert len(tips[one] & tips[other]) == len(ends[one] & ends[other])
