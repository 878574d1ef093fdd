"""Writes overlay scripts, never over the user's model."""

import os
from contextlib import ExitStack
from pathlib import Path

from gridrel.errors import InputError, Problem
from gridrel.io.atomic import replacing
from gridrel_opendss.model import Model
from gridrel_opendss.syntax import quoted

_HEADER = "! Written by gridrel"


def base_commands(model: Model, path: Path) -> list[str]:
    """What builds the user's circuit from a script saved at `path`."""
    master = model.script.master
    if master is None:
        return list(model.script.commands)
    try:
        name = Path(os.path.relpath(master, path.resolve().parent))
    except ValueError:  # it is on another drive
        name = master
    return ["Clear", f"Redirect {quoted(name.as_posix())}"]


def save(model: Model, path: Path, commands: list[str], data: dict[Path, str]) -> list[Path]:
    """Write a script and its data files, all or none."""
    if path.suffix.lower() != ".dss":
        raise InputError(Problem("an OpenDSS overlay needs a name that ends in .dss", str(path)))
    texts = {path: "".join(f"{line}\n" for line in (_HEADER, *commands))} | data
    # A live engine does not tell its files, so only what gridrel wrote is ever replaced.
    is_ours = path.is_file() and path.read_bytes().startswith(_HEADER.encode())
    for target in filter(Path.is_file, texts):
        if any(file.exists() and target.samefile(file) for file in model.script.user_files):
            raise InputError(Problem("it is part of the model; choose another name", str(target)))
        if not is_ours:
            cause = "it exists and gridrel did not write it; choose another name"
            raise InputError(Problem(cause, str(target)))
    with ExitStack() as stack:
        for target, text in texts.items():
            stack.enter_context(replacing(target)).write_text(text, encoding="utf-8")
    return list(texts)
