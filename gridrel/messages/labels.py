"""The name, unit and meaning of each index and result column, in a reader's language."""

import re
from typing import NamedTuple

from gridrel.index_registry import REGISTRY
from gridrel.messages.message import catalogue, in_words, label_words, number_style, within_sentence


class Label(NamedTuple):
    name: str
    unit: str  # empty for a pure number
    meaning: str

    @property
    def heading(self) -> str:
        """For an axis or a column, such as "SAIDI (h/year)"."""
        return f"{self.name} ({self.unit})" if self.unit else self.name


class Amount(NamedTuple):
    """A value with its unit, to stand in a `Message`: "0.772 h/year", or "29,500 USD"."""

    key: str  # of its label
    value: float
    currency: str | None = None
    decimals: int | None = None  # by default, those that give it three digits

    def worded(self, lang: str) -> str:
        unit = label_of(self.key, lang, self.currency or "").unit
        style, decimals = number_style(lang), self.decimals
        number = style.number(self.value) if decimals is None else style.fixed(self.value, decimals)
        return f"{number}{unit[1:]}" if unit.startswith("1/") else f"{number} {unit}".strip()


class Explained(NamedTuple):
    """An index with its meaning, to stand in a `Message`: "ENS (energy not supplied)"."""

    key: str

    def worded(self, lang: str) -> str:
        name, _, meaning = label_of(self.key, lang)
        name, meaning = within_sentence(name), within_sentence(meaning.partition(" (")[0])
        return f"{name} ({meaning})" if meaning else name


def label_of(key: str, lang: str = "en", money: str | None = None) -> Label:
    """A key that has no label is its own name. A section's `failure_rate` is "fault_rate" here.

    `money` is the name of the currency, to stand in units. If it is empty, money has no unit.
    """
    code, name, meaning = label_words(key, lang)
    unit = REGISTRY[key].unit if key in REGISTRY else ""
    if code is None:
        return Label(key, unit, "")
    unit = unit or catalogue()[code].get("unit", "")
    if money == "" and unit == "money/year":
        return Label(name, in_words("unit_unnamed_a_year", lang), meaning)

    def translated(word: re.Match[str]) -> str:
        if word[0] == "money" and money is not None:
            return money
        return in_words(unit, lang) if (unit := f"unit_{word[0]}") in catalogue() else word[0]

    return Label(name, re.sub(r"\w+", translated, unit), meaning)
