"""States with a source lost, or with a generator as the slack, equal the engine's own solve."""

from contextlib import closing

from pytest import approx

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
