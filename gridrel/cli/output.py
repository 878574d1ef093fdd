"""What the commands give to programs: JSON, and files."""

from __future__ import annotations

import json
import math
import sys
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gridrel.cli.screen import say
from gridrel.errors import InputError

_ROWS_AT_ONCE = 10_000


def print_json(document: Mapping[str, Any]) -> None:
    """A table becomes an object by id, and a missing value null."""
    sys.stdout.writelines(_json_parts(document))


def _json_parts(document: Mapping[str, Any]) -> Iterator[str]:
    """Piece by piece, since a million rows as objects would take gigabytes."""
    for number, (key, value) in enumerate(document.items()):
        yield f"{', ' if number else '{'}{json.dumps(key)}: "
        if isinstance(value, pd.DataFrame) and len(value):
            for start in range(0, len(value), _ROWS_AT_ONCE):
                rows = json.dumps(_plain(value.iloc[start : start + _ROWS_AT_ONCE]))
                yield (", " if start else "{") + rows[1:-1]
            yield "}"
        else:
            yield json.dumps(_plain(value))
    yield "}\n"


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, pd.DataFrame):
        value = value.to_dict("index")
    if isinstance(value, Mapping | pd.Series):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if pd.isna(value) else str(value)


def check_targets(inputs: Iterable[Path | None], out: Path | None, *others: Path | None) -> None:
    """Before any work, refuse to write over an input, or twice to one place."""
    if out is not None and out.suffix.lower() in (".dss", ".json", ".html", ".toml", ".txt"):
        raise InputError(f"--out {out}: give an .xlsx or .csv file, or a folder")
    check_apart(inputs, out, *others)


def check_apart(inputs: Iterable[Path | None], *targets: Path | None) -> None:
    taken = [path.resolve() for path in inputs if path is not None]
    for target in (path for path in targets if path is not None):
        place = target.resolve()
        # A table among a network's own would be read as one of them next time.
        among_tables = place.suffix.lower() == ".csv" and place.parent in taken
        if place in taken or among_tables:
            raise InputError(f"{target} is already an input or output here; choose another place")
        taken.append(place)


def save_tables(
    tables: Mapping[str, pd.DataFrame | pd.Series], assumptions: Iterable[str], out: Path | None
) -> None:
    if out is None:
        return
    from gridrel.io.writing import write_tables

    frames = {
        name: table.rename_axis("index").to_frame("value") if table.ndim == 1 else table
        for name, table in tables.items()
    }
    frames["assumptions"] = pd.DataFrame({"assumption": list(map(str, assumptions))})
    tell_written(write_tables(frames, out))


def tell_written(paths: list[Path]) -> None:
    if len(paths) > 3:
        say(f"Wrote {len(paths)} files in {paths[0].parent}", aside=True)
    else:
        say(f"Wrote {', '.join(map(str, paths))}", aside=True)
