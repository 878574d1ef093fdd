"""Set up .venv in this checkout and run something in it. Needs only Python 3.11 or newer.

python scripts/dev.py demo             the main job, on a real feeder of Quito
python scripts/dev.py test [ARGS]      the tests; --thorough adds the slow ones, and every seed
python scripts/dev.py lint             ruff and mypy
python scripts/dev.py docs             the manual and the API reference, as site/index.html
python scripts/dev.py gridrel [ARGS]   any gridrel command
"""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
ENVIRONMENT = ROOT / ".venv"
PYTHON = ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python")

# Each task: whether it needs the development tools, and the modules that it runs.
TASKS = {
    "demo": (False, [["gridrel", "run", str(ROOT / "case_studies" / "quito" / "feeder")]]),
    "gridrel": (False, [["gridrel"]]),
    "test": (True, [["pytest", "-q", "-n", "2", "--dist", "loadfile"]]),
    "docs": (True, [["mkdocs", "build", "--strict"]]),
    "lint": (True, [["ruff", "check", "."], ["ruff", "format", "--check", "."], ["mypy"]]),
}


def set_up(with_tools: bool) -> None:
    """Install the project, unless this pyproject.toml has been installed already."""
    stamp = ENVIRONMENT / ("installed-with-tools" if with_tools else "installed")
    wanted = hashlib.sha256((ROOT / "pyproject.toml").read_bytes()).hexdigest()
    if stamp.exists() and stamp.read_text() == wanted:
        return
    print("Installing into .venv; this takes a minute or two, once.", file=sys.stderr)
    if not PYTHON.exists():
        venv.create(ENVIRONMENT, with_pip=True)
    pip = [PYTHON, "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
    subprocess.run([*pip, "--editable", ".[dev]" if with_tools else "."], cwd=ROOT, check=True)
    stamp.write_text(wanted)


def main() -> int:
    if sys.version_info < (3, 11):  # noqa: UP036 (this script runs before anything is installed)
        sys.exit("gridrel needs Python 3.11 or newer.")
    if len(sys.argv) < 2 or sys.argv[1] not in TASKS:
        sys.exit(__doc__)
    with_tools, modules = TASKS[sys.argv[1]]
    try:
        set_up(with_tools)
        for module in modules:
            command = [PYTHON, "-m", *module, *sys.argv[2:]]
            subprocess.run(command, cwd=ROOT if with_tools else None, check=True)
    except subprocess.CalledProcessError as failure:
        return failure.returncode
    return 0


if __name__ == "__main__":
    sys.exit(main())
