import pytest

import gridrel
from gridrel.model.network import arrays_of
from gridrel.results.pricing import damage_of, damage_per_kw
from random_networks import sketch

HOMES = {"hours": [0, 1, 4], "cost_per_kw": [0.5, 2, 14]}
SHOPS = {"hours": [2], "cost_per_kw": [20]}


def three_loads():
    network = sketch(
        ["a s 1", "b 1 2", "c 2 3"],
        ["breaker a from", "disconnector b from", "disconnector c from"],
        {"1": 100, "2": 10, "3": 1},
    )
    network.loads["sector"] = ["Homes", "shops", "homes"]
    network.loads["cost_per_kwh"] = [None, None, 7]
    return network


@pytest.mark.parametrize(
    ("function", "hours", "cost"),
    [(0, 0, 0.5), (0, 0.5, 1.25), (0, 1, 2), (0, 2, 6), (0, 6, 22), (1, 0, 0), (1, 5, 50)],
)
def test_a_duration_is_priced_on_the_line_between_the_points(function, hours, cost):
    damage = damage_of(arrays_of(three_loads()), {"mines": SHOPS, "homes": HOMES, "shops": SHOPS})
    assert damage_per_kw(damage, function, hours) == pytest.approx(cost)


def test_a_load_with_a_cost_of_its_own_follows_no_function():
    arrays = arrays_of(three_loads())
    damage = damage_of(arrays, {"homes": HOMES, "shops": SHOPS})
    assert damage.kw_before[-1].tolist() == [100, 10]


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        ({"hours": [1, 1], "cost_per_kw": [1, 2]}, "hours must rise"),
        ({"hours": [1, 2], "cost_per_kw": [3, 2]}, "must not fall"),
        ({"hours": [1, 2], "cost_per_kw": [3]}, "2 hours and 1 costs"),
        ({"hours": [1], "cost_per_kw": [-3]}, "0 or more"),
        ({"hours": [0], "cost_per_kw": [3]}, "a point after 0 hours"),
        ({"hours": [1], "cost_per_kwh": [3]}, "did you mean 'cost_per_kw'"),
        (5, "must be a table"),
    ],
)
def test_a_bad_damage_function_is_refused(function, cause):
    with pytest.raises(gridrel.InputError, match=f"damage.homes.*{cause}"):
        gridrel.Settings(damage={"homes": function})
