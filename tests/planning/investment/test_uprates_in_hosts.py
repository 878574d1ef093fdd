"""Uprates go back onto each host, solve there, and read back with the same indices."""

from math import sqrt

import numpy as np
import pandapower as pp
import pytest

import gridrel
from gridrel.planning.applying import applied, write_plan
from gridrel.planning.choices import Choices
from gridrel.planning.measures import read_measures
from opendss_host.circuits import compiled, master

CONDUCTOR = {"capacity_kw": 9000, "r_ohm_per_km": 0.12, "x_ohm_per_km": 0.3}
SCRIPT = """
New Circuit.c basekv=69 bus1=hv
New Transformer.t1 buses=[hv s] kvs=[69 12.47] kvas=[5000 5000] xhl=7
New Transformer.t2 buses=[hv r] kvs=[69 12.47] kvas=[2000 2000] xhl=7
New LineCode.ug_thin nphases=3 units=mi normamps=60 rmatrix=[1.3 | .2 1.3 | .2 .2 1.3]
~ xmatrix=[1.1 | .5 1.1 | .4 .45 1.1] cmatrix=[9 | -2 9 | -1 -1 9]
New WireData.w rac=1.1 runits=mi gmrac=.1 gmrunits=in diam=.4 radunits=in normamps=55
New LineGeometry.g nconds=3 nphases=3 units=ft
~ cond=1 wire=w x=-3 h=28 cond=2 wire=w x=0 h=28 cond=3 wire=w x=4 h=28
New Line.a1 bus1=s bus2=a1 length=2 units=km
New Line.sw bus1=a1 bus2=a1x switch=y
New Line.a2 bus1=a1x bus2=a2 length=9 units=kft r1=0.2 x1=0.1 r0=0.5 x0=0.4 normamps=40
New Line.b1 bus1=r bus2=b1 length=6000 units=ft linecode=ug_thin
New Line.b2 bus1=b1 bus2=b2 length=2 units=km geometry=g
New Line.tie bus1=a2 bus2=b2 switch=y normamps=30
New Load.a2 bus1=a2 kv=12.47 kw=1400 numcust=10
New Load.b2 bus1=b2 kv=12.47 kw=900 numcust=20
Open Line.tie 1
Set VoltageBases=[69 12.47]
CalcVoltageBases
"""


def uprated(network, sections):
    measures = {"larger": {"uprate": CONDUCTOR, "cost": 1, "sections": sections}}
    actions, _ = read_measures(measures, network)
    assert len(actions) == len(sections)
    return Choices(network, actions, ()).network_with(range(len(actions)))


def assert_reads_back(path, base, plan):
    for transfer in ("dc", "ac"):
        before, wanted, found = (gridrel.fmea(n, transfer=transfer) for n in (base, plan, path))
        assert wanted.system["ens_kwh"] < before.system["ens_kwh"]
        assert found.system.to_dict() == pytest.approx(wanted.system.to_dict(), nan_ok=True)
    for column in ("lowest_voltage_pu", "highest_loading_percent"):
        figures = (each.switching_plans()[column].tolist() for each in (found, wanted))
        assert next(figures) == pytest.approx(next(figures), rel=1e-4, nan_ok=True)


def test_a_net_gets_the_ratings_and_impedances(tmp_path):
    net = pp.create_empty_network()
    hv, s, r, a, b = (pp.create_bus(net, kv) for kv in (110, 20, 20, 20, 20))
    pp.create_ext_grid(net, hv)
    for bus, mva in ((s, 25), (r, 3)):
        pp.create_transformer_from_parameters(net, hv, bus, mva, 110, 20, 0.3, 4, 2, 0.1)
    for ends, more in (((s, a), {}), ((r, b), {"parallel": 2, "df": 0.8}), ((a, b), {})):
        pp.create_line_from_parameters(net, *ends, 3, 0.6, 0.4, 10, 0.06, **more)
    pp.create_switch(net, a, 0, "l")
    pp.create_switch(net, b, 2, "l", closed=False, in_ka=0.05)
    pp.create_loads(net, [a, b], [2, 2])
    base = gridrel.read(net)
    changed = applied(base, plan := uprated(base, ["line.1", "line.2", "trafo.1"]))
    ka = 9 / (sqrt(3) * 20)
    assert changed.line["max_i_ka"].tolist() == pytest.approx([0.06, ka / 1.6, ka])
    assert changed.line["r_ohm_per_km"].tolist() == pytest.approx([0.6, 0.12, 0.12])
    assert changed.trafo["sn_mva"].tolist() == [25, 9]
    assert changed.switch.at[1, "in_ka"] == pytest.approx(ka)
    assert "capacity_kw" not in changed.line
    for each in (net, changed):
        pp.runpp(each, numba=False)
    assert changed.res_line.at[1, "pl_mw"] == pytest.approx(net.res_line.at[1, "pl_mw"] / 5, 0.02)
    path = tmp_path / "plan.json"
    assert write_plan(base, plan, path) == [path]
    assert_reads_back(path, base, plan)


def test_a_circuit_gets_them_and_keeps_its_mutual_impedances(tmp_path):
    base = gridrel.read(master(tmp_path, SCRIPT, ""))
    plan = uprated(base, ["line.a2", "line.b1", "line.b2", "line.tie", "transformer.t2"])
    path = tmp_path / "plan.dss"
    assert write_plan(base, plan, path) == [path]
    assert applied(base, plan) in path.read_text()
    engine = compiled(path)
    engine("Solve")
    assert engine.Solution.Converged()
    engine.Lines.Name("b1")
    assert engine.Lines.NormAmps() == pytest.approx(9000 / (sqrt(3) * 12.47))
    ohm_per_mi = np.reshape(engine.Lines.RMatrix(), (3, 3)) * 5280
    assert ohm_per_mi == pytest.approx(0.2 + np.eye(3) * 0.12 * 1.609344)
    assert_reads_back(path, base, plan)


def test_tables_get_them(tmp_path):
    network = gridrel.example()
    network.sections["capacity_kw"] = 100.0
    plan = uprated(network, network.sections.index.tolist())
    found = gridrel.read(write_plan(network, plan, tmp_path / "plan.xlsx")[0])
    assert found.sections["capacity_kw"].eq(9000).all()
    assert gridrel.fmea(found).system.equals(gridrel.fmea(plan).system)


def test_a_study_takes_names_as_the_script_spells_them(tmp_path):
    (path := tmp_path / "spelled.dss").write_text(f"Clear{SCRIPT}")
    network = gridrel.read(path)
    larger = {"uprate": CONDUCTOR, "cost": 1, "sections": ["Line.A2", "Line.B1"]}
    actions, _ = read_measures({"larger": larger | {"forbidden": ["LINE.B1"]}}, network)
    assert [action.at for action in actions] == ["line.a2"]
    assert "a1:b1" in gridrel.ties(network, candidates=[("A1", "B1")]).ties.index
    assert gridrel.place(network, count=1, candidates=["Line.B2"]).plans[0].optimal
