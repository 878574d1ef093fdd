"""The unit of each Line's length.

A guessed unit draws no warning if the lines have a `FaultRate`, or would add under 1% to the
circuit's length even in miles.
"""

from collections import Counter
from collections.abc import Mapping

import numpy as np

from gridrel_opendss.notes import Notes
from gridrel_opendss.objects import Array, Objects

_KM_BY_UNIT = {
    "mi": 1.609344,
    "kft": 0.3048,
    "km": 1.0,
    "m": 1e-3,
    "ft": 0.3048e-3,
    "in": 0.0254e-3,
    "cm": 1e-5,
    "mm": 1e-6,
}
# The engine takes these for no unit at all, and says nothing.
_UNIT_BY_START = {
    **dict.fromkeys(("kilom", "kilóm", "quil", "km"), "km"),
    **dict.fromkeys(("kf", "kilof"), "kft"),
    **dict.fromkeys(("millim", "milim", "milím", "mm"), "mm"),
    **dict.fromkeys(("f", "pie", "pé"), "ft"),
    **dict.fromkeys(("in", "pul", "pol"), "in"),
    **dict.fromkeys(("cm", "cent"), "cm"),
    "mi": "mi",
    "m": "m",
}
# A guess draws a warning if, read in miles, its lines would add this share to the known length.
_TELLING_SHARE = 0.01
_SMALL_UNIT = {"km": "m", "mi": "ft", "kft": "ft"}
_LONGEST_USUAL_LENGTH = 20  # in any of those large units, for the median line of a feeder


def stated_units(lines: Objects, codes: Objects, said: Mapping[str, Mapping[str, str]]) -> Array:
    """Each line's unit, or else its line code's, or else "".

    `said` has the script's words, since the engine forgets a unit after an impedance or `like=`.
    """
    units, code_names = lines.texts("Units"), lines.texts("LineCode")
    by_code = dict(zip(codes.names, codes.texts("Units"), strict=True))
    for row in np.flatnonzero(units == "none").tolist():
        words = said.get(lines.ids[row], {})
        of_code = by_code.get(code_names[row] or words.get("linecode", ""), "")
        units[row] = _unit_of(words.get("units", "")) or _unit_of(of_code)
    return units


def km_per_unit(
    lines: Objects, units: Array, has_no_length: Array, length_unit: str | None, notes: Notes
) -> Array:
    """The km in each line's unit. Where none is stated, the user's counts, or else a guess."""
    units, lengths = units.copy(), lines.numbers("Length")
    counts = lines.enabled & ~has_no_length
    if length_unit is not None:
        units[units == ""] = length_unit
    by_geometry = (units == "") & lines.was_set("Geometry", "Spacing")
    units[by_geometry] = "m"
    notes.assume("dss_geometry_in_metres", lines.ids[by_geometry & counts])

    is_guessed = units == ""
    known = Counter(units[~is_guessed & ~has_no_length].tolist())
    usual = units[is_guessed] = max(known, key=known.__getitem__, default="km")
    unit_km = np.array([_KM_BY_UNIT[unit] for unit in units])
    notes.assume("dss_unit_guessed", lines.ids[is_guessed & counts], unit=usual)
    # A FaultRate counts per unit of the line's own length, whatever that unit is.
    doubtful = is_guessed & counts & ~lines.was_set("FaultRate")
    known_km = (lengths * unit_km)[~is_guessed & counts].sum()
    if lengths[doubtful].sum() * _KM_BY_UNIT["mi"] > _TELLING_SHARE * known_km:
        _warn(lines.ids[doubtful], lengths[doubtful], usual, notes)
    return unit_km


def unit_of_length(unit_km: float) -> str:
    """The engine's name for the unit of so many km."""
    return min(_KM_BY_UNIT, key=lambda unit: abs(np.log(_KM_BY_UNIT[unit] / unit_km)))


def _warn(ids: Array, lengths: Array, guess: str, notes: Notes) -> None:
    """Where lines would be unreal in the guessed unit, offer the small one of the same system."""
    if guess in _SMALL_UNIT and np.median(lengths) > _LONGEST_USUAL_LENGTH:
        likely = _SMALL_UNIT[guess]
        mended = {"length_unit": likely}
        notes.warn("doubtful_length", "dss_unit_too_large", ids, mended, unit=guess, likely=likely)
    else:
        notes.warn("doubtful_length", "dss_unit_unknown", ids, unit=guess)


def _unit_of(word: str) -> str:
    return next((unit for start, unit in _UNIT_BY_START.items() if word.startswith(start)), "")
