"""Load is shed at few devices, and a plan that cannot be short is warned of."""

import random

import pandas as pd
import pytest
from pytest import approx

import gridrel
from plain_steps import Replay, assert_times_are_those_of_fmea
from random_networks import sketch, tie


def fused_trunk(services_kw, tie_kw):
    """s - F - t0 - t1 ... - T - e, with a switch on each span. Only F fails, and T is a tie.

    `services_kw` has, for each node of the trunk, the loads that hang from it by fuses.
    """
    last = len(services_kw) - 1
    sections = [("F s t0", {"failure_rate": 0.1}), (f"T t{last} e", {"capacity_kw": tie_kw})]
    devices, loads = ["breaker F from", "disconnector F to", tie("T", "to")], {}
    for place, its_kw in enumerate(services_kw):
        if place:
            sections.append(f"M{place} t{place - 1} t{place}")
            devices.append(f"disconnector M{place} from")
        for number, kw in enumerate(its_kw):
            loads[name := f"n{place}_{number:02}"] = kw
            sections.append(f"D{name} t{place} {name}")
            devices.append(f"fuse D{name} from")
    return sketch(sections, devices, loads, sources=("s", "e"), failure_rate=0)


def tables_of(network):
    names = ("sections", "devices", "loads", "sources")
    return {name: getattr(network, name).rename_axis("id").reset_index() for name in names}


def codes(result):
    return [warning.code for warning in result.warnings]


def test_a_trunk_that_feeds_nothing_is_cut_off_at_its_switch():
    result = gridrel.fmea(fused_trunk([[10] * 3] * 5, tie_kw=65))
    steps = [str(step) for step in result.switching_plan("F").steps]
    assert steps == ["trip F.from", "open F.to", "open M3.from", "close T.to"]
    assert result.system["ens_kwh"] == approx(0.1 * (60 * 1 + 90 * 5))


def test_the_best_state_is_kept_though_it_is_long_and_the_study_says_so():
    network = fused_trunk([[10] * 30], tie_kw=125)
    result = gridrel.fmea(network)
    assert len(result.switching_plan("F").transferred) == 12
    (warning,) = (one for one in result.warnings if one.code == "long_switching_plan")
    assert warning.elements == ("F",)
    assert warning.message.values["most"] == 18
    assert warning.message.values["ens"] == approx(0.1 * 120 * (5 - 1))
    assert warning.message.values["saidi"] == approx(0.1 * 12 / 30 * (5 - 1))
    assert "long_switching_plan" in codes(gridrel.simulate(network, years=10))
    assert "long_switching_plan" not in codes(gridrel.fmea(fused_trunk([[10] * 30], tie_kw=205)))


def test_an_island_is_cut_off_at_few_devices_too():
    def with_battery(services_kw):
        battery = {"id": "G", "node": "t0", "output_kw": 65, "grid_forming": True}
        return fused_trunk(services_kw, tie_kw=1).replace(generators=pd.DataFrame([battery]))

    result = gridrel.fmea(with_battery([[10] * 6, [10] * 20]))
    steps = [str(step) for step in result.switching_plan("F").steps]
    assert steps == ["trip F.from", "open F.to", "open M1.from", "start G"]
    assert "long_switching_plan" not in codes(result)
    assert "long_switching_plan" in codes(gridrel.fmea(with_battery([[10] * 20])))


@pytest.mark.parametrize("seed", range(6))
def test_plans_on_fused_trunks_are_the_best_and_safe_in_any_order_of_rows(seed):
    """Any set of services can be fed, so the best is the largest sum that the tie can carry."""
    rng = random.Random(seed)
    services_kw = [[rng.randrange(3, 40) for _ in range(8)] for _ in range(8)]
    tie_kw, sums_kw = rng.randrange(200, 1000), {0}
    for kw in (kw for its_kw in services_kw for kw in its_kw):
        sums_kw |= {total + kw for total in sums_kw if total + kw <= tie_kw}
    network = fused_trunk(services_kw, tie_kw)
    result = gridrel.fmea(network)
    plan, tables = result.switching_plan("F"), tables_of(network)
    assert network.loads["average_kw"][list(plan.transferred)].sum() == max(sums_kw)
    assert_times_are_those_of_fmea(plan, Replay(tables).follow(plan), result.times().loc["F"])
    shuffled = {name: table.sample(frac=1, random_state=seed) for name, table in tables.items()}
    assert gridrel.fmea(gridrel.Network(**shuffled)).switching_plan("F").steps == plan.steps


def test_a_short_state_is_taken_where_it_is_within_the_proof_of_the_best():
    """No state carries more than the tie. The first to come within 0.01% of that has 41 steps."""
    rng = random.Random(2)
    services_kw = [[round(rng.uniform(3, 40), 3) for _ in range(8)] for _ in range(10)]
    network = fused_trunk(services_kw, tie_kw := rng.randrange(400, 1400))
    network.loads["customers"] = (1000 * network.loads["average_kw"]).round()
    plan = gridrel.fmea(network).switching_plan("F")
    assert network.loads["average_kw"][list(plan.transferred)].sum() >= 0.9999 * tie_kw
    assert len(plan.steps) <= 12
    Replay(tables_of(network)).follow(plan)
