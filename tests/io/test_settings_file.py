import numpy as np
import pandas as pd
import pytest

import gridrel
from gridrel import InputError, Settings
from gridrel.io.settings_file import read_settings, write_settings
from table_files import small_folder


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_settings_file_in_any_encoding(encoding, tmp_path):
    text = '# Año\r\nmomentary_minutes = 3\r\n[elements."Ocaña"]\r\ncustomers = 4\r\n'
    (tmp_path / "s.toml").write_bytes(text.encode(encoding))
    expected = Settings(momentary_minutes=3, elements={"Ocaña": {"customers": 4}})
    assert read_settings(tmp_path / "s.toml") == expected


def test_settings_read_back_unchanged(tmp_path):
    settings = Settings(
        guess_rates=False,
        decimal=",",
        defaults={"cable": {"failure_rate_per_km": np.float64(0.1) / 3}},
        elements={"line.7": {"repair_h": np.int64(2)}, "007": {"normally_open": True}},
        limits={"saidi": 8},
    )
    write_settings(settings, tmp_path / "s.toml")
    assert read_settings(tmp_path / "s.toml") == settings


def test_an_id_with_a_dot_needs_no_quotes(tmp_path):
    (tmp_path / "s.toml").write_text("[elements.line.7]\nrepair_h = 2\n")
    assert read_settings(tmp_path / "s.toml").elements == {"line.7": {"repair_h": 2}}


@pytest.mark.parametrize("name", ["e.csv", "e.xlsx"])
def test_elements_from_a_table_beside_the_settings(name, tmp_path):
    table = pd.DataFrame(
        {"Elemento": ["S1", "L1", "CB"], "Reparación (min)": [90.5, None, None],
         "clientes": [None, 7, None], "tipo": [None, None, "reconectador"]}
    )  # fmt: skip
    (tmp_path / "data").mkdir()
    table.to_csv(tmp_path / "data" / "e.csv", sep=";", decimal=",", index=False)
    table.to_excel(tmp_path / "data" / "e.xlsx", index=False)
    (tmp_path / "s.toml").write_text(f"elements = 'data\\{name}'")
    network = gridrel.read(small_folder(tmp_path / "n"), settings=tmp_path / "s.toml")
    assert network.sections["repair_h"].tolist() == [90.5 / 60, 5]
    assert network.loads["customers"].tolist() == [7, 30]
    assert network.devices["kind"].tolist() == ["recloser"]


@pytest.mark.parametrize(
    ("text", "elements", "message"),
    [
        ("momentary_minute = 3", "", "did you mean 'momentary_minutes'"),
        ("momentary_minutes = 3,5", "", "not valid TOML.*line 1"),
        ("tipo = 1\nmomentary_minutes = -1", "", "(?s)unknown setting 'tipo'.*finite number"),
        ("elements = 'gone.csv'", "", "gone.csv: there is no such file"),
        ("elements = 'e.csv'", "id,failure_rat\nS1,1", "did you mean 'failure_rate'"),
        ("elements = 'e.csv'", "id,repair_h\nS1,1\nS1,2", "row 3.*repeated"),
        ("elements = 'e.csv'", "id,repair_h\nS1,-1", "row 2.*negative"),
    ],
)
def test_bad_settings_are_refused(text, elements, message, tmp_path):
    (tmp_path / "s.toml").write_text(text)
    (tmp_path / "e.csv").write_text(elements)
    with pytest.raises(InputError, match=message):
        read_settings(tmp_path / "s.toml")
