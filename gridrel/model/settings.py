"""The choices that a study makes beyond the network's own data."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from itertools import starmap
from numbers import Real
from typing import Any

from gridrel.errors import InputError, Problem, is_count, suggestion
from gridrel.ids import as_id, is_pair, without_pairs
from gridrel.model.coordination import coordination_problems
from gridrel.model.damage import damage_problems
from gridrel.model.limits import LIMIT_MONTHS, limit_problems, standard_limit
from gridrel.model.rule_syntax import Rule, copied, rule_problems
from gridrel.tables.columns import LEAST_SPEED, NO_SPEED
from gridrel.tables.demand import MOST_YEARS_AHEAD, growth_problems, level_problems
from gridrel.tables.schema import DEVICE_KINDS, ELEMENTS, SECTION_KINDS
from gridrel.tables.weather import weather_problems

_SECTION_DEFAULTS = (
    "failure_rate",
    "failure_rate_per_km",
    "temporary_rate",
    "temporary_rate_per_km",
    "switching_h",
    "repair_h",
    "transfer_h",
    "return_h",
    "planned_rate",
    "planned_h",
    "patrol_km_per_h",
    "indicator",
)
LENGTH_UNITS = ("km", "m", "cm", "mm", "mi", "kft", "ft", "in")
_DEVICE_DEFAULTS = ("operate_h", "reset_h", "success", "rated_a")
DEFAULTABLE_COLUMNS = {
    **dict.fromkeys(SECTION_KINDS, _SECTION_DEFAULTS),
    **dict.fromkeys(DEVICE_KINDS, _DEVICE_DEFAULTS),
    "recloser": (*_DEVICE_DEFAULTS, "fuse_saving"),
    "load": ("customers", "cost_per_kwh", "growth", "priority"),
    "source": ("failure_rate", "switching_h", "repair_h"),
    "generator": ("grid_forming", "start_h", "success"),
}
DEFAULTABLE_FLAGS = ("fuse_saving", "grid_forming", "indicator")
_MOST_CREWS, _MOST_DEPTH = 10**9, 32
_LARGEST_WHOLE, _LARGEST_FLOAT = 2**63, 1e100  # TOML's limit, and one that keeps products finite


class Unstated(float):
    """The value of a setting that the user did not give, which an input's own figure replaces."""


def _setting(default: Any, meaning: str, choices: tuple[str, ...] = ()) -> Any:
    metadata = {"meaning": meaning, "choices": choices}
    if isinstance(default, dict):
        return field(default_factory=dict, metadata=metadata)
    return field(default=default, metadata=metadata)


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The choices of a study, and the values that fill or override a network's data.

    A settings file has the same names: plain keys, and a TOML table for each mapping. Every
    `settings=` also takes the path of such a file, or a plain mapping.

    Attributes:
        {attributes}

    Raises:
        InputError: A value is of the wrong type or range. The error names every such value.

    Example:
        >>> settings = gridrel.Settings(rules=[{"where": {"id": "S3"}, "set": {"repair_h": 2}}])
        >>> float(gridrel.read(network, settings=settings).sections.loc["S3", "repair_h"])
        2.0
    """

    momentary_minutes: float = _setting(
        Unstated(5), "An interruption this long or shorter is momentary. A BDGD's default is 3."
    )
    repair_waits_for_transfer: bool = _setting(False, "The crew transfers load before it repairs.")
    count_generation: bool = _setting(False, "Local generation eases a transfer.")
    use_power_factor: bool = _setting(False, "Under dc, ratings must carry kVA, and not only kW.")
    shift_load: bool = _setting(False, "A feeder may hand load to another, to pick up more.")
    restore_first: str = _setting(
        "kw", "What a limited transfer or island restores the most of.", ("kw", "customers")
    )
    demand: str = _setting(
        "year", "Follow profiles or load_levels, or hold each load at its peak.", ("year", "peak")
    )
    load_levels: Sequence[Mapping[str, float]] = _setting(
        (), "In place of profiles: a list of a `share` of the peak, and its `hours` in a year."
    )
    load_growth: float = _setting(0.0, "A fraction a year, for each load with no `growth`.")
    years_ahead: float = _setting(0.0, "Study the network after so many years of growth.")
    max_loading_percent: float = _setting(100.0, "Loading allowed in a transfer, DC or AC.")
    min_voltage_pu: float = _setting(0.9, "Lowest voltage allowed in an AC-checked transfer.")
    max_voltage_pu: float = _setting(1.1, "Highest voltage allowed in an AC-checked transfer.")
    out_of_service_ties: bool = _setting(
        True, "An out-of-service line between live buses is a tie."
    )
    guess_rates: bool = _setting(
        True, "In pandapower, OpenDSS or a BDGD, a section with no failure rate takes the RBTS one."
    )
    guess_customers: bool = _setting(True, "In those, a load with no count of customers has one.")
    guess_feeder_breakers: bool = _setting(True, "An unprotected feeder head gets a breaker.")
    guess_transformer_fuses: bool = _setting(True, "A distribution transformer gets a fuse.")
    guess_line_switches: bool = _setting(
        False, "A line end with no device gets a disconnector, or a breaker in a closed loop."
    )
    guess_drawn_ties: bool = _setting(
        True, "A BDGD's open switch that leads nowhere is a tie to the span that it is drawn on."
    )
    open_loops: bool = _setting(
        False, "Open each closed loop at its farthest point from the source."
    )
    use_disabled_protection: bool = _setting(False, "Disabled fuses, reclosers and relays count.")
    p_mw_is_peak: bool = _setting(False, "A pandapower load's p_mw is the peak of its load_shapes.")
    length_unit: str | None = _setting(
        None, "The unit of an OpenDSS line that has none.", LENGTH_UNITS
    )
    feeders: Sequence[str] = _setting(
        (), "Read only these feeders of a BDGD, and those tied to them."
    )
    decimal: str | None = _setting(None, "The decimal mark, where a file leaves doubt.", (".", ","))
    date_order: str | None = _setting(None, "The same for dates.", ("dmy", "mdy"))
    encoding: str | None = _setting(None, "The same for the code page, such as cp1252.")
    sheet: str | None = _setting(None, "The sheet of a workbook that holds a log or a record.")
    columns: Mapping[str, str] = _setting({}, "By column of a log or a record: its header there.")
    defaults: Mapping[str, Mapping[str, Any]] = _setting(
        {}, "By kind of section or device, `load`, `source` or `generator`: values for empty cells."
    )
    rules: Sequence[Rule] = _setting(
        (), "A list of `where` and `set`: rules that set values on every element that matches."
    )
    elements: Mapping[str, Mapping[str, Any]] = _setting(
        {}, "By id: values that override the element's own, and any rule."
    )
    limits: Mapping[str, float] = _setting({}, "By index: the most that the regulator allows.")
    load_limit_months: float = _setting(
        Unstated(12), "The period of a load's own limits: 1, 3, 6 or 12. Brazil's DIC and FIC: 1."
    )
    damage: Mapping[str, Mapping[str, Any]] = _setting(
        {}, "By sector: `hours` and `cost_per_kw`, the cost of one interruption by its duration."
    )
    currency: str | None = _setting(None, "The name of the money that costs are in, such as USD.")
    coordination: Mapping[str, float] | bool | None = _setting(
        None,
        "Limits on new protection: `reclosers_in_series` (3), `fuses_in_series` (2) and "
        "`fuse_max_amps` (100). `inf` lifts one, and false lifts every rule.",
    )
    crews: int | None = _setting(None, "Repair crews, in a simulation; by default always enough.")
    weather: Mapping[str, Mapping[str, Any]] = _setting(
        {},
        "By name: `per_year`, `duration_h`, `share_of_faults`, and perhaps `repair_factor` and "
        "`kinds`.",
    )

    def __post_init__(self) -> None:
        if oversized := size_problems(vars(self)):  # the other checks could not even name these
            raise InputError(Problem(cause, "settings") for cause in oversized)
        self._name_elements_by_id()
        problems = [*self._scalar_problems(), *self._mapping_problems()]
        problems += damage_problems(self.damage) + weather_problems(self.weather)
        problems += [*rule_problems(self.rules), *level_problems(self.load_levels)]
        feeders = self.feeders if isinstance(self.feeders, list | tuple) else [self.feeders]
        if not all(isinstance(name, str) for name in feeders):
            problems.append(f'feeders must be names in quotes, as in ["001"], not {self.feeders!r}')
        if not problems and self.min_voltage_pu >= self.max_voltage_pu:
            problems.append("min_voltage_pu must be below max_voltage_pu")
        if not problems and self.years_ahead > MOST_YEARS_AHEAD:
            problems.append(
                f"years_ahead counts from today, so at most {MOST_YEARS_AHEAD}, "
                f"not {self.years_ahead:g}"
            )
        if problems:
            raise InputError(Problem(cause, "settings") for cause in problems)
        object.__setattr__(self, "feeders", tuple(feeders))
        object.__setattr__(self, "load_levels", tuple(map(dict, self.load_levels)))
        object.__setattr__(self, "rules", copied(self.rules))
        object.__setattr__(self, "limits", dict(starmap(standard_limit, self.limits.items())))

    def _name_elements_by_id(self) -> None:
        """Settings hold ids, as their file does, where a script gave pandapower's pairs."""

        def by_id(table: Any) -> Any:
            if not isinstance(table, Mapping):
                return without_pairs(table)
            return {as_id(k) if is_pair(k) else k: by_id(value) for k, value in table.items()}

        object.__setattr__(self, "elements", by_id(self.elements))
        if isinstance(self.rules, list | tuple):
            object.__setattr__(self, "rules", [by_id(rule) for rule in self.rules])

    def _scalar_problems(self) -> list[str]:
        problems = []
        for setting in fields(self):
            value, choices = getattr(self, setting.name), setting.metadata["choices"]
            if setting.name == "load_growth":
                problems += growth_problems(setting.name, value)
            elif setting.name == "load_limit_months":
                if isinstance(value, bool) or value not in LIMIT_MONTHS:
                    problems.append(f"load_limit_months must be 1, 3, 6 or 12, not {value!r}")
            elif isinstance(setting.default, bool | float):
                problems += _value_problems(setting.name, value, isinstance(setting.default, bool))
            elif setting.name == "crews":
                problems += crew_problems(value)
            elif setting.name == "coordination":
                problems += coordination_problems(value)
            elif isinstance(setting.default, str | None) and value is not setting.default:
                if choices and value not in choices:
                    allowed = " or ".join(map(repr, choices))
                    problems.append(f"{setting.name} must be {allowed}, not {value!r}")
                elif not isinstance(value, str):
                    problems.append(f"{setting.name} must be text, not {value!r}")
        return problems

    def _mapping_problems(self) -> list[str]:
        names = ("defaults", "elements", "limits", "columns")
        tables = {name: getattr(self, name) for name in names}
        for name in ("defaults", "elements"):
            if isinstance(tables[name], Mapping):
                tables |= {f"{name}.{key}": values for key, values in tables[name].items()}
        if shapeless := [name for name, table in tables.items() if not isinstance(table, Mapping)]:
            return [f"{name} must be a table of names and values" for name in shapeless]

        problems = []
        for kind, values in self.defaults.items():
            if kind not in DEFAULTABLE_COLUMNS:
                problems.append(
                    f"defaults.{kind}: unknown kind{suggestion(kind, DEFAULTABLE_COLUMNS)}"
                )
                continue
            for column, value in values.items():
                place, known = f"defaults.{kind}.{column}", DEFAULTABLE_COLUMNS[kind]
                if column not in known:
                    problems.append(f"{place}: unknown column{suggestion(column, known)}")
                elif column == "growth":
                    problems += growth_problems(place, value)
                elif ELEMENTS.by_name[column].is_speed and _is_no_speed(value):
                    problems.append(f"{place}: {value!r} {NO_SPEED}")
                elif found := _value_problems(place, value, column in DEFAULTABLE_FLAGS):
                    problems += found
                elif column == "success" and value > 1:
                    problems.append(f"{place} is a chance, so at most 1, not {value!r}")
                elif value > (largest := ELEMENTS.by_name[column].largest):
                    problems.append(f"{place} is too large to be meant; the most is {largest:g}")
        problems += [
            f"columns.{name} must be a header, as text, not {header!r}"
            for name, header in self.columns.items()
            if not isinstance(name, str) or not isinstance(header, str)
        ]
        problems += limit_problems(self.limits)
        for index, limit in self.limits.items():
            problems += _value_problems(f"limits.{index}", limit, False)
        return problems


# Each setting is described once, where it is declared.
Settings.__doc__ = (Settings.__doc__ or "").replace(
    "{attributes}",
    "\n        ".join(f"{one.name}: {one.metadata['meaning']}" for one in fields(Settings)),
)


def size_problems(values: Mapping[str, Any]) -> list[str]:
    """Numbers that are too large to work with, and lists or tables that are nested without end."""
    problems: dict[str, None] = {}
    pending: list[tuple[tuple[Any, ...], Any]] = [((key,), value) for key, value in values.items()]
    while pending:
        path, value = pending.pop()
        if isinstance(value, int | float):
            largest = _LARGEST_WHOLE if isinstance(value, int) else _LARGEST_FLOAT
            if largest <= abs(value) < math.inf:
                place = ".".join(str(key) for key in path if key is not None)
                problems[f"{place} is too large a number"] = None
        elif len(path) > _MOST_DEPTH:
            return [f"{path[0]} has lists or tables that are nested too deeply"]
        elif isinstance(value, list | tuple):
            pending += [((*path, None), item) for item in value]
        elif isinstance(value, Mapping):
            pending += [((*path, key), item) for key, item in value.items()]
    return list(problems)[::-1]


def crew_problems(crews: Any) -> list[str]:
    if crews is not None and not is_count(crews):
        return [f"crews must be a whole number, 1 or more, not {crews!r}"]
    if crews is not None and crews > _MOST_CREWS:
        return ["crews is too large a number; leave it out for always enough"]
    return []


def _is_no_speed(value: Any) -> bool:
    return isinstance(value, Real) and float(value) < LEAST_SPEED


def _value_problems(place: str, value: Any, is_flag: bool) -> list[str]:
    if is_flag:
        return [] if isinstance(value, bool) else [f"{place} must be true or false, not {value!r}"]
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < math.inf:
        hint = "; write it without quotes" if isinstance(value, str) and value[:1].isdigit() else ""
        return [f"{place} must be a finite number, 0 or more, not {value!r}{hint}"]
    return []
