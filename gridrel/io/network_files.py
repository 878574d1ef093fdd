"""The stored form of a network: a folder of CSV files, or a workbook with a sheet for each."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from gridrel.errors import MISSPELLING_LIKENESS, InputError, Problem, nearest
from gridrel.io.headers import header_finder
from gridrel.io.profiles import profiles_header, profiles_table
from gridrel.io.sheets import Sheet
from gridrel.io.tables import file_sheet, sheet_table
from gridrel.io.workbook import (
    OTHER_WORKBOOK_SUFFIXES,
    WORKBOOK_SUFFIXES,
    sheet_names,
    workbook_sheets,
)
from gridrel.io.writing import write_csv_files, write_tables, write_workbook
from gridrel.messages.message import Message
from gridrel.model.host import Draft
from gridrel.model.network import Network, tables_of
from gridrel.model.settings import Settings
from gridrel.tables.cells import Findings, typed_table
from gridrel.tables.columns import plain
from gridrel.tables.profiles import PEAK_SUFFIX, names_hour
from gridrel.tables.schema import (
    FORMAT,
    FORMAT_VERSION,
    PROFILE_HOUR,
    PROFILES,
    PROFILES_TABLE,
    SOURCES,
    TABLES,
)

_STORED = {FORMAT.name: FORMAT, **TABLES, PROFILES: PROFILES_TABLE}
_TABLE_BY_WORD = {plain(w): t.name for t in _STORED.values() for w in (t.name, *t.aliases)}
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", *WORKBOOK_SUFFIXES, *OTHER_WORKBOOK_SUFFIXES)
_GUIDE = "guide"
_PROSE = (_GUIDE, "guia", "notes", "notas", "readme", "leeme", "license")


def is_table_workbook(path: str | Path) -> bool:
    """Whether this is a workbook of gridrel's tables, as against a host's own."""
    path = Path(path)
    if path.suffix.lower() not in WORKBOOK_SUFFIXES:
        return False
    return any(plain(name) in _TABLE_BY_WORD for name in sheet_names(path))


def holds_network(path: Path) -> bool:
    """Whether this folder or workbook has a table of sources, which no set of results has."""
    if path.is_dir():
        return SOURCES.name in stored_files(path).values()
    with suppress(InputError):
        if path.is_file() and path.suffix.lower() in WORKBOOK_SUFFIXES:
            # pandapower's workbooks have their sources in ext_grid.
            return any(SOURCES.is_called(name) or name == "ext_grid" for name in sheet_names(path))
    return False


def is_stored_table(file: Path) -> bool:
    """Whether the network in this file's folder would read it."""
    return plain(file.stem) in _TABLE_BY_WORD and holds_network(file.parent)


def read_draft(path: str | Path, settings: Settings) -> Draft:
    """Read a folder or a workbook."""
    path, findings = Path(path), Findings()
    if path.is_dir():
        origins = _origins({f.name: f.stem for f in table_files(path)}, path, findings)
        sheets = {}
    else:
        origins = _origins({name: name for name in sheet_names(path)}, path, findings)
        sheets = workbook_sheets(path, origins.values())

    def sheet(name: str) -> Sheet:
        if origins[name] in sheets:
            return sheets.pop(origins[name])
        finder = profiles_header if name == PROFILES else header_finder(_STORED[name])
        return file_sheet(path / origins[name], _STORED[name], finder, settings, findings)

    if FORMAT.name in origins:
        _check_version(sheet(FORMAT.name), settings)
    for table in TABLES.values():
        if table.required and table.name not in origins:
            wanted = f"file {table.name}.csv" if path.is_dir() else f"sheet {table.name}"
            findings.problems.append(Problem(f"it has no {wanted}", str(path)))
    is_complete = not findings.problems
    tables = {}
    for name in (name for name in (*TABLES, PROFILES) if name in origins):
        try:
            if name == PROFILES:
                tables[name] = profiles_table(sheet(name), settings, findings)
            else:
                tables[name] = sheet_table(sheet(name), TABLES[name], settings, findings)
        except InputError as error:
            findings.problems += error.problems
            is_complete = False
    if not is_complete:  # checks across tables would bury the cause under its effects
        for name in (name for name in TABLES if name in tables):
            typed_table(tables[name], TABLES[name], findings)
        findings.raise_problems()
    return Draft(tables, findings)


def write(network: Network, path: str | Path) -> list[Path]:
    """Save a network as a workbook or a folder of CSV files, which `gridrel.read` gives back.

    Args:
        network: The network to save, with the values that settings and guesses filled in.
        path: An .xlsx file, or a folder. In a folder that holds a network, its tables are
            replaced and other files are left alone.

    Returns:
        The files that were written.

    Raises:
        InputError: The path is of another kind of file, or cannot be written.

    Example:
        >>> [file.name for file in gridrel.write(network, "feeders.xlsx")]
        ['feeders.xlsx']
    """
    if not isinstance(network, Network):
        raise InputError(f"write needs a Network from gridrel.read, not {type(network).__name__}")
    path, stored = Path(path), tables_of(network)
    tables = {
        name: stored[name].rename_axis("id")
        for name in TABLES
        if len(stored[name]) or name == "devices"
    }
    if clash := next(filter(names_hour, stored[PROFILES].columns), None):
        cause = "in a file this name means the time of each row; give the profile another"
        raise InputError(Problem(cause, PROFILES, None, clash))
    if len(stored[PROFILES].columns):
        tables[PROFILES] = stored[PROFILES].reset_index(drop=True).rename_axis(PROFILE_HOUR.name)
    return _write_stored(tables, path)


def is_taken(path: Path) -> bool:
    """Whether writing a network here would replace a file."""
    return path.is_file() or (path.is_dir() and bool(stored_files(path)))


def write_template(path: str | Path) -> list[Path]:
    """Write tables to fill in. They hold a small made-up feeder, so they run as they are."""
    from gridrel.io.template import example_tables, guide_table, prepare_sheet

    path = Path(path)
    if is_taken(path):
        raise InputError(Problem("it exists already; choose another name", str(path)))
    return _write_stored(example_tables() | {_GUIDE: guide_table()}, path, prepare_sheet)


def _write_stored(tables: dict[str, pd.DataFrame], path: Path, prepare: Any = None) -> list[Path]:
    has_peaks = any(str(name).endswith(PEAK_SUFFIX) for name in tables.get(PROFILES, ()))
    tables[FORMAT.name] = pd.DataFrame({FORMAT.columns[0].name: [2 if has_peaks else 1]})
    if path.suffix.lower() == ".xlsx":
        write_workbook(tables, path, prepare)
        return [path]
    if not path.is_dir():
        if path.suffix.lower() in (*_TABLE_SUFFIXES, ".json", ".dss"):
            raise InputError(Problem("a network's tables go in a folder or an .xlsx", str(path)))
        return write_tables(tables, path)
    old_files = stored_files(path)
    if foreign := [file for file in old_files if file.suffix.lower() != ".csv"]:
        cause = "it would be read as part of the network; move it, or choose another folder"
        raise InputError(Problem(cause, str(file)) for file in foreign)
    # A table keeps the name that it has there, such as Tramos.csv.
    targets = {name: path / f"{name}.csv" for name in tables}
    targets |= {name: file for file, name in old_files.items()}
    stale = {file: name for file, name in old_files.items() if name not in tables}
    if len(set(old_files.values())) < len(old_files):
        raise InputError(Problem("two files there are the same table; remove one", str(path)))
    # Stale tables are emptied with the rest, so that a locked one stops the whole write.
    write_csv_files(
        {targets[n]: t for n, t in tables.items()} | dict.fromkeys(stale, pd.DataFrame())
    )
    for file in stale:
        file.unlink()
    return [targets[name] for name in tables]


def table_files(folder: Path) -> list[Path]:
    return sorted(
        file
        for file in folder.iterdir()
        if file.suffix.lower() in (*_TABLE_SUFFIXES, "")
        and not file.name.startswith((".", "~$"))  # hidden files, and Excel's locks
        and not file.is_dir()
    )


def stored_files(folder: Path) -> dict[Path, str]:
    words = {file: plain(file.stem) for file in table_files(folder)}
    return {file: _TABLE_BY_WORD[word] for file, word in words.items() if word in _TABLE_BY_WORD}


def _origins(titles: dict[str, str], path: Path, findings: Findings) -> dict[str, str]:
    """The file or sheet of each table. `titles` has each one's name without its suffix."""
    origins: dict[str, str] = {}
    words = {origin: plain(title) for origin, title in titles.items()}
    for origin, word in words.items():
        if (name := _TABLE_BY_WORD.get(word)) and origins.setdefault(name, origin) != origin:
            cause = f"{origins[name]!r} and {origin!r} are both the {name} table; keep one"
            findings.problems.append(Problem(cause, str(path)))
    absent = {word: name for word, name in _TABLE_BY_WORD.items() if name not in origins}
    for origin, word in words.items():
        if word in _TABLE_BY_WORD or word in _PROSE:
            continue
        meant = nearest(word, absent, MISSPELLING_LIKENESS)
        # Such as "devices (1)" or "devices.csv.csv".
        first = word.split("_")[0]
        meant = meant or (first if first in absent else None)
        if meant:
            cause = f"{origin!r} is not a known table; did you mean {absent[meant]!r}? Rename it"
            findings.problems.append(Problem(cause, str(path)))
        else:
            findings.assumptions.append(Message("unknown_table", name=origin))
    return origins


def _check_version(sheet: Sheet, settings: Settings) -> None:
    # A newer format may have more in this table, so nothing else in it is judged.
    frame = sheet_table(sheet, FORMAT, settings, Findings())
    name = FORMAT.columns[0].name
    version = frame[name].iloc[0] if name in frame and len(frame) else None
    if not isinstance(version, float) or not version.is_integer() or version < 1:
        raise InputError(Problem("it must be a whole number from 1", sheet.place, None, name))
    if version > FORMAT_VERSION:
        cause = (
            f"the network is in format version {version:g}, and this gridrel reads up to "
            f"version {FORMAT_VERSION}; upgrade gridrel"
        )
        raise InputError(Problem(cause, sheet.place))
