import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import pandapower as pp
import pandas as pd
import pytest

import gridrel
from gridrel.cli import app, main
from pandapower_host.nets import two_feeders

ROOT = Path(__file__).parents[2]
CASES = ROOT / "case_studies"
SIX = CASES / "six_sections" / "tie"
TIED = ROOT / "tests" / "data" / "tie_capacity"
MEASURES = ROOT / "tests" / "data" / "planning" / "measures.toml"
LOG = CASES / "ocana" / "outages.csv"
PRICES = ["--energy-cost", 6, "--device-cost", 19429.59, "--discount-rate", 0.1, "--life", 20]


def keys_in_the_manual(command):
    table = (ROOT / "docs" / "commands.md").read_text(encoding="utf-8").partition("## JSON")[2]
    keys = re.search(rf"^\|[^|]*`{command}`[^|]*\|(.*)", table, re.M)[1]
    return {"warnings", "assumptions", *re.findall(r"`(\w+)`", keys)}


class Ran(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out, parse_constant=pytest.fail)


@pytest.fixture
def command(capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "80")

    def run(*words):
        monkeypatch.setattr(sys, "argv", ["gridrel", *map(str, words)])
        with pytest.raises(SystemExit) as ended:
            main()
        ran = Ran(ended.value.code, *capsys.readouterr())
        if "--json" in words and ran.status == 0:
            assert set(ran.json) <= keys_in_the_manual(words[0])
        return ran

    return run


def in_new_process(*words, code="from gridrel.cli import main; main()", **variables):
    line = [sys.executable, "-c", code, *map(str, words)]
    return subprocess.run(line, capture_output=True, env=os.environ | variables)


def test_run_as_json(command):
    found = command("run", SIX, "--states", "--fault", "T02", "--json").json
    expected = json.loads((SIX / "expected.json").read_text())
    assert found["states"] == expected["states"]
    assert found["system"]["ens_kwh"] == pytest.approx(745.95)
    assert found["system"]["interruption_cost"] is None
    assert found["loads"]["L01"]["failure_rate"] == pytest.approx(1.35)
    assert found["feeders"]["T01"]["saidi"] == pytest.approx(found["system"]["saidi"])
    assert found["sections"]["TIE"]["saidi"] == 0
    assert found["switching_plan"]["closed"] == ["I1", "NO"]
    assert found["assumptions"] == []


def test_run_with_every_plan(command):
    ran = command("run", TIED, "--plans", "--json", "--out", "plans.xlsx")
    expected = gridrel.fmea(TIED).switching_plans()
    assert "plans" in ran.json
    saved = pd.read_excel("plans.xlsx", "plans", index_col=0)
    assert saved["steps"].tolist() == expected["steps"].tolist()
    shown = command("run", TIED, "--plans", "--fault", expected.index[0]).out
    assert "1. At 0 h, trip" in shown and "kW waiting" in shown


def test_simulate_as_json_with_an_event_log_that_history_reads(command):
    options = ["--years", 300, "--seed", 1, "--limit", "saidi=3", "--events", "--out", "years"]
    found = command("simulate", SIX, *options, "--json").json
    library = gridrel.simulate(SIX, years=300, seed=1)
    assert found["system"]["saidi"] == library.system["saidi"]
    assert found["confidence"]["saidi"] == library.confidence.loc["saidi"].tolist()
    assert found["percentiles"]["saidi"]["p95"] == library.percentiles.loc["saidi", "p95"]
    assert found["chance_above_limit"] == {"saidi": library.chance_above("saidi", 3)}
    recorded = command(
        "history", "years/events.csv", "--customers", 400, "--period", "2001:2300", "--json"
    )
    assert recorded.json["system"]["saidi"] == pytest.approx(library.system["saidi"])


def test_ties_as_json(command):
    ties = command("ties", TIED, "--candidate", "a2:substation", "--json").json["ties"]
    assert ties["NO"]["backward_kw"] == 1500
    assert ties["a2:substation"]["ens_saved_kwh"] == pytest.approx(400)


def test_place_after_ctrl_c_gives_its_plans_and_exits_as_interrupted(command, monkeypatch):
    def ctrl_c_once(clock, code, **values):
        if code == "placing_on_tree" and not clock.was_interrupted:
            raise KeyboardInterrupt

    monkeypatch.setattr("gridrel.planning.clock.Clock.tell", ctrl_c_once)
    ran = command("place", SIX, "--count", 2, "--json")
    assert (ran.status, len(json.loads(ran.out)["plans"])) == (130, 2)


def test_place_as_json_and_applied(command):
    feeder = CASES / "guayaquil" / "feeder"
    options = ["--count", 4, "--method", "greedy", *PRICES, "--salvage", 0.05, "--apply", "new"]
    found = command("place", feeder, *options, "--json").json
    plans = found["plans"]
    assert plans[3]["sections"] == ["T14", "T16", "T37", "T09"]
    assert plans[0]["ens_saved_kwh"] == pytest.approx(723.5, abs=0.5)
    assert plans[0]["economics"]["payback_years"] == pytest.approx(6.23, abs=0.01)
    assert plans[3]["economics"]["payback_years"] is None
    assert (found["highest_npv_count"], found["largest_paying_count"]) == (1, 3)
    assert command("run", "new", "--json").json["system"]["saidi"] == pytest.approx(
        plans[3]["system"]["saidi"]
    )


def test_compare_as_json(command):
    found = command("compare", CASES / "mexico_city" / "study.toml", "--json").json
    assert next(iter(found["alternatives"].values()))["total_cost"] == pytest.approx(
        8.732e6, abs=1e4
    )


def test_history_as_json_and_rates_that_run_accepts(command):
    options = ["--customers", 5731, "--momentary-minutes", 3, "--length-km", 533.11]
    found = command("history", LOG, *options, "--fit", "rates.toml", "--json").json
    assert found["system"]["saifi"] == pytest.approx(14677 / 5731)
    assert [row["row"] for row in found["suspects"]] == [15]
    assumptions = command("run", SIX, "--settings", "rates.toml", "--json").json["assumptions"]
    assert any("from the settings" in note for note in assumptions)


def test_init_and_convert_give_tables_that_run(command):
    assert command("init", "new.xlsx").status == 0
    assert command("run", "new.xlsx", "--json").json["system"]["saidi"] > 0
    master = ROOT / "tests" / "data" / "relcalc_small.dss"
    assert command("convert", master, "tables").status == 0
    assert (
        command("run", "tables", "--json").json["system"]
        == command("run", master, "--json").json["system"]
    )


def test_results_go_to_a_workbook_and_back_to_the_host(command):
    master = CASES / "opendss" / "Master.dss"
    found = command(
        "run", master, "--states", "--out", "r.xlsx", "--annotate", "r.dss", "--json"
    ).json
    sheets = pd.read_excel("r.xlsx", sheet_name=None, index_col=0)
    assert sheets["system"].loc["saidi", "value"] == found["system"]["saidi"]
    assert sheets["rates"].sum().tolist() == pytest.approx(sheets["loads"]["failure_rate"].tolist())
    assert "addbusmarker" in Path("r.dss").read_text().lower()


def test_report_with_every_part_in_spanish(command):
    options = ["--years", 200, "--ties", "--count", 2, *PRICES, "--limit", "saidi=1"]
    assert command("report", SIX, "--out", "r.html", "--lang", "es", *options).status == 0
    page = Path("r.html").read_text(encoding="utf-8")
    assert all(word in page for word in ('lang="es"', "DEC", "VAN", "<svg"))


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        (["run", CASES / "rbts/bus2", "--states", "--fault", "S4", "--limit", "saidi=3"], "37,746"),
        (["run", CASES / "opendss/Master.dss"], "Assumptions"),
        (["simulate", SIX, "--years", 100, "--limit", "saidi=3"], "Chance of a year"),
        (["ties", TIED], "1,500"),
        (["ties", CASES / "quito/feeder"], "no ties"),
        (
            ["place", CASES / "guayaquil/feeder", "--count", 2, *PRICES, "--limit", "fmik=0.6"],
            "T09, T16",
        ),
        (["compare", CASES / "mexico_city/study.toml"], "cheapest first"),
        (["history", LOG, "--customers", 5731, "--length-km", 533], "13,561"),
    ],
    ids=lambda value: value[0] if isinstance(value, list) else "",
)
def test_tables_fit_a_terminal(command, words, expected):
    ran = command(*words)
    assert (ran.status, expected in ran.out) == (0, True), ran.err
    assert max(map(len, ran.out.splitlines())) <= 80


@pytest.mark.parametrize("name", [entry.callback.__name__ for entry in app.registered_commands])
def test_each_command_has_help_and_a_line_in_the_manual(command, name):
    ran = command(name, "--help")
    assert ran.status == 0
    assert "--json" in ran.out
    assert f"gridrel {name}" in (ROOT / "docs" / "commands.md").read_text(encoding="utf-8")


def test_bad_tables_get_one_message_and_no_output(command):
    folder = Path(shutil.copytree(SIX, "feeder"))
    for name, old, new in [("sections", "t1,2,", "t1,-2,"), ("devices", "fuse,L01", "fuze,L09")]:
        file = folder / f"{name}.csv"
        file.write_text(file.read_text().replace(old, new))
    ran = command("run", folder, "--out", "results.xlsx", "--json")
    assert (ran.status, ran.out) == (2, "")
    assert "3 problems" in ran.err
    assert "sections, row 2 (T01), column length_km" in ran.err
    assert not Path("results.xlsx").exists()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["run", "nowhere"], "no such file"),
        (["run", SIX / "loads.csv"], "give the folder"),
        (["run", SIX, "--transfer", "ac"], "needs a pandapower net"),
        (["run", SIX, "--order", 3], "order must be"),
        (["run", SIX, "--limit", "saidy=3"], "did you mean 'saidi'"),
        (["run", SIX, "--limit", "saidi=3,5"], "decimal point"),
        (["run", SIX, "--settings", "none.toml"], "none.toml"),
        (["run", SIX, "--out", SIX], "already an input"),
        (["run", SIX, "--out", SIX / "loads.csv"], "among a network's tables"),
        (["run", SIX, "--annotate", "net.json"], "--annotate needs"),
        (["simulate", SIX, "--years", 0], "years must be"),
        (["simulate", SIX, "--events"], "needs --out"),
        (["ties", SIX, "--candidate", "t1"], "colon"),
        (["place", SIX, "--count", 99], "only"),
        (["place", SIX, "--count", 1, "--device-cost", -5], "--device-cost must"),
        (["place", SIX, "--count", 1, "--forbid", "T9"], "T9"),
        (["history", LOG, "--customers", 0], "customers"),
        (["history", LOG, "--customers", "5.731"], "write 5731"),
        (["history", LOG, "--customers", 9, "--length-km", 1, "--fit", "r.xlsx"], "ends in .toml"),
        (["place", SIX, "--count", 1, "--device-cost", "19.429"], "write 19429"),
        (["place", SIX, "--count", 1, "--device-cost", "1,5"], "decimal point"),
        (["place", SIX, "--count", 1, "--out", "new", "--apply", "new"], "two outputs"),
        (["simulate", SIX, "--years", "10.000"], "digits alone"),
        (["run", SIX, "--limit", "ens_kwh=40.000"], "write 40000, or 40"),
        (["run", SIX, "--limit", "xyz=3"], "such as saifi, saidi"),
        (["run", SIX, "--out", "results.pdf"], "or a folder"),
        (["report", SIX, "--out", "r.pdf"], ".html"),
        (["batch", SIX, SIX], "count twice"),
    ],
    ids=lambda value: "" if isinstance(value, list) else value,
)
def test_bad_requests_exit_with_2(command, words, message):
    ran = command(*words)
    assert (ran.status, ran.out) == (2, "")
    assert message in ran.err


def test_users_text_is_printed_as_it_is_even_on_a_narrow_code_page(tmp_path):
    network = gridrel.read(SIX)
    network.loads.rename(index={"L01": "[bold]Ñuñoa[/x]", "L02": "東\x1b[2J"}, inplace=True)
    gridrel.write(network, tmp_path)
    ran = in_new_process("run", tmp_path, PYTHONIOENCODING="cp1252")
    assert ran.returncode == 0, ran.stderr
    assert "[bold]Ñuñoa[/x]" in ran.stdout.decode("cp1252")
    assert b"\x1b" not in ran.stdout


@pytest.mark.parametrize(
    ("words", "unwanted"),
    [(["--help"], "numpy numba pandas"), (["run", SIX], "matplotlib numba openpyxl")],
    ids=["help", "run"],
)
def test_start_up_imports_no_host(words, unwanted):
    code = "import atexit, sys; atexit.register(lambda: print(*sys.modules)); "
    code += "from gridrel.cli import main; main()"
    modules = set(in_new_process(*words, code=code).stdout.decode(errors="replace").split())
    hosts = {"pandapower", "opendssdirect", "gridrel_pandapower", "gridrel_opendss"}
    assert "typer" in modules
    assert not modules & {*hosts, *unwanted.split()}


def test_with_no_writable_cache_it_compiles_says_so_and_runs(tmp_path):
    """A file stands where each cache folder would go, which stops even an administrator."""
    shutil.copytree(
        ROOT / "gridrel", tmp_path / "gridrel", ignore=shutil.ignore_patterns("__pycache__")
    )
    for package in (tmp_path / "gridrel").rglob("__init__.py"):
        (package.parent / "__pycache__").touch()
    (tmp_path / "file").touch()
    homes = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(tmp_path / "file"))
    code = f"""import sys; sys.path.insert(0, {str(tmp_path)!r})
from gridrel.cli import main
from gridrel.compiled import COMPILER
COMPILER.rows_left = 0
main()"""
    ran = in_new_process("run", SIX, "--json", code=code, **homes)
    assert json.loads(ran.stdout)["system"]["ens_kwh"] == pytest.approx(745.95)
    assert ran.stderr.count(b"Compiling") == 1


def test_batch_reports_a_bad_input_and_goes_on(command):
    ran = command("batch", SIX, "nowhere", TIED, "--workers", 1, "--json")
    found = json.loads(ran.out)
    assert (ran.status, list(found["failures"])) == (1, ["nowhere"])
    assert found["system"]["ens_kwh"] == pytest.approx(745.95 + 3000)
    assert "Failed: nowhere" in ran.err


def test_no_input_and_no_other_network_is_written_over(command):
    shutil.copytree(SIX, "other")
    shutil.copy(LOG, "log_years.csv")
    assert command("init", "other.xlsx").status == 0
    Path("data.csv").write_text("id,repair_h\nT01,3\n")
    Path("s.toml").write_text('elements = "data.csv"')
    Path("shape.csv").write_text("1\n2\n")
    Path("m.dss").write_text(
        "New Circuit.c\nNew Line.l bus1=sourcebus bus2=a\nNew Load.a bus1=a\n"
        "New LoadShape.s npts=2 mult=(file=shape.csv)"
    )
    pp.to_excel(two_feeders(), "net.xlsx")
    before = {file: file.read_bytes() for file in Path().rglob("*.*")}
    for words in (
        ["run", SIX, "--out", "other"],
        ["run", SIX, "--out", "other.xlsx"],
        ["run", SIX, "--settings", "s.toml", "--out", "data.csv"],
        ["run", "m.dss", "--out", "shape.csv"],
        ["history", "log_years.csv", "--customers", 5731, "--out", "log.csv"],
        ["run", SIX, "--out", "other/loads.csv"],
        ["run", SIX, "--out", "net.xlsx"],
        ["place", SIX, "--count", 1, "--apply", "other"],
        ["run", "net.xlsx", "--annotate", "other.xlsx"],
        ["history", LOG, "--customers", 5731, "--length-km", 5, "--fit", "s.toml"],
        ["batch", "m.dss", "--workers", 1, "--out", "shape.csv"],
        ["convert", SIX, "other.xlsx"],
        ["convert", SIX, "other"],
    ):
        assert command(*words).status == 2, words
    assert command("batch", "nowhere", "--workers", 1, "--out", "data.csv").status == 1
    assert {file: file.read_bytes() for file in Path().rglob("*.*")} == before
    assert command("convert", TIED, "other", "--replace").status == 0
    assert "A1" in gridrel.read("other").sections.index


def test_limits_are_judged_for_the_system_and_each_feeder(command):
    limits = ["--limit", "saidi=3.6", "--limit", "interruption_cost=1"]
    found = command("run", CASES / "rbts/bus2", *limits, "--out", "r", "--json").json
    assert found["limits"]["saidi"]["met"] is (found["system"]["saidi"] <= 3.6)
    assert found["limits"]["interruption_cost"]["met"] is None
    broken = {name: feeder["limits_broken"] for name, feeder in found["feeders"].items()}
    assert broken == dict.fromkeys(["S1", "S16", "S26"], "saidi, interruption_cost?") | {
        "S12": "interruption_cost?"
    }
    again = command("run", CASES / "rbts/bus2", "--fault", "S4", "--out", "r")
    assert "Not from this run, and left there: limits.csv" in again.err
    assert "tripped" in Path("r/switching_plan.csv").read_text()


def test_a_table_too_wide_for_the_terminal_breaks_no_number(command):
    prices = ["--energy-cost", 25_000, "--device-cost", 80_000_000]
    words = ["place", CASES / "guayaquil/feeder", "--count", 3, *prices]
    lines = command(*words).out.splitlines()
    assert max(map(len, lines)) <= 80
    for plan in command(*words, "--json").json["plans"]:
        for figure in ("investment", "npv", "marginal_npv"):
            assert f"{plan['economics'][figure]:,.0f}" in " ".join(lines).split()


def test_history_judges_each_year_and_reads_the_log_in_a_workbook_of_results(command):
    Path("log.csv").write_text("date,duration_h,customers\n2021-01-16,14,9\n2022-01-16,1,9\n")
    found = command("history", "log.csv", "--customers", 9, "--limit", "saidi=8", "--json").json
    assert [year["limits_broken"] for year in found["years"].values()] == ["saidi", "none"]
    simulated = command("simulate", SIX, "--years", 50, "--events", "--out", "s.xlsx", "--json")
    recorded = command("history", "s.xlsx", "--customers", 400, "--period", "2001:2050", "--json")
    assert recorded.json["system"]["saidi"] == pytest.approx(simulated.json["system"]["saidi"])


@pytest.mark.parametrize(
    ("words", "start"),
    [
        (["run", SIX, "--order", 3], "--order must be one of 1, 2"),
        (["run", SIX, "--decimal", "x"], "--decimal must be"),
        (["run", SIX, "--transfer", "ac"], "--transfer 'ac' needs"),
        (["place", SIX, "--count", 1, *PRICES[:4], "--life", 0], "--life must be"),
        (["report", SIX, "--out", "r.html", "--count", 0], "--count must be"),
        (["ties", SIX, "--candidate", "x:y"], "2 problems in the input:\n  --candidate, row x:y"),
        (
            ["batch", SIX, "--order", 2, "--years", 9],
            "--order 2 is for FMEA, and has no effect with --years;",
        ),
        (["history", LOG, "--customers", 9, "--installed-kva", -1], "--installed-kva must be"),
        (["history", LOG, "--customers", 9, "--length-km", "x=1"], "--length-km: unknown kind"),
        (["history", LOG, "--customers", 9, "--feeder", "x"], "--feeder needs --network"),
        (["invest", MEASURES, "--time-limit", 0], "--time-limit must be"),
    ],
)
def test_errors_name_the_option(command, words, start):
    ran = command(*words)
    assert ran.status == 2
    assert f"Error: {start}" in ran.err


def test_errors_in_a_file_keep_its_own_names(command):
    Path("own.toml").write_text("momentary_minutes = -1")
    ran = command("history", LOG, "--customers", 9, "--settings", "own.toml")
    assert "settings: momentary_minutes must be" in ran.err
    assert "operate_h.xlsx: no such" in command("place", "operate_h.xlsx", "--count", 1).err


def test_help_shows_no_value_beside_a_flag_and_every_reader_takes_feeder(command):
    assert "bool" not in command("--help").out
    for name in (one.callback.__name__ for one in app.registered_commands):
        shown = command(name, "--help").out
        assert "bool" not in shown
        assert "host" not in shown
        assert ("--feeder" in shown) == (name != "init")


def test_a_gis_gets_results_only_where_coordinates_are_degrees(command):
    network = gridrel.example()
    km = {"substation": (0, 0), "A": (2, 0), "B": (5, 0), "C": (2, 1.5), "D": (0, -4), "E": (2, -4)}
    sketched = pd.DataFrame(km, ["x", "y"]).T.rename_axis("id")
    gridrel.write(network.replace(nodes=sketched + 1), "sketch")
    gridrel.write(network.replace(nodes=sketched / 111 + (-78.5, -0.2)), "quito")
    refused = command("run", "sketch", "--out", "r.geojson")
    assert (refused.status, Path("r.geojson").exists()) == (2, False)
    assert "longitude and latitude" in refused.err
    assert command("ties", "quito", "--out", "r.geojson").status == 2

    loads = command("run", "quito", "--out", "r.geojson", "--json").json["loads"]
    features = {
        f["properties"]["id"]: f for f in json.loads(Path("r.geojson").read_text())["features"]
    }
    start, end = features["S1"]["geometry"]["coordinates"]
    assert [*start, *end] == pytest.approx([-78.5, -0.2, -78.5 + 2 / 111, -0.2])
    assert features["LA"]["geometry"] == {"type": "Point", "coordinates": end}
    assert loads["LA"].items() <= features["LA"]["properties"].items()
    assert features["TIE"]["properties"]["normally_open"] is True


def test_report_takes_a_study_and_refuses_options_that_it_would_ignore(command):
    study = CASES / "mexico_city" / "study.toml"
    assert command("report", study, "--out", "r.html").status == 0
    assert "Choose &#39;6 recloser and sectionalizers&#39;" in Path("r.html").read_text(
        encoding="utf-8"
    )
    refused = command("report", study, "--out", "r.html", "--energy-cost", 3)
    assert (refused.status, "--energy-cost has no effect" in refused.err) == (2, True)


def test_states_are_headed_by_their_loads(command):
    assert command("init", "new").status == 0
    lines = command("run", "new", "--states").out.splitlines()
    at = lines.index("S1  I T I N N")
    assert lines[at - 2 : at] == ["    L L L L L", "    A B C D E"]
