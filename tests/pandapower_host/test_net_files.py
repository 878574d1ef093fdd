"""Nets as files, and results written back."""

import copy
import json
from types import SimpleNamespace

import openpyxl
import pandapower as pp
import pandas as pd
import pytest
from packaging.version import Version
from pandapower.protection.protection_devices.fuse import Fuse

import gridrel
from gridrel.model.network import host_of
from pandapower_host.nets import (
    add_service_transformer,
    assert_same_loads,
    problems_of,
    shipped,
    two_feeders,
)

SAVERS = {".json": pp.to_json, ".xlsx": pp.to_excel}
LOADERS = {".json": pp.from_json, ".xlsx": pp.from_excel}


def net_with_data():
    net = two_feeders()
    add_service_transformer(net, 2)
    pp.create_asymmetric_load(net, 5, 0.01)
    Fuse(net, 3, rated_i_a=100)
    net.bus["name"] = "Cañar"
    net.bus["geo"] = '{"coordinates": [1.5, 2.5], "type": "Point"}'
    net.line["failure_rate_per_km"] = [0.2, None, 0.1, None, None]
    net.switch["device"] = ["recloser", None, None, None, None]
    net.switch["fuse_saving"] = [True, None, None, None, None]
    net.load["profile"] = ["home", None, None, None, None]
    net["load_shapes"] = pd.DataFrame({"home": [1.0] * 23 + [3.0]})
    return net


def own_tables(net):
    return {name: net[name] for name in net if name.endswith("reliability")}


@pytest.mark.parametrize("suffix", SAVERS)
def test_a_file_reads_as_its_net(suffix, tmp_path, capfd, recwarn):
    net, path = net_with_data(), tmp_path / f"red eléctrica{suffix}"
    SAVERS[suffix](net, str(path))
    recwarn.clear()
    from_file, in_memory = gridrel.read(path), gridrel.read(net)
    assert capfd.readouterr() == ("", "")
    assert not recwarn.list
    for table in ("sections", "devices", "loads", "sources", "nodes", "profiles"):
        pd.testing.assert_frame_equal(getattr(from_file, table), getattr(in_memory, table))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_json_saved_again_by_a_windows_editor(encoding, tmp_path):
    path = tmp_path / "NET.JSON"
    path.write_text(pp.to_json(two_feeders()), encoding=encoding, newline="\r\n")
    assert len(gridrel.read(path).sections) == 5


def test_a_workbook_edited_by_hand(tmp_path):
    path = tmp_path / "net.xlsx"
    pp.to_excel(two_feeders(), str(path))

    def type_in(sheet, column, row, value):
        book = openpyxl.load_workbook(path)
        headers = [cell.value for cell in book[sheet][1]]
        book[sheet].cell(row + 2, headers.index(column) + 1, value)
        book.save(path)

    type_in("switch", "closed", 4, "FALSO")
    type_in("switch", "closed", -1, "Closed ")
    assert gridrel.read(path).devices["normally_open"].tolist() == [False] * 4 + [True]
    type_in("line", "length_km", 2, "long")
    assert problems_of(path) == {("line", 2, "length_km")}


@pytest.mark.parametrize("text", ["", "[1, 2]", '{"saifi": 1}', '{"bus": 1}', '{"bus": [', "bus,x"])
def test_a_file_that_is_no_net(text, tmp_path, capfd):
    path = tmp_path / "other.json"
    path.write_text(text)
    with pytest.raises(gridrel.InputError, match=r"other\.json"):
        gridrel.read(path)
    assert capfd.readouterr() == ("", "")


@pytest.mark.skipif(Version(pp.__version__) < Version("3.5.2"), reason="it has no such checks")
def test_pandapowers_checks_on_what_a_file_may_create_are_on(tmp_path):
    saved = json.loads(pp.to_json(two_feeders()))
    saved["_object"]["name"] = {"_module": "fractions", "_class": "Fraction", "_object": "1/2"}
    (tmp_path / "net.json").write_text(json.dumps(saved))
    with pytest.raises(gridrel.InputError, match="not allowed"):
        gridrel.read(tmp_path / "net.json")


def test_results_are_on_the_elements_own_index_and_nothing_else_changes():
    net = shipped("example_multivoltage")
    pp.toolbox.reindex_elements(net, "load", net.load.index[::-1] * 3)
    net.load.loc[0, "in_service"] = False
    before = pp.to_json(net)
    result = gridrel.run(net)
    for table, found in (
        ("load", result.loads),
        ("bus", result.nodes),
        *((name, result.sections) for name in ("line", "trafo", "trafo3w", "impedance")),
    ):
        written = net[f"res_{table}_reliability"]
        assert written.index.equals(net[table].index)
        index = net[table].index[0]
        assert written.loc[index].equals(found.loc[f"{table}.{index}"])
    assert net.res_load_reliability.loc[0].isna().all()
    assert net.res_reliability.at[0, "saidi"] == result.system["saidi"]
    assert "res_load_reliability" in repr(net)
    for name in own_tables(net):
        del net[name]
    assert pp.to_json(net) == before


@pytest.mark.parametrize("suffix", SAVERS)
def test_results_survive_a_power_flow_and_saving(suffix, tmp_path):
    net, path = net_with_data(), str(tmp_path / f"net{suffix}")
    gridrel.run(net)
    written = copy.deepcopy(own_tables(net))
    assert len(written) == 7
    pp.runpp(net, numba=False)
    SAVERS[suffix](net, path)
    loaded = LOADERS[suffix](path)
    for name, table in written.items():
        pd.testing.assert_frame_equal(loaded[name], table, check_index_type=False)


def test_a_failure_leaves_the_earlier_results_whole_and_a_new_run_leaves_none_stale():
    net = net_with_data()
    result = gridrel.run(net)
    before = own_tables(net)
    broken = SimpleNamespace(system=result.system * 2, feeders=result.feeders, loads=result.loads)
    with pytest.raises(AttributeError):
        host_of(result.network).annotate(broken)
    assert all(net[name] is table for name, table in before.items())
    net.asymmetric_load = net.asymmetric_load.iloc[:0]
    gridrel.run(net)
    assert before.keys() - own_tables(net).keys() == {"res_asymmetric_load_reliability"}


@pytest.mark.parametrize("suffix", SAVERS)
def test_write_results_saves_an_annotated_copy(suffix, tmp_path):
    net, path = net_with_data(), tmp_path / f"out{suffix}"
    net.line["name"] = "=1+1"
    result = gridrel.fmea(gridrel.read(net))
    assert host_of(result.network).write_results(result, path) == [path]
    assert not own_tables(net)
    saved = LOADERS[suffix](str(path))
    assert saved.res_reliability.at[0, "saifi"] == pytest.approx(result.system["saifi"])
    assert saved.line["name"].tolist() == ["=1+1"] * 5
    assert_same_loads(gridrel.fmea(gridrel.read(path)), result)
    with pytest.raises(gridrel.InputError, match=r"\.json or \.xlsx"):
        host_of(result.network).write_results(result, tmp_path / "out.p")
    assert list(tmp_path.iterdir()) == [path]
