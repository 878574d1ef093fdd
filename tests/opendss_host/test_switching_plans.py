"""Switching plans on the IEEE test feeders, as they are published."""

from pathlib import Path

import pytest

import gridrel
from gridrel.contingency.solver import contingency_solver
from gridrel.contingency.switching import switching_plan

FEEDERS = Path(__file__).parents[3] / "shared" / "feeders"
pytestmark = pytest.mark.skipif(not FEEDERS.exists(), reason="the IEEE feeders are absent")


def test_a_fault_above_the_first_breaker_loses_the_source():
    result = gridrel.fmea(FEEDERS / "ieee123" / "123Bus" / "IEEE123Master.dss")
    first = result.switching_plan("transformer.reg1a").steps[0]
    assert (first.action, first.device) == ("lose", result.network.sources.index[0])


@pytest.mark.thorough
def test_overloaded_service_drops_do_not_shred_the_plans_of_ieee_9500():
    """The kW are those that are transferred when the drops have no ratings."""
    network = gridrel.read(FEEDERS / "ieee9500" / "Master-bal-initial-config.dss")
    right_kw = {"line.ln5860423-3": 738, "line.ln6198039-1": 1689, "line.ln6326450-1": 2455}
    with contingency_solver(network, "ac") as solver:
        for section, kw in right_kw.items():
            plan = switching_plan(solver, section)
            assert round(network.loads["average_kw"][list(plan.transferred)].sum()) == kw
            assert len(plan.steps) < 15


@pytest.mark.parametrize(
    ("transfer", "section", "least_kw"),
    [("dc", "line.hvmv69s1s2-1", 6288), ("ac", "line.ln6044631-1", 3400)],
)
def test_ieee_9500_sheds_no_load_fuse_by_fuse(transfer, section, least_kw):
    """Under dc, the ties have room for 6,288.6 kW."""
    network = gridrel.read(FEEDERS / "ieee9500" / "Master-bal-initial-config.dss")
    with contingency_solver(network, transfer) as solver:
        plan = switching_plan(solver, section)
    assert network.loads["average_kw"][list(plan.transferred)].sum() >= least_kw
    assert len(plan.steps) <= 12
