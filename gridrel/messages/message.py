"""A sentence for the user, kept as a code with values so that no code has to parse it.

The catalogue is the TOML files in `catalogue/`, one for each part of gridrel. An entry has an `en`
and an `es` template, and may have an `impact`: "high" if it can move the indices much, "low" if it
can hardly move them. Two more keys are optional:

    guesses = "rates"         or "customers": an index that rests on it says so beside the number
    about = "devices.kind"    a guess about that column of the elements in the value `names`. An
                              element leaves the list once the user has changed its cell.

A template is filled by `str.format`, with more kinds of field:

    {count:load|loads}    "1 load" or "3 loads"; the value may also be a list, which is counted
    {count:?is|are}       the word alone
    {names:some}          the first few names of a list
    {parts:all}           every sentence of a list
    {parts:list}          every item of a list, with commas between
    {index:label}         the reader's name for an index, or for each of a list: "ENS" for ens_kwh
    {kind:term}           the entry `term_` and the value, filled with the same values

A value that is itself a `Message` is worded in the same language. A number takes the language's
style, and so does a percent sign after it. One with no format, such as a year, is not grouped.

A further language is one file, such as `catalogue/languages/pt.toml`, with a line
`code = "template"` for each entry. What it leaves out stays in English.
"""

import re
import tomllib
from collections.abc import Iterable, Sized
from functools import cache
from numbers import Integral, Real
from pathlib import Path
from string import Formatter
from typing import Any, Self

from gridrel.messages.numbers import NumberStyle

CATALOGUE = Path(__file__).with_name("catalogue")
IMPACTS = ("high", "medium", "low")
_MOST_NAMES_SHOWN = 5
_WITH_THRESHOLD = re.compile(r"(cemi|celid)_([^h]+)h?")
_PERCENT_SIGN = re.compile(r"(?<=[\d}])\s?%(?!})")  # in the text, and not in a format


class Message(str):
    """An English sentence that knows its code and values, and so its other wordings."""

    code: str
    values: dict[str, Any]

    def __new__(cls, code: str, /, **values: Any) -> Self:
        message = super().__new__(cls, in_words(code, "en", **values))
        message.code, message.values = code, values
        return message

    def __getnewargs_ex__(self) -> tuple[tuple[str], dict[str, Any]]:
        return (self.code,), self.values

    def worded(self, lang: str) -> str:
        """The sentence in one of `languages()`, such as English ("en") or Spanish ("es")."""
        return in_words(self.code, lang, **self.values)

    @property
    def spanish(self) -> str:
        return self.worded("es")

    @property
    def impact(self) -> str:
        """How far it can move the indices: one of IMPACTS."""
        return catalogue()[self.subject.code].get("impact", "medium")

    @property
    def subject(self) -> "Message":
        """The message in the value `subject`, where this one only says where that applies."""
        inner = self.values.get("subject")
        return inner.subject if isinstance(inner, Message) else self


def as_message(sentence: str) -> Message:
    """A message as it is. Plain text from another project's adapter serves for every language."""
    if isinstance(sentence, Message):
        return sentence
    return Message("uncatalogued", english=sentence, spanish=getattr(sentence, "spanish", sentence))


def joined(sentences: Iterable[Message]) -> Message:
    """Several sentences as one message, each said once."""
    parts = list(dict.fromkeys(sentences))
    return parts[0] if len(parts) == 1 else Message("joined", parts=parts)


@cache
def catalogue() -> dict[str, dict[str, str]]:
    """Every entry, by its code."""
    entries: dict[str, dict[str, str]] = {}
    for path in sorted(CATALOGUE.glob("*.toml")):
        entries |= tomllib.loads(path.read_text(encoding="utf-8"))
    return entries


def languages() -> list[str]:
    """The codes of the languages that there are words in."""
    return ["en", "es", *sorted(path.stem for path in CATALOGUE.glob("languages/*.toml"))]


def in_words(code: str, lang: str, /, **values: Any) -> str:
    """An entry's template in one language, filled with these values."""
    template = _template(code, lang)
    if "%" in template:
        template = _PERCENT_SIGN.sub(number_style(lang).percent_sign, template)
    text = _Filler(lang, values).vformat(template, (), values)
    opens_with_label = template.startswith("{index:label}") and template.endswith(".")
    return text[0].upper() + text[1:] if opens_with_label else text


@cache
def number_style(lang: str) -> NumberStyle:
    """How a language writes numbers."""
    return NumberStyle(*(_template(f"number_{mark}", lang) for mark in NumberStyle._fields))


def label_words(key: str, lang: str) -> tuple[str | None, str, str]:
    """The code, name and meaning of an index or a column. With no entry, it is its own name."""
    family, threshold = found.groups() if (found := _WITH_THRESHOLD.fullmatch(key)) else (key, "")
    if (code := f"label_{family}") not in catalogue():
        return None, key, ""
    name, _, meaning = in_words(code, lang, threshold=threshold).partition(" | ")
    return code, name, meaning


def within_sentence(name: str) -> str:
    """A heading as it stands in a sentence: "Interruption cost" loses its capital, "ENS" not."""
    return name[0].lower() + name[1:] if name[1:2].islower() else name


def _template(code: str, lang: str) -> str:
    entry = catalogue()[code]
    return entry[lang] if lang in entry else _further_language(lang).get(code, entry["en"])


@cache
def _further_language(lang: str) -> dict[str, str]:
    return tomllib.loads((CATALOGUE / "languages" / f"{lang}.toml").read_text(encoding="utf-8"))


class _Filler(Formatter):
    def __init__(self, lang: str, values: dict[str, Any]) -> None:
        self._lang, self._values = lang, values

    def format_field(self, value: Any, format_spec: str) -> str:
        if format_spec == "some":
            names = [self.format_field(name, "") for name in value[:_MOST_NAMES_SHOWN]]
            return ", ".join(names) + (", …" if len(value) > _MOST_NAMES_SHOWN else "")
        if format_spec == "term":
            return in_words(f"term_{value}", self._lang, **self._values)
        if format_spec in ("all", "list"):
            between = " " if format_spec == "all" else ", "
            return between.join(self.format_field(part, "") for part in value)
        if format_spec == "label":
            keys = [value] if isinstance(value, str) else value
            return ", ".join(within_sentence(label_words(key, self._lang)[1]) for key in keys)
        if "|" in format_spec:
            count = len(value) if isinstance(value, Sized) else value
            word = format_spec.removeprefix("?").split("|")[int(count != 1)]
            return word if format_spec.startswith("?") else f"{self._number(count, '.12g')} {word}"
        if hasattr(value, "worded"):
            return str(value.worded(self._lang))
        if isinstance(value, Real) and not isinstance(value, bool):
            return self._number(value, format_spec)
        return format(value, format_spec)

    def _number(self, value: Any, format_spec: str) -> str:
        """The formats are written for English. In a translation, thousands are always parted."""
        is_name = isinstance(value, Integral) and not format_spec
        if self._lang != "en" and "," not in format_spec and not is_name:
            format_spec = re.sub(r"^[+ ]?", r"\g<0>,", format_spec)
        return number_style(self._lang).restyled(format(value, format_spec))
