"""Where the commands' files go. No input, and no other network, is written over."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path

import pandas as pd

from gridrel.cli.screen import say
from gridrel.errors import InputError
from gridrel.io.network_files import holds_network, is_stored_table, is_taken
from gridrel.io.settings_file import with_named_files
from gridrel.io.writing import csv_paths, write_tables

# Every table that some command saves.
_RESULTS = (
    *("system", "feeders", "loads", "nodes", "sections", "limits", "assumptions", "ties", "inputs"),
    *("states", "rates", "times", "unavailabilities", "switching_plan"),
    *("percentiles", "confidence", "events", "plans", "base", "rounds", "sensitivity"),
    *("alternatives", "purchases", "years", "months", "causes", "major_event_days"),
    *("without_major_events", "calibration", "suspects"),
)


class Targets:
    """`out` takes the tables, and the `others` a file each. They are checked before any work.

    The `others` are models and settings, which users go on to edit, so they need `replace`.
    """

    def __init__(
        self,
        inputs: Iterable[Path | None],
        out: Path | None,
        *others: Path | None,
        replace: bool = False,
    ) -> None:
        self._out = out
        self._named = [path for path in (out, *others) if path is not None]
        self._tables = [] if out is None else csv_paths(("", *_RESULTS), out)[1:]
        if out is not None:
            suffix = out.suffix.lower()
            if (
                re.fullmatch(r"\.[a-z]{2,4}", suffix)
                and suffix not in (".xlsx", ".csv")
                and not out.is_dir()
            ):
                raise InputError(f"--out {out}: give an .xlsx or .csv file, or a folder")
        places = [path.resolve() for path in (*self._named, *self._tables)]
        for at, path in enumerate(self._named):
            if places.count(places[at]) > 1:
                raise InputError(f"{path} is named for two outputs; choose another place")
        self.spare(inputs)
        if out is not None and holds_network(out):
            raise InputError(f"--out {out} holds a network; choose another place")
        for path in filter(None, () if replace else others):
            # An overlay script replaces only one that gridrel wrote.
            if is_taken(path) and path.suffix.lower() != ".dss":
                raise InputError(f"{path} exists already; choose another name, or add --replace")

    def spare(self, inputs: Iterable[Path | None]) -> None:
        """Refuse to write over these, or over the files that TOML files among them name."""
        taken = {
            file.resolve()
            for path in (inputs if self._named else ())
            if path is not None
            for file in (with_named_files(path) if path.suffix.lower() == ".toml" else [path])
        }
        for target in (*self._named, *self._tables):
            place = target.resolve()
            if place in taken:
                raise InputError(f"{target} is already an input here; choose another place")
            # A table among a network's own would replace one, or be read as one next time.
            if place.suffix.lower() == ".csv" and (place.parent in taken or is_stored_table(place)):
                raise InputError(f"{target} is among a network's tables; choose another place")

    def save(self, tables: Mapping[str, pd.DataFrame | pd.Series], notes: Iterable[str]) -> None:
        if self._out is None:
            return
        frames = {
            name: table.rename_axis("index").to_frame("value") if table.ndim == 1 else table
            for name, table in tables.items()
        }
        frames["assumptions"] = pd.DataFrame({"assumption": list(map(str, notes))})
        assert frames.keys() <= set(_RESULTS)
        written = write_tables(frames, self._out)
        tell_written(written)
        if older := [file.name for file in self._tables if file not in written and file.is_file()]:
            say(f"Not from this run, and left there: {', '.join(older)}", aside=True)


def tell_written(paths: list[Path]) -> None:
    if len(paths) > 3:
        say(f"Wrote {len(paths)} files in {paths[0].parent}", aside=True)
    else:
        say(f"Wrote {', '.join(map(str, paths))}", aside=True)
