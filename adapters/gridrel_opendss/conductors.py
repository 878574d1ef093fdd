"""Line designs of EPRI's versions 10 and 11, in the terms of this engine.

Those versions give a spacing by equivalent distances, list wires and cables together in
`Conductors`, and leave a position on the pole empty with `none`.

A list may mix cables of one kind with bare wires that follow them, and any other mix is refused.
`AvgNeutralHeight` is not used.
"""

import re
from cmath import rect
from collections import defaultdict
from math import pi

from gridrel.errors import InputError
from gridrel_opendss.syntax import Parameter, parameters, quoted
from gridrel_opendss.vocabulary import LIST_BY_CONDUCTOR

_LISTS = ("conductors", *LIST_BY_CONDUCTOR.values())
_EQUIVALENT = ("detailed", "eqdistphph", "eqdistphn", "avgphaseheight", "avgneutralheight")
_SPACING = re.compile(r"""\bspacing\s*=\s*(?:"([^"]*)"|([^\s,]+))""")


class LineDesigns:
    """Follows a script's line spacings, and rewrites the edits that this engine would refuse."""

    def __init__(self) -> None:
        self._spacings: dict[str, dict[str, str]] = defaultdict(dict)
        self._spacing_of: dict[str, str] = {}
        self._made: set[str] = set()

    def follow(self, element: str, lowered_code: str) -> None:
        """Note the spacing that a command, which goes to the engine as it is, gives an element."""
        if "spacing" in lowered_code and (found := _SPACING.search(lowered_code)):
            self._spacing_of[element] = found[1] or found[2]

    def rewritten(self, element: str, given: list[Parameter]) -> tuple[list[str], list[Parameter]]:
        """The commands that must come first, and the properties to give in place of these."""
        class_name, _, name = element.partition(".")
        if class_name == "linespacing":
            return [], self._spacing(name, given)
        first: list[str] = []
        kept: list[Parameter] = []
        for parameter in given:
            if class_name in ("line", "linegeometry") and parameter.name in _LISTS:
                kept += self._conductors(element, parameter, first)
            else:
                kept.append(parameter)
                if parameter.name == "spacing":
                    self._spacing_of[element] = parameter.value.lower()
        return first, kept

    def _spacing(self, name: str, given: list[Parameter]) -> list[Parameter]:
        said = self._spacings[name]
        for parameter in given:
            value = parameter.value.lower()
            said |= self._spacings[value] if parameter.name == "like" else {parameter.name: value}
            if parameter.name == "nconds":  # the engine then forgets the unit
                said.pop("units", None)
        kept = [parameter for parameter in given if parameter.name not in _EQUIVALENT]
        if said.get("detailed", "yes").startswith(("n", "f")):
            places = _equivalent_places(said)
            said["x"] = " ".join(f"{place.real:.9g}" for place in places)
            said["h"] = " ".join(f"{place.imag:.9g}" for place in places)
            kept += [Parameter(axis, f"[{said[axis]}]") for axis in "xh"]
        return kept

    def _conductors(self, element: str, listed: Parameter, first: list[str]) -> list[Parameter]:
        items = [item.value for item in parameters(listed.value)]
        places = [at for at, item in enumerate(items) if item.lower() != "none"]
        if listed.name != "conductors" and len(places) == len(items):
            return [listed]
        if not places:
            return []
        is_line = element.startswith("line.")
        conductors = [_list_and_name(listed.name, items[at]) for at in places]
        given = []
        if len(places) < len(items):
            given = self._without_gaps(element, places, len(items), first)[-1 if is_line else 0 :]
        lists = [name for name, _ in conductors]
        cables = lists.count(lists[0])
        if set(lists[cables:]) - {"wires"} or lists[:cables] != lists[:1] * cables:
            raise InputError(
                "this OpenDSS engine takes cables of one kind followed by bare wires, and no other "
                "mix; give the line a Linecode"
            )
        if not is_line and cables < len(lists):
            for number, (name, conductor) in enumerate(conductors, 1):
                given += [Parameter("cond", str(number)), Parameter(name[:-1], conductor)]
            return given
        return given + [
            Parameter(name, f"[{' '.join(item for of, item in conductors if of == name)}]")
            for name in dict.fromkeys(lists)
        ]

    def _without_gaps(
        self, element: str, places: list[int], count: int, first: list[str]
    ) -> list[Parameter]:
        """The NConds, NPhases and Spacing of a copy of its spacing that has only these places."""
        name = self._spacing_of.get(element, "")
        said = self._spacings[name]
        axes = {axis: [item.text for item in parameters(said.get(axis, ""))] for axis in "xh"}
        if any(len(values) != count for values in axes.values()):
            raise InputError(f"give a Spacing of {count} conductors before a list that has `none`")
        phases = sum(at < _number(said, "nphases", 3) for at in places)
        sizes = [Parameter("nconds", str(len(places))), Parameter("nphases", str(phases))]
        copy = f"{name}:{'-'.join(str(at + 1) for at in places)}"
        if copy not in self._made:
            self._made.add(copy)
            kept = (f"{axis}=[{' '.join(axes[axis][at] for at in places)}]" for axis in axes)
            properties = " ".join([*map(str, sizes), *kept, f"units={said.get('units', 'ft')}"])
            first.append(f"New {quoted(f'linespacing.{copy}')} {properties}")
        return [*sizes, Parameter("spacing", quoted(copy))]


def _list_and_name(list_name: str, item: str) -> tuple[str, str]:
    """This engine's list for a conductor, and its quoted name."""
    if list_name != "conductors":
        return list_name, quoted(item)
    class_name, _, name = item.partition(".")
    if class_name.lower() not in LIST_BY_CONDUCTOR:
        raise InputError(f"write the conductor {item!r} with its class, such as WireData.{item}")
    return LIST_BY_CONDUCTOR[class_name.lower()], quoted(name)


def _number(said: dict[str, str], name: str, default: float) -> float:
    try:
        return float(said.get(name, default))
    except ValueError:
        raise InputError(f"{name} must be a plain number, not {said[name]!r}") from None


def _equivalent_places(said: dict[str, str]) -> list[complex]:
    """Places, as x + jh, whose geometric mean distances are the equivalent ones.

    The n phases lie evenly on a circle of radius r. The product of the distances from one to the
    others is then n·r^(n-1), and from a point z to all of them |z^n - r^n|.
    """
    phases = max(round(_number(said, "nphases", 3)), 1)
    neutrals = round(_number(said, "nconds", 3)) - phases
    radius = _number(said, "eqdistphph", 0) / phases ** (1 / (phases - 1)) if phases > 1 else 0
    reach = complex(radius**phases - _number(said, "eqdistphn", 0) ** phases) ** (1 / phases)
    places = [rect(radius, 2 * pi * at / phases) for at in range(phases)]
    places += [reach * rect(1, 2 * pi * at / max(phases, neutrals)) for at in range(neutrals)]
    neutral_down = rect(1, -pi / 2 - pi / phases)
    return [place * neutral_down + 1j * _number(said, "avgphaseheight", 0) for place in places]
