"""The manual's examples and the case studies run, and say what their pages claim."""

import re
import runpy
import shutil
from pathlib import Path

import pandas as pd
import pytest

import gridrel
from made_up_bdgd import real_bdgd

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
STUDIES = [
    pytest.param(script.parent, marks=[pytest.mark.thorough] * (script.parent.name == "oberrhein"))
    for script in sorted(ROOT.glob("case_studies/*/study.py"))
]


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


@pytest.mark.parametrize("page", [p for p in PAGES if examples(p)], ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "case_studies", tmp_path / "case_studies")
    monkeypatch.chdir(tmp_path)
    names = {}
    for example in examples(page):
        exec(compile(example, page.name, "exec"), names)
    assert "gridrel" in names


@pytest.mark.parametrize(
    "page",
    [*PAGES, *ROOT.glob("case_studies/**/README.md")],
    ids=lambda p: str(p.relative_to(ROOT)),
)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", one).replace(" ", "-") for one in headings]


@pytest.mark.parametrize("folder", STUDIES, ids=lambda folder: folder.name)
def test_case_study_prints_the_figures_of_its_readme(folder, tmp_path, monkeypatch, capsys):
    script = (folder / "study.py").read_text(encoding="utf-8")
    assert not re.search(r"from gridrel|import gridrel\.|gridrel\._", script)
    monkeypatch.chdir(tmp_path)
    if folder.name == "bdgd":  # its data are ANEEL's, and not in the project
        monkeypatch.setattr("sys.argv", ["study.py", str(real_bdgd("eflul_2020"))])
    runpy.run_path(str(folder / "study.py"), run_name="__main__")
    printed = capsys.readouterr().out.replace(",", "")
    figures = re.findall(r"\*\*([\d,.]+)\*\*", (folder / "README.md").read_text(encoding="utf-8"))
    assert figures
    assert [figure for figure in figures if figure.replace(",", "") not in printed] == []


def test_esmeraldas_is_one_study_on_both_hosts_and_its_ratings_bind_at_peak():
    script = runpy.run_path(str(ROOT / "case_studies" / "esmeraldas" / "study.py"))
    table = script["study"](script["build_net"]())
    pd.testing.assert_frame_equal(table, script["study"](script["HERE"] / "Master.dss"), rtol=1e-6)
    tied = table.drop(index="no tie")
    assert (tied["SAIDI ideal"] < tied["SAIDI over the year"]).all()
    assert (tied["SAIDI over the year"] < tied["SAIDI at peak"]).all()
    assert tied["SAIDI over the year"].tolist() == pytest.approx(tied["SAIDI simulated"], rel=0.02)
    assert table["SAIDI at peak"].idxmin() == "both"


def test_the_api_reference_lists_every_public_name_and_no_other():
    lists = re.findall(r"^`\w+`.*", (ROOT / "docs" / "api.md").read_text("utf-8"), re.M)
    assert sorted(re.findall(r"\w+", " ".join(lists))) == gridrel.__all__
    assert all(getattr(gridrel, name) for name in gridrel.__all__)
