"""An applied plan solves in its host, is radial, and has the figures that were reported."""

import itertools

import networkx as nx
import pandapower as pp
import pandapower.networks as pn
import pandapower.topology
import pytest

import gridrel
from opendss_host.circuits import compiled, master


def assert_as_reported(net, plan, settings=None):
    pp.runpp(net, numba=False)
    assert nx.is_forest(pandapower.topology.create_nxgraph(net))
    assert net.res_bus["vm_pu"].notna().all()
    losses_kw = 1000 * (net.res_line["pl_mw"].sum() + net.res_trafo["pl_mw"].sum())
    assert plan.losses_kw == pytest.approx(losses_kw, rel=1e-5)
    assert plan.lowest_voltage_pu == pytest.approx(net.res_bus["vm_pu"].min(), abs=1e-6)
    loading = max([*net.res_line["loading_percent"], *net.res_trafo["loading_percent"]])
    if loading > 1:  # a rating that only fills its cell is read as none
        assert plan.highest_loading_percent == pytest.approx(loading, rel=1e-4)
    assert_same_indices(gridrel.fmea(net, settings=settings), plan)


def assert_same_indices(result, plan):
    found = result.system.dropna()  # a study's prices are no part of the model
    assert found.to_dict() == pytest.approx(plan.system[found.index].to_dict())


def test_baran_and_wus_optimum_is_proven_with_ties_out_of_service():
    net, settings = pn.case33bw(), {"guess_line_switches": True}
    switches = [f"disconnector.line.{line}.to" for line in range(32)]
    switches += [f"line.{line}.from" for line in range(32, 37)]
    plan = gridrel.reconfigure(net, objective="losses", switches=switches, settings=settings).plan
    assert plan.optimal and plan.losses_kw == pytest.approx(139.55, abs=0.01)  # Baran and Wu's net
    assert sorted(plan.opened) == [f"disconnector.line.{line}.to" for line in (13, 31, 6, 8)]
    assert (plan.moves, len(plan.closed)) == (4, 8)
    assert_as_reported(plan.apply(), plan, settings)
    assert net.line["in_service"].sum() == 32 and net.switch.empty


def test_a_net_with_generation_has_the_losses_of_its_own_power_flow(tmp_path):
    net = pn.create_cigre_network_mv(with_der="pv_wind")
    net.load["scaling"] = 0.8
    pp.create_switches(net, net.line["to_bus"][:10], net.line.index[:10], "l", type="LBS")
    net.switch["normally_open"] = ~net.switch["closed"]
    study = gridrel.reconfigure(net, objective="losses", max_moves=1)
    assert study.plan.opened and study.plan.optimal
    (path,) = study.plan.write(tmp_path / "plan.json")
    written = pp.from_json(path)
    assert_as_reported(written, study.plan)
    assert_as_reported(net, study.base)
    assert written.switch[["name", "type"]].equals(net.switch[["name", "type"]])


def two_feeders(far_km=6.0, most_ka=0.4, c_nf_per_km=0.0):
    """A ring of six lines that is open near one end, with a switch on each."""
    net = pp.create_empty_network()
    pp.create_buses(net, 6, 11.0)
    pp.create_ext_grid(net, 0, 1.02)
    pp.create_loads(net, range(1, 6), [0.3, 0.5, 0.4, 0.6, 0.2], 0.15)
    lengths_km, ratings_ka = [1, 1, 1, 1, 1, far_km], [0.4] * 5 + [most_ka]
    ends = range(6), [1, 2, 3, 4, 5, 0]
    pp.create_lines_from_parameters(net, *ends, lengths_km, 0.6, 0.35, c_nf_per_km, ratings_ka)
    pp.create_switches(net, range(6), range(6), "l", [1, 1, 1, 1, 0, 1], "LBS")
    return net


@pytest.mark.parametrize(
    ("options", "opened"),
    [({}, ["switch.3"]), ({"most_ka": 0.03}, []), ({"c_nf_per_km": 300}, ["switch.3"])],
)
def test_the_plan_is_the_best_by_runpp_that_keeps_the_ratings(options, opened):
    net, by_switch = two_feeders(far_km=2.0, **options), {}
    plan = gridrel.reconfigure(net, objective="losses").plan
    for switch in range(6):
        net.switch["closed"] = net.switch.index != switch
        pp.runpp(net, numba=False)
        if net.res_line["loading_percent"].max() <= 100:
            by_switch[switch] = 1000 * net.res_line["pl_mw"].sum()
    assert plan.optimal and plan.losses_kw == pytest.approx(min(by_switch.values()), rel=1e-5)
    assert plan.opened == opened


def test_a_gain_in_an_index_is_not_bought_with_a_low_voltage():
    net = two_feeders(far_km=12.0)
    net.line["failure_rate"] = [2.0, 0.1, 0.1, 0.1, 0.1, 0.01]
    net.line["failure_rate_per_km"] = 0.0
    free, held = (
        gridrel.reconfigure(net, objective="saifi", settings={"min_voltage_pu": least_pu}).plan
        for least_pu in (0.5, 0.95)
    )
    assert free.lowest_voltage_pu < 0.95 < held.lowest_voltage_pu
    assert free.value < held.value and held.opened


def test_a_net_with_cables_gets_no_bound_that_it_could_break(monkeypatch):
    monkeypatch.setattr("gridrel.planning.open_points.search.Search._list", lambda _: None)
    plain, cabled = (
        gridrel.reconfigure(two_feeders(c_nf_per_km=c), objective="losses").plan for c in (0, 300)
    )
    assert cabled.bound == 0 < plain.bound < plain.value


def test_a_years_losses_are_priced_without_generation():
    net, prices = two_feeders(far_km=2.0), gridrel.Economics(energy_cost=0, loss_cost=0.1)
    pp.create_sgen(net, 4, 1.5)
    plan = gridrel.reconfigure(net, objective="total_cost", economics=prices).plan
    assert_as_reported(applied := plan.apply(), plan)
    applied.sgen["in_service"] = False
    pp.runpp(applied, numba=False)
    lost_kwh = 8760 * 1000 * applied.res_line["pl_mw"].sum()
    assert plan.opened == ["switch.3"]
    assert plan.value == plan.total_cost == pytest.approx(0.1 * lost_kwh, rel=1e-5)


def test_a_tie_that_the_settings_declare_is_moved_in_the_net_and_in_them(tmp_path):
    net = two_feeders(far_km=2.0)
    net.switch["closed"] = True
    settings = {"elements": {"switch.4": {"normally_open": True, "operate_h": 0.1}}}
    plan = gridrel.reconfigure(net, objective="losses", settings=settings).plan
    path, new_settings = plan.write(tmp_path / "plan.json")
    assert plan.network.devices.at["switch.4", "operate_h"] == 0.1
    assert_as_reported(pp.from_json(path), plan, new_settings)


def test_a_guessed_breaker_stays_where_it_was():
    net = two_feeders()
    plan = gridrel.reconfigure(net, objective="losses", switches=["switch.4", "switch.0"]).plan
    assert not plan.opened
    net.line.loc[0, "length_km"] = 12
    net.line.loc[5, "length_km"] = 0.1
    plan = gridrel.reconfigure(net, objective="losses", switches=["switch.4", "switch.0"]).plan
    assert plan.opened == ["switch.0"]
    assert_as_reported(plan.apply(), plan)


def test_a_net_that_does_not_solve_is_studied_by_dc_flow():
    net = two_feeders()
    net.load["scaling"] = 40
    study = gridrel.reconfigure(net, objective="losses")
    assert {"host_does_not_solve", "losses_by_dc"} <= {note.code for note in study.assumptions}


CIRCUIT = """Clear
New Circuit.c basekv=12.47 bus1=s
New Line.a1 bus1=s bus2=a1 length=6 units=km
New Line.a2 bus1=a1x bus2=a2 length=1 units=km
New Line.b1 bus1=s bus2=b1 length=1 units=km
New Load.a1 bus1=a1 kv=12.47 kw=900 numcust=30
New Load.a2 bus1=a2 kv=12.47 kw=800 numcust=10
New Load.b1 bus1=b1 kv=12.47 kw=200 numcust=20
{}
{}
Set VoltageBases=[12.47]
CalcVoltageBases
"""
SWITCH, TIE = "New Line.sw bus1=a1 bus2=a1x", "New Line.tie bus1=a2 bus2=b1"
CLOSED = {
    "switch": f"{SWITCH} switch=y",
    "control": f"{SWITCH} length=0.1 units=km\nNew SwtControl.c Line.sw 2 Normal=closed Lock=yes",
}
OPEN = {
    "terminal 2": f"{TIE} switch=y\nOpen Line.tie 2",
    "both terminals": f"{TIE} switch=y\nOpen Line.tie 1\nOpen Line.tie 2",
    "open line": f"{TIE} length=1 units=km\nOpen Line.tie 2",
    "disabled": f"{TIE} length=1 units=km enabled=no",
    "control": f"{TIE} switch=y\nNew SwtControl.t Line.tie 1 Normal=open State=open Lock=yes",
    "far control": f"{TIE} switch=y\nNew SwtControl.t Line.tie 2 Normal=open Action=open",
    "recloser": f"{TIE} length=1 units=km\nNew Recloser.t Line.tie 1 PhaseTrip=900 GroundTrip=900"
    " Normal=open State=open",
    "stub": f"{TIE}_open switch=y",
    "impedance": f"{TIE} switch=y r1=1e9 r0=1e9",
}


@pytest.mark.parametrize(
    ("closed", "opened"), [*itertools.product(["switch"], OPEN), ("control", "control")]
)
def test_a_circuit_takes_its_plan_however_its_tie_is_drawn(tmp_path, closed, opened):
    study = gridrel.reconfigure(
        master(tmp_path, CIRCUIT.format(CLOSED[closed], OPEN[opened]), ""), objective="losses"
    )
    plan = study.plan
    assert plan.moves == 1 and plan.losses_kw < 0.6 * study.base.losses_kw
    (path,) = plan.write(tmp_path / "plan.dss")
    engine = compiled(path)
    for command in ("Solve", "Set Mode=snapshot", "Solve"):  # a change of mode resets the controls
        engine(command)
    assert engine.Circuit.Losses()[0] / 1000 == pytest.approx(plan.losses_kw, rel=1e-3)
    engine.Circuit.SetActiveElement("Line.sw")
    assert max(engine.CktElement.CurrentsMagAng()[::2]) < 0.1
    result = gridrel.fmea(path)
    assert_same_indices(result, plan)
    assert "closed_loop" not in [warning.code for warning in result.warnings]


def test_a_generator_that_holds_its_voltage_keeps_the_kvar_that_it_solved_to(tmp_path):
    unit = "New Generator.g bus1=a2 kv=12.47 kw=300 kvar=300 model=3 vpu=0.9 minkvar=-400"
    script = CIRCUIT.format(CLOSED["switch"], f"{OPEN['terminal 2']}\n{unit}")
    path = master(tmp_path, f"{script}Set MaxIterations=200\nSolve\n", "")
    base = gridrel.reconfigure(path, objective="losses").base
    assert base.losses_kw == pytest.approx(compiled(path).Circuit.Losses()[0] / 1000, rel=1e-3)
