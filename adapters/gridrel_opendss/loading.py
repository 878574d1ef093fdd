"""Turns a master and the files it names into one script that only builds the circuit."""

import json
import re
from functools import cache
from itertools import chain
from pathlib import Path

from opendssdirect import dss

from gridrel.errors import InputError, Problem, suggestion
from gridrel.io.limits import require_file
from gridrel.io.text import read_text
from gridrel.model.schema import DEVICES
from gridrel_opendss.notes import Notes
from gridrel_opendss.paths import find, find_moved
from gridrel_opendss.script import SOLVE, Script
from gridrel_opendss.syntax import QUOTED, parameters, spelled_out, split_comment, unquoted

REMARK = "! gridrel:"
REMARK_KEYS = tuple(name for name in DEVICES.by_name if name not in ("section", "end", "ganged"))

# Commands that are not listed here or in `_Loader._command` only report, plot, save or solve.
_EDITS = (
    *("new", "edit", "more", "m", "~", "batchedit"),
    *("select", "enable", "disable", "open", "close", "reset"),
    *("calcvoltagebases", "setkvbase", "makebuslist", "reprocessbuses", "makeposseq", "rotate"),
    *("setloadandgenkv", "setbusxy", "obfuscate"),
)
_NEED_METER_ZONES = ("allocateloads", "reduce", "interpolate", "reconductor", "rephase", "remove")
_UNUSED_OPTIONS = (
    *("mode", "editor", "log", "recorder", "querylog", "tracecontrol"),
    *("showexport", "showreports", "casename", "demandinterval", "diverbose", "overloadreport"),
    *(
        "voltexceptionreport",
        "registryupdate",
        "dssvisualizationtool",
        "activeactor",
        "cpu",
        "parallel",
    ),
    *("concatenatereports",),
)
_VALUE = rf"""\s*=\s*({QUOTED}|[^\s,)\]}}"']+)"""
_DATA_FILE = re.compile(
    rf"(?<![\w.])(file|(?:pq)?csv\w*|sng\w*|dbl\w*){_VALUE}",
    re.IGNORECASE,
)
# These load the user's DLLs or keep a file open.
_UNUSED_PROPERTY = re.compile(
    rf"\s(?:debugtrace|usermodel|shaftmodel|dynadll|memorymapping){_VALUE}", re.IGNORECASE
)
_NEEDS_A_LOOK = re.compile(r"file|csv|sng|dbl|debug|[rt]model|dll|memory|gridrel|act")
_ACTION = re.compile(rf"(?<=[\s.,])act\w*{_VALUE}", re.IGNORECASE)
_CONTINUATIONS = ("~", "more ", "m ")
_PLAIN_STARTS = ("new ", "~ ")


def load_script(master: Path, encoding: str | None, notes: Notes) -> Script:
    loader = _Loader(master, encoding)
    loader.include(master)
    if loader.problems:
        raise InputError(loader.problems)
    notes.assume(
        loader.moved,
        "Files named by a path on another computer were found beside the script",
        "Los archivos con una ruta de otro equipo se hallaron junto al script",
    )
    return loader.script


@cache
def _known(what: str) -> tuple[str, ...]:
    """The engine's commands or options, in the order that settles an abbreviation."""
    count, name = getattr(dss.Executive, f"Num{what}s")(), getattr(dss.Executive, what)
    return tuple(name(number).lower() for number in range(1, count + 1))


class _Loader:
    def __init__(self, master: Path, encoding: str | None) -> None:
        self.script = Script(master=master.resolve())
        self.problems: list[Problem] = []
        self.moved: list[str] = []
        self._encoding = encoding
        self._folder = master.resolve().parent
        self._open_files: list[Path] = []
        self._variables: dict[str, str] = {}
        self._place = (str(master), 0)

    def include(self, path: Path) -> None:
        if path.resolve() in self._open_files:
            raise InputError(f"{path.name} is already being read, so this would never end")
        text, name = read_text(path, self._encoding), str(path)
        self.script.user_files.add(path.resolve())
        self._open_files.append(path.resolve())
        in_block_comment = False
        for number, line in enumerate(map(str.strip, text.split("\n")), 1):
            if in_block_comment or line.startswith("/*"):
                in_block_comment = "*/" not in line
                continue
            self._place, lowered = (name, number), line.lower()
            if lowered.startswith(_PLAIN_STARTS) and not _NEEDS_A_LOOK.search(lowered):
                self._add(line)
                continue
            try:
                self._command(*split_comment(line))
            except InputError as error:
                place = f"{name}, line {number}"
                self.problems += [p if p.table else Problem(p.cause, place) for p in error.problems]
        self._open_files.pop()

    def _add(self, command: str) -> None:
        self.script.commands.append(command)
        self.script.places.append(self._place)

    def _command(self, code: str, comment: str) -> None:
        if not (parts := parameters(code)):
            return
        (name, word), arguments = parts[0], parts[1:]
        first = unquoted(arguments[0][1]) if arguments else ""
        word = unquoted(word)
        word = "edit" if name else self._variables.get(word.lower(), word).lower()
        verb = spelled_out(word, _known("Command"))
        if verb in _EDITS or verb not in _known("Command"):  # the engine names what is unknown
            code = self._without_fuse_action(_UNUSED_PROPERTY.sub("", code))
            self._add(_DATA_FILE.sub(self._data_reference, code))
            if remark := re.match(r"(?:!|//)\s*gridrel:(.*)", comment):
                self._note_remark(first.lower(), remark[1])
        elif verb in ("redirect", "compile"):
            self._redirect(first, stays=verb == "compile")
        elif verb in ("buscoords", "latlongcoords"):
            self._add(f"{verb} {self._data_file(first, is_text=True)}")
        elif verb in ("set", "solve"):
            self._set(arguments)
            if verb == "solve":
                self._add(SOLVE)
        elif verb == "cd":
            self._change_folder(first)
        elif verb == "var":
            self._variables |= {name: unquoted(value) for name, value in arguments}
            self._add(code)
        elif verb in ("clear", "clearall"):
            self.script.remarks.clear()
            self._add("Clear")
        elif verb in _NEED_METER_ZONES:
            self._add("ReprocessBuses")
            self._add(code)

    def _without_fuse_action(self, code: str) -> str:
        """Action on a fuse corrupts the engine's memory. State means the same, and is safe."""
        if not _ACTION.search(code):
            return code
        recent = map(str.lower, chain([code], reversed(self.script.commands)))
        opening = next((text for text in recent if not text.startswith(_CONTINUATIONS)), "")
        if not re.match(r"""(\w+\s+(object\s*=\s*)?)?["']?fuse\.""", opening):
            return code
        return _ACTION.sub(lambda found: f"State=[{f'{unquoted(found[1])} ' * 3}]", code)

    def _set(self, options: list[tuple[str, str]]) -> None:
        for name, value in options:
            option = spelled_out(name, _known("Option"))
            if option == "datapath":
                self._change_folder(unquoted(value))
            elif name and option not in _UNUSED_OPTIONS:
                self._add(_DATA_FILE.sub(self._data_reference, f"Set {option}={value}"))

    def _change_folder(self, name: str) -> None:
        """One that is absent was a place for output, or this folder on another computer."""
        folder = find(self._variables.get(name.lower(), name), self._folder)
        if folder is not None and folder.is_dir():
            self._folder = folder

    def _redirect(self, name: str, *, stays: bool) -> None:
        path, before = self._file(name, ("", ".dss")), self._folder
        self._folder = path.parent
        try:
            self.include(path)
        finally:
            self._folder = path.parent if stays else before

    def _file(self, name: str, suffixes: tuple[str, ...] = ("",)) -> Path:
        name = self._variables.get(name.lower(), name)
        for finder in (find, find_moved):
            for suffix in suffixes:
                if (path := finder(name + suffix, self._folder)) and path.is_file():
                    self.moved += [name] if finder is find_moved else []
                    return path
        hint = suggestion(name, (entry.name for entry in self._folder.iterdir()))
        raise InputError(f"there is no file '{name}' in {self._folder}{hint}")

    def _data_reference(self, match: re.Match[str]) -> str:
        is_text = not match[1].lower().startswith(("sng", "dbl"))
        return f"{match[1]}={self._data_file(unquoted(match[2]), is_text=is_text)}"

    def _data_file(self, name: str, *, is_text: bool) -> str:
        path = self._file(name)
        require_file(path)
        content = read_text(path, self._encoding).encode() if is_text else path.read_bytes()
        self.script.user_files.add(path)
        copy_name = f"{len(self.script.data_files)}_{re.sub(r'[^A-Za-z0-9.]', '_', path.name)}"
        self.script.data_files[copy_name] = content
        return copy_name

    def _note_remark(self, element: str, text: str) -> None:
        try:
            values = json.loads(text)
        except ValueError:
            values = None
        if not isinstance(values, dict):
            raise InputError(f'write the comment as {REMARK} {{"operate_h": 0.1}}')
        if unknown := sorted(values.keys() - REMARK_KEYS):
            raise InputError(f"unknown name {unknown[0]!r}{suggestion(unknown[0], REMARK_KEYS)}")
        self.script.remarks.setdefault(element, {}).update(values)
