"""The package works once installed, away from the checkout."""

import json
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
MAIN_JOB = """
import json, sys
import gridrel, gridrel_opendss, gridrel_pandapower, pandapower.networks as pn
for package in (gridrel, gridrel_opendss, gridrel_pandapower):
    assert package.__file__.startswith(sys.argv[1]), package.__file__
net = pn.mv_oberrhein()
gridrel.run(net, transfer="ideal")
gridrel.write_report(result := gridrel.run(sys.argv[2], transfer="ideal"), "report.html")
print(json.dumps([net.res_reliability["saidi"].item(), result.system["saifi"]]))
"""


def call(*words, **options):
    ran = subprocess.run(list(map(str, words)), capture_output=True, text=True, **options)
    assert ran.returncode == 0, ran.stderr
    return ran.stdout


def pip(*words):
    call(sys.executable, "-m", "pip", *words, "--no-deps", "--no-build-isolation", "--no-index")


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    folder = tmp_path_factory.mktemp("repository")
    for name in ("gridrel", "adapters"):
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", ".gitignore"):
        shutil.copy(ROOT / name, folder)
    return folder


@pytest.fixture(scope="module")
def wheel(repository, tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    pip("wheel", repository, "--wheel-dir", folder)
    return next(folder.glob("*.whl"))


def test_the_wheel_runs_the_main_job(wheel, tmp_path):
    import pandapower.networks as pn

    import gridrel

    site = tmp_path / "site"
    pip("install", wheel, "--target", site)
    master = ROOT / "tests" / "data" / "relcalc_small.dss"
    environment = os.environ | {"PYTHONPATH": str(site)}
    printed = call(sys.executable, "-c", MAIN_JOB, site, master, cwd=tmp_path, env=environment)
    saidi = gridrel.fmea(pn.mv_oberrhein(), transfer="ideal").system["saidi"]
    assert json.loads(printed) == pytest.approx([saidi, 0.595])


@pytest.mark.skipif(not shutil.which("git"), reason="git is not installed")
def test_a_git_url_installs_the_same_files_as_the_wheel(repository, wheel, tmp_path):
    git = ["git", "-C", repository, "-c", "user.name=test", "-c", "user.email=test@example.org"]
    for words in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "All"]):
        call(*git, *words)
    pip("install", f"git+{repository.as_uri()}", "--target", tmp_path)
    with zipfile.ZipFile(wheel) as archive:
        names = [name for name in archive.namelist() if "dist-info" not in name]
        assert [name for name in names if not (tmp_path / name).is_file()] == []
    assert {"gridrel/report/templates/page.html", "gridrel_opendss/__init__.py"} <= set(names)
    assert "gridrel/messages/catalogue/languages/pt.toml" in names
