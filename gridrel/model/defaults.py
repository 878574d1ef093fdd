"""Fills empty cells: from the settings first, then, on a host's model, from the RBTS figures."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from gridrel.messages.message import Message
from gridrel.model.damage import sector_functions
from gridrel.model.rows import assign
from gridrel.model.settings import DEFAULTABLE_COLUMNS, Settings
from gridrel.tables.cells import Findings
from gridrel.tables.schema import DEVICE_KINDS, LINE_KINDS, SECTION_KINDS
from gridrel.tables.validation import Tables, yearly_rate

_OVERHEAD = {"failure_rate_per_km": 0.065, "repair_h": 5.0, "switching_h": 1.0}
_TRANSFORMER = {"failure_rate": 0.015, "repair_h": 10.0, "switching_h": 1.0}
_FAILS_ONLY_IF_GIVEN = {"repair_h": 5.0, "switching_h": 1.0}
RBTS_FIGURES: dict[str, dict[str, float]] = {
    "line": _OVERHEAD,
    "overhead": _OVERHEAD,
    "cable": {"failure_rate_per_km": 0.04, "repair_h": 30.0, "switching_h": 1.0},
    "transformer": _TRANSFORMER,
    "regulator": _TRANSFORMER,
    "reactor": _FAILS_ONLY_IF_GIVEN,
    "switch": _FAILS_ONLY_IF_GIVEN,
    "busbar": _FAILS_ONLY_IF_GIVEN,
}

_RATES = ("failure_rate", "temporary_rate")
# The messages that list a default. Each has a kind, a column, a value and a count.
DEFAULT_CODES = ("default_from_settings", "rate_guessed", "time_guessed", "customers_guessed")
_SETTINGS, _RBTS, _GUESSED = "settings", "RBTS", "guess"


def section_defaults(kind: str, settings: Settings, *, guess: bool) -> dict[str, float]:
    """The values that a section of this kind takes where it has none."""
    values: dict[str, float] = {}
    for layer, _ in reversed(_section_layers(kind, settings, guess)):
        for rate in _RATES:  # a rate in one form displaces the other form
            if rate in layer or f"{rate}_per_km" in layer:
                values.pop(rate, None)
                values.pop(f"{rate}_per_km", None)
        values |= layer
    return values


def fill_defaults(tables: Tables, settings: Settings, findings: Findings, *, guess: bool) -> None:
    """Fill the tables in place, and list each value used. `guess` allows the RBTS figures."""
    sections, devices = tables["sections"], tables["devices"]
    if guess or settings.defaults:
        with _remembering(tables, "sections", DEFAULTABLE_COLUMNS["line"]):
            _fill_sections(sections, settings, findings, guess)
    if kinds := [kind for kind in DEVICE_KINDS if kind in settings.defaults]:
        with _remembering(tables, "devices", DEFAULTABLE_COLUMNS["recloser"]):
            follows = devices["ganged"].eq(True) & devices["normally_open"].eq(True)
            for kind in kinds:
                rows = devices["kind"].eq(kind) & ~follows
                for column, value in settings.defaults[kind].items():
                    _fill(devices, rows, kind, column, value, _SETTINGS, findings)
    for kind in ("load", "source", "generator"):
        layers = [(*item, _SETTINGS) for item in settings.defaults.get(kind, {}).items()]
        if kind == "load" and guess and settings.guess_customers:
            layers.append(("customers", 1.0, _GUESSED))
        if layers:
            with _remembering(tables, f"{kind}s", DEFAULTABLE_COLUMNS[kind]):
                for column, value, origin in layers:
                    wanted: bool | np.ndarray = True
                    if column == "cost_per_kwh":  # a sector's damage function outranks a default
                        wanted = sector_functions(tables["loads"]["sector"], settings.damage) < 0
                    _fill(tables[f"{kind}s"], wanted, kind, column, value, origin, findings)
    if guess and (can_fail := tables["sources"]["failure_rate"] > 0).any():
        with _remembering(tables, "sources", DEFAULTABLE_COLUMNS["source"]):
            for column, value in _FAILS_ONLY_IF_GIVEN.items():
                _fill(tables["sources"], can_fail, "source", column, value, _RBTS, findings)


def follow_new_kinds(
    tables: Tables, settings: Settings, findings: Findings, *, guess: bool
) -> list[str]:
    """Give sections whose kind has changed that kind's defaults, in place of the old kind's.

    A kind with no default rate and times leaves them as they are. Gives the ids of those changed.
    """
    sections, filled = tables["sections"], tables.get("_filled_sections")
    if filled is None or "kind" not in filled:
        return []
    old_kind = _aligned(filled["kind"], pd.Index(sections["id"])).to_numpy()
    is_new = pd.notna(old_kind) & (old_kind != sections["kind"].to_numpy())
    for kind in sections["kind"][is_new].unique():
        values = section_defaults(kind, settings, guess=False)
        has_rate = "failure_rate" in values or "failure_rate_per_km" in values
        if not guess and not (has_rate and values.keys() >= {"switching_h", "repair_h"}):
            is_new &= sections["kind"].ne(kind).to_numpy()
    if not is_new.any():
        return []
    part = {"sections": sections[is_new].copy(), "_filled_sections": filled}
    ids: list[str] = part["sections"]["id"].tolist()
    empty_defaults(part, "sections", ids)
    part["_filled_sections"] = filled[~filled.index.isin(ids)]
    with _remembering(part, "sections", DEFAULTABLE_COLUMNS["line"]):
        _fill_sections(part["sections"], settings, findings, guess)
    for column in DEFAULTABLE_COLUMNS["line"]:
        assign(sections, column, is_new, part["sections"][column].to_numpy())
    tables["_filled_sections"] = part["_filled_sections"]
    return ids


def count_still_filled(default: Message, tables: Tables) -> int:
    """The cells of validated tables that still hold the default which a message lists."""
    kind, column, value = (default.values[key] for key in ("kind", "column", "value"))
    name = (
        "sections" if kind in SECTION_KINDS else "devices" if kind in DEVICE_KINDS else f"{kind}s"
    )
    holds = filled_values(tables, name, column) == value
    holds &= tables[name][column].to_numpy() == value
    if "kind" in tables[name]:
        holds = filled_values(tables, name, "kind")[holds] == kind
    return int(np.sum(holds))


def filled_values(tables: Tables, name: str, column: str) -> np.ndarray:
    """For each row of a validated table, what a default put in this column; else NaN."""
    filled, ids = tables.get(f"_filled_{name}"), tables[name].index
    if filled is None or column not in filled:
        return np.full(len(ids), np.nan)
    return np.asarray(_aligned(filled[column], ids).to_numpy())


def _aligned(filled: pd.Series, ids: pd.Index) -> pd.Series:
    return filled if filled.index.equals(ids) else filled.reindex(ids)


def empty_defaults(tables: Tables, name: str, ids: Collection[str]) -> None:
    """Empty the cells of these elements that still hold what a default put there."""
    if (filled := tables.get(f"_filled_{name}")) is None:
        return
    table = tables[name]
    filled = filled[filled.index.isin(ids)].reindex(table["id"]).set_axis(table.index)
    for column in filled.columns.difference(["kind"]):
        empty = None if table[column].dtype == object else np.nan
        table[column] = np.where(table[column].eq(filled[column]), empty, table[column].to_numpy())


@contextmanager
def _remembering(tables: Tables, name: str, columns: Collection[str]) -> Iterator[None]:
    """Keep, by id, the values that the block fills in, and the kind that they were meant for."""
    table = tables[name]
    before = {column: table[column].to_numpy() for column in columns}
    yield
    values = {
        column: np.where(pd.isna(cells), now, np.nan)
        for column, cells in before.items()
        if not np.may_share_memory(cells, now := table[column].to_numpy())
    }
    if values and "kind" in table:
        is_filled = np.any([pd.notna(cells) for cells in values.values()], axis=0)
        values["kind"] = np.where(is_filled, table["kind"].to_numpy(), np.array(None))
    filled = pd.DataFrame(values, pd.Index(table["id"].to_numpy(), dtype=object), copy=False)
    earlier = tables.get(f"_filled_{name}")
    is_sound = earlier is not None and filled.index.is_unique  # a repeated id is refused later
    tables[f"_filled_{name}"] = filled.combine_first(earlier) if is_sound else filled


def _section_layers(
    kind: str, settings: Settings, guess: bool
) -> list[tuple[Mapping[str, Any], str]]:
    """Where defaults come from, strongest first. A plain `line` is taken as overhead."""
    names = {"line": ("line", "overhead"), **{k: (k, "line") for k in LINE_KINDS[1:]}}
    layers = [(settings.defaults.get(name, {}), _SETTINGS) for name in names.get(kind, (kind,))]
    if guess:
        figures = RBTS_FIGURES[kind]
        allowed = {c: v for c, v in figures.items() if settings.guess_rates or "rate" not in c}
        layers.append((allowed, _RBTS))
    return layers


def _fill_sections(
    sections: pd.DataFrame, settings: Settings, findings: Findings, guess: bool
) -> None:
    codes, present = pd.factorize(sections["kind"])
    layers = [
        (kind, codes == present.get_loc(kind), values, origin)
        for kind in SECTION_KINDS
        if kind in present
        for values, origin in _section_layers(kind, settings, guess)
        if values
    ]
    # Only a section with a length can take a rate per km.
    has_length = ~_is_empty(sections, "length_km")
    for (kind, of_kind, values, origin), rate in product(layers, _RATES):
        forms = (rate, f"{rate}_per_km")
        if given := [form for form in forms if form in values]:
            unrated = of_kind & _is_empty(sections, forms[0]) & _is_empty(sections, forms[1])
            for form in given:
                rows = unrated & (has_length | (form == rate))
                _fill(sections, rows, kind, form, values[form], origin, findings)
    can_fail = np.asarray(sum(yearly_rate(sections, rate) for rate in _RATES)) > 0
    # A crew also patrols what cannot fail.
    needing = {"patrol_km_per_h": sections["length_km"].to_numpy() > 0, "indicator": True}
    for kind, of_kind, values, origin in layers:
        for column in (column for column in values if "rate" not in column):
            if column != "planned_h":
                rows = of_kind & needing.get(column, can_fail)
                _fill(sections, rows, kind, column, values[column], origin, findings)
    for column, (kind, of_kind, values, origin) in product(("planned_rate", "planned_h"), layers):
        if column in values:
            needs_it = column == "planned_rate" or sections["planned_rate"].to_numpy() > 0
            _fill(sections, of_kind & needs_it, kind, column, values[column], origin, findings)


def _is_empty(frame: pd.DataFrame, column: str) -> np.ndarray:
    return np.asarray(pd.isna(frame[column].to_numpy()))


def _fill(
    frame: pd.DataFrame,
    rows: pd.Series | np.ndarray | bool,
    kind: str,
    column: str,
    value: float | bool,
    origin: str,
    findings: Findings,
) -> None:
    empty = _is_empty(frame, column) & np.asarray(rows)
    if count := int(empty.sum()):
        frame[column] = np.where(empty, value, frame[column].to_numpy())
        if origin == _RBTS:
            code = "rate_guessed" if "rate" in column else "time_guessed"
        else:
            code = "customers_guessed" if origin == _GUESSED else "default_from_settings"
        value = value if isinstance(value, bool) else float(value)
        note = Message(code, count=count, kind=kind, column=column, value=value)
        findings.assumptions.append(note)
