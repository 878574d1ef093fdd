"""Tries a script in a process of its own, so that a crash of the engine spares the user's.

The process loads only the engine, and so costs little more than running the commands.
"""

import marshal
import subprocess
import sys
from bisect import bisect_left
from pathlib import Path

import dss_python_backend  # type: ignore[import-untyped]

from gridrel_opendss import runner


def crashing_command(commands: list[tuple[str, int]], folder: str, *, solving: bool) -> int | None:
    """The position of the command that crashes the engine, or None if all is well.

    A command that damages memory may crash a later one. So the culprit is taken to be the last
    of the shortest run of commands that crashes.
    """
    if not _crashes(commands, folder, solving):
        return None
    return bisect_left(
        range(len(commands) - 1), True, key=lambda at: _crashes(commands[: at + 1], folder, solving)
    )


def _crashes(commands: list[tuple[str, int]], folder: str, solving: bool) -> bool:
    """False also where no trial can be made, as in a program that embeds Python."""
    if not Path(sys.executable or "").name.lower().startswith("python"):
        return False
    import_paths = [str(Path(dss_python_backend.__file__).parents[1]), *map(str, sys.path)]
    try:
        trial = subprocess.run(
            [sys.executable, "-I", "-S", runner.__file__],
            input=marshal.dumps(([path for path in import_paths if path], commands, solving)),
            capture_output=True,
            cwd=folder,
            check=False,
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
    except OSError:
        return False
    return trial.returncode != 0 and runner.READY in trial.stdout
