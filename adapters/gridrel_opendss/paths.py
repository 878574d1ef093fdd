"""Finds and reads the files that a script names, as Windows would."""

import re
import tempfile
import unicodedata
from dataclasses import replace
from pathlib import Path, PureWindowsPath

from gridrel.errors import InputError
from gridrel.io.limits import require_file
from gridrel.io.text import read_text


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


def script_text(path: Path, encoding: str | None) -> str:
    """Some exporters, EPRI's among them, leave a zero byte at the end of a line."""
    try:
        return read_text(path, encoding)
    except InputError as error:
        require_file(path)
        if "not a text file" not in str(error):
            raise
    with tempfile.TemporaryDirectory() as folder:
        cleaned = Path(folder, path.name)
        cleaned.write_bytes(re.sub(rb"\0+(?=[\r\n]|\Z)", b"", path.read_bytes()))
        try:
            return read_text(cleaned, encoding)
        except InputError as error:
            raise InputError(replace(p, table=str(path)) for p in error.problems) from None


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()
