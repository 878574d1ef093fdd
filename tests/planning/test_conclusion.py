"""What `invest`, `place` and `compare` conclude, in the words of the screen and the report."""

from types import SimpleNamespace

import pytest

import gridrel
from gridrel.messages.caveats import assumed_once
from gridrel.messages.message import Message
from gridrel.planning.recommended import recommended_alternative, recommended_plan

TRIMMING = {"scale": {"failure_rate": 0.7}, "cost_per_km": 1_500, "every_years": 4}
TUTORIAL = {
    "objective": "saidi",
    "budget": 30_000,
    "economics": {"energy_cost": 8, "currency": "USD"},
    "measures": {
        "recloser": {"place": "recloser", "cost": 12_000},
        "motor": {"automate": 0.1, "cost": 5_000},
        "trimming": TRIMMING,
    },
}
# South's faults lose 1,456 kWh a year. Trimming its 6 km saves 30%, and is paid for five times.
SOUTH_NPV = 0.3 * 1456 * 8 * (1 - 1.1**-20) / 0.1 - sum(9_000 / 1.1**y for y in range(0, 20, 4))


def concluded(settings=None, **changes):
    study = {"network": gridrel.example(), **TUTORIAL, **changes}
    study = {key: value for key, value in study.items() if value is not None}
    return " ".join(gridrel.invest(study, settings=settings).conclusion)


def test_the_tutorials_plan_does_not_pay_and_a_smaller_one_does():
    text = concluded({"limits": {"saidi": 0.75, "saifi": 1}}, frontier=[])  # so it is a first step
    assert text.startswith(
        "Which plan lowers SAIDI (hours without supply per customer) most, within a budget of "
        "30,000 USD? The plan costs 29,500 USD at first, and takes SAIDI from 1.16 h/year to "
        "0.772 h/year. The plan does not pay: over 20 years it costs 9,314 USD more than it saves, "
        "at present value. Its 'trimming' is bought again every 4 years, for 19,500 USD each "
        "time. "
        "SAIDI still breaks its limit of 0.75: it is 0.772 h/year. "
        "That leaves 2 feeders above a limit (North, South)."
    )
    assert (
        f"best is trimming at CB4: it costs 9,000 USD, has an NPV of {SOUTH_NPV:,.0f} USD" in text
    )
    assert "on offer. Better here means a lower SAIDI" in text
    assert "That one breaks the limit on SAIDI." in text


@pytest.mark.parametrize(
    ("changes", "said", "unsaid"),
    [
        (
            {"objective": "npv"},
            f"The plan pays: over 20 years it saves {SOUTH_NPV:,.0f}",
            "smaller",
        ),
        ({"economics": None}, "It is not known whether the plan pays", "smaller"),
        ({"economics": {"energy_cost": 0.1}}, "None of the smaller plans studied pays", "money"),
        ({"economics": {"energy_cost": 8, "life_years": 4}}, "over 4 years", "bought again"),
        ({"objective": "npv", "budget": None}, "with no cap on its cost?", "inf"),
    ],
)
def test_it_claims_only_what_is_known(changes, said, unsaid):
    text = concluded(measures={"trimming": TRIMMING}, **changes)
    assert said in text and unsaid not in text


def test_limits_met_without_the_waits_for_a_crew_are_not_called_safe():
    settings = {"limits": {"saidi": 1}, "crews": 1, "load_growth": 0.02}
    text = concluded(settings, objective="limits", measures={"trimming": TRIMMING})
    assert "meets the limits (SAIDI ≤ 1)" in text and "no waits for a crew" in text
    assert "for the load of year 1" in text


def test_a_placement_and_a_comparison_that_only_a_limit_calls_for_do_not_pay():
    network = gridrel.read(gridrel.example(), settings={"limits": {"saifi": 0.35}})
    prices = gridrel.Economics(energy_cost=1, device_cost=50_000)
    placed = recommended_plan(gridrel.place(network, count=2, objective="saifi", economics=prices))
    assert placed.choice.count == 1 and "does not pay" in " ".join(placed.conclusion)
    trim = {"change": {"sections": [{"id": "S4", "failure_rate_per_km": 0.01}]}}
    trim["investment"] = {"cost": 50_000, "every_years": 1}
    study = {"network": network, "economics": {"energy_cost": 1}, "alternatives": {"trim": trim}}
    text = " ".join(recommended_alternative(gridrel.compare(study)).conclusion)
    assert "does not pay" in text and "is bought again every year, for 50,000 each time" in text


def test_a_plan_adds_only_its_new_assumptions():
    def guess(count, column):
        return Message("time_guessed", count=count, kind="overhead", column=column, value=5.0)

    before = SimpleNamespace(assumptions=[guess(2, "repair_h")])
    after = SimpleNamespace(assumptions=[guess(3, "repair_h"), guess(1, "switching_h")])
    assert assumed_once(before, after) == [guess(2, "repair_h"), guess(1, "switching_h")]
