"""Islands, lost sources and restored states equal the engine's own solve."""

from contextlib import closing
from itertools import combinations

import pytest
from pytest import approx

import gridrel
from gridrel.model.network import host_of
from opendss_host.circuits import compiled, master, read

RURAL = """New Line.sw bus1=a bus2=b switch=yes
New Line.far bus1=b bus2=c length=20 units=km r1=0.4 x1=0.3 r0=0.4 x0=0.3
New Load.c bus1=c kv=12.47 kw=1500 pf=0.9 vminpu=0.5
New Generator.big bus1=b kv=12.47 kw=2000
New Generator.small bus1=c kv=12.47 kw=1000
Set voltagebases=[12.47]
Calcv
"""
FORMING = {"generator": {"grid_forming": True}}


def engine_pu(tmp_path, commands):
    engine = compiled(master(tmp_path, RURAL))
    engine(f"Disable Generator.big\n{commands}\nSet maxiterations=99 tolerance=1e-7\nSolve")
    engine.Circuit.SetActiveBus("c")
    return approx(engine.Bus.puVmagAngle()[0], abs=1e-4)


def test_a_generator_is_the_slack_of_its_island(tmp_path):
    network = read(tmp_path, RURAL, defaults=FORMING)
    with closing(host_of(network).power_flow(network)) as flow:
        normal = flow.solve([], []).lowest_voltage_pu
        dispatch = {"generator.big": 1000.0, "generator.small": 500.0}
        island = flow.solve(["line.sw"], [], islands=[dispatch]).lowest_voltage_pu
        assert flow.solve([], []).lowest_voltage_pu.tolist() == approx(normal.tolist())
    slack = "Open Line.sw 1\nNew Vsource.g bus1=b basekv=12.47 MVAsc3=1e6 MVAsc1=1e6"
    assert island["c"] == engine_pu(tmp_path, f"{slack}\nEdit Generator.small kw=500 pf=1")
    assert normal["c"] == engine_pu(tmp_path, "Disable Generator.small")


def test_a_lost_source_leaves_its_load_to_the_other(tmp_path):
    second = "New Vsource.second bus1=b basekv=12.47 pu=1.04 MVAsc3=100 MVAsc1=100"
    network = read(tmp_path, f"{second}\n{RURAL}")
    with closing(host_of(network).power_flow(network)) as flow:
        alone = flow.solve([], [], lost=["vsource.source"]).lowest_voltage_pu["c"]
        both = flow.solve([], []).lowest_voltage_pu["c"]
    commands = f"{second}\nDisable Generator.small"
    assert alone == engine_pu(tmp_path, f"{commands}\nDisable Vsource.source")
    assert both == engine_pu(tmp_path, commands)


TWO_TIES = """Edit Line.head faultrate=1 pctperm=100
New Line.ab bus1=a bus2=b switch=yes
New Line.bc bus1=b bus2=c switch=yes
New Line.cd bus1=c bus2=d switch=yes
New Load.b bus1=b kv=12.47 kw=1500 pf=0.9 vminpu=0.5
New Load.c bus1=c kv=12.47 kw=900 pf=0.8 vminpu=0.5
New Load.d bus1=d kv=12.47 kw=1200 pf=1 vminpu=0.5
New Line.north bus1=src bus2=n length={} units=km r1=0.4 x1=0.3 r0=0.4 x0=0.3 faultrate=0
New Line.south bus1=src bus2=s length={} units=km r1=0.4 x1=0.3 r0=0.4 x0=0.3 faultrate=0
New Line.tn bus1=n bus2=b switch=yes
New Line.ts bus1=s bus2=d switch=yes
Set voltagebases=[12.47]
Calcv
Open Line.tn 1
Open Line.ts 1
"""


@pytest.mark.parametrize("km", [(14, 14), (9, 25), (25, 14), (30, 20)])
def test_the_plan_is_the_best_that_the_engine_accepts_and_replays_in_it(km, tmp_path):
    def served_kw_and_lowest_pu(opened):
        engine = compiled(master(tmp_path, TWO_TIES.format(*km)))
        engine("Close Line.tn 1\nClose Line.ts 1\nSet maxiterations=99 tolerance=1e-7")
        engine("\n".join([*(f"Open {line} 1" for line in opened), "Solve"]))
        live = {}
        for bus, kw in (("b", 1500), ("c", 900), ("d", 1200)):
            engine.Circuit.SetActiveBus(bus)
            if (pu := engine.Bus.puVmagAngle()[0]) > 0.1:
                live[kw] = pu
        return sum(live), min(live.values(), default=1)

    path = ["line.tn", "line.bc", "line.cd", "line.ts"]
    radial = [opened for count in (1, 2) for opened in combinations(path, count)]
    trials = [served_kw_and_lowest_pu(["line.ab", *opened]) for opened in radial]
    network = read(tmp_path, TWO_TIES.format(*km))
    plan = gridrel.fmea(network, transfer="ac").switching_plan("line.head")
    unused = [tie for tie in ("line.tn", "line.ts") if tie not in plan.closed]
    switches = [device for device in plan.opened if device.startswith("line.")]
    served_kw, lowest_pu = served_kw_and_lowest_pu([*switches, *unused])
    assert served_kw == max(kw for kw, pu in trials if pu >= 0.9)
    assert plan.lowest_voltage_pu == approx(lowest_pu, abs=1e-4) and lowest_pu >= 0.9
