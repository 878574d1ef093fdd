"""Each language has one style of number, which is data."""

import pytest

from gridrel.messages.labels import Amount, label_of
from gridrel.messages.message import Message, number_style
from gridrel.messages.numbers import NumberStyle

ENGLISH, SPANISH, BRAZILIAN = number_style("en"), number_style("es"), NumberStyle(",", ".", "%")


@pytest.mark.parametrize(
    ("form", "value", "texts"),
    [
        ("number", -1234567.8, ("−1,234,568", "−1 234 568", "−1.234.568")),
        ("number", 0.012345, ("0.0123", "0.0123", "0,0123")),
        ("number", -0.0, ("0.00", "0.00", "0,00")),
        ("number", float("nan"), ("–", "–", "–")),
        ("shortest", 1.234, ("1.234", "1.2340", "1,234")),
        ("shortest", 0.1 + 0.2, ("0.3", "0.3", "0,3")),
        ("percent", 0.174, ("17.4%", "17.4 %", "17,4%")),
        ("percent", 0.0002, ("<0.1%", "<0.1 %", "<0,1%")),
        ("percent", 0.9998, (">99.9%", ">99.9 %", ">99,9%")),
    ],
)
def test_numbers_cannot_be_misread(form, value, texts):
    found = (getattr(style, form)(value) for style in (ENGLISH, SPANISH, BRAZILIAN))
    assert tuple(text.replace("\u202f", " ") for text in found) == texts


def test_a_small_number_keeps_its_digits_beside_a_large_one():
    assert ENGLISH.number(0.002, like=50) == "0.00200"


@pytest.mark.parametrize(
    ("message", "english", "spanish"),
    [
        (Message("investing_frontier", budget=75000), "75,000", "75\u202f000"),
        (Message("search_gap", index="ens_kwh", percent=1.234), "1.234%", "1.2340\u202f%"),
        (Message("sites_unproven", index="saidi", gap=0.25), "25.0% more", "25.0\u202f% más"),
        (Message("search_gap", index="interruption_cost", percent=1), "Interruption c", "e costo"),
        (Message("growth_overloads", year=2031, names=["4.5"]), "2031, w", "2031, s"),
        (Message("index_at_most", index="cemi_3", most=0.5), "CEMI-3 ≤ 0.5", "CEMI-3 ≤ 0.5"),
        (Message("index_at_most", index="ens_kwh", most=1.5), "ENS ≤ 1.5", "ENS ≤ 1.5"),
    ],
)
def test_a_sentence_has_the_style_of_the_tables(message, english, spanish):
    assert english in message and spanish in message.spanish


def test_money_with_no_currency_has_no_unit():
    assert Amount("cost", 75_000).worded("es") == "75\u202f000"
    assert Amount("cost", 75_000, "USD").worded("en") == "75,000 USD"
    assert Amount("saifi", 0.5).worded("es") == "0.500/año"
    assert label_of("yearly_saving", "es", "").heading == "Ahorro (al año)"
