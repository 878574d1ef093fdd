"""A warning that a model looks wrong."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

from gridrel.messages.message import Message, joined

# The kinds of warning. Those that usually move the indices most come first.
CODES = (
    "no_switchgear",
    "closed_loop",
    "bypassed_device",
    "disabled_protection",
    "unprotected_feeder",
    "little_protection",
    "doubtful_length",
    "doubtful_setting",
    "unsupplied_load",
    "never_fails",
    "overloaded_normal_state",
    "overloaded_fuse",
    "unusable_tie",
    "repair_before_switching",
    "ignored_element",
    "peak_all_year",
    "uncoordinated_plan",
    "long_switching_plan",
)


@dataclass(frozen=True)
class Finding:
    """Something in a model that makes its results doubtful, and what to do about it.

    One finding covers every element with the same kind of problem.

    Attributes:
        code: The kind of problem, such as "closed_loop". docs/checks.md lists them all.
        message: What was found, and its likely cause. `message.spanish` is the same in Spanish,
            and `message.worded("pt")` in Portuguese.
        elements: The ids of the sections, devices, loads or sources concerned.
        remedy: What to do about it, in words. It has the same languages.
        settings: The settings that mend it, by name. It is empty where only the data can.
        saidi_if_mended: SAIDI in hours a year with those settings. Only `gridrel.check` works it
            out, and it is None where no setting mends the problem.

    Example:
        >>> network.sections["repair_h"] = 0.25
        >>> finding = network.warnings[0]
        >>> finding.code, finding.settings
        ('repair_before_switching', {})
    """

    code: str
    message: Message
    elements: tuple[str, ...]
    remedy: Message
    settings: Mapping[str, Any] = field(default_factory=dict, hash=False)
    saidi_if_mended: float | None = None

    def __str__(self) -> str:
        return worded(self, "en")

    def __repr__(self) -> str:
        mended = self.saidi_if_mended
        return f"<{self.code}: {self}{'' if mended is None else f' SAIDI is then {mended:.4g}.'}>"


def worded(finding: Finding, lang: str) -> str:
    """What was found and then what to do, in one of the languages."""
    return f"{finding.message.worded(lang)} {finding.remedy.worded(lang)}"


def merged(findings: Iterable[Finding]) -> list[Finding]:
    """One finding for each code, in the order of CODES. Codes of other adapters come last."""
    by_code: dict[str, list[Finding]] = {code: [] for code in CODES}
    for finding in findings:
        by_code.setdefault(finding.code, []).append(finding)
    return [
        Finding(
            code,
            joined(one.message for one in alike),
            tuple(dict.fromkeys(id_ for one in alike for id_ in one.elements)),
            joined(one.remedy for one in alike),
            reduce(layered, (one.settings for one in alike), {}),
        )
        for code, alike in by_code.items()
        if alike
    ]


def layered(settings: Mapping[str, Any], later: Mapping[str, Any]) -> dict[str, Any]:
    """Two mappings of settings as one. Tables are merged, and later rules go after earlier ones."""
    both = dict(settings)
    for name, value in later.items():
        if isinstance(value, Mapping) and isinstance(both.get(name), Mapping):
            value = layered(both[name], value)
        elif name == "rules":
            value = [*(rule for rule in both.get(name, ()) if rule not in value), *value]
        both[name] = value
    return both
