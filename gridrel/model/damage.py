"""Damage functions: what one interruption costs for each kW of a sector, by its duration."""

import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gridrel.errors import suggestion
from gridrel.messages.message import Message
from gridrel.tables.columns import plain

DamageFunctions = Mapping[str, Mapping[str, Sequence[float]]]

_KEYS = ("hours", "cost_per_kw")


def damage_problems(damage: Any) -> list[str]:
    """What is wrong with the setting `damage`."""
    if not isinstance(damage, Mapping):
        return ["damage must be a table for each sector, such as [damage.residential]"]
    problems, sector_by_word = [], dict[str, str]()
    for sector, function in damage.items():
        if (first := sector_by_word.setdefault(plain(str(sector)), sector)) != sector:
            problems.append(f"damage.{sector} and damage.{first} name the same sector")
        problems += _function_problems(f"damage.{sector}", function)
    return problems


def sector_functions(sectors: pd.Series, damage: DamageFunctions) -> NDArray[np.intp]:
    """For each sector, the position of its function in `damage`, or -1 where it has none."""
    position = {plain(str(sector)): number for number, sector in enumerate(damage)}
    codes, names = pd.factorize(sectors)
    by_code = [*(position.get(plain(name), -1) for name in names), -1]
    return np.asarray(np.take(by_code, codes), np.intp)


def under_damage(
    assumptions: Iterable[Message], loads: pd.DataFrame, damage: DamageFunctions
) -> Iterable[Message]:
    """A network's assumptions, with those on prices restated for its damage functions."""
    if not damage:
        return assumptions
    notes = [
        note
        for note in assumptions
        if (note.code, note.values.get("column")) != ("empty_weight", "cost_per_kwh")
    ]
    functions, has_own = sector_functions(loads["sector"], damage), loads["cost_per_kwh"].notna()
    used = {sector: number in functions for number, sector in enumerate(damage)}
    names = {
        "damage_matches_no_load": [str(sector) for sector in damage if not used[sector]],
        "damage_from_nothing": [str(s) for s in damage if used[s] and damage[s]["hours"][0] > 0],
        "loads_cost_nothing": loads.index[(functions < 0) & ~has_own].tolist(),
        "own_cost_outranks_damage": loads.index[(functions >= 0) & has_own].tolist(),
    }
    return [*notes, *(Message(code, names=some) for code, some in names.items() if some)]


def _function_problems(place: str, function: Any) -> list[str]:
    if not isinstance(function, Mapping):
        return [f"{place} must be a table with the lists hours and cost_per_kw"]
    problems = [
        f"{place}: unknown key {key!r}{suggestion(str(key), _KEYS)}"
        for key in function
        if key not in _KEYS
    ]
    for key in _KEYS:
        values = function.get(key)
        if not isinstance(values, list | tuple) or not values or not all(map(_is_amount, values)):
            given = "" if values is None else f", not {values!r}"
            problems.append(f"{place}.{key} must be a list of finite numbers, 0 or more{given}")
    if problems:
        return problems
    hours, costs = function["hours"], function["cost_per_kw"]
    if len(hours) != len(costs):
        return [f"{place} has {len(hours)} hours and {len(costs)} costs: give one cost for each"]
    if any(later <= earlier for earlier, later in pairwise(hours)):
        problems.append(f"{place}.hours must rise from each value to the next")
    if any(later < earlier for earlier, later in pairwise(costs)):
        problems.append(
            f"{place}.cost_per_kw must not fall: it prices a whole interruption, not each hour"
        )
    if max(hours) == 0:
        problems.append(f"{place} needs a point after 0 hours")
    return problems


def _is_amount(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and 0 <= float(value) < math.inf
