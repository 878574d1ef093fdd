import pandas as pd
import pytest
from pytest import approx

import gridrel
from gridrel.errors import InputError
from gridrel.model.network import host_of
from gridrel_opendss.engine import contained
from opendss_host.circuits import SMALL, TWO_FEEDERS, compiled, indices, master, read

BRANCHED = """New Line.sw bus1=a bus2=b switch=yes
New Line.p1 bus1=b.1 bus2=c.1 phases=1 length=2 units=km faultrate=0.2
New Line.p2 bus1=c.2 bus2=b.2 phases=1 length=2 units=km faultrate=0.2
New Fuse.p1 Line.p1 1 ratedcurrent=99
New Fuse.p2 Line.p2 2 ratedcurrent=99
New Line.spur bus1=a bus2=d length=3 units=km
New Transformer.t buses=[d lv] kvs=[12.47 0.48] kvas=[99 99]
New Line.other bus1=src bus2=e length=3 units=km
New Line.tie bus1=e bus2=b switch=yes
Open Line.tie 2
New Load.c bus1=c.1 phases=1 kv=7.2 numcust=7
New Load.lv bus1=lv kv=0.48 numcust=3
"""


def plan(*rows):
    columns = ["id", "kind", "section", "end", "operate_h", "normally_open"]
    return pd.DataFrame(rows, columns=columns).set_index("id")


def edited(network, new):
    old = network.devices
    sites = set(zip(new["section"], new["end"], strict=True))
    here = [site in sites for site in zip(old["section"], old["end"], strict=True)]
    gone = pd.Series(here, old.index) & (~old["normally_open"] | new["normally_open"].any())
    rows = [*old[~gone].reset_index().to_dict("records"), *new.reset_index().to_dict("records")]
    return network.replace(devices=pd.DataFrame(rows))


@pytest.mark.parametrize(
    "rows",
    [
        [("R 1", "recloser", "line.p1", "from", None, False)],
        [("R", "recloser", "line.sw", "from", None, False)],
        [("R", "recloser", "line.spur", "from", None, False)],  # the guessed fuse would lapse
        [("R", "recloser", "line.head", "from", None, False)],
        [("R", "recloser", "transformer.t", "from", None, False)],
        [("R", "recloser", "line.tie", "to", None, False)],
        [("D", "disconnector", "line.p1", "from", None, False)],
        [('Ñ "!\nClear', "disconnector", "line.sw", "from", 0.1, False)],
        [("T", "disconnector", "line.tie", "to", 0.1, True)],
        [
            ("a b", "disconnector", "line.spur", "from", 0.2, False),
            ("a-b", "sectionalizer", "line.p1", "from", None, False),
        ],
    ],
)
def test_a_plan_reads_back_with_its_indices(tmp_path, rows):
    network, new, path = read(tmp_path, BRANCHED), plan(*rows), tmp_path / "plan año/plan.dss"
    assert host_of(network).write_devices(new, path) == [path]
    assert host_of(network).with_devices(new) in path.read_text(encoding="utf-8")
    expected, back = edited(network, new), gridrel.read(path)
    assert indices(back) == approx(indices(expected))
    assert set(back.devices.index) == set(expected.devices.index)

    engine = compiled(path)
    engine("Solve")
    assert -engine.Circuit.TotalPower()[0] == approx(120, rel=0.02)  # nothing has tripped


def test_a_plan_on_a_live_circuit_holds_the_whole_circuit(tmp_path):
    engine = compiled(TWO_FEEDERS)
    engine.PDElements.Name("line.n1")
    engine.PDElements.RepairTime(7)
    engine("New Line.copy like=n1 bus1=n1 bus2=copy\nNew Load.copy bus1=copy kv=13.2")
    network, new = gridrel.read(engine), plan(("R", "recloser", "line.s2", "from", None, False))
    host_of(network).write_devices(new, tmp_path / "plan.dss")
    back = gridrel.read(tmp_path / "plan.dss")
    assert indices(back, "ac") == approx(indices(edited(network, new), "ac"))
    assert back.sections.at["line.copy", "x_ohm"] == approx(network.sections.at["line.n1", "x_ohm"])


@pytest.mark.parametrize(
    ("row", "words"),
    [
        (("R", "recloser", "line.none", "from", None, False), "no element 'line.none'"),
        (("D", "disconnector", "line.head", "from", None, False), "would guess a breaker"),
        (("fuse.p1", "fuse", "line.spur", "from", None, False), "another id"),
    ],
)
def test_a_plan_that_cannot_be_written(tmp_path, row, words):
    with pytest.raises(InputError, match=words):
        host_of(read(tmp_path, BRANCHED)).write_devices(plan(row), tmp_path / "plan.dss")
    assert not (tmp_path / "plan.dss").exists()


def test_the_engine_loads_the_results(tmp_path):
    odd = (
        'New Line.odd bus1=b4 bus2="-2+3 x!" length=1 units=km\nNew Load.odd bus1="-2+3 x!"\nSolve'
    )
    path, overlay = master(tmp_path, odd, SMALL.read_text()), tmp_path / "out put/año 1.dss"
    result = gridrel.run(path)
    _, table = host_of(result.network).write_results(result, overlay)
    engine = compiled(path)
    with contained():
        engine(f'Redirect "{overlay}"')
    assert overlay.read_text(encoding="utf-8").count("AddBusMarker") == 5

    read_back = {}
    for line in table.read_text(encoding="utf-8").splitlines():
        assert not line.startswith("-")
        engine.Parser.CmdString(line)
        engine.Parser.NextParam()
        bus = engine.Parser.StrValue()
        engine.Parser.NextParam()
        read_back[bus] = engine.Parser.DblValue()
    assert set(read_back) == set(engine.Circuit.AllBusNames())
    assert read_back == approx(result.nodes["unavailability_h"].to_dict(), rel=1e-5)


@pytest.mark.parametrize("is_live", [False, True])
def test_the_users_files_are_never_replaced(tmp_path, is_live):
    (tmp_path / "xy_unavailability_h.csv").write_text("a,1,2")
    path = master(tmp_path, "Calcv\nBuscoords xy_unavailability_h.csv")
    result = gridrel.run(compiled(path) if is_live else path)
    host, before = host_of(result.network), {p: p.read_bytes() for p in tmp_path.iterdir()}
    for target in (path, tmp_path / "xy.dss"):
        with pytest.raises(InputError, match="choose another name"):
            host.write_results(result, target)
    with pytest.raises(InputError, match="choose another name"):
        host.write_devices(plan(), path)
    assert {p: p.read_bytes() for p in tmp_path.iterdir()} == before
    written = host.write_results(result, tmp_path / "results.dss")
    assert host.write_results(result, tmp_path / "results.dss") == written
