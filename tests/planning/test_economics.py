import math

import pytest

from gridrel import Economics, InputError

GUAYAQUIL = Economics(discount_rate=0.10, life_years=20, salvage=0.05)


@pytest.mark.parametrize(
    ("count", "saved_kwh", "npv", "irr", "payback_years"),
    [
        (1, 723.5, 17_674.3, 0.219, 6.23),
        (2, 992.5, 12_128.2, 0.143, 11.10),
        (3, 1212.6, 4_084.1, 0.110, 16.95),
        (4, 1354.6, -7_944.7, 0.085, math.nan),
        (5, 1492.2, -20_200.2, 0.069, math.nan),
        (6, 1570.6, -35_482.7, 0.053, math.nan),
    ],
)
def test_the_published_appraisal(count, saved_kwh, npv, irr, payback_years):
    found = GUAYAQUIL.appraise(count * 19_429.59, 6 * saved_kwh)
    assert found["npv"] == pytest.approx(npv, abs=2.6)  # the savings are rounded to 0.1 kWh
    assert found["irr"] == pytest.approx(irr, abs=0.0005)
    assert found["payback_years"] == pytest.approx(payback_years, abs=0.01, nan_ok=True)


def test_upkeep_and_salvage_by_hand():
    terms = Economics(discount_rate=0.25, life_years=2, upkeep=0.1, salvage=0.5)
    flow, found = terms.cash_flow(100, 85), terms.appraise(100, 85)
    assert flow["net"].tolist() == [-100, 75, 125]
    assert flow["cumulative"].tolist() == pytest.approx([-100, -40, 40])
    assert found[["npv", "payback_years"]].tolist() == pytest.approx([40, 1.5])
    assert found["irr"] == pytest.approx((75 + math.sqrt(75**2 + 4 * 100 * 125)) / 200 - 1)
    assert found["benefit_cost"] == pytest.approx(85 * 1.44 / (100 + 14.4 - 32))


def test_what_does_not_exist_is_missing():
    for saving in (0, -5):
        assert Economics().appraise(100, saving)[["irr", "payback_years"]].isna().all()
    free = Economics(discount_rate=0).appraise(0, 5)
    assert free[["irr", "benefit_cost"]].isna().all()
    assert free[["npv", "payback_years"]].tolist() == [100, 0]


@pytest.mark.parametrize(
    ("terms", "cause"),
    [
        ({"discount_rate": 10}, "for 10%, give 0.1"),
        ({"salvage": 5}, "for 5%, give 0.05"),
        ({"upkeep": 300}, "upkeep is a fraction"),
        ({"device_cost": -1, "energy_cost": math.nan}, "2 problems"),
        ({"energy_cost": {"homes": "6"}}, "energy_cost.homes"),
        ({"life_years": 0}, "life_years"),
        ({"life_years": 2.5}, "life_years"),
        ({"life_years": "20"}, "life_years"),
    ],
)
def test_bad_terms(terms, cause):
    with pytest.raises(InputError, match=cause):
        Economics(**terms)
