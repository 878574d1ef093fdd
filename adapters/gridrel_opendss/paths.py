"""Finds and reads the files that a script names, as Windows would."""

import unicodedata
from pathlib import Path, PureWindowsPath

from gridrel.errors import InputError


def find(name: str, folder: Path) -> Path | None:
    """Backslashes are separators, and letter case does not matter."""
    path = folder / name.strip().replace("\\", "/")
    found = Path(path.anchor)
    for part in path.parts[1:]:
        if (found / part).exists():
            found /= part
            continue
        entries = found.iterdir() if found.is_dir() else ()
        alike = sorted(entry.name for entry in entries if _folded(entry.name) == _folded(part))
        if len(alike) > 1:
            raise InputError(f"{name} could be {' or '.join(alike)}; match the case of one")
        if not alike:
            return None
        found /= alike[0]
    return found.resolve()


def find_moved(name: str, folder: Path) -> Path | None:
    """For a full path on another computer: the longest end of it that exists under `folder`."""
    path = PureWindowsPath(name)
    starts = range(1, len(path.parts)) if path.drive else ()
    return next(filter(None, (find("/".join(path.parts[at:]), folder) for at in starts)), None)


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()
