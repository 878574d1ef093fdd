import math

import numpy as np
import pytest
from pytest import approx

import gridrel
from gridrel.errors import InputError
from opendss_host.circuits import compiled, master, read, said

LINE = "New Line.x bus1=a bus2=b "
BANK = "".join(
    f"New Transformer.t{n} phases=1 buses=[a.{n} b.{n}] kvs=[7.2 0.277] kvas=[50 50] {{}}\n"
    for n in (1, 2, 3)
)


def rates(network, section="line.x"):
    row = network.sections.select_dtypes(float).fillna(0).loc[section]
    permanent = row["failure_rate"] + row["failure_rate_per_km"] * row["length_km"]
    return permanent, row["temporary_rate"], row["repair_h"]


def devices_on(network, section):
    found = network.devices[network.devices["section"] == section]
    return {row[0]: row[1:] for row in found[["kind", "end", "normally_open"]].itertuples()}


def test_lengths_in_every_unit(tmp_path):
    km = {"mi": 1.609344, "kft": 0.3048, "km": 1, "m": 1e-3, "ft": 3.048e-4, "in": 2.54e-5}
    km |= {"cm": 1e-5, "mm": 1e-6}
    script = "".join(f"New Line.{u} bus1=a bus2={u} length=3 units={u}\n" for u in km)
    network = read(
        tmp_path,
        script
        + """New Linecode.c units=kft
        New Line.coded bus1=a bus2=c linecode=c length=3
        New Line.reset bus1=a bus2=d length=3
        ~ units=ft r1=0.0001
        New Line.copy like=mi bus1=a bus2=e
        New Line.bare bus1=a bus2=f length=3""",
    )
    km |= {"coded": km["kft"], "reset": km["ft"], "copy": km["mi"], "bare": 1}
    lengths = network.sections["length_km"].drop("line.head")
    assert lengths.to_dict() == approx({f"line.{name}": 3 * each for name, each in km.items()})
    assert said(network, "taken to be in km: 1 (line.bare)")


@pytest.mark.parametrize(
    ("script", "expected"),
    [
        ("length=2000 units=m", (0.13, 0, 5)),
        ("length=2 units=km faultrate=0.1 pctperm=20 repair=3", (0.04, 0.16, 3)),
        ("length=2 units=mi faultrate=0.1 pctperm=100 repair=4", (0.2, 0, 4)),
        ("length=2 units=km faultrate=0.5", (0.2, 0.8, 5)),
        ("length=2 units=km pctperm=40", (0.052, 0.078, 5)),
        ("length=2 units=km repair=3", (0.13, 0, 3)),
        ("length=2 units=km\nEdit Line.x faultrate=0.1 pctperm=100", (0.2, 0, 5)),
        ("length=2 units=km\nBatchEdit Line.x faultrate=0.1 repair=3", (0.04, 0.16, 3)),
        ("length=2 units=km\nLine.x.fault=0.1", (0.04, 0.16, 5)),
        ("\nEdit Line.head faultrate=0.1 repair=3\nEdit Line.x like=head bus1=a", (0.02, 0.08, 3)),
        ("length=2 units=km linetype=ug", (0.08, 0, 30)),
        ("switch=yes", (0, 0, 0)),
        ("switch=yes faultrate=10 pctperm=100 repair=2", (0.01, 0, 2)),
    ],
)
def test_failure_data(tmp_path, script, expected):
    assert rates(read(tmp_path, LINE + script)) == approx(expected)


def test_a_transformer_given_only_a_rate_does_fail(tmp_path):
    network = read(tmp_path, "New Transformer.t buses=[a b] kvs=[12.47 0.48] faultrate=0.007")
    assert rates(network, "transformer.t") == approx((0.007, 0, 10))
    assert said(network, "have only permanent faults")


def test_doubtful_failure_data_is_named(tmp_path):
    script = "New Linecode.c faultrate=9\n" + LINE + "linecode=c length=1 units=km\n"
    network = read(tmp_path, script + "New Line.y bus1=a bus2=c length=900 units=ft faultrate=0.1")
    assert rates(network)[0] == approx(0.065)
    assert said(network, "1 (linecode.c)")
    assert "line.y" in said(network, "Check the FaultRate")[0]


def test_impossible_failure_data_is_refused_at_once(tmp_path):
    with pytest.raises(InputError) as caught:
        read(tmp_path, LINE + "faultrate=-1\nEdit Line.head pctperm=120")
    assert "line.x: FaultRate must be" in str(caught.value)
    assert "line.head: pctPerm is above 100" in str(caught.value)


def test_values_set_in_a_live_engine(tmp_path):
    engine = compiled(master(tmp_path, LINE + "length=2 units=km"))
    engine.PDElements.Name("line.x")
    engine.PDElements.FaultRate(0.3)
    engine("Edit Line.x pctperm=20 repair=3")
    engine.Loads.Name("a")
    engine.Loads.NumCust(1)
    network = gridrel.read(engine, settings=gridrel.Settings(defaults={"load": {"customers": 9}}))
    assert rates(network) == approx((0.12, 0.48, 3))
    assert network.loads.at["load.a", "customers"] == 1


def test_a_bank_is_one_section(tmp_path):
    network = read(tmp_path, BANK.format("", "", ""))
    assert list(network.sections.index) == ["line.head", "transformer.t1"]
    assert rates(network, "transformer.t1") == approx((0.015, 0, 10))
    assert network.sections.at["transformer.t1", "capacity_kw"] == 150
    data = [f"faultrate={rate} pctperm=100 repair={h}" for rate, h in ((1, 2), (1, 2), (2, 8))]
    assert rates(read(tmp_path, BANK.format(*data)), "transformer.t1") == approx((4, 0, 5))


def test_phases_written_either_way_round_share_their_fuse(tmp_path):
    network = read(
        tmp_path,
        """New Line.x bus1=a.1 bus2=b.1 phases=1 length=2 units=km
        New Line.y bus1=b.2 bus2=a.2 phases=1 length=2 units=km
        New Fuse.x monitoredobj=Line.x
        New Fuse.y monitoredobj=Line.y monitoredterm=2""",
    )
    assert rates(network) == approx((0.13, 0, 5))
    assert devices_on(network, "line.x") == {"fuse.x": ("fuse", "from", False)}


def test_an_open_delta_regulator_and_its_jumper_are_one_section(tmp_path):
    network = read(
        tmp_path,
        """New Line.jumper phases=1 bus1=a.2 bus2=b.2 switch=yes
        New Transformer.r1 phases=1 buses=[a.1.2 b.1.2] kvs=[12.47 12.47] conns=[delta delta]
        New Transformer.r2 like=r1 buses=[a.3.2 b.3.2]
        New RegControl.r1 transformer=r1""",
    )
    assert network.sections["kind"].to_dict() == {
        "line.head": "line",
        "transformer.r1": "regulator",
    }
    assert not devices_on(network, "transformer.r1")


def test_protected_parallel_circuits_back_each_other_up(tmp_path):
    script = "Edit Line.head faultrate=0\nNew Load.b bus1=b kv=12.47\n"
    for name in "xy":
        script += f"New Line.{name} bus1=a bus2=b length=1 units=km\n"
        script += "".join(
            f"New Relay.{name}{end} monitoredobj=Line.{name} monitoredterm={end}\n"
            for end in (1, 2)
        )
    network = read(tmp_path, script)
    assert rates(network, "line.y")[0] == approx(0.065)
    assert gridrel.fmea(network).system["saifi"] == 0


@pytest.mark.parametrize(
    ("script", "expected"),
    [
        ("switch=yes", {"line.x": ("disconnector", "from", False)}),
        (
            'switch=yes\nNew SwtControl.s Line.x ! gridrel: {"kind": "sectionalizer"}',
            {"swtcontrol.s": ("sectionalizer", "from", False)},
        ),
        ("switch=yes\nOpen Line.x 2", {"line.x": ("disconnector", "to", True)}),
        (
            "switch=yes\nNew SwtControl.s Line.x 1\nOpen Line.x 2",
            {"swtcontrol.s": ("disconnector", "from", True)},
        ),
        ("switch=yes\nOpen Line.x 1\nOpen Line.x 2", {"line.x": ("disconnector", "from", True)}),
        ("switch=yes enabled=no", {"line.x": ("disconnector", "from", True)}),
        ("\nOpen Line.x 2", {"line.x.to": ("disconnector", "to", True)}),
        ("\nOpen Line.x 2 1", {}),
        (
            "\nDisable Line.x",
            {f"line.x.{end}": ("disconnector", end, True) for end in ("from", "to")},
        ),
        ("\nNew Relay.r Line.x 2", {"relay.r": ("recloser", "to", False)}),
        ("\nNew Relay.r Line.x shots=4", {"relay.r": ("recloser", "from", False)}),
        ("\nNew Relay.r Line.x recloseintervals=[2]", {"relay.r": ("recloser", "from", False)}),
        ("\nNew Relay.r Line.x shots=1", {"relay.r": ("breaker", "from", False)}),
        ("\nNew Relay.r Line.x normal=open", {"relay.r": ("recloser", "from", True)}),
        ("\nNew Relay.r Line.x enabled=no", {}),
        ("\nNew Relay.r Line.head switchedobj=Line.x", {"relay.r": ("recloser", "from", False)}),
        ("\nNew Recloser.r Line.x shots=1", {"recloser.r": ("breaker", "from", False)}),
        ("\nNew Fuse.f Line.x\n~ action=open", {"fuse.f": ("fuse", "from", True)}),
        ("\nNew Fuse.f Line.x ratedcurrent=0.01\nSolve", {"fuse.f": ("fuse", "from", False)}),
        (
            "switch=yes\nNew SwtControl.s Line.x 1 action=open",
            {"swtcontrol.s": ("disconnector", "from", True)},
        ),
    ],
)
def test_devices(tmp_path, script, expected):
    beside = "New Line.other bus1=a bus2=b length=1 units=km\nNew Load.b bus1=b kv=12.47 kw=500\n"
    network = read(tmp_path, beside + LINE + script)
    assert devices_on(network, "line.x") == expected
    assert not devices_on(network, "line.other")


def test_a_copy_of_a_switch_is_a_switch(tmp_path):
    network = read(tmp_path, LINE + "switch=yes\nNew Line.y like=x bus1=b bus2=c")
    assert devices_on(network, "line.y") == {"line.y": ("disconnector", "from", False)}


def test_a_copy_of_a_cable_keeps_the_kind_and_unit_of_its_line_code(tmp_path):
    script = "New Linecode.c units=m linetype=ug\nNew Line.y bus1=a bus2=c linecode=c length=9\n"
    network = read(tmp_path, script + "New Line.x like=y bus1=a bus2=b length=500")
    assert rates(network) == approx((0.02, 0, 30))


def test_a_neutral_wire_does_not_bypass_an_open_switch(tmp_path):
    script = "switch=yes\nOpen Line.x 1\nNew Line.n phases=1 bus1=a.4 bus2=b.4\nNew Load.b bus1=b"
    assert said(read(tmp_path, LINE + script), "1 load with no path to a source")


def test_fuse_saving_is_on_only_where_someone_says_so(tmp_path):
    script = "".join(
        f"New Line.{n} bus1=a bus2={n}\nNew Recloser.{n} Line.{n} {setting}\n"
        for n, setting in enumerate(("", "numfast=1", "numfast=0"))
    )
    ids = [f"recloser.{n}" for n in range(3)]
    assert list(read(tmp_path, script).devices["fuse_saving"][ids]) == [None, True, False]
    network = read(tmp_path, script, defaults={"recloser": {"fuse_saving": True}})
    assert list(network.devices["fuse_saving"][ids]) == [True, True, False]


def test_which_disabled_lines_are_ties(tmp_path):
    script = """New Vsource.second bus1=b basekv=12.47
    New Line.x bus1=a bus2=b enabled=no
    New Line.y bus1=a bus2=nowhere enabled=no
    New Load.off bus1=a enabled=no"""
    network = read(tmp_path, script)
    assert list(network.sections.index) == ["line.head", "line.x"]
    assert list(network.sources.index) == ["vsource.source", "vsource.second"]
    assert said(network, "left out: 2 (load.off, line.y)")
    assert list(read(tmp_path, script, out_of_service_ties=False).sections.index) == ["line.head"]


@pytest.mark.parametrize("bases", ["", "Set voltagebases=[12.47]\nCalcv"])
def test_voltages_and_three_windings(tmp_path, bases):
    network = read(
        tmp_path,
        """New Reactor.r bus1=a bus2=b x=1.5
        New Reactor.shunt bus1=a
        New Capacitor.shunt bus1=a conn=delta
        New Transformer.t windings=3 buses=[b c d] kvs=[12.47 4.16 0.48] kvas=[900 600 300]
        New Transformer.split phases=1 windings=3 buses=[a.1 e.1.0 e.0.2] kvs=[7.2 0.12 0.12]
        New Load.c bus1=c kv=4.16
        New Load.d bus1=d kv=0.48
        """
        + bases,
    )
    expected_kv = {"a": 12.47, "b": 12.47, "c": 4.16, "d": 0.48, "e": 0.12 * math.sqrt(3)}
    assert network.nodes["kv"][list(expected_kv)].to_dict() == approx(expected_kv)
    assert network.sections.at["reactor.r", "x_ohm"] == 1.5
    limits = {"transformer.t": 900, "transformer.t.2": 600, "transformer.t.3": 300}
    assert network.sections["capacity_kw"].dropna().to_dict() == limits
    by_load = gridrel.fmea(network).loads["failure_rate"].to_dict()
    assert by_load == approx({"load.a": 0.065, "load.c": 0.08, "load.d": 0.08})


def test_placeholder_ratings_are_no_limit(tmp_path):
    network = read(
        tmp_path,
        """New Linecode.bare r1=1
        New Linecode.rated normamps=400
        New Line.none bus1=a bus2=b linecode=bare
        New Line.own bus1=a bus2=c linecode=bare normamps=400
        New Line.plain bus1=a bus2=d normamps=400
        New Line.coded bus1=a bus2=e linecode=rated
        New Line.single bus1=a.1 bus2=f.1 phases=1 normamps=100
        New Transformer.none buses=[a g] kvs=[12.47 0.48]
        New Transformer.own buses=[a h] kvs=[12.47 0.48] kvas=[100 100] normhkva=130""",
    )
    full_kw = 400 * 12.47 * math.sqrt(3)
    expected = dict.fromkeys(("line.own", "line.plain", "line.coded"), full_kw)
    expected |= {"line.single": full_kw / 12, "transformer.own": 130}
    assert network.sections["capacity_kw"].dropna().to_dict() == approx(expected)


def test_impedance_is_what_the_engine_solves_with(tmp_path):
    wires = "".join(f"~ cond={n + 1} wire=w x={n} h=10 units=m\n" for n in range(3))
    path = master(
        tmp_path,
        """New Linecode.m units=mi rmatrix=[.3|.1 .3|.1 .1 .3] xmatrix=[1|.4 1|.4 .4 1]
        New WireData.w rac=0.3 gmrac=0.01 radius=0.02 runits=km gmrunits=m radunits=m
        New LineGeometry.g nconds=3 nphases=3\n"""
        + wires
        + """New Line.m bus1=a bus2=b linecode=m length=900 units=ft
        New Line.g bus1=a bus2=c geometry=g length=900 units=ft
        New Line.s bus1=a bus2=d r1=0.2 x1=0.4 length=3 units=km""",
    )
    sections, engine = gridrel.read(path).sections, compiled(path)
    engine("Solve")
    forward = np.exp(2j * np.pi / 3 * np.arange(3))
    for name in ("line.m", "line.g", "line.s"):
        engine.Circuit.SetActiveElement(name)
        admittance = np.array(engine.CktElement.YPrim()).view(complex).reshape(6, 6)
        ohm = forward @ np.linalg.inv(-admittance[:3, 3:]) @ forward.conj() / 3
        assert complex(*sections.loc[name, ["r_ohm", "x_ohm"]]) == approx(ohm, rel=1e-6)


def test_cables_are_told_by_their_conductors(tmp_path):
    network = read(
        tmp_path,
        """New CNData.cn rac=0.4 gmrac=0.2 diam=0.57 runits=mi gmrunits=in radunits=in k=13
        ~ diastrand=0.06 gmrstrand=0.02 rstrand=14 epsr=2.3 inslayer=0.2 diains=1.06 diacable=1.3
        New LineGeometry.g nconds=1 nphases=1 cond=1 cncable=cn x=0 h=-4 units=ft
        New Line.x bus1=a.1 bus2=b.1 geometry=g length=1 units=km""",
    )
    assert rates(network) == approx((0.04, 0, 30))


@pytest.mark.parametrize(
    ("shape", "load"),
    [
        ("npts=24 interval=1 mult=[" + "0.2 " * 18 + "0.9 " * 6 + "]", "daily=s"),
        ("npts=48 minterval=30 mult=[" + "0.2 0.2 0.6 0.6 " * 12 + "]", "daily=s"),
        ("npts=5 interval=1 mult=[1 2 3 4 9]", "yearly=s daily=default"),
        ("npts=3 interval=1 mult=[10 20 60] useactual=yes", "yearly=s"),
        ("npts=3 interval=0 hour=[0 6 24] mult=[0.2 1 0.2]", "daily=s"),
        ("npts=2 interval=1 mult=[1 3]", "yearly=s status=fixed"),
    ],
)
def test_demand_is_what_the_engine_draws(tmp_path, shape, load):
    script = f"New LoadShape.s {shape}\nEdit Load.a {load}\nSet loadmult=0.8\nCalcv"
    network, engine = read(tmp_path, script), compiled(tmp_path / "Master.dss")
    engine("Set mode=yearly stepsize=1h number=1 tolerance=1e-9")
    drawn_kw = []
    for _ in range(120):
        engine("Solve")
        engine.Circuit.SetActiveElement("load.a")
        drawn_kw.append(sum(engine.CktElement.Powers()[::2]))
    row = network.loads.loc["load.a"]
    assert (row["average_kw"], row["peak_kw"]) == approx((np.mean(drawn_kw), max(drawn_kw)), 1e-4)
    hourly = network.profiles[row["profile"]].to_numpy() if row["profile"] else np.ones(24)
    assert np.resize(hourly / hourly.mean(), 120) * row["average_kw"] == approx(drawn_kw, 1e-4)


def test_billed_loads_and_generation(tmp_path):
    network = read(
        tmp_path,
        """New Load.billed bus1=a kwh=7200
        New Load.export bus1=a kw=-30
        New Generator.g bus1=a kw=40
        New PVSystem.p bus1=a pmpp=100 kva=100 irradiance=0.8
        New Storage.s bus1=a kwrated=20 state=discharging""",
    )
    assert list(network.loads.loc["load.billed", ["average_kw", "peak_kw"]]) == approx([10, 40])
    assert network.generators["output_kw"].to_dict() == approx(
        {"generator.g": 40, "pvsystem.p": 80, "storage.s": 20, "load.export": 30}
    )


def test_installed_kva(tmp_path):
    script = BANK.format("", "", "") + "New Load.b bus1=b kw=10\nNew Load.c bus1=b kw=20\n"
    assert read(tmp_path, script).loads["installed_kva"].isna().all()  # load.a would weigh nothing
    network = read(tmp_path, script + "Edit Load.a xfkva=300")
    assert list(network.loads["installed_kva"]) == approx([300, 50, 100])


def test_phases(tmp_path):
    unit = "New Transformer.{} phases=1 buses=[{} {}] kvs=[{} {}]\n".format
    network = read(
        tmp_path,
        BANK.format("", "", "")
        + """New Line.one phases=1 bus1=a.2 bus2=c.2
        New Line.neutral phases=2 bus1=a.2.4 bus2=n.2.4
        New Line.two phases=1 bus1=a.1 bus2=d.1
        New Line.two_b phases=1 bus1=d.3 bus2=a.3
        New Transformer.split phases=1 windings=3 buses=[c.2 e.1.0 e.0.2] kvs=[7.2 0.12 0.12]
        New Line.triplex phases=2 bus1=e.1.2 bus2=f.1.2
        New Line.shop bus1=g bus2=h
        """
        + unit("across", "a.1.2", "i.1.2", 12.47, 0.24)
        + unit("open_wye", "d.1", "g.1.2", 7.2, 0.24)
        + unit("open_wye_b", "d.3", "g.2.3", 7.2, 0.24)
        + unit("open_delta", "a.1.2", "j.1.2", 12.47, 12.47)
        + unit("open_delta_b", "a.3.2", "j.3.2", 12.47, 12.47),
    )
    by_count = {
        1: "line.one line.neutral transformer.split line.triplex transformer.across",
        2: "line.two transformer.open_wye line.shop",
        3: "line.head transformer.t1 transformer.open_delta",
    }
    expected = {id_: count for count, ids in by_count.items() for id_ in ids.split()}
    assert network.sections["phases"].to_dict() == expected


def test_what_generators_can_give_an_island(tmp_path):
    network = read(
        tmp_path,
        """New LoadShape.sun npts=4 interval=6 mult=[0 0.4 0.8 0]
        New Storage.s bus1=a kwrated=200 kva=150 kwhrated=1000 %stored=70 %reserve=20
        ~ %effdischarge=90 controlmode=GFM
        New Storage.idle bus1=a kwrated=50 kwhrated=100
        New PVSystem.p bus1=a pmpp=100 kva=100 daily=sun
        New Generator.g bus1=a kw=40 usefuel=yes fuelkwh=500 %fuel=50 %reserve=10
        Load.a.pf=0.8""",
    )
    generators = network.generators
    assert generators["output_kw"].to_dict() == approx(
        {"generator.g": 40, "pvsystem.p": 80, "storage.s": 150, "storage.idle": 0}
    )
    assert generators["energy_kwh"].dropna().to_dict() == approx(
        {"generator.g": 200, "storage.s": 450, "storage.idle": 72}
    )
    assert list(generators.index[generators["grid_forming"].eq(True)]) == ["storage.s"]
    assert generators["profile"].dropna().to_dict() == {"pvsystem.p": "sun"}
    assert network.loads.at["load.a", "power_factor"] == approx(0.8)


def test_units_whose_phases_could_overstate_an_island_are_named(tmp_path):
    network = read(
        tmp_path,
        "New Storage.one bus1=a.1 phases=1 kv=7.2\nNew Storage.three bus1=a kv=12.47\n"
        "New PVSystem.roof bus1=a.2 phases=1 kv=7.2\n"
        "New PVSystem.former bus1=a.3 phases=1 kv=7.2 ControlMode=GFM\n",
    )
    assert said(network, "2 units (storage.one, pvsystem.former)")
    assert said(network, "by night too: 1 (pvsystem.former)")
