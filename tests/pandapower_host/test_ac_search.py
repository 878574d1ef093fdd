"""The search under `ac` restores as much as trying every switching state with runpp."""

import copy
from itertools import combinations

import networkx as nx
import numpy as np
import pandapower as pp
import pytest

import gridrel
from pandapower_host.nets import empty_net


def add_line(net, start, end, km=1.0, max_i_ka=0.1, closed=True):
    """Switch N is on line N, at its far end. A line from bus 0 has a breaker, by guess."""
    line = pp.create_line_from_parameters(net, start, end, km, 0.4, 0.35, 0, max_i_ka, type="cs")
    pp.create_switch(net, end, line, "l", type="LBS", closed=closed)
    return line


def fed_buses(count):
    net = empty_net()
    pp.create_buses(net, count, 20.0)
    pp.create_ext_grid(net, 0, vm_pu=1.02)
    return net


def replayed(net, plan):
    net = copy.deepcopy(net)
    ids = "switch." + net.switch.index.astype(str)
    net.switch["closed"] = (net.switch["closed"] | ids.isin(plan.closed)) & ~ids.isin(plan.opened)
    pp.runpp(net, numba=False)
    return net


def is_within_limits(net):
    return net.res_bus.vm_pu.min() >= 0.9 and net.res_line.loading_percent.max() <= 100


def random_net(seed, cut_off=5):
    """A tree of loads behind line 0, and ties to it from two loaded neighbours."""
    random, net = np.random.default_rng(seed), fed_buses(cut_off + 3)
    add_line(net, 0, 1, 0.1, 1.0)
    for bus in range(2, cut_off + 1):
        add_line(net, random.integers(max(bus - 2, 1), bus), bus, random.uniform(1, 6), 0.3)
    for neighbour in (cut_off + 1, cut_off + 2):
        add_line(net, 0, neighbour, random.uniform(3, 16), random.uniform(0.1, 0.22))
        tie = random.uniform(1, 8), random.uniform(0.06, 0.2)
        add_line(net, neighbour, random.integers(1, cut_off + 1), *tie, closed=False)
    p_mw = random.uniform(0.4, 1.8, cut_off + 2)
    pp.create_loads(net, net.bus.index[1:], p_mw, p_mw * random.uniform(0, 0.8, cut_off + 2))
    net.line["failure_rate"] = [0.1] + [0.0] * (len(net.line) - 1)
    return net


def most_mw_by_trial(net):
    """The most load of any radial state that holds, with switch 0 open and the neighbours as is."""
    net, lines = copy.deepcopy(net), net.line
    fixed = lines.index[lines.from_bus == 0][1:].tolist()
    free, states = lines.index[lines.from_bus != 0], []
    for closed in (c for count in range(len(free) + 1) for c in combinations(free, count)):
        graph = nx.MultiGraph(
            lines.loc[[*fixed, *closed], ["from_bus", "to_bus"]].to_numpy().tolist()
        )
        if nx.is_tree(graph):
            states.append((net.load.p_mw[net.load.bus.isin(graph)].sum(), [*fixed, *closed]))
    for mw, closed in sorted(states, reverse=True):
        net.switch["closed"] = net.switch.index.isin(closed)
        try:
            pp.runpp(net, numba=False)
        except pp.LoadflowNotConverged:
            continue
        if is_within_limits(net):
            return mw


@pytest.mark.parametrize("seed", [0, 2, 4, 10])
def test_it_equals_exhaustive_search(seed):
    net = random_net(seed)
    restored = replayed(net, gridrel.fmea(net, transfer="ac").switching_plan("line.0"))
    assert is_within_limits(restored)
    assert restored.res_load.p_mw.sum() == pytest.approx(most_mw_by_trial(net))


def test_load_that_one_tie_cannot_carry_goes_to_an_idle_one():
    net = fed_buses(3)
    net.ext_grid["vm_pu"] = 1.0
    add_line(net, 0, 1, max_i_ka=0.3)
    for start, end, closed in ((1, 2, True), (0, 1, False), (0, 2, False)):
        add_line(net, start, end, closed=closed)
    pp.create_loads(net, [1, 2], 1.6, q_mvar=0.775)  # both: 92% of a tie by DC, 103% by AC
    plan = gridrel.fmea(net, transfer="ac").switching_plan("line.0")
    assert (plan.waiting, plan.limit) == ((), None)
    assert replayed(net, plan).res_line.loading_percent.max() == pytest.approx(51.4, abs=0.1)


def weak_feeder():
    """Buses 1, 2 and 3 in a row, of which 3 is 30 km on. Line 0 alone fails."""
    net = fed_buses(4)
    for start, km in enumerate((1, 1, 30)):
        add_line(net, start, start + 1, km, 0.4)
    pp.create_loads(net, [2, 3], [0.5, 3.0], [0.1, 1.0])
    net.line["failure_rate"] = [0.1, 0.0, 0.0]
    net.ext_grid["vm_pu"] = 1.08
    return net


def test_an_island_is_solved_with_its_generator_as_the_slack():
    net = weak_feeder()
    pp.create_gen(net, 2, 0.0, max_p_mw=5.0, vm_pu=1.0, grid_forming=True)
    assert gridrel.fmea(net).switching_plan("line.0").islanded == ("load.0", "load.1")
    assert gridrel.fmea(net, transfer="ac").switching_plan("line.0").islanded == ("load.0",)
    net.gen["vm_pu"] = 1.06
    plan = gridrel.fmea(net, transfer="ac").switching_plan("line.0")
    net.gen["slack"] = True
    assert plan.islanded == ("load.0", "load.1")
    assert plan.lowest_voltage_pu == pytest.approx(replayed(net, plan).res_bus.vm_pu.min())


def test_a_lost_source_holds_up_no_voltage():
    net = weak_feeder()
    net.switch.loc[2, "closed"] = False
    pp.create_ext_grid(net, 3, failure_rate=0.1, switching_h=1.0, repair_h=5.0)
    plan = gridrel.fmea(net, transfer="ac").switching_plan("ext_grid.1")
    assert (plan.closed, plan.transferred) == (("switch.2",), ("load.1",))
    net.ext_grid.loc[0, "vm_pu"] = 1.0
    plan = gridrel.fmea(net, transfer="ac").switching_plan("ext_grid.1")
    assert plan.waiting == ("load.1",) and plan.limit.startswith("low voltage at bus.3")


@pytest.mark.parametrize(("transfer", "q_per_p"), [("dc", 0.0), ("ac", 0.0), ("ac", 0.5)])
def test_load_is_shifted_off_the_neighbour(transfer, q_per_p):
    """With reactive load, the neighbour has room by DC flow, and none by AC."""
    net = fed_buses(5)
    for start, end in ((0, 1), (0, 2), (2, 3), (0, 4)):
        add_line(net, start, end)
    add_line(net, 2, 1, closed=False)
    add_line(net, 4, 3, closed=False)
    p_mw = np.array([1.4, 1, 1, 1] if q_per_p else [2, 1, 1.5, 1])
    pp.create_loads(net, [1, 2, 3, 4], p_mw, p_mw * q_per_p)
    assert gridrel.fmea(net, transfer=transfer).switching_plan("line.0").waiting == ("load.0",)
    result = gridrel.fmea(net, transfer=transfer, settings={"shift_load": True})
    restored = replayed(net, result.switching_plan("line.0"))
    assert is_within_limits(restored)
    assert restored.res_load.p_mw.sum() == pytest.approx(p_mw.sum())


def test_workers_change_nothing():
    net, calls = random_net(4), []
    net.line["failure_rate"] = 0.1
    alone = gridrel.fmea(net, transfer="ac")
    shared = gridrel.fmea(net, transfer="ac", workers=2, progress=lambda *done: calls.append(done))
    assert shared.loads.equals(alone.loads)
    assert calls == [(done + 1, len(calls)) for done in range(len(calls))] and len(calls) > 2
