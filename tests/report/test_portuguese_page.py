"""A report in Portuguese holds nothing of the other languages."""

import re

import pytest

import gridrel
from gridrel.messages.message import catalogue
from messages.test_portuguese import PORTUGUESE
from planning.test_conclusion import TUTORIAL
from report.pages import Page


def words(*texts):
    return set(re.findall(r"\b[^\W\d_]{3,}\b", " ".join(texts).lower()))


def without_fields(template):
    """A plural leaves its words."""
    return re.sub(r"\{\w+:\??([^{}]*\|[^{}]*)\}|\{[^{}]*\}", r" \1 ", template)


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    storm = {"per_year": 2, "duration_h": 3, "share_of_faults": 0.5}
    settings = {"limits": {"saidi": 0.75}, "weather": {"tempestade": storm}}
    network = gridrel.read(gridrel.example(), settings=settings)
    measures = dict(zip(("religador", "motor", "poda"), TUTORIAL["measures"].values(), strict=True))
    path = gridrel.write_report(
        gridrel.invest({"network": network, **TUTORIAL, "measures": measures}),
        tmp_path_factory.mktemp("pt") / "report.html",
        simulation=gridrel.simulate(network, years=100, crews=1),
        ties=gridrel.ties(network),
        lang="pt",
    )
    return Page(path)


def test_it_has_no_english_or_spanish(page):
    others = (entry[lang] for entry in catalogue().values() for lang in ("en", "es"))
    foreign = words(*map(without_fields, others)) - words(*map(without_fields, PORTUGUESE.values()))
    assert len(foreign) > 2000
    ids = {"tie", "substation"}  # of the example network
    assert words(page.text) & foreign == ids


def test_it_has_no_raw_names_and_one_style_of_number(page):
    to_type = {"reclosers_in_series", "npv"}  # a setting and an objective, in the advice
    raw = re.findall(r"\b(?:\w+_\w+|saidi|saifi|npv|moeda|nan|None)\b", page.text)
    assert set(raw) <= to_type
    text = page.text.replace(gridrel.__version__, "")
    assert re.findall(r"\b0\.\d+|\d\.\d\d?\b|\d\s%|(?<![,\d])\d{5}", text) == []


def test_it_says_that_the_plan_does_not_pay(page):
    assert ("lang", "pt") in page.attributes
    assert "dentro de um orçamento de 30.000 USD?" in page.parts["recommendation"]
    assert "O plano não se paga" in page.parts["recommendation"]
