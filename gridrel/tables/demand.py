"""What the settings and tables say of demand through the year, and of its growth."""

import re
from collections.abc import Iterator, Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gridrel.errors import Problem, suggestion
from gridrel.tables.cells import Findings
from gridrel.tables.columns import plain
from gridrel.tables.schema import HOURS_PER_YEAR, PROFILES

MOST_YEARS_AHEAD = 200
_UNIT_OF_PROFILE = re.compile(r"\s*[(\[]([km]?(wh?|va)|a|p\.?u\.?|%)[)\]]\s*$", re.IGNORECASE)
_LEVEL_KEYS = ("share", "hours")
_LEVEL_EXAMPLE = "[{ share = 1.0, hours = 1000 }, { share = 0.7, hours = 7760 }]"


class DemandRules(NamedTuple):
    """The settings of the same names, which have been checked."""

    demand: str
    load_levels: Sequence[Mapping[str, float]]
    load_growth: float
    years_ahead: float


class LoadLevels(NamedTuple):
    """The setting `load_levels`, by level."""

    share: NDArray[np.float64]  # of each load's peak
    chance: NDArray[np.float64]  # that an outage meets it

    @property
    def energy_share(self) -> NDArray[np.float64]:
        """Each level's demand as a multiple of the mean."""
        return self.share / (self.share @ self.chance)

    def met_at(self, time_h: NDArray[np.float64]) -> NDArray[np.intp]:
        """The level of an outage that starts then. The levels take their turns in each year."""
        return np.searchsorted(np.cumsum(self.chance)[:-1], time_h / HOURS_PER_YEAR % 1, "right")


def levels_of(rules: DemandRules) -> LoadLevels | None:
    """The load levels that a study follows, if any."""
    if not rules.load_levels or rules.demand == "peak":
        return None
    share, hours = np.array([[it[key] for key in _LEVEL_KEYS] for it in rules.load_levels], float).T
    return LoadLevels(share, hours / hours.sum())


def profiles_of(loads: pd.DataFrame, known: pd.Index) -> tuple[pd.Index, NDArray[np.intp]]:
    """The profiles in use, and each load's: the one it names, else that of its sector, else -1."""
    if known.empty:
        return known, np.full(len(loads), -1)
    by_word = {plain(_UNIT_OF_PROFILE.sub("", name)): name for name in sorted(known)}
    by_word |= {plain(name): name for name in known}
    by_sector = {sector: by_word.get(plain(sector)) for sector in loads["sector"].dropna().unique()}
    names = loads["profile"].where(loads["profile"].notna(), loads["sector"].map(by_sector))
    used = known[known.isin(names)]
    return used, used.get_indexer(names)


def check_demand(tables: Mapping[str, pd.DataFrame], has_levels: bool, findings: Findings) -> None:
    """No load shrinks to nothing, and load levels do not compete with profiles."""
    loads, known = tables["loads"], tables[PROFILES].columns
    cause = "{} would leave no load; it is a fraction a year above -1, such as -0.02"
    findings.flag("loads", loads, loads["growth"] <= -1, "growth", cause)
    if has_levels:
        used = profiles_of(loads, known)[0].union(
            known[known.isin(tables["generators"]["profile"])]
        )
        if len(used):
            cause = (
                f"load_levels stand in for profiles, and this network uses the profile "
                f"{used[0]!r}; keep the levels or the profiles"
            )
            findings.problems.append(Problem(cause, "settings"))


def growth_problems(place: str, growth: Any) -> list[str]:
    """What is wrong with a yearly rate of growth in the settings."""
    if _is_number(growth) and -1 < growth <= 1:
        return []
    return [f"{place} is a fraction a year, above -1 and at most 1 (0.03 is 3%), not {growth!r}"]


def level_problems(levels: Any) -> Iterator[str]:
    """What is wrong with the setting `load_levels`."""
    if not isinstance(levels, list | tuple) or not all(isinstance(it, Mapping) for it in levels):
        yield f"load_levels must be a list of shares and their hours, such as {_LEVEL_EXAMPLE}"
        return
    for number, level in enumerate(levels, 1):
        place = f"load_levels, level {number}"
        if missing := [key for key in _LEVEL_KEYS if key not in level]:
            yield f"{place} lacks {' and '.join(missing)}"
        for key, value in level.items():
            if key not in _LEVEL_KEYS:
                yield f"{place}: unknown key {key!r}{suggestion(str(key), _LEVEL_KEYS)}"
            elif not (_is_number(value) and 0 < value < 1e9):
                yield f"{place}: {key} must be a finite number above 0, not {value!r}"
            elif key == "share" and value >= 10:
                yield f"{place}: share is a fraction of the peak (0.83 is 83%), not {value!r}"


def _is_number(value: Any) -> bool:
    """NaN and infinity fail the tests of range that follow."""
    return isinstance(value, Real) and not isinstance(value, bool)
