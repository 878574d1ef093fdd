"""Neutrals, odd open points, slips, and what only EPRI's newer engines run."""

from contextlib import closing
from math import log, pi

import pytest
from pytest import approx

import gridrel
from gridrel.errors import InputError
from gridrel.model.network import host_of
from gridrel_opendss.engine import private_engine
from opendss_host.circuits import HEAD, master, read
from opendss_host.test_real_scripts import RING, codes, ties

FOUR_WIRES = "New Line.tie phases=4 bus1=b.1.2.3.4 bus2=c.1.2.3.4 switch=yes\n"
BLOCKING = "New Line.tie bus1=b bus2=c switch=yes r1=1e12 r0=1e12"
CONDUCTORS = """New WireData.w rac=0.3 runits=km gmrac=0.005 gmrunits=m diam=1.5 radunits=cm
New CNData.cn k=13 diastrand=0.16 rstrand=9 gmrstrand=0.0006 epsr=2.3 inslayer=0.55 diains=2.7
~ diacable=3.3 rac=0.25 runits=km gmrac=0.005 gmrunits=m diam=1.4 radunits=cm
New LineSpacing.pole nconds=4 nphases=3 detailed=yes x=[-1 0.3 1 0] h=[9 9 9 8] units=m
New LineSpacing.lateral nconds=2 nphases=1 x=[0.3 0] h=[9 8] units=m
New LineSpacing.trench nconds=2 nphases=1 x=[0 0.2] h=[-1 -1] units=m
"""


def named(network, code):
    return [
        name for note in network.assumptions if note.code == code for name in note.values["names"]
    ]


def ohms(network, line):
    return complex(*network.sections.loc[f"line.{line}", ["r_ohm", "x_ohm"]])


@pytest.mark.parametrize(
    "earthing",
    [
        "New Reactor.n phases=1 bus1=a.4 bus2=b.4 r=1",
        "New Reactor.m phases=1 bus1=b.4 bus2=earth\nNew Reactor.n phases=1 bus1=c.4 bus2=earth",
        "New Capacitor.m bus1=b bus2=gnd.0.0.0\nNew Capacitor.n bus1=c bus2=gnd.0.0.0",
        "New Line.n phases=1 bus1=b.5 bus2=c.5",
    ],
)
def test_neutrals_and_earth_connections_join_nothing(tmp_path, earthing):
    sections = read(tmp_path, RING + earthing).sections
    assert sections["length_km"].to_dict() == {"line.head": 1, "line.b": 1, "line.c": 1}


def test_a_phase_on_node_4_supplies_its_load(tmp_path):
    script = """New Line.p phases=1 bus1=a.1 bus2=p.4 length=1 units=km
    New Line.q phases=1 bus1=p.4 bus2=q.4 length=1 units=km
    New Load.q phases=1 bus1=q.4"""
    network = read(tmp_path, script)
    assert "line.q" in network.sections.index
    assert "unsupplied_load" not in codes(network)


@pytest.mark.parametrize(
    ("script", "is_open"),
    [
        (FOUR_WIRES + "Open Line.tie 1 1\nOpen Line.tie 1 2\nOpen Line.tie 1 3", True),
        (FOUR_WIRES + "Open Line.tie 1 1\nOpen Line.tie 2 2\nOpen Line.tie 2 3", True),
        (FOUR_WIRES + "Open Line.tie 1 1\nOpen Line.tie 1 2\nOpen Line.tie 1 4", False),
        (BLOCKING, True),
        ("New Line.tie bus1=b bus2=c switch=yes r1=100 r0=100", False),
    ],
)
def test_a_line_that_passes_no_phase_is_a_tie(tmp_path, script, is_open):
    assert ties(read(tmp_path, RING + script)) == ({"line.tie"} if is_open else set())


def test_a_tie_drawn_as_an_impedance_conducts_once_it_is_closed(tmp_path):
    network = read(tmp_path, f"{RING}{BLOCKING}\nSet voltagebases=[12.47]\nCalcv")
    with closing(host_of(network).power_flow(network)) as flow:
        state = flow.solve(["breaker.line.c"], ["line.tie"])
    assert state.lowest_voltage_pu["c"] == approx(1, abs=0.01)


def test_a_jumper_is_not_a_kilometre_long(tmp_path):
    network = read(tmp_path, "New Line.j bus1=a bus2=b r1=1e-3 r0=1e-3 x1=0 x0=0")
    assert network.sections["length_km"].sum() == 1
    assert not network.warnings


def test_only_an_island_takes_a_rating_for_an_output(tmp_path):
    script = """New Storage.idle bus1=a kwrated=50 kwhrated=100
    New Storage.busy bus1=a kwrated=50 kwhrated=100 kw=10
    New Generator.standby bus1=a kw=0 pf=0.8 kva=500"""
    counted = read(tmp_path, script, count_generation=True).generators["output_kw"]
    forming = read(tmp_path, script, defaults={"generator": {"grid_forming": True}})
    assert counted.tolist() == approx([0, 0, 10], abs=1e-6)
    assert forming.generators["output_kw"].tolist() == approx([400, 50, 50])


def test_equivalent_distances_give_the_textbook_reactance(tmp_path):
    script = """New LineSpacing.three nconds=3 nphases=3 units=m detailed=no
    ~ EqDistPhPh=1.3 AvgPhaseHeight=9
    New LineSpacing.one nconds=2 nphases=1 units=m Detailed=false EqDistPhN=1.044031
    ~ AvgPhaseHeight=9 AvgNeutralHeight=8
    New LineSpacing.four like=three nconds=4 units=m EqDistPhN=1.5
    New Line.three bus1=a bus2=b spacing=three wires=[w w w] length=1 units=km
    New Line.four bus1=a bus2=e spacing=four wires=[w w w w] length=1 units=km
    New Line.one bus1=a.1 bus2=c.1 spacing=one wires=[w w] length=1 units=km
    New Line.drawn bus1=a.1 bus2=d.1 spacing=lateral wires=[w w] length=1 units=km"""
    network = read(tmp_path, CONDUCTORS + script)
    assert ohms(network, "three").imag == approx(2 * pi * 60 * 2e-4 * log(1.3 / 0.005), rel=1e-3)
    assert ohms(network, "four") == approx(ohms(network, "three"), rel=2e-3)
    assert ohms(network, "one") == approx(ohms(network, "drawn"), rel=1e-4)


def test_lists_of_conductors_equal_their_older_spellings(tmp_path):
    script = """New LineGeometry.mixed nconds=2 nphases=1 spacing=trench
    ~ conductors=[CNData.cn, WireData.w] reduce=yes
    New LineGeometry.gaps nconds=4 nphases=3 spacing=pole wires=[none w none w] reduce=yes
    """
    designs = {
        "bare": "spacing=lateral wires=[w w]",
        "gaps": "spacing=pole\n~ conductors=[none WireData.w None WireData.w]",
        "gaps_geometry": "geometry=gaps",
        "cable": "spacing=trench cncables=[cn] wires=[w]",
        "mixed": "spacing=trench conductors=[CNData.cn WireData.w]",
        "mixed_geometry": "geometry=mixed",
    }
    for name, design in designs.items():
        script += f"New Line.{name} bus1=a.1 bus2={name}.1 phases=1 {design} length=1 units=km\n"
    network = read(tmp_path, CONDUCTORS + script)
    for new, old in (("gaps", "bare"), ("mixed", "cable")):
        assert ohms(network, new) == approx(ohms(network, old))
        assert ohms(network, f"{new}_geometry") == approx(ohms(network, old))
    assert network.sections["kind"].eq("cable").sum() == 3
    with pytest.raises(InputError, match="cables of one kind followed by bare wires"):
        read(tmp_path, CONDUCTORS + "New Line.x spacing=trench conductors=[WireData.w CNData.cn]")


def test_a_batch_edit_with_conditions(tmp_path):
    script = """BatchEdit Load..* numcust=7 where kW<50 and bus1!=c ! all but c
    BatchEdit Line.[bc] length=3 WHERE bus2 = a or bus1=src"""
    network = read(tmp_path, RING + script)
    assert network.loads["customers"].to_dict() == {"load.a": 1, "load.b": 7, "load.c": 1}
    assert network.sections["length_km"].to_dict() == {"line.head": 1, "line.b": 1, "line.c": 3}
    with pytest.raises(InputError, match="line 5: a load has no 'kww'"):
        read(tmp_path, "BatchEdit Load..* numcust=7 where kww<50")


def test_slips_that_the_engine_passes_over_are_listed(tmp_path):
    (tmp_path / "commas.csv").write_text("0,5\n0,75\n1\n")
    (tmp_path / "hours.csv").write_text("0,5\n1,7\n2,9\n")
    script = """Edit Load.a kw=10,5
    Edit Line.haed length=2
    New LoadShape.commas npts=3 interval=8 mult=(file=commas.csv)
    New LoadShape.hours npts=3 interval=0 csvfile=hours.csv"""
    network = read(tmp_path, script)
    assert named(network, "dss_decimal_comma") == ["Master.dss:5 `kw=10,5`", "commas.csv"]
    assert named(network, "dss_edit_of_nothing") == ["line.haed"]


def test_a_missing_shape_matters_only_to_what_follows_it(tmp_path):
    script = """New LoadShape.s npts=24 interval=1 mult=(file=gone.csv)
    ~ action=normalize
    New Load.b bus1=a kw=5 duty=s spectrum=gone growth=gone numcust=3
    """
    assert read(tmp_path, script).loads["customers"].tolist() == [1, 3]
    with pytest.raises(InputError, match="line 5: there is no file 'gone"):
        read(tmp_path, script + "Load.b.yearly=s")


def test_shape_files_as_spreadsheets_save_them(tmp_path):
    script = "New LoadShape.s npts=2 interval=12 mult=(file=s.csv)\nLoad.a.daily=s"

    def with_file(text):
        (tmp_path / "s.csv").write_text(text)
        network = read(tmp_path, script)
        return network.loads.at["load.a", "average_kw"], named(network, "dss_blank_rows")

    assert with_file("sep=,\n0.5\n1\n\n") == (approx(75), [])
    assert with_file("0.5\n \n1\n") == (approx(25), ["s.csv"])
    with pytest.raises(InputError, match=r"line 5: s\.csv is empty"):
        with_file("")


def test_a_no_break_space_parts_words_but_not_a_name(tmp_path):
    script = "New\xa0Line.la\xa0paz bus1=b\xa0bus2=c switch=yes\nOpen Line.la\xa0paz 1"
    assert ties(read(tmp_path, RING + script)) == {"line.la\xa0paz"}


@pytest.mark.parametrize(("length", "settings"), [(500, {"length_unit": "m"}), (5, {})])
def test_check_offers_metres_for_lengths_too_large_for_km(tmp_path, length, settings):
    findings = gridrel.check(master(tmp_path, f"New Line.b bus1=a bus2=b length={length}"))
    assert (findings[0].code, findings[0].settings) == ("doubtful_length", settings)
    assert findings[0].saidi_if_mended == (approx(1.5 * 0.065 * 5) if settings else None)


def test_a_geometry_does_not_take_the_earth_model_of_a_script_read_before(tmp_path):
    script = """New LineGeometry.g nconds=2 nphases=1 spacing=lateral wires=[w w] reduce=yes
    New Line.g bus1=a.1 bus2=g.1 phases=1 geometry=g length=1 units=km
    """
    alone = ohms(read(tmp_path, CONDUCTORS + script), "g")
    conductors = CONDUCTORS.replace("detailed=yes", "")  # which only gridrel's reader takes
    with private_engine() as engine:  # the one that the next read will borrow
        engine(f"{HEAD}{conductors}Set EarthModel=Carson\n{script}Solve")
    assert ohms(read(tmp_path, CONDUCTORS + script), "g") == approx(alone)
