"""What any measure may set: `max_count`, the most uses, and `forbidden`, where not to use it.

Nothing is placed on a forbidden section, its devices get no motor, it is not trimmed or uprated,
and no tie ends at its nodes. A forbidden device is not replaced or automated, and the zone that it
heads is not trimmed.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gridrel.compiled import Flags, Floats, Ints
from gridrel.errors import InputError, Problem, is_count, suggestion
from gridrel.ids import as_ids, as_spelled
from gridrel.model.network import Network, arrays_of, tables_of
from gridrel.planning.actions import Action, Automate, Chosen, Cut, Edit, Install, Scale
from gridrel.planning.choices import Choices
from gridrel.planning.differences import Difference
from gridrel.planning.edits import edited
from gridrel.planning.sites import site_ends

RESTRICTIONS = ("max_count", "forbidden")


class MaxCount:
    """The rule that a plan has at most so many actions of one measure."""

    holds_for_parts = True

    def __init__(self, is_member: Flags, most: int) -> None:
        self.is_member, self.most = is_member, most

    def free(self, plan: Chosen) -> Flags:
        return ~self.is_member | bool(self.is_member[list(plan)].sum() < self.most)

    def permits(self, plan: Chosen) -> bool:
        return bool(self.is_member[list(plan)].sum() <= self.most)

    def barred(self) -> Flags:
        return self.is_member & (self.most == 0)

    def cuts(self, taken: Floats) -> list[Cut]:
        members = np.flatnonzero(self.is_member)
        return [Cut(members, np.ones(len(members)), self.most)]


def max_counts(measures: Mapping[Any, Any], actions: Sequence[Action]) -> list[MaxCount]:
    """The rules of measures that have been read."""
    of_action = np.array([action.measure for action in actions], object)
    return [
        MaxCount(of_action == str(name), int(given["max_count"]))
        for name, given in measures.items()
        if "max_count" in given
    ]


def most_taken(choices: Choices, numbers: Ints, goal_costs: Floats, cap: float) -> int:
    """The most of these actions, all of one measure and one price, that a plan can have."""
    rules = (rule for rule in choices.rules if isinstance(rule, MaxCount))
    counts = [rule.most for rule in rules if rule.is_member[numbers].all()]
    return min([int(np.sum(np.cumsum(goal_costs[numbers]) <= cap)), *counts])


def max_count_problems(given: Mapping[str, Any]) -> list[Problem]:
    if is_count(most := given.get("max_count", 0), least=0):
        return []
    return [Problem(f"max_count must be a whole number, 0 or more, not {most!r}")]


class Forbidden:
    """The sections and devices that a measure must leave alone. An id may be that of both.

    Attributes:
        sections, devices: By row of those tables.
    """

    def __init__(self, given: Any, network: Network) -> None:
        sections, devices = (tables_of(network)[name].index for name in ("sections", "devices"))
        ids = sections.append(devices)
        self._network, self._names = network, {as_spelled(name, ids) for name in as_ids(given)}
        self.sections: Flags = np.asarray(sections.isin(self._names))
        self.devices: Flags = np.asarray(devices.isin(self._names))
        known = [*sections[self.sections], *devices[self.devices]]
        if unknown := sorted(self._names.difference(known)):
            raise InputError(
                Problem(f"unknown section or device {name!r}{suggestion(name, ids)}", "forbidden")
                for name in unknown
            )

    def allowed(self, actions: list[Action]) -> list[Action]:
        """Those that work on no forbidden section, and replace or change no forbidden device."""
        if not self._names:
            return actions
        graph, tables = arrays_of(self._network).graph, tables_of(self._network)
        ids, on_section = tables["sections"].index, graph.device_section
        at_site = self.devices & (graph.device_end == site_ends(self._network)[on_section])
        sections = set(ids[self.sections])
        sites = sections.union(ids[on_section[at_site]])
        hosts = sections.union(ids[on_section[self.devices]])
        devices = set(tables["devices"].index[self.devices | self.sections[on_section]])

        def is_allowed(action: Action) -> bool:
            match action.change:
                case Install(section=section):
                    return section not in sites
                case Automate(devices=motorised):
                    return devices.isdisjoint(motorised)
                case Scale(sections=treated):
                    return sections.isdisjoint(treated)
                case Edit(edits=edits):
                    changes = Difference(self._network, edited(self._network, edits))
                    touched = *changes.old["sections"].index, *changes.new["devices"]["section"]
                    old = changes.old["devices"].index
                    return sections.isdisjoint(touched) and devices.isdisjoint(old)
                case other:
                    return other.section not in hosts

        return list(filter(is_allowed, actions))
