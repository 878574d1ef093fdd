"""The tutorial's commands run in order, and print what it quotes."""

import re
import shlex
import sys
from pathlib import Path

import pytest

import gridrel
from gridrel.cli import main

PAGE = (Path(__file__).parents[1] / "docs" / "tutorial.md").read_text(encoding="utf-8")


def squeezed(text):
    return " ".join(text.split())


def test_the_commands_print_what_is_quoted(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "100")
    printed, quoted = "", 0
    for block in re.finditer(r"^```(\w*)\n(.*?)^```", PAGE, re.M | re.S):
        kind, text = block.groups()
        if kind == "toml":
            name = re.findall(r"Save this as `(.+?)`", PAGE[: block.start()])[-1]
            Path(name).write_text(text, encoding="utf-8")
        elif text.startswith("gridrel "):
            monkeypatch.setattr(sys, "argv", shlex.split(text))
            with pytest.raises(SystemExit, match=r"^0$"):
                main()
            printed = f" {squeezed(capsys.readouterr().out)} "
        elif kind == "text":
            quoted += 1
            for line in text.splitlines():
                assert f" {squeezed(line.removesuffix('...'))} " in printed
    assert quoted == PAGE.count("```text") > 0
    assert "29,500" in squeezed(Path("report.html").read_text(encoding="utf-8"))


@pytest.mark.parametrize("name", ["sections", "devices", "loads", "sources"])
def test_the_tables_are_those_of_the_workbook(name, tmp_path):
    lines = re.search(rf"^\*\*{name}\*\*.*\n\n((?:\|.*\n)+)", PAGE, re.M)[1].splitlines()
    cells = [",".join(cell.strip() for cell in line.split("|")[1:-1]) for line in lines]
    gridrel.write(gridrel.example(), tmp_path)
    (tmp_path / f"{name}.csv").write_text("\n".join([cells[0], *cells[2:]]), encoding="utf-8")
    assert getattr(gridrel.read(tmp_path), name).equals(getattr(gridrel.example(), name))


def test_the_sum_by_hand_is_the_load_s():
    rows = [line.split("|") for line in PAGE.splitlines() if re.match(r"\| S[\w ]+\| 0\.", line)]
    hours = gridrel.fmea(gridrel.example()).loads.loc["LB", "unavailability_h"]
    assert sum(float(row[2]) * float(row[4]) for row in rows) == pytest.approx(hours)
    assert sum(float(row[5]) for row in rows) == pytest.approx(hours)
