"""Kinds of weather: spells in which some sections fail more often, and take longer to repair."""

import math
from collections.abc import Iterator, Mapping
from numbers import Real
from typing import Any, NamedTuple

from gridrel.errors import suggestion
from gridrel.tables.schema import HOURS_PER_YEAR, SECTION_KINDS

NORMAL_WEATHER = "normal"
_REQUIRED = ("per_year", "duration_h", "share_of_faults")
_MOST_SPELLS_A_YEAR = 1000


class Weather(NamedTuple):
    """One `[weather.NAME]` table of the settings."""

    name: str
    per_year: float
    duration_h: float
    share_of_faults: float  # of each section of these `kinds`
    repair_factor: float = 1.0
    kinds: tuple[str, ...] = ("line", "overhead")

    @property
    def share_of_time(self) -> float:
        """The part of the year that this weather takes."""
        return self.per_year * self.duration_h / HOURS_PER_YEAR


def weather_of(tables: Mapping[str, Mapping[str, Any]]) -> list[Weather]:
    """The kinds of weather in the setting `weather`, which has been checked."""
    return [
        Weather(str(name), **{**table, "kinds": _kinds(table)}) for name, table in tables.items()
    ]


def rate_factors(weathers: list[Weather], kind: str) -> list[float]:
    """What multiplies the rates of a kind of section: in normal weather, then in each other.

    Over a year the factors average 1, so a section's rates stay its yearly means.
    """
    felt = [weather for weather in weathers if kind in weather.kinds]
    faults_left = max(1 - sum(weather.share_of_faults for weather in felt), 0.0)
    calm = faults_left / (1 - sum(weather.share_of_time for weather in felt))
    in_spells = [w.share_of_faults / w.share_of_time if w in felt else calm for w in weathers]
    return [calm, *in_spells]


def repair_factors(weathers: list[Weather], kind: str) -> list[float]:
    """What multiplies `repair_h - switching_h`, in the order of `rate_factors`."""
    return [1.0, *(w.repair_factor if kind in w.kinds else 1.0 for w in weathers)]


def mean_repair_factor(weathers: list[Weather], kind: str) -> float:
    """The mean of `repair_factors` over all the faults of a kind of section."""
    return 1 + sum(w.share_of_faults * (w.repair_factor - 1) for w in weathers if kind in w.kinds)


def weather_problems(tables: Any) -> list[str]:
    """What is wrong with the setting `weather`."""
    if not isinstance(tables, Mapping) or not all(isinstance(t, Mapping) for t in tables.values()):
        return ["weather must hold a table for each kind of weather, such as [weather.storm]"]
    problems = [found for name, table in tables.items() for found in _table_problems(name, table)]
    return problems or list(_joint_problems(weather_of(tables)))


def _kinds(table: Mapping[str, Any]) -> Any:
    kinds = table.get("kinds", Weather._field_defaults["kinds"])
    if isinstance(kinds, str):
        return (kinds,)
    return tuple(kinds) if isinstance(kinds, list | tuple | set | frozenset) else ()


def _table_problems(name: str, table: Mapping[str, Any]) -> Iterator[str]:
    place, known = f"weather.{name}", Weather._fields[1:]
    if name == NORMAL_WEATHER:
        yield f"{place}: normal weather is the time between spells, so choose another name"
    if missing := [key for key in _REQUIRED if key not in table]:
        yield f"{place} lacks {' and '.join(missing)}"
    for key, value in table.items():
        is_number = isinstance(value, Real) and not isinstance(value, bool)
        if key not in known:
            yield f"{place}.{key}: unknown key{suggestion(str(key), known)}"
        elif key == "kinds":
            if not _kinds(table):
                yield f'{place}.kinds must list kinds of section, such as ["overhead"]'
            for kind in map(str, _kinds(table)):
                if kind not in SECTION_KINDS:
                    hint = suggestion(kind, SECTION_KINDS) or f"; use {', '.join(SECTION_KINDS)}"
                    yield f"{place}.kinds: unknown kind of section {kind!r}{hint}"
        elif key == "share_of_faults":
            if not (is_number and 0 <= value <= 1):
                yield f"{place}.{key} is a fraction from 0 to 1, such as 0.3, not {value!r}"
        elif not (is_number and 1e-6 < value < math.inf):
            yield f"{place}.{key} must be a finite number above 0, not {value!r}"


def _joint_problems(weathers: list[Weather]) -> Iterator[str]:
    if (share := sum(weather.share_of_time for weather in weathers)) >= 1:
        yield (
            f"weather: per_year × duration_h comes to {share * HOURS_PER_YEAR:,.0f} h, which "
            f"leaves no normal weather in a year of {HOURS_PER_YEAR:,} h"
        )
    if (spells := sum(weather.per_year for weather in weathers)) > _MOST_SPELLS_A_YEAR:
        yield f"weather: per_year comes to {spells:g} spells, and the most is {_MOST_SPELLS_A_YEAR}"
    for kind in SECTION_KINDS:
        felt = [weather for weather in weathers if kind in weather.kinds]
        if (share := sum(weather.share_of_faults for weather in felt)) > 1 + 1e-9:
            names = " and ".join(weather.name for weather in felt)
            yield f"weather: the share_of_faults of {names} add up to {share:g}, which is above 1"
            return
