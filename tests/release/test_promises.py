"""Programs and files made for a release keep working. record.py says how these were taken."""

import json
import shutil
from pathlib import Path

import pytest

from release import record

RELEASES = ["e7522a8", "9dcd5d1"]


@pytest.fixture(params=RELEASES)
def promised(request, tmp_path, monkeypatch):
    folder = Path(__file__).parent / request.param
    monkeypatch.chdir(shutil.copytree(folder / "stored", tmp_path / "stored"))
    return json.loads((folder / "promises.json").read_text())


def takes_every_call(old, new):
    """Old parameters keep their place and default, and new ones can be left out."""
    by_name = {name: (kind, default) for name, kind, default in new}
    positional = [name for name, kind, _ in old if kind != "KEYWORD_ONLY"]
    old_names = {name for name, _, _ in old}
    return (
        [name for name, kind, _ in new if kind != "KEYWORD_ONLY"][: len(positional)] == positional
        and old_names <= by_name.keys()
        and all(default in (None, by_name[name][1]) for name, _, default in old)
        and all(default is not None for name, _, default in new if name not in old_names)
    )


def test_public_names_take_the_same_calls(promised):
    names = record.public_names()
    assert promised["names"].keys() - names.keys() == set()
    called = {name: old for name, old in promised["names"].items() if old is not None}
    assert [name for name, old in called.items() if not takes_every_call(old, names[name])] == []


def test_results_keep_their_attributes_and_columns(promised):
    assert set(promised["attributes"]) - set(record.result_attributes()) == set()


def test_flags_keep_their_defaults_and_none_becomes_required(promised):
    old, new = promised["flags"], record.flags()
    assert old.keys() - new.keys() == set()
    optional = {flag: default for flag, (is_required, default) in old.items() if not is_required}
    assert {flag: new[flag][1] for flag in optional} == optional
    commands = {flag.split()[0] for flag in old}
    required = {flag for flag in new if new[flag][0] and flag.split()[0] in commands}
    assert required <= old.keys() - optional.keys()


def test_json_keeps_its_keys(promised):
    for command, paths in promised["json"].items():
        found = record.keys_in(record.json_of(command))
        with_parents = {path.rsplit("/", cut)[0] for path in found for cut in range(4)}
        assert set(paths) - with_parents == set(), command


def test_stored_files_give_the_same_figures(promised):
    for source, settings, figures in promised["figures"]:
        assert record.figures_of(source, settings) == pytest.approx(figures), source
    assert record.total_costs() == pytest.approx(promised["total_costs"])
    for source, figures in promised.get("at_peak", {}).items():
        assert record.figures_of(source, {"demand": "peak"}) == pytest.approx(figures), source
    if "investment" in promised:
        # The released plan cannot be coordinated, so it is found only with the rules lifted.
        lifted = {"coordination": False}
        assert record.best_investment(lifted) == pytest.approx(promised["investment"])
        assert record.best_investment()[1] > promised["investment"][1]
