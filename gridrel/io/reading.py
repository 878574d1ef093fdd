"""Reads any input as a Network."""

import os
from pathlib import Path
from typing import Any

from gridrel.errors import InputError, suggestion
from gridrel.io.adapters import adapter_for
from gridrel.io.network_files import is_table_workbook, read_draft
from gridrel.io.settings_file import read_settings
from gridrel.model.building import build_network, with_settings
from gridrel.model.network import Network
from gridrel.model.settings import Settings

SettingsSource = Settings | str | os.PathLike[str] | None

_INPUTS = "a folder of CSV tables, an .xlsx workbook, a pandapower file or an OpenDSS master"


def read(source: Any, *, settings: SettingsSource = None) -> Network:
    """Read tables, a pandapower net or file, or an OpenDSS master or live engine.

    `settings` is a `Settings` or the path of a TOML file. The network keeps them for its studies.
    """
    if isinstance(source, Network):
        return source if settings is None else with_settings(source, as_settings(settings))
    settings = as_settings(settings)
    if not isinstance(source, str | os.PathLike):
        if adapter := adapter_for(source):
            return build_network(adapter.read(source, settings), settings)
        raise InputError(
            f"cannot read a {type(source).__name__}: give a Network, a pandapower net, "
            f"an opendssdirect engine, or the path of {_INPUTS}"
        )
    path = _existing(Path(source))
    if path.is_dir() or is_table_workbook(path):
        draft = read_draft(path, settings)
    elif adapter := adapter_for(path):
        draft = adapter.read(path, settings)
    else:
        hint = "; give the folder that holds it" if path.suffix.lower() == ".csv" else ""
        raise InputError(f"{path} is not {_INPUTS}{hint}")
    draft.files = (path.resolve(), *draft.files)
    return build_network(draft, settings)


def as_settings(settings: SettingsSource) -> Settings:
    if settings is None:
        return Settings()
    return settings if isinstance(settings, Settings) else read_settings(Path(settings))


def _existing(path: Path) -> Path:
    if path.exists():
        return path
    neighbours = [entry.name for entry in path.parent.iterdir()] if path.parent.is_dir() else []
    raise InputError(f"{path}: no such file or folder{suggestion(path.name, neighbours)}")
