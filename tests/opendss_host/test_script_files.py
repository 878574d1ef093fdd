import os
import pickle

import dss as dss_python
import opendssdirect
import pytest
from opendssdirect import dss

import gridrel
from gridrel.errors import InputError
from gridrel_opendss import engine as engines
from opendss_host.circuits import HEAD, SMALL, TWO_FEEDERS, compiled, indices, master, read, said

FLAGS = ("AllowChangeDir", "AllowEditor", "AllowForms", "AllowDOScmd")


def files_in(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8", "utf-8-sig", "utf-16"])
def test_a_set_written_on_windows(tmp_path, encoding):
    folder = tmp_path / "Subestación Año 1"
    texts = {
        "MASTER.DSS": HEAD
        + """! Alimentador de la Peña
        /* Redirect missing.dss
        */
        Redirect "datos Comunes\\LÍNEAS.dss" ! tramos
        Compile (DATOS COMUNES\\cargas)
        Solve
        BusCoords ..\\XY.CSV""",
        "Datos comunes/Líneas.DSS": "New Line.Cañada bus1=a bus2=PEÑA length=2 units=km",
        "Datos comunes/Cargas.dss": """New LoadShape.s npts=2 mult=(file=Curvas\\DÍA.csv)
        New LoadShape.t npts=2 csvfile="curvas\\día.CSV"
        New Load.b bus1=peña kw=10 daily=s
        New Load.c bus1=Peña kw=20 daily=t""",
        "Datos comunes/curvas/día.csv": "0.5\n1\n",
        "xy.csv": "Peña,3,4\n",
    }
    for name, text in texts.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text, encoding=encoding, newline="\r\n")
    network = gridrel.read(folder / "MASTER.DSS")
    assert network.sections.at["line.cañada", "length_km"] == 2
    assert list(network.loads["average_kw"]) == [100, 7.5, 15]
    assert list(network.nodes.loc["peña", ["x", "y"]]) == [3, 4]
    assert network.nodes["x"].count() == 1


def test_variables_stray_zero_bytes_and_paths_of_another_computer(tmp_path):
    (tmp_path / "one.dss").write_bytes(b"New Line.x bus1=a bus2=b\0\r\nNew Line.y bus1=b bus2=c")
    (tmp_path / "two.dss").write_text("New Line.z bus1=c bus2=d")
    script = 'Set DataPath=Q:\\Out\nvar @f=ONE.dss\nRedirect @f\nredir "Q:\\No such\\two.dss"'
    network = read(tmp_path, script)
    assert list(network.sections.index) == ["line.head", "line.x", "line.y", "line.z"]
    assert said(network, "another computer")


def test_reports_leave_no_trace(tmp_path, monkeypatch, capfd):
    (tmp_path / "work").mkdir()
    monkeypatch.chdir(tmp_path / "work")
    (tmp_path / "reports.dss").write_text(
        f"""Set DataPath="{tmp_path}" DemandInterval=yes Log=yes Recorder=yes
        New EnergyMeter.m Line.head
        New Generator.g bus1=a debugtrace=yes
        New LoadShape.s npts=1 mult=[1] action=dblsave
        Solve mode=yearly number=8760
        Show voltages
        sh currents
        Export voltages "{tmp_path / "v.csv"}"
        Plot circuit
        Save circuit dir="{tmp_path / "saved"}"
        Dump
        Help
        FileEdit Master.dss
        DOScmd echo x > made.txt
        CloseDI"""
    )
    path = master(tmp_path, "Compile reports.dss")
    files, flags = files_in(tmp_path), [getattr(dss.Basic, flag)() for flag in FLAGS]
    assert indices(gridrel.read(path), "ac")["saifi"] == pytest.approx(0.065)
    assert files_in(tmp_path) == files
    assert os.path.samefile(".", tmp_path / "work")  # noqa: PTH121
    assert [getattr(dss.Basic, flag)() for flag in FLAGS] == flags
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("script", "words"),
    [
        ("New Line.x bus1=a bus2=b lenght=2", ["part.dss, line 2", "lenght"]),
        ("New Line.x linecode=no\nNew Load.b daily=nor", ["line 2", '"no"', "line 3", '"nor"']),
        ("New Line.x bus1=a bus2=b length=abc", ["part.dss, line 2", "abc"]),
        ("Nwe Line.x", ["part.dss, line 2", "Nwe"]),
        ("New Lien.x", ["part.dss, line 2", "lien"]),
        ("Redirect parts.dss\nCompile b.dss", ["line 2", "'part.dss'?", "line 3", "b.dss"]),
        ("Redirect master.dss", ["part.dss, line 2", "never end"]),
        ("Clear", ["Master.dss", "no circuit"]),
        ("Clear\nNew Circuit.empty", ["Master.dss", "no line or transformer"]),
        ('New Fuse.f Line.head ! gridrel: {"sucess": 1}', ["line 2", "'success'?"]),
        ("New Fuse.f Line.head ! gridrel: success=1", ["line 2", "write the comment as"]),
        ('New Line.x bus1=a bus2=b ! gridrel: {"success": 1}', ["line.x", "SwtControl"]),
    ],
)
def test_bad_scripts_are_named_by_file_and_line(tmp_path, script, words):
    (tmp_path / "part.dss").write_text("! first\n" + script)
    with pytest.raises(InputError) as caught:
        read(tmp_path, "Redirect part.dss")
    assert [word for word in words if word not in str(caught.value)] == []
    assert len(gridrel.read(SMALL).sections) == 7


def test_one_script_does_not_affect_the_next_and_engines_are_reused(tmp_path):
    script = "New Reactor.r bus1=a bus2=b lmh=10"
    first = read(tmp_path, script).sections
    idle = set(map(id, engines._idle))
    gridrel.read(master(tmp_path, script, "Set DefaultBaseFrequency=50\n" + HEAD))
    assert read(tmp_path, script).sections.equals(first)
    assert set(map(id, engines._idle)) == idle


def test_a_live_circuit_stays_as_it_was():
    engine = compiled(SMALL)
    engine.Loads.Name("c")
    engine.Circuit.SetActiveBus("b2")
    engine.Lines.Name("l3")

    def state():
        active = engine.CktElement.Name(), engine.Element.Name(), engine.Bus.Name()
        lists = engine.Lines.Idx(), engine.Loads.Idx(), engine.ActiveClass.ActiveClassName()
        return active, lists, list(engine.Circuit.AllBusVolts()), engine.Solution.MaxIterations()

    before = state()
    result = gridrel.run(engine, transfer="ac")
    assert state() == before
    assert result.system.dropna().to_dict() == indices(gridrel.read(SMALL), "ac")


def test_each_form_of_a_live_engine():
    with engines.contained():
        dss("Clear")
        with pytest.raises(InputError, match="no circuit"):
            gridrel.read(dss)
        dss(f'Redirect "{SMALL}"')
    expected = gridrel.read(SMALL).sections
    for source in (opendssdirect, dss, dss_python.DSS):
        assert gridrel.read(source).sections.equals(expected)
    dss("Clear")


@pytest.mark.parametrize("is_live", [False, True])
def test_a_pickled_network_keeps_the_circuit_as_it_was_read(tmp_path, is_live):
    for file in TWO_FEEDERS.parent.glob("*.*"):
        (tmp_path / file.name).write_bytes(file.read_bytes())
    engine = compiled(tmp_path / "Master.dss")
    saved = pickle.dumps(gridrel.read(engine if is_live else tmp_path / "Master.dss"))
    engine("Clear")
    for file in tmp_path.iterdir():
        file.unlink()
    expected = indices(gridrel.read(TWO_FEEDERS), "ac")
    assert indices(pickle.loads(saved), "ac") == pytest.approx(expected)
