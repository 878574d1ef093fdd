"""The Portuguese is whole, and keeps all that a reader must count on or type."""

import re
import tomllib
from string import Formatter

import pytest

from gridrel.messages.message import CATALOGUE, Message, as_message, catalogue

PORTUGUESE = tomllib.loads((CATALOGUE / "languages" / "pt.toml").read_text("utf-8"))
PAIRS = {
    code: (entry["en"], PORTUGUESE[code])
    for code, entry in catalogue().items()
    if code in PORTUGUESE
}


def shown(template):
    """The values that it prints, each with its format. A plural prints its count."""
    return {
        (name, conversion, form.count("|") or form)
        for _, name, form, conversion in Formatter().parse(template)
        if name and not form.startswith("?")
    }


def typed(template):
    """The settings, columns, flags, quoted values and HTML in it."""
    text = re.sub(r"(?<!\{)\{[^{}]*\}", "", template)
    return set(re.findall(r'\w+_\w+|--[\w-]+|"[^"]*"|`[^`]*`|</?\w+|\[[\w.]+\]| \| ', text))


def test_every_entry_has_portuguese():
    assert [code for code in catalogue() if not PORTUGUESE.get(code)] == []


def test_it_prints_the_same_values_in_the_same_formats():
    unlike = [code for code, (english, own) in PAIRS.items() if shown(english) != shown(own)]
    assert unlike == ["net_unfit_profile"]  # its cause is in English, so it is told in words


def test_what_the_reader_types_is_not_translated():
    assert [code for code, (english, own) in PAIRS.items() if typed(english) != typed(own)] == []


def test_no_denial_is_lost():
    denies = re.compile(r"\b(not|no(?!\.)|never|cannot|none|nothing|nowhere|neither|without)\b")
    nega = re.compile(
        r"\b(não|nenhuma?|nunca|nada|nem|sem|fora|ilegíve(l|is)|desconhecido|nulo|nothing)\b"
    )
    lost = [
        code
        for code, (english, own) in PAIRS.items()
        if denies.search(english.lower()) and not nega.search(own.lower())
    ]
    assert lost == []


@pytest.mark.parametrize(
    ("message", "text"),
    [
        (
            Message("time_guessed", count=1200, kind="overhead", column="repair_h", value=4.5),
            "1.200 linhas aéreas sem tempo de reparo: 4,5 h, valor do RBTS.",
        ),
        (
            Message("net_switch_types", names=["s"], types=["F"], kind="net_fuse"),
            "1 chave do tipo F foi considerada uma chave fusível (s).",
        ),
        (
            Message("net_switch_types", names=["s", "t"], types=["CB"], kind="net_breaker"),
            "2 chaves do tipo CB foram consideradas disjuntores (s, t).",
        ),
        (
            Message("search_gap", index="ens_kwh", percent=1.234),
            "O indicador ENS fica no máximo 1,234% acima do ótimo.",
        ),
        (as_message("Another adapter's 1.5."), "Another adapter's 1.5."),
    ],
)
def test_sentences_agree_and_have_brazilian_numbers(message, text):
    assert message.worded("pt") == text
