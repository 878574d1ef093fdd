"""A file as people really save it reads as the clean one does, or is refused with the cause."""

import re
import subprocess
import sys
import zipfile
from datetime import datetime, time

import pandas as pd
import pytest

import gridrel
from gridrel import InputError
from gridrel.io import limits
from gridrel.records.schema import LOG
from gridrel.tables.columns import UNITS, plain
from gridrel.tables.schema import TABLES
from table_files import (
    BUS2,
    OCANA,
    SMALL,
    assert_same_tables,
    read,
    resaved,
    small_folder,
    small_workbook,
)


def spanish(text):
    return re.sub(r"(?<=\d)\.(?=\d)", ",", text.replace(",", ";"))


def quoted(text):
    return "".join(",".join(f'"{c}"' for c in row.split(",")) + "\n" for row in text.splitlines())


def titled(text):
    return "Año 2021, alimentador 3; Ocaña\n\n" + text


FORMS = {
    "utf-8": lambda text: titled(text).encode(),
    "utf-8 with BOM": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: titled(text).encode("utf-16"),
    "utf-16 with no BOM": lambda text: text.encode("utf-16-be"),
    "windows-1252": lambda text: titled(text).encode("cp1252"),
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "CR": lambda text: text.replace("\n", "\r").encode(),
    "no last line end": lambda text: text.rstrip().encode(),
    "semicolons": lambda text: text.replace(",", ";").encode(),
    "tabs": lambda text: text.replace(",", "\t").encode("utf-16"),
    "sep line": lambda text: ("sep=;\r\n" + spanish(text)).encode("utf-8-sig"),
    "decimal commas": lambda text: titled(spanish(text)).encode("cp1252"),
    "quoted": lambda text: quoted(text).encode(),
    "spaces around quotes": lambda text: quoted(text).replace('","', '" , "').encode(),
    "empty rows": lambda text: text.replace("\n", "\n\n,,\n").encode(),
    "spaces": lambda text: text.replace(",", " ,\xa0").encode(),
    "trailing delimiters": lambda text: text.replace("\n", ",,\n").encode(),
    "capital headers": lambda text: re.sub("^.*", lambda m: m[0].upper(), text).encode(),
    "capital kinds": lambda text: text.replace(",fuse,", ",FUSE,").encode(),
    "sí and no": lambda text: text.replace("true", "Sí").replace("false", "NO").encode("cp1252"),
    "yes and 0": lambda text: text.replace("true", "yes").replace("false", "0").encode(),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_result(form, tmp_path):
    assert_same_tables(read(resaved(BUS2, tmp_path / "net", FORMS[form])), read(BUS2))
    log = resaved(OCANA, tmp_path / "ocana", FORMS[form]) / "outages.csv"
    system = gridrel.history(log, customers=5731, planned=False).system
    assert system["customer_interruptions"] == 13_561 - 5731
    profiles = (log.parent / "daily_load.csv").read_bytes()
    found = read(small_folder(tmp_path / "small", profiles=profiles)).profiles
    assert found.iloc[:, 0].tolist() == pd.read_csv(OCANA / "daily_load.csv")["mw"].tolist()
    assert found.shape == (24, 1)


def test_spanish_names_and_units(tmp_path):
    folder = small_folder(
        tmp_path / "es",
        **dict.fromkeys(SMALL),
        TRAMOS="Tramo;Desde;Hasta;Longitud (m);Tasa de fallas (1/km·año);Maniobra [min];"
        "Tiempo de reparación en horas\nS1;A;B;2.500;0,1;60;5\nS2;B;C;750;0,1;60;5:00\n",
        Dispositivos="Código;Tipo;Tramo;Extremo\nCB;Interruptor;S1;Desde\n",
        cargas="Carga;Nodo;Clientes;Demanda media (MW)\nL1;B;10;0,0205\nL2;C;30;0,04\n",
        Fuentes="Fuente;Nodo\ngrid;A\n",
    )
    assert_same_tables(read(folder), read(small_folder(tmp_path / "clean")))


@pytest.mark.parametrize("table", [*TABLES.values(), LOG], ids=lambda table: table.name)
def test_a_header_may_repeat_its_unit(table):
    for column in (column for column in table.columns if column.unit in UNITS):
        assert table.meaning_of(f"{column.name} ({column.unit})") == (column, 1)


def test_spanish_kinds(tmp_path):
    kinds = {
        "interruptor": "breaker",
        "Reconectador": "recloser",
        "restaurador": "recloser",
        "FUSIBLE": "fuse",
        "cuchilla": "disconnector",
        "seccionador": "disconnector",
        "seccionalizador": "sectionalizer",
    }
    devices = "id,kind,section,end\n" + "".join(f"{w},{w},S1,from\n" for w in kinds)
    assert read(small_folder(tmp_path, devices=devices)).devices["kind"].to_dict() == kinds


@pytest.mark.parametrize("table", [*TABLES.values(), LOG], ids=lambda table: table.name)
def test_every_header_in_the_schema_means_its_own_column(table):
    for column in table.columns:
        for header in (header for header, factor in column.factor_by_header.items() if factor):
            assert table.meaning_of(header)[0] is column, header
        assert plain(column.name) == column.name


@pytest.mark.parametrize(
    ("cells", "settings", "expected"),
    [
        (("1.234", "0.5"), {}, [1.234, 0.5]),
        (("1.234", "0,5"), {}, [1234, 0.5]),
        (("1,234", "0.5"), {}, [1234, 0.5]),
        (("1,234", "1.234,5"), {}, [1.234, 1234.5]),
        (("1.234", "1.000.000"), {}, [1234, 1e6]),
        (("1 234", "1,5E+03"), {}, [1234, 1500]),
        (("1.234", "7"), {"decimal": ","}, [1234, 7]),
        (("1.234", "7"), {"decimal": "."}, [1.234, 7]),
        (("1.234", "0.5"), {"decimal": ","}, [1.234, 0.5]),
    ],
)
def test_the_decimal_mark_follows_the_evidence(cells, settings, expected, tmp_path):
    loads = "id;node;average_kw\nL1;B;{}\nL2;C;{}\n".format(*cells)
    found = read(small_folder(tmp_path, loads=loads), **settings).loads
    assert found["average_kw"].tolist() == expected


def test_a_comma_delimiter_is_evidence_of_decimal_points(tmp_path):
    network = read(small_folder(tmp_path, loads="id,node,average_kw\nL1,B,1.234\n"))
    assert network.loads["average_kw"].tolist() == [1.234]


def test_ids_stay_text(tmp_path):
    ids = ["007", "7", "NA", "1e3", "null", "1.50", "true"]
    loads = "id,node\n" + "".join(f"{id_},B\n" for id_ in ids) + '="008",B\n'
    assert read(small_folder(tmp_path, loads=loads)).loads.index.tolist() == [*ids, "008"]


def sections_with(old, new):
    return {"sections": SMALL["sections"].replace(old, new)}


def hourly(hours):
    return {"profiles": "hora;casa\n" + "".join(f"{hour};0,5\n" for hour in hours)}


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (
            {"loads": "id;node;average_kw\nL;B;1.234\n"},
            "row 2.*1.234 or 1234.*--decimal.*`decimal`",
        ),
        ({"loads": 'id,node,average_kw\nL,B,"1,234"\n'}, "--decimal"),
        ({"loads": "id,node,customers\nL,B,1.234\n"}, "--decimal"),
        ({"loads": "id;node;average_kw\nL;B;1.5\nM;B;2,5\nN;B;3,5\n"}, "row 2.*decimal mark"),
        ({"loads": "id,node,average_kw\nL,B,1,5\n"}, "row 2: it has 4 cells"),
        ({"loads": "Title\n\nid,node,customers\n\nL,B,many\n"}, r"row 5 \(L\).*not a number"),
        ({"loads": "id,node,customers\nL,B,1_0\n"}, "not a number"),
        ({"loads": 'id,node\n"L,B\nM,C\n'}, "row 2.*quote"),
        ({"loads": "L,B,3\n"}, "no header row"),
        ({"loads": "id,node,clientes,usuarios\nL,B,1,2\n"}, "'clientes' is also customers"),
        ({"loads": "id,node\nСевер,B\n".encode("cp1251")}, "row 2.*--encoding.*`encoding`"),
        ({"loads": "id,node\nOcaña,B\n".encode("cp850")}, "--encoding"),
        ({"loads": "id,node\nCárdenas,B\n".encode("mac-roman")}, "--encoding"),
        ({"loads": b"PK\x03\x04\x00\x00\xff"}, "not a text file"),
        ({"loads": "id,node\n变电站,B\n".encode("gbk")}, "--encoding"),
        ({"devices": ""}, "devices.csv: it is empty"),
        ({"profiles": "hour\n0\n1\n"}, "no column of numbers"),
        ({"loads": None}, "no file loads.csv"),
        ({"devices": None, "devcies": SMALL["devices"]}, "did you mean 'devices'"),
        ({"devices": None, "devices (1)": SMALL["devices"]}, "did you mean 'devices'"),
        ({"cargas": SMALL["loads"]}, "both the loads table"),
        (sections_with("failure_rate_per_km", "falure_rate_per_km"), "mean 'failure_rate_per_km'"),
        (
            sections_with("failure_rate_per_km", "tasa de falas (1/km año)"),
            "mean 'failure_rate_per",
        ),
        (sections_with("length_km", "longitud"), r"unit, as in 'longitud \(km\)'"),
        (sections_with("length_km", "longitud (varas)"), "needs a known unit"),
        (sections_with("failure_rate_per_km", "tasa de fallas"), r"1/year.*1/\(km·year\)"),
        (sections_with("failure_rate_per_km", "failure_rate (1/100 km)"), "failure_rate"),
        (hourly([0, 2, 1, *range(3, 24)]), "row 3, column hour.*should be 1"),
        (hourly(range(23)), "this has 23"),
    ],
)
def test_doubt_and_damage_are_refused_with_the_cause(tables, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read(small_folder(tmp_path, **tables))


def test_problems_in_several_files_come_in_one_message(tmp_path):
    folder = small_folder(tmp_path, sources='id,node\n"x', **sections_with("2.5", "-2.5"))
    with pytest.raises(InputError, match=r"(?s)sources.csv.*-2.5 is negative"):
        read(folder)


def test_the_encoding_setting_settles_a_code_page(tmp_path):
    folder = small_folder(tmp_path, loads="id,node\nOcaña,B\n".encode("cp850"))
    assert read(folder, encoding="cp850").loads.index.tolist() == ["Ocaña"]
    with pytest.raises(InputError, match="unknown encoding"):
        read(folder, encoding="latino")


def test_what_is_not_used_is_reported(tmp_path):
    loads = "id,node,customers,average_kw,owner,\nL,B,1,2,me,x\n"
    notes = "\n".join(read(small_folder(tmp_path, loads=loads, budget="a,b\n")).assumptions)
    assert "'owner'" in notes and "'budget.csv'" in notes and "Column 6 of loads.csv" in notes


@pytest.mark.parametrize("hours", [range(24), range(1, 25), [f"{h:02}:00" for h in range(24)]])
def test_the_hour_is_no_profile(hours, tmp_path):
    assert read(small_folder(tmp_path, **hourly(hours))).profiles.to_dict("list") == {
        "casa": [0.5] * 24
    }


def test_remarks_beside_a_profile_are_reported(tmp_path):
    network = read(
        small_folder(
            tmp_path, profiles="hour,casa,nota\n" + "".join(f"{h},1,ok\n" for h in range(24))
        )
    )
    assert network.profiles.columns.tolist() == ["casa"]
    assert any("'nota'" in note for note in network.assumptions)


def test_an_accent_apart_from_its_letter_is_the_same_name(tmp_path):
    folder = small_folder(tmp_path, loads="id,node\nL,n\u0303\n", **sections_with(",C,", ",ñ,"))
    assert read(folder).loads["node"].tolist() == ["ñ"]


def test_one_column_of_decimal_commas(tmp_path):
    folder = small_folder(tmp_path, profiles="Carga diaria\ncasa\n" + "0,5\n" * 24)
    assert read(folder).profiles.to_dict("list") == {"casa": [0.5] * 24}


def test_a_workbook_as_people_lay_it_out(tmp_path):
    def edit(book):
        sheet = book["sections"]
        sheet["D2"], sheet["G2"] = "2,5", time(5)
        sheet.insert_rows(1, 2)
        sheet.insert_cols(1)
        sheet["A1"] = "Red de prueba"
        sheet.merge_cells("G4:G5")
        sheet.title = " Tramos"
        book.create_sheet("Notes").append(["anything"])

    network = read(small_workbook(tmp_path / "RED.XLSX", edit))
    assert_same_tables(network, read(small_folder(tmp_path / "clean")))


def test_a_number_shown_with_leading_zeros_is_that_id(tmp_path):
    def edit(book):
        book["loads"]["A2"], book["loads"]["A3"] = 7, 8
        book["loads"]["A2"].number_format = "000"

    assert read(small_workbook(tmp_path / "n.xlsx", edit)).loads.index.tolist() == ["007", "8"]


@pytest.mark.parametrize(
    ("cell", "value", "message"),
    [
        ("E2", "=1/10", "row 2, column failure_rate_per_km: its formula has no saved value"),
        ("E3", "#DIV/0!", "row 3, column failure_rate_per_km: the cell holds the error #DIV/0!"),
        ("A3", datetime(2021, 1, 2), "row 3, column id: the name was turned into the date"),
        ("D2", datetime(2021, 5, 2), "column length_km: .* is not a number"),
    ],
)
def test_bad_cells_are_named(cell, value, message, tmp_path):
    path = small_workbook(
        tmp_path / "n.xlsx", lambda book: book["sections"].__setitem__(cell, value)
    )
    with pytest.raises(InputError, match=message):
        read(path)


def test_a_formula_counts_only_with_its_saved_value(tmp_path):
    def save(value):
        with pd.ExcelWriter(tmp_path / "n.xlsx", engine="xlsxwriter") as writer:
            for name in SMALL:
                pd.read_csv(folder / f"{name}.csv").to_excel(writer, sheet_name=name, index=False)
            writer.sheets["sections"].write_formula("E2", "=1/10", None, value)
        return tmp_path / "n.xlsx"

    folder = small_folder(tmp_path / "clean")
    assert_same_tables(read(save(0.1)), read(folder))
    with pytest.raises(InputError, match="no saved value"):
        read(save(0))  # the placeholder of a program that computes nothing


def test_a_misspelt_sheet_and_a_damaged_workbook_are_refused(tmp_path):
    path = small_workbook(tmp_path / "n.xlsx", lambda b: setattr(b["devices"], "title", "devises"))
    with pytest.raises(InputError, match="did you mean 'devices'"):
        read(path)
    path.write_bytes(path.read_bytes()[:900])
    with pytest.raises(InputError, match="damaged"):
        read(path)


def test_input_past_the_limits_is_refused(tmp_path, monkeypatch):
    folder = small_folder(tmp_path / "n", loads="id,node\n" + "\n" * limits.MOST_ROWS)
    with pytest.raises(InputError, match="rows, and the limit is 5,000,000"):
        read(folder)
    path = small_workbook(tmp_path / "n.xlsx")
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("padding", bytes(1_000_000))
    monkeypatch.setattr("gridrel.io.workbook.MOST_UNPACKED_BYTES", 1_000_000)
    with pytest.raises(InputError, match="once unpacked"):
        read(path)
    monkeypatch.setattr(limits, "MOST_FILE_BYTES", 1_000_000)
    with pytest.raises(InputError, match="bytes, and the limit"):
        read(folder)


def test_reading_csv_loads_no_workbook_library():
    code = "import sys, gridrel; gridrel.read(sys.argv[1]); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code, BUS2], text=True).split()
    assert not {"openpyxl", "xlsxwriter", "charset_normalizer"} & set(loaded)


def test_a_count_that_only_thousands_would_make_whole_is_refused(tmp_path):
    loads = "id,node,customers,average_kw\nL1,B,{},20.5\n".format
    assert read(small_folder(tmp_path, loads=loads("12.000"))).loads["customers"].item() == 12
    with pytest.raises(InputError, match=r"could be 1\.25 or 1250"):
        read(small_folder(tmp_path, loads=loads("1.250")))


def test_an_unknown_column_is_named_beside_the_rows_that_lack_it(tmp_path):
    sections = SMALL["sections"].replace("length_km", "recorrido")
    with pytest.raises(InputError, match=r"(?s)column recorrido: unknown.*needs a length"):
        read(small_folder(tmp_path, sections=sections))
