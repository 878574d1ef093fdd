"""Turns a master and the files it names into one script that only builds the circuit.

`Estimate`, `AllocateLoads`, `Reduce` and `Remove` change the circuit, and so are run. As in the
engine, `Set mode` resets the controls to their normal states.
"""

import re
from itertools import dropwhile, takewhile
from pathlib import Path

from gridrel.errors import MISSPELLING_LIKENESS, InputError, Problem, nearest
from gridrel_opendss import vocabulary
from gridrel_opendss.conditions import WHERE
from gridrel_opendss.editing import Editor
from gridrel_opendss.notes import Notes
from gridrel_opendss.paths import ScriptFiles
from gridrel_opendss.properties import with_copied_file
from gridrel_opendss.runner import ALLOCATION, ESSENTIAL, HARMLESS, SOLVE
from gridrel_opendss.script import Script
from gridrel_opendss.syntax import Parameter, named, parameters, spelled_out, split_comment
from gridrel_opendss.vocabulary import known_names
from gridrel_opendss.written import Written

_COMMENTED_OUT = re.compile(r"~|(?:new|edit|redirect)\s+\S+\.", re.IGNORECASE)
_NAMES_A_FILE = re.compile(r"(?:redirect|compile|cd|buscoords|latlongcoords)\b", re.IGNORECASE)
# Text from a web page has no-break spaces. Only one after a verb, or before a property, is sure
# to be no part of a name.
_PASTED_SPACE = re.compile(r"(?m)(^[^\S\n]*[~\w]+|(?=\xa0+[%\w]+\s*=))\xa0+")


def load_script(master: Path, encoding: str | None, notes: Notes) -> tuple[Script, Written]:
    """Read a master and every file that it redirects to.

    Args:
        master: The file to start from.
        encoding: The code page of files that are not Unicode, if the user has named it.
        notes: Takes what was dropped or guessed.

    Returns:
        The commands to run, and what the script says that the engine will forget.

    Raises:
        InputError: With the file and line of each command that cannot be followed.
    """
    files = ScriptFiles(master, encoding)
    script = Script(master=master.resolve(), data_files=files.copies, user_files=files.read)
    script.spelling = files.spelling
    editor = Editor(script, files, notes)
    loader = _Loader(editor, files)
    loader.include(master)
    if loader.problems:
        raise InputError(loader.problems)
    editor.finish()
    notes.assume("dss_files_moved", files.moved)
    notes.assume("dss_decimal_comma", files.with_decimal_commas)
    notes.assume("dss_blank_rows", files.with_blank_rows)
    return script, editor.written


class _Loader:
    """Follows a script's files, variables and commands. Edits of elements go to the `Editor`."""

    def __init__(self, editor: Editor, files: ScriptFiles) -> None:
        self.problems: list[Problem] = []
        self._editor, self._files = editor, files
        self._open_files: list[Path] = []
        self._variables: dict[str, str] = {}

    def include(self, path: Path) -> None:
        if path.resolve() in self._open_files:
            raise InputError(f"{path.name} is already being read, so this would never end")
        text, name, editor = self._files.text_of(path), str(path), self._editor
        encoding = self._files.encoding_of(path)
        if not self._open_files:
            self._files.spelling.encoding = encoding
        self._open_files.append(path.resolve())
        if "\xa0" in text:
            text = _PASTED_SPACE.sub(r"\1 ", text)
        lines = [line.strip() for line in text.split("\n")]
        in_block_comment = False
        for at, line in enumerate(lines):
            if in_block_comment or line.startswith("/*"):
                in_block_comment = "*/" not in line
            elif line and not line.startswith(("!", "//")):
                editor.place = (name, at + 1)
                try:
                    code, comment = _split(line)
                    editor.check_numbers(code)
                    if not code.isascii() and not _NAMES_A_FILE.match(code):
                        self._files.spelling.follow(code, encoding)
                    if not editor.pass_plain(code):
                        self._command(code)
                    editor.comment(comment or _caption(lines, at))
                except InputError as error:
                    place = f"{name}, line {at + 1}"
                    self.problems += [
                        p if p.table else Problem(p.cause, place) for p in error.problems
                    ]
        self._open_files.pop()

    def _command(self, code: str) -> None:
        if not (parts := parameters(code, self._variables)):
            return
        editor, (head, *arguments) = self._editor, parts
        verb = spelled_out(head.value.lower(), known_names("Command"))
        first = arguments[0].value if arguments else ""
        if head.name:
            target, _, name = head.name.rpartition(".")
            editor.edit(target, [Parameter(name, head.text), *arguments], must_exist=True)
        elif verb == "new":
            editor.new(first, arguments[1:])
        elif verb == "edit":
            editor.edit(first, arguments[1:])
        elif verb in ("more", "m", "~"):
            editor.edit("", arguments)
        elif verb == "batchedit":
            edit, *conditions = WHERE.split(code, maxsplit=1)
            editor.batch_edit(first, parameters(edit, self._variables)[2:], *conditions)
        elif verb in ("select", "enable", "disable", "open", "close", "?"):
            editor.operate(verb, arguments)
        elif verb in ("redirect", "compile"):
            self._redirect(first, stays=verb == "compile")
        elif verb == "cd":
            self._files.change_folder(first)
        elif verb == "var":
            self._variables |= {part.name: part.value for part in arguments if part.name}
            editor.add(code, HARMLESS)
        elif verb in ("clear", "clearall"):
            self._variables.clear()
            editor.clear()
        elif verb in ("buscoords", "latlongcoords"):
            self._coordinates(verb, first)
        elif verb in ("set", "solve", "solveall"):
            self._set(arguments)
            if verb != "set":
                editor.add("Solve", SOLVE)
        else:
            self._whole_circuit_command(verb, code, arguments)

    def _whole_circuit_command(self, verb: str, code: str, arguments: list[Parameter]) -> None:
        editor = self._editor
        if verb in vocabulary.BUILDING_COMMANDS:
            editor.add(code)
        elif verb in vocabulary.HARMLESS_COMMANDS:
            editor.add(code, HARMLESS)
        elif verb in vocabulary.SOLVING_COMMANDS:
            editor.add(code, SOLVE)
        elif verb in vocabulary.ALLOCATING_COMMANDS:
            # Estimate is AllocateLoads, and then an export.
            editor.add_by_meters("AllocateLoads" if verb == "estimate" else code, ALLOCATION)
        elif verb == "interpolate":  # it only places buses on the map
            editor.add("ReprocessBuses", HARMLESS)
            editor.add(code, HARMLESS)
        elif verb in vocabulary.ZONE_COMMANDS:
            editor.add_by_meters(code, ESSENTIAL)
        elif verb not in known_names("Command"):
            # Stray words, or a newer engine's command. What may be a mistyped edit is refused.
            names_element = any(vocabulary.property_names(_class_of(p)) for p in parameters(code))
            misspelt = nearest(verb, known_names("Command"), MISSPELLING_LIKENESS)
            has_properties = any(argument.name for argument in arguments)
            editor.add(code, ESSENTIAL if names_element or misspelt or has_properties else HARMLESS)

    def _set(self, options: list[Parameter]) -> None:
        """As in the engine, a value with no name is for the option after the last one."""
        for stray in takewhile(lambda option: not option.name, options):
            self._editor.drop(stray.text)
        given = list(dropwhile(lambda option: not option.name, options))
        for option in named(given, known_names("Option")):
            name = option.name
            if name == "datapath":
                self._files.change_folder(option.value)
            elif name == "mode":
                # Any mode resets the controls. A snapshot then stands in for a year of steps.
                self._editor.add("Set mode=snapshot", HARMLESS)
            elif not name:  # it follows an option that this engine lacks
                self._editor.drop(option.text)
            elif name not in vocabulary.UNUSED_OPTIONS:
                essential = vocabulary.ESSENTIAL_OPTIONS
                is_known = name in known_names("Option")
                matters = name in essential if is_known else nearest(name, essential, 0.8)
                option = with_copied_file(option, self._files) if matters else option
                self._editor.set_option(option, ESSENTIAL if matters else HARMLESS)

    def _coordinates(self, verb: str, name: str) -> None:
        try:
            copy_name = self._files.copy_of(name, is_text=True)
        except InputError:  # only the map needs them
            self._editor.drop(f"{verb} {name}")
        else:
            self._editor.add(f"{verb} {copy_name}", HARMLESS)

    def _redirect(self, name: str, *, stays: bool) -> None:
        path, before = self._files.path_of(name, ("", ".dss")), self._files.folder
        self._files.folder = path.parent
        try:
            self.include(path)
        finally:
            self._files.folder = path.parent if stays else before


def _split(line: str) -> tuple[str, str]:
    """The command and the comment. In the conditions of a `BatchEdit`, `!=` starts no comment."""
    if "!=" not in line or not WHERE.search(split_comment(line)[0]):
        return split_comment(line)
    code, comment = split_comment(line.replace("!=", "\0"))
    return code.replace("\0", "!="), comment.replace("\0", "!=")


def _class_of(parameter: Parameter) -> str:
    class_name, dot, _ = parameter.value.lower().partition(".")
    return class_name if dot else ""


def _caption(lines: list[str], at: int) -> str:
    """The comment on the line above a `New`, unless it is the heading of a run of them."""
    if not at or not lines[at - 1].startswith(("!", "//")) or lines[at][:3].lower() != "new":
        return ""
    after = at + 1
    while after < len(lines) and lines[after].startswith("~"):
        after += 1
    caption = split_comment(lines[at - 1])[1]
    is_heading = after < len(lines) and lines[after][:3].lower() == "new"
    is_code = _COMMENTED_OUT.match(caption) or caption.startswith("gridrel:")
    return "" if is_heading or is_code else caption
