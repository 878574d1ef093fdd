"""The edges of what the fast paths may keep. A fails once a year: 1 h to switch, 5 to repair."""

import pandas as pd
import pytest

import gridrel
from random_networks import sketch, tie


def feeder(sections, devices, loads):
    return sketch(
        [("A s a", {"failure_rate": 1}), *sections],
        ["breaker A from", *devices],
        loads,
        sources=["s", "z"],
        failure_rate=0,
    )


def hours_out(network, load="b", **settings):
    return gridrel.fmea(network, settings=settings).loads.loc[load, "unavailability_h"]


@pytest.mark.parametrize("rated", ["T", "M", "U", "C"])
@pytest.mark.parametrize(("capacity_kw", "expected_h"), [(399, 5), (401, 1)])
def test_every_line_on_the_way_between_two_ties_limits_a_transfer(rated, capacity_kw, expected_h):
    lines = ["B a b", "T b m", "M m n", "U n c", "C z c"]
    network = feeder(lines, ["disconnector B from", tie("T"), tie("U", "to")], {"b": 400})
    network.sections.loc[rated, "capacity_kw"] = capacity_kw
    assert hours_out(network) == expected_h


@pytest.mark.parametrize(("capacity_kw", "expected_h"), [(499, 5), (501, 1)])
def test_a_load_between_two_ties_takes_capacity(capacity_kw, expected_h):
    lines = ["B a b", "T b m", "U m c", ("C z c", {"capacity_kw": capacity_kw})]
    network = feeder(lines, ["disconnector B from", tie("T"), tie("U", "to")], {"b": 400, "m": 100})
    assert hours_out(network) == expected_h


def test_generation_in_the_dead_zone_makes_no_room():
    lines = ["B a b", "T b c", ("C z c", {"capacity_kw": 399})]
    network = feeder(lines, ["disconnector B from", tie("T")], {"b": 400})
    network = network.replace(generators=pd.DataFrame([{"id": "G", "node": "a", "output_kw": 400}]))
    assert hours_out(network, count_generation=True) == 5


@pytest.mark.parametrize("rated", ["P", "Q"])
@pytest.mark.parametrize(("capacity_kw", "expected_h"), [(199, 5), (201, 1)])
def test_either_line_of_a_parallel_pair_limits_a_transfer(rated, capacity_kw, expected_h):
    lines = ["B a b", "T b c", "P z c", "Q z c"]
    network = feeder(lines, ["disconnector B from", tie("T")], {"b": 400})
    network.sections.loc[rated, "capacity_kw"] = capacity_kw
    assert hours_out(network) == expected_h


@pytest.mark.parametrize("slow", ["P", "Q"])
def test_a_parallel_pair_is_parted_from_the_fault_when_both_its_switches_are_open(slow):
    switches = [(f"disconnector {n} from", {"operate_h": 3 if n == slow else 0.5}) for n in "PQ"]
    assert hours_out(feeder(["P a b", "Q a b", "T b z"], [*switches, tie("T")], {"b": 400})) == 3


@pytest.mark.parametrize("narrow", ["P", "Q"])
def test_a_transfer_passes_a_loop_by_its_three_phase_side(narrow):
    lines = ["B a b", "P b c", "Q b c", "D c d", "T d z"]
    switches = [f"disconnector {n} {end}" for n in "PQ" for end in ("from", "to")]
    network = feeder(lines, ["disconnector B from", *switches, tie("T")], {"b": 400})
    network.sections.loc[narrow, "phases"] = 1
    assert hours_out(network) == 1


def test_a_tie_that_fails_leaves_its_capacity_to_another():
    """Only one load fits. The smaller is fed if its tie closes and the other fails."""
    lines = ["B a b", "D a d", "T b c", "U d c", ("C z c", {"capacity_kw": 500})]
    ties = [tie("T", success=0.5), tie("U", success=0.5)]
    devices = ["disconnector B from", "disconnector D from", *ties]
    network = feeder(lines, devices, {"b": 400, "d": 300})
    assert hours_out(network, "b") == pytest.approx(0.5 * 1 + 0.5 * 5)
    assert hours_out(network, "d") == pytest.approx(0.25 * 1 + 0.75 * 5)


def test_a_plans_highest_loading_may_lie_on_a_feeder_that_it_leaves_alone():
    lines = ["B a b", "T b c", ("C z c", {"capacity_kw": 800}), ("E z e", {"capacity_kw": 100})]
    devices = ["disconnector B from", tie("T"), "breaker C from", "breaker E from"]
    plan = gridrel.fmea(feeder(lines, devices, {"b": 400, "e": 90})).switching_plan("A")
    assert plan.highest_loading_percent == pytest.approx(90)
