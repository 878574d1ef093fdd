"""The form of the setting `rules`: what a rule may match and set."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import pandas as pd

from gridrel.errors import suggestion
from gridrel.tables.cells import Findings, typed_column
from gridrel.tables.columns import Column, plain
from gridrel.tables.schema import DEVICE_KINDS, DEVICES, LINE_KINDS, SECTION_KINDS, SECTIONS, TABLES

Rule = Mapping[str, Mapping[str, Any]]

PATTERN_KEYS = ("id", "type", "comment", "feeder", "sector")
WHERE_KEYS = (*PATTERN_KEYS, "kind", "min_kv", "max_kv")
# The elements that have no kinds of their own go by the name of their table.
WHOLE_KINDS = ("load", "source", "generator", "node")
DEVICE = replace(DEVICES.by_name["kind"], name="device")
_KIND_BY_WORD = {
    **SECTIONS.by_name["kind"].choice_by_word,
    **DEVICE.choice_by_word,
    **{word: kind for kind in WHOLE_KINDS for word in (kind, f"{kind}s")},
}
_EXAMPLE = 'such as { where = { id = "line.fu_*" }, set = { device = "fuse" } }'


def listed(value: Any) -> list[Any]:
    """A key of `where` takes one value, or a list of which any may match."""
    return list(value) if isinstance(value, list | tuple) else [value]


def kinds_named(value: Any) -> set[str]:
    """The kinds that `where.kind` matches. As in `defaults`, a plain line counts as overhead."""
    kinds = {_KIND_BY_WORD[plain(word)] for word in listed(value)}
    if "line" in kinds:
        return kinds | set(LINE_KINDS)
    return kinds | {"line"} if "overhead" in kinds else kinds


def holders(column: str, value: Any) -> list[str]:
    """The tables that can take a value in this column."""
    if column == "kind":
        return ["devices" if plain(str(value)) in DEVICE.choice_by_word else "sections"]
    return [name for name, table in TABLES.items() if column != "id" and column in table.by_name]


def typed_value(column: Column, value: Any, findings: Findings) -> Any:
    """A rule's value, as a cell of this column."""
    cell = pd.DataFrame({column.name: pd.Series([value], dtype=object)})
    return typed_column(cell, column, "rules", findings).iloc[0]


def rule_problems(rules: Any) -> list[str]:
    """What is wrong with the setting `rules`."""
    if not isinstance(rules, list | tuple):
        return [f"rules must be a list, written [[rules]] in a file, of rules {_EXAMPLE}"]
    return [
        f"rule {number}: {problem}"
        for number, rule in enumerate(rules, 1)
        for problem in _problems(rule)
    ]


def copied(rules: Any) -> tuple[Rule, ...]:
    """Sound rules as a file would give them back, and out of reach of the caller's edits."""
    return tuple(
        {
            part: {k: list(v) if isinstance(v, list | tuple) else v for k, v in values.items()}
            for part, values in rule.items()
        }
        for rule in rules
    )


def _problems(rule: Any) -> Iterator[str]:
    if not isinstance(rule, Mapping) or not all(isinstance(p, Mapping) for p in rule.values()):
        yield f"it must have the tables where and set, {_EXAMPLE}"
        return
    for key in (key for key in rule if key not in ("where", "set")):
        yield f"unknown key {key!r}; a rule has where and set"
    if not rule.get("set"):
        yield "it sets nothing; add set = { column = value }"
    yield from _where_problems(rule.get("where", {}))
    for name, value in rule.get("set", {}).items():
        tables = holders(name, value)
        if name != DEVICE.name and not tables:
            known = {DEVICE.name, *(c for table in TABLES.values() for c in table.by_name)} - {"id"}
            yield f"set.{name}: not a column that can be set{suggestion(str(name), known)}"
        elif not isinstance(value, str | Real) or value != value:
            yield f"set.{name} must be one number, word, true or false, not {value!r}"
        else:
            findings = Findings()
            column = TABLES[tables[0]].by_name[name] if tables else DEVICE
            typed_value(column, value, findings)
            yield from (f"set.{name}: {problem.cause}" for problem in findings.problems)


def _where_problems(where: Mapping[str, Any]) -> Iterator[str]:
    for key, value in where.items():
        if key not in WHERE_KEYS:
            hint = suggestion(str(key), WHERE_KEYS) or f"; use {', '.join(WHERE_KEYS)}"
            yield f"where.{key}: unknown key{hint}"
        elif key.endswith("_kv"):
            if isinstance(value, bool) or not isinstance(value, Real) or not float(value) >= 0:
                yield f"where.{key} must be a number of kV, not {value!r}"
        elif not listed(value) or not all(isinstance(word, str) for word in listed(value)):
            yield f"where.{key} must be text in quotes, or a list of texts, not {value!r}"
        elif key == "kind":
            kinds = (*SECTION_KINDS, *DEVICE_KINDS, *WHOLE_KINDS)
            for word in (word for word in listed(value) if plain(word) not in _KIND_BY_WORD):
                hint = suggestion(word, kinds) or f"; use one of {', '.join(kinds)}"
                yield f"where.kind: unknown kind {word!r}{hint}"
