import re
import subprocess
import sys
from pathlib import Path

import matplotlib
import pandas as pd
import pytest

import gridrel
from report.pages import Page

ROOT = Path(__file__).parents[2]
SIX_SECTIONS = ROOT / "case_studies/six_sections/tie"
IEEE_8500 = ROOT.parent / "shared/feeders/ieee8500/Master.dss"


def six_sections(**limits):
    return gridrel.read(SIX_SECTIONS, settings=gridrel.Settings(limits=limits))


def report(network, folder, **options):
    return Page(gridrel.write_report(gridrel.fmea(network), folder / "report.html", **options))


def studies(network):
    prices = gridrel.Economics(energy_cost=10, device_cost=5000)
    return {
        "simulation": gridrel.simulate(network, years=500),
        "ties": gridrel.ties(network),
        "placement": gridrel.place(network, count=2, economics=prices),
    }


@pytest.fixture(scope="module")
def full(tmp_path_factory):
    network = six_sections(fmik=4, ttik=1.5)
    parts, folder = studies(network), tmp_path_factory.mktemp("full")
    return parts | {lang: report(network, folder, lang=lang, **parts) for lang in ("en", "es")}


def test_parts_and_published_figures(full):
    parts = full["en"].parts
    order = "head recommendation indices map weak-spots loads simulation ties placement inputs"
    order += " assumptions"
    assert list(parts) == order.split()
    assert re.search(r"FMIK 1\.34 /year [^✕]*✓ Meets limit \(≤ 4\)", parts["indices"])
    assert re.search(r"TTIK 1\.51 h/year [^✓]*✕ Breaks limit \(≤ 1\.5\)", parts["indices"])
    assert "Customers L02 1.75 1.30 1.35 210.0 100 L01 1.55" in parts["loads"]
    assert "NO existing t3 alternate 144.0" in parts["ties"]
    assert f"1 {full['placement'].plans[0].sections[0]} " in parts["placement"]


def test_chance_of_breaking_each_limit(full):
    for index, limit in ("fmik", 4), ("ttik", 1.5):
        chance = (full["simulation"].yearly[index] > limit + 1e-9).mean()
        assert f"a year breaks it: {100 * chance:.1f}%" in full["en"].parts["indices"]


def test_it_stands_alone_and_its_ids_are_its_own(full):
    page = full["en"]
    ids = [value for name, value in page.attributes if name == "id"]
    assert len(ids) == len(set(ids))
    links = [value for name, value in page.attributes if name.endswith(("href", "src"))]
    links += re.findall(r"url\((.*?)\)", " ".join(value or "" for _, value in page.attributes))
    assert {link for link in links if not link.startswith("data:")} <= {f"#{one}" for one in ids}
    assert page.tags.count("style") == 1
    assert page.tags.count("svg") == 9 + 2  # each wide chart is there again for a phone


def test_spanish_has_no_english(full):
    english, spanish = (set(re.findall(r"[^\W\d]{3,}", full[lang].text)) for lang in ("en", "es"))
    names = {"FMIK", "TTIK", "ENS", "CAIDI", "ASAI", "SAIFI", "SAIDI", "kVA", "kWh", "min"}
    names |= {"TIE", "alternate", "gridrel", "Monte", "Carlo", "decimal", "plan", "FMEA", "Ctrl"}
    assert english & spanish <= names
    assert "FEC 1.34 /año" in full["es"].text
    assert "DEC 1.57 h/año" in full["es"].text
    assert re.search(r"TIU 94\.1[23] min/año", full["es"].text)  # 94.125


def test_users_text_stays_text(tmp_path):
    name = '</svg><script>$x$ id="漢"'
    network = six_sections()
    network = network.replace(
        sections=network.sections.rename({"T01": name, "T02": "bell\a"}),
        devices=network.devices.replace({"section": {"T01": name, "T02": "bell\a"}}).rename(
            {network.devices.index[0]: name}
        ),
        loads=network.loads.rename({"L02": name}),
    )
    page = report(network, tmp_path, title="{{ 7 * 7 }}" + name)
    assert page.tags.count("script") == 2  # the map's data, and its script
    assert "{{ 7 * 7 }}" + name in page.parts["head"]
    counts = [page.parts[part].count(name) for part in ("map", "loads", "weak-spots")]
    assert counts == [1, 1, 3]  # the table, the chart, and the chart for a phone


def test_missing_data_reads_sensibly(tmp_path):
    network = six_sections(saidi=1)
    island = pd.DataFrame({"from_node": ["x"], "to_node": ["y"]}, ["dead"])
    network = network.replace(
        sections=pd.concat([network.sections, island]).rename_axis("id"),
        loads=pd.DataFrame({"id": ["fed", "lost"], "node": ["l1", "y"]}),
    )
    simulation = gridrel.simulate(network, years=50)
    page = report(network, tmp_path, simulation=simulation, ties=gridrel.ties(network))
    assert "No data to check the limit (≤ 1)" in page.text
    assert "1 load has no path to a source" in page.parts["warnings"]
    assert "Load with no supply" in page.parts["map"]
    assert "fed 1.55" in page.parts["loads"]
    assert "lost" not in page.parts["loads"]
    assert not re.search(r"\b(nan|None|inf|Meets)\b", page.text)


def test_a_network_that_never_fails(tmp_path):
    network = six_sections(saidi=0)
    network = network.replace(sections=network.sections.assign(failure_rate_per_km=0.0))
    page = report(network, tmp_path, **studies(network))
    assert "No fault causes a sustained interruption" in page.text
    assert "No plan pays" in page.text
    assert not re.search(r"\b(nan|None|inf|Breaks)\b", page.text)


def test_limits_at_the_edge(tmp_path):
    text = report(six_sections(saifi=1.3375, ens_kwh=745.96, ttik=1.508), tmp_path).text
    assert "Meets limit (≤ 1.3375)" in text
    assert re.search(r"TTIK 1\.50[67] ", text)  # 1.5065
    assert "SAIFI 1.3375 " in text  # 1.34 would seem to break it
    assert "ENS 745.95 " in text


def test_feeders_are_held_to_the_limits(tmp_path):
    settings = gridrel.Settings(limits={"saidi": 3})
    network = gridrel.read(ROOT / "case_studies/rbts/bus2", settings=settings)
    page = report(network, tmp_path)
    assert "Feeders that break a limit: 3 of 4" in page.parts["indices"]
    assert len(re.findall(r"✕ 3\.\d\d", page.parts["feeders"])) == 3


def test_a_partial_simulation_says_so(tmp_path):
    def interrupt(_):
        raise KeyboardInterrupt

    simulation = gridrel.simulate(SIX_SECTIONS, years=10**7, progress=interrupt)
    page = report(six_sections(), tmp_path, simulation=simulation, lang="es")
    assert "Esta simulación es parcial" in page.parts["simulation"]
    assert simulation.assumptions[-1].spanish in page.parts["assumptions"]


def test_a_refused_report_leaves_the_old_one(tmp_path):
    (tmp_path / "report.html").write_text("old")
    with pytest.raises(gridrel.InputError, match=r"simulation must come from gridrel\.simulate"):
        report(six_sections(), tmp_path, simulation=True)
    with pytest.raises(gridrel.InputError, match="ties is of another network"):
        report(six_sections(), tmp_path, ties=gridrel.ties(SIX_SECTIONS.with_name("base")))
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_the_users_style_neither_changes_nor_matters(tmp_path):
    result = gridrel.fmea(SIX_SECTIONS)
    plain = gridrel.write_report(result, tmp_path / "plain.html").read_bytes()
    with matplotlib.rc_context({"text.usetex": True, "axes.facecolor": "black", "font.size": 30}):
        before = matplotlib.rcParams.copy()
        assert gridrel.write_report(result, tmp_path / "styled.html").read_bytes() == plain
        assert dict.__eq__(matplotlib.rcParams, before)


def test_labels_need_no_matplotlib_and_a_report_no_pyplot(tmp_path):
    script = (
        "import sys, gridrel.messages.labels; print('matplotlib' in sys.modules);"
        "gridrel.write_report(gridrel.fmea(sys.argv[1]), sys.argv[2]);"
        "print('matplotlib.pyplot' in sys.modules)"
    )
    command = [sys.executable, "-c", script, SIX_SECTIONS, tmp_path / "report.html"]
    assert subprocess.check_output(command, text=True).split() == ["False", "False"]


@pytest.mark.skipif(not IEEE_8500.exists(), reason="the IEEE 8500-node feeder is absent")
def test_the_largest_feeder_stays_small(tmp_path):
    page = report(gridrel.read(IEEE_8500), tmp_path)
    assert "1,177 loads" in page.parts["head"]
    assert "not to scale" not in page.text
    assert (tmp_path / "report.html").stat().st_size < 5_000_000
