import itertools
import math
from contextlib import closing

import pandas as pd
import pytest
from pytest import approx

import gridrel
from gridrel.errors import GridrelError
from gridrel.model.network import host_of
from opendss_host.circuits import compiled, master, read

FEEDERS = """New Line.sw bus1=a bus2=b switch=yes
New Line.far bus1=b bus2=c length=1 units=km normamps=300
New Load.c bus1=c kv=12.47 kw=3000 pf=0.9 vminpu=0.5
New Line.other bus1=src bus2=d length=20 units=km r1=0.2 x1=0.3 r0=0.2 x0=0.3 faultrate=0
New Line.tie bus1=d bus2=c switch=yes enabled=no
Set voltagebases=[12.47]
Calcv
"""


def flow_of(network):
    return closing(host_of(network).power_flow(network))


def test_dc_accepts_a_transfer_that_ac_refuses_for_low_voltage(tmp_path):
    def hours(transfer, **settings):
        result = gridrel.fmea(read(tmp_path, FEEDERS, **settings), transfer=transfer)
        return result.loads.at["load.c", "unavailability_h"]

    assert hours("dc") == approx(0.065 * (1 + 5))
    assert hours("ac") == approx(0.065 * (5 + 5))
    assert hours("ac", min_voltage_pu=0.7) == approx(hours("dc"))


def test_a_state_equals_the_engines_own_solve_and_protection_holds(tmp_path):
    network = read(tmp_path, FEEDERS + "New Fuse.f Line.other ratedcurrent=1\nSolve")
    with flow_of(network) as flow:
        state = flow.solve(["breaker.line.head", "line.sw"], ["line.tie"])
        with pytest.raises(GridrelError, match="no device 'nothing'"):
            flow.solve(["nothing"], [])
        loading = flow.solve([], []).loading_percent
    engine = compiled(master(tmp_path, FEEDERS))
    engine("Set maxiterations=99 tolerance=1e-7\nSolve")
    engine.Circuit.SetActiveElement("line.far")
    amps = engine.CktElement.CurrentsMagAng()[0]
    assert loading.dropna().to_dict() == approx({"line.far": amps / 3}, rel=1e-4)
    engine("Enable Line.tie\nOpen Line.sw 1\nCalcv\nSolve")
    engine.Circuit.SetActiveBus("c")
    assert state.lowest_voltage_pu["c"] == approx(engine.Bus.puVmagAngle()[0], abs=1e-4)
    assert math.isnan(state.lowest_voltage_pu["a"])


def test_results_do_not_depend_on_the_order_of_calls(tmp_path):
    controls = """Edit Line.other bus2=r length=12
    New Transformer.reg buses=[r d] kvs=[12.47 12.47] kvas=[9000 9000] xhl=0.1
    New RegControl.reg transformer=reg winding=2 vreg=122 band=4 ptratio=60
    New Capacitor.c bus1=r kv=12.47 kvar=300
    New CapControl.c capacitor=c element=Line.other terminal=2 type=voltage on=116 off=128
    """
    network = read(tmp_path, FEEDERS + controls)
    states = [([], []), (["line.sw"], ["line.tie"]), (["breaker.line.other"], ["line.tie"])]
    seen = {}
    with flow_of(network) as flow:
        for at in itertools.chain.from_iterable(itertools.permutations(range(3))):
            voltage_pu = flow.solve(*states[at]).lowest_voltage_pu.to_numpy()
            assert voltage_pu == approx(seen.setdefault(at, voltage_pu), abs=1e-9, nan_ok=True)
        moved = flow.solve(*states[1]).lowest_voltage_pu
    assert moved["d"] > moved["r"] + 0.04


def test_a_reversible_regulator_does_not_remember_the_last_state(tmp_path):
    """Its normal flow is too small to turn it forward again, once the tie has fed it backward."""
    script = """Edit Line.far bus2=r
    Edit Load.c kw=30
    Edit Load.a kw=900 vminpu=0.5
    New Transformer.reg buses=[r c] kvs=[12.47 12.47] kvas=[9000 9000] xhl=0.1
    New RegControl.reg transformer=reg winding=2 vreg=123 band=2 ptratio=60
    ~ reversible=yes revvreg=123 revband=2
    """
    with flow_of(read(tmp_path, FEEDERS + script)) as flow:
        first_pu = flow.solve([], []).lowest_voltage_pu["c"]
        backward = flow.solve(["breaker.line.head"], ["line.tie"]).lowest_voltage_pu
        assert backward["r"] == approx(123 / 120, abs=0.01)
        assert flow.solve([], []).lowest_voltage_pu["c"] == approx(first_pu, abs=1e-9)
    assert first_pu == approx(123 / 120, abs=0.01)


@pytest.mark.parametrize("is_live", [False, True])
def test_frozen_taps_stay_where_the_script_left_them(tmp_path, is_live):
    path = master(
        tmp_path,
        """New Transformer.r buses=[a b] kvs=[12.47 12.47]
        New RegControl.r transformer=r winding=2 vreg=128 ptratio=60
        Calcv
        Solve
        Set controlmode=off""",
    )
    engine = compiled(path)
    engine.Circuit.SetActiveBus("b")
    expected_pu = engine.Bus.puVmagAngle()[0]
    with flow_of(gridrel.read(engine if is_live else path)) as flow:
        assert flow.solve([], []).lowest_voltage_pu["b"] == approx(expected_pu, abs=1e-4)
    assert expected_pu > 1.05


def test_a_single_phase_tie_cannot_carry_three_phases(tmp_path):
    network = read(tmp_path, FEEDERS + "Edit Line.tie phases=1\nEdit Load.c kw=30")
    assert network.sections.at["line.tie", "phases"] == 1
    with flow_of(network) as flow:
        assert flow.solve(["line.sw"], ["line.tie"]).lowest_voltage_pu["c"] < 0.1


def test_generation_counts_only_if_asked(tmp_path):
    script = FEEDERS + "New PVSystem.p bus1=c kv=12.47 pmpp=2000 kva=2000"
    for counted, kw in ((False, 3000), (True, 1000)):
        with flow_of(read(tmp_path, script, count_generation=counted)) as flow:
            kva = math.hypot(kw, 3000 * math.tan(math.acos(0.9)))
            expected = 100 * kva / (300 * 12.47 * math.sqrt(3))
            assert flow.solve([], []).loading_percent["line.far"] == approx(expected, rel=0.02)
            assert math.isnan(flow.solve(["line.sw"], []).highest_voltage_pu["c"])


def test_edits_to_the_network_reach_the_solve(tmp_path):
    scripted = "New Line.new bus1=src bus2=c r1=2 x1=3 r0=2 x0=3 c1=0 c0=0\nOpen Line.new 2\n"
    scripted += "Edit Load.c kw=1500\nEdit Line.far normamps=150\nNew Load.new bus1=b kw=500 pf=1"
    with flow_of(read(tmp_path, FEEDERS + scripted)) as flow:
        expected = flow.solve(["line.sw"], ["line.new.to"])

    network = read(tmp_path, FEEDERS)
    network.loads.loc["load.c", "peak_kw"] = 1500
    network.sections.loc["line.far", "capacity_kw"] /= 2
    halves = {"from_node": ["src", "Pole 7"], "to_node": ["Pole 7", "c"], "r_ohm": 1, "x_ohm": 1.5}
    tie = {"kind": "disconnector", "section": "Tie B", "end": "to", "normally_open": True}
    added = {
        "sections": pd.DataFrame(halves, ["Tie A", "Tie B"]),
        "devices": pd.DataFrame(tie, ["New tie"]),
        "loads": pd.DataFrame({"node": "b", "peak_kw": 500}, ["New load"]),
    }
    tables = {name: pd.concat([getattr(network, name), rows]) for name, rows in added.items()}
    edited = network.replace(**{name: table.rename_axis("id") for name, table in tables.items()})
    with flow_of(edited) as flow:
        state = flow.solve(["line.sw"], ["New tie"])
    assert state.lowest_voltage_pu["b"] == approx(expected.lowest_voltage_pu["b"], abs=1e-5)
    assert state.loading_percent["line.far"] == approx(expected.loading_percent["line.far"], 1e-4)


def test_divergence_gives_none_and_does_not_linger(tmp_path):
    network = read(tmp_path, FEEDERS + "Edit Load.c kw=9000 vminpu=0 vlowpu=0")
    with flow_of(network) as flow:
        before = flow.solve([], []).lowest_voltage_pu
        assert flow.solve(["line.sw"], ["line.tie"]) is None
        assert flow.solve([], []).lowest_voltage_pu.to_numpy() == approx(before.to_numpy())


@pytest.mark.parametrize("live", [False, True], ids=["file", "live"])
@pytest.mark.parametrize(
    "shape",
    [
        "mult=[900 1800] useactual=yes",
        "mult=[900 1800] qmult=[100 1500] useactual=yes",
        "mult=[0.3 0.6] qmult=[0.3 1.2]",
    ],
)
def test_a_shaped_load_draws_the_kvar_that_the_engine_gives_it_at_peak(tmp_path, shape, live):
    path = master(tmp_path, f"{FEEDERS}New LoadShape.s npts=2 interval=12 {shape}\nLoad.c.daily=s")
    engine = compiled(path)
    with flow_of(gridrel.read(engine if live else path)) as flow:
        loading = flow.solve([], []).loading_percent["line.far"]
    engine("Set tolerance=1e-7 mode=daily stepsize=12h number=2\nSolve")
    engine.Circuit.SetActiveElement("line.far")
    assert loading == approx(engine.CktElement.CurrentsMagAng()[0] / 3, rel=1e-4)


def test_a_normal_state_with_no_voltage_is_refused(tmp_path):
    """The source stays at 60 Hz, and is then a short circuit."""
    network = read(tmp_path, FEEDERS + "Set DefaultBaseFrequency=50")
    with pytest.raises(gridrel.InputError, match="next to no voltage"):
        gridrel.fmea(network, transfer="ac")


@pytest.mark.parametrize("is_live", [False, True], ids=["file", "live"])
@pytest.mark.parametrize(
    "options",
    [
        "loadmodel=admittance",
        "tolerance=0.1 maxiterations=1",
        "tolerance=1e-30",
        "mode=yearly number=9",
        "frequency=300",
    ],
)
def test_the_scripts_solver_options_change_nothing(tmp_path, options, is_live):
    lowest_pu = []
    for script in (FEEDERS, f"{FEEDERS}Set {options}"):
        path = master(tmp_path, script)
        with flow_of(gridrel.read(compiled(path) if is_live else path)) as flow:
            lowest_pu.append(flow.solve(["line.sw"], ["line.tie"]).lowest_voltage_pu["c"])
    assert lowest_pu[1] == approx(lowest_pu[0], abs=1e-5)


def test_slow_convergence_is_not_divergence(tmp_path):
    """Near the most that the line can carry, the engine needs hundreds of iterations."""
    script = FEEDERS + "Edit Load.c kw=5157 vminpu=0 vlowpu=0"
    engine = compiled(master(tmp_path, script))
    engine("Enable Line.tie\nOpen Line.sw 1\nCalcv\nSet tolerance=1e-6 maxiterations=9999\nSolve")
    assert engine.Solution.Converged() and engine.Solution.Iterations() > 100
    engine.Circuit.SetActiveBus("c")
    with flow_of(read(tmp_path, script)) as flow:
        lowest_pu = flow.solve(["line.sw"], ["line.tie"]).lowest_voltage_pu["c"]
    assert lowest_pu == approx(engine.Bus.puVmagAngle()[0], abs=1e-3)


def test_a_capacitor_that_hunts_is_not_divergence(tmp_path):
    script = """New Capacitor.c bus1=d kv=12.47 kvar=900
    New CapControl.c capacitor=c element=Line.other terminal=2 type=voltage on=121 off=122
    """
    with pytest.raises(Exception, match="Max Control Iterations"):
        compiled(master(tmp_path, f"{FEEDERS}{script}Solve"))
    with flow_of(read(tmp_path, FEEDERS + script)) as flow:
        assert 0.99 < flow.solve([], []).lowest_voltage_pu["d"] < 1.06
