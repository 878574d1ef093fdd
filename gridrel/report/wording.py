"""Words and numbers for the reader of a report or a chart."""

from dataclasses import dataclass
from typing import Any

from markupsafe import Markup, escape

from gridrel.errors import require_choice
from gridrel.messages.labels import Label, label_of
from gridrel.messages.message import in_words, languages, number_style
from gridrel.messages.numbers import MISSING as MISSING


@dataclass(frozen=True)
class Wording:
    """Calling it with a code gives that entry of `catalogue/report.toml`, in one language."""

    lang: str
    money: str = ""  # the name of the currency, where one is given

    def __post_init__(self) -> None:
        require_choice("lang", self.lang, languages())

    def __call__(self, code: str, /, **values: Any) -> str:
        return in_words(f"report_{code}", self.lang, **values)

    def html(self, code: str, /, **values: str) -> Markup:
        """An entry that has HTML of its own. The values stay text."""
        return Markup(self(code, **{name: escape(text) for name, text in values.items()}))

    def counted(self, code: str, count: float) -> str:
        """A number with its noun, such as "1,200 loads"."""
        return self(code, count=count, number=self.shortest(count))

    def at_most(self, limit: float) -> str:
        return f"≤\u00a0{self.shortest(limit)}"

    def label(self, key: str) -> Label:
        return label_of(key, self.lang, self.money)

    def heading(self, key: str) -> str:
        return self.label(key).heading

    def fixed(self, value: float, decimals: int) -> str:
        return number_style(self.lang).fixed(value, decimals)

    def number(self, value: float, like: float | None = None) -> str:
        return number_style(self.lang).number(value, like)

    def shortest(self, value: float) -> str:
        return number_style(self.lang).shortest(value)

    def percent(self, share: float) -> str:
        return number_style(self.lang).percent(share)
