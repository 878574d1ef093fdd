"""Warnings on the screen, in JSON, in a notebook, in the report and in a batch."""

import json
import pickle
import sys
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest

import gridrel
from gridrel.cli import main
from gridrel.io.settings_file import read_settings
from random_networks import sketch


@pytest.fixture
def command(capsys, monkeypatch, tmp_path):
    """Runs in a folder with the example as `sound`, and with its tie closed as `looped`."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "200")
    gridrel.write(gridrel.example(), "sound")
    gridrel.write(looped(), "looped")

    def run(line):
        monkeypatch.setattr(sys, "argv", ["gridrel", *line.split()])
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code, *capsys.readouterr()

    return run


def looped():
    network = gridrel.example()
    network.devices.loc["TIE", "normally_open"] = False
    return network


def in_a_thread(sources, **options):
    with ThreadPoolExecutor(1) as executor:
        return gridrel.batch(sources, executor=executor, **options)


def test_check_reports_and_strict_sets_the_status(command):
    assert command("check sound --strict")[:2] == (0, "Nothing looks wrong in this model.\n\n")
    status, out, _ = command("check looped")
    assert status == 0
    assert "closed_loop: 1 loop is closed" in out
    status, out, _ = command("check looped --strict --json")
    (finding,) = json.loads(out)["findings"]
    assert (status, finding["code"], finding["elements"][0]) == (1, "closed_loop", "S5")
    assert finding["saidi_if_mended"] < json.loads(out)["saidi"]
    assert command("check missing")[0] == 2


def test_the_settings_written_keep_those_given_and_mend_the_model(command, tmp_path):
    (tmp_path / "own.toml").write_text("momentary_minutes = 3\n[[rules]]\nset = { repair_h = 8 }")
    _, out, _ = command("check looped --settings own.toml --write-settings new.toml --json")
    own = {"momentary_minutes": 3, "rules": [{"set": {"repair_h": 8}}]}
    assert read_settings("new.toml") == gridrel.Settings(**own, open_loops=True)
    ran = json.loads(command("run looped --settings new.toml --json")[1])
    assert ran["warnings"] == []
    assert ran["system"]["saidi"] == json.loads(out)["findings"][0]["saidi_if_mended"]
    assert "add --replace" in command("check looped --write-settings new.toml")[2]
    assert command("check looped --settings own.toml --write-settings own.toml --replace")[0] == 2


@pytest.mark.parametrize("line", ["run looped", "simulate looped --years 10"])
def test_warnings_come_above_the_indices_and_are_saved(command, line):
    out = command(f"{line} --out results")[1]
    assert out.index("closed_loop") < out.index("SAIFI")
    assert pd.read_csv("results/warnings.csv")["element"].tolist()[:2] == ["S5", "S1"]
    assert json.loads(command(f"{line} --json")[1])["warnings"][0]["code"] == "closed_loop"


def test_the_notebook_and_the_report_open_with_the_warnings_as_plain_text(tmp_path):
    network = looped()
    network.sections = network.sections.rename({"S3": "<i>S3"})
    network.devices.loc["F3", ["section", "normally_open"]] = "<i>S3", False
    network.sections.loc["<i>S3", "repair_h"] = 0.5
    result = gridrel.fmea(network)
    report = gridrel.write_report(result, tmp_path / "report.html", lang="es").read_text("utf-8")
    for page, words, index in (
        (result._repr_html_(), "1 loop", "saifi"),
        (report, "1 anillo", "FEC"),
    ):
        assert page.index(words) < page.index("&lt;i&gt;S3") < page.index(index)
        assert "<i>S3" not in page
    assert repr(result).startswith("<FMEA: see warnings closed_loop, repair_before_switching; ")


def test_a_headline_says_which_guesses_it_rests_on(command, tmp_path):
    (tmp_path / "Master.dss").write_text(
        "New Circuit.c basekv=13.8 bus1=s\nNew Line.a bus1=s bus2=a length=1 units=km\n"
        "New Load.l bus1=a kv=13.8 kw=10"
    )
    rows = {
        row.split()[0]: row.strip()
        for row in command("run Master.dss")[1].splitlines()
        if row.strip()
    }
    assert rows["SAIDI"].endswith("guessed rates and customers")
    assert rows["ENS"].endswith("guessed rates")
    assert "guessed" not in command("run sound")[1]
    command("report Master.dss --out report.html")
    assert "Rests on guessed rates and customers" in (tmp_path / "report.html").read_text("utf-8")


def test_saidi_splits_by_voltage_and_kind():
    sections = ["A s a", ("T a b", {"kind": "transformer"}), "D b c", "E b d"]
    network = sketch(sections, ["breaker A from", "fuse T from"], {"a": 1, "c": 1})
    network = network.replace(nodes=pd.DataFrame({"id": ["s", "c"], "kv": [13.8, 0.22]}))
    parts = gridrel.fmea(network).breakdown
    assert parts["saidi"].to_dict() == {
        "0.22 kV line": 0.5,
        "13.8 kV line": 0.5,
        "13.8 kV transformer": 0.25,
    }
    assert parts["saidi_share"].tolist() == [0.4, 0.4, 0.2]


def test_a_batch_warns_of_each_input_and_says_what_it_reused(command):
    rules = [
        {"where": {"id": "S?"}, "set": {"repair_h": 8}},
        {"where": {"id": "x"}, "set": {"kv": 1}},
    ]
    first, again = (
        in_a_thread(["sound", "looped"], keep="kept", settings={"rules": rules}) for _ in range(2)
    )
    assert (first.reused, again.reused) == ([], ["sound", "looped"])
    assert first.warnings == again.warnings == {"sound": [], "looped": looped().warnings}
    assert again.inputs["warnings"].dropna().to_dict() == {"looped": "closed_loop"}
    assert first.assumptions == again.assumptions
    assert "matches nothing" in again.assumptions[0]
    assert again.assumptions[1].spanish.endswith("a 12 elementos. [sound, looped]")
    assert "Warnings: looped" in again._repr_html_()

    in_a_thread(["sound", "looped"], keep="kept")
    _, out, err = command("batch sound looped --keep kept --out all.xlsx")
    assert "Reused 2 of 2 inputs" in err
    assert out.index("Warnings: looped") < out.index("SAIFI")
    assert set(pd.read_excel("all.xlsx", "warnings")["input"]) == {"looped"}


def test_a_checkpoint_in_an_older_form_is_worked_out_again(command, tmp_path):
    expected = in_a_thread(["looped"], keep="kept")
    (file,) = (tmp_path / "kept").iterdir()
    study, fields = json.loads(file.read_text())
    older = {"figures": {"saidi": 99}, "assumptions": [["a", "b"]], "stamps": fields["stamps"]}
    for content in (json.dumps([study, older]).encode(), pickle.dumps([study, older]), b"[]"):
        file.write_bytes(content)
        result = in_a_thread(["looped"], keep="kept")
        assert result.reused == []
        pd.testing.assert_frame_equal(result.inputs, expected.inputs)
