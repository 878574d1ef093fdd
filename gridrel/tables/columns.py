"""The terms in which a table is described: columns, their types and their other names."""

import math
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from typing import Literal


def plain(word: str) -> str:
    """A header or kind without its case, accents and punctuation: 'Duración (h)' is duracion_h."""
    letters = (c for c in unicodedata.normalize("NFKD", word) if not unicodedata.combining(c))
    return re.sub(r"[\W_]+", "_", "".join(letters).casefold()).strip("_")


def _units(*groups: tuple[str, int | str]) -> dict[str, Fraction]:
    return {word: Fraction(factor) for words, factor in groups for word in words.split()}


# For each unit of the schema, the units that a header may name, and what each is worth in it.
UNITS = {
    "km": _units(
        ("km kilometros", 1),
        ("m metros metres meters mts", "1/1000"),
        ("mi miles", "1.609344"),
        ("ft feet", "0.0003048"),
        ("kft", "0.3048"),
    ),
    "h": _units(
        ("h hr hrs hour hours hora horas hh_mm hh_mm_ss", 1),
        ("min mins minutes minutos", "1/60"),
        ("s sec secs seg seconds segundos", "1/3600"),
    ),
    "km/h": _units(("km_h kmh kph km_hr km_per_h km_por_hora km_hora", 1), ("mph", "1.609344")),
    "kW": _units(("kw", 1), ("mw", 1000)),
    "kVA": _units(("kva", 1), ("mva", 1000)),
    "kWh": _units(("kwh", 1), ("mwh", 1000)),
    "kV": _units(("kv", 1), ("v", "1/1000")),
    "Ω": _units(("ohm ohms ohmios ω", 1)),
    "1/year": _units(("1_year 1_yr per_year 1_ano por_ano ano anual fallas_ano", 1)),
    "1/(km·year)": _units(
        ("1_km_year 1_km_yr 1_km per_km", 1),
        ("1_km_ano por_km km_ano por_km_ano fallas_km_ano fallas_km", 1),
    ),
}
# No real figure comes near these, and the products of larger ones could overflow.
_LARGEST, _LARGEST_RATE = 1e15, 1e6
LEAST_SPEED = 1e-6
NO_SPEED = "is not a positive speed; leave it out where the patrol is not to count"
# People write any huge number here for no limit, or for an open circuit.
_UNBOUNDED = ("capacity_kw", "energy_kwh", "rated_a", "r_ohm", "x_ohm")
_BEFORE_UNIT = ("", "in", "en", "em")


@dataclass(frozen=True)
class Column:
    name: str
    type: Literal["text", "number", "flag", "choice", "time"]
    meaning: str
    unit: str = ""
    required: bool = False
    default: float | bool | str | None = None
    signed: bool = False
    most: float | None = None
    is_count: bool = False
    is_speed: bool = False  # a length is divided by it, so it is at least LEAST_SPEED
    # Newer than format version 1, whose files may have a header of their own that is like it.
    is_recent: bool = False
    # Other headers. Where the unit is one of UNITS, a header must add one: "longitud (m)".
    aliases: tuple[str, ...] = ()
    # Headers that mean it only where no other header does and the cells fit, the likeliest first.
    fallbacks: tuple[str, ...] = ()
    # Each allowed value of a choice, with the other words for it.
    choices: Mapping[str, tuple[str, ...]] = field(default_factory=dict)

    @property
    def largest(self) -> float:
        """The greatest size that can be meant. A column with no `meaning` is a host's own."""
        if self.name in _UNBOUNDED or not self.meaning:
            return math.inf
        return _LARGEST_RATE if self.unit.startswith("1/") else _LARGEST

    @cached_property
    def choice_by_word(self) -> dict[str, str]:
        return {
            plain(word): choice
            for choice, others in self.choices.items()
            for word in (choice, *others)
        }

    @cached_property
    def factor_by_header(self) -> dict[str, Fraction | None]:
        """Each plain header for this column, and its unit's worth; None where it names no unit."""
        units = UNITS.get(self.unit, {})
        headers: dict[str, Fraction | None] = {}
        for word in map(plain, (self.name, *self.aliases)):
            # The unit may stand anywhere in a name, as in length_km and "kVA instalados".
            stem = "_".join(part for part in word.split("_") if part != plain(self.unit))
            if not units or stem != word:
                headers[word] = Fraction(1)
            if stem == word or word == self.name:
                headers.setdefault(stem, None)
            for unit, factor in units.items():
                if factor == 1 and stem != word:  # said twice, as in "length_km (km)"
                    headers[f"{word}_{unit}"] = factor
                headers |= {plain(f"{stem} {link} {unit}"): factor for link in _BEFORE_UNIT}
        headers.pop("", None)
        return headers | {self.name: Fraction(1)}


@dataclass(frozen=True)
class Table:
    name: str
    meaning: str
    columns: tuple[Column, ...]
    required: bool = False
    aliases: tuple[str, ...] = ()

    @cached_property
    def by_name(self) -> dict[str, Column]:
        return {column.name: column for column in self.columns}

    @cached_property
    def header_words(self) -> set[str]:
        return {word for column in self.columns for word in column.factor_by_header}

    def is_called(self, title: str) -> bool:
        return plain(title) in map(plain, (self.name, *self.aliases))

    def meaning_of(self, header: str) -> tuple[Column | None, Fraction | None]:
        """The column that a header names, and its unit's worth: None if missing or unknown."""
        word = plain(header)
        if word in self.by_name:
            return self.by_name[word], Fraction(1)
        for column in self.columns:
            if factor := column.factor_by_header.get(word):
                return column, factor
        return next(iter(self._lacking_unit(header)), None), None

    def unit_examples(self, header: str) -> str:
        """Headers that would do in place of one with no known unit."""
        stem = _without_brackets(header)
        return " or ".join(repr(f"{stem} ({column.unit})") for column in self._lacking_unit(header))

    def _lacking_unit(self, header: str) -> list[Column]:
        stem = plain(_without_brackets(header))
        return [c for c in self.columns if c.unit in UNITS and stem in c.factor_by_header]


def _without_brackets(header: str) -> str:
    return re.split(r"[(\[]", header)[0].strip()


FLAG_BY_WORD = {
    **dict.fromkeys(("true", "yes", "y", "si", "s", "verdadero", "sim", "verdadeiro", "1"), True),
    **dict.fromkeys(("false", "no", "n", "falso", "nao", "0"), False),
}

_MONTHS = (
    "january enero janeiro",
    "february febrero fevereiro",
    "march marzo março marco",
    "april abril",
    "may mayo maio",
    "june junio junho",
    "july julio julho",
    "august agosto",
    "september septiembre setiembre setembro sept",
    "october octubre outubro",
    "november noviembre novembro",
    "december diciembre dezembro",
)
MONTH_BY_WORD = {
    word: number
    for number, names in enumerate(_MONTHS, 1)
    for name in names.split()
    for word in (name, name[:3])
}
