"""What gridrel writes reads back unchanged, and never replaces a file with half of one."""

import numpy as np
import openpyxl
import pandas as pd
import pytest

import gridrel
from gridrel import InputError
from gridrel.io.atomic import replacing
from gridrel.io.network_files import is_table_workbook, write_template
from gridrel.io.writing import write_tables
from gridrel.tables.schema import TABLES
from table_files import BUS2, assert_same_tables, read, small_folder, small_workbook

AWKWARD = [
    *("007", "NA", "1e3", "1.234", "=1+1", "+a", "-5", "@b", "'=c", "'d", '="e"', "#N/A"),
    *("Ocaña; Ω", 'f,"g" ,h', "i\nj", "<r>k</r>", "_x0041_", "https://example.com", "id", "true"),
]


def full_network():
    """Every table and number column, with awkward names and floats that need all 17 digits."""
    random, count = np.random.default_rng(5), len(AWKWARD)
    folded = ("notice_h", "prepare_h", "locate_h", "fix_h", "monthly_kwh")
    tables = {}
    for name, table in TABLES.items():
        numbers = [c.name for c in table.columns if c.type == "number" and c.name not in folded]
        tables[name] = pd.DataFrame(random.random((count, len(numbers))), columns=numbers)
        tables[name]["id"] = AWKWARD
        if "node" in table.by_name:
            tables[name]["node"] = AWKWARD
    tables["sections"] = tables["sections"].assign(
        from_node=["root", *AWKWARD[:-1]], to_node=AWKWARD, feeder=AWKWARD, kind="cable"
    )
    tables["sections"]["parallel"] += 1
    tables["sections"]["phases"] = random.integers(1, 4, count)
    tables["sections"].loc[::2, "capacity_kw"] = np.nan
    tables["devices"] = tables["devices"].assign(
        kind="recloser", section=AWKWARD, end="to", fuse_saving=random.random(count) < 0.5
    )
    tables["loads"] = tables["loads"].assign(sector=AWKWARD, profile="=day", customers=1.125)
    tables["generators"]["output_kw"] = -1.234
    tables["nodes"]["x"] *= 1e-20
    profiles = {"=day": pd.Series(random.random(24)), "1": pd.Series(random.random(8760))}
    return gridrel.Network(**tables, profiles=pd.DataFrame(profiles))


@pytest.mark.parametrize("name", ["folder", "book.xlsx"])
def test_a_network_reads_back_exactly(name, tmp_path):
    network = full_network()
    gridrel.write(network, tmp_path / name)
    assert_same_tables(read(tmp_path / name), network)
    assert_same_tables(read(tmp_path / name, decimal=","), network)


def test_writing_over_a_folder_drops_old_tables_and_keeps_other_files(tmp_path):
    gridrel.write(full_network(), tmp_path)
    (tmp_path / "sections.csv").rename(tmp_path / "Tramos.csv")
    (tmp_path / "budget.csv").write_text("mine")
    gridrel.write(read(BUS2), tmp_path)
    assert_same_tables(read(tmp_path), read(BUS2))
    assert (tmp_path / "budget.csv").read_text() == "mine"


def test_a_newer_format_is_refused(tmp_path):
    gridrel.write(read(BUS2), tmp_path / "n")
    assert (tmp_path / "n" / "format.csv").read_text() == "format_version\n1\n"
    (tmp_path / "n" / "format.csv").write_text("format_version,more\n3,x\n")

    def edit(book):
        sheet = book.create_sheet("format")
        sheet["A1"], sheet["A2"] = "format_version", 3

    for path in (tmp_path / "n", small_workbook(tmp_path / "n.xlsx", edit)):
        with pytest.raises(InputError, match=r"format version 3.*upgrade gridrel"):
            read(path)


@pytest.mark.parametrize("name", ["folder", "book.xlsx"])
def test_the_template_runs_and_overwrites_nothing(name, tmp_path):
    write_template(tmp_path / name)
    result = gridrel.fmea(read(tmp_path / name))
    # The breakers clear 5.5 km for 400 customers and 6 km for 600, and the fuse 1.5 km for 50.
    assert result.system["saifi"] == pytest.approx(0.065 * (5.5 * 400 + 6 * 600 + 1.5 * 50) / 1000)
    assert result.assumptions == []
    with pytest.raises(InputError, match="exists already"):
        write_template(tmp_path / name)


def test_a_pandapower_workbook_is_told_from_ours(tmp_path):
    import pandapower as pp
    import pandapower.networks as pn

    pp.to_excel(pn.example_simple(), str(tmp_path / "host.xlsx"))
    assert not is_table_workbook(tmp_path / "host.xlsx")
    assert is_table_workbook(small_workbook(tmp_path / "ours.xlsx"))


def test_text_is_never_a_formula(tmp_path):
    tables = {"t": pd.DataFrame({"=h": [-1.5, 2, 3, np.inf]}, index=["=1+1", "+a", "-b", "@c"])}
    [path] = write_tables(tables, tmp_path / "out.csv")
    assert path.read_text() == "id,'=h\n'=1+1,-1.5\n'+a,2\n'-b,3\n'@c,inf\n"
    [path] = write_tables(tables, tmp_path / "out.xlsx")
    sheet = openpyxl.load_workbook(path)["t"]
    assert [cell.value for cell in sheet["A"]] == ["id", "=1+1", "+a", "-b", "@c"]
    assert {cell.data_type for cell in (*sheet["A"], sheet["B1"])} == {"s"}


def test_where_tables_go(tmp_path):
    tables = dict.fromkeys(("first", "second"), pd.DataFrame({"a": [1]}))
    assert [p.name for p in write_tables(tables, tmp_path / "r.csv")] == ["r.csv", "r_second.csv"]
    written = write_tables(tables, tmp_path / "new" / "out")
    assert [p.read_text() for p in written] == ["a\n1\n"] * 2
    assert written[0] == tmp_path / "new" / "out" / "first.csv"


def test_a_failed_write_leaves_the_old_files(tmp_path):
    small_folder(tmp_path)
    (tmp_path / "blocked.csv").mkdir()
    before = {path: path.is_dir() or path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(InputError, match=r"blocked\.csv"):
        write_tables(dict.fromkeys(("loads", "blocked"), pd.DataFrame({"a": [1]})), tmp_path)
    with pytest.raises(ZeroDivisionError), replacing(tmp_path / "loads.csv") as temporary:
        temporary.write_text("half")
        raise ZeroDivisionError
    assert {path: path.is_dir() or path.read_bytes() for path in tmp_path.iterdir()} == before
