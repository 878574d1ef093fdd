"""Rules whose results have a closed form, and sizes that no slow reading could check."""

import numpy as np
import pandas as pd
import pytest

import gridrel
from random_networks import guarded, sketch, tie

YEAR_H = 8760


def hub(spokes):
    """Each spoke has its own tie, which closes 7 times in 10."""
    return sketch(
        [("head s hub", {"failure_rate": 1})]
        + [f"l{n} hub x{n}" for n in range(spokes)]
        + [f"t{n} x{n} other" for n in range(spokes)],
        [f"disconnector l{n} from" for n in range(spokes)]
        + [tie(f"t{n}", success=0.7) for n in range(spokes)],
        {f"x{n}": 1 for n in range(spokes)},
        sources=("s", "other"),
        failure_rate=0,
    )


def test_many_independent_uncertain_ties_are_exact():
    result = gridrel.fmea(hub(90))
    assert result.loads["unavailability_h"].tolist() == pytest.approx([0.7 * 1 + 0.3 * 5] * 90)
    assert result.assumptions == []


def test_too_many_coupled_tie_outcomes_are_sampled_and_said_to_be():
    result = gridrel.fmea(hub(16), settings=gridrel.Settings(repair_waits_for_transfer=True))
    assert result.system["saidi"] == pytest.approx(0.7 * 1 + 0.3 * 5, rel=0.02)
    assert "sampled" in result.assumptions[0]


def test_a_chain_far_deeper_than_the_recursion_limit():
    count = 50_000
    numbers = np.arange(count)
    network = gridrel.Network(
        pd.DataFrame({"id": numbers, "from_node": numbers, "to_node": numbers + 1}).assign(
            failure_rate=1e-4, switching_h=1, repair_h=5
        ),
        pd.DataFrame({"id": numbers, "kind": "disconnector", "section": numbers, "end": "from"}),
        pd.DataFrame({"id": numbers, "node": numbers + 1, "customers": 1}),
        pd.DataFrame({"id": ["s"], "node": [0]}),
    )
    hours = 1e-4 * (5 * (numbers + 1) + 1 * (count - numbers - 1))
    np.testing.assert_allclose(gridrel.fmea(network).loads["unavailability_h"], hours)


def test_devices_at_one_end_act_in_series():
    devices = [("disconnector B from", {"id": "remote", "operate_h": 0.25}), "fuse B from"]
    network = sketch(
        ["A s a", "B a b", "T b other"],
        ["breaker A from", *devices, tie("T", operate_h=0.25)],
        {"a": 1, "b": 1},
        sources=("s", "other"),
    )
    assert gridrel.fmea(network).times().loc[["A", "B"]].to_numpy().tolist() == [[5, 0.25], [0, 5]]


def test_a_load_that_is_never_interrupted_has_exactly_zero():
    network = sketch(
        [
            ("A s a", {"failure_rate": 0.1}),
            ("B a b", {"failure_rate": 0.7}),
            ("C s c", {"failure_rate": 0}),
        ],
        ["breaker A from", "fuse B from", "breaker C from"],
        {"b": 1, "c": 1},
    )
    load = gridrel.fmea(network).loads.loc["c"]
    assert load["failure_rate"] == load["unavailability_h"] == 0
    assert np.isnan(load["outage_h"])


def test_a_load_with_no_supply_is_left_out_and_reported():
    result = gridrel.fmea(sketch(["A s a", "B x y"], [], {"a": 10, "y": 99}))
    assert result.system[["saifi", "ens_kwh"]].tolist() == pytest.approx([0.1, 5])
    assert result.loads.loc["y"].isna().all()
    assert result.states().loc["A"].tolist() == ["I", "-"]
    assert result.assumptions == ["1 load with no path to a source: left out of the indices (y)."]


def test_an_index_with_no_weights_is_missing():
    network = sketch(["A s a"], [], {"a": 10})
    assert gridrel.fmea(network).system[["fmik", "ttik", "interruption_cost"]].isna().all()
    network.loads["cost_per_kwh"] = 3
    assert gridrel.fmea(network).system["interruption_cost"] == pytest.approx(0.1 * 5 * 10 * 3)


def bridge():
    sections = ["1 s a", "2 a b", "3 a c", "4 b c", "5 b d", "6 c d"]
    return sketch(sections, guarded(*"123456"), {"d": 100}, failure_rate=2, repair_h=50)


def test_cut_sets_of_the_bridge_network():
    cuts = ["".join(cut) for cut in gridrel.cut_sets(bridge(), "d", order=3)]
    assert cuts == ["1", "23", "56", "246", "345"]


def test_second_order_adds_the_markov_result_of_each_pair():
    repairs_a_year = YEAR_H / 50
    both_down = (2 / (2 + repairs_a_year)) ** 2
    first, second = (gridrel.fmea(bridge(), order=order) for order in (1, 2))
    assert first.system[["saifi", "saidi"]].tolist() == pytest.approx([2, 100])
    assert second.system["saifi"] == pytest.approx(2 + 2 * both_down * 2 * repairs_a_year)
    assert second.system["saidi"] == pytest.approx(100 + 2 * both_down * YEAR_H)
    assert second.sections["saidi"].sum() == pytest.approx(second.system["saidi"])


@pytest.mark.parametrize("success", [1, 0.8])
def test_a_tie_shortens_a_second_order_outage(success):
    network = sketch(
        ["P1 s a", "P2 s a", ("T a other", {"failure_rate": 0})],
        [*guarded("P1", "P2"), tie("T", success=success)],
        {"a": 1},
        sources=("s", "other"),
        repair_h=40,
    )
    assert gridrel.fmea(network, order=2).system["caidi"] == pytest.approx(
        success + (1 - success) * 20
    )
