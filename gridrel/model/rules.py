"""Applies the setting `rules`, each of which sets values on all the elements that it matches."""

import json
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from gridrel.compiled import Flags
from gridrel.messages.message import Message
from gridrel.model.generators import keep_stated
from gridrel.model.matching import Matcher
from gridrel.model.overrides import OTHER_FORMS, apply_overrides, require_whole_stages
from gridrel.model.rows import ENDS, add_new, assign
from gridrel.model.rule_syntax import DEVICE, Rule, holders, kinds_named, typed_value
from gridrel.tables.cells import Findings
from gridrel.tables.schema import DEVICES, LINE_KINDS, TABLES
from gridrel.tables.validation import SWITCHING_STAGES, Tables, check_references

# Setting one of these changes which feeder an element is on, or its voltage.
_SHAPING = {"from_node", "to_node", "node", "section", "end", "normally_open"}
_SHAPING |= {"kind", "feeder", "kv", "capacity_kw", DEVICE.name}


def apply_rules(
    tables: Tables,
    rules: Sequence[Rule],
    findings: Findings,
    only: Mapping[str, Collection[str]] | None = None,
) -> list[int]:
    """Change typed tables in place, one rule after another.

    Args:
        tables: Typed tables, before stage times are folded and defaults filled.
        rules: The rules of a `Settings`, which has checked them.
        findings: Takes any problem.
        only: By table, the ids of the only elements to change, such as those just added.

    Returns:
        For each rule, the number of elements that it changed.
    """
    counts = [0] * len(rules)
    matcher = None
    for at, rule in enumerate(rules):
        if matcher is None and (matcher := _matcher_of(tables)) is None:
            break
        counts[at] = _Rule(tables, matcher, rule, only).apply(f"rule {at + 1}", findings)
        if not _SHAPING.isdisjoint(rule["set"]):
            matcher = None
    return counts


def fill_from_rules(
    tables: Tables,
    rules: Sequence[Rule],
    added: Mapping[str, Sequence[Mapping[str, Any]]],
    findings: Findings,
) -> None:
    """Apply rules to the rows just `added` to each table, but keep the values that those give.

    Such rows are something to build, so they get no `device` that has not been priced.
    """
    rules = [rule for rule in rules if DEVICE.name not in rule["set"]]
    if not rules:
        return
    only = {name: [str(row["id"]) for row in rows] for name, rows in added.items()}
    apply_rules(tables, rules, findings, only)
    for name, rows in added.items():
        own = {
            str(row["id"]): {key: v for key, v in row.items() if key != "id" and pd.notna(v)}
            for row in rows
        }
        # Ids may repeat across tables, so the others are shown empty.
        alone = {other: tables[other][:0] for other in TABLES} | {name: tables[name]}
        apply_overrides(alone, own, findings)


def rule_assumptions(rules: Sequence[Rule], counts: Sequence[int], skip: int = 0) -> list[Message]:
    """How many elements each rule changed, for all but the first `skip` rules."""
    return [
        Message(
            "rule_applied" if count else "rule_matches_nothing",
            number=number,
            where=_as_written(rule.get("where", {})),
            values=_as_written(rule["set"]),
            count=count,
        )
        for number, (rule, count) in enumerate(zip(rules, counts, strict=True), 1)
        if number > skip
    ]


def _as_written(values: Mapping[str, Any]) -> str:
    shown = (json.dumps(value, ensure_ascii=False, default=float) for value in values.values())
    return f"{{ {', '.join(map(' = '.join, zip(values, shown, strict=True)))} }}"


def _matcher_of(tables: Tables) -> Matcher | None:
    """None if the tables name what is not there, which a later step reports."""
    sections, trial = tables["sections"], Findings()
    assign(sections, "kind", sections["kind"].isna().to_numpy(), "line")
    check_references(tables, trial)
    is_broken = any(p.column in (None, "id", "node", "section") for p in trial.problems)
    return None if is_broken else Matcher(tables)


class _Rule:
    """One rule, on the tables as the earlier rules have left them."""

    def __init__(
        self,
        tables: Tables,
        matcher: Matcher,
        rule: Rule,
        only: Mapping[str, Collection[str]] | None,
    ) -> None:
        self._tables, self._matcher, self._only = tables, matcher, only
        self._where, self._values = rule.get("where", {}), dict(rule["set"])
        self._kind = self._values.pop(DEVICE.name, None)
        self._matched: dict[str, Flags] = {}

    def apply(self, place: str, findings: Findings) -> int:
        """Set the values, and count the elements changed."""
        values, tables = self._values, self._tables
        kind = self._kind
        # All matching is done before the first change.
        cells = [
            (name, column, self._settable(name, column))
            for column, value in values.items()
            for name in self._tables_for(column, value)
        ]
        if kind is not None:
            placed = self._place_devices()
            cells = [(n, c, placed if n == "devices" else rows) for n, c, rows in cells]
            self._set("devices", "kind", placed, kind, findings)
        else:
            placed = np.zeros(len(tables["devices"]), bool)
        cells = [(name, column, rows) for name, column, rows in cells if rows.any()]
        stages = {c: rows for name, c, rows in cells if c in SWITCHING_STAGES}
        require_whole_stages(tables["sections"], stages, place, findings)
        changed = {"devices": placed}
        for name, column, rows in cells:
            changed[name] = changed.get(name, False) | rows
            for other in OTHER_FORMS.get(column, ()):
                if other in tables[name] and other not in values:
                    assign(tables[name], other, rows, np.nan)
            self._set(name, column, rows, values[column], findings)
        if "sections" in changed:  # a section and its device are one element to the user
            changed["devices"] &= ~changed["sections"][self._matcher.device_sections()]
        return sum(int(rows.sum()) for rows in changed.values())

    def _set(self, name: str, column: str, rows: Flags, value: Any, findings: Findings) -> None:
        table = self._tables[name]
        value = typed_value(TABLES[name].by_name[column], value, findings)
        assign(table, column, rows, value)
        if name == "generators":
            keep_stated(self._tables, name, column, table["id"][rows])
        if (name, column) == ("devices", "kind") and value != "recloser":
            assign(table, "fuse_saving", rows, None)

    def _rows(self, name: str) -> Flags:
        if name not in self._matched:
            rows = self._matcher.rows(name, self._where)
            if self._only is not None:
                rows &= self._tables[name]["id"].isin(self._only.get(name, ())).to_numpy()
            self._matched[name] = rows
        return self._matched[name]

    def _tables_for(self, column: str, value: Any) -> list[str]:
        """A column that several tables have is the first one's, unless the rule names another.

        So a rate for everything above 60 kV does not make the sources fail too.
        """
        first, *others = holders(column, value)
        if first == "devices" and self._kind is not None:
            return [first]
        if "kind" in self._where:
            kinds = kinds_named(self._where["kind"])
            return [first, *(name for name in others if name[:-1] in kinds)]
        if "id" in self._where and not self._matcher.rows(first, self._where).any():
            return [name for name in others if self._rows(name).any()][:1]
        return [first]

    def _settable(self, name: str, column: str) -> Flags:
        """A rate per km passes over transformers and switches, and fuse saving over fuses."""
        table, rows = self._tables[name], self._rows(name)
        if column.endswith("_per_km") and "length_km" not in self._values:
            return np.asarray(rows & (table["kind"].isin(LINE_KINDS) | (table["length_km"] > 0)))
        if column == "fuse_saving" and "kind" not in self._values:
            return np.asarray(rows & table["kind"].eq("recloser"))
        return rows

    def _place_devices(self) -> Flags:
        """The devices that take the rule's kind: one on each section that it matches.

        That is the section's closed switch, at the end towards the source if there is one, or
        else its tie. A section with no device gets one there. A device that the rule names by
        its own id or kind is taken as it is.
        """
        graph, on_sections = self._matcher.graph, self._rows("sections")
        section, upstream = graph.device_section, np.maximum(graph.upstream_end, 0)
        is_eligible = on_sections[section]
        is_taken = self._rows("devices") & ~self._matcher.rows("sections", self._where)[section]
        if "end" in self._values:
            end = typed_value(DEVICES.by_name["end"], self._values["end"], Findings())
            upstream = np.full(len(upstream), ENDS.index(end))
            is_eligible &= graph.device_end == ENDS.index(end)
        is_downstream = graph.device_end != upstream[section]
        by_fitness = np.lexsort((-graph.device_kind, is_downstream, graph.is_tie))
        by_fitness = by_fitness[is_eligible[by_fitness]]
        equipped, first = np.unique(section[by_fitness], return_index=True)
        is_taken[by_fitness[first]] = True
        bare = np.setdiff1d(np.flatnonzero(on_sections), equipped)
        sites = zip(graph.tables["sections"].index[bare], upstream[bare], strict=True)
        new = ({"id": f"device.{id_}", "section": id_, "end": ENDS[end]} for id_, end in sites)
        return np.append(is_taken, np.ones(len(add_new(self._tables, "devices", new)), bool))
