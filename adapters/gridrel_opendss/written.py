"""What a script says that the engine forgets, or never reads."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from gridrel.errors import InputError, Problem, suggestion
from gridrel.tables.schema import DEVICES
from gridrel_opendss.syntax import Parameter, named, parameters, split_comment
from gridrel_opendss.vocabulary import property_names

REMARK = "! gridrel:"
REMARK_KEYS = tuple(name for name in DEVICES.by_name if name not in ("section", "end", "ganged"))
ON_A_CONTROL = "belongs on the New or Edit line of a Relay, Recloser, Fuse or SwtControl"
LINE_REMARK_KEYS = ("patrol_km_per_h", "indicator")


@dataclass
class Written:
    """The script's own words on each element. All is empty for a live engine.

    Attributes:
        line_edits: In order, a line's id and the properties that one command gave it.
        controls: By control, the last value written for each property.
        comments: By element, the comments on the commands that define it.
        remarks, line_remarks: By other element and by line, what its `! gridrel:` comment says.
        closed: The elements that a `Close` command has closed, and no `Open` has opened since.
        missing_files: By shape or curve, the lack of its file, which matters only if it is used.
    """

    line_edits: list[tuple[str, str]] = field(default_factory=list)
    controls: dict[str, dict[str, str]] = field(default_factory=dict)
    comments: dict[str, str] = field(default_factory=dict)
    remarks: dict[str, dict[str, Any]] = field(default_factory=dict)
    line_remarks: dict[str, dict[str, Any]] = field(default_factory=dict)
    closed: set[str] = field(default_factory=set)
    missing_files: dict[str, Problem] = field(default_factory=dict)

    def add_comment(self, element: str, comment: str) -> None:
        """Keep a comment, or the values in it if it is meant for gridrel."""
        if comment.startswith("gridrel:"):
            values = _remark(element, comment.removeprefix("gridrel:"))
            kept = self.line_remarks if element.startswith("line.") else self.remarks
            kept.setdefault(element, {}).update(values)
        elif comment:
            self.comments[element] = f"{self.comments.get(element, '')} {comment}".lstrip()

    def add_control(self, element: str, given: list[Parameter]) -> None:
        """Keep a control's properties. `Action` is another way to give its `State`."""
        values = self.controls.setdefault(element, {})
        for parameter in given:
            value = parameter.value.lower()
            if parameter.name == "like":
                values |= self.controls.get(f"{element.partition('.')[0]}.{value}", {})
            else:
                values["state" if parameter.name == "action" else parameter.name] = value

    def of_lines(self, wanted: set[str]) -> Mapping[str, Mapping[str, str]]:
        """The last units, linecode, linetype and like of these lines, copied along by `like`.

        Lines with a switch's LineType are always among them: the engine reads most as "oh".
        """
        wanted = wanted | {line for line, text in self.line_edits if "swt_" in text.lower()}
        found: dict[str, dict[str, str]] = {}
        for line, name, value in self._line_properties(wanted):
            if name == "like":
                found[line] = found.get(line, {}) | found.get(f"line.{value}", {})
            if name in ("units", "linecode", "linetype", "like"):
                found.setdefault(line, {})[name] = value
        return found

    def _line_properties(self, wanted: set[str]) -> Iterator[tuple[str, str, str]]:
        for line, text in self.line_edits:
            if line in wanted:
                for parameter in named(parameters(split_comment(text)[0]), property_names("line")):
                    yield line, parameter.name, parameter.value.lower()


def _remark(element: str, text: str) -> dict[str, Any]:
    is_line = element.startswith("line.")
    try:
        values = json.loads(text)
    except ValueError:
        values = None
    if not isinstance(values, dict) or any(isinstance(v, dict | list) for v in values.values()):
        example = '{"indicator": true}' if is_line else '{"operate_h": 0.1}'
        raise InputError(f"write the comment as {REMARK} {example}")
    known = LINE_REMARK_KEYS if is_line else REMARK_KEYS
    if is_line and values.keys() & REMARK_KEYS:
        raise InputError(f"{element} is a Line, and a comment on a device {ON_A_CONTROL}")
    if unknown := sorted(values.keys() - known):
        hint = suggestion(unknown[0], known) or (
            "; a comment describes only a device, or a Line's patrol_km_per_h and indicator, "
            "so give other data in the settings"
        )
        raise InputError(f"unknown name {unknown[0]!r}{hint}")
    return values
