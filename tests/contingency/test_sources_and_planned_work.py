import pytest

import gridrel
from random_networks import guarded, sketch, tie

SOURCE = {"failure_rate": 0.5, "switching_h": 0.25, "repair_h": 2}


def tied(capacity_kw=None, **common):
    return sketch(
        ["A1 s a", "A2 a b", "A3 b c", ("T c other", {"capacity_kw": capacity_kw})],
        ["breaker A1 from", "disconnector A2 from", "disconnector A3 from", tie("T", "to")],
        {"a": 100, "b": 100, "c": 100},
        sources=("s", "other"),
        **{"failure_rate": 0} | common,
    )


@pytest.mark.parametrize(("capacity_kw", "hours"), [(None, [0.25] * 3), (200, [2, 0.25, 0.25])])
def test_the_loads_of_a_lost_source_are_transferred_within_limits(capacity_kw, hours):
    result = gridrel.fmea(tied(capacity_kw), settings=gridrel.Settings(elements={"s": SOURCE}))
    assert result.times().loc["s"].tolist() == hours
    assert result.sources.loc["s", "saidi"] == pytest.approx(0.5 * sum(hours) / 3)
    assert result.sources.loc["s", "saidi_share"] == 1
    assert result.assumptions == []


def test_the_busbar_of_a_lost_source_is_fed_backward_once_its_breaker_is_open():
    devices = [("breaker A from", {"operate_h": 0.1}), tie("T", operate_h=0.1)]
    network = sketch(["A s a", "T a other"], devices, {"s": 1, "a": 1}, ("s", "other"))
    result = gridrel.fmea(network, settings=gridrel.Settings(elements={"s": SOURCE}))
    assert result.times().loc["s"].to_dict() == {"s": 0.25, "a": 0.1}


def test_one_of_two_parallel_sources_interrupts_only_with_the_other():
    network = sketch(
        ["P1 s a", "P2 other a"], guarded("P1", "P2"), {"a": 1}, ("s", "other"), failure_rate=0
    )
    settings = gridrel.Settings(defaults={"source": SOURCE})
    assert gridrel.fmea(network, settings=settings).system["saifi"] == 0
    down = 0.5 * 2 / (8760 + 0.5 * 2)
    second = gridrel.fmea(network, settings=settings, order=2)
    assert second.system["saidi"] == pytest.approx(8760 * down**2)


@pytest.mark.parametrize(("capacity_kw", "out"), [(None, 1), (150, 2), (50, 3)])
def test_planned_work_interrupts_only_what_cannot_be_transferred_beforehand(capacity_kw, out):
    work = gridrel.Settings(elements={"A1": {"planned_rate": 2, "planned_h": 3}})
    faults = gridrel.fmea(tied(capacity_kw, failure_rate=0.1, return_h=0.5))
    both = gridrel.fmea(faults.network, settings=work)
    planned = {"saifi": 2 * out / 3, "saidi": 6 * out / 3}
    for index, value in planned.items():
        assert both.system[f"planned_{index}"] == pytest.approx(value)
        assert both.feeders[f"planned_{index}"].tolist() == pytest.approx([value])
        assert both.system[index] == pytest.approx(faults.system[index] + value)
    assert both.system["maifi_e"] == 0
    assert "planned_saifi" not in faults.system


def test_each_interruption_is_priced_by_its_own_duration():
    """For a fault on A1, a waits 5 h; b and c are out for 1 h, and for a moment to switch back."""
    network = tied(return_h=0.01)
    network.sections.loc["A1", "failure_rate"] = 0.1
    network.loads["sector"] = "shop"
    damage = {"shop": {"hours": [0, 1, 3], "cost_per_kw": [2, 10, 14]}}
    result = gridrel.fmea(network, settings=gridrel.Settings(damage=damage))
    cost = 0.1 * 100 * (18 + 2 * (10 + 2))
    assert result.system["interruption_cost"] == pytest.approx(cost)
    assert result.feeders["interruption_cost"].sum() == pytest.approx(cost)
