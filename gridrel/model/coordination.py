"""The setting `coordination`: the limits within which new protection can be coordinated."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any, NamedTuple

from gridrel.errors import suggestion


class CoordinationLimits(NamedTuple):
    """The usual figures are assumed, and `inf` lifts one."""

    reclosers_in_series: float = 3
    fuses_in_series: float = 2
    fuse_max_amps: float = 100


def coordination_limits(setting: Any) -> CoordinationLimits | None:
    """The limits of a valid setting, or the usual ones if it is not given. None if it is false."""
    if setting is False:
        return None
    return CoordinationLimits(**setting) if isinstance(setting, Mapping) else CoordinationLimits()


def coordination_problems(setting: Any) -> list[str]:
    if setting is None or isinstance(setting, bool):
        return []
    known = CoordinationLimits._fields
    if not isinstance(setting, Mapping):
        return [
            f"coordination must be false, true or a table of {', '.join(known)}, not {setting!r}"
        ]
    problems = []
    for key, value in setting.items():
        is_number = isinstance(value, Real) and not isinstance(value, bool)
        if key not in known:
            hint = suggestion(str(key), known) or (
                f"; the table takes {', '.join(known)}, and other settings go above it"
            )
            problems.append(f"coordination: unknown key {key!r}{hint}")
            continue
        if key == "fuse_max_amps":
            wanted, is_valid = "a number of amperes above 0", is_number and value > 0
        else:
            wanted = "a whole number, 0 or more"
            is_valid = is_number and value >= 0 and (value == math.inf or value == int(value))
        if not is_valid:
            hint = "; write it without quotes" * isinstance(value, str)
            problems.append(
                f"coordination.{key} must be {wanted}, or inf for no limit, not {value!r}{hint}"
            )
    return problems
