import pickle
import re
import tomllib
from collections import Counter
from pathlib import Path
from string import Formatter

import pytest

from gridrel.messages.finding import CODES, Finding, merged
from gridrel.messages.message import IMPACTS, Message, as_message, catalogue
from gridrel.model.settings import DEFAULTABLE_COLUMNS
from gridrel.tables.schema import TABLES

ROOT = Path(__file__).parents[2]
SOURCE = "\n".join(
    path.read_text(encoding="utf-8")
    for folder in ("gridrel", "adapters")
    for path in (ROOT / folder).rglob("*.py")
)
# Values that hold text of their own in one language, such as the cause from an error.
ONE_LANGUAGE = {"english", "spanish", "cause", "remedy"}


def fields(template):
    return {
        name for _, name, _, _ in Formatter().parse(template) if name is not None
    } - ONE_LANGUAGE


def test_codes_are_unique_across_files():
    files = (ROOT / "gridrel" / "messages" / "catalogue").glob("*.toml")
    codes = Counter(code for file in files for code in tomllib.loads(file.read_text("utf-8")))
    assert [code for code, count in codes.items() if count > 1] == []


def test_every_entry_has_both_languages_with_the_same_fields():
    unlike = [
        code
        for code, entry in catalogue().items()
        if not (entry.get("en") and entry.get("es")) or fields(entry["en"]) != fields(entry["es"])
    ]
    assert unlike == []


def test_every_entry_has_only_known_keys_and_values():
    columns = [f"{name}.{column}" for name, table in TABLES.items() for column in table.by_name]
    allowed = {"impact": IMPACTS, "guesses": ("rates", "customers"), "about": columns}
    strange = [
        (code, key)
        for code, entry in catalogue().items()
        for key, value in entry.items()
        if key not in ("en", "es") and value not in allowed.get(key, ())
    ]
    assert strange == []


def test_every_code_is_used():
    """A code is written out in the source, or put together there, as in f"line_{kind}s"."""
    literals = set(re.findall(r'"(\w+)"', SOURCE))
    built = [
        re.compile(re.sub(r"\{.*?\}", r"(\\w+)", template))
        for template in re.findall(r'f"((?:\w|\{[^{}"]+\})+)"', SOURCE)
        if len(re.sub(r"\{.*?\}", "", template)) > 4
    ]

    def is_used(code):
        if code.endswith("_remedy"):
            return code in literals or code.removesuffix("_remedy") in catalogue()
        return code in literals or any(pattern.fullmatch(code) for pattern in built)

    assert [code for code in catalogue() if not is_used(code)] == []


def test_every_code_that_the_source_names_is_in_the_catalogue():
    named = set(re.findall(r'\bMessage\(\s*"(\w+)"', SOURCE)) - {"code"}
    terms = {f"term_{w}" for kind, columns in DEFAULTABLE_COLUMNS.items() for w in (kind, *columns)}
    assert (named | terms) - catalogue().keys() == set()


def test_the_manual_lists_every_kind_of_warning():
    page = (ROOT / "docs" / "checks.md").read_text(encoding="utf-8")
    assert [code for code in CODES if f"| `{code}` |" not in page] == []


@pytest.mark.parametrize(
    ("count", "english", "spanish"),
    [
        (1, "1 overhead line with", "1 línea aérea sin"),
        (3, "3 overhead lines with", "3 líneas aéreas sin"),
    ],
)
def test_a_message_is_a_string_that_keeps_its_values(count, english, spanish):
    message = Message("time_guessed", count=count, kind="overhead", column="repair_h", value=5.0)
    message = pickle.loads(pickle.dumps(message))
    assert message == f"{english} no repair time: 5 h, the RBTS figure."
    assert message.spanish == f"{spanish} tiempo de reparación: 5 h, valor del RBTS."
    assert as_message("Plain {text}.").spanish == "Plain {text}."


def test_findings_of_one_kind_become_one():
    def finding(code, text, elements, **settings):
        return Finding(code, as_message(text), elements, as_message("Mend it."), settings)

    findings = merged(
        [
            finding("unusable_tie", "One.", ("a", "b"), rules=[1]),
            finding("closed_loop", "Loop.", ("c",)),
            finding("unusable_tie", "Two.", ("b", "d"), rules=[2], open_loops=True),
        ]
    )
    assert [str(one) for one in findings] == ["Loop. Mend it.", "One. Two. Mend it."]
    assert findings[1].elements == ("a", "b", "d")
    assert findings[1].settings == {"rules": [1, 2], "open_loops": True}
